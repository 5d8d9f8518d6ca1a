"""`--shapes all` beside the real `qufit`, which is told the model: `make bench-qufit`."""

import argparse
import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import timing
from benchmarks.spectra import seconds_each
from rmtools_mlclean import FitOptions, refine_spectrum, simulate
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from yardsticks.fitting import fit_spectra
from yardsticks.qufit_models import their_function

FREQ_HZ = simulate.BANDS["meerkat"]
# In each channel, with Stokes I of 1. For a pair that is faint beside its prior, or has a high S/N,
# nestle stalls among the bright pairs that cancel.
NOISES = {"m1": 0.01, "m2": 0.01, "m5": 0.01, "m11": 0.25}
THEIR_RANGE_RADM2 = 1100  # of qufit's prior
N_MANY = 200
_ONE = {"fracPol": 0.3, "psi0_deg": 50.0, "RM_radm2": 40.0}
TRUTHS = {
    "m1": _ONE,
    "m2": _ONE | {"sigmaRM_radm2": 10.0},
    "m5": _ONE | {"deltaRM_radm2": 50.0},
    "m11": {"fracPol1": 0.4, "psi01_deg": 50.0, "RM1_radm2": 110.0}
    | {"fracPol2": 0.3, "psi02_deg": 120.0, "RM2_radm2": 40.0},
}
OUR_COLUMNS = {
    "fracPol": "amp0",
    "psi0": "polAngle0_deg",
    "RM": "phiNear_rm2",
    "sigmaRM": "sigmaPhi_rm2",
    "deltaRM": "widthPhi_rm2",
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


def run_ours(clean: np.ndarray, pol: np.ndarray, noise: float, rng: np.random.Generator) -> tuple:
    """Return the components, and the CPU time of a call of its own and of one among many."""
    options = FitOptions(shapes="all")

    def alone() -> object:
        known = {"phi_max_radm2": THEIR_RANGE_RADM2, "options": options}
        return refine_spectrum(FREQ_HZ, pol.real, pol.imag, noise, **known).components

    many = clean + noise * rng.standard_normal((N_MANY, 2 * pol.size)).view(complex)
    grid = FaradayGrid.for_band(FREQ_HZ, THEIR_RANGE_RADM2)
    return (
        alone(),
        seconds_each(lambda: [alone() for _ in range(N_MANY)], N_MANY),
        seconds_each(lambda: fit_spectra(grid, FREQ_HZ, many, noise, options), N_MANY),
    )


def compare(command: Path, model: str) -> None:
    rng, noise = np.random.default_rng(int(model[1:])), NOISES[model]
    clean = their_function(model)(TRUTHS[model], lambda_squared_m2(FREQ_HZ))
    pol = clean + noise * rng.standard_normal(2 * clean.size).view(complex)
    theirs, their_s = run_theirs(command, model, pol)
    rows, alone_s, batch_s = run_ours(clean, pol, noise, rng)
    misses, ratios = [], []
    for name in TRUTHS[model]:
        stem = name.split("_")[0]
        number = stem[-1] if len(rows) > 1 else ""
        depth = theirs[f"RM{number}_radm2"][0]
        row = rows[np.argmin(np.abs(rows["phiNear_rm2"] - depth))]
        column = OUR_COLUMNS[stem.removesuffix(number)]
        misses.append(abs(row[column] - theirs[name][0]) / theirs[name][1])
        ratios.append(row[f"d{column[0].upper()}{column[1:]}"] / theirs[name][1])
    print(
        f"{model:5} {', '.join(rows['shape']):12} {max(misses):10.2f} {min(ratios):7.2f} to "
        f"{max(ratios):.2f} {their_s:7.0f} s {their_s / alone_s:9,.0f} {their_s / batch_s:9,.0f}",
        flush=True,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("qufit", type=Path, help="the command, in an environment of its own")
    parser.add_argument("--only", choices=TRUTHS, help="compare on one model")
    args = parser.parse_args()
    print("model we chose     worst miss  errors' ratio     qufit  over one  over many")
    for model in [args.only] if args.only else TRUTHS:
        compare(args.qufit.absolute(), model)


if __name__ == "__main__":
    main()
