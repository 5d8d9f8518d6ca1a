"""The sources or pixels of a run, one a row, whatever its command and whichever files it kept."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Ints, Records
from rmtools_mlclean.core.flags import Flag, decode_flags
from rmtools_mlclean.figures.fit_view import FitView, Headline
from rmtools_mlclean.formats.paths import plain_name
from rmtools_mlclean.formats.tables import stored
from rmtools_mlclean.formats.tables.stored import StoredResults
from rmtools_mlclean.pipeline.viewing.opening import distinct
from rmtools_mlclean.pipeline.viewing.titles import titles_of

PHI, PHI_ERROR, AMP = "phiPeakPIfit_rm2", "dPhiPeakPIfit_rm2", "ampPeakPIfit"
_FROM_COMPONENT = {
    PHI: "phi_rm2",
    PHI_ERROR: "dPhi_rm2",
    AMP: "amp",
    "polAngle0Fit_deg": "polAngle0_deg",
    "snr": "snr",
    "pComplex": "pComplex",
    "ra_deg": "ra_deg",
    "dec_deg": "dec_deg",
    "lam0Sq_m2": "lam0Sq_m2",
    "freq0_Hz": "freq0_Hz",
}
# A pixel with one of these deserves a look, even if it has no component.
_MISSED = int(Flag.FAILED | Flag.UNCLEANED_PEAK | Flag.BEYOND_RANGE)


@dataclass(frozen=True)
class Entry:
    """One source or pixel: its values, by the names of their columns, and its components."""

    values: dict[str, Any]
    components: Records
    table_rows: Ints  # of those components

    def number(self, name: str) -> float:
        return float(self.values.get(name, np.nan))

    @property
    def title(self) -> str:
        if "x" not in self.values:
            return str(self.values["title"])
        ra_deg, dec_deg = self.number("ra_deg"), self.number("dec_deg")
        position = f" at RA {ra_deg:.5f}°, Dec {dec_deg:+.5f}°" if np.isfinite(ra_deg) else ""
        return f"Pixel ({self.values['x']}, {self.values['y']}){position}".replace("-", "−")

    def bare_view(self) -> FitView:
        """Return what the tables and maps alone can show."""
        headline = Headline(self.number(PHI), self.number(AMP))
        return FitView(
            title=self.title,
            flux_unit=str(self.values["fluxUnit"]),
            components=self.components,
            flags=int(self.values.get("flags", 0)),
            noise=self.number("noise"),
            chi_sq_red=self.number("chiSqRed"),
            bic=self.number("bic"),
            headline=headline if np.isfinite(headline.phi_radm2) else None,
        )


@dataclass(frozen=True)
class Entries:
    """`owners` has each component's row. Where no headline was kept, its brightest stands in."""

    results: StoredResults
    columns: dict[str, Records]
    owners: Ints
    has_headlines: bool

    @classmethod
    def of(cls, results: StoredResults) -> Entries:
        is_cube = results.meta["kind"] == stored.CUBE
        kept, owners = _pixels(results) if is_cube else _sources(results)
        columns = _from_components(results, owners, len(next(iter(kept.values()))))
        is_known = kept.get("nComp", np.zeros(1)) >= 0
        for name, values in kept.items():
            columns[name] = np.where(is_known, values, columns[name]) if name in columns else values
        if not is_cube:
            columns["title"] = titles_of(kept["source"], results.meta)
        with np.errstate(all="ignore"):
            snr = columns[AMP] / columns["noise"]
        # A component that stands in may have faded to nothing at λ₀², so it keeps its own S/N.
        has_headline = is_known & (AMP in kept) & ~np.isnan(columns["noise"])
        columns["snr"] = np.where(has_headline, snr, columns["snr"])
        return cls(results, columns, owners, PHI in kept and bool(is_known.all()))

    def __len__(self) -> int:
        return len(self.columns["flags"])

    def __getitem__(self, index: int) -> Entry:
        table, (order, starts) = self.results.components, self._by_owner
        rows = order[starts[index] : starts[index + 1]]
        values = {name: column[index].item() for name, column in self.columns.items()}
        unit = table["fluxUnit"][rows[0]] if "fluxUnit" in table.colnames else self.flux_unit
        values["fluxUnit"] = unit if isinstance(unit, str) else ""
        rows = rows[np.argsort(np.asarray(table["component"])[rows], kind="stable")]
        return Entry(values, stored.component_records(table, rows), rows)

    def empty_pixel(self, x: int, y: int) -> Entry:
        """Return a pixel that has no row."""
        maps = self.results.maps
        values = {name: image.data[y, x].item() for name, image in maps.items()}
        wcs = next((image.wcs for image in maps.values()), None)
        if wcs is not None:
            position = wcs.pixel_to_world(x, y).icrs
            values |= {"ra_deg": position.ra.deg, "dec_deg": position.dec.deg}
        rows = np.empty(0, int)
        none = stored.component_records(self.results.components, rows)
        return Entry(values | {"x": x, "y": y, "fluxUnit": self.flux_unit}, none, rows)

    def likely_models(self, entry: Entry) -> list[tuple[str, float]]:
        """Return a source's, with their probabilities. A cube lists none."""
        models = self.results.models
        if models is None:
            return []
        own = models[np.flatnonzero(models["row"].data == entry.values["row"])]
        return list(zip(stored.texts(own["model"]).tolist(), own["probability"], strict=True))

    @cached_property
    def flux_unit(self) -> str:
        return stored.flux_unit(self.results.components)

    @property
    def image_shape(self) -> tuple[int, int] | None:
        meta = self.results.meta
        recorded = (meta["ML_NY"], meta["ML_NX"]) if "ML_NX" in meta else None
        return next((image.shape for image in self.results.maps.values()), recorded)

    def flag_counts(self) -> dict[str, int]:
        """Count the sources, or all the pixels, that carry each flag."""
        image = self.results.maps.get("flags")
        flags = self.columns["flags"] if image is None else image.data
        counts: dict[str, int] = {}
        for bits, count in zip(*np.unique(flags, return_counts=True), strict=True):
            for name in decode_flags(bits):
                counts[name] = counts.get(name, 0) + int(count)
        return counts

    @cached_property
    def _by_owner(self) -> tuple[Ints, Ints]:
        counts = np.bincount(self.owners, minlength=len(self))
        return np.argsort(self.owners, kind="stable"), np.append(0, np.cumsum(counts))


