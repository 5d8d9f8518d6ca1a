"""The maps of a resolved galaxy: a turbulent screen, Stokes I and the moments."""

from concurrent.futures import Executor
from pathlib import Path

import numpy as np

from rmtools_mlclean import simulate
from rmtools_mlclean.core.derived import derived_values
from rmtools_mlclean.core.results import COMPONENT, SUMMARY
from validation.findings import Finding, markdown
from validation.page import rewrite, span, table
from yardsticks import galaxy
from yardsticks.peers import rm_lite_maps

BANDS = {
    "MeerKAT L": simulate.BANDS["meerkat"],
    "ASKAP": simulate.BANDS["askap"],
    "VLA 1–4 GHz": np.linspace(1e9, 4e9, 256),
}
SIDE, SEEDS = 80, (1, 2, 3)
RANGES = (galaxy.WEAK_SIGMA, galaxy.STRONG_SIGMA, galaxy.ANY_SIGMA)
SNRS = (5, 7, 10, 30, 300)


def report(pool: Executor, docs: Path) -> bool:
    """Rewrite the tables in the manual, and tell whether every target holds."""
    jobs = {
        name: [pool.submit(galaxy.fit_galaxy, band, SIDE, seed, rm_lite_maps) for seed in SEEDS]
        for name, band in BANDS.items()
    }
    fitted = {name: [job.result() for job in each] for name, each in jobs.items()}
    scores = {
        name: [galaxy.score_screens(each, r) for r in RANGES] for name, each in fitted.items()
    }
    findings = [*_screen_findings(scores), *_stokes_i_findings(), moments_finding()]
    slopes = (
        [name, *(f"{galaxy.structure_slope(each, key):.2f}" for key in _SLOPES.values())]
        for name, each in fitted.items()
    )
    tables = {
        "screens": _screen_table(scores),
        "structure function": table(["Band", *_SLOPES], slopes),
        "galaxy targets": markdown("Target", findings),
    }
    rewrite(docs / "validation.md", tables)
    return all(each.holds for each in findings)


_SLOPES = {
    "The beam's mean": "phi",
    "`--screen`": "phiScreen_rm2",
    "The peak": "phiPeakPIfit_rm2",
    "rm-lite's `mom1`": "peer",
}


def _screen_table(scores) -> str:
    heading = "Band", "σ, FWHM", "Pixels", "Depth's miss, rad/m²", "Its error", "The peak's miss"
    heading += "σ over the truth", "Angle's miss", "Fraction over the truth", "Flagged"
    rows = (
        [
            name,
            "{} to {}".format(*sigma),
            f"{s.n_pixels:,}",
            f"{s.miss_radm2:.1f} ({s.covered:.0%})",
            f"{s.error_radm2:.1f}",
            f"{s.peak_miss_radm2:.1f}",
            f"{s.sigma_ratio:.2f} ({s.sigma_covered:.0%})",
            f"{s.angle_miss_deg:.0f}° ({s.angle_covered:.0%})",
            f"{s.fraction_ratio:.2f} ({s.fraction_covered:.0%})",
            f"{s.flagged:.1%}",
        ]
        for name, each in scores.items()
        for sigma, s in zip(RANGES, each, strict=True)
    )
    return table(heading, rows)


def _screen_findings(scores) -> list[Finding]:
    def finding(statement, values, low=0.0, high=np.inf, style=".2f"):
        measured = ", ".join(f"{value:{style}}" for value in values)
        return Finding(statement, measured, all(low <= value <= high for value in values))

    weak, strong, every = zip(*scores.values(), strict=True)
    return [
        finding(
            "85 % of depths are within 2 errors", [s.covered for s in every], 0.85, style=".0%"
        ),
        finding(
            "So are 75 % where σ is over 0.3 FWHM", [s.covered for s in strong], 0.75, style=".0%"
        ),
        finding(
            "There, the miss is under 0.75 of the peak's",
            [s.miss_radm2 / s.peak_miss_radm2 for s in strong],
            high=0.75,
        ),
        finding(
            "There, it is under that of rm-lite's first moment",
            [s.over_peer for s in strong],
            high=1,
        ),
        finding(
            "The median σ is within 20 % of the truth", [s.sigma_ratio for s in every], 0.8, 1.2
        ),
        finding(
            "Where σ is under 0.15 FWHM, errors are at most 2.5 times the miss",
            [s.error_radm2 / s.miss_radm2 for s in weak],
            high=2.5,
        ),
    ]


def _stokes_i_findings() -> list[Finding]:
    pulls = {snr: [galaxy.thin_pulls(band, snr, 32, 1) for band in BANDS.values()] for snr in SNRS}
    findings = []
    for key, snrs in (("spectralIndex", SNRS), ("fracPol", SNRS[1:]), ("fracPol", SNRS[:1])):
        values = [each[key] for snr in snrs for each in pulls[snr]]
        where = span(snrs, "d") if len(snrs) > 1 else snrs[0]
        statement = f"`{key}` misses by 0.8 to 1.25 errors, at S/N {where} in Stokes I"
        findings.append(
            Finding(statement, span(values), min(values) >= 0.8 and max(values) <= 1.25)
        )
    return findings


def moments_finding(count: int = 1000) -> Finding:
    """Put three thin components on each spectrum's grid, where rm-lite can take them too."""
    from rm_lite.utils.synthesis import calc_faraday_moments

    rng, phi_radm2 = np.random.default_rng(1), np.linspace(-500, 500, 1001)
    cells = rng.permuted(np.tile(np.arange(phi_radm2.size), (count, 1)), axis=1)[:, :3].ravel()
    rows, summary = np.zeros(cells.size, COMPONENT), np.zeros(count, SUMMARY)
    rows["spectrum"], rows["phi_radm2"] = np.arange(cells.size) // 3, phi_radm2[cells]
    rows["snr"], summary["noise"] = rng.uniform(5, 100, cells.size), 2.0
    model = np.zeros((phi_radm2.size, count), complex)
    model[cells, rows["spectrum"]] = 2 * rows["snr"] * np.exp(1j * rng.uniform(0, 7, cells.size))
    ours, theirs = (
        derived_values(summary, rows),
        calc_faraday_moments(model, phi_radm2, 50, "integrated"),
    )
    pairs = zip(
        ("moment0", "moment1_radm2", "moment2_radm2"),
        (theirs.mom0, theirs.mom1, theirs.mom2),
        strict=True,
    )
    worst = max(np.abs(ours[name] / values - 1).max() for name, values in pairs)
    return Finding("The moments of thin components are rm-lite's", f"to {worst:.0e}", worst < 1e-9)
