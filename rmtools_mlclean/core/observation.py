"""Spectra as the fit sees them. Every route makes an `Observation`, for `fitting/rules.py`."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, Band, FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import InputError

PerSpectrum: TypeAlias = "float | Floats"
Components: TypeAlias = NDArray[Any]  # CLEAN's, as complex fluxes or as marks on their cells


@dataclass(frozen=True, eq=False)
class Axes:
    """The grid and the band that spectra share. Keep it, since what is designed for it is kept too.

    Attributes:
        freq_hz: The channels. Behind an FDF they may be unknown.
        width_hz: Their widths, as a number, an array or `auto`; None leaves it to the options.
        has_channels: Whether the spectra are channels, and not FDFs.
    """

    grid: FaradayGrid
    band: Band
    freq_hz: Floats | None = None
    width_hz: Any = None
    has_channels: bool = False
    engines: dict[FitOptions, Any] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of_channels(
        cls, grid: FaradayGrid, freq_hz: Floats, lam0sq_m2: float, width_hz: Any = None
    ) -> Axes:
        freq_hz = np.asarray(freq_hz, np.float64)
        return cls(grid, Band.from_frequencies(freq_hz, lam0sq_m2), freq_hz, width_hz, True)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"engines": {}}

    @property
    def channels_hz(self) -> Floats:
        """The channels, or if they are unknown, evenly spaced ones across the band."""
        if self.freq_hz is not None:
            return self.freq_hz
        ends_m2 = np.abs([self.band.lamsq_max_m2, self.band.lamsq_min_m2])
        return np.asarray(np.linspace(*SPEED_OF_LIGHT_MS / np.sqrt(ends_m2)))

    @cached_property
    def lamsq_m2(self) -> Floats:
        return lambda_squared_m2(self.channels_hz)

    @property
    def pivot_m2(self) -> float:
        """Where shapes are 1. With --super-resolution λ₀² is 0, where a power law has no value."""
        middle_m2 = float(self.lamsq_m2.mean()) if self.has_channels else self.band.centre_m2
        return self.band.lam0sq_m2 or middle_m2

    def modelled_widths_hz(self, options: FitOptions) -> Floats | None:
        """Return the width of each of `channels_hz` that components are averaged over, if any."""
        asked: Any = options.channel_width_hz if self.width_hz is None else self.width_hz
        if self.freq_hz is None and (np.ndim(asked) or isinstance(asked, str)):
            raise InputError(
                "the RMSF does not show how wide the channels are; give their frequencies "
                "(--freq), or one width in Hz"
            )
        return channel_widths_hz(self.channels_hz, asked)


class ChannelData(NamedTuple):
    """Arrays are (spectra, channels), or (1, channels) of weights for them all.

    Attributes:
        pol: Q + iU in flux. NaN or 0 flags a channel.
        weights: Inverse variances, or numbers in proportion to them. NaN or 0 flags a channel.
        stokes_i: Stokes I over its value at λ₀², which multiplies every component.
        stokes_i_is_model: Whether that is a smooth model, which may be wrong, and not measured.
    """

    pol: Complexes
    weights: Floats
    stokes_i: Floats | None = None
    stokes_i_is_model: bool | Bools = True


class FdfData(NamedTuple):
    """Dirty FDFs as RM-Tools stores them.

    Attributes:
        dirty: (spectra, planes) of Σ w p exp(−2iφ(λ² − λ₀²)) / Σ w.
        rmsf_lags: (spectra or 1, at least planes), from zero lag upwards.
    """

    dirty: Complexes
    rmsf_lags: Complexes


class Noise(NamedTuple):
    """Where each spectrum's σ_F comes from: the first of these that it has, or else its residual.

    Attributes:
        stated: σ_F, or NaN.
        from_weights: Whether the channels' weights are true inverse variances.
        pooled: σ_F from a map, or NaN. For channels it is in units of what their weights imply.
        pooled_dof: How well a spectrum could have measured that alone.
        neighbours: Consecutive spectra with equal values may pool what they measure. Nothing else
            makes one spectrum's result depend on another.
    """

    stated: PerSpectrum = np.nan
    from_weights: bool | Bools = False
    pooled: Floats | None = None
    pooled_dof: float = np.inf
    neighbours: Ints | None = None


class BandErrors(NamedTuple):
    """The 1σ errors of a band's offsets against the first band. Gains' are relative."""

    gain_i: float = 0.0
    gain: float = 0.0
    angle_deg: float = 0.0  # at λ = 0
    depth_radm2: float = 0.0
    correlation: float = 0.0  # of those two


class Calibration(NamedTuple):
    """How well spectra were corrected, which no fit to one of them can tell.

    Attributes:
        depth_error_radm2: Of an ionosphere that all channels share.
        band: The number of each channel's band, if several were joined.
        bands: The errors of each of those.
    """

    depth_error_radm2: float = 0.0
    band: Ints | None = None
    bands: tuple[BandErrors, ...] = ()

    def of(self, channels: Ints | slice) -> Calibration:
        return self if self.band is None else self._replace(band=self.band[channels])


@dataclass(frozen=True, eq=False)
class Observation:
    """A batch of spectra.

    Attributes:
        clean: (spectra, planes) of CLEAN's components, which an FDF needs. A spectrum with none
            gets none. Without them, `joint` seeds itself and `bell2013` runs RM-Tools' CLEAN.
        clean_may_miss: Whether CLEAN's cutoff came from errors that mean nothing.
        beam_fwhm_radm2: The restoring beam; by default the resolution.
        skip: The flags of spectra that are to be left as they are.
        calibration: What widens every error, once the fit is done.
        stokes_i_flux: Stokes I at λ₀², or NaN if the spectra were not divided by its shape.
        leakage_level: In place of that of the options, where it is not NaN.
    """

    axes: Axes
    data: ChannelData | FdfData
    noise: Noise = field(default_factory=Noise)
    clean: Components | None = None
    clean_may_miss: bool = False
    beam_fwhm_radm2: PerSpectrum | None = None
    skip: Ints | None = None
    calibration: Calibration | None = None
    stokes_i_flux: PerSpectrum = np.nan
    leakage_level: PerSpectrum = np.nan

    def __post_init__(self) -> None:
        """Kernels check no bounds, so every shape is checked here."""
        count, size, data = len(self), self.axes.grid.size, self.data
        if isinstance(data, ChannelData):
            _check_shape("Q and U", data.pol, (count,), self.axes.band.n_channels)
            _check_shape("weights", data.weights, (1, count), self.axes.band.n_channels)
        else:
            _check_shape("dirty FDF", data.dirty, (count,), size)
            _check_shape("RMSF", data.rmsf_lags[..., :size], (1, count), size)
        if self.clean is not None:
            _check_shape("CLEAN model", self.clean, (count,), size)

    def __len__(self) -> int:
        return len(self.data[0])

    @property
    def channels(self) -> ChannelData:
        assert isinstance(self.data, ChannelData)
        return self.data

    @property
    def fdf(self) -> FdfData:
        assert isinstance(self.data, FdfData)
        return self.data

    @property
    def knows_stokes_i(self) -> Bools:
        return np.full(len(self), self.stokes_i_flux) > 0

    def of(self, chosen: Ints) -> Observation:
        """Return some of the spectra, which then have no neighbours."""

        def own(values: Any) -> Any:
            is_shared = np.ndim(values) == 0 or len(values) != len(self)
            return values if is_shared else values[chosen]

        return replace(
            self,
            data=type(self.data)(*map(own, self.data)),
            noise=Noise._make(map(own, self.noise))._replace(neighbours=None),
            clean=own(self.clean),
            beam_fwhm_radm2=own(self.beam_fwhm_radm2),
            skip=own(self.skip),
            stokes_i_flux=own(self.stokes_i_flux),
            leakage_level=own(self.leakage_level),
        )

    def stated_noise(self) -> Floats:
        """Return each σ_F that was given, outright or by the channels' errors; else NaN."""
        stated = np.full(len(self), self.noise.stated, np.float64)
        if np.any(self.noise.from_weights):
            return np.where(
                np.isnan(stated) & self.noise.from_weights, self.weights_noise(), stated
            )
        return stated

    def expected_noise(self) -> Floats:
        """Return each σ_F that is stated or pooled, and NaN where it must be measured."""
        stated = self.stated_noise()
        if self.noise.pooled is None:
            return stated
        unit = self.weights_noise() if self.axes.has_channels else 1.0
        return np.where(np.isnan(stated), self.noise.pooled * unit, stated)

    def leakage_levels(self, options: FitOptions) -> Floats:
        """Return the level that is stated for each spectrum, or NaN."""
        shared = np.nan if options.leakage_level is None else options.leakage_level
        return np.full(
            len(self), np.where(np.isnan(self.leakage_level), shared, self.leakage_level)
        )

    def leakage_size(self, options: FitOptions) -> Floats:
        """Return the RMS leakage to expect of each spectrum, as a flux; 0 where none is fitted."""
        size = self.leakage_levels(options) * self.stokes_i_flux
        return np.where((size > 0) & self.axes.has_channels & options.allows_leakage_level, size, 0)

    def weights_noise(self) -> Floats:
        """Return the σ_F that the weights imply, once they are those that are fitted."""
        with np.errstate(divide="ignore"):
            return np.asarray(1 / np.sqrt(self.channels.weights.sum(axis=1)))


def combined_error(q_error: Floats, u_error: Floats) -> Floats:
    """Return the one error that Q and U are fitted with. Their RMS keeps the reduced χ² at 1.

    It is NaN unless both are positive.
    """
    with np.errstate(all="ignore"):
        return np.where((q_error > 0) & (u_error > 0), np.hypot(q_error, u_error) / 2**0.5, np.nan)


def holds_data(pol: Complexes) -> Bools:
    """Tell which channels are not flagged, as many pipelines do with zeros."""
    parts = np.ascontiguousarray(pol).view(pol.real.dtype)
    if np.isfinite(parts).all() and (parts != 0).all():  # twice as quick as what follows
        return np.ones(pol.shape, bool)
    return np.asarray(np.isfinite(pol) & (pol != 0))


def _check_shape(name: str, array: NDArray[Any], counts: tuple[int, ...], length: int) -> None:
    if array.ndim != 2 or len(array) not in counts or array.shape[1] != length:
        raise InputError(f"the {name} has shape {array.shape}, not {(counts[-1], length)}")
