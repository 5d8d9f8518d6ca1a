"""The figure of QU-fitting papers: q, u, p and the angle against λ², and the q–u plane."""

from __future__ import annotations

import textwrap
from collections.abc import Sequence
from string import ascii_lowercase
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.shapes import model_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures import canvas, credible
from rmtools_mlclean.figures.fit_view import FitView, value_range
from rmtools_mlclean.figures.qu_points import QuPoints
from rmtools_mlclean.figures.style import BLUE, DEPTH_UNIT, GREEN, ORANGE, RED, with_unit

_LINES: tuple[dict[str, Any], ...] = (
    {"color": "k", "ls": "-"},
    {"color": GREEN, "ls": "--"},
    {"color": "#CC79A7", "ls": "-."},
    {"color": ORANGE, "ls": ":"},
    {"color": "#56B4E9", "ls": (0, (6, 1))},
    {"color": "0.5", "ls": (0, (3, 1, 1, 1, 1, 1))},
)
_PARTS = ((np.real, BLUE, "o"), (np.imag, RED, "s"))
_DARKER = {BLUE: "#003B5C", RED: "#7A3500"}
_POINT_COLOUR = "0.4"
_TOP_INCHES, _RESIDUAL_INCHES, _FOOT_INCHES, _LEGEND_INCHES = 2.3, 0.7, 3.0, 0.19
_LEAST_RESIDUAL = 3.5
_LEAST_ANGLES_DEG, _MOST_UNWRAPPED_DEG = 1.0, 400.0
_CLEAR_SNR = 2.5  # below which an angle is mostly noise
_CROWDED = 30  # a curve's length over its size, beyond which a full line would hide the points
_LABEL_CHARACTERS = 95


class _Curve(NamedTuple):
    lamsq_m2: Floats
    pol: Complexes
    drawn: Complexes  # (draws, λ²) of a posterior's models
    style: dict[str, Any]


def draw_qu(views: Sequence[FitView], labels: Sequence[str] | None = None) -> Figure:
    """Draw the first view's channels, with the model and the residuals of each view."""
    if len(views) > len(_LINES):
        raise InputError(f"a figure holds up to {len(_LINES)} models, not {len(views)}")
    shown = QuPoints(views)
    curves = [_curve(shown, view, style) for view, style in zip(views, _LINES, strict=False)]
    names = _legend_names(views, labels)
    n_residuals = 0 if shown.points is None else len(views)
    heights = [_TOP_INCHES, *[_RESIDUAL_INCHES] * n_residuals]
    n_lines = sum(name.count("\n") + 1 for name in names)
    upper_inches = sum(heights) + 1.0
    size_inches = canvas.WIDTH_INCHES, upper_inches + _FOOT_INCHES + 0.9 + _LEGEND_INCHES * n_lines
    figure = Figure(figsize=size_inches, layout="constrained")
    rows = [*heights, _FOOT_INCHES / 2, _FOOT_INCHES / 2]
    grid = figure.add_gridspec(len(rows), 2, height_ratios=rows, hspace=0, wspace=0.04)
    top = figure.add_subplot(grid[0, :])
    strips = [figure.add_subplot(grid[row, :], sharex=top) for row in range(1, len(heights))]
    modulus, angle = (figure.add_subplot(grid[row, 0], sharex=top) for row in (-2, -1))
    plane = figure.add_subplot(grid[-2:, 1])
    for panel in (top, *strips, modulus, angle, plane):
        canvas.style_panel(panel)
    _set_band(top, shown)
    _draw_parts(top, shown, curves)
    _draw_residuals(strips, shown)
    _draw_modulus(modulus, shown, curves)
    _draw_angle(angle, shown, curves)
    _draw_plane(plane, shown, curves)
    for panel in (*[top, *strips][:-1], modulus):
        panel.tick_params(labelbottom=False)
    for panel in ([top, *strips][-1], angle):
        panel.set_xlabel("λ² (m²)")
    canvas.add_title(figure, top, shown.first.title, shown.first.flags)
    _add_legend(figure, names, _remarks(shown))
    figure.align_ylabels([top, *strips, modulus, angle])
    return figure


