"""Run the experiments, redraw their figures and refresh the tables in the manual."""

import argparse
import importlib.util
import os
import re
import sys
from pathlib import Path

from rmtools_mlclean.cli.common import usable_cores
from rmtools_mlclean.core.engine import load_kernels
from validation.claims import check_claims, lost_cases
from validation.experiments import Effort, Results, run_all
from validation.figures import draw_all
from validation.findings import markdown
from validation.targets import check_targets

DOCS = Path(__file__).parents[1] / "docs"


def main() -> int:
    argparse.ArgumentParser(prog="python -m validation", description=__doc__).parse_args()
    if importlib.util.find_spec("rm_lite") is None:
        sys.exit("rm-lite is missing; run `make validate`, or install the `bench` extra")
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # each core already has a process
    load_kernels()
    return report(run_all(Effort(), usable_cores()), DOCS)


def report(results: Results, docs: Path) -> int:
    """Write the figures and tables, and return 1 if one of our targets is missed."""
    draw_all(results, docs / "figures")
    targets = check_targets(results)
    tables = {
        "claims": markdown("The paper says", check_claims(results)),
        "lost cases": lost_cases(results.sweep),
        "targets": markdown("Target", targets),
    }
    page = docs / "validation.md"
    text = page.read_text(encoding="utf-8")
    for name, table in tables.items():
        before, _, after = re.split(f"<!-- (?:end of )?{name} -->", text)
        text = f"{before}<!-- {name} -->\n\n{table}\n\n<!-- end of {name} -->{after}"
    page.write_text(text, encoding="utf-8")
    print(*tables.values(), f"Figures and tables are in {page}", sep="\n\n")
    return 0 if all(target.holds for target in targets) else 1


if __name__ == "__main__":
    sys.exit(main())
