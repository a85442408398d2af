"""Fitted models: their queries, storage, summary and warnings."""
