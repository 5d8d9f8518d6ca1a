"""Taking spectra from cubes."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag
from rmtools_mlclean.formats.images.planes import DataUnit
from rmtools_mlclean.simulate.survey import NOISE_JY
from tests.support.catalogues import FREQ_HZ, catalogue, write_field
from yardsticks.catalogue import cube_arguments, misses_over_errors, read, rms, same_rows


def change(name, edit):
    with fits.open(name, mode="update") as hdus:
        edit(hdus[0].data, hdus[0].header)


@pytest.mark.parametrize("box", [1, 2, 5])
def test_any_box_gives_the_flux(fitted, cubes, box):
    _, field, _ = fitted
    sources = catalogue(*cubes, "--box", box)
    misses = misses_over_errors(field.population, sources, read("ML_", "components"))
    for name in ("depth", "fraction", "Stokes I"):
        assert 0.7 < rms(misses[name]) < 1.4, name
    assert sources["stokesI"].unit == ("Jy/beam" if box == 1 else "Jy")


def test_diffuse_emission_is_subtracted_unless_asked(fitted, cubes):
    assert set(fitted[2]["nComp"]) == {1}
    assert np.mean(catalogue(*cubes, "--no-background")["nComp"] > 1) > 0.5


def test_the_annulus_gives_each_channels_noise(tmp_path):
    field = write_field(tmp_path, 25, seed=4, diffuse_snr=0.0)
    rise = np.linspace(1, 3, FREQ_HZ.size)[:, None, None]
    change("U.fits", lambda data, _: np.multiply(data, rise, out=data, casting="unsafe"))
    catalogue(*cube_arguments(tmp_path), "--no-background")
    y, x = np.indices((field.side,) * 2)
    blank = np.hypot(x[..., None] - field.x, y[..., None] - field.y).min(axis=2) > 7
    for name in "QU":
        errors = np.stack(fits.getdata("ML_spectra.fits")[f"stokes{name}_error"])
        ratio = np.median(errors, axis=0) / fits.getdata(f"{name}.fits")[:, blank].std(axis=1)
        assert ratio == pytest.approx(1.02, abs=0.12)
        assert ratio.mean() == pytest.approx(1.02, abs=0.04)


def test_a_channel_with_outlying_noise_is_dropped(fitted, cubes):
    def spoil(data, _):
        data[40] += 300 * NOISE_JY * np.random.default_rng(0).standard_normal(data.shape[1:])

    change("I.fits", spoil)
    sources = catalogue(*cubes)
    assert np.stack(fits.getdata("ML_spectra.fits")["quality"])[:, 40].all()
    assert np.median(fitted[2]["N_channels"] - sources["N_channels"]) == 1


def test_sources_with_no_data_keep_their_rows(fitted, cubes, capsys):
    _, field, expected = fitted
    x, y = round(field.x[0]), round(field.y[0])
    for name in ("Q.fits", "U.fits"):
        change(name, lambda data, _: data[:, y - 1 : y + 2, x - 1 : x + 2].fill(np.nan))
    with Path("sources.csv").open("a") as file:
        file.write("beside,202,-43\nopposite,21.4,43\nunread,,\n")
    sources = catalogue(*cubes)
    assert list(sources["source"]) == [*expected["source"], "beside", "opposite", "unread"]
    assert sources["source"][7] == "0007"
    assert sources["flags"][0] == Flag.NO_DATA
    assert list(sources["flags"][-3:]) == [Flag.NO_DATA | Flag.OFF_IMAGE] * 3
    assert list(sources["nComp"]) == [0] + [1] * 48 + [0] * 3
    assert "1 of its rows have no usable position" in capsys.readouterr().err
    catalogue("ML_spectra.fits", prefix="again_")
    assert same_rows("ML_", "again_")


def test_a_list_of_another_field(cubes, capsys):
    Path("sources.csv").write_text("ra,dec\n10,10\n")
    assert list(catalogue(*cubes)["flags"]) == [Flag.NO_DATA | Flag.OFF_IMAGE]
    assert "is it the right list?" in capsys.readouterr().err
    assert len(read("ML_", "components")) == len(read("ML_", "rmtable")) == 0


def test_one_cube_of_all_stokes_parameters(fitted, cubes):
    header = fits.getheader("Q.fits")
    header.update(CTYPE4="STOKES", CRVAL4=1.0, CRPIX4=1.0, CDELT4=1.0)
    fits.writeto("all.fits", np.array([fits.getdata(f"{name}.fits") for name in "IQU"]), header)
    catalogue("--sources", "sources.csv", "all.fits")
    assert same_rows(fitted[0] / "ML_", "ML_")


def test_an_image_for_each_channel(fitted, cubes):
    for name in "IQU":
        data, header = fits.getdata(f"{name}.fits", header=True)
        for channel, header["CRVAL3"] in enumerate(FREQ_HZ):
            fits.writeto(f"im-{channel:04d}-{name}.fits", data[channel][None], header)
    sources = catalogue(
        "--sources", "sources.csv", "im-*-Q.fits", "im-*-U.fits", "-i", "im-*-I.fits"
    )
    for name in ("fracPol", "phiPeakPIfit_rm2"):
        assert list(sources[name]) == pytest.approx(list(fitted[2][name]))


def test_falling_frequencies_and_stokes_i_in_mjy(fitted, cubes):
    for name, unit, scale in (("I", "mJy/beam", 1e3), ("Q", "Jy/beam", 1), ("U", "Jy/beam", 1)):
        data, header = fits.getdata(f"{name}.fits", header=True, memmap=False)
        header.update(CRVAL3=FREQ_HZ[-1], CDELT3=-header["CDELT3"], BUNIT=unit)
        fits.writeto(f"{name}.fits", data[::-1] * np.float32(scale), header, overwrite=True)
    sources = catalogue(*cubes)
    for name in ("fracPol", "dFracPol", "spectralIndex", "phiPeakPIfit_rm2"):
        assert list(sources[name]) == pytest.approx(list(fitted[2][name]), rel=2e-3, abs=1e-5)


def test_without_stokes_i_flux_is_fitted(fitted, cubes, capsys):
    sources = catalogue(*cubes[:-2])
    assert "name its cube with -i" in capsys.readouterr().err
    assert (sources["flags"] & Flag.NO_STOKES_I).all()
    assert np.isnan(sources["fracPol"]).all()
    miss = sources["phiPeakPIfit_rm2"] - fitted[1].population.phi_radm2[:, 0]
    assert 0.7 < rms(miss / sources["dPhiPeakPIfit_rm2"]) < 1.3


def test_a_cutout_too_small_for_an_annulus(tmp_path, capsys):
    field = write_field(tmp_path, 1, seed=5, spacing_pixels=8, diffuse_snr=0.0)
    [row] = catalogue(*cube_arguments(tmp_path))
    assert "too few pixels in their annulus" in capsys.readouterr().err
    miss = row["phiPeakPIfit_rm2"] - field.population.phi_radm2[0, 0]
    assert abs(miss) < 4 * row["dPhiPeakPIfit_rm2"]


def test_only_the_rows_near_sources_are_read(fitted, cubes, monkeypatch):
    read_into, sizes = DataUnit.read_into, []

    def counted(unit, *arguments):
        sizes.extend(each.size for each in arguments if isinstance(each, np.ndarray))
        return read_into(unit, *arguments)

    monkeypatch.setattr(DataUnit, "read_into", counted)
    field = fitted[1]
    field.write_list(Path("sources.csv"), field.x[:1], field.y[:1])
    assert catalogue(*cubes)["phiPeakPIfit_rm2"][0] == pytest.approx(
        fitted[2]["phiPeakPIfit_rm2"][0]
    )
    assert 0 < sum(sizes) < 0.35 * 3 * FREQ_HZ.size * field.side**2
