"""A first look at a sample of pixels: which channels hold data, and how noisy each is."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.channel_engine import ChannelEngine
from rmtools_mlclean.core.geometry import (
    MIN_CHANNELS,
    SPEED_OF_LIGHT_MS,
    Band,
    FaradayGrid,
    lambda_squared_m2,
)
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.formats.stokes_cubes import StokesCubes
from rmtools_mlclean.formats.stokes_plane import PixelReader
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.pipeline.channel_noise import channel_variances
from rmtools_mlclean.pipeline.stokes_spectra import VoxelReader, Voxels, stokes_i_shape

logger = logging.getLogger(__name__)

SAMPLE_PIXELS = 1024
SAMPLE_VOXELS = 1_000_000
SAMPLE_PLACES = 32
SOURCE_CUTOFF_SIGMA = 4.5
SUSPECT_NOISE_RATIO = 2.0


@dataclass(frozen=True)
class Channels:
    """The channels that are not flagged, in the cube's own order."""

    index: Ints
    freq_hz: Floats
    weights: Floats  # inverse variances

    @cached_property
    def band(self) -> Band:
        """Their band, with RM-Tools' λ₀²: the weighted mean."""
        lam0sq_m2 = np.average(lambda_squared_m2(self.freq_hz), weights=self.weights)
        return Band.from_frequencies(self.freq_hz, float(lam0sq_m2))

    @property
    def reference_hz(self) -> float:
        return float(SPEED_OF_LIGHT_MS / self.band.lam0sq_m2**0.5)


def survey_channels(
    cubes: StokesCubes,
    reader: VoxelReader,
    freq_hz: Floats,
    stated_weights: Floats | None,
    grid: FaradayGrid,
) -> Channels:
    """Flag the blank channels, and weight the rest by their stated or measured noise."""
    sample = _sample(reader, cubes.q.shape, grid)
    usable = np.ones(freq_hz.size, dtype=bool) if stated_weights is None else stated_weights > 0
    planes, readers = (cubes.q, cubes.u, cubes.i_model), (reader.q, reader.u, reader.i_model)
    for plane, read, values in zip(planes, readers, sample, strict=True):
        if plane is not None and read is not None and values is not None:
            unseen = np.flatnonzero(usable & ~_holds_data(values).any(axis=1))
            usable[_blank_channels(read, unseen, plane.shape)] = False
            _check_enough(freq_hz[usable], plane.name)
    index = np.flatnonzero(usable)
    logger.info("%d of %d channels are usable", index.size, usable.size)
    sample = sample.select(index, slice(None))
    if not np.isfinite(sample.polarisation()).any():
        raise refusal(cubes.u.name, f"it is blank wherever {cubes.q.name} is not")
    if np.array_equal(sample.q, sample.u, equal_nan=True):
        raise refusal(cubes.u.name, f"it has the same values as {cubes.q.name}; give Q and then U")

    variance = _measure_variances(sample, index, freq_hz[index], grid)
    if stated_weights is None:
        return Channels(index, freq_hz[index], 1 / variance)
    _compare_noise(stated_weights[index] * variance, cubes.q.name)
    return Channels(index, freq_hz[index], stated_weights[index])


def _holds_data(values: Floats) -> Bools:
    return np.asarray(np.isfinite(values) & (values != 0))


