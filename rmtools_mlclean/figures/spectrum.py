"""The figure of one fit."""

from __future__ import annotations

import textwrap
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.markers import CARETDOWN

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.figures import credible, fit_view
from rmtools_mlclean.figures.canvas import (
    WIDTH_INCHES,
    add_frequencies,
    add_title,
    draw_dropped,
    drawable,
    style_panel,
)
from rmtools_mlclean.figures.fit_view import FitView
from rmtools_mlclean.figures.style import BLUE, DEPTH_UNIT, GREEN, GREY, ORANGE, RED, with_unit

_DEPTH_LABEL = f"Faraday depth ({DEPTH_UNIT})"
_MAX_POINTS = 1000
_LINE_INCHES = 0.165
_COLUMN_ENDS = (0.02, 0.18, 0.375, 0.535, 0.625)  # of the table; the shapes follow the last
_SHAPE_CHARACTERS = 36
_SMOOTH_POINTS = 600
_DRAW_COLOUR = "#AA3377"


def draw_fit(view: FitView, *, on_screen: bool = False) -> Figure:
    """Draw the spectra around the components, the residual, the channels and the values."""
    lines = _table_lines(view)
    has_i = view.channels is not None and view.channels.stokes_i is not None
    has_model = view.model is not None and len(view.components) > 0
    wanted = [
        (_draw_spectra, 2.5, True),
        (_draw_residual, 0.95, view.residual is not None),
        (_draw_channels, 2.0, view.channels is not None or has_model),
        (_draw_stokes_i, 0.95, has_i),
    ]
    parts = [(draw, inches) for draw, inches, is_there in wanted if is_there]
    heights = [*(inches for _, inches in parts), _LINE_INCHES * max(len(lines), 0.1)]
    size_inches = (WIDTH_INCHES, sum(heights) + 0.62 * len(parts) + 0.55)
    if on_screen:
        from matplotlib import pyplot

        figure = pyplot.figure(figsize=size_inches, layout="constrained")
    else:
        figure = Figure(figsize=size_inches, layout="constrained")
    *panels, foot = figure.subplots(len(heights), 1, height_ratios=heights)
    for (draw, _), panel in zip(parts, panels, strict=True):
        style_panel(panel)
        draw(panel, view)
    _draw_table(foot, lines)
    add_title(figure, panels[0], view.title, view.flags)
    figure.align_ylabels(panels)
    return figure


def _draw_spectra(panel: Axes, view: FitView) -> None:
    factor = view.scale[0]
    curves: list[tuple[Complexes | None, dict[str, Any]]] = [
        (view.dirty, {"color": GREY, "lw": 1, "label": "Dirty"}),
        (view.clean, {"color": ORANGE, "lw": 1.3, "ls": "--", "label": "RM-CLEAN"}),
        (view.restored, {"color": BLUE, "lw": 1.5, "label": "ML restored"}),
    ]
    for values, style in curves:
        if view.phi_radm2 is not None and values is not None:
            shown = view.in_window
            panel.plot(*_modulus(view.phi_radm2[shown], factor * values[shown], view), **style)
    _draw_draws(panel, view)
    _draw_components(panel, view)
    if view.headline and len(view.components) > 1:
        peak = view.headline
        panel.plot(
            peak.phi_radm2,
            factor * peak.amp,
            marker=CARETDOWN,
            ls="",
            color=RED,
            ms=8,
            label="Peak",
        )
    panel.set(xlim=view.window_radm2, ylim=(0, 1.17 * panel.get_ylim()[1]), xlabel=_DEPTH_LABEL)
    if not panel.lines:
        panel.set(xticks=[], yticks=[])
    _label(panel, "Polarised intensity", view)


def _modulus(phi_radm2: Floats, values: Complexes, view: FitView) -> tuple[Floats, Floats]:
    """Fill in between the depths of a grid that samples the power well, but looks jagged."""
    from scipy.interpolate import CubicSpline

    is_sampled = 3.9 * (phi_radm2[1] - phi_radm2[0]) < view.fwhm_radm2
    if not (is_sampled and 3 < phi_radm2.size < _SMOOTH_POINTS and np.isfinite(values).all()):
        return phi_radm2, np.abs(values)
    fine_radm2 = np.linspace(phi_radm2[0], phi_radm2[-1], 4 * phi_radm2.size - 3)
    power = CubicSpline(phi_radm2, np.abs(values) ** 2)(fine_radm2)
    return fine_radm2, np.sqrt(np.maximum(power, 0))


