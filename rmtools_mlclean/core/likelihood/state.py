"""The memory in which models are set against one spectrum.

With b = λ² − (the band's centre) and weights w that sum to 1, a component is

    g(b) = exp(2iφb) s(b)

times a complex amplitude, where its shape s is 1 if it is thin, and ⟨x, y⟩ = Σ w x* y. The FDF
without its carrier is F(φ) = ⟨g(φ), data⟩, and the RMSF is R(φ − φ') = ⟨g(φ), g(φ')⟩. A model's
`gain` is the fall in χ² from the empty model, times σ_F².
"""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Record, Records
from rmtools_mlclean.core.shapes import COMPONENT_LIMIT, N_SHAPES

SLOTS = COMPONENT_LIMIT + 1  # one spare, to try a component past the limit
PHASES = 128  # offsets in a cell at which the taps are tabulated
SLACK = 16  # loops take up to this many cells or lags at once, so rows have room past their ends
MAX_FRINGES = 8
RULE_NODES, RULE_TEETH, RULE_SLOTS = 32, 65, 32
# The shapes that the rule can sum: a slab's width, the e-folds of a fall across the band, an index.
MILD_WIDTH_FWHM, MILD_FALL, MILD_INDEX = 2.5, 5.0, 4.0
# It sums wider slabs too, if they fall little, up to an S/N that depends on the width.
RULE_WIDTHS_FWHM, WIDE_FALL = (MILD_WIDTH_FWHM, 3.5, 4.0, 4.5, 5.0, 5.5), 1.5

# The grid and the band, which are the same for every spectrum of a call.
SETUP = np.dtype(
    [
        ("start_radm2", "f8"),
        ("end_radm2", "f8"),
        ("step_radm2", "f8"),
        ("per_step_m2", "f8"),
        ("n_cells", "i8"),
        ("pad", "i8"),  # cells kept beyond each end, for the interpolator
        ("stride", "i8"),  # fitted cells per cell of the caller's grid
        ("fwhm_radm2", "f8"),
        ("centre_m2", "f8"),
        ("lam0sq_m2", "f8"),
        ("lamsq_max_m2", "f8"),
        ("pivot_m2", "f8"),  # where a power law is 1, and values are quoted
        ("n_channels", "i8"),
        ("has_channels", "i8"),
        ("has_widths", "i8"),  # whether components are averaged over each channel
        ("mean_square_width_m4", "f8"),  # of the channels in λ²; 0 if it is not known
        ("is_wide_band", "i8"),  # whether a screen of many FWHM can be seen and fitted
        ("low", "f8", (N_SHAPES,)),  # each p's limits; see `engine.bounds`
        ("high", "f8", (N_SHAPES,)),
        ("reach", "f8", (N_SHAPES,)),  # the scale on which the fit is not linear in it
        ("n_teeth", "i8"),  # of the comb that stands for the channels; see `engine.comb`
        ("cells_per_tooth", "i8"),
        ("solver_row", "i8"),
        ("teeth_row", "i8"),
        ("rule_teeth", "i8"),  # see `engine.quadrature`
        ("rule_cells", "i8"),
        ("rule_snr", "f8", (len(RULE_WIDTHS_FWHM),)),  # the highest that it serves; 0 without one
        ("steep_index", "f8"),  # up to which it serves a steeper power law
        ("steep_snr", "f8"),
    ]
)

# What the RMSF says of the weights across the band.
BAND = np.dtype(
    [
        ("mean_offset_m2", "f8"),  # the weighted mean of b
        ("mean_square_m4", "f8"),  # and of b²
        ("n_independent", "f8"),  # complex samples in the Faraday range
        ("grid_loss", "f8"),  # power kept by a peak half-way between cells
        ("n_fringes", "i8"),  # the RMSF's highest sidelobes, if they could pass for its peak
        ("fringe_lags_radm2", "f8", (MAX_FRINGES,)),
        ("fringe_powers", "f8", (MAX_FRINGES,)),
    ]
)

# What is known of the spectrum before any fit.
SIGNAL = np.dtype(
    [
        ("n_channels", "i8"),
        ("peak", "f8"),
        ("channel_power", "f8"),  # ⟨data, data⟩
        ("weights_noise", "f8"),  # the σ_F that the channels' weights imply, or NaN
    ]
)

NOISE = np.dtype(
    [
        ("sigma", "f8"),  # the σ_F in use
        ("dof", "f8"),  # its degrees of freedom; infinite for a stated noise
        ("floor", "f8"),  # what rounding alone would give
        ("measured", "f8"),  # from the residual FDF
        ("measured_dof", "f8"),
        ("is_excess", "i8"),  # whether a stated noise was given up for a higher one
    ]
)

MODEL = np.dtype(
    [
        ("count", "i8"),
        ("gain", "f8"),
        ("converged", "i8"),
        ("phi", "f8", (SLOTS,)),
        ("amp", "c16", (SLOTS,)),
        ("kind", "i8", (SLOTS,)),
        ("params", "f8", (SLOTS, N_SHAPES)),  # p of each shape; 0 where it is off
        ("scale", "f8", (SLOTS,)),  # takes an amplitude to its RMS over the band
        ("part", "i8", (SLOTS,)),  # each one's row of LIMITS, in a chosen model
    ]
)

# The limits of a chosen model's parameters: φ, and then each p. Equal ones fix it.
LIMITS = np.dtype(
    [
        ("is_chosen", "i8"),  # or else SETUP's limits hold, and components keep apart
        ("low", "f8", (2 * SLOTS, 1 + N_SHAPES)),
        ("high", "f8", (2 * SLOTS, 1 + N_SHAPES)),
        ("is_tied", "i8", (N_SHAPES,)),  # whether all components share this p
        ("n_held", "i8"),  # the parameters that are fixed, or tied to another
    ]
)

