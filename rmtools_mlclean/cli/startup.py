"""A quicker start and end for a command that is a process of its own."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_PER_COLLECTION = 100_000  # for the imports that come later; Python's own is 700 or 2000
_SWITCH_S = 3e-4  # how long a tile waits for the GIL while a later import holds it


@contextmanager
def lasting_imports(own_process: bool) -> Iterator[None]:
    """Hide what is imported here from the garbage collector, which could never free it.

    Searching numba and astropy for garbage, on the way in and at exit, takes about a second.
    A caller's process is left alone.
    """
    if not own_process:
        yield
        return
    from threadpoolctl import threadpool_limits  # Stimela loads the cabs without our dependencies

    # BLAS's threads spin as they wait. NumPy's are already running, and SciPy's are not yet.
    threadpool_limits(1, "blas")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    sys.setswitchinterval(_SWITCH_S)
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.enable()
        atexit.register(gc.freeze)
