"""The memory that kernels work in.

With b = λ² − (the band's centre) and weights w that sum to 1, a component is

    g(b) = exp(2iφb) s(b)

times a complex amplitude, where its shape s is 1 if it is thin, and ⟨x, y⟩ = Σ w x* y. The FDF
without its carrier is F(φ) = ⟨g(φ), data⟩, and the RMSF is R(φ − φ') = ⟨g(φ), g(φ')⟩. A model's
`gain` is the fall in χ² from the empty model, times σ_F².
"""

from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Record, Records
from rmtools_mlclean.core.options import COMPONENT_LIMIT
from rmtools_mlclean.core.shapes import N_SHAPES

SLOTS = COMPONENT_LIMIT + 1  # one spare, to try a component past the limit
PHASES = 128  # offsets in a cell at which the taps are tabulated
SLACK = 16  # loops take up to this many cells or lags at once, so rows have room past their ends
MAX_PEAKS = 5
MAX_CANDIDATES = MAX_PEAKS + 4 * SLOTS
MAX_COMB_ORDER, FITTED_COMB_ORDER = 96, 12
_TEETH, _FITTED_TEETH = 2 * MAX_COMB_ORDER + 1, 2 * FITTED_COMB_ORDER + 1
N_NODES = 96
PLANES_AT_ONCE = 8
N_THRESHOLDS, N_STARTS = 16, 6
RULE_NODES, RULE_TEETH, RULE_SLOTS = 32, 65, 32
# The shapes that the rule can sum: a slab's width, the e-folds of a fall across the band, an index.
MILD_DEPTH_FWHM, MILD_FALL, MILD_INDEX = 2.5, 5.0, 4.0
# It sums wider slabs too, if they fall little, up to an S/N that depends on the width.
RULE_DEPTHS_FWHM, WIDE_FALL = (MILD_DEPTH_FWHM, 3.5, 4.0, 4.5, 5.0, 5.5), 1.5

# The same for every spectrum of a call.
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
        ("pivot_m2", "f8"),  # where a power law or a Gaussian is 1
        ("mean_square_width_m4", "f8"),  # of the channels in λ²; 0 if it is not known
        ("has_widths", "i8"),  # whether components are averaged over each channel
        ("leakage_low_radm2", "f8"),
        ("leakage_high_radm2", "f8"),
        ("n_teeth", "i8"),  # of the comb that stands for the channels; see `core.comb`
        ("cells_per_tooth", "i8"),
        ("solver_row", "i8"),
        ("teeth_row", "i8"),
        ("rule_teeth", "i8"),  # see `core.quadrature`
        ("rule_cells", "i8"),
        ("rule_snr", "f8", (len(RULE_DEPTHS_FWHM),)),  # the highest that it serves; 0 without one
        ("steep_index", "f8"),  # up to which it serves a steeper power law
        ("steep_snr", "f8"),
        ("restores", "i8"),  # whether the restored and model spectra are wanted
        ("fills_residual", "i8"),
        ("n_channels", "i8"),
        ("has_channels", "i8"),
        ("has_clean", "i8"),
        ("cutoff", "f8"),  # without CLEAN: flux if positive, σ if negative
        ("bell2013", "i8"),
        ("shapes", "i8"),  # the mask of those allowed
        ("combine", "i8"),  # whether a component may have several
        ("max_components", "i8"),
        ("max_moves", "i8"),
        ("false_alarm", "f8"),  # the chance that a component must beat, or 0
        ("use_bic", "i8"),  # whether it must pass the BIC
        ("flux_cut_sigma", "f8"),
        ("tolerance", "f8"),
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
        ("width", "f8", (SLOTS, N_SHAPES)),  # p of each shape; 0 where it is off
        ("scale", "f8", (SLOTS,)),  # takes an amplitude to one that the band sees
    ]
)

