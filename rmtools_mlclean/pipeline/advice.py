"""Which option to suggest after a run, by one rule for one spectrum and for a million."""

from collections.abc import Mapping

from rmtools_mlclean.core.options import FitOptions

_SIGNS_OF_WIDTH = ("BLENDED", "POOR_FIT")
_SHARE_BY_CHANCE = 0.01


def advice(flag_counts: Mapping[str, int], n_detected: int, options: FitOptions) -> list[str]:
    """Return hints for spectra fitted on their channels, given how many carry each flag."""
    n_doubtful = max(flag_counts.get(name, 0) for name in _SIGNS_OF_WIDTH)
    could_resolve = options.method == "joint" and not options.resolved
    if could_resolve and n_doubtful > _SHARE_BY_CHANCE * n_detected > 0:
        return ["A blend or a poor fit can mean a depolarised source: try --resolved."]
    return []
