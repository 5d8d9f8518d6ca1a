"""Every number that steers the measurement of the brightest feature, with its reason."""

# Whether a component stands alone

APART_FWHM = 1.5  # closer components can be two halves of one peak
PEAK_SHARE = 0.9  # of the dirty peak; a component that sits lower may be on a sidelobe
MIRROR_SHARE = 0.4  # of a neighbour's mirror image; with more in the residual, both are sidebands
MIRRORED_SIGMA = 2.5  # noise is this well mirrored in under 1 % of spectra

# Which clusters make the feature

WINDOW_FWHM = 2.0  # beyond the furthest component, so that its main lobe counts
# Taking out any fitted component lowers the asymmetry's χ² a little; a source, by more than this.
SOURCE_PRICE = 5.0
# A bright source would lower it by about half its power, so it need not be taken for one so soon.
PRICE_PER_POWER, MOST_ADDED = 0.12, 13.0
# A peak with under this share of a point's curvature is a burst's, which two halves can imitate.
BROAD_SHARE, BROAD_PRICE = 0.35, 40.0
SIDEBAND_RATIO = 1.5  # a cluster with no room for a mirror image is a source if this much brighter
MOST_HIDDEN = 1.5  # a peak over the dirty FDF there, which sidelobes can lower

# The weights that follow the feature's amplitude

HARMONIC_FWHM = 0.6  # so that the series repeats only well outside the band
RIDGE = 1e-3  # neighbouring harmonics are nearly alike within the band
ORDER_PRICE = 6.0  # in χ², for two more parameters
STEADY_FWHM = 0.02  # a smaller move of the peak leaves the weights as they are
# With less of the curvature in doubt the fitted weights stand; with more, a window replaces them.
SURE_SHARE, MOST_SPURIOUS = 0.15, 0.5
DOUBT_SIGMA = 2.0  # errors of the curvature that count as doubt
TERM_PRICE, WINDOW_PRICE = 2.0, 6.0  # the noise that a fitted term, or a chosen window, takes up
WINDOWS = (10.0, 0.25, 0.14, 0.08, 0.045, 0.025, 0.014, 0.008)  # σ, in spans; the first is flat
GIVE_UP_SHARE = 0.85  # of the best clarity; narrower windows only lose more
WINDOW_REACH = 1.6  # in 1 / σ, where the terms have fallen under 1 %
LEAST_REACH = 1.3  # and to 3 %
ROOM_SHARE = 0.7  # of the way to the grid's end, which leaves the peak room to move

# The errors

KURTOSIS = 2.5  # of a window, between an even spread's 1.8 and a Gaussian's 3
SPURIOUS_VARIANCE = 3.6  # twice the kurtosis of an even spread
SHARPENING = 2.0  # a peak is found where noise has sharpened it, by this many variances
LEAST_CURVATURE = 0.3  # of what is measured, once the noise's share is taken off
SURE_CURVATURE = 5.0  # times its error; below that, the peak may be a ripple on a plateau
PLATEAU_SIGMA = 3.0  # the plateau is where H stays this close to its peak
# The noise across a feature replaces the whole noise if it is known this well, and this much lower.
LEAST_DOF, LOWER_SIGMA = 6.0, 2.0
MUCH_VAGUER = 2.0  # a shape with an error this much over the band's follows only one scintle
