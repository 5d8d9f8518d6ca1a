"""Read what `rmsynth1d` and `rmclean1d` leave, from their files or their dictionaries."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.band.estimate import FREQUENCY_UNITS
from rmtools_mlclean.core.geometry import (
    MAX_CHANNELS,
    MAX_PLANES,
    FaradayGrid,
    check_in_hz,
    check_rmsf_peak,
)
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.names_1d import sibling
from rmtools_mlclean.formats.text import read_json, read_numbers, refusal


@dataclass(frozen=True)
class SynthesisKeys:
    """The checked values of `_RMsynth.json`."""

    lam0sq_m2: float
    beam_fwhm_radm2: float
    stated_noise: float  # NaN if there is none
    channel_noise: float
    n_channels: int
    min_freq_hz: float
    max_freq_hz: float
    flux_unit: str
    raw: Mapping[str, Any]


@dataclass(frozen=True)
class Products:
    """One spectrum after RM synthesis and RM-CLEAN."""

    keys: SynthesisKeys
    grid: FaradayGrid
    phi_radm2: Floats  # as stored, so that our files repeat them digit for digit
    dirty: Complexes
    rmsf_lags: Complexes
    freq_hz: Floats
    weights: Floats
    clean_model: Complexes
    clean_keys: Mapping[str, Any]


def read_products(data_path: Path) -> Products:
    """Read the products beside a spectrum's file, which need not exist itself."""
    synthesis, cleaning = _Source(data_path, "rmsynth1d"), _Source(data_path, "rmclean1d")
    phi, dirty = synthesis.spectrum("_FDFdirty.dat")
    with synthesis.blamed("_FDFdirty.dat"):
        grid = _check_dirty(phi, dirty)
    lag, rmsf = synthesis.spectrum("_RMSF.dat", 2 * MAX_PLANES + 1)
    with synthesis.blamed("_RMSF.dat"):
        rmsf_lags = _upper_half(grid, lag, rmsf)
    raw = synthesis.json("_RMsynth.json")
    with synthesis.blamed("_RMsynth.json"):
        keys = _check_keys(raw)
    listed = synthesis.table("_weight.dat", 2, MAX_CHANNELS)
    with synthesis.blamed("_weight.dat"):
        freq_hz, weights = _check_weights(keys, listed[:, 0], listed[:, 1])
    clean_phi, clean_model = cleaning.spectrum("_FDFmodel.dat")
    with cleaning.blamed("_FDFmodel.dat"):
        _check_clean(grid, clean_phi, clean_model)
    clean_keys = cleaning.json("_RMclean.json")
    return Products(keys, grid, phi, dirty, rmsf_lags, freq_hz, weights, clean_model, clean_keys)


def read_clean_spectrum(data_path: Path, grid: FaradayGrid) -> Complexes:
    """Read CLEAN's restored spectrum, which only the plot needs."""
    cleaning = _Source(data_path, "rmclean1d")
    phi, restored = cleaning.spectrum("_FDFclean.dat")
    with cleaning.blamed("_FDFclean.dat"):
        _check_clean(grid, phi, restored)
    return restored


def products_from_dicts(
    synthesis_keys: Mapping[str, Any],
    synthesis_arrays: Mapping[str, Any],
    clean_keys: Mapping[str, Any],
    clean_arrays: Mapping[str, Any],
) -> Products:
    """Check and copy the results of `run_rmsynth` and `run_rmclean`."""
    phi, lag, freq, weights = (
        _array(synthesis_arrays, name, np.float64, "run_rmsynth")
        for name in ("phiArr_radm2", "phi2Arr_radm2", "freqArr_Hz", "weightArr")
    )
    dirty = _array(synthesis_arrays, "dirtyFDF", np.complex128, "run_rmsynth")
    rmsf = _array(synthesis_arrays, "RMSFArr", np.complex128, "run_rmsynth")
    clean_model = _array(clean_arrays, "ccArr", np.complex128, "run_rmclean")
    if (dirty.size, rmsf.size, weights.size) != (phi.size, lag.size, freq.size):
        raise InputError("the arrays from run_rmsynth do not match their axes in length")
    grid, keys = _check_dirty(phi, dirty), _check_keys(synthesis_keys)
    _check_clean(grid, _array(clean_arrays, "phiArr_radm2", np.float64, "run_rmclean"), clean_model)
    freq_hz, weights = _check_weights(keys, freq, weights)
    rmsf_lags = _upper_half(grid, lag, rmsf)
    return Products(keys, grid, phi, dirty, rmsf_lags, freq_hz, weights, clean_model, clean_keys)


