"""Rows of the tables in the manual, and the comparisons that several rows share."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Floats
from validation.experiments import Series
from validation.measures import MEAN_OVER_RMS, Misses, bound, mean_size
from validation.page import table, verdict
from validation.trials import CLEAN, PAPER_FWHM_RADM2


class Finding(NamedTuple):
    """A statement, what we measured, and whether that bears it out."""

    statement: str
    measured: str
    holds: bool


def markdown(heading: str, findings: Iterable[Finding]) -> str:
    """Return findings as a table."""
    rows = ((each.statement, each.measured, verdict(each.holds)) for each in findings)
    return table((heading, "Measured", "Holds"), rows)


def errors(series: Series, method: str, kind: str = "peak_from_sky") -> Floats:
    """Return a method's mean absolute errors, as (cases, quantities)."""
    return np.array([mean_size(getattr(each[method], kind)) for each in series.values()])


def least_errors(series: Series) -> Floats:
    """Return the mean absolute errors at the Cramér–Rao bound, as (cases, quantities)."""
    return MEAN_OVER_RMS * np.array([bound(case).mean(axis=0) for case in series])


def gains(series: Series, method: str, kind: str = "peak_from_sky") -> Floats:
    """Return CLEAN's errors over a method's, as (cases, quantities)."""
    return errors(series, CLEAN, kind) / errors(series, method, kind)


def from_separation(series: Series, least_fwhm: float) -> Series:
    """Return the cases whose sources are at least this far apart."""
    least_radm2 = least_fwhm * PAPER_FWHM_RADM2
    return {case: each for case, each in series.items() if case.separation_radm2 >= least_radm2}


def bias(misses: Misses) -> tuple[Floats, float]:
    """Return the restored peaks' largest mean errors, and the most standard errors in any."""
    values = misses.peak_from_sky
    means = np.abs(values.mean(axis=0))
    return means.max(axis=0), float((means / values.std(axis=0, ddof=1)).max() * len(values) ** 0.5)


def times(factors: Floats) -> str:
    """Describe a factor in flux and one in depth."""
    return " and ".join(
        f"{value:.{0 if value >= 10 else 1}f}× in {name}"
        for value, name in zip(factors, ("flux", "depth"), strict=True)
    )
