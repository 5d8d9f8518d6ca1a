"""Which of a large run's sources or pixels its page shows, and in what order of importance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Ints
from rmtools_mlclean.core.flags import Flag
from rmtools_mlclean.figures.scales import count_bits
from rmtools_mlclean.formats.images.celestial import beam_width_pixels
from rmtools_mlclean.pipeline.viewing.entries import Entries

# These say that the data or the options were unusual, and not that a fit may be wrong.
_HARMLESS = int(
    Flag.NO_DATA | Flag.MASKED | Flag.OFF_IMAGE | Flag.LEAKAGE | Flag.NO_STOKES_I
    | Flag.MEASURED_STOKES_I
)  # fmt: skip
_MILD = int(Flag.BLENDED | Flag.AMBIGUOUS_SHAPE | Flag.OUTLIER_CHANNELS)
_SQUARES_A_SIDE = 96
_EXAMPLES = 10  # of each flag


@dataclass(frozen=True)
class Selection:
    """Rankings of entries."""

    brightest: Ints
    doubtful: Ints
    order: Ints

    def describe(self, n_shown: int) -> str:
        """Say how many of the brightest, and of the most doubtful, the first few include."""
        bright, doubtful = (
            int(np.append(np.isin(ranking[:n_shown], self.order[:n_shown]), False).argmin())
            for ranking in (self.brightest, self.doubtful)
        )
        return f"the {bright:,} brightest" + f" and the {doubtful:,} most doubtful" * bool(doubtful)


def select(entries: Entries, most_fits: int) -> Selection:
    """Take in turn the brightest, the most doubtful, a sample and examples of each flag.

    The sample is random for sources, and for a cube it is spread over the image.
    """
    columns = entries.columns
    flags, snr = columns["flags"], np.nan_to_num(columns["snr"])
    chi_sq = np.nan_to_num(columns.get("chiSqRed", np.zeros(len(entries))))
    detected = np.flatnonzero(columns["nComp"] > 0)
    brightest = detected[np.argsort(-snr[detected], kind="stable")]
    doubtful = np.flatnonzero(flags & ~_HARMLESS)
    serious = count_bits(flags[doubtful] & ~(_HARMLESS | _MILD))
    mild = count_bits(flags[doubtful] & _MILD)
    doubtful = doubtful[np.lexsort((-snr[doubtful], -chi_sq[doubtful], -mild, -serious))]
    if "x" in columns and len(entries) > most_fits:
        # Neighbouring pixels are alike, so one source would otherwise take all the spectra.
        spread = (_one_a_square(entries, each) for each in (brightest, doubtful))
        first = np.append(_in_turn(*spread, _examples(flags)), _in_turn(brightest, doubtful))
    else:
        sample = np.random.default_rng(0).permutation(detected)
        first = _in_turn(brightest, doubtful, sample, _examples(flags))
    return Selection(brightest, doubtful, _in_turn(np.append(first, np.arange(len(entries)))))


def _examples(flags: Ints) -> Ints:
    return _in_turn(*(np.flatnonzero(flags & int(flag))[:_EXAMPLES] for flag in Flag))


def _one_a_square(entries: Entries, ranking: Ints) -> Ints:
    x, y = entries.columns["x"], entries.columns["y"]
    side = -(-max(entries.image_shape or (x.max() + 1, y.max() + 1)) // _SQUARES_A_SIDE)
    for image in list(entries.results.maps.values())[:1]:
        side = max(side, round(beam_width_pixels(image.meta, image.wcs)))
    squares = y // side * _SQUARES_A_SIDE + x // side
    return np.asarray(ranking[np.sort(np.unique(squares[ranking], return_index=True)[1])])


def _in_turn(*rankings: Ints) -> Ints:
    turns = np.concatenate([np.arange(ranking.size) for ranking in rankings])
    merged = np.concatenate(rankings)[np.argsort(turns, kind="stable")]
    return np.asarray(merged[np.sort(np.unique(merged, return_index=True)[1])])
