"""Run the experiments, redraw their figures and refresh the tables in the manual."""

import argparse
import importlib.util
import os
import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from rmtools_mlclean.cli.common import usable_cores
from rmtools_mlclean.core.fitting.rules import load_kernels
from validation import (
    bands,
    catalogue,
    cheap_tests,
    chosen,
    fringes,
    galaxy,
    leakage,
    posterior,
    public_path,
    real_field,
    real_sky,
    shapes,
    surroundings,
)
from validation.claims import check_claims, lost_cases
from validation.experiments import Effort, Results, run_all
from validation.figures import draw_all
from validation.findings import markdown
from validation.page import rewrite
from validation.targets import check_targets

DOCS = Path(__file__).parents[1] / "docs"
PARTS = {
    "sky": real_sky,
    "fringes": fringes,
    "shapes": shapes,
    "chosen": chosen,
    "posterior": posterior,
    "cheap-tests": cheap_tests,
    "catalogue": catalogue,
    "surroundings": surroundings,
    "leakage": leakage,
    "bands": bands,
    "real-field": real_field,
    "galaxy": galaxy,
    "compiler": public_path,
}


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m validation", description=__doc__)
    parser.add_argument("--only", choices=[*PARTS, "paper"], help="run one part")
    only = parser.parse_args().only
    if only in (None, "galaxy", "paper") and importlib.util.find_spec("rm_lite") is None:
        sys.exit("rm-lite is missing; run `make validate`, or install the `bench` extra")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # each core already has a process
    load_kernels()
    missed = 0
    with ProcessPoolExecutor(usable_cores(), get_context("spawn")) as pool:
        for name, part in PARTS.items():
            if only in (None, name):
                missed |= not part.report(pool, DOCS)
    if only in (None, "paper"):
        missed |= report(run_all(Effort(), usable_cores()), DOCS)
    return missed


def report(results: Results, docs: Path) -> int:
    """Write the figures and tables, and return 1 if one of our targets is missed."""
    draw_all(results, docs / "figures")
    targets = check_targets(results)
    tables = {
        "claims": markdown("The paper says", check_claims(results)),
        "lost cases": lost_cases(results.sweep),
        "targets": markdown("Target", targets),
    }
    rewrite(docs / "validation.md", tables)
    return 0 if all(target.holds for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
