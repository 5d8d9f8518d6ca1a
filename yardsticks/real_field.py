"""A field in two bands with every effect at once, from its cubes to the recommended sample."""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.simulate.survey import Population
from rmtools_mlclean.simulate.two_bands import MID_FOLDER, STATED_IONOSPHERE, write_two_bands
from yardsticks import catalogue

_SNR = (2, 1000)


def observe(folder, count, seed, **changes):
    return write_two_bands(folder, count, np.random.default_rng(seed), _SNR, **changes)


def commands(folder):
    """Return the arguments of the three runs of mlcleancat: each band's, and the joined one."""
    low, mid = (
        [*catalogue.cube_arguments(own), "--leakage-level", "leakage", "-o", own / "band_"]
        for own in (folder, folder / MID_FOLDER)
    )
    spectra = [f"{words[-1]}spectra.fits" for words in (low, mid)]
    joined = [*spectra, "--join", "-o", folder / "ML_"]
    return ["--ionosphere", STATED_IONOSPHERE, *low], mid, joined


class Judged(NamedTuple):
    """For each source."""

    is_good: np.ndarray
    miss_errors: np.ndarray  # infinite for an unpolarised source
    is_wanted: np.ndarray  # polarised, above S/N 10 and four times its leakage
    has_limit: np.ndarray
    holds_limit: np.ndarray  # both of them

    @classmethod
    def of(cls, truth: Population, sources):
        """The true RM is the brighter component's, and the true flux its peak in the FDF."""
        freq0_hz = np.asarray(sources["freq0_Hz"])[:, None]
        pulls = truth.stokes_i(truth.freq_hz) ** 2
        left = np.abs(np.sum(truth.depolarisation(truth.freq_hz) * pulls, axis=1)) / pulls.sum(
            axis=1
        )
        fraction = truth.fraction[:, 0] * left
        amp_jy = fraction * truth.stokes_i(freq0_hz)[:, 0]
        miss_radm2 = np.abs(sources["phiPeakPIfit_rm2"] - truth.phi_radm2[:, 0])
        return cls(
            np.array(sources["goodRM"]),
            np.where(fraction > 0, miss_radm2 / sources["dPhiPeakPIfit_rm2"], np.inf),
            np.array((amp_jy > 10 * sources["noise"]) & (fraction > 4 * truth.leakage_level)),
            np.isfinite(sources["ampUpper"].data),
            np.array((sources["ampUpper"] >= amp_jy) & ~(sources["fracPolUpper"] < fraction)),
        )

    @property
    def within(self):
        return np.mean(self.miss_errors[self.is_good] < 3)

    @property
    def kept(self):
        return np.mean(self.is_good[self.is_wanted])

    def limits_hold(self, chosen=True):
        return np.mean(self.holds_limit[self.has_limit & chosen])

    @property
    def is_polarised(self):
        return ~np.isinf(self.miss_errors)


def trial(folder, count, seed, **changes):
    field = observe(folder, count, seed, **changes)
    for arguments in commands(folder):
        catalogue.run(*arguments)
    return Judged.of(field.population, catalogue.read(folder / "ML_"))
