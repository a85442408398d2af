"""The conditional mean and scale, each an average of candidates weighted by held-out loss.

The mean is fitted twice: the first scale tells the second fit which samples are the noisy ones.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ...arrays import Arrays, Floats
from ...engine import fpca
from ...engine.distances import join, map_training
from ...engine.estimator_protocol import CHOICES
from ...engine.fit_context import CurveBlock, Fit
from ...engine.fit_inputs import Settings
from ...engine.stages import Field, Part, Stage
from . import candidates, neighborhoods
from .candidates import Candidate, Place, Problem, Smoothers
from .neighborhoods import Ladder
from .nested_fits import NestedFits

Team: TypeAlias = tuple[Candidate, ...]

NOISELESS = 1e-10  # A residual, in standard deviations of y, that is only rounding.
# Half the Gaussian log likelihood: candidates are fitted, so the full one trusts them too much.
TRUST = 0.25
_SCALE_RANGE = 0.2, 5  # Keeps one sample from outweighing all others in the fit of the mean.
_LEAST_DISPERSION = 0.01
_BLENDS = np.linspace(0, 1, 21)  # The shares of a further team that are tried.
# A blend has one parameter, so its likelihood is taken in full. The first team is the simpler.
_BLEND_TRUST = 0.5
_BLEND_PRIOR = -1.25 * _BLENDS

FIELDS = {
    **{name: CHOICES[name] for name in ("n_neighbors", "n_components", "cv_error")},
    "loo_location": Field("leave-one-out mean of the standardised response", ("sample",)),
    "loo_scale": Field("leave-one-out relative scale", ("sample",)),
    "sample_precision": Field("weight of each sample in the fit of the mean", ("sample",)),
    "location_shares": Field("share of each candidate for the mean", ("location_candidate",)),
    "scale_shares": Field("share of each candidate for the scale", ("scale_candidate",)),
}
_OF_THE_SCALE = ("loo_scale", "scale_shares")


def shares_from(loss: Floats, log_prior: Floats | float) -> Floats:
    """Return weights that fall exponentially with each member's total loss."""
    evidence = log_prior - loss
    weights = np.exp(evidence - evidence.max(axis=-1, keepdims=True))
    return weights / weights.sum(axis=-1, keepdims=True)


def average(values: Floats, shares: Floats) -> Floats:
    return (values @ shares[..., None])[..., 0]


def relative(loss: Floats, log_prior: Floats | float) -> Floats:
    """Return mean losses as multiples of the best one."""
    loss = np.where(log_prior > -np.inf, loss + NOISELESS**2, np.inf)
    return loss / loss.min(axis=-1, keepdims=True)


def standardised_residuals(fit: Fit) -> Floats:
    return (fit.batch.y - fit["loo_location"]) / fit["loo_scale"]


class _HeldOut(NamedTuple):
    values: Floats  # (set, response, query, member)
    log_prior: Floats  # This and the rest are (set, response, member).
    n_components: Floats
    n_neighbors: Floats


def _held_out(smoothers: Smoothers, problem: Problem, part: Part) -> _HeldOut:
    def values(queries: CurveBlock) -> Floats:
        location = None if problem.location is None else queries.pick_own_samples(problem.location)
        return smoothers.values(Place(queries, location))

    described = (smoothers.joined(name) for name in _HeldOut._fields[1:])
    return _HeldOut(map_training(problem.fit, part, values), *described)


def _merged(parts: list[_HeldOut]) -> _HeldOut:
    return parts[0]._replace(values=join([part.values for part in parts]))


def _precision(fit: Fit) -> Floats:
    if "loo_scale" not in fit.found:
        return np.ones(fit.batch.y.shape)
    weights = fit["loo_scale"].clip(*_SCALE_RANGE) ** -2.0
    return weights / weights.mean(axis=-1, keepdims=True)


def _weigh_by_squared_error(
    fit: Fit, values: Floats, log_prior: Floats | float, trust: float = TRUST
) -> Floats:
    batch = fit.batch
    errors = values - fit.batch.y[..., None]
    loss = (_precision(fit)[:, :, None] @ np.square(errors))[:, :, 0] / batch.n
    loss = relative(loss, log_prior)
    return shares_from(trust * batch.n / _design_effect(fit, errors, loss) * loss, log_prior)


def _design_effect(fit: Fit, errors: Floats, loss: Floats) -> Floats:
    """Return how many dependent samples are worth one, judged at the best member."""
    best = np.take_along_axis(errors, loss.argmin(axis=-1)[..., None, None], axis=-1)
    return fit.batch.holdout.design_effect(best[..., 0])


def _scale_problem(fit: Fit) -> Problem:
    size = np.abs(fit.batch.y - fit["loo_location"]).clip(NOISELESS)
    size /= size.mean(axis=-1, keepdims=True)
    return Problem(fit, target=size, precision=np.ones(size.shape), location=fit["loo_location"])


