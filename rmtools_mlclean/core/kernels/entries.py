"""Calling the kernels from Python.

A run that finds their machine code in the cache never imports numba, which would take a third of
its start-up. Each entry is a plain function of one address, where its arguments lie as words.
"""

from __future__ import annotations

import ctypes
import hashlib
import importlib
import importlib.metadata
import importlib.util
import os
import threading
from collections.abc import Callable, Hashable
from functools import cache as remembered
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.kernels import cache, machine_code

_FOLDER = __name__.rpartition(".")[0]
_SETTINGS = (
    "OPT",
    "BOUNDSCHECK",
    "LOOP_VECTORIZE",
    "SLP_VECTORIZE",
    "ENABLE_AVX",
    "DISABLE_INTEL_SVML",
)
_loading = threading.Lock()


class Entry:
    """A kernel marked `@entry`, which is loaded or compiled when it is first called.

    It takes integers, contiguous arrays and named tuples of these, and returns an integer.
    """

    def __init__(self, module: str, name: str):
        """A `module` that starts with a dot is in this folder."""
        self._module, self._name = importlib.util.resolve_name(module, _FOLDER), name
        self._loaded: dict[Hashable, Callable[[tuple[Any, ...], list[int]], int]] = {}

    def __call__(self, *arguments: Any) -> int:
        words: list[int] = []
        kinds = _flatten(arguments, words)
        if kinds not in self._loaded:
            with _loading:
                if kinds not in self._loaded:
                    self._loaded[kinds] = self._load(kinds, arguments)
        return self._loaded[kinds](arguments, words)

    def _load(
        self, kinds: Hashable, examples: tuple[Any, ...]
    ) -> Callable[[tuple[Any, ...], list[int]], int]:
        name = self._file_name(kinds)
        if (function := machine_code.link(cache.read(name))) is None:
            from rmtools_mlclean.core.kernels import jit

            kernel = getattr(importlib.import_module(self._module), self._name)
            if not jit.HAS_PRIVATE_NAMES:
                return lambda arguments, _: int(kernel(*arguments))
            jit.offer_numba_s_functions()
            with cache.turn_to_compile(name):
                if (function := machine_code.link(cache.read(name))) is None:
                    code, function = jit.compile_entry(kernel, examples)
                    cache.write(name, code)
        return lambda _, words: _call(function, words)

    def _file_name(self, kinds: Hashable) -> str:
        spec = importlib.util.find_spec(self._module)
        source = Path(str(spec and spec.origin)).read_bytes()
        facts = repr((_toolchain(), cache.source_digest(), source, kinds))
        return f"{self._name}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}.kernel"


def _flatten(value: Any, words: list[int]) -> Hashable:
    """Add a value's words to the list, and return what the code for it depends on."""
    if isinstance(value, np.ndarray):
        if not value.flags.c_contiguous:
            raise ValueError("a kernel was given an array with gaps")
        words.append(value.ctypes.data)
        words.extend(value.shape)
        return value.dtype, value.ndim
    if isinstance(value, tuple):
        return type(value), *[_flatten(member, words) for member in value]
    words.append(value.__index__())
    return None


def _call(function: machine_code.Function, words: list[int]) -> int:
    result, frame = ctypes.c_int64(), np.array(words, np.int64)
    if function(result, ctypes.c_void_p(), frame.ctypes.data):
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
