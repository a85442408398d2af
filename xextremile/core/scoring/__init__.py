"""Scoring forecasts against outcomes, on plain arrays."""
