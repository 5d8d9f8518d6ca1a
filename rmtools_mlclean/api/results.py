"""Reading a run's results back, and drawing them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.api.arguments import as_model_frequencies_hz
from rmtools_mlclean.core.arrays import Complexes
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.shapes import model_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.scales import USUAL_MAPS
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.draws import draws_table
from rmtools_mlclean.pipeline.viewing import map_figure, report
from rmtools_mlclean.pipeline.viewing.entries import PHI, Entries, Entry
from rmtools_mlclean.pipeline.viewing.opening import open_results
from rmtools_mlclean.pipeline.viewing.viewer import Viewer, open_viewer

if TYPE_CHECKING:
    from astropy.nddata import CCDData
    from astropy.table import Table
    from matplotlib.figure import Figure

_Path = str | os.PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Results(stored.StoredResults):
    """The results of one run of any command.

    Attributes:
        path: The components file.
        components: An astropy table, with a row for each component.
        sources: A table with a row for each source. None for a cube, or if its files are gone.
        maps: A cube's maps by name, each a `CCDData` with its unit and WCS.
        models: A catalogue's likely models, with their probabilities; None without a posterior.
        meta: `kind` (spectrum, batch, cube or catalogue), `formatVersion` and `version`, and the
            cards of the table's header, or the keys of a lone spectrum.
    """

    def __repr__(self) -> str:
        counts = f"{len(self.components)} components, {len(self.maps)} maps"
        return f"<Results of a {self.meta['kind']} in {self.path}: {counts}>"

    def plot_fit(
        self,
        *,
        pixel: Sequence[int] | None = None,
        at: Any = None,
        source: str | None = None,
        row: int | None = None,
        inputs: _Path | None = None,
        style: str = "fdf",
        compare: Results | Sequence[Results] = (),
        labels: Sequence[str] | None = None,
    ) -> Figure:
        """Draw one fit. The results of a lone spectrum need no choice.

        Args:
            pixel: x and y in a cube, from 0.
            at: A `SkyCoord`, or ICRS right ascension and declination in degrees.
            source: A source's name.
            row: A source's row in `sources`, from 0.
            inputs: The folder of the run's inputs, if they have moved.
            style: `fdf` for the figure of `mlclean1d -S`, `qu` for that of QU-fitting papers,
                or `corner` for the draws of a posterior.
            compare: Other runs, whose models of the same source join a `qu` figure.
            labels: The legend's name for this run and for each of those. By default, its model.
        """
        from rmtools_mlclean.figures.qu import draw_qu
        from rmtools_mlclean.figures.spectrum import draw_fit

        others = _as_list(compare, Results, "compare", "the Results of other runs")
        if style not in ("fdf", "qu", "corner"):
            raise InputError(f"the style must be fdf, qu or corner, not {style!r}")
        if style != "qu" and (others or labels is not None):
            raise InputError('`compare` and `labels` need style="qu"')
        names = None if labels is None else _as_list(labels, str, "labels", "text")
        if names is not None and len(names) != 1 + len(others):
            raise InputError(f"give {1 + len(others)} labels: this run's, and then the others'")
        entry = self._find(pixel, at, source, row)
        with self._open_viewer(inputs) as viewer:
            if style == "fdf":
                return draw_fit(viewer.with_any_posterior(entry))
            if style == "corner":
                from rmtools_mlclean.figures.corner_plot import draw_corner

                return draw_corner(viewer.with_posterior(entry))
            views = [viewer.for_qu(entry, must_be_whole=bool(others))]
        for other in others:
            choice = () if other.meta["kind"] == stored.SPECTRUM else (pixel, at, source, row)
            with other._open_viewer(inputs) as viewer:
                views.append(viewer.with_whole_model(other._find(*choice)))
        models = [model_name(view.components["shape"]) for view in views]
        if names is None and len(set(models)) < len(models):
            runs = zip(models, (self, *others), strict=True)
            names = [f"{model} in {plain_name(run.path)}" for model, run in runs]
        return draw_qu(views, names)

    def predict(
        self,
        freq_hz: Any,
        *,
        pixel: Sequence[int] | None = None,
        at: Any = None,
        source: str | None = None,
        row: int | None = None,
        inputs: _Path | None = None,
    ) -> Complexes:
        """Return one fit's Q + iU at these frequencies, in the unit of the run's input.

        The fit is chosen as in `plot_fit`. Its model has Stokes I's spectrum and the channels'
        widths if the run used them. Raises InputError if those need inputs that are gone.
        """
        freq_hz = as_model_frequencies_hz(freq_hz)
        entry = self._find(pixel, at, source, row)
        with self._open_viewer(inputs) as viewer:
            view = viewer.with_whole_model(entry)
        return view.model_in_flux(lambda_squared_m2(freq_hz.ravel())).reshape(freq_hz.shape)[()]

    def draws(
        self,
        *,
        pixel: Sequence[int] | None = None,
        at: Any = None,
        source: str | None = None,
        row: int | None = None,
        inputs: _Path | None = None,
    ) -> Table:
        """Return a row for each draw of one fit's posterior. The fit is chosen as in `plot_fit`.

        Draws are not stored, so the spectrum is read and fitted again, which gives the same ones.
        Raises InputError if the fit had no posterior, or its inputs are gone or have changed.
        """
        entry = self._find(pixel, at, source, row)
        with self._open_viewer(inputs) as viewer:
            view = viewer.with_posterior(entry)
        return draws_table(view.posterior, view.flux_unit)

    def map_of(self, name: str) -> CCDData:
        """Return one of a cube's `maps`, or a column of its components as a map.

        Each pixel has the value of its brightest component that has one, and is NaN otherwise.
        Components that are flagged as leakage are left out.
        """
        return map_figure.map_of(self, name)

    def plot_maps(
        self,
        *names: str,
        vectors: bool | float = False,
        contours: bool | _Path = False,
        levels: Sequence[float] | None = None,
        scale: str = "linear",
        crop: _Path | Sequence[int] | None = None,
    ) -> Figure:
        """Draw some maps, as `map_of` names them, by default six; or a catalogue's sky.

        Args:
            vectors: Draw the intrinsic magnetic field, where its error is under this many
                degrees. True stands for 10.
            contours: An image of Stokes I, or True for the run's own map.
            levels: Of the contours, in their image's unit. By default they rise from 5σ.
            scale: `linear`, `sqrt` or `log`, for the colours of positive amounts.
            crop: A DS9 or CRTF file, or the pixels (x0, y0, x1, y1) at two corners.
        """
        from rmtools_mlclean.figures.maps import draw_sky

        if self.meta["kind"] == stored.CUBE:
            chosen = names or [name for name in USUAL_MAPS if name in self.maps] or USUAL_MAPS
            return map_figure.MapFigure(self, vectors, contours, levels, scale, crop).draw(chosen)
        if vectors or contours or scale != "linear" or not (levels is None and crop is None):
            raise InputError("vectors, contours, a scale and a crop are for the maps of a cube")
        columns = self._entries.columns
        placed = np.isfinite(columns.get("ra_deg", np.nan))
        if not placed.any():
            raise InputError(f"{self.path} has no positions to map; name a source to draw its fit")
        if set(names) - {PHI}:
            raise InputError(f"a catalogue has one map, {PHI}")
        return draw_sky(*(columns[key][placed] for key in ("ra_deg", "dec_deg", PHI, "snr")))

    def write_page(
        self,
        path: _Path | None = None,
        *,
        max_fits: int = report.MOST_FITS,
        inputs: _Path | None = None,
    ) -> Path:
        """Write the run as one HTML file, by default `report.html` after its prefix.

        `max_fits` sources or pixels come with their spectra. Returns the file's path.
        """
        page = stored.beside(self.path, "report.html") if path is None else Path(path)
        if page.suffix.lower() not in (".html", ".htm"):
            raise InputError(f"cannot write the page {page}: its name must end in .html")
        asked: object = max_fits
        if not isinstance(asked, Integral) or max_fits < 0:
            raise InputError(f"the number of fits must be 0 or more, not {max_fits!r}")
        with self._open_viewer(inputs) as viewer:
            report.write_page(self._entries, viewer, page, max_fits)
        return page

    def write_table(
        self,
        path: _Path,
        *,
        pixels: Sequence[Sequence[int]] = (),
        positions: Sequence[Any] = (),
        sources: str | Sequence[str] = (),
        rows: Sequence[int] = (),
    ) -> Path:
        """Write a table for a paper, as `.tex` or `.csv`, with values rounded to their errors.

        Each list holds choices like those of `plot_fit`. With none, every source is listed.
        Returns the file's path.
        """
        from rmtools_mlclean.formats.tables.paper import write_paper_table
        from rmtools_mlclean.pipeline.viewing.paper_columns import paper_table

        lists = {"pixel": pixels, "at": positions, "source": sources, "row": rows}
        chosen = [
            self._find(**{name: each})
            for name, choices in lists.items()
            for each in (
                [choices] if isinstance(choices, str) or not np.iterable(choices) else choices
            )
        ]
        if not chosen and self.meta["kind"] == stored.CUBE:
            raise InputError(f"{self.path} holds the results of a cube: name the pixels to list")
        chosen = chosen or [self._entries[index] for index in range(len(self._entries))]
        write_paper_table(Path(path), paper_table(self, chosen))
        return Path(path)

    def _find(
        self, pixel: Any = None, at: Any = None, source: Any = None, row: Any = None
    ) -> Entry:
        from rmtools_mlclean.pipeline.viewing.finding import find_entry

        return find_entry(self._entries, pixel, at, source, row)

    def _open_viewer(self, inputs: _Path | None) -> AbstractContextManager[Viewer]:
        return open_viewer(self, None if inputs is None else Path(inputs))

    @cached_property
    def _entries(self) -> Entries:
        return Entries.of(self)


def _as_list(given: Any, kind: type, name: str, wanted: str) -> list[Any]:
    items = list(given) if isinstance(given, Sequence) and not isinstance(given, str) else [given]
    if not all(isinstance(each, kind) for each in items):
        raise InputError(f"`{name}` must be a list of {wanted}")
    return items


def read_results(path: _Path) -> Results:
    """Open the components file of any command, with the tables and maps that lie beside it.

    Raises InputError for a file that is not ours, is damaged, or has a later format version.
    """
    given: object = path
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"give the path of a components file, not a {type(given).__name__}")
    return Results(**vars(open_results(Path(path))))
