"""Mock skies, for the demo, the tests, the benchmarks and the validation. Internal."""

from rmtools_mlclean.simulate.sky import (
    BANDS,
    PairField,
    Source,
    channel_noise,
    fwhm_radm2,
    observe,
    pair_field,
    polarisation,
)

__all__ = [
    "BANDS",
    "PairField",
    "Source",
    "channel_noise",
    "fwhm_radm2",
    "observe",
    "pair_field",
    "polarisation",
]
