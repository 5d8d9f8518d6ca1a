"""Gives the view of any source or pixel of a run: from its inputs too, if they are still there."""

from __future__ import annotations

import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import FitView
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.viewing.entries import Entry

logger = logging.getLogger(__name__)

ALONE = "Drawn from the results alone, without the inputs."


class Views(Protocol):
    def from_results(self, entry: Entry) -> FitView: ...

    def with_inputs(self, entry: Entry) -> FitView:
        """Raises InputError if the inputs are gone, or are not those that were fitted."""
        ...


@dataclass
class Viewer:
    views: Views
    has_warned: bool = False

    def __call__(self, entry: Entry) -> FitView:
        if entry.values.get("flags", 0) & (Flag.NO_DATA | Flag.OFF_IMAGE):
            return replace(entry.bare_view(), note="There are no data here.")
        with np.errstate(all="ignore"):
            try:
                return self.views.with_inputs(entry)
            except InputError as error:
                view = replace(self.views.from_results(entry), note=ALONE)
                if not self.has_warned:
                    logger.warning(
                        "drawing %s without the inputs (if they have moved, name their folder "
                        "with --inputs): %s",
                        entry.title,
                        plain_name(str(error)),
                    )
                self.has_warned = True
                return view


@contextmanager
def open_viewer(results: StoredResults, moved_to: Path | None) -> Iterator[Viewer]:
    """`moved_to` is the folder of inputs that are no longer where the run found them."""
    if moved_to is not None and not moved_to.is_dir():
        raise InputError(f"{moved_to} is not a folder; name the one that holds the run's inputs")
    with tempfile.TemporaryDirectory(prefix="mlclean-") as scratch:
        yield Viewer(_views(results, moved_to, Path(scratch)))


def _views(results: StoredResults, moved_to: Path | None, scratch: Path) -> Views:
    if results.meta["kind"] == stored.CUBE:
        from rmtools_mlclean.pipeline.viewing.cube_views import CubeViews

        return CubeViews(results, moved_to, scratch)
    if results.meta["kind"] == stored.CATALOGUE:
        from rmtools_mlclean.pipeline.viewing.source_views import SourceViews

        return SourceViews(results, moved_to, scratch)
    from rmtools_mlclean.pipeline.viewing.spectrum_views import SpectrumViews

    return SpectrumViews(results, moved_to)
