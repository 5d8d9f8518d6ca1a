"""The columns of a spectrum with no header: RM-Tools' order, unless the numbers deny it."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from rmtools_mlclean.core.arrays import Floats

ORDERS = {
    3: ("freq", "Q", "U"),
    4: ("freq", "I", "Q", "U"),
    5: ("freq", "Q", "U", "dQ", "dU"),
    7: ("freq", "I", "Q", "U", "dI", "dQ", "dU"),
    9: ("freq", "I", "Q", "U", "V", "dI", "dQ", "dU", "dV"),
}
_UNLIKE = 2.0  # a telescope's noise in Q and in U differs by less than this


def doubt_of_order(columns: Mapping[str, Floats]) -> str | None:
    """Return why these columns seem not to be what their places say, or None."""
    used = np.isfinite(columns["Q"] + columns["U"]) & ((columns["Q"] != 0) | (columns["U"] != 0))
    order = np.flatnonzero(used)[np.argsort(columns["freq"][used], kind="stable")]
    if order.size < 4:
        return None
    values = {role: column[order] for role, column in columns.items()}
    with np.errstate(all="ignore"):
        doubt = _doubt_of_errors(values) if "dQ" in values else _doubt_without_errors(values)
        return doubt or _doubt_of_stokes_i(values)


def _doubt_of_errors(values: Mapping[str, Floats]) -> str | None:
    q, u, dq, du = (values[role] for role in ("Q", "U", "dQ", "dU"))
    if any(np.allclose(error, np.hypot(q, u), rtol=0.02, atol=0) for error in (dq, du)):
        return "an error would equal the polarised intensity"
    stated = (dq > 0) & (du > 0)
    # An error or Stokes I in the place of Q or U is never negative.
    if stated.any() and ((q > 0).all() or (u > 0).all()):
        ratio = np.median(dq[stated] / du[stated])
        if _are_unlike(ratio, 1) and _are_unlike(_scatter(q), ratio * _scatter(u)):
            return f"the errors of Q and U would differ {max(ratio, 1 / ratio):.0f} times"
    return None


def _doubt_without_errors(values: Mapping[str, Floats]) -> str | None:
    q, u = values["Q"], values["U"]
    if "I" not in values or not (u > 0).all():
        return None
    is_noise = _UNLIKE * _scatter(u) < _scatter(q) and np.median(u) < _UNLIKE * _scatter(q)
    return "U looks like an error" if is_noise or (values["I"] < 0).any() else None


def _doubt_of_stokes_i(values: Mapping[str, Floats]) -> str | None:
    """Stokes I may have been put last. One that is a stand-in, or only noise, shows nothing."""
    if "I" not in values or not np.ptp(values["I"]) > 0:
        return None
    is_signal = np.median(np.abs(values["I"])) > _UNLIKE * np.median(values.get("dI", 0))
    if is_signal and (values["U"] > _UNLIKE * np.hypot(values["I"], values["Q"])).all():
        return "U would be far brighter than I"
    return None


def _are_unlike(first: float, second: float) -> bool:
    return bool(first > _UNLIKE * second or second > _UNLIKE * first)


def _scatter(values: Floats) -> float:
    """Return the noise of a column that varies smoothly from channel to channel."""
    return float(np.median(np.abs(np.diff(values, 2))) / (0.6745 * 6**0.5))
