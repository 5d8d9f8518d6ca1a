"""The engine as numba's own compiler builds it, beside the usual build.

That is what runs when a private name of numba's has changed. Each build gets a process of its own.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rmtools_mlclean import FitOptions, refine_fdf, refine_spectrum, simulate
from rmtools_mlclean.simulate.real_sky import real_field
from rmtools_mlclean.simulate.spectra import clean_many, synthesise_many
from validation.findings import Finding, markdown
from validation.page import rewrite

FREQ_HZ = simulate.BANDS["meerkat"]
OPTIONS = {
    "The defaults": FitOptions(),
    "`bell2013`": FitOptions(method="bell2013"),
    "All shapes, with channel widths": FitOptions(shapes="all", channel_width_hz="auto"),
    "`--model m3`": FitOptions(model="m3"),
}
_REACH_RADM2, _CLEAN_SIGMA = 1000, 4
# The builds order their sums differently, so a fit stops a little apart, and a rare tie may turn.
_LEAST_SHARE, _SAME_SIGMA = 0.99, 0.01

# By case and spectrum: the flags, and each component's depth, flux and their two errors.
Fits = dict[str, list[tuple[int, np.ndarray]]]


def report(pool: Executor, docs: Path, count: int = 500) -> bool:
    """Rewrite the table in the manual, and tell whether the builds agree."""
    builds = pool.map(fit_with_compiler, ("private", "public"), (count, count))
    findings = list(compare(*builds))
    rewrite(docs / "validation.md", {"public path": markdown("Fit", findings)})
    return all(finding.holds for finding in findings)


def fit_with_compiler(compiler: str, count: int) -> Fits:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "fits.pickle"
        subprocess.run(
            [sys.executable, "-m", __name__, path, str(count)],
            cwd=Path(__file__).parents[1],
            env=os.environ | {"MLCLEAN_COMPILER": compiler},
            check=True,
        )
        return pickle.loads(path.read_bytes())


def compare(usual: Fits, public: Fits) -> Iterator[Finding]:
    for case, fits in usual.items():
        gaps = np.array([_gap_sigma(*pair) for pair in zip(fits, public[case], strict=True)])
        same = gaps <= _SAME_SIGMA
        worst = gaps.max(where=same, initial=0)
        measured = f"{same.sum()} of {same.size} agree, to {worst:.0e} of an error"
        yield Finding(case, measured, same.mean() >= _LEAST_SHARE)


def _gap_sigma(first: tuple[int, np.ndarray], second: tuple[int, np.ndarray]) -> float:
    """Return the largest difference in errors, or infinity if the flags or counts differ."""
    (flags, rows), (other_flags, other_rows) = first, second
    if flags != other_flags or rows.shape != other_rows.shape:
        return np.inf
    return float((np.abs(rows - other_rows)[:, :2] / rows[:, 2:]).max(initial=0))


def _fit_all(count: int) -> Fits:
    pol, error = (
        real_field(FREQ_HZ, count, np.random.default_rng(0)),
        simulate.channel_noise(FREQ_HZ),
    )
    made = synthesise_many(FREQ_HZ, pol, phiMax_radm2=_REACH_RADM2, nSamples=5)
    arrays = made.phi_radm2, made.dirty, made.rmsf, clean_many(made, _CLEAN_SIGMA)
    fits: Fits = {}
    for name, options in OPTIONS.items():
        alone = [
            refine_spectrum(FREQ_HZ, q, u, error, phi_max_radm2=_REACH_RADM2, options=options)
            for q, u in zip(pol.real, pol.imag, strict=True)
        ]
        fits[f"{name}, from channels"] = [(int(f.flags), _rows(f.components)) for f in alone]
        fit = refine_fdf(*arrays, lam0sq_m2=made.lam0sq_m2, freq_hz=FREQ_HZ, options=options)
        rows = np.split(_rows(fit.components), np.cumsum(fit.n_components)[:-1])
        fits[f"{name}, from the FDF"] = list(zip(fit.flags.tolist(), rows, strict=True))
    return fits


def _rows(components) -> np.ndarray:
    return np.array([components[name] for name in ("phi_rm2", "amp", "dPhi_rm2", "dAmp")]).T


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(pickle.dumps(_fit_all(int(sys.argv[2]))))
