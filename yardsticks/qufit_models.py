"""Spectra made by RM-Tools' own QU-fitting models, and SciPy's fits of them from the truth."""

import ast
import warnings
from functools import cache
from importlib import resources
from typing import NamedTuple

import numpy as np
from scipy.optimize import least_squares

from rmtools_mlclean import simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.core.shapes import SHAPES, model_name, model_names
from yardsticks.formula import shape
from yardsticks.real_sky import Sky, fit_channels, generator

# The parameters beyond depth, amplitude and angle of each component of each model.
MODELS = {
    "m1": [()],
    "m2": [("sigma",)],
    "m3": [("sigma",)] * 2,
    "m4": [("sigma",)] * 2,
    "m5": [("width",)],
    "m6": [("width",)] * 2,
    "m7": [("width", "sigma_i")],
    "m11": [()] * 2,
    "m12": [("sigma", "width", "sigma_i")],
    "m111": [()] * 3,
}
PARAMETERS = tuple(each.parameter for each in SHAPES)
_FIELDS = {each.parameter: (each.field, each.error_field) for each in SHAPES} | {
    "phi": ("phi_radm2", "phi_error_radm2"),
    "amp0": ("amp0", "amp0_error"),
    "angle0": ("angle0_deg", "angle0_error_deg"),
}


class Trial(NamedTuple):
    bic_excess: float  # ours, less that of SciPy's fit from the truth
    lead: float  # of that fit, over its best rival
    named: bool
    chosen: str
    pulls: dict  # by parameter, a list of misses over errors; empty unless named


def draw_components(model, freq_hz, rng):
    """Return the truth in our parameters. Sources are 1 to 4 FWHM apart."""
    fwhm, lam0sq = simulate.fwhm_radm2(freq_hz), lambda_squared_m2(freq_hz).mean()
    ranges = {
        "sigma": (0.3 / lam0sq, 0.8 / lam0sq),
        "width": (0.3 * fwhm, 1.7 * fwhm),
        "sigma_i": (0.4 / lam0sq, 1.2 / lam0sq),
    }
    components, phi = [], rng.uniform(-300, 0)
    for names in MODELS[model]:
        own = {"phi": phi, "amp0": rng.uniform(0.4, 1), "angle0": rng.uniform(0, 180)}
        components.append(own | {name: rng.uniform(*ranges[name]) for name in names})
        phi += rng.uniform(1, 4) * fwhm
    if model == "m3":
        components[1]["sigma"] = components[0]["sigma"]
    return components


def their_parameters(model, components):
    """Return the truth as `qufit` names it. It quotes a slab's near edge."""
    values = {}
    for number, own in enumerate(components, 1):
        tag = str(number) if len(components) > 1 else ""
        near = own["phi"] - own.get("width", 0) / 2
        values |= {f"fracPol{tag}": own["amp0"], f"psi0{tag}_deg": own["angle0"]}
        values["RM_screen" if model == "m12" else f"RM{tag}_radm2"] = near
        if "width" in own:
            values[f"deltaRM{tag}_radm2"] = own["width"]
        if "sigma_i" in own:
            values["sigmaRM_radm2"] = own["sigma_i"]
        if "sigma" in own:
            names = {"m3": "sigmaRM_radm2", "m12": "sigmaRM_radm2_FG"}
            values[names.get(model, f"sigmaRM{tag}_radm2")] = own["sigma"]
    return values


@cache
def their_function(model):
    """Load the function alone from RM-Tools' file, whose priors would need bilby."""
    path = resources.files("RMtools_1D") / "models_ns" / f"{model}.py"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # its labels hold stray backslashes
        tree, names = ast.parse(path.read_text()), {"np": np}
    tree.body = [node for node in tree.body if getattr(node, "name", "") == "model"]
    exec(compile(tree, str(path), "exec"), names)
    return names["model"]


def observe(model, freq_hz, snr, alpha, rng):
    """Return a spectrum with σ_F = 1 whose RMS is the S/N, and its truth."""
    lamsq, components = lambda_squared_m2(freq_hz), draw_components(model, freq_hz, rng)
    pol = their_function(model)(their_parameters(model, components), lamsq)
    pol = pol * (lamsq / lamsq.mean()) ** (-alpha / 2)
    scale = snr / np.sqrt(np.mean(np.abs(pol) ** 2))
    for own in components:
        own.update({"amp0": own["amp0"] * scale} | ({"alpha": alpha} if alpha else {}))
    noise = simulate.channel_noise(freq_hz) * rng.standard_normal(2 * freq_hz.size).view(complex)
    return scale * pol + noise, components


