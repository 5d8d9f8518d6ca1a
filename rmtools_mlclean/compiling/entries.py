"""Calling the kernels from Python.

A run that finds their machine code in the cache never imports numba, which would take a third of
its start-up. Each entry is a plain function of one address, where its arguments lie as a frame
of 64-bit integers.
"""

from __future__ import annotations

import hashlib
import importlib
import importlib.metadata
import os
import threading
from collections.abc import Callable, Hashable
from functools import cache as remembered
from typing import Any, TypeAlias

import numpy as np

from rmtools_mlclean.compiling import cache, machine_code
from rmtools_mlclean.compiling.sources import source_digest
from rmtools_mlclean.errors import MLCleanError

_Loaded: TypeAlias = Callable[[tuple[Any, ...], list[int]], int]  # of the arguments and their frame

_SETTINGS = (
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
)
# `public` forces numba's own compiler, and `private` forbids falling back to it.
_PATH = os.environ.get("MLCLEAN_COMPILER")
# All our use of numba, LLVM and the cache is under this lock. A fork waits for it, so that the
# child inherits none of their locks from a thread that it lacks.
_loading = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_loading.acquire, after_in_parent=_loading.release, after_in_child=_loading.release
    )


class EntryPoint:
    """A kernel marked `@entry`, which is loaded or compiled when it is first called.

    It takes integers, contiguous arrays and named tuples of these, and returns an integer.
    """

    def __init__(self, module: str, name: str):
        self._module, self._name = module, name
        self._loaded: dict[Hashable, _Loaded] = {}

    def __call__(self, *arguments: Any) -> int:
        frame: list[int] = []
        kinds = _flatten(arguments, frame)
        if kinds not in self._loaded:
            with _loading:
                if kinds not in self._loaded:
                    self._loaded[kinds] = self._load(kinds, arguments)
        return self._loaded[kinds](arguments, frame)

    def _load(self, kinds: Hashable, examples: tuple[Any, ...]) -> _Loaded:
        machine_code.check_executable_memory()
        if _PATH == "public":
            return self._load_publicly()
        try:
            function = self._machine_code(self._file_name(kinds), examples)
        except Exception as failure:  # a private name may change in any way
            if _PATH == "private" or isinstance(failure, MLCleanError | MemoryError):
                raise
            return self._load_publicly(failure)
        return lambda _, frame: machine_code.call(function, frame)

    def _machine_code(self, name: str, examples: tuple[Any, ...]) -> machine_code.Function:
        if (function := machine_code.link(cache.read(name))) is None:
            from rmtools_mlclean.compiling import jit

            jit.check_enabled()
            if not jit.HAS_PRIVATE_NAMES:
                raise RuntimeError("numba's private names have failed")
            jit.offer_numba_s_functions()
            with cache.turn_to_compile(name):
                if (function := machine_code.link(cache.read(name))) is None:
                    code, function = jit.compile_entry(self._kernel(), examples)
                    cache.write(name, code)
        return function

    def _load_publicly(self, failure: Exception | None = None) -> _Loaded:
        from rmtools_mlclean.compiling import jit

        jit.check_enabled()
        jit.use_public_path(failure)
        kernel = self._kernel()

        def call(arguments: tuple[Any, ...], _: list[int]) -> int:
            with _loading:  # numba tells more types apart than we do, so any call may compile
                jit.compile_publicly(kernel, arguments)
            return int(kernel(*arguments))

        return call

    def _kernel(self) -> Any:
        return getattr(importlib.import_module(self._module), self._name)

    def _file_name(self, kinds: Hashable) -> str:
        facts = repr((_toolchain(), source_digest(self._module, __name__), kinds))
        return f"{self._name}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}.kernel"


def _flatten(value: Any, frame: list[int]) -> Hashable:
    """Add a value to the frame, and return what the code for it depends on."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("a kernel was given an array with gaps")
        frame.append(value.ctypes.data)
        frame.extend(value.shape)
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), *[_flatten(member, frame) for member in value]
    frame.append(value.__index__())
    return None


@remembered
def _toolchain() -> tuple[object, ...]:
    """Return all but the source that decides the machine code."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    try:
        version = importlib.metadata.version("numba")
    except importlib.metadata.PackageNotFoundError:
        version = importlib.import_module("numba").__version__
    return version, settings, machine_code.target()
