"""Run RM-Tools in this process without its chatter."""

import gc
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout

import numpy as np


@contextmanager
def quietly() -> Iterator[None]:
    """Hide output, progress bars and warnings."""
    sink = io.StringIO()
    gc.freeze()  # RM-Tools collects garbage at every call, which takes longer than its work
    try:
        with (
            warnings.catch_warnings(),
            redirect_stdout(sink),
            redirect_stderr(sink),
            np.errstate(all="ignore"),
        ):
            warnings.simplefilter("ignore")
            yield
    finally:
        gc.unfreeze()
