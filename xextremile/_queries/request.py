"""This module lines new predictors up with a model's grids and cells, and labels their answers."""

import copy
from collections.abc import Callable, Collection
from typing import Any

import numpy as np
import xarray as xr

from .._align import predictors
from .._align.axis_comparison import place_names
from .._align.dim_roles import Input, Layout, select_dims
from .._align.label_matching import conform, match, regrid_curves, take_entries
from .._align.result_coords import Labelled, labelled_result, merge_coords
from .._align.table_visits import regrid_table_columns
from .._align.units import check_units
from .._findings import Finding, MissingDataWarning, NotHeldOutWarning
from .._fit import network_hubs, sample_timing
from .._fit.fitted_state import State
from .._parallel.block_jobs import PER_QUERY, Dims, Operand, is_lazy
from .._time.forecast_starts import is_lead
from .._time.sample_dates import SampleDates
from .._time.step_pattern import STEPS, pattern_from_attributes
from .._time.window_times import Windows, is_lag, lag_offsets

POINT = "xextremile_point"  # All the predictors' points in a row, until they are split.
_MOST_LISTED = 20
_NO_PREDICTORS = (
    "A climatology has no predictors. Leave the first argument out, as in .quantile(q=0.99)."
)


def _check_steps(state: State, entry: Input, new: xr.DataArray, subject: str) -> None:
    """Refuse windows that count other steps than the model's, such as days for working days."""
    windows = Windows.find(new.coords.variables)
    for dim in entry.grid:
        noted = [array[dim].attrs for array in (state.dataset, new) if dim in array.coords]
        if windows is None or sum(STEPS in attrs for attrs in noted) < 2:
            continue
        ours, theirs = map(pattern_from_attributes, noted)
        if ours == theirs or not is_lag(dim, new[dim].variable):
            continue
        # Within one week or one day, both ways of counting may give the same steps.
        lags = lag_offsets(new[dim].variable)
        times = [windows._replace(pattern=own).find_step_starts(lags) for own in (ours, theirs)]
        if not np.array_equal(times[0], times[1]):
            raise ValueError(
                f"{subject} count {theirs or 'every step'}, and the model's windows count "
                f"{ours or 'every step'}. Cut them from at least three weeks of the series, which "
                "show its pattern, with the same window as in the fit."
            )


def _align_grid(state: State, entry: Input, new: xr.DataArray) -> xr.DataArray:
    label = "the new curves" if entry.name is None else f"the new {entry.name!r}"
    subject = "The new curves" if entry.name is None else f"The new {entry.name!r}"
    missing = [dim for dim in entry.grid if dim not in new.dims]
    if missing:
        raise ValueError(
            f"{subject} lack the grid dims {missing}: they have {list(new.dims)}. Pass "
            "whole curves, with the dim names of the training curves."
        )
    extra = [dim for dim in select_dims(new, entry.grid) if dim in state.layout.grid]
    if extra:
        raise ValueError(f"{subject} has the dims {extra} of another predictor's grid. Reduce it.")
    check_units(new, state.attrs(entry.variable).get("units"), label)
    _check_steps(state, entry, new, subject)
    for dim in entry.grid:
        new = regrid_curves(new, state.dataset, dim, may_lack=state.options.fill == "conditional")
    return new


def _find_observed_ahead(layout: Layout, arrays: list[xr.DataArray]) -> list[Finding]:
    """Find curves ahead that come from a series, where the model was trained on forecasts."""
    return [
        Finding(
            f"The model was trained on forecasts of {entry.title}, but the new values were cut "
            "from a plain series. If that series is what was observed, the answers know the "
            "future and their scores are too good. Cut them from an archive of forecasts.",
            NotHeldOutWarning,
            code="observed_for_forecasts",
            data={"name": entry.name},
        )
        for entry, array in zip(layout.inputs, arrays, strict=True)
        if entry.ahead == "forecast" and predictors.find_ahead(array, entry.grid) == "observed"
    ]


def _listed(names: Any) -> str:
    n_more = len(names) - _MOST_LISTED
    return f"{names[:_MOST_LISTED].tolist()}" + (f" and {n_more} more" if n_more > 0 else "")


