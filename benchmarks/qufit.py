"""The posterior of `--model` beside the real `qufit`'s: `make bench-qufit`."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np
from astropy.table import Table

from benchmarks import timing
from benchmarks.spectra import seconds_each
from rmtools_mlclean import FitOptions, Refinement, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from yardsticks.qufit_models import their_function

FREQ_HZ = simulate.BANDS["meerkat"]
# In each channel, with Stokes I of 1. For a pair that is faint beside its prior, or has a high S/N,
# nestle stalls among the bright pairs that cancel.
NOISES = {"m1": 0.01, "m2": 0.01, "m5": 0.01, "m11": 0.25}
THEIR_RANGE_RADM2 = 1100  # of qufit's prior
N_TIMED = 20
_ONE = {"fracPol": 0.3, "psi0_deg": 50.0, "RM_radm2": 40.0}
TRUTHS = {
    "m1": _ONE,
    "m2": _ONE | {"sigmaRM_radm2": 10.0},
    "m5": _ONE | {"deltaRM_radm2": 50.0},
    "m11": {"fracPol1": 0.4, "psi01_deg": 50.0, "RM1_radm2": 110.0}
    | {"fracPol2": 0.3, "psi02_deg": 120.0, "RM2_radm2": 40.0},
}
OUR_NAMES = {
    "fracPol": "amp0",
    "psi0": "angle0",
    "RM": "phi",
    "sigmaRM": "sigma",
    "deltaRM": "width",
}


def run_theirs(command: Path, model: str, pol: np.ndarray) -> tuple[dict, float]:
    """Return each parameter's value and error, and the CPU time."""
    ones, noise = np.ones(FREQ_HZ.size), NOISES[model]
    columns = [FREQ_HZ, ones, pol.real, pol.imag, 1e-4 * ones, noise * ones, noise * ones]
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(Path(folder, "src.dat"), np.column_stack(columns))
        words = command, "src.dat", "-m", model[1:], "--sampler", "nestle"
        start_s = timing.measure([command, "--help"], cwd=folder).cpu_s
        cpu_s = timing.measure(words, cwd=folder).cpu_s - start_s
        found = json.loads(Path(folder, f"src_{model}_nestle.json").read_text())
    errors = (np.array(found["errPlus"]) + found["errMinus"]) / 2
    return dict(
        zip(found["parNames"], zip(found["values"], errors, strict=True), strict=True)
    ), cpu_s


def run_ours(model: str, pol: np.ndarray) -> tuple:
    """Return the draws, the CPU time of that call, and the model that `--shapes all` finds."""

    def fit(**options: str) -> Refinement:
        known = {
            "phi_max_radm2": THEIR_RANGE_RADM2,
            "options": FitOptions(posterior=True, **options),
        }
        return refine_spectrum(FREQ_HZ, pol.real, pol.imag, NOISES[model], **known)

    draws = fit(model=model).draws()
    cpu_s = seconds_each(lambda: [fit(model=model) for _ in range(N_TIMED)], N_TIMED)
    return draws, cpu_s, ", ".join(fit(shapes="all").components["shape"])


def our_values(draws: Table, name: str, theirs: dict) -> np.ndarray:
    """Return the draws of one of their parameters. Of a pair, each takes the nearer component."""
    stem = name.split("_")[0]
    number = stem[-1] if "phi_1" in draws.colnames else ""
    values = np.array(draws[f"{OUR_NAMES[stem.removesuffix(number)]}_0"])
    if number:
        first, second = (np.abs(draws[f"phi_{n}"] - theirs[f"RM{number}_radm2"][0]) for n in (0, 1))
        return np.where(first < second, values, draws[f"{OUR_NAMES[stem[:-1]]}_1"])
    has_edge = stem == "RM" and "width_0" in draws.colnames
    return values - np.array(draws["width_0"]) / 2 if has_edge else values


def compare(command: Path, model: str) -> None:
    rng, noise = np.random.default_rng(int(model[1:])), NOISES[model]
    clean = their_function(model)(TRUTHS[model], lambda_squared_m2(FREQ_HZ))
    pol = clean + noise * rng.standard_normal(2 * clean.size).view(complex)
    theirs, their_s = run_theirs(command, model, pol)
    draws, our_s, found = run_ours(model, pol)
    misses, ratios = [], []
    for name in TRUTHS[model]:
        low, median, high = np.percentile(our_values(draws, name, theirs), [15.87, 50, 84.13])
        misses.append(abs(median - theirs[name][0]) / theirs[name][1])
        ratios.append((high - low) / 2 / theirs[name][1])
    print(
        f"{model:5} {found:12} {max(misses):10.2f} {min(ratios):7.2f} to {max(ratios):.2f} "
        f"{their_s:7.0f} s {1e3 * our_s:6.1f} ms {their_s / our_s:9,.0f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qufit", type=Path, help="the command, in an environment of its own")
    parser.add_argument("--only", choices=TRUTHS, help="compare on one model")
    args = parser.parse_args()
    print("model we find      worst miss  errors' ratio     qufit      ours     ratio")
    for model in [args.only] if args.only else TRUTHS:
        compare(args.qufit.absolute(), model)


if __name__ == "__main__":
    main()
