"""The components table in the RMTable standard (Van Eck et al. 2023), version 1.3."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits

from rmtools_mlclean.core.arrays import Floats, Ints, Records
from rmtools_mlclean.core.flags import Flag, decode_flags
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS, Band
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.formats.tables.rmtable_shapes import (
    is_thick,
    method_names,
    shape_notes,
    shape_widths,
)
from rmtools_mlclean.formats.units import point_flux_ratio
from rmtools_mlclean.version import FORMAT_VERSION, __version__

logger = logging.getLogger(__name__)

CHUNK_ROWS = 50_000
_FITS_BLOCK_BYTES = 2880
_BLANK_COUNT = -(2**31)
_TELESCOPES = {"EVLA": "VLA", "JVLA": "VLA"}
# Of pComplex, which the priors put near 0.9. A width too small to see is never ruled out.
_SIMPLE_BELOW, COMPLEX_ABOVE = 0.5, 0.95
# With any of these, one thin component does not show that the source is simple.
_DOUBTS = int(
    Flag.NOT_CONVERGED | Flag.EXCESS_NOISE | Flag.POOR_FIT | Flag.MAX_COMPONENTS
    | Flag.UNCLEANED_PEAK | Flag.AMBIGUOUS_SHAPE
)  # fmt: skip

# The standard's columns, in its order, as name:FITS type:unit.
_STANDARD = """
    ra:D:deg dec:D:deg l:D:deg b:D:deg pos_err:E:deg rm:E:rad.m-2 rm_err:E:rad.m-2
    rm_width:E:rad.m-2 rm_width_err:E:rad.m-2 complex_flag:A: complex_test:A: rm_method:A:
    ionosphere:A: Ncomp:J: stokesI:E:Jy stokesI_err:E:Jy spectral_index:E: spectral_index_err:E:
    reffreq_I:E:Hz polint:E:Jy polint_err:E:Jy pol_bias:A: flux_type:A: aperture:E:deg fracpol:E:
    fracpol_err:E: polangle:E:deg polangle_err:E:deg reffreq_pol:E:Hz stokesQ:E:Jy
    stokesQ_err:E:Jy stokesU:E:Jy stokesU_err:E:Jy derot_polangle:E:deg derot_polangle_err:E:deg
    stokesV:E:Jy stokesV_err:E:Jy beam_maj:E:deg beam_min:E:deg beam_pa:E:deg reffreq_beam:E:Hz
    minfreq:E:Hz maxfreq:E:Hz channelwidth:E:Hz Nchan:J: rmsf_fwhm:E:rad.m-2 noise_chan:E:Jy
    telescope:A: int_time:E:s epoch:E:d obs_interval:E:d leakage:E: beamdist:E:deg
    catalog_name:A: dataref:A: cat_id:A: type:A: notes:A:
