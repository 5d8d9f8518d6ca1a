"""Putting a compiled kernel into this process, with LLVM alone."""

from __future__ import annotations

import ctypes
import json
import os
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import llvmlite
from llvmlite import binding as llvm

Function: TypeAlias = Callable[[ctypes.c_int64, ctypes.c_void_p, int], int]

# numba's convention: places for the result and an exception, then the arguments. 0 is success.
_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_void_p
)
_engines: list[Any] = []  # they own the code


def pack(code: bytes, symbol: str, imports: list[str]) -> bytes:
    """Store an object file with the name of its entry, and those of the functions that it calls."""
    return json.dumps([symbol, imports]).encode() + b"\n" + code


def link(packed: bytes | None) -> Function | None:
    """Return the entry, or None if it calls what is not here, on which LLVM would abort."""
    if packed is None:
        return None
    heading, _, code = packed.partition(b"\n")
    symbol, imports = json.loads(heading)
    engine = _new_engine()
    if not all(map(llvm.address_of_symbol, imports)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return at_address(engine.get_function_address(symbol))


def at_address(address: int) -> Function:
    """Return an entry that is in memory. Calls release the GIL."""
    return _PROTOTYPE(address)


@cache
def target() -> tuple[str | None, ...]:
    """Describe the processor that numba would compile for."""
    name, features = (os.environ.get(f"NUMBA_CPU_{each}") for each in ("NAME", "FEATURES"))
    if features is None and (name or "").lower() != "generic":
        features = _host_features()
    return (
        llvmlite.__version__,
        llvm.get_process_triple(),
        name or llvm.get_host_cpu_name(),
        features,
    )


def _host_features() -> str:
    try:
        return str(llvm.get_host_cpu_features().flatten())
    except RuntimeError:  # LLVM cannot list them on every system
        return ""


def _new_engine() -> Any:
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
