"""Fits of `--model`, beside SciPy's from the truth."""

import itertools
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from validation.page import rewrite, span, table, verdict
from yardsticks import chosen, qufit_models

CASES = tuple(itertools.product(("askap", "meerkat"), (30, 300)))
_FEWEST_FOR_A_PULL = 30


def report(pool: Executor, docs: Path, count: int = 200) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    jobs = {
        model: [pool.submit(chosen.score_model, model, *case, count) for case in CASES]
        for model in qufit_models.MODELS
    }
    rows = []
    for model, futures in jobs.items():
        scores = chosen.Score(*np.transpose([future.result() for future in futures]))
        pulls = scores.pull[scores.identifiable * count >= _FEWEST_FOR_A_PULL]
        holds = scores.reached.min() >= 0.98 and pulls.min() >= 0.8 and pulls.max() <= 1.25
        found = span(scores.reached, ".1%"), span(scores.identifiable, ".0%"), span(pulls)
        rows.append([model, *found, f"{scores.far.max():.1%}", verdict(holds)])
    heading = "Reach SciPy's χ²", "Identifiable", "Miss over error", "Over 4 errors", "Holds"
    rewrite(docs / "validation.md", {"chosen models": table(["Model", *heading], rows)})
    return all(row[-1] == verdict(True) for row in rows)
