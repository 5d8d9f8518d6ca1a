"""The likelihood, asked directly, against NumPy, against differences, and against itself."""

import numpy as np
import pytest

from rmtools_mlclean.core.geometry import Band, FaradayGrid
from rmtools_mlclean.core.observation import Axes, ChannelData, FdfData, Noise, Observation
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.solution import Component, Likelihood
from rmtools_mlclean.errors import InputError

FREQ_HZ = np.linspace(900e6, 1670e6, 150)
LAMSQ_M2 = (299_792_458 / FREQ_HZ) ** 2
LAM0SQ_M2, CENTRE_M2 = LAMSQ_M2.mean(), (LAMSQ_M2[0] + LAMSQ_M2[-1]) / 2
ERROR = np.linspace(0.2, 0.5, FREQ_HZ.size)
NOISE = np.sum(ERROR**-2.0) ** -0.5
GRID = FaradayGrid.for_band(FREQ_HZ, 1500)
OPTIONS = FitOptions(shapes="all")
MODELS = {
    "thin": [Component(31.0), Component(-12.0), Component(420.0)],
    "powerlaw": [Component(31.0, alpha=-1.5)],
    "gaussian": [Component(31.0, variance_rad2m4=60.0), Component(-40.0)],
    "slab": [Component(31.0, slab_width_radm2=45.0)],
    "internal": [Component(31.0, inner_variance_rad2m4=150.0)],
    "all": [Component(31.0, 0.7, 20.0, -35.0, 90.0), Component(140.0, alpha=1.0)],
}
SHAPED = [name for name in MODELS if name != "thin"]


def column(component, lamsq=LAMSQ_M2):
    phi, alpha, variance, width, inner = (value or 0.0 for value in component)
    s = 2 * inner * lamsq**2 - 2j * width * lamsq + 1e-30
    smooth = (lamsq / LAM0SQ_M2) ** (-alpha / 2) * np.exp(-2 * variance * lamsq**2)
    thick = np.exp(-1j * width * lamsq) * -np.expm1(-s) / s
    return np.exp(2j * phi * (lamsq - CENTRE_M2)) * smooth * thick


def by_numpy(pol, columns, prior_sigma=np.inf):
    """Return χ² and the amplitudes."""
    basis, data = np.transpose(columns) / ERROR[:, None], pol / ERROR
    normal = basis.conj().T @ basis + np.eye(len(columns)) / prior_sigma**2
    amps = np.linalg.solve(normal, basis.conj().T @ data)
    chi_sq = np.sum(np.abs(data - basis @ amps) ** 2) + np.sum(np.abs(amps / prior_sigma) ** 2)
    return chi_sq, amps


def observed(model, seed=0):
    real, imag = np.random.default_rng(seed).normal(size=(2, FREQ_HZ.size))
    return sum((0.6 + 0.8j) ** n * column(each) for n, each in enumerate(model, 1)) + ERROR * (
        real + 1j * imag
    )


def on_channels(pol, width_hz=None, stokes_i=None, **keywords):
    axes = Axes.of_channels(GRID, FREQ_HZ, LAM0SQ_M2, width_hz)
    data = ChannelData(pol[None], ERROR[None] ** -2.0, stokes_i)
    return Likelihood(Observation(axes, data, Noise(from_weights=True)), OPTIONS, **keywords)


def on_fdf(pol, **keywords):
    shares = ERROR**-2.0 * NOISE**2
    lags_radm2 = GRID.step_radm2 * np.arange(GRID.size + 1)
    dirty, rmsf = (
        np.exp(-2j * np.outer(phi, LAMSQ_M2 - LAM0SQ_M2)) @ (shares * values)
        for phi, values in ((GRID.phi_radm2, pol), (lags_radm2, 1))
    )
    axes = Axes(GRID, Band.from_frequencies(FREQ_HZ, LAM0SQ_M2))
    return Likelihood(
        Observation(axes, FdfData(dirty[None], rmsf[None]), Noise(NOISE)), OPTIONS, **keywords
    )


def nudged(model, free, step):
    """Move one free parameter: every depth comes first, and then every shape's."""
    places = [(n, 0) for n in range(len(model))]
    places += [(n, p) for n, each in enumerate(model) for p in range(1, 5) if each[p] is not None]
    which, place = places[free]
    values = list(model[which])
    values[place] += step
    return [*model[:which], Component(*values), *model[which + 1 :]]


def off_the_best(model):
    return [each._replace(phi_radm2=each.phi_radm2 + 2.5) for each in model]


@pytest.mark.parametrize("prior_sigma", [np.inf, 0.05])
@pytest.mark.parametrize("name", MODELS)
def test_chi_sq_and_amplitudes_are_numpy_s(name, prior_sigma):
    pol, model = observed(MODELS[name]), off_the_best(MODELS[name])
    solved = on_channels(pol, quadrature=False).solve(model, prior_sigma)
    chi_sq, amps = by_numpy(pol, [column(each) for each in model], prior_sigma)
    assert solved.chi_sq == pytest.approx(chi_sq, abs=5e-3)
    assert solved.amps == pytest.approx(amps, rel=1e-5)


