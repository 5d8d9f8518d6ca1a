"""How kernels are compiled."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rmtools_mlclean.compiling.sources import source_digest

__all__ = [
    "by_reference",
    "compile_entry",
    "entry",
    "kernel",
    "long_chains",
    "loop_body",
    "offer_numba_s_functions",
    "optional",
    "short_body",
    "short_loops",
]

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Everything but the promise of finite numbers: blank pixels must stay detectable.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
try:
    from rmtools_mlclean.compiling.numba_private import (
        INNER_OPTIONS,
        LEFT_OUT,
        LOOP_HINTS,
        by_reference,
        compile_entry,
        compile_once,
        offer_numba_s_functions,
    )
except ImportError:
    HAS_PRIVATE_NAMES, _INNER = False, _OPTIONS
    # Inlined, since a compiled function cannot return a tuple of records.
    by_reference = numba.njit(inline="always")(lambda members, like: members)
else:
    HAS_PRIVATE_NAMES, _INNER = True, _OPTIONS | INNER_OPTIONS


def _inner(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_INNER | options)(function)
    if HAS_PRIVATE_NAMES:
        compile_once(dispatcher)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return _inner(function)


def short_loops(function: Function, **options: Any) -> Function:
    """Compile a kernel that loops over a few components or taps.

    Preparing to vectorise or unroll such a loop takes longer than running it.
    """
    if HAS_PRIVATE_NAMES:
        LOOP_HINTS[function] = {
            "vectorize.width": 1,
            "interleave.count": 1,
            "unroll.runtime.disable": 0,
        }
    return _inner(function, **options)


def short_body(function: Function) -> Function:
    """Compile such a kernel into each of its callers, which keep only the results that they use."""
    return short_loops(function, forceinline=True)


def long_chains(function: Function) -> Function:
    """Compile a kernel in whose loops each operation waits for the last, so that turns overlap."""
    if HAS_PRIVATE_NAMES:
        LOOP_HINTS[function] = {"interleave.count": 4}
    return _inner(function)


def optional(otherwise: object = None) -> Callable[[Function], Function]:
    """Compile a kernel that thin components by `joint` never reach, only for runs that may.

    Its first argument is the `Work`.
    """

    def decorate(function: Function) -> Function:
        if HAS_PRIVATE_NAMES:
            LEFT_OUT[function] = otherwise
        return _inner(function)

    return decorate


def loop_body(function: Function) -> Function:
    """Compile a kernel that a loop calls, so that the loop can vectorise."""
    return _inner(function, forceinline=True)


def entry(function: Function) -> Function:
    """Compile a function that Python calls through an `entries.EntryPoint`."""
    if HAS_PRIVATE_NAMES:
        return _inner(function)
    # numba's cache watches one file. It goes by name, so an edit to any kernel now misses it.
    function.__qualname__ += source_digest(function.__module__)[:16]
    with suppress(RuntimeError):  # numba found no folder to write in
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    return cast(Function, numba.njit(**_OPTIONS)(function))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self._said = threading.Event()

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("rmtools_mlclean") and not self._said.is_set():
            self._said.set()
            logging.getLogger(__name__).warning(
                "compiling the kernels, which takes up to a minute; later runs reuse them"
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
