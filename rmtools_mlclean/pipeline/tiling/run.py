"""A cube's run, from checking its outputs to putting them under their final names."""

from __future__ import annotations

import json
import logging
import math
import os
import zlib
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Ints
from rmtools_mlclean.core.fields import Shown, shown_as
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import InputError, MLCleanError, OutputError
from rmtools_mlclean.formats.atomic import publish, staged
from rmtools_mlclean.formats.tables import rmtable
from rmtools_mlclean.formats.tables.cube_table import CubeTable
from rmtools_mlclean.pipeline.advice import Screens, find_hints
from rmtools_mlclean.pipeline.tiling import schedulers
from rmtools_mlclean.pipeline.tiling.blas import single_threaded_blas
from rmtools_mlclean.pipeline.tiling.causes import warn_of_causes
from rmtools_mlclean.pipeline.tiling.noise_map import with_pooled_noise
from rmtools_mlclean.pipeline.tiling.products import (
    COUNT_MAP,
    output_header,
    plan_images,
    table_header,
)
from rmtools_mlclean.pipeline.tiling.settings import CubeSettings
from rmtools_mlclean.pipeline.tiling.source import (
    CubeInfo,
    TileSource,
    TriesScreens,
    usual_tile_pixels,
)
from rmtools_mlclean.pipeline.tiling.tiles import Tile, plan_tiles
from rmtools_mlclean.pipeline.tiling.workspace import (
    Workspace,
    check_output,
    input_state,
    open_workspace,
)
from rmtools_mlclean.pipeline.tiling.writer import Receipt, TileWriter

logger = logging.getLogger(__name__)

WORKSPACE = "unfinished"
TABLE = "components.fits"
QUICKLOOK = "quicklook.png"
RMTABLE = "rmtable"
_TILE_SIZE = "the tile size"
_CLUSTER_WORKERS = 8  # a guess, since they may join at any time

_Runner = Callable[[str, Any, Sequence[Tile]], list[Any]]


@dataclass(frozen=True)
class CubeReport:
    """What a run did. `files` are by name without the prefix, and `flag_counts` count pixels."""

    files: dict[str, Path]
    n_pixels: int
    n_detected: int
    n_components: int
    flag_counts: dict[str, int]
    n_tiles: int
    n_resumed_tiles: int
    hints: list[str]


def run_cube(open_source: Callable[[Path], TileSource], settings: CubeSettings) -> CubeReport:
    """Fit a cube and write its products. `open_source` is given a folder for temporary files."""
    with open_workspace(settings.path(WORKSPACE)) as workspace, single_threaded_blas():
        source = open_source(workspace.scratch)
        info = source.info
        header = output_header(info)
        images = plan_images(info, header, settings)
        finals = _final_paths(images, settings)
        _check_outputs(finals, info, settings.overwrite)
        tile_pixels = _tile_pixels(info, settings, workspace)
        tiles = plan_tiles(info.shape, info.depth, tile_pixels)
        state = _state(info, header, finals, tile_pixels)
        has_table = "components" in settings.products or settings.rmtable
        table = CubeTable(header, info.options) if has_table else None
        if settings.rmtable:
            _check_rmtable(settings.rmtable, finals, info, table)
        n_kept = workspace.prepare(images, state, resume=settings.resume)

        units = workspace.units(images, math.prod(info.shape))
        run_id = zlib.crc32(json.dumps(state, sort_keys=True).encode())
        try:
            with _workers(settings) as run:
                source = with_pooled_noise(source, partial(run, "measuring the noise"))
                writer = TileWriter(source, units, table, workspace.folder, run_id)
                receipts = _run_tiles(run, writer, tiles, check=bool(settings.scheduler))
            cards = table_header(info, header, settings.path(TABLE).parent)
            with ThreadPoolExecutor(1) as beside:  # joining the table is mostly waiting for files
                path = workspace.part(TABLE)
                joined = beside.submit(writer.join_table, path, cards, tiles, receipts)
                hints = _hints(source, receipts)
                if QUICKLOOK in finals:
                    _draw_quicklook(workspace)
                joined.result()
            _finish(workspace, finals, info, header)
        except (KeyboardInterrupt, MLCleanError, OSError):
            if workspace.has_tiles:
                logger.warning("finished tiles are kept in %s for --resume", workspace.folder)
            raise
        workspace.clear()
    report = _report(finals, info, receipts, hints, n_kept)
    warn_of_causes(report.flag_counts, "pixel")
    return report


def _final_paths(images: Iterable[str], settings: CubeSettings) -> dict[str, Path]:
    extras = {"components": TABLE, "maps": QUICKLOOK}
    names = [*images, *(name for product, name in extras.items() if product in settings.products)]
    finals = {name: settings.path(name) for name in names if name != f"{COUNT_MAP}.fits"}
    return finals | ({RMTABLE: settings.rmtable} if settings.rmtable else {})


def _check_outputs(finals: dict[str, Path], info: CubeInfo, overwrite: bool) -> None:
    for name, final in finals.items():
        option = "--rmtable" if name == RMTABLE else "prefix (-o)"
        check_output(final, (*info.inputs, *info.protected), overwrite=overwrite, option=option)


