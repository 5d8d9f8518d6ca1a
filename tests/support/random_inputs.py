"""Bands, grids, options and spectra drawn at random, with a taste for the awkward."""

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean import FitOptions, simulate

SPEED_OF_LIGHT_MS = 299_792_458.0
MODELS = "m1", "m3", "m7", "m111", "powerlaw(alpha=-1), gaussian(sigma=1:3)", "slab(phi=0), thin"
SHAPES = ("all", "all", "thin", "powerlaw", "gaussian", "slab", "internal", "gaussian,slab")


def pick(rng, *choices):
    return choices[rng.integers(len(choices))]


@dataclass(frozen=True)
class Trial:
    """One band and grid, with spectra whose channels have a noise of 1."""

    freq_hz: np.ndarray
    reach_radm2: float
    step_radm2: float
    options: dict
    pol: np.ndarray  # (spectra, channels)

    @classmethod
    def draw(cls, rng, count):
        freq_hz = _band(rng)
        fwhm_radm2 = simulate.fwhm_radm2(freq_hz)
        step_radm2 = fwhm_radm2 / pick(rng, 0.7, 1.5, 2.2, 3, 4, 5, 5, 10, 10, 37)
        reach_fwhm = pick(rng, 0, 1, 2, 4, 10, 10, 30, 80) * rng.uniform(0.7, 1.3)
        reach_radm2 = step_radm2 * max(round(reach_fwhm * fwhm_radm2 / step_radm2), 1)
        pol = np.array([_spectrum(rng, freq_hz, reach_radm2) for _ in range(count)])
        return cls(freq_hz, reach_radm2, step_radm2, _options(rng, reach_radm2), pol)

    def __repr__(self):
        band = f"{self.freq_hz.size} channels, {self.freq_hz[0]:.3g} to {self.freq_hz[-1]:.3g} Hz"
        return f"{band}, to {self.reach_radm2:.6g} by {self.step_radm2:.6g} rad/m2, {self.options}"

    @property
    def fit_options(self):
        return FitOptions(**self.options)

    @property
    def flags(self):
        """The options as a command takes them."""
        words = []
        for name, value in self.options.items():
            for unit in ("_radm2", "_hz", "_sigma"):
                name = name.removesuffix(unit)
            words.append(f"--{'no-' * (value is False)}{name.replace('_', '-')}")
            words += [] if isinstance(value, bool) else list(np.ravel(value))
        return words

    def synthesise(self):
        """Return the depths, the dirty FDFs and their RMSFs with depth first, and λ₀²."""
        lamsq_m2, half = lambda_squared_m2(self.freq_hz), round(self.reach_radm2 / self.step_radm2)
        lags_radm2 = self.step_radm2 * np.arange(-2 * half - 1, 2 * half + 2)
        waves = np.exp(-2j * np.outer(lags_radm2, lamsq_m2 - lamsq_m2.mean()))
        present, inner = np.isfinite(self.pol), slice(half + 1, -half - 1)
        weights = present.T / np.maximum(present.sum(axis=1), 1)
        dirty = waves[inner] @ (weights * np.nan_to_num(self.pol).T)
        return lags_radm2[inner], dirty, waves @ weights, lamsq_m2.mean()


def lambda_squared_m2(freq_hz):
    return (SPEED_OF_LIGHT_MS / freq_hz) ** 2


def _band(rng):
    whole = pick(rng, *simulate.BANDS.values(), np.linspace(0.3e9, 8e9, 200))
    count = pick(rng, 3, 4, 7, 16, 33, 49, 64, 101, 150, 288)
    if rng.random() < 0.25:  # uneven channels
        return np.sort(rng.choice(whole, min(count, whole.size), replace=False))
    return whole[:: max(whole.size // count, 1)][:count]


def _options(rng, reach_radm2):
    options = {}
    if rng.random() < 0.2:
        options |= {"method": "bell2013", "flux_cut_sigma": pick(rng, 0.0, 2.0)}
        options |= {"tolerance": pick(rng, 1e-6, 1e-2)}
    elif rng.random() < 0.75:
        searches = {"resolved": True}, *({"shapes": each} for each in SHAPES)
        options |= pick(rng, *searches) if rng.random() < 0.7 else {"model": pick(rng, *MODELS)}
        options |= pick(rng, {}, {}, {"channel_width_hz": "auto"}, {"channel_width_hz": 1e6})
    options |= pick(rng, {}, {}, {"bic_only": True}, {"false_alarm": 0.5}, {"false_alarm": 1e-6})
    options |= pick(rng, {}, {}, *({"max_components": count} for count in (1, 2, 32)))
    options |= pick(rng, {}, {}, {"keep_outliers": True})
    options |= {"posterior": rng.random() < 0.04}
    leakage_radm2 = tuple(np.sort(rng.uniform(-reach_radm2, reach_radm2, 2)).round(6).tolist())
    return options | pick(rng, {}, {}, {"leakage_radm2": leakage_radm2})


def _spectrum(rng, freq_hz, reach_radm2):
    size, fwhm_radm2 = freq_hz.size, simulate.fwhm_radm2(freq_hz)
    pol = simulate.observe(freq_hz, [], rng, size**-0.5) * pick(rng, *[1] * 8, 1e-6, 5)
    phi_radm2 = 0.0
    for _ in range(pick(rng, 0, 1, 1, 1, 2, 2, 3, 6, 40)):
        end = pick(rng, -1, 1) * reach_radm2
        near_end, near_last = np.array([end, phi_radm2]) + fwhm_radm2 * rng.normal(size=2)
        phi_radm2 = pick(rng, *rng.uniform(-1, 1, 3) * end, 0.0, end, 2 * end, near_end, near_last)
        pol += 10 ** rng.uniform(0.5, 4) * size**-0.5 * _source(rng, freq_hz, phi_radm2)
    fault = pick(rng, *[None] * 12, "spikes", "spikes", "flags", "flags", "zeros", "blank", "flat")
    struck = rng.random(size) < pick(rng, 0.02, 0.1, 0.5, 0.95)
    if fault == "spikes":
        pol[struck] += 10 ** rng.uniform(1, 6) * np.exp(2j * np.pi * rng.random(struck.sum()))
    elif fault in ("flags", "zeros"):
        pol[struck] = complex(np.nan, np.nan) if fault == "flags" else 0
    elif fault:
        pol[:] = complex(np.nan, np.nan) if fault == "blank" else pick(rng, 0, 1)
    return pol


def _source(rng, freq_hz, phi_radm2):
    lamsq_m2, place = lambda_squared_m2(freq_hz), np.linspace(0, 1, freq_hz.size)
    scaled = lamsq_m2 / lamsq_m2.mean()
    amplitude = pick(
        rng,
        1,
        1,
        scaled ** rng.uniform(-2, 2),
        np.exp(-rng.uniform(0, 4) * scaled**2),
        np.sinc(rng.uniform(0, 4) * scaled),
        np.exp(-0.5 * ((place - rng.random()) / rng.uniform(0.02, 0.3)) ** 2),  # a burst
        rng.exponential(size=freq_hz.size),  # scintillation
    )
    return amplitude * np.exp(2j * (np.pi * rng.random() + phi_radm2 * lamsq_m2))
