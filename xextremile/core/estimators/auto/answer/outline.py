"""What `auto` adds to a model's outline, so that an answer needs no training curves.

A linear view comes down to one coefficient for each of its features. A radial view keeps its few
features for each inducing point, unless they follow from the principal scores. `engine.outline`
says what an outline is, and `input_space` reads these fields.
"""

import numpy as np

from ....arrays import Arrays
from ....distributions import fourth_root
from ....engine.fit_inputs import Settings
from ....engine.outline import POINT, PREDICTOR
from ....engine.stages import Field
from .input_space import InputSpace, count_inducing, place_features
from .kernel_mean import KernelMean
from .model import AutoModel
from .parameters import BRANCHES, Recipe
from .views import count_peak_summaries

_FOR_ANY_MEAN = {
    "outline_root_centre": Field("mean of the curves' fourth roots", (POINT,), per_set=True),
}
_FOR_SEVERAL_CURVES = {
    "outline_curve_direction": Field(
        "each curve's principal directions", ("component", POINT), per_set=True
    ),
}
_FOR_KERNELS = {
    "outline_per_size": Field("one over the usual norm of a curve", (PREDICTOR,), per_set=True),
    "outline_peak_scaling": Field(
        "centres and factors of the peaks",
        (PREDICTOR, "outline_moment", "outline_peak"),
        per_set=True,
    ),
    "outline_feature": Field(
        "features of the radial views", ("outline_inducing", "outline_radial_term"), per_set=True
    ),
    "outline_coefficient": Field(
        "coefficients of the linear views", ("outline_linear_term", "branch")
    ),
}


def _count_terms(settings: Settings, recipe: Recipe, radial: bool) -> int:
    """Count the stored features of one sort of view. A file cannot hold an axis of no length."""
    places = place_features(settings, recipe, radial).values()
    return max((place.stop for place in places), default=1)


def _kernel_sizes(settings: Settings, recipe: Recipe) -> dict[str, int]:
    longest = max(predictor.grid.size for predictor in settings.features.predictors)
    return {
        "outline_moment": 2,
        "outline_inducing": count_inducing(settings, recipe),
        "outline_peak": count_peak_summaries(longest),
        "outline_radial_term": _count_terms(settings, recipe, radial=True),
        "outline_linear_term": _count_terms(settings, recipe, radial=False),
    }


def fields(settings: Settings, recipe: Recipe) -> dict[str, Field]:
    """Return the fields that `describe` gives."""
    stored = dict(_FOR_ANY_MEAN)
    if len(settings.features.curves) > 1:
        stored |= _FOR_SEVERAL_CURVES
    if recipe.mean_form == "kernel":
        stored |= _FOR_KERNELS
    return stored


def axes(settings: Settings, recipe: Recipe) -> dict[str, list[str]]:
    """Label the axes that only these fields have."""
    if recipe.mean_form != "kernel":
        return {}
    sizes = _kernel_sizes(settings, recipe)
    return {axis: [f"entry {i + 1}" for i in range(size)] for axis, size in sizes.items()}


def _describe_curves(space: InputSpace) -> Arrays:
    """Return the fields that every form of the mean needs."""
    settings = space.fit.settings
    features = settings.features
    n_sets = len(space.inducing)
    centres = np.zeros((n_sets, features.size))
    is_bent = np.abs(space.fit["root_bend"]) > fourth_root.NO_BEND
    for number in {number for number, view in space.views if view.is_rooted}:
        if space.recipe.mean_form == "kernel" and not is_bent[:, number].any():
            continue  # No kernel of this root has any weight.
        source = space.predictor(number, is_rooted=True)
        centres[:, source.columns] = source.root_centre[:, 0]
    if len(features.curves) == 1:
        return {"outline_root_centre": centres}
    directions = np.zeros((n_sets, settings.n_scores, features.size))
    for number in features.curves:
        source = space.predictor(number)
        directions[..., source.columns] = source.implied_directions
    return {"outline_root_centre": centres, "outline_curve_direction": directions}


def _describe_kernels(space: InputSpace, means: list[KernelMean]) -> Arrays:
    """Return the fields of a kernel mean. Views that have no weight in the batch are left zero."""
    fit = space.fit
    features = fit.settings.features
    sizes = _kernel_sizes(fit.settings, space.recipe)
    cells = fit.batch.responses.shape
    per_size = np.zeros((cells[0], len(features.predictors)))
    for number in features.curves:
        per_size[:, number] = space.predictor(number).per_size[:, 0, 0]

    peak_scaling = np.zeros((*per_size.shape, 2, sizes["outline_peak"]))
    known = np.zeros((cells[0], sizes["outline_inducing"], sizes["outline_radial_term"]))
    coefficients = np.zeros((*cells, sizes["outline_linear_term"], len(BRANCHES)))
    for branch, mean in enumerate(means):
        for kernel, weight in mean.kernels():
            if kernel.place is None:
                continue
            if kernel.view.kind == "peaks":
                scaling = kernel.source.peak_scaling
                peak_scaling[:, kernel.source.number, :, : scaling.shape[2]] = scaling
            if kernel.is_radial:
                known[:, : kernel.source.n_inducing, kernel.place] = kernel.known
            else:
                coefficients[..., kernel.place, branch] = mean.coefficients(kernel, weight)
    return {
        "outline_per_size": per_size,
        "outline_peak_scaling": peak_scaling,
        "outline_feature": known,
        "outline_coefficient": coefficients,
    }


def describe(model: AutoModel) -> Arrays:
    """Work out the `fields` from the training curves."""
    stored = _describe_curves(model.space)
    means = [branch.form for branch in model.branches if isinstance(branch.form, KernelMean)]
    if means:
        stored |= _describe_kernels(model.space, means)
    return stored
