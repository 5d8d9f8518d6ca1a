"""Choose the components that make the brightest feature, and take the others out of the data."""

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.headline.matched import climb, leverage, use_plain_weights
from rmtools_mlclean.core.headline.mirror import asymmetry
from rmtools_mlclean.core.headline.weighting import locate
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import copy_model, margin_radm2, remove
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.sampling import power, unit, value_at
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2
from rmtools_mlclean.core.likelihood.state import DIRTY, POWER, Work
from rmtools_mlclean.core.report.clusters import count_members, nth_of_sky

_WINDOW_FWHM = 2.0  # beyond the furthest component
# Taking out any fitted component lowers the asymmetry's χ² a little; a source, by more than this.
_PRICE = 5.0
# A bright source would lower it by about half its power, so it need not be taken for one so soon.
_PRICE_PER_POWER, _MOST_ADDED = 0.12, 13.0
# A peak with under this share of a point's curvature is a burst's, which two halves can imitate.
_BROAD_SHARE, _BROAD_PRICE = 0.35, 40.0
_SIDEBAND_RATIO = 1.5
_MOST_HIDDEN = 1.5  # a peak over the dirty FDF there, which sidelobes can lower
ALL, NONE = -2, -1


@short_loops
def choose_only(work: Work, label: int) -> None:
    """Make the feature one cluster, or ALL, or NONE."""
    for index in range(work.model.count):
        of_sky = label == ALL and not work.status.is_leakage[index]
        work.status.in_feature[index] = of_sky or work.status.cluster[index] == label


@short_loops
def _include(work: Work, label: int, included: bool) -> None:
    for index in range(work.model.count):
        if work.status.cluster[index] == label:
            work.status.in_feature[index] = included


@short_loops
def isolate(work: Work) -> tuple[float, complex]:
    """Leave the feature's own dirty spectrum in the RESIDUAL rows, and return its peak."""
    setup, others = work.setup, work.trial
    copy_model(work.model, others)
    for index in range(work.model.count - 1, -1, -1):
        if work.status.in_feature[index]:
            remove(others, index)
    subtract_model(work, others)
    use_plain_weights(work)
    top = strongest_cell(work.cells[POWER, : setup.n_cells])
    return climb(work, min(setup.start_radm2 + top * setup.step_radm2, setup.end_radm2))


@short_loops
def _highest_cluster(work: Work) -> tuple[int, float]:
    """Return the cluster whose own dirty spectrum peaks highest, and the depth of that peak."""
    best, best_radm2, highest = NONE, 0.0, 0.0
    for place in range(work.model.count):
        label = nth_of_sky(work, place)
        # No peak is higher than its RMS amplitude.
        if label < 0 or work.status.strength[label] ** 2 < highest:
            break
        choose_only(work, label)
        phi, value = isolate(work)
        # A peak that the data lack is only there to cancel another cluster.
        seen = min(power(value), _MOST_HIDDEN**2 * power(value_at(work, DIRTY, phi)))
        if seen > highest:
            best, best_radm2, highest = label, phi, seen
    return best, best_radm2


@short_loops
def _furthest_radm2(work: Work, label: int, phi_radm2: float) -> float:
    furthest = 0.0
    for index in range(work.model.count):
        if label == ALL or work.status.cluster[index] == label:
            furthest = max(furthest, abs(work.model.phi[index] - phi_radm2))
    return furthest


@kernel
def _lopsidedness(work: Work, reach_radm2: float) -> tuple[float, float]:
    """Return the χ² of the feature's asymmetry times σ_F², and the σ_F that it shows."""
    phi, value = isolate(work)
    phi, value = locate(work, phi, value)
    total, noise, _ = asymmetry(work, phi, unit(value), reach_radm2)
    return total, min(noise, work.status.noise)


@kernel
def _price(work: Work, label: int, noise: float) -> float:
    """Return the asymmetry that a cluster must take with it, to count as another source."""
    by_power = _PRICE_PER_POWER * (work.status.strength[label] / noise) ** 2
    least = _PRICE * count_members(work, label)
    return float(least + min(by_power, _MOST_ADDED)) * noise**2


@short_loops
def choose_feature(work: Work) -> None:
    """Start from every component, and leave out each cluster that spoils the mirror symmetry."""
    status, count = work.status, work.model.count
    anchor, phi = _highest_cluster(work)
    choose_only(work, anchor)
    if nth_of_sky(work, 1) < 0:
        return
    margin = margin_radm2(work.setup, phi)
    choose_only(work, ALL)
    phi, height = isolate(work)
    broad = leverage(work, phi)[2] < _BROAD_SHARE * abs(height) * lamsq_spread_m2(status) ** 2
    margin = min(margin, margin_radm2(work.setup, phi))
    reach = min(_furthest_radm2(work, ALL, phi) + _WINDOW_FWHM * work.setup.fwhm_radm2, margin)
    choose_only(work, anchor)
    alone = _lopsidedness(work, reach)[0]
    choose_only(work, ALL)
    (least, noise), sideband, kept_price = _lopsidedness(work, reach), 0.0, 0.0
    for turn in range(2 * count):
        label = nth_of_sky(work, turn % count)
        mirrored = label >= 0 and _furthest_radm2(work, label, phi) < margin
        if label < 0 or label == anchor or mirrored != (turn < count):
            continue
        _include(work, label, False)
        without, new_noise = _lopsidedness(work, reach)
        price = _price(work, label, new_noise) + broad * _BROAD_PRICE * new_noise**2
        # With its mirror image off the grid, a cluster is a source unless sidebands are as bright.
        if not (mirrored or broad) and status.strength[label] > _SIDEBAND_RATIO * sideband:
            price = -price
        if without < least - price:
            least, noise = without, new_noise
        else:
            _include(work, label, True)
            kept_price += _price(work, label, noise)
            sideband = max(sideband, status.strength[label] * mirrored)
    if not least < alone + kept_price + broad * _BROAD_PRICE * noise**2:
        choose_only(work, anchor)