def _draw_draws(panel: Axes, view: FitView) -> None:
    """Mark each component of each draw. They do not set the scale, since a few run far off it."""
    if draws := credible.drawn_views(view):
        phi_radm2 = np.concatenate([draw.components["phi_radm2"] for draw in draws])
        heights = view.scale[0] * np.concatenate([draw.heights[0] for draw in draws])
        style: dict[str, Any] = {"ls": "", "marker": ".", "color": _DRAW_COLOUR, "mew": 0}
        panel.add_artist(Line2D(phi_radm2, heights, ms=3, alpha=0.45, gid="draws", **style))
        panel.plot([], [], ms=6, label="Draws", **style)


def _draw_components(panel: Axes, view: FitView) -> None:
    rows, factor = view.components, view.scale[0]
    heights, errors = (factor * each for each in view.heights)
    leaks = fit_view.is_leakage(rows)
    for part, face, name in ((~leaks, "k", "Components"), (leaks, "w", "Leakage")):
        if part.any():
            phi = rows["phi_radm2"][part]
            panel.vlines(phi, 0, heights[part], color="k", lw=0.7)
            panel.errorbar(
                phi, heights[part], errors[part], rows["phi_error_radm2"][part],
                fmt="o", color="k", mfc=face, ms=3.5, lw=0.8, capsize=1.5, label=name, zorder=4,
            )  # fmt: skip
    for row, height in zip(rows, heights, strict=True):
        if profile := fit_view.depth_profile(row, height, 101):
            panel.fill_between(*profile, color=BLUE, alpha=0.2, lw=0)
        if len(rows) > 1:
            top = row["phi_radm2"], height
            panel.annotate(
                str(row["rank"]), top, (5.5, 2), textcoords="offset points", fontsize="x-small"
            )


def _draw_residual(panel: Axes, view: FitView) -> None:
    assert view.phi_radm2 is not None
    assert view.residual is not None
    phi, factor = view.phi_radm2, view.scale[0]
    panel.plot(*_modulus(phi, factor * view.residual, view), color=BLUE, lw=0.7)
    if view.noise > 0:
        panel.axhline(factor * view.noise, color="k", ls=":", lw=1, label=r"$\sigma_F$")
        panel.axhline(3 * factor * view.noise, color="k", ls="--", lw=0.7, label=r"$3\sigma_F$")
    highest = np.nanmax([panel.get_ylim()[1], 3 * factor * view.noise])
    panel.set(xlim=(phi[0], phi[-1]), ylim=(0, 1.35 * highest), xlabel=_DEPTH_LABEL)
    _label(panel, "Residual", view, "\n")


def _draw_channels(panel: Axes, view: FitView) -> None:
    factor, channels = view.scale[0], view.channels
    curve = view.model_curve(2 * _MAX_POINTS, _MAX_POINTS)
    drawn = _drawn_curves(view)
    for name, part, colour in (("Q", np.real, GREEN), ("U", np.imag, RED)):
        if channels is not None:
            lamsq_m2, pol, error = view.points(_MAX_POINTS)
            _draw_points(panel, lamsq_m2, factor * part(pol), factor * error, colour)
        lamsq_m2, model = curve or (np.empty(0), np.empty(0, complex))
        panel.plot(lamsq_m2, factor * part(model), color=colour, lw=1.3, zorder=4, label=name)
        credible.draw_bands(panel, lamsq_m2, factor * part(drawn), colour, name)
    low, high = panel.get_ylim()
    if channels is not None:
        low, high = (factor * each for each in fit_view.channel_range(view, curve, _MAX_POINTS))
        draw_dropped(panel, channels, factor, (low, high))
    panel.set_ylim(low - 0.03 * (high - low), high + 0.2 * (high - low))
    note = fit_view.channel_note(view, _MAX_POINTS)
    panel.text(0.02, 0.95, note, transform=panel.transAxes, va="top", fontsize="small")
    _label_band(panel, view, with_frequencies=True)
    _label(panel, "Q, U", view)


