"""Reading forecasts that `predict` wrote, so that they are scored as they were issued."""

from collections.abc import Sequence

import xarray as xr

from .._findings import Finding, warn
from .._io import provenance
from .._labelled.dims import dims_of
from .._labelled.state import State
from .._queries.request import at_the_cells
from .._queries.score import Issued
from .._series.reading import expand
from .predict import KNOT, LAW


def _one(name: str, state: State) -> xr.Dataset:
    if name.lower().endswith(".csv"):
        raise ValueError(f"--issued reads NetCDF files and Zarr stores, and {name} is a table.")
    with xr.open_dataset(name, decode_timedelta=True) as stored:
        if stored.attrs.get("title") != "xextremile predictions":
            raise ValueError(f"{name} is not an output of xextremile predict. Leave it out.")
        kept = [variable for variable in (state.kind, "outcome", LAW) if variable in stored]
        forecasts = stored[kept].load()
    forecasts = forecasts.drop_vars([n for n in forecasts.coords if str(n).endswith("_day")])
    at_cells = forecasts.map(lambda array: at_the_cells(state, state.internal(array), name)[0])
    return at_cells.assign_attrs(stored.attrs)


def _joined(parts: list[xr.Dataset], state: State) -> xr.Dataset:
    """Along their first sample dim. Of two forecasts for one sample, the earlier one counts."""
    samples = dims_of(parts[0][state.kind], ["tau", *state.layout.cell])
    if not samples:
        raise ValueError("The issued forecasts have no dim of samples, so they cannot be matched.")
    parts = sorted(parts, key=lambda part: part.attrs.get("date_created", ""))
    common = [name for name in parts[0] if all(name in part for part in parts)]
    common = [LAW, state.kind] if LAW in common else common
    try:
        whole = xr.concat(
            [part[common] for part in parts],
            samples[0],
            join="exact",
            coords="minimal",
            compat="override",
            data_vars="all",
        )
    except ValueError as error:
        raise ValueError(
            f"The issued forecasts have different levels ({error}). Score them apart."
        ) from error
    if count := int(whole.get_index(samples[0]).duplicated().sum()):
        warn(Finding(f"{count} forecasts were issued again. The first of each is scored."))
    return whole.drop_duplicates(samples[0]).sortby(samples[0])


def read(files: Sequence[str], state: State) -> tuple[Issued, list[str]]:
    """The forecasts, and the scores that they cannot support."""
    parts = [_one(name, state) for name in expand(files)]
    ours = state.dataset.attrs.get(provenance.MODEL_ID)
    others = {str(part.attrs.get(provenance.MODEL_ID, ours)) for part in parts} - {ours}
    if ours and others:
        warn(
            Finding(
                f"Some forecasts came from other models: {sorted(others)}. They are scored against "
                "this model's climatology and terciles."
            )
        )
    whole = _joined(parts, state)
    estimates = whole[state.kind] if "tau" in whole.dims else whole[state.kind].expand_dims("tau")
    estimates = estimates.transpose("tau", ...)
    if LAW in whole or state.kind == "quantile":
        return Issued(estimates, whole[LAW].transpose(KNOT, ...) if LAW in whole else None), []
    cure = "For every score, issue them with --latest or --as-of."
    if "outcome" in whole:
        warn(
            Finding(f"The forecasts lack their distribution, so their quantiles are scored. {cure}")
        )
        quantiles = whole["outcome"].drop_vars("tau", errors="ignore").rename(quantile="tau")
        return Issued(quantiles.transpose("tau", ...), None), []
    warn(Finding(f"The forecasts hold only extremiles, which give only the exceedance. {cure}"))
    return Issued(estimates, None), ["quantile_skill", "expected_exceedance", "p_value"]
