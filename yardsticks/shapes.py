"""Seeded trials of `--shapes all` and `--channel-width`, with σ_F = 1 and the default range."""

import tempfile
from pathlib import Path

import numpy as np
from astropy.io import fits

from rmtools_mlclean import FitOptions, refine_spectrum, simulate
from rmtools_mlclean.cli import mlclean3d, mlcleanqu
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.shapes import model_names
from rmtools_mlclean.simulate.cubes import run_rmtools, write_stokes
from rmtools_mlclean.simulate.quiet import quietly
from yardsticks.fitting import fit_spectra
from yardsticks.formula import shape
from yardsticks.real_sky import fit_channels, generator, observe

_SUBCHANNELS = 64
_COMPARED = {
    "phi_rm2": "dPhi_rm2",
    "amp": "dAmp",
    "polAngle0_deg": "dPolAngle0_deg",
    "alpha": "dAlpha",
}


def thin_share(band, snr, count):
    """Return the share of thin sources that stay one thin component."""
    sky = observe(simulate.BANDS[band], snr, count, generator("thin", band, snr))
    return float(np.mean(model_names(fit_channels(sky, shapes="all")) == "thin"))


def false_alarm_ratio(band, snr, chance, count):
    """Return the rate of components from noise over the request, beside a source or alone."""
    freq_hz = simulate.BANDS[band][::3]
    sky = observe(freq_hz, snr, count, generator("alarm", band, snr, chance))
    grid = FaradayGrid.for_band(freq_hz, samples_per_fwhm=5)
    options = FitOptions(shapes="all", false_alarm=chance)
    error = simulate.channel_noise(freq_hz)
    parts = np.array_split(sky.pol, count // 2000 + 1)
    fits = (fit_spectra(grid, freq_hz, pol, error, options) for pol in parts)
    counts = [fit.summary["n_components"] for fit in fits]
    return float(np.mean(np.concatenate(counts) > (snr > 0)) / chance)


def cube_against_channels(band, snr, side):
    """Take sources of index −0.8 through RM-Tools and `mlclean3d`, and through `mlcleanqu`.

    Return the share of pixels with one component, the share with the channels' shape, and among
    the power laws the largest difference of any parameter, in errors.
    """
    freq_hz, rng = simulate.BANDS[band], generator("cube", band, snr)
    sky = observe(freq_hz, snr, side**2, rng, lambda hz, _: hz**-0.8)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        q, u, freq = write_stokes(folder, freq_hz, sky.pol.reshape(side, side, -1))
        np.savetxt(folder / "noise.txt", np.full(freq_hz.size, simulate.channel_noise(freq_hz)))
        cubes = folder / "FDF_tot_dirty.fits", folder / "RMSF_tot.fits"
        run_rmtools("rmsynth3d", q, u, freq, "-l", 1000)
        run_rmtools("rmclean3d", *cubes, "-c", 4)
        shared = "--shapes", "all", "--products", "components", "--ncores", 1, "--keep-outliers"
        with quietly():
            mlclean3d.main(map(str, (*cubes, "-o", "F_", *shared)))
            mlcleanqu.main(
                map(str, (q, u, "-l", 1000, "-n", folder / "noise.txt", "-o", "C_", *shared))
            )
        ours, exact = (np.array(fits.getdata(folder / f"{n}_components.fits")) for n in "FC")
    single = [
        np.bincount(rows["y"] * side + rows["x"], minlength=side**2) == 1 for rows in (ours, exact)
    ]
    both = single[0] & single[1]
    ours, exact = (rows[both[rows["y"] * side + rows["x"]]] for rows in (ours, exact))
    same = ours["shape"] == exact["shape"]
    laws = same & (np.char.strip(ours["shape"]) == b"powerlaw")
    misses = [
        np.abs((ours[value] - exact[value] + 90) % 180 - 90)[laws] / exact[error][laws]
        for value, error in _COMPARED.items()
    ]
    return float(single[0].mean()), float(same.mean()), float(np.max(misses))


def averaged(freq_hz, width_hz, spectrum_at):
    """Return the mean over each channel of a function of λ²."""
    offsets = (np.arange(_SUBCHANNELS) + 0.5) / _SUBCHANNELS - 0.5
    return spectrum_at(lambda_squared_m2(freq_hz[:, None] + width_hz * offsets)).mean(axis=1)


def wide_channel_amplitudes(freq_hz, phi_radm2, count, **options):
    """Return the mean amplitude over the truth, with and without the channels' width."""
    rng, width_hz = generator("width", phi_radm2), freq_hz[1] - freq_hz[0]
    clean = 100 * averaged(freq_hz, width_hz, lambda lamsq: np.exp(2j * phi_radm2 * lamsq))
    noise, found = simulate.channel_noise(freq_hz), []
    for _ in range(count):
        pol = clean * np.exp(2j * np.pi * rng.random())
        pol = pol + noise * rng.standard_normal(2 * freq_hz.size).view(complex)
        known = {"phi_max_radm2": 1.5 * phi_radm2, "options": FitOptions(**options)}
        found.append(
            [
                refine_spectrum(
                    freq_hz, pol.real, pol.imag, noise, channel_width_hz=width, **known
                ).peak.amp
                for width in ("auto", None)
            ]
        )
    return np.mean(found, axis=0) / 100


def chosen_models(band, parameter, value, snr, count):
    """Return the models chosen for one component with one shape, and the share flagged ambiguous.

    Widths are in FWHM, and S/N is the RMS amplitude over the band.
    """
    freq_hz = simulate.BANDS[band]
    value *= 1 if parameter == "alpha" else simulate.fwhm_radm2(freq_hz)
    lamsq, rng = lambda_squared_m2(freq_hz), generator("confusion", parameter, value, snr)
    factor = shape(lamsq, lamsq.mean(), **{parameter: value})
    sky, noise = (observe(freq_hz, level, count, generator(rng.random())) for level in (1e9, 0))
    pol = sky.pol / 1e9 * factor * snr / np.sqrt(np.mean(np.abs(factor) ** 2)) + noise.pol
    fit = fit_channels(sky._replace(pol=pol), shapes="all")
    return model_names(fit), fit.summary["rival_delta_bic"] < 2
