"""Leakage of Stokes I, with its level right, wrong, and not given."""

from concurrent.futures import Executor
from functools import partial
from pathlib import Path

from rmtools_mlclean.simulate import BANDS
from validation.page import rewrite, table, verdict
from yardsticks.leakage import Score, kept_at_zero, trial

_N_SOURCES, _SEED = 1000, 26
_N_AT_ZERO, _RATIOS = 100, (3, 4, 5, 6)
_FACTORS = {"Right": 1.0, "Twice the truth": 2.0, "Half the truth": 0.5, "None": None}
_HEADING = (
    "Level", "Unpolarised, detected", "Kept; at zero depth", "Within 2 errors, by S/N",
    "At zero depth", "Called complex; `model` not thin", "Holds",
)  # fmt: skip


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the table in the manual, and tell whether the targets hold at the right level."""
    jobs = [pool.submit(trial, BANDS["askap"], _N_SOURCES, _SEED, f) for f in _FACTORS.values()]
    scores = dict(zip(_FACTORS, (job.result() for job in jobs), strict=True))
    holds = _holds(scores["Right"])
    rows = [
        (name, *_cells(score), verdict(holds) if name == "Right" else "")
        for name, score in scores.items()
    ]
    shares = pool.map(partial(kept_at_zero, BANDS["askap"], _N_AT_ZERO, _SEED), _RATIOS)
    at_zero = table(
        ("Fraction over the level", *map(str, _RATIOS)),
        [("Detected", *(f"{share:.0%}" for share in shares))],
    )
    rewrite(docs / "validation.md", {"leakage": table(_HEADING, rows), "at zero depth": at_zero})
    return holds


def _holds(score: Score) -> bool:
    is_kept = min(score.kept, score.kept_at_zero) >= 0.95
    is_covered = score.within.min() >= 0.88
    return bool(score.false < 0.03 and is_kept and is_covered and score.called_complex < 0.05)


def _cells(score: Score) -> tuple[str, ...]:
    return (
        f"{score.false:.1%}",
        f"{score.kept:.1%}; {score.kept_at_zero:.1%}",
        ", ".join(f"{share:.0%}" for share in score.within),
        f"{score.within_at_zero:.0%}",
        f"{score.called_complex:.1%}; {score.not_thin:.0%}",
    )
