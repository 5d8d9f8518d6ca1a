"""Choose the components that make the brightest feature, and take the others out of the data."""

from rmtools_mlclean.compiling.jit import kernel, short_loops
from rmtools_mlclean.core.arrays import Record
from rmtools_mlclean.core.headline.matched import climb, leverage, use_plain_weights
from rmtools_mlclean.core.headline.mirror import asymmetry
from rmtools_mlclean.core.headline.state import Feature
from rmtools_mlclean.core.headline.thresholds import (
    BROAD_PRICE,
    BROAD_SHARE,
    MOST_ADDED,
    MOST_HIDDEN,
    PRICE_PER_POWER,
    SIDEBAND_RATIO,
    SOURCE_PRICE,
    WINDOW_FWHM,
)
from rmtools_mlclean.core.headline.weighting import locate
from rmtools_mlclean.core.likelihood.fringes import fringe_shift_radm2
from rmtools_mlclean.core.likelihood.loading import strongest_cell
from rmtools_mlclean.core.likelihood.models import copy_model, margin_radm2, remove
from rmtools_mlclean.core.likelihood.residual import subtract_model
from rmtools_mlclean.core.likelihood.sampling import power, unit, value_at
from rmtools_mlclean.core.likelihood.significance import lamsq_spread_m2
from rmtools_mlclean.core.likelihood.state import DIRTY, POWER, Data
from rmtools_mlclean.core.report.clusters import count_members, nth_of_sky

ALL, NONE = -2, -1


@short_loops
def choose_only(feature: Feature, label: int) -> None:
    """Make the feature one cluster, or ALL, or NONE."""
    for index in range(feature.model.count):
        of_sky = label == ALL and not feature.clusters.is_leakage[index]
        feature.members[index] = of_sky or feature.clusters.label[index] == label


@short_loops
def _include(feature: Feature, label: int, included: bool) -> None:
    for index in range(feature.model.count):
        if feature.clusters.label[index] == label:
            feature.members[index] = included


@short_loops
def subtract_others(feature: Feature) -> None:
    """Leave the feature's own dirty spectrum in the RESIDUAL rows."""
    copy_model(feature.model, feature.others)
    for index in range(feature.model.count - 1, -1, -1):
        if feature.members[index]:
            remove(feature.others, index)
    subtract_model(feature.data, feature.others)


@short_loops
def isolate(feature: Feature) -> tuple[float, complex]:
    """Subtract the others, and return the peak of what is left."""
    setup = feature.data.setup
    subtract_others(feature)
    use_plain_weights(feature.data.band, feature.weights)
    top = strongest_cell(feature.data.cells[POWER, : setup.n_cells])
    cell_radm2 = min(setup.start_radm2 + top * setup.step_radm2, setup.end_radm2)
    return _highest_fringe(feature.data, feature.weights, cell_radm2)


@short_loops
def _highest_fringe(data: Data, weights: Record, phi_radm2: float) -> tuple[float, complex]:
    """Climb from a depth to its peak, and on from fringe to fringe while they rise."""
    best_radm2, best = climb(data, weights, phi_radm2)
    while data.band.n_fringes:
        from_radm2 = best_radm2
        for place in range(2 * data.band.n_fringes):
            start_radm2 = from_radm2 + fringe_shift_radm2(data.band, place)
            if margin_radm2(data.setup, start_radm2) >= 0:
                there_radm2, there = climb(data, weights, start_radm2)
                if power(there) > (1 + 1e-9) * power(best):
                    best_radm2, best = there_radm2, there
        if best_radm2 == from_radm2:
            break
    return best_radm2, best


@short_loops
def _highest_cluster(feature: Feature) -> tuple[int, float]:
    """Return the cluster whose own dirty spectrum peaks highest, and the depth of that peak."""
    best, best_radm2, highest = NONE, 0.0, 0.0
    for place in range(feature.model.count):
        label = nth_of_sky(feature.clusters, feature.model.count, place)
        # No peak is higher than its RMS amplitude.
        if label < 0 or feature.clusters.strength[label] ** 2 < highest:
            break
        choose_only(feature, label)
        phi, value = isolate(feature)
        # A peak that the data lack is only there to cancel another cluster.
        seen = min(power(value), MOST_HIDDEN**2 * power(value_at(feature.data, DIRTY, phi)))
        if seen > highest:
            best, best_radm2, highest = label, phi, seen
    return best, best_radm2


@short_loops
def _furthest_radm2(feature: Feature, label: int, phi_radm2: float) -> float:
    furthest = 0.0
    for index in range(feature.model.count):
        if label == ALL or feature.clusters.label[index] == label:
            furthest = max(furthest, abs(feature.model.phi[index] - phi_radm2))
    return furthest


@kernel
def _lopsidedness(feature: Feature, reach_radm2: float) -> tuple[float, float]:
    """Return the χ² of the feature's asymmetry times σ_F², and the σ_F that it shows."""
    phi, value = isolate(feature)
    phi, value = locate(feature.data, feature.weights, phi, value)
    total, noise, _ = asymmetry(feature.data, phi, unit(value), reach_radm2)
    return total, min(noise, feature.data.noise.sigma)


@kernel
def _price(feature: Feature, label: int, noise: float) -> float:
    """Return the asymmetry that a cluster must take with it, to count as another source."""
    by_power = PRICE_PER_POWER * (feature.clusters.strength[label] / noise) ** 2
    least = SOURCE_PRICE * count_members(feature.clusters, feature.model.count, label)
    return float(least + min(by_power, MOST_ADDED)) * noise**2


@short_loops
def choose_feature(feature: Feature) -> None:
    """Start from every component, and leave out each cluster that spoils the mirror symmetry."""
    data, clusters, count = feature.data, feature.clusters, feature.model.count
    anchor, phi = _highest_cluster(feature)
    choose_only(feature, anchor)
    if nth_of_sky(clusters, count, 1) < 0:
        return
    margin = margin_radm2(data.setup, phi)
    choose_only(feature, ALL)
    phi, height = isolate(feature)
    broad = (
        leverage(data, feature.weights, phi)[2]
        < BROAD_SHARE * abs(height) * lamsq_spread_m2(data.band) ** 2
    )
    margin = min(margin, margin_radm2(data.setup, phi))
    reach = min(_furthest_radm2(feature, ALL, phi) + WINDOW_FWHM * data.setup.fwhm_radm2, margin)
    choose_only(feature, anchor)
    alone = _lopsidedness(feature, reach)[0]
    choose_only(feature, ALL)
    (least, noise), sideband, kept_price = _lopsidedness(feature, reach), 0.0, 0.0
    for turn in range(2 * count):
        label = nth_of_sky(clusters, count, turn % count)
        mirrored = label >= 0 and _furthest_radm2(feature, label, phi) < margin
        if label < 0 or label == anchor or mirrored != (turn < count):
            continue
        _include(feature, label, False)
        without, new_noise = _lopsidedness(feature, reach)
        price = _price(feature, label, new_noise) + broad * BROAD_PRICE * new_noise**2
        # With its mirror image off the grid, a cluster is a source unless sidebands are as bright.
        if not (mirrored or broad) and clusters.strength[label] > SIDEBAND_RATIO * sideband:
            price = -price
        if without < least - price:
            least, noise = without, new_noise
        else:
            _include(feature, label, True)
            kept_price += _price(feature, label, noise)
            sideband = max(sideband, clusters.strength[label] * mirrored)
    if not least < alone + kept_price + broad * BROAD_PRICE * noise**2:
        choose_only(feature, anchor)
