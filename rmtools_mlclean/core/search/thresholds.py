"""Every number that steers the search, with its reason.

A cost is χ² plus the prices of `prices.py`. Depths are in FWHM unless their names say otherwise.
"""

# Prices

# Leakage and bandpass ripple echo a source at up to about this share of it. They are not white,
# so where the data hold more than the model and the stated noise, the BIC would keep the echoes.
SYSTEMATIC_SHARE = 0.01
MAX_LOG_GAIN = 2.0  # so that a strong source survives a noise that is barely measured
# Between these widths a slab's FDF goes from one peak to two, and its edges become two depths.
ONE_PEAK_FWHM, TWO_PEAKS_FWHM = 0.5, 1.2
OVERLAP_PRICE = 3.0  # enough to settle a tie against slabs that overlap

# Guards

MIN_SEPARATION_FWHM = 0.25001  # a hair over a quarter, so that rounding leaves no pair inside it
TOUCHING_FWHM = 0.25002  # a pair this close is resting on that limit
MAX_AMP_OVER_PEAK = 3.0  # brighter components can only be cancelling each other
MAX_AMP_OVER_MODEL = 1.2  # unless the RMS of the whole model is nearly as high
TOUCHING_SHARE = 0.99  # of that amplitude, above which a component is resting on it
EASED_SHARE = 1.3  # noise can carry a real pair this far over, so it is eased apart
JUST_UNDER = 0.998  # to where rounding cannot carry it back
# A shape that fewer channels see may be fitting interference at the band's edge.
LEAST_SEEN_SHARE, LEAST_SEEN_CHANNELS = 0.08, 3.0

# The fit of a fixed list of components

CHI_SQ_TOLERANCE = 1e-4  # 0.01σ in any parameter
MAX_STEP_REACH = 0.4  # of the scale on which the fit is not linear; longer steps leave the peak
LEAST_DELIVERED = 0.3  # of a step's promise, or Gauss–Newton can swing across a valley for ever
HOPELESS_STEP_SHARE = 0.3  # a trial whose next step promises less of what it lacks is given up

# Bounds on the work

MAX_ITERATIONS, MAX_CUTS = 80, 7  # Newton steps in a fit, and shortenings of each
MAX_MOVES = 300
LEAST_IMPROVEMENT = 1e-2  # in cost, so that rounding cannot make moves cycle
MOST_EFFORT = 1.8e6  # twice what five blended components with shapes have needed
MAX_NOISE_ROUNDS = 12
NOISE_TOLERANCE = 0.01  # a smaller change in the noise moves a price of 20 by under a half
MANY_COMPONENTS = 4  # a stated noise is checked here, or shapes would be tried on every ripple

# Growing from CLEAN's cells

SEED_SEPARATION_FWHM = 1.0  # closer seeds are left to `try_adding`, which compares several starts
# Sources not yet fitted inflate a measured noise, so CLEAN's cells get the benefit of the doubt.
LENIENT_PRICE = 7.0
REFIT_NOISE_SHARE = 0.2  # a fit is only as precise as its noise, so such a fall needs a new one
UNCLEANED_SNR = 8.0  # no range that we search gives such a peak from noise

# Adding a component

PEAK_FRACTION = 0.45  # of the price: the residual understates what the model has partly absorbed
SPLIT_OFFSETS_FWHM = (-0.8, -0.3, 0.3, 0.8)  # a hidden neighbour leaves no peak, so these are tried
SCORE_FRACTION = 0.6  # of the price, below which a candidate's linear score is not worth a fit
SHAPED_FRACTION = 0.85  # and below which no shape will rescue its fit
MAX_TRIALS, MAX_ATTEMPTS = 3, 16  # candidates fitted, and the most while guards refuse them all

# Starting again from other peaks

RESTART_POWER_SHARE = 0.2  # of the highest peak's; sidelobes seldom push a source lower
SIDELOBE_REACH_FWHM = 6.0  # within which the RMSF's sidelobes are looked at

