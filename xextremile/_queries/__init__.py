"""This package holds the questions that a model answers, one in each module.

`request` lines new curves up with a model. A query's module turns that request into a `Query`
record, and `query_engine.ask` answers any number of them together.
"""
