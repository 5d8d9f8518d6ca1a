"""A spectrum's components as a short table for the terminal."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import FLAG_MEANINGS, Flag, decode_flags
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.core.shapes import shape_name, shapes_of
from rmtools_mlclean.formats.rounding import with_error
from rmtools_mlclean.pipeline.advice import SHAPES_HINT, WIDTH_HINT, range_hint
from rmtools_mlclean.pipeline.spectra.files import Outcome


def describe(outcome: Outcome, options: FitOptions) -> str:
    """Return a heading, a line per component, and any advice."""
    keys = outcome.keys
    for name in ("NO_DATA", "FAILED"):
        if name in keys["flags"]:
            return f"{outcome.path}: not fitted ({name}): {FLAG_MEANINGS[Flag[name]]}"
    fitted = "the FDF"
    if keys["route"] == "channels":
        fitted = f"{keys['N_channels']} channels (reduced chi^2 {keys['chiSqRed']:.2f})"
    if keys["nOutliers"]:
        fitted += f" after dropping {_counted(keys['nOutliers'], 'outlier')}"
    found = _counted(keys["nComp"], "component")
    lines = [f"{outcome.path}: {found}, fitted on {fitted}, noise {keys['noise']:.3g}"]
    has_shapes = options.has_shapes
    if keys["nComp"]:
        flux = f"amplitude ({keys['units']})" if keys["units"] else "amplitude"
        heading = [
            "#",
            "group",
            "depth (rad/m^2)",
            flux,
            "angle0 (deg)",
            "S/N",
            "shape" * has_shapes,
            "flags",
        ]
        lines += align([heading, *(_cells(row, has_shapes) for row in outcome.components)])
    if keys["nComp"] > 1 and math.isfinite(keys["phiPeakPIfit_rm2"]):
        depth = with_error(keys["phiPeakPIfit_rm2"], keys["dPhiPeakPIfit_rm2"])
        amp = with_error(keys["ampPeakPIfit"], keys["dAmpPeakPIfit"])
        lines.append(f"  Peak (group 0): depth {depth}, amplitude {amp}")
    if has_shapes and keys["nComp"] and keys["rival"]:
        lines.append(f"  Runner-up: {keys['rival']}, {keys['rivalDeltaBIC']:.1f} behind in BIC")
    shown = decode_flags(np.bitwise_or.reduce(outcome.components["flags"]))
    others = [name for name in keys["flags"] if name not in shown]
    lines += [f"  {name}: {FLAG_MEANINGS[Flag[name]]}" for name in others]
    return "\n".join(lines + [f"  {hint}" for hint in outcome.hints])


def summarise(outcomes: Sequence[Outcome], advise: bool) -> str:
    """Return the totals of a batch, with how many spectra carry each flag."""
    done = [outcome for outcome in outcomes if not outcome.error]
    routes = Counter(outcome.keys["route"] for outcome in done)
    found = _counted(sum(len(outcome.components) for outcome in done), "component")
    lines = [
        f"{len(outcomes)} spectra: {routes['channels']} fitted on channels, {routes['fdf']} on "
        f"the FDF, {len(outcomes) - len(done)} refused; {found}"
    ]
    if flags := Counter(name for outcome in done for name in outcome.keys["flags"]):
        lines.append("  flagged: " + ", ".join(f"{n} {name}" for name, n in flags.most_common()))
    if advise:
        for hint in (SHAPES_HINT, WIDTH_HINT):
            if helped := sum(hint in outcome.hints for outcome in done):
                lines.append(f"  In {helped} of them: {hint}")
        beyond = [
            each.keys["phiBeyond_rm2"] for each in done if "BEYOND_RANGE" in each.keys["flags"]
        ]
        lines += [f"  {hint}" for hint in range_hint(max(beyond, key=abs, default=math.nan))]
    return "\n".join(lines)


def align(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return indented lines with their cells in columns; empty columns vanish."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "".join(
            f"  {cell:<{width}}" for cell, width in zip(row, widths, strict=True) if width
        ).rstrip()
        for row in rows
    ]


def _counted(count: int, noun: str) -> str:
    return f"{count or 'no'} {noun}{'' if count == 1 else 's'}"


def _cells(row: Record, has_shapes: bool) -> list[str]:
    values = [
        f"{shape.parameter} {with_error(row[shape.field], row[shape.error_field])}"
        for shape in shapes_of(row["shape"])
    ]
    return [
        str(row["rank"]),
        str(row["group"]),
        with_error(row["phi_radm2"], row["phi_error_radm2"]),
        with_error(row["amp"], row["amp_error"] or math.nan),
        with_error(row["angle0_deg"], row["angle0_error_deg"]),
        f"{row['snr']:.1f}",
        ", ".join([shape_name(row["shape"]), *values]) * has_shapes,
        ",".join(decode_flags(row["flags"])),
    ]
