"""The one registry of quality flags. Bit values are stored in files: never renumber them."""

from enum import IntFlag


class Flag(IntFlag):
    """Quality bits of a spectrum or a component. `FLAG_MEANINGS` explains each."""

    NO_DATA = 1
    MASKED = 2
    FAILED = 4
    NOT_CONVERGED = 8
    BLENDED = 16
    AT_LIMIT = 32
    NEAR_EDGE = 64
    EXCESS_NOISE = 128
    POOR_FIT = 256
    MAX_COMPONENTS = 512
    BAD_STOKES_I = 1024
    UNCLEANED_PEAK = 2048
    AMBIGUOUS_SHAPE = 4096
    OUTLIER_CHANNELS = 8192
    BEYOND_RANGE = 16384
    CHANNEL_LOSS = 32768
    LEAKAGE = 65536
    NOISE_OVERSTATED = 131072
    ZERO_CHANNELS = 262144
    OFF_IMAGE = 524288
    NO_STOKES_I = 1048576
    MEASURED_STOKES_I = 2097152
    BEAM_MISMATCH = 4194304
    AMBIGUOUS_DEPTH = 8388608
    UNCONSTRAINED = 16777216
    DIFFUSE = 33554432
    NEIGHBOUR = 67108864
    BAND_OFFSETS = 134217728
    NOT_A_SCREEN = 268435456


FLAG_MEANINGS: dict[Flag, str] = {
    Flag.NO_DATA: "the spectrum or its RMSF is blank: all zero, or not finite",
    Flag.MASKED: "left out by the mask",
    Flag.FAILED: "the fit broke down numerically, so no component is given",
    Flag.NOT_CONVERGED: "the fit stopped at its iteration limit",
    Flag.BLENDED: "within 1 FWHM of another component, so their errors are correlated",
    Flag.AT_LIMIT: "a guard on separation, amplitude or shape held the fit back",
    Flag.NEAR_EDGE: "close to an end of the Faraday range; the source may lie beyond it",
    Flag.EXCESS_NOISE: "the residual is above the stated noise, so the measured noise was used",
    Flag.POOR_FIT: "chi-squared on the channels is too high for their errors",
    Flag.MAX_COMPONENTS: "the data support more components than were allowed",
    Flag.BAD_STOKES_I: "the Stokes I model is not positive, or fits far worse than none",
    Flag.UNCLEANED_PEAK: "CLEAN, the cutoff or the chosen model left a peak above 8 sigma",
    Flag.AMBIGUOUS_SHAPE: "another model, the rival, fits within 2 in BIC",
    Flag.OUTLIER_CHANNELS: "channels that stood far out from the fit were dropped",
    Flag.BEYOND_RANGE: "the channels hold strong signal at a depth outside the searched range",
    Flag.CHANNEL_LOSS: "depolarisation within a channel matters here, and was not modelled",
    Flag.LEAKAGE: "in the range of depths that was named as instrumental",
    Flag.NOISE_OVERSTATED: "the stated noise is far above the measured one",
    Flag.ZERO_CHANNELS: "channels that hold no data were synthesised as zeros, and left out",
    Flag.OFF_IMAGE: "the source lies outside the image",
    Flag.NO_STOKES_I: "Stokes I is missing or only noise, so flux was fitted and no fraction given",
    Flag.MEASURED_STOKES_I: "no smooth Stokes I spectrum fits, so the measured one was used",
    Flag.BEAM_MISMATCH: "the source is resolved and Stokes I has another beam: the fraction is off",
    Flag.AMBIGUOUS_DEPTH: "another peak of the RMSF fits nearly as well, and the error covers it",
    Flag.UNCONSTRAINED: "the data do not settle a parameter of the chosen model; see its error",
    Flag.DIFFUSE: "what is left of diffuse emission could give this component, or its shape",
    Flag.NEIGHBOUR: "a listed neighbour's emission could give this component, or its shape",
    Flag.BAND_OFFSETS: "the bands' offsets are too uncertain to tell from this source's structure",
    Flag.NOT_A_SCREEN: "one turbulent screen describes the data far worse than the components do",
}


def decode_flags(bits: int) -> list[str]:
    """Return the names of the flags set in `bits`, lowest bit first."""
    return [name for name, flag in Flag.__members__.items() if int(bits) & flag]
