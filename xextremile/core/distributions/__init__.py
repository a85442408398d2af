"""Levels, laws of y, their bounds, and the fourth root."""
