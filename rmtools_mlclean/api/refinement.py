"""The typed result of `refine_spectrum` and `refine_fdf`."""

from __future__ import annotations

import pickle
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from rmtools_mlclean.api.arguments import as_model_frequencies_hz, check_row
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.fields import (
    COMPONENT_FIELDS,
    FLUX,
    SUMMARY_FIELDS,
    ResultField,
    Shown,
    shown_as,
)
from rmtools_mlclean.core.fitted import Fitted
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.results import Fit
from rmtools_mlclean.core.shapes import rival_names
from rmtools_mlclean.errors import MLCleanError
from rmtools_mlclean.formats.tables.columns import component_table
from rmtools_mlclean.formats.tables.draws import draws_table
from rmtools_mlclean.version import __version__

if TYPE_CHECKING:
    from astropy.table import Table


@dataclass(frozen=True, kw_only=True, eq=False)
class Peak:
    """The peak of each spectrum: its brightest feature as the band saw it, with 1σ errors."""

    phi_radm2: Any
    phi_error_radm2: Any
    amp: Any
    amp_error: Any
    angle0_deg: Any
    angle0_error_deg: Any


@dataclass(frozen=True, eq=False)
class Covariance:
    """That of one spectrum's parameters. `covariance["phi_0", "sigma_1"]` is a quantity.

    Attributes:
        names: `phi`, `amp0`, `angle0` and any of `alpha`, `sigma`, `width` and `internal`, each
            with the number of its component.
        units: Of each parameter, as text.
        values: The parameters.
        matrix: In the products of those units. The roots of its diagonal are the quoted errors.
    """

    names: tuple[str, ...]
    units: tuple[str, ...]
    values: Floats
    matrix: Floats

    def __getitem__(self, pair: tuple[str, str]) -> Any:
        from astropy.units import Unit

        if not set(pair) <= set(self.names) or len(pair) != 2:
            raise KeyError(f"give two of {', '.join(self.names)}, not {pair!r}")
        first, second = map(self.names.index, pair)
        return self.matrix[first, second] * Unit(self.units[first]) * Unit(self.units[second])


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
        bic: χ² + parameters × ln(channels), which compares fits to the same channels; NaN for a
            fit to the FDF.
        posterior: With the posterior, its results by their keys, as `pComplex` and `phiMain_rm2`.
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
    bic: Any = np.nan
    posterior: dict[str, Any] | None = None
    _fitted: Fitted | tuple[str, bytes] | None = field(default=None, repr=False)
    _flux_unit: str = field(default="", repr=False)

    def predict(self, freq_hz: ArrayLike) -> Complexes:
        """Return the model's Q + iU in the input's unit, with the frequencies first.

        It is averaged over the channels' width and multiplied by Stokes I, if the fit was.
        """
        freq = as_model_frequencies_hz(freq_hz)
        fitted, lamsq_m2 = self._checked_fitted(), lambda_squared_m2(freq.ravel())
        pol = [fitted.predict(index, lamsq_m2) for index in range(np.size(self.flags))]
        return np.transpose(pol).reshape(freq.shape + np.shape(self.flags))

    def draws(self, spectrum: int = 0) -> Table:
        """Return a row for each draw of the posterior. Of many spectra, give a flattened index."""
        check_row("spectrum", spectrum, np.size(self.flags))
        return draws_table(self._checked_fitted().posterior(spectrum), self._flux_unit)

    @cached_property
    def covariance(self) -> Any:
        """The `Covariance` of the parameters. Many spectra give an array of them."""
        found, fitted = np.empty(np.size(self.flags), object), self._checked_fitted()
        for index in range(found.size):
            found[index] = _covariance(fitted, index, self._flux_unit)
        return found.reshape(np.shape(self.flags))[()]

    def _checked_fitted(self) -> Fitted:
        if isinstance(self._fitted, Fitted):
            return self._fitted
        if self._fitted is None or self._fitted[0] != __version__:
            raise MLCleanError("this result was pickled by another release; fit it again")
        fitted: Fitted = pickle.loads(self._fitted[1])
        return fitted

    def __getstate__(self) -> dict[str, Any]:
        """Seal the internal classes, so that a later release can open the rest without them."""
        if not isinstance(self._fitted, Fitted):
            return vars(self)
        return vars(self) | {"_fitted": (__version__, pickle.dumps(self._fitted))}


def _covariance(fitted: Fitted, index: int, flux_unit: str) -> Covariance:
    rows, (parameters, matrix) = fitted.rows(index), fitted.covariance(index)
    units = {each.name: flux_unit if each.unit == FLUX else each.unit for each in COMPONENT_FIELDS}
    return Covariance(
        names=tuple(f"{each.name}_{each.row}" for each in parameters),
        units=tuple(units[each.field] for each in parameters),
        values=np.array([rows[each.field][each.row] for each in parameters]),
        matrix=matrix,
    )


def summary_attributes(result_type: Any) -> list[ResultField]:
    """Return the attributes of a result that are fields of the summary. `Peak` has the peak's."""
    named = (each for each in SUMMARY_FIELDS if each.name in result_type.__dataclass_fields__)
    return [each for each in named if each.needs_source == (result_type is Peak)]


def make_refinement(
    observation: Observation,
    options: FitOptions,
    fit: Fit,
    dirty: Complexes,
    flux_unit: str = "",
    gain: float = 1.0,
) -> Refinement:
    """Give the engine's rows the shape of the caller's dirty FDF."""

    def shaped(flat: NDArray[Any]) -> Any:
        values = flat.reshape(dirty.shape[1:])
        return values.copy() if values.ndim else values.item()

    def each(name: str) -> Any:
        return shaped(fit.summary[name])

    leading = {"spectrum": fit.components["spectrum"].copy()} if dirty.ndim > 1 else None
    averaged = {field.key: each(field.name) for field in shown_as(Shown.WITH_POSTERIOR)}
    return Refinement(
        components=component_table(fit.components, options=options, leading=leading),
        **{field.name: each(field.name) for field in summary_attributes(Refinement)},
        peak=Peak(**{field.name: each(field.name) for field in summary_attributes(Peak)}),
        rival=shaped(rival_names(fit.summary)),
        posterior=averaged if options.uses_posterior else None,
        lam0sq_m2=observation.axes.band.lam0sq_m2,
        phi_radm2=observation.axes.grid.phi_radm2,
        dirty=dirty,
        restored=np.reshape(fit.restored.T, dirty.shape),
        residual=np.reshape(fit.residual.T, dirty.shape),
        model=np.reshape(fit.model.T, dirty.shape),
        _fitted=Fitted(observation, options, fit, gain),
        _flux_unit=flux_unit,
    )
