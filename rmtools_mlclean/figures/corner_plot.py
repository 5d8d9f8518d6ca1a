"""The corner plot of a posterior: each value against each other one, a dot for each draw."""

from __future__ import annotations

import textwrap
from collections import Counter
from typing import NamedTuple

import numpy as np
from corner import corner
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import ScalarFormatter

from rmtools_mlclean.core.arrays import Bools, Floats, Records
from rmtools_mlclean.core.flags import decode_flags
from rmtools_mlclean.core.posterior.draws import interval
from rmtools_mlclean.core.shapes import model_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.canvas import WIDTH_INCHES, drawable
from rmtools_mlclean.figures.corner_values import Drawn, of_components, of_the_source
from rmtools_mlclean.figures.fit_view import FitView
from rmtools_mlclean.figures.style import BLUE, GREEN, ORANGE, RED, lopsided, with_unit

_COLOURS = BLUE, ORANGE, GREEN, "#CC79A7"  # of the likeliest models
_RARE_COLOUR = "0.45"
_PANEL_INCHES, _MARGIN_INCHES, _TITLE_INCHES = 1.15, 0.95, 0.6
_BINS = 20
_BULK_PERCENTILES = 5, 95
_LEAST_CHANCE = 0.05  # of a model that gets a colour
_LONGEST_NAME = 34


class _Group(NamedTuple):
    name: str
    colour: str
    is_member: Bools


def draw_corner(view: FitView) -> Figure:
    """Draw a chosen model's parameters, or else the values that every model defines."""
    assert view.posterior is not None
    drawn = of_components(view) if view.has_chosen_model else of_the_source(view)
    values = np.transpose([each.values for each in drawn])
    is_known = np.isfinite(values).all(axis=-1)  # a draw of leakage alone has no source
    if not drawn or is_known.sum() <= len(drawn):
        raise InputError(f"{view.title} has no corner plot: its draws hold leakage alone")
    if view.has_chosen_model:
        names = [model_name(view.components["shape"])] * len(values)
    else:
        names = [model_name(kinds) for kinds in view.posterior.draws.kinds]
    groups = _by_model(names)
    ends = np.array([_ends(each.values) for each in drawn])
    figure, panels = _frame(drawn, values[is_known], ends)
    for place, each in enumerate(drawn):
        _draw_histogram(panels[place, place], each, groups)
    for row, column in zip(*np.tril_indices(len(drawn), -1), strict=True):
        for _, colour, is_member in reversed(groups):
            dots = values[is_member][:, [column, row]].T
            panels[row, column].plot(*dots, ".", color=colour, ms=3, mew=0, alpha=0.7)
    is_shown = ((ends[:, 0] <= values) & (values <= ends[:, 1])).all(axis=1)
    _add_words(figure, view, groups, int(np.sum(~is_shown)))
    return figure


def _by_model(names: list[str]) -> list[_Group]:
    """Return the draws of each of the likeliest models, and then all the others."""
    counts = Counter(names).most_common(len(_COLOURS))
    first = [name for name, count in counts if count >= _LEAST_CHANCE * len(names)]
    groups = [_Group(n, c, np.isin(names, n)) for n, c in zip(first, _COLOURS, strict=False)]
    is_other = ~np.isin(names, first)
    return groups + [_Group("rare models", _RARE_COLOUR, is_other)] * bool(is_other.any())


def _frame(drawn: list[Drawn], values: Floats, ends: Floats) -> tuple[Figure, Records]:
    """Return the figure with its axes and each value's whole histogram."""
    side_inches = max(_PANEL_INCHES * len(drawn) + _MARGIN_INCHES, WIDTH_INCHES)
    height_inches = side_inches + _TITLE_INCHES
    figure = Figure(figsize=(side_inches, height_inches))
    panels = figure.subplots(len(drawn), len(drawn), squeeze=False)
    corner(
        values, fig=figure, bins=_BINS, range=ends, max_n_ticks=3,
        plot_datapoints=False, plot_density=False, plot_contours=False, color="k",
        hist_kwargs={"lw": 0.8, "zorder": 3},
    )  # fmt: skip
    figure.subplots_adjust(
        left=_MARGIN_INCHES / side_inches,
        right=1 - 0.15 / side_inches,
        bottom=_MARGIN_INCHES / height_inches,
        top=1 - (_TITLE_INCHES + 0.15) / height_inches,
    )
    for place, each in enumerate(drawn):
        label = with_unit(each.name, drawable(each.unit)).replace(" (", "\n(")
        for axis in (panels[-1, place].xaxis, *[panels[place, 0].yaxis] * (place > 0)):
            axis.set_label_text(label, fontsize="small", parse_math=False)
            axis.set_major_formatter(ScalarFormatter(useOffset=False))
    for panel in panels.flat:
        panel.tick_params(direction="in", labelsize="x-small")
        panel.tick_params(axis="y", labelrotation=0)
    figure.align_labels()
    return figure, panels


def _ends(values: Floats) -> tuple[float, float]:
    """A few draws in a long tail would crush the rest into a line."""
    low, high = np.nanpercentile(values, _BULK_PERCENTILES)
    reach = (high - low) / 2 or np.inf
    low, high = max(np.nanmin(values), low - reach), min(np.nanmax(values), high + reach)
    margin = float(high - low) / 20
    return float(low) - margin, float(high) + margin


def _draw_histogram(panel: Axes, drawn: Drawn, groups: list[_Group]) -> None:
    edges = np.linspace(*panel.get_xlim(), _BINS + 1)
    parts = [drawn.values[is_member & np.isfinite(drawn.values)] for *_, is_member in groups]
    colours = [colour for _, colour, _ in groups]
    panel.hist(parts, edges.tolist(), stacked=True, histtype="stepfilled", color=colours, alpha=0.6)
    median, below, above = interval(drawn.values)
    for value, style in ((median - below, ":"), (median, "--"), (median + above, ":")):
        panel.axvline(value, color="k", ls=style, lw=0.7)
    quoted = lopsided(median % 180 if drawn.unit == "deg" else median, below, above)
    panel.set_title(f"{drawn.name}\n{quoted}", fontsize="x-small", pad=3, parse_math=False)


def _add_words(figure: Figure, view: FitView, groups: list[_Group], n_off: int) -> None:
    figure.suptitle(textwrap.fill(drawable(view.title), 75), parse_math=False, usetex=False)
    right, top = figure.subplotpars.right, figure.subplotpars.top
    flags = textwrap.fill(", ".join(decode_flags(view.flags)), 60)
    figure.text(right, top + 0.01, flags, ha="right", va="bottom", fontsize="x-small", color=RED)
    count = f"{groups[0].is_member.size} draws" + f", {n_off} of them off an axis" * bool(n_off)
    figure.legend(
        [Line2D([], [], color=colour, marker="o", ls="") for _, colour, _ in groups],
        [textwrap.fill(f"{name}: {own.mean():.2f}", _LONGEST_NAME) for name, _, own in groups],
        title=count, title_fontsize="small", fontsize="small",
        loc="upper right", bbox_to_anchor=(right, top), frameon=False, alignment="left",
    )  # fmt: skip
