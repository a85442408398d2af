"""How compiled code is built and cached.

It starts no threads and releases the GIL, since dask owns the parallelism.
"""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from llvmlite import binding
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

if numba.config.DISABLE_JIT:
    raise ImportError(
        "xextremile needs Numba's compiler: its vector type has no Python version. Unset "
        "NUMBA_DISABLE_JIT."
    )

_FLAGS = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
_SOURCES = b"".join(path.read_bytes() for path in sorted(Path(__file__).parent.glob("*.py")))


def _processor() -> str:
    """Return what the machine code is compiled for."""
    name = numba.config.CPU_NAME
    features = numba.config.CPU_FEATURES
    with contextlib.suppress(RuntimeError):  # Some systems do not tell their features.
        features = binding.get_host_cpu_features().flatten() if features is None else features
    return f"{name or binding.get_host_cpu_name()} {features}"


# Machines that share a home folder get files of their own. Under one name, two that compile at
# once could each end up with the other's code.
_DIGEST = hashlib.sha256(_SOURCES + _processor().encode()).hexdigest()[:8]


def helper(function: Function) -> Function:
    """Compile a function that only kernels call."""
    return numba.njit(function, no_cpython_wrapper=True, **_FLAGS)


def inlined(function: Function) -> Function:
    """Compile a helper that runs in an innermost loop."""
    return numba.njit(function, no_cpython_wrapper=True, forceinline=True, **_FLAGS)


def _forgiving_cache(function: Callable[..., Any]) -> Any:
    """Make a cache that never stops a fit, though it is damaged or its disk is full."""
    from numba.core.caching import FunctionCache

    class ForgivingCache(FunctionCache):
        def load_overload(self, *arguments: Any) -> Any:
            try:
                return super().load_overload(*arguments)
            except Exception:  # Unpickling rubbish can raise anything.
                with contextlib.suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, *arguments: Any) -> None:
            with contextlib.suppress(Exception):
                super().save_overload(*arguments)

    return ForgivingCache(function)


def entry_point(function: Function) -> Function:
    """Compile a function that Python calls, and keep the machine code on disk."""
    # Numba notices edits to a kernel's own file only, not to the helpers compiled into it.
    function.__qualname__ += f"_{_DIGEST}"
    dispatcher = numba.njit(function, **_FLAGS)
    # There is no cache if no folder is writable, or if Numba's private classes have changed.
    with contextlib.suppress(RuntimeError, ImportError, TypeError):
        dispatcher._cache = _forgiving_cache(function)

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return dispatcher(*map(_canonical, arguments))

    return cast(Function, call)


def _canonical(argument: Any) -> Any:
    # Any other layout would compile the kernel a second time, and processes that cache two
    # versions at once can mix up their files.
    if isinstance(argument, np.ndarray) and not argument.flags.carray:
        return np.require(argument, requirements=["C", "A", "W"])
    return argument


class _Notice(event.Listener):
    """Explains the pause, once, when a kernel is not in the cache."""

    given = False

    def on_start(self, compilation: Any) -> None:
        module = getattr(
            compilation.data["dispatcher"], "__module__", None
        )  # It sees all Numba code.
        if not self.given and str(module).startswith(__package__):
            self.given = True
            logging.getLogger("xextremile").warning(
                "xextremile is compiling its kernels. This takes some seconds, on first use only."
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _Notice())
