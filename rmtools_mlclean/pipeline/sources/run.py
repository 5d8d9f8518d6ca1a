"""A catalogue's run, from checking its inputs to putting its files under their final names.

Spectra from cubes are written as PolSpectra and fitted from there, so that file alone gives the
same catalogue again.
"""

from __future__ import annotations

import json
import logging
import zlib
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from rmtools_mlclean.errors import InputError, MLCleanError
from rmtools_mlclean.formats.atomic import publish, write_failure
from rmtools_mlclean.formats.images.headers import Cards
from rmtools_mlclean.formats.tables.fits_rows import write_rows
from rmtools_mlclean.formats.tables.origins import columns_cards, origin_text
from rmtools_mlclean.formats.tables.polspectra import PolSpectra
from rmtools_mlclean.formats.tables.rmtable import is_our_table
from rmtools_mlclean.formats.tables.spectra import Spectra, by_band
from rmtools_mlclean.formats.units import point_flux_ratio
from rmtools_mlclean.pipeline.sources.bands import check_bands
from rmtools_mlclean.pipeline.sources.combining import Combining
from rmtools_mlclean.pipeline.sources.fit import source_hints
from rmtools_mlclean.pipeline.sources.from_cubes.cubes import CubeFiles, Field, open_field
from rmtools_mlclean.pipeline.sources.inputs import Origin, SpectraInputs, open_spectra
from rmtools_mlclean.pipeline.sources.jobs import ExtractJob, FitJob
from rmtools_mlclean.pipeline.sources.joining.files import MatchedBands
from rmtools_mlclean.pipeline.sources.joining.solving import solve_bands
from rmtools_mlclean.pipeline.sources.joining.table import band_columns
from rmtools_mlclean.pipeline.sources.outputs import Catalogue, Totals
from rmtools_mlclean.pipeline.sources.settings import SourceSettings
from rmtools_mlclean.pipeline.sources.tile_files import TileFiles
from rmtools_mlclean.pipeline.tiling import schedulers
from rmtools_mlclean.pipeline.tiling.causes import warn_of_causes
from rmtools_mlclean.pipeline.tiling.products import option_cards
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.pipeline.tiling.tiles import Tile, plan_spectra
from rmtools_mlclean.pipeline.tiling.workspace import (
    Workspace,
    check_output,
    input_state,
    open_workspace,
)

logger = logging.getLogger(__name__)

_MOST_ORIGINS = 99  # that have a keyword
WORKSPACE = "unfinished"
SPECTRA, SOURCES, COMPONENTS, RMTABLE, JOINED, BANDS = (
    f"{name}.fits" for name in ("spectra", "sources", "components", "rmtable", "joined", "bands")
)
MODELS = "models.fits"
# A column by which to know each such table, and why a run would lack it.
_SOMETIMES_WRITTEN = {
    RMTABLE: ("rm_method", "these sources have no positions"),
    MODELS: ("probability", "the posterior is off"),
}


@dataclass(frozen=True)
class CatalogueReport:
    """What a run did. `files` are by name without the prefix."""

    files: dict[str, Path]
    totals: Totals
    n_tiles: int
    n_resumed_tiles: int
    n_refused: int  # text spectra that could not be read
    hints: list[str]


