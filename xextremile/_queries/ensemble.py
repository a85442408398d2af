"""This query draws outcomes from each cell's distribution, correlated as held-out errors were.

`core.distributions.copula` says how.
"""

import datetime
import math
import zlib
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from .._align.result_coords import derived
from .._diagnostics import answer_findings, range_findings
from .._fit.fitted_state import State
from .._parallel.block_jobs import PER_ANSWER, PER_CELL, Operand, is_lazy
from .._parallel.memory_limit import find_memory_limit
from .._parallel.pick_cells import pick_cells
from ..core.argument_checks import whole_number
from ..core.arrays import Floats, evenly_spaced
from ..core.engine import answer_units, distances
from ..core.engine.estimator_protocol import Estimator
from ..core.engine.fit_context import CurveBlock, Fit
from ..core.engine.stages import Part
from . import quantile
from .horizon_order import keep_horizon_order
from .query import DISTRIBUTION, Query
from .request import Request

_MOST_OTHERS = 64  # The cells from which a short record is extended. All blocks get their errors.
_COPIES = 4  # Of the members, while they are drawn and put through the quantile function.
_OTHER = "xextremile_other"


def _held_out_ranks(estimator: Estimator, fit: Fit) -> Floats:
    """Return where each y lies in its held-out distribution. A sample that a cell lacks is NaN."""

    def middle_ranks(queries: CurveBlock) -> Floats:
        distribution = answer_units.distribution(estimator, fit, queries)
        y = queries.pick_own_samples(fit.batch.raw_y)[..., None]
        below = answer_units.probability(fit, distribution, y, strictly=True)
        up_to = answer_units.probability(fit, distribution, y)
        return (below + up_to)[..., 0] / 2

    ranks = distances.map_training(fit, Part(), middle_ranks)
    padded = np.full((*ranks.shape[:2], fit.batch.n_offered), np.nan)
    np.put_along_axis(padded, fit.batch.samples[:, None], ranks, axis=2)
    return padded


def evaluate(
    estimator: Estimator,
    fit: Fit,
    new: distances.NewCurves,
    key: Floats,
    members: int,
    seed: int,
    others: Floats | None = None,
) -> Floats:
    """Draw the members, as (set, response, query, member)."""
    from ..core.distributions import copula  # It imports SciPy, so it waits until now.

    scores = copula.normal_scores(_held_out_ranks(estimator, fit))
    scores = copula.complete_scores(scores, None if others is None else others[0, 0])
    each = [copula.draw_probabilities(scores, members, [seed, int(k)]) for k in key[0, 0, :, 0]]
    return quantile.invert_distribution(estimator, fit, new, np.stack(each, axis=2))


def _spell(label: Any) -> str:
    """Write a label in the one way that all its spellings share, such as 2019 for 2019.0."""
    if isinstance(label, tuple):
        return f"({', '.join(map(_spell, label))})"
    if isinstance(label, float | np.floating):
        return str(int(label)) if float(label).is_integer() else f"{label:.7g}"
    if isinstance(label, np.datetime64 | datetime.date):
        return str(pd.Timestamp(label))
    return label.decode() if isinstance(label, bytes) else str(label)


def _keys(request: Request) -> xr.Variable:
    """Number each new sample by its labels, so that it always gets the same members."""
    labels = request.dates.labels
    dims = [dim for dim in request.state.layout.sample if dim in labels or dim in request.samples]
    further = [dim for dim in request.samples if dim not in dims]
    key = xr.Variable((), 0)
    for dim in [*dims, *(sorted(further) if dims else further)]:
        coord = labels[dim] if dim in labels else xr.Variable(dim, np.arange(request.samples[dim]))
        spelt = map(_spell, pd.Index(np.ravel(coord), tupleize_cols=False))
        numbers = [zlib.crc32(text.encode()) for text in spelt]
        key = (31 * key + xr.Variable(coord.dims, np.reshape(numbers, coord.shape))) % 2**32
    return key


def _other_cells(state: State) -> dict[str, Operand]:
    """Pick the held-out errors of some cells, from which a short record is extended."""
    if state.n_cells == 1 or state.fitted_in_format <= 4:
        return {}
    shape = {dim: state.dataset.sizes[dim] for dim in state.layout.cell}
    numbers = evenly_spaced(min(state.n_cells, _MOST_OTHERS), state.n_cells)
    errors = pick_cells(range_findings.held_out_errors(state), shape, numbers, _OTHER)
    return {"others": Operand(errors, PER_CELL, ((_OTHER,), state.layout.sample))}


def _check_size(request: Request, members: int) -> None:
    """Refuse members that cannot fit in memory. Lazy ones need it only for one answer at a time."""
    is_streamed = request.state.is_lazy or any(map(is_lazy, request.new))
    n_answers = 1 if is_streamed else request.state.n_cells * math.prod(request.samples.values())
    size = _COPIES * 8 * members * n_answers
    if size > find_memory_limit():
        raise ValueError(
            f"members={members} would take about {size / 1e9:,.0f} GB, which is more memory than "
            "there is. Ask for fewer members (--members), or for fewer samples or cells at once."
        )


def query(request: Request, members: Any = 100, seed: Any = 0) -> Query:
    count = whole_number("members", members, 1)
    seed = (
        np.random.default_rng().integers(2**63) if seed is None else whole_number("seed", seed, 0)
    )

    _check_size(request, count)
    others = _other_cells(request.state)
    checks = [*answer_findings.DISTRIBUTION_CHECKS, answer_findings.find_negative_estimates]
    if not others or request.state.n_cells > _MOST_OTHERS:
        checks.append(range_findings.find_uneven_records)

    def label(values: xr.Variable) -> xr.DataArray:
        attrs = derived("ensemble member", request.state.attrs("response"))
        numbers = xr.Variable(
            "member",
            np.arange(count, dtype=np.int32),
            {"standard_name": "realization", "units": "1"},
        )
        values = keep_horizon_order(request.state, values)
        return request.labelled(values, "ensemble", attrs).assign_coords(member=numbers)

    return Query(
        evaluate=partial(evaluate, members=count, seed=int(seed)),
        sizes={"member": count},
        label=label,
        needs=(DISTRIBUTION,),
        operands={"key": Operand(_keys(request), PER_ANSWER, ((),))} | others,
        checks=tuple(checks),
    )
