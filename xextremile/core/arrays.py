"""Names for the array types that the core passes around."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]  # Of float64. A stricter type only makes mypy distrust NumPy.
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]


def divide(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, with zero wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)
