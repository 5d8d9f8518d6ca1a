"""`refine_spectrum`: from Q and U to components. It prints nothing and changes no argument."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from rmtools_mlclean.api.arguments import as_array, as_frequencies_hz
from rmtools_mlclean.api.refinement import Refinement, make_refinement
from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.channel_widths import default_reach_radm2, widths_of
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.geometry import MIN_CHANNELS, Band, FaradayGrid, check_in_hz
from rmtools_mlclean.core.observation import Axes, ChannelData, Noise, Observation, combined_error
from rmtools_mlclean.core.options import FitOptions, checked_options
from rmtools_mlclean.core.results import WITH_DRAWS, Fit
from rmtools_mlclean.core.stokes_i.applying import (
    as_fraction,
    model_stokes_i,
    refer_to_stokes_i,
    with_stokes_i,
)
from rmtools_mlclean.core.stokes_i.model import Reference
from rmtools_mlclean.core.telescope.ionosphere import without_ionosphere
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
from rmtools_mlclean.formats.tables.columns import FilledColumn, as_table
from rmtools_mlclean.formats.tables.source_columns import FRACTION, FRACTION0
from rmtools_mlclean.pipeline.advice import range_to_reach
from rmtools_mlclean.pipeline.spectra.fit import check_noise
from rmtools_mlclean.pipeline.spectra.recovery import usable_channels

_ALL = slice(None)


def refine_spectrum(
    freq_hz: ArrayLike,
    q: ArrayLike,
    u: ArrayLike,
    q_error: ArrayLike,
    u_error: ArrayLike | None = None,
    *,
    i: ArrayLike | None = None,
    i_error: ArrayLike | None = None,
    phi_max_radm2: float | None = None,
    phi_step_radm2: float | None = None,
    samples_per_fwhm: float = 10.0,
    cutoff: float | None = None,
    noise: float | None = None,
    options: FitOptions | None = None,
    channel_width_hz: ArrayLike | str | None = None,
    ionosphere_radm2: Any = None,
) -> Refinement:
    """Synthesise and fit one spectrum, without RM-Tools' products.

    Args:
        freq_hz: The channels' frequencies, in any order.
        q, u: Stokes Q and U, in flux or as fractions of Stokes I. NaN flags a channel.
        q_error, u_error: Their 1σ errors, by channel or one for all. The fit takes their RMS.
        i, i_error: The measured Stokes I and its error, as in `refine_spectra`. The components then
            have its spectrum, and the columns `fracPol` and `fracPol0`.
        phi_max_radm2, phi_step_radm2, samples_per_fwhm: The grid, as -l, -d and -s of `rmsynth1d`.
            Gaps in the band do not shorten the default range, and strong signal beyond widens it.
        cutoff: Fit only a spectrum that peaks above this: flux if positive, σ if negative.
            The default is −6, or no cutoff if `options` set a false-alarm probability.
        noise: σ_F, in place of what the errors imply.
        options: How to fit.
        channel_width_hz: The channels' width, for the depolarisation within them: a number, one
            for each channel, or `"auto"`. It overrides that of `options`.
        ionosphere_radm2: A rotation to take out: its RM, a pair of that and its error, or the name
            of FRion's or spinifex's file.

    Raises:
        InputError: If an argument is unusable.
    """
    options = checked_options(options)
    check_noise(noise)
    ionosphere = as_ionosphere(ionosphere_radm2)
    freq = as_frequencies_hz(freq_hz)
    u_error = q_error if u_error is None else u_error
    named = {"q": q, "u": u, "q_error": q_error, "u_error": u_error, "i": i, "i_error": i_error}
    values, flux_unit = _columns(freq, named)
    error = combined_error(values["q_error"], values["u_error"])
    with np.errstate(invalid="ignore"):
        pol = values["q"] + 1j * values["u"]
    used = usable_channels(freq, pol, error)
    if used.size < MIN_CHANNELS:
        raise InputError("fewer than 3 channels have finite values and positive errors")
    check_in_hz(freq[used].max())
    data, total = ChannelData(pol[None, used], error[None, used] ** -2.0), None
    if i is not None:
        flux, flux_error = values["i"][None, used], values["i_error"][None, used]
        total = model_stokes_i(freq[used], flux, flux_error, *data[:2], np.ones(1, bool))
    pulls = data.weights[0] * (1 if total is None else np.nan_to_num(total.spectrum[0]) ** 2)
    lam0sq_m2 = Band.from_weights(freq[used], pulls).lam0sq_m2
    width_hz = widths_of(freq[used], freq, channel_width_hz)

    def search(reach_radm2: float | None) -> tuple[Observation, Fit]:
        grid = _grid(freq[np.isfinite(freq)], reach_radm2, phi_step_radm2, samples_per_fwhm)
        axes = Axes.of_channels(grid, freq[used], lam0sq_m2, width_hz)
        observation = Observation(axes, data, Noise(noise or np.nan, from_weights=True))
        observation = without_ionosphere(observation, ionosphere)
        observation = observation if total is None else with_stokes_i(observation, total, _ALL)
        return observation, fit_observation(observation, options, cutoff, WITH_DRAWS)

    observation, fit = search(phi_max_radm2)
    beyond_radm2 = fit.summary["beyond_radm2"][0]
    if phi_max_radm2 is None and np.isfinite(beyond_radm2):
        observation, fit = search(range_to_reach(beyond_radm2))
    dirty = fit.dirty[0].copy() if fit.dirty.any() else fit.residual[0].copy()  # NaN if blank
    if total is None:
        return make_refinement(observation, options, fit, dirty, flux_unit)
    stokes_i, (gain,) = refer_to_stokes_i(fit, observation, total, _ALL)
    for spectrum in (dirty, fit.restored, fit.residual, fit.model):
        spectrum *= gain
    fractions = _fractions(fit, stokes_i)
    refinement = make_refinement(observation, options, fit, dirty, flux_unit, gain)
    refinement.components.add_columns(list(as_table(fractions).itercols()))
    return refinement


def _columns(freq: Floats, named: Mapping[str, Any]) -> tuple[dict[str, Floats], str]:
    """Return a value of each for every frequency, which is NaN if it is not given, and the unit."""
    if named["i"] is None and named["i_error"] is not None:
        raise InputError("`i_error` is given without `i`")
    given = {name: each for name, each in named.items() if each is not None or name[0] != "i"}
    units = {getattr(each, "unit", None) for each in given.values()}
    if len(units) > 1:
        raise InputError("i, q, u and their errors must share one unit, or have none")
    values = {name: as_array(name, each, np.float64) for name, each in given.items()}
    shapes = {each.shape for name, each in values.items() if each.shape or "error" not in name}
    if freq.ndim != 1 or shapes != {freq.shape}:
        raise InputError("i, q, u and their errors need one value for each frequency")
    spread = {name: np.broadcast_to(values.get(name, np.nan), freq.shape) for name in named}
    return spread, str(units.pop() or "")


def _grid(
    listed_hz: Floats, reach_radm2: float | None, step_radm2: float | None, samples_per_fwhm: float
) -> FaradayGrid:
    """RM-Tools' default range follows the widest gap, which deleted rows can make very wide."""
    grid = FaradayGrid.for_band(listed_hz, reach_radm2, step_radm2, samples_per_fwhm)
    if reach_radm2 is None and (visible := default_reach_radm2(listed_hz)) > 1.1 * grid.end_radm2:
        return FaradayGrid.for_band(listed_hz, visible, step_radm2, samples_per_fwhm)
    return grid


def _fractions(fit: Fit, stokes_i: Reference) -> list[FilledColumn]:
    """Return the columns of fractions, and add the error of Stokes I to the amplitudes'."""
    of_i, filled = (stokes_i.flux, stokes_i.fraction_share, stokes_i.amp_share), []
    rows, peak = fit.components, fit.summary
    peak["amp_error"] = as_fraction(peak["amp"], peak["amp_error"], *of_i)[2]
    for name, columns in (("amp", FRACTION), ("amp0", FRACTION0)):
        *values, rows[f"{name}_error"] = as_fraction(rows[name], rows[f"{name}_error"], *of_i)
        for column, each in zip(columns, values, strict=True):
            filled.append(FilledColumn(column.name, each, "", column.description))
    return filled
