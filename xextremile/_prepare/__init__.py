"""Turning series into curves, responses and covariates."""
