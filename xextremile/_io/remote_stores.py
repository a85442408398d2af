"""This module handles Zarr stores at fsspec URLs, such as s3://bucket/model.zarr.

An object store cannot rename. So a writer first claims the name, and writes last the few objects
without which no reader takes the rest for a store.
"""

import contextlib
import json
import warnings
from collections.abc import Iterator
from typing import Any

from .output_paths import ZARR_MARKERS, is_web, require_zarr

_CLAIM = ".xextremile_writing"
ROOT_OBJECTS = ".zattrs", ".zmetadata", ".zgroup"  # In the order in which they are published.


@contextlib.contextmanager
def explain_errors(url: str) -> Iterator[None]:
    """Turn the errors of a store's client, which would be tracebacks, into one clear error."""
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
    """Return a URL's file system, and the path on it."""
    import fsspec

    try:
        system, root = fsspec.core.url_to_fs(url)
    except Exception as error:  # A file system that is broken or set up wrongly can raise anything.
        cause = error.__cause__ or error.__context__
        kind = next(
            (kind for kind in (ImportError, ValueError) if isinstance(error, kind)), OSError
        )
        because = f" ({type(cause).__name__}: {cause})" if cause else ""
        raise kind(f"fsspec cannot open the URL {url}: {error}{because}") from error
    system.invalidate_cache()  # Others may have written since it last looked.
    return system, root.rstrip("/")


def listing(url: str) -> list[str]:
    """List the objects under a URL, relative to it. An object at the URL itself is ""."""
    system, root = locate(url)
    with explain_errors(url):
        return [name.removeprefix(root).lstrip("/") for name in system.find(root)]


def holds(url: str, name: str) -> bool:
    """Tell whether there is an object of this name under a URL."""
    system, root = locate(url)
    with explain_errors(url):
        return system.exists(f"{root}/{name}")


def exists(url: str) -> bool:
    """Tell whether there is a Zarr store at a URL."""
    return any(holds(url, name) for name in ZARR_MARKERS)


def read(url: str, name: str) -> bytes:
    """Read one object under a URL."""
    system, root = locate(url)
    with explain_errors(url):
        return system.cat_file(f"{root}/{name}")


def identity(url: str) -> Any:
    """Return something that changes when a store is removed, or written again."""
    system, root = locate(url)
    with explain_errors(url):
        try:
            return system.ukey(f"{root}/.zattrs") if system.exists(f"{root}/.zattrs") else None
        except FileNotFoundError:
            return None


def _taken_error(url: str, is_unfinished: bool) -> FileExistsError:
    """Build the error for a URL at which something is already stored."""
    what = "is being written, or its writer was killed" if is_unfinished else "exists"
    return FileExistsError(
        f"{url} {what}. Nothing at a URL is ever replaced: choose another name, or remove it."
    )


def check_free(url: str) -> None:
    """Refuse a URL that cannot be written safely, or at which anything is stored."""
    require_zarr()
    if "::" in url.replace("[::", "[") or is_web(url):
        raise ValueError(
            f"Cannot write to {url}: a chain of URLs or a web server cannot be written safely. "
            "Give the store's own URL, such as s3://bucket/model.zarr."
        )
    found = listing(url)
    if found:
        raise _taken_error(url, _CLAIM in found)


def add_root_attributes(objects: dict[str, Any], attrs: dict[Any, Any]) -> dict[str, str]:
    """Add attributes to a store's root objects, and return their texts."""
    objects[".zattrs"] |= attrs
    objects[".zmetadata"]["metadata"][".zattrs"] = objects[".zattrs"]
    return {
        name: json.dumps(content, default=lambda v: v.tolist()) for name, content in objects.items()
    }


class UnfinishedStore:
    """This is a store that we are writing. Only calls that take a path literally are made on it."""

    def __init__(self, url: str) -> None:
        self.url = url
        self.withheld = dict[str, Any]()
        self.system, self.root = locate(url)
        self.is_local = "file" in self.system.protocol

    def withhold(self) -> None:
        """Take the root objects away, so that no reader can open the store yet."""
        self.withheld = {name: json.loads(read(self.url, name)) for name in ROOT_OBJECTS}
        for name in reversed(ROOT_OBJECTS):
            self.system.rm_file(f"{self.root}/{name}")

    def publish(self, attrs: dict[Any, Any]) -> None:
        """Put the root objects back, with these further attributes."""
        for name, text in add_root_attributes(self.withheld, attrs).items():
            self.system.pipe_file(f"{self.root}/{name}", text.encode())

    def remove(self, variables: list[str]) -> None:
        """Remove our objects alone.

        fsspec's `rm` would expand patterns, and could take a bucket.
        """
        ours = {*variables, *ROOT_OBJECTS, _CLAIM}
        for name in sorted(listing(self.url), key=lambda name: name == _CLAIM):
            if name.split("/")[0] in ours:
                self.system.rm_file(f"{self.root}/{name}")
        if not self.is_local:
            return
        for name in [*variables, ""]:
            with contextlib.suppress(OSError):
                self.system.rmdir(f"{self.root}/{name}")


@contextlib.contextmanager
def claim_store(url: str, variables: list[str]) -> Iterator[UnfinishedStore]:
    """Claim a URL, so that one of two writers fails here.

    After any failure, all that we wrote is removed.
    """
    check_free(url)
    system, root = locate(url)
    claim = f"{root}/{_CLAIM}"
    with explain_errors(url):
        if "file" in system.protocol:  # Only real folders must be made. A bucket must not be.
            system.makedirs(root, exist_ok=True)
        try:
            if "file" in system.protocol:  # fsspec's local "create" looks first, and then writes.
                open(claim, "x").close()
            else:
                system.pipe_file(claim, b"", mode="create")
        except FileExistsError:
            raise _taken_error(url, is_unfinished=True) from None
        except FileNotFoundError as error:
            raise FileNotFoundError(f"Cannot write {url} ({error}). Create its bucket.") from error
    if listing(url) != [_CLAIM]:  # Another writer came and went since the check.
        system.rm_file(claim)
        raise _taken_error(url, is_unfinished=False)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", f"Object at {_CLAIM}")  # To Zarr it is a stray.
            yield UnfinishedStore(url)
    except BaseException:
        with contextlib.suppress(Exception):
            UnfinishedStore(url).remove(variables)
        raise
    system.rm_file(claim)
