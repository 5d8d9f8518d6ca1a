"""What this package must show. `python -m validation` fails if one does not hold."""

import numpy as np
from scipy import stats

from validation.experiments import Results, Series
from validation.findings import Finding, bias, from_separation, gains, times
from validation.measures import bound
from validation.trials import BELL, JOINT, ML_METHODS

_LEAST_P_VALUE = 0.01
_MOST_OVER_BOUND = 1.15
_MOST_BIAS_STANDARD_ERRORS = 3.0
_LEAST_BIC_SHARE = 0.98
_BIC_TIE = 0.01


def check_targets(results: Results) -> list[Finding]:
    """Return every target with its measurement."""
    return [
        *(flat_with_pixel_size(list(results.by_pixel.values()), each) for each in ML_METHODS),
        bell_beats_clean(results.by_separation),
        joint_is_on_the_bound(results.by_separation),
        _joint_is_unbiased(results),
        joint_has_the_lower_bic(results.sweep),
    ]


def flat_with_pixel_size(all_series: list[Series], method: str) -> Finding:
    """Test each curve by an analysis of variance across pixel sizes."""
    p_values, spreads = [], []
    for series in all_series:
        sizes = np.array(
            [np.abs(each[method].peak_from_sky).mean(axis=1) for each in series.values()]
        )
        p_values += list(stats.f_oneway(*sizes).pvalue)
        means = sizes.mean(axis=1)
        spreads.append(np.abs(means / means.mean(axis=0) - 1).max())
    p_value = float(np.min(p_values))
    return Finding(
        f"`{method}`'s errors are flat with pixel size, within sampling error",
        f"No point is more than {np.max(spreads):.0%} from its curve's mean; p = {p_value:.2f} "
        f"for the least flat of {len(p_values)} curves",
        p_value > _LEAST_P_VALUE / len(p_values),
    )


def bell_beats_clean(by_separation: Series) -> Finding:
    series = from_separation(by_separation, 1)
    from_sky, from_truth = (
        gains(series, BELL, kind).min(axis=0) for kind in ("peak_from_sky", "peak")
    )
    return Finding(
        "`bell2013` beats CLEAN at 1 FWHM and beyond",
        f"By at least {times(from_sky)}; with the beams' overlap counted as error, "
        f"{times(from_truth)}",
        bool((from_sky > 1).all() and (from_truth > 1).all()),
    )


def joint_is_on_the_bound(by_separation: Series) -> Finding:
    series = from_separation(by_separation, 0.5)
    ratios = np.array(
        [
            np.sqrt(np.mean((each[JOINT].table / bound(case)) ** 2, axis=(0, 1)))
            for case, each in series.items()
        ]
    )
    right = min(np.mean(each[JOINT].n_components == 2) for each in series.values())
    return Finding(
        f"`joint` stays within {_MOST_OVER_BOUND} times the bound down to 0.5 FWHM",
        f"The table's RMS errors are {ratios.min():.2f} to {ratios.max():.2f} times the bound, "
        f"with two components in at least {right:.1%} of the trials at each separation",
        bool(ratios.max() <= _MOST_OVER_BOUND),
    )


def joint_has_the_lower_bic(sweep: Series) -> Finding:
    excess = np.concatenate([each[JOINT].bic - each[BELL].bic for each in sweep.values()])
    share = float(np.mean(excess < _BIC_TIE))
    return Finding(
        f"`joint`'s BIC is no worse than `bell2013`'s in {_LEAST_BIC_SHARE:.0%} of the sweep",
        f"No worse in {share:.2%} of {excess.size:,} trials, and better in "
        f"{np.mean(excess < -_BIC_TIE):.2%}; within {_BIC_TIE} is a tie",
        share >= _LEAST_BIC_SHARE,
    )


def _joint_is_unbiased(results: Results) -> Finding:
    (flux, depth), standard_errors = bias(results.close_pair[JOINT])
    return Finding(
        "`joint` has no bias at 1 FWHM",
        f"Mean errors are at most {flux:.4%} in flux and {depth:.4f} rad/m² in depth, or "
        f"{standard_errors:.1f} standard errors",
        standard_errors < _MOST_BIAS_STANDARD_ERRORS,
    )
