"""mlcleancat on a simulated survey field, against the truth and beside RM-Tools."""

import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import binom

from rmtools_mlclean.pipeline.sources.settings import FALSE_ALARM
from rmtools_mlclean.simulate import BANDS
from rmtools_mlclean.simulate.survey import Population, SurveyField
from validation.findings import Finding, markdown
from validation.page import rewrite
from yardsticks import catalogue

N_SOURCES = 1000
_CONFIDENCE = 0.99


def report(docs: Path, count: int = N_SOURCES) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    rng = np.random.default_rng(14)
    field = SurveyField.draw(Population.draw(BANDS["askap"], count, rng), rng)
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        field.write(folder, rng)
        catalogue.run(*catalogue.cube_arguments(folder), "-o", folder / "ML_")
        findings = [*_against_truth(field, folder), *_beside_rmtools(field.population, folder)]
    rewrite(docs / "mlcleancat.md", {"catalogue": markdown("Target", findings)})
    return all(finding.holds for finding in findings)


def _against_truth(field: SurveyField, folder: Path) -> Iterator[Finding]:
    tables = (catalogue.read(folder / "ML_", name) for name in ("sources", "components"))
    misses = catalogue.misses_over_errors(field.population, *tables, field.pixel_response)
    for name, values in misses.items():
        ratio = catalogue.rms(values)
        statement = f"RMS miss over error of {name} is 0.8 to 1.25"
        yield Finding(statement, f"{ratio:.2f}, of {values.size:,} sources", 0.8 <= ratio <= 1.25)

    found, count = catalogue.false_detections(field, folder)
    catalogue.run(folder / "blank_spectra.fits", "-o", folder / "lax_", "--false-alarm", 0.01)
    lax = np.count_nonzero(catalogue.read(folder / "lax_")["nComp"])
    for chance, detections in ((FALSE_ALARM, found), (0.01, lax)):
        low, high = binom.interval(_CONFIDENCE, count, chance)
        statement = f"Blank sky is detected as often as `--false-alarm {chance}` allows"
        measured = f"{detections} of {count:,}; chance gives {low:.0f} to {high:.0f}"
        yield Finding(statement, measured, low <= detections <= high)

    catalogue.run(folder / "ML_spectra.fits", "-o", folder / "again_")
    same = catalogue.same_rows(folder / "ML_", folder / "again_")
    yield Finding("Its own PolSpectra give the same tables", "identical" if same else "no", same)


def _beside_rmtools(population: Population, folder: Path) -> Iterator[Finding]:
    sources = catalogue.read(folder / "ML_")
    beside = catalogue.beside_rmtools(population, sources, folder / "ML_spectra.fits")
    ours, theirs = beside.depth_rms_radm2
    measured = f"RMS miss {ours:.3f} rad/m², against {theirs:.3f}"
    yield Finding(
        "Depths of thin sources are no worse than `rmclean1d`'s", measured, ours <= theirs
    )
    ours, theirs = beside.recognised
    measured = (
        f"{ours:.0%} against {theirs:.0%}, with {beside.false_calls:.1%} of thin ones miscalled"
    )
    yield Finding("More complex sources are recognised than by σ_add", measured, ours > theirs)
    offsets = np.abs(beside.sigma_add_offsets)
    share = np.mean(offsets <= 1)
    measured = (
        f"{share:.1%} of {offsets.size} sources; the median is {np.median(offsets):.2f} errors"
    )
    yield Finding("σ_add is within RM-Tools' error of theirs, for 95 %", measured, share >= 0.95)


if __name__ == "__main__":
    sys.exit(not report(Path(__file__).parents[1] / "docs"))
