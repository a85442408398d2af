"""The two tails of a weighted empirical distribution."""

from ..arrays import Floats
from .elementary import log
from .jit import helper
from .lanes import lanes, load, store


@helper
def tail_probabilities(below: Floats, above: Floats, weights: Floats, sorted_y: Floats) -> None:
    """Find P(Y <= y_j) and P(Y > y_j). Each is its own sum, so both are accurate when small."""
    n = len(sorted_y)
    total = lanes(0.0)
    for j in range(n):
        total += load(weights, j)
        store(below, j, total)
    lower = lanes(1.0)
    upper = lanes(0.0)
    larger = lanes(0.0)
    for j in range(n - 1, -1, -1):
        if j < n - 1 and sorted_y[j] < sorted_y[j + 1]:
            lower = load(below, j) / total
            upper = larger / total
        larger += load(weights, j)
        store(below, j, lower)
        store(above, j, upper)


@helper
def take_logs(logs: Floats, table: Floats) -> None:
    for j in range(len(table)):
        store(logs, j, log(load(table, j)))
