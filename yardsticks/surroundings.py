"""Thin sources under clouds of diffuse emission, or in close doubles, against their truth."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.simulate.survey import Population, SurveyField
from yardsticks import catalogue

_KINDS = {"thin": 0.85, "unpolarised": 0.15}
_SPACING_PIXELS = 22
CAUSES = Flag.DIFFUSE | Flag.NEIGHBOUR


class Score(NamedTuple):
    """Shares of all the sources, and misses over errors of the polarised ones that are found."""

    false: float  # have a false component
    false_unflagged: float
    flagged: float
    depth_misses: np.ndarray
    fraction_misses: np.ndarray


def observe(folder, freq_hz, count, seed, diffuse_beams=None, diffuse_snr=30.0) -> SurveyField:
    """Write a field of clouds, or without their width one in which every source is in a double."""
    rng = np.random.default_rng(seed)
    population = Population.draw(freq_hz, count, rng, _KINDS, (10, 1000))
    field = SurveyField.draw(population, rng, _SPACING_PIXELS, diffuse_snr, diffuse_beams)
    if diffuse_beams is None:
        field = field.with_doubles(count // 2, rng)
    field.write(folder, rng)
    return field


def score(field: SurveyField, folder, *options) -> Score:
    """Fit a field. Every row is false but a polarised source's nearest, within a FWHM."""
    catalogue.run(*catalogue.cube_arguments(folder), "-o", folder / "ML_", *options)
    sources, rows = (catalogue.read(folder / "ML_", n) for n in ("sources", "components"))
    truth, owners = field.population, np.asarray(rows["row"])
    miss_radm2 = np.asarray(rows["phi_rm2"] - truth.phi_radm2[owners, 0])
    nearest_radm2 = np.full(len(sources), np.inf)
    np.minimum.at(nearest_radm2, owners, np.abs(miss_radm2))
    is_true = (np.abs(miss_radm2) == nearest_radm2[owners]) & (truth.kind[owners] == "thin")
    is_true &= np.abs(miss_radm2) < sources["fwhmRMSF"][owners]

    def share(chosen) -> float:
        return np.unique(owners[chosen]).size / len(sources)

    is_flagged = rows["flags"] & CAUSES > 0
    return Score(
        share(~is_true),
        share(~is_true & ~is_flagged),
        share(is_flagged),
        np.asarray(miss_radm2 / rows["dPhi_rm2"])[is_true],
        np.asarray((rows["fracPol"] - truth.fraction[owners, 0]) / rows["dFracPol"])[is_true],
    )
