"""How y's bounds and its transforms enter a model. The fit and the answers read them alike."""

import numpy as np

from ....arrays import Floats, divide
from ....distributions import rounding
from ....distributions.fourth_root import FourthRoot
from ....distributions.open_bounds import OpenBounds
from ....engine.fit_context import Fit
from .atoms import OVER_HALF, Atoms


def find_atoms(fit: Fit, steps: Floats) -> Atoms:
    """Find the point masses on the bounds of a y that was rounded to (set, response) steps."""
    y = fit.batch.y
    standard_steps = divide(steps[..., None], fit.batch.y_scale)
    if not fit.settings.as_format_4:
        # Yes and no are no rounded smooth outcome, so each keeps a chance of its own.
        is_on_a_bound = (y <= fit.bounds_for_atoms[..., :1]) | (y >= fit.bounds_for_atoms[..., 1:])
        is_yes_or_no = is_on_a_bound.all(axis=-1, keepdims=True)
        standard_steps = np.where(is_yes_or_no, 0, standard_steps)
    return Atoms.from_sample(y, fit.bounds_for_atoms, standard_steps)


def open_bounds(fit: Fit) -> OpenBounds:
    """Find the bounds that y approaches and never reaches. Format 4 cut its answers off at them.

    A rounded amount also stays off the values that round to its bound. A count need not, since a
    zero that has not come yet still has its chance.
    """
    limits = fit.bounds_for_atoms
    if fit.settings.as_format_4 or np.isnan(limits).all():
        return OpenBounds.find(fit.batch.y, np.full(limits.shape, np.nan))
    steps = rounding.choose_steps(fit.batch.raw_y, fit.options.resolution)[..., None]
    margins = np.where(steps == 1, 0, OVER_HALF * divide(steps, fit.batch.y_scale))
    return OpenBounds.find(fit.batch.y, limits + margins * [1, -1])


def straightened(transform: FourthRoot, stretched_y: Floats) -> FourthRoot:
    """Return the fourth root that goes on as a straight line beyond the farthest training y.

    No data say that y keeps growing as a fourth power out there.
    """
    farthest = np.where(
        transform.bend > 0,
        stretched_y.max(axis=-1, keepdims=True),
        stretched_y.min(-1, keepdims=True),
    )
    return transform._replace(reach=np.maximum(transform.bend * (farthest - transform.anchor), 0))
