"""`refine_spectra`: what `mlcleancat` does, for arrays."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TYPE_CHECKING, Any, cast

import numpy as np
from numpy.typing import ArrayLike

from rmtools_mlclean.api.arguments import as_array, as_frequencies_hz, check_row
from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.channel_widths import channel_widths_hz
from rmtools_mlclean.core.geometry import MIN_CHANNELS, check_in_hz
from rmtools_mlclean.core.observation import Calibration
from rmtools_mlclean.core.options import FitOptions, checked_options
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.stokes.ionosphere import as_ionosphere, as_ionospheres
from rmtools_mlclean.formats.tables.columns import FilledColumn, as_table
from rmtools_mlclean.formats.tables.draws import draws_table
from rmtools_mlclean.formats.tables.spectra import MAX_SOURCE_CHANNELS, MAX_SOURCES, Spectra
from rmtools_mlclean.pipeline.sources.bands import check_bands
from rmtools_mlclean.pipeline.sources.correcting import without_ionosphere
from rmtools_mlclean.pipeline.sources.fit import draw_again, findings_of, measure, source_hints
from rmtools_mlclean.pipeline.sources.joining.arrays import bands_of_arrays, read_joined
from rmtools_mlclean.pipeline.sources.joining.solving import solve_bands
from rmtools_mlclean.pipeline.sources.joining.table import band_columns
from rmtools_mlclean.pipeline.sources.leakage_signs import LeakageSigns
from rmtools_mlclean.pipeline.sources.settings import SourceSettings
from rmtools_mlclean.pipeline.sources.tables import Tables, make_tables
from rmtools_mlclean.pipeline.tiling.schedulers import run_on_threads
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.pipeline.tiling.tiles import Tile, plan_spectra

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True)
class SourceCatalogue:
    """The tables of `mlcleancat`.

    Attributes:
        sources: A row for every source, in the order given, detected or not.
        components: A row for each component; `row` is its source's.
        hints: What `mlcleancat` would suggest, in the words of its options.
        bands: With `band`, each band's offsets against the first, as in `bands.fits`.
        models: With the posterior, each source's likely models, as in `models.fits`.
    """

    sources: Table
    components: Table
    hints: tuple[str, ...] = ()
    bands: Table | None = None
    models: Table | None = None
    _posterior_of: Callable[[int], Posterior | None] | None = field(default=None, repr=False)

    def draws(self, row: int) -> Table:
        """Return a row for each draw of one source's posterior. It is fitted again for this."""
        check_row("row", row, len(self.sources))
        if self._posterior_of is None:
            raise InputError("a pickled catalogue has no spectra to draw from; fit them again")
        return draws_table(self._posterior_of(row), str(self.sources["noise"].unit or ""))

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_posterior_of": None}


def refine_spectra(
    freq_hz: ArrayLike,
    q: ArrayLike,
    u: ArrayLike,
    q_error: ArrayLike | None = None,
    u_error: ArrayLike | None = None,
    *,
    i: ArrayLike | None = None,
    i_error: ArrayLike | None = None,
    names: Sequence[object] | None = None,
    phi_max_radm2: float | None = None,
    cutoff: float | None = None,
    channel_width_hz: ArrayLike | str | None = None,
    options: FitOptions | None = None,
    ncores: int | None = None,
    ionosphere_radm2: Any = None,
    band: ArrayLike | None = None,
    leakage_level: ArrayLike | None = None,
    screen: bool = False,
) -> SourceCatalogue:
    """Fit the spectra of many sources, with their Stokes I.

    Args:
        freq_hz: The channels' frequencies, in any order.
        q, u: Stokes Q and U in flux, as (source, channel). NaN flags a channel.
        q_error, u_error: Their 1σ errors, in any shape that broadcasts to theirs. One serves for
            both, and with neither the noise is measured.
        i, i_error: The measured Stokes I and its error, in the same unit.
        names: What to call the sources; by default their rows.
        phi_max_radm2: The largest depth; by default where a channel loses half its signal.
        cutoff: Fit only a spectrum that peaks above this: flux if positive, σ if negative.
        channel_width_hz: One width or one for each channel, or 0 to leave out depolarisation
            within a channel. By default it is that of `options`, or else the usual spacing.
        options: How to fit. Unless they are set, `shapes` is `all`, `false_alarm` is 0.001, and the
            `posterior` is on.
        ncores: Threads to use; by default all that the process may use.
        ionosphere_radm2: A rotation to take out: its RM, a pair of that and its error, or the name
            of FRion's or spinifex's file. With `band`, a list of one for each, or None to solve it.
        band: The number of each channel's band or epoch. Their offsets are solved against the
            lowest number, and taken out.
        leakage_level: The RMS leakage of Stokes I into Q + iU, as a fraction: one for all, or one
            for each source. NaN leaves a source's to `options`.
        screen: Also fit a turbulent screen to each detected source, which adds its columns.

    Raises:
        InputError: If an argument is unusable. A source that cannot be fitted is flagged instead.
    """
    freq = _checked_frequencies(freq_hz)
    named = {"i": i, "q": q, "u": u, "i_error": i_error, "q_error": q_error, "u_error": u_error}
    units = {getattr(each, "unit", None) for each in named.values() if each is not None}
    if len(units) > 1:
        raise InputError("i, q, u and their errors must share one unit, or have none")
    stokes = _stokes(named, freq.size)
    count, flux_unit = len(stokes[1]), str(next(iter(units)) or "")
    labels = np.array([str(name) for name in (range(count) if names is None else names)])
    if labels.size != count:
        raise InputError(f"there are {labels.size:,} names for {count:,} sources")
    options, widths_hz = checked_options(options), None
    if channel_width_hz is not None and np.ndim(channel_width_hz):
        widths_hz = channel_widths_hz(freq, channel_width_hz)
        channel_width_hz = 0 if widths_hz is None else "auto"
    if channel_width_hz is not None:
        options = replace(options, channel_width_hz=cast(Any, channel_width_hz))
    settings = SourceSettings(
        phi_max_radm2=phi_max_radm2, cutoff=cutoff, options=options, screen=bool(screen)
    )
    check_bands([freq], settings)
    failures: list[str] = []

    levels = _checked_levels(leakage_level, count, settings.options)
    corrected, bands = _reader(freq, stokes, widths_hz, band, ionosphere_radm2)

    def read(rows: Sequence[int]) -> list[Spectra]:
        return [each._replace(leakage_level=levels[rows][each.rows]) for each in corrected(rows)]

    def fit_tile(tile: Tile) -> Tables:
        rows, size = slice(*tile.edges), len(tile.pixels)
        found = measure(read(tile.pixels), size, settings)
        failures.extend(found.failures.values())
        return make_tables(found, {"source": labels[rows]}, rows.start, settings.options, flux_unit)

    threads = CubeSettings(prefix="", ncores=ncores).ncores
    parts = run_on_threads(fit_tile, plan_spectra(count, freq.size), threads)
    sources, components, models = (as_table(_joined(each)) for each in zip(*parts, strict=True))
    if failures and not sources["N_channels"].any():
        raise InputError(failures[0])
    signs = LeakageSigns()
    signs.add(sources, components)
    hints = signs.hints(settings.options) + source_hints([findings_of(sources, 0)], settings, read)
    return SourceCatalogue(
        sources,
        components,
        tuple(hints),
        bands,
        models if settings.options.uses_posterior else None,
        lambda row: draw_again(read([row]), settings),
    )


