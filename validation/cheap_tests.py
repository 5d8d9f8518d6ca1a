"""The search with its cheap tests off. There is no target: the table says what they lose."""

import itertools
from concurrent.futures import Executor
from pathlib import Path

from validation.page import rewrite, table
from yardsticks import cheap_tests


def report(pool: Executor, docs: Path, count: int = 2000) -> bool:
    """Rewrite the table in the manual."""
    cases = list(itertools.product(("askap", "meerkat"), cheap_tests.SKIES))
    jobs = [pool.submit(cheap_tests.measure_loss, *case, count) for case in cases]
    rows = []
    for case, job in zip(cases, jobs, strict=True):
        *shares, time_ratio = job.result()
        rows.append([*case, *(f"{each:.1%}" for each in shares), f"{time_ratio:.1f}"])
    heading = "BIC worse by 2", "By 10", "Better by 2", "Peak moves", "Time without"
    rewrite(docs / "validation.md", {"cheap tests": table(["Band", "Sky", *heading], rows)})
    return True
