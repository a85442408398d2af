"""What a fit of `auto` ends in. Unless a name says otherwise, y is in its standard units."""

from typing import Any, NamedTuple

import numpy as np

from ....argument_checks import LaterReleaseError
from ....engine.stages import Field
from .tails import Prior
from .views import KINDS, View

BRANCHES = "plain", "warped"
PLAIN, TRANSFORMED = range(len(BRANCHES))
SCALE_SCORES = 2  # Of each curve, among the scale's terms.
_FORMER_MOST_INDUCING = 500  # That of the models whose recipe does not say.


class Recipe(NamedTuple):
    """The parameters that all cells share."""

    mean_form: str  # One of `forms.MEANS`.
    views: tuple[tuple[int, View], ...]  # Each with the number of its predictor.
    tail_prior: Prior
    noise_limits: tuple[float, float]
    limits_extrapolation: bool = True  # Files of format 3 do not.
    n_effects: int = 0
    most_inducing: int = _FORMER_MOST_INDUCING

    def to_json(self) -> dict[str, Any]:
        return {
            "mean_form": self.mean_form,
            "views": [{"predictor": number} | view._asdict() for number, view in self.views],
            "tail_prior": self.tail_prior._asdict(),
            "noise_limits": self.noise_limits,
            "limits_extrapolation": self.limits_extrapolation,
            "n_effects": self.n_effects,
            "most_inducing": self.most_inducing,
        }

    @classmethod
    def from_json(cls, saved: dict[str, Any]) -> "Recipe":
        unknown = {view["kind"] for view in saved["views"]} - KINDS.keys()
        if unknown:
            raise LaterReleaseError(f"views of the kinds {sorted(unknown)}")
        views = (view | {"arguments": tuple(view["arguments"])} for view in saved["views"])
        return cls(
            mean_form=saved["mean_form"],
            views=tuple((view.pop("predictor"), View(**view)) for view in views),
            tail_prior=Prior(**saved["tail_prior"]),
            noise_limits=tuple(saved["noise_limits"]),
            limits_extrapolation=saved["limits_extrapolation"],
            n_effects=saved["n_effects"],
            most_inducing=saved.get("most_inducing", _FORMER_MOST_INDUCING),
        )


# A cell has each of these for both branches. On one that it does not use they are zero.
PER_BRANCH = {
    "fixed_slope": Field("constant, and slope of each covariate", ("fixed_term",)),
    "held_out_mean": Field("mean at each sample, fitted without it", ("sample",)),
    "mean_limit": Field("limits of the curves' part of the mean", ("limit_term",)),
    # scale(x) = link(sum of scale_slope * (term - scale_centre, cut off at scale_reach))
    "scale_slope": Field("slope of the scale, relative to the usual scale", ("scale_term",)),
    "scale_centre": Field("usual value of each term of the scale", ("scale_term",)),
    "scale_reach": Field("distance from it beyond which a term is constant", ("scale_term",)),
    "off_bound_line": Field("the mean off the bounds as a line in the mean", ("line_term",)),
    "residual_quantile": Field("quantiles of the residuals over the scale", ("residual_knot",)),
    # Only intervals need the rest.
    "fixed_precision": Field("one over the prior variance of each fixed term", ("fixed_term",)),
    "scale_variance": Field("variance of each slope of the scale", ("scale_term",)),
    "kernel_unit": Field("variance of y for each unit of the posterior's, times the dependence"),
    "slope_unit": Field("the same, for the variance of the mean's slopes"),
    "dependence": Field("number of samples that count as one in the mean"),
}
PER_CELL = {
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
}
# What format 5 added: for each branch, and for each cell.
GROWTH_FIELDS = {
    "scale_floor": Field("value of the scale's line below which it levels off"),
    "scale_ceiling": Field("scale beyond which it levels off"),
    "curve_trend": Field("slope of the curves' part along each covariate", ("covariate",)),
    "slope_freedom": Field("degrees of freedom of each covariate's slope", ("covariate",)),
}
GAP_FIELDS = {"gap_variance": Field("squared scale that the training curves' gaps account for")}
CHANCE_FIELDS = {
    "bound_slope": Field("slope of those log odds along each term", ("bound_side", "scale_term")),
    "bound_variance": Field("variance of each of those slopes", ("bound_side", "scale_term")),
}
SHARING_FIELDS = {
    "borrowed_evidence": Field(
        "share of the evidence for views from other cells", is_diagnostic=True
    ),
    "borrowed_tail": Field("share of the shape of the tails from other cells", is_diagnostic=True),
    "tail_doubt": Field("variance of that shape, over that of the cell alone"),
}
NETWORK_FIELDS = {
    "network_gain": Field(
        "share of the held-out squared error that the other cells remove", is_diagnostic=True
    ),
}
EFFECT_FIELDS = {
    "effect_slope": Field("effect of each covariate, in the units of the data", ("effect",)),
    "effect_covariance": Field("covariance of those slopes", ("effect_pair",)),
}
EFFECT_SEASON_FIELDS = {
    "effect_season_p": Field("p-value that the effect is the same all year", ("effect",)),
}
SEVERAL_CURVES_FIELDS = {
    "curve_scores": Field(
        "each curve's view scores", ("sample", "curve_number", "component"), per_set=True
    ),
}
