"""Evaluate a component and its derivatives on the channels, or on the nodes of a comb."""

import math

from rmtools_mlclean.compiling.elementary import rotation
from rmtools_mlclean.compiling.jit import kernel, long_chains, loop_body, optional, short_loops
from rmtools_mlclean.compiling.quads import QUAD, complex_sum, load, spread
from rmtools_mlclean.core.arrays import Floats, Record
from rmtools_mlclean.core.likelihood.models import count_shapes
from rmtools_mlclean.core.likelihood.shapes import SLAB_WIDTH, apply_shape, fill_slope
from rmtools_mlclean.core.likelihood.state import (
    BASIS,
    CHANNEL_SPAN,
    LAMSQ,
    MIDDLE,
    OFFSET,
    ROOT_WEIGHT,
    SPARE,
    Data,
)
from rmtools_mlclean.core.shapes import N_SHAPES

NO_SLOPES = -1
_IGNORED_LOSS_SIGMA, _IGNORED_LOSS = 0.02, 1e-3


@kernel
def channel_loss(setup: Record, phi_radm2: float) -> float:
    """Return the mean share of its amplitude that a depth loses within a channel, while small."""
    return float(phi_radm2**2 * setup.mean_square_width_m4 / 6)


@kernel
def _needs_width(data: Data, model: Record, index: int) -> bool:
    """Near depth 0 a channel's width changes nothing that the data could show."""
    if not data.setup.has_widths:
        return False
    loss = channel_loss(data.setup, abs(model.phi[index]) + abs(model.params[index, SLAB_WIDTH]))
    return bool(
        loss > min(_IGNORED_LOSS_SIGMA * data.noise.sigma / data.signal.peak, _IGNORED_LOSS)
    )


@optional(False)
def needs_rows(data: Data, model: Record) -> bool:
    """Tell whether F and R at the components' depths are too little to evaluate this model."""
    if data.setup.has_widths:
        for index in range(model.count):
            if _needs_width(data, model, index):
                return True
    return count_shapes(model) > 0


@loop_body
def _bessels(turn: float) -> tuple[float, float]:
    """Return the spherical j₀ and j₁."""
    turn = math.copysign(max(abs(turn), 1e-4), turn)
    cos, sin = rotation(turn)
    return sin / turn, (sin / turn - cos) / turn


@kernel
def kept_share(channels: Floats, phi_radm2: float) -> float:
    """Return the weighted mean share of a thin component that the channels' width leaves."""
    total = 0.0
    for at in range(channels.shape[1]):
        total += (
            channels[ROOT_WEIGHT, at] ** 2 * _bessels(phi_radm2 * channels[CHANNEL_SPAN, at])[0]
        )
    return total


@long_chains
def fill_turn(channels: Floats, offset_row: int, phi_radm2: float, row: int) -> None:
    """Fill a complex row with a thin component, times the roots of the weights."""
    offset, root = channels[offset_row], channels[ROOT_WEIGHT]
    real, imag = channels[row], channels[row + 1]
    for at in range(offset.size):
        cos, sin = rotation(2 * phi_radm2 * offset[at])
        real[at], imag[at] = root[at] * cos, root[at] * sin


@kernel
def _weight_sample(channels: Floats, sample: int, phi_radm2: float, row: int) -> None:
    """Weight a Gauss point so that the pair integrates the turn exactly, and a line through s.

    A channel is even in frequency, so its shorter wavelengths weigh more.
    """
    width, lamsq = channels[CHANNEL_SPAN], channels[LAMSQ]
    real, imag, side = channels[row], channels[row + 1], (2 * sample - 3) * math.sqrt(3)
    for at in range(width.size):
        even, odd = _bessels(phi_radm2 * width[at])
        share = 0.5 - side / 8 * width[at] / lamsq[at]
        value = complex(real[at], imag[at]) * complex(share * even, share * side * odd)
        real[at], imag[at] = value.real, value.imag


@kernel
def _fill_depth_slope(channels: Floats, centre_m2: float, sample: int, row: int, to: int) -> None:
    lamsq = channels[LAMSQ + sample]
    for part in range(2):
        turned, out, factor = channels[row + 1 - part], channels[to + part], 4.0 * part - 2
        for at in range(out.size):
            out[at] = factor * (lamsq[at] - centre_m2) * turned[at]


@kernel
def _add_row(channels: Floats, row: int, to: int) -> None:
    for part in range(2):
        values, out = channels[row + part], channels[to + part]
        for at in range(out.size):
            out[at] += values[at]


