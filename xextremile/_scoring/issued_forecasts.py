"""This module reads the forecasts that ``xextremile predict`` wrote, and scores them as issued."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from .._align.dim_roles import select_dims
from .._align.units import check_units
from .._findings import Finding
from .._fit.fitted_state import State
from .._io import manifest, open_outputs, provenance, remote_stores
from .._prepare.cutting_rules import select_years
from .._queries.request import NewSamples, align_cells
from .._read.archives import expand
from .later_scores import IssuedForecasts, score_forecasts

TITLE = "xextremile predictions"  # The attribute `title` of a file of forecasts.
DISTRIBUTION_VARIABLE = (
    "distribution"  # The variable that holds a whole forecast, as quantiles along `KNOT`.
)
KNOT = "probability"
_QUANTILES = "outcome"  # The variable that holds the quantiles that the user asked for.
_NEED_QUANTILES = ["quantile_skill", "expected_exceedance", "p_value"]


def _read_checked(name: str, kept: Sequence[str]) -> xr.Dataset | None:
    """Read these variables of a file, checked by its manifest. Another kind of file gives None."""
    with open_outputs.open_raw(open_outputs.resolve_place(name)) as stored:
        if stored.attrs.get("title") != TITLE:
            return None
        checked = stored
        if manifest.ATTRIBUTE in stored.attrs:  # The earliest releases wrote none.
            checked = manifest.read_verified(stored, name, lazy=False)
        forecasts = checked[[variable for variable in kept if variable in checked]].load()
    # A forecast in "days" is a number. Only a label, such as a lead, can be a duration.
    is_duration = {str(key): key in forecasts.coords for key in forecasts.variables}
    return xr.decode_cf(forecasts, decode_timedelta=is_duration)


def _check_outcome_days(
    forecasts: xr.Dataset, expected: Mapping[str, xr.Variable], name: str
) -> None:
    """Refuse forecasts for other days than the model's outcomes, as with another horizon or lag."""
    for key in ("response_first_day", "response_last_day"):
        if key not in expected or key not in forecasts.coords:
            continue
        both = xr.broadcast(xr.DataArray(forecasts[key].variable), xr.DataArray(expected[key]))
        for theirs, ours in zip(*(days.values.ravel() for days in both), strict=True):
            if not pd.isnull(theirs) and str(theirs)[:10] != str(ours)[:10]:
                raise ValueError(
                    f"{name} is a forecast for other days than this model's outcomes: its {key} is "
                    f"{str(theirs)[:10]}, and not {str(ours)[:10]}. Score it with the model that "
                    "issued it."
                )


def _read_file(name: str, state: State) -> xr.Dataset:
    """Read one file's forecasts at the model's cells. Every error names the file."""
    if name.lower().endswith(".csv"):
        raise ValueError(f"--issued reads NetCDF files and Zarr stores, and {name} is a table.")
    place = open_outputs.resolve_place(name)
    if not (remote_stores.exists(place) if isinstance(place, str) else place.exists()):
        raise FileNotFoundError(f"There are no forecasts at {name}. Check the path.")
    try:
        forecasts = _read_checked(name, [state.kind, _QUANTILES, DISTRIBUTION_VARIABLE])
    except (PermissionError, MemoryError, ImportError):
        raise
    except Exception as error:  # Damaged bytes can make a library raise anything.
        raise ValueError(
            f"{name} cannot be read as forecasts: it is empty, cut short, damaged or of another "
            f"kind ({type(error).__name__}: {error}). Copy it again, or leave it out."
        ) from error
    if forecasts is None:
        raise ValueError(f"{name} is not an output of xextremile predict. Leave it out.")
    if state.kind not in forecasts:
        raise ValueError(
            f"{name} holds no {state.kind}s, so another kind of model issued it. Leave it out."
        )
    if not select_dims(state.internal(forecasts[state.kind]), ["tau", *state.layout.cell]):
        raise ValueError(f"The forecasts in {name} have no dim of samples to be matched by.")
    check_units(forecasts[state.kind], state.attrs("response").get("units"), name)
    at_cells = forecasts.map(lambda array: align_cells(state, state.internal(array), name)[0])
    undated = at_cells.drop_vars([key for key in at_cells.coords if str(key).endswith("_day")])
    if forecasts.attrs.get(provenance.MODEL_ID) != state.dataset.attrs.get(provenance.MODEL_ID):
        expected = NewSamples(state, [undated[state.kind]]).dates.to_coords()
        _check_outcome_days(at_cells, expected, name)
    return undated.assign_attrs(forecasts.attrs)


def _join(parts: list[xr.Dataset], dim: str, kind: str) -> xr.Dataset:
    """Join the files' forecasts along `dim`, in the order in which they were issued."""
    parts = sorted(parts, key=lambda part: part.attrs.get("date_created", ""))
    common = [name for name in parts[0] if all(name in part for part in parts)]
    if DISTRIBUTION_VARIABLE in common:
        common = [DISTRIBUTION_VARIABLE, kind]
    try:
        return xr.concat(
            [part[common] for part in parts],
            dim,
            join="exact",
            coords="minimal",
            compat="override",
            data_vars="all",
        )
    except ValueError as error:
        raise ValueError(
            f"The issued forecasts have different levels ({error}). Score them apart."
        ) from error


