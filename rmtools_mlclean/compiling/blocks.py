"""Turn eight pixels of four planes at once, with the processor's vector shuffles.

Planes are (planes, pixels) of big-endian float32 words, and spectra (pixels, planes) of complex128.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from rmtools_mlclean.compiling.quads import pick

BLOCK_PIXELS, BLOCK_PLANES = 8, 4
_BYTES, _SINGLES, _DOUBLES = (
    ir.VectorType(kind, count)
    for kind, count in ((ir.IntType(8), 32), (ir.FloatType(), 8), (ir.DoubleType(), 8))
)
_SWAPPED = [at ^ 3 for at in range(32)]
# Each round of a transpose: the first row of each pair, how far below the second lies, two picks.
_ROUNDS = (
    ((0, 2, 4, 6), 1, ((0, 8, 1, 9, 4, 12, 5, 13), (2, 10, 3, 11, 6, 14, 7, 15))),
    ((0, 1, 4, 5), 2, ((0, 1, 8, 9, 4, 5, 12, 13), (2, 3, 10, 11, 6, 7, 14, 15))),
    ((0, 1, 2, 3), 4, ((0, 1, 2, 3, 8, 9, 10, 11), (4, 5, 6, 7, 12, 13, 14, 15))),
)


def _transposed(builder: Any, rows: list[Any]) -> list[Any]:
    for firsts, gap, picks in _ROUNDS:
        rows = [pick(builder, rows[at], rows[at + gap], each) for at in firsts for each in picks]
    return rows[::2] + rows[1::2]


def _addresses(
    context: Any, builder: Any, signature: Any, arguments: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """Return those of the block's real and imaginary words by turns, and those of its spectra."""
    plane, column, pixel = arguments[3:]

    def address(which: int, row: Any, below: int, place: Any, vector: Any) -> Any:
        array = context.make_array(signature.args[which])(context, builder, arguments[which])
        width, row = builder.extract_value(array.shape, 1), builder.add(row, row.type(below))
        first = builder.gep(array.data, [builder.add(builder.mul(row, width), place)])
        return builder.bitcast(first, vector.as_pointer())

    words = [address(n % 2, plane, n // 2, column, _BYTES) for n in range(2 * BLOCK_PLANES)]
    return words, [address(2, pixel, n, plane, _DOUBLES) for n in range(BLOCK_PIXELS)]


@intrinsic  # type: ignore[untyped-decorator]
def gather_block(
    typing_context: Any, real: Any, imag: Any, spectra: Any, plane: Any, column: Any, pixel: Any
) -> Any:
    """Copy the block that starts at a plane and a column into the spectra from `pixel` on."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words, values = _addresses(context, builder, signature, arguments)
        rows = [builder.load(each, align=4) for each in words]
        rows = [builder.bitcast(pick(builder, row, row, _SWAPPED), _SINGLES) for row in rows]
        for row, address in zip(_transposed(builder, rows), values, strict=True):
            builder.store(builder.fpext(row, _DOUBLES), address, align=8)

    return types.none(real, imag, spectra, types.intp, types.intp, types.intp), lower


@intrinsic  # type: ignore[untyped-decorator]
def scatter_block(
    typing_context: Any, real: Any, imag: Any, spectra: Any, plane: Any, column: Any, pixel: Any
) -> Any:
    """Copy it back."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        words, values = _addresses(context, builder, signature, arguments)
        rows = [builder.fptrunc(builder.load(each, align=8), _SINGLES) for each in values]
        for row, address in zip(_transposed(builder, rows), words, strict=True):
            swapped = builder.bitcast(row, _BYTES)
            builder.store(pick(builder, swapped, swapped, _SWAPPED), address, align=4)

    return types.none(real, imag, spectra, types.intp, types.intp, types.intp), lower
