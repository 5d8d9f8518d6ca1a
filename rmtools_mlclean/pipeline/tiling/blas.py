"""Keeping BLAS to one thread. Our threads are the tiles, and its own would spin as they wait."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import threadpoolctl

# Before 3.7, threadpoolctl lists libraries under the loader's lock and needs the GIL for each,
# while an import in another thread holds the GIL and waits for that lock.
_MAY_DEADLOCK = [int(part) for part in threadpoolctl.__version__.split(".")[:2]] < [3, 7]
_owner = threading.RLock()


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Limit BLAS for a while, unless another thread already does or it would be unsafe.

    The limit is the whole process's. A second thread would take it for the caller's setting, and
    put it back for good.
    """
    with ExitStack() as stack:
        if _is_safe() and _owner.acquire(blocking=False):
            stack.callback(_owner.release)
            stack.enter_context(threadpoolctl.threadpool_limits(1, "blas"))
        yield


def limit_blas_for_good() -> None:
    """For a process of our own. NumPy's threads are already running, and SciPy's are not yet."""
    if _is_safe():
        threadpoolctl.threadpool_limits(1, "blas")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def _is_safe() -> bool:
    return not _MAY_DEADLOCK or threading.active_count() == 1
