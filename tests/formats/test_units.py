"""Units of flux are compared by meaning."""

import pytest

from rmtools_mlclean.formats.units import flux_ratio, point_flux_ratio


@pytest.mark.parametrize(
    ("own", "wanted", "ratio"),
    [
        ("Jy / beam", "Jy/beam", 1),
        ("JY/BEAM", "beam-1 Jy", 1),
        ("Jy.beam**-1", "mJy beam^-1", 1e3),
        ("MJY/BEAM", "Jy/beam", 1e-3),
        ("µJy", "Jansky", 1e-6),
        ("MJy/sr", "Jy / sr", 1e6),
        ("JY/PIXEL", "Jy/pix", 1),
        ("mK", "K", 1e-3),
        ("1e-3 Jy", "mJy", 1),
        ("arbitrary", "ARBITRARY", 1),
        ("Jy/beam", "Jy", None),
        ("K", "Jy/beam", None),
        ("arbitrary", "Jy", None),
        ("", "Jy", None),
    ],
)
def test_ratios(own, wanted, ratio):
    assert flux_ratio(own, wanted) == (ratio and pytest.approx(ratio))


@pytest.mark.parametrize("unit", ["mJy / beam", "mJy/beam/RMSF", "beam-1 mJy", "mJy beam-1 RMSF-1"])
def test_a_point_source_has_all_its_flux_in_a_beam(unit):
    assert point_flux_ratio(unit, "Jy") == pytest.approx(1e-3)
    assert point_flux_ratio(unit, "Jy/pixel") is None
