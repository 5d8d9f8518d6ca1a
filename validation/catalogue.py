"""mlcleancat on a simulated survey field, against the truth and beside RM-Tools."""

import tempfile
from collections.abc import Iterator
from concurrent.futures import Executor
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
_LAX_FALSE_ALARM = 0.01
_SEEDS = range(14, 32)  # enough blank sky to measure a chance of 0.001 to a tenth


def report(pool: Executor, docs: Path, count: int = N_SOURCES) -> bool:
    """Rewrite the table in the manual, and tell whether every target holds."""
    trial = pool.submit(_trial, count)
    blanks = [pool.submit(_blank_sky, count, seed) for seed in _SEEDS]
    findings = [*trial.result(), *_false_alarms([each.result() for each in blanks])]
    rewrite(docs / "validation.md", {"catalogue": markdown("Target", findings)})
    return all(finding.holds for finding in findings)


def _trial(count: int) -> list[Finding]:
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        field = _observe(folder, count, _SEEDS[0])
        catalogue.run(*catalogue.cube_arguments(folder), "-o", folder / "ML_")
        return [*_against_truth(field, folder), *_beside_rmtools(field.population, folder)]


def _blank_sky(count: int, seed: int) -> tuple[int, int, int]:
    """Count a field's blank positions, and those detected by default and at the lax chance."""
    with tempfile.TemporaryDirectory() as root:
        folder = Path(root)
        found, n_positions = catalogue.false_detections(_observe(folder, count, seed), folder)
        lax = ("--false-alarm", _LAX_FALSE_ALARM)
        catalogue.run(folder / "blank_spectra.fits", "-o", folder / "lax_", *lax)
        return n_positions, found, np.count_nonzero(catalogue.read(folder / "lax_")["nComp"])


def _observe(folder: Path, count: int, seed: int) -> SurveyField:
    rng = np.random.default_rng(seed)
    field = SurveyField.draw(Population.draw(BANDS["askap"], count, rng), rng)
    field.write(folder, rng)
    return field


def _against_truth(field: SurveyField, folder: Path) -> Iterator[Finding]:
    sources, components = (catalogue.read(folder / "ML_", n) for n in ("sources", "components"))
    misses = catalogue.misses_over_errors(field.population, sources, components)
    for name, values in misses.items():
        ratio = catalogue.rms(values)
        statement = f"RMS miss over error of {name} is 0.8 to 1.25"
        yield Finding(statement, f"{ratio:.2f}, of {values.size:,} sources", 0.8 <= ratio <= 1.25)

    catalogue.run(folder / "ML_spectra.fits", "-o", folder / "again_")
    same = catalogue.same_rows(folder / "ML_", folder / "again_")
    yield Finding("Its own PolSpectra give the same tables", "identical" if same else "no", same)


def _false_alarms(counts: list[tuple[int, int, int]]) -> Iterator[Finding]:
    count, *detections = np.sum(counts, axis=0)
    for chance, found in zip((FALSE_ALARM, _LAX_FALSE_ALARM), detections, strict=True):
        low, high = binom.interval(_CONFIDENCE, count, chance)
        statement = f"Blank sky is detected as often as `--false-alarm {chance}` allows"
        measured = f"{found} of {count:,}; 99 % of trials would give {low:.0f} to {high:.0f}"
        yield Finding(statement, measured, low <= found <= high)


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
