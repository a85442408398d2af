"""This package checks and aligns labelled arrays, runs them in blocks, and labels the results."""
