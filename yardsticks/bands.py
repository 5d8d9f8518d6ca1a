"""A field seen in two of ASKAP's bands, whose calibrations differ, and how well they are joined."""

from dataclasses import dataclass, replace

import numpy as np

from rmtools_mlclean import refine_spectra
from rmtools_mlclean.simulate.calibration import BandFaults
from rmtools_mlclean.simulate.survey import Population, channel_noise_jy

LOW_HZ, MID_HZ = 800e6 + 1e6 * np.arange(288), 1296e6 + 1e6 * np.arange(144)
KINDS = {"thin": 0.75, "pair": 0.11, "gaussian": 0.07, "slab": 0.07}
# The last three are not in what is solved.
FAULTS = BandFaults(
    gain=1.05,
    angle_deg=3.0,
    ionosphere_radm2=1.5,
    swing_radm2=1.0,
    patchiness_radm2=0.02,
    ripple=0.001,
)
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
        cls, count, seed, faults=FAULTS, bands_hz=(LOW_HZ, MID_HZ), kinds=KINDS, snr=(10, 300)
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

    def depth_misses(self, sources, shift_radm2=0.0):
        """Return the misses of the thin sources' peaks, and their errors."""
        misses = sources["phiPeakPIfit_rm2"] - shift_radm2 - self.truth.phi_radm2[:, 0]
        return np.array([misses, sources["dPhiPeakPIfit_rm2"]])[:, self.is_thin]