def kinds(components):
    return [sum(1 << n for n, name in enumerate(PARAMETERS) if name in own) for own in components]


def scipy_fit(freq_hz, pol, components):
    """Fit from these components, with the amplitudes solved linearly. Return χ² and the result."""
    lamsq, noise = lambda_squared_m2(freq_hz), simulate.channel_noise(freq_hz)
    free = [(n, k) for n, own in enumerate(components) for k in ("phi", *PARAMETERS) if k in own]

    def unpack(values):
        found = [{} for _ in components]
        for (index, name), value in zip(free, values, strict=True):
            found[index][name] = value
        return found

    def misfit(values):
        basis = np.array([basis_of(own, lamsq) for own in unpack(values)]).T
        return (pol - basis @ np.linalg.lstsq(basis, pol)[0]).view(float) / noise

    start = [components[index][name] for index, name in free]
    with np.errstate(all="ignore"):
        found = least_squares(misfit, start, method="lm", max_nfev=60 * len(start), ftol=1e-6)
    return 2 * found.cost, unpack(found.x)


def basis_of(own, lamsq_m2):
    widths = (np.clip(own.get(name, 0.0), -1e3, 1e3) for name in PARAMETERS[1:])
    alpha = np.clip(own.get("alpha", 0.0), -20, 20)
    return np.exp(2j * own["phi"] * lamsq_m2) * shape(lamsq_m2, lamsq_m2.mean(), alpha, *widths)


def bic(chi_sq, component_kinds, n_channels):
    return chi_sq + sum(3 + int(kind).bit_count() for kind in component_kinds) * np.log(n_channels)


def rivals_of(components, freq_hz):
    """List the models with a shape left out or swapped for another, in one component or in all."""
    lam0sq = lambda_squared_m2(freq_hz).mean()
    starts = {"alpha": 0.0, "sigma": 0.4 / lam0sq, "width": 1 / lam0sq, "sigma_i": 0.7 / lam0sq}
    for index, own in enumerate(components):
        for name in (name for name in PARAMETERS if name in own):
            rest = {key: value for key, value in own.items() if key != name}
            for extra in [{}, *({key: starts[key]} for key in PARAMETERS if key not in own)]:
                yield [*components[:index], rest | extra, *components[index + 1 :]]
                if index == 0 and len(components) > 1:
                    yield [{k: v for k, v in c.items() if k != name} | extra for c in components]


def _pulls(rows, components):
    pulls = {}
    for row, own in zip(np.sort(rows, order="phi_radm2"), components, strict=True):
        for name, value in own.items():
            miss = row[_FIELDS[name][0]] - value
            miss = (miss + 90) % 180 - 90 if name == "angle0" else miss
            pulls.setdefault(name, []).append(miss / row[_FIELDS[name][1]])
    return pulls


def run_trials(model, band, alpha, count, with_rivals=True):
    """Fit spectra of S/N 100 to 500 with every shape allowed, beside SciPy."""
    freq_hz, rng = simulate.BANDS[band], generator(model, band, alpha)
    spectra = [observe(model, freq_hz, rng.uniform(100, 500), alpha, rng) for _ in range(count)]
    fit = fit_channels(Sky(freq_hz, np.array([each[0] for each in spectra]), 0, 0), shapes="all")
    trials = []
    for index, ((pol, truth), chosen) in enumerate(zip(spectra, model_names(fit), strict=True)):

        def their_bic(components, pol=pol):
            return bic(scipy_fit(freq_hz, pol, components)[0], kinds(components), freq_hz.size)

        rows, best = fit.components[fit.components["spectrum"] == index], their_bic(truth)
        rivals = map(their_bic, rivals_of(truth, freq_hz)) if with_rivals else ()
        named = model_name(np.sort(rows, order="phi_radm2")["shape"]) == model_name(kinds(truth))
        left = fit.channel_residual[index] / simulate.channel_noise(freq_hz)
        ours = bic(np.vdot(left, left).real, rows["shape"], freq_hz.size)
        lead = min(rivals, default=np.inf) - best
        trials.append(Trial(ours - best, lead, named, chosen, _pulls(rows, truth) if named else {}))
    return trials
