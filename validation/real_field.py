"""The recommended sample and the upper limits, on a field with every effect at once."""

import tempfile
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from validation.findings import Finding, markdown
from validation.page import rewrite
from yardsticks.real_field import Judged, trial

_N_SOURCES, _SEEDS = 400, (26, 27)


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    judged = Judged(*map(np.hstack, zip(*pool.map(_trial, _SEEDS), strict=True)))
    polarised = judged.is_polarised
    findings = [
        Finding(
            "95 % of `goodRM` sources are within 3 errors",
            f"{judged.within:.1%}, of {judged.is_good.sum()}",
            judged.within >= 0.95,
        ),
        Finding(
            "It keeps 80 % of the sources above S/N 10 and four times their leakage",
            f"{judged.kept:.1%}, of {judged.is_wanted.sum()}",
            judged.kept >= 0.8,
        ),
        Finding(
            "93 % of the upper limits on polarised sources hold",
            f"{judged.limits_hold(polarised):.1%}, of {np.sum(judged.has_limit & polarised)}",
            judged.limits_hold(polarised) >= 0.93,
        ),
    ]
    rewrite(docs / "validation.md", {"real field": markdown("Target", findings)})
    return all(finding.holds for finding in findings)


def _trial(seed: int) -> Judged:
    with tempfile.TemporaryDirectory() as root:
        return trial(Path(root), _N_SOURCES, seed)
