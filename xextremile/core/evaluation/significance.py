"""Which of many cells' p-values stand out."""

import numpy as np

from ..arrays import Flags, Floats

FALSE_DISCOVERY_RATE = 0.1


def discoveries(p_values: Floats) -> Flags:
    """By Benjamini and Hochberg's rule, among the p-values that are not NaN."""
    from scipy.stats import false_discovery_control

    known = np.isfinite(p_values)
    passed = np.zeros(np.shape(p_values), dtype=bool)
    if known.any():
        passed[known] = false_discovery_control(p_values[known]) <= FALSE_DISCOVERY_RATE
    return passed
