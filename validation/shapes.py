"""The trials of shapes and channel widths in full, as tables with their targets."""

import itertools
from collections import Counter, defaultdict
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rmtools_mlclean.simulate import BANDS
from validation.page import rewrite, span, table, verdict
from yardsticks import evidence, qufit_models, shapes

MODEL_BANDS = ("meerkat", "gap", "askap")
_MORE = {"m3": 4, "m4": 4}  # times the trials, since only a quarter of theirs are clear cases
CONFUSED = {
    "gaussian": ("sigma", (0.05, 0.1, 0.2, 0.3)),
    "slab": ("width", (0.15, 0.3, 0.6, 1.2)),
    "internal": ("sigma_internal", (0.1, 0.3)),
    "powerlaw": ("alpha", (-0.8,)),
}
CHOICES = ("thin", "powerlaw", "gaussian", "slab", "internal")
WIDE_CHANNELS = {
    "8 MHz channels at 750–1030 MHz, depth 500": (np.arange(750e6, 1031e6, 8e6), 500),
    "0.1 MHz channels at 120–168 MHz, depth 120": (BANDS["lofar"], 120),
}


def report(pool: Executor, docs: Path, share: float = 1.0) -> bool:
    """Run this share of the trials, rewrite the tables, and tell whether every target holds."""
    tables = {
        "models": _models(pool, round(40 * share)),
        "shape checks": _checks(pool, share),
        "evidence": _evidence(pool, round(320 * share)),
    }
    rewrite(docs / "validation.md", tables)
    rewrite(docs / "shapes.md", {"confusion": _confusion(pool, round(300 * share))})
    return not any(verdict(False) in each for each in tables.values())


def _models(pool: Executor, count: int) -> str:
    jobs = {
        model: [
            pool.submit(qufit_models.run_trials, model, band, alpha, count * _MORE.get(model, 1))
            for band, alpha in itertools.product(MODEL_BANDS, (0, -0.8))
        ]
        for model in qufit_models.MODELS
    }
    rows = []
    for model, futures in jobs.items():
        trials = [trial for future in futures for trial in future.result()]
        clear, pulls = [trial for trial in trials if trial.lead > 6], defaultdict(list)
        for trial in clear:
            for name, values in trial.pulls.items():
                pulls[name] += values
        found = np.mean([trial.bic_excess < 6 for trial in trials])
        named = np.mean([trial.named for trial in clear])
        spreads = [np.sqrt(np.mean(np.square(each))) for each in pulls.values()]
        holds = found >= 0.95 and named >= 0.9 and min(spreads) >= 0.8 and max(spreads) <= 1.25
        shares = (f"{each:.0%}" for each in (found, len(clear) / len(trials), named))
        rows.append([model, *shares, span(spreads), verdict(holds)])
    heading = "BIC within 6", "Clear cases", "Named in those", "Miss over error"
    return table(["Model", *heading, "Holds"], rows)


def _checks(pool: Executor, share: float) -> str:
    def results(function, cases, *counts):
        futures = [pool.submit(function, *case, *counts) for case in itertools.product(*cases)]
        return np.array([future.result() for future in futures])

    thin = results(shapes.thin_share, (MODEL_BANDS, (10, 100, 1000)), round(1000 * share))
    alarms = results(
        shapes.false_alarm_ratio, (("askap", "gap"), (0, 300), [0.01]), round(60_000 * share)
    )
    cubes = results(
        shapes.cube_against_channels,
        (("askap", "meerkat"), (30, 200, 2000)),
        round(20 * share**0.5),
    )
    rows = [
        [
            "A thin source stays one thin component",
            span(thin, ".1%"),
            "90 %",
            verdict(min(thin) >= 0.9),
        ],
        [
            "False components over `--false-alarm 0.01`",
            span(alarms),
            "0.77 to 1.3",
            verdict(np.abs(np.log(alarms)).max() <= np.log(1.3)),
        ],
        [
            "`mlclean3d`, index −0.8: one component",
            span(cubes[:, 0], ".1%"),
            "97 %",
            verdict(cubes[:, 0].min() >= 0.97),
        ],
        ["The same: the shape that the channels give", span(cubes[:, 1], ".1%"), "", ""],
        [
            "The same: largest difference from the channels' fit, in errors",
            span(cubes[:, 2]),
            "0.2",
            verdict(cubes[:, 2].max() <= 0.2),
        ],
    ]
    for name, case in WIDE_CHANNELS.items():
        amp, plain = shapes.wide_channel_amplitudes(*case, round(200 * share), shapes="all")
        found = f"{amp:.3f}; {plain:.3f} without the width"
        rows.append([f"Amplitude in {name}", found, "0.99 to 1.01", verdict(abs(amp - 1) < 0.01)])
    return table(["With `--shapes all`", "Found", "Target", "Holds"], rows)


def _evidence(pool: Executor, count: int) -> str:
    cases = list(itertools.product(("askap", "meerkat"), (30, 300)))
    futures = [pool.submit(evidence.named_shares, *case, count) for case in cases]
    shares = np.array([future.result() for future in futures])
    rows = [
        [rule, *(f"{each:.1%}" for each in (*named, named.mean()))]
        for rule, named in zip(("BIC", "Laplace evidence"), shares.T, strict=True)
    ]
    return table(["Rule", *(f"{band}, S/N {snr}" for band, snr in cases), "All"], rows)


def _confusion(pool: Executor, count: int) -> str:
    jobs = {
        (truth, value, snr): pool.submit(shapes.chosen_models, "meerkat", name, value, snr, count)
        for truth, (name, values) in CONFUSED.items()
        for value, snr in itertools.product(values, (30, 300))
    }
    rows = []
    for (truth, value, snr), future in jobs.items():
        names, ambiguous = future.result()
        chosen = Counter(name if name in CHOICES else "other" for name in names)
        counts = (*(chosen[name] for name in (*CHOICES, "other")), ambiguous.sum())
        rows.append([truth, f"{value:g}", str(snr), *(f"{100 * n / count:.0f}" for n in counts)])
    return table(["Truth", "Width, or α", "S/N", *CHOICES, "Other", "Flagged"], rows)
