"""The fit of the scale, which is `exp_then_linear` of a line in a few terms.

Few samples can support only a term or two, so `select_terms` weighs each against a constant scale.
Many samples can support them all, and `regress` fits them together.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Flags, Floats, divide
from ....compiled.scale_loss import laplace_losses
from ....distributions.open_bounds import exp_then_linear, log_slope
from . import tuning
from .evidence import weigh_against_null

_FREE = 1e-6  # A precision that only keeps collinear terms finite.
_CONSTANT = 1e-7  # Of a term's size: a spread that is smaller is only rounding.
_SCORING_STEPS = 12
_LARGEST_MOVE = 2.0  # Of any sample's line. It keeps the first steps from overshooting.


class Scale(NamedTuple):
    """A fitted scale. All are (set, response, term)."""

    slopes: Floats
    centres: Floats
    reaches: Floats
    variances: Floats  # Of the slopes.
    shares: Floats

    def parameters(self) -> Arrays:
        """Return the fields that a model stores."""
        return {
            "scale_slope": self.slopes,
            "scale_centre": self.centres,
            "scale_reach": self.reaches,
            "scale_variance": self.variances,
        }


def select_terms(
    terms: Floats,
    errors: Floats,
    counted: Flags,
    n_effective: Floats,
    is_spread: Flags,
) -> Scale:
    """Fit the slopes of (set, response, sample, term) terms.

    Each term alone, at each slope on a grid, is weighed against a constant scale by the Laplace
    likelihood of the errors. A slope is its posterior mean.

    Only the `counted` samples are used, and `n_effective` is their effective sample size.
    """
    terms = np.ascontiguousarray(terms.mT)
    grid = tuning.SCALE_SLOPES
    centres = terms.mean(axis=-1, keepdims=True)
    spreads = terms.std(axis=-1, keepdims=True)
    spreads *= spreads > 1e-9 * np.abs(terms).max(axis=-1, keepdims=True) + 1e-9
    z = divide(terms - centres, spreads).clip(-tuning.SCALE_REACH, tuning.SCALE_REACH)
    prior = np.exp(-((grid / tuning.SCALE_PRIOR_SD) ** 2) / 2) * (spreads > 0)
    prior = divide(prior, prior.sum(axis=(2, 3), keepdims=True))
    prior[:, :, is_spread] *= (
        tuning.ENSEMBLE_SPREAD_ODDS * (grid > 0) * np.exp((grid / tuning.SCALE_PRIOR_SD) ** 2 / 4)
    )
    log_prior = np.log(prior + 1e-300)

    slopes = np.zeros(z.shape[:3])
    shares = np.zeros(z.shape[:3])
    for _ in range(tuning.SCALE_ROUNDS):
        sizes = (
            (np.abs(errors) + 1e-12) * counted / exp_then_linear(slopes[:, :, None] @ z)[:, :, 0]
        )
        sizes = divide(sizes, sizes.sum(axis=-1, keepdims=True))
        loss = laplace_losses(z, sizes, counted, grid) * n_effective[..., None]
        posterior, _ = weigh_against_null(log_prior - loss, tuning.CONSTANT_SCALE_LOG_ODDS)
        slopes += posterior @ grid
        shares += (1 - shares.sum(axis=-1, keepdims=True)) * posterior.sum(axis=-1)
    # A slope that was found is known as well as in a regression, and one that was not may exist.
    variances = posterior @ grid**2 + divide(shares, n_effective)
    spreads = spreads[..., 0]
    return Scale(
        slopes=divide(slopes, spreads),
        centres=centres[..., 0],
        reaches=tuning.SCALE_REACH * spreads,
        variances=tuning.SCALE_VARIANCE_INFLATION * divide(variances, spreads**2),
        shares=shares,
    )


def regress(terms: Floats, errors: Floats, counted: Flags, design_effect: Floats) -> Scale:
    """Fit a gamma regression of the errors' sizes, with normal priors."""
    centres = terms.mean(axis=2, keepdims=True)
    spreads = terms.std(axis=2, keepdims=True)
    spreads *= spreads > _CONSTANT * np.abs(terms).max(axis=2, keepdims=True)
    z = divide(terms - centres, spreads).clip(-tuning.SCALE_REACH, tuning.SCALE_REACH)
    z = np.concatenate([np.ones_like(z[..., :1]), z], axis=-1) * counted[..., None]
    sizes = np.abs(errors) * counted
    sizes = divide(sizes, divide(sizes.sum(-1, keepdims=True), counted.sum(-1, keepdims=True)))
    sizes = sizes + tuning.LEAST_ERROR
    precisions = _FREE + (np.arange(z.shape[3]) > 0) * design_effect / tuning.SCALE_PRIOR_SD**2
    prior = precisions[..., None] * np.eye(z.shape[3])
    slopes = np.zeros((*precisions.shape, 1))
    for _ in range(_SCORING_STEPS):
        # The first slope is the logarithm of the usual size, which multiplies the link.
        line = z[..., 1:] @ slopes[:, :, 1:]
        expected = np.exp(slopes[:, :, :1]) * exp_then_linear(line)
        gradient = np.concatenate([z[..., :1], z[..., 1:] * log_slope(line)], axis=-1)
        working = sizes[..., None] / expected - 1
        # Where an error is larger than expected, the likelihood bends more than on average.
        curvature = gradient.mT @ (gradient * np.maximum(working + 1, 1))
        covariance = np.linalg.inv(curvature + prior)
        step = covariance @ (gradient.mT @ working - precisions[..., None] * slopes)
        largest_move = np.abs(z @ step).max(axis=2, keepdims=True)
        slopes += step / np.maximum(largest_move / _LARGEST_MOVE, 1)
    covariance = np.linalg.inv(gradient.mT @ gradient + prior)
    variances = design_effect * np.diagonal(covariance, axis1=2, axis2=3)
    spreads = spreads[:, :, 0]
    slopes = divide(slopes[:, :, 1:, 0], spreads)
    effects = (slopes * spreads) ** 2
    return Scale(
        slopes=slopes,
        centres=centres[:, :, 0],
        reaches=tuning.SCALE_REACH * spreads,
        variances=divide(variances[..., 1:], spreads**2),
        shares=divide(effects, effects.sum(axis=-1, keepdims=True)),
    )
