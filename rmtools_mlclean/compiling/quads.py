"""Four numbers that are loaded, added and multiplied at once.

LLVM vectorises a long loop by itself. On a dozen taps, its tests and leftovers cost more than the
sums.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import config, types
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Quad: TypeAlias = Any
QUAD = 4
# Without "reassoc", which would merge sums that are kept apart for speed.
_FLAGS = ("contract", "nsz")
_EVEN, _ODD = [0, 4, 2, 6], [1, 5, 3, 7]  # places in two quads, side by side
_VECTOR = ir.VectorType(ir.DoubleType(), QUAD)


class _QuadType(types.Type):  # type: ignore[misc]
    """numba's name for it."""


_QUAD = _QuadType("quad")


@register_model(_QuadType)
class _QuadModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _QuadType):
        super().__init__(manager, kind, _VECTOR)


def _define(operation: Callable[[Any, Any], Any], instruction: str) -> None:
    type_callable(operation)(lambda _: lambda a, b: _QUAD if a == b == _QUAD else None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return getattr(builder, instruction)(*arguments, flags=_FLAGS)

    lower_builtin(operation, _QuadType, _QuadType)(lower)


_define(operator.add, "fadd")
_define(operator.iadd, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    kind, row, index = signature.args[0], arguments[0], arguments[1]
    if config.BOUNDSCHECK:  # index both ends as a kernel would, which checks them
        read = context.get_function(operator.getitem, kind.dtype(kind, types.intp))
        for end in (index, builder.add(index, index.type(QUAD - 1))):
            read(builder, (row, end))
    first = context.make_array(kind)(context, builder, row).data
    return builder.bitcast(builder.gep(first, [index], inbounds=True), _VECTOR.as_pointer())


def pick(builder: Any, first: Any, second: Any, places: Sequence[int]) -> Any:
    """Emit a choice of places from two vectors, side by side."""
    mask = ir.Constant(ir.VectorType(ir.IntType(32), len(places)), list(places))
    return builder.shuffle_vector(first, second, mask)


@intrinsic  # type: ignore[untyped-decorator]
def load(typing_context: Any, row: Any, index: Any) -> Any:
    """Return four numbers of a contiguous row, from an index on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, signature, arguments), align=8)

    return _QUAD(row, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(typing_context: Any, row: Any, index: Any, values: Any) -> Any:
    """Put four numbers in a contiguous row, from an index on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _address(context, builder, signature, arguments), align=8)

    return types.none(row, types.intp, _QUAD), lower


@intrinsic  # type: ignore[untyped-decorator]
def spread(typing_context: Any, value: Any) -> Any:
    """Return four copies of a number."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        one = builder.insert_element(_VECTOR(None), arguments[0], ir.IntType(32)(0))
        return pick(builder, one, one, [0] * QUAD)

    return _QUAD(types.float64), lower


@intrinsic  # type: ignore[untyped-decorator]
def complex_sum(typing_context: Any, real: Any, imag: Any) -> Any:
    """Add up four complex numbers, given as their real and imaginary parts."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        even, odd = (pick(builder, arguments[0], arguments[1], p) for p in (_EVEN, _ODD))
        pairs = builder.fadd(even, odd)
        total = builder.fadd(*(pick(builder, pairs, pairs, p) for p in ([0, 1], [2, 3])))
        value = context.get_value_type(types.complex128)(None)
        for part in range(2):
            number = builder.extract_element(total, ir.IntType(32)(part))
            value = builder.insert_value(value, number, part)
        return value

    return types.complex128(_QUAD, _QUAD), lower
