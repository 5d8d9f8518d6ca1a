"""The ionosphere multiplies Q + iU by θ(ν), the mean over time of exp(2i RM λ²)."""

from __future__ import annotations

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.observation import Axes, Calibration, Components, Observation
from rmtools_mlclean.errors import InputError

LEAST_THETA = 0.1  # below this no prediction of θ is good enough to divide by; FRion warns there


@dataclass(frozen=True, eq=False)
class Ionosphere:
    """What to take out of Q + iU.

    Attributes:
        rm_radm2: The mean rotation measure.
        error_radm2: Its 1σ error, if one was stated.
        method: What a table's `ionosphere` column calls it.
        table: Ascending frequencies in Hz and θ there, if the rotation changes with time.
        path: The file of that table.
    """

    rm_radm2: float = 0.0
    error_radm2: float | None = None
    method: str = "Constant RM"
    table: tuple[Floats, Complexes] | None = None
    path: Path | None = None

    @property
    def rotates(self) -> bool:
        return self.rm_radm2 != 0 or self.table is not None

    def check_covers(self, freq_hz: Floats) -> None:
        """Refuse channels that lie over half a step beyond the table."""
        if self.table is None:
            return
        listed_hz, steps_hz = self.table[0], np.diff(self.table[0])
        low_hz, high_hz = listed_hz[0] - steps_hz[0] / 2, listed_hz[-1] + steps_hz[-1] / 2
        if (beyond := (freq_hz < low_hz) | (freq_hz > high_hz)).any():
            raise InputError(
                f"{self.path} covers {listed_hz[0] / 1e6:.6g} to {listed_hz[-1] / 1e6:.6g} MHz, "
                f"and there is a channel at {freq_hz[beyond][0] / 1e6:.6g} MHz; is it of this band?"
            )

    def theta(self, freq_hz: Floats) -> Complexes:
        """Return θ, or NaN where it is too small to divide by."""
        with np.errstate(all="ignore"):
            theta = _rotation(self.rm_radm2, freq_hz)
        if self.table is None:
            return theta
        listed_hz, listed = self.table
        # Without its mean rotation, θ is smooth enough to interpolate.
        theta *= np.interp(freq_hz, listed_hz, listed / _rotation(self.rm_radm2, listed_hz))
        return np.where(np.abs(theta) >= LEAST_THETA, theta, np.nan)


def _rotation(rm_radm2: float, freq_hz: Floats) -> Complexes:
    return np.asarray(np.exp(2j * rm_radm2 * lambda_squared_m2(freq_hz)))


def mean_rm_radm2(freq_hz: Floats, theta: Complexes) -> float:
    """Return the slope of θ's angle in λ², for ascending frequencies."""
    turns = theta[1:] * theta[:-1].conj()
    return float(
        np.abs(turns) @ np.angle(turns) / (2 * np.abs(turns) @ np.diff(lambda_squared_m2(freq_hz)))
    )


def left_to_correct(
    asked: Ionosphere | None, earlier: Ionosphere | None, name: object
) -> Ionosphere | None:
    """Never correct twice. `earlier` has the method and the error of the input's own correction."""
    if asked is None or earlier is None:
        return asked or earlier
    if asked.rotates:
        raise InputError(
            f"{name} is already corrected for the ionosphere ({earlier.method}); leave out "
            "--ionosphere, or give 0:ERROR to state that correction's error"
        )
    return earlier if asked.error_radm2 is None else replace(earlier, error_radm2=asked.error_radm2)


def without_ionosphere(observation: Observation, ionosphere: Ionosphere | None) -> Observation:
    """Divide the channels by θ and their errors by |θ|, and move CLEAN's components with them."""
    if ionosphere is None:
        return observation
    axes, (pol, weights) = observation.axes, observation.channels[:2]
    ionosphere.check_covers(axes.channels_hz)
    theta = ionosphere.theta(axes.channels_hz)
    left = weights * np.nan_to_num(np.abs(theta) ** 2)
    with np.errstate(all="ignore"):
        data = observation.channels._replace(pol=pol / np.nan_to_num(theta, nan=1), weights=left)
        growth = np.sqrt(np.nansum(weights, axis=1) / np.nansum(left, axis=1))
    clean = observation.clean
    return replace(
        observation,
        data=data,
        noise=observation.noise._replace(stated=observation.noise.stated * growth),
        clean=None if clean is None else _moved(clean, axes, -ionosphere.rm_radm2),
        calibration=Calibration(ionosphere.error_radm2 or 0.0),
    )


def _moved(clean: Components, axes: Axes, by_radm2: float) -> Complexes:
    cells = np.arange(axes.grid.size) + round(by_radm2 / axes.grid.step_radm2)
    moved = np.zeros(clean.shape, np.complex128)
    np.add.at(moved.T, cells.clip(0, cells.size - 1), clean.T)
    return np.asarray(moved * np.exp(2j * by_radm2 * axes.band.lam0sq_m2))
