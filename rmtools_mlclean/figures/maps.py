"""A cube's maps, and a catalogue's sky, on sky axes."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from astropy import units
from astropy.nddata import CCDData
from astropy.wcs import WCS
from matplotlib import colormaps, patheffects, ticker
from matplotlib.colors import BoundaryNorm, LinearSegmentedColormap, LogNorm, Normalize, PowerNorm
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Polygon, Rectangle

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures import scales
from rmtools_mlclean.figures.canvas import WIDTH_INCHES, drawable
from rmtools_mlclean.figures.overlays import Contours, Vectors
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit, unit_text, with_unit
from rmtools_mlclean.formats.images.celestial import axes_of_wcs, beam_outline

_COLOURS = {
    "diverging": colormaps["RdBu_r"],
    "angle": LinearSegmentedColormap.from_list("angle", np.divide(scales.CYCLIC, 255)),
}
_BLANK = "0.8"
_MOST_PIXELS = 1500  # along a side
_MOST_ASPECT = 8  # a longer image is stretched
_WIDEST_FIELD_DEG = 40  # in radius; a wider one is drawn on the whole sky
_FONT = 8
_CHARACTERS_AN_INCH = 16
_STRETCHES = ("linear", "sqrt", "log")


def draw_maps(
    maps: Mapping[str, CCDData],
    n_columns: int = 2,
    overlays: Sequence[Contours | Vectors] = (),
    stretch: str = "linear",
) -> Figure:
    """Draw the maps, which are named as in `scales`, with blanks in grey."""
    stretched = _stretched(maps, stretch)
    n_columns = min(n_columns, len(maps))
    n_rows = -(-len(maps) // n_columns)
    height, width = next(iter(maps.values())).shape
    cell_inches = WIDTH_INCHES / 2 if n_columns > 1 else 0.7 * WIDTH_INCHES
    side_inches = cell_inches - (1.15 if n_columns > 1 else 1.6)
    tall_inches = side_inches * np.clip(height / width, 0.3, 1.3) + 0.36
    size_inches = cell_inches * n_columns, tall_inches * n_rows + 0.4
    figure = Figure(figsize=size_inches, layout=ConstrainedLayoutEngine(w_pad=0.07, compress=True))
    for place, (name, image) in enumerate(maps.items()):
        panel = figure.add_subplot(n_rows, n_columns, place + 1, projection=image.wcs)
        own_stretch = stretch if name in stretched else "linear"
        _draw_map(figure, panel, image, scales.panel_of(name), own_stretch)
        for overlay in overlays:
            overlay.draw(panel)
        panel.set(xlim=(-0.5, width - 0.5), ylim=(-0.5, height - 0.5))
        is_lowest, is_first = place + n_columns >= len(maps), place % n_columns == 0
        _label_axes(panel, image.wcs, bottom=is_lowest, left=is_first)
        _draw_beam(panel, beam_outline(image.meta, axes_of_wcs(image.wcs)), image.shape)
    if overlays:
        caption = drawable(" ".join(overlay.caption for overlay in overlays))
        caption = textwrap.fill(caption, int(_CHARACTERS_AN_INCH * size_inches[0]))
        figure.supxlabel(caption, fontsize=_FONT - 1, parse_math=False)
        figure.set_figheight(size_inches[1] + 0.3)
    return figure


def _stretched(maps: Mapping[str, CCDData], stretch: str) -> list[str]:
    """Return the maps that such a scale suits: those of mostly positive amounts."""
    if stretch not in _STRETCHES:
        raise InputError(f"the scale must be one of {', '.join(_STRETCHES)}, not {stretch!r}")
    if stretch == "linear":
        return []
    amounts = (name for name in maps if scales.panel_of(name).scale == "range")
    suited = [name for name in amounts if (maps[name].data > 0).sum() > (maps[name].data < 0).sum()]
    if not suited:
        raise InputError(f"a {stretch} scale needs a map of positive amounts, such as ampPeakPIfit")
    return suited


def draw_sky(ra_deg: Floats, dec_deg: Floats, phi_radm2: Floats, snr: Floats) -> Figure:
    """Draw sources, coloured by depth and sized by S/N. Those of no depth are grey dots."""
    wcs = _projection(ra_deg, dec_deg)
    x, y = wcs.wcs_world2pix(ra_deg, dec_deg, 0)
    is_whole = wcs.wcs.ctype[0].endswith("AIT")
    margin = 0.06 * max(np.ptp(x), np.ptp(y)) or 0.05
    extent = np.array([x.min(), x.max(), y.min(), y.max()]) + margin * np.array([-1, 1, -1, 1])
    extent = np.array([-162, 162, -81, 81]) if is_whole else extent
    aspect = np.clip(np.ptp(extent[2:]) / np.ptp(extent[:2]), 0.3, 1.2)
    figure = Figure(figsize=(WIDTH_INCHES, 5.5 * aspect + 0.9), layout="compressed")
    panel: Any = figure.add_subplot(projection=wcs, **_frame(is_whole))
    panel.set(xlim=extent[:2], ylim=extent[2:], aspect="equal")
    order = np.flatnonzero(np.isfinite(phi_radm2))
    order, missed = order[np.argsort(snr[order])], ~np.isfinite(phi_radm2)
    area = np.clip(8000 / max(order.size, 1), 0.4, 22)
    is_many = x.size > 5000
    panel.scatter(x[missed], y[missed], area / 5, "0.6", lw=0, rasterized=is_many)
    ends = scales.limits(phi_radm2, "diverging")
    points = panel.scatter(
        x[order], y[order], _areas(area, snr[order]), phi_radm2[order],
        cmap=_COLOURS["diverging"], norm=Normalize(*ends), edgecolors="0.2",
        lw=0 if is_many else 0.3, rasterized=is_many,
    )  # fmt: skip
    _draw_bar(figure, panel, points, with_unit("Faraday depth", DEPTH_UNIT), phi_radm2, ends)
    for level in (10, 100, 1000):
        panel.scatter([], [], _areas(area, level), "w", ec="0.2", lw=0.4, label=f"S/N {level}")
    if missed.any():
        panel.scatter([], [], max(area / 5, 2), "0.6", lw=0, label="Not detected")
    panel.legend(
        loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, fontsize=_FONT,
        handletextpad=0, borderaxespad=0.1,
    )  # fmt: skip
    panel.coords.grid(color="k", alpha=0.15, lw=0.4)
    _label_axes(panel, wcs, bottom=True, left=True)
    if is_whole:
        _label_whole_sky(panel)
    return figure


def _areas(usual: float, snr: Floats | float) -> Floats:
    return np.asarray(usual * np.clip(np.log10(snr), 0.7, 3) ** 1.5)


def _draw_map(
    figure: Figure, panel: Any, image: CCDData, style: scales.Panel, stretch: str
) -> None:
    height, width = image.shape
    values = scales.thinned(image.data.__getitem__, image.shape, _MOST_PIXELS, style.scale)
    factor, unit = handy_unit(unit_text(image.unit), values)
    values = values * factor
    ends = scales.limits(values, style.scale)
    colours = _COLOURS.get(style.scale, colormaps["viridis"]).with_extremes(bad=_BLANK)
    is_count = style.scale in ("count", "bits") and ends[1] < colours.N
    norm = BoundaryNorm(np.arange(ends[1] + 2) - 0.5, colours.N) if is_count else Normalize(*ends)
    if stretch != "linear":
        low, high = scales.limits(values[values > 0], style.scale)
        ends = low, max(high, float(np.nanmax(values)))
        norm = LogNorm(*ends) if stretch == "log" else PowerNorm(0.5, *ends)
        values = np.where(values <= 0, low / 2, values)  # or they would look blank
    step_y, step_x = scales.thinning(image.shape, _MOST_PIXELS)
    extent = np.array([0, values.shape[1] * step_x, 0, values.shape[0] * step_y]) - 0.5
    is_strip = max(height, width) > _MOST_ASPECT * min(height, width)
    # Averaging angles, or depths with blanks, would invent values.
    shown = panel.imshow(
        values, colours, norm, origin="lower", extent=extent, interpolation="nearest",
        aspect="auto" if is_strip else "equal",
    )  # fmt: skip
    bar = _draw_bar(figure, panel, shown, drawable(unit), values, ends)
    panel.set_title(style.title, fontsize=_FONT + 1, pad=4, parse_math=False)
    if is_count:
        bar.set_ticks(np.arange(0, ends[1] + 1, 1 + ends[1] // 8))
        bar.minorticks_off()
    elif style.scale == "angle":
        bar.set_ticks(ticker.MultipleLocator(45))
    elif stretch == "log" and ends[1] < 1e4 * ends[0]:
        is_narrow = ends[1] < 5 * ends[0]
        bar.set_ticks(ticker.AutoLocator() if is_narrow else ticker.LogLocator(subs=(1, 2, 5)))
        bar.ax.yaxis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
        bar.ax.yaxis.set_minor_formatter(ticker.NullFormatter())


def _draw_bar(
    figure: Figure, panel: Any, shown: Any, label: str, values: Floats, ends: tuple[float, float]
) -> Any:
    """Draw a colour bar, with a point at each end that some values pass."""
    beyond = int((values < ends[0]).any()) + 2 * int((values > ends[1]).any())
    extend = ("neither", "min", "max", "both")[beyond]
    bar = figure.colorbar(shown, ax=panel, pad=0.015, aspect=25, extend=extend, extendfrac=0.035)
    bar.set_label(label, fontsize=_FONT, parse_math=False)
    bar.ax.tick_params(labelsize=_FONT - 1)
    bar.ax.yaxis.get_offset_text().set_fontsize(_FONT - 1)
    return bar


def _label_axes(panel: Any, wcs: WCS | None, *, bottom: bool, left: bool) -> None:
    if wcs is None:
        panel.set_xlabel("x (pixel)" * bottom, fontsize=_FONT)
        panel.set_ylabel("y (pixel)" * left, fontsize=_FONT)
        panel.tick_params(direction="in", labelsize=_FONT - 1, labelbottom=bottom, labelleft=left)
        for axis in (panel.xaxis, panel.yaxis):
            axis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
        return
    frame = wcs.wcs.radesys if wcs.wcs.radesys == "ICRS" else ""
    frame = frame or f"{'B' if 'FK4' in wcs.wcs.radesys else 'J'}{wcs.wcs.equinox:g}"
    names = [f"Right ascension ({frame})", f"Declination ({frame})"]
    if wcs.wcs.lngtyp != "RA":
        names = ["Galactic longitude", "Galactic latitude"]
    for name, axis in zip(names, (wcs.wcs.lng, wcs.wcs.lat), strict=True):
        coordinate, is_shown = panel.coords[axis], (bottom, left)[axis]
        coordinate.set_ticks(direction="in", number=4)
        coordinate.set_ticklabel(size=_FONT - 1, exclude_overlapping=True)
        coordinate.set_ticklabel_visible(is_shown)
        coordinate.set_axislabel(name if is_shown else " ", fontsize=_FONT, minpad=0.6)


def _label_whole_sky(panel: Any) -> None:
    halo = [patheffects.withStroke(linewidth=2.5, foreground="w")]
    for coordinate, step_deg, place in zip(panel.coords, (60, 30), "hc", strict=True):
        coordinate.set_ticks(spacing=step_deg * units.deg)
        coordinate.set_ticks_position(place)
        coordinate.set_ticklabel_position(place)
        coordinate.set_ticklabel(size=_FONT, path_effects=halo, exclude_overlapping=False)
        coordinate.set_axislabel(" ")


def _draw_beam(panel: Any, outline: Floats | None, shape: tuple[int, int]) -> None:
    """Draw the beam in a box at the lower left, unless it would hide much of the image."""
    if outline is None:
        return
    half = 1.25 * np.abs(outline).max() + 0.012 * min(shape)
    corner = 0.025 * min(shape) - 0.5
    if 2 * half < 0.5 * min(shape):
        box = Rectangle((corner, corner), 2 * half, 2 * half, fc="w", ec="k", lw=0.4, zorder=3)
        panel.add_patch(box)
        panel.add_patch(Polygon(outline.T + corner + half, fc="0.3", ec="k", lw=0.3, zorder=4))


def _projection(ra_deg: Floats, dec_deg: Floats) -> WCS:
    """Return a projection about the sources' middle, whose pixels are degrees from there."""
    ra, dec = np.radians(ra_deg), np.radians(dec_deg)
    vectors = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    x, y, z = middle = vectors.mean(axis=1)
    nearest = np.cos(np.radians(_WIDEST_FIELD_DEG)) * np.linalg.norm(middle)
    is_field = (middle @ vectors).min() > nearest
    wcs, kind = WCS(naxis=2), "ARC" if is_field else "AIT"
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    wcs.wcs.ctype, wcs.wcs.radesys = [f"RA---{kind}", f"DEC--{kind}"], "ICRS"
    wcs.wcs.crval = [centre[0] % 360, centre[1]] if is_field else [180, 0]
    wcs.wcs.crpix, wcs.wcs.cdelt = [1, 1], [-1, 1]
    wcs.wcs.set()
    return wcs


def _frame(is_whole: bool) -> dict[str, Any]:
    from astropy.visualization.wcsaxes.frame import EllipticalFrame

    return {"frame_class": EllipticalFrame} if is_whole else {}
