"""Every use of numba's private names. `jit` does without this module if one has gone."""

from __future__ import annotations

import hashlib
import pickle
import sys
from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import llvmlite
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.serialize import dumps

from rmtools_mlclean.core.kernels import cache

_NEEDED = {
    JITCodeLibrary: ("_get_module_for_linking", "_optimize_functions", "_optimize_final_module"),
    CompileResult: ("_reduce", "_rebuild"),
    Dispatcher: ("compile", "add_overload"),
    rtsys: ("initialize",),
}
if not all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names):
    raise ImportError("numba has changed its private names")


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """An inner kernel's code, left as it is until an entry gathers all that it calls.

    numba would optimise each kernel and make its machine code again at every level of calls.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def finalize(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self.finalize()
        return 0


class _Whole(JITCodeLibrary):  # type: ignore[misc]
    """An entry's code, optimised once together with every part."""

    def finalize(self) -> None:
        self._own_names = {f.name for f in self._final_module.functions if not f.is_declaration}
        for library in self._linking_libraries:  # the list grows as it is walked
            for called in library._linking_libraries if isinstance(library, _Part) else ():
                if called not in self._linking_libraries:
                    self._linking_libraries.append(called)
        super().finalize()

    def _optimize_final_module(self) -> None:
        # LLVM may then drop the many members of `Work` that a kernel does not use.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._own_names:
                function.linkage = "internal"
        super()._optimize_final_module()


def _compiler_for(library_type: type) -> type:
    class WithLibrary(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = library_type(codegen, function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return WithLibrary


# Kernels never allocate, and counting references to arrays would cost more than the fit.
_COMMON = {"_nrt": False, "no_cfunc_wrapper": True}
INNER_OPTIONS = _COMMON | {"no_cpython_wrapper": True, "pipeline_class": _compiler_for(_Part)}
ENTRY_OPTIONS = _COMMON | {"pipeline_class": _compiler_for(_Whole)}


def use_our_cache(dispatcher: Any) -> None:
    """Make a dispatcher look in `cache` before it compiles, and store what it compiles."""
    compile_afresh: Callable[[Any], Any] = dispatcher.compile

    def load_or_compile(signature: Any) -> Any:
        with global_compiler_lock:
            name = _file_name(dispatcher, signature)
            if signature not in dispatcher.overloads and not _load(dispatcher, name):
                with cache.turn_to_compile(name):
                    if not _load(dispatcher, name):
                        compile_afresh(signature)
                        cache.write(name, dumps(dispatcher.overloads[signature]._reduce()))
            return dispatcher.overloads[signature].entry_point

    dispatcher.compile = load_or_compile


def _file_name(dispatcher: Any, signature: Any) -> str:
    function = dispatcher.py_func
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    processor = dispatcher.targetctx.codegen().magic_tuple()
    settings = numba.config.OPT, numba.config.BOUNDSCHECK, numba.config.LOOP_VECTORIZE
    code = cache.source_digest(), function.__code__.co_code, function.__code__.co_consts
    facts = repr((versions, processor, settings, code, str(signature)))
    return f"{function.__name__}-{hashlib.sha256(facts.encode()).hexdigest()[:32]}.kernel"


def _load(dispatcher: Any, name: str) -> bool:
    """Load compiled code without importing numba's compiler, which takes half a second."""
    if (stored := cache.read(name)) is None:
        return False
    rtsys.initialize(dispatcher.targetctx)
    dispatcher.add_overload(CompileResult._rebuild(dispatcher.targetctx, *pickle.loads(stored)))
    return True