class _Source:
    """The files that one RM-Tools command makes, with errors that name it."""

    def __init__(self, data_path: Path, command: str):
        self._data_path = data_path
        self._made_by = f"{command} {shlex.quote(str(data_path))} -S"

    @contextmanager
    def blamed(self, suffix: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise refusal(sibling(self._data_path, suffix), str(error), self._made_by) from error

    def json(self, suffix: str) -> dict[str, Any]:
        return read_json(sibling(self._data_path, suffix), made_by=self._made_by)

    def table(self, suffix: str, n_columns: int, max_rows: int) -> Floats:
        path = sibling(self._data_path, suffix)
        numbers = read_numbers(path, made_by=self._made_by, max_rows=max_rows)
        with self.blamed(suffix):
            if numbers.shape[1] != n_columns:
                raise InputError(f"it has {numbers.shape[1]} columns, not {n_columns}")
        return numbers[np.argsort(numbers[:, 0], kind="stable")]

    def spectrum(self, suffix: str, max_rows: int = MAX_PLANES) -> tuple[Floats, Complexes]:
        numbers = self.table(suffix, 3, max_rows)
        return numbers[:, 0], np.ascontiguousarray(numbers[:, 1:]).view(np.complex128)[:, 0]


def _array(arrays: Mapping[str, Any], name: str, dtype: type, maker: str) -> Any:
    try:
        return np.array(arrays[name], dtype=dtype).ravel()
    except (KeyError, TypeError, ValueError, IndexError) as error:
        raise InputError(f"expected the arrays that {maker} returns, with {name!r}") from error


def _check_dirty(phi_radm2: Floats, dirty: Complexes) -> FaradayGrid:
    grid = FaradayGrid.from_depths(phi_radm2)
    if abs(grid.start_radm2 + grid.end_radm2) > 0.5 * grid.step_radm2:
        raise InputError("the dirty FDF's depths are not centred on zero; is it cut off?")
    if not (np.isfinite(dirty).all() and dirty.any()):
        raise InputError("the dirty FDF is blank or not finite; is every channel flagged?")
    return grid


def _upper_half(grid: FaradayGrid, lag_radm2: Floats, rmsf: Complexes) -> Complexes:
    lags = rmsf[grid.zero_lag_index(FaradayGrid.from_depths(lag_radm2)) :]
    check_rmsf_peak(lags)
    return lags


def _check_clean(grid: FaradayGrid, phi_radm2: Floats, values: Complexes) -> None:
    same_size = phi_radm2.size == values.size == grid.size
    if not same_size or not np.abs(phi_radm2 - grid.phi_radm2).max() < 0.25 * grid.step_radm2:
        raise InputError("CLEAN's Faraday depths are not those of the dirty FDF")
    if not np.isfinite(values).all():
        raise InputError("CLEAN's result is not finite")


def _check_keys(raw: Mapping[str, Any]) -> SynthesisKeys:
    def number(name: str, required: bool = True) -> float:
        try:
            value = float(raw[name])
        except (KeyError, TypeError, ValueError, IndexError):
            value = np.nan
        if required and not (0 < value < np.inf or (value == 0 and name == "lam0Sq_m2")):
            raise InputError(f"the results of RM synthesis have no valid {name!r}")
        return value if 0 <= value < np.inf else np.nan

    check_in_hz(number("max_freq"))
    return SynthesisKeys(
        lam0sq_m2=number("lam0Sq_m2"),
        beam_fwhm_radm2=number("fwhmRMSF"),
        stated_noise=number("dFDFth", required=False) or np.nan,
        channel_noise=number("dQU", required=False),
        n_channels=int(number("N_channels")),
        min_freq_hz=number("min_freq"),
        max_freq_hz=number("max_freq"),
        flux_unit=str(raw.get("units", "")),
        raw=raw,
    )


def frequencies_in_hz(keys: SynthesisKeys, frequencies: Floats) -> Floats:
    """Find the unit in which a list holds the channels at both ends of the synthesised band."""
    for scale in FREQUENCY_UNITS.values():
        ends = np.array([[keys.min_freq_hz], [keys.max_freq_hz]])
        if (np.abs(frequencies * scale / ends - 1) < 1e-5).any(axis=1).all():
            return frequencies * scale
    raise InputError(
        f"its frequencies are not those of the synthesis, {keys.min_freq_hz:.6g} to "
        f"{keys.max_freq_hz:.6g} Hz, in Hz, kHz, MHz or GHz"
    )


def _check_weights(
    keys: SynthesisKeys, frequencies: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return the channels that have a weight, which may include flagged ones."""
    weighted = (weights > 0) & (weights < np.inf) & (frequencies > 0)
    if weighted.sum() < keys.n_channels:
        raise InputError(
            f"it weights {weighted.sum()} channels, but the synthesis used {keys.n_channels}"
        )
    return frequencies_in_hz(keys, frequencies[weighted]), weights[weighted]
