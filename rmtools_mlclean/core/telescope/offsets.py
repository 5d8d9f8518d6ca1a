"""A band's gain, angle and depth against the first band's, from the sources that they share.

One source cannot tell an offset from its own structure, but a field can: the offset is the same in
every source, and their structure is not.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.observation import BandErrors
from rmtools_mlclean.core.telescope import one_source
from rmtools_mlclean.core.telescope.one_source import Estimate, Seen

FEWEST_SOURCES = 5  # so that one or two complex ones are outvoted
# How far bands usually differ, at 1σ. These are the errors of offsets that cannot be solved.
USUAL_GAIN, USUAL_ANGLE_DEG, USUAL_DEPTH_RADM2 = 0.1, 5.0, 2.0
USUAL_MODEL_ERROR_RADM2 = 0.3  # of an ionosphere that was given without an error
_USUAL_FRACTION_GAIN = 0.02  # Q and U mostly share the gain of Stokes I
_LEAST_FRACTION = 0.015  # a weaker polarisation may be leakage, which no ionosphere turns
_SURPRISE_CHI_SQ = 16.0  # past this, the field overrules what is usual
_TAIL_DOF = 4  # of Student's law, by which sources scatter about the offset
_UNMODELLED_SHARES = (*np.geomspace(0.3, 3e-4, 16), 0.0)  # of a source's signal
_MEDIAN_CHI_SQ = {1: 0.455, 2: 1.386}
_NOISE_SLACK, _NOISE_SIGMA = 1.1, 3.5


@dataclass(frozen=True)
class Offsets:
    """The band saw Q + iU times gain exp(2i(angle + depth λ²)), and Stokes I times `gain_i`.

    Attributes:
        n_sources: How many bright sources it shares with the first band.
        noise_scale: What its stated errors of Q and U must be multiplied by.
        is_surprising: Whether its angle and depth are far from what was expected.
    """

    gain_i: float = 1.0
    gain: float = 1.0
    angle_deg: float = 0.0
    depth_radm2: float = 0.0
    errors: BandErrors = field(default_factory=BandErrors)
    n_sources: int = 0
    noise_scale: float = 1.0
    is_surprising: bool = False

    def response(self, freq_hz: Floats) -> Complexes:
        turn_rad = np.radians(self.angle_deg) + self.depth_radm2 * lambda_squared_m2(freq_hz)
        return np.asarray(self.gain * np.exp(2j * turn_rad))


class _Solved(NamedTuple):
    value: Floats
    covariance: Floats
    is_surprising: bool = False


def solve_offsets(pairs: Sequence[tuple[Seen, Seen]], depth_error_radm2: float) -> Offsets:
    """Compare sources as two bands saw them. The error is that of their ionospheres' difference."""
    polarised = [pair for pair in pairs if not pair[0].fraction < _LEAST_FRACTION]
    of_i = _known(one_source.gain_of_stokes_i(*pair) for pair in pairs)
    has_i = len(of_i) >= FEWEST_SOURCES
    of_pol = _known(one_source.gain_of_polarisation(*pair, as_fraction=has_i) for pair in polarised)
    gain_i = _combined(of_i, [USUAL_GAIN])
    gain = _combined(of_pol, [_USUAL_FRACTION_GAIN if has_i else USUAL_GAIN])
    if has_i:
        gain = _Solved(gain.value + gain_i.value, gain.covariance + gain_i.covariance)
    else:
        gain_i = gain
    rotations = _unwrapped(_known(one_source.rotation_between(*pair) for pair in polarised))
    rotation = _combined(rotations, [np.radians(USUAL_ANGLE_DEG), max(depth_error_radm2, 1e-6)])
    angle_error, depth_error = np.sqrt(np.diag(rotation.covariance))
    return Offsets(
        float(np.exp(gain_i.value[0])),
        float(np.exp(gain.value[0])),
        float(np.degrees(rotation.value[0])),
        float(rotation.value[1]),
        BandErrors(
            float(gain_i.covariance[0, 0] ** 0.5),
            float(gain.covariance[0, 0] ** 0.5),
            float(np.degrees(angle_error)),
            float(depth_error),
            float(rotation.covariance[0, 1] / angle_error / depth_error),
        ),
        n_sources=len(rotations),
        is_surprising=rotation.is_surprising,
    )


