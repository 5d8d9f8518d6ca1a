"""`refine_cube`: Stokes cubes from spectral-cube in, arrays and a table out."""

from __future__ import annotations

import os
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units
from numpy.typing import ArrayLike

from rmtools_mlclean.api.refinement import summary_attributes
from rmtools_mlclean.core.arrays import Complexes, Floats, Records
from rmtools_mlclean.core.options import FitOptions, checked_options
from rmtools_mlclean.core.shapes import rival_names
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.stokes.channel_lists import NamedList
from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere
from rmtools_mlclean.formats.stokes.matching import (
    StokesCubes,
    match_cubes,
    open_planes,
    with_measured_i,
    with_noise,
)
from rmtools_mlclean.formats.stokes.plane import StokesPlane
from rmtools_mlclean.formats.stokes.spectral_cubes import planes_from_object
from rmtools_mlclean.pipeline.stokes_cubes.opening import StokesSettings, open_source
from rmtools_mlclean.pipeline.tiling.in_memory import fit_in_memory
from rmtools_mlclean.pipeline.tiling.products import output_header
from rmtools_mlclean.pipeline.tiling.settings import DEFAULT_PRODUCTS, CubeSettings, parse_products

if TYPE_CHECKING:
    from astropy.io.fits import Header
    from astropy.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class CubeRefinement:
    """What `refine_cube` found. Cubes are (depth, y, x) at λ₀², or None if not asked for.

    Attributes:
        components: One row a component, as in `ML_components.fits`.
        maps: The (y, x) maps, by the names of their files: `nComp`, `flags`, `noise` and so on.
        restored: The restored FDF.
        model: The components, on the grid.
        residual: The dirty FDF less the model's response.
        phi_radm2: The Faraday depth of each plane.
        lam0sq_m2: The reference λ₀².
        freq_hz: The frequency of each channel of the input.
        channel_noise: The noise that each channel was weighted by; NaN if it is flagged.
        header: A FITS header for the cubes, with their WCS and the options used.
        n_outliers: The (y, x) map of how many channels were dropped.
        rival: The (y, x) names of the best other model that was tried, as in `thin, thin`.
        rival_delta_bic: The (y, x) map of how far that model is behind.
    """

    components: Table
    maps: dict[str, Records]
    restored: Complexes | None
    model: Complexes | None
    residual: Complexes | None
    phi_radm2: Floats
    lam0sq_m2: float
    freq_hz: Floats
    channel_noise: Floats
    header: Header
    n_outliers: Any = 0
    rival: Any = ""
    rival_delta_bic: Any = np.nan


