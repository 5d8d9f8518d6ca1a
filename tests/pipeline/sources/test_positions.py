"""Sources between pixels, and on pixels that a projection has stretched."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from tests.support import skies
from tests.support.skies import FRACTION, Sky, edit_cubes, fit_sky, lattice, misses, sky_header
from yardsticks.catalogue import rms


@pytest.mark.parametrize(
    ("beam", "noise_sharpness"),
    [
        ((2.5, 2.5, 0), 1),
        ((2.5, 2.5, 0), 0.5),
        ((3.6, 2.8, 35), 1),
        ((4, 4, 0), 0.5),
        ((6, 6, 0), 1),
    ],
    ids=str,
)
def test_errors_are_true_between_pixels(beam, noise_sharpness):
    spacing, by_source, by_channel = round(4 * beam[0]), [], []
    for seed in range(2):
        sky = Sky(
            *lattice(7, spacing, seed),
            sky_header(7 * spacing),
            beam,
            noise_sharpness=noise_sharpness,
        )
        sky.write(seed)
        sources = fit_sky("--no-background")  # which would hold the wings of bright neighbours
        truths = {"fracPol": FRACTION, "phiPeakPIfit_rm2": skies.DEPTH_RADM2}
        truths["stokesI"] = sky.flux_at(sources["freq0_Hz"])  # at an S/N of 1,700
        by_source.append([misses(sources, name, truth) for name, truth in truths.items()])
        spectra = fits.getdata("ML_spectra.fits", memmap=False)
        miss_jy = np.stack(spectra["stokesI"]) - sky.flux_at(sky.freq_hz)
        by_channel.append(miss_jy / np.stack(spectra["stokesI_error"]))
    assert list(map(rms, np.hstack(by_source))) == pytest.approx([1, 1, 1], abs=0.25)
    assert rms(by_channel) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize(("size", "tolerance"), [(0, 0.002), (2, 0.017), (12, 0.005)])
def test_the_peak_in_the_corner_of_a_pixel(size, tolerance):
    sky = Sky.of_one(32.45, 32.45, beam=(3, 3, 0), size=(size, size), noise_jy=2e-5).write()
    [source] = fit_sky("--no-background")
    peak_jy = sky.flux_at(source["freq0_Hz"]) * 9 / (9 + size**2)
    assert source["stokesI"] == pytest.approx(peak_jy, rel=tolerance)


def test_beside_an_edge_or_a_blank_the_nearest_pixel_is_raised():
    x, y = np.array([[-0.4, 63.3, 30.4], [20.4, 63.4, 40.4]])
    sky = Sky(x, y, sky_header(64), (3, 3, 0)).write()
    edit_cubes(lambda hdus: hdus[0].data[::2, 41, 31].fill(np.nan))
    sources = fit_sky()
    assert sources["N_channels"].min() >= sky.freq_hz.size - 1
    assert np.abs(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))).max() < 3


def test_a_beam_that_is_too_narrow_to_interpolate_is_reported(capsys):
    sky = Sky.of_one(32.4, 32.4, beam=(1.5, 1.5, 0)).write()
    fit_sky()
    assert "only 1.5 pixels wide" in capsys.readouterr().err
    sources = fit_sky("--box", 3)
    assert abs(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))) < 3


PROJECTIONS = {
    "HPX": sky_header(64, (200, -20), **skies.HEALPIX),
    "HPX, sheared in a polar cap": sky_header(64, (190, -65), **skies.HEALPIX),
    "CAR": sky_header(64, (200, -55), **skies.PLATE_CARREE),
    "a sheared matrix": sky_header(64, PC1_2=0.4),
}


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_a_flux_on_stretched_pixels(projection):
    sky = Sky.of_one(32.3, 31.6, PROJECTIONS[projection], beam=(5, 3.5, 60)).write()
    for box in (1, 11):
        sources = fit_sky("--box", box)
        assert abs(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))) < 3
        assert sources["dStokesI"][0] < 2e-4


def test_each_source_has_the_scale_of_its_own_place():
    # So near the pole, a pixel is twice as wide at one source as at another.
    header = sky_header(96, (200, 89.92), **skies.PLATE_CARREE, CDELT1=-0.5)
    sky = Sky(np.array([48.0, 48.0]), np.array([14.0, 80.0]), header, noise_jy=2e-5).write()
    sources = fit_sky("--box", 7)
    assert list(sources["stokesI"]) == pytest.approx(sky.flux_at(sources["freq0_Hz"]), rel=0.003)


def test_the_annulus_is_round_on_the_sky():
    header = sky_header(96, (200, -70), **skies.PLATE_CARREE)
    sky = Sky.of_one(48, 48, header, beam=(4, 4, 0), flux_jy=5.0).write()
    sources = fit_sky()
    assert sources["dQU"][0] == pytest.approx(sky.noise_jy, rel=0.15)
    assert sources["stokesI"][0] == pytest.approx(sky.flux_at(sources["freq0_Hz"][0]), rel=1e-4)


def test_an_imagers_beam_is_the_same_in_pixels_all_over_its_field():
    sky = Sky.of_one(beam=(5, 3.5, 60)).write()
    far = sky_header(64, (215, -60), CRVAL1=201.4, CRVAL2=-43.0)
    edit_cubes(lambda hdus: hdus[0].header.update(CRPIX1=far["CRPIX1"], CRPIX2=far["CRPIX2"]))
    Path("sources.csv").write_text("ra,dec\n215,-60\n")
    sources = fit_sky("--box", 11)
    assert abs(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))) < 3
