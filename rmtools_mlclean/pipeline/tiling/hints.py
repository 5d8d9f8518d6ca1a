"""Try a cube's doubtful pixels with other options, to learn whether those are worth suggesting."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from rmtools_mlclean.core.arrays import Records
from rmtools_mlclean.errors import InputError
from rmtools_mlclean.pipeline import advice
from rmtools_mlclean.pipeline.tiling.source import TileSource
from rmtools_mlclean.pipeline.tiling.tiles import Tile
from rmtools_mlclean.pipeline.tiling.writer import Receipt

_TRIED_PIXELS = 12
_SHARE_BY_CHANCE = 0.01  # of the detections


def find_hints(source: TileSource, receipts: Sequence[Receipt]) -> list[str]:
    """Return what to suggest once every tile is done."""
    beyond = [receipt.beyond_radm2 for receipt in receipts if receipt.beyond_radm2 is not None]
    hints = advice.range_hint(max(beyond, key=abs, default=np.nan))
    with suppress(InputError):  # not every band's shapes can be fitted from its FDF
        hints += [advice.SHAPES_HINT] * _shapes_help(source, receipts)
    return hints + [advice.WIDTH_HINT] * any(r.flag_counts["CHANNEL_LOSS"] for r in receipts)


def _shapes_help(source: TileSource, receipts: Sequence[Receipt]) -> bool:
    options = advice.with_shapes(source.info.options)
    n_doubtful = sum(receipt.n_doubtful for receipt in receipts)
    by_chance = _SHARE_BY_CHANCE * sum(receipt.n_detected for receipt in receipts)
    if options is None or n_doubtful <= by_chance:
        return False
    pixels = [pixel for receipt in receipts for pixel in receipt.some_doubtful]
    pixels = pixels[:: -(-len(pixels) // _TRIED_PIXELS)]
    thin, shaped = (_summaries(each, pixels) for each in (source, source.with_options(options)))
    return bool(advice.shapes_helped(thin, shaped).mean() * n_doubtful > by_chance)


def _summaries(source: TileSource, pixels: Sequence[int]) -> Records:
    tiles = (Tile(0, (pixel, pixel + 1)) for pixel in pixels)
    return np.concatenate([source.fit_tile(tile).summary for tile in tiles])
