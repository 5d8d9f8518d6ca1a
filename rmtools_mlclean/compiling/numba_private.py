"""Every use of numba's private names. `jit` does without this module if one has gone."""

from __future__ import annotations

import gc
import itertools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import binding as llvm
from llvmlite import ir
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.imputils import lower_getattr_generic
from numba.core.registry import cpu_target
from numba.core.typing.templates import AttributeTemplate
from numba.cpython import slicing
from numba.extending import infer_getattr, intrinsic, models, register_model

from rmtools_mlclean.compiling import machine_code

# They serve closures, `with` blocks and array expressions, none of which kernels have.
_IDLE_PASSES = {"inline_closure_likes", "with_lifting", "nopython_rewrites", "LiteralPropagation"}
LEFT_OUT: dict[Any, object] = {}  # kernels that a lean entry does without, and what they then give
LOOP_HINTS: dict[Any, dict[str, int]] = {}  # for LLVM, on all the loops of some kernels
_NEEDED = {
    JITCodeLibrary: ("_get_compiled_object", "_optimize_functions", "_optimize_final_module"),
    Dispatcher: ("compile", "get_call_template"),
    cgutils.Structure: ("_getvalue",),
    slicing: ("fix_index",),
}
if not all(hasattr(owner, name) for owner, names in _NEEDED.items() for name in names):
    raise ImportError("numba has changed its private names")


class _Part(JITCodeLibrary):  # type: ignore[misc]
    """An inner kernel's code, left as it is until an entry gathers all that it calls.

    numba would optimise each kernel and make its machine code again at every level of calls.
    """

    codegen = SimpleNamespace(set_env=lambda *_: None)

    loop_hints: dict[str, int] | None = None

    def add_ir_module(self, module: Any) -> None:
        if self.loop_hints:
            _mark_loops(module, self.loop_hints)
        self.add_llvm_module(llvm.parse_assembly(cgutils.normalize_ir_text(str(module))))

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


def _mark_loops(module: Any, wanted: dict[str, int]) -> None:
    """Put the hints on every branch back to an earlier block."""
    nodes = [
        module.add_metadata([f"llvm.loop.{name}", *[ir.IntType(32)(value)] * (value > 0)])
        for name, value in wanted.items()
    ]
    hints = ir.MDValue(module, [], name=str(len(module.metadata)))
    hints.operands = hints, *nodes  # a loop's first is itself
    for function in module.functions:
        seen = set()
        for block in function.blocks:
            seen.add(id(block))
            if any(id(target) in seen for target in block.terminator.operands):
                block.terminator.set_metadata("llvm.loop", hints)


def _as_tuple(value: Any) -> tuple[Any, ...]:
    """Newer releases give a pass manager together with its builder."""
    return value if isinstance(value, tuple) else (value,)


def _stub(n_arguments: int, result: object) -> Any:
    return {
        1: lambda a: result,
        2: lambda a, b: result,
        3: lambda a, b, c: result,
        4: lambda a, b, c, d: result,
        6: lambda a, b, c, d, e, f: result,
    }[n_arguments]


def _compiler_for(library_type: type) -> type:
    class WithLibrary(Compiler):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            codegen = self.state.targetctx.codegen()
            self.state.library = library_type(codegen, function.__qualname__)
            self.state.library.enable_object_caching()
            self.state.library.loop_hints = LOOP_HINTS.get(function)
            if function in LEFT_OUT and self.state.args[0].is_lean:
                function = _stub(len(self.state.args), LEFT_OUT[function])
            return super().compile_extra(function)

        def define_pipelines(self) -> Any:
            managers = super().define_pipelines()
            for manager in managers:
                manager.passes = [p for p in manager.passes if p[0].name() not in _IDLE_PASSES]
            return managers

    return WithLibrary


