"""mlcleancat under clouds of diffuse emission, and on close doubles."""

import tempfile
from concurrent.futures import Executor
from pathlib import Path

from rmtools_mlclean.simulate import BANDS
from validation.page import rewrite, table, verdict
from yardsticks import surroundings
from yardsticks.catalogue import rms

_N_SOURCES, _SEED = 400, 26
_CASES = {"Clouds of 4 beams": 4, "Clouds of 10 beams": 10, "Doubles": None}
_HEADING = (
    "Case", "Has a false component", "With no flag", "Flagged", "Depth's miss over error",
    "Fraction's", "Holds",
)  # fmt: skip


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    rows, all_hold = [], True
    for name, score in zip(_CASES, pool.map(_trial, _CASES.values()), strict=True):
        ratios = rms(score.depth_misses), rms(score.fraction_misses)
        holds = score.false_unflagged <= 0.05 and max(ratios) <= 1.25
        shares = (f"{share:.1%}" for share in score[:3])
        rows.append((name, *shares, *(f"{ratio:.2f}" for ratio in ratios), verdict(holds)))
        all_hold &= holds
    rewrite(docs / "validation.md", {"surroundings": table(_HEADING, rows)})
    return all_hold


def _trial(diffuse_beams: float | None) -> surroundings.Score:
    with tempfile.TemporaryDirectory() as root:
        field = surroundings.observe(Path(root), BANDS["askap"], _N_SOURCES, _SEED, diffuse_beams)
        return surroundings.score(field, Path(root))
