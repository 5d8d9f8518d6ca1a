"""The likelihood of one spectrum, as an object that can be asked about any model."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from rmtools_mlclean.compiling.entries import EntryPoint
from rmtools_mlclean.core.arrays import Complexes, Floats, Record, Records, record
from rmtools_mlclean.core.engine.choice import engine_for
from rmtools_mlclean.core.engine.fitter import load_first
from rmtools_mlclean.core.fitting.rules import without_flagged
from rmtools_mlclean.core.fitting.stokes_i import divided, shape_as_fitted
from rmtools_mlclean.core.likelihood import state
from rmtools_mlclean.core.observation import Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.shapes import shape_name
from rmtools_mlclean.errors import InputError

_solve_model = EntryPoint("rmtools_mlclean.core.likelihood.entries", "solve_model")


class Component(NamedTuple):
    """A depth, and the p of each shape that is on, as `likelihood/shapes.py` defines them."""

    phi_radm2: float
    alpha: float | None = None
    variance_rad2m4: float | None = None
    slab_width_radm2: float | None = None
    inner_variance_rad2m4: float | None = None


@dataclass(frozen=True)
class Solved:
    """A model at its best amplitudes. Its free parameters are every depth, and then every p.

    Attributes:
        amps: Of g in `likelihood/state.py`, so their phases are those at the band's centre.
        chi_sq: With what the amplitudes pay their priors. For an FDF, less the empty model's.
        gradient: Of χ² by the free parameters, with the amplitudes following them.
        fisher: Of the free parameters, with the amplitudes integrated out.
        log_evidence: ln p(data) with the amplitudes integrated out, over the empty model's. It
            needs a prior on each.
        gram: The overlaps, over σ_F², of every g and then of its slope by each free parameter.
        evaluator: `fdf`, `quadrature`, `channels` or `comb`.
    """

    amps: Complexes
    chi_sq: float
    gradient: Floats
    fisher: Floats
    log_evidence: float
    gram: Complexes
    evaluator: str

    @property
    def covariance(self) -> Floats:
        return np.linalg.inv(self.fisher)


class Likelihood:
    """One spectrum, with all its usable channels and any Stokes I. It serves one thread."""

    def __init__(self, observation: Observation, options: FitOptions, *, quadrature: bool = True):
        """`options` bound the models' shapes and number. The spectrum must have a stated noise."""
        if observation.axes.has_channels:
            observation = without_flagged(observation)
            shape = shape_as_fitted(observation.channels.stokes_i, np.zeros(1, int))
            observation = divided(observation, shape)
        engine = engine_for(observation.axes, options)
        self._options, self._memory = options, engine.fitter.data_memory()
        self._tables = engine.fitter.tables._replace(setup=engine.fitter.setup.copy())
        self._tables.setup["rule_snr"] *= quadrature
        noise = observation.stated_noise()
        if len(observation) != 1 or not 0 < noise[0] < np.inf:
            raise InputError("a likelihood needs one spectrum, and its noise")
        if not load_first(self._tables, self._memory, engine.spectra(observation)):
            raise InputError("the spectrum or its RMSF is blank")
        self._memory.noise["sigma"] = self._sigma = float(noise[0])

    def solve(self, components: Sequence[Component], prior_sigmas: Any = np.inf) -> Solved:
        """`prior_sigmas` are the widths of Gaussian priors on each amplitude's two parts."""
        models, size = self._as_model(components), len(components)
        sigmas = np.full(size, prior_sigmas, np.float64)
        if not _solve_model(self._tables, self._memory, models, sigmas):
            raise InputError("the data cannot tell this model's components apart")
        system, variance = self._memory.system[0], self._sigma**2
        n_free, gain = system["n_free"], models["gain"][0] / variance
        lower = np.tril(system["hessian"][:n_free, :n_free])
        gram = np.tril(system["gram"][: size + n_free, : size + n_free])
        # The factor of A holds the reciprocals of its diagonal.
        shrinkage = self._sigma / sigmas * np.diag(system["lower"])[:size].real
        with np.errstate(divide="ignore"):
            log_evidence = gain / 2 + 2 * np.log(shrinkage).sum()
        return Solved(
            amps=models["amp"][0, :size],
            chi_sq=float(self._memory.signal["channel_power"][0] / variance - gain),
            gradient=-2 * system["gradient"][:n_free] / variance,
            fisher=(lower + np.tril(lower, -1).T) / variance,
            log_evidence=float(log_evidence),
            gram=(gram + np.tril(gram, -1).conj().T) / variance,
            evaluator=self._evaluator(system),
        )

    def _evaluator(self, system: Record) -> str:
        if not system["on_rows"]:
            return "fdf"
        if system["on_rule"]:
            return "quadrature"
        return "channels" if self._tables.setup["has_channels"][0] else "comb"

    def _as_model(self, components: Sequence[Component]) -> Records:
        """Kernels check no bounds, so the model must be one that the engine has room for."""
        setup, most = self._tables.setup[0], self._options.max_components
        if len(components) > most:
            raise InputError(f"the options allow {most} components, not {len(components)}")
        models = record(state.MODEL, count=len(components))
        for slot, (phi_radm2, *params) in enumerate(components):
            kind = sum(1 << place for place, value in enumerate(params) if value is not None)
            if kind & ~self._options.shape_mask:
                raise InputError(f"the options do not allow a {shape_name(kind)} component")
            if not setup["start_radm2"] <= phi_radm2 <= setup["end_radm2"]:
                raise InputError(f"a depth of {phi_radm2:g} rad/m^2 is outside the Faraday range")
            models["phi"][0, slot], models["kind"][0, slot] = phi_radm2, kind
            models["params"][0, slot] = [value or 0.0 for value in params]
        return models
