"""A spectrum's components as a short table for the terminal."""

from __future__ import annotations

import math
from collections.abc import Sequence

from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.flags import decode_flags
from rmtools_mlclean.core.results import GAUSSIAN, POWER_LAW
from rmtools_mlclean.pipeline.spectrum_files import Outcome


def describe(outcome: Outcome) -> str:
    """Return a heading, a line per component, and any advice."""
    keys, count = outcome.keys, len(outcome.components)
    found = f"{count or 'no'} component{'' if count == 1 else 's'}"
    fitted = "the FDF"
    if keys["route"] == "channels":
        fitted = f"{keys['N_channels']} channels (reduced chi^2 {keys['chiSqRed']:.2f})"
    lines = [f"{outcome.path}: {found}, fitted on {fitted}, noise {keys['noise']:.3g}"]
    resolved = keys["options"]["resolved"]
    if count:
        flux = f"amplitude ({outcome.flux_unit})" if outcome.flux_unit else "amplitude"
        heading = ["#", "depth (rad/m^2)", flux, "angle0 (deg)", "S/N", "shape" * resolved, "flags"]
        lines += align([heading, *(_cells(row, resolved) for row in outcome.components)])
    elif keys["flags"]:
        lines.append("  flags: " + ", ".join(keys["flags"]))
    could_resolve = keys["route"] == "channels" and keys["options"]["method"] == "joint"
    if count and could_resolve and not resolved and {"BLENDED", "POOR_FIT"} & set(keys["flags"]):
        lines.append("  A blend or a poor fit can mean a depolarised source: try --resolved.")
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


def with_error(value: float, error: float) -> str:
    """Round a value to two figures of its error."""
    if not 0 < error < math.inf:
        return f"{value:.6g}"
    places = 1 - math.floor(math.log10(error))
    if places > 7:
        power = math.floor(math.log10(max(abs(value), error)))
        if power < -2:
            return f"({with_error(value / 10**power, error / 10**power)})e{power}"
    return f"{value:.{max(places, 0)}f} +/- {error:.{max(places, 0)}f}"


def _cells(row: Record, resolved: bool) -> list[str]:
    shape = "thin" * resolved
    if row["shape"] == GAUSSIAN:
        shape = "gaussian, sigma " + with_error(
            row["sigma_phi_radm2"], row["sigma_phi_error_radm2"]
        )
    elif row["shape"] == POWER_LAW:
        shape = "powerlaw, alpha " + with_error(row["alpha"], row["alpha_error"])
    return [
        str(row["rank"]),
        with_error(row["phi_radm2"], row["phi_error_radm2"]),
        with_error(row["amp"], row["amp_error"]),
        with_error(row["angle0_deg"], row["angle0_error_deg"]),
        f"{row['snr']:.1f}",
        shape,
        ",".join(decode_flags(row["flags"])),
    ]
