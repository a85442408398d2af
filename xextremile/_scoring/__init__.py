"""Held-out scores of labelled data: on folds, on later data, and of forecasts that were issued."""
