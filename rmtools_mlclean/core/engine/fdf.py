"""Hand dirty FDFs to the kernels, as RM-Tools stores them."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.core.arrays import as_native
from rmtools_mlclean.core.engine.fitter import NO_SPECTRA, Fitter
from rmtools_mlclean.core.engine.interpolator import MAX_RADIANS_PER_CELL
from rmtools_mlclean.core.geometry import FWHM_TIMES_SPAN
from rmtools_mlclean.core.likelihood.state import Spectra
from rmtools_mlclean.core.observation import Axes, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import ALL_SPECTRA, Fit, Wanted
from rmtools_mlclean.errors import AliasedGridError

MIN_SAMPLES_PER_FWHM = FWHM_TIMES_SPAN / MAX_RADIANS_PER_CELL


class FdfEngine:
    """Fits FDFs once, under no rule of `core.fitting`. Threads may share it."""

    def __init__(self, axes: Axes, options: FitOptions):
        samples = axes.band.fwhm_radm2 / axes.grid.step_radm2
        if samples < MIN_SAMPLES_PER_FWHM:
            raise AliasedGridError(
                f"the Faraday grid has {samples:.2f} samples per FWHM, and below "
                f"{MIN_SAMPLES_PER_FWHM:.2f} it is too close to aliased to fit without the "
                "channels; synthesise it again with -s 3 or more"
            )
        self.fitter = fitter = Fitter(axes.grid, axes.band, options)
        width_hz = axes.modelled_widths_hz(options)
        if width_hz is not None or axes.freq_hz is not None:
            fitter.expect_loss(axes.channels_hz, width_hz)
        if width_hz is not None or options.shape_mask:
            fitter.use_comb(axes.channels_hz, width_hz, axes.pivot_m2)

    def spectra(self, observation: Observation) -> Spectra:
        """Return what the kernels load."""
        dirty, rmsf_lags = observation.fdf
        lags = as_native(rmsf_lags[:, : dirty.shape[1] + 1], np.complex128)
        return Spectra(as_native(dirty, np.complex128), lags, NO_SPECTRA, np.zeros((1, 0)))

    def fit(self, observation: Observation, wanted: Wanted = ALL_SPECTRA) -> Fit:
        """A blank or pathological spectrum is flagged, and never raises."""
        return self.fitter.run(self.spectra(observation), observation, wanted)
