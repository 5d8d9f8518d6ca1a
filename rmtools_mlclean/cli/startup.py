"""A quicker start and end for a command that is a process of its own."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager

_OBJECTS_PER_COLLECTION = 100_000  # for the imports that come later; Python's own is 700 or 2000


@contextmanager
def lasting_imports(own_process: bool) -> Iterator[None]:
    """Hide what is imported here from the garbage collector, which could never free it.

    Searching numba and astropy for garbage, on the way in and at exit, takes about a second.
    A caller's process is left alone.
    """
    if not own_process:
        yield
        return
    # Stimela loads the cabs without our dependencies.
    from rmtools_mlclean.pipeline.tiling.blas import limit_blas_for_good

    limit_blas_for_good()
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.set_threshold(_OBJECTS_PER_COLLECTION)
        gc.enable()
        atexit.register(gc.freeze)
