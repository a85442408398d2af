"""The ``.extremile`` accessors of DataArrays and Datasets."""
