"""The engine on one core against its peers, in memory: part of `make bench`."""

import itertools
import time
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from rmtools_mlclean import FitOptions, refine_fdf, refine_spectrum, simulate
from rmtools_mlclean.core.arrays import Complexes, Floats
from rmtools_mlclean.core.geometry import FaradayGrid, lambda_squared_m2
from rmtools_mlclean.simulate.spectra import clean_many, synthesise_many
from yardsticks.fitting import fit_spectra
from yardsticks.peers import rm_lite_clean

N_SPECTRA = 2048
N_MULTISCALE = 32
N_RESOLVED = 100


def seconds_each(call: Callable[[], object], count: int, repeats: int = 3) -> float:
    """Return the best time of several calls, per spectrum. The first may compile."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        call()
        times.append(time.process_time() - start)
    return min(times) / count


def compare_with_clean() -> None:
    freq_hz = simulate.BANDS["askap"]
    pol = simulate.pair_field(freq_hz, N_SPECTRA, np.random.default_rng(3)).pol
    products = synthesise_many(freq_hz, pol, phiMax_radm2=1000, nSamples=5)
    phi, dirty, rmsf = products.phi_radm2, products.dirty, products.rmsf[:, 0]
    clean = clean_many(products, 4)

    def ours(method: str, noise: float | None) -> float:
        known = {"lam0sq_m2": products.lam0sq_m2, "freq_hz": freq_hz, "noise": noise}
        options = FitOptions(method=method)
        return seconds_each(
            lambda: refine_fdf(phi, dirty, rmsf, clean, options=options, **known), N_SPECTRA, 5
        )

    def rm_lite(multiscale: bool, count: int) -> float:
        band = {
            "fwhm_radm2": products.fwhm_radm2[0],
            "lamsq_min_m2": lambda_squared_m2(freq_hz)[-1],
        }
        depth = {"noise": 1.0, "mask_sigma": 4, "threshold_sigma": 4, "multiscale": multiscale}
        return seconds_each(
            lambda: rm_lite_clean(phi, dirty[:, :count], rmsf, **band, **depth), count
        )

    theirs_s = seconds_each(lambda: clean_many(products, 4), N_SPECTRA)
    print(f"{N_SPECTRA} spectra of one or two sources      each   RM-Tools' time over it")
    for name, each_s in {
        "RM-Tools' CLEAN loop": theirs_s,
        "rm-lite's CLEAN": rm_lite(False, N_SPECTRA),
        "rm-lite's multiscale CLEAN": rm_lite(True, N_MULTISCALE),
        "joint": ours("joint", 1.0),
        "joint, measuring the noise": ours("joint", None),
        "bell2013": ours("bell2013", 1.0),
    }.items():
        print(f"{name:32} {1e6 * each_s:9.1f} us {theirs_s / each_s:9.2f}", flush=True)


def scipy_search(freq_hz: Floats, pol: Complexes, noise: float, depths_radm2: list[float]) -> float:
    """Fit each choice of shapes to each number of the true depths, and return the lowest BIC."""
    lamsq = lambda_squared_m2(freq_hz)
    turns = 2j * (lamsq - lamsq.mean())
    exponents = np.array(
        [0 * lamsq, -2 * (lamsq**2 - lamsq.mean() ** 2), -np.log(lamsq / lamsq.mean()) / 2]
    )

    def misfit(values: Floats, shapes: np.ndarray) -> Floats:
        widths = np.zeros(shapes.size)
        widths[shapes > 0] = values[shapes.size :]
        basis = np.exp(np.outer(turns, values[: shapes.size]) + exponents[shapes].T * widths)
        return (pol - basis @ np.linalg.lstsq(basis, pol, rcond=None)[0]).view(float) / noise

    bics = []
    for count in range(1, len(depths_radm2) + 1):
        for shapes in map(np.array, itertools.product(range(3), repeat=count)):
            start = [*depths_radm2[:count], *np.ones(np.count_nonzero(shapes))]
            found = least_squares(misfit, start, args=(shapes,), method="lm")
            bics.append(2 * found.cost + (2 * count + len(start)) * np.log(freq_hz.size))
    return min(bics)


def compare_resolved() -> None:
    freq_hz, rng = simulate.BANDS["meerkat"], np.random.default_rng(4)
    fwhm, noise = simulate.fwhm_radm2(freq_hz), simulate.channel_noise(freq_hz)
    spectra = []
    for index in range(N_RESOLVED):
        sources = [simulate.Source(0, 100, rng.uniform(0, 180), rng.uniform(0.1, 0.3) * fwhm)]
        sources += [simulate.Source(rng.uniform(1.5, 5) * fwhm, 50)] * (index % 2)
        spectra.append((simulate.observe(freq_hz, sources, rng), [s.phi_radm2 for s in sources]))

    options = FitOptions(resolved=True)
    batch = FaradayGrid.for_band(freq_hz, 1000), freq_hz, np.array([pol for pol, _ in spectra])

    def one_at_a_time() -> None:
        for pol, _ in spectra:
            refine_spectrum(freq_hz, pol.real, pol.imag, noise, phi_max_radm2=1000, options=options)

    def scipy() -> None:
        for pol, depths in spectra:
            scipy_search(freq_hz, pol, noise, depths)

    scipy_s = seconds_each(scipy, N_RESOLVED)
    print(f"\n{N_RESOLVED} Gaussian sources, 288 channels       each   SciPy's time over it")
    for name, each_s in {
        "SciPy, from the true depths": scipy_s,
        "resolved, by refine_spectrum": seconds_each(one_at_a_time, N_RESOLVED),
        "resolved, as a batch": seconds_each(
            lambda: fit_spectra(*batch, noise, options), N_RESOLVED
        ),
    }.items():
        print(f"{name:32} {1e3 * each_s:9.2f} ms {scipy_s / each_s:9.2f}", flush=True)


if __name__ == "__main__":
    compare_with_clean()
    compare_resolved()
