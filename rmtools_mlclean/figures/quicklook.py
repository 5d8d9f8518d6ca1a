"""A quick look at a cube's maps, as one PNG.

It is drawn with Pillow: importing and running matplotlib would add a fifth to a survey tile's time.
"""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.formats.images.reader import FitsImage, open_images

_SIDE = 360  # of the square that holds a map, in pixels of the picture
_STRIP_PIXELS = 2**18
_MARGIN = 24
_BAR = 12
_LINE = 24
_BLANK = (205, 205, 205)
_SEQUENTIAL = ((30, 10, 70), (55, 90, 145), (30, 150, 140), (110, 200, 90), (250, 230, 50))
_DIVERGING = ((20, 50, 130), (95, 160, 210), (252, 248, 235), (230, 130, 90), (130, 10, 35))
_CYCLIC = ((60, 30, 90), (50, 140, 190), (235, 235, 190), (205, 95, 70), (60, 30, 90))


class _Panel(NamedTuple):
    title: str
    colours: tuple[tuple[int, int, int], ...]
    scale: str  # range, symmetric, angle or count


_PANELS = {
    "ampPeakPIfit": _Panel("Peak amplitude", _SEQUENTIAL, "range"),
    "phiPeakPIfit_rm2": _Panel("Faraday depth", _DIVERGING, "symmetric"),
    "dPhiPeakPIfit_rm2": _Panel("Depth error", _SEQUENTIAL, "range"),
    "polAngle0Fit_deg": _Panel("Derotated angle", _CYCLIC, "angle"),
    "nComp": _Panel("Components", _SEQUENTIAL, "count"),
    "noise": _Panel("Noise", _SEQUENTIAL, "range"),
}


def save_quicklook(maps: Mapping[str, Path], path: Path) -> None:
    """Draw the FITS maps, given by name, with y upwards and blanks in grey."""
    images = {name: open_images(maps[name], None)[0] for name in _PANELS}
    height, width = images["nComp"].shape
    zoom = _SIDE / max(height, width)
    size = max(_LINE, round(width * zoom)), max(_LINE, round(height * zoom))
    cell = _SIDE + _MARGIN, size[1] + 2 * _LINE + 2 * _BAR + _MARGIN // 2
    canvas = Image.new("RGB", (3 * cell[0] + _MARGIN, 2 * cell[1] + _MARGIN), "white")
    for place, (name, panel) in enumerate(_PANELS.items()):
        corner = _MARGIN + place % 3 * cell[0], _MARGIN // 2 + place // 3 * cell[1]
        _draw_panel(canvas, corner, size, images[name], panel)
    canvas.save(path, format="PNG", compress_level=1)


def _draw_panel(
    canvas: Image.Image,
    corner: tuple[int, int],
    size: tuple[int, int],
    image: FitsImage,
    panel: _Panel,
) -> None:
    left, top = corner
    values = _thinned(image)
    low, high = _limits(values, panel.scale)
    picture = Image.fromarray(_coloured((values[::-1] - low) / (high - low), panel))
    canvas.paste(picture.resize(size, Image.Resampling.NEAREST), (left, top + _LINE))

    ramp = np.linspace(0, 1, _SIDE, endpoint=False)
    ticks = [("la", 0.0, low), ("ma", 0.5, (low + high) / 2), ("ra", 1.0, high)]
    if panel.scale == "count":
        ramp = np.floor(ramp * (high + 1)) / high
        counts = range(0, int(high) + 1, 1 + int(high) // 12)
        ticks = [("ma", (count + 0.5) / (high + 1), count) for count in counts]
    bar_top = top + _LINE + size[1] + _BAR // 2
    canvas.paste(Image.fromarray(_coloured(np.tile(ramp, (_BAR, 1)), panel)), (left, bar_top))

    draw, font = ImageDraw.Draw(canvas), ImageFont.load_default(15)
    unit = image.header["BUNIT"]
    draw.text(corner, f"{panel.title} [{unit}]" if unit else panel.title, "black", font)
    for anchor, share, value in ticks:
        draw.text((left + share * _SIDE, bar_top + _BAR + 2), f"{value:.3g}", "black", font, anchor)


def _thinned(image: FitsImage) -> Floats:
    """Return at most _SIDE pixels a side, reading a few rows at a time."""
    height, width = image.shape
    step_y, step_x = -(-height // _SIDE), -(-width // _SIDE)
    n_rows = step_y * max(1, _STRIP_PIXELS // (step_y * width))
    # Counts have no blanks, so the highest stands for its neighbours.
    thin = _first_valid if image.unit.dtype == ">f4" else _highest
    strips = []
    for y in range(0, height, n_rows):
        strip = image.read(range(y * width, min(y + n_rows, height) * width)).reshape(-1, width)
        strips.append(thin(thin(strip, step_y).T, step_x).T)
    return np.concatenate(strips)


def _first_valid(rows: Floats, step: int) -> Floats:
    """Take one value from each `step` rows: the first that is not blank, so lone sources stay."""
    kept = rows[::step].copy()
    for offset in range(1, step):
        later = rows[offset::step]
        np.copyto(kept[: len(later)], later, where=np.isnan(kept[: len(later)]))
    return kept


def _highest(rows: Floats, step: int) -> Floats:
    return np.maximum.reduceat(rows, range(0, len(rows), step))


def _limits(values: Floats, scale: str) -> tuple[float, float]:
    finite = values[np.isfinite(values)]
    if scale == "angle":
        return 0.0, 180.0
    if finite.size == 0:
        return 0.0, 1.0
    if scale == "count":
        return 0.0, max(float(finite.max()), 1.0)
    low, high = map(float, np.percentile(finite, [1, 99]))
    if scale == "symmetric" and low < 0 < high:
        return -max(-low, high), max(-low, high)
    spread = abs(low) / 10 or 1.0
    return (low, high) if high > low else (low - spread, high + spread)


def _coloured(shares: Floats, panel: _Panel) -> Records:
    """Return RGB bytes for values from 0 to 1."""
    stops = np.linspace(0, 255, len(panel.colours))
    ramp = [
        np.interp(np.arange(256), stops, channel) for channel in zip(*panel.colours, strict=True)
    ]
    table = np.vstack([np.transpose(ramp), _BLANK]).astype(np.uint8)
    levels = np.where(np.isnan(shares), 256, np.clip(shares, 0, 1) * 255)
    return np.asarray(table[levels.astype(np.intp)])
