"""The fit of a mean that is a Gaussian process, whose form `answer.kernel_mean` gives.

The views' evidence gives each its weight in the kernel, and `gaussian_process` solves the rest.
"""

import numpy as np

from ....arrays import Flags, Floats, Ints
from ....curves.features import Predictor
from ....engine.batches import Varying
from ..answer.input_space import InputSpace
from ..answer.kernel_mean import KernelMean
from ..answer.mean import Mean
from ..answer.parameters import SCALE_SCORES
from ..answer.views import View
from . import candidates, evidence, gaussian_process, scale, tuning
from .candidates import Candidates
from .mean_fitter import MeanFit, MeanFitter
from .sharing import NoPooling

# The views that a new fit tries. The development tasks in benchmarks/ chose them. A curved
# view must have few features, since a model keeps them for every inducing point.
_FOR_ANY_GRID = (
    View("whole curve", "faded", (0,)),
    View("total", "total", (0,)),
    View("peaks", "peaks"),
    View("two scores", "scores", (2, 0)),
    View("three even scores", "scores", (3, 1)),
    View("all scores", "scores", (10**6, 0.5)),
    View("two scores, curved", "scores", (2, 0.5), width=4),
    View("six scores, curved", "scores", (6, 0.5), width=8),
)
# These need one axis with an order: a start, an end and neighbours.
_FOR_A_LINE = (
    View("last value", "last"),
    View("recent total", "total", (10,)),
    View("long memory", "memory", (1,)),
    View("short memory", "memory", (2,)),
    View("last tenth, curved", "recent", (10, 6), width=8),
    View("shape, curved", "shape", (7,), width=4),
    View("slopes, curved", "smooth steps", (64, 3), width=8),
)
_ALSO_ROOTED = "faded", "total", "memory", "last", "recent"
_FOR_A_NUMBER = (View("curved", "faded", (0,), width=2),)  # It bends over a standard deviation.


def _weigh_views(
    space: InputSpace, tried: Candidates, pooled: Floats, y: Floats
) -> evidence.Weights:
    """Weigh the tried views by the `pooled` evidence, which includes what the cells borrow."""
    numbers = tried.numbers
    weights = evidence.weigh(space, numbers, pooled[:, :, numbers], tried.factors > 0)
    steps = evidence.n_joint_steps(space)
    if numbers.size and steps:
        weights = evidence.starting_weights(space, numbers, weights)
        for sets, parts in evidence.subsets(space, tried.kernels, y):
            start = evidence.Weights(weights.views[sets], weights.noise[sets])
            refined = evidence.refine(parts, tried.factors[sets], start, steps)
            weights.views[sets] = refined.views
            weights.noise[sets] = refined.noise
    return weights._replace(views=evidence.drop_negligible(weights.views))


class KernelFitter(MeanFitter):
    """Fits a `KernelMean`."""

    def __init__(
        self, space: InputSpace, y: Floats, tried: Candidates, pooling: NoPooling, number: int
    ) -> None:
        super().__init__(space, y, tried, pooling, number)
        weights = _weigh_views(space, tried, pooling.evidence(number, tried.evidence), y)
        self.noise_variance = weights.noise
        self.signals = np.zeros((*y.shape[:2], len(space.views)))
        self.signals[..., tried.numbers] = weights.views

        # The signals are for kernels of unit variance, and the stored weights for the views' own.
        factors = weights.views * tried.factors[:, None]
        self.view_weights = np.zeros(self.signals.shape)
        self.view_weights[..., tried.numbers] = factors
        size = tried.kernels.shape[2]
        total = factors @ tried.kernels.reshape(len(y), len(tried.numbers), size * size)
        total = total.reshape(*y.shape[:2], size, size)
        self.kernel: Floats | gaussian_process.Nystrom = total
        if not space.all_are_inducing:
            self.kernel = gaussian_process.Nystrom.approximate(space, self.view_weights, total)

        is_joint = evidence.n_joint_steps(space) > 0
        self.mean_inflation = tuning.MEAN_VARIANCE_INFLATION[is_joint]
        self.slope_inflation = tuning.SLOPE_VARIANCE_INFLATION[is_joint]

    @staticmethod
    def views(predictor: Predictor) -> list[View]:
        if not predictor.is_curve:
            return list(_FOR_A_NUMBER) if predictor.is_number else []
        if predictor.grid.is_line:
            views = [*_FOR_ANY_GRID, *_FOR_A_LINE]
        else:
            views = [view for view in _FOR_ANY_GRID if view.kind != "peaks"]
        return views + [view.rooted() for view in views if view.kind in _ALSO_ROOTED]

    @classmethod
    def try_views(cls, space: InputSpace, outcomes: list[Floats]) -> list[Candidates]:
        return candidates.try_kernels(space, outcomes)

    def dependent_values(self, errors: Floats | None, last: MeanFit | None) -> Floats:
        if errors is None or last is None:
            return self.y
        # What counts for a slope is the dependence of the errors times the signal.
        return errors * last.held_out

    def fit_mean(self, noise: Floats, design_effect: Floats) -> MeanFit:
        noise = self.noise_variance[..., None] * design_effect * noise
        solution = gaussian_process.solve(self.space, self.kernel, noise, self.y)
        held_out = solution.held_out
        if self.space.fit.batch.varying is Varying.NOTHING:
            held_out = np.zeros(self.y.shape)  # Nothing is fitted that could be held out from.
        return MeanFit(
            coefficients={"fixed_slope": solution.slopes, "sample_weight": solution.sample_weights},
            parameters={
                "view_weight": self.view_weights,
                "noise_variance": self.noise_variance,
                "fixed_precision": solution.precisions,
            },
            fitted=solution.fitted,
            held_out=held_out,
            variance=solution.unit * design_effect[..., 0],
            freedom=solution.freedom,
            slope_freedom=solution.slope_freedom[..., 1:],
            influence=solution.influence[..., 1:],
        )

    def fit_scale(
        self, terms: Floats, errors: Floats, counted: Flags, design_effect: Floats
    ) -> scale.Scale:
        is_in_the_mean = self.space.fit.settings.features.is_in_the_mean
        is_spread = np.zeros(terms.shape[3], dtype=bool)
        is_spread[len(is_spread) - len(is_in_the_mean) :] = ~is_in_the_mean
        n_effective = counted.sum(axis=-1, keepdims=True) / design_effect
        return scale.select_terms(terms, errors, counted, n_effective, is_spread)

    def view_sizes(self, mean: Mean) -> Floats:
        return self.signals

    def predictor_variances(self, mean: Mean) -> Floats:
        space = self.space
        points = space.inducing_points
        features = space.fit.settings.features
        variances = []
        for number in range(len(features.predictors)):
            is_own_term = np.append(False, features.covariate_owners == number)
            alone = {
                "view_weight": self.view_weights * (space.owners == number),
                "fixed_slope": mean.parameters["fixed_slope"] * is_own_term,
            }
            part = KernelMean(space, mean.parameters | alone)
            variances.append(np.var(part.fixed_part(points) + part.curve_part(points), axis=-1))
        return np.stack(variances, axis=-1)

    def scale_term_owners(self) -> Ints:
        features = self.space.fit.settings.features
        return np.append(np.repeat(features.curves, SCALE_SCORES + 1), features.covariate_owners)
