"""One contract for every view of `auto`, against a Gaussian process in plain NumPy."""

import numpy as np
import pytest
import xarray as xr
from cases import assert_values, walks
from oracle import trapezoid

from xextremile.core.compiled.evidence import log_likelihoods
from xextremile.core.curves.features import Predictor
from xextremile.core.curves.grid import Axis, Grid
from xextremile.core.estimators.auto.answer.kernel_mean import KernelPosterior
from xextremile.core.estimators.auto.answer.views import View
from xextremile.core.estimators.auto.fit import candidates, choices, evidence, residuals, tuning
from xextremile.core.estimators.auto.fit.kernel_mean import KernelFitter

OF_SAVED_MODELS = [
    View("last third", "faded", (3,)),
    View("smooth weights", "waves", (12,)),
    View("whole curve, curved", "faded", (0,), width=8),
    View("every slope, curved", "steps", width=8),
]
VIEWS = [*KernelFitter.views(Predictor(Grid((Axis(np.arange(9.0)),)))), *OF_SAVED_MODELS]
DAYS = np.array([0, 1, 2, 4, 5, 6, 9, 10, 12.0])
N, NOISE = 36, 0.5


def peaks(values):
    found = [values.mean(1), values.std(1), np.abs(np.diff(values)).mean(1)]
    for width in (1, 2, 4):
        means = np.lib.stride_tricks.sliding_window_view(values, width, axis=1).mean(-1)
        found += [means.max(1), means.min(1)]
    return np.transpose(found) / np.std(np.transpose(found)[:N], axis=0)


def cosines_at_middles(along):
    """As many as there are steps, each with a mean square of one."""
    middles = (along[1:] + along[:-1]) / 2
    return np.cos(np.pi * np.outer(middles, np.arange(8))) * [1, *[2**0.5] * 7]


def recent_parts(faded, weights):
    """The ages of DAYS are 8, 7.3, 6.7, 5.3, 4.7, 4, 2, 1.3 and 0 mean steps.

    The parts end at the ages 0.5, 1.5, 2.5, 3.5 and 4.5, so the fourth is empty.
    """
    parts = [[8], [7], [6], [5], [0, 1, 2, 3, 4]]
    return np.transpose([faded[:, p] @ weights[p] / weights[p].sum() ** 0.5 for p in parts])


def features(view, values):
    """The first N rows are the training curves, here and below."""
    if view.is_rooted:
        u = 10 * (values - values[:N].min()) / (values[:N].mean() - values[:N].min())
        values = np.where(u > 0, 4 * ((1 + u.clip(0)) ** 0.25 - 1), u)
    x, weights, along = values - values[:N].mean(0), trapezoid(DAYS), DAYS / 12
    first, k = (*view.arguments, 0)[0], np.arange(9)
    if view.kind == "scores":
        _, spreads, axes = np.linalg.svd(x[:N] * weights**0.5, full_matrices=False)
        return (x * weights**0.5 @ axes.T / spreads ** view.arguments[1])[:, :first]
    return {
        "faded": lambda: x * weights**0.5 * np.exp(first * along),
        "total": lambda: (x * weights * np.exp(first * along)).sum(1, keepdims=True),
        "memory": lambda: (x * weights / (1 + 8 * (1 - along)) ** first).sum(1, keepdims=True),
        "last": lambda: x[:, -1:],
        "waves": lambda: x * weights @ np.cos(np.pi * np.outer(along, k)) / (1 + k**2),
        "shape": lambda: x * weights @ np.cos(np.pi * np.outer(along, k[1:8])),
        "steps": lambda: np.diff(x) / np.diff(DAYS) ** 0.5,
        "smooth steps": lambda: np.diff(x) @ cosines_at_middles(along),
        "recent": lambda: recent_parts(x * np.exp(first * along), weights),
        "peaks": lambda: peaks(values),
    }[view.kind]()


def kernel(view, values):
    seen = features(view, values)
    seen = (seen - seen[:N].mean(0)) / np.sqrt(seen[:N].var(0).sum())
    if not view.width:
        return seen @ seen.T
    radial = np.exp(-((seen[:, None] - seen) ** 2).sum(-1) / view.width)
    return radial / (1 - radial[:N, :N].mean())


def krige(matrix, y, known, wanted, noise=NOISE):
    """The mean and its variance, with a free constant, from the bordered system."""
    ones = np.ones((len(known), 1))
    system = np.block(
        [[matrix[np.ix_(known, known)] + noise * np.eye(len(known)), ones], [ones.T, 0]]
    )
    across = np.c_[matrix[np.ix_(wanted, known)], np.ones(len(wanted))]
    weights = np.linalg.solve(system, across.T).T
    return weights[:, :-1] @ y[known], matrix[wanted, wanted] - np.vecdot(weights, across)


