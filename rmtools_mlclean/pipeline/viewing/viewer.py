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

from rmtools_mlclean.core.flags import Flag, decode_flags
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import Posterior
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.fit_view import FitView
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.viewing.entries import Entry
from rmtools_mlclean.pipeline.viewing.redrawing import check_against_results

logger = logging.getLogger(__name__)

ALONE = "Drawn from the results alone, without the inputs."
_UNFITTED = int(Flag.NO_DATA | Flag.MASKED | Flag.FAILED | Flag.OFF_IMAGE)
_ANY_BAND = 1.5, (1.0, 2.0)  # for a model with no components, which is 0 in all


class Views(Protocol):
    def from_results(self, entry: Entry) -> FitView: ...

    def with_inputs(self, entry: Entry) -> FitView:
        """Raises InputError if the inputs are gone, or are not those that were fitted."""
        ...

    def with_whole_model(self, entry: Entry) -> FitView:
        """Return a view whose model has the Stokes I and the channels' widths of the fit.

        The inputs are read only if the results lack those. Raises InputError if they are gone.
        """
        ...

    def options(self, entry: Entry) -> FitOptions:
        """Return those of a fit that had a posterior."""
        ...

    def posterior(self, entry: Entry) -> Posterior | None:
        """Fit the inputs again as the run did, and keep the draws."""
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

    def with_posterior(self, entry: Entry) -> FitView:
        """Return a view that has the draws of its posterior, or raise InputError."""
        refusal = f"there are no draws of {entry.title}"
        if len(entry.components) == 0:
            raise InputError(f"{refusal}: nothing was detected there")
        if not self._has_posterior(entry):
            raise InputError(f"{refusal}: its fit has no posterior; run it again with --posterior")
        try:
            with np.errstate(all="ignore"):
                view = self.views.with_inputs(entry)
                posterior = check_against_results(self.views.posterior(entry), entry)
        except InputError as error:
            raise InputError(
                f"{refusal} without the run's inputs (if they have moved, name their folder with "
                f"--inputs): {error}"
            ) from error
        has_chosen_model = self.views.options(entry).model is not None
        return replace(view, posterior=posterior, has_chosen_model=has_chosen_model)

    def with_any_posterior(self, entry: Entry) -> FitView:
        """Return a view for a figure, which has draws if the fit had them and they can be had."""
        if not self._has_posterior(entry):
            return self(entry)
        try:
            return self.with_posterior(entry)
        except InputError:
            view = self(entry)
            return replace(view, note=f"{view.note} The posterior cannot be drawn again.".strip())

    @staticmethod
    def _has_posterior(entry: Entry) -> bool:
        """Leakage alone has no `pComplex`, and a table of components no `pModel`."""
        return bool(np.isfinite([entry.number("pModel"), entry.number("pComplex")]).any())

    def for_qu(self, entry: Entry, *, must_be_whole: bool) -> FitView:
        """Return a view that has Stokes I if that can be had, even where there are no channels."""
        view = self.with_any_posterior(entry)
        if view.channels is not None:
            return view
        try:
            whole = self.with_whole_model(entry)
            return replace(whole, band_m2=view.band_m2, posterior=view.posterior, note=view.note)
        except InputError:
            if must_be_whole or view.model is None:
                raise
            return replace(view, note=f"{view.note} Any spectrum of Stokes I is left out.")

    def with_whole_model(self, entry: Entry) -> FitView:
        """Return a view whose `model_in_flux` is the run's own, or raise InputError."""
        refusal = f"cannot give the model of {entry.title}"
        if unfitted := decode_flags(entry.values.get("flags", 0) & _UNFITTED):
            raise InputError(f"{refusal}: it was not fitted ({unfitted[0]})")
        if entry.number("nComp") > len(entry.components):
            raise InputError(f"{refusal}: some of its components have been cut from the table")
        if len(entry.components) == 0:
            return replace(entry.bare_view(), model=Prediction(entry.components, *_ANY_BAND))
        try:
            with np.errstate(all="ignore"):
                return self.views.with_whole_model(entry)
        except InputError as error:
            raise InputError(
                f"{refusal} without the run's inputs, which hold its Stokes I and its channels' "
                f"widths (if they have moved, name their folder with `inputs`): {error}"
            ) from error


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
