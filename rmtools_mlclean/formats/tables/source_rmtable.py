"""A catalogue of sources as an RMTable: a row for each component that has a position."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.core.derived import debiased
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.formats.tables import rmtable
from rmtools_mlclean.formats.tables.fits_rows import as_ascii, as_stored

logger = logging.getLogger(__name__)

# The standard's names for columns of the sources, and of PolSpectra.
_OF_SOURCES = {
    "spectral_index": "spectralIndex",
    "spectral_index_err": "dSpectralIndex",
    "reffreq_pol": "freq0_Hz",
    "minfreq": "min_freq",
    "maxfreq": "max_freq",
    "channelwidth": "median_channel_width",
    "Nchan": "N_channels",
    "rmsf_fwhm": "fwhmRMSF",
    "leakage": "leakageLevel",
}
# With one of these, the structure that was fitted may not be the source's.
_NOT_ITS_OWN = int(Flag.DIFFUSE | Flag.NEIGHBOUR | Flag.BAND_OFFSETS)
_DEBIASING = "2012PASA...29..214G"  # the standard's name for that of George et al.
_FLUXES = {"stokesI": "stokesI", "stokesI_err": "dStokesI", "noise_chan": "dQU"}
_OF_LABELS = {"int_time": "integration_time", "obs_interval": "interval"} | {
    name: name for name in ("beam_maj", "beam_min", "aperture", "epoch", "dataref")
}


def write_source_rmtable(
    path: Path, tiles: Callable[[], Iterable[tuple[Records, ...]]], flux_unit: str, name: str
) -> None:
    """`tiles` yields the rows of sources, of their components, and of their PolSpectra labels."""
    janskys = rmtable.janskys_per_unit(flux_unit, name) if flux_unit else np.nan
    if not flux_unit:
        logger.warning(
            "the fluxes of the RMTable are left blank, because the spectra name no unit; "
            "give it with --flux-unit"
        )

    def chunks() -> Iterator[dict[str, Any]]:
        first_row = 0
        for sources, components, labels in tiles():
            wanted = np.isfinite(components["ra_deg"]) & (components["flags"] & Flag.LEAKAGE == 0)
            if wanted.any():
                rows = components[wanted]
                owners = rows["row"] - first_row
                values = _values(rows, sources[owners], labels[owners], janskys)
                yield values | {"catalog_name": as_ascii([name])[0]}
            first_row += sources.size

    rmtable.write_values(path, chunks, rmtable.SOURCE_EXTRAS)


def _values(rows: Records, sources: Records, labels: Records, janskys: float) -> dict[str, Any]:
    values = rmtable.component_values(rows, rows["row"], janskys)
    values |= {key: sources[column] for key, column in _OF_SOURCES.items()}
    values |= {key: sources[column] * janskys for key, column in _FLUXES.items()}
    values |= {key: labels[column] for key, column in _OF_LABELS.items()}
    for key in ("telescope", "ionosphere", "flux_type"):
        values[key] = np.where(labels[key] == b"", b"Unknown", labels[key])
    amp = debiased(rows["amp"], sources["noise"])
    # A grid wants one RM for each source: that of the brightest row of its peak.
    of_peak, is_first = np.flatnonzero(rows["group"] == 0), np.zeros(rows.size, bool)
    is_first[of_peak[np.diff(rows["row"][of_peak], prepend=-1) > 0]] = True
    is_doubted = (values["complex_flag"] == b"Y") & (sources["flags"] & _NOT_ITS_OWN > 0)
    return values | {
        "complex_flag": np.where(is_doubted, b"U", values["complex_flag"]),
        "polint": amp * janskys,
        "pol_bias": _DEBIASING,
        "snr_polint": rows["snr"],
        "goodRM": as_stored(sources["goodRM"] & is_first),
        "cat_id": sources["source"],
        "fracpol": amp / sources["stokesI"],
        "fracpol_err": rows["dFracPol"],
        "reffreq_I": np.where(np.isnan(sources["stokesI"]), np.nan, sources["freq0_Hz"]),
        "beam_pa": labels["beam_pa"] % 180,
    }