def run_catalogue(
    given: Sequence[Path] | CubeFiles,
    settings: SourceSettings,
    output: CubeSettings,
    flux_unit: str | None = None,
    columns: str = "",
    combining: Combining | None = None,
) -> CatalogueReport:
    """Fit spectra in files, or sources in cubes.

    `flux_unit` serves inputs that name none, and `columns` is the text of `--columns`.
    """
    combining = combining or Combining()
    combining.check(has_cubes=isinstance(given, CubeFiles))
    names = [SOURCES, COMPONENTS, RMTABLE, *([SPECTRA] if isinstance(given, CubeFiles) else [])]
    names += [JOINED, BANDS] if combining.joins else []
    names += [MODELS] if settings.options.uses_posterior else []
    with open_workspace(output.path(WORKSPACE)) as workspace:
        cards = {**option_cards(settings.options), **_setting_cards(settings)}
        opened: Field | SpectraInputs
        if isinstance(given, CubeFiles):
            opened = open_field(given, workspace.scratch, columns, settings.stated_leakage)
            paths, cards = opened.inputs, {**cards, **opened.cards}
        else:
            opened = open_spectra(given, workspace.scratch, columns, settings.stated_leakage)
            paths = tuple(given)
        opened = replace(opened, flux_unit=_chosen_unit(opened.flux_unit, flux_unit))
        bands_hz = [opened.extractor.freq_hz] if isinstance(opened, Field) else opened.bands_hz()
        check_bands(bands_hz, settings)
        ready, paths = combining.applied_to(opened), (*paths, *combining.files)
        cards |= combining.cards(ready, output.path(SOURCES).parent)
        for name in names:
            check_output(output.path(name), paths, overwrite=output.overwrite)
        state = _state(paths, cards) | {"the option --columns": columns} | combining.state
        state["the option --leakage-level"] = settings.stated_leakage
        if isinstance(ready, SpectraInputs):
            cards |= columns_cards(columns)
        n_kept = workspace.prepare({}, state, resume=output.resume)
        run = _Run(workspace, settings, output, cards, zlib.crc32(json.dumps(state).encode()), [])
        try:
            inputs = run.spectra_of(ready)
            totals = run.fit(inputs)
            hints = totals.leakage.hints(settings.options)
            hints += source_hints(totals.findings, settings, partial(_spectra_in, inputs))
            finals = {name: output.path(name) for name in names if workspace.part(name).exists()}
            publish({workspace.part(name): final for name, final in finals.items()})
        except (KeyboardInterrupt, MLCleanError, OSError):
            if workspace.has_tiles:
                logger.warning("finished tiles are kept in %s for --resume", workspace.folder)
            raise
        workspace.clear()
    for name, (column, why) in _SOMETIMES_WRITTEN.items():
        if name not in finals and output.path(name).exists():
            _remove_stale(output.path(name), column, why)
    warn_of_causes(totals.flag_counts, "source")
    resumed = run.were_resumed
    n_resumed = min(sum(resumed), n_kept)
    return CatalogueReport(finals, totals, len(resumed), n_resumed, len(inputs.refusals), hints)


def _spectra_in(inputs: SpectraInputs, rows: Sequence[int]) -> Iterable[Spectra]:
    return by_band([inputs.read(range(row, row + 1))[1][0] for row in rows])


def _remove_stale(path: Path, column: str, why: str) -> None:
    """An earlier run's goes with the rest of its results, or it would pass for this run's."""
    if not is_our_table(path, column):
        logger.warning("%s is not of this run; %s", path, why)
        return
    try:
        path.unlink()
    except OSError as error:
        raise write_failure(path, error) from error
    logger.warning("removed %s of an earlier run; %s", path, why)


