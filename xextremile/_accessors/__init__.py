"""This package holds the ``.extremile`` accessors of DataArrays and Datasets."""
