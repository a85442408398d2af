"""How much weight each view gets in the mean's kernel.

Each view, at each penalty, is a Gaussian process of its own, and its marginal likelihood says how
probable it is. The mean's kernel is the sum of the views' kernels, each times the signal that it
is expected to carry.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from ...arrays import Flags, Floats, Ints, divide
from ...compiled.evidence import log_likelihoods
from ...engine import fpca
from .kernels import Space

POWERS = np.linspace(-7, 2.5, 20)  # Of ten: the penalty, or the noise's variance over the signal's.
# On wide curves all small penalties fit alike, and must not add up to evidence.
_COST_PER_POWER = 0.2
# In log prior. Persistence is the commonest signal in weather. The steps between points matter
# only for spectra, and the least weight on them makes the band of a derivative very wide.
_BONUSES = {"last": 1.0, "steps": -4.0}
# In log prior: that a covariate's slope is straight, or that one of several curves says nothing.
# For a curve on its own the odds are even.
_ODDS_OF_NOTHING = 2.0
_TRUST = 0.9  # In the likelihood, for real noise is not Gaussian.
_CAUTION = 0.5  # The factor of the signal. Held-out scores on short records favour shrinking more.
_NEGLIGIBLE_SHARE = 1e-4  # A view with less is dropped, and queries skip it.
_LEAST_NOISE = 1e-7  # Keeps the covariance invertible.
_SAMPLES_PER_STEP = 100  # On fewer, fitting the weights together only adds noise.
# Over the number of samples. A step multiplies, so it cannot revive a weight of zero. And on few
# samples, a view may carry this much unnoticed.
_SEED_WEIGHT = 4.0
_COST_OF_A_VIEW = 1.0  # In degrees of freedom. A step charges it, so that idle views fade.
_FEWEST_IN_A_HAND = 12  # Beyond the covariates. Fewer say nothing about a kernel.


class Hands(NamedTuple):
    """For some sets, their anchors dealt so that each hand has nearly independent ones.

    The likelihood of dependent samples would reward a kernel for copying a sample's twins.
    Arrays lead with (set, hand).
    """

    kernels: Floats  # (view, sample, sample)
    fixed: Floats  # (term, sample): orthonormal or zero.
    y: Floats  # (response, sample)
    counts: Floats  # (response,): how much a hand's evidence counts.


class Weights(NamedTuple):
    """All lead with (set, response)."""

    views: Floats  # Of kernels with unit variance.
    noise: Floats


def _deal(space: Space, s: int) -> Ints:
    """(hand, place among the anchors)"""
    holdout = space.fit.batch.holdout
    units = holdout.units(s)[space.anchors[s]]
    n_independent = min(len(np.unique(units)), (units.max() + 1) / (holdout.gap + 1))
    fewest = _FEWEST_IN_A_HAND + 2 * space.fit.n_covariates
    n_hands = max(1, min(int(np.ceil(len(units) / n_independent)), len(units) // fewest))
    in_order = np.argsort(units, kind="stable")
    return in_order[: len(units) // n_hands * n_hands].reshape(-1, n_hands).T


def hands(space: Space, kernels: Floats, y: Floats) -> list[tuple[slice, Hands]]:
    """With their sets. From (set, view, anchor, anchor) kernels and (set, response, sample) y."""
    holdout, fixed = space.fit.batch.holdout, space.fixed_terms(space.anchor_points).mT
    dependence, y = holdout.design_effect(y)[..., 0], space.at_anchors(y)
    if holdout.is_independent:
        arrays = kernels, fpca.orthonormalise(fixed), y, dependence
        return [(slice(None), Hands(*(array[:, None] for array in arrays)))]
    found = []
    for s in range(len(y)):
        rows = _deal(space, s)
        own = Hands(
            kernels=kernels[s][:, rows[..., None], rows[:, None]].swapaxes(0, 1),
            fixed=fpca.orthonormalise(fixed[s][:, rows].swapaxes(0, 1)),
            y=y[s][:, rows].swapaxes(0, 1),
            counts=np.tile(1 / np.minimum(dependence[s], len(rows)), (len(rows), 1)),
        )
        found.append((slice(s, s + 1), Hands(*(array[None] for array in own))))
    return found


def unit_factors(space: Space, kernels: Floats) -> Floats:
    """(set, view): they give each kernel unit variance beyond the fixed terms, or else are zero."""
    fixed = fpca.orthonormalise(space.fixed_terms(space.anchor_points).mT)[:, None]
    trace = np.trace(kernels, axis1=2, axis2=3)
    left = trace - np.sum(fixed @ kernels * fixed, axis=(2, 3))
    return divide(kernels.shape[2], left * (left > 1e-9 * trace))


def likelihoods(dealt: Hands, factors: Floats) -> Floats:
    """(set, response, view, penalty): in logarithms, against noise alone."""
    flat = [array.reshape(-1, *array.shape[2:]) for array in dealt[:3]]
    penalties, factors = np.append(10**POWERS, np.inf), factors.repeat(dealt.y.shape[1], axis=0)
    found = log_likelihoods(flat[0], factors, flat[1], flat[2], penalties)
    found = (found[..., :-1] - found[..., -1:]).reshape(*dealt.counts.shape, *factors.shape[1:], -1)
    return np.sum(found * dealt.counts[..., None, None], axis=1)


def _bonuses(space: Space, chosen: Ints) -> Floats:
    return np.array([_BONUSES.get(space.views[v][1].kind, 0.0) for v in chosen])


def weigh(space: Space, chosen: Ints, evidence: Floats, is_usable: Flags) -> Weights:
    """From the `likelihoods` of the chosen views. Each predictor is judged alone."""
    owners = space.owners[chosen]
    bonus = _bonuses(space, chosen)
    priors = np.exp(bonus[:, None] + _COST_PER_POWER * POWERS.clip(max=0)) * is_usable[..., None]
    signal, noise = np.zeros(evidence.shape[:3]), np.ones(evidence.shape[:2])
    for number in np.unique(owners):
        own = owners == number
        prior = divide(priors[:, own], priors[:, own].sum(axis=(1, 2), keepdims=True))[:, None]
        log_odds = np.where(
            prior > 0, np.log(prior + 1e-300) + _TRUST * evidence[:, :, own], -np.inf
        )
        nothing = _ODDS_OF_NOTHING * (list(space.fit.settings.features.curves) != [number])
        log_total = np.logaddexp(special.logsumexp(log_odds, axis=(2, 3)), nothing)
        shares = np.exp(log_odds - log_total[..., None, None])
        signal[..., own] = shares @ (1 / (1 + 10**POWERS))
        noise *= np.sum(shares @ (1 / (1 + 10**-POWERS)), axis=-1) + np.exp(nothing - log_total)
    return Weights(_CAUTION * signal, noise.clip(_LEAST_NOISE))


def n_steps(space: Space) -> int:
    features = space.fit.settings.features
    # A slope takes over what some views had explained, which calls for one more.
    has_slopes = bool(features.curves and features.is_in_the_mean.any())
    return space.anchors.shape[1] // _SAMPLES_PER_STEP + has_slopes


def seeded(space: Space, chosen: Ints, start: Weights) -> Weights:
    """With some weight on every view of a predictor that carries any signal."""
    owners, n = space.owners[chosen], space.anchors.shape[1]
    of_predictor = start.views @ (owners[:, None] == owners)
    odds = np.exp(_bonuses(space, chosen).clip(max=0))
    seeds = _SEED_WEIGHT / n * odds * np.minimum(start.noise[..., None], of_predictor)
    return start._replace(views=start.views + seeds)


def refine(dealt: Hands, factors: Floats, start: Weights, steps: int) -> Weights:
    """Some multiplicative steps up the likelihood of all views together, for one cell at a time."""
    views, noise = start.views.copy(), start.noise.copy()
    for s, r in np.ndindex(noise.shape):
        for _ in range(steps):
            weights = views[s, r] * factors[s]
            of_views, of_noise = _gains(
                dealt.kernels[s], dealt.fixed[s], dealt.y[s, :, r], weights, float(noise[s, r])
            )
            views[s, r] *= of_views
            noise[s, r] = max(noise[s, r] * of_noise, _LEAST_NOISE)
    return Weights(views, noise)


def _gains(
    kernels: Floats, fixed: Floats, y: Floats, weights: Floats, noise: float
) -> tuple[Floats, Floats]:
    """For each view, and for the noise: what it explains, over what it would by chance."""
    n_hands, n_views, n, _ = kernels.shape
    flat = kernels.reshape(n_hands, n_views, n * n)
    projection = np.eye(n) - fixed.mT @ fixed
    covariance = (weights @ flat).reshape(n_hands, n, n) + noise * np.eye(n)
    inverse = np.linalg.inv(covariance)
    across = fixed @ inverse
    of_fixed = across @ fixed.mT + np.eye(fixed.shape[1]) * ~fixed.any(axis=-1, keepdims=True)
    precision = inverse - across.mT @ np.linalg.solve(of_fixed, across)
    dual = precision @ y[..., None]
    unit = np.sum(dual[..., 0] * y) / np.trace(projection, axis1=1, axis2=2).sum()
    explained = np.sum(flat @ (dual * dual.mT).reshape(n_hands, -1, 1), axis=(0, 2))
    by_chance = np.sum(flat @ precision.reshape(n_hands, -1, 1), axis=(0, 2))
    of_noise = divide(np.sum(dual**2), unit * np.trace(precision, axis1=1, axis2=2).sum())
    freedom = weights * by_chance
    charged = freedom + freedom.clip(max=_COST_OF_A_VIEW)
    return divide(weights * explained.clip(0), unit * charged), of_noise


def without_negligible(weights: Weights) -> Weights:
    views = weights.views
    return weights._replace(
        views=views * (views > _NEGLIGIBLE_SHARE * views.sum(-1, keepdims=True))
    )
