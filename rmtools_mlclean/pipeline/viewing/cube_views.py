"""The fits of a cube's pixels, from its products and from the cubes that it read."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.posterior.leakage_prior import leakage_terms
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.core.stokes_i.shape import StokesIShape
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import Channels, FitView, TotalIntensity
from rmtools_mlclean.formats.rmtools.names_3d import CubeName
from rmtools_mlclean.formats.rmtools.products_3d import FaradayCube, open_cube
from rmtools_mlclean.formats.stokes.ionosphere import recorded_ionosphere
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.origins import find_origin, recorded_origins
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.tiling.noise_map import with_noise_near
from rmtools_mlclean.pipeline.tiling.products import recorded_options
from rmtools_mlclean.pipeline.viewing import redrawing, residuals
from rmtools_mlclean.pipeline.viewing.entries import Entry

if TYPE_CHECKING:
    from rmtools_mlclean.pipeline.fdf_cubes.source import FdfSource
    from rmtools_mlclean.pipeline.stokes_cubes.source import StokesSource

_PRODUCTS = {"restored": "FDF_clean", "residual": "FDF_resid"}
_MARGIN = 1.5  # of a Faraday range that was not recorded, beyond the deepest component


@dataclass(frozen=True)
class CubeViews:
    """See `viewer.Views`."""

    results: StoredResults
    moved_to: Path | None
    scratch: Path

    def from_results(self, entry: Entry) -> FitView:
        view = self._stored(entry)
        return residuals.with_model(view, self._model(view)) if view.fwhm_radm2 > 0 else view

    def with_inputs(self, entry: Entry) -> FitView:
        source, view = self._source, self._stored(entry)
        if isinstance(source, InputError):
            raise source
        (height, width), x, y = source.info.shape, entry.values["x"], entry.values["y"]
        if x >= width or y >= height:
            raise InputError("the pixel is off their image")
        if "ML_CHRMS" in self.results.meta:
            return self._with_channels(view, source, y * width + x, entry.number("nOutliers"))
        return self._with_fdf(view, source, y * width + x)

    def with_whole_model(self, entry: Entry) -> FitView:
        meta, view = self.results.meta, entry.bare_view()
        if self._has_stokes_i(view) or meta.get("ML_CHWID") == "auto":
            return self.with_inputs(entry)
        return replace(view, model=self._model(view))

    def options(self, entry: Entry) -> FitOptions:
        return recorded_options(self.results.meta)

    def posterior(self, entry: Entry) -> Posterior | None:
        source = replace(self._source, maps=redrawing.recorded_pixel_maps(self.results))
        pixel = entry.values["y"] * source.info.shape[1] + entry.values["x"]
        return with_noise_near(source.with_options(self.options(entry)), pixel).posterior_at(pixel)

    def _has_stokes_i(self, view: FitView) -> bool:
        without = Flag.BAD_STOKES_I | Flag.NO_STOKES_I
        is_needed = view.components.size > 0 or not self.results.meta.get("ML_IFIT")
        return bool(self.results.meta.get("ML_IMOD") and is_needed and not view.flags & without)

    def _stored(self, entry: Entry) -> FitView:
        fwhm_radm2 = entry.values.get("RMSF_FWHM", np.nan)
        fwhm_radm2 = fwhm_radm2 if fwhm_radm2 > 0 else self.results.meta.get("ML_FWHM", np.nan)
        view = replace(entry.bare_view(), fwhm_radm2=fwhm_radm2)
        for name, cube in self._products.items():
            found: dict[str, Any] = {name: _spectrum(cube, entry.values["x"], entry.values["y"])}
            view = replace(view, phi_radm2=cube.grid.phi_radm2, **found)
        return view

    def _model(self, view: FitView, freq_hz: Floats | None = None) -> Prediction:
        meta = self.results.meta
        ends_hz = np.array([meta["ML_FMAX"], meta["ML_FMIN"]])
        low_m2, high_m2 = lambda_squared_m2(ends_hz)
        asked = meta.get("ML_CHWID")
        if freq_hz is None:
            freq_hz = np.linspace(ends_hz[1], ends_hz[0], meta["ML_NCHAN"])
        width_hz = channel_widths_hz(freq_hz, asked)
        widths_hz = None if width_hz is None else (freq_hz, width_hz)
        return Prediction(view.components, meta["LAMSQ0"], (low_m2, high_m2), widths_hz=widths_hz)

    def _with_fdf(self, view: FitView, source: FdfSource, pixel: int) -> FitView:
        dirty, rmsf_lags = source.spectra_at(pixel)
        if not np.isfinite(dirty).all():
            raise InputError("they are blank at this pixel")
        if self._clean is not None:
            y, x = divmod(pixel, source.info.shape[1])
            view = replace(view, clean=_spectrum(self._clean, x, y))
        model = self._model(view, source.axes.freq_hz)
        return residuals.with_fdf(view, model, source.info.grid, dirty, rmsf_lags)

    def _with_channels(
        self, view: FitView, source: StokesSource, pixel: int, n_outliers: float
    ) -> FitView:
        pol, weights = source.channels_at(pixel, view.flags)
        lamsq_m2 = lambda_squared_m2(source.channels.freq_hz)
        used = np.flatnonzero(np.isfinite(pol) & (weights > 0))
        if used.size == 0:
            raise InputError("they are blank at this pixel")
        used = used[np.argsort(lamsq_m2[used])]
        channels = Channels(lamsq_m2[used], pol[used], weights[used] ** -0.5, used < 0)
        model = self._model(view, source.all_freq_hz)
        if self._has_stokes_i(view):
            view = replace(view, total=_total_intensity(source, pixel))
        size = self._leakage_size(view, source, pixel)
        leakage = size * leakage_terms(source.channels.freq_hz)[used] if size > 0 else None
        view = residuals.with_channels(view, model, source.info.grid, channels, n_outliers, leakage)
        if source.noise_from_weights:
            return replace(view, chi_sq_red=residuals.reduced_chi_sq(view))
        # These weights are only relative, and the pixel's own noise sets their scale.
        assert view.channels is not None
        scale = view.noise * np.sqrt(weights[used][~view.channels.dropped].sum())
        error = channels.error * np.nan_to_num(scale, nan=1.0)
        return replace(view, channels=view.channels._replace(error=error))

    def _leakage_size(self, view: FitView, source: StokesSource, pixel: int) -> float:
        level = self.results.meta.get("ML_LKLEV")
        if not level or view.flags & Flag.BAD_STOKES_I:
            return 0.0
        return float(level * source.stokes_i_flux_at(pixel))

    @cached_property
    def _products(self) -> dict[str, FaradayCube]:
        cubes = {}
        for name, stem in _PRODUCTS.items():
            for ending in (".fits", "_real.fits"):
                with suppress(InputError):
                    cube = open_cube(
                        stored.beside(self.results.path, stem + ending), self.scratch, ""
                    )
                    if stored.is_of_run(cube.real.header, self.results.meta):
                        cubes[name] = cube
        return cubes

    @cached_property
    def _origins(self) -> dict[str, Path]:
        named, folder = recorded_origins(self.results.meta), self.results.path.parent
        return {role: find_origin(text, folder, self.moved_to) for role, text in named.items()}

    @cached_property
    def _source(self) -> Any:
        """The inputs as the run opened them, or else the error, which need be met only once."""
        try:
            source = self._open_stokes() if "q" in self._origins else self._open_fdf()
        except InputError as error:
            return error
        lam0sq_m2 = self.results.meta["LAMSQ0"]
        is_same = "q" in self._origins or np.isclose(source.info.band.lam0sq_m2, lam0sq_m2)
        return source if is_same else InputError("they have been synthesised again since the fit")

    def _open_fdf(self) -> FdfSource:
        from rmtools_mlclean.pipeline.fdf_cubes.run import FdfInputs, open_fdf_source

        named = self._origins
        if not {"fdf", "rmsf"} <= set(named):
            raise InputError("the results do not name them")
        inputs = FdfInputs(
            fdf=named["fdf"], rmsf=named["rmsf"], cc=named.get("cc"), freq=named.get("frequencies")
        )
        return open_fdf_source(inputs, FitOptions(), self.scratch)

    def _open_stokes(self) -> StokesSource:
        from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings
        from rmtools_mlclean.pipeline.stokes_cubes.run import StokesFiles, open_files

        meta, grid, files = self.results.meta, self._grid, dict(self._origins)
        deepest_radm2 = np.abs(self.results.components["phi_rm2"].data).max(initial=0)
        reach_radm2 = max(_MARGIN * deepest_radm2, 10 * meta["ML_FWHM"])
        settings = StokesSettings(
            phi_max_radm2=grid.end_radm2 if grid else reach_radm2,
            step_radm2=grid.step_radm2 if grid else None,
            cutoff=redrawing.recorded_number(meta, "ML_CUT"),
            channel_width_hz=meta.get("ML_CHWID"),
            ionosphere=recorded_ionosphere(meta, files.pop("ionosphere", None)),
        )
        source = open_files(StokesFiles(**files), settings, self.scratch)
        is_stated = source.noise_from_weights and meta["ML_NOISE"] == "measured"
        return replace(source, noise_from_weights=is_stated)

    @property
    def _grid(self) -> FaradayGrid | None:
        meta = self.results.meta
        if "ML_NPHI" in meta:
            size, step_radm2 = meta["ML_NPHI"], meta["ML_DPHI"]
            return FaradayGrid(-(size // 2) * step_radm2, step_radm2, size)
        return next((cube.grid for cube in self._products.values()), None)

    @cached_property
    def _clean(self) -> FaradayCube | None:
        """RM-CLEAN's restored cube, which is named as its components are."""
        components = self._source.cc
        restored = (p for p in CubeName.parse(components.path).family() if "FDF_clean" in p.name)
        with suppress(InputError, StopIteration):
            cube = open_cube(next(restored), self.scratch, "")
            if cube.real.axes == components.real.axes:
                return cube
        return None


def _total_intensity(source: StokesSource, pixel: int) -> TotalIntensity:
    found = source.stokes_i_at(pixel)
    if found is None:
        raise InputError("the results do not name Stokes I, or it is blank at this pixel")
    level, shape = found
    known = np.flatnonzero(shape > 0)
    return TotalIntensity(
        level, StokesIShape.of_channels(source.channels.freq_hz[known], shape[known])
    )


def _spectrum(cube: FaradayCube, x: int, y: int) -> Complexes | None:
    height, width = cube.real.shape
    if x >= width or y >= height:
        raise InputError(f"({x}, {y}) is off the image, which is {width} x {height} pixels")
    spectrum = cube.spectra([range(y * width + x, y * width + x + 1)], range(cube.grid.size))[0]
    return spectrum if np.isfinite(spectrum).all() else None
