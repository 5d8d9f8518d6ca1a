"""Find the brightest sources that each band shares with the first, and solve its offsets."""

from __future__ import annotations

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Ints
from rmtools_mlclean.core.noise.spikes import step_noise
from rmtools_mlclean.core.observation import holds_data
from rmtools_mlclean.core.telescope.ionosphere import Ionosphere
from rmtools_mlclean.core.telescope.offsets import (
    FEWEST_SOURCES,
    USUAL_DEPTH_RADM2,
    USUAL_MODEL_ERROR_RADM2,
    Offsets,
    solve_offsets,
    with_noise_of,
)
from rmtools_mlclean.core.telescope.one_source import FEWEST_CHANNELS, LEAST_SNR, Seen, see
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.spectra import Spectrum
from rmtools_mlclean.pipeline.sources.joining.spectra import ready_to_join

logger = logging.getLogger(__name__)

_MOST_SOURCES = 300  # that the offsets are solved from
_MOST_CANDIDATES = 10_000  # among which those are the brightest
_AT_ONCE = 50


@dataclass(frozen=True)
class Band:
    """One band or epoch.

    Attributes:
        sources: The numbers of those that it has, ascending.
        read: Gives the spectra of some of those, with the ionosphere taken out.
        ionosphere: What has been taken out, here or before.
    """

    name: str
    sources: Ints
    read: Callable[[Ints], list[Spectrum | None]]
    ionosphere: Ionosphere | None


def one_for_each(ionospheres: Sequence[Ionosphere | None], count: int) -> list[Ionosphere | None]:
    """Return the ionosphere that was given for each band, if any was."""
    if any(ionospheres) and len(ionospheres) != count:
        raise InputError(
            f"give an ionosphere for each of the {count} bands, not {len(ionospheres)}; "
            "fit solves one against the first band"
        )
    return list(ionospheres) if any(ionospheres) else [None] * count


def shared_error_radm2(bands: Sequence[Band]) -> float:
    """Return the error of the first band's ionosphere, which all bands have once it is solved."""
    return (bands[0].ionosphere or Ionosphere()).error_radm2 or 0.0


def solve_bands(bands: Sequence[Band]) -> list[Offsets]:
    """Return each band's offsets against the first, and warn of those that are in doubt."""
    first, solved, seen_first = bands[0], [], dict[int, Seen | None]()
    for band in bands[1:]:
        with np.errstate(all="ignore"):
            chosen = _brightest(first, band)
            unseen = np.setdiff1d(chosen, list(seen_first)).astype(int)
            seen_first.update(zip(unseen.tolist(), _seen(first, unseen), strict=True))
            both = zip((seen_first[each] for each in chosen), _seen(band, chosen), strict=True)
            pairs = [(one, other) for one, other in both if one and other]
            offsets = solve_offsets(pairs, _depth_error_radm2(first, band))
        solved.append(with_noise_of(offsets, [other for _, other in pairs]))
    solved.insert(0, with_noise_of(Offsets(), list(filter(None, seen_first.values()))))
    for band, offsets in zip(bands, solved, strict=True):
        _warn(first, band, offsets)
    return solved


def _depth_error_radm2(*bands: Band) -> float:
    """Return how well the difference of two bands' ionospheres is known beforehand."""
    errors = [band.ionosphere.error_radm2 for band in bands if band.ionosphere]
    if len(errors) < len(bands):
        return USUAL_DEPTH_RADM2
    return math.hypot(*(USUAL_MODEL_ERROR_RADM2 if each is None else each for each in errors))


def _pieces(sources: Ints) -> list[Ints]:
    return [sources[start : start + _AT_ONCE] for start in range(0, sources.size, _AT_ONCE)]


def _brightest(first: Band, band: Band) -> Ints:
    shared = np.intersect1d(first.sources, band.sources)
    if shared.size <= _MOST_SOURCES:
        return shared
    shared = shared[:: -(-shared.size // _MOST_CANDIDATES)]
    powers = [
        min(map(_rough_power, pair))
        for piece in _pieces(shared)
        for pair in zip(first.read(piece), band.read(piece), strict=True)
    ]
    return np.sort(shared[np.argsort(powers, kind="stable")[-_MOST_SOURCES:]])


def _rough_power(spectrum: Spectrum | None) -> float:
    """Return a number that rises with the polarised S/N, and needs no fit and no errors."""
    if spectrum is None:
        return 0.0
    pol = spectrum.stokes[1] + 1j * spectrum.stokes[2]
    size = np.abs(pol[holds_data(pol)])[None]
    if size.size < FEWEST_CHANNELS:
        return 0.0
    return float(np.nan_to_num(np.median(size) / step_noise(size, size > 0)[0]))


def _seen(band: Band, sources: Ints) -> list[Seen | None]:
    spectra = (each for piece in _pieces(sources) for each in ready_to_join(band.read(piece)))
    return [None if each is None else see(each.freq_hz, each.stokes) for each in spectra]


def _warn(first: Band, band: Band, offsets: Offsets) -> None:
    if offsets.noise_scale != 1:
        logger.warning(
            "the channels of %s scatter by %.2f times their errors, which are raised to match",
            band.name,
            offsets.noise_scale,
        )
    if band is first:
        return
    errors = offsets.errors
    if offsets.n_sources < FEWEST_SOURCES:
        logger.warning(
            "too few bright sources to solve the offsets of %s: it shares %d of S/N %g with %s, "
            "and %d are needed. The errors are widened for %.2g %% in gain, %.2g deg in angle and "
            "%.2g rad/m^2",
            *(band.name, offsets.n_sources, LEAST_SNR, first.name, FEWEST_SOURCES),
            *(100 * errors.gain, errors.angle_deg, errors.depth_radm2),
        )
    if offsets.is_surprising:
        logger.warning(
            "%s differs from %s by %.1f deg and %.2f rad/m^2, which is more than expected; this "
            "is taken out, but check their calibration and --ionosphere",
            *(band.name, first.name, offsets.angle_deg, offsets.depth_radm2),
        )
    if band.ionosphere and not first.ionosphere:
        logger.warning(
            "the depths keep the ionosphere of the first band, %s; name a corrected band first",
            first.name,
        )
