"""Dask owns the parallelism, so BLAS runs on one thread while a block is being worked on."""

import functools
import os
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from typing import Any

import threadpoolctl

_lock = threading.Lock()  # Else one limit could record another's as the setting to restore.


@functools.cache
def _blas() -> Any:
    """Return the controller of the BLAS libraries that are loaded."""
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


def _is_threaded() -> bool:
    """Tell whether any BLAS library may use more than one thread."""
    return any(library.num_threads > 1 for library in _blas().lib_controllers)


@contextmanager
def limit_from_here() -> Iterator[None]:
    """Hold BLAS to one thread, with a limit that the calling thread sets and lifts."""
    undo = ExitStack()
    with _lock:
        if _is_threaded():
            undo.enter_context(_blas().limit(limits=1))
    try:
        yield
    finally:
        with _lock:
            undo.close()


class _ProcessWideLimit:
    """The first task to start sets this limit, and the last one to end lifts it.

    Only the thread that set OpenBLAS's limit can lift it, so a keeper thread does both.
    """

    def __init__(self) -> None:
        self.users = 0
        self.undo = ExitStack()

    def __enter__(self) -> None:
        with _lock:
            if not self.users and _is_threaded():
                keeper = self.undo.enter_context(ThreadPoolExecutor(1))
                held = ExitStack()
                keeper.submit(lambda: held.enter_context(_blas().limit(limits=1))).result()
                self.undo.callback(keeper.submit, held.close)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with _lock:
            self.users -= 1
            if not self.users:
                self.undo.close()


_process_wide_limit = _ProcessWideLimit()


def call_on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    """Call a function while BLAS is held to one thread."""
    # The second limit is for builds of BLAS that keep one for each thread.
    with _process_wide_limit, limit_from_here():
        return function(*arguments)


def _forget_the_parents_threads() -> None:
    """Reset the pools and locks in a forked process, which would hang without their threads."""
    global _lock, _process_wide_limit
    _lock = threading.Lock()
    _process_wide_limit = _ProcessWideLimit()
    # These names are private to dask. If they go, setting them does no harm.
    threaded = sys.modules.get("dask.threaded")
    if threaded:
        vars(threaded).update(default_pool=None, pools_lock=threading.Lock())
        getattr(threaded, "pools", {}).clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_the_parents_threads)
