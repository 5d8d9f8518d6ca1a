"""From the spectra of sources to their rows: Stokes I, the Faraday components, and complexity."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Ints, Records
from rmtools_mlclean.core.fields import (
    SCREEN_FIELDS,
    Shown,
    shown_as,
    values_of,
)
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.fitting.stokes_i import shape_as_fitted
from rmtools_mlclean.core.fitting.widening import stokes_i_errors
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN, MIN_CHANNELS, lambda_squared_m2
from rmtools_mlclean.core.noise.by_channel import row_medians
from rmtools_mlclean.core.noise.scatter import sigma_add, thin_residual
from rmtools_mlclean.core.observation import Axes, ChannelData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import (
    COMPONENT,
    ONLY_DRAWS,
    ROWS_ONLY,
    Fit,
    Posterior,
    Wanted,
    channel_dof,
    fitted_leakage,
)
from rmtools_mlclean.core.screen.measuring import LEAD, measure_screens
from rmtools_mlclean.core.shapes import (
    model_names,
    rival_names,
    second_moments_radm2,
)
from rmtools_mlclean.core.stokes_i.applying import refer_to_stokes_i, with_stokes_i
from rmtools_mlclean.core.stokes_i.model import Reference, StokesI
from rmtools_mlclean.core.synthesis import Transform
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.source_columns import blank_sources
from rmtools_mlclean.formats.tables.spectra import Spectra
from rmtools_mlclean.pipeline.advice import Findings, Screens, find_hints
from rmtools_mlclean.pipeline.sources.bands import Batch, batches
from rmtools_mlclean.pipeline.sources.channels import Channels, prepare
from rmtools_mlclean.pipeline.sources.settings import SourceSettings


@dataclass
class Measurements:
    """Results for some sources. A component's `spectrum` is the place of its source."""

    sources: dict[str, Records]  # by the names of their columns
    parts: list[Records] = field(default_factory=lambda: [np.empty(0, COMPONENT)])
    failures: dict[int, str] = field(default_factory=dict)
    posteriors: dict[int, Posterior] = field(default_factory=dict)
    wanted: Wanted = ROWS_ONLY

    @property
    def components(self) -> Records:
        rows = np.concatenate(self.parts)
        return rows[np.argsort(rows["spectrum"], kind="stable")]


def measure(groups: Iterable[Spectra], count: int, settings: SourceSettings) -> Measurements:
    """Fit `count` sources. One that is in no group, or has too few channels, is `NO_DATA`."""
    result = Measurements(blank_sources(count, settings.screen))
    with np.errstate(all="ignore"):
        for spectra in groups:
            _measure_safely(spectra, settings, result)
    return result


def draw_again(spectra: Iterable[Spectra], settings: SourceSettings) -> Posterior | None:
    """Return one source's posterior with its draws, which are the same each time."""
    result = Measurements(blank_sources(1, settings.screen), wanted=ONLY_DRAWS)
    with np.errstate(all="ignore"):
        for each in spectra:
            _measure_safely(each, settings, result)
    return result.posteriors.get(0)


