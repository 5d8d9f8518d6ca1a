"""Reading a run's results back, and drawing them."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.scales import USUAL_MAPS
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.pipeline.viewing import report
from rmtools_mlclean.pipeline.viewing.entries import PHI, Entries
from rmtools_mlclean.pipeline.viewing.opening import open_results
from rmtools_mlclean.pipeline.viewing.viewer import open_viewer

if TYPE_CHECKING:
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
    ) -> Figure:
        """Draw one fit, as `mlclean1d -S` does. The results of a lone spectrum need no choice.

        Args:
            pixel: x and y in a cube, from 0.
            at: A `SkyCoord`, or ICRS right ascension and declination in degrees.
            source: A source's name.
            row: A source's row in `sources`, from 0.
            inputs: The folder of the run's inputs, if they have moved.
        """
        from rmtools_mlclean.figures.spectrum import draw_fit
        from rmtools_mlclean.pipeline.viewing.finding import find_entry

        entry = find_entry(self._entries, pixel, at, source, row)
        with open_viewer(self, None if inputs is None else Path(inputs)) as viewer:
            return draw_fit(viewer(entry))

    def plot_maps(self, *names: str) -> Figure:
        """Draw some of a cube's `maps` on sky axes, by default six; or a catalogue's sky."""
        from rmtools_mlclean.figures.maps import draw_maps, draw_sky

        if self.meta["kind"] == stored.CUBE:
            chosen = names or [name for name in USUAL_MAPS if name in self.maps]
            if not self.maps:
                raise InputError(f"{self.path} has no maps beside it; add maps to --products")
            if not chosen or not set(chosen) <= set(self.maps):
                raise InputError(f"choose among the maps {', '.join(self.maps)}")
            return draw_maps({name: self.maps[name] for name in chosen})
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
        with open_viewer(self, None if inputs is None else Path(inputs)) as viewer:
            report.write_page(self._entries, viewer, page, max_fits)
        return page

    @cached_property
    def _entries(self) -> Entries:
        return Entries.of(self)


def read_results(path: _Path) -> Results:
    """Open the components file of any command, with the tables and maps that lie beside it.

    Raises InputError for a file that is not ours, is damaged, or has a later format version.
    """
    given: object = path
    if not isinstance(given, str | os.PathLike):
        raise InputError(f"give the path of a components file, not a {type(given).__name__}")
    return Results(**vars(open_results(Path(path))))
