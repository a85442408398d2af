"""What a fit of `auto` ends in. Unless a name says otherwise, y is in its standard units."""

from typing import Any, NamedTuple

import numpy as np

from ....checks import LaterReleaseError
from ....engine.inputs import Settings
from ....engine.protocol import IMPORTANCES, TAIL_SHAPES
from ....engine.stages import Field
from .extrapolation import Limits
from .tails import PROBABILITIES, Prior
from .views import KINDS, View

BRANCHES = "plain", "warped"
PLAIN, WARPED = range(len(BRANCHES))
SCALE_SCORES = 2  # Of each curve, among the scale's terms.
# In a seasonal model: those of the annual cycles, of each slope, and of the scale.
CYCLE_HARMONICS, SLOPE_HARMONICS, SCALE_HARMONICS = 4, 2, 3


class Recipe(NamedTuple):
    """The parameters that all cells share."""

    views: tuple[tuple[int, View], ...]  # Each with the number of its predictor.
    tail_prior: Prior
    noise_limits: tuple[float, float]
    limits_extrapolation: bool = True  # Files of format 3 do not.
    n_effects: int = 0

    def as_json(self) -> dict[str, Any]:
        return {
            "views": [{"predictor": number} | view._asdict() for number, view in self.views],
            "tail_prior": self.tail_prior._asdict(),
            "noise_limits": self.noise_limits,
            "limits_extrapolation": self.limits_extrapolation,
            "n_effects": self.n_effects,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Recipe":
        if unknown := {view["kind"] for view in saved["views"]} - KINDS.keys():
            raise LaterReleaseError(f"views of the kinds {sorted(unknown)}")
        views = (view | {"arguments": tuple(view["arguments"])} for view in saved["views"])
        return cls(
            views=tuple((view.pop("predictor"), View(**view)) for view in views),
            tail_prior=Prior(**saved["tail_prior"]),
            noise_limits=tuple(saved["noise_limits"]),
            limits_extrapolation=saved["limits_extrapolation"],
            n_effects=saved["n_effects"],
        )


# A cell has each of these for both branches. On one that it does not use they are zero.
PER_BRANCH = {
    # mean(x) = sum of view_weight * kernel(x, sample) * sample_weight + fixed terms * fixed_slope
    "view_weight": Field("factor of each view's kernel", ("view",)),
    "sample_weight": Field("coefficient of each sample's kernel", ("sample",)),
    "fixed_slope": Field("constant, and slope of each covariate", ("fixed_term",)),
    "held_out_mean": Field("mean at each sample, fitted without it", ("sample",)),
    "mean_limit": Field("limits of the curves' part of the mean", ("limit_term",)),
    # log scale(x) = sum of scale_slope * (term - scale_centre, cut off at scale_reach)
    "scale_slope": Field("slope of the logarithm of the scale", ("scale_term",)),
    "scale_centre": Field("usual value of each term of the scale", ("scale_term",)),
    "scale_reach": Field("distance from it beyond which a term is constant", ("scale_term",)),
    "off_bound_line": Field("the mean off the bounds as a line in the mean", ("line_term",)),
    "residual_quantile": Field("quantiles of the residuals over the scale", ("residual_knot",)),
    # Only intervals need the rest.
    "fixed_precision": Field("one over the prior variance of each fixed term", ("fixed_term",)),
    "scale_variance": Field("variance of each slope of the scale", ("scale_term",)),
    "noise_variance": Field("variance of the noise, in the units of the kernel"),
    "kernel_unit": Field("variance of y for each unit of the kernel"),
    "slope_unit": Field("the same, for the variance of the mean's slopes"),
    "dependence": Field("number of samples that count as one in the mean"),
}
_PER_CELL = {
    "is_anchor": Field("whether kernels compare with this sample", ("sample",), np.int8, True),
    "root_anchor": Field("start of each curve's fourth root", ("predictor_number",), per_set=True),
    "root_bend": Field("bend of each curve's fourth root", ("predictor_number",), per_set=True),
    "widening": Field(
        "inverse of the covariates' cross products", ("covariate_pair",), per_set=True
    ),
    "warp_anchor": Field("start of y's fourth root"),
    "warp_bend": Field("bend of y's fourth root"),
    "bound_line": Field(
        "log odds of each bound as a line in the mean", ("bound_side", "line_term")
    ),
    "resolution": Field("step of y; 0 if it is smooth", is_diagnostic=True, power_of_y=1),
    "warp_share": Field("share of the fit to the fourth root", is_diagnostic=True),
    "view_share": Field("share of the mean's model in each view", ("view",), is_diagnostic=True),
    "n_neighbors": Field("samples for each degree of freedom", dtype=np.int32, is_diagnostic=True),
    "n_components": Field("number of components in the views", dtype=np.int32, is_diagnostic=True),
    "cv_error": Field("held-out mean squared error of the mean", is_diagnostic=True, power_of_y=2),
}
OF_SHARING = {
    "borrowed_evidence": Field(
        "share of the evidence for views from other cells", is_diagnostic=True
    ),
    "borrowed_tail": Field("share of the shape of the tails from other cells", is_diagnostic=True),
    "tail_doubt": Field("variance of that shape, over that of the cell alone"),
}
_OF_SEASONS = {
    "feature_cycle": Field("annual cycle of each feature", ("harmonic", "feature"), per_set=True),
    "feature_factor": Field("one over the spread of its anomalies", ("feature",), per_set=True),
}
_OF_EFFECTS = {
    "effect_slope": Field("effect of each covariate, in the units of the data", ("effect",)),
    "effect_covariance": Field("covariance of those slopes", ("effect_pair",)),
}
_OF_KERNELS = "view_weight", "sample_weight", "noise_variance"
_OWN_SCORES = Field(
    "each curve's view scores", ("sample", "curve_number", "component"), per_set=True
)


def fields(settings: Settings, recipe: Recipe) -> dict[str, Field]:
    stored = {name: f._replace(axes=(*f.axes, "branch")) for name, f in PER_BRANCH.items()}
    stored |= _PER_CELL | TAIL_SHAPES | ({} if settings.features.is_one_curve else IMPORTANCES)
    stored |= OF_SHARING if settings.options.share_across else {}
    stored |= _OF_EFFECTS if settings.effect_points else {}
    if len(settings.features.curves) > 1:
        stored["curve_scores"] = _OWN_SCORES
    if not recipe.limits_extrapolation:
        del stored["mean_limit"]
    unused = [*_OF_KERNELS] if settings.options.seasonal else [*_OF_SEASONS]
    # A file cannot hold an axis of no length.
    unused += ["widening"] * (not settings.features.n_covariate_points)
    unused += ["view_weight", "view_share"] * (not recipe.views)
    return {name: field for name, field in (stored | _OF_SEASONS).items() if name not in unused}


def feature_counts(settings: Settings, views: tuple[tuple[int, View], ...]) -> list[int]:
    """For each view of a seasonal model."""
    return [
        len(view.arguments)
        if view.kind == "fades"
        else min(int(view.arguments[0]), settings.n_scores)
        for _, view in views
    ]


def _waves(count: int) -> list[str]:
    return ["constant", *(f"{wave} {k + 1}" for k in range(count) for wave in ("cos", "sin"))]


def _seasonal_axes(
    settings: Settings, recipe: Recipe, by_axis: dict[str, list[str]]
) -> dict[str, list[str]]:
    counts, covariates = feature_counts(settings, recipe.views), by_axis["fixed_term"][1:]
    pairs = zip(by_axis["view"], counts, strict=True)
    features = [*(f"{view} {i + 1}" for view, count in pairs for i in range(count)), *covariates]
    products = [f"{feature}, {wave}" for feature in features for wave in _waves(SLOPE_HARMONICS)]
    of_curves = [f"{curve}: anomaly {i}" for curve in by_axis["curve_number"] for i in (1, 2)]
    return {
        "harmonic": _waves(CYCLE_HARMONICS),
        "feature": features,
        "fixed_term": [*_waves(CYCLE_HARMONICS), *products],
        "scale_term": ["mean", *_waves(SCALE_HARMONICS)[1:], *of_curves, *covariates],
    }


def axes(settings: Settings, recipe: Recipe) -> dict[str, list[str]]:
    features = settings.features
    covariates = [f"covariate {i + 1}" for i in range(features.n_covariate_points)]
    effects = [covariates[point] for point in settings.effect_points]
    of_a_curve = [*(f"score {i + 1}" for i in range(SCALE_SCORES)), "size"]
    of_curves = [f"predictor_{number}: {term}" for number in features.curves for term in of_a_curve]
    by_axis = {
        "branch": list(BRANCHES),
        "view": [f"predictor_{number}: {view.name}" for number, view in recipe.views],
        "predictor": [f"predictor_{number}" for number in range(len(features.predictors))],
        "predictor_number": [f"predictor_{number}" for number in range(len(features.predictors))],
        "curve_number": [f"predictor_{number}" for number in features.curves],
        "fixed_term": ["constant", *covariates],
        "scale_term": ["mean", *of_curves, *covariates],
        "covariate_pair": [f"{a}, {b}" for a in covariates for b in covariates],
        "effect": effects,
        "effect_pair": [f"{a}, {b}" for a in effects for b in effects],
        "limit_term": list(Limits._fields),
        "line_term": ["intercept", "slope"],
        "bound_side": ["lower", "upper"],
        "residual_knot": [f"{probability:.8f}" for probability in PROBABILITIES],
    }
    if settings.options.seasonal:
        by_axis |= _seasonal_axes(settings, recipe, by_axis)
    used = {axis for field in fields(settings, recipe).values() for axis in field.axes}
    return {axis: labels for axis, labels in by_axis.items() if axis in used}
