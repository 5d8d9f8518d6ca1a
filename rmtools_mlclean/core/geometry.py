"""The two axes of the problem: the Faraday grid and the band in wavelength squared."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.errors import InputError

SPEED_OF_LIGHT_MS = 299_792_458.0
FWHM_TIMES_SPAN = 3.8  # RM-Tools' width of the RMSF, times the span in λ²
MIN_CHANNELS = 3
MAX_CHANNELS = 1_000_000
MIN_PLANES = 3
MAX_PLANES = 4_000_001
_LOWEST_FREQ_HZ = 5e6


def lambda_squared_m2(freq_hz: Floats) -> Floats:
    """Return λ² in double precision."""
    return (SPEED_OF_LIGHT_MS / np.asarray(freq_hz, dtype=np.float64)) ** 2


def check_in_hz(highest_freq: float) -> None:
    """Refuse frequencies that no radio telescope has in Hz, when nothing can settle their unit."""
    if highest_freq < _LOWEST_FREQ_HZ:
        raise InputError(
            f"the frequencies reach only {highest_freq:.6g}, so they look like MHz or GHz; "
            "give them in Hz"
        )


@dataclass(frozen=True)
class FaradayGrid:
    """Evenly spaced, ascending Faraday depths."""

    start_radm2: float
    step_radm2: float
    size: int

    def __post_init__(self) -> None:
        if not (np.isfinite(self.start_radm2) and 0 < self.step_radm2 < np.inf):
            raise InputError("the Faraday depths must be finite and ascending")
        if not MIN_PLANES <= self.size <= MAX_PLANES:
            raise InputError(
                f"the Faraday grid has {self.size:,} planes, outside the limits of {MIN_PLANES} "
                f"to {MAX_PLANES:,}; change its range (-l), or any step that you have set"
            )

    @classmethod
    def from_depths(cls, phi_radm2: Floats) -> FaradayGrid:
        """Recover the exact grid from depths that may have been rounded to float32."""
        phi = np.asarray(phi_radm2, dtype=np.float64)
        if phi.ndim != 1 or phi.size < MIN_PLANES or not np.isfinite(phi).all():
            raise InputError(f"the Faraday axis needs at least {MIN_PLANES} finite depths")
        cells = np.arange(phi.size) - (phi.size - 1) / 2
        step = float(cells @ phi / (cells @ cells))
        grid = cls(float(phi.mean() + cells[0] * step), step, phi.size)
        if np.abs(phi - grid.phi_radm2).max() > 0.01 * step + 3e-7 * np.abs(phi).max():
            raise InputError("the Faraday depths are not evenly spaced; are rows missing?")
        return grid

    @classmethod
    def for_band(
        cls,
        freq_hz: Floats,
        phi_max_radm2: float | None = None,
        step_radm2: float | None = None,
        samples_per_fwhm: float = 5.0,
    ) -> FaradayGrid:
        """Return the grid that RM-Tools chooses for these channels and its -l, -d and -s."""
        for name, value in (("range", phi_max_radm2), ("step", step_radm2)):
            if value is not None and not 0 < value < np.inf:
                raise InputError(f"the Faraday {name} must be positive, not {value}")
        if not 0 < samples_per_fwhm < np.inf:
            raise InputError(f"the samples per FWHM must be positive, not {samples_per_fwhm}")
        fwhm = Band.from_frequencies(freq_hz, 0.0).fwhm_radm2
        step = step_radm2 or fwhm / samples_per_fwhm
        widest_m2 = float(np.diff(np.sort(lambda_squared_m2(freq_hz))).max())
        reach = phi_max_radm2 or max(3**0.5 / widest_m2, 10 * fwhm)
        half = round(min(reach / step, 1e15))
        return cls(-half * step, step, 2 * half + 1)

    @property
    def phi_radm2(self) -> Floats:
        return self.start_radm2 + self.step_radm2 * np.arange(self.size)

    @property
    def end_radm2(self) -> float:
        return self.start_radm2 + self.step_radm2 * (self.size - 1)

    def zero_lag_index(self, rmsf_grid: FaradayGrid) -> int:
        """Return where an RMSF's axis crosses zero, after checking that it suits this grid."""
        if abs(rmsf_grid.step_radm2 / self.step_radm2 - 1) > 1e-4:
            raise InputError(
                f"the RMSF's step of {rmsf_grid.step_radm2:.6g} rad/m^2 is not the FDF's "
                f"{self.step_radm2:.6g}; they must come from one run of RM synthesis"
            )
        centre = -rmsf_grid.start_radm2 / rmsf_grid.step_radm2
        index = round(centre)
        if abs(centre - index) > 0.25 or not 0 <= index <= rmsf_grid.size - self.size:
            raise InputError(
                "the RMSF must be centred on zero and span twice the FDF's range; "
                "they must come from one run of RM synthesis"
            )
        return index


