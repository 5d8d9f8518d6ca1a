"""What the matplotlib figures share: keeping users' text as it is, and saving."""

from __future__ import annotations

from pathlib import Path

import matplotlib
from matplotlib import font_manager
from matplotlib.figure import Figure

from rmtools_mlclean.formats.atomic import staged

WIDTH_INCHES = 7.1  # two columns of a journal
_DOTS_PER_INCH = 200


def drawable(text: str) -> str:
    """Escape the characters that the font lacks. Draw the result with `parse_math=False`."""
    font = font_manager.get_font(font_manager.findfont(font_manager.FontProperties()))
    known = (c if c.isprintable() and font.get_char_index(ord(c)) else ascii(c)[1:-1] for c in text)
    return "".join(known)


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure whole or not at all, with the TrueType fonts that journals ask for."""
    with staged() as stage, matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
        figure.savefig(stage(path), dpi=_DOTS_PER_INCH)
