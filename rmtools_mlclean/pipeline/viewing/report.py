"""What the page of a run holds, within a size that a browser and a mailbox can take."""

from __future__ import annotations

import shlex
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.figures import scales
from rmtools_mlclean.figures.fit_view import component_headings
from rmtools_mlclean.figures.page import curves, overview
from rmtools_mlclean.figures.page.document import as_json, page_html
from rmtools_mlclean.figures.style import DEPTH_UNIT, handy_unit, plus_minus, with_unit
from rmtools_mlclean.formats.atomic import staged
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.pipeline.viewing.entries import AMP, PHI, PHI_ERROR, Entries, Entry
from rmtools_mlclean.pipeline.viewing.selection import Selection, select
from rmtools_mlclean.pipeline.viewing.viewer import Viewer

MOST_ROWS = 5000
MOST_FITS = 1000
# With Plotly's 5 MB and the maps, the page stays under 20 MB whatever the sources are like.
_SPECTRA_BYTES, _ROWS_BYTES = 9_000_000, 13_000_000
_COMMANDS = {
    stored.SPECTRUM: "mlclean1d",
    stored.BATCH: "mlclean1d",
    stored.CATALOGUE: "mlcleancat",
}


class _Column(NamedTuple):
    """`form` is `text`, `flags`, or a format for the number times `factor`."""

    key: str
    label: str
    form: str
    unit: str = ""
    factor: float = 1.0


def write_page(entries: Entries, viewer: Viewer, path: Path, most_fits: int) -> None:
    is_cube = entries.results.meta["kind"] == stored.CUBE
    most_rows = most_fits if is_cube and most_fits else max(MOST_ROWS, most_fits)
    selection, columns = select(entries, most_rows), _columns(entries)
    # Whoever asks for more fits than usual is asking for a larger page.
    room = max(most_fits / MOST_FITS, 1.0)
    names = Counter(entries.columns.get("source", np.empty(0)).tolist())
    rows, n_fits, n_bytes = list[str](), 0, 0
    for index in selection.order[:most_rows].tolist():
        entry = entries[index]
        has_spectra = len(rows) < most_fits and n_bytes < room * _SPECTRA_BYTES
        view = viewer(entry) if has_spectra else entry.bare_view()
        row = _row(entry, columns, names) | curves.components(view)
        text = as_json(row | {"spectra": curves.spectra(view)} if has_spectra else row)
        if (n_bytes := n_bytes + len(text)) > room * _ROWS_BYTES:
            break
        rows.append(text)
        n_fits += has_spectra
    run = _run(entries, columns)
    run["listsAll"] = len(rows) == len(entries)
    run["remarks"] = _remarks(entries, selection, len(rows), n_fits)
    with staged() as stage:
        stage(path).write_text(page_html(run, rows), encoding="utf-8")


def _columns(entries: Entries) -> list[_Column]:
    amp = entries.columns[AMP]
    typical = np.nanmedian(amp) * 10 if np.isfinite(amp).any() else np.nan
    factor, unit = handy_unit(entries.flux_unit, typical)
    possible = [
        _Column("source", "Source", "text"),
        _Column("x", "x", "d"),
        _Column("y", "y", "d"),
        _Column(PHI, "Depth", "error", DEPTH_UNIT),
        _Column(AMP, "Amplitude", "#.4g", unit, factor),
        _Column("fracPol", "Fraction", ".2f", "%", 100),
        _Column("snr", "S/N", ".1f"),
        _Column("chiSqRed", "χ²", ".2f", "reduced"),
        _Column("nComp", "N", "d", "comp."),
        _Column("flags", "Flags", "flags"),
    ]
    return [column for column in possible if column.key in entries.columns]


def _row(entry: Entry, columns: list[_Column], names: Counter[str]) -> dict[str, Any]:
    """Return the values that the table sorts by, and what it shows for them."""
    values: dict[str, Any] = {}
    shown = {}
    for key, _, form, _, factor in columns:
        values[key] = entry.values[key]
        if form not in ("text", "flags", "d"):
            value = factor * entry.number(key)
            text = (
                plus_minus(value, entry.number(PHI_ERROR))
                if key == PHI
                else f"{value:{form}}".rstrip(".")
            )
            values[key], shown[key] = curves.number(value), text * bool(np.isfinite(value))
    values |= {key: curves.number(entry.number(key), 9) for key in ("ra_deg", "dec_deg")}
    if "x" in entry.values:
        choice = f"--pixel {entry.values['x']} {entry.values['y']}"
    elif names[entry.title] == 1 and entry.title:
        choice = f"--source={shlex.quote(entry.title)}"
    else:
        choice = f"--row {entry.values['row']}"
    row = {"title": entry.title, "choice": choice, "values": values, "shown": shown}
    if (rival := entry.values.get("rival")) and entry.number("rivalDeltaBIC") > -np.inf:
        row["rival"] = f"Runner-up: {rival} (ΔBIC = {entry.number('rivalDeltaBIC'):.1f})."
    return row


def _run(entries: Entries, columns: list[_Column]) -> dict[str, Any]:
    results, values = entries.results, entries.columns
    meta, maps, name = results.meta, results.maps, plain_name(results.path.name)
    is_cube = meta["kind"] == stored.CUBE
    command = _COMMANDS.get(meta["kind"], "mlcleanqu" if "ML_CHRMS" in meta else "mlclean3d")
    n_all = int(np.prod(entries.image_shape or len(entries)))
    totals = [
        (len(results.components), "component"),
        (int((values["nComp"] > 0).sum()), "detection"),
    ]
    return {
        "title": name,
        "subtitle": f"{command}, rmtools_mlclean {meta['version']}",
        "noun": "pixel" if is_cube else "source",
        "totals": [(n_all, "pixel" if is_cube else "source"), *totals[::-1]],
        "command": f"mlclean-show {shlex.quote(name)}",
        "columns": [column._asdict() for column in columns],
        "headings": component_headings(""),
        "depthRange": scales.limits(values[PHI], "diverging"),
        "imageShape": entries.image_shape,
        "depthImage": overview.depth_image(maps[PHI]) if PHI in maps else None,
        "histograms": _histograms(entries),
        "flags": overview.flag_table(entries.flag_counts()),
        "maps": overview.maps_picture(maps),
        "record": _record(meta),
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
        if np.isin(selection.brightest, selection.order[:n_listed]).all() and kind != stored.CUBE:
            chosen = "every detection, and the first of the others"
        elif kind != stored.CUBE:
            chosen += ", and other detections at random"
        elif selection.square > 1:
            chosen += f", taking one from each square of {selection.square} pixels a side"
        remarks.append(
            f"The table and the markers show {n_listed:,} of {len(entries):,}: {chosen}. "
            "The distributions and the counts of flags cover them all."
        )
    if n_fits < n_listed:
        among = f", among them {selection.describe(n_fits)}" * bool(n_fits)
        remarks.append(
            f"{n_fits:,} come with their spectra{among}; the rest, with components alone."
        )
    if kind == stored.BATCH:
        remarks.append("Spectra with no component are not in this table.")
    if not entries.has_headlines and len(entries):
        remarks.append(
            "Where the headline was not kept, depth and amplitude are the brightest component's, "
            "and the flags are the components' own."
        )
    return remarks


def _record(meta: dict[str, Any]) -> list[tuple[str, str]]:
    """Return the options of the run. A page is for sharing, so the inputs' paths stay out."""
    cards = {k: v for k, v in meta.items() if k.startswith("ML_") and k[3:5] not in ("IN", "RO")}
    return [(str(key), str(value)) for key, value in (cards | meta.get("options", {})).items()]
