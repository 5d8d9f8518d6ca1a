"""The options of a run, in words. A page is for sharing, so the inputs' paths stay out."""

from __future__ import annotations

import re
from contextlib import suppress

from astropy.io import fits

from rmtools_mlclean.formats.tables.stored import StoredResults

_SHOWN = re.compile("ML_(?!IN|ROW|VERS|FMT|COLS)")
# Each keyword, the key of a spectrum's `options` that says the same, and its meaning.
_WORDS = (
    ("ML_METH", "method", "Method (--method)"),
    ("ML_MAXC", "max_components", "Most components (--max-components)"),
    ("ML_FALSE", "false_alarm", "Chance of a false component (--false-alarm)"),
    ("ML_BICON", "bic_only", "The BIC alone chooses components (--bic-only)"),
    ("ML_KEEPO", "keep_outliers", "Outlying channels are kept (--keep-outliers)"),
    ("ML_RESOL", "resolved", "Components may be resolved (--resolved)"),
    ("ML_FCUT", "flux_cut_sigma", "Flux cut of bell2013, in σ (--flux-cut)"),
    ("ML_TOL", "tolerance", "Tolerance of bell2013 (--tolerance)"),
    ("ML_SHAPE", "shapes", "Shapes allowed (--shapes)"),
    ("ML_MODEL", "model", "Chosen model (--model)"),
    ("ML_POST", "posterior", "Errors cover the choice of model (--posterior)"),
    ("ML_CHWID", "channel_width_hz", "Width of a channel, in Hz (--channel-width)"),
    ("ML_LEAK", "leakage_radm2", "Depths of leakage, in rad m⁻² (--leakage)"),
    ("ML_LKLEV", "leakage_level", "RMS leakage of Stokes I (--leakage-level)"),
    ("ML_NOISE", "noise", "Noise of the FDF (--noise)"),
    ("ML_MASK", "", "Mask (--mask)"),
    ("ML_CUT", "", "Cutoff: a flux, or σ if negative (-c)"),
    ("ML_PHIMX", "", "Largest depth, in rad m⁻² (-l)"),
    ("ML_BAND", "", "The band came from"),
    ("ML_NCHAN", "", "Usable channels"),
    ("ML_FMIN", "", "Lowest frequency, in Hz"),
    ("ML_FMAX", "", "Highest frequency, in Hz"),
    ("ML_FWHM", "", "Resolution, in rad m⁻²"),
    ("ML_NX", "", "Width of the image, in pixels"),
    ("ML_NY", "", "Height of the image, in pixels"),
    ("ML_NPHI", "", "Faraday depths"),
    ("ML_DPHI", "", "Step in depth, in rad m⁻²"),
    ("ML_BOX", "", "Side of the box, in pixels (--box)"),
    ("ML_ANNIN", "", "Inner radius of the annulus, in beams (--annulus)"),
    ("ML_ANNOU", "", "Outer radius of the annulus, in beams (--annulus)"),
    ("ML_BACKG", "", "The background was subtracted"),
    ("ML_SCRN", "", "A turbulent screen was fitted too (--screen)"),
    ("ML_JOIN", "", "Bands were matched by name, or within these arcsec (--join)"),
    ("ML_IONO", "", "Correction for the ionosphere (--ionosphere)"),
    ("ML_IONRM", "", "The ionosphere's mean RM, in rad m⁻²"),
    ("ML_IONER", "", "The error of the ionosphere's RM, in rad m⁻²"),
)


def run_record(results: StoredResults) -> list[tuple[str, str]]:
    meta = results.meta
    cards = {k: v for k, v in meta.items() if _SHOWN.match(k)}
    words = _comments(results) | {key: text for *keys, text in _WORDS for key in keys}
    return [
        (words.get(key) or key.replace("_", " ").capitalize(), _spelt(value))
        for key, value in (cards | meta.get("options", {})).items()
    ]


def _comments(results: StoredResults) -> dict[str, str]:
    """Return the header's own words, which serve for the keywords that have none above."""
    with suppress(OSError, IndexError):  # an ECSV has no header
        cards = fits.getheader(results.path, 1).cards
        return {card.keyword: card.comment[:1].upper() + card.comment[1:] for card in cards}
    return {}


def _spelt(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return f"{value:.6g}" if isinstance(value, float) else "none" if value is None else str(value)
