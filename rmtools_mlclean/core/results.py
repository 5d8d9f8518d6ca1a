"""What the engine returns for a batch of spectra."""

from dataclasses import dataclass, fields, replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Bools, Complexes, Floats, Ints, Records, as_items
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.core.shapes import COMPONENT_LIMIT, PARAMETERS_OF_KIND, SHAPES

# A value and its 1σ error, for a component or for the headline.
_MEASUREMENT = [
    (name, np.float64)
    for name in (
        "phi_radm2", "phi_error_radm2", "amp", "amp_error", "q", "u",
        "angle_deg", "angle_error_deg", "angle0_deg", "angle0_error_deg",
    )
]  # fmt: skip

COMPONENT = np.dtype(
    [
        ("spectrum", np.int64),  # index in the batch
        ("rank", np.int64),  # 0 for the brightest
        ("group", np.int64),  # 0 for the headline's
        ("flags", np.int64),
        ("shape", np.int64),  # a bit mask
        *_MEASUREMENT,
        ("snr", np.float64),
        ("delta_bic", np.float64),
        ("false_alarm", np.float64),
        ("amp0", np.float64),  # with all depolarisation taken out
        ("amp0_error", np.float64),
        ("phi_near_radm2", np.float64),  # a slab's near edge
        ("phi_near_error_radm2", np.float64),
        *((name, np.float64) for shape in SHAPES for name in (shape.field, shape.error_field)),
    ]
)

SUMMARY = np.dtype(
    [
        ("n_components", np.int64),
        ("n_sky", np.int64),  # components that are not leakage
        ("flags", np.int64),
        ("n_channels", np.int64),  # those that were fitted
        ("n_outliers", np.int64),
        ("beyond_radm2", np.float64),  # the depth of strong signal outside the range, or NaN
        ("noise", np.float64),  # the σ_F behind the errors and the BIC
        ("measured_noise", np.float64),  # from this spectrum's own residual
        ("measured_dof", np.float64),  # its degrees of freedom
        ("delta_bic", np.float64),  # BIC of the empty model minus BIC of this one
        ("chi_sq", np.float64),  # NaN without channels
        *_MEASUREMENT,  # of the headline
        ("rival_delta_bic", np.float64),  # how far the best other model is behind
        ("rival_count", np.int64),  # of its components, or -1
        ("rival_kinds", np.uint8, (COMPONENT_LIMIT + 8,)),  # long enough to keep rows aligned
    ]
)


def _unfitted() -> Records:
    summary = np.zeros(1, SUMMARY)
    summary[[name for name in SUMMARY.names or () if SUMMARY[name].kind == "f"]] = np.nan
    summary["rival_count"] = -1
    return as_items(summary)


UNFITTED = _unfitted()  # the summary of a spectrum with no measurements, as one item
SPECTRA = frozenset({"restored", "residual", "model"})  # of a Fit; a caller may do without them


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


class Wanted(NamedTuple):
    """Which of a fit's spectra mean anything, and an earlier fit whose arrays they may take."""

    spectra: frozenset[str] = SPECTRA
    reuse: Fit | None = None


ALL_SPECTRA, ROWS_ONLY = Wanted(), Wanted(frozenset())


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
    rows = fit.components
    return np.bincount(rows["spectrum"], PARAMETERS_OF_KIND[rows["shape"]], len(fit.summary)) + 0.0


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