def _curve(shown: QuPoints, view: FitView, style: dict[str, Any]) -> _Curve:
    lamsq_m2, pol = shown.curve(view)
    is_crowded = np.abs(np.diff(pol)).sum() > _CROWDED * (np.ptp(pol.real) + np.ptp(pol.imag))
    weight = {"lw": 0.25, "zorder": 1.5} if is_crowded else {"lw": 1.1, "zorder": 4}
    return _Curve(lamsq_m2, pol, shown.drawn(view, lamsq_m2), style | weight)


def _set_band(panel: Axes, shown: QuPoints) -> None:
    low_m2, high_m2 = shown.band_m2
    if shown.is_wide:
        panel.set(xscale="log", xlim=(low_m2 / 1.08, high_m2 * 1.08))
        panel.xaxis.set_major_locator(LogLocator(subs=(1, 3) if high_m2 < 300 * low_m2 else (1,)))
        panel.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        panel.xaxis.set_minor_formatter(NullFormatter())
    else:
        margin_m2 = 0.02 * (high_m2 - low_m2)
        panel.set_xlim(low_m2 - margin_m2, high_m2 + margin_m2)
        panel.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    canvas.add_frequencies(panel, low_m2, high_m2)


def _draw_parts(panel: Axes, shown: QuPoints, curves: list[_Curve]) -> None:
    points, names = shown.points, "qu" if shown.is_fraction else "QU"
    for (part, colour, marker), name in zip(_PARTS, names, strict=True):
        if points is not None:
            _draw_points(panel, points.lamsq_m2, part(points.pol), points.error, colour, marker)
        for curve in curves:
            style: dict[str, Any] = curve.style | (
                {"color": _DARKER[colour]} if len(curves) == 1 else {}
            )
            panel.plot(curve.lamsq_m2, part(curve.pol), **style, gid=f"model {name}")
            credible.draw_bands(panel, curve.lamsq_m2, part(curve.drawn), colour, name)
        panel.plot([], [], marker, color=colour, ms=4, label=name)
    models = np.concatenate([part(curve.pol) for curve in curves for part, _, _ in _PARTS])
    low, high = models.min(), models.max()
    if points is not None and shown.channels is not None:
        values = np.append(points.pol.real, points.pol.imag)
        low, high = value_range(values, np.tile(points.error, 2), models)
        canvas.draw_dropped(panel, shown.channels, 1.0, (low, high))
    panel.axhline(0, color="0.8", lw=0.5, zorder=0)
    _set_range(panel, low, high, headroom=0.17)
    name = "q, u" if shown.is_fraction else "Flux Q, U"
    _label(panel, name + ", derotated" * bool(shown.derotation_radm2), shown)
    panel.legend(loc="upper right", ncols=3, frameon=False, fontsize="small", handletextpad=0)


def _draw_residuals(panels: list[Axes], shown: QuPoints) -> None:
    reach = _LEAST_RESIDUAL
    for number, panel in enumerate(panels):
        lamsq_m2, pulls = shown.residuals(shown.views[number])
        for part, colour, marker in _PARTS:
            _draw_points(panel, lamsq_m2, part(pulls), None, colour, marker)
            reach = max(reach, np.abs(part(pulls)).max())
        panel.axhspan(-1, 1, color="0.9", lw=0, zorder=0)
        panel.axhline(0, **_LINES[number], lw=0.9, zorder=4)
        panel.yaxis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5], symmetric=True))
        which = f"({ascii_lowercase[number]}) " * (len(panels) > 1)
        panel.set_ylabel(f"Residual\n{which}in σ", fontsize="small")
    for panel in panels:
        panel.set_ylim(-1.15 * reach, 1.15 * reach)


