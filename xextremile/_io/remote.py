"""Zarr stores at fsspec URLs, such as s3://bucket/model.zarr.

An object store cannot rename. So a writer first claims the name, and writes last the few objects
without which no reader takes the rest for a store.
"""

import contextlib
import json
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import xarray as xr

from .paths import require_zarr

_CLAIM = ".xextremile_writing"
_ROOT_OBJECTS = ".zattrs", ".zmetadata", ".zgroup"  # In the order in which they are published.


@contextlib.contextmanager
def explained(url: str) -> Iterator[None]:
    """Each store's client has errors of its own, which would reach the user as tracebacks."""
    try:
        yield
    except (OSError, ValueError, ImportError):
        raise
    except Exception as error:
        raise OSError(
            f"Cannot reach {url} ({type(error).__name__}: {error}). Check the address and your "
            "credentials."
        ) from error


def locate(url: str) -> tuple[Any, str]:
    """The file system, and the path on it."""
    import fsspec

    try:
        system, root = fsspec.core.url_to_fs(url)
    except (ImportError, ValueError) as error:
        raise type(error)(f"fsspec cannot open the URL {url}: {error}") from error
    system.invalidate_cache()  # Others may have written since it last looked.
    return system, root.rstrip("/")


def listing(url: str) -> list[str]:
    """The objects under a URL, relative to it. An object at the URL itself is ""."""
    system, root = locate(url)
    with explained(url):
        return [name.removeprefix(root).lstrip("/") for name in system.find(root)]


def exists(url: str) -> bool:
    system, root = locate(url)
    with explained(url):
        return any(system.exists(f"{root}/{name}") for name in (".zgroup", "zarr.json"))


def read(url: str, name: str) -> bytes:
    system, root = locate(url)
    with explained(url):
        return system.cat_file(f"{root}/{name}")


def identity(url: str) -> Any:
    """What changes when a store is removed, or written again."""
    system, root = locate(url)
    with explained(url):
        try:
            return system.ukey(f"{root}/.zattrs")
        except FileNotFoundError:
            return None


def _taken(url: str, is_unfinished: bool) -> FileExistsError:
    what = "is being written, or its writer was killed" if is_unfinished else "exists"
    return FileExistsError(
        f"{url} {what}. Nothing at a URL is ever replaced: choose another name, or remove it."
    )


def check_free(url: str) -> None:
    require_zarr()
    if found := listing(url):
        raise _taken(url, _CLAIM in found)


@contextlib.contextmanager
def _claimed(url: str) -> Iterator[None]:
    """Of two writers at once, one fails here. After any failure, all that was written goes."""
    check_free(url)
    system, root = locate(url)
    claim = f"{root}/{_CLAIM}"
    with explained(url):
        if "file" in system.protocol:  # Only real folders must be made. A bucket must not be.
            system.makedirs(root, exist_ok=True)
        try:
            system.pipe_file(claim, b"", mode="create")
        except FileExistsError:
            raise _taken(url, is_unfinished=True) from None
        except FileNotFoundError as error:
            raise FileNotFoundError(f"Cannot write {url} ({error}). Create its bucket.") from error
    if listing(url) != [_CLAIM]:  # Another writer came and went since the check.
        system.rm_file(claim)
        raise _taken(url, is_unfinished=False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f"Object at {_CLAIM}")  # To Zarr it is a stray.
            yield
    except BaseException:
        with contextlib.suppress(Exception):
            locate(url)[0].rm(root, recursive=True)
        raise
    system.rm_file(claim)


def write(
    dataset: xr.Dataset,
    url: str,
    begin: Callable[[xr.Dataset, str], Any],
    run: Callable[[Any], None],
    check: Callable[[str], None] | None,
) -> None:
    """`begin` writes the metadata of a dataset to the URL, and returns the task for the rest."""
    with _claimed(url):
        system, root = locate(url)
        # Even in the moment before the root objects go, a model lacks the attributes that open it.
        task = begin(dataset.drop_attrs(deep=False), root if "file" in system.protocol else url)
        withheld = {name: json.loads(read(url, name)) for name in _ROOT_OBJECTS}
        for name in reversed(_ROOT_OBJECTS):
            system.rm_file(f"{root}/{name}")
        run(task)
        withheld[".zattrs"] |= dataset.attrs
        withheld[".zmetadata"]["metadata"][".zattrs"] = withheld[".zattrs"]
        for name, content in withheld.items():
            text = json.dumps(content, default=lambda value: value.tolist())
            system.pipe_file(f"{root}/{name}", text.encode())
        if check:
            check(url)
