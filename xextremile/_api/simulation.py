"""This module simulates labelled data whose extremiles are known."""

from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from .._align.result_coords import tau_coordinate
from ..core.argument_checks import one_of, whole_number
from ..core.distributions.levels import check_levels


def simulate(
    scenario: str,
    n: int = 200,
    n_grid: int | None = None,
    seed: Any = 0,
    *,
    tau: ArrayLike = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
) -> xr.Dataset:
    """Simulate curves on [0, 1] and a response whose conditional extremiles are known exactly.

    Parameters
    ----------
    scenario : {"A", "B", "strong", "curved", "skewed"}
        "A" and "B" are Battagliola and Bladt's. The others have Brownian curves with standard
        normal coefficients z1, z2, ..., and these responses:

        - strong: ``3 z1 - 2 z2 + 0.5 N(0, 1)``
        - curved: ``sin(1.5 z1) + 0.3 z2**2 + 0.3 exp(0.4 z1) N(0, 1)``
        - skewed: ``exp(0.5 z1) Gamma(shape=2)``
    n : int
        The number of curves.
    n_grid : int, optional
        The number of grid points. By default 100 for "A" and "B", and 60 for the others.
    seed : int, sequence of int or None
        For :func:`numpy.random.default_rng`.
    tau : float or sequence of float
        The levels of the true extremiles.

    Returns
    -------
    xarray.Dataset
        ``curves (sample, s)``, ``response (sample)`` and the true ``extremile (tau, sample)``.

    Examples
    --------
    >>> import xextremile as xe
    >>> dict(xe.simulate("A", n=50, seed=1).sizes)
    {'sample': 50, 's': 100, 'tau': 9}
    """
    from ..core.scenarios import SCENARIOS

    generate, usual = SCENARIOS[one_of("scenario", scenario, tuple(SCENARIOS))]
    n = whole_number("n", n, 1)
    levels = check_levels(tau)
    rng = np.random.default_rng(seed)
    s = np.linspace(0, 1, usual if n_grid is None else whole_number("n_grid", n_grid, 2))
    curves, location, scale, noise = generate(rng, n, s)
    truth = location + np.outer([noise.extremile(level) for level in levels], scale)
    data = xr.Dataset(
        {
            "curves": (("sample", "s"), curves, {"long_name": "simulated curve"}),
            "response": (
                "sample",
                location + scale * noise.draw(rng, n),
                {"long_name": "response"},
            ),
            "extremile": (("tau", "sample"), truth, {"long_name": "true conditional extremile"}),
        },
        {"sample": np.arange(n), "s": s, "tau": tau_coordinate(levels)},
        {"scenario": scenario},
    )
    return data.isel(tau=0) if np.ndim(tau) == 0 else data
