"""exp and log on lanes, good to a few units in the last place.

The C library's versions take one number at a time, and would be most of the cost of a fit.
"""

import math

from .jit import inlined
from .lanes import Lanes, bit_or, exponent_to_low_bits, floor, lanes, low_bits_to_exponent, where

LOG_ZERO = -1e290  # Stands for log(0); it stays finite when multiplied or subtracted from itself.

_LN2_HIGH = 6.93147180369123816490e-01
_LN2_LOW = 1.90821492927058770002e-10
_WHOLE = 2.0**52  # Adding this puts a whole number in a float's lowest bits.
_BIAS = 1023.0
_EXP_SERIES = tuple(1 / math.factorial(power) for power in range(12, -1, -1))
_ARTANH_SERIES = tuple(1 / power for power in range(19, 0, -2))


@inlined
def _power_of_two(exponent: Lanes) -> Lanes:
    return low_bits_to_exponent(exponent + (_WHOLE + _BIAS))


@inlined
def exp(x: Lanes) -> Lanes:
    """Return exp(x) for x <= 700, and zero below -700 and for NaN."""
    doublings = floor(x * (1 / math.log(2)) + 0.5)
    rest = x - doublings * _LN2_HIGH - doublings * _LN2_LOW
    series = lanes(0.0)
    for coefficient in _EXP_SERIES:
        series = series * rest + coefficient
    return where(x > -700.0, series * _power_of_two(doublings), 0.0)


@inlined
def log(x: Lanes) -> Lanes:
    """Return log(x) for x <= 1e300, and LOG_ZERO below 1e-300."""
    doublings = bit_or(exponent_to_low_bits(x * math.sqrt(2)), _WHOLE) - (_WHOLE + _BIAS)
    rest = x * _power_of_two(0.0 - doublings)
    ratio = (rest - 1.0) / (rest + 1.0)
    series = lanes(0.0)
    for coefficient in _ARTANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    return where(x > 1e-300, doublings * math.log(2) + 2.0 * ratio * series, LOG_ZERO)