def refine_cube(
    q: Any,
    u: Any = None,
    *,
    i_model: Any = None,
    freq_hz: ArrayLike | None = None,
    channel_noise: Any = None,
    phi_max_radm2: float | None = None,
    phi_step_radm2: float | None = None,
    samples_per_fwhm: float = 5.0,
    cutoff: float | None = None,
    noise: ArrayLike | None = None,
    mask: ArrayLike | os.PathLike[str] | None = None,
    products: str | Iterable[str] = DEFAULT_PRODUCTS,
    ncores: int | None = None,
    options: FitOptions | None = None,
    channel_width_hz: ArrayLike | str | None = None,
    stokes_i: Any = None,
    screen: bool = False,
    ionosphere_radm2: Any = None,
) -> CubeRefinement:
    """Synthesise Stokes cubes and fit Faraday components to every pixel, as `mlcleanqu` does.

    Numbers are in the cubes' unit, or in the unit that their name gives. Quantities are converted.
    Each cube may also be the name of a file, or a pattern that matches one image a channel.

    Args:
        q: A `SpectralCube` of Stokes Q, or a `StokesSpectralCube` that holds Q and U.
        u: A `SpectralCube` of Stokes U.
        i_model: A cube of smooth Stokes I spectra to divide by.
        freq_hz: The frequency of each channel, in place of the cubes' own.
        channel_noise: The noise in each channel's Q and U, or a cube of noise or of weights. By
            default it is measured.
        phi_max_radm2: The largest Faraday depth. The default is that of `rmsynth3d`.
        phi_step_radm2: The step in depth, in place of `samples_per_fwhm`.
        samples_per_fwhm: Samples across the FWHM of the RMSF.
        cutoff: The faintest peak to fit: a flux, or in σ if negative. The default is -6, unless
            `options` sets a false-alarm rate.
        noise: σ_F, as a number or a (y, x) map.
        mask: A (y, x) map, whose pixels that are False, 0 or NaN are not fitted, or the name of
            a FITS map or of a DS9 or CRTF region file.
        products: Which of the cubes `clean`, `cc` and `resid` to keep. `"maps"` keeps none.
        ncores: How many threads to use. The default is every core that the process may use.
        options: How to fit.
        channel_width_hz: The channels' width, for the depolarisation within them: a number, one
            for each channel, or `"auto"`. It overrides that of `options`.
        stokes_i: A cube of the measured Stokes I, to model in each pixel in place of `i_model`;
            or True for the one that `q` holds.
        screen: Also fit a turbulent screen to each detected pixel, which adds its maps.
        ionosphere_radm2: A rotation to take out: its RM, a pair of that and its error, or the name
            of FRion's or spinifex's file.

    Raises:
        InputError: If the cubes or the arguments cannot be used.
    """
    chosen = parse_products(products if isinstance(products, str) else ",".join(products))
    output = CubeSettings(prefix="", products=chosen, ncores=ncores)
    with tempfile.TemporaryDirectory(prefix="mlclean-") as folder:
        scratch = Path(folder)
        first = _planes("q", q, scratch)
        cubes = match_cubes(
            first,
            None if u is None else _planes("u", u, scratch),
            None if i_model is None else _planes("i_model", i_model, scratch),
        )
        if stokes_i is not None and stokes_i is not False:
            total = first if stokes_i is True else _planes("stokes_i", stokes_i, scratch)
            cubes = with_measured_i(cubes, total)
        flux, depth = str(cubes.q.header.get("BUNIT", "")), "rad/m2"
        sigma = _array("noise", noise, flux)
        is_file = isinstance(mask, str | os.PathLike)
        settings = StokesSettings(
            phi_max_radm2=_number("phi_max_radm2", phi_max_radm2, depth),
            step_radm2=_number("phi_step_radm2", phi_step_radm2, depth),
            samples_per_fwhm=samples_per_fwhm,
            cutoff=_number("cutoff", cutoff, flux),
            mask=Path(str(mask)) if is_file else _array("mask", getattr(mask, "value", mask), ""),
            noise=float(sigma) if sigma is not None and sigma.ndim == 0 else sigma,
            options=checked_options(options),
            channel_width_hz=channel_width_hz,
            ionosphere=as_ionosphere(ionosphere_radm2),
            screen=bool(screen),
        )
        frequencies = NamedList(_array("freq_hz", freq_hz, "Hz"), "freq_hz")
        cubes, noise_list = _with_channel_noise(cubes, channel_noise, flux, scratch)
        source = open_source(cubes, frequencies, noise_list, settings, scratch)
        arrays = fit_in_memory(source, products=output.products, ncores=output.ncores)
    used_noise = np.full(source.all_freq_hz.size, np.nan)
    used_noise[source.channels.index] = source.channels.weights**-0.5
    return CubeRefinement(
        components=arrays.components,
        maps={name: m.astype(m.dtype.newbyteorder("=")) for name, m in arrays.maps.items()},
        restored=arrays.spectra.get("clean"),
        model=arrays.spectra.get("cc"),
        residual=arrays.spectra.get("resid"),
        phi_radm2=source.info.grid.phi_radm2,
        lam0sq_m2=source.info.band.lam0sq_m2,
        freq_hz=source.all_freq_hz,
        channel_noise=used_noise,
        header=output_header(source.info),
        rival=rival_names(arrays.summary).reshape(source.info.shape),
        **{
            each.name: arrays.summary[each.name].reshape(source.info.shape).astype(each.dtype)
            for each in summary_attributes(CubeRefinement)
        },
    )


def _planes(name: str, cube: Any, scratch: Path, *, is_noisy: bool = True) -> list[StokesPlane]:
    if isinstance(cube, str | os.PathLike):
        return open_planes(Path(cube), scratch, is_noisy=is_noisy)
    return planes_from_object(name, cube)


def _with_channel_noise(
    cubes: StokesCubes, given: Any, flux: str, scratch: Path
) -> tuple[StokesCubes, NamedList]:
    """Add a cube of noise or weights to the others, or else return the list."""
    name = "channel_noise"
    if isinstance(given, str | os.PathLike) or hasattr(given, "wcs"):
        planes = _planes(name, given, scratch, is_noisy=False)
        return with_noise(cubes, planes), NamedList(None, name)
    values = _array(name, given, flux)
    if values is None or values.ndim != 3:
        return cubes, NamedList(values, name)
    flat = values.reshape(len(values), -1)

    def read(pixels: range, channels: Sequence[int]) -> Floats:
        return flat[channels, pixels.start : pixels.stop]

    plane = replace(cubes.q, name=name, shape=values.shape, open_reader=lambda _: read)
    return with_noise(cubes, [plane]), NamedList(None, name)


def _array(name: str, values: Any, unit: str) -> Floats | None:
    if values is None:
        return None
    try:
        if isinstance(values, units.Quantity):
            values = units.Quantity(values).to_value(unit, units.spectral())
        return np.array(np.ma.filled(np.ma.asarray(values, dtype=np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers{unit and ' in '}{unit}: {error}") from error


def _number(name: str, value: Any, unit: str) -> float | None:
    number = _array(name, value, unit)
    if number is not None and number.ndim:
        raise InputError(f"{name} must be one number")
    return None if number is None else float(number)
