"""How kernels are compiled: by the private path of `numba_private`, or else by numba's own."""

from __future__ import annotations

import logging
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from rmtools_mlclean.compiling.sources import source_digest
from rmtools_mlclean.errors import MLCleanError

__all__ = [
    "by_reference",
    "check_enabled",
    "compile_entry",
    "compile_publicly",
    "entry",
    "inlined",
    "kernel",
    "long_chains",
    "loop_body",
    "offer_numba_s_functions",
    "optional",
    "short_body",
    "short_loops",
    "use_public_path",
]

logger = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {
    "nogil": True,
    "error_model": "numpy",
    # Everything but the promise of finite numbers: blank pixels must stay detectable.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
HAS_PRIVATE_NAMES = True
_private_modules: set[str] = set()  # those with kernels that only the private path can compile


def check_enabled() -> None:
    if numba.config.DISABLE_JIT:
        raise MLCleanError(
            "the kernels cannot be compiled while NUMBA_DISABLE_JIT is set; unset it"
        )


def use_public_path(failure: Exception | None = None) -> None:
    """Leave all further compiling to numba. Modules of kernels must be imported again."""
    global HAS_PRIVATE_NAMES, by_reference
    if not HAS_PRIVATE_NAMES:
        return
    if failure:
        logger.warning(
            "the quick compile failed with numba %s (%s: %s); using numba's slower one",
            numba.__version__,
            type(failure).__name__,
            str(failure).partition("\n")[0],
        )
    HAS_PRIVATE_NAMES = False
    # Inlined, since a compiled function cannot return a tuple of records.
    by_reference = numba.njit(inline="always")(lambda members, like: members)
    for module in _private_modules:
        folder, _, name = module.rpartition(".")
        sys.modules.pop(module, None)
        vars(sys.modules[folder]).pop(name, None)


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
except Exception as failure:  # a private name may change in any way
    use_public_path(failure)


def _inner(function: Function, **options: Any) -> Function:
    if not HAS_PRIVATE_NAMES:
        return cast(Function, numba.njit(**_OPTIONS | options)(function))
    _private_modules.add(function.__module__)
    dispatcher = numba.njit(**_OPTIONS | INNER_OPTIONS | options)(function)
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

    Its first argument comes from `by_reference`.
    """

    def decorate(function: Function) -> Function:
        if HAS_PRIVATE_NAMES:
            LEFT_OUT[function] = otherwise
        return _inner(function)

    return decorate


def loop_body(function: Function) -> Function:
    """Compile a kernel that a loop calls, so that the loop can vectorise."""
    return _inner(function, forceinline=True)


def inlined(function: Function) -> Function:
    """Write a kernel into its caller before compiling, so that what it makes lasts as long."""
    return cast(Function, numba.njit(inline="always")(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls through an `entries.EntryPoint`."""
    if HAS_PRIVATE_NAMES:
        return _inner(function)
    # numba's cache watches one file. It goes by name, so an edit to any kernel now misses it.
    function.__qualname__ += source_digest(function.__module__)[:16]
    with suppress(RuntimeError):  # numba found no folder to write in
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    return cast(Function, numba.njit(**_OPTIONS)(function))


def compile_publicly(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """Make an entry of the public path ready for these arguments, if it is not yet."""
    kernel.compile(tuple(map(numba.typeof, arguments)))


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self._said = threading.Event()

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("rmtools_mlclean") and not self._said.is_set():
            self._said.set()
            wait = "up to a minute" if HAS_PRIVATE_NAMES else "several minutes"
            logger.warning("compiling the kernels, which takes %s; later runs reuse them", wait)

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