@dataclass(frozen=True)
class Band:
    """The span of the usable channels in λ², and the reference λ₀² of the FDF.

    `lobes_radm2` is the width over which a source spreads its power, ∫|R|² dφ, or 0 if unknown.
    """

    lamsq_min_m2: float
    lamsq_max_m2: float
    lam0sq_m2: float
    n_channels: int
    lobes_radm2: float = field(default=0.0, compare=False)

    def __post_init__(self) -> None:
        if not MIN_CHANNELS <= self.n_channels <= MAX_CHANNELS:
            raise InputError(
                f"there are {self.n_channels:,} usable channels, outside the limits of "
                f"{MIN_CHANNELS} to {MAX_CHANNELS:,}"
            )
        if not -np.inf < self.lamsq_min_m2 < self.lamsq_max_m2 < np.inf:
            raise InputError("the channels must span a range of frequencies")
        if not 0 <= self.lam0sq_m2 < np.inf:
            raise InputError(f"the reference lambda^2 must be 0 or more, not {self.lam0sq_m2}")

    @classmethod
    def from_frequencies(cls, freq_hz: Floats, lam0sq_m2: float) -> Band:
        """Describe the band of these usable channels."""
        freq = np.asarray(freq_hz, dtype=np.float64)
        if freq.size == 0 or not (np.isfinite(freq) & (freq > 0)).all():
            raise InputError("the frequencies must be positive and finite, in Hz")
        lamsq = lambda_squared_m2(freq)
        return cls(float(lamsq.min()), float(lamsq.max()), lam0sq_m2, freq.size)

    @classmethod
    def from_weights(cls, freq_hz: Floats, weights: Floats) -> Band:
        """Describe the band with RM-Tools' λ₀², which is the weighted mean."""
        lam0sq_m2 = np.average(lambda_squared_m2(freq_hz), weights=weights)
        return cls.from_frequencies(freq_hz, float(lam0sq_m2))

    @property
    def reference_hz(self) -> float:
        return float(SPEED_OF_LIGHT_MS / self.lam0sq_m2**0.5)

    @property
    def span_m2(self) -> float:
        return self.lamsq_max_m2 - self.lamsq_min_m2

    @property
    def centre_m2(self) -> float:
        return (self.lamsq_max_m2 + self.lamsq_min_m2) / 2

    @property
    def fwhm_radm2(self) -> float:
        """The true resolution, whatever beam the spectrum is restored with."""
        return FWHM_TIMES_SPAN / self.span_m2


def range_in_lobes(grid: FaradayGrid, band: Band) -> float:
    """Return how many sources, side by side, would fill the Faraday range."""
    return (grid.end_radm2 - grid.start_radm2) / max(band.fwhm_radm2, band.lobes_radm2)


def check_rmsf_peak(rmsf_lags: Complexes) -> None:
    """Refuse an RMSF, given from zero lag upwards, that is not 1 at zero and lower elsewhere."""
    if not (abs(rmsf_lags[0] - 1) < 1e-3 and np.abs(rmsf_lags).max() < 1.001):
        raise InputError("the RMSF does not peak at 1 at zero depth; is it really an RMSF?")
