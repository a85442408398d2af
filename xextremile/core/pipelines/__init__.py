"""This package runs a fit, a query or a cross-validation on a block of cells."""
