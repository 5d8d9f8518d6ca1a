"""What to do about each flag, as the page says beside a fit. docs/outputs.md has a table too."""

from rmtools_mlclean.core.flags import Flag

FLAG_ADVICE: dict[Flag, str] = {
    Flag.FAILED: "Use CLEAN's result.",
    Flag.NOT_CONVERGED: "Distrust the errors.",
    Flag.BLENDED: "Quote the peak, and not the single components.",
    Flag.AT_LIMIT: "The components describe the data, but may not be sources.",
    Flag.NEAR_EDGE: "Search a wider range of depths, with a larger -l.",
    Flag.EXCESS_NOISE: "Check the errors and the calibration.",
    Flag.POOR_FIT: "Follow the run's hint, if it gave one, and check the errors.",
    Flag.MAX_COMPONENTS: "Raise --max-components.",
    Flag.BAD_STOKES_I: "The fit did without it. Give a better model of Stokes I.",
    Flag.UNCLEANED_PEAK: "CLEAN deeper, or add a component.",
    Flag.AMBIGUOUS_SHAPE: "Do not rely on the shape.",
    Flag.OUTLIER_CHANNELS: "Look at the crosses in the plot; --keep-outliers keeps them.",
    Flag.BEYOND_RANGE: "Search a wider range of depths, with a larger -l.",
    Flag.CHANNEL_LOSS: "Give --channel-width.",
    Flag.LEAKAGE: "Leave that component out of your science.",
    Flag.NOISE_OVERSTATED: "Check the errors, or give --noise.",
    Flag.ZERO_CHANNELS: "Blank them with NaN before rmsynth3d, or use mlcleanqu.",
    Flag.MEASURED_STOKES_I: "Do not rely on the spectral index.",
    Flag.BEAM_MISMATCH: "Smooth the cubes to a common beam.",
    Flag.AMBIGUOUS_DEPTH: "Quote phiRival_rm2 too, or add a band between.",
    Flag.UNCONSTRAINED: "Fix that parameter, or choose a simpler model.",
    Flag.DIFFUSE: "Do not count it as the source's own.",
    Flag.NEIGHBOUR: "Do not count it as the source's own, and list each source once.",
    Flag.BAND_OFFSETS: "Join more bright sources, or fit each band alone.",
    Flag.NOT_A_SCREEN: "Quote the components.",
}
