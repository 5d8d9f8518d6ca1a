"""The shapes that a component may take. Their mathematics is in `likelihood/shapes.py`.

A component's kind is a bit mask of the shapes that are on, and each has one parameter.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.errors import InputError


class Shape(NamedTuple):
    """A shape's name, its parameter as people call it, and that parameter's fields in a row."""

    name: str
    parameter: str
    field: str
    error_field: str


SHAPES = (
    Shape("powerlaw", "alpha", "alpha", "alpha_error"),
    Shape("gaussian", "sigma", "sigma_phi_radm2", "sigma_phi_error_radm2"),
    Shape("slab", "width", "width_phi_radm2", "width_phi_error_radm2"),
    Shape("internal", "sigma_i", "sigma_internal_radm2", "sigma_internal_error_radm2"),
)
COMPONENT_LIMIT = 32
N_SHAPES = len(SHAPES)
THIN = 0
POWER_LAW, GAUSSIAN, SLAB, INTERNAL = (1 << place for place in range(N_SHAPES))
ALL_SHAPES = (1 << N_SHAPES) - 1
THIN_PARAMETERS = 3
PARAMETERS_OF_KIND = np.array([THIN_PARAMETERS + k.bit_count() for k in range(ALL_SHAPES + 1)])


class _Fitted(Protocol):
    @property
    def summary(self) -> Records: ...

    @property
    def components(self) -> Records: ...


def shapes_of(kind: int) -> list[Shape]:
    return [shape for place, shape in enumerate(SHAPES) if kind >> place & 1]


def shape_name(kind: int) -> str:
    """Return `thin`, or the shapes that are on, as in `powerlaw+slab`."""
    return "+".join(shape.name for shape in shapes_of(kind)) or "thin"


KIND_NAMES = tuple(shape_name(kind) for kind in range(ALL_SHAPES + 1))


def parse_shapes(names: str | Iterable[str]) -> int:
    """Return the mask of `all`, `thin`, or some shapes' names in a list or between commas."""
    known = {"all": ALL_SHAPES, "thin": THIN} | {s.name: 1 << n for n, s in enumerate(SHAPES)}
    listed = names.split(",") if isinstance(names, str) else names
    words = [str(word).strip().lower() for word in listed] if isinstance(listed, Iterable) else []
    if not words or not set(words) <= set(known):
        choices = ", ".join(shape.name for shape in SHAPES)
        raise InputError(f"unknown shapes {names!r}; give all, thin, or a choice of {choices}")
    return int(np.bitwise_or.reduce([known[word] for word in words]))


def count_parameters(components: Records) -> int:
    """Return how many real numbers were fitted for these rows."""
    return int(PARAMETERS_OF_KIND[components["shape"]].sum())


def model_name(kinds: Iterable[int]) -> str:
    """Name a list of components, as in `gaussian, thin`."""
    return ", ".join(KIND_NAMES[kind] for kind in kinds) or "none"


def model_names(fit: _Fitted) -> NDArray[np.str_]:
    """Name each spectrum's model, brightest component first."""
    kinds, ends = fit.components["shape"].tolist(), np.cumsum(fit.summary["n_components"]).tolist()
    spans = zip([0, *ends], ends, strict=False)
    return np.array([model_name(kinds[start:end]) for start, end in spans], dtype=str)


def rival_names(summary: Records) -> NDArray[np.str_]:
    """Name each spectrum's best other model. The name is empty if no other was tried."""
    rivals = zip(summary["rival_kinds"].tolist(), summary["rival_count"].tolist(), strict=True)
    return np.array([model_name(kinds[:n]) if n >= 0 else "" for kinds, n in rivals], dtype=str)


def second_moments_radm2(components: Records, count: int) -> Floats:
    return moments(components, count)[2]


def moments(components: Records, count: int, first: int = 0) -> tuple[Floats, Floats, Floats]:
    """Return each spectrum's summed S/N, and the mean and spread of its depths by that weight.

    Leakage is left out. The rows number the spectra from `first`.
    """
    is_sky = components["flags"] & int(Flag.LEAKAGE) == 0
    rows = components if is_sky.all() else components[is_sky]
    owners, phi, snr = rows["spectrum"] - first, rows["phi_radm2"].copy(), rows["snr"].copy()
    total = np.bincount(owners, snr, count).astype(np.float64)
    shares = snr / total[owners]
    mean = np.bincount(owners, shares * phi, count)
    squares = (phi - mean[owners]) ** 2 + (own_variance_rad2m4(rows) if rows["shape"].any() else 0)
    spread = np.sqrt(np.bincount(owners, shares * squares, count))
    return total, np.where(total > 0, mean, np.nan), np.where(total > 0, spread, np.nan)


def own_variance_rad2m4(components: Records) -> Floats:
    """Return each component's second moment in depth, from its formula's curvature at λ = 0."""
    screen, slab, inner = (np.fmax(components[shape.field] ** 2, 0) for shape in SHAPES[1:])
    return np.asarray(screen + slab / 12 + inner / 2)


def kind_set(is_member: Callable[[int], object]) -> int:
    """Return a set of kinds as kernels take it, with a bit for each."""
    return sum(1 << kind for kind in range(ALL_SHAPES + 1) if is_member(kind))
