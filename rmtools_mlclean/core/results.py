"""What the engine returns for a batch of spectra."""

from dataclasses import dataclass

import numpy as np

from rmtools_mlclean.core.arrays import Complexes, Records

SHAPE_NAMES = ("thin", "gaussian", "powerlaw")
THIN, GAUSSIAN, POWER_LAW = range(3)

# A value and its 1σ error, for a component or for the peak of a restored spectrum.
_MEASUREMENT = [
    (name, np.float64)
    for name in (
        "phi_radm2", "phi_error_radm2", "amp", "amp_error", "q", "u",
        "angle_deg", "angle_error_deg", "angle0_deg", "angle0_error_deg",
    )
]  # fmt: skip

COMPONENT = np.dtype(
    [
        ("spectrum", np.int64),  # index in the batch
        ("rank", np.int64),  # 0 for the brightest
        ("flags", np.int64),
        ("shape", np.int64),
        *_MEASUREMENT,
        ("snr", np.float64),
        ("delta_bic", np.float64),
        ("false_alarm", np.float64),
        ("sigma_phi_radm2", np.float64),
        ("sigma_phi_error_radm2", np.float64),
        ("alpha", np.float64),
        ("alpha_error", np.float64),
    ]
)

SUMMARY = np.dtype(
    [
        ("n_components", np.int64),
        ("flags", np.int64),
        ("n_channels", np.int64),
        ("noise", np.float64),  # the σ_F behind the errors and the BIC
        ("measured_noise", np.float64),  # from this spectrum's own residual
        ("delta_bic", np.float64),  # BIC of the empty model minus BIC of this one
        ("chi_sq", np.float64),  # NaN without channels
        *_MEASUREMENT,  # of the restored spectrum's highest peak
    ]
)


@dataclass(frozen=True)
class Fit:
    """Results for n spectra. Spectra are (n, planes) at λ₀², and NaN where there are no data."""

    summary: Records  # (n,) of SUMMARY
    components: Records  # COMPONENT rows, by spectrum and then by rank
    restored: Complexes
    residual: Complexes
    model: Complexes
    dirty: Complexes  # what was fitted, as given or as synthesised; may be 0 where the rest are NaN