def _draw_modulus(panel: Axes, shown: QuPoints, curves: list[_Curve]) -> None:
    models = np.abs(np.concatenate([curve.pol for curve in curves]))
    high = models.max()
    if (points := shown.points) is not None:
        _draw_points(panel, points.lamsq_m2, np.abs(points.pol), points.error, _POINT_COLOUR)
        high = value_range(np.abs(points.pol), points.error, models)[1]
    for curve in curves:
        panel.plot(curve.lamsq_m2, np.abs(curve.pol), **curve.style, gid="model p")
        credible.draw_bands(panel, curve.lamsq_m2, np.abs(curve.drawn), BLUE, "p")
    panel.set_ylim(0, 1.1 * high or 1)
    _label(panel, "p" if shown.is_fraction else "Flux P", shown)


def _draw_angle(panel: Axes, shown: QuPoints, curves: list[_Curve]) -> None:
    points, first = shown.points, curves[0]
    # Angles lie within 90° of the first model's, or of one level if that turns too far to follow.
    guide_deg = np.unwrap(np.angle(first.pol, deg=True), period=360) / 2
    if np.ptp(guide_deg) > _MOST_UNWRAPPED_DEG:
        guide_deg[:] = np.angle(first.pol.sum(), deg=True) / 2

    def angles_deg(lamsq_m2: Floats, pol: Complexes) -> Floats:
        near_deg = np.interp(lamsq_m2, first.lamsq_m2, guide_deg)
        return np.asarray(near_deg + (np.angle(pol, deg=True) / 2 - near_deg + 90) % 180 - 90)

    for curve in (each for each in curves if each.pol.any()):
        angle_deg = angles_deg(curve.lamsq_m2, curve.pol)
        jumps = np.flatnonzero(np.abs(np.diff(angle_deg)) > 90) + 1
        line = (np.insert(each, jumps, np.nan) for each in (curve.lamsq_m2, angle_deg))
        panel.plot(*line, **curve.style, gid="model angle")
        turns_deg = np.angle(curve.drawn * curve.pol.conj(), deg=True) / 2
        turns_deg[:, jumps] = np.nan
        credible.draw_bands(panel, curve.lamsq_m2, angle_deg + turns_deg, BLUE, "the angle")
    if points is not None:
        angle_deg = angles_deg(points.lamsq_m2, points.pol)
        error_deg = np.degrees(np.arctan2(points.error, np.abs(points.pol))) / 2
        is_clear = np.abs(points.pol) > _CLEAR_SNR * points.error
        for some, colour in ((~is_clear, "0.8"), (is_clear, _POINT_COLOUR)):
            _draw_points(panel, points.lamsq_m2[some], angle_deg[some], error_deg[some], colour)
    low_deg, high_deg = panel.get_ylim()
    margin_deg = max(_LEAST_ANGLES_DEG - (high_deg - low_deg), 0) / 2
    panel.set_ylim(low_deg - margin_deg, high_deg + margin_deg)
    panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 3, 4.5, 5, 9]))
    panel.set_ylabel(f"{'Derotated ψ' if shown.derotation_radm2 else 'ψ'} (deg)")


def _draw_plane(panel: Axes, shown: QuPoints, curves: list[_Curve]) -> None:
    models = np.concatenate([[0], *(curve.pol for curve in curves)])
    ranges = [(part(models).min(), part(models).max()) for part, _, _ in _PARTS]
    if (points := shown.points) is not None:
        q, u, freq_mhz = points.pol.real, points.pol.imag, canvas.frequency_mhz(points.lamsq_m2)
        panel.errorbar(q, u, points.error, points.error, fmt="none", color="0.8", lw=0.4, zorder=1)
        scale = LogNorm() if shown.is_wide else Normalize()
        dots = panel.scatter(q, u, 10, freq_mhz, cmap="viridis", norm=scale, lw=0, zorder=3)
        bar = panel.figure.colorbar(dots, cax=panel.inset_axes((1.03, 0, 0.04, 1)))
        bar.set_label("Frequency (MHz)", fontsize="x-small")
        bar.ax.tick_params(labelsize="x-small")
        if shown.is_wide:
            canvas.mark_round_logs(bar.ax.yaxis)
        ranges = [
            value_range(part(points.pol), points.error, part(models)) for part, _, _ in _PARTS
        ]
    for curve in curves:
        panel.plot(curve.pol.real, curve.pol.imag, **curve.style, gid="model plane")
    panel.axhline(0, color="0.8", lw=0.5, zorder=0)
    panel.axvline(0, color="0.8", lw=0.5, zorder=0)
    half = 0.55 * np.ptp(ranges, axis=1).max() or 1
    q_ends, u_ends = np.mean(ranges, axis=1)[:, None] + [-half, half]
    panel.set(xlim=q_ends, ylim=u_ends, aspect="equal")
    panel.locator_params(nbins=7, steps=[1, 2, 5, 10])
    q_name, u_name = ("q", "u") if shown.is_fraction else ("Flux Q", "Flux U")
    panel.set_xlabel(with_unit(q_name, _unit(shown)), parse_math=False)
    panel.set_ylabel(with_unit(u_name, _unit(shown)), parse_math=False)


