"""This module has the methods for effects, comparisons of two worlds, and ensembles."""

import xarray as xr
from numpy.typing import ArrayLike

from .._labelled import effects
from .._labelled.coords import Labelled
from .._queries import compare, ensemble, intervals
from .._queries.request import Request
from ..core.checks import open_share
from .base import Model


class AttributionMethods(Model):
    def effects(self, level: float = 0.9) -> xr.Dataset:
        """Return the slopes of the covariates that the fit named in `effects`.

        Parameters
        ----------
        level : float
            The confidence level of the bands.

        Returns
        -------
        xarray.Dataset
            ``slope``, ``slope_lower`` and ``slope_upper``, along the dim ``effect`` and the cells.
            For a scale, the slope is that of the logarithm of y.

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> children = xr.Dataset({"is_boy": height.sex == "male"})
        >>> adult = height.sel(age=18, drop=True)
        >>> model = children.extremile.fit(adult, method="auto", effects={"is_boy": "shift"})
        >>> round(model.effects().slope.item())  # In cm.
        14
        """
        slopes = effects.slopes(self._state, open_share("level", level))
        self._warn()
        return slopes

    def compare(
        self,
        new: Labelled,
        baseline: Labelled,
        tau: ArrayLike | None = None,
        at: xr.DataArray | ArrayLike | None = None,
        side: str = "upper",
        level: float = 0.9,
    ) -> xr.Dataset:
        """Estimate how the outcome differs between new predictors and a baseline, such as a cooler
        world.

        The bands come from draws that both worlds share, so what they have in common cancels. A
        covariate in which they differ should have been named in the fit's `effects`.

        Parameters
        ----------
        new, baseline
            As in :meth:`predict`. They are matched by label, and broadcast.
        tau : float or sequence of float, optional
            The levels of the extremiles. By default the fitted ones.
        at : float, sequence of float or DataArray, optional
            Events, as thresholds of y in :meth:`cdf`.
        side : {"upper", "lower"}
            Whether an event is y at least `at`, or at most.
        level : float
            The confidence level of the bands.

        Returns
        -------
        xarray.Dataset
            ``change``: each extremile less the baseline's. With `at`: ``chance``,
            ``baseline_chance``, ``return_period`` (one over the chance, in samples),
            ``probability_ratio`` and ``intensity_change`` (`at` less the value that is as rare in
            the baseline). Each has ``_lower`` and ``_upper``.

        Examples
        --------
        >>> import xarray as xr
        >>> import xextremile as xe
        >>> height = xe.datasets.berkeley_growth().height
        >>> children = xr.Dataset({"is_boy": height.sex == "male"})
        >>> adult = height.sel(age=18, drop=True)
        >>> model = children.extremile.fit(adult, method="auto", effects={"is_boy": "shift"})
        >>> odds = model.compare(xr.Dataset({"is_boy": 1}), xr.Dataset({"is_boy": 0}), at=175)
        >>> bool(odds.probability_ratio_lower > 3)
        True
        """
        request, other = compare.paired(Request(self._state, new), Request(self._state, baseline))
        resampling = intervals.resampling_for(self._state, level)
        return self._answer(
            request, lambda request: compare.query(request, other, tau, at, side, resampling)
        )

    def ensemble(
        self, new: Labelled | None = None, members: int = 100, seed: int | None = 0
    ) -> xr.DataArray:
        """Draw possible outcomes that go together across the cells as the held-out errors did.

        Each cell's members follow its own :meth:`quantile`. Use them for an areal mean, or for the
        chance that many cells are extreme at once. Samples with different labels are independent.

        Parameters
        ----------
        new
            As in :meth:`predict`.
        members : int
        seed : int or None
            The same seed gives the same members, for any chunking. None draws a fresh one.

        Returns
        -------
        xarray.DataArray
            With the dim ``member`` in place of ``tau``.

        Examples
        --------
        >>> import xextremile as xe
        >>> sst = xe.datasets.el_nino().sst
        >>> later = sst.sel(month=[11, 12]).rename(month="target")
        >>> model = sst.sel(month=slice(1, 8)).extremile.fit(later, method="auto")
        >>> dict(model.ensemble(sst.sel(year=2009), members=50).sizes)
        {'member': 50, 'target': 2}
        """
        return self._ask(new, lambda request: ensemble.query(request, members, seed))
