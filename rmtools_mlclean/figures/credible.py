"""Credible bands: where the models of a posterior's draws lie."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes

from rmtools_mlclean.core.arrays import Floats
from rmtools_mlclean.core.fields import COMPONENT_FIELDS, FLUX
from rmtools_mlclean.figures.fit_view import FitView

NOTE = "Bands hold 68 and 95 % of the posterior."
_BANDS = {"95 %": ((2.275, 97.725), 0.2), "68 %": ((15.865, 84.135), 0.3)}  # with their opacity


def drawn_views(view: FitView) -> list[FitView]:
    """Return the view with each draw's components in place of its own; none without a posterior."""
    if view.posterior is None or view.model is None:
        return []
    rows = view.posterior.draws.rows.copy()
    for field in (each for each in COMPONENT_FIELDS if each.unit == FLUX):
        rows[field.name] *= view.posterior.gain
    draws = (own[own["snr"] > 0] for own in rows)
    return [replace(view, components=own, model=replace(view.model, rows=own)) for own in draws]


def draw_bands(panel: Axes, lamsq_m2: Floats, values: Floats, colour: str, name: str) -> None:
    """Shade the percentiles of (draws, points), if there are any draws."""
    for share, (percentiles, alpha) in _BANDS.items() if values.size else ():
        low, high = np.percentile(values, percentiles, axis=0)
        panel.fill_between(
            lamsq_m2, low, high, color=colour, alpha=alpha, lw=0, zorder=3, gid=f"{share} of {name}"
        )
