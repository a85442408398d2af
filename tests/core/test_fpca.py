import numpy as np
import oracle
import pytest
from cases import DIMS, assert_close, assert_values, nothing_computed, walks


@pytest.mark.parametrize(("n", "points"), [(40, 12), (12, 40)])
def test_it_matches_the_svd(n, points):
    curves = walks(n, points)[0]
    curves["day"] = curves.day**1.3
    weights, centred = oracle.trapezoid(curves.day), (curves - curves.mean("year")).values
    _, singular, vectors = np.linalg.svd(centred * np.sqrt(weights), full_matrices=False)
    functions = vectors[:10] / np.sqrt(weights)
    functions *= np.sign(functions[np.arange(10), np.abs(functions).argmax(axis=1)])[:, None]
    found = curves.extremile.fpca(**DIMS)
    assert_values(found["mean"], curves.mean("year"))
    assert_values(found.eigenfunctions, functions)
    assert_values(found.eigenvalues, singular[:10] ** 2 / (n - 1))
    assert_values(found.explained_variance_ratio, singular[:10] ** 2 / np.sum(singular**2))
    assert_values(found.scores, centred * weights @ functions.T)


@pytest.mark.slow
def test_a_model_has_the_same_components_lazily(fit):
    curves, y = walks(lat=3)
    with nothing_computed():
        expected = curves.chunk(year=8, lat=2).extremile.fpca(**DIMS)
    for name, values in fit(curves, y, **DIMS).fpca.items():
        assert_close(values, expected[name])


def test_components_beyond_the_rank_are_zero():
    curves = walks()[0]
    found = (curves.isel(day=0, drop=True) * curves.day).extremile.fpca(**DIMS)
    assert_values(found.explained_variance_ratio, np.eye(10)[0])
    assert not found.eigenfunctions[1:].any()
