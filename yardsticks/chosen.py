"""Fits of a chosen model, beside SciPy's fits of the same model."""

from typing import NamedTuple

import numpy as np
from astropy.table import Table
from scipy.optimize import least_squares

from rmtools_mlclean import refine_spectrum, simulate
from rmtools_mlclean.core.fields import error_field
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.observation import combined_error
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.shapes import SHAPES
from yardsticks import qufit_models
from yardsticks.fitting import fit_spectra
from yardsticks.real_sky import generator

_FIELDS = {"phi": "phi_radm2", "amp0": "amp0", "angle0": "angle0_deg"} | {
    s.parameter: s.field for s in SHAPES
}
_DOUBTS = Flag.UNCONSTRAINED | Flag.AT_LIMIT | Flag.AMBIGUOUS_DEPTH
_LINEAR = 0.25  # an amplitude or a width is identifiable if its error is under this share of it


class Score(NamedTuple):
    reached: float  # the share of trials within 1 of SciPy's χ², or below it
    identifiable: float  # the share with no flag of doubt and every parameter measured
    pull: float  # the RMS miss over error in those, of all parameters together
    far: float  # the share of all trials whose brightest depth is over 4 errors from every true one


def scipy_chi_sq(freq_hz, pol, error, starts, envelope=1.0, tied=False):
    """Fit from these components, with the amplitudes solved linearly."""
    lamsq_m2 = lambda_squared_m2(freq_hz)
    free = [
        (n, name) for n, own in enumerate(starts) for name in own if name not in ("amp0", "angle0")
    ]

    def misfit(values):
        found = [{} for _ in starts]
        for (index, name), value in zip(free, values, strict=True):
            found[index][name] = found[0][name] if tied and index and name == "sigma" else value
        basis = np.array(
            [envelope / error * qufit_models.basis_of(own, lamsq_m2) for own in found]
        ).T
        basis = np.nan_to_num(basis / np.linalg.norm(basis, axis=0))
        return (pol / error - basis @ np.linalg.lstsq(basis, pol / error)[0]).view(float)

    with np.errstate(all="ignore"):
        found = least_squares(misfit, [starts[n][name] for n, name in free], method="lm", ftol=1e-7)
    return 2 * found.cost


def score_model(model, band, snr, count, seed="chosen"):
    """Fit spectra that `qufit`'s own function made, with no starting values."""
    freq_hz, rng = simulate.BANDS[band], generator(seed, model, band, snr)
    spectra, truths = zip(
        *(qufit_models.observe(model, freq_hz, snr, 0.0, rng) for _ in range(count)), strict=True
    )
    grid, error = FaradayGrid.for_band(freq_hz), simulate.channel_noise(freq_hz)
    fit = fit_spectra(grid, freq_hz, np.array(spectra), error, FitOptions(model=model))
    theirs = [
        scipy_chi_sq(freq_hz, pol, error, truth, tied=model == "m3")
        for pol, truth in zip(spectra, truths, strict=True)
    ]
    fitted = np.split(fit.components, np.cumsum(fit.summary["n_components"])[:-1])
    pulls = [
        _pulls(rows, truth)
        for rows, truth in zip(fitted, truths, strict=True)
        if _is_identifiable(rows)
    ]
    far = [
        min(abs(rows["phi_radm2"][0] - own["phi"]) for own in truth)
        > 4 * rows["phi_error_radm2"][0]
        for rows, truth in zip(fitted, truths, strict=True)
    ]
    pull = np.sqrt(np.mean(np.square(np.concatenate(pulls)))) if pulls else np.nan
    return Score(
        np.mean(fit.summary["chi_sq"] < np.add(theirs, 1)), len(pulls) / count, pull, np.mean(far)
    )


def _is_identifiable(rows):
    sizes = ["amp0", *(shape.field for shape in SHAPES)]
    vague = (rows[error_field(field)] > _LINEAR * np.abs(rows[field]) for field in sizes)
    return not ((rows["flags"] & _DOUBTS).any() or any(each.any() for each in vague))


def _pulls(rows, truth):
    pulls = []
    for row, own in zip(np.sort(rows, order="phi_radm2"), truth, strict=True):
        for name, value in own.items():
            miss = row[_FIELDS[name]] - value
            pulls.append(
                ((miss + 90) % 180 - 90 if name == "angle0" else miss)
                / row[error_field(_FIELDS[name])]
            )
    return pulls


def best_of_scipy(freq_hz, pol, error, envelope, n_gaussians, n_starts, rng):
    """Return the lowest χ² of Gaussians from random starts about the dirty FDF's peak."""
    lamsq_m2, phi_radm2 = lambda_squared_m2(freq_hz), np.arange(-1000.0, 1000.0, 5.0)
    dirty = np.exp(-2j * np.outer(phi_radm2, lamsq_m2)) @ (pol * envelope / error**2)
    peak_radm2 = phi_radm2[np.abs(dirty).argmax()]

    def start():
        sigma_radm2 = np.exp(rng.uniform(np.log(3), np.log(600)))
        return {"phi": peak_radm2 + rng.normal(0, 100 + sigma_radm2), "sigma": sigma_radm2}

    starts = ([start() for _ in range(n_gaussians)] for _ in range(n_starts))
    return min(scipy_chi_sq(freq_hz, pol, error, each, envelope) for each in starts)


def behind_scipy(path, n_gaussians, n_starts):
    """Return our χ² less SciPy's best, on the measured noise, for each source that we detect.

    The table has VizieR's columns. Both fit the fractions Q / I and U / I.
    """
    table, gaps = Table.read(path), {}
    options = FitOptions(
        model=", ".join(["gaussian"] * n_gaussians), keep_outliers=True, channel_width_hz=0
    )
    for name in dict.fromkeys(table["ID"]):
        nu_ghz, i, q, u, q_error, u_error = (
            np.asarray(table[column][table["ID"] == name], float)
            for column in ("nu", "I", "Q", "U", "e_Q", "e_U")
        )
        freq_hz, pol, error = 1e9 * nu_ghz, (q + 1j * u) / i, combined_error(q_error, u_error) / i
        fit = refine_spectrum(freq_hz, pol.real, pol.imag, error, cutoff=-4, options=options)
        if fit.n_components:
            ours = np.sum(np.abs((pol - fit.predict(freq_hz)) / error) ** 2)
            rng = generator("starts", name, n_gaussians)
            theirs = best_of_scipy(freq_hz, pol, error, 1.0, n_gaussians, n_starts, rng)
            gaps[name] = (ours / theirs - 1) * (2 * freq_hz.size - 4 * n_gaussians)
    return gaps
