"""The options of a fit, checked once for every command and function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, ClassVar

from rmtools_mlclean.core.model_text import ChosenModel, parse_model
from rmtools_mlclean.core.priors import Priors
from rmtools_mlclean.core.shapes import (
    ALL_SHAPES,
    COMPONENT_LIMIT,
    GAUSSIAN,
    POWER_LAW,
    parse_shapes,
    shape_name,
)
from rmtools_mlclean.errors import InputError

METHODS = ("joint", "bell2013")
DEFAULT_CUTOFF = -6.0
DEFAULT_FALSE_ALARM = 0.01
_LEAST_WIDTH_HZ = 100.0  # a smaller number is surely in MHz


@dataclass(frozen=True, kw_only=True)
class FitOptions:
    """How to fit.

    Attributes:
        method: `joint`, or `bell2013` for the paper's algorithm.
        max_components: The most components that one spectrum may get.
        false_alarm: Chance per spectrum of a component from noise. By default `joint` keeps a
            component only if it passes both the BIC and a chance of 1 %.
        resolved: Let components be Gaussian in depth or power laws, one at a time.
        flux_cut_sigma: `bell2013` discards CLEAN cells fainter than this many sigma.
        tolerance: `bell2013` stops when H changes by less than this fraction.
        bic_only: Keep every component that the BIC alone supports, however wide the range.
        keep_outliers: Do not drop outlying channels.
        shapes: `all`, `thin`, or a comma-separated choice of `powerlaw`, `gaussian`, `slab` and
            `internal`. Those named may combine in one component.
        leakage_radm2: Components between these two depths are flagged, and are not the peak.
        channel_width_hz: Model depolarisation within channels of this width, or `auto`.
        model: Fit exactly these components to every detected spectrum, in place of `shapes`: as in
            `gaussian(sigma=0:600), thin(phi=12)`, or one of `qufit`'s names, such as `m3`.
        posterior: Average over the models that `shapes` allows, or sample that of `model`, so that
            every error covers the doubt about the model. Unset, it is on for catalogues.
        leakage_level: The RMS leakage of Stokes I into Q + iU, as a fraction. It needs Stokes I,
            and turns the posterior on.
    """

    method: str = "joint"
    max_components: int = 10
    false_alarm: float | None = None
    resolved: bool = False
    flux_cut_sigma: float = 2.0
    tolerance: float = 1e-6
    bic_only: bool = False
    keep_outliers: bool = False
    shapes: str | None = None
    leakage_radm2: tuple[float, float] | None = None
    channel_width_hz: float | str | None = None
    model: str | None = None
    posterior: bool | None = None
    leakage_level: float | None = None

    priors: ClassVar[Priors] = Priors()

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
        for name, tidy in _TIDIERS.items():
            if getattr(self, name) is not None:
                object.__setattr__(self, name, tidy(getattr(self, name)))
        if self.resolved and self.shapes is not None:
            raise InputError("give resolved or shapes, not both; shapes 'all' includes resolved's")
        if self.model is not None:
            self._check_model(parse_model(self.model))
        if self.shape_mask and self.method != "joint":
            raise InputError("bell2013 fits thin components only; use joint for resolved ones")
        if self.channel_width_hz and self.method != "joint":
            raise InputError("bell2013 does not model the width of a channel; use joint")
        if self.bic_only and self.false_alarm is not None:
            raise InputError("a false-alarm probability replaces the BIC; give it or BIC-only")
        if self.leakage_level:
            self.check_allows_leakage_level()
        # NumPy's scalars would not go into JSON.
        object.__setattr__(self, "max_components", int(self.max_components))
        for name in ("resolved", "bic_only", "keep_outliers"):
            object.__setattr__(self, name, bool(getattr(self, name)))
        for name in ("false_alarm", "flux_cut_sigma", "tolerance"):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, float(getattr(self, name)))

    def _check_model(self, model: ChosenModel) -> None:
        if self.resolved or self.shapes is not None:
            raise InputError("a model replaces shapes and resolved; give only one of them")
        if self.method != "joint":
            raise InputError("bell2013 chooses its own components; use joint to fit a model")
        if len(model.parts) > self.max_components:
            raise InputError(
                f"the model has {len(model.parts)} components, over the limit of "
                f"{self.max_components}; raise that (--max-components)"
            )
        if sum(part.kind.bit_count() for part in model.parts) > COMPONENT_LIMIT:
            raise InputError(f"a model may have at most {COMPONENT_LIMIT} shapes in all")

    @property
    def shape_mask(self) -> int:
        """The shapes that a component may take."""
        if self.model is not None:
            return parse_model(self.model).shape_mask
        return POWER_LAW | GAUSSIAN if self.resolved else parse_shapes(self.shapes or "thin")

    @property
    def uses_posterior(self) -> bool:
        return bool(self.posterior or self.leakage_level)

    @property
    def allows_leakage_level(self) -> bool:
        return self.posterior is not False and self.method == "joint"

    def check_allows_leakage_level(self) -> None:
        if not self.allows_leakage_level:
            raise InputError(
                "a level of leakage is fitted by joint with the posterior; allow both, or name a "
                "range of depths (--leakage LO HI)"
            )

    @property
    def has_shapes(self) -> bool:
        """Whether results have the columns of shapes."""
        return self.resolved or self.shapes is not None or self.model is not None


class ThoroughOptions(FitOptions):
    """The same, for a search that skips no move on a cheap test. It shows what those lose."""


def _tidy_shapes(names: str | Sequence[str]) -> str:
    mask = parse_shapes(names)
    return "all" if mask == ALL_SHAPES else shape_name(mask).replace("+", ",")


def _tidy_model(text: object) -> str:
    if not isinstance(text, str):
        raise InputError(f"the model must be text, such as 'gaussian, thin', not {text!r}")
    return parse_model(text).text


def _tidy_leakage(depths: Sequence[float]) -> tuple[float, float]:
    try:
        low, high = (_in_unit(depth, "rad / m2") for depth in depths)
    except (TypeError, ValueError):
        low = high = math.nan
    if not -math.inf < low < high < math.inf:
        raise InputError(f"the leakage range must be two depths, the lower first, not {depths!r}")
    return low, high


def _tidy_width(width: float | str) -> float | str:
    if isinstance(width, str) and width.strip().lower() == "auto":
        return "auto"
    try:
        width_hz = _in_unit(width, "Hz")
    except (TypeError, ValueError):
        width_hz = math.nan
    if not (width_hz == 0 or _LEAST_WIDTH_HZ <= width_hz < math.inf):
        raise InputError(f"the channel width must be auto, 0, or a width in Hz, not {width!r}")
    return width_hz


def _tidy_level(level: Any) -> float:
    if not (level == 0 or _is_between(level, 0, 1)):
        raise InputError(f"the level of leakage must be a fraction, as in 0.01, not {level!r}")
    return float(level)


def _in_unit(value: Any, unit: str) -> float:
    """Convert an astropy quantity, and take anything else to be in this unit."""
    return float(value.to_value(unit) if hasattr(value, "to_value") else value)


_TIDIERS: dict[str, Callable[[Any], object]] = {
    "shapes": _tidy_shapes,
    "model": _tidy_model,
    "leakage_radm2": _tidy_leakage,
    "channel_width_hz": _tidy_width,
    "posterior": bool,
    "leakage_level": _tidy_level,
}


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
