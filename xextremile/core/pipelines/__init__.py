"""What is run on a block of cells: a fit, a query or a cross-validation."""
