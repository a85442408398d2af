"""This package has held-out samples, resamples and scores."""