def _blank_channels(read: PixelReader, suspects: Ints, shape: tuple[int, int, int]) -> Ints:
    """Return the suspects that are NaN or zero in every pixel; a sample may miss a small patch."""
    total, step = shape[1] * shape[2], max(1, SAMPLE_VOXELS // max(1, suspects.size))
    for start in range(0, total, step):
        if suspects.size:
            values = read(range(start, min(start + step, total)), suspects.tolist())
            suspects = suspects[~_holds_data(values).any(axis=1)]
    return suspects


def _check_enough(freq_hz: Floats, name: str) -> None:
    if np.unique(freq_hz).size < MIN_CHANNELS:
        raise refusal(
            name,
            f"it leaves {freq_hz.size} usable channels, and {MIN_CHANNELS} are needed; the rest "
            "are all NaN or all zero, or have a stated noise of 0 or NaN",
        )


def _sample(reader: VoxelReader, shape: tuple[int, int, int], grid: FaradayGrid) -> Voxels:
    """Take pixels that hold data from all over the image, the same ones on every run."""
    n_channels, total = shape[0], shape[1] * shape[2]
    wanted = int(np.clip(SAMPLE_VOXELS // max(n_channels, grid.size), 1, SAMPLE_PIXELS))
    starts = np.random.default_rng(0).permutation(np.arange(0, total, wanted))
    quota = -(-wanted // min(SAMPLE_PLACES, starts.size))
    parts, count = [], 0
    for start in starts.tolist():
        voxels = reader.read(range(start, min(start + wanted, total)))
        found = np.flatnonzero((_holds_data(voxels.q) & _holds_data(voxels.u)).any(axis=0))
        chosen = found[np.linspace(0, found.size - 1, min(quota, found.size)).astype(int)]
        parts.append(voxels.select(slice(None), chosen))
        count += chosen.size
        if count >= wanted:
            break
    q, u, model = zip(*parts, strict=True)
    return Voxels(np.hstack(q), np.hstack(u), None if model[0] is None else np.hstack(model))


def _measure_variances(sample: Voxels, index: Ints, freq_hz: Floats, grid: FaradayGrid) -> Floats:
    """Measure the noise with the sources fitted and removed, since they may fill the field."""
    pol = sample.polarisation()
    variance = _filled(channel_variances(pol, freq_hz), freq_hz)
    for _ in range(2):
        channels = Channels(index, freq_hz, 1 / variance)
        residual = _residual(pol, sample.i_model, channels, grid)
        # Without noise, rounding would set the weights.
        floor = 1e-12 * np.nanmedian(np.abs(pol) ** 2)
        variance = np.maximum(_filled(channel_variances(residual, freq_hz), freq_hz), floor)
    return variance


def _residual(
    pol: Complexes, i_model: Floats | None, channels: Channels, grid: FaradayGrid
) -> Complexes:
    lam0sq_m2 = channels.band.lam0sq_m2
    shape: Floats = np.ones((1, pol.shape[1]))
    if i_model is not None:
        shape, _ = stokes_i_shape(
            i_model.T, np.isfinite(pol), channels.freq_hz, channels.reference_hz
        )
    weights = channels.weights * shape**2
    engine = ChannelEngine(grid, channels.freq_hz, lam0sq_m2, FitOptions())
    fit = engine.fit(pol / shape, weights, cutoff=-SOURCE_CUTOFF_SIGMA, noise=np.nan)
    rows = fit.components
    offsets_m2 = lambda_squared_m2(channels.freq_hz) - lam0sq_m2
    waves = np.exp(2j * rows["phi_radm2"][:, None] * offsets_m2)
    model = np.zeros_like(pol)
    np.add.at(model, rows["spectrum"], (rows["q"] + 1j * rows["u"])[:, None] * waves)
    # Each component takes three degrees of freedom, most of them from the heaviest channels.
    share = weights / weights.sum(axis=1, keepdims=True)
    leverage = np.minimum(1.5 * fit.summary["n_components"][:, None] * share, 0.75)
    return np.asarray((pol - model * shape) / np.sqrt(1 - leverage))


def _filled(variance: Floats, freq_hz: Floats) -> Floats:
    """Give channels that could not be measured the value of their neighbours."""
    known = np.flatnonzero(np.isfinite(variance))
    if known.size == 0:
        return np.zeros(variance.size)
    known = known[np.argsort(freq_hz[known], kind="stable")]
    between = np.interp(freq_hz, freq_hz[known], variance[known])
    return np.where(np.isfinite(variance), variance, between)


def _compare_noise(measured_over_stated: Floats, name: str) -> None:
    ratio = float(np.sqrt(np.median(measured_over_stated)))
    if not 1 / SUSPECT_NOISE_RATIO < ratio < SUSPECT_NOISE_RATIO:
        logger.warning(
            "the channel noise measured in %s is %.3g times that stated, so the cutoff and the "
            "errors may be wrong; is the stated noise in the cube's unit?",
            name,
            ratio,
        )
