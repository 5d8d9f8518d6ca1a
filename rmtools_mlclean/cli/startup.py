"""A quicker start and end for a command that is a process of its own."""

import atexit
import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def lasting_imports(own_process: bool) -> Iterator[None]:
    """Hide what is imported here from the garbage collector, which could never free it.

    Searching numba and astropy for garbage, on the way in and at exit, takes about a second.
    A caller's process is left alone.
    """
    if not own_process:
        yield
        return
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
        atexit.register(gc.freeze)
