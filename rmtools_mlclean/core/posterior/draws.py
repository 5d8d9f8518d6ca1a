"""What a posterior's draws say. Components swap places, so each draw must define a value alone."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Floats, Ints, Records, as_items
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.shapes import POWER_LAW, own_variance_rad2m4

COUNTED_SNR = 5.0  # a fainter component is part of no model's name, unless it is the brightest
_BATCHES, _RARE_CHANCE = 16, 0.03
_PERCENTILES = np.array([15.865, 50.0, 84.135]) / 100


@dataclass(frozen=True)
class Draws:
    """(draws, components) of COMPONENT rows, brightest first. An absent one has an `snr` of 0."""

    rows: Records

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def is_counted(self) -> Bools:
        snr = self.rows["snr"]
        return np.asarray((snr >= COUNTED_SNR) | (snr > 0) & (np.arange(snr.shape[1]) == 0))

    @cached_property
    def kinds(self) -> list[tuple[int, ...]]:
        """Each draw's model."""
        counts = self.is_counted.sum(axis=1).tolist()
        return [tuple(k[:n]) for k, n in zip(self.rows["shape"].tolist(), counts, strict=True)]

    @cached_property
    def chances(self) -> dict[tuple[int, ...], float]:
        """The probability of each model, the highest first."""
        return {kinds: count / len(self) for kinds, count in Counter(self.kinds).most_common()}

    @cached_property
    def sky_snr(self) -> Floats:
        """The S/N of the counted components, but 0 in a range of depths that is instrumental."""
        return np.where(
            self.is_counted & (self.rows["flags"] & Flag.LEAKAGE == 0), self.rows["snr"], 0
        )

    @cached_property
    def own_variance_rad2m4(self) -> Floats:
        return own_variance_rad2m4(self.rows)

    @cached_property
    def _main(self) -> tuple[Ints, Ints]:
        """The place of each draw's brightest component of the sky."""
        return np.arange(len(self)), self.sky_snr.argmax(axis=1)

    def values_over(self, stokes_i_flux: float) -> dict[str, Floats]:
        """Return the `values`, with the main component's fraction of this Stokes I."""
        return self.values | {"main_fraction0": self.values["main_amp0"] / stokes_i_flux}

    @cached_property
    def values(self) -> dict[str, Floats]:
        """Each draw's own, by the names of the summary. They are NaN where it has no sky."""
        total, phi = self.sky_snr.sum(axis=1), self.rows["phi_radm2"]
        shares = self.sky_snr / np.where(total > 0, total, np.nan)[:, None]
        mean = (shares * phi).sum(axis=1)
        variance = (phi - mean[:, None]) ** 2 + self.own_variance_rad2m4
        blank = 0 * mean
        return {
            "main_phi_radm2": phi[self._main] + blank,
            "main_amp0": self.rows["amp0"][self._main] + blank,
            "main_angle0_deg": self.rows["angle0_deg"][self._main] + blank,
            "mean_phi_radm2": mean,
            "spread_radm2": np.sqrt((shares * variance).sum(axis=1)),
        }

    def chances_of_structure(self) -> tuple[float, float]:
        """Return the probability of several components, and of anything but one thin one."""
        is_multiple = np.count_nonzero(self.sky_snr, axis=1) > 1
        is_thick = self.sky_snr.any(axis=1) & (self.rows["shape"][self._main] & ~POWER_LAW > 0)
        return float(is_multiple.mean()), float((is_multiple | is_thick).mean())

    def independent_count(self) -> float:
        """Return how many independent draws these are worth, by the scatter among their batches."""
        values = np.array([*self.values.values()])
        values[np.isnan(values)] = 0
        # Only the bulk of each value is quoted, and a rare change of count matters little.
        low, high = quantiles(values, np.array([0.05, 0.95])).T[..., None]
        series = np.vstack([np.clip(values, low, high), self.is_counted.sum(axis=1) > 1])
        variances = series.var(axis=1) + np.append((1e-9 * high) ** 2 + 1e-300, _RARE_CHANCE)
        between = series.reshape(len(series), _BATCHES, -1).mean(axis=2).var(axis=1, ddof=1)
        return float(_BATCHES / np.max(between / variances, initial=1e-3))

    def chosen(self, is_chosen: Bools) -> Records:
        """Return some of (draws, components) as a list, whose `spectrum` is their draw."""
        rows = as_items(self.rows)[is_chosen].view(self.rows.dtype)
        rows["spectrum"] = np.nonzero(is_chosen)[0]
        return rows

    def typical(self, kinds: tuple[int, ...]) -> Records:
        """Return the rows of a model's draw whose depths are nearest to their medians."""
        rows = self.rows[[each == kinds for each in self.kinds], : len(kinds)]
        misses = np.abs(rows["phi_radm2"] - np.median(rows["phi_radm2"], axis=0)) * rows["snr"]
        return np.array(rows[misses.sum(axis=1).argmin()])


def quantiles(values: Floats, shares: Floats) -> Floats:
    """Return those along the last axis, as `np.quantile` does, in a tenth of its time."""
    ordered, places = np.sort(values), shares * (values.shape[-1] - 1)
    below, above = (ordered[..., each(places).astype(int)] for each in (np.floor, np.ceil))
    return np.asarray(below + places % 1 * (above - below))


def half_turns_deg(angle_deg: Floats) -> Floats:
    """Return differences of polarisation angles, from −90° to 90°."""
    return (angle_deg + 90) % 180 - 90


def interval(values: Floats, is_angle: bool = False) -> tuple[float, float, float]:
    """Return the median, and the distances down and up to the 16th and 84th percentiles."""
    values = values[~np.isnan(values)]
    if values.size == 0:
        return np.nan, np.nan, np.nan
    if is_angle:
        middle_deg = np.degrees(np.angle(np.exp(2j * np.radians(values)).sum())) / 2
        values = middle_deg + half_turns_deg(values - middle_deg)
    low, median, high = quantiles(values, _PERCENTILES)
    return median % 180 if is_angle else median, median - low, high - median
