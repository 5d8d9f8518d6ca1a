"""The sidelobes of an RMSF that are nearly as high as its peak, as between two narrow bands."""

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.likelihood.sampling import dot, power, rmsf_at
from rmtools_mlclean.core.likelihood.state import MAX_FRINGES, Data

# Of the peak's. Below it even a source of S/N 4 prefers the true peak by 12 in χ², and no grid that
# we fit on can make the sidelobe look higher.
_LEAST_POWER = 0.25


@short_loops
def find_fringes(data: Data) -> None:
    """List the highest in `band`. A band without gaps has none."""
    band, zero = data.band, data.rmsf.shape[1] // 2
    real, imag = data.rmsf[0, zero:], data.rmsf[1, zero:]
    band.n_fringes, least = 0, _LEAST_POWER * band.grid_loss
    before, here = 1.0, real[1] ** 2 + imag[1] ** 2
    for lag in range(1, data.setup.n_cells - 1):
        after = real[lag + 1] ** 2 + imag[lag + 1] ** 2
        if here > least and before < here >= after:
            lag_radm2, height = _top_of_fringe(data, lag * data.setup.step_radm2)
            if height > _LEAST_POWER:
                _keep_highest(band, lag_radm2, height)
        before, here = here, after


@short_loops
def _top_of_fringe(data: Data, lag_radm2: float) -> tuple[float, float]:
    """Take Newton's steps to the peak of |R|², and return its lag and that power."""
    longest_radm2 = data.setup.step_radm2 / 4
    for _ in range(3):
        value, slope, bend = rmsf_at(data, lag_radm2)
        shift_radm2 = dot(value, slope) / max(-dot(value, bend) - power(slope), 1e-300)
        lag_radm2 += min(max(shift_radm2, -longest_radm2), longest_radm2)
    return lag_radm2, power(rmsf_at(data, lag_radm2)[0])


@short_loops
def _keep_highest(band: Record, lag_radm2: float, height: float) -> None:
    slot = band.n_fringes
    if slot == MAX_FRINGES:
        slot = 0
        for other in range(MAX_FRINGES):
            slot = other if band.fringe_powers[other] < band.fringe_powers[slot] else slot
        if height <= band.fringe_powers[slot]:
            return
    band.fringe_lags_radm2[slot], band.fringe_powers[slot] = lag_radm2, height
    band.n_fringes = max(band.n_fringes, slot + 1)


@kernel
def fringe_shift_radm2(band: Record, place: int) -> float:
    """Return the shift to one of the 2 × `n_fringes` fringes, on either side of a peak."""
    return float(band.fringe_lags_radm2[place // 2] * (1 - 2 * (place % 2)))
