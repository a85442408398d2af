"""The views that a new fit tries. The development tasks in benchmarks/ chose them."""

from ....curves.features import Predictor
from ....engine.inputs import Settings
from ..answer.parameters import Recipe
from ..answer.views import View
from . import tuning

_FOR_ANY_GRID = (
    View("whole curve", "faded", (0,)),
    View("total", "total", (0,)),
    View("peaks", "peaks"),
    View("two scores", "scores", (2, 0)),
    View("three even scores", "scores", (3, 1)),
    View("all scores", "scores", (10**6, 0.5)),
    View("whole curve, curved", "faded", (0,), width=8),
    View("two scores, curved", "scores", (2, 0.5), width=4),
    View("six scores, curved", "scores", (6, 0.5), width=8),
)
# These need one axis with an order: a start, an end and neighbours.
_FOR_A_LINE = (
    View("last value", "last"),
    View("recent total", "total", (10,)),
    View("long memory", "memory", (1,)),
    View("short memory", "memory", (2,)),
    View("last tenth, curved", "faded", (10,), width=8),
    View("shape, curved", "shape", (7,), width=4),
    View("slopes, curved", "steps", width=8),
)
_ALSO_ROOTED = "faded", "total", "memory", "last"
_FOR_A_NUMBER = (View("curved", "faded", (0,), width=2),)  # It bends over a standard deviation.


# A seasonal fit has many terms for each feature, so it takes few. The memories are in steps.
_FADES = View("faded means", "fades", (0.3, 2, 8, 30, 10**6))
_SCORES = View("scores", "scores", (10, 1))


def _seasonal(predictor: Predictor) -> list[View]:
    if not predictor.is_curve:
        return []
    rooted = _FADES._replace(name=f"{_FADES.name}, of the root", is_rooted=True)
    return [rooted, _FADES, _SCORES] if predictor.grid.is_line else [_SCORES]


def _for_one(predictor: Predictor) -> list[View]:
    if not predictor.is_curve:
        return [] if predictor.n_categories or predictor.is_spread else list(_FOR_A_NUMBER)
    views = [*_FOR_ANY_GRID, *_FOR_A_LINE]
    if not predictor.grid.is_line:
        views = [view for view in _FOR_ANY_GRID if view.kind != "peaks"]
    rooted = [view for view in views if view.kind in _ALSO_ROOTED]
    return views + [v._replace(name=f"{v.name}, of the root", is_rooted=True) for v in rooted]


def views(settings: Settings) -> tuple[tuple[int, View], ...]:
    """All the views of a fit, each with the number of its predictor."""
    features = settings.features
    predictors = [
        (number, one)
        for number, one in enumerate(features.predictors)
        if features.columns[number].start - features.n_curve_points not in settings.effect_points
    ]
    of_one = _seasonal if settings.options.seasonal else _for_one
    return tuple((number, view) for number, one in predictors for view in of_one(one))


def recipe(settings: Settings) -> Recipe:
    prior, kinds = tuning.TAIL_PRIOR, [kind for _, kind in settings.options.effects]
    if kinds:
        prior = prior._replace(shape=tuning.TAIL_SHAPE_BY_EFFECT[kinds[0]])
    return Recipe(views(settings), prior, tuning.NOISE_LIMITS, n_effects=len(kinds))