@dataclass(frozen=True)
class MeanAndScale:
    """The teams of candidates for the mean and for the scale.

    Within a team the best members take nearly all. Teams are blended, since they err apart.
    """

    first_guess: tuple[Team, ...]  # For the first fit of the mean.
    location: tuple[Team, ...]
    scale: tuple[Team]

    def recipe(self) -> dict[str, Any]:
        roles = {role.name: getattr(self, role.name) for role in fields(self)}
        return {
            role: [[candidates.describe(c) for c in team] for team in teams]
            for role, teams in roles.items()
        }

    @classmethod
    def from_recipe(cls, recipe: dict[str, Any]) -> "MeanAndScale":
        teams: dict[str, Any] = {
            role.name: tuple(tuple(map(candidates.restore, team)) for team in recipe[role.name])
            for role in fields(cls)
        }
        return cls(**teams)

    def only_global(self) -> "MeanAndScale":
        """Return it without the members that rank every sample's neighbours."""

        def kept(team: Team) -> Team:
            return tuple(filter(None, (candidate.only_global() for candidate in team)))

        teams: dict[str, Any] = {
            role: tuple(map(kept, candidates)) for role, candidates in vars(self).items()
        }
        return MeanAndScale(**teams)

    def axes(self, settings: Settings) -> dict[str, list[str]]:
        return {
            "location_candidate": candidates.labels(sum(self.location, ()), settings),
            "scale_candidate": candidates.labels(self.scale[0], settings),
        }

    def stages(self, further_ladders: Sequence[Ladder] = ()) -> list[Stage]:
        everyone = sum((*self.first_guess, *self.location, *self.scale), ())
        ladders = [c.ladder for c in everyone if isinstance(c, NestedFits)]
        scale = Stage(scan=self._scan_scales, merge=_average_scales, finds=_OF_THE_SCALE)
        first, second = (
            Stage(
                scan=partial(_scan_locations, teams),
                merge=partial(_average_locations, teams),
                finds=tuple(name for name in FIELDS if name not in _OF_THE_SCALE),
            )
            for teams in (self.first_guess, self.location)
        )
        return [*neighborhoods.stages([*ladders, *further_ladders]), first, scale, second, scale]

    def _scan_scales(self, fit: Fit, part: Part) -> _HeldOut:
        problem = _scale_problem(fit)
        return _held_out(Smoothers(self.scale[0], problem), problem, part)

    def smoothers(self, fit: Fit) -> tuple[Smoothers, Smoothers]:
        """Return a finished fit's smoothers: those of the mean, and those of the scale."""

        def make() -> tuple[Smoothers, Smoothers]:
            copy = fit.add_fields({})  # If they held the fit that holds them, it would linger.
            problem = Problem(copy, target=fit.batch.y, precision=fit["sample_precision"])
            of_mean = Smoothers(sum(self.location, ()), problem)
            return of_mean, Smoothers(self.scale[0], _scale_problem(copy))

        return fit.when_finished.keep("smoothers", make)

    def evaluate(self, fit: Fit, queries: CurveBlock) -> tuple[Floats, Floats]:
        """Return the mean and the scale, each (set, response, query)."""
        if queries.are_training:
            location = queries.pick_own_samples(fit["loo_location"])
            return location, queries.pick_own_samples(fit["loo_scale"])
        of_mean, of_scale = self.smoothers(fit)
        location = average(of_mean.values(Place(queries)), fit["location_shares"])
        return location, average(of_scale.values(Place(queries, location)), fit["scale_shares"])

    def slopes(self, fit: Fit, queries: CurveBlock, location: Floats) -> tuple[Floats, Floats]:
        """Return the gradients of the mean and of the scale, each (set, response, query, point)."""
        of_mean, of_scale = self.smoothers(fit)
        first = of_mean.slopes(Place(queries), fit["location_shares"])
        return first, of_scale.slopes(Place(queries, location), fit["scale_shares"], first)


def _scan_locations(teams: tuple[Team, ...], fit: Fit, part: Part) -> _HeldOut:
    problem = Problem(fit, target=fit.batch.y, precision=_precision(fit))
    return _held_out(Smoothers(sum(teams, ()), problem), problem, part)


def _average_locations(teams: tuple[Team, ...], fit: Fit, parts: list[_HeldOut]) -> Arrays:
    batch = fit.batch
    held_out = _merged(parts)
    edges = np.cumsum([sum(len(c.members(fit.settings)) for c in team) for team in teams])[:-1]
    values = np.split(held_out.values, edges, axis=-1)
    log_priors = np.split(held_out.log_prior, edges, axis=-1)
    of_first_team = _weigh_by_squared_error(fit, values[0], log_priors[0])
    shares = of_first_team
    location = average(values[0], shares)
    for further, log_prior in zip(values[1:], log_priors[1:], strict=True):
        within = _weigh_by_squared_error(fit, further, log_prior)
        change = average(further, within) - location
        blends = location[..., None] + change[..., None] * _BLENDS
        share = _weigh_by_squared_error(fit, blends, _BLEND_PRIOR, _BLEND_TRUST) @ _BLENDS[:, None]
        location = location + share * change
        shares = np.concatenate([(1 - share) * shares, share * within], axis=-1)

    first_team = slice(of_first_team.shape[-1])
    n_components: Any = np.round(np.vecdot(of_first_team, held_out.n_components[..., first_team]))
    if fit.options.n_components is not None:
        n_components = fpca.available_components(fit)[:, None]
    return {
        "loo_location": location,
        "location_shares": shares,
        "sample_precision": _precision(fit),
        "n_components": n_components,
        "n_neighbors": np.round(np.vecdot(of_first_team, held_out.n_neighbors[..., first_team])),
        "cv_error": np.mean(((batch.y - location) * batch.y_scale) ** 2, axis=-1),
    }


def _average_scales(fit: Fit, parts: list[_HeldOut]) -> Arrays:
    values, log_prior, *_ = _merged(parts)
    ratios = _scale_problem(fit).target[..., None] / values
    loss = np.where(log_prior > -np.inf, np.sum(np.log(values) + ratios, axis=2), np.inf)
    # The loss is a gamma quasi-likelihood, so dividing by the dispersion suits it to any noise.
    best = np.take_along_axis(ratios, loss.argmin(axis=-1)[..., None, None], axis=-1)
    dispersion = np.mean((best - 1) ** 2, axis=2).clip(_LEAST_DISPERSION)
    dispersion = dispersion * _design_effect(fit, ratios, loss)
    shares = shares_from(loss / (2 * dispersion), log_prior)
    return {"loo_scale": average(values, shares), "scale_shares": shares}
