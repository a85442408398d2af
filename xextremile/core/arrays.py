"""The array types that the core passes around, and small helpers for them."""

import zlib
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[Any]  # Of float64. A stricter type only makes mypy distrust NumPy.
Ints: TypeAlias = NDArray[np.intp]
Flags: TypeAlias = NDArray[np.bool_]
Arrays: TypeAlias = dict[str, NDArray[Any]]

FLOAT32_ROUNDING = 3e-7  # Of a value's size: a few units in the last place.
_CONVERTED_AT_ONCE = 2**17  # Values. That is 1 MB, which stays in the processor's cache.


def divide(numerator: Floats | float, denominator: Floats) -> Floats:
    """Divide, with zero wherever the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def evenly_spaced(count: int, n: int) -> Ints:
    """`count` of the indices below n, each in the middle of an equal share of them."""
    return ((np.arange(count) + 0.5) * n / count).astype(int)


def checksums(values: Any) -> NDArray[np.int32]:
    """Return the CRC-32 of each row along the last axis, as float64 and whatever its NaNs look
    like.
    """
    rows = values.reshape(-1, values.shape[-1])
    count = max(1, _CONVERTED_AT_ONCE // max(1, rows.shape[1]))
    sums: list[int] = []
    for start in range(0, len(rows), count):
        part = rows[start : start + count].astype(float, order="C")
        part[np.isnan(part)] = np.nan
        sums += map(zlib.crc32, part)
    return np.array(sums, dtype=np.uint32).view(np.int32).reshape(values.shape[:-1])
