"""Take a mock spectrum through the real RM-Tools. Internal."""

from __future__ import annotations

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats


class Cleaned(NamedTuple):
    """The results of `run_rmsynth` and `run_rmclean`, under RM-Tools' names."""

    mDict: dict[str, Any]
    aDict: dict[str, Any]
    mDict_cl: dict[str, Any]
    aDict_cl: dict[str, Any]


def spectrum_columns(freq_hz: Floats, pol: Complexes, error: float | Floats) -> Floats:
    """Return the five columns that `rmsynth1d` reads."""
    errors = np.broadcast_to(error, freq_hz.shape)
    return np.array([freq_hz, pol.real, pol.imag, errors, errors])


def synthesise_and_clean(
    columns: Floats, cutoff: float = -3.0, clean: dict[str, Any] | None = None, **synthesis: Any
) -> Cleaned:
    """Do what `rmsynth1d` and `rmclean1d` do, in their float32, passing on their keywords."""
    from RMtools_1D.do_RMclean_1D import run_rmclean
    from RMtools_1D.do_RMsynth_1D import run_rmsynth

    with _quietly():
        keys, arrays = run_rmsynth(list(np.array(columns, dtype=np.float32)), **synthesis)
        return Cleaned(keys, arrays, *run_rmclean(keys, arrays, cutoff, **(clean or {})))


def save_products(data_path: Path, columns: Floats, cleaned: Cleaned) -> None:
    """Write a spectrum, and the files that RM-Tools' -S leaves beside it, less the plots."""
    from RMtools_1D import do_RMclean_1D, do_RMsynth_1D

    prefix = str(data_path.with_suffix(""))
    np.savetxt(data_path, columns.T)
    with _quietly():
        do_RMsynth_1D.saveOutput(_plain(cleaned.mDict), cleaned.aDict, prefix, False)
        do_RMclean_1D.saveOutput(_plain(cleaned.mDict_cl), cleaned.aDict_cl, prefix)


def _plain(keys: dict[str, Any]) -> dict[str, Any]:
    """RM-Tools' JSON writer cannot take the float32 values that its functions can return."""
    return {k: v.item() if isinstance(v, np.generic) else v for k, v in keys.items()}


@contextmanager
def _quietly() -> Iterator[None]:
    with warnings.catch_warnings(), redirect_stdout(io.StringIO()), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        yield