def _draw_points(
    panel: Axes,
    lamsq_m2: Floats,
    values: Floats,
    error: Floats | None,
    colour: str,
    marker: str = "o",
) -> None:
    size, alpha = (2.0, 0.6) if lamsq_m2.size > 100 else (3.0, 0.85)
    panel.errorbar(
        lamsq_m2, values, error, fmt=marker, color=colour, ms=size, mew=0, lw=0.4, alpha=alpha
    )


def _set_range(panel: Axes, low: float, high: float, headroom: float = 0.05) -> None:
    span = high - low if high - low > 1e-6 * abs(high) else abs(high) or 1
    panel.set_ylim(low - 0.05 * span, high + headroom * span)


def _unit(shown: QuPoints) -> str:
    return "%" if shown.is_fraction else canvas.drawable(shown.first.scale[1])


def _label(panel: Axes, name: str, shown: QuPoints) -> None:
    panel.set_ylabel(with_unit(name, _unit(shown)), parse_math=False)


def _legend_names(views: Sequence[FitView], labels: Sequence[str] | None) -> list[str]:
    names = []
    for number, view in enumerate(views):
        name = model_name(view.components["shape"]) if len(view.components) else "No component"
        name = name if labels is None else canvas.drawable(labels[number])
        scores = [f"reduced χ² = {view.chi_sq_red:.2f}"] * bool(view.chi_sq_red >= 0)
        scores += [f"BIC = {view.bic:.1f}".replace("-", "−")] * bool(np.isfinite(view.bic))
        letter = f"({ascii_lowercase[number]}) " * (len(views) > 1)
        names.append(textwrap.fill(";  ".join([letter + name, *scores]), _LABEL_CHARACTERS))
    return names


def _remarks(shown: QuPoints) -> str:
    remarks = ["Model alone, with no channels."]
    if shown.channels is not None and shown.points is not None:
        n_fitted, n_points = np.count_nonzero(~shown.channels.dropped), shown.points.pol.size
        remarks = [f"{n_fitted:,} channels{f' in {n_points} bins' * bool(n_points < n_fitted)}."]
        remarks += ["Fitted without Stokes I."] * (not shown.is_fraction)
    remarks += [credible.NOTE] * (shown.first.posterior is not None)
    if shown.derotation_radm2:
        depth = f"{shown.derotation_radm2:.3f}".replace("-", "−")
        remarks.append(f"All panels are derotated by {depth} {DEPTH_UNIT}.")
    return textwrap.fill(" ".join([*remarks, canvas.drawable(shown.first.note)]), 105)


def _add_legend(figure: Figure, names: list[str], remarks: str) -> None:
    handles = [Line2D([], [], **style, lw=1.1) for style in _LINES[: len(names)]]
    # A label is set afterwards, since matplotlib leaves out one that starts with an underscore.
    legend = figure.legend(
        handles, ["model"] * len(names), loc="outside lower center", frameon=False,
        fontsize="small", title=remarks, title_fontsize="small", handlelength=3,
    )  # fmt: skip
    for text, name in zip([legend.get_title(), *legend.texts], [remarks, *names], strict=True):
        text.set(text=name, parse_math=False, usetex=False)
