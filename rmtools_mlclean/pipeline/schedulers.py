"""Running a job on every tile with dask: on threads, or on a dask.distributed cluster."""

from __future__ import annotations

import logging
import os
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from functools import partial
from typing import Any, TypeVar

from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.pipeline.tiles import Tile

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
CONNECT_TIMEOUT_S = 10


def run_on_threads(
    job: Callable[[Tile], Result],
    tiles: Sequence[Tile],
    ncores: int | None,
    on_done: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Return the job's result for each tile. No thread is still running when this ends."""
    import dask.threaded

    if ncores is None:
        ncores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else None
    graph = {("tile", -tile.index): (partial(job, tile),) for tile in tiles}
    hooks = (None, None, None, lambda *_: on_done(), None)  # the fourth runs after each task
    with ThreadPoolExecutor(ncores or os.cpu_count()) as pool:
        return list(dask.threaded.get(graph, list(graph), pool=pool, callbacks=[hooks]))


def run_on_cluster(
    job: Callable[[Tile], Result],
    tiles: Sequence[Tile],
    address: str,
    on_done: Callable[[], object],
) -> list[Result]:
    """Return the job's result for each tile. The scheduler gives a dead worker's tiles away."""
    with _connect(address) as client:
        from distributed import KilledWorker, as_completed

        if not client.nthreads():
            logger.warning("waiting for workers to join %s", address)
        # As a task, the job is sent once, and made again if the workers that hold it die.
        shared = client.submit(partial(_identity, job), pure=False)
        futures = [client.submit(_call, shared, tile, pure=False) for tile in tiles]
        places = {future.key: place for place, future in enumerate(futures)}
        results = {}
        try:
            for future, result in as_completed(futures, with_results=True):
                results[places[future.key]] = result
                future.release()  # or the death of its worker would have it run again
                on_done()
        except (KilledWorker, CancelledError) as error:
            raise MLCleanError(
                f"the cluster at {address} lost a tile for good ({error}); check its workers' "
                "memory and logs, then continue with --resume"
            ) from error
    return [results[place] for place in range(len(tiles))]


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs dask.distributed; install it with `pip install distributed`"
        ) from error
    try:
        return Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a dask scheduler at {address} ({error}); start one with "
            "`dask scheduler`, or leave out --scheduler"
        ) from error


def _identity(job: Result) -> Result:
    return job


def _call(job: Callable[[Tile], Result], tile: Tile) -> Result:
    return job(tile)
