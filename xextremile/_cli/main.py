"""The command's entry point: it runs a subcommand, and turns what goes wrong into one line."""

import signal
import sys
import threading
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from .._findings import ExtremileWarning
from . import fit, predict, validate
from .arguments import parse

_SUBCOMMANDS: dict[str, Callable[..., int | None]] = {
    "fit": fit.run,
    "predict": predict.run,
    "validate": validate.run,
}


def _say(kind: str, message: object) -> None:
    sys.stdout.flush()  # So that a log of both streams ends in what came last.
    print(f"xextremile: {kind}: {' '.join(str(message).split())}", file=sys.stderr)


def _show_once(shown: set[str], message: Warning | str, *where: Any, **more: Any) -> None:
    if str(message) not in shown:  # The curves and the outcomes often come from the same files.
        shown.add(str(message))
        _say("warning", message)


def _terminate(number: int, frame: Any) -> None:
    signal.signal(number, signal.SIG_IGN)  # A second one must not cut the cleaning short.
    sys.exit(128 + number)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = sys.argv[1:] if argv is None else argv
    arguments = parse(words)
    arguments.words = [str(word) for word in words]
    if argv is None and threading.current_thread() is threading.main_thread():
        # A batch system ends a job with SIGTERM. Unwinding removes the partial file.
        signal.signal(signal.SIGTERM, _terminate)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = partial(_show_once, set())
            if not sys.warnoptions:  # They are part of the command's output.
                warnings.simplefilter("default", ExtremileWarning)
            return _SUBCOMMANDS[arguments.command](arguments) or 0
    except (ValueError, TypeError, OSError, ImportError, RuntimeError, MemoryError) as error:
        _say("error", error)
        return 1
    except KeyboardInterrupt:
        return 130
