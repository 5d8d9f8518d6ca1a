"""A survey's sources: their spectra, and the field of Stokes cubes that they lie in."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints, Records
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.formats.images.sky import Sky
from rmtools_mlclean.simulate.calibration import BandFaults
from rmtools_mlclean.simulate.cubes import stokes_header
from rmtools_mlclean.simulate.diffuse import Diffuse
from rmtools_mlclean.simulate.leakage import draw_leakage
from rmtools_mlclean.simulate.sky import fwhm_radm2

KINDS = {"thin": 0.45, "pair": 0.15, "gaussian": 0.1, "slab": 0.1, "unpolarised": 0.2}
NOISE_JY = 2e-5  # σ_F, in the quiet part of the band
BEAM_PIXELS = (3.6, 3.0)
BEAM_ANGLE_DEG = 30.0
_ALL = slice(None)
_SUBCHANNELS = 5
_STAMP_PIXELS = 8
_DOUBLE_BEAMS = (0.6, 2.0)  # apart
_LARGEST_LOBE_BEAMS = 0.7
_LISTED_ERROR_BEAMS = 0.02


@dataclass(frozen=True)
class Population:
    """The truth, by source. Stokes I is at the middle of the band, and fractions at λ = 0."""

    freq_hz: Floats
    kind: Records
    flux_jy: Floats
    index: Floats
    curvature: Floats
    fraction: Floats  # these three are (sources, 2), with a second fraction of 0 but for a pair
    phi_radm2: Floats
    angle0_deg: Floats
    width_radm2: Floats  # σ of a Gaussian screen, or the full width of a slab
    leakage: Complexes | None = None  # (sources, channels) of Stokes I into Q + iU

    @classmethod
    def draw(
        cls,
        freq_hz: Floats,
        count: int,
        rng: np.random.Generator,
        kinds: dict[str, float] = KINDS,
        snr: tuple[float, float] = (10, 300),
    ) -> Population:
        """Draw sources that are 2 to 20 % polarised, at this range of S/N before depolarisation."""
        kind = rng.choice(list(kinds), count, p=list(kinds.values()))
        fwhm, lamsq_m2 = fwhm_radm2(freq_hz), lambda_squared_m2(freq_hz).mean()
        first = np.exp(rng.uniform(np.log(0.02), np.log(0.2), count))
        flux_jy = NOISE_JY * np.exp(rng.uniform(np.log(snr[0]), np.log(snr[1]), count)) / first
        second = first * rng.uniform(0.2, 0.7, count) * (kind == "pair")
        phi = rng.normal(0, 3 * fwhm, count)
        gap = fwhm * rng.uniform(0.7, 4, count) * rng.choice([-1, 1], count)
        # Both keep 35 to 90 % of their polarisation in the middle of the band.
        widths = {"gaussian": rng.uniform(0.23, 0.72, count), "slab": rng.uniform(0.8, 2.2, count)}
        return cls(
            freq_hz,
            kind,
            flux_jy,
            index=rng.normal(-0.7, 0.5, count),
            curvature=rng.normal(0, 0.3, count) * (rng.random(count) < 0.3),
            fraction=np.column_stack([first * (kind != "unpolarised"), second]),
            phi_radm2=np.column_stack([phi, phi + gap]),
            angle0_deg=rng.uniform(0, 180, (count, 2)),
            width_radm2=np.select([kind == k for k in widths], list(widths.values())) / lamsq_m2,
        )

    def stokes_i(self, freq_hz: Floats) -> Floats:
        """`freq_hz` is a list for all sources, or (sources, 1)."""
        x = np.log(freq_hz / self.freq_hz.mean())
        exponent = self.index[:, None] * x + self.curvature[:, None] * x**2
        return np.asarray(self.flux_jy[:, None] * np.exp(exponent))

    def index_at(self, freq_hz: Floats) -> Floats:
        return np.asarray(self.index + 2 * self.curvature * np.log(freq_hz / self.freq_hz.mean()))

    def depolarisation(self, freq_hz: Floats) -> Floats:
        turn = self.width_radm2[:, None] * lambda_squared_m2(freq_hz)
        return np.where(self.kind[:, None] == "slab", np.sinc(turn / np.pi), np.exp(-2 * turn**2))

    def polarisation(self) -> Complexes:
        """Return Q + iU as (sources, channels), averaged across each channel, as the sky has it."""
        pol = np.zeros((self.kind.size, self.freq_hz.size), np.complex128)
        offsets = (np.arange(_SUBCHANNELS) + 0.5) / _SUBCHANNELS - 0.5
        for freq_hz in self.freq_hz + offsets[:, None] * np.median(np.diff(self.freq_hz)):
            angles = np.radians(self.angle0_deg)[..., None]
            angles = angles + self.phi_radm2[..., None] * lambda_squared_m2(freq_hz)
            turned = np.sum(self.fraction[..., None] * np.exp(2j * angles), axis=1)
            pol += turned * self.depolarisation(freq_hz) * self.stokes_i(freq_hz)
        return pol / _SUBCHANNELS

    def received(self, gain: Floats | float = 1.0, pol_gain: Complexes | float = 1.0) -> Floats:
        """Return I, Q and U as (3, sources, channels). Leakage arises below the ionosphere."""
        total = gain * self.stokes_i(self.freq_hz)
        pol = pol_gain * self.polarisation() + (0 if self.leakage is None else self.leakage * total)
        return np.array([total, pol.real, pol.imag])

    @property
    def leakage_level(self) -> Floats:
        """The RMS over the band."""
        leakage = np.zeros((self.kind.size, 1)) if self.leakage is None else self.leakage
        return np.asarray(np.sqrt(np.mean(np.abs(leakage) ** 2, axis=1)))

    def observe(self, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Return I, Q and U as (3, sources, channels), and the noise of each channel."""
        stokes, noise_jy = self.received(), channel_noise_jy(self.freq_hz, rng)
        return stokes + noise_jy * rng.standard_normal(stokes.shape), noise_jy


