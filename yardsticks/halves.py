"""Real spectra fitted whole, and as their odd and their even channels."""

import numpy as np
from astropy.table import Table

from rmtools_mlclean import refine_spectra


def peaks_of_halves(path, options=None):
    """Return each source's depth, its error and the mean of its halves'. Columns are VizieR's."""
    table, peaks = Table.read(path), {}
    for name in dict.fromkeys(table["ID"]):
        rows = table[table["ID"] == name]
        rows.sort("nu")
        whole, odd, even = (_peak(part, options) for part in (rows, rows[1::2], rows[::2]))
        if np.isfinite([whole, odd, even]).all():
            peaks[str(name)] = (*whole, (odd[0] + even[0]) / 2)
    return peaks


def _peak(rows, options):
    nu_ghz, q, u, q_error, u_error, i, i_error = (
        np.asarray(rows[column], float) for column in ("nu", "Q", "U", "e_Q", "e_U", "I", "e_I")
    )
    given = {"i": i, "i_error": i_error, "options": options, "ncores": 1}
    [source] = refine_spectra(1e9 * nu_ghz, q, u, q_error, u_error, **given).sources
    return float(source["phiPeakPIfit_rm2"]), float(source["dPhiPeakPIfit_rm2"])