@optional()
def fill_component(
    data: Data,
    channels: Floats,
    model: Record,
    index: int,
    origin_radm2: float,
    rows: tuple[int, int, int],
) -> None:
    """Fill the rows of g, of ∂g/∂φ and of the first ∂g/∂p, with depths measured from an origin.

    The last two may be NO_SLOPES.
    """
    wide = _needs_width(data, model, index)
    fill_rows(data.setup, channels, model, index, origin_radm2, rows, wide)


@kernel
def fill_rows(
    setup: Record,
    channels: Floats,
    model: Record,
    index: int,
    origin_radm2: float,
    rows: tuple[int, int, int],
    wide: bool,
) -> None:
    """The same, averaged over each channel's width if `wide`."""
    phi = model.phi[index]
    for sample in range(1 if wide else 0, 3 if wide else 1):
        row, depth_row, shape_row = (SPARE, SPARE + 2, SPARE + 4) if sample == 2 else rows
        fill_turn(channels, MIDDLE if wide else OFFSET, phi - origin_radm2, row)
        if wide:
            _weight_sample(channels, sample, phi, row)
            if origin_radm2 != 0:
                _return_to_node(channels, origin_radm2, row)
        apply_shape(channels, model, index, sample, row)
        if rows[1] != NO_SLOPES:
            _fill_depth_slope(channels, setup.centre_m2, sample, row, depth_row)
            for place in range(N_SHAPES):
                if model.kind[index] >> place & 1:
                    fill_slope(channels, place, sample, row, shape_row)
                    shape_row += 2
        if sample == 2:
            _add_row(channels, SPARE, rows[0])
            for spare in range(depth_row, shape_row if rows[1] != NO_SLOPES else 0, 2):
                _add_row(
                    channels, spare, rows[1] if spare == depth_row else rows[2] + spare - SPARE - 4
                )


@kernel
def _return_to_node(channels: Floats, origin_radm2: float, row: int) -> None:
    """A comb turns with the origin at each node's own λ², which is not its channel's middle."""
    real, imag = channels[row], channels[row + 1]
    middle, offset = channels[MIDDLE], channels[OFFSET]
    for at in range(real.size):
        cos, sin = rotation(2 * origin_radm2 * (middle[at] - offset[at]))
        real[at], imag[at] = real[at] * cos - imag[at] * sin, real[at] * sin + imag[at] * cos


@kernel
def basis_rows(system: Record, size: int, index: int) -> tuple[int, int, int]:
    """Return where a component's rows go, for `fill_component`."""
    free = size
    while free < system.n_free and system.owner[free] < index:
        free += 1
    return BASIS + 2 * index, BASIS + 2 * (size + index), BASIS + 2 * (size + free)


@loop_body
def inner_of_quads(first: Floats, second: Floats, count: int) -> complex:
    """Return the inner product of two arrays' top complex rows, over a whole number of quads."""
    re_re = im_im = re_im = im_re = spread(0.0)
    for at in range(0, count, QUAD):
        re1, im1 = load(first[0], at), load(first[1], at)
        re2, im2 = load(second[0], at), load(second[1], at)
        re_re, im_im = re_re + re1 * re2, im_im + im1 * im2
        re_im, im_re = re_im + re1 * im2, im_re + im1 * re2
    return complex(complex_sum(re_re + im_im, re_im - im_re))


@short_loops
def inner(channels: Floats, first: int, second: int, count: int) -> complex:
    """Return the inner product of the first `count` values of two complex rows."""
    whole = count - count % QUAD
    total = inner_of_quads(channels[first:], channels[second:], whole)
    for at in range(whole, count):
        one = complex(channels[first, at], -channels[first + 1, at])
        total += one * complex(channels[second, at], channels[second + 1, at])
    return total


@kernel
def seen_part(channels: Floats, index: int) -> tuple[float, float]:
    """Return the share of the weight, and the number of channels, that see a component.

    It is the component of this index in the last model that was filled.
    """
    real, imag = channels[BASIS + 2 * index], channels[BASIS + 2 * index + 1]
    root = channels[ROOT_WEIGHT]
    total = by_weight = by_count = 0.0
    for at in range(real.size):
        seen = real[at] ** 2 + imag[at] ** 2
        total += seen
        by_count += seen**2
        by_weight += seen**2 / max(root[at] ** 2, 1e-300)
    return total**2 / by_weight, total**2 / by_count
