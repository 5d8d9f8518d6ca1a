"""What the engine returns for a batch of spectra."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records, as_items
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, SUMMARY_FIELDS, ResultField
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.shapes import COMPONENT_LIMIT, model_name


def _record_type(table: Iterable[ResultField], *more: tuple[Any, ...]) -> np.dtype[Any]:
    return np.dtype([*((each.name, f"{each.dtype[0]}8") for each in table), *more])


COMPONENT = _record_type(COMPONENT_FIELDS)
# The kinds of the rival's components, with enough room to keep rows aligned.
SUMMARY = _record_type(SUMMARY_FIELDS, ("rival_kinds", np.uint8, (COMPONENT_LIMIT + 8,)))


def _unfitted() -> Records:
    summary = np.zeros(1, SUMMARY)
    summary[[name for name in SUMMARY.names or () if SUMMARY[name].kind == "f"]] = np.nan
    summary["rival_count"] = -1
    return as_items(summary)


UNFITTED = _unfitted()  # the summary of a spectrum with no measurements, as one item
SPECTRA = frozenset({"restored", "residual", "model"})  # of a Fit; a caller may do without them


_LISTED_CHANCE = 0.02


class Posterior(NamedTuple):
    """What is kept of one spectrum's.

    Attributes:
        chances: The probability of each list of kinds, the highest first.
        draws: The `Draws`, if they were wanted.
        gain: What their fluxes must be multiplied by, to be those of the results.
        leakage: What was taken out of each channel, once that was divided by Stokes I's shape.
        bare_rows: The components, before their errors were made to cover the draws.
    """

    chances: dict[tuple[int, ...], float]
    draws: Any
    stokes_i_flux: float
    gain: float = 1.0
    leakage: Complexes | float = 0.0
    bare_rows: Records | None = None

    @property
    def likely_models(self) -> dict[str, float]:
        """Name the first model, and any others that are worth listing."""
        chances = enumerate(self.chances.items())
        return {model_name(kinds): p for n, (kinds, p) in chances if n == 0 or p >= _LISTED_CHANCE}


@dataclass(frozen=True)
class Fit:
    """Results for n spectra. Spectra are (n, planes) at λ₀², and NaN where there are no data."""

    summary: Records  # (n,) of SUMMARY
    components: Records  # COMPONENT rows, by spectrum and then by rank
    restored: Complexes
    residual: Complexes
    model: Complexes
    dirty: Complexes  # what was fitted, as given or as synthesised; may be 0 where the rest are NaN
    channel_residual: Complexes  # (n, channels) data minus model, where a spectrum was fitted
    outliers: Bools  # (n, channels) that were dropped
    posteriors: Records  # (n,) of `Posterior` or None


class Wanted(NamedTuple):
    """What a caller wants of a fit.

    Attributes:
        spectra: Those that must mean anything.
        reuse: An earlier fit whose arrays they may take.
        draws: Whether each posterior keeps its own.
        model: Rows that replace the search's, if their components pass its tests.
    """

    spectra: frozenset[str] = SPECTRA
    reuse: Fit | None = None
    draws: bool = False
    model: Records | None = None


ALL_SPECTRA, ROWS_ONLY = Wanted(), Wanted(frozenset())
WITH_DRAWS, ONLY_DRAWS = Wanted(draws=True), Wanted(frozenset(), draws=True)


def add_flag(fit: Fit, where: Bools, flag: Flag) -> None:
    """Flag some spectra, and their components."""
    fit.summary["flags"][where] |= flag
    fit.components["flags"][where[fit.components["spectrum"]]] |= flag


def with_part(fit: Fit, chosen: Ints, part: Fit) -> Fit:
    """Return the fit with the chosen spectra replaced. Its arrays are changed in place."""
    for field in fields(Fit):
        if field.name != "components":
            getattr(fit, field.name)[chosen] = getattr(part, field.name)
    part.components["spectrum"] = chosen[part.components["spectrum"]]
    kept = fit.components[~np.isin(fit.components["spectrum"], chosen)]
    rows = np.concatenate([kept, part.components])
    return replace(fit, components=rows[np.argsort(rows["spectrum"], kind="stable")])


def parameter_counts(fit: Fit) -> Floats:
    """Return how many real numbers were fitted to each spectrum."""
    return fit.summary["n_parameters"].astype(np.float64)


def channel_dof(fit: Fit) -> Floats:
    """Return the degrees of freedom of each spectrum's χ²."""
    return np.asarray(np.maximum(2 * fit.summary["n_channels"] - parameter_counts(fit), 1))


def scatter_over_errors(fit: Fit) -> Floats:
    """Return how far each spectrum's channels scatter, in units of the errors of their weights."""
    return np.asarray(np.sqrt(np.abs(fit.summary["chi_sq"]) / channel_dof(fit)))


def part_of(fit: Fit, chosen: Ints) -> Fit:
    """Return the fit of some of the spectra, whose places must rise."""
    rows = fit.components[np.isin(fit.components["spectrum"], chosen)]
    rows["spectrum"] = np.searchsorted(chosen, rows["spectrum"])
    names = (each.name for each in fields(Fit) if each.name != "components")
    return Fit(components=rows, **{name: getattr(fit, name)[chosen] for name in names})


def fitted_leakage(fit: Fit) -> Complexes:
    """Return each posterior's as (spectra, channels), with 0 where none was fitted."""
    leakage = np.zeros(fit.outliers.shape, np.complex128)
    for row, posterior in zip(leakage, fit.posteriors, strict=True):
        row[:] = posterior.leakage if posterior else 0
    return leakage


def joined(parts: Sequence[Fit]) -> Fit:
    """Return the fits of single spectra as one."""
    for place, part in enumerate(parts):
        part.components["spectrum"] = place
    return Fit(*(np.concatenate([getattr(p, each.name) for p in parts]) for each in fields(Fit)))
