"""Take the ionosphere, or a band's offsets, out of the spectra of sources."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.core.channel_widths import default_reach_radm2
from rmtools_mlclean.core.geometry import MIN_CHANNELS, FaradayGrid
from rmtools_mlclean.core.noise.spikes import step_noise
from rmtools_mlclean.core.noise.under_sources import source_residual
from rmtools_mlclean.core.observation import Calibration, holds_data
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere, left_to_correct
from rmtools_mlclean.formats.tables.fits_rows import as_ascii, cells
from rmtools_mlclean.formats.tables.polspectra import CONFUSION_LABELS, IONOSPHERE_ERROR, Labels
from rmtools_mlclean.formats.tables.spectra import STOKES, Spectrum

_UNCORRECTED = (b"", b"unknown", b"none", b"no", b"false", b"nan", b"n/a", b"--")
_EVEN_THETA = 0.95  # least over most, across a band whose channels stay equally noisy


def divided(stokes: Floats, response: Complexes, gain_i: float = 1.0) -> Floats:
    """Divide (`STOKES`, sources, channels) by what multiplied Q + iU, and Stokes I."""
    with np.errstate(all="ignore"):
        pol = (stokes[1] + 1j * stokes[2]) / response
    i, i_error = stokes[::3] / gain_i
    return np.array([i, pol.real, pol.imag, i_error, *(stokes[4:] / np.abs(response))])


def without_ionosphere(freq_hz: Floats, stokes: Floats, ionosphere: Ionosphere | None) -> Floats:
    """Correct (`STOKES`, sources, channels)."""
    if ionosphere is None or not ionosphere.rotates:
        return stokes
    ionosphere.check_covers(freq_hz[np.isfinite(stokes[1]).any(axis=0)])
    theta = ionosphere.theta(freq_hz)
    sizes = np.abs(theta[np.isfinite(theta)])
    if sizes.min(initial=1) < _EVEN_THETA * sizes.max(initial=0):
        stokes = with_errors(freq_hz, stokes)
    return divided(stokes, theta)


def with_errors(freq_hz: Floats, stokes: Floats) -> Floats:
    """Measure the errors that (`STOKES`, sources, channels) lack, while one noise serves a band."""
    listed = np.flatnonzero((freq_hz > 0) & (freq_hz < np.inf))
    if np.unique(freq_hz[listed]).size < MIN_CHANNELS:
        return stokes
    listed, stokes = listed[np.argsort(freq_hz[listed], kind="stable")], stokes.copy()
    i, q, u = stokes[:3, :, listed]
    lacks: Records = ~np.asarray((stokes[3:] > 0).any(axis=2))
    for own, other in ((4, 5), (5, 4)):
        stokes[own, lacks[own - 3]] = stokes[other, lacks[own - 3]]
    with np.errstate(all="ignore"):
        if (rows := np.flatnonzero(lacks[0] & holds_data(i + 0j).any(axis=1))).size:
            stokes[3, rows] = step_noise(i[rows], holds_data(i[rows] + 0j))[:, None]
        pol = np.where(holds_data(q + 1j * u), q + 1j * u, np.nan)
        if (rows := np.flatnonzero(lacks[1] & lacks[2] & np.isfinite(pol).any(axis=1))).size:
            stokes[4:, rows] = _noise_beneath(freq_hz[listed], pol[rows])[:, None]
    return stokes


def _noise_beneath(freq_hz: Floats, pol: Complexes) -> Floats:
    grid = FaradayGrid.for_band(freq_hz, default_reach_radm2(freq_hz), None, 3.0)
    left = source_residual(pol, None, freq_hz, np.ones(freq_hz.size), grid)
    in_q, in_u = (step_noise(part, np.isfinite(left)) for part in (left.real, left.imag))
    return np.hypot(in_q, in_u) / 2**0.5


def correction_of(labels: Labels) -> Ionosphere | None:
    """Return the method and the error of a correction that some rows of PolSpectra name."""
    done = np.flatnonzero(~np.isin(np.char.lower(labels["ionosphere"]), _UNCORRECTED))
    if done.size == 0:
        return None
    error_radm2, method = labels[IONOSPHERE_ERROR][done[0]], labels["ionosphere"][done[0]]
    return Ionosphere(0.0, float(error_radm2) if error_radm2 >= 0 else None, method.decode())


def correct_rows(
    labels: Labels, spectra: list[Spectrum | None], ionosphere: Ionosphere, name: str
) -> None:
    """Correct some rows of the table `name` in place, and say so in their labels."""
    left_to_correct(ionosphere, correction_of(labels), name)
    if ionosphere.rotates:
        labels["ionosphere"] = as_ascii([ionosphere.method] * len(spectra))
    move_depths(labels, -ionosphere.rm_radm2)
    for row, each in enumerate(spectra):
        if each is not None and each.freq_hz.size:
            stokes = without_ionosphere(each.freq_hz, each.stokes[:, None], ionosphere)[:, 0]
            known = each.calibration or Calibration()
            if ionosphere.error_radm2 is not None:
                known = known._replace(depth_error_radm2=ionosphere.error_radm2)
            spectra[row] = each._replace(stokes=stokes, calibration=known)


def correct_extracted(
    columns: dict[str, Records], ionosphere: Ionosphere | None
) -> dict[str, Records]:
    """Correct columns of PolSpectra that share their channels, before they are written."""
    if ionosphere is None:
        return columns
    stokes = np.array([np.stack(list(columns[name])) for name in STOKES])
    corrected = without_ionosphere(columns["freq"][0], stokes, ionosphere).astype(stokes.dtype)
    move_depths(columns, -ionosphere.rm_radm2)
    error_radm2 = np.nan if ionosphere.error_radm2 is None else ionosphere.error_radm2
    return columns | {
        **{name: cells(list(values)) for name, values in zip(STOKES, corrected, strict=True)},
        "ionosphere": as_ascii([ionosphere.method] * stokes.shape[1]),
        IONOSPHERE_ERROR: np.full(stokes.shape[1], error_radm2),
    }


def move_depths(labels: Labels, by_radm2: float) -> None:
    """Move the depths at which extraction may have left other emission."""
    for _, *ends in CONFUSION_LABELS.values():
        labels |= {name: labels[name] + by_radm2 for name in ends}
