"""How kernels are compiled and cached."""

from __future__ import annotations

import hashlib
import logging
import os
import tempfile
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {
    "nogil": True,
    "error_model": "numpy",
    # Everything but the promise of finite numbers: blank pixels must stay detectable.
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
    # Kernels never allocate, and counting references to arrays would cost more than the fit.
    "_nrt": False,
    "no_cfunc_wrapper": True,
}


def kernel(function: Function) -> Function:
    """Compile a function that only other kernels call."""
    return cast(Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def finite_kernel(function: Function) -> Function:
    """Compile a kernel that meets only finite numbers, which lets a maximum vectorise."""
    options = {**_OPTIONS, "fastmath": True}
    return cast(Function, numba.njit(no_cpython_wrapper=True, **options)(function))


def inlined(function: Function) -> Function:
    """Compile a kernel inside its caller. Each level of calls compiles all below it again."""
    return cast(Function, numba.njit(inline="always", **_OPTIONS)(function))


def entry(function: Function) -> Function:
    """Compile a function that Python calls, cached on disk wherever that is possible."""
    with suppress(RuntimeError):
        return _cached(function)
    # Neither the install nor the home folder is writable.
    previous = numba.config.CACHE_DIR
    try:
        numba.config.CACHE_DIR = str(_private_temporary_folder())
        return _cached(function)
    except (OSError, RuntimeError):
        return cast(Function, numba.njit(**_OPTIONS)(function))
    finally:
        numba.config.CACHE_DIR = previous


def _cached(function: Function) -> Function:
    dispatcher = numba.njit(cache=True, **_OPTIONS)(function)
    if hasattr(FunctionCache, "_load_overload"):
        dispatcher._cache = _QuickCache(function)
    return cast(Function, dispatcher)


class _QuickCache(FunctionCache):  # type: ignore[misc]
    """Loads compiled code without importing numba's compiler, which takes half a second."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)
        with suppress(OSError):
            return self._load_overload(signature, context)


@cache
def source_digest() -> str:
    """Fingerprint all that kernels are built from; numba watches only an entry's own file."""
    folder = Path(__file__).parent
    shared = [folder.parent / name for name in ("flags.py", "results.py")]
    digest = hashlib.sha256()
    for path in sorted(folder.glob("*.py")) + shared:
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _private_temporary_folder() -> Path:
    """Cached kernels are code, so use only a folder that no other user can write."""
    if not hasattr(os, "getuid"):
        raise PermissionError("cannot tell who owns the temporary folder")
    folder = Path(tempfile.gettempdir()) / f"rmtools_mlclean-kernels-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o077:
        raise PermissionError(f"{folder} is not private")
    return folder


class _CompileNotice(event.Listener):  # type: ignore[misc]
    """Says once why the first run is slow."""

    def __init__(self) -> None:
        self._said = threading.Event()

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("rmtools_mlclean") and not self._said.is_set():
            self._said.set()
            logging.getLogger(__name__).warning(
                "compiling the kernels, which takes a minute or two; later runs reuse them"
            )

    def on_end(self, ended: Any) -> None:
        """Nothing to add."""


event.register("numba:compile", _CompileNotice())
