"""Where the command's work runs, and its progress bar."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

import dask.config

from .._extras import require
from .._io.atomic import Runner
from ..core.options import whole_number

_REUSE_FREED_MEMORY = {
    # Dask's workers otherwise hand memory back so eagerly that each batch's arrays fault in afresh.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # With glibc's heap for each thread, what the threads for files have freed is lost to the fit.
    "distributed.nanny.pre-spawn-environ.MALLOC_ARENA_MAX": 1,
}
_ANY_LOCAL_PORT = "127.0.0.1:0"


def _on_threads(task: Any) -> None:
    from dask.diagnostics.progress import ProgressBar

    with ProgressBar(out=sys.stderr) if sys.stderr.isatty() else contextlib.nullcontext():
        task.compute()


@contextlib.contextmanager
def runner(workers: int | None, scheduler: str | None) -> Iterator[Runner]:
    if workers is None and scheduler is None:
        yield _on_threads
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

        def on_cluster(task: Any) -> None:
            future = client.compute(task)
            if sys.stderr.isatty():
                with contextlib.redirect_stdout(sys.stderr):
                    distributed.progress(future, notebook=False)
                    print()
            try:
                future.result()
            except (distributed.KilledWorker, CancelledError) as error:
                raise RuntimeError(
                    "Workers kept dying or the scheduler was lost, most often for lack of memory. "
                    "Use smaller --chunks, or fewer or larger workers. Nothing was written."
                ) from error

        yield on_cluster
