"""A status says what became of a cell. The numbers are part of the file format."""

from enum import IntEnum

import numpy as np

from .arrays import Arrays, Flags, Ints

_CODES_PER_PREDICTOR = 10  # So the last digit of a code is its reason.


class Status(IntEnum):
    OK = 0
    NO_DATA = 1
    TOO_FEW_SAMPLES = 2
    INFINITE_VALUES = 3
    EQUAL_CURVES = 4
    CONSTANT_RESPONSE = 5
    NOT_CONVERGED = 6
    FILL_VALUES = 7
    OUT_OF_BOUNDS = 8


class Reason(IntEnum):
    """A reason says why one predictor makes a sample unusable."""

    ABSENT = 1
    GAPS = 2
    INFINITE = 3
    FILL_VALUE = 4

    def to_code(self, predictor: int) -> int:
        """Return one number for this reason and the number of its predictor."""
        return _CODES_PER_PREDICTOR * predictor + self

    @classmethod
    def from_code(cls, code: int) -> tuple[int, "Reason"]:
        """Return the number of the predictor and the reason that a code stands for."""
        predictor, reason = divmod(code, _CODES_PER_PREDICTOR)
        return predictor, cls(reason)


def has_result(status: Ints) -> Flags:
    fitted = Status.OK, Status.EQUAL_CURVES, Status.CONSTANT_RESPONSE, Status.NOT_CONVERGED
    return np.equal.outer(status, np.array(fitted)).any(axis=-1)  # Far quicker than `isin` on few.


def count_by_status(status: Ints) -> str:
    """Count the cells by status, as in "28 ok, 2 no_data"."""
    codes, counts = np.unique(status, return_counts=True)
    return ", ".join(f"{n} {Status(c).name.lower()}" for c, n in zip(codes, counts, strict=True))


def too_few(usable: int, needed: int, cure: str | None = None) -> str:
    cure = cure or "Supply more samples whose curve and y are complete and not missing (NaN)."
    return f"Too few usable samples: {usable}, where {needed} are needed. {cure}"


def explain_failure(report: Arrays, needed: int, max_missing: float, absences: str = "") -> str:
    """Return the cause and the cure, for cells of which none has a result.

    `absences` names the predictors that some samples lack altogether.
    """
    if np.any(report["status"] == Status.INFINITE_VALUES):
        return (
            "The curves or y hold infinite values (inf). Mark them as missing, as in "
            "y.where(np.isfinite(y))."
        )
    if np.any(report["status"] == Status.FILL_VALUES):
        return (
            "The curves or y hold fill values, such as 1e20 or 9.97e36. Mark them as missing, as "
            "in y.where(abs(y) < 1e19), or read the files with xextremile.open_series."
        )
    if np.any(report["status"] == Status.OUT_OF_BOUNDS):
        return (
            "y has values outside bounds. Check their units, widen them, or clip y. With a 'scale' "
            "effect y may not be negative: use 'shift'."
        )
    best = np.argmax(report["n_samples"] + report["n_dropped"])
    usable, dropped = (int(np.ravel(report[name])[best]) for name in ("n_samples", "n_dropped"))
    if usable >= needed:
        return (
            f"Too few of the {usable} samples are left when one is held out with its group and "
            "gap. Use smaller groups or a smaller gap."
        )
    if absences:
        return too_few(usable, needed, absences)
    if not dropped:
        return too_few(usable, needed)
    cure = (
        f"Another {dropped} miss more than max_missing={max_missing} of their curve: raise it, or "
        "cut the grid to the part that is observed."
    )
    return too_few(usable, needed, cure)
