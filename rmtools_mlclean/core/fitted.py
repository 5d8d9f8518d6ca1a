"""Fitted spectra that can be asked for their model and for the covariance of its parameters."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Floats, Record, Records
from rmtools_mlclean.core.fields import error_field
from rmtools_mlclean.core.fitting.rules import fit_observation
from rmtools_mlclean.core.fitting.stokes_i import shape_as_fitted
from rmtools_mlclean.core.model_text import PARAMETERS, parse_model
from rmtools_mlclean.core.observation import Calibration, ChannelData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.prediction import Prediction
from rmtools_mlclean.core.results import ONLY_DRAWS, Fit, Posterior
from rmtools_mlclean.core.shapes import SHAPES
from rmtools_mlclean.core.solution import Component, Likelihood
from rmtools_mlclean.core.stokes_i.shape import StokesIShape

_SHAPE_FIELDS = dict(zip(PARAMETERS[1:], (shape.field for shape in SHAPES), strict=True))
PARAMETER_FIELDS = {"phi": "phi_radm2", "amp0": "amp0", "angle0": "angle0_deg"} | _SHAPE_FIELDS


class Parameter(NamedTuple):
    """A name of `PARAMETER_FIELDS`, in one of the rows."""

    name: str
    row: int

    @property
    def field(self) -> str:
        return PARAMETER_FIELDS[self.name]


class Fitted:
    """An observation with its fit. `gain` is what its fluxes have since been multiplied by."""

    def __init__(self, observation: Observation, options: FitOptions, fit: Fit, gain: float = 1.0):
        self._posteriors = fit.posteriors
        self._observation, self._options, self._gain = observation, options, gain
        self._rows, self._summary, self._outliers = fit.components, fit.summary, fit.outliers

    def rows(self, index: int) -> Records:
        first, last = np.searchsorted(self._rows["spectrum"], [index, index + 1])
        return self._rows[first:last]

    def posterior(self, index: int) -> Posterior | None:
        """Return a spectrum's, with its draws. Many spectra keep none, and so draw them again."""
        kept: Posterior | None = self._posteriors[index]
        if kept is None or kept.draws is not None:
            return kept
        alone = self._observation.of(np.array([index]))
        again: Posterior | None = fit_observation(
            alone, self._options, None, ONLY_DRAWS
        ).posteriors[0]
        return again

    def predict(self, index: int, lamsq_m2: Floats) -> Complexes:
        """Return the model's Q + iU, times Stokes I if the fit had it."""
        axes = self._observation.axes
        pol = Prediction.on_axes(self.rows(index), axes, self._options)(lamsq_m2)
        if not axes.has_channels or self._observation.channels.stokes_i is None:
            return pol
        stokes_i = self._as_fitted(index).channels.stokes_i
        assert stokes_i is not None
        used = self._observation.of(np.array([index])).channels.weights[0] > 0
        if not used.any():
            return pol
        shape = StokesIShape.of_channels(axes.channels_hz[used], stokes_i[0, used] / self._gain)
        return pol * shape(lamsq_m2)

    def covariance(self, index: int) -> tuple[list[Parameter], Floats]:
        """Take the correlations from the curvature, and the errors from the rows.

        Those errors also cover other fits, limits and Stokes I. A fixed parameter has none.
        """
        rows = self.rows(index)
        parameters = [Parameter(name, n) for n, row in enumerate(rows) for name in _names_of(row)]
        errors = np.array([rows[error_field(each.field)][each.row] for each in parameters])
        if not parameters:
            return parameters, np.zeros((0, 0))
        # The ionosphere moves the depths together, and nothing else.
        known = self._observation.calibration or Calibration()
        is_depth = np.array([each.name == "phi" for each in parameters]) & (errors > 0)
        shared = known.depth_error_radm2 * is_depth
        errors = np.sqrt(np.maximum(errors**2 - shared**2, (1e-8 * errors) ** 2))
        tied = parse_model(self._options.model).tied if self._options.model else ()
        # Each parameter follows one that is free: itself, or the first that it is tied to.
        leaders = [each._replace(row=0) if each.name in tied else each for each in parameters]
        free = [each for each, error in zip(parameters, errors, strict=True) if error > 0]
        follows = np.array(
            [[leader == each for each in free if each in leaders] for leader in leaders], float
        )
        fisher = follows.T @ self._fisher(index, parameters) @ follows
        scale = np.outer(*2 * [np.sqrt(np.diag(fisher))])
        # The ridge keeps what the data cannot tell apart fully correlated, and not singular.
        inverse = follows @ np.linalg.inv(fisher / scale + 1e-12 * np.eye(len(scale))) @ follows.T
        spread = np.sqrt(np.where(errors > 0, np.diag(inverse), 1.0))
        own = inverse * np.outer(errors / spread, errors / spread)
        return parameters, own + np.outer(shared, shared)

    def _fisher(self, index: int, parameters: Sequence[Parameter]) -> Floats:
        """Return it up to each parameter's scale, which no correlation depends on."""
        rows, observation = self.rows(index), self._as_fitted(index)
        likelihood = Likelihood(observation, self._options, quadrature=False)
        solved = likelihood.solve([_component(row) for row in rows])
        slopes = np.zeros((len(solved.gram), len(parameters)), np.complex128)
        next_shape = 2 * rows.size
        for column, (name, row) in enumerate(parameters):
            amp = solved.amps[row]
            if name == "phi":  # with the angle at λ = 0 held
                slopes[[row, rows.size + row], column] = (
                    2j * observation.axes.band.centre_m2 * amp,
                    amp,
                )
            elif name in _SHAPE_FIELDS:
                slopes[next_shape, column], next_shape = amp, next_shape + 1
            else:
                slopes[row, column] = amp if name == "amp0" else 1j * amp
        return np.asarray((slopes.conj().T @ solved.gram @ slopes).real)

    def _as_fitted(self, index: int) -> Observation:
        observation, summary = self._observation.of(np.array([index])), self._summary[index]
        if observation.axes.has_channels:
            pol, weights, stokes_i, _ = observation.channels
            shape = shape_as_fitted(stokes_i, summary["flags"][None])
            data = ChannelData(pol, weights * ~self._outliers[index], shape)
            observation = replace(observation, data=data)
        return replace(observation, noise=Noise(summary["noise"]))


def _names_of(row: Record) -> list[str]:
    shapes = [name for place, name in enumerate(_SHAPE_FIELDS) if row["shape"] >> place & 1]
    return ["phi", "amp0", "angle0", *shapes]


def _component(row: Record) -> Component:
    alpha, sigma, width, inner = (row[field] for field in _SHAPE_FIELDS.values())
    params = (
        None if np.isnan(value) else float(value) for value in (alpha, sigma**2, width, inner**2)
    )
    return Component(float(row["phi_radm2"]), *params)
