"""A first look at a sample of pixels: which channels hold data, and how noisy each is."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints
from rmtools_mlclean.core.geometry import (
    MIN_CHANNELS,
    FaradayGrid,
)
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.by_voxel import judge_cube, variance_ratio, voxel_weights
from rmtools_mlclean.core.noise.under_sources import measure_variances, source_residual
from rmtools_mlclean.core.stokes_i.model import fit_stokes_i
from rmtools_mlclean.formats.stokes.matching import StokesCubes
from rmtools_mlclean.formats.stokes.plane import PixelReader
from rmtools_mlclean.formats.text import refusal
from rmtools_mlclean.pipeline.stokes_cubes.measured_i import warn_if_measured
from rmtools_mlclean.pipeline.stokes_cubes.voxels import CubeChannels, VoxelReader, Voxels

logger = logging.getLogger(__name__)

SAMPLE_PIXELS = 1024
SAMPLE_VOXELS = 1_000_000
SAMPLE_PLACES = 32
SUSPECT_NOISE_RATIO = 2.0
EMPTY_RMS_RATIO = 1e-3
NEGATIVE_SHARE = 0.05  # regridding leaves a few negative weights at a mosaic's edge


def survey_channels(
    cubes: StokesCubes,
    reader: VoxelReader,
    freq_hz: Floats,
    stated_weights: Floats | None,
    grid: FaradayGrid,
) -> CubeChannels:
    """Flag the blank channels, and weight the rest by their stated or measured noise."""
    sample = _sample(reader, cubes.q.shape, grid)
    usable = np.ones(freq_hz.size, dtype=bool) if stated_weights is None else stated_weights > 0
    # A measured Stokes I is modelled across its gaps.
    planes = cubes.q, cubes.u, None if cubes.i_is_measured else cubes.i_model, cubes.noise
    readers = reader.q, reader.u, reader.i_model, reader.noise
    for plane, read, values in zip(planes, readers, sample, strict=True):
        if plane is not None and read is not None and values is not None:
            unseen = np.flatnonzero(usable & ~_holds_data(values).any(axis=1))
            usable[_blank_channels(read, unseen, plane.shape)] = False
            _check_enough(freq_hz[usable], plane.name)
    usable[_nearly_empty_channels(sample, usable, freq_hz, cubes.q.name)] = False
    index = np.flatnonzero(usable)
    logger.info("%d of %d channels are usable", index.size, usable.size)
    sample = sample.select(index, slice(None))
    if cubes.noise and sample.noise is not None and (sample.noise < 0).mean() > NEGATIVE_SHARE:
        raise refusal(cubes.noise.name, "it has negative values; give a cube of noise or weights")
    if not np.isfinite(sample.polarisation()).any():
        raise refusal(cubes.u.name, f"it is blank wherever {cubes.q.name} is not")
    if np.array_equal(sample.q, sample.u, equal_nan=True):
        raise refusal(cubes.u.name, f"it has the same values as {cubes.q.name}; give Q and then U")

    i_model = _smooth_i(cubes, sample, freq_hz[index])
    variance = measure_variances(sample.polarisation(), i_model, freq_hz[index], grid)
    if cubes.i_model and i_model is not None and not cubes.i_is_measured:
        warn_if_measured(i_model, variance, cubes.i_model.name)
    measured = CubeChannels(index, freq_hz[index], 1 / variance)
    if cubes.noise and sample.noise is not None:
        residual = source_residual(
            sample.polarisation(), i_model, freq_hz[index], 1 / variance, grid
        )
        return _weighted_by_cube(measured, sample.noise, residual.T, cubes.noise.name, cubes.q.name)
    if stated_weights is None:
        return measured
    _compare_noise(float(np.median(stated_weights[index] * variance)), cubes.q.name)
    return CubeChannels(index, freq_hz[index], stated_weights[index])


def _smooth_i(cubes: StokesCubes, sample: Voxels, freq_hz: Floats) -> Floats | None:
    """Return the sample's models of Stokes I, as (pixels, channels)."""
    if cubes.i_model is None or sample.i_model is None:
        return None
    if not cubes.i_is_measured:
        return sample.i_model.T
    if any(np.array_equal(sample.i_model, each, equal_nan=True) for each in sample[:2]):
        raise refusal(cubes.i_model.name, "it has the same values as Q or U; give Stokes I")
    flux = np.where(_holds_data(sample.i_model), sample.i_model, np.nan).T.astype(np.float64)
    if np.isnan(flux).all():
        logger.warning("%s is blank in all the pixels that were sampled", cubes.i_model.name)
    return fit_stokes_i(freq_hz, flux, np.full(flux.shape, np.nan)).smooth


def _weighted_by_cube(
    measured: CubeChannels, values: Floats, residual: Complexes, name: str, q_name: str
) -> CubeChannels:
    """Describe the channels by a sample of a cube of noise or weights, as (channels, pixels)."""
    kind = judge_cube(values, residual)
    logger.info("taking %s as %s", name, kind)
    weights, used = voxel_weights(values, kind), np.isfinite(residual)
    ratio = variance_ratio(np.abs(residual[used]) ** 2, weights[used])
    if kind == "noise":
        _compare_noise(ratio, q_name)
    typical = row_medians(np.where(used, weights, np.nan)) / (1 if kind == "noise" else ratio or 1)
    return replace(
        measured, weights=np.where(typical > 0, typical, measured.weights), cube_kind=kind
    )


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


def _nearly_empty_channels(sample: Voxels, usable: Bools, freq_hz: Floats, name: str) -> Ints:
    """Find zeroed channels that smoothing left not quite zero; they would get all the weight."""
    power = np.where(usable, row_medians(np.abs(sample.polarisation().T) ** 2), np.nan)
    empty = np.flatnonzero(power < EMPTY_RMS_RATIO**2 * row_medians(power[None])[0])
    if empty.size:
        logger.warning(
            "flagging %d channels of %s (the first at %.6g MHz), whose values are under %g of "
            "the others'",
            empty.size,
            name,
            freq_hz[empty[0]] / 1e6,
            EMPTY_RMS_RATIO,
        )
    return empty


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
    q, u, *optional = zip(*parts, strict=True)
    joined = (None if each[0] is None else np.hstack(each) for each in optional)
    return Voxels(np.hstack(q), np.hstack(u), *joined)


def _compare_noise(measured_over_stated_variance: float, name: str) -> None:
    ratio = measured_over_stated_variance**0.5
    if not 1 / SUSPECT_NOISE_RATIO < ratio < SUSPECT_NOISE_RATIO:
        logger.warning(
            "the channel noise measured in %s is %.3g times that stated, so the cutoff and the "
            "errors may be wrong; is the stated noise in the cube's unit?",
            name,
            ratio,
        )
