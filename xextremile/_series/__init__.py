"""This package reads series from files, and turns them into curves and responses."""
