"""This package holds the fitted models, with their queries, storage, summary and warnings."""

from .models import ExtremileModel, QuantileModel

__all__ = ["ExtremileModel", "QuantileModel"]  # Pickles of earlier releases look for them here.
