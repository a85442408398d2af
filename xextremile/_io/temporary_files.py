"""Temporary files outlive no run. Those of a killed run are removed by the next, or named."""

import contextlib
import os
import re
import shutil
import socket
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from .._findings import Finding, warn

_LOCK = ".lock"
_OURS = ("", ".partial", _LOCK)  # The endings of what may be removed, in that order.


def remove(path: Path) -> None:
    """Remove a file or a folder, if it is there."""
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    else:
        path.unlink(missing_ok=True)


def _try_lock(file: IO[str]) -> bool | None:
    """Try to lock a file. It gives None without locks, as on Windows and some network disks."""
    try:
        import fcntl

        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except (ImportError, OSError):
        return None
    return True


def _has_died(stem: str) -> bool | None:
    """Tell whether the run that claimed a name has died.

    It gives None if that cannot be told, since another machine's locks may not be seen here.
    """
    try:
        with open(stem + _LOCK, "r+") as file:
            host = file.read()
            if not host:  # Its owner is about to take the lock.
                return False
            is_free = _try_lock(file)
            return None if is_free and host != socket.gethostname() else is_free
    except OSError:
        return None


def _clear(stem: str) -> None:
    """Remove the temporary files of one claimed name."""
    for ending in _OURS:
        remove(Path(stem + ending))


def _sweep(folder: Path, prefix: str) -> None:
    """Remove what dead runs left in a folder, and warn of what may still be in use."""
    pattern = re.compile(rf"({re.escape(prefix)}\w{{8}})(\.partial|\.previous|\.lock)?")
    try:
        matches = list(filter(None, map(pattern.fullmatch, os.listdir(folder))))
    except OSError:  # A folder may allow writing and not listing.
        return
    for name in sorted({match[1] for match in matches}):
        has_died = _has_died(str(folder / name))
        if has_died is False:
            continue
        if has_died:
            with contextlib.suppress(OSError):
                _clear(str(folder / name))
        left = [folder / match[0] for match in matches if match[1] == name]
        left = [path for path in left if path.exists() and path.suffix != _LOCK]
        if left:
            warn(
                Finding(
                    f"{', '.join(map(str, left))} may be left from a run that was killed. Remove "
                    "it if no run is using it. A name that ends in .previous is the output before "
                    "that run.",
                    code="leftover_files",
                    data={"paths": [str(path) for path in left]},
                )
            )


@contextlib.contextmanager
def claim_name(folder: Path, prefix: str) -> Iterator[Path]:
    """Yield a new name in the folder. It, and the same with ".partial", are removed afterwards."""
    _sweep(folder, prefix)
    stem = folder / f"{prefix}{uuid.uuid4().hex[:8]}"
    try:
        with open(f"{stem}{_LOCK}", "x") as lock:
            _try_lock(lock)
            print(socket.gethostname(), end="", file=lock, flush=True)
            yield stem
    finally:
        _clear(str(stem))
