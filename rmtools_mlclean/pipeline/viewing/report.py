"""What the page of a run holds, within a size that a browser and a mailbox can take."""

from __future__ import annotations

import shlex
from collections import Counter
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Ints
from rmtools_mlclean.figures import scales
from rmtools_mlclean.figures.fit_view import component_headings
from rmtools_mlclean.figures.page import curves, overview
from rmtools_mlclean.figures.page.document import PackedRows, page_html
from rmtools_mlclean.figures.page.map_layers import map_layers
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit, with_unit
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.pipeline.viewing.entries import PHI, Entries
from rmtools_mlclean.pipeline.viewing.page_record import run_record
from rmtools_mlclean.pipeline.viewing.page_rows import page_row, table_columns
from rmtools_mlclean.pipeline.viewing.selection import Selection, select
from rmtools_mlclean.pipeline.viewing.viewer import Viewer

MOST_ROWS, MOST_PIXELS = 5000, 20_000
MOST_FITS = 1000
_PAGE_BYTES = 19_500_000
_SPECTRA_SHARE = 0.7  # of what Plotly and the maps leave
_COMMANDS = {
    stored.SPECTRUM: "mlclean1d",
    stored.BATCH: "mlclean1d",
    stored.CATALOGUE: "mlcleancat",
}


def write_page(entries: Entries, viewer: Viewer, path: Path, most_fits: int) -> None:
    is_cube = entries.results.meta["kind"] == stored.CUBE
    most_rows = max(MOST_PIXELS if is_cube else MOST_ROWS, most_fits)
    run, selection = _run(entries), select(entries, most_fits)
    # Whoever asks for more fits than usual is asking for a larger page.
    room = _PAGE_BYTES * max(most_fits / MOST_FITS, 1.0)
    room -= len(page_html(run, PackedRows()).encode())
    rows, n_fits = _rows(entries, viewer, selection.order[:most_rows], most_fits, room)
    run["remarks"] = _remarks(entries, selection, rows.count, n_fits) + _map_remarks(run["layers"])
    with staged() as stage:
        stage(path).write_text(page_html(run, rows), encoding="utf-8")


def _rows(
    entries: Entries, viewer: Viewer, order: Ints, most_fits: int, room: float
) -> tuple[PackedRows, int]:
    """Return as many as fit in `room` bytes, and how many of those have their spectra."""
    columns, rows, n_fits = table_columns(entries), PackedRows(), 0
    titles = Counter(entries.columns.get("title", np.empty(0)).tolist())
    # A cube's pixels share one band, so their models need no input to be read.
    band = viewer.views.from_results(entries[0]) if "x" in entries.columns and order.size else None
    for index in order.tolist():
        if rows.n_bytes > room:
            break
        entry = entries[index]
        row = page_row(entry, columns, has_own_name=bool(entry.title) and titles[entry.title] == 1)
        row["models"] = [(name, f"{chance:.2f}") for name, chance in entries.likely_models(entry)]
        if n_fits == rows.count < most_fits and rows.n_bytes < _SPECTRA_SHARE * room:
            view, n_fits = viewer(entry), n_fits + 1
            row["spectra"] = curves.spectra(view)
        else:
            view = entry.bare_view()
            if band is not None and band.model is not None:
                view = replace(view, fwhm_radm2=band.fwhm_radm2)
                row["model"] = curves.model_alone(view, band.model)
        rows.append(row | curves.components(view))
    return rows, n_fits


def _run(entries: Entries) -> dict[str, Any]:
    results, values = entries.results, entries.columns
    meta, maps, name = results.meta, results.maps, plain_name(results.path.name)
    noun = "pixel" if meta["kind"] == stored.CUBE else "source"
    command = _COMMANDS.get(meta["kind"], "mlcleanqu" if "ML_CHRMS" in meta else "mlclean3d")
    return {
        "title": name,
        "subtitle": f"{command}, rmtools_mlclean {meta['version']}",
        "noun": noun,
        "totals": [
            (int(np.prod(entries.image_shape or len(entries))), noun),
            (int((values["nComp"] > 0).sum()), "detection"),
            (len(results.components), "component"),
        ],
        "nEntries": len(entries),
        "hasGoodRM": "goodRM" in values,
        "command": f"mlclean-show {shlex.quote(name)}",
        "columns": [column._asdict() for column in table_columns(entries)],
        "headings": component_headings(""),
        "depthRange": scales.limits(values[PHI], "diverging"),
        "angleColours": [f"rgb{colour}" for colour in scales.CYCLIC],
        "imageShape": entries.image_shape,
        "layers": map_layers(maps),
        "histograms": _histograms(entries),
        "flags": overview.flag_table(entries.flag_counts()),
        "maps": overview.maps_picture(maps),
        "record": run_record(results),
    }


def _histograms(entries: Entries) -> list[dict[str, Any]]:
    values = entries.columns
    found = values["nComp"] > 0
    histograms = [
        overview.histogram(with_unit("Faraday depth", DEPTH_UNIT), values[PHI][found]),
        overview.histogram("S/N", values["snr"][found], logarithmic=True),
    ]
    if np.isfinite(values.get("chiSqRed", np.nan)).any():
        third = "Reduced χ²", values["chiSqRed"][found]
    else:
        factor, unit = handy_unit(entries.flux_unit, values["noise"])
        third = with_unit("Noise", unit), factor * values["noise"][found]
    return [*histograms, overview.histogram(*third, logarithmic=True)]


def _remarks(entries: Entries, selection: Selection, n_listed: int, n_fits: int) -> list[str]:
    """Say which sources the page leaves out, and what stands in for results that are gone."""
    kind, remarks = entries.results.meta["kind"], []
    if n_listed < len(entries):
        chosen = selection.describe(n_listed)
        if np.isin(selection.brightest, selection.order[:n_listed]).all():
            chosen = "every detection, and some of the others"
        elif kind != stored.CUBE:
            chosen += ", and other detections at random"
        remarks.append(
            f"This page lists {n_listed:,} of {len(entries):,}, among them {chosen}. "
            "The distributions and the counts of flags cover them all."
        )
    if n_fits < n_listed:
        among = f", among them {selection.describe(n_fits)}" * bool(n_fits)
        rest = "their components and model" if kind == stored.CUBE else "components alone"
        remarks.append(f"{n_fits:,} come with their spectra{among}; the rest, with {rest}.")
    if kind == stored.BATCH:
        remarks.append("Spectra with no component are not in this table.")
    if not entries.has_headlines and len(entries):
        remarks.append(
            "Where the peak was not kept, depth and amplitude are the brightest component's, "
            "and the flags are the components' own."
        )
    return remarks


def _map_remarks(layers: list[dict[str, Any]]) -> list[str]:
    steps = [step for layer in layers if (step := max(layer["steps"])) > 1]
    if not steps:
        return []
    return [
        f"{len(steps)} of the maps are thinned, to as little as one pixel in {max(steps)} a side."
    ]
