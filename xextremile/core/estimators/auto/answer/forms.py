"""The forms that the mean can take, and all that a fit with one of them stores."""

from ....engine.estimator_protocol import IMPORTANCES, TAIL_SHAPES
from ....engine.fit_inputs import Settings
from ....engine.stages import Field
from . import parameters
from .extrapolation import Limits
from .kernel_mean import KernelMean
from .mean import Mean
from .neural_mean import NeuralMean
from .parameters import Recipe
from .seasonal_mean import SeasonalMean
from .tails import PROBABILITIES

# A recipe names its form, so these names are part of the file format.
MEANS: dict[str, type[Mean]] = {
    "kernel": KernelMean,
    "seasonal": SeasonalMean,
    "neural": NeuralMean,
}

_KNOT_LABELS = [f"{probability:.8f}" for probability in PROBABILITIES]


def branch_fields(settings: Settings, recipe: Recipe) -> dict[str, Field]:
    """Return the fields that each branch has."""
    stored = parameters.PER_BRANCH | MEANS[recipe.mean_form].branch_fields
    if not settings.as_format_4:
        stored |= parameters.GROWTH_FIELDS
        if settings.learns_to_fill:
            stored |= parameters.GAP_FIELDS
    return stored


def fields(settings: Settings, recipe: Recipe) -> dict[str, Field]:
    """Return all the fields that a fit stores."""
    stored = {
        name: field._replace(axes=(*field.axes, "branch"))
        for name, field in branch_fields(settings, recipe).items()
    }
    stored |= parameters.PER_CELL | TAIL_SHAPES | MEANS[recipe.mean_form].set_fields
    if not settings.features.is_one_curve:
        stored |= IMPORTANCES
    if settings.options.share_across:
        stored |= parameters.SHARING_FIELDS
    if settings.options.network:
        stored |= parameters.NETWORK_FIELDS
    if settings.effect_points:
        stored |= parameters.EFFECT_FIELDS
    if len(settings.features.curves) > 1:
        stored |= parameters.SEVERAL_CURVES_FIELDS
    if not settings.as_format_4:
        stored |= parameters.CHANCE_FIELDS | parameters.EFFECT_SEASON_FIELDS
    if not recipe.limits_extrapolation:
        del stored["mean_limit"]
    # A file cannot hold an axis of no length.
    empty = {axis for axis, labels in _all_axes(settings, recipe).items() if not labels}
    return {name: field for name, field in stored.items() if empty.isdisjoint(field.axes)}


def _all_axes(settings: Settings, recipe: Recipe) -> dict[str, list[str]]:
    features = settings.features
    predictors = [f"predictor_{number}" for number in range(len(features.predictors))]
    covariates = [f"covariate {i + 1}" for i in range(features.n_covariate_points)]
    effects = [covariates[point] for point in settings.effect_points]
    common = {
        "branch": list(parameters.BRANCHES),
        "view": [f"{predictors[number]}: {view.name}" for number, view in recipe.views],
        "predictor": predictors,
        "predictor_number": predictors,
        "curve_number": [predictors[number] for number in features.curves],
        "covariate": covariates,
        "covariate_pair": [f"{a}, {b}" for a in covariates for b in covariates],
        "effect": effects,
        "effect_pair": [f"{a}, {b}" for a in effects for b in effects],
        "limit_term": list(Limits._fields),
        "line_term": ["intercept", "slope"],
        "bound_side": ["lower", "upper"],
        "residual_knot": _KNOT_LABELS,
    }
    return common | MEANS[recipe.mean_form].axes(settings, recipe, common)


def axes(settings: Settings, recipe: Recipe) -> dict[str, list[str]]:
    """Return the labels along each axis that the stored fields have."""
    used = {axis for field in fields(settings, recipe).values() for axis in field.axes}
    return {axis: labels for axis, labels in _all_axes(settings, recipe).items() if axis in used}
