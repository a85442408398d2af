"""Levels, distributions of y, their bounds, and the fourth root."""