def align_cells(
    state: State, array: xr.DataArray, label: str
) -> tuple[xr.DataArray, list[Finding]]:
    """Return the array at the model's cells.

    Named stations may come and go, which the findings say.
    """
    findings = []
    known = state.dataset["status"]
    for dim in (dim for dim in state.layout.cell if dim in array.dims):
        ours = place_names(known, dim)
        theirs = place_names(array, dim)
        if ours is None or theirs is None:
            continue
        matched = match(known, array, dim, label)
        if not matched:
            continue
        lacking = ours[matched.found < 0]
        others = theirs.delete(matched.found[matched.found >= 0])
        if len(lacking) == len(ours) or not (len(lacking) or len(others)):
            continue
        coords = {
            name: coord.variable for name, coord in known.coords.items() if coord.dims == (dim,)
        }
        array = take_entries(array, dim, matched.found, coords)
        if len(lacking):
            message = f"The model's {dim} {_listed(lacking)} are not in {label}, and get NaN."
            findings.append(
                Finding(
                    message,
                    MissingDataWarning,
                    code="stations_absent",
                    data={"dim": dim, "names": lacking.tolist()},
                )
            )
        if len(others):
            message = f"The model has no {dim} {_listed(others)}, so they are left out of {label}."
            findings.append(
                Finding(
                    f"{message} Fit again to add them.",
                    MissingDataWarning,
                    code="stations_unknown",
                    data={"dim": dim, "names": others.tolist()},
                )
            )
    return conform(array, state.dataset, state.layout.cell, label, exact=True), findings


def _drop_other_hubs(state: State, array: xr.DataArray) -> xr.DataArray:
    """Keep only the model's cells. After `model.sel`, the other cells are passed just as hubs."""
    known = state.dataset["status"]
    for dim in state.options.network:
        if dim in state.layout.cell and array.sizes.get(dim, 0) > known.sizes[dim]:
            matched = match(known, array, dim, "the new curves")
            was_selected = network_hubs.has_other_hubs(state.dataset)
            if was_selected and matched and (matched.found >= 0).all():
                array = array.isel({dim: matched.found})
    return array


class NewSamples:
    """These are the labels and dates of new samples, read from arrays at the model's cells."""

    def __init__(self, state: State, arrays: list[xr.DataArray]) -> None:
        layout = state.layout
        self.state = state
        self.new = arrays
        self.sizes = {d: n for a in self.new for d, n in a.sizes.items() if d not in layout.grid}
        self.dims: Any = tuple(dict.fromkeys([*self.sizes, *layout.cell]))  # Of any answer.
        self.samples = {
            str(dim): size for dim, size in self.sizes.items() if dim not in layout.cell
        }
        self.dates = self._dates()
        if state.options.seasonal and "time_of_year" not in self.date_operands():
            raise ValueError(
                "This model changes with the time of year, and the new data have no dates. Give "
                f"them the coordinate {state.timing.label!r}, as the training data had."
            )

    def _dates(self) -> SampleDates:
        """Return the model's labels of its cells, its grids and any picked lead, and the samples'
        own.
        """
        known = self.state.dates
        fixed = {*self.state.layout.cell, *self.state.layout.grid}
        labels = {
            name: coord
            for array in self.new
            for name, coord in array.coords.variables.items()
            if coord.ndim < 2 and not (is_lazy(coord) or fixed & {*coord.dims})
        }
        for name, coord in known.labels.items():
            if fixed & {*coord.dims} or (
                not coord.ndim and is_lead(name, coord) and name not in labels
            ):
                labels[name] = coord
        return known._replace(labels=labels)

    def date_operands(self) -> dict[str, Operand]:
        """Return what the core needs to know of the new samples' dates."""
        unranked = self.state.timing._replace(is_ranked=False)
        return sample_timing.operands(self.dates, unranked, self.state.layout, self.samples)

    def matched(self, array: xr.DataArray, label: str) -> xr.DataArray:
        """Return an array at the labels of the new samples. It may have others too."""
        for new in self.new:
            dims = self.samples
            ours = "the new curves"
            array = conform(array, new, dims, label, exact=False, reference_label=ours)
        return array

    def shown(self, result: Any) -> Any:
        return self.state.shown(result, self.dates)

    def coords(self, grid: Dims = (), reserved: Collection[str] = ()) -> xr.Coordinates:
        """Return the labels of the cells, of the new samples, and of these grid dims."""
        layout = self.state.layout
        sources: list[tuple[Labelled, Dims]] = [(self.state.dataset, (*layout.cell, *grid))]
        sources += [(array, select_dims(array, layout.grid)) for array in self.new]
        return merge_coords(sources, list(reserved))

    def labelled(self, values: xr.Variable, name: str, attrs: dict[str, Any]) -> xr.DataArray:
        """Return answers as a DataArray, with their own dims first."""
        answer_dims = select_dims(values, self.dims)
        return labelled_result(
            values, (*answer_dims, *self.dims), self.coords(reserved=answer_dims), name, attrs
        )


