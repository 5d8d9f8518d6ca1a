"""The options of a fit, checked once for every command and function."""

from dataclasses import dataclass
from numbers import Integral, Real

from rmtools_mlclean.errors import InputError

METHODS = ("joint", "bell2013")
COMPONENT_LIMIT = 32


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    Attributes:
        method: `joint`, or `bell2013` for the paper's algorithm.
        max_components: The most components that one spectrum may get.
        false_alarm: Chance per spectrum of a component from noise, in place of the BIC penalty.
        resolved: Let components be Gaussian in depth or power laws. Needs channels and `joint`.
        flux_cut_sigma: `bell2013` discards CLEAN cells fainter than this many sigma.
        tolerance: `bell2013` stops when H changes by less than this fraction.
    """

    method: str = "joint"
    max_components: int = 10
    false_alarm: float | None = None
    resolved: bool = False
    flux_cut_sigma: float = 2.0
    tolerance: float = 1e-6

    def __post_init__(self) -> None:
        if self.method not in METHODS:
            raise InputError(f"unknown method {self.method!r}; choose joint or bell2013")
        if not _is_count(self.max_components):
            raise InputError(
                f"the component limit must be a whole number from 1 to {COMPONENT_LIMIT}, "
                f"not {self.max_components!r}"
            )
        if self.false_alarm is not None and not _is_between(self.false_alarm, 0, 1):
            raise InputError(
                f"the false-alarm probability must lie between 0 and 1, not {self.false_alarm!r}"
            )
        if self.flux_cut_sigma != 0 and not _is_between(self.flux_cut_sigma, 0, float("inf")):
            raise InputError(f"the flux cut must be 0 or more sigma, not {self.flux_cut_sigma!r}")
        if not _is_between(self.tolerance, 0, 1):
            raise InputError(f"the tolerance must lie between 0 and 1, not {self.tolerance!r}")
        if self.resolved and self.method != "joint":
            raise InputError("bell2013 fits thin components only; use joint for resolved ones")


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and 1 <= int(value) <= COMPONENT_LIMIT


def _is_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
