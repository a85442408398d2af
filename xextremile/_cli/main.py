"""The command's entry point runs a subcommand, and turns what goes wrong into one line."""

import atexit
import contextlib
import ctypes
import gc
import io
import platform
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

from .._findings import ExtremileWarning
from . import fit_command, predict_command, validate_command
from .command_records import FitCommand, PredictCommand
from .parse_command import parse_command

NOTHING_WRITTEN = 1  # The exit status of a failure that changed no output.
FAILED_AFTER_WRITING = 4  # That of a later failure, such as the picture's.
INTERRUPTED = 130

# These are faults of the input or of the machine. Any other is ours, and keeps its traceback.
_EXPECTED_ERRORS = (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError)
_COLLECTIONS_BEFORE_A_FULL_ONE = 200  # Python's is 10. The imports take about 100.
_M_ARENA_MAX = -8  # The setting of glibc's `mallopt` for the most heaps that threads may have.


def _say(kind: str, message: object) -> None:
    """Print a warning or an error as one line."""
    with contextlib.suppress(OSError):  # The failure may be that nobody reads the output.
        sys.stdout.flush()  # So that a log of both streams ends in what came last.
    print(f"xextremile: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_once(shown: set[str], message: Warning | str, *where: Any, **more: Any) -> None:
    """Print a warning, unless the same one has been printed."""
    if str(message) not in shown:  # The curves and the outcomes often come from the same files.
        shown.add(str(message))
        _say("warning", message)


def _terminate(number: int, frame: Any) -> None:
    """Answer a signal by unwinding the stack, which removes partial files."""
    signal.signal(number, signal.SIG_IGN)  # A second one must not cut the cleaning short.
    sys.exit(128 + number)


@contextlib.contextmanager
def _escape_unprintable_text() -> Iterator[None]:
    """Escape the letters that the log's encoding lacks, as a Windows code page lacks most."""
    with contextlib.ExitStack() as undo:
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                undo.enter_context(contextlib.suppress(OSError))
                undo.callback(stream.reconfigure, errors=stream.errors)
                stream.reconfigure(errors="backslashreplace")
        yield


def _run(words: Sequence[str], written: list[str]) -> int:
    """Run a subcommand. It adds the name of each output to `written` once that is in place."""
    with warnings.catch_warnings():
        warnings.showwarning = partial(_show_once, set())
        if not sys.warnoptions:  # They are part of the command's output.
            warnings.simplefilter("default", ExtremileWarning)
        command = parse_command(words)
        if isinstance(command, FitCommand):
            return fit_command.run(command, written)
        if isinstance(command, PredictCommand):
            return predict_command.run(command, written)
        return validate_command.run(command, written)


def _trim_fixed_costs() -> None:
    """Spare a process that runs nothing but the command over a second of needless work."""
    import dask.config
    import dask.threaded

    # A full collection walks every object of every library, and the imports set off a dozen.
    young, middle, _ = gc.get_threshold()
    gc.set_threshold(young, middle, _COLLECTIONS_BEFORE_A_FULL_ONE)
    atexit.register(gc.freeze)
    # Unless it is told its scheduler, dask imports all of distributed to look for a cluster.
    if dask.config.get("scheduler", None) is None:
        dask.config.set(scheduler=dask.threaded.get)


def _share_one_heap() -> None:
    """Let each thread reuse the memory that others have freed. glibc would keep a heap for each."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = [str(word) for word in (sys.argv[1:] if argv is None else argv)]
    if argv is None and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, _terminate)  # A batch system ends a job with it.
        _trim_fixed_costs()
        _share_one_heap()
    written: list[str] = []
    with _escape_unprintable_text():
        try:
            return _run(words, written)
        except KeyboardInterrupt:
            return INTERRUPTED
        except Exception as error:
            if written:
                _say("error", f"{' and '.join(written)} was written, but then: {error}")
                return FAILED_AFTER_WRITING
            if not isinstance(error, _EXPECTED_ERRORS):
                raise
            _say("error", error)
            return NOTHING_WRITTEN
