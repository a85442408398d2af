"""This query draws outcomes from each cell's distribution, correlated as held-out errors were.

A cell's held-out ranks become normal scores z of unit length. With one normal matrix W that all
cells share, its members lie at the probabilities Phi(W z). That is a Gaussian copula with the
sample's correlations, and no cell needs another's data.
"""

import zlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.result_coords import derived
from .._diagnostics import answer_findings
from .._parallel.block_jobs import PER_ANSWER, Operand
from ..core.argument_checks import whole_number
from ..core.arrays import Floats, divide
from ..core.engine import answer_units, distances
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.engine.stages import Part
from . import quantile
from .query import DISTRIBUTION, Query
from .request import Request


def _normal_scores(estimator: Estimator, fit: Fit) -> Floats:
    """Return the normal scores of held-out ranks, as (set, response, sample).

    Absent samples get zero.
    """
    from scipy import special, stats

    def middle_ranks(queries: CurveBlock) -> Floats:
        distribution = answer_units.distribution(estimator, fit, queries)
        y = queries.pick_own_samples(fit.batch.raw_y)
        ends = (
            answer_units.probability(fit, distribution, y[..., None], strictly=s)
            for s in (True, False)
        )
        return sum(ends, np.zeros(1))[..., 0] / 2

    # Rounded, so that ties stay ties whatever the chunks.
    ranks = stats.rankdata(distances.map_training(fit, Part(), middle_ranks).round(9), axis=-1)
    scores = special.ndtri(ranks / (fit.batch.n + 1))
    scores -= scores.mean(axis=-1, keepdims=True)
    padded = np.zeros((*scores.shape[:2], fit.batch.n_offered))
    np.put_along_axis(padded, fit.batch.samples[:, None], scores, axis=2)
    return divide(padded, np.linalg.norm(padded, axis=-1, keepdims=True))


def evaluate(
    estimator: Estimator, fit: Fit, new: distances.NewCurves, key: Floats, members: int, seed: int
) -> Floats:
    from scipy.special import ndtr

    scores = _normal_scores(estimator, fit)
    normal = []
    for number in key[0, 0, :, 0]:
        shared = np.random.default_rng([seed, int(number)]).standard_normal(
            (members, scores.shape[2])
        )
        normal.append(scores @ shared.T)
    return quantile.invert_distribution(estimator, fit, new, ndtr(np.stack(normal, axis=2)))


def _keys(request: Request) -> xr.Variable:
    """Return a number for each new sample, from its labels, so that it always gets the same
    members.
    """
    labels = request.dates.labels
    key = xr.Variable((), 0)
    dims = [dim for dim in request.state.layout.sample if dim in labels or dim in request.samples]
    for dim in dims or request.samples:
        coord = labels[dim] if dim in labels else xr.Variable(dim, np.arange(request.samples[dim]))
        numbers = [zlib.crc32(str(label).encode()) for label in pd.Index(np.ravel(coord))]
        key = (31 * key + xr.Variable(coord.dims, np.reshape(numbers, coord.shape))) % 2**32
    return key


def query(request: Request, members: Any = 100, seed: Any = 0) -> Query:
    count = whole_number("members", members, 1)
    seed = (
        np.random.default_rng().integers(2**63) if seed is None else whole_number("seed", seed, 0)
    )

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived("ensemble member", request.state.attrs("response"))
        numbers = xr.Variable(
            "member",
            np.arange(count, dtype=np.int32),
            {"standard_name": "realization", "units": "1"},
        )
        return request.labelled(values, "ensemble", attrs).assign_coords(member=numbers)

    return Query(
        evaluate=partial(evaluate, members=count, seed=int(seed)),
        sizes={"member": count},
        label=label,
        needs=(DISTRIBUTION,),
        operands={"key": Operand(_keys(request), PER_ANSWER, ((),))},
        checks=(*answer_findings.DISTRIBUTION_CHECKS, answer_findings.find_negative_estimates),
    )
