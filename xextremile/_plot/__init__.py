"""This package draws pictures of a model. Matplotlib is imported only when something is drawn."""
