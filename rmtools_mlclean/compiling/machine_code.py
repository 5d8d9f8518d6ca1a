"""Putting a compiled kernel into this process, with LLVM alone."""

from __future__ import annotations

import ctypes
import json
import os
import threading
from collections.abc import Callable
from functools import cache
from typing import Any, TypeAlias

import llvmlite
import numpy as np
from llvmlite import binding as llvm

from rmtools_mlclean.errors import MLCleanError

Function: TypeAlias = Callable[[ctypes.c_int64, ctypes.c_void_p, int], int]

# numba's convention: places for the result and an exception, then the arguments. 0 is success.
_PROTOTYPE = ctypes.CFUNCTYPE(
    ctypes.c_int32, ctypes.POINTER(ctypes.c_int64), ctypes.POINTER(ctypes.c_void_p), ctypes.c_void_p
)
_engines: list[Any] = []  # they own the code
REPORT_INDEX = "rmtools_mlclean_report_index"  # what a checked build calls before it gives up
_last = threading.local()


def check_executable_memory() -> None:
    """Refuse a system on which a kernel would crash the process."""
    try:
        llvm.check_jit_execution()
    except OSError as error:
        raise MLCleanError(
            "this system forbids executable memory, which the compiled kernels need; ask for "
            "SELinux's execmem, or run without systemd's MemoryDenyWriteExecute"
        ) from error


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
    if REPORT_INDEX in imports:
        offer_index_report()
    if not all(map(llvm.address_of_symbol, imports)):
        return None
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    _engines.append(engine)
    return at_address(engine.get_function_address(symbol))


def at_address(address: int) -> Function:
    """Return an entry that is in memory. Calls release the GIL."""
    return _PROTOTYPE(address)


def call(function: Function, frame: list[int]) -> int:
    """Run an entry on its frame of arguments."""
    result, stored = ctypes.c_int64(), np.array(frame, np.int64)
    if function(result, ctypes.c_void_p(), stored.ctypes.data):
        raise vars(_last).pop("error", RuntimeError("a kernel raised an exception"))
    return result.value


@cache
def offer_index_report() -> object:
    """Let a checked build say which index was wrong. The result must outlive its code."""

    @ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64)  # type: ignore[untyped-decorator]
    def report(kernel: bytes, index: int, size: int) -> None:
        _last.error = IndexError(f"index {index} is outside size {size} in {kernel.decode()}")

    llvm.add_symbol(REPORT_INDEX, ctypes.cast(report, ctypes.c_void_p).value)
    return report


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
