"""The choice among an RMSF's fringes, in every command."""

import itertools
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from validation.page import rewrite, table, verdict
from yardsticks import fringes

SNRS = (10, 30, 100)


def report(pool: Executor, docs: Path, count: int = 300) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    jobs = {
        (name, snr): pool.submit(fringes.score_commands, fringes.PAIRS[name], snr, count)
        for name, snr in itertools.product(fringes.PAIRS, SNRS)
    }
    rows = []
    for (name, snr), job in jobs.items():
        fine, scores = job.result()
        worst = fringes.Score(*np.max(list(scores.values()), axis=0))
        holds = worst.wrong <= fine + 0.02 and worst.quietly_wrong < 0.02
        sidelobe = fringes.highest_sidelobe(fringes.PAIRS[name])[1]
        shares = (f"{each:.1%}" for each in (fine, *worst))
        rows.append([name, f"{sidelobe:.3f}", str(snr), *shares, verdict(holds)])
    heading = "Fine FDF wrong", "Ours wrong", "With no flag", "Over 4 errors", "Holds"
    rewrite(
        docs / "validation.md", {"fringes": table(["Bands", "Sidelobe", "S/N", *heading], rows)}
    )
    return all(row[-1] == verdict(True) for row in rows)
