"""Beams that differ, are placeholders, or lie on pixels that shrink with frequency."""

from pathlib import Path

import numpy as np
import pytest
from astropy.io import fits
from spectral_cube import SpectralCube

from rmtools_mlclean import Flag, InputError, refine_cube
from tests.support import fields
from tests.support.catalogues import catalogue, command
from tests.support.skies import (
    FRACTION,
    FREQ_HZ,
    Sky,
    beams_table,
    edit_cubes,
    fit_sky,
    lattice,
    misses,
    sky_header,
)
from yardsticks.catalogue import cube_arguments, read, rms, same_rows

OTHER_BEAM = "is not that of Q"
I_BEAMS = {
    "narrower": (4, 4, 0),
    "wider": (8, 6.5, 50),
    "shrinking": np.outer(FREQ_HZ[0] / FREQ_HZ, [7, 6, 0]),
}


def nine_sources(i_beam, **changes):
    return Sky(*lattice(3, 40, 1), sky_header(120), (6, 6, 0), I_BEAMS[i_beam], **changes).write()


@pytest.mark.parametrize("i_beam", I_BEAMS)
def test_a_point_source_has_its_fraction_under_any_beam_of_stokes_i(i_beam, capsys):
    sky = nine_sources(i_beam)
    for box in (1, 5):
        sources = fit_sky("--box", box)
        assert OTHER_BEAM in capsys.readouterr().err
        assert rms(misses(sources, "fracPol", FRACTION)) < 1.7
        assert sources["dFracPol"].max() < 0.001
        assert rms(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))) < 1.7
        assert not (sources["flags"] & Flag.BEAM_MISMATCH).any()


@pytest.mark.parametrize(
    ("i_beam", "size", "box"),
    [
        ("narrower", (5, 5), 1),
        ("narrower", (7, 0), 5),
        ("wider", (3, 4), 1),
        ("shrinking", (8, 8), 1),
    ],
)
def test_a_resolved_source_is_flagged_and_its_error_covers_the_miss(i_beam, size, box, capsys):
    nine_sources(i_beam, size=size)
    sources = catalogue(*cube_arguments(Path()), "--box", box, "--no-posterior")
    assert OTHER_BEAM in capsys.readouterr().err
    for table in (sources, read("ML_", "components")):
        assert (table["flags"] & Flag.BEAM_MISMATCH).all()
        assert rms(misses(table, "fracPol", FRACTION)) < 1.3
        assert table["dFracPol"].max() < 0.035
    catalogue("ML_spectra.fits", "--no-posterior", prefix="again_")
    assert same_rows("ML_", "again_")


def test_noise_and_a_rough_position_are_not_taken_for_size():
    sky = nine_sources("narrower", flux_jy=6e-4)
    assert not (fit_sky()["flags"] & Flag.BEAM_MISMATCH).any()
    sky.x += 0.2
    sky.write()
    listed = Path("sources.csv").read_text()
    nine_sources("narrower")
    Path("sources.csv").write_text(listed)
    assert not (fit_sky()["flags"] & Flag.BEAM_MISMATCH).any()


def test_in_kelvin_even_a_point_source_is_flagged():
    Sky.of_one(beam=(6, 6, 0), i_beam=(4, 4, 0), header=sky_header(64, BUNIT="K")).write()
    edit_cubes(lambda hdus: np.multiply(hdus[0].data, (6 / 4) ** 2, out=hdus[0].data), "I")
    sources = fit_sky()
    assert sources["flags"][0] & Flag.BEAM_MISMATCH
    assert abs(misses(sources, "fracPol", FRACTION)) < 1.3


def test_a_resolved_source_under_one_beam_is_not_flagged(capsys):
    Sky.of_one(size=(5, 5), i_beam=(5.02, 5.02, 70)).write()
    assert not fit_sky()["flags"][0]
    assert "beam" not in capsys.readouterr().err


@pytest.mark.parametrize("placeholder_arcsec", [np.finfo(np.float32).tiny, 1e-6, 0, np.nan])
def test_the_beam_of_a_blank_channel_does_not_count(placeholder_arcsec, capsys):
    sky = Sky.of_one().write()
    beams_arcsec = np.tile([15.0, 15, 0], (FREQ_HZ.size, 1))
    beams_arcsec[:5] = placeholder_arcsec

    def blank(hdus):
        hdus[0].data[:5] = np.nan
        hdus.append(beams_table(beams_arcsec))

    edit_cubes(blank)
    sources = fit_sky("--box", 5)
    assert "beam" not in capsys.readouterr().err
    assert abs(misses(sources, "stokesI", sky.flux_at(sources["freq0_Hz"]))) < 3
    assert read("ML_", "rmtable")["beam_maj"][0] == pytest.approx(15 / 3600)


def test_pixels_that_shrink_with_frequency_are_refused_everywhere(capsys):
    Sky.of_one(header=sky_header(64, CELLSCAL="1/F")).write()
    assert command(*cube_arguments(Path())) == 2
    assert "regrid it" in capsys.readouterr().err
    assert fields.command("Q.fits", "U.fits") == 2
    assert "CELLSCAL" in capsys.readouterr().err
    with pytest.raises(InputError, match="CELLSCAL"):
        refine_cube(SpectralCube.read("Q.fits"), SpectralCube.read("U.fits"))
    edit_cubes(lambda hdus: hdus[0].header.set("CELLSCAL", "CONSTANT"), "QU")
    assert command(*cube_arguments(Path())) == 2
    assert "I.fits: its pixels shrink" in capsys.readouterr().err


@pytest.mark.parametrize(("cut_from_a_cube", "status"), [(False, 0), (True, 2)])
def test_an_image_of_one_channel_has_its_stated_pixels_at_its_reference(cut_from_a_cube, status):
    Sky.of_one(8, 8, sky_header(16, CELLSCAL="1/F")).write()
    for name in "QU":
        cube, header = fits.getdata(f"{name}.fits", header=True, memmap=False)
        for channel, freq_hz in enumerate(FREQ_HZ):
            header.update({"CRPIX3": 1.0 - channel} if cut_from_a_cube else {"CRVAL3": freq_hz})
            fits.writeto(f"{channel}-{name}.fits", cube[channel][None], header)
    assert command("--sources", "sources.csv", "*-Q.fits", "*-U.fits", "-o", "ML_") == status