def channel_noise_jy(freq_hz: Floats, rng: np.random.Generator) -> Floats:
    """The noise rises towards the band's ends, and is 4 to 30 times higher in 3 % of channels."""
    rise = 1 + 0.4 * np.linspace(-1, 1, freq_hz.size) ** 4
    spoilt = np.where(rng.random(freq_hz.size) < 0.03, rng.uniform(4, 30, freq_hz.size), 1)
    return np.asarray(NOISE_JY * freq_hz.size**0.5 * rise * spoilt)


@dataclass(frozen=True)
class SurveyField:
    """Sources in a square image, with noise that is correlated as the beam, and diffuse emission.

    Sources are `spacing_pixels` apart on average, so most annuli hold a neighbour.

    Attributes:
        diffuse_beams: The width of the diffuse emission's clouds. With None it is nearly even.
        size_pixels: Each source's own FWHM. Its flux is then its peak.
        listed_error_pixels: Of the positions in the list, as (x and y, sources).
    """

    population: Population
    x: Floats
    y: Floats
    side: int
    diffuse_snr: float
    diffuse_beams: float | None = None
    size_pixels: Floats | float = 0.0
    listed_error_pixels: Floats | float = 0.0

    @classmethod
    def draw(
        cls,
        population: Population,
        rng: np.random.Generator,
        spacing_pixels: int = 16,
        diffuse_snr: float = 15.0,
        diffuse_beams: float | None = None,
    ) -> SurveyField:
        count = population.kind.size
        across = int(np.ceil(count**0.5))
        cells = np.array(np.divmod(rng.permutation(across**2)[:count], across))
        x, y = (cells + 0.5 + rng.uniform(-0.15, 0.15, cells.shape)) * spacing_pixels
        return cls(population, x, y, across * spacing_pixels, diffuse_snr, diffuse_beams)

    def with_doubles(self, n_pairs: int, rng: np.random.Generator) -> SurveyField:
        """Move sources 1, 3, 5... beside the one before. Half of these lobes are resolved."""
        beam, lobes = BEAM_PIXELS[0], np.arange(self.x.size) < 2 * n_pairs
        apart_beams = rng.uniform(*_DOUBLE_BEAMS, n_pairs)
        apart = beam * apart_beams * np.exp(2j * np.pi * rng.random(n_pairs))
        places = self.x + 1j * self.y
        middles = places[: 2 * n_pairs : 2]
        places[lobes] = np.column_stack([middles - apart / 2, middles + apart / 2]).ravel()
        size = rng.uniform(-_LARGEST_LOBE_BEAMS, _LARGEST_LOBE_BEAMS, lobes.size).clip(0)
        error = rng.normal(0, _LISTED_ERROR_BEAMS, (2, lobes.size))
        return replace(
            self,
            x=places.real,
            y=places.imag,
            size_pixels=beam * size * lobes,
            listed_error_pixels=beam * error * lobes,
        )

    def with_leakage(self, rng: np.random.Generator) -> SurveyField:
        """Give the sources leakage that grows outwards. The list then has a column `leakage`."""
        east, north = 1 - 2 * self.x / self.side, 2 * self.y / self.side - 1
        leakage = draw_leakage(self.population.freq_hz, east, north, rng)
        return replace(self, population=replace(self.population, leakage=leakage))

    def header(self, channels: slice = _ALL) -> fits.Header:
        header = stokes_header(self.population.freq_hz[channels], (self.side, self.side))
        major, minor = np.array(BEAM_PIXELS) * header["CDELT2"]
        header.update(BMAJ=major, BMIN=minor, BPA=BEAM_ANGLE_DEG, TELESCOP="ASKAP")
        return header

    def write(self, folder: Path, rng: np.random.Generator) -> list[Path]:
        """Write I.fits, Q.fits and U.fits a channel at a time, and sources.csv."""
        return self._write(folder, _ALL, self._planes(rng, self._diffuse(rng), _ALL, None))

    def write_bands(
        self, bands: Sequence[tuple[Path, slice, BandFaults]], rng: np.random.Generator
    ) -> list[list[Path]]:
        """Do so for each part of the channels, in its folder and with its errors of calibration."""
        diffuse = self._diffuse(rng)
        return [
            self._write(folder, channels, self._planes(rng, diffuse, channels, faults))
            for folder, channels, faults in bands
        ]

    def _write(self, folder: Path, channels: slice, by_channel: Iterator[Floats]) -> list[Path]:
        folder.mkdir(parents=True, exist_ok=True)
        paths = [folder / name for name in ("I.fits", "Q.fits", "U.fits", "sources.csv")]
        header = fits.PrimaryHDU(np.zeros((1, 1, 1), np.float32), self.header(channels)).header
        header.update(
            NAXIS1=self.side, NAXIS2=self.side, NAXIS3=self.population.freq_hz[channels].size
        )
        for path in paths:
            path.unlink(missing_ok=True)
        cubes = [fits.StreamingHDU(str(path), header) for path in paths[:3]]
        for planes in by_channel:
            for cube, plane in zip(cubes, planes, strict=True):
                cube.write(plane.astype(np.float32))
        for cube in cubes:
            cube.close()
        x, y = np.array([self.x, self.y]) + self.listed_error_pixels
        has_leakage = self.population.leakage is not None
        self.write_list(paths[3], x, y, self.population.leakage_level if has_leakage else None)
        return paths

    def write_list(
        self, path: Path, x: Floats | Ints, y: Floats | Ints, leakage: Floats | None = None
    ) -> Path:
        sky = Sky.from_header(fits.PrimaryHDU(np.zeros((1, 1, 1)), self.header()).header)
        assert sky is not None
        positions = zip(*sky.icrs_deg(np.asarray(x), np.asarray(y)), strict=True)
        rows = [f"{row:04d},{ra:.8f},{dec:.8f}" for row, (ra, dec) in enumerate(positions)]
        lines = ["name,ra,dec", *rows]
        if leakage is not None:
            cells = ["leakage", *(f"{level:.4f}" for level in leakage)]
            lines = [f"{line},{cell}" for line, cell in zip(lines, cells, strict=True)]
        path.write_text("\n".join(lines) + "\n")
        return path

    def _planes(
        self, rng: np.random.Generator, diffuse: Diffuse, channels: slice, faults: BandFaults | None
    ) -> Iterator[Floats]:
        from scipy import fft, sparse

        freq_hz, side = self.population.freq_hz, self.side
        steps = np.indices((2 * _STAMP_PIXELS + 1,) * 2).reshape(2, 1, -1) - _STAMP_PIXELS
        x, y = np.round([self.x, self.y]).astype(int)[..., None] + steps
        on = (np.minimum(x, y) >= 0) & (np.maximum(x, y) < side)
        places = (y * side + x)[on], np.nonzero(on)[0]
        sizes = np.reshape(self.size_pixels, (-1, 1))
        response = _beam(x - self.x[:, None], y - self.y[:, None], sizes)[on]
        stamps = sparse.csr_array((response, places), (side**2, self.x.size))
        lags = fft.fftfreq(side, 1 / side)
        # An interferometer's noise has the beam for its correlation.
        filtered = np.sqrt(np.abs(fft.rfft2(_beam(lags, lags[:, None])))).astype(np.float32)
        gain: Floats = np.ones((1, freq_hz.size))
        pol_gain: Complexes = gain + 0j
        if faults is not None:
            gain, pol_gain = faults.responses(freq_hz, self.x.size, rng)
        sources, numbers = self.population.received(gain, pol_gain), range(freq_hz.size)[channels]
        for channel, noise_jy in zip(
            numbers, channel_noise_jy(freq_hz[channels], rng), strict=True
        ):
            white = rng.standard_normal((3, side, side), np.float32)
            planes = noise_jy * fft.irfft2(fft.rfft2(white) * filtered, (side, side))
            planes += (stamps @ sources[..., channel].T).T.reshape(planes.shape)
            total, pol = diffuse.at(freq_hz[channel], freq_hz.mean())
            total, pol = total * gain[:, channel].mean(), pol * pol_gain[:, channel].mean()
            yield planes + np.array([total, pol.real, pol.imag])

    def _diffuse(self, rng: np.random.Generator) -> Diffuse:
        amp_jy, beam = self.diffuse_snr * NOISE_JY, BEAM_PIXELS[0]
        if self.diffuse_beams is None:
            return Diffuse.smooth(self.side, amp_jy, 100 * beam, rng)
        return Diffuse.clouds(self.side, amp_jy, self.diffuse_beams * beam, rng)


def _beam(x: Floats, y: Floats, size_pixels: Floats | float = 0.0) -> Floats:
    """Return the image of a round source. East is towards lower x."""
    turned = (y - 1j * x) * np.exp(-1j * np.radians(BEAM_ANGLE_DEG))
    major, minor = (np.hypot(each, size_pixels) for each in BEAM_PIXELS)
    radius_sq = (turned.real / major) ** 2 + (turned.imag / minor) ** 2
    return np.asarray(np.exp(-4 * np.log(2) * radius_sq))