def _measure_safely(spectra: Spectra, settings: SourceSettings, out: Measurements) -> None:
    """Halve a group that cannot be fitted, until only the sources at fault are left out."""
    n_parts = len(out.parts)
    try:
        _measure(spectra, settings, out)
    except (InputError, np.linalg.LinAlgError) as error:
        del out.parts[n_parts:]
        rows = spectra.rows
        for name, values in blank_sources(rows.size, settings.screen).items():
            out.sources[name][rows] = values
        if rows.size == 1:
            out.sources["flags"][rows], out.failures[int(rows[0])] = Flag.FAILED, str(error)
            return
        for half in (slice(rows.size // 2), slice(rows.size // 2, None)):
            _measure_safely(spectra.part(half), settings, out)


def _measure(spectra: Spectra, settings: SourceSettings, out: Measurements) -> None:
    prepared = prepare(spectra, settings.options.channel_width_hz)
    if prepared is None:
        return
    data, total = prepared
    live = np.flatnonzero(np.count_nonzero(data.weights, axis=1) >= MIN_CHANNELS)
    if live.size == 0:
        return
    pulls = data.weights * np.nan_to_num(total.spectrum) ** 2
    for batch in batches(data.freq_hz, data.width_hz, pulls[live], settings):
        rows = live[batch.rows]
        _fit_batch(batch, data.part(rows, batch.channels), total.of(rows), settings, out)


def _fit_batch(
    batch: Batch, data: Channels, total: StokesI, settings: SourceSettings, out: Measurements
) -> None:
    axes, reference_hz = batch.axes, batch.axes.band.reference_hz
    data_only = Observation(
        axes,
        ChannelData(data.pol, data.weights),
        Noise(from_weights=data.has_errors),
        calibration=data.calibration,
        leakage_level=data.leakage_level,
    )
    observation = with_stokes_i(data_only, total, batch.channels)
    fit = fit_observation(observation, settings.options, settings.cutoff, out.wanted)
    envelope = shape_as_fitted(observation.channels.stokes_i, fit.summary["flags"])
    leakage, weights = fitted_leakage(fit), data.weights * envelope**2 * ~fit.outliers
    pol = data.pol / envelope - leakage
    scale = np.where(data.has_errors, 1, fit.summary["noise"] * np.sqrt(weights.sum(axis=1)))
    errors = np.where(weights > 0, data.errors * scale[:, None], np.nan)
    values = _band_values(data, errors) | _complexity(fit, axes, pol, weights, errors / envelope)
    values["chiSqRed"] = fit.summary["chi_sq"] / scale**2 / channel_dof(fit)
    values["highest_snr"] = _highest_peaks(fit, axes, leakage, weights) / fit.summary["noise"]
    stokes_i, gain = refer_to_stokes_i(fit, observation, total, batch.channels)
    stokes_i = _with_gain_errors(stokes_i, data, weights, reference_hz)
    if settings.screen:
        screens = measure_screens(fit, observation, settings.options, stokes_i, gain)
        values |= {each.key: screens[each.name] for each in SCREEN_FIELDS} | {LEAD: screens[LEAD]}
    values |= _fit_values(fit) | _stokes_i_values(stokes_i, total.order)
    values["confusion"] = np.zeros(data.rows.size)
    values["leakageLevel"] = observation.leakage_levels(settings.options)
    values["freq0_Hz"] = np.full(data.rows.size, reference_hz)
    values["phiMax_rm2"] = np.full(data.rows.size, axes.grid.end_radm2)
    for name, column in values.items():
        out.sources[name][data.rows] = column
    fit.components["spectrum"] = data.rows[fit.components["spectrum"]]
    out.parts.append(fit.components)
    pairs = zip(data.rows.tolist(), fit.posteriors, strict=True)
    out.posteriors |= {row: posterior for row, posterior in pairs if posterior}


def _highest_peaks(fit: Fit, axes: Axes, leakage: Complexes, weights: Floats) -> Floats:
    """Return those of the dirty FDFs, with what was taken for leakage: it might be a source."""
    dirty, grid = fit.dirty, axes.grid
    if leakage.any():
        offset_m2 = axes.lamsq_m2 - axes.band.lam0sq_m2
        transform = Transform(offset_m2, grid.start_radm2, grid.step_radm2, grid.size)
        dirty = dirty + transform(leakage * weights / weights.sum(axis=1, keepdims=True))
    return np.asarray(np.abs(dirty).max(axis=1))


def _with_gain_errors(
    stokes_i: Reference, data: Channels, weights: Floats, reference_hz: float
) -> Reference:
    if data.calibration is None:
        return stokes_i
    share, index_error = stokes_i_errors(data.calibration, data.freq_hz, weights, reference_hz)
    return stokes_i._replace(
        flux_error=np.hypot(stokes_i.flux_error, share * stokes_i.flux),
        index_error=np.hypot(stokes_i.index_error, index_error),
    )


def _fit_values(fit: Fit) -> dict[str, Records]:
    summary = fit.summary
    values = {each.key: values_of(each, summary) for each in shown_as(Shown.COLUMN)}
    # A source that is not detected has no model to rival.
    values["rivalDeltaBIC"] = np.where(summary["n_sky"] > 0, values["rivalDeltaBIC"], np.nan)
    return values | {"model": model_names(fit), "rival": rival_names(summary)}


def _stokes_i_values(stokes_i: Reference, order: Ints) -> dict[str, Records]:
    return {
        "stokesI": stokes_i.flux,
        "dStokesI": stokes_i.flux_error,
        "spectralIndex": stokes_i.spectral_index,
        "dSpectralIndex": stokes_i.index_error,
        "polyOrd": order,
        "fraction_share": stokes_i.fraction_share,
        "amp_share": stokes_i.amp_share,
    }


def _band_values(data: Channels, errors: Floats) -> dict[str, Records]:
    used = np.isfinite(errors[0])
    low_hz = data.freq_hz[used.argmax(axis=1)]
    high_hz = data.freq_hz[::-1][used[:, ::-1].argmax(axis=1)]
    return {
        "min_freq": low_hz,
        "max_freq": high_hz,
        "median_channel_width": np.full(len(used), np.median(data.width_hz)),
        "fwhmRMSF": FWHM_TIMES_SPAN / (lambda_squared_m2(low_hz) - lambda_squared_m2(high_hz)),
        "dQU": row_medians(errors.mean(axis=0)),
    }


def _complexity(
    fit: Fit, axes: Axes, pol: Complexes, weights: Floats, errors: Floats
) -> dict[str, Records]:
    """Return RM-Tools' two measures, for the sources that are detected."""
    found = np.flatnonzero(fit.summary["n_components"] > 0)
    peak_radm2 = axes.grid.phi_radm2[np.abs(fit.dirty[found]).argmax(axis=1)]
    left = thin_residual(pol[found], weights[found], axes.lamsq_m2, peak_radm2)
    low, middle, high = np.full((3, len(pol)), np.nan)
    in_sigmas = np.hstack([left.real / errors[0, found], left.imag / errors[1, found]])
    low[found], middle[found], high[found] = sigma_add(in_sigmas)
    return {
        "sigmaAdd": middle,
        "dSigmaAdd": (high - low) / 2,
        "dSigmaAddMinus": middle - low,
        "dSigmaAddPlus": high - middle,
        "mom2CCFDF": second_moments_radm2(fit.components, len(pol)),
    }


def findings_of(sources: Any, first_row: int) -> Findings:
    """Return what these columns of sources show of the options that might help."""
    return Findings.of(sources["nComp"], sources["flags"], sources["phiBeyond_rm2"], first_row)


def source_hints(
    findings: Sequence[Findings],
    settings: SourceSettings,
    read: Callable[[Sequence[int]], Iterable[Spectra]],
) -> list[str]:
    """Return what to suggest. `read` gives the spectra in some rows, numbered from 0."""

    def refit(rows: Sequence[int], options: FitOptions) -> tuple[Ints, Ints]:
        sources = measure(read(rows), len(rows), replace(settings, options=options)).sources
        return sources["nComp"], sources["flags"]

    def leads(rows: Sequence[int], options: FitOptions) -> Floats:
        screened = replace(settings, options=options, screen=True)
        return measure(read(rows), len(rows), screened).sources[LEAD]

    return find_hints(findings, settings.options, refit, Screens(settings.screen, leads))