# Starting again from a screen that only the shortest wavelengths of a wide band see

WIDE_SCREEN_FWHM = 1.0  # a narrower Gaussian is found by reshaping a point
SCREEN_RATIO, SCREEN_STEP = 1.6, 0.8  # between the σ tried, and between their depths in σ
SCREEN_STEPS = 8  # on each side of the brightest component, which may be one of its fringes
MOST_KEPT = 2  # of the components that are seen across the band, which may be far brighter

# Fringes

AMBIGUOUS_CHI_SQ = 9.0  # with a lead of this, the best fringe is wrong in under 0.3 % at any S/N

# Rivals

RIVAL_CHI_SQ = 16.0  # a chosen model can have dozens of peaks, so its best must lead by more
AMBIGUOUS_COST = 2.0  # a difference in BIC that is no evidence
FORGOTTEN_COST = 10.0  # and one at which the other model's weight is under 1 %
NEAR_FWHM = 1.5  # a rival that differs only further off leaves a component undoubted
SAME_EDGE_FWHM = 0.1  # slabs whose edges are this close could be paired the other way
STEEP_INDEX = -1.5  # a steeper slab is two points with an ordinary index

# Cheap tests of whether a shape could pay

CROWDED_FWHM = 1.5  # a closer neighbour takes up part of any shape, so first order fails
LISTEN_FWHM = 2.0  # a wrong shape leaves its residual within this distance
LOUD_POWER = 12.0  # in σ_F²; noise reaches it there in a few spectra of a hundred
INTRICATE_PARAMETERS = 9  # from three components up, a simpler model may hide behind the fit
EDGES_APART_FWHM = 0.9  # a narrower slab's edges are not where a pair would sit
EDGE_SLACK_RAD = 0.2  # fitting a slab's edges as points turns them a little
SURE_PRICES = 1.6  # a component that pays less than this many prices may be noise
IMAGE_SHARE, IMAGE_SIGMA = 0.6, 2.0  # a mirror image is missing if it is this much fainter
FIRST_ORDER_SAFETY = 1.5  # on a χ² that is found to first order
HOPELESS_SHAPE_SHARE = 0.75  # of the gain that would make a shape a close rival
FAR_RIVAL_COST = 3.0  # a Gaussian this far behind rules out the narrow slab that resembles it
SPLIT_SHARE = 0.5  # of a split's price, which a point beside the component must promise

# Where the fit of a slab starts. Its likelihood has many peaks, so its width is scanned.

SCAN_TURN = 1.2  # between widths, in radians of ΔL at the longest wavelength; peaks are π apart
NARROW_TURN = 1.0  # ΔL in mid-band, for a slab that is to replace a smooth shape
NEW_SLAB_FWHM = 1.3  # wider slabs are first found as two edges, and joined
JOINED_SLAB_FWHM = 0.6  # by which a neighbour can displace those edges
FEATURE_FWHM = 5.5  # about the brightest component, which two slabs may replace
WIDEST_TWIN_FWHM, MOST_TWIN_WIDTHS = 2.2, 16  # that scan costs the square of the count
RESOLVED_TWIN_FWHM = 0.6  # a narrower slab was found at its middle, and not at its edge

# Trading components for shapes

JOIN_FWHM = 6.5  # a little over the widest slab
ABSORB_FWHM, PATCH_SHARE = 3.0, 1.5  # a patch is within this, with at most this share at 1 FWHM
EQUAL_SIGMA = 8.0  # edges that differ by more need dispersion inside the slab
BRIDGE_FWHM = 1.0  # a wider slab may be bridging two sources
# A merger that is behind by less than this share of the power that it lost, or by this cost in a
# model with shapes, may yet win with other shapes.
POLISH_SHARE, POLISH_COST = 0.1, 100.0

# bell2013

# Sweeps times the count cubed. A long list can fit the noise and never settles; the guards thin it.
PAPER_WORK_LIMIT = 100_000
MAX_SHIFT_FWHM = 0.25  # the appendix's expansion holds only for a small shift
