"""What a table for a paper holds: a row for each component of some sources or pixels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.fields import ANGLE, DEPTH, error_key
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS
from rmtools_mlclean.core.shapes import shape_name
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.figures.style import handy_unit
from rmtools_mlclean.formats.rounding import Rounded, rounded
from rmtools_mlclean.formats.tables.paper import PaperColumn, PaperTable
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.viewing.entries import Entry

# Each parameter's column, symbol and unit, and what the caption says of it.
_DEPTH = "phi_rm2", r"$\phi$", DEPTH, "Faraday depth"
_ANGLE = "polAngle0_deg", r"$\psi_0$", ANGLE, r"angle at $\lambda = 0$"
_SHAPES = (
    ("sigmaPhi_rm2", r"$\sigma_\phi$", DEPTH, "dispersion of a screen"),
    ("widthPhi_rm2", r"$\Delta\phi$", DEPTH, r"full width of a slab centred on $\phi$"),
    ("sigmaInternal_rm2", r"$\sigma_\mathrm{i}$", DEPTH, "internal dispersion"),
    ("alpha", r"$\alpha$", "", "spectral index, less that of any Stokes $I$ model"),
)
_MEANINGS = {
    **{key: meaning for key, _, _, meaning in (_DEPTH, _ANGLE, *_SHAPES)},
    "amp0": r"polarised flux at $\nu_0$, without depolarisation",
    "fracPol0": "polarised fraction, without depolarisation",
}


def paper_table(results: StoredResults, entries: Sequence[Entry]) -> PaperTable:
    """Return the columns that apply. A source with no component has one row."""
    if not entries:
        raise InputError(f"{results.path} has no sources to list")
    rows = _Rows(results, entries)
    shapes = [rows.measured(*each[:3]) for each in _SHAPES]
    if np.isfinite(rows.numbers("widthPhi_rm2")).any():
        shapes.append(rows.measured("phiNear_rm2", "", DEPTH))
    strengths = _strengths(rows)
    needs_frequency = bool(strengths[0].symbol) or np.isfinite(rows.numbers("alpha")).any()
    flags = rows.numbers("flags")
    flags = np.where(np.isnan(flags), np.nan_to_num(rows.of_sources("flags")), flags)
    optional = [
        _plain("component", r"\#", rows.numbers("component"), 0),
        PaperColumn("shape", "", "", rows.shape_names),
        rows.measured(*_DEPTH[:3]),
        *strengths,
        rows.measured(*_ANGLE[:3]),
        *shapes,
        _plain("snr", "S/N", rows.numbers("snr"), 1),
        _plain("freq0", r"$\nu_0$" * bool(needs_frequency), _reference_mhz(rows), 1, "MHz", True),
        _plain("chiSqRed", r"$\chi^2_\nu$", rows.of_sources("chiSqRed"), 2, is_of_source=True),
        _plain("bic", "BIC", rows.of_sources("bic"), 1, is_of_source=True),
        PaperColumn("flags", "Flags" * bool(flags.any()), "", [Flag(int(each)) for each in flags]),
    ]
    columns = [
        *_names(rows),
        *(each for each in optional if any(cell is not None for cell in each.cells)),
    ]
    meanings = [
        f"{c.symbol}: {_MEANINGS[c.key]}" for c in columns if c.symbol and c.key in _MEANINGS
    ]
    caption = r"Faraday components, with $1\sigma$ errors." + "".join(f" {m}." for m in meanings)
    return PaperTable(columns, (np.diff(rows.owners, prepend=-1) > 0).tolist(), caption)


@dataclass(frozen=True)
class _Rows:
    results: StoredResults
    entries: Sequence[Entry]

    @cached_property
    def owners(self) -> Ints:
        counts = [max(len(entry.components), 1) for entry in self.entries]
        return np.repeat(np.arange(len(counts)), counts)

    @cached_property
    def places(self) -> Ints:
        """In the table of components; −1 for a source that has none."""
        return np.concatenate([e.table_rows if len(e.components) else [-1] for e in self.entries])

    @property
    def shape_names(self) -> list[str | None]:
        kinds = iter(np.concatenate([entry.components["shape"] for entry in self.entries]))
        return [shape_name(next(kinds)) if place >= 0 else None for place in self.places]

    def numbers(self, key: str) -> Floats:
        values, known = np.full(self.places.size, np.nan), self.places >= 0
        if key in self.results.components.colnames:
            values[known] = np.asarray(self.results.components[key])[self.places[known]]
        return values

    def of_sources(self, key: str) -> Floats:
        return np.array([entry.number(key) for entry in self.entries])[self.owners]

    def texts(self, key: str) -> list[str]:
        return [str(self.entries[owner].values[key]) for owner in self.owners]

    def measured(self, key: str, symbol: str, unit: str, factor: float = 1.0) -> PaperColumn:
        pairs = zip(factor * self.numbers(key), factor * self.numbers(error_key(key)), strict=True)
        cells = [rounded(*pair) if np.isfinite(pair[0]) else None for pair in pairs]
        return PaperColumn(key, symbol, unit, cells, has_errors=True)


def _plain(
    key: str, symbol: str, values: Records, places: int, unit: str = "", is_of_source: bool = False
) -> PaperColumn:
    cells = [Rounded(f"{each:.{places}f}") if np.isfinite(each) else None for each in values]
    return PaperColumn(key, symbol, unit, cells, is_of_source=is_of_source)


def _names(rows: _Rows) -> list[PaperColumn]:
    if "x" in rows.entries[0].values:
        return [_plain(key, f"${key}$", rows.of_sources(key), 0, "pixel", True) for key in "xy"]
    return [PaperColumn("source", "Source", "", rows.texts("source"), is_of_source=True)]


def _strengths(rows: _Rows) -> list[PaperColumn]:
    """Return the flux and the fraction. LaTeX has room for the flux only if a fraction is lacking.

    A run without shapes has no depolarisation to take out, and so no columns for it.
    """
    names = rows.results.components.colnames
    flux_key, fraction_key = ("amp0", "fracPol0") if "amp0" in names else ("amp", "fracPol")
    fraction = rows.measured(fraction_key, "$p_0$", "%", 100)._replace(key="fracPol0")
    symbol = "$P_0$" * bool(np.isnan(rows.numbers(fraction_key)[rows.places >= 0]).any())
    units = rows.texts("fluxUnit")
    if len(set(units)) > 1:  # spectra of a batch
        flux = rows.measured(flux_key, symbol, "")._replace(key="amp0")
        return [flux, PaperColumn("fluxUnit", "Unit", "", units), fraction]
    factor, unit = handy_unit(units[0], rows.numbers(flux_key))
    return [rows.measured(flux_key, symbol, unit, factor)._replace(key="amp0"), fraction]


def _reference_mhz(rows: _Rows) -> Floats:
    meta = rows.results.meta
    lam0sq_m2 = np.fmax(rows.of_sources("lam0Sq_m2"), meta.get("LAMSQ0", meta.get("lam0Sq_m2", 0)))
    freq_hz = SPEED_OF_LIGHT_MS / np.sqrt(np.where(lam0sq_m2 > 0, lam0sq_m2, np.nan))
    return np.asarray(np.fmax(rows.of_sources("freq0_Hz"), freq_hz) / 1e6)
