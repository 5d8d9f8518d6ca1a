"""Arrays from whatever a caller gives: lists, masked arrays or astropy quantities."""

from __future__ import annotations

from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.geometry import check_in_hz
from rmtools_mlclean.errors import InputError


def as_array(name: str, values: Any, dtype: type) -> NDArray[Any]:
    """Copy an argument, with NaN for what is masked."""
    try:
        if dtype is np.float64 and np.iscomplexobj(values):
            raise TypeError("they are complex")
        if not np.ma.isMaskedArray(values) and not isinstance(values, (list, tuple)):
            return np.array(values, dtype=dtype)
        return np.array(np.ma.array(values, dtype=dtype).filled(np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"cannot read `{name}` as an array of numbers: {error}") from error


def as_frequencies_hz(freq_hz: Any) -> Floats:
    if getattr(freq_hz, "unit", None) is None:
        return as_array("freq_hz", freq_hz, np.float64)
    try:
        return as_array("freq_hz", freq_hz.to_value("Hz"), np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"`freq_hz` is in {freq_hz.unit}, which is no frequency") from error


def as_model_frequencies_hz(freq_hz: Any) -> Floats:
    """Return the frequencies at which a model is asked for."""
    values_hz = as_frequencies_hz(freq_hz)
    if not np.all((values_hz > 0) & (values_hz < np.inf)):
        raise InputError("`freq_hz` must be positive and finite")
    if values_hz.size:
        check_in_hz(values_hz.max())
    return values_hz


def check_row(name: str, row: object, count: int) -> None:
    if not (isinstance(row, Integral) and 0 <= int(row) < count):
        raise InputError(f"`{name}` must be a whole number from 0 to {count - 1}, not {row!r}")
