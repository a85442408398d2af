"""How well a scale that follows one term fits the sizes of some errors, at many slopes.

Each lane holds one slope.
"""

import numpy as np

from ..arrays import Flags, Floats
from .elementary import exp, log
from .jit import entry_point, helper
from .lanes import WIDTH, Lanes, lane_table, lanes, load, maximum, minimum, store, where

# Logarithms are slow, and a product of so few scales cannot leave the range of a float.
_SCALES_PER_LOGARITHM = 32


@helper
def _loss(z: Floats, sizes: Floats, counted: Flags, slope: Lanes) -> Lanes:
    level = lanes(0.0)
    log_scales = lanes(0.0)
    product = lanes(1.0)
    count = 0
    for i in range(len(z)):
        if counted[i]:
            line = slope * z[i]
            scale = exp(minimum(line, 0.0)) + maximum(line, 0.0)
            level += sizes[i] / scale
            product *= scale
            count += 1
            if count % _SCALES_PER_LOGARITHM == 0:
                log_scales += log(product)
                product = lanes(1.0)
    log_scales += log(product)
    return where(level > 0.0, log(level), 0.0) + log_scales / max(count, 1)


@entry_point
def laplace_losses(z: Floats, sizes: Floats, counted: Flags, slopes: Floats) -> Floats:
    """Return log(sum(sizes / scale)) + mean(log(scale)), as (set, response, term, slope).

    The scale is `exp_then_linear` of a slope times one of the (set, response, term, sample) terms
    z. Only the `counted` samples are used. If their `sizes` add up to one, the result is what each
    sample loses in Laplace log likelihood against a constant scale.
    """
    n_sets, n_responses, n_terms, _ = z.shape
    out = np.empty((n_sets, n_responses, n_terms, len(slopes)))
    table = lane_table(2)
    for first in range(0, len(slopes), WIDTH):
        for lane in range(WIDTH):
            table[0, lane] = slopes[min(first + lane, len(slopes) - 1)]
        for s, r, term in np.ndindex(n_sets, n_responses, n_terms):
            store(table, 1, _loss(z[s, r, term], sizes[s, r], counted[s, r], load(table, 0)))
            for lane in range(min(WIDTH, len(slopes) - first)):
                out[s, r, term, first + lane] = table[1, lane]
    return out
