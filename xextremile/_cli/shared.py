"""What the subcommands have in common."""

import argparse
import contextlib
import json
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import xarray as xr

from .._findings import Finding, warn
from .._io import atomic, manifest, paths, staging, stores
from .._io.blocks import Runner
from .._labelled.state import State
from .._series.reading import Archive, expand
from ..core.status import count_by_status

RECIPE = "xextremile_command"  # The attribute in which a model notes how its curves were made.
READING = "concat_dim", "group", "ignore_valid_range", "overlap"


def given(arguments: argparse.Namespace, names: Sequence[str]) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def recipe_of(state: State) -> dict[str, Any]:
    return json.loads(state.dataset.attrs.get(RECIPE, "{}"))


def checked_output(arguments: argparse.Namespace, inputs: Sequence[str]) -> paths.Form:
    """The output's format. A target that would be refused is refused now, before any work."""
    form = paths.form_of(arguments.output)
    paths.check_apart(arguments.output, expand(inputs))
    atomic.check_writable(arguments.output, form)
    if scratch := getattr(arguments, "scratch", None):
        staging.check_room(scratch, 0)
    return form


def read(archive: Archive, name: str, arguments: argparse.Namespace) -> xr.DataArray:
    """Chunks that would decompress the same values again and again wait until `by_cells`."""
    chunks = dict(arguments.chunks or [])
    return archive.read(name, None if archive.would_split_compressed(name, chunks) else chunks)


@contextlib.contextmanager
def by_cells(
    arguments: argparse.Namespace,
    arrays: Sequence[Any],
    cells: Sequence[str],
    compute: Runner,
    rehearse: Callable[[], object],
) -> Iterator[list[Any]]:
    """The arrays in blocks of cells. `rehearse` raises any mistake before a long copy begins."""
    if staging.is_needed(arrays, cells):
        rehearse()
    folder = arguments.scratch
    if folder is None and not paths.is_url(arguments.output):
        folder = paths.local_path(arguments.output).parent  # Workers can write there.
    wanted = {dim: size for dim, size in arguments.chunks or [] if dim in cells}
    with staging.stage(arrays, cells, folder, compute) as staged:
        yield [
            array.chunk({dim: wanted[dim] for dim in wanted if dim in array.dims})
            for array in staged
        ]


def thresholds(flag: str, given: Sequence[Any] | None, file: str | None) -> Any:
    """Numbers, a variable of the file, or None."""
    names = [value for value in given or () if isinstance(value, str)]
    if file is None and not names:
        return given
    if file is None or len(given or ()) != len(names) or len(names) > 1:
        raise ValueError(
            f"{flag} takes numbers, or one variable of the file that {flag}-file names."
        )
    archive = Archive(file)
    if not names and len(archive.names) != 1:
        raise ValueError(
            f"Say which variable holds the thresholds, with {flag} and one of {archive.names}."
        )
    return archive.read((names or archive.names)[0]).compute()


def check_chunks(arguments: argparse.Namespace, dims: Sequence[Any]) -> None:
    if bad := [dim for dim, size in arguments.chunks or [] if size < 1 or dim not in dims]:
        known = list(dict.fromkeys(dims))
        raise ValueError(f"--chunks needs positive sizes for dims among {known}; check {bad}.")


@contextlib.contextmanager
def reopened(path: paths.PathLike) -> Iterator[xr.Dataset]:
    """A result that we have just written."""
    with stores.open_raw(stores.place_of(path)) as stored:
        yield manifest.verified(stored, str(path), lazy=True)


def counted(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"


def report(state: State, path: str) -> None:
    status = state.dataset["status"].values
    print(f"Wrote {path}. {counted(status.size, 'cell')}: {count_by_status(status)}.")


def tell(findings: Iterable[Finding | None], printed: Sequence[Finding | None]) -> None:
    """Print the findings that belong to the command's report, and warn of the others."""
    for finding in filter(None, printed):
        print(finding.message)
    warn(*(finding for finding in findings if finding not in printed))
