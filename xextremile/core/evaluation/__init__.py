"""Held-out samples, resamples and scores."""
