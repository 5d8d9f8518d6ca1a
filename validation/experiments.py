"""The cases of the five experiments, and running them on all cores."""

import itertools
import multiprocessing
import zlib
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from rmtools_mlclean.core.arrays import Floats
from validation.measures import Misses, measure
from validation.trials import PAPER_FWHM_RADM2, Case, reconstruct

Series = dict[Case, dict[str, Misses]]

SEED = 2013
PIXELS_RADM2 = (0.5, 1.0, 2.0, 4.0, 20 / 3, 10.0, 40 / 3, 20.0)
PIXEL_SERIES_SEPARATIONS_RADM2 = (None, 80.0, 240.0)
SEPARATIONS_FWHM = (0.25, 0.3, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0, 6.0)
SWEEP_SEPARATIONS_FWHM = (1.0, 1.5, 2.0, 3.0, 4.0, 6.0)
SWEEP_FLUX_RATIOS = (1.0, 3.0, 10.0)
SWEEP_PHASES_DEG = (0.0, 90.0, 180.0, 270.0)
SWEEP_CHANNEL_NOISES = (0.01, 0.05, 0.25)
CLOSE_PAIR = Case(separation_radm2=PAPER_FWHM_RADM2)


class Effort(NamedTuple):
    """Trials a point. Experiment 3 needs more than the paper's 100 to test an RMS to 15 %."""

    pixel: int = 100
    separation: int = 400
    peer: int = 20
    density: int = 500
    sweep: int = 20


@dataclass(frozen=True)
class Results:
    """Experiments 1 and 2 by separation, then 3, 4 and 5."""

    by_pixel: dict[float | None, Series]
    by_separation: Series
    density: dict[str, Floats]  # moduli of the restored spectra of CLOSE_PAIR
    close_pair: dict[str, Misses]
    sweep: Series


def pixel_cases(separation_radm2: float | None) -> list[Case]:
    return [Case(pixel, separation_radm2) for pixel in PIXELS_RADM2]


def separation_cases() -> list[Case]:
    return [Case(separation_radm2=PAPER_FWHM_RADM2 * each) for each in SEPARATIONS_FWHM]


def sweep_cases() -> list[Case]:
    axes = SWEEP_SEPARATIONS_FWHM, SWEEP_FLUX_RATIOS, SWEEP_PHASES_DEG, SWEEP_CHANNEL_NOISES
    return [
        Case(5.0, PAPER_FWHM_RADM2 * separation, *rest)
        for separation, *rest in itertools.product(*axes)
    ]


def run_all(effort: Effort, n_cores: int) -> Results:
    """Run the five experiments."""
    by_pixel = {
        separation: run_series(
            f"pixel size, separation {separation or 0:g}",
            pixel_cases(separation),
            effort.pixel,
            n_cores,
        )
        for separation in PIXEL_SERIES_SEPARATIONS_RADM2
    }
    cases = separation_cases()
    by_separation = run_series("separation", cases, effort.separation, n_cores, effort.peer)
    pair = reconstruct(CLOSE_PAIR, effort.density, generator("density", CLOSE_PAIR))
    return Results(
        by_pixel,
        by_separation,
        {method: np.abs(result.restored) for method, result in pair.items()},
        {method: measure(CLOSE_PAIR, result) for method, result in pair.items()},
        run_series("sweep", sweep_cases(), effort.sweep, n_cores),
    )


def run_series(
    name: str, cases: list[Case], n_trials: int, n_cores: int, n_peer_trials: int = 0
) -> Series:
    """Measure every method in every case."""
    jobs = [(name, case, n_trials, n_peer_trials) for case in cases]
    progress = {"desc": name, "total": len(jobs), "disable": None}
    if n_cores == 1:
        return dict(zip(cases, tqdm(map(_run_case, jobs), **progress), strict=True))
    with ProcessPoolExecutor(n_cores, multiprocessing.get_context("spawn")) as pool:
        return dict(zip(cases, tqdm(pool.map(_run_case, jobs), **progress), strict=True))


def generator(name: str, case: Case) -> np.random.Generator:
    """Give each point its own noise, which no other point or number of cores can change."""
    return np.random.default_rng([SEED, zlib.crc32(f"{name} {case}".encode())])


def _run_case(job: tuple[str, Case, int, int]) -> dict[str, Misses]:
    name, case, n_trials, n_peer_trials = job
    results = reconstruct(case, n_trials, generator(name, case), n_peer_trials)
    return {method: measure(case, result) for method, result in results.items()}
