"""Big-endian float32, as FITS stores it, held in unsigned words."""

from typing import Any

import numpy as np

from rmtools_mlclean.compiling.jit import loop_body


@loop_body
def _swapped(word: Any) -> Any:
    return np.uint32(
        (word >> 24) | ((word >> 8) & 0xFF00) | ((word & 0xFF00) << 8) | ((word & 0xFF) << 24)
    )


@loop_body
def from_word(word: Any) -> Any:
    return np.uint32(_swapped(word)).view(np.float32)


@loop_body
def to_word(value: Any) -> Any:
    return _swapped(np.float32(value).view(np.uint32))
