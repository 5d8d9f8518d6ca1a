"""Notice CLEAN results that are left over from an earlier synthesis on the same grid."""

from __future__ import annotations

import numpy as np

from rmtools_mlclean.formats.rmtools.products_1d import Products

_TOLERANCE = 2e-3  # of the dirty peak; CLEAN's float32 rounding is far below it


def clean_is_stale(products: Products) -> bool:
    """Tell whether CLEAN's model, restored on this dirty FDF, misses the peak that it reported."""
    try:
        keys = products.clean_keys
        phi_radm2 = float(keys["phiPeakPIfit_rm2"])
        reported = complex(float(keys["peakFDFrealFit"]), float(keys["peakFDFimagFit"]))
    except (KeyError, TypeError, ValueError):
        return False
    if not np.isfinite([phi_radm2, reported]).all():
        return False
    grid = products.grid
    above = int(np.clip(np.searchsorted(products.phi_radm2, phi_radm2), 1, grid.size - 1))
    cells, used = np.array([above - 1, above]), np.flatnonzero(products.clean_model)
    lags = cells[:, None] - used
    rmsf = products.rmsf_lags[np.abs(lags)]
    beam = 0.5 ** (2 * lags * grid.step_radm2 / products.keys.beam_fwhm_radm2) ** 2
    change = (beam - np.where(lags < 0, rmsf.conj(), rmsf)) @ products.clean_model[used]
    restored = np.interp(phi_radm2, products.phi_radm2[cells], products.dirty[cells] + change)
    return bool(abs(restored - reported) > _TOLERANCE * np.abs(products.dirty).max())
