"""The fit of one branch: its mean, its scale and the distribution of its residuals.

This is the one fitting loop. Every form of the mean goes through it as a `MeanFitter`.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Arrays, Flags, Floats, divide
from ..answer import gaps
from ..answer.atoms import add_exponential_tail
from ..answer.branch import Branch
from ..answer.extrapolation import Limits
from ..answer.forms import MEANS
from ..answer.input_space import InputSpace
from ..answer.tails import FEWEST_FOR_A_TAIL, SmoothDistribution
from . import extrapolation, residuals, tuning
from .candidates import Candidates
from .choices import FITTERS
from .mean_fitter import MeanFitter
from .sharing import NoPooling

_ROUNDS = 2  # The first finds the scale. In the second, noisier samples count for less.


class FittedBranch(NamedTuple):
    """One branch with its parameters, and what the diagnostics need to know of its fit."""

    branch: Branch
    fitter: MeanFitter
    scale_shares: Floats
    freedom: Floats
    residuals: Floats
    distribution: SmoothDistribution
    influence: Floats  # (set, response, sample, covariate): the slopes are y times this.

    def view_shares(self) -> Floats:
        """Return each view's share in the mean, as (set, response, view)."""
        return _as_shares(self.fitter.view_sizes(self.branch.form))

    def importances(self) -> tuple[Floats, Floats]:
        """Return each predictor's share in the mean and in the scale."""
        for_mean = self.fitter.predictor_variances(self.branch.form)
        is_owner = self.fitter.scale_term_owners()[:, None] == np.arange(for_mean.shape[2])
        through_mean = self.scale_shares[..., :1] * _as_shares(for_mean)
        return for_mean, self.scale_shares[..., 1:] @ is_owner + through_mean

    def scored_quantiles(self) -> Floats:
        """Return each sample's held-out quantiles, at the knots by which branches are compared."""
        parameters = self.branch.parameters
        knots = parameters["residual_quantile"][..., residuals.SCORED_KNOTS]
        coarse = self.branch.replace_parameters({"residual_quantile": knots})
        return coarse.quantiles(parameters["held_out_mean"], self.branch.training_scales())


def _as_shares(sizes: Floats) -> Floats:
    return divide(sizes, sizes.sum(axis=-1, keepdims=True))


def _hold_constant(stored: Arrays, is_seldom: Flags, y: Floats, inside: Flags) -> None:
    """Where only a few outcomes are off the bounds, let the predictors move only their chance.

    So few cannot show how their size changes.
    """
    mean = divide(np.sum(y, axis=-1, where=inside), inside.sum(axis=-1))
    stored["off_bound_line"][is_seldom] = np.stack([mean, np.zeros(mean.shape)], -1)[is_seldom]
    stored["scale_slope"][is_seldom] = 0
    stored["scale_floor"][is_seldom] = 0
    stored["slope_freedom"][is_seldom] = 0
    Limits.from_table(stored["mean_limit"]).doubling[is_seldom] = 0  # That means no widening.


def fit_branch(
    space: InputSpace,
    tried: Candidates,
    pooling: NoPooling,
    number: int,
    y: Floats,
    inside: Flags,
    nonlinear: Flags,
) -> FittedBranch:
    """Fit branch `number` to (set, response, sample) values of y, in any units.

    `inside` marks the samples that are not on a bound, and `nonlinear` the cells in which a
    costly nonlinear part is worth trying.
    """
    recipe = pooling.recipe
    holdout = space.fit.batch.holdout
    centre = y.mean(axis=-1, keepdims=True)
    unit = y.std(axis=-1, keepdims=True)
    fitter = FITTERS[recipe.mean_form](space, divide(y - centre, unit), tried, pooling, number)

    scales = np.ones(y.shape)
    errors = None
    mean_fit = None
    for round_number in range(1, _ROUNDS + 1):
        # 1. Fit the mean, and bring it into the units of y.
        design_effect = holdout.design_effect(fitter.dependent_values(errors, mean_fit))
        mean_fit = fitter.fit_mean(scales.clip(*recipe.noise_limits), design_effect)
        if round_number == _ROUNDS:
            fitter.add_nonlinear_part(mean_fit, nonlinear)
        stored = {name: (unit[..., 0].T * own.T).T for name, own in mean_fit.coefficients.items()}
        stored["fixed_slope"][..., :1] += centre
        stored["slope_freedom"] = mean_fit.slope_freedom.clip(tuning.LEAST_SLOPE_FREEDOM, 1)
        stored |= mean_fit.parameters
        branch = Branch(MEANS[recipe.mean_form](space, stored))

        # 2. Find how far it may be followed beyond the training data.
        fitted = centre + unit * mean_fit.fitted
        curve_part = fitted - branch.form.fixed_part(space.points)
        stored["curve_trend"] = extrapolation.fit_trend(space, curve_part)
        followed = branch.followed_part(space.points)
        limits, held_out = extrapolation.fit_limits(
            fitted=fitted - followed,
            held_out=centre + unit * mean_fit.held_out - followed,
            target=y - followed,
            n_effective=y.shape[2] / design_effect,
            branch=number,
        )
        held_out += followed

        # 3. Fit the scale to the held-out errors.
        errors = divide(y - held_out, unit)
        terms = branch.scale_terms(space.points, held_out)
        scale = fitter.fit_scale(terms, errors, inside, holdout.design_effect(np.abs(errors)))
        stored |= scale.parameters()
        line = branch.scale_line(space.points, held_out)
        stored["scale_floor"] = np.quantile(line, tuning.SHARE_UNDER_FLOOR, axis=-1)
        scales = branch.scale(space.points, held_out)
    assert mean_fit is not None

    # 4. Fit the distribution of the residuals, over the scale.
    remainder = residuals.standardise(y, held_out, scales, inside)
    effective_share = 1 / holdout.design_effect(remainder.values)
    distribution = pooling.distribution(number, remainder.values, inside, effective_share)
    distribution = add_exponential_tail(distribution, y, inside, ~inside)
    if not fitter.has_centred_errors:
        distribution.quantiles[:] += remainder.offset * nonlinear[..., None]

    variance = unit[..., 0] ** 2 * mean_fit.variance
    stored |= {
        "held_out_mean": held_out,
        "mean_limit": np.concatenate(limits, axis=-1),
        "scale_ceiling": extrapolation.fit_ceiling(y, distribution.quantiles, number),
        "dependence": design_effect[..., 0],
        "kernel_unit": fitter.mean_inflation * variance,
        "slope_unit": fitter.slope_inflation * variance,
        "off_bound_line": remainder.line,
        "residual_quantile": distribution.quantiles,
    }
    _hold_constant(stored, inside.sum(axis=-1) < FEWEST_FOR_A_TAIL, y, inside)
    if space.fit.settings.learns_to_fill:
        stored["gap_variance"] = gaps.training_cost(branch)
    return FittedBranch(
        branch=branch,
        fitter=fitter,
        scale_shares=scale.shares,
        freedom=mean_fit.freedom,
        residuals=remainder.values,
        distribution=distribution,
        influence=mean_fit.influence,
    )
