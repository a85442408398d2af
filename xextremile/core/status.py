"""What became of a cell. The numbers are part of the file format."""

from enum import IntEnum

import numpy as np

from .arrays import Flags, Ints


class Status(IntEnum):
    OK = 0
    NO_DATA = 1
    TOO_FEW_SAMPLES = 2
    INFINITE_VALUES = 3
    EQUAL_CURVES = 4
    CONSTANT_RESPONSE = 5
    NOT_CONVERGED = 6


def has_result(status: Ints) -> Flags:
    return (status < Status.NO_DATA) | (status > Status.INFINITE_VALUES)


def count_by_status(status: Ints) -> str:
    """For example "28 ok, 2 no_data"."""
    codes, counts = np.unique(status, return_counts=True)
    return ", ".join(f"{n} {Status(c).name.lower()}" for c, n in zip(codes, counts, strict=True))