# One model's equations. Rows of `gram` are its g, then each ∂g/∂φ, then each ∂g/∂p.
SYSTEM = np.dtype(
    [
        ("n_free", "i8"),  # non-linear parameters: every φ, then every p
        ("on_rows", "i8"),  # whether components were evaluated on channels or nodes
        ("on_rule", "i8"),  # whether those were the rule's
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

# A function of b as a row of points in depth: the headline's weights, or a restored component.
COMB = np.dtype(
    [
        ("count", "i8"),
        ("n_fitted", "i8"),  # of its parameters, beyond the scale, that were fitted to the data
        ("n_lags", "i8"),  # in `rmsf`, and the rows of `lower`: both last as long as the RMSF
        ("n_factorised", "i8"),
        ("teeth", "c16", (_TEETH,)),
        ("rmsf", "c16", (3, _TEETH)),  # R and two derivatives, at whole numbers of teeth
        ("gram", "c16", (_FITTED_TEETH, _FITTED_TEETH)),
        ("lower", "c16", (_FITTED_TEETH, _FITTED_TEETH)),
        ("moments", "f8", (3,)),
        ("errors", "f8", (3,)),
        ("row", "f8", (2, N_NODES)),
    ]
)

# What is known of the spectrum in hand.
STATUS = np.dtype(
    [
        ("bits", "i8"),
        ("moves", "i8"),
        ("most_components", "i8"),
        ("residual_fresh", "i8"),
        ("n_channels", "i8"),
        ("peak", "f8"),
        ("noise", "f8"),
        ("noise_dof", "f8"),  # infinite for a stated noise
        ("noise_floor", "f8"),
        ("measured_noise", "f8"),
        ("measured_dof", "f8"),
        ("penalty", "f8"),  # the fall in χ² that a thin component must bring
        ("shape_penalty", "f8"),
        ("search_penalty", "f8"),  # the part of `penalty` that the BIC does not ask
        ("fwhm_radm2", "f8"),
        ("channel_power", "f8"),  # ⟨data, data⟩
        ("mean_offset_m2", "f8"),  # the weighted mean of b
        ("mean_square_m4", "f8"),  # and of b²
        ("n_independent", "f8"),  # complex samples in the Faraday range
        ("grid_loss", "f8"),  # power kept by a peak half-way between cells
        ("rise", "f8", (SLOTS,)),  # gain lost without each component
        ("shapes", "i8"),  # those allowed at this stage of the search
        ("combine", "i8"),
        ("skips_simple", "i8"),  # whether the first stage has just tried its kinds on this model
        ("stays_thin", "i8", (SLOTS,)),  # what that found without a fit
        ("effort", "f8"),  # products of rows so far
        ("rival", "f8", (SLOTS,)),  # the least rise in cost from reshaping each component
        ("split_rise", "f8", (SLOTS,)),  # and from splitting it
        ("starts", "f8", (N_STARTS, 3)),  # the best of a scan
        ("cluster", "i8", (SLOTS,)),
        ("strength", "f8", (SLOTS,)),
        ("is_leakage", "i8", (SLOTS,)),
        ("in_feature", "i8", (SLOTS,)),  # whether each is part of the headline
        ("n_thresholds", "i8"),
        ("thresholds", "f8", (N_THRESHOLDS, 2)),  # those found for this RMSF, by the noise's dof
        ("best_score", "f8"),  # the most that one more component was last expected to gain
        ("n_candidates", "i8"),
        ("candidate_phi", "f8", (MAX_CANDIDATES,)),
        ("candidate_score", "f8", (MAX_CANDIDATES,)),
    ]
)

# Rows of `Work.cells`. A complex quantity takes two rows, so that loops vectorise.
DIRTY, RESIDUAL, SCRATCH, CARRIER, LIST_AMP = 0, 2, 4, 6, 8
POWER, ALLOWED, LIST_PHI, SHIFT, N_CELL_ROWS = 10, 11, 12, 13, 14

# Rows of `Work.channels`, whose columns are channels or a comb's nodes. LAMSQ and LOG_FREQ each
# have three: at the channel's frequency, and at the two Gauss points of its width.
OFFSET, MIDDLE, WIDTH, LAMSQ, LOG_FREQ, ROOT_WEIGHT = 0, 1, 2, 3, 6, 9
# Complex rows. SPARE has room for a whole component's. BASIS follows the Gram matrix.
DATA, PROBE, TURN, SLAB_TERMS, SPARE = 10, 12, 14, 16, 18
BASIS = SPARE + 2 * (2 + N_SHAPES)


class Work(NamedTuple):
    """All that the fit of one spectrum touches."""

    setup: Record
    status: Record
    system: Record
    comb: Record
    rule: Record
    model: Record
    trial: Record
    best: Record
    base: Record
    held: Record  # the model to beat, while the search starts again
    rival: Record  # the cheapest two that were tried, with different shapes
    next_rival: Record
    cells: Floats
    rmsf: Floats  # (2, lags), with zero lag in the middle
    taps: Floats
    channels: Floats
    nodes: Floats  # the same rows at the rule's nodes


class Batch(NamedTuple):
    """The inputs of a call. A first axis of 1 serves every spectrum."""

    dirty: Complexes
    rmsf_lags: Complexes
    clean: Complexes  # only for bell2013
    cleaned: Bools  # the cells that hold its components
    pol: Complexes
    weights: Floats
    noise: Floats
    beam_fwhm_radm2: Floats
    pool_group: Ints
    skip: Ints


class Tables(NamedTuple):
    """Constants of an engine."""

    setup: Records
    taps: Floats
    extrapolator: Floats
    edge_error: Floats
    lag_carrier: Complexes


class LeanTables(Tables):
    """Those of an engine that needs no `optional` kernel."""

    is_lean = True


class Scratch(NamedTuple):
    """One thread's memory."""

    status: Records
    system: Records
    comb: Records
    rule: Records
    models: Records
    seeds: Records  # a model per spectrum, kept while the noise is pooled
    seed_noise: Floats
    cells: Floats
    rmsf: Floats
    channels: Floats
    nodes: Floats


class Output(NamedTuple):
    """Where results go. Each summary starts as that of an unfitted spectrum."""

    summary: Records
    components: Records
    restored: Complexes
    residual: Complexes
    model: Complexes
    channel_residual: Complexes


class Residuals(NamedTuple):
    """Spectra as (spectra or 1, channels), and the channels' order and λ² − λ₀²."""

    residual: Complexes
    weights: Floats
    summary: Records
    order: Ints
    offset_m2: Floats


class OutlierMemory(NamedTuple):
    """One spectrum's usable channels, in order of frequency."""

    channel: Ints
    values: Complexes
    powers: Floats
    steps: Floats  # half the power of the step up to each channel


class EmptyPixels(NamedTuple):
    """Dirty FDFs as (planes, pixels) of big-endian words, and each one's σ_F or NaN."""

    real: Records
    imag: Records
    wanted: Bools
    expected: Floats
    dof: Floats  # one value, for a measured noise


class Strip(NamedTuple):
    """Single-precision memory for some pixels side by side."""

    powers: Floats  # (planes, pixels), filled up with infinite planes to whole PLANES_AT_ONCE
    peak: Floats
    mean: Floats
    total: Floats
    kept: Floats
    is_open: Bools
