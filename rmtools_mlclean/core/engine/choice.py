"""The one place where engines are built."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from rmtools_mlclean.core.engine.channels import ChannelEngine
from rmtools_mlclean.core.engine.fdf import FdfEngine
from rmtools_mlclean.core.observation import Axes
from rmtools_mlclean.core.options import FitOptions

Engine = ChannelEngine | FdfEngine


def engine_for(axes: Axes, options: FitOptions) -> Any:
    """Return the engine of these axes: a `ChannelEngine` or an `FdfEngine`. They keep it."""
    if options not in axes.engines:
        own = replace(axes)  # with no engines, or a cycle would keep their memory alive
        engine = (ChannelEngine if axes.has_channels else FdfEngine)(own, options)
        axes.engines.setdefault(options, engine)
    return axes.engines[options]
