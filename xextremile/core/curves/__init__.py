"""Grids, predictors and what is done to one curve at a time."""
