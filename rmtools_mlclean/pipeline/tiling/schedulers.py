"""Running a job on every tile: on threads, or on a dask.distributed cluster."""

from __future__ import annotations

import logging
import os
import pickle
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import lru_cache, partial
from typing import Any, TypeVar

from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.pipeline.tiling.blas import single_threaded_blas
from rmtools_mlclean.pipeline.tiling.tiles import Tile
from rmtools_mlclean.version import __version__

logger = logging.getLogger(__name__)

Result = TypeVar("Result")
CONNECT_TIMEOUT_S = 10


def count_threads(ncores: int | None) -> int:
    """Return how many to use: by default, one for each core that this process may run on."""
    if ncores is None and hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return ncores or os.cpu_count() or 1


def run_on_threads(
    job: Callable[[Tile], Result],
    tiles: Sequence[Tile],
    ncores: int | None,
    on_done: Callable[[], object] = lambda: None,
) -> list[Result]:
    """Return the job's result for each tile. No thread is still running when this ends."""
    with single_threaded_blas():
        pool = ThreadPoolExecutor(count_threads(ncores))
        try:
            futures = [pool.submit(job, tile) for tile in tiles]
            for future in as_completed(futures):
                future.result()
                on_done()
            return [future.result() for future in futures]
        finally:
            pool.shutdown(cancel_futures=True)


def run_on_cluster(
    job: Callable[[Tile], Result],
    tiles: Sequence[Tile],
    client: Any,
    on_done: Callable[[], object],
) -> list[Result]:
    """Return the job's result for each tile. The scheduler gives a dead worker's tiles away."""
    import cloudpickle
    import distributed

    # As bytes, the job is sent once, and the scheduler need not load our kernels to pass it on.
    shared = client.submit(bytes, cloudpickle.dumps(job), pure=False)
    futures = client.map(partial(_run_job, __version__), [shared] * len(tiles), tiles, pure=False)
    places = {future.key: place for place, future in enumerate(futures)}
    results = {}
    try:
        for future, result in distributed.as_completed(
            futures, loop=client.loop, with_results=True
        ):
            if isinstance(result, CancelledError):
                raise result
            results[places[future.key]] = result
            future.release()  # or the death of its worker would have it run again
            on_done()
    except ImportError as error:
        raise InputError(
            f"the cluster cannot run a tile ({error}); start it in the command's environment"
        ) from error
    except distributed.KilledWorker as error:
        raise MLCleanError(
            "one worker after another died on the same tile; check their memory and their logs, "
            "then continue with --resume"
        ) from error
    except CancelledError as error:
        raise MLCleanError(
            "the scheduler stopped, or cancelled the work; continue with --resume"
        ) from error
    return [results[place] for place in range(len(tiles))]


def connect(address: str) -> Any:
    """Return a client of the scheduler at this address, to be used as a context manager."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs dask.distributed; install it with `pip install distributed`"
        ) from error
    try:
        client = Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot reach a dask scheduler at {address} ({error}); start one with "
            "`dask scheduler`, or leave out --scheduler"
        ) from error
    if not client.nthreads():
        logger.warning("waiting for workers to join %s", address)
    return client


@contextmanager
def progress(action: str, n_tiles: int, shown: bool) -> Iterator[Callable[[], object]]:
    """Give the function that counts a tile as done, on a progress bar if one is shown."""
    if not shown:
        yield lambda: None
        return
    from tqdm import tqdm

    with tqdm(desc=action, total=n_tiles, unit="tile", leave=False) as bar:
        yield bar.update


def _run_job(version: str, pickled_job: bytes, tile: Tile) -> Any:
    if version != __version__:
        raise InputError(
            f"a worker has rmtools_mlclean {__version__} and the command has {version}; "
            "start the workers in the command's environment"
        )
    return _unpickled(pickled_job)(tile)


_unpickled = lru_cache(maxsize=1)(pickle.loads)