class _Reference(numba.types.Type):  # type: ignore[misc]
    """A pointer to a named tuple, whose members numba would copy one by one at every call."""

    def __init__(self, members: Any, is_lean: bool):
        self.members, self.is_lean = members, is_lean
        super().__init__(f"{'lean' if is_lean else 'whole'}_{members.instance_class.__name__}")

    @property
    def key(self) -> Any:
        return self.members, self.is_lean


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
def by_reference(typing_context: Any, members: Any, like: Any) -> Any:
    """Return a named tuple in a form that is cheap to pass on. It lives as long as the caller.

    It is lean if the class of `like`, another named tuple, says so.
    """

    def store(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once_value(builder, arguments[0])

    is_lean = getattr(like.instance_class, "is_lean", False)
    return _Reference(members, is_lean)(members, like), store


# Kernels never allocate, and counting references to arrays would cost more than the fit.
_COMMON = {"_nrt": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
INNER_OPTIONS = _COMMON | {"pipeline_class": _compiler_for(_Part)}
_ENTRY_OPTIONS = _COMMON | {"pipeline_class": _compiler_for(_Whole)}


def compile_once(dispatcher: Any) -> None:
    """Keep numba from compiling a kernel again for each constant that it is called with."""
    template_for = dispatcher.get_call_template
    dispatcher.get_call_template = lambda types, keywords: template_for(
        tuple(map(numba.types.unliteral, types)), keywords
    )


def offer_numba_s_functions() -> None:
    """Let machine code call numba's own library, as it does where Intel's SVML is installed."""
    with global_compiler_lock:
        cpu_target.target_context.refresh()


def compile_entry(kernel: Any, examples: tuple[Any, ...]) -> tuple[bytes, machine_code.Function]:
    """Return a kernel as a function of its arguments' address, both to store and to call."""
    unpack = _unpacker(numba.typeof(examples))

    def from_frame(address: int) -> Any:
        return numba.int64(kernel(*unpack(address)))

    with global_compiler_lock, _without_collection(), _our_indexing():
        (result,) = numba.njit("int64(voidptr)", **_ENTRY_OPTIONS)(from_frame).overloads.values()
        library, symbol = result.library, result.fndesc.llvm_func_name
        function = machine_code.at_address(library.get_pointer_to_function(symbol))
        declared = [f.name for f in library._final_module.functions if f.is_declaration]
        imports = [name for name in declared if not name.startswith("llvm.")]
        return machine_code.pack(library._get_compiled_object(), symbol, imports), function


def _unpacker(kinds: Any) -> Any:
    """Return an intrinsic that reads a tuple of these types, as `entries` lays it out."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        first = builder.bitcast(arguments[0], ir.IntType(64).as_pointer())
        frame = (builder.load(cgutils.gep_inbounds(builder, first, at)) for at in itertools.count())
        return _read_value(context, builder, signature.return_type, frame)

    return intrinsic(lambda typing_context, address: (_plain(kinds)(address), lower))


def _plain(kind: Any) -> Any:
    """Give all the examples of one kind the same type."""
    if isinstance(kind, numba.types.BaseTuple):
        members = [_plain(member) for member in kind]
        return numba.types.BaseTuple.from_types(members, getattr(kind, "instance_class", None))
    if isinstance(kind, numba.types.Array):
        return numba.types.Array(kind.dtype, kind.ndim, "C")
    return numba.int64


def _read_value(context: Any, builder: Any, kind: Any, frame: Iterator[Any]) -> Any:
    if isinstance(kind, numba.types.BaseTuple):
        members = [_read_value(context, builder, member, frame) for member in kind]
        return context.make_tuple(builder, kind, members)
    if not isinstance(kind, numba.types.Array):
        return next(frame)
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(frame), array.data.type)
    shape = [next(frame) for _ in range(kind.ndim)]
    strides = [cgutils.intp_t(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
    for length in shape[:0:-1]:
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
    )
    return array._getvalue()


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


@contextmanager
def _our_indexing() -> Iterator[None]:
    """No kernel counts from the end of an array, and allowing for that at each index is slow.

    So with NUMBA_BOUNDSCHECK a negative index is an error, as is a negative end of a slice.
    """
    with (
        _in_kernels(slicing, "fix_index", _as_given),
        _in_kernels(cgutils, "do_boundscheck", _check_index),
    ):
        yield


@contextmanager
def _in_kernels(owner: Any, name: str, ours: Callable[..., Any]) -> Iterator[None]:
    """Replace one of numba's emitters of code, except in the functions of its own library."""
    theirs = getattr(owner, name)

    def chosen(*arguments: Any, **keywords: Any) -> Any:
        builder = next(each for each in arguments if isinstance(each, ir.IRBuilder))
        is_kernel = "rmtools_mlclean" in builder.function.name[:32]
        return (ours if is_kernel else theirs)(*arguments, **keywords)

    setattr(owner, name, chosen)
    try:
        yield
    finally:
        setattr(owner, name, theirs)


def _as_given(builder: Any, index: Any, size: Any) -> Any:
    """numba passes every index and both ends of every slice through here."""
    if numba.config.BOUNDSCHECK:
        _refuse_if(builder, builder.icmp_signed("<", index, index.type(0)), index, size)
    return index


def _check_index(context: Any, builder: Any, index: Any, size: Any, axis: Any = None) -> None:
    _refuse_if(builder, builder.icmp_unsigned(">=", index, size), index, size)


def _refuse_if(builder: Any, is_wrong: Any, index: Any, size: Any) -> None:
    machine_code.offer_index_report()
    context, module = cpu_target.target_context, builder.module
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, index.type, size.type])
    report = cgutils.get_or_insert_function(module, kind, machine_code.REPORT_INDEX)
    with builder.if_then(is_wrong, likely=False):
        kernel = context.insert_const_string(module, module.name.partition("$")[0])
        builder.call(report, [kernel, index, size])
        context.call_conv.return_exc(builder)
