"""Lining labelled arrays up: their dims, labels, axes and units."""
