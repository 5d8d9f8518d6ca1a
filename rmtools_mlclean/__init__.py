"""Off-grid maximum-likelihood refinement of RM-CLEAN components.

The names in `__all__`, and those of `rmtools_mlclean.tasks`, are the public API.
"""

import importlib
import sys
from typing import TYPE_CHECKING, Any

from rmtools_mlclean.core.flags import FLAG_MEANINGS, Flag, decode_flags
from rmtools_mlclean.core.options import FitOptions
from rmtools_mlclean.errors import AliasedGridError, InputError, MLCleanError, OutputError
from rmtools_mlclean.version import __version__

if TYPE_CHECKING:
    from rmtools_mlclean.api.cubes import CubeRefinement, refine_cube
    from rmtools_mlclean.api.one_spectrum import refine_spectrum
    from rmtools_mlclean.api.refinement import Covariance, Peak, Refinement
    from rmtools_mlclean.api.results import Results, read_results
    from rmtools_mlclean.api.sources import SourceCatalogue, refine_spectra
    from rmtools_mlclean.api.spectra import refine_fdf, run_mlclean

__all__ = [
    "FLAG_MEANINGS",
    "AliasedGridError",
    "Covariance",
    "CubeRefinement",
    "FitOptions",
    "Flag",
    "InputError",
    "MLCleanError",
    "OutputError",
    "Peak",
    "Refinement",
    "Results",
    "SourceCatalogue",
    "__version__",
    "decode_flags",
    "read_results",
    "refine_cube",
    "refine_fdf",
    "refine_spectra",
    "refine_spectrum",
    "run_mlclean",
]

# These need numba or astropy, so they load on first use and `--help` stays quick.
_LAZY_MODULES = {
    "Covariance": "refinement",
    "CubeRefinement": "cubes",
    "Peak": "refinement",
    "Refinement": "refinement",
    "Results": "results",
    "SourceCatalogue": "sources",
    "read_results": "results",
    "refine_cube": "cubes",
    "refine_fdf": "spectra",
    "refine_spectra": "sources",
    "refine_spectrum": "one_spectrum",
    "run_mlclean": "spectra",
}

# Pickles of 0.1.0 look for the result types in these modules.
for _former in ("refinement", "refine_cube"):
    sys.modules[f"{__name__}.pipeline.{_former}"] = sys.modules[__name__]


def __getattr__(name: str) -> Any:
    if name not in _LAZY_MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.api.{_LAZY_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