def with_noise_of(offsets: Offsets, seen: Sequence[Seen]) -> Offsets:
    """Raise a band's stated errors, if its channels clearly scatter by more."""
    ratios = [each.noise_ratio for each in seen if each.noise_ratio > 0]
    ratio, n_channels = np.median(ratios or 1), sum(each.freq_hz.size for each in seen)
    is_higher = ratio > _NOISE_SLACK and (ratio - 1) * n_channels**0.5 > _NOISE_SIGMA
    return replace(offsets, noise_scale=float(ratio)) if is_higher else offsets


def _known(estimates: Iterable[Estimate | None]) -> list[Estimate]:
    return [each for each in estimates if each and (np.linalg.eigvalsh(each.covariance) > 0).all()]


def _unwrapped(rotations: list[Estimate]) -> list[Estimate]:
    """Take out half turns, judging at the λ² where the bands' angles are best compared."""
    if not rotations:
        return rotations
    values, covariances, _ = map(np.array, zip(*rotations, strict=True))
    pivot_m2 = -np.median(covariances[:, 0, 1] / covariances[:, 1, 1])
    turns_rad = values @ [1, pivot_m2]
    usual_rad = np.angle(np.exp(2j * turns_rad).sum()) / 2
    values[:, 0] -= np.pi * np.round((turns_rad - usual_rad) / np.pi)
    values[:, 0] -= np.pi * np.round(np.median(values[:, 0]) / np.pi)
    return [each._replace(value=value) for each, value in zip(rotations, values, strict=True)]


def _combined(estimates: Sequence[Estimate], usual: Sequence[float]) -> _Solved:
    """Weigh what the sources say against no offset at all, with these errors."""
    prior = np.diag(usual) ** 2
    if len(estimates) < FEWEST_SOURCES:
        return _Solved(np.zeros(len(prior)), prior)
    value, covariance = _robust_mean(*map(np.array, zip(*estimates, strict=True)))
    inverse = np.linalg.inv(prior + covariance)
    if value @ inverse @ value > _SURPRISE_CHI_SQ:
        return _Solved(value, covariance, is_surprising=True)
    return _Solved(prior @ inverse @ value, prior @ inverse @ covariance)


def _robust_mean(values: Floats, covariances: Floats, snr: Floats) -> tuple[Floats, Floats]:
    """Return the mean of (sources, 1 or 2) values, and its covariance.

    Structure that no fit shows makes bright sources scatter by more than their errors. We find the
    likeliest share of it, coming down from a large one so that no bright outlier captures the mean.
    """
    size, precisions = values.shape[1], np.linalg.inv(covariances)
    mean, tried = np.median(values, axis=0), []
    for share in _UNMODELLED_SHARES:
        growth = 1 + (share * snr) ** 2
        for _ in range(12):
            chi_sq = np.einsum("ni,nij,nj->n", values - mean, precisions, values - mean) / growth
            trust = (_TAIL_DOF + size) / (_TAIL_DOF + chi_sq)
            pulls = precisions * (trust / growth)[:, None, None]
            mean = np.linalg.solve(pulls.sum(axis=0), np.einsum("nij,nj->i", pulls, values))
        cost = np.sum((_TAIL_DOF + size) * np.log1p(chi_sq / _TAIL_DOF) + size * np.log(growth))
        information = np.einsum("nij,n->ij", precisions, np.minimum(trust, 1) / growth)
        scatter = max(float(np.median(chi_sq)) / _MEDIAN_CHI_SQ[size], 1.0)
        tried.append((cost, mean, scatter * np.linalg.inv(information)))
    return min(tried, key=lambda each: each[0])[1:]