@pytest.fixture(params=VIEWS, ids=lambda view: view.name)
def view(request, monkeypatch):
    """`auto` with this view alone, a fixed weight, even noise, no damping, and y as it is."""
    monkeypatch.setattr(choices, "choose_views", lambda settings: ((0, request.param),))
    monkeypatch.setattr(tuning, "NOISE_LIMITS", (1, 1))
    monkeypatch.setattr(tuning, "LEAST_REACH", 1e9)
    monkeypatch.setattr(candidates, "_usable_views", lambda *_: np.ones((1, 1), dtype=bool))
    monkeypatch.setattr(residuals, "warp_share", np.zeros_like)
    weights = evidence.Weights(np.ones((1, 1, 1)), np.full((1, 1), NOISE))
    monkeypatch.setattr(evidence, "weigh", lambda *_: weights)
    return request.param


@pytest.fixture
def data():
    curves, y = walks(N + 4, 9)
    return np.exp(curves / 2).assign_coords(day=DAYS), y[:N]


def fit(curves, y, **options):
    return curves.extremile.fit(y, [0.5, 0.9], method="auto", **options)


@pytest.mark.slow
def test_new_and_held_out_means_are_those_of_plain_refits(view, data):
    curves, y = data
    model, matrix, known = fit(curves, y), kernel(view, curves.values), np.arange(N)
    assert_values(
        model.predict(curves[N:], 0.5), krige(matrix, y.values, known, range(N, N + 4))[0]
    )
    held_out = [krige(matrix, y.values, known[known != i], [i])[0] for i in known]
    assert_values(model.fitted[0], np.ravel(held_out))


def test_groups_are_held_out_whole(view, data):
    curves, y = data
    known, matrix = np.arange(N), kernel(view, curves.values)
    model = fit(curves[:N], y, groups=known // 3)
    noise = NOISE * model._dataset.dependence[0].item()
    held_out = [
        krige(matrix, y.values, known[known // 3 != g], known[known // 3 == g], noise)[0]
        for g in range(N // 3)
    ]
    assert_values(model.fitted[0], np.ravel(held_out))


@pytest.mark.slow
def test_slopes_are_those_of_differences(view, data):
    curves, y = data
    model, step = fit(curves, y), 1e-6 * xr.DataArray(np.eye(9), dims=("move", "day"))
    expected = (model.predict(curves[N:] + step) - model.predict(curves[N:] - step)) / 2e-6
    assert_values(model.derivative(curves[N:]) * trapezoid(DAYS), expected, 1e-5)


@pytest.mark.slow
def test_variances_are_those_of_the_plain_process(view, data, monkeypatch):
    curves, y = data
    found, variance = [], KernelPosterior.variance

    def spy(own, points):
        found.append(variance(own, points))
        return variance(own, points)

    monkeypatch.setattr(KernelPosterior, "variance", spy)
    fit(curves, y).interval(curves[N:], n_resamples=5)
    expected = krige(kernel(view, curves.values), y.values, np.arange(N), np.arange(N, N + 4))[1]
    assert_values(found[0].ravel(), expected)


@pytest.mark.slow
def test_units_and_the_order_of_the_grid_change_nothing(view, data):
    curves, y = data
    other = (1e-7 * curves + 3e-6).assign_coords(day=24 * DAYS + 5)[:, ::-1]
    found = fit(other, 1e5 * y).predict(other[N:])
    assert_values(found / 1e5, fit(curves, y).predict(curves[N:]))


@pytest.mark.parametrize("rank", [1, 4, 60])
def test_the_likelihood_is_that_of_the_contrasts(rank):
    rng, penalties = np.random.default_rng(0), np.array([1e-5, 0.3, 50])
    x, y = rng.normal(size=(21, rank)), rng.normal(size=(2, 21))
    fixed, contrasts = np.split(np.linalg.qr(rng.normal(size=(21, 21)))[0], [2])
    found = log_likelihoods(
        (x @ x.T)[None, None], np.full((1, 1), 0.5), fixed[None], y[None], penalties
    )
    for (r, p), value in np.ndenumerate(found[0, :, 0]):
        z, seen = contrasts @ y[r], contrasts @ x
        matrix = np.eye(19) + 0.5 * seen @ seen.T / penalties[p]
        expected = 19 * np.log(z @ np.linalg.solve(matrix, z)) + np.linalg.slogdet(matrix)[1]
        assert value == pytest.approx(-expected / 2, abs=1e-7)


def test_a_likelihood_does_not_depend_on_the_kernels_beside_it():
    rng = np.random.default_rng(0)
    ranks = [0, 1, 4, 30]
    features = rng.normal(size=(5, len(ranks), 21, 30))
    features *= np.arange(30) < np.reshape(ranks, (-1, 1, 1))
    kernels = features @ features.swapaxes(-1, -2)
    factors = rng.random((5, len(ranks)))
    fixed = np.linalg.qr(rng.normal(size=(5, 21, 2)))[0].swapaxes(-1, -2).copy()
    y = rng.normal(size=(5, 2, 21))
    penalties = np.array([1e-5, 0.3, 50])
    together = log_likelihoods(kernels, factors, fixed, y, penalties)
    for s, v in np.ndindex(factors.shape):
        one = np.s_[s : s + 1, v : v + 1]
        alone = log_likelihoods(kernels[one].copy(), factors[one], fixed[[s]], y[[s]], penalties)
        np.testing.assert_array_equal(together[s, :, v], alone[0, :, 0])
