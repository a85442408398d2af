"""What a curve shows whatever its timing."""

import numpy as np

from ..arrays import Floats
from .jit import entry_point


@entry_point
def summaries(curves: Floats, n_widths: int) -> Floats:
    """For (curve, point) values, return the mean, the standard deviation and the mean absolute
    step.

    Then come the largest and the smallest running mean over 1, 2, 4, ... points.
    """
    n_curves, size = curves.shape
    out = np.empty((n_curves, 3 + 2 * n_widths))
    sums = np.empty(size)
    for c in range(n_curves):
        x = curves[c]
        total = squares = steps = 0.0
        for j in range(size):
            total += x[j]
            sums[j] = x[j]
        mean = total / size
        for j in range(size):
            squares += (x[j] - mean) ** 2
            steps += abs(x[j] - x[max(j - 1, 0)])
        out[c, 0] = mean
        out[c, 1] = np.sqrt(squares / size)
        out[c, 2] = steps / (size - 1)
        for k in range(n_widths):
            width = 1 << k
            most = -np.inf
            least = np.inf
            ahead = sums[width // 2 :]
            for j in range(size - width + 1):
                own = sums[j] + ahead[j] if k else sums[j]
                sums[j] = own
                most = max(most, own)
                least = min(least, own)
            out[c, 3 + 2 * k] = most / width
            out[c, 4 + 2 * k] = least / width
    return out
