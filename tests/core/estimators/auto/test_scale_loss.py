"""The compiled loss by which the spread's terms are chosen, beside plain NumPy."""

import numpy as np
import pytest
from cases import assert_values

from xextremile.core.compiled.scale_loss import laplace_losses
from xextremile.core.distributions.open_bounds import exp_then_linear


@pytest.mark.parametrize(("n_samples", "n_slopes"), [(5, 1), (70, 8), (3000, 13)])
def test_the_loss_is_the_plain_formula(n_samples, n_slopes):
    rng = np.random.default_rng(0)
    z = 3 * rng.normal(size=(2, 2, 3, n_samples))
    sizes = rng.random((2, 2, n_samples))
    counted = rng.random(sizes.shape) < 0.8
    slopes = np.linspace(-1, 1, n_slopes)
    found = laplace_losses(z, sizes, counted, slopes)
    for s, r, term in np.ndindex(z.shape[:3]):
        used = counted[s, r]
        scales = exp_then_linear(np.outer(slopes, z[s, r, term, used]))
        expected = np.log((sizes[s, r, used] / scales).sum(axis=1)) + np.log(scales).mean(axis=1)
        assert_values(found[s, r, term], expected, 1e-11)


def test_without_samples_nothing_is_lost():
    nothing = np.zeros((1, 1, 4), dtype=bool)
    found = laplace_losses(np.ones((1, 1, 1, 4)), np.ones((1, 1, 4)), nothing, np.array([0.5]))
    assert found.item() == 0
