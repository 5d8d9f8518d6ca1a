"""Where round values fall: on a colour bar, and along an image's lower and left edges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.formats.images.celestial import SkyAxes

_SAMPLES = 65
_SIXTIETHS = (1, 2, 5, 10, 20, 30)
# In seconds, of arc or of time.
_SEXAGESIMAL = (
    0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5,
    *(step * 60**power for power in range(3) for step in _SIXTIETHS), 216_000,
)  # fmt: skip
_DECIMAL = tuple(step * 10.0**power for power in range(-7, 8) for step in (1, 2, 5))


class Edge(NamedTuple):
    """An axis' name, and each tick's label and its share of the way along."""

    name: str
    ticks: list[tuple[float, str]]


def edge(axes: SkyAxes | None, shape: tuple[int, int], axis: int, most: int) -> Edge:
    """Return the ticks of the lower edge (axis 0) or of the left: in pixels without a WCS."""
    shares = np.linspace(0, 1, _SAMPLES)
    pixels = np.full((2, _SAMPLES), -0.5)
    pixels[axis] += shares * shape[1 - axis]
    world = np.array(axes.lon_lat_deg(*pixels) if axes else np.nan)
    if axes is None or not np.isfinite(world).all():
        _, ticks = _round_values(shares, pixels[axis], _DECIMAL[21:], most)
        return Edge(f"{'xy'[axis]} (pixel)", [(at, f"{value:.0f}") for at, value in ticks])
    lon, lat = np.unwrap(world[0], period=360), world[1]
    # On a turned image, an edge shows whichever coordinate changes more along it.
    is_lon = np.ptp(lon) * np.cos(np.radians(lat.mean())) > np.ptp(lat)
    if not axes.is_equatorial:
        _, ticks = _round_values(shares, lon if is_lon else lat, _DECIMAL, most)
        labels = [(at, f"{value % 360 if is_lon else value + 0:.9g}°") for at, value in ticks]
        return Edge(f"Galactic {'longitude' if is_lon else 'latitude'}", labels)
    step, ticks = _round_values(shares, 240 * lon if is_lon else 3600 * lat, _SEXAGESIMAL, most)
    labels = [
        (at, _sexagesimal(value % 86400 if is_lon else value, step, is_lon)) for at, value in ticks
    ]
    return Edge("Right ascension" if is_lon else "Declination", labels)


def decimal_ticks(low: float, high: float, most: int) -> list[tuple[float, str]]:
    """Return round values between two ends, each with its share of the way."""
    scale = 10.0 ** np.floor(np.log10(high - low))
    step = next(scale * each for each in _DECIMAL if (high - low) / (scale * each) <= most)
    values = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0
    return [((value - low) / (high - low), f"{value:.6g}") for value in values]


def _round_values(
    shares: Floats, values: Floats, steps: tuple[float, ...], most: int
) -> tuple[float, list[tuple[float, float]]]:
    """Return a step, and where the values pass each multiple of it."""
    step = next((each for each in steps if np.ptp(values) / each < most), steps[-1])
    levels = np.floor(values / step)
    ticks = []
    for at in np.flatnonzero(np.diff(levels)):
        value = float(step * levels[at : at + 2].max())
        part = (value - values[at]) / (values[at + 1] - values[at])
        ticks.append((float(shares[at] + part * shares[1]), value))
    return step, ticks


def _sexagesimal(seconds: float, step: float, in_hours: bool) -> str:
    minutes, second = divmod(round(abs(seconds), 3), 60)
    whole, minute = divmod(int(minutes), 60)
    marks = "hms" if in_hours else "°'\""
    text = f"{'-' * (seconds < 0)}{whole}{marks[0]}" + f"{minute:02d}{marks[1]}" * (step < 3600)
    return text + f"{'0' * (second < 10)}{second:g}{marks[2]}" * (step < 60)