def _reader(
    freq: Floats, stokes: list[Floats], widths_hz: Floats | None, band: Any, ionosphere_radm2: Any
) -> tuple[Callable[[Sequence[int]], list[Spectra]], Table | None]:
    """Return what gives the corrected spectra in some rows, and the table of any bands."""
    if band is None:
        ionosphere = as_ionosphere(ionosphere_radm2)
        known = Calibration(ionosphere.error_radm2 or 0.0) if ionosphere else None

        def read(rows: Sequence[int]) -> list[Spectra]:
            values = without_ionosphere(freq, np.array([each[rows] for each in stokes]), ionosphere)
            return [Spectra(np.arange(len(rows)), freq, values, widths_hz, known)]

        return read, None
    numbers = as_array("band", band, np.float64)
    if numbers.shape != freq.shape or not np.array_equal(
        numbers, np.round(numbers).clip(-1e9, 1e9)
    ):
        raise InputError("`band` needs a whole number for each frequency")
    ionospheres = as_ionospheres(ionosphere_radm2)
    bands = bands_of_arrays(freq, stokes, widths_hz, numbers.astype(int), ionospheres)
    solved = solve_bands(bands)
    return partial(read_joined, bands, solved), as_table(band_columns(bands, solved))


def _checked_frequencies(freq_hz: Any) -> Floats:
    freq = as_frequencies_hz(freq_hz)
    if freq.ndim != 1 or not (np.isfinite(freq) & (freq > 0)).all():
        raise InputError("`freq_hz` must be one list of positive frequencies, for all sources")
    if not MIN_CHANNELS <= np.unique(freq).size <= MAX_SOURCE_CHANNELS:
        raise InputError(f"there must be {MIN_CHANNELS} to {MAX_SOURCE_CHANNELS:,} frequencies")
    check_in_hz(freq.max())
    return freq


def _checked_levels(leakage_level: Any, count: int, options: FitOptions) -> Floats:
    levels = as_array(
        "leakage_level", np.nan if leakage_level is None else leakage_level, np.float64
    )
    if levels.shape not in ((), (count,)) or ((levels < 0) | (levels >= 1)).any():
        raise InputError("`leakage_level` must be a fraction, as in 0.01, or one for each source")
    if (levels > 0).any():
        options.check_allows_leakage_level()
    return np.broadcast_to(levels, count)


def _stokes(named: dict[str, Any], n_channels: int) -> list[Floats]:
    """Return the arguments as (source, channel), NaN for those that are missing."""
    if named["i"] is None and named["i_error"] is not None:
        raise InputError("`i_error` is given without `i`")
    arrays = {
        name: as_array(name, np.nan if values is None else values, np.float64)
        for name, values in named.items()
    }
    shape = np.atleast_2d(arrays["q"]).shape
    if shape[1:] != (n_channels,) or not 1 <= shape[0] <= MAX_SOURCES:
        raise InputError(
            f"`q` has shape {shape}; give (source, channel), with {n_channels} channels and "
            f"1 to {MAX_SOURCES:,} sources"
        )
    for name, values in arrays.items():
        own = np.atleast_2d(values).shape
        may_spread = "error" in name or named[name] is None
        if own != shape and not (may_spread and own in ((1, 1), (1, shape[1]), (shape[0], 1))):
            raise InputError(f"`{name}` has shape {values.shape}, which does not suit q's {shape}")
        if "error" in name and (values < 0).any():
            raise InputError(f"`{name}` has negative values")
    return [np.broadcast_to(values, shape) for values in arrays.values()]


def _joined(parts: Sequence[list[FilledColumn]]) -> list[FilledColumn]:
    return [
        pieces[0]._replace(values=np.concatenate([piece.values for piece in pieces]))
        for pieces in zip(*parts, strict=True)
    ]