def _find_other_models(parts: list[xr.Dataset], state: State) -> Finding | None:
    ours = state.dataset.attrs.get(provenance.MODEL_ID)
    others = sorted({str(part.attrs.get(provenance.MODEL_ID, ours)) for part in parts} - {ours})
    if not (ours and others):
        return None
    return Finding(
        f"Some forecasts came from other models: {others}. They are scored against this model's "
        "climatology and terciles.",
        code="issued_by_other_models",
        data={"model_ids": others},
    )


def _find_other_outcomes(parts: list[xr.Dataset], state: State) -> Finding | None:
    """Find forecasts whose titles name another outcome than the model's, such as its mean."""
    ours = str(state.attrs("response")["long_name"])
    titles = {str(part[state.kind].attrs.get("long_name", ours)) for part in parts}
    others = sorted(title for title in titles if not title.endswith(ours))
    if not others:
        return None
    return Finding(
        f"Some forecasts are the {others[0]!r}, and they are scored against the {ours!r}. Unless "
        "that is the same outcome, score them with the model that issued them.",
        code="issued_for_other_outcomes",
        data={"titles": others},
    )


def _find_repeats(joined: xr.Dataset, dim: str) -> Finding | None:
    count = int(joined.get_index(dim).duplicated().sum())
    if not count:
        return None
    return Finding(
        f"{count} forecasts were issued again. The first of each is scored.",
        code="issued_again",
        data={"count": count},
    )


def _choose_forecasts(joined: xr.Dataset, kind: str) -> tuple[IssuedForecasts, Finding | None]:
    """Return the fullest forecasts that the files have in common, and what they lack."""
    estimates = joined[kind] if "tau" in joined.dims else joined[kind].expand_dims("tau")
    estimates = estimates.transpose("tau", ...)
    if DISTRIBUTION_VARIABLE in joined:
        return IssuedForecasts(estimates, joined[DISTRIBUTION_VARIABLE].transpose(KNOT, ...)), None
    if kind == "quantile":
        return IssuedForecasts(estimates, None), None
    cure = "For every score, issue them with --latest or --as-of."
    if _QUANTILES in joined:
        quantiles = joined[_QUANTILES].drop_vars("tau", errors="ignore").rename(quantile="tau")
        message = f"The forecasts lack their distribution, so their quantiles are scored. {cure}"
        finding = Finding(message, code="issued_quantiles_only")
        return IssuedForecasts(quantiles.transpose("tau", ...), None), finding
    message = f"The forecasts hold only extremiles, which give only the exceedance. {cure}"
    return IssuedForecasts(estimates, None), Finding(message, code="issued_extremiles_only")


def _sample_labels(state: State, forecasts: IssuedForecasts) -> xr.DataArray:
    """Return an array of NaN with the forecasts' samples, and the first predictor's other dims."""
    predictor = state.dataset[state.layout.inputs[0].variable]
    samples = select_dims(forecasts.estimates, ["tau", *state.layout.cell])
    first_sample = dict.fromkeys(state.layout.sample, 0)
    predictor = predictor.isel(first_sample, drop=True, missing_dims="ignore")
    predictor = predictor.drop_vars(samples, errors="ignore")
    empty = predictor.copy(deep=False, data=np.broadcast_to(np.nan, predictor.shape))
    coords = {dim: forecasts.estimates[dim].variable for dim in samples}
    return empty.expand_dims({dim: coord.size for dim, coord in coords.items()}).assign_coords(
        coords
    )


def score_issued(
    state: State,
    files: Sequence[str],
    outcomes: xr.DataArray | Callable[[xr.DataArray], xr.DataArray],
    *,
    at: Any = None,
    years: Sequence[int] | None = None,
) -> tuple[xr.Dataset, list[Finding | None]]:
    """Score the forecasts in some files as they were issued. No curves are read.

    Parameters
    ----------
    state
        The model whose climatology and terciles are the reference.
    files
        Paths, patterns or URLs of what ``xextremile predict`` wrote. Each is checked against its
        manifest, and a bad one is named. Of two forecasts for one sample, the earlier counts.
    outcomes
        What came, matched by label, or a function that makes it. The function gets an array with
        the labels of the forecasts' samples and of the model's first curve, and no values. That
        serves as `after` in `to_response`.
    at
        Thresholds, as in `score`.
    years
        The first and the last year of the forecasts to score. By default all are scored.

    Returns
    -------
    scores, findings
        What `score` gives, less any score that the files cannot support, and what the caller
        should pass to `warn`. The scores are lazy if the model or the outcomes are.
    """
    parts = [_read_file(name, state) for name in expand(files)]
    samples = select_dims(parts[0][state.kind], ["tau", *state.layout.cell])
    joined = _join(parts, samples[0], state.kind)
    if years is not None:
        chosen: Any = joined  # The selection goes by the labels alone, so a Dataset serves too.
        joined = cast(xr.Dataset, select_years(chosen, years, samples))
    findings = [
        _find_other_models(parts, state),
        _find_other_outcomes(parts, state),
        _find_repeats(joined, samples[0]),
    ]
    joined = joined.drop_duplicates(samples[0]).sortby(samples[0])

    forecasts, shortfall = _choose_forecasts(joined, state.kind)
    if at is not None and forecasts.distribution is None:
        raise ValueError("--at needs forecasts that were issued with --latest or --as-of.")
    observed = outcomes(_sample_labels(state, forecasts)) if callable(outcomes) else outcomes
    scores, score_findings = score_forecasts(state, forecasts, observed, at)
    if shortfall and shortfall.code == "issued_extremiles_only":
        scores = scores.drop_vars(_NEED_QUANTILES)
    return scores, [*findings, shortfall, *score_findings]