@pytest.mark.parametrize("prior_sigma", [np.inf, 0.05])
@pytest.mark.parametrize("name", MODELS)
def test_the_gradient_is_that_of_differences(name, prior_sigma):
    likelihood, model = (
        on_channels(observed(MODELS[name]), quadrature=False),
        off_the_best(MODELS[name]),
    )
    gradient = likelihood.solve(model, prior_sigma).gradient
    assert gradient.size == sum(value is not None for each in model for value in each)
    for free, slope in enumerate(gradient):
        low, high = (
            likelihood.solve(nudged(model, free, step), prior_sigma) for step in (-1e-3, 1e-3)
        )
        assert slope == pytest.approx((high.chi_sq - low.chi_sq) / 2e-3, rel=1e-4, abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_the_covariance_is_that_of_the_full_jacobian(name):
    model = MODELS[name]
    solved = on_channels(observed(model), quadrature=False).solve(model)

    def predicted(components):
        return solved.amps @ [column(each) for each in components]

    slopes = [
        (predicted(nudged(model, free, 1e-4)) - predicted(nudged(model, free, -1e-4))) / 2e-4
        for free in range(solved.gradient.size)
    ]
    jacobian = (
        np.array(slopes + [unit * column(each) for each in model for unit in (1, 1j)]) / ERROR
    )
    covariance = np.linalg.inv((jacobian.conj() @ jacobian.T).real)[: len(slopes), : len(slopes)]
    scale = np.outer(*2 * [np.sqrt(np.diag(covariance))])
    assert solved.covariance / scale == pytest.approx(covariance / scale, abs=1e-3)


@pytest.mark.parametrize("name", SHAPED)
def test_the_evaluators_agree(name):
    pol, model = observed(MODELS[name]), off_the_best(MODELS[name])
    exact = on_channels(pol, quadrature=False).solve(model)
    empty_chi_sq = np.sum(np.abs(pol / ERROR) ** 2)
    others = [
        (on_channels(pol).solve(model), 0.0),
        (on_fdf(pol).solve(model), empty_chi_sq),
        (on_fdf(pol, quadrature=False).solve(model), empty_chi_sq),
    ]
    used = [exact.evaluator, *(solved.evaluator for solved, _ in others)]
    assert used == ["channels", "quadrature", "quadrature", "comb"]
    errors = np.sqrt(np.diag(exact.fisher))
    for solved, offset in others:
        assert solved.chi_sq + offset == pytest.approx(exact.chi_sq, abs=0.05)
        assert solved.gradient / errors == pytest.approx(exact.gradient / errors, abs=0.01)
        assert solved.fisher / np.outer(errors, errors) == pytest.approx(
            exact.fisher / np.outer(errors, errors), abs=1e-3
        )


def test_the_evidence_is_the_integral_over_an_amplitude():
    model, sigma = [Component(31.0, variance_rad2m4=60.0)], 0.1
    pol = observed([]) + 0.08 * column(model[0])
    parts = np.linspace(-0.6, 0.6, 121)
    amps = (parts + 1j * parts[:, None]).ravel()
    rise = np.sum(
        (np.abs(pol - amps[:, None] * column(model[0])) ** 2 - np.abs(pol) ** 2) / ERROR**2, 1
    )
    prior = np.exp(-(np.abs(amps / sigma) ** 2) / 2) / (2 * np.pi * sigma**2)
    evidence = np.sum(prior * np.exp(-rise / 2)) * (parts[1] - parts[0]) ** 2
    assert on_channels(pol).solve(model, sigma).log_evidence == pytest.approx(
        np.log(evidence), abs=1e-3
    )


def test_stokes_i_and_the_channels_width_are_part_of_the_model():
    model, width_hz, stokes_i = (
        [Component(1300.0, variance_rad2m4=30.0)],
        5e6,
        (FREQ_HZ / 1.2e9) ** -0.8,
    )
    within_hz = FREQ_HZ[:, None] + width_hz * (np.arange(200) - 99.5) / 200
    seen = stokes_i * column(model[0], (299_792_458 / within_hz) ** 2).mean(axis=1)
    pol = observed([]) + 3 * seen
    solved = on_channels(pol, width_hz, stokes_i[None], quadrature=False).solve(model)
    assert solved.chi_sq == pytest.approx(by_numpy(pol, [seen])[0], abs=0.02)


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        ([Component(1e5)], "outside the Faraday range"),
        ([Component(5.0), Component(5.0)], "cannot tell"),
        ([Component(50.0 * n) for n in range(11)], "allow 10 components"),
    ],
)
def test_a_model_that_cannot_be_evaluated_is_refused(model, cause):
    with pytest.raises(InputError, match=cause):
        on_channels(observed([])).solve(model)
