"""The entries by which Python loads one spectrum, and then sets models against it."""

from rmtools_mlclean.compiling.jit import entry
from rmtools_mlclean.core.arrays import Floats, Records
from rmtools_mlclean.core.likelihood.equations import evaluate_with_priors, reduce_to_free
from rmtools_mlclean.core.likelihood.loading import load_rmsf, load_spectrum, open_data
from rmtools_mlclean.core.likelihood.state import DataMemory, Spectra, Tables


@entry
def load_first(tables: Tables, memory: DataMemory, spectra: Spectra) -> int:
    """Return whether the first spectrum holds data."""
    data = open_data(tables, memory)
    return int(
        load_rmsf(data, tables, spectra.rmsf_lags[0]) and load_spectrum(data, tables, spectra, 0)
    )


@entry
def solve_model(tables: Tables, memory: DataMemory, models: Records, prior_sigmas: Floats) -> int:
    """Leave a model's amplitudes in it, and its equations in the system. Return 0 on failure."""
    data, model = open_data(tables, memory), models[0]
    if not evaluate_with_priors(data, model, prior_sigmas):
        return 0
    reduce_to_free(data.system, model, False)
    return 1
