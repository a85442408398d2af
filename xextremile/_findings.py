"""What a user should hear about their data or an answer, and the warnings that carry it."""

import os
import sys
import warnings
from typing import NamedTuple

_PACKAGE = os.path.dirname(__file__)


class ExtremileWarning(UserWarning):
    """Any warning of this package. Its subclasses can be filtered apart.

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


class Finding(NamedTuple):
    """One thing to tell the user: its cause and its cure."""

    message: str
    category: type[ExtremileWarning] = ExtremileWarning


def warn(*findings: Finding | None) -> None:
    """Show each finding once, at the user's own line, however deep in the package the call is."""
    frame, depth = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE + os.sep):
        frame, depth = frame.f_back, depth + 1
    for finding in dict.fromkeys(filter(None, findings)):
        warnings.warn(finding.message, finding.category, stacklevel=depth)
