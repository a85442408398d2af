"""This package runs a function over blocks of cells, on threads or as a dask graph."""
