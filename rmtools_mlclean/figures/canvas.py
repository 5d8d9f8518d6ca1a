"""What the matplotlib figures share: their axes, keeping users' text as it is, and saving."""

from __future__ import annotations

import textwrap
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.flags import decode_flags
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, lambda_squared_m2
from rmtools_mlclean.figures.fit_view import Channels
from rmtools_mlclean.figures.style import RED
from rmtools_mlclean.formats.atomic import staged

WIDTH_INCHES = 7.1  # two columns of a journal
_DOTS_PER_INCH = 200


def drawable(text: str) -> str:
    """Escape the characters that the font lacks. Draw the result with `parse_math=False`."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    known = (c if c.isprintable() and font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)
    return "".join(known)


def style_panel(panel: Axes) -> None:
    panel.minorticks_on()
    panel.tick_params(which="both", direction="in", top=True, right=True, labelsize="small")
    panel.ticklabel_format(axis="y", scilimits=(-3, 4), useMathText=True)


def add_title(figure: Figure, top: Axes, title: str, flags: int) -> None:
    """Name a fit, and list its flags over the top panel."""
    figure.suptitle(textwrap.fill(drawable(title), 75), parse_math=False, usetex=False)
    names = textwrap.fill(", ".join(decode_flags(flags)), 90)
    top.set_title(names, loc="right", fontsize="x-small", color=RED)


def add_frequencies(panel: Axes, low_m2: float, high_m2: float) -> None:
    """Mark frequencies along the top of a panel that has λ² along its foot."""
    panel.tick_params(which="both", top=False)
    top = panel.secondary_xaxis("top", functions=(frequency_mhz, _lamsq_m2))
    top.tick_params(direction="in", labelsize="x-small", pad=1)
    if panel.get_xscale() == "log":
        mark_round_logs(top.xaxis)
    else:
        top.set_ticks(_round_frequencies_mhz(low_m2, high_m2))
    top.set_xlabel("Frequency (MHz)", fontsize="x-small", labelpad=2)


def draw_dropped(panel: Axes, channels: Channels, factor: float, ends: tuple[float, float]) -> None:
    """Spikes would flatten the rest, so those off the scale are drawn at its ends."""
    if channels.dropped.any():
        pol, lamsq_m2 = factor * channels.pol[channels.dropped], channels.lamsq_m2[channels.dropped]
        values, label = np.clip([pol.real, pol.imag], *ends).ravel(), f"{pol.size} dropped"
        panel.plot(np.tile(lamsq_m2, 2), values, "kx", ms=4, mew=0.8, label=label, zorder=5)


def mark_round_logs(axis: Axis) -> None:
    """Give a logarithmic axis of frequency plain numbers."""
    axis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    axis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(NullLocator())


def frequency_mhz(lamsq_m2: Any) -> Any:
    return SPEED_OF_LIGHT_MS / 1e6 / np.sqrt(np.maximum(lamsq_m2, 1e-12))


def _lamsq_m2(freq_mhz: Any) -> Any:
    return lambda_squared_m2(np.maximum(freq_mhz, 1e-3) * 1e6)


def _round_frequencies_mhz(low_m2: float, high_m2: float) -> Floats:
    """In a wide band, even steps in frequency would crowd at one end of λ²."""
    wanted = frequency_mhz(np.linspace(low_m2, high_m2, 8))
    ticks = np.array(MaxNLocator(8, steps=[1, 2, 5]).tick_values(wanted[-1], wanted[0]))
    if wanted[0] > 2 * wanted[-1]:
        steps = 10 ** np.floor(np.log10(np.abs(np.gradient(wanted))))
        ticks = np.unique(np.round(wanted / steps) * steps)
    return np.asarray(ticks[(ticks <= wanted[0]) & (ticks >= wanted[-1])])


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure whole or not at all, with the TrueType fonts that journals ask for."""
    with staged() as stage, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(stage(path), dpi=_DOTS_PER_INCH)