# One model's equations. Rows of `gram` are its g, then each ∂g/∂φ, then each ∂g/∂p.
SYSTEM = np.dtype(
    [
        ("n_free", "i8"),  # non-linear parameters: every φ, then every p
        ("on_rows", "i8"),  # whether components were evaluated on channels or nodes
        ("on_rule", "i8"),  # whether those were the rule's
        ("effort", "f8"),  # products of rows so far, for this spectrum
        ("owner", "i8", (2 * SLOTS,)),
        ("place", "i8", (2 * SLOTS,)),  # of each p among the shapes
        ("anchor", "i8", (SLOTS,)),  # the cell of each comb's middle tooth
        ("projection", "c16", (3 * SLOTS,)),  # ⟨row, data⟩
        ("curvature", "c16", (SLOTS,)),  # F″ at each thin component
        ("gram", "c16", (3 * SLOTS, 3 * SLOTS)),  # lower triangle
        ("lower", "c16", (SLOTS, SLOTS)),  # Cholesky factor of the g block
        ("coupling", "c16", (2 * SLOTS, SLOTS)),  # of each parameter to the whitened amplitudes
        ("gradient", "f8", (2 * SLOTS,)),
        ("hessian", "f8", (2 * SLOTS, 2 * SLOTS)),  # lower triangle
        ("factor", "f8", (2 * SLOTS, 2 * SLOTS)),
        ("step", "f8", (2 * SLOTS,)),
        ("saved", "f8", (2 * SLOTS,)),
        ("column", "c16", (3 * SLOTS,)),
        ("vectors", "f8", (2, 2 * SLOTS)),
    ]
)

# The rule's weights at the cells last asked for: first for F, then for R at a lag.
RULE = np.dtype(
    [
        ("solver", "f8", (RULE_TEETH, 2, RULE_NODES)),
        ("cell", "i8", (2, RULE_SLOTS)),
        ("weights", "f8", (2, RULE_SLOTS, 2, RULE_NODES)),
        ("weighted", "f8", (2, RULE_NODES)),
        ("teeth", "c16", (RULE_TEETH + 3,)),
    ]
)

# What is quoted of a component: φ, each shape's parameter, and its amplitude and angle at λ = 0.
PHI, FIRST_SHAPE, AMP0, ANGLE0, N_QUOTED = 0, 1, 1 + N_SHAPES, 2 + N_SHAPES, 3 + N_SHAPES

# What whoever found a model knows of it, beyond its equations.
SUPPORT = np.dtype(
    [
        ("flags", "i8"),  # of the whole spectrum
        ("component_flags", "i8", (SLOTS,)),
        ("lost_gain", "f8", (SLOTS,)),  # without each component
        ("chance_of_two", "f8", (SLOTS,)),  # that a slab is two sources
        ("rival_phi", "f8", (SLOTS,)),  # another fringe that fits nearly as well, or NaN
        # The errors that cover other fits, and that the limits allow.
        ("least_errors", "f8", (SLOTS, N_QUOTED)),
        ("most_errors", "f8", (SLOTS, N_QUOTED)),
    ]
)

# Rows of `Data.cells`. A complex quantity takes two rows, so that loops vectorise.
DIRTY, RESIDUAL, SCRATCH, CARRIER, POWER, SHIFT, N_CELL_ROWS = 0, 2, 4, 6, 8, 9, 10

# Rows of `Data.channels`, whose columns are channels or a comb's nodes. LAMSQ and LOG_FREQ each
# have three: at the channel's frequency, and at the two Gauss points of its span in λ².
OFFSET, MIDDLE, CHANNEL_SPAN, LAMSQ, LOG_FREQ, ROOT_WEIGHT = 0, 1, 2, 3, 6, 9
# Complex rows. SPARE has room for a whole component's. BASIS follows the Gram matrix.
DATA, TEST_ROW, TURN, SLAB_TERMS, SPARE = 10, 12, 14, 16, 18
BASIS = SPARE + 2 * (2 + N_SHAPES)


class Data(NamedTuple):
    """One loaded spectrum, with room for the equations of one model."""

    setup: Record
    band: Record
    signal: Record
    noise: Record
    system: Record
    rule: Record
    limits: Record
    cells: Floats
    rmsf: Floats  # (2, lags), with zero lag in the middle
    taps: Floats
    channels: Floats
    nodes: Floats  # the same rows at the rule's nodes


class Solution(NamedTuple):
    """A model with its covariance, whose factors are in the system of `data`. Reports read it."""

    data: Data
    model: Record
    support: Record


class Tables(NamedTuple):
    """Constants of a grid and a band."""

    setup: Records
    limits: Records
    taps: Floats
    extrapolator: Floats
    edge_error: Floats
    lag_carrier: Complexes


class LeanTables(Tables):
    """Those of an engine that needs no `optional` kernel."""

    is_lean = True


class DataMemory(NamedTuple):
    """What one thread keeps a `Data` in."""

    band: Records
    signal: Records
    noise: Records
    system: Records
    rule: Records
    cells: Floats
    rmsf: Floats
    channels: Floats
    nodes: Floats


class Spectra(NamedTuple):
    """What is loaded, as (spectra, values). An RMSF or weights may serve every spectrum."""

    dirty: Complexes
    rmsf_lags: Complexes
    pol: Complexes
    weights: Floats
