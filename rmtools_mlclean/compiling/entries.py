"""Calling the kernels from Python.

A run that finds their machine code in the cache never imports numba, which would take a third of
its start-up. Each entry is a plain function of one address, where its arguments lie as a frame
of 64-bit integers.
"""

from __future__ import annotations

import ctypes
import hashlib
import importlib
import importlib.metadata
import os
import threading
from collections.abc import Callable, Hashable
from functools import cache as remembered
from typing import Any

import numpy as np

from rmtools_mlclean.compiling import cache, machine_code
from rmtools_mlclean.compiling.sources import source_digest

_SETTINGS = (
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
)
_loading = threading.Lock()


class EntryPoint:
    """A kernel marked `@entry`, which is loaded or compiled when it is first called.

    It takes integers, contiguous arrays and named tuples of these, and returns an integer.
    """

    def __init__(self, module: str, name: str):
        self._module, self._name = module, name
        self._loaded: dict[Hashable, Callable[[tuple[Any, ...], list[int]], int]] = {}

    def __call__(self, *arguments: Any) -> int:
        frame: list[int] = []
        kinds = _flatten(arguments, frame)
        if kinds not in self._loaded:
            with _loading:
                if kinds not in self._loaded:
                    self._loaded[kinds] = self._load(kinds, arguments)
        return self._loaded[kinds](arguments, frame)

    def _load(
        self, kinds: Hashable, examples: tuple[Any, ...]
    ) -> Callable[[tuple[Any, ...], list[int]], int]:
        name = self._file_name(kinds)
        if (function := machine_code.link(cache.read(name))) is None:
            from rmtools_mlclean.compiling import jit

            kernel = getattr(importlib.import_module(self._module), self._name)
            if not jit.HAS_PRIVATE_NAMES:
                return lambda arguments, _: int(kernel(*arguments))
            jit.offer_numba_s_functions()
            with cache.turn_to_compile(name):
                if (function := machine_code.link(cache.read(name))) is None:
                    code, function = jit.compile_entry(kernel, examples)
                    cache.write(name, code)
        return lambda _, frame: _call(function, frame)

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


def _call(function: machine_code.Function, frame: list[int]) -> int:
    result, stored = ctypes.c_int64(), np.array(frame, np.int64)
    if function(result, ctypes.c_void_p(), stored.ctypes.data):
        raise RuntimeError("a kernel raised an exception")
    return result.value


@remembered
def _toolchain() -> tuple[object, ...]:
    """Return all but the source that decides the machine code."""
    settings = [os.environ.get(f"NUMBA_{name}") for name in _SETTINGS]
    try:
        version = importlib.metadata.version("numba")
    except importlib.metadata.PackageNotFoundError:
        version = importlib.import_module("numba").__version__
    return version, settings, machine_code.target()
