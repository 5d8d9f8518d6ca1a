"""Two bands whose calibrations differ, joined by mlcleancat."""

from collections.abc import Iterator
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from validation.findings import Finding, markdown
from validation.page import rewrite
from yardsticks.bands import Thin, trial
from yardsticks.catalogue import rms

N_SOURCES, N_FEW = 200, 30
_SEEDS = range(1, 11)


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    jobs = [pool.submit(trial, N_SOURCES, seed, N_FEW) for seed in _SEEDS]
    pulls, runs = zip(*(job.result() for job in jobs), strict=True)
    thin = {name: Thin.pooled(each[name] for each in runs) for name in runs[0]}
    findings = list(_findings(np.array(pulls), **thin))
    rewrite(docs / "validation.md", {"bands": markdown("Target", findings)})
    return all(finding.holds for finding in findings)


def _findings(pulls, joined: Thin, low: Thin, mid: Thin, few: Thin) -> Iterator[Finding]:
    worst = np.abs(pulls).max()
    yield Finding(
        "Every offset is within 3 errors; their RMS miss over error is 0.7 to 1.3",
        f"at most {worst:.1f}; {rms(pulls):.2f}, of {pulls.size}",
        worst < 3 and 0.7 <= rms(pulls) <= 1.3,
    )
    for name, found in zip(("depth", "angle", "fraction"), joined, strict=False):
        ratios = _over_errors(found)
        yield Finding(
            f"RMS miss over error of {name} is 0.7 to 1.3",
            f"{rms(ratios):.2f}, of {ratios.size:,} thin sources",
            0.7 <= rms(ratios) <= 1.3,
        )
    share = joined.is_called_complex.mean()
    yield Finding("Under 5 % of thin sources are called complex", f"{share:.1%}", share < 0.05)
    both, *alone = (np.nanmean(each.depth_radm2[0] ** 2) ** 0.5 for each in (joined, low, mid))
    yield Finding(
        "Depths are better than either band's alone",
        f"RMS miss {both:.2f} rad/m², against {alone[0]:.2f} and {alone[1]:.2f}",
        both < min(alone),
    )
    within = np.abs(_over_errors(few.depth_radm2)) < 2
    yield Finding(
        "Unsolved, 95 % of depths are within 2 errors",
        f"{within.mean():.1%}, of {within.size}",
        within.mean() >= 0.95,
    )
    share = few.is_called_complex.mean()
    yield Finding("Unsolved, under 5 % are called complex", f"{share:.1%}", share < 0.05)


def _over_errors(found: np.ndarray) -> np.ndarray:
    ratios = found[0] / found[1]
    return ratios[np.isfinite(ratios)]
