"""A field seen in two of ASKAP's bands, whose calibrations differ, and how well they are joined."""

import tempfile
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from rmtools_mlclean import refine_spectra
from rmtools_mlclean.formats.tables.fits_rows import as_ascii
from rmtools_mlclean.formats.tables.polspectra import spectrum_columns, write_polspectra
from rmtools_mlclean.formats.tables.spectra import Spectrum
from rmtools_mlclean.simulate.calibration import BandFaults
from rmtools_mlclean.simulate.survey import Population, channel_noise_jy
from rmtools_mlclean.simulate.two_bands import LOW_HZ, MID_FAULTS, MID_HZ
from yardsticks import catalogue

KINDS = {"thin": 0.75, "pair": 0.11, "gaussian": 0.07, "slab": 0.07}
_OFFSETS = {
    "gain": ("dGain", "gain"),
    "angle_deg": ("dAngle_deg", "angle_deg"),
    "phi_rm2": ("dPhi_rm2", "ionosphere_radm2"),
}


@dataclass(frozen=True)
class TwoBands:
    """`stokes` is I, Q and U as (3, sources, channels), and `band` numbers the channels."""

    truth: Population
    stokes: np.ndarray
    noise_jy: np.ndarray
    band: np.ndarray
    faults: BandFaults

    @classmethod
    def observe(
        cls, count, seed, faults=MID_FAULTS, bands_hz=(LOW_HZ, MID_HZ), kinds=KINDS, snr=(10, 300)
    ):
        rng, freq_hz = np.random.default_rng(seed), np.concatenate(bands_hz)
        truth = replace(Population.draw(bands_hz[0], count, rng, kinds, snr), freq_hz=freq_hz)
        band = np.repeat([0, 1], [each.size for each in bands_hz])
        i, pol = truth.stokes_i(freq_hz), truth.polarisation()
        gain, response = faults.responses(bands_hz[1], count, rng)
        i[:, band == 1] *= gain
        pol[:, band == 1] *= response
        noise_jy = np.concatenate([channel_noise_jy(each, rng) for each in bands_hz])
        stokes = np.array([i, pol.real, pol.imag]) + noise_jy * rng.standard_normal((3, *i.shape))
        return cls(truth, stokes, noise_jy, band, faults)

    @property
    def is_thin(self):
        return self.truth.kind == "thin"

    def write(self, path, number, rows=None, noise=1.0, **labels):
        """Write one band as PolSpectra, with sources 0.01° apart. `noise` multiplies its errors."""
        rows, own = np.arange(self.is_thin.size) if rows is None else rows, self.band == number
        freq_hz, errors = self.truth.freq_hz[own], np.tile(noise * self.noise_jy[own], (3, 1))
        spectra = [Spectrum(freq_hz, np.r_[self.stokes[:, row][:, own], errors]) for row in rows]
        labels = {"ra": 0.01 * rows, "dec": 0.0, "cat_id": as_ascii(f"s{n}" for n in rows)} | labels
        columns = {key: np.broadcast_to(values, rows.shape) for key, values in labels.items()}
        write_polspectra(Path(path), [columns | spectrum_columns(spectra)], rows.size, {}, "Jy")
        return path

    def fit(self, channels=slice(None), **options):
        (i, q, u), noise_jy = self.stokes[..., channels], self.noise_jy[channels]
        freq_hz = self.truth.freq_hz[channels]
        return refine_spectra(freq_hz, q, u, noise_jy, i=i, i_error=noise_jy, ncores=1, **options)

    def joined(self, **options):
        return self.fit(band=self.band, **options)

    def offset_pulls(self, bands):
        """Return the miss over the error of the second band's gain, angle and depth."""
        return np.array(
            [
                (bands[name][1] - getattr(self.faults, true)) / bands[error][1]
                for name, (error, true) in _OFFSETS.items()
            ]
        )


class Thin(NamedTuple):
    """What a run made of the thin sources. The first three have a row of misses, and of errors."""

    depth_radm2: np.ndarray
    angle0_deg: np.ndarray
    fraction: np.ndarray
    is_called_complex: np.ndarray  # by the RMTable

    @classmethod
    def of(cls, field, prefix, rows, shift_radm2=0.0):
        thin = field.is_thin[rows]
        sources, truth, rows = catalogue.read(prefix)[thin], field.truth, rows[thin]
        listed = catalogue.read(prefix, "rmtable")
        depth_radm2 = truth.phi_radm2[rows, 0] + shift_radm2
        turn_deg = sources["polAngle0Fit_deg"] - truth.angle0_deg[rows, 0]
        misses = {
            "PhiPeakPIfit_rm2": sources["phiPeakPIfit_rm2"] - depth_radm2,
            "PolAngle0Fit_deg": (turn_deg + 90) % 180 - 90,
            "FracPol": sources["fracPol"] - truth.fraction[rows, 0],
        }
        return cls(
            *(np.array([miss, sources[f"d{name}"]]) for name, miss in misses.items()),
            np.isin(sources["source"], listed["cat_id"][listed["complex_flag"] == "Y"]),
        )

    @classmethod
    def pooled(cls, runs):
        return cls(*map(np.hstack, zip(*runs, strict=True)))


def trial(count, seed, n_few=0):
    """Run mlcleancat on one field. Return the offsets' misses over errors, and each run's `Thin`.

    `few` joins the first `n_few` sources three at a time, which is too few to solve anything.
    """
    field, every = TwoBands.observe(count, seed), np.arange(count)
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)

        def run(numbers, rows=every, shift_radm2=0.0):
            inputs = [field.write(folder / f"{number}.fits", number, rows) for number in numbers]
            catalogue.run(*inputs, *["--join"] * (len(numbers) - 1), "-o", folder / "ML_")
            return Thin.of(field, folder / "ML_", rows, shift_radm2)

        runs = {"joined": run([0, 1])}
        pulls = field.offset_pulls(catalogue.read(folder / "ML_", "bands"))
        runs |= {"low": run([0]), "mid": run([1], shift_radm2=MID_FAULTS.ionosphere_radm2)}
        if n_few:
            runs["few"] = Thin.pooled(run([0, 1], rows) for rows in every[:n_few].reshape(-1, 3))
    return pulls, runs
