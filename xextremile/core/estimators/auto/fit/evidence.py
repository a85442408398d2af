"""How much weight each view gets in the mean's kernel.

Each view, at each penalty, is a Gaussian process of its own, and its marginal likelihood (its
evidence) says how probable it is. The mean's kernel is the sum of the views' kernels, each times
the signal that it is expected to carry: the sum over penalties p of posterior(view, p) / (1 + p).
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Ints, divide
from ....compiled.evidence import log_likelihoods
from ....engine import fpca
from ..answer.input_space import InputSpace
from . import tuning

_LEAST_NOISE = 1e-7  # Keeps the covariance invertible.


class Subsets(NamedTuple):
    """The inducing points of some sets, split into subsets of nearly independent samples.

    The likelihood of dependent samples would reward a kernel for copying a sample's twins.
    Arrays lead with (set, subset).
    """

    kernels: Floats  # (view, sample, sample)
    fixed: Floats  # (term, sample): orthonormal or zero.
    y: Floats  # (response, sample)
    weights: Floats  # (response,): of the subset's log likelihood.


class Weights(NamedTuple):
    """The variance components of y. All lead with (set, response)."""

    views: Floats  # Of kernels with unit variance.
    noise: Floats


def _split(space: InputSpace, s: int) -> Ints:
    """Return the positions among a set's inducing points of each subset's samples."""
    holdout = space.fit.batch.holdout
    units = holdout.units(s)[space.inducing[s]]
    n_independent = min(len(np.unique(units)), (units.max() + 1) / (holdout.gap + 1))
    least_size = tuning.LEAST_SUBSET_SIZE + 2 * space.fit.n_covariates
    count = max(1, min(int(np.ceil(len(units) / n_independent)), len(units) // least_size))
    # By the curves' values, and not by the samples' order, unless a gap gives that a meaning.
    remoteness = space.fit.batch.remoteness[s, space.inducing[s]]
    if not holdout.gap:
        most_remote = np.zeros(units.max() + 1)
        np.maximum.at(most_remote, units, remoteness)
        units = np.argsort(np.argsort(most_remote, kind="stable"))[units]
    in_order = np.lexsort([remoteness, units])
    return in_order[: len(units) // count * count].reshape(-1, count).T


def subsets(space: InputSpace, kernels: Floats, y: Floats) -> list[tuple[slice, Subsets]]:
    """Split (set, view, point, point) kernels and (set, response, sample) y, for runs of sets."""
    holdout = space.fit.batch.holdout
    fixed = space.fixed_terms(space.inducing_points).mT
    design_effect = holdout.design_effect(y)[..., 0]
    y = space.pick_inducing(y)
    if holdout.is_independent:
        arrays = kernels, fpca.orthonormalise(fixed), y, design_effect
        return [(slice(None), Subsets(*(array[:, None] for array in arrays)))]
    by_set = []
    for s in range(len(y)):
        rows = _split(space, s)
        parts = Subsets(
            kernels=kernels[s][:, rows[..., None], rows[:, None]].swapaxes(0, 1),
            fixed=fpca.orthonormalise(fixed[s][:, rows].swapaxes(0, 1)),
            y=y[s][:, rows].swapaxes(0, 1),
            weights=np.tile(1 / np.minimum(design_effect[s], len(rows)), (len(rows), 1)),
        )
        by_set.append((slice(s, s + 1), Subsets(*(array[None] for array in parts))))
    return by_set


def unit_factors(space: InputSpace, kernels: Floats) -> Floats:
    """Return the (set, view) factors that give kernels unit variance beyond the fixed terms, or
    zero.
    """
    fixed = fpca.orthonormalise(space.fixed_terms(space.inducing_points).mT)[:, None]
    trace = np.trace(kernels, axis1=2, axis2=3)
    left = trace - np.sum(fixed @ kernels * fixed, axis=(2, 3))
    return divide(kernels.shape[2], left * (left > 1e-9 * trace))


def log_bayes_factors(parts: Subsets, factors: Floats) -> Floats:
    """Return the restricted log likelihoods less that of noise alone.

    The result is (set, response, view, penalty).
    """
    kernels, fixed, y = (array.reshape(-1, *array.shape[2:]) for array in parts[:3])
    penalties = np.append(10**tuning.LOG10_PENALTIES, np.inf)
    factors = factors.repeat(parts.y.shape[1], axis=0)
    each = log_likelihoods(kernels, factors, fixed, y, penalties)
    ratios = (each[..., :-1] - each[..., -1:]).reshape(*parts.weights.shape, factors.shape[1], -1)
    return np.sum(ratios * parts.weights[..., None, None], axis=1)


def _log_priors(space: InputSpace, chosen: Ints) -> Floats:
    return np.array([tuning.VIEW_LOG_PRIORS.get(space.views[v][1].kind, 0.0) for v in chosen])


def weigh_against_null(log_odds: Floats, null_log_odds: float) -> tuple[Floats, Floats]:
    """Return the posterior chances of a table of models along the last two axes, and of none."""
    largest = log_odds.max(axis=(-2, -1), initial=null_log_odds)  # So that nothing overflows.
    odds = np.exp(log_odds - largest[..., None, None])
    null_odds = np.exp(null_log_odds - largest)
    total = odds.sum(axis=(-2, -1)) + null_odds
    return odds / total[..., None, None], null_odds / total


def weigh(space: InputSpace, chosen: Ints, evidence: Floats, is_usable: Flags) -> Weights:
    """Return the posterior mean weights of the chosen views. Each predictor is judged alone."""
    owners = space.owners[chosen]
    powers = tuning.LOG10_PENALTIES
    log_priors = _log_priors(space, chosen)[:, None] + tuning.SMALL_PENALTY_COST * powers.clip(
        max=0
    )
    priors = np.exp(log_priors) * is_usable[..., None]
    signal = np.zeros(evidence.shape[:3])
    noise = np.ones(evidence.shape[:2])
    for number in np.unique(owners):
        views = owners == number
        prior = divide(priors[:, views], priors[:, views].sum(axis=(1, 2), keepdims=True))[:, None]
        log_odds = np.where(prior > 0, np.log(prior + 1e-300) + evidence[:, :, views], -np.inf)
        null = tuning.NULL_LOG_ODDS * (list(space.fit.settings.features.curves) != [number])
        posterior, of_null = weigh_against_null(log_odds, null)
        signal[..., views] = posterior @ (1 / (1 + 10**powers))
        noise *= np.sum(posterior @ (1 / (1 + 10**-powers)), axis=-1) + of_null
    return Weights(tuning.SIGNAL_SHRINKAGE * signal, noise.clip(_LEAST_NOISE))


def n_joint_steps(space: InputSpace) -> int:
    """Return how many steps `refine` takes."""
    features = space.fit.settings.features
    # A slope takes over what some views had explained, which calls for one more.
    has_slopes = bool(features.curves and features.is_in_the_mean.any())
    return space.inducing.shape[1] // tuning.SAMPLES_PER_JOINT_STEP + has_slopes


def starting_weights(space: InputSpace, chosen: Ints, weights: Weights) -> Weights:
    """Add some weight to every view of a predictor that carries any signal."""
    owners = space.owners[chosen]
    n = space.inducing.shape[1]
    of_predictor = weights.views @ (owners[:, None] == owners)
    odds = np.exp(_log_priors(space, chosen).clip(max=0))
    added = tuning.STARTING_WEIGHT / n * odds * np.minimum(weights.noise[..., None], of_predictor)
    return weights._replace(views=weights.views + added)


def refine(parts: Subsets, factors: Floats, start: Weights, steps: int) -> Weights:
    """Take multiplicative steps up the joint likelihood of all views, one cell at a time."""
    views = start.views.copy()
    noise = start.noise.copy()
    for s, r in np.ndindex(noise.shape):
        for _ in range(steps):
            weights = views[s, r] * factors[s]
            of_views, of_noise = _step_factors(
                parts.kernels[s], parts.fixed[s], parts.y[s, :, r], weights, float(noise[s, r])
            )
            views[s, r] *= of_views
            noise[s, r] = max(noise[s, r] * of_noise, _LEAST_NOISE)
    return Weights(views, noise)


def _step_factors(
    kernels: Floats, fixed: Floats, y: Floats, weights: Floats, noise: float
) -> tuple[Floats, Floats]:
    """Return MacKay's factors a' K a / trace(P K), for each view's K and for the noise.

    P is the precision of y beyond the fixed terms, and a = P y.
    """
    n_subsets, n_views, n, _ = kernels.shape
    flat = kernels.reshape(n_subsets, n_views, n * n)
    projection = np.eye(n) - fixed.mT @ fixed
    covariance = (weights @ flat).reshape(n_subsets, n, n) + noise * np.eye(n)
    inverse = np.linalg.inv(covariance)
    across = fixed @ inverse
    of_fixed = across @ fixed.mT + np.eye(fixed.shape[1]) * ~fixed.any(axis=-1, keepdims=True)
    precision = inverse - across.mT @ np.linalg.solve(of_fixed, across)
    dual = precision @ y[..., None]
    unit = np.sum(dual[..., 0] * y) / np.trace(projection, axis1=1, axis2=2).sum()
    explained = np.sum(flat @ (dual * dual.mT).reshape(n_subsets, -1, 1), axis=(0, 2))
    by_chance = np.sum(flat @ precision.reshape(n_subsets, -1, 1), axis=(0, 2))
    of_noise = divide(np.sum(dual**2), unit * np.trace(precision, axis1=1, axis2=2).sum())
    freedom = weights * by_chance
    charged = freedom + freedom.clip(max=tuning.VIEW_FREEDOM_COST)
    return divide(weights * explained.clip(0), unit * charged), of_noise


def drop_negligible(views: Floats) -> Floats:
    """Set to zero the weights that are too small to change an answer."""
    return views * (views > tuning.LEAST_VIEW_SHARE * views.sum(-1, keepdims=True))
