"""A gate keeps threads from writing to an output that has been given up."""

import contextlib
import threading
from collections.abc import Iterator
from typing import Any


class WriteGate:
    """A gate lets threads write, side by side, until it is closed.

    When a task fails, dask raises at once and its other threads go on. A late write would make
    the output's file again, after it has been removed.
    """

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._n_writing = 0
        self._is_open = True

    def __reduce__(self) -> tuple[Any, ...]:
        """A worker in another process gets a gate of its own, which stays open."""
        return WriteGate, ()

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Hold the gate open for one write, or raise if it is closed."""
        with self._changed:
            if not self._is_open:
                raise OSError("The write has ended.")
            self._n_writing += 1
        try:
            yield
        finally:
            with self._changed:
                self._n_writing -= 1
                self._changed.notify_all()

    def close(self) -> None:
        """Refuse further writes, and wait for those that have begun."""
        with self._changed:
            self._is_open = False
            self._changed.wait_for(lambda: not self._n_writing)