class Request(NewSamples):
    """A request holds the new predictors that a model is asked about."""

    def __init__(self, state: State, new: Any) -> None:
        layout = state.layout
        if state.is_climatology and new is not None:
            raise TypeError(_NO_PREDICTORS)
        if new is None and not state.is_climatology:
            raise TypeError("Pass the new curves, as in model.predict(new).")
        given = predictors.no_predictor() if new is None else new
        given = regrid_table_columns(given, layout, state.dataset)
        arrays = predictors.predictor_arrays(given, layout, state.options.member_dim, "new")
        observed_ahead = _find_observed_ahead(layout, arrays)
        arrays = [_align_grid(state, *pair) for pair in zip(layout.inputs, arrays, strict=True)]
        self.network_measures: list[xr.DataArray] = []
        if state.options.network:
            hubs = network_hubs.read_new_values(
                state.dataset, layout, state.options.network, arrays
            )
            self.network_measures = [align_cells(state, own, "the new curves")[0] for own in hubs]
            arrays = [_drop_other_hubs(state, array) for array in arrays]
        aligned = [align_cells(state, array, "the new curves") for array in arrays]
        self.findings = [finding for _, findings in aligned for finding in findings]
        self.lacks_or_adds_stations = bool(self.findings)
        self.findings += observed_ahead
        super().__init__(state, [array for array, _ in aligned])

    def replace_arrays(self, arrays: list[xr.DataArray]) -> "Request":
        """Return this request for other arrays, which are already lined up with the model."""
        request = copy.copy(self)
        NewSamples.__init__(request, self.state, arrays)
        return request

    def network_operand(self) -> Operand:
        """Return the anomalies of a network's hubs at the new samples."""
        times = self.date_operands()["time_of_year"].variable
        known_times = self.state.schema.date_operands["time_of_year"].variable
        values = network_hubs.find_new_anomalies(
            self.state.dataset, self.network_measures, times, known_times
        )
        return Operand(values, PER_QUERY, ((network_hubs.MEASURE,), (network_hubs.HUB,)))

    def find_silent_hubs(self) -> Finding | None:
        """Name the hubs of a network that gave no recent values. Lazy values are computed."""
        dims = self.state.options.network
        return network_hubs.find_silent_hubs(self.state.dataset, dims, self.network_measures)

    def split_by_predictor(
        self, values: xr.Variable, name: str, attrs_of: Callable[[Input], dict[str, Any]]
    ) -> Any:
        """Split answers along `POINT` into an array on each predictor's own grid."""
        state = self.state
        values = values.transpose(..., POINT)
        parts = {}
        answer_dims = select_dims(values, [*self.dims, POINT])
        columns = state.schema.settings.features.columns
        for entry, points in zip(state.layout.given, columns, strict=False):
            grid = {dim: state.dataset.sizes[dim] for dim in entry.grid}
            coords = self.coords(entry.grid, answer_dims)
            if entry.categories:
                grid = {f"{entry.name}_category": len(entry.categories)}
                coords = coords.assign({next(iter(grid)): list(entry.categories)})
            data = values.data[..., points].reshape((*values.shape[:-1], *grid.values()))
            variable = xr.Variable((*values.dims[:-1], *grid), data)
            order = (*answer_dims, *self.dims, *grid)
            parts[entry.name] = labelled_result(variable, order, coords, name, attrs_of(entry))
        return xr.Dataset(parts) if state.layout.is_dataset else parts[None]

    def known_outcomes(self) -> xr.DataArray | None:
        """Return y for the new curves that are training samples, by labels and values."""
        state = self.state
        stored = self.state.dataset
        first = self.new[0]
        sample = state.layout.sample
        inputs = state.layout.inputs
        if not all(dim in stored.xindexes and dim in first.coords for dim in sample):
            return None
        if not all(stored.indexes[dim].is_unique for dim in sample):
            return None
        labels = {dim: np.atleast_1d(first[dim].values) for dim in sample}
        known = stored[["response", *(entry.variable for entry in inputs)]].reindex(labels)
        known = known.isel({dim: 0 for dim in sample if dim not in first.dims})
        y = known["response"]
        for entry, array in zip(inputs, self.new, strict=True):
            ours = known[entry.variable].variable
            y = y.where(((ours == array.variable) | ours.isnull()).all(entry.grid))
        return state.shown(y)