def _pixels(results: StoredResults) -> tuple[dict[str, Records], Ints]:
    table, maps = results.components, results.maps
    own = np.asarray(table["y"], np.int64) << 32 | np.asarray(table["x"], np.int64)
    y, x = np.nonzero(maps["flags"].data & _MISSED) if "flags" in maps else np.empty((2, 0), int)
    pixels = np.union1d(own, y << 32 | x)
    y, x = np.divmod(pixels, 1 << 32)
    values = {name: image.data[y, x] for name, image in maps.items()}
    native = {name: each.astype(each.dtype.newbyteorder("=")) for name, each in values.items()}
    return {"x": x, "y": y, **native}, np.searchsorted(pixels, own)


def _sources(results: StoredResults) -> tuple[dict[str, Records], Ints]:
    table, sources, kind = results.components, results.sources, results.meta["kind"]
    kept: dict[str, Records]
    if kind == stored.SPECTRUM:
        name = plain_name(results.path.name).removesuffix("_ML_components.ecsv")
        kept, owners = {"source": np.array([name])}, np.zeros(len(table), int)
    elif kind == stored.BATCH:
        key = "source" if "source" in table.colnames else "spectrum"
        names, owners = distinct(stored.texts(table[key]))
        kept = {"source": names}
    elif sources is None:
        rows, first, owners = np.unique(table["row"].data, return_index=True, return_inverse=True)
        kept = {"source": stored.texts(table["source"])[first], "row": rows}
    else:
        kept, owners = {}, np.asarray(table["row"])
    for name, column in ({} if sources is None else sources).items():
        is_text = column.dtype.kind in "SU"
        native = column.dtype.newbyteorder("=")
        kept[name] = stored.texts(column) if is_text else np.asarray(column, native)
    kept.setdefault("row", np.arange(len(kept["source"])))
    return kept, owners


def _from_components(results: StoredResults, owners: Ints, count: int) -> dict[str, Records]:
    table = results.components
    flags, snr = np.asarray(table["flags"], np.int64), np.asarray(table["snr"])
    is_leakage = flags & Flag.LEAKAGE > 0
    order = np.lexsort((-snr, is_leakage, owners))
    first = order[np.diff(owners[order], prepend=-1) > 0]

    def of_first(values: Records) -> Records:
        column = np.full(count, np.nan)
        column[owners[first]] = values[first]
        return column

    known = {name: own for name, own in _FROM_COMPONENT.items() if own in table.colnames}
    columns = {name: of_first(np.asarray(table[own])) for name, own in known.items()}
    for name in (PHI, PHI_ERROR, AMP, "snr"):
        columns[name][of_first(is_leakage) == 1] = np.nan
    joined = np.zeros(count, np.int64)
    np.bitwise_or.at(joined, owners, flags)
    noise = np.full(count, np.nan)
    np.fmin.at(noise, owners, stored.implied_noise(table))
    return columns | {
        "noise": noise,
        "flags": joined,
        "nComp": np.bincount(owners, minlength=count),
    }
