"""The typed result of `refine_spectrum` and `refine_fdf`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.fields import SUMMARY_FIELDS, ResultField
from rmtools_mlclean.core.geometry import FaradayGrid
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.core.shapes import rival_names
from rmtools_mlclean.formats.tables.columns import component_table

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak:
    """The headline of each spectrum: its brightest feature as the band saw it, with 1σ errors."""

    phi_radm2: Any
    phi_error_radm2: Any
    amp: Any
    amp_error: Any
    angle0_deg: Any
    angle0_error_deg: Any


@dataclass(frozen=True, kw_only=True, eq=False)
class Refinement:
    """The fit of one spectrum or of many.

    Spectra have the shape of the dirty FDF, with Faraday depth first. Values that belong to a
    whole spectrum have its other axes, so they are plain numbers for one spectrum.

    Attributes:
        components: A row per component. With many spectra, `spectrum` is the flattened index.
        n_components: How many components each spectrum has.
        flags: Its quality bits; see `decode_flags`.
        noise: The σ_F behind its errors and its BIC.
        delta_bic: The BIC of no components, minus that of these.
        chi_sq: χ² on the channels; NaN for a fit to the FDF.
        n_outliers: How many channels were dropped.
        rival: The best other model that was tried, as in `thin, thin`; empty if there was none.
        rival_delta_bic: How far that model is behind.
    """

    components: Table
    n_components: Any
    flags: Any
    noise: Any
    delta_bic: Any
    chi_sq: Any
    peak: Peak
    lam0sq_m2: float
    phi_radm2: Floats
    dirty: Complexes
    restored: Complexes
    residual: Complexes
    model: Complexes
    n_outliers: Any = 0
    rival: Any = ""
    rival_delta_bic: Any = np.nan


def summary_attributes(result_type: Any) -> list[ResultField]:
    """Return the attributes of a result that are fields of the summary. `Peak` has the peak's."""
    named = (each for each in SUMMARY_FIELDS if each.name in result_type.__dataclass_fields__)
    return [each for each in named if each.needs_source == (result_type is Peak)]


def make_refinement(
    fit: Fit, grid: FaradayGrid, dirty: Complexes, lam0sq_m2: float, options: FitOptions
) -> Refinement:
    """Give the engine's rows the shape of the caller's dirty FDF."""

    def shaped(flat: NDArray[Any]) -> Any:
        values = flat.reshape(dirty.shape[1:])
        return values.copy() if values.ndim else values.item()

    def each(name: str) -> Any:
        return shaped(fit.summary[name])

    leading = {"spectrum": fit.components["spectrum"].copy()} if dirty.ndim > 1 else None
    return Refinement(
        components=component_table(fit.components, options=options, leading=leading),
        **{field.name: each(field.name) for field in summary_attributes(Refinement)},
        peak=Peak(**{field.name: each(field.name) for field in summary_attributes(Peak)}),
        rival=shaped(rival_names(fit.summary)),
        lam0sq_m2=lam0sq_m2,
        phi_radm2=grid.phi_radm2,
        dirty=dirty,
        restored=np.reshape(fit.restored.T, dirty.shape),
        residual=np.reshape(fit.residual.T, dirty.shape),
        model=np.reshape(fit.model.T, dirty.shape),
    )
