"""`bands.fits`: a row for each band, with its offsets against the first."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from rmtools_mlclean.core.fields import ANGLE, DEPTH
from rmtools_mlclean.core.telescope.offsets import FEWEST_SOURCES, Offsets
from rmtools_mlclean.formats.tables.columns import FilledColumn
from rmtools_mlclean.formats.tables.fits_rows import as_ascii
from rmtools_mlclean.pipeline.sources.joining.solving import Band

_COLUMNS = (
    ("band", "", "Its number, from 0"),
    ("name", "", "Its file, or its value of `band`"),
    ("gain", "", "Its scale of Q and U, over the first band's"),
    ("dGain", "", "1-sigma error of gain"),
    ("angle_deg", ANGLE, "Its angle at lambda = 0, less the first band's"),
    ("dAngle_deg", ANGLE, "1-sigma error of angle_deg"),
    ("phi_rm2", DEPTH, "Its depth less the first band's, after ionosphere_rm2"),
    ("dPhi_rm2", DEPTH, "1-sigma error of phi_rm2"),
    ("corrAnglePhi", "", "Correlation of those two errors"),
    ("gainI", "", "Its scale of Stokes I, over the first band's"),
    ("dGainI", "", "1-sigma error of gainI"),
    ("ionosphere_rm2", DEPTH, "Mean RM that was given, and taken out first"),
    ("noiseScale", "", "What its errors of Q and U were multiplied by"),
    ("nSources", "", "Sources that it has"),
    ("nBright", "", "Those that its angle and depth were solved from"),
    ("solved", "", "1 if there were enough of those, else 0"),
)


def band_columns(bands: Sequence[Band], solved: Sequence[Offsets]) -> list[FilledColumn]:
    rows = [
        (
            *(number, as_ascii([band.name])[0].decode()),
            *(each.gain, each.gain * each.errors.gain, each.angle_deg, each.errors.angle_deg),
            *(each.depth_radm2, each.errors.depth_radm2, each.errors.correlation),
            *(each.gain_i, each.gain_i * each.errors.gain_i),
            band.ionosphere.rm_radm2 if band.ionosphere else 0.0,
            *(each.noise_scale, band.sources.size, each.n_sources),
            int(number == 0 or each.n_sources >= FEWEST_SOURCES),
        )
        for number, (band, each) in enumerate(zip(bands, solved, strict=True))
    ]
    return [
        FilledColumn(name, np.array(values), unit, about)
        for (name, unit, about), values in zip(_COLUMNS, zip(*rows, strict=True), strict=True)
    ]
