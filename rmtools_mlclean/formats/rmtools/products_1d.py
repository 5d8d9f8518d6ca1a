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
from rmtools_mlclean.core.band.uneven import on_even_lags
from rmtools_mlclean.core.geometry import (
    MAX_CHANNELS,
    MAX_PLANES,
    MIN_CHANNELS,
    FaradayGrid,
    check_in_hz,
    check_rmsf_peak,
)
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.rmtools.names_1d import sibling
from rmtools_mlclean.formats.text import read_json, read_numbers, refusal

_INVENTED_ERROR = 1e-3  # read from text in single precision, a true one would differ from this
_MAX_DRIFT = 0.02  # of RM-Tools 1.4's step in the outer half of an RMSF


class _SoundFileError(InputError):
    """The file is as RM-Tools wrote it, so the same command would only write it again.

    Its message says what to change first.
    """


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

    @property
    def errors_are_invented(self) -> bool:
        """Whether the channels had the error that `rmsynth1dFITS` gives to all of them."""
        return self.channel_noise == _INVENTED_ERROR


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
        if command == "rmsynth1d" and data_path.suffix.lower() in (".fits", ".fit", ".fts"):
            self._made_by = f"rmsynth1dFITS {shlex.quote(str(data_path))} U.fits X Y -S"

    @contextmanager
    def blamed(self, suffix: str) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            made_by = "" if isinstance(error, _SoundFileError) else self._made_by
            raise refusal(sibling(self._data_path, suffix), str(error), made_by) from error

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
    if phi_radm2.size == 1 and phi_radm2[0] == 0:
        raise _SoundFileError("it has one Faraday depth; give rmsynth1d a larger -l or smaller -d")
    grid = FaradayGrid.from_depths(phi_radm2)
    if abs(grid.start_radm2 + grid.end_radm2) > 0.5 * grid.step_radm2:
        raise InputError("the dirty FDF's depths are not centred on zero; is it cut off?")
    if not dirty[np.isfinite(dirty)].any():
        raise _SoundFileError(
            "the dirty FDF is blank, as when every channel is flagged or one has an error of 0; "
            "correct the spectrum, and then run rmsynth1d and rmclean1d again"
        )
    if not np.isfinite(dirty).all():  # a bad channel would have spoilt every depth
        raise InputError("some values of the dirty FDF are not finite")
    return grid


def _upper_half(grid: FaradayGrid, lag_radm2: Floats, rmsf: Complexes) -> Complexes:
    # Only the depths that the RMSF shares with the FDF are sure to be even.
    spare = max(lag_radm2.size - grid.size, 0) // 2
    inner = FaradayGrid.from_depths(lag_radm2[spare : lag_radm2.size - spare])
    steps = np.diff(lag_radm2) / inner.step_radm2
    if not (np.abs(steps - 1) < _MAX_DRIFT + 2e-7 * steps.size).all():
        raise InputError("the Faraday depths are not evenly spaced; are rows missing?")
    whole = FaradayGrid(inner.start_radm2 - spare * inner.step_radm2, inner.step_radm2, rmsf.size)
    zero = grid.zero_lag_index(whole)
    check_rmsf_peak(rmsf[zero:])
    return on_even_lags(rmsf[zero:], (lag_radm2[zero:] - lag_radm2[zero]) / inner.step_radm2)


def _check_clean(grid: FaradayGrid, phi_radm2: Floats, values: Complexes) -> None:
    same_size = phi_radm2.size == values.size == grid.size
    if not same_size or not np.abs(phi_radm2 - grid.phi_radm2).max() < 0.25 * grid.step_radm2:
        raise InputError("CLEAN's Faraday depths are not those of the dirty FDF")
    if not np.isfinite(values).all():
        raise _SoundFileError(
            "CLEAN's result is not finite; run rmclean1d again, with a higher cutoff (-c) if it "
            "ran away"
        )


def _check_keys(raw: Mapping[str, Any]) -> SynthesisKeys:
    def number(name: str, required: bool = True) -> float:
        try:
            value = float(raw[name])
        except (KeyError, TypeError, ValueError, IndexError):
            value = np.nan
        if required and not (0 < value < np.inf or (value == 0 and name == "lam0Sq_m2")):
            raise InputError(f"the results of RM synthesis have no valid {name!r}")
        return value if 0 <= value < np.inf else np.nan

    highest_freq = number("max_freq")
    try:
        check_in_hz(highest_freq)
    except InputError as error:
        raise _SoundFileError(f"{error}, and then run rmsynth1d and rmclean1d again") from error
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
    """Return the channels that have a weight, which may include flagged ones.

    A steep Stokes I model gives weights that the synthesis counted but float32 stores as 0.
    """
    listed = (weights >= 0) & (frequencies > 0)
    if listed.sum() < keys.n_channels:
        raise InputError(
            f"it weights {listed.sum()} channels, but the synthesis used {keys.n_channels}"
        )
    freq_hz, weights = frequencies_in_hz(keys, frequencies[listed]), weights[listed]
    weighted = (weights > 0) & (weights < np.inf)
    if weighted.sum() < MIN_CHANNELS:
        raise _SoundFileError(
            "fewer than 3 channels keep a weight; leave out the Stokes I model (rmsynth1d -i)"
        )
    return freq_hz[weighted], weights[weighted]
