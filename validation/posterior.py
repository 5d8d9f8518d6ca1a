"""Whether the posterior's intervals hold the truth, and how much they owe to the priors."""

import itertools
from concurrent.futures import Executor
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import kstest

from rmtools_mlclean import Flag
from rmtools_mlclean.core.priors import Priors
from rmtools_mlclean.simulate.real_sky import AMPLITUDES
from validation.page import rewrite, span, table, verdict
from validation.real_sky import HEADLINE_BANDS, HEADLINE_SNRS
from yardsticks import coverage, skies, sun
from yardsticks.real_sky import posterior_misses

_N_SOURCES, _N_THIN, _N_SUN, _N_ODD, _N_PRIOR = 400, 200, 40, 25, 100
_SKIES = {"The priors": skies.from_the_priors, "Another mix": skies.another_mix,
          "Turbulent cells": skies.turbulent}  # fmt: skip


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the tables in the manual, and tell whether every target holds."""
    tables = {
        "coverage": _coverage(pool),
        "thin posterior": _thin(pool),
        "sun": _sun(pool),
        "odd spectra": _odd_spectra(pool),
        "priors": _priors(pool),
    }
    rewrite(docs / "validation.md", tables)
    return not any(verdict(False) in each for each in tables.values())


def _coverage(pool: Executor) -> str:
    cases = list(itertools.product(_SKIES, skies.BANDS))
    jobs = [pool.submit(coverage.judge, _SKIES[sky], band, _N_SOURCES) for sky, band in cases]
    heading = (
        "Sky", "Band", "In 68 %", "In 95 %", "Rows over 3 errors", "Width over bound",
        "Right when sure", "Uniform ranks, p", "Not converged", "Holds",
    )  # fmt: skip
    rows = (
        [*case, *_cells(_SKIES[case[0]], job.result())]
        for case, job in zip(cases, jobs, strict=True)
    )
    return table(heading, rows)


def _cells(sky, judged: coverage.Judged) -> list[str]:
    """Cells have no main component, so there only the mean depth is judged."""
    keys = coverage.RANKED[3:] if sky is skies.turbulent else coverage.RANKED[:3]
    narrow, wide = ([judged.held(key, share) for key in keys] for share in (0.6827, 0.95))
    holds = 0.58 <= min(narrow) <= max(narrow) <= 0.85 and min(wide) >= 0.88
    far, width = (judged.row_misses > 3).mean(axis=0).max(), np.median(judged.width_over_bound)
    cells = ["", "", "", ""]
    if sky is not skies.turbulent:
        holds &= far <= 0.06 and width <= 3 and judged.right_when_sure >= 0.95
        cells[:3] = f"{far:.1%}", f"{width:.2f}", f"{judged.right_when_sure:.1%}"
    if sky is skies.from_the_priors:
        chance = min(kstest(judged.ranks[key], "uniform").pvalue for key in keys)
        holds, cells[3] = holds and chance > 0.01 / len(keys), f"{chance:.3f}"
    shares = (span(each, ".0%") if len(keys) > 1 else f"{each[0]:.0%}" for each in (narrow, wide))
    return [
        *shares,
        *cells,
        f"{np.mean(judged.flags & Flag.NOT_CONVERGED > 0):.1%}",
        verdict(holds),
    ]


def thin_at_30(freq_hz, rng):
    return skies.thin(freq_hz, rng, 30.0)


def _thin(pool: Executor) -> str:
    judge, rows = partial(coverage.judge, count=_N_THIN), []
    jobs = {
        b: [pool.submit(judge, sky, b) for sky in (thin_at_30, skies.thin)] for b in skies.BANDS
    }
    for band, (at_30, at_any) in jobs.items():
        width, chances = np.median(at_30.result().width_over_bound), at_any.result().p_complex
        called = np.mean(chances > 0.95)
        cells = f"{width:.2f}", f"{np.median(chances):.2f}", f"{called:.1%}"
        rows.append([band, *cells, verdict(width <= 1.4 and called < 0.02)])
    heading = "Band", "Width over bound at S/N 30", "Median `pComplex`", "Over 0.95", "Holds"
    return table(heading, rows)


def _sun(pool: Executor) -> str:
    scores = dict(
        zip(sun.MODELS, pool.map(partial(sun.score, count=_N_SUN), sun.MODELS), strict=True)
    )
    rows = [
        [
            str(number),
            each.commonest,
            f"{each.error_radm2:.1f}",
            f"{each.held:.0%}",
            f"{each.p_multiple:.2f}",
            "",
        ]
        for number, each in scores.items()
    ]
    held = np.mean([each.held for each in scores.values()])
    n_pairs = sum(scores[number].p_multiple > 0.8 for number in sun.THIN_PAIRS)
    pairs = f"over 0.8 for {n_pairs} of the 10 thin pairs"
    rows.append(["All", "", "", f"{held:.1%}", pairs, verdict(held >= 0.9 and n_pairs >= 7)])
    heading = "Model", "Reported most often", "Mean depth's error", "In 95 %", "Median `pMultiple`"
    return table((*heading, "Holds"), rows)


def _odd_spectra(pool: Executor) -> str:
    jobs = {
        case: [pool.submit(posterior_misses, *case, snr, _N_ODD) for snr in HEADLINE_SNRS]
        for case in itertools.product(HEADLINE_BANDS, AMPLITUDES)
    }
    rows = []
    for case, futures in jobs.items():
        misses, errors = np.concatenate([each.result() for each in futures], axis=2).swapaxes(0, 1)
        pulls = np.sqrt(np.nanmean((misses / errors) ** 2, axis=1))
        ratio = np.sqrt(np.nanmean((misses[0] / errors[1]) ** 2)) / pulls[1]
        cells = (f"{each:.2f}" for each in (*pulls, ratio))
        rows.append([*case, *cells, verdict(0.7 <= pulls[0] <= 1.3 and ratio <= 1.1)])
    heading = "Depth's miss over error", "The same without", "RMS miss over that without"
    return table(["Band", "Amplitude", *heading, "Holds"], rows)


def _priors(pool: Executor) -> str:
    moved = partial(coverage.moved_by, band="ASKAP", count=_N_PRIOR)
    names = [name for name in Priors._fields if name != "separation_fwhm"]  # ASKAP has the other
    jobs = {f"`{n}`": [pool.submit(moved, n, factor) for factor in (1 / 3, 3)] for n in names}
    jobs["None: other draws"] = [pool.submit(moved, "least_turn_rad", f) for f in (0.98, 1.02)]
    rows = []
    for name, futures in jobs.items():
        shifts, ratios, multiple, complexity = np.swapaxes([f.result() for f in futures], 0, 1)
        rows.append(
            [
                name,
                f"{np.nanmedian(shifts):.2f}, {np.nanpercentile(shifts, 90):.2f}",
                ", ".join(f"{np.nanmedian(each):.2f}" for each in ratios),
                *(
                    ", ".join(f"{np.nanmean(v):+.2f}" for v in both)
                    for both in (multiple, complexity)
                ),
            ]
        )
    return table(["Prior", "Depth's shift", "Its error's ratio", "`pMultiple`", "`pComplex`"], rows)
