"""`--ionosphere`: a number, FRion's text or spinifex's table; and the marks of a correction."""

from __future__ import annotations

import logging
import math
import os
import re
import warnings
from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.telescope.ionosphere import LEAST_THETA, Ionosphere, mean_rm_radm2
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.images.headers import Cards
from rmtools_mlclean.formats.images.reader import looks_like_fits
from rmtools_mlclean.formats.paths import is_there
from rmtools_mlclean.formats.text import read_numbers, refusal, to_number

logger = logging.getLogger(__name__)

SPINIFEX_TABLE = "SPINIFEX_IONORM"
_HISTORY = re.compile(r"Corrected for ionospheric Faraday rotation using (\w+)")
_UNSTATED = ("", "none", "fit")
_MOST_THETA = 1.05  # a mean of rotations is at most 1, and Simpson's rule adds a little
_LOWEST_HZ = 1e6  # a smaller number is in MHz, or is the time of frion_timeseries
_FORMS = "RM or RM:ERROR in rad/m^2, or a file of FRion's or spinifex's"


def as_ionosphere(given: Any) -> Ionosphere | None:
    """Read a number, a pair of RM and error, `RM:ERROR`, a file or `FILE:ERROR`."""
    if isinstance(given, os.PathLike):
        given = os.fspath(given)
    if given is None or (isinstance(given, str) and given.strip().lower() in _UNSTATED):
        return None
    if isinstance(given, str):
        first, colon, last = given.rpartition(":")
        has_error = colon and to_number(last) is not None and not is_there(Path(given))
        parts = [first, last] if has_error else [given]
    else:
        parts = list(given) if isinstance(given, list | tuple) or np.ndim(given) else [given]
    if len(parts) not in (1, 2):
        raise InputError(f"the ionosphere must be {_FORMS}, not {given!r}")
    if isinstance(parts[0], str | os.PathLike) and to_number(str(parts[0])) is None:
        found = _read_file(Path(parts[0]).expanduser())
    else:
        found = Ionosphere(_as_radm2(parts[0], given))
    if len(parts) == 1:
        return found
    if (error_radm2 := _as_radm2(parts[1], given)) < 0:
        raise InputError(f"the error of the ionosphere must be 0 or more, not {error_radm2:g}")
    return replace(found, error_radm2=error_radm2)


def as_ionospheres(given: Any) -> list[Ionosphere | None]:
    """Read a list of what `as_ionosphere` takes, or text with commas between."""
    if isinstance(given, str) and not is_there(Path(given)):
        return list(map(as_ionosphere, given.split(",")))
    is_list = isinstance(given, list | tuple) or np.ndim(given)
    return list(map(as_ionosphere, given if is_list else [given]))


def _as_radm2(part: Any, given: object) -> float:
    try:
        number = to_number(part) if isinstance(part, str) else part
        number = part.to_value("rad / m2") if hasattr(part, "to_value") else number
    except ValueError:
        number = None
    if isinstance(number, bool) or not isinstance(number, Real) or not math.isfinite(number):
        raise InputError(f"the ionosphere must be {_FORMS}, not {given!r}")
    return float(number)


def _read_file(path: Path) -> Ionosphere:
    if not is_there(path):
        raise refusal(path, f"the file does not exist; the ionosphere must be {_FORMS}")
    if looks_like_fits(path):
        found, columns = _read_spinifex(path)
    else:
        found, columns = Ionosphere(method="FRion"), read_numbers(path).T
    if len(columns) != 3:
        raise refusal(
            path,
            f"it has {len(columns)} columns, not the frequency and the two parts of theta that "
            "frion_predict writes",
        )
    freq_hz, first = np.unique(columns[0], return_index=True)
    theta = columns[1, first] + 1j * columns[2, first]
    if freq_hz.size < 2 or not (np.isfinite(columns).all() and freq_hz[0] >= _LOWEST_HZ):
        raise refusal(path, "it must hold finite values at two or more frequencies, in Hz")
    if not LEAST_THETA <= np.abs(theta).max() <= _MOST_THETA:
        raise refusal(path, f"its |theta| peaks at {np.abs(theta).max():.3g}, not from 0.1 to 1")
    if n_lost := np.count_nonzero(np.abs(theta) < LEAST_THETA):
        logger.warning(
            "in %d channels of %s the ionosphere leaves under a tenth of the signal; flagging them",
            n_lost,
            path,
        )
    return replace(found, rm_radm2=mean_rm_radm2(freq_hz, theta), table=(freq_hz, theta), path=path)


def _read_spinifex(path: Path) -> tuple[Ionosphere, Floats]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            table, header = fits.getdata(path, SPINIFEX_TABLE, header=True, memmap=False)
            columns = [table[name] for name in ("freq", "theta_real", "theta_imag")]
        return _of_spinifex(header), np.array(columns, np.float64)
    except (KeyError, IndexError, OSError, TypeError, ValueError, fits.VerifyError) as error:
        raise refusal(path, f"it has no whole table {SPINIFEX_TABLE} of spinifex's") from error


def _of_spinifex(header: fits.Header) -> Ionosphere:
    error = header.get("RMERR")
    is_stated = isinstance(error, Real) and math.isfinite(error)
    return Ionosphere(error_radm2=abs(float(error)) if is_stated else None, method="spinifex")


def earlier_correction(headers: Iterable[fits.Header]) -> Ionosphere | None:
    """Return the method and the error of a correction that a cube's headers record."""
    found = None
    for header in headers:
        if header.get("EXTNAME") == SPINIFEX_TABLE:
            return _of_spinifex(header)
        if named := _HISTORY.search("".join(map(str, header.get("HISTORY", ())))):
            found = Ionosphere(method=named[1])
    return found


def ionosphere_cards(ionosphere: Ionosphere | None) -> Cards:
    """Record a correction. `ML_IONRM` is there only if this run made it."""
    if ionosphere is None:
        return {}
    taken_out = {"ML_IONRM": (ionosphere.rm_radm2, "[rad/m^2] its mean RM, taken out here")}
    return {
        "ML_IONO": (ionosphere.method, "correction for the ionosphere"),
        "ML_IONER": (ionosphere.error_radm2 or 0.0, "[rad/m^2] its error, in the depths' errors"),
        **(taken_out if ionosphere.rotates else {}),
    }


def recorded_ionosphere(meta: Mapping[str, Any], path: Path | None) -> Ionosphere | None:
    """Return what a run took out, given where its file is now, if it had one."""
    return as_ionosphere(path or meta.get("ML_IONRM"))
