"""These attributes trace a model or an output to its call, its inputs and its model."""

import contextlib
import hashlib
import json
import re
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from .._align.coordinate_labels import find_dim_index
from .._fit.block_schema import GROUPS
from .._fit.fitted_state import SETTINGS, State
from .._time.calendar_numbers import day_text
from .._version import __version__
from . import manifest, remote_stores
from .output_paths import SIGNATURE, ZARR_MARKERS, is_url

CALL = "xextremile_call"
INPUTS = "input_files"
MODEL_ID = "model_id"
# A password may hold any character, so it runs to the "@" before the host. A colon that is followed
# by a port, or by the next URL of a chain, starts no password. Any other "@" belongs to the path.
_USER_AND_PASSWORD = r"(?<!file://)[^\s/?#:\[]*:(?!\d+/|:\w+://)\S*?@(?:[^\s/]*@)?"
_USER_ALONE = r"[^\s/?#]*@"
_LOGIN = re.compile(rf"(?<=://)(?:{_USER_AND_PASSWORD}|{_USER_ALONE})")
_QUERY = re.compile(r"(://[^\s?#]*)[?#][^\s'\"]*")
_GIVEN = re.compile(rf"response|basis|{GROUPS}|(.*_)?weights")  # Beside the curves.
_HEX_DIGITS = 16


def remove_secrets(text: str) -> str:
    """Remove the login and the query of each URL, where passwords and tokens go."""
    return _QUERY.sub(r"\1", _LOGIN.sub("", text))


def _format_time(moment: datetime) -> str:
    """Write a moment in UTC, in ISO 8601."""
    return moment.astimezone(UTC).strftime("%Y-%m-%dT%H:%M:%SZ")


def _describe_file(name: str) -> dict[str, Any]:
    """Give a file's or a store's path, size in bytes and time of change, as far as known."""
    about: dict[str, Any] = {"path": remove_secrets(name)}
    with contextlib.suppress(Exception):  # The data may be in memory, and their file gone.
        if is_url(name):
            system, root = remote_stores.locate(name)
            about["size"] = system.du(root)
            markers = [root, *(f"{root}/{marker}" for marker in ZARR_MARKERS)]
            marker = next(filter(system.isfile, markers))
            return about | {"modified": _format_time(system.modified(marker))}
        path = Path(name).expanduser().resolve()
        files = [entry.stat() for entry in (path, *path.rglob("*")) if entry.is_file()]
        changed = datetime.fromtimestamp(max(file.st_mtime for file in files), UTC)
        about = {"path": str(path), "size": sum(file.st_size for file in files)}
        about["modified"] = _format_time(changed)
    return about


def describe_call(call: str, inputs: Iterable[str]) -> dict[str, str]:
    """Return the attributes that record a call and its input files."""
    files = [_describe_file(name) for name in dict.fromkeys(inputs)]
    return {CALL: remove_secrets(call), INPUTS: json.dumps(files)}


def call_text(name: str, arguments: Mapping[str, Any]) -> str:
    """Write a Python call as text, with arrays by their kind alone."""

    def text(value: Any) -> str:
        is_array = isinstance(value, xr.DataArray) or np.size(np.array(value, dtype=object)) > 20
        if is_array:
            return f"<{type(value).__name__}>"
        return repr(value.tolist() if isinstance(value, np.ndarray) else value)

    return f"{name}({', '.join(f'{key}={text(value)}' for key, value in arguments.items())})"


def history(attrs: Mapping[Any, Any]) -> dict[str, str]:
    """Date a file that is written now. One that is only written again keeps its own history."""
    now = _format_time(datetime.now(UTC))
    line = f"{now} {SIGNATURE} {__version__}: {attrs.get(CALL, 'written')}"
    return {"history": attrs.get("history", line), "date_created": attrs.get("date_created", now)}


def training_period(state: State) -> str:
    """Describe the time from the first curve to the last outcome, or else the samples' labels."""
    periods = [span for span in (state.dates.curves(), state.dates.outcomes()) if span]
    if periods:
        first = min(span.first_day.min() for span in periods)
        last = max(span.last_day.max() for span in periods)
        return f"{day_text(first, periods[0].calendar)} to {day_text(last, periods[0].calendar)}"
    dim = state.layout.sample[0]
    labels = find_dim_index(state.dataset, dim)
    if labels is None or not (labels.dtype.kind in "iufM" or isinstance(labels, xr.CFTimeIndex)):
        return f"{state.n_samples} samples without dates"
    return f"{dim} {labels.min()} to {labels.max()}"


def _digest(*parts: Any) -> str:
    """Hash texts and arrays to a short hexadecimal string."""
    digest = hashlib.sha256()
    for part in parts:
        digest.update(
            part.encode() if isinstance(part, str) else np.ascontiguousarray(part).tobytes()
        )
    return digest.hexdigest()[:_HEX_DIGITS]


def checksum_curves(written: xr.Dataset) -> dict[str, str]:
    """Combine the cells' checksums into one of all the curves, which the chunks do not affect."""
    if "checksum" not in written.data_vars:
        return {}
    return {"curves_checksum": _digest(written["checksum"].values.astype("<i4"))}


def model_id(model: xr.Dataset) -> str:
    """Hash all that a model's answers depend on: the release, options, data, labels and units.

    The fitted values count too, since cells that were picked from a shared fit have learned from
    others. They are rounded, so that neither the chunks nor the machine change the hash.
    """
    parts = [model.attrs.get("source", ""), model.attrs[SETTINGS], *checksum_curves(model).values()]
    for name in sorted(map(str, model.variables)):
        variable = model.variables[name]
        parts += [name, manifest.describe_variable(variable)]
        if name in model.coords or _GIVEN.fullmatch(name):
            parts.append(manifest.checksum(variable.values))
    with np.errstate(over="ignore"):
        parts.append(manifest.checksum(model["fitted"].values.astype(np.float32)))
    return _digest(*parts)


def describe_results(written: xr.Dataset) -> dict[str, str]:
    """Return the attributes that are known only once a lazy result has been computed."""
    is_new_model = SETTINGS in written.attrs and MODEL_ID not in written.attrs
    return checksum_curves(written) | ({MODEL_ID: model_id(written)} if is_new_model else {})
