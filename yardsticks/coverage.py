"""How often the posterior's intervals, and the errors of the rows, hold the truth of a sky."""

from functools import cache
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import FitOptions, refine_spectra, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.posterior.draws import COUNTED_SNR, half_turns_deg
from yardsticks import skies

RANKED = ("phiMain_rm2", "amp0Main", "polAngle0Main_deg", "phiMean_rm2")


class Judged(NamedTuple):
    """Arrays with a value for each source. A rank is the share of the draws below the truth."""

    ranks: dict
    row_misses: np.ndarray  # (sources, 2) of the brightest row's depth and amp0, in its errors
    width_over_bound: np.ndarray
    p_multiple: np.ndarray
    is_multiple: np.ndarray
    p_complex: np.ndarray
    flags: np.ndarray

    def held(self, key, share):
        return float(np.mean(np.abs(self.ranks[key] - 0.5) <= share / 2))

    @property
    def right_when_sure(self):
        is_sure = np.abs(self.p_multiple - 0.5) > 0.4
        return float(np.mean((self.p_multiple > 0.5)[is_sure] == self.is_multiple[is_sure]))


def sources_of(sky, band, count, seed=0):
    """Return sources whose S/N is in range, and the arguments that fit them."""
    freq_hz, rng, sources = skies.BANDS[band], skies.generator(sky.__name__, band, seed), []
    reach_radm2 = 100 * simulate.fwhm_radm2(freq_hz)
    while len(sources) < count:
        parts = sky(freq_hz, rng)
        snr = np.sqrt(np.mean(np.abs(sum(part.spectrum(freq_hz) for part in parts)) ** 2))
        is_inside = max(abs(part.phi_radm2) for part in parts) < reach_radm2 / 2
        if skies.SNR_RANGE[0] <= snr <= skies.SNR_RANGE[1] and is_inside:
            sources.append(parts)
    return sources, skies.observe(freq_hz, sources, rng) | {"phi_max_radm2": reach_radm2 / 2}


def true_values(parts, freq_hz, reference_hz, are_cells=False):
    """The cells of a screen all count, however faint."""
    main = max(parts, key=lambda part: part.snr)
    counted = [part for part in parts if are_cells or part is main or part.snr >= COUNTED_SNR]
    mean = np.average([part.phi_radm2 for part in counted], weights=[part.snr for part in counted])
    values = main.phi_radm2, main.amp0(freq_hz, reference_hz), main.angle0_deg, mean
    return dict(zip(RANKED, values, strict=True)), len(counted) > 1


def rank(draws, key, truth):
    values = np.asarray(draws[key])
    if key.endswith("_deg"):
        middle = np.degrees(np.angle(np.exp(2j * np.radians(values)).sum())) / 2
        values, truth = half_turns_deg(values - middle), half_turns_deg(truth - middle)
    return float(np.mean(values < truth))


def _row_misses(row, parts, freq_hz):
    nearest = min(parts, key=lambda part: abs(part.phi_radm2 - row["phi_rm2"]))
    amp0 = nearest.amp0(freq_hz, row["freq0_Hz"])
    return (
        abs(row["phi_rm2"] - nearest.phi_radm2) / row["dPhi_rm2"],
        abs(row["amp0"] - amp0) / row["dAmp0"],
    )


def judge(sky, band, count, seed=0, options=None):
    """Fit a sky with the catalogue's defaults. Sources that are not detected are left out."""
    sources, arguments = sources_of(sky, band, count, seed)
    found, freq_hz = refine_spectra(**arguments, options=options, ncores=1), arguments["freq_hz"]
    detected = np.flatnonzero(np.isfinite(found.sources["phiMain_rm2"]))
    table, firsts = found.sources[detected], found.components[found.components["component"] == 0]
    ranks, misses, is_multiple = {key: [] for key in RANKED}, [], []
    for row, first in zip(detected, firsts, strict=True):
        truth, has_several = true_values(
            sources[row], freq_hz, first["freq0_Hz"], sky is skies.turbulent
        )
        draws = found.draws(row)
        for key in RANKED:
            ranks[key].append(rank(draws, key, truth[key]))
        misses.append(_row_misses(first, sources[row], freq_hz))
        is_multiple.append(has_several)
    snr = np.array([max(part.snr for part in sources[row]) for row in detected])
    bound_radm2 = 1 / (2 * snr * lambda_squared_m2(freq_hz).std())
    return Judged(
        {key: np.array(values) for key, values in ranks.items()},
        np.array(misses),
        np.array(table["dPhiMainMinus_rm2"] + table["dPhiMainPlus_rm2"]) / (2 * bound_radm2),
        np.array(table["pMultiple"]),
        np.array(is_multiple),
        np.array(table["pComplex"]),
        np.array(table["flags"]),
    )


def with_prior(name, factor):
    """Return the default options, but with one prior multiplied. A share is so in its odds."""
    value = getattr(FitOptions.priors, name)
    changed = value * factor
    if name.endswith(("index_share", "close_share", "per_component")):
        changed /= 1 - value + changed
    return type(
        "Options", (FitOptions,), {"priors": FitOptions.priors._replace(**{name: changed})}
    )()


@cache
def _fitted(band, count, has_stokes_i, change=None):
    arguments = sources_of(skies.another_mix, band, count)[1]
    arguments |= {} if has_stokes_i else {"i": None, "i_error": None}
    return refine_spectra(**arguments, options=change and with_prior(*change), ncores=1).sources


def moved_by(name, factor, band, count):
    """Return how far each source's main depth moves in errors, its error's ratio, and pMultiple."""
    case = band, count, not name.startswith("lone")
    before, after = _fitted(*case), _fitted(*case, (name, factor))
    old, new = ((s["dPhiMainMinus_rm2"] + s["dPhiMainPlus_rm2"]) / 2 for s in (before, after))
    shift, of_multiple, of_complex = (
        after[key] - before[key] for key in ("phiMain_rm2", "pMultiple", "pComplex")
    )
    return np.array([np.abs(shift) / old, new / old, of_multiple, of_complex])
