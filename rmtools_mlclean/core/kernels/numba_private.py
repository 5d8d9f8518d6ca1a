"""Every use of numba's private names. `jit` does without this module if one has gone."""

from __future__ import annotations

import gc
import hashlib
import pickle
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import llvmlite
import numba
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler, CompileResult
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import lower_getattr_generic
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.typing.templates import AttributeTemplate
from numba.extending import infer_getattr, intrinsic, models, register_model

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
        # LLVM may then inline or drop whatever it likes.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._own_names:
                function.linkage = "internal"
        # numba's first pass is only for counted references.
        manager, *builder = _as_tuple(self._codegen._module_pass_manager())
        manager.run(self._final_module, *builder)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    """Newer releases give a pass manager together with its builder."""
    return value if isinstance(value, tuple) else (value,)


def _compiler_for(library_type: type) -> type:
    class WithLibrary(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = library_type(codegen, function.__qualname__)
            self.state.library.enable_object_caching()
            return super().compile_extra(function)

    return WithLibrary


class _Reference(numba.types.Type):  # type: ignore[misc]
    """A pointer to a named tuple, whose members numba would copy one by one at every call."""

    def __init__(self, members: Any):
        self.members = members
        super().__init__(f"ref_{members.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.members


@register_model(_Reference)
class _ReferenceModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Reference):
        super().__init__(manager, kind, manager.lookup(kind.members).get_value_type().as_pointer())


@infer_getattr
class _MemberTypes(AttributeTemplate):  # type: ignore[misc]
    key = _Reference

    def generic_resolve(self, kind: _Reference, name: str) -> Any:
        return dict(zip(kind.members.fields, kind.members.types, strict=True)).get(name)


@lower_getattr_generic(_Reference)  # type: ignore[untyped-decorator]
def _load_member(context: Any, builder: Any, kind: _Reference, pointer: Any, name: str) -> Any:
    return builder.load(cgutils.gep_inbounds(builder, pointer, 0, kind.members.fields.index(name)))


@intrinsic  # type: ignore[untyped-decorator]
def by_reference(typing_context: Any, members: Any) -> Any:
    """Return a named tuple in a form that is cheap to pass on. It lives as long as the caller."""

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    return _Reference(members)(members), store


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
                        with _without_collection():
                            compile_afresh(signature)
                        cache.write(name, dumps(dispatcher.overloads[signature]._reduce()))
            return dispatcher.overloads[signature].entry_point

    dispatcher.compile = load_or_compile


@contextmanager
def _without_collection() -> Iterator[None]:
    """The compiler makes millions of objects, and searching them for garbage takes a while."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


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