"""
# A catalogue of sources adds these.
SOURCE_EXTRAS = "snr_polint:E: goodRM:L:"
_TEXTS = {entry.split(":")[0] for entry in _STANDARD.split() if ":A:" in entry}
_BLANKS: dict[str, Any] = {"D": np.nan, "E": np.nan, "J": _BLANK_COUNT, "A": "", "L": ord("F")}


def check_rmtable_inputs(path: Path, header: fits.Header) -> None:
    """Refuse, before any fitting, an RMTable that could not be written for this image."""
    if path.suffix.lower() not in (".fits", ".fit", ".fts"):
        raise InputError(f"cannot write {path}: the RMTable is a FITS file; end its name in .fits")
    axes = [str(header.get(f"CTYPE{axis}", "")) for axis in range(1, 5)]
    if not any(re.match(r"RA--|GLON|ELON|SLON", axis) for axis in axes):
        raise InputError(
            f"cannot write {path}: an RMTable needs sky positions, and the input has no "
            "celestial WCS; add one, or leave out --rmtable"
        )


def write_rmtable(
    components: Path,
    path: Path,
    header: fits.Header,
    band: Band,
    name: str,
    *,
    band_is_estimate: bool = False,
    n_channels: Floats | None = None,
) -> None:
    """Rewrite a cube's components table as an RMTable called `name`, a few rows at a time.

    `header` gives the unit, the beam and the telescope. An estimated band is not recorded.
    `n_channels` is a (y, x) map of how many channels were fitted, NaN where that is not known.
    """
    is_galactic = any(str(header.get(f"CTYPE{n}", "")).startswith("GLON") for n in (1, 2))
    if is_galactic:
        logger.warning(
            "the RMTable %s has the angles of a Galactic cube's own Q and U; if those are measured "
            "from Galactic north, add what `notes` says to get the standard's celestial north",
            name,
        )
    janskys = janskys_per_unit(str(header.get("BUNIT", "")), name)
    shared = _shared_values(header, band, name, band_is_estimate)

    def chunks() -> Iterator[dict[str, Any]]:
        for rows in _whole_pixels(components):
            pixels = rows["y"].astype(np.int64) << 32 | rows["x"]
            values = component_values(rows, pixels, janskys, is_galactic=is_galactic) | shared
            labels = zip(*(rows[key].tolist() for key in ("x", "y", "component")), strict=True)
            values["cat_id"] = np.array([b"x%d_y%d_c%d" % label for label in labels])
            if n_channels is not None:
                counts = n_channels[rows["y"], rows["x"]]
                values["Nchan"] = np.where(counts > 0, counts, _BLANK_COUNT)
            yield values

    write_values(path, chunks)


def write_values(
    path: Path, chunks: Callable[[], Iterable[Mapping[str, Any]]], extras: str = ""
) -> None:
    """Write chunks of columns or single values, by the standard's names. Text is ASCII.

    The chunks are made twice, since the widths of the text must be known first. `extras` are
    further columns, written as the standard's are.
    """
    n_rows, widths = 0, dict[str, int]()
    for values in chunks():
        n_rows += len(values["rm"])
        for key in _TEXTS.intersection(values):
            widths[key] = max(widths.get(key, 1), int(np.max(np.char.str_len(values[key]))))
    table = _empty_table(widths, extras)
    table.header["NAXIS2"] = n_rows
    blank = np.zeros(1, table.columns.dtype.newbyteorder(">"))
    for column in table.columns:
        blank[column.name] = _BLANKS[column.format[-1]]
    with path.open("wb") as file:
        file.write((fits.PrimaryHDU().header.tostring() + table.header.tostring()).encode())
        for values in chunks():
            out = np.repeat(blank, len(values["rm"]))
            with np.errstate(over="ignore"):
                for key, column in values.items():
                    out[key] = column
            out["l"], out["b"] = galactic_deg(values["ra"], values["dec"])
            for key in ("polangle", "derot_polangle"):
                out[key][out[key] == 180] = 0  # rounded up by float32
            file.write(out.tobytes())
        file.write(bytes(-file.tell() % _FITS_BLOCK_BYTES))


def galactic_deg(ra_deg: Floats, dec_deg: Floats) -> tuple[Floats, Floats]:
    from astropy.coordinates import SkyCoord

    galactic = SkyCoord(ra_deg, dec_deg, unit="deg").galactic
    return galactic.l.deg, galactic.b.deg


def _empty_table(widths: dict[str, int], extras: str) -> fits.BinTableHDU:
    columns = []
    for entry in (_STANDARD + extras).split():
        name, kind, unit = entry.split(":")
        width = max(widths.get(name, 1), 1) if kind == "A" else ""
        columns.append(fits.Column(name, f"{width}{kind}", unit or None))
    table = fits.BinTableHDU.from_columns(columns)
    table.header["VERSION"] = ("1.3", "of the RMTable standard")
    table.header["ML_VERS"] = (__version__, "of rmtools_mlclean")
    table.header["ML_FMT"] = (FORMAT_VERSION, "of its file formats")
    return table


def is_our_table(path: Path, column: str) -> bool:
    """Tell whether this package wrote a file, as a table with this column."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            header = fits.getheader(path, 1)
    except (OSError, IndexError, ValueError):
        return False
    return "ML_VERS" in header and column in header["TTYPE*"].values()


def _whole_pixels(components: Path) -> Iterator[Records]:
    """Read the table in chunks that never part the sky's components of one pixel."""
    with fits.open(components, memmap=False) as hdus:
        dtype = hdus[1].columns.dtype.newbyteorder(">")
        n_rows, offset = hdus[1].header["NAXIS2"], hdus[1].fileinfo()["datLoc"]
    done = 0
    while done < n_rows:
        count = min(CHUNK_ROWS, n_rows - done)
        rows = np.fromfile(components, dtype, count, offset=offset + done * dtype.itemsize)
        if done + count < n_rows:
            rows = rows[: np.flatnonzero(rows["component"] == 0)[-1]]
        done += rows.size
        if (sky := without_leakage(rows)).size:
            yield sky


def without_leakage(rows: Records) -> Records:
    """Leave out the instrument's components."""
    return np.asarray(rows[rows["flags"] & Flag.LEAKAGE == 0])


