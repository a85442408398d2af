"""Battagliola and Bladt's estimator: a local linear fit weighted by the conditional CDF."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..compiled.cdf_bandwidth import choose_cdf_bandwidths
from ..compiled.cross_validation import leave_one_out_errors
from ..compiled.extremile_fit import conditional_cdfs, fit_extremiles
from ..compiled.lanes import WIDTH
from ..distributions.laws import Distribution, Steps
from ..distributions.levels import bandwidth_factor, draws
from ..engine import distances, fpca
from ..engine.context import Fit, Queries
from ..engine.distances import NewCurves, join, map_training, validation_size
from ..engine.inputs import Settings
from ..engine.protocol import CHOICES, Abilities, Estimator
from ..engine.stages import Field, Part, Stage
from ..evaluation.resampling import Resampling
from ..options import KERNELS, Levels
from .location_scale import bootstrap
from .location_scale.estimator import MEAN_AND_SCALE
from .unconditional import Unconditional

# The grids of the authors' code: k from a fiftieth of the samples in 30 steps, and 20 bandwidths.
_FEWEST_NEIGHBORS = 0.02
_NEIGHBOR_STEPS = 30
_CDF_CANDIDATES = 20
_SPARE_NEIGHBORS = 2  # Beyond the slopes: one for the constant, and one that gets no weight.
_EXACT_FIT = 1e-20  # A mean squared error, in variances of y, that is only rounding.
_TIED_ERRORS = 1 + 1e-10


@dataclass(frozen=True)
class LocalLinear(Estimator):
    @property
    def abilities(self) -> Abilities:
        return Abilities(ranks_raw_y=True)

    def fields(self, settings: Settings) -> dict[str, Field]:
        return CHOICES

    def for_equal_curves(self) -> Estimator:
        return Unconditional(partial(bootstrap.interval, MEAN_AND_SCALE))

    def stages(self, settings: Settings) -> list[Stage]:
        chosen = "n_components", "n_neighbors", "cv_error"
        search = [
            distances.STAGE,
            Stage(scan=_validation_errors, merge=_choose_counts, finds=chosen),
        ]
        for_cdf = [
            Stage(scan=_distance_range, merge=_cdf_candidates, finds=("cdf_candidates",)),
            Stage(scan=_cdf_bandwidths, merge=_keep_bandwidths, finds=("cdf_bandwidth",)),
        ]
        return search if settings.options.cdf_bandwidth_given else search + for_cdf

    def predict(self, fit: Fit, queries: Queries, levels: Levels) -> Floats:
        return _local_fits(fit, queries, levels, 1)[..., 0]

    def slopes(self, fit: Fit, queries: Queries, levels: Levels) -> Floats:
        coefficients = _local_fits(fit, queries, levels, fit.design.shape[2])
        return fpca.along_points(fit, coefficients[..., 1:])

    def distribution(self, fit: Fit, queries: Queries) -> Distribution:
        batch, kernel = fit.batch, KERNELS.index(fit.options.cdf_kernel)
        inverse = _cdf_inverse_squared(fit)
        cdf = conditional_cdfs(queries.squared, batch.y_order, batch.sorted_y, inverse, kernel)
        return Steps(batch.sorted_y[:, :, None], cdf)

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        return bootstrap.interval(MEAN_AND_SCALE, self, fit, new, levels, resampling)


def _neighbor_counts(fit: Fit) -> Ints:
    """The candidates for k."""
    n, options = fit.batch.n, fit.options
    if options.bandwidth:
        return np.array([0])
    if options.n_neighbors:
        return np.array([min(options.n_neighbors, n - 1)])
    first = max(round(_FEWEST_NEIGHBORS * n), 2)
    return np.arange(first, n, math.ceil((n - 1 - first) / _NEIGHBOR_STEPS))


def _component_range(fit: Fit) -> tuple[Ints, Ints]:
    """The least and the greatest candidate for K, for each set."""
    searched = fit.options.n_components is None
    most = fpca.components_to_search(fit) if searched else fpca.available_components(fit)
    if not fit.options.bandwidth:
        most = np.minimum(most, _neighbor_counts(fit)[-1] - fit.n_covariates - _SPARE_NEIGHBORS)
    return (np.minimum(most, 1) if searched else most), most


def _validation_errors(fit: Fit, part: Part) -> Floats:
    counts = _neighbor_counts(fit)
    n_terms = 1 + fit.n_covariates + _component_range(fit)[1]
    # Spare lanes repeat the smallest k, which has the fewest neighbours to sum over.
    spare = -len(counts) % WIDTH
    ranks = np.concatenate([np.full(spare, counts[0]), counts])

    def errors(queries: Queries) -> Floats:
        order = distances.nearest_first(queries.squared)
        radii = _within_reach(distances.at_ranks(queries.squared, order, ranks), queries)
        if fit.options.bandwidth:
            radii[:] = fit.options.bandwidth**2
        radii = radii.reshape(*radii.shape[:2], len(ranks) // WIDTH, WIDTH)
        kernel = KERNELS.index(fit.options.kernel)
        sums = leave_one_out_errors(
            queries.squared, order, queries.own, radii, fit.design, n_terms, fit.batch.y, kernel
        )
        by_count = sums.swapaxes(2, 3).reshape(*sums.shape[:2], 1, -1, len(ranks))
        return by_count[..., fit.n_covariates :, spare:]

    return map_training(fit, part, errors, most=validation_size(fit))


def _choose_counts(fit: Fit, parts: list[Floats]) -> Arrays:
    errors = join(parts).sum(axis=2) / validation_size(fit)  # (set, response, K, k)
    least, most = (bound[:, None, None, None] for bound in _component_range(fit))
    components, counts = np.arange(errors.shape[2])[:, None], _neighbor_counts(fit)
    allowed = (components >= least) & (components <= most)
    if not fit.options.bandwidth:
        allowed = allowed & (counts >= components + fit.n_covariates + _SPARE_NEIGHBORS)
    errors = np.where(allowed, errors, np.inf)
    smallest = errors.min(axis=(2, 3), keepdims=True)
    tied = errors <= np.maximum(smallest * _TIED_ERRORS, _EXACT_FIT)
    best_components = tied.any(axis=3).argmax(axis=2)
    chosen = (*np.indices(best_components.shape, sparse=True), best_components)
    # Without noise every k is exact, and only a wide one stays well posed in the tails.
    widest = len(counts) - 1 - tied[chosen][..., ::-1].argmax(axis=2)
    best_count = np.where(smallest[..., 0, 0] <= _EXACT_FIT, widest, tied[chosen].argmax(axis=2))
    return {
        "n_components": best_components,
        "n_neighbors": counts[best_count],
        "cv_error": errors[(*chosen, best_count)] * fit.batch.y_scale[..., 0] ** 2,
    }


def _distance_range(fit: Fit, part: Part) -> Floats:
    def extremes(queries: Queries) -> Floats:
        squared = queries.squared
        smallest = squared.min(axis=(1, 2), initial=np.inf, where=squared > 0)
        largest = distances.farthest(squared, queries).max(axis=(1, 2), initial=0)
        return np.stack([smallest, largest], axis=1)[..., None]

    return map_training(fit, part, extremes)


def _cdf_candidates(fit: Fit, parts: list[Floats]) -> Arrays:
    extremes = np.sqrt(join(parts))
    smallest, largest = extremes[:, 0].min(axis=1), extremes[:, 1].max(axis=1)
    share = np.linspace(0, 1, _CDF_CANDIDATES)
    return {"cdf_candidates": np.outer(smallest, 1 - share) + np.outer(largest, share)}


def _cdf_bandwidths(fit: Fit, part: Part) -> Floats:
    batch, candidates = fit.batch, fit["cdf_candidates"]
    root_gaps = np.sqrt(np.diff(batch.sorted_y, append=batch.sorted_y[..., -1:]))
    penalty = fit.options.kappa * math.log(batch.n)
    kernel = KERNELS.index(fit.options.cdf_kernel)

    def choose(queries: Queries) -> Floats:
        return choose_cdf_bandwidths(
            queries.squared, queries.own, candidates, batch.y_order, root_gaps, penalty, kernel
        )

    return map_training(fit, part, choose)


def _keep_bandwidths(fit: Fit, parts: list[Floats]) -> Arrays:
    return {"cdf_bandwidth": join(parts)}


def _within_reach(radii: Floats, queries: Queries) -> Floats:
    """Radii (set, query, any), where k may exceed the number of curves that a query can use."""
    if queries.left_out.shape[2] == 1:
        return radii
    return np.minimum(radii, distances.farthest(queries.squared, queries))


def _radius_squared(fit: Fit, queries: Queries) -> Floats:
    """h(x)^2 as (set, response, query)."""
    counts, squared = fit["n_neighbors"].astype(np.intp), queries.squared
    if fit.options.bandwidth:
        return np.full((*counts.shape, queries.count), fit.options.bandwidth**2)
    ranked = np.partition(squared, counts.item(), -1) if counts.size == 1 else np.sort(squared, -1)
    return _within_reach(ranked[np.arange(len(counts))[:, None], :, counts].mT, queries).mT


def _cdf_inverse_squared(fit: Fit) -> Floats:
    return np.take_along_axis(fit["cdf_bandwidth"], fit.batch.y_order, axis=-1) ** -2.0


def _local_fits(fit: Fit, queries: Queries, levels: Levels, n_outputs: int) -> Floats:
    batch, options = fit.batch, fit.options
    table = [(t, draws(t), bandwidth_factor(t) if options.scale_bandwidth else 1.0) for t in levels]
    return fit_extremiles(
        queries.squared,
        queries.own,
        queries.design,
        _radius_squared(fit, queries),
        fit.design,
        1 + fit.n_covariates + fit["n_components"].astype(np.intp),
        batch.y,
        batch.y_order,
        batch.sorted_y,
        _cdf_inverse_squared(fit),
        np.array(table),
        KERNELS.index(options.kernel),
        KERNELS.index(options.cdf_kernel),
        n_outputs,
    )
