"""A quick look at a cube's maps, as one PNG.

It is drawn with Pillow, since matplotlib and WCSAxes would add half to a survey tile's time.
`figures/maps.py` draws the same maps for a paper.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.figures import scales, ticks
from rmtools_mlclean.figures.style import handy_unit, with_unit
from rmtools_mlclean.formats.images.celestial import axes_of_wcs, beam_outline, celestial_wcs
from rmtools_mlclean.formats.images.reader import FitsImage, open_images

_SIDE = 360  # of the square that holds a map, in pixels of the picture
_LEFT, _BOTTOM, _TITLE = 104, 44, 32
_BAR, _GAP, _BAR_LABELS, _TICK = 12, 8, 66, 5
_THINNEST = 100  # a narrower image is stretched
_BLANK = (205, 205, 205)
_COLOURS = {
    "diverging": ((5, 48, 97), (67, 147, 195), (247, 247, 247), (214, 96, 77), (103, 0, 31)),
    "angle": scales.CYCLIC,
}
_SEQUENTIAL = ((68, 1, 84), (59, 82, 139), (33, 145, 140), (94, 201, 98), (253, 231, 37))


@dataclass(frozen=True)
class _Frame:
    """What all the panels share. `beam` is an outline, in pixels of the picture."""

    size: tuple[int, int]
    edges: tuple[ticks.Edge, ticks.Edge]
    beam: Floats | None

    @classmethod
    def of(cls, image: FitsImage) -> _Frame:
        shape, axes = image.shape, axes_of_wcs(celestial_wcs(image.header))
        height, width = (max(_THINNEST, round(side * _SIDE / max(shape))) for side in shape)
        lower = ticks.edge(axes, shape, 0, max(width // 90, 1))
        left = ticks.edge(axes, shape, 1, max(height // 60, 1))
        beam = beam_outline(image.header, axes)
        zoom = np.array([[width / shape[1]], [-height / shape[0]]])
        return cls((width, height), (lower, left), None if beam is None else beam * zoom)


def save_quicklook(maps: Mapping[str, Path], path: Path) -> None:
    """Draw the FITS maps, given by name, on sky axes and with blanks in grey."""
    images = {name: open_images(maps[name], None)[0] for name in scales.USUAL_MAPS}
    frame = _Frame.of(images["nComp"])
    width, height = frame.size
    cell = max(width, _SIDE // 2) + _GAP + _BAR + _BAR_LABELS, height + _TITLE
    canvas = Image.new("RGB", (_LEFT + 3 * cell[0], 2 * cell[1] + _BOTTOM), "white")
    for place, (name, image) in enumerate(images.items()):
        row, column = divmod(place, 3)
        corner = _LEFT + column * cell[0], _TITLE + row * cell[1]
        _draw_map(canvas, corner, frame, image, scales.PANELS[name])
        _draw_axes(canvas, corner, frame, lower=row == 1, left=column == 0)
        _draw_beam(canvas, corner, frame)
    canvas.save(path, format="PNG", compress_level=1)


def _draw_map(
    canvas: Image.Image,
    corner: tuple[int, int],
    frame: _Frame,
    image: FitsImage,
    panel: scales.Panel,
) -> None:
    width = image.shape[1]

    def read_rows(rows: slice) -> Floats:
        return image.read(range(rows.start * width, rows.stop * width)).reshape(-1, width)

    values = scales.thinned(read_rows, image.shape, _SIDE, panel.scale)
    factor, unit = handy_unit(image.header["BUNIT"], values)
    low, high = scales.limits(factor * values, panel.scale)
    shares = (factor * values[::-1] - low) / (high - low)
    picture = Image.fromarray(_coloured(shares, panel.scale))
    canvas.paste(picture.resize(frame.size, Image.Resampling.NEAREST), corner)
    title = with_unit(panel.title, unit.replace("µ", "u"))  # which Pillow's font lacks
    ImageDraw.Draw(canvas).text((corner[0], corner[1] - 7), title, "black", _font(15), "ls")
    bar_corner = corner[0] + frame.size[0] + _GAP, corner[1]
    _draw_bar(canvas, bar_corner, frame.size[1], (low, high), panel.scale)


def _draw_bar(
    canvas: Image.Image, corner: tuple[int, int], height: int, ends: tuple[float, float], scale: str
) -> None:
    (left, top), (low, high) = corner, ends
    ramp = np.linspace(0, 1, height, endpoint=False)[::-1]
    marks = ticks.decimal_ticks(low, high, max(height // 40, 5))
    if scale == "count":
        ramp = np.floor(ramp * (high + 1)) / high
        counts = range(0, int(high) + 1, 1 + int(high) * 20 // height)
        marks = [((count + 0.5) / (high + 1), str(count)) for count in counts]
    canvas.paste(Image.fromarray(_coloured(np.tile(ramp[:, None], _BAR), scale)), corner)
    draw = ImageDraw.Draw(canvas)
    draw.rectangle((left - 1, top - 1, left + _BAR, top + height), outline="black")
    for share, label in marks:
        y = top + (1 - share) * height
        draw.line((left + _BAR, y, left + _BAR + 3, y), "black")
        draw.text((left + _BAR + 6, y), label, "black", _font(12), "lm")


def _draw_axes(
    canvas: Image.Image, corner: tuple[int, int], frame: _Frame, *, lower: bool, left: bool
) -> None:
    draw, (width, height) = ImageDraw.Draw(canvas), frame.size
    x0, y0 = corner[0] - 1, corner[1] + height
    draw.rectangle((x0, corner[1] - 1, corner[0] + width, y0), outline="black")
    for share, label in frame.edges[0].ticks:
        x = corner[0] + share * width
        draw.line((x, y0, x, y0 + _TICK), "black")
        draw.text((x, y0 + _TICK + 1), label * lower, "black", _font(12), "ma")
    for share, label in frame.edges[1].ticks:
        y = y0 - share * height
        draw.line((x0 - _TICK, y, x0, y), "black")
        draw.text((x0 - _TICK - 2, y), label * left, "black", _font(12), "rm")
    if lower:
        draw.text((x0 + width / 2, y0 + 23), frame.edges[0].name, "black", _font(13), "ma")
    if left:
        name = Image.new("RGB", (130, 18), "white")
        ImageDraw.Draw(name).text((65, 0), frame.edges[1].name, "black", _font(13), "ma")
        canvas.paste(name.rotate(90, expand=True), (4, y0 - height // 2 - 65))


def _draw_beam(canvas: Image.Image, corner: tuple[int, int], frame: _Frame) -> None:
    """Draw the beam in a box at the lower left, unless it would hide much of the image."""
    if frame.beam is None:
        return
    half = 1.2 * np.abs(frame.beam).max() + 4
    x, y = corner[0] + 5 + half, corner[1] + frame.size[1] - 6 - half
    if 2 * half < 0.5 * min(frame.size):
        draw = ImageDraw.Draw(canvas)
        draw.rectangle((x - half, y - half, x + half, y + half), "white", "black")
        draw.polygon((frame.beam.T + np.array([x, y])).ravel().tolist(), "#4d4d4d")


@cache
def _font(size: int) -> Any:
    return ImageFont.load_default(size)


def _coloured(shares: Floats, scale: str) -> Records:
    """Return RGB bytes for values from 0 to 1."""
    colours = _COLOURS.get(scale, _SEQUENTIAL)
    stops = np.linspace(0, 255, len(colours))
    ramp = [np.interp(np.arange(256), stops, channel) for channel in zip(*colours, strict=True)]
    table = np.vstack([np.transpose(ramp), _BLANK]).astype(np.uint8)
    levels = np.where(np.isnan(shares), 256, np.clip(shares, 0, 1) * 255)
    return np.asarray(table[levels.astype(np.intp)])
