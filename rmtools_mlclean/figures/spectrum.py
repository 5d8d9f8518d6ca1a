"""The figure of one spectrum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.flags import decode_flags
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.results import Fit

# Okabe and Ito's colours, which colour-blind readers can tell apart.
_BLUE, _ORANGE, _RED, _GREEN, _GREY = "#0072B2", "#E69F00", "#D55E00", "#009E73", "0.6"
_DEPTH_LABEL = r"Faraday depth $\phi$ (rad m$^{-2}$)"
_MARGIN_FWHM = 4
_MAX_POINTS = 1000


@dataclass(frozen=True)
class ChannelData:
    """Channels in order of frequency, and the model as a function of λ²."""

    freq_hz: Floats
    pol: Complexes
    error: Floats
    model: Callable[[Floats], Complexes]


@dataclass(frozen=True)
class SpectrumPlot:
    """What the figure shows."""

    title: str
    flux_unit: str
    phi_radm2: Floats
    beam_fwhm_radm2: float
    dirty: Complexes
    clean: Complexes
    fit: Fit
    channels: ChannelData | None


def draw_spectrum(content: SpectrumPlot, *, on_screen: bool = False) -> Figure:
    """Draw the spectra around the components, the whole residual, and any channels."""
    heights = [2.2, 1.0, 1.6] if content.channels else [2.2, 1.0]
    size_inches = (7.1, 1.6 * sum(heights) + 0.4)
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size_inches, layout="constrained")
    else:
        figure = Figure(figsize=size_inches, layout="constrained")
    panels = figure.subplots(len(heights), 1, height_ratios=heights, squeeze=False)[:, 0]
    unit = f" ({content.flux_unit})" if content.flux_unit else ""
    _draw_spectra(panels[0], content)
    _draw_residual(panels[1], content)
    if content.channels:
        _draw_channels(panels[2], content.channels, content.fit)
    for panel, name in zip(panels, ("Polarised intensity", "Residual", "Q, U"), strict=False):
        panel.set_ylabel(name + unit.replace(" ", "\n", name == "Residual"), parse_math=False)
        panel.tick_params(direction="in", top=True, right=True)
        panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)
    figure.suptitle(content.title, parse_math=False)
    flags = ", ".join(decode_flags(content.fit.summary["flags"][0]))
    panels[0].set_title(flags, loc="right", fontsize="small", color=_RED)
    figure.align_ylabels()
    return figure


def _draw_spectra(panel: Axes, content: SpectrumPlot) -> None:
    phi, rows = content.phi_radm2, content.fit.components
    low, high = phi[0], phi[-1]
    if len(rows):
        margin = _MARGIN_FWHM * content.beam_fwhm_radm2
        low = max(low, rows["phi_radm2"].min() - margin)
        high = min(high, rows["phi_radm2"].max() + margin)
    shown = slice(max(np.searchsorted(phi, low) - 1, 0), np.searchsorted(phi, high) + 1)
    panel.plot(phi[shown], np.abs(content.dirty[shown]), color=_GREY, lw=1, label="Dirty")
    panel.plot(phi[shown], np.abs(content.clean[shown]), "--", color=_ORANGE, label="RM-CLEAN")
    panel.plot(phi[shown], np.abs(content.fit.restored[0, shown]), color=_BLUE, label="ML")
    if len(rows):
        panel.vlines(rows["phi_radm2"], 0, rows["amp"], color="k", lw=0.7)
        panel.errorbar(
            rows["phi_radm2"], rows["amp"], rows["amp_error"], rows["phi_error_radm2"],
            fmt="o", color="k", ms=3.5, lw=1, capsize=2, label="ML components",
        )  # fmt: skip
        peak = content.fit.summary[0]
        panel.plot(peak["phi_radm2"], peak["amp"], "v", color=_RED, ms=6, label="Headline")
    panel.set(xlim=(low, high), ylim=(0, 1.15 * panel.get_ylim()[1]), xlabel=_DEPTH_LABEL)
    _legend(panel, 5)


def _draw_residual(panel: Axes, content: SpectrumPlot) -> None:
    phi, noise = content.phi_radm2, content.fit.summary["noise"][0]
    panel.plot(phi, np.abs(content.fit.residual[0]), color=_BLUE, lw=0.7)
    panel.axhline(noise, color="k", ls=":", lw=1, label=r"$\sigma_F$")
    panel.axhline(3 * noise, color="k", ls="--", lw=0.7, label=r"$3\sigma_F$")
    panel.set(xlim=(phi[0], phi[-1]), ylim=(0, 1.3 * panel.get_ylim()[1]), xlabel=_DEPTH_LABEL)
    _legend(panel, 2)


def _draw_channels(panel: Axes, channels: ChannelData, fit: Fit) -> None:
    lamsq = lambda_squared_m2(channels.freq_hz)
    smooth = np.linspace(lamsq.min(), lamsq.max(), 2 * _MAX_POINTS)
    model = channels.model(smooth)
    dropped = fit.outliers[0]
    all_lamsq = lamsq
    lamsq, pol, error = _binned(lamsq[~dropped], channels.pol[~dropped], channels.error[~dropped])
    for name, part, colour in (("Q", np.real, _GREEN), ("U", np.imag, _RED)):
        panel.errorbar(lamsq, part(pol), error, fmt=".", color=colour, ms=2.5, lw=0.4, alpha=0.5)
        panel.plot(smooth, part(model), color="w", lw=2.6, zorder=3)
        panel.plot(smooth, part(model), color=colour, lw=1.4, zorder=4, label=name)
    low, high = panel.get_ylim()
    if dropped.any():
        # Spikes would flatten the rest, so those off the scale are drawn at its ends.
        values = np.clip([channels.pol[dropped].real, channels.pol[dropped].imag], low, high)
        label = f"{dropped.sum()} dropped"
        panel.plot(
            np.tile(all_lamsq[dropped], 2),
            values.ravel(),
            "kx",
            ms=4,
            label=label,
            clip_on=False,
            zorder=5,
        )
    panel.set(xlabel=r"$\lambda^2$ (m$^2$)", ylim=(low, high + 0.12 * (high - low)))
    summary = fit.summary[0]
    note = rf"$\chi^2$ = {summary['chi_sq']:.1f} for Q and U in {summary['n_channels']} channels"
    panel.text(0.015, 0.96, note, transform=panel.transAxes, va="top", fontsize="small")
    _legend(panel, 3)


def _binned(lamsq: Floats, pol: Complexes, error: Floats) -> tuple[Floats, Complexes, Floats]:
    """Average neighbouring channels where there are too many to see."""
    starts = np.arange(0, lamsq.size, -(-lamsq.size // _MAX_POINTS))
    weights = error**-2.0
    totals = np.add.reduceat(weights, starts)
    return (
        np.add.reduceat(weights * lamsq, starts) / totals,
        np.asarray(np.add.reduceat(weights * pol, starts) / totals, np.complex128),
        totals**-0.5,
    )


def _legend(panel: Axes, n_columns: int) -> None:
    panel.legend(loc="upper right", ncols=n_columns, frameon=False, fontsize="small")