def _check_rmtable(
    path: Path, finals: dict[str, Path], info: CubeInfo, table: CubeTable | None
) -> None:
    rmtable.check_rmtable_inputs(path, info.header)
    if table is None or table.sky is None:
        raise InputError(
            f"cannot write {path}: this input, a chunk or a cube with an unusable WCS, gives "
            "no sky positions; leave out --rmtable"
        )
    if [final.resolve() for final in finals.values()].count(path.resolve()) > 1:
        raise InputError(f"{path} is the name of another result; choose another --rmtable")
    if not os.access(path.parent, os.W_OK):
        raise OutputError(f"cannot write {path}: its folder is read-only; choose another")


def _tile_pixels(info: CubeInfo, settings: CubeSettings, workspace: Workspace) -> int:
    """A resumed run keeps its tiles, whatever its workers now are."""
    if settings.tile_pixels:
        return settings.tile_pixels
    if settings.resume and isinstance(earlier := workspace.earlier_state().get(_TILE_SIZE), int):
        return earlier
    n_workers = (
        _CLUSTER_WORKERS if settings.scheduler else schedulers.count_threads(settings.ncores)
    )
    return usual_tile_pixels(info, settings.products, n_workers)


def _state(
    info: CubeInfo, header: fits.Header, finals: dict[str, Path], tile_pixels: int
) -> dict[str, Any]:
    """Return all that must be unchanged for a run to resume, under names fit for a message."""
    state = input_state(info.inputs)
    for card in header.cards:
        if card.keyword.startswith("ML_"):
            state[f"the option {card.keyword} ({card.comment})"] = card.value
    return state | {
        "the choice of products (--products, -f, --rmtable)": sorted(finals),
        _TILE_SIZE: tile_pixels,
        "the header": zlib.crc32(header.tostring().encode()),
    }


@contextmanager
def _workers(settings: CubeSettings) -> Iterator[_Runner]:
    """Give a function that runs a job on each tile, under a name for its progress bar."""
    with schedulers.connect(settings.scheduler) if settings.scheduler else nullcontext() as client:

        def run(action: str, job: Any, tiles: Sequence[Tile]) -> list[Any]:
            with schedulers.progress(action, len(tiles), settings.progress) as on_done:
                if client is None:
                    return schedulers.run_on_threads(job, tiles, settings.ncores, on_done)
                return schedulers.run_on_cluster(job, tiles, client, on_done)

        yield run


def _run_tiles(run: _Runner, writer: TileWriter, tiles: list[Tile], check: bool) -> list[Receipt]:
    logger.info("tiles to fit: %d, of up to %d pixels", len(tiles), len(tiles[0].pixels))
    receipts = run("fitting", writer, tiles)
    # A network file system can lose bytes where two machines write side by side.
    checks = run("checking", writer.read_back, tiles) if check else receipts
    damaged = [tile for tile, found in zip(tiles, checks, strict=True) if found is None]
    if damaged:
        logger.warning("the file system lost parts of %d tiles; redoing them here", len(damaged))
    for tile in damaged:
        receipts[tile.index] = writer(tile)._replace(was_resumed=False)
    return receipts


def _hints(source: TileSource, receipts: list[Receipt]) -> list[str]:
    screens = None
    if isinstance(source, TriesScreens):
        screens = Screens(source.screen, source.screen_leads)
    findings = (each.findings for each in receipts)
    return find_hints(findings, source.info.options, partial(_refit, source), screens)


def _refit(source: TileSource, pixels: Sequence[int], options: FitOptions) -> tuple[Ints, Ints]:
    source, tiles = source.with_options(options), (Tile(0, (at, at + 1)) for at in pixels)
    summary = np.concatenate([source.fit_tile(tile).summary for tile in tiles])
    return summary["n_components"], summary["flags"]


def _draw_quicklook(workspace: Workspace) -> None:
    from rmtools_mlclean.figures.quicklook import save_quicklook

    maps = {each.key: workspace.part(f"{each.key}.fits") for each in shown_as(Shown.MAP)}
    save_quicklook(maps, workspace.part(QUICKLOOK))


def _finish(
    workspace: Workspace, finals: dict[str, Path], info: CubeInfo, header: fits.Header
) -> None:
    """Write any RMTable, and publish everything."""
    with staged() as stage:
        if path := finals.get(RMTABLE):
            rmtable.write_rmtable(
                workspace.part(TABLE),
                stage(path),
                header,
                info.band,
                path.stem,
                band_is_estimate=info.band_origin != "list",
                n_channels=fits.getdata(workspace.part(f"{COUNT_MAP}.fits")),
            )
        publish({workspace.part(name): final for name, final in finals.items() if name != RMTABLE})


def _report(
    finals: dict[str, Path], info: CubeInfo, receipts: list[Receipt], hints: list[str], n_kept: int
) -> CubeReport:
    flag_counts: Counter[str] = Counter()
    for receipt in receipts:
        flag_counts.update(receipt.flag_counts)
    return CubeReport(
        files=finals,
        n_pixels=math.prod(info.shape),
        n_detected=sum(receipt.n_detected for receipt in receipts),
        n_components=sum(receipt.n_components for receipt in receipts),
        flag_counts={name: count for name, count in flag_counts.items() if count},
        n_tiles=len(receipts),
        n_resumed_tiles=min(sum(receipt.was_resumed for receipt in receipts), n_kept),
        hints=hints,
    )
