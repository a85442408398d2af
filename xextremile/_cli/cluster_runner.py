"""This module runs the command's work on threads or on a cluster, with a progress bar."""

import contextlib
import logging
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import Any

import dask.config

from .._extras import require
from .._io import output_paths, staging
from .._io.block_writes import Runner
from ..core.argument_checks import whole_number
from .command_records import Command

_REUSE_FREED_MEMORY = {
    # Dask's workers otherwise hand memory back so eagerly that each batch's arrays fault in afresh.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # With glibc's heap for each thread, what the threads for files have freed is lost to the fit.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}
_LONGEST_WAIT = 10  # In seconds. Batch systems kill a job some 30 seconds after SIGTERM.
_ANY_LOCAL_PORT = "127.0.0.1:0"


def _compute_on_threads(task: Any) -> Any:
    """Compute a dask collection on this machine's threads."""
    from dask.diagnostics.progress import ProgressBar
    from dask.system import CPU_COUNT

    # Leaving our own pool waits for its tasks, so none writes after a failure was cleaned up.
    with (
        ThreadPoolExecutor(dask.config.get("num_workers", None) or CPU_COUNT) as pool,
        dask.config.set(pool=pool),
        ProgressBar(out=sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext(),
    ):
        return task.compute()


def _cancel_and_wait(client: Any, future: Any) -> None:
    """Cancel a computation, and wait for its running tasks.

    They would otherwise write into an output that has been removed.
    """
    with contextlib.suppress(Exception):
        future.cancel()
        deadline = time.monotonic() + _LONGEST_WAIT
        while time.monotonic() < deadline and any(client.run(_is_busy).values()):
            time.sleep(0.1)


def _is_busy(dask_worker: Any) -> bool:
    """Tell whether a worker is running any task."""
    return bool(dask_worker.state.executing)


@contextlib.contextmanager
def stage_by_cells(
    command: Command,
    arrays: Sequence[Any],
    cells: Sequence[str],
    compute: Runner,
    rehearse: Callable[[], object],
) -> Iterator[list[Any]]:
    """Yield the arrays in blocks of cells. `rehearse` raises any mistake before a long copy."""
    if staging.is_needed(arrays, cells):
        rehearse()
    folder: output_paths.PathLike | None = command.destination.scratch
    if folder is None and not output_paths.is_url(command.destination.path):
        folder = output_paths.local_path(
            command.destination.path
        ).parent  # Workers can write there.
    wanted = {dim: size for dim, size in command.files.chunks.items() if dim in cells}
    with staging.stage(arrays, cells, folder, compute) as staged:
        yield [
            array.chunk({dim: wanted[dim] for dim in wanted if dim in array.dims})
            for array in staged
        ]


@contextlib.contextmanager
def runner(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    """Yield the function that computes a dask collection where the user wants it computed."""
    if workers is None and scheduler is None:
        yield _compute_on_threads
        return
    distributed = require("distributed", "distributed", "Running on a cluster")
    with contextlib.ExitStack() as stack:
        if workers is not None:
            stack.enter_context(dask.config.set(_REUSE_FREED_MEMORY))
            cluster = distributed.LocalCluster(
                n_workers=whole_number("--workers", workers, 1),
                threads_per_worker=1,
                host="127.0.0.1",
                # Even without a dashboard, dask serves HTTP: by default on a fixed, public port.
                dashboard_address=_ANY_LOCAL_PORT,
                worker_dashboard_address=_ANY_LOCAL_PORT,
                scheduler_kwargs={"dashboard": False},
                scheduler_port=0,
                silence_logs=logging.CRITICAL,  # A task's error is reported once, by the command.
            )
            scheduler = stack.enter_context(cluster).scheduler_address
        try:
            client = stack.enter_context(distributed.Client(scheduler))
        except OSError as error:
            raise OSError(
                f"No dask scheduler answers at {scheduler}. Check the address."
            ) from error

        def on_cluster(task: Any) -> Any:
            future = client.compute(task)
            try:
                if sys.stderr.isatty():
                    with contextlib.redirect_stdout(sys.stderr):
                        distributed.progress(future, notebook=False)
                        print()
                return future.result()
            except (distributed.KilledWorker, CancelledError) as error:
                raise RuntimeError(
                    "Workers kept dying or the scheduler was lost, most often for lack of memory. "
                    "Use smaller --chunks, or fewer or larger workers. Nothing was written."
                ) from error
            except BaseException:
                _cancel_and_wait(client, future)
                if workers is not None:
                    stack.close()
                raise

        yield on_cluster
