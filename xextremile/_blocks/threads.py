"""Dask owns the parallelism, so BLAS runs on one thread while a block is being worked on."""

import functools
import threading
from collections.abc import Callable
from typing import Any

import threadpoolctl


@functools.cache
def _blas() -> Any:
    return threadpoolctl.ThreadpoolController().select(user_api="blas")


class _SingleThreadedBlas:
    """The limit is process-wide: the first task in sets it, and the last one out lifts it."""

    def __init__(self) -> None:
        self.lock, self.users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            if not self.users:
                self.limit = _blas().limit(limits=1)
            self.users += 1

    def __exit__(self, *error: object) -> None:
        with self.lock:
            self.users -= 1
            if not self.users:
                self.limit.restore_original_limits()


_single_threaded_blas = _SingleThreadedBlas()


def on_one_thread(function: Callable[..., Any], *arguments: Any) -> Any:
    with _single_threaded_blas:
        return function(*arguments)
