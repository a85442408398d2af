"""A finding tells the user something about their data or an answer, and a warning carries it."""

import os
import sys
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

_PACKAGE = os.path.dirname(__file__)


class ExtremileWarning(UserWarning):
    """Every warning of this package is of this class. Its subclasses can be filtered apart.

    Examples
    --------
    >>> import warnings
    >>> import xextremile as xe
    >>> with warnings.catch_warnings(action="ignore", category=xe.ExtrapolationWarning):
    ...     level = xe.datasets.el_nino().sst.extremile.reduce(0.9999)
    """


class ExtrapolationWarning(ExtremileWarning):
    """A new curve, a level or a chance lies beyond what the training data show."""


class MissingDataWarning(ExtremileWarning):
    """Values were filled in, or samples, curves or cells were left out."""


class NotHeldOutWarning(ExtremileWarning):
    """Samples are not independent of the training data, so results will look too good."""


class MethodWarning(ExtremileWarning):
    """The method, or a bound that was not given, does not suit these data."""


@dataclass(frozen=True)
class Finding:
    """A finding is one thing to tell the user, with its cause and its cure.

    Code tells findings apart by `code`, such as "narrow_tails", and never by their text. `data`
    holds the counts and names that the message was written from, as plain Python values.
    """

    message: str
    category: type[ExtremileWarning] = ExtremileWarning
    code: str = field(kw_only=True)
    data: Mapping[str, Any] = field(default_factory=dict, kw_only=True, compare=False)


def warn(*findings: Finding | None) -> None:
    """Show each finding once, at the user's own line, however deep in the package the call is."""
    frame = sys._getframe()
    depth = 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        frame = frame.f_back
        depth += 1
    for finding in dict.fromkeys(filter(None, findings)):
        warnings.warn(finding.message, finding.category, stacklevel=depth)
