"""The trials of `yardsticks.real_sky` in full, as tables with their targets."""

import itertools
from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rmtools_mlclean.simulate import BANDS
from rmtools_mlclean.simulate.real_sky import AMPLITUDES, SPIKE_PATTERNS
from validation.page import rewrite, table, verdict
from yardsticks.real_sky import false_shares, headline_scores, right_despite_spikes

HEADLINE_BANDS = ("askap", "meerkat", "lofar", "gap")
HEADLINE_SNRS = (20, 100, 1000)
SPIKED_SNRS = (15, 100, 3000)
CHANNEL_COUNTS = (16, 24, 64, 288, 1000)


def report(pool: Executor, docs: Path, share: float = 1.0) -> bool:
    """Run this share of the trials, rewrite the tables, and tell whether every target holds."""
    tables = {
        "peak": _peak(pool, round(100 * share)),
        "spikes": _spikes(pool, round(500 * share)),
        "false components": _false_components(pool, round(4000 * share)),
    }
    rewrite(docs / "validation.md", tables)
    return not any(verdict(False) in each for each in tables.values())


def _peak(pool: Executor, count: int) -> str:
    jobs = {
        (band, kind): [pool.submit(headline_scores, band, kind, s, count) for s in HEADLINE_SNRS]
        for band, kind in itertools.product(HEADLINE_BANDS, AMPLITUDES)
    }
    rows = []
    for case, futures in jobs.items():
        scores = [score for future in futures for score in future.result().values()]
        depth, angle, ratio, clipped = np.array(scores).T
        holds = min(depth) >= 0.7 and max(depth) <= 1.3 and max(ratio) <= 1.1
        spans = [f"{min(each):.2f} to {max(each):.2f}" for each in (depth, angle, ratio)]
        rows.append([*case, *spans, f"{max(clipped):.0%}", verdict(holds)])
    heading = "Depth's miss over error", "Angle's", "RMS miss over RM-Tools'", "Lost a channel"
    return table(["Band", "Amplitude", *heading, "Holds"], rows)


def _spikes(pool: Executor, count: int) -> str:
    jobs = {
        (band, pattern): [
            pool.submit(right_despite_spikes, BANDS[band], pattern, s, count) for s in SPIKED_SNRS
        ]
        for band, pattern in itertools.product(("askap", "gap"), SPIKE_PATTERNS)
    }
    rows = []
    for case, futures in jobs.items():
        right = [future.result() for future in futures]
        rows.append([*case, *(f"{each:.1%}" for each in right), verdict(min(right) >= 0.95)])
    return table(["Band", "Spikes", *(f"Right at S/N {s}" for s in SPIKED_SNRS), "Holds"], rows)


def _false_components(pool: Executor, count: int) -> str:
    jobs = {size: pool.submit(false_shares, size, 30, count, count // 4) for size in CHANNEL_COUNTS}
    rows = []
    for size, future in jobs.items():
        false, clipped = future.result()
        shares = (f"{each:.2%}" for each in (*false, clipped))
        rows.append([str(size), *shares, verdict(max(false) <= 0.02 and clipped < 0.01)])
    routes = "From channels", "Noise measured", "From the FDF", "Noise measured"
    return table(["Channels", *routes, "Lost a channel", "Holds"], rows)
