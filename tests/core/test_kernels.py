"""Compiled pieces that the oracle does not reach, each against plain NumPy."""

import numba
import numpy as np
import oracle
import pytest
from cases import assert_values

from xextremile.core.compiled.elementary import LOG_ZERO, exp, log
from xextremile.core.compiled.lanes import WIDTH, load, store
from xextremile.core.compiled.residual_shape import ranked_probability_scores, residual_extremiles
from xextremile.core.compiled.smoothers import candidate_fits
from xextremile.core.distributions.levels import draws
from xextremile.core.options import KERNELS

N, SHAPE = 25, KERNELS.index("biweight")


def on_lanes(function, values):
    @numba.njit
    def apply(table):
        for row in range(len(table)):
            store(table, row, function(load(table, row)))
        return table

    return apply(np.array(values, dtype=float).reshape(-1, WIDTH)).ravel()


def test_exp():
    x = np.linspace(-699, 699, 8000)
    values = on_lanes(exp, [*x, -np.inf, np.nan, *[-701] * 6])
    np.testing.assert_allclose(values, [*np.exp(x), *[0] * 8], rtol=2e-15)


def test_log():
    x = np.concatenate([np.geomspace(1e-299, 1e299, 4000), np.linspace(0.5, 1, 4000)])
    values = on_lanes(log, [*x, *[0] * 8])
    np.testing.assert_allclose(values, [*np.log(x), *[LOG_ZERO] * 8], rtol=2e-15)


@pytest.fixture
def neighbors():
    """Squared distances, squared radii with an infinite last one, and leave-one-out weights."""
    points = np.random.default_rng(0).normal(size=(N, 3))
    squared = np.sum((points[:, None] - points) ** 2, axis=-1)
    radii = np.column_stack([np.sort(squared)[:, 10:24:2], np.full(N, np.inf)])
    weights = oracle.KERNELS["biweight"](np.sqrt(squared[:, None] / radii[..., None]))
    return squared[None], radii[None], weights * (1 - np.eye(N))[:, None]


def test_candidate_fits_are_nested_ridge_regressions(neighbors):
    squared, radii, weights = neighbors
    rng, every = np.random.default_rng(1), np.arange(N)
    design = np.column_stack([np.ones(N), rng.normal(size=(N, 2))])
    y, precision, ridge = rng.normal(size=N), rng.uniform(0.5, 2, N), np.linspace(0, 1, WIDTH)
    shares, stacked = rng.uniform(size=(1, 1, N, 3, WIDTH)), design[None, None]
    values, averaged, variances = candidate_fits(
        *(squared, every[None, :, None], radii, stacked, stacked, np.array([3])),
        *(y[None, None], precision[None, None], ridge[None], SHAPE, shares, True),
    )
    coefficients = np.zeros((N, 3, WIDTH, 3))
    for i, last, lane in np.ndindex(N, 3, WIDTH):
        terms = design[:, : last + 1]
        weighted = terms.T * weights[i, lane] * precision
        normal = weighted @ terms + np.diag([0] + [ridge[lane]] * last)
        coefficients[i, last, lane, : last + 1] = np.linalg.solve(normal, weighted @ y)
        leverage = terms[i] @ np.linalg.solve(normal, terms[i])
        assert variances[0, 0, i, last, lane] == pytest.approx(leverage)
    assert_values(values[0, 0], np.einsum("iklt,it->ikl", coefficients, design))
    assert_values(averaged[0, 0], np.einsum("iklt,ikl->itl", coefficients, shares[0, 0]))


def test_residual_scores_and_extremiles(neighbors):
    squared, radii, weights = neighbors
    rng, own, levels = np.random.default_rng(2), np.arange(N)[None], [0.05, 0.5, 0.8]
    residuals, shares = rng.gamma(2, size=N), rng.dirichlet(np.ones(WIDTH))
    order, weights = np.argsort(residuals), weights / weights.sum(axis=-1, keepdims=True)
    ordered = order[None, None], residuals[order][None, None]

    gaps = np.abs(residuals[:, None] - residuals)
    crps = np.vecdot(weights, gaps[:, None]) - np.vecdot(weights @ gaps, weights) / 2
    assert_values(ranked_probability_scores(squared, own, radii, *ordered, SHAPE)[0, 0], crps)

    mixture = (shares @ weights)[:, order]
    cdf = np.column_stack([np.zeros(N), mixture.cumsum(axis=1)]).clip(0, 1)
    expected = [(np.diff(oracle.distortion(cdf, t)) - mixture) @ residuals[order] for t in levels]
    table = np.array([(tau, draws(tau)) for tau in levels])
    found = residual_extremiles(
        squared, own, radii, shares[None, None], *ordered, table, SHAPE, True
    )
    assert_values(found[0][0, 0].T, expected)
    mean, square = mixture @ residuals[order], mixture @ residuals[order] ** 2
    assert_values(found[1][0, 0, :, 0], np.sqrt(square / (square - mean**2)).clip(max=2))
    assert_values(found[2][0, 0], cdf[:, 1:])
