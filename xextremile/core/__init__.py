"""The estimators on plain arrays. Internal: nothing here is part of the public interface.

Arrays lead with the same axes throughout:

set
    A set of training curves.
response
    A response fitted on that set. A cell is one (set, response) pair, so cells that share their
    curves also share the work that depends on the curves alone.
query
    A curve at which to estimate.

Modules in `compiled` import Numba, and are themselves imported only when a fit needs them.
"""
