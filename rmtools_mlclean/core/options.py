"""The options of a fit, checked once for every command and function."""

from dataclasses import dataclass
from numbers import Integral, Real

from rmtools_mlclean.errors import InputError

METHODS = ("joint", "bell2013")
COMPONENT_LIMIT = 32
DEFAULT_CUTOFF = -6.0
DEFAULT_FALSE_ALARM = 0.01


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    Attributes:
        method: `joint`, or `bell2013` for the paper's algorithm.
        max_components: The most components that one spectrum may get.
        false_alarm: Chance per spectrum of a component from noise. By default `joint` keeps a
            component only if it passes both the BIC and a chance of 1 %.
        resolved: Let components be Gaussian in depth or power laws. Needs channels and `joint`.
        flux_cut_sigma: `bell2013` discards CLEAN cells fainter than this many sigma.
        tolerance: `bell2013` stops when H changes by less than this fraction.
        bic_only: Keep every component that the BIC alone supports, however wide the range.
        keep_outliers: Do not drop outlying channels.
    """

    method: str = "joint"
    max_components: int = 10
    false_alarm: float | None = None
    resolved: bool = False
    flux_cut_sigma: float = 2.0
    tolerance: float = 1e-6
    bic_only: bool = False
    keep_outliers: bool = False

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
        if self.bic_only and self.false_alarm is not None:
            raise InputError("a false-alarm probability replaces the BIC; give it or BIC-only")
        # NumPy's scalars would not go into JSON.
        object.__setattr__(self, "max_components", int(self.max_components))
        for name in ("resolved", "bic_only", "keep_outliers"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        for name in ("false_alarm", "flux_cut_sigma", "tolerance"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))


def checked_options(options: FitOptions | None) -> FitOptions:
    """Return a caller's options, or the defaults."""
    if options is not None and not isinstance(options, FitOptions):
        raise InputError(f"options must be a FitOptions, not {type(options).__name__}")
    return options or FitOptions()


def chance_to_beat(options: FitOptions) -> float:
    """Return the false-alarm chance that a component must pass, or 0 if only the BIC judges."""
    by_default = options.method == "joint" and not options.bic_only
    return options.false_alarm or (DEFAULT_FALSE_ALARM if by_default else 0.0)


def choose_cutoff(cutoff: float | None, options: FitOptions) -> float | None:
    """Return the level below which a spectrum is not fitted: flux if positive, σ if negative.

    A false-alarm probability sets its own level, which the default would override.
    """
    if cutoff is None:
        return None if options.false_alarm else DEFAULT_CUTOFF
    if cutoff == 0 or not _is_between(cutoff, -float("inf"), float("inf")):
        raise InputError(
            f"the cutoff must be a flux, or a negative number of sigma, not {cutoff!r}"
        )
    return cutoff


def _is_count(value: object) -> bool:
    return isinstance(value, Integral) and 1 <= int(value) <= COMPONENT_LIMIT


def _is_between(value: object, low: float, high: float) -> bool:
    return isinstance(value, Real) and low < float(value) < high
