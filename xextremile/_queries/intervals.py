"""These queries give confidence intervals.

Each is another query's record, with two ends for each answer.
"""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from .._diagnostics import answer_findings, range_findings
from .._findings import Finding
from .._fit.fitted_state import State
from ..core.argument_checks import open_share, whole_number
from ..core.arrays import Floats
from ..core.distributions import bounds, rounding
from ..core.engine import answer_units
from ..core.engine.distances import NewCurves
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.engine.resampling import Resampling
from ..core.options import Levels
from . import cdf, derivative, predict, quantile
from .query import ALL_BANDS, DISTRIBUTION, Query
from .request import Request

_ENDS = "confidence_bound"


def _banded(point: Query, evaluate: Any, resampling: Resampling, **changes: Any) -> Query:
    """Return the query for the ends of an interval around what `point` estimates."""

    def label(values: xr.Variable) -> xr.Dataset:
        ends = {}
        confidence = f"{100 * resampling.confidence:g}% confidence bound"
        for number, side in enumerate(["lower", "upper"]):
            end = point.label(values.isel({_ENDS: number}))
            parts = (
                {f"{n}_": a for n, a in end.items()} if isinstance(end, xr.Dataset) else {"": end}
            )
            for prefix, array in parts.items():
                name = f"{side} {confidence} for the {array.attrs['long_name']}"
                ends[prefix + side] = array.assign_attrs(long_name=name)
        return xr.Dataset(ends)

    banded = point._replace(
        needs_training_curves=True,
        evaluate=partial(
            evaluate, **getattr(point.evaluate, "keywords", {}), resampling=resampling
        ),
        sizes=point.sizes | {_ENDS: 2},
        label=label,
        needs=(*point.needs, ALL_BANDS),
        checks=(),
        refits=1,
    )
    banded = banded._replace(**changes)
    if resampling.block_length == 1:
        return banded._replace(checks=(*banded.checks, range_findings.find_dependent_samples))
    return banded


def _find_negative_ends(state: State, ends: xr.Dataset) -> Finding | None:
    return answer_findings.find_negative_estimates(state, ends["lower"])


def _extremiles(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    return bounds.clip(estimator.interval(fit, new, levels, resampling), fit.bounds)


def _quantiles(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    ends = estimator.quantile_interval(fit, new, levels, resampling)
    rounded = rounding.read_resolution(fit.found, fit.batch.raw_y).rounded(
        ends.reshape(*ends.shape[:3], 2 * len(levels))
    )
    return bounds.clip(rounded.reshape(ends.shape), fit.bounds)


def _chances(
    estimator: Estimator, fit: Fit, new: NewCurves, at: Floats, resampling: Resampling
) -> Floats:
    def ends(queries: CurveBlock, rows: slice) -> Floats:
        distributions = estimator.extreme_distributions(fit, queries, resampling)
        bounded = (distribution.clip_to(fit.standard_bounds) for distribution in distributions)
        return np.stack(
            [
                answer_units.probability(fit, distribution, at[:, :, rows])
                for distribution in bounded
            ],
            axis=-1,
        )

    return new.map(fit, ends)


def _slopes(
    estimator: Estimator, fit: Fit, new: NewCurves, levels: Levels, resampling: Resampling
) -> Floats:
    from scipy.special import ndtri

    errors = new.map(fit, lambda queries, _: estimator.slope_errors(fit, queries, levels))
    margins = ndtri((1 + resampling.confidence) / 2) * derivative.per_unit(fit, errors)
    slopes = derivative.evaluate(estimator, fit, new, levels)
    return np.stack([slopes - margins, slopes + margins], axis=-1)


def extremile_query(request: Request, tau: Any, resampling: Resampling) -> Query:
    refits = resampling.n_resamples if request.state.abilities.resamples_by_refitting else 1
    changes = {"needs": (DISTRIBUTION,), "checks": (_find_negative_ends,), "refits": refits}
    return _banded(predict.query(request, tau), _extremiles, resampling, **changes)


def quantile_query(request: Request, q: Any, resampling: Resampling) -> Query:
    if quantile.differs_by_answer(request, q):
        raise ValueError("interval takes the same q for every cell and curve. Give a flat list.")
    return _banded(
        quantile.levels_query(request, q), _quantiles, resampling, checks=(_find_negative_ends,)
    )


def chance_query(request: Request, at: Any, resampling: Resampling) -> Query:
    return _banded(cdf.query(request, at), _chances, resampling)


def derivative_query(request: Request, resampling: Resampling) -> Query:
    return _banded(derivative.query(request), _slopes, resampling)


def make_resampling(
    state: State,
    level: float,
    n_resamples: int = 200,
    seed: int | None = 0,
    block_length: int | None = None,
) -> Resampling:
    """Check the arguments of `interval`, and return them as a record."""
    length = 2 * state.options.gap + 1
    if block_length is not None:
        length = whole_number("block_length", block_length, 1)
        most = max(1, state.n_samples // 2)
        if length > most:
            raise ValueError(
                f"block_length={length} is over half of the samples. Use at most {most}."
            )
    fresh_seed = int(np.random.default_rng().integers(2**63))
    return Resampling(
        confidence=open_share("level", level),
        n_resamples=whole_number("n_resamples", n_resamples, 2),
        block_length=length,
        seed=fresh_seed if seed is None else whole_number("seed", seed, 0),
    )