@dataclass(frozen=True)
class _Run:
    workspace: Workspace
    settings: SourceSettings
    output: CubeSettings
    cards: Cards
    run_id: int
    were_resumed: list[bool]  # for each tile so far

    def spectra_of(self, ready: Field | MatchedBands | SpectraInputs) -> SpectraInputs:
        if isinstance(ready, SpectraInputs):
            return ready
        return self.extract(ready) if isinstance(ready, Field) else self.join(ready)

    def join(self, matched: MatchedBands) -> SpectraInputs:
        solved, part = solve_bands(matched.bands), self.workspace.part
        cards = [("EXTNAME", "BANDS"), *self._header()]
        write_rows(part(BANDS), [band_columns(matched.bands, solved)], len(solved), {}, cards)
        matched.write(part(JOINED), solved, self._header())
        return self._written(JOINED, matched.inputs[0].flux_unit)

    def extract(self, field: Field) -> SpectraInputs:
        files = TileFiles(self.workspace.folder, "spectra", self.run_id)
        self._run_tiles("extracting", ExtractJob(field.extractor, files), field.tiles)
        for tile in field.tiles:
            files.read(tile)  # checked whole here, since it is then read a source at a time
        field.write_spectra(self.workspace.part(SPECTRA), files, self._header())
        return self._written(SPECTRA, field.flux_unit)

    def _written(self, name: str, flux_unit: str) -> SpectraInputs:
        table = PolSpectra.open(self.workspace.part(name), str(self.workspace.part(name)))
        return SpectraInputs((table,), (Origin(self.output.path(name), 0),), flux_unit)

    def fit(self, inputs: SpectraInputs) -> Totals:
        files, part = TileFiles(self.workspace.folder, "fit", self.run_id), self.workspace.part
        tiles = plan_spectra(inputs.count, max(table.most_channels for table in inputs.tables))
        self._run_tiles("fitting", FitJob(inputs, self.settings, files), tiles)
        options, screen = self.settings.options, self.settings.screen
        catalogue = Catalogue(files, tiles, options, inputs.flux_unit, screen)
        totals = catalogue.totals()
        if totals.n_failed and not totals.n_fitted:
            self.workspace.clear()
            raise InputError(f"no source can be fitted; {totals.first_failure}")
        if totals.n_failed:
            logger.warning("%d are flagged FAILED, first %s", totals.n_failed, totals.first_failure)
        cards = self._header() + _origin_cards(inputs, self.output.path(SOURCES).parent)
        catalogue.write("sources", part(SOURCES), totals, cards)
        catalogue.write("components", part(COMPONENTS), totals, cards)
        if options.uses_posterior:
            catalogue.write("models", part(MODELS), totals, cards)
        if totals.n_placed:
            catalogue.write_rmtable(part(RMTABLE), self.output.path(RMTABLE).stem)
        return totals

    def _run_tiles(self, action: str, job: Callable[[Tile], bool], tiles: list[Tile]) -> None:
        output = self.output
        logger.info("%s %d tiles", action, len(tiles))
        with schedulers.progress(action, len(tiles), output.progress) as on_done:
            if output.scheduler:
                with schedulers.connect(output.scheduler) as client:
                    resumed = schedulers.run_on_cluster(job, tiles, client, on_done)
            else:
                resumed = schedulers.run_on_threads(job, tiles, output.ncores, on_done)
        self.were_resumed.extend(resumed)

    def _header(self) -> list[tuple[Any, ...]]:
        return [(keyword, *entry) for keyword, entry in self.cards.items()]


def _setting_cards(settings: SourceSettings) -> Cards:
    return {
        "ML_PHIMX": (settings.phi_max_radm2 or "auto", "[rad/m^2] largest depth"),
        "ML_CUT": (settings.cutoff or "auto", "cutoff: flux, or sigma if negative"),
        "ML_SCRN": (settings.screen, "a turbulent screen was fitted too"),
    }


def _origin_cards(inputs: SpectraInputs, folder: Path) -> list[tuple[Any, ...]]:
    """Say where the spectra are, as seen from the results, so that they can be drawn later."""
    cards: list[tuple[Any, ...]] = []
    if inputs.has_lone_spectra:
        cards.append(("ML_INDIR", origin_text(Path(), folder)))
    for number, (path, row) in enumerate(inputs.origins[:_MOST_ORIGINS], start=1):
        cards.append((f"ML_IN{number}", origin_text(path, folder)))
        cards.append((f"ML_ROW{number}", row, "its first row here"))
    return cards


def _chosen_unit(own: str, asked: str | None) -> str:
    if own and asked and point_flux_ratio(own, asked) != 1:
        raise InputError(f"the input says that it is in {own}, not {asked}; leave out --flux-unit")
    return own or asked or ""


def _state(paths: Sequence[Path], cards: Cards) -> dict[str, Any]:
    """Return all that must be unchanged for a run to resume, under names fit for a message."""
    state = input_state(paths)
    state["the order or the spelling of the inputs"] = zlib.crc32(ascii(paths).encode())
    return state | {f"the option {key} ({about})": value for key, (value, about) in cards.items()}