def _drawn_curves(view: FitView) -> Complexes:
    """Return each draw's model, at the points of the fit's own curve."""
    views = (replace(view, model=draw.model) for draw in credible.drawn_views(view))
    curves = (each.model_curve(2 * _MAX_POINTS, _MAX_POINTS) for each in views)
    return np.array([curve[1] for curve in curves if curve])


def _draw_stokes_i(panel: Axes, view: FitView) -> None:
    assert view.channels is not None
    factor, unit = fit_view.stokes_i_scale(view)
    lamsq_m2, flux, error, model = fit_view.stokes_i_points(view.channels, _MAX_POINTS)
    _draw_points(panel, lamsq_m2, factor * flux, factor * error, "0.35")
    panel.plot(lamsq_m2, factor * model, color="k", lw=1.2, zorder=4)
    panel.set_ylim(*(factor * each for each in fit_view.value_range(flux, error, model)))
    _label_band(panel, view, with_frequencies=False)
    panel.set_ylabel(f"Stokes I\n({drawable(unit)})" if unit else "Stokes I", parse_math=False)


def _draw_points(panel: Axes, lamsq_m2: Floats, values: Floats, error: Floats, colour: str) -> None:
    size = 4 if lamsq_m2.size > 100 else 6.5
    panel.errorbar(
        lamsq_m2, values, error, fmt=".", color=colour, ms=size, mew=0, lw=0.4, alpha=0.5
    )


def _label_band(panel: Axes, view: FitView, *, with_frequencies: bool) -> None:
    assert view.band_m2 is not None
    low, high = view.band_m2
    margin = min(0.02 * (high - low), low / 4)
    panel.set(xlabel="λ² (m²)", xlim=(low - margin, high + margin))
    if with_frequencies:
        add_frequencies(panel, low, high)


def _label(panel: Axes, name: str, view: FitView, gap: str = " ") -> None:
    text = with_unit(name, drawable(view.scale[1])).replace(" (", f"{gap}(", 1)
    panel.set_ylabel(text, parse_math=False)
    if labels := panel.get_legend_handles_labels()[1]:
        panel.legend(
            loc="upper right", ncols=len(labels), edgecolor="none", fontsize="small",
            columnspacing=1.0, handlelength=1.5, handletextpad=0.5, borderpad=0.2,
        )  # fmt: skip


def _table_lines(view: FitView) -> list[list[str]]:
    """Return the cells of each line. A line of one cell is a remark."""
    factor, unit = view.scale
    names, units = zip(*fit_view.component_headings(drawable(unit)), strict=True)
    lines = [list(names), [f"({each})" * bool(each) for each in units]]
    for row, height in zip(view.components, view.heights[0], strict=True):
        *cells, shape = fit_view.component_cells(row, height, factor)
        # A line may break between parameters, but not within one.
        joined = shape.replace(" ", "\xa0").replace(",\xa0", ", ")
        for part in textwrap.wrap(joined, _SHAPE_CHARACTERS):
            lines.append([*cells, part])
            cells = [""] * len(cells)
    notes = [credible.NOTE] * (view.posterior is not None) + [drawable(view.note)]
    remarks = textwrap.wrap(" ".join(notes), 105)
    return (lines if len(view.components) else [["No component."]]) + [[each] for each in remarks]


def _draw_table(panel: Axes, lines: list[list[str]]) -> None:
    panel.set(xlim=(0, 1), ylim=(len(lines), 0))
    panel.set_axis_off()
    style: dict[str, Any] = {"fontsize": 8, "va": "center", "parse_math": False, "usetex": False}
    for place, (*cells, last) in enumerate(lines):
        for end, cell in zip(_COLUMN_ENDS, cells, strict=False):
            panel.text(end, place + 0.55, cell, ha="right", **style).set_in_layout(False)
        start, colour = (_COLUMN_ENDS[-1] + 0.025, "k") if cells else (0, "0.35")
        panel.text(start, place + 0.55, last, color=colour, **style).set_in_layout(False)
    if len(lines[0]) > 1:
        panel.axhline(2, color="k", lw=0.5)
