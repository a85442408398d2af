"""The estimator of Battagliola and Bladt, "Extremile scalar-on-function regression".

There are n training curves X_i with responses Y_i, and x is the curve at which we estimate. Numbers
in brackets are the paper's equations. The conditional extremile at level tau is

    xi_tau(x) = E[ Y J_tau(F(Y | x)) | X = x ],                                                 (2)

where F is the conditional CDF of Y, and J_tau weighs its ranks. With r = ln(1/2) / ln(tau),
J_tau(t) = r t^(r - 1) for tau >= 1/2, and below 1/2 it is the mirror image. The paper's (1) says
the same as a problem of least squares with the weights J_tau. So the estimate of xi_tau(x) is the
alpha that, together with the slopes b_1 ... b_K, minimises

    sum over i of  W_i ( Y_i - alpha - sum over j of b_j <phi_j, X_i - x> )^2,                  (9)

    W_i = J_tau(F(Y_i | x)) L(||X_i - x|| / h).

The phi_j are the principal components of the curves, and L is a kernel with the bandwidth h. The
sum of b_j phi_j estimates the functional derivative. F is estimated with a kernel L_F of its own:

    F(y | x) = sum of L_F(||X_i - x|| / hF_i) [Y_i <= y]  /  sum of L_F(||X_i - x|| / hF_i).    (8)

Weighted least squares solves (9), as in the paper's (10). The code regresses on the scores of X_i
and evaluates that line at x, which gives the same alpha and lets all queries share one design. It
drops the last components where the system is nearly singular, or where alpha would be far beyond
any response. In the compiled code, h is the `radius`.

A fit chooses what those equations need, and a query evaluates them:

    step                                      here                     compiled in
    1. find phi_1, phi_2, ...                 `engine.fpca`
    2. choose K, and the k neighbours in h    `_choose_k_and_K`        `cross_validation`
    3. choose hF_i for each training curve    `_choose_hF`             `cdf_bandwidth`
    4. find h at x, and widen it for tails    `_squared_bandwidths`
    5. evaluate F, by (8)                     `_conditional_cdf`       `extremile_fit`
    6. minimise (9)                           `_fit_locally`           `extremile_fit`

From `curves.extremile.fit(y)` the calls lead here like this:

    `_api/fit_methods.py`        `fit` calls `fit_model`, which plans the fit and runs it.
    `_fit/fit_plan.py`           `plan_fit` settles the dims and the options, and picks this class.
    `_fit/cell_fitting.py`       `run_fit` calls `fit_cells`, whose `Job` hands each block of cells,
                                 as arrays, to `BlockFit.run`, either now or as a dask task.
    `core/engine/pipelines.py`   `start` makes batches of cells, and `finish` takes each through
                                 `Regression.stages`: step 1, then `LocalLinear.stages`, and then
                                 `LocalLinear.predict` at the training curves for `fitted`.

Arrays lead with (set, response). A set is one collection of training curves, and a response is one
y that is fitted on it. One series is one set with one response.

`tests/oracle.py` has the same estimator in plain, slow NumPy, and the tests hold the two together.
`docs/paper.md` says where both depart from the paper's text.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..arrays import Arrays, Floats, Ints
from ..compiled.cdf_bandwidth import choose_cdf_bandwidths
from ..compiled.cross_validation import leave_one_out_errors
from ..compiled.extremile_fit import conditional_cdfs, fit_extremiles
from ..compiled.lanes import WIDTH
from ..distributions.levels import bandwidth_factor, draws
from ..distributions.quantile_functions import Distribution, Steps
from ..engine import distances, fpca
from ..engine.distances import NewCurves, join, map_training, validation_size
from ..engine.estimator_protocol import CHOICES, Abilities, Estimator
from ..engine.fit_context import CurveBlock, Fit
from ..engine.fit_inputs import Settings
from ..engine.resampling import Resampling
from ..engine.stages import Field, Part, Stage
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
    """The paper's estimator, as the engine runs it on a batch of cells."""

    @property
    def abilities(self) -> Abilities:
        return Abilities(ranks_raw_y=True)

    def fields(self, settings: Settings) -> dict[str, Field]:
        return CHOICES

    def stages(self, settings: Settings) -> list[Stage]:
        """List steps 2 and 3. Each stage scans parts of the samples, and merges what they give."""
        step_2 = [
            distances.STAGE,
            Stage(
                scan=_leave_one_out_errors,
                merge=_choose_k_and_K,
                finds=("n_components", "n_neighbors", "cv_error"),
            ),
        ]
        if settings.options.cdf_bandwidth_given:
            return step_2
        step_3 = [
            Stage(scan=_distance_range, merge=_candidates_for_hF, finds=("cdf_candidates",)),
            Stage(scan=_choose_hF, merge=_keep_hF, finds=("cdf_bandwidth",)),
        ]
        return step_2 + step_3

    def predict(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        """Return alpha, the estimate of the extremile."""
        return _fit_locally(fit, queries, levels, n_coefficients=1)[..., 0]

    def slopes(self, fit: Fit, queries: CurveBlock, levels: Levels) -> Floats:
        """Return the sum of b_j phi_j, the estimate of the functional derivative."""
        coefficients = _fit_locally(fit, queries, levels, n_coefficients=fit.design.shape[2])
        return fpca.expand_slopes(fit, coefficients[..., 1:])

    def distribution(self, fit: Fit, queries: CurveBlock) -> Distribution:
        """Return F, the conditional CDF."""
        return Steps(fit.batch.sorted_y[:, :, None], _conditional_cdf(fit, queries))

    def interval(self, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling) -> Floats:
        return bootstrap.interval(MEAN_AND_SCALE, self, fit, new, levels, resampling)

    def fallback_estimator(self) -> Estimator:
        return Unconditional(partial(bootstrap.interval, MEAN_AND_SCALE))


# Step 2. k and K together minimise the leave-one-out squared error of the local linear mean, which
# is (9) at tau = 1/2, where J is one.


def _candidates_for_k(fit: Fit) -> Ints:
    """List the numbers of neighbours to try. With a given bandwidth there is only a stand-in."""
    n = fit.batch.n
    if fit.options.bandwidth:
        return np.array([0])
    if fit.options.n_neighbors:
        return np.array([min(fit.options.n_neighbors, n - 1)])
    first = max(round(_FEWEST_NEIGHBORS * n), 2)
    step = math.ceil((n - 1 - first) / _NEIGHBOR_STEPS)
    return np.arange(first, n, step)


def _range_of_K(fit: Fit) -> tuple[Ints, Ints]:
    """Return the least and the greatest number of components to try, for each set."""
    is_searched = fit.options.n_components is None
    most = fpca.components_to_search(fit) if is_searched else fpca.available_components(fit)
    if not fit.options.bandwidth:
        supported = _candidates_for_k(fit)[-1] - fit.n_covariates - _SPARE_NEIGHBORS
        most = np.minimum(most, supported)
    least = np.minimum(most, 1) if is_searched else most
    return least, most


def _leave_one_out_errors(fit: Fit, part: Part) -> Floats:
    """Sum the squared errors over a part of the samples, as (set, response, any, K, k)."""
    k = _candidates_for_k(fit)
    n_terms = 1 + fit.n_covariates + _range_of_K(fit)[1]
    kernel = KERNELS.index(fit.options.kernel)
    # The kernel takes WIDTH values of k at once. Spare places repeat the smallest, the cheapest.
    n_spare = -len(k) % WIDTH
    ranks = np.concatenate([np.full(n_spare, k[0]), k])

    def sum_errors(queries: CurveBlock) -> Floats:
        order = distances.nearest_first(queries.squared)
        h_squared = _within_reach(distances.pick_ranks(queries.squared, order, ranks), queries)
        if fit.options.bandwidth:
            h_squared[:] = fit.options.bandwidth**2
        h_squared = h_squared.reshape(*h_squared.shape[:2], len(ranks) // WIDTH, WIDTH)
        sums = leave_one_out_errors(
            queries.squared, order, queries.own, h_squared, fit.design, n_terms, fit.batch.y, kernel
        )
        by_K_and_k = sums.swapaxes(2, 3).reshape(*sums.shape[:2], 1, -1, len(ranks))
        return by_K_and_k[..., fit.n_covariates :, n_spare:]

    return map_training(fit, part, sum_errors, most=validation_size(fit))


def _choose_k_and_K(fit: Fit, parts: list[Floats]) -> Arrays:
    """Pick the pair with the least error. Ties go to the smaller K, and then the smaller k."""
    errors = join(parts).sum(axis=2) / validation_size(fit)  # (set, response, K, k)
    K = np.arange(errors.shape[2])[:, None]
    k = _candidates_for_k(fit)
    least, most = _range_of_K(fit)
    is_allowed = (least[:, None, None, None] <= K) & (most[:, None, None, None] >= K)
    if not fit.options.bandwidth:
        is_allowed = is_allowed & (k >= K + fit.n_covariates + _SPARE_NEIGHBORS)
    errors = np.where(is_allowed, errors, np.inf)

    smallest = errors.min(axis=(2, 3), keepdims=True)
    is_best = errors <= np.maximum(smallest * _TIED_ERRORS, _EXACT_FIT)
    best_K = is_best.any(axis=3).argmax(axis=2)
    at_best_K = (*np.indices(best_K.shape, sparse=True), best_K)
    narrowest = is_best[at_best_K].argmax(axis=2)
    widest = len(k) - 1 - is_best[at_best_K][..., ::-1].argmax(axis=2)
    # Without noise every k is exact, and only a wide one stays well posed in the tails.
    place_of_k = np.where(smallest[..., 0, 0] <= _EXACT_FIT, widest, narrowest)
    return {
        "n_components": best_K,
        "n_neighbors": k[place_of_k],
        "cv_error": errors[(*at_best_K, place_of_k)] * fit.batch.y_scale[..., 0] ** 2,
    }


# Step 3. Each training curve gets its own hF, by the rule of Chagny and Roche in the paper's
# section 3.5. It minimises an estimate of the squared bias of F, plus the variance term
# kappa ln(n) / (the number of other curves within hF).


def _distance_range(fit: Fit, part: Part) -> Floats:
    """Find the smallest positive and the largest squared distance from a part of the samples."""

    def extremes(queries: CurveBlock) -> Floats:
        squared = queries.squared
        smallest = squared.min(axis=(1, 2), initial=np.inf, where=squared > 0)
        largest = distances.farthest(squared, queries).max(axis=(1, 2), initial=0)
        return np.stack([smallest, largest], axis=1)[..., None]

    return map_training(fit, part, extremes)


def _candidates_for_hF(fit: Fit, parts: list[Floats]) -> Arrays:
    """Space the candidates evenly, from the smallest positive distance to the largest."""
    extremes = np.sqrt(join(parts))
    smallest = extremes[:, 0].min(axis=1)
    largest = extremes[:, 1].max(axis=1)
    share = np.linspace(0, 1, _CDF_CANDIDATES)
    return {"cdf_candidates": np.outer(smallest, 1 - share) + np.outer(largest, share)}


def _choose_hF(fit: Fit, part: Part) -> Floats:
    """Choose hF for a part of the training curves, each with itself left out."""
    batch = fit.batch
    candidates = fit["cdf_candidates"]
    # F is a step function, so its squared differences integrate exactly over the gaps between Y.
    root_gaps = np.sqrt(np.diff(batch.sorted_y, append=batch.sorted_y[..., -1:]))
    penalty = fit.options.kappa * math.log(batch.n)
    kernel = KERNELS.index(fit.options.cdf_kernel)

    def choose(queries: CurveBlock) -> Floats:
        return choose_cdf_bandwidths(
            queries.squared, queries.own, candidates, batch.y_order, root_gaps, penalty, kernel
        )

    return map_training(fit, part, choose)


def _keep_hF(fit: Fit, parts: list[Floats]) -> Arrays:
    return {"cdf_bandwidth": join(parts)}


# Step 4. h is the distance from x to its k-th neighbour. A training curve is its own 0th neighbour.
# `_fit_locally` then multiplies it by each level's `bandwidth_factor`.


def _squared_bandwidths(fit: Fit, queries: CurveBlock) -> Floats:
    """Return h^2 for the mean, as (set, response, query)."""
    k = fit["n_neighbors"].astype(np.intp)
    if fit.options.bandwidth:
        return np.full((*k.shape, queries.count), fit.options.bandwidth**2)
    if k.size == 1:
        ranked = np.partition(queries.squared, k.item(), axis=-1)
    else:
        ranked = np.sort(queries.squared, axis=-1)
    sets = np.arange(len(k))[:, None]
    return _within_reach(ranked[sets, :, k].mT, queries).mT


def _within_reach(h_squared: Floats, queries: CurveBlock) -> Floats:
    """Limit (set, query, any) bandwidths, since a query may have fewer than k curves to use."""
    if queries.left_out.shape[2] == 1:
        return h_squared
    return np.minimum(h_squared, distances.farthest(queries.squared, queries))


# Steps 5 and 6.


def _inverse_squared_hF(fit: Fit) -> Floats:
    """Return 1 / hF^2 for the training curves, in the order of their responses."""
    return np.take_along_axis(fit["cdf_bandwidth"], fit.batch.y_order, axis=-1) ** -2.0


def _conditional_cdf(fit: Fit, queries: CurveBlock) -> Floats:
    """Evaluate (8) at the sorted responses, as (set, response, query, sample)."""
    batch = fit.batch
    kernel = KERNELS.index(fit.options.cdf_kernel)
    return conditional_cdfs(
        queries.squared, batch.y_order, batch.sorted_y, _inverse_squared_hF(fit), kernel
    )


def _fit_locally(fit: Fit, queries: CurveBlock, levels: Levels, n_coefficients: int) -> Floats:
    """Minimise (9), and return alpha and the b_j as (set, response, query, level, coefficient).

    Any covariates have slopes too, which come before the b_j. Towards the tails, h is multiplied by
    [4 tau (1 - tau) V J_tau(tau)^2]^(1/5), where V is a standard normal's variance under J_tau.
    """
    batch = fit.batch
    options = fit.options
    by_level = [
        (tau, draws(tau), bandwidth_factor(tau) if options.scale_bandwidth else 1.0)
        for tau in levels
    ]
    n_terms = 1 + fit.n_covariates + fit["n_components"].astype(np.intp)
    return fit_extremiles(
        queries.squared,
        queries.own,
        queries.design,
        _squared_bandwidths(fit, queries),
        fit.design,
        n_terms,
        batch.y,
        batch.y_order,
        batch.sorted_y,
        _inverse_squared_hF(fit),
        np.array(by_level),
        KERNELS.index(options.kernel),
        KERNELS.index(options.cdf_kernel),
        n_coefficients,
    )