def janskys_per_unit(unit: str, name: str) -> float:
    if janskys := point_flux_ratio(unit, "Jy"):
        return janskys
    logger.warning(
        "the fluxes of the RMTable %s are left blank: they must be in Jy, and BUNIT is %s",
        name,
        repr(unit) if unit else "missing",
    )
    return float("nan")


def telescope_name(header: fits.Header) -> str:
    """Return the standard's name for a header's telescope."""
    telescope = str(header.get("TELESCOP", "")).strip()
    return (
        "Unknown" if telescope.upper() in ("", "UNKNOWN") else _TELESCOPES.get(telescope, telescope)
    )


def _shared_values(
    header: fits.Header, band: Band, name: str, band_is_estimate: bool
) -> dict[str, Any]:
    values: dict[str, Any] = {
        "catalog_name": name.encode("ascii", "backslashreplace").decode(),
        "telescope": telescope_name(header),
        "ionosphere": str(header.get("ML_IONO", "Unknown")),
        "flux_type": "Peak",
        "aperture": 0.0,
        "rmsf_fwhm": band.fwhm_radm2,
    }
    beam = [header.get(key, default) for key, default in (("BMAJ", 0), ("BMIN", 0), ("BPA", 0))]
    if all(isinstance(value, int | float) for value in beam) and min(beam[:2]) > 0:
        values |= {"beam_maj": beam[0], "beam_min": beam[1], "beam_pa": beam[2] % 180}
    if band.lam0sq_m2 > 0:
        values["reffreq_pol"] = SPEED_OF_LIGHT_MS / band.lam0sq_m2**0.5
    if not band_is_estimate:
        values["minfreq"] = SPEED_OF_LIGHT_MS / band.lamsq_max_m2**0.5
        values["maxfreq"] = SPEED_OF_LIGHT_MS / band.lamsq_min_m2**0.5
        values["Nchan"] = band.n_channels
    return values


def component_values(
    rows: Records, owners: Ints, janskys: float, *, is_galactic: bool = False
) -> dict[str, Any]:
    """Return what rows of a components table give. Those of one spectrum share an owner."""
    counts = np.diff(np.flatnonzero(np.diff(owners, prepend=-1)), append=rows.size)
    n_components = np.repeat(counts, counts)
    is_averaged = "pComplex" in (rows.dtype.names or ())
    p_complex = rows["pComplex"] if is_averaged else (n_components > 1) | is_thick(rows)
    is_simple = (p_complex < _SIMPLE_BELOW) & (rows["flags"] & _DOUBTS == 0)
    values = {
        "ra": rows["ra_deg"],
        "dec": rows["dec_deg"],
        "rm": rows["phi_rm2"],
        "rm_err": rows["dPhi_rm2"],
        "Ncomp": n_components,
        "polint": rows["amp"] * janskys,
        "polint_err": rows["dAmp"] * janskys,
        "stokesQ": rows["Q"] * janskys,
        "stokesU": rows["U"] * janskys,
        "polangle": rows["polAngle_deg"],
        "polangle_err": rows["dPolAngle_deg"],
        "derot_polangle": rows["polAngle0_deg"],
        "derot_polangle_err": rows["dPolAngle0_deg"],
        "complex_flag": np.select([p_complex > COMPLEX_ABOVE, is_simple], [b"Y", b"N"], b"U"),
        "complex_test": "QU-fit & BIC",
        "pol_bias": "None",
        "rm_method": method_names(rows),
        "notes": _notes(rows, is_galactic),
    }
    return values | shape_widths(rows)


def _notes(rows: Records, is_galactic: bool) -> Records:
    flags, which = np.unique(rows["flags"], return_inverse=True)
    notes = np.array([" ".join(decode_flags(bits)) for bits in flags], dtype=object)[which]
    for row, note in shape_notes(rows).items():
        notes[row] = f"{note} {notes[row]}".strip()
    if is_galactic:
        for row, turn_deg in enumerate(_galactic_north_deg(rows)):
            north = f"angles as in the cube; if from Galactic north, add {turn_deg:.2f} deg"
            notes[row] = f"{notes[row]}; {north}".removeprefix("; ")
    return notes.astype(bytes)


def _galactic_north_deg(rows: Records) -> Floats:
    """Return the position angle of Galactic north at each row, east of celestial north."""
    from astropy.coordinates import SkyCoord

    pole = SkyCoord(0, 90, unit="deg", frame="galactic")
    angles = SkyCoord(rows["ra_deg"], rows["dec_deg"], unit="deg").position_angle(pole)
    return np.asarray(angles.deg % 180)
