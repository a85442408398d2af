"""Levels, laws of y, their tails and their bounds."""
