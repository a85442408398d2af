"""The estimators on plain arrays. Internal: nothing here is part of the public interface.

Arrays lead with the same axes throughout:

set
    A set of training predictors.
response
    A response fitted on that set. A cell is one (set, response) pair, so cells that share their
    predictors also share the work that depends on those alone.
query
    A curve at which to estimate.

docs/internals.md has the whole glossary. `estimators` and `compiled` import Numba, and are
themselves imported only when a model needs them.
"""
