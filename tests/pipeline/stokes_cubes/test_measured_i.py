"""--stokes-i: the measured Stokes I of each pixel, against the truth and against the catalogue."""

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import FitOptions, Flag, read_results, refine_cube, refine_spectra
from tests.support.fields import (
    CHANNEL_NOISE,
    FREQ_HZ,
    SMALL,
    cards,
    command,
    field_cube,
    fit,
    noise_cube,
    write_pair,
    write_stokes_cube,
)
from yardsticks.galaxy import thin_pulls

MAPS = ("stokesI", "spectralIndex", "fracPol")


def write_sky(folder, snr=200.0, order=slice(None), i_scale=1, **i_cards):
    """Thin sources, 30 % polarised, with an index of -0.8; the first row is blank sky."""
    total = snr * (FREQ_HZ[:, None, None] / 9e8) ** -0.8 * (np.arange(SMALL[0]) > 0)[:, None]
    pol = 0.3 * total * np.exp(2j * 40 * (299792458 / FREQ_HZ[:, None, None]) ** 2)
    pol = (pol + CHANNEL_NOISE * noise_cube(SMALL, 1))[order]
    total = (total + CHANNEL_NOISE * noise_cube(SMALL, 2).real)[order]
    freq_hz = FREQ_HZ[order]
    axis = {"CRVAL3": freq_hz[0], "CDELT3": freq_hz[1] - freq_hz[0]}
    paths, header = write_pair(folder, pol, **axis), cards(SMALL, **axis, **i_cards)
    fits.writeto(folder / "I.fits", i_scale * total.astype(np.float32), header, overwrite=True)
    return *paths, folder / "I.fits"


def refined(q, u, i, **more):
    more = {"channel_noise": np.full(FREQ_HZ.size, CHANNEL_NOISE), "phi_max_radm2": 1000} | more
    return refine_cube(q, u, stokes_i=i, ncores=1, **more)


@pytest.mark.parametrize("snr", [6, 100])
def test_errors_are_true(snr):
    for name, ratio in thin_pulls(FREQ_HZ, snr, side=24, seed=snr).items():
        assert 0.8 < ratio < 1.25, name


def test_a_pixel_is_fitted_as_a_source_is(tmp_path):
    paths = write_sky(tmp_path)
    with fits.open(paths[2], mode="update") as hdus:
        hdus[0].data[100, 2] += 3000  # interference
        hdus[0].data[40:60, 3] = np.nan
    options = FitOptions(shapes="thin", false_alarm=1e-3, channel_width_hz=0, posterior=False)
    cube = refined(*paths, options=options)
    q, u, i = (fits.getdata(path).reshape(FREQ_HZ.size, -1).T for path in paths)
    sources = refine_spectra(
        FREQ_HZ, q, u, CHANNEL_NOISE, i=i, phi_max_radm2=1000, options=options, ncores=1
    ).sources[SMALL[1] :]
    maps = {name: values[1:].ravel() for name, values in cube.maps.items()}
    for name in ("fracPol", "dFracPol", "phiPeakPIfit_rm2", "dPhiPeakPIfit_rm2", "chiSqRed"):
        np.testing.assert_allclose(maps[name], sources[name], rtol=1e-3, err_msg=name)
    # Each source has a reference frequency of its own.
    change = np.abs(maps["spectralIndex"] - sources["spectralIndex"])
    assert (change < np.where(sources["polyOrd"] == 1, 1e-4, 0.03)).all()
    shift = 299792458 / cube.lam0sq_m2**0.5 / np.array(sources["freq0_Hz"])
    expected = np.array(sources["stokesI"]) * shift ** np.array(sources["spectralIndex"])
    np.testing.assert_allclose(maps["stokesI"], expected, rtol=1e-3)


def test_blank_sky_raises_no_alarm(tmp_path, capsys):
    *pair, total = write_sky(tmp_path)
    assert command(*pair, "--stokes-i", total, "-l", 1000) == 0
    assert "STOKES" not in "".join(capsys.readouterr())
    results = read_results(tmp_path / "ML_components.fits")
    assert all(np.isnan(results.maps[name].data[0]).all() for name in MAPS)
    assert np.mean(results.maps["fracPol"].data[1:]) == pytest.approx(0.3, abs=0.005)
    assert [str(results.maps[name].unit) for name in MAPS] == ["Jy / beam", "", ""]
    model = results.predict(FREQ_HZ[[0, -1]], pixel=(3, 2))
    np.testing.assert_allclose(abs(model), 60 * (FREQ_HZ[[0, -1]] / 9e8) ** -0.8, rtol=0.06)


def test_polarisation_without_stokes_i_is_fitted_as_flux(tmp_path):
    pair = write_pair(tmp_path, field_cube(SMALL))
    fits.writeto(tmp_path / "I.fits", noise_cube(SMALL, 3).real, cards(SMALL))
    plain, table = fit(pair), fit(pair, "--stokes-i", tmp_path / "I.fits")
    np.testing.assert_allclose(table["amp"], plain["amp"], rtol=1e-6)
    assert (table["flags"] == plain["flags"] | Flag.NO_STOKES_I).all()


def test_units_and_the_order_of_channels_do_not_matter(tmp_path):
    expected = refined(*write_sky(tmp_path)).maps
    paths = write_sky(tmp_path, order=slice(None, None, -1), i_scale=1000, BUNIT="mJy/beam")
    found = refined(*paths).maps
    for name in MAPS:
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-3)


def test_unlike_beams_are_flagged_and_covered(tmp_path):
    maps = refined(*write_sky(tmp_path, i_scale=1.2, BMAJ=1.2 / 240)).maps
    assert (maps["flags"][1:] & Flag.BEAM_MISMATCH).all()
    assert (np.abs(maps["fracPol"] - 0.3) < 2 * maps["dFracPol"])[1:].all()


def test_the_input_may_hold_stokes_i(tmp_path):
    fit(
        write_stokes_cube(tmp_path / "all.fits", field_cube(SMALL)),
        "--stokes-i",
        products="maps,components",
    )
    assert np.median(fits.getdata(tmp_path / "out_stokesI.fits")) == pytest.approx(300, abs=10)


def test_refusals(tmp_path, refused):
    q, u, total = write_sky(tmp_path, BUNIT="K")
    assert "does not hold Stokes I" in refused(q, u, "--stokes-i")
    assert "not both" in refused(q, u, "--stokes-i", total, "-i", total)
    assert "its unit is 'K'" in refused(q, u, "--stokes-i", total)
    both = write_stokes_cube(tmp_path / "QU.fits", field_cube(SMALL), "QU")
    assert "I is needed" in refused(*both, "--stokes-i")


def test_a_noisy_model_is_noticed(tmp_path, capsys):
    *pair, total = write_sky(tmp_path)
    fit(pair, "-i", total)
    assert "--stokes-i" in capsys.readouterr().err
    model = np.ones((1, *SMALL)) * 1e7 * (FREQ_HZ[:, None, None] / 9e8) ** -2
    fits.writeto(total, model.astype(np.float32), cards(SMALL), overwrite=True)
    fit(pair, "-i", total)
    assert "--stokes-i" not in capsys.readouterr().err
