"""Cubes as RM-Tools' own commands leave them, in any release that we support."""

from importlib.metadata import version

import numpy as np
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag
from rmtools_mlclean.simulate.cubes import run_rmtools, stokes_header, write_stokes
from tests.support.hard_spectra import thin, with_noise
from tests.support.scenes import FDF, RMSF, Scene

FREQ_HZ = np.linspace(800e6, 1088e6, 100)
SHAPE = (6, 6)
BLANK = complex(np.nan, np.nan)
ROUNDS_ITS_STEP = version("RM-Tools").startswith("1.4.")


def sky(amp=30, phi_radm2=40, angle0_deg=0, seed=3, freq_hz=FREQ_HZ):
    """Return (y, x, channels) with one source in each pixel, and sigma_F = 1."""
    source = amp * np.exp(2j * np.radians(angle0_deg)) * thin(freq_hz, phi_radm2)
    return with_noise(source * np.ones((*SHAPE, 1)), freq_hz.size**0.5, seed)


def through_commands(folder, pol, *synthesis, freq_hz=FREQ_HZ, header=None, cutoff=4):
    run_rmtools("rmsynth3d", *write_stokes(folder, freq_hz, pol, header), *synthesis)
    run_rmtools("rmclean3d", folder / FDF, folder / RMSF, "-c", cutoff)
    return Scene(folder, SHAPE, None)


def through_chunks(folder, pol, *synthesis):
    """Synthesise and clean two columns at a time, and assemble the results."""
    *stokes, listed = write_stokes(folder, FREQ_HZ, pol)
    for path in stokes:
        run_rmtools("rmtools_createchunks", path, 12)
    for chunk in ("C0", "C1", "C2"):
        pair, prefix = (folder / f"{name}.{chunk}.fits" for name in "QU"), f"sky.{chunk}."
        run_rmtools("rmsynth3d", *pair, listed, "-l", 1000, "-o", prefix, *synthesis)
        cubes = (folder / f"{prefix}{name}" for name in (FDF, RMSF))
        run_rmtools("rmclean3d", *cubes, "-c", 4, "-o", prefix)
    for pattern in ("FDF_*_dirty", "FDF_CC_*", "RMSF_*"):
        for path in folder.glob(f"sky.C0.{pattern}.fits"):
            run_rmtools("rmtools_assemblechunks", path, "-f", path.name.removeprefix("sky.C0."))
    return Scene(folder, SHAPE, None)


def assert_right(rows, n_pixels=36, **truth):
    """Check that nearly every pixel has one component, which is right within its errors."""
    brightest = rows[rows["component"] == 0]
    assert len(brightest) == n_pixels
    assert len(rows) <= n_pixels + 3
    errors = {"phi_rm2": "dPhi_rm2", "amp": "dAmp", "polAngle0_deg": "dPolAngle0_deg"}
    for name, value in truth.items():
        misses = (brightest[name] - value) / brightest[errors[name]]
        assert np.mean(misses**2) < 1.5**2, name


def flagged(scene, flag):
    return scene.read("flags") & flag > 0


LACKING = {
    "the first lacks its top": np.s_[:, :2, -10:],
    "the last lacks its bottom": np.s_[:, 4:, :15],
    "the second has a gap": np.s_[:, 2:4, 20:30],
    "parts of two lack their top": np.s_[:, :3, -10:],
}


@pytest.mark.parametrize("name", LACKING)
def test_assembled_chunks_share_one_reference(tmp_path, capsys, name):
    pol = sky(300, 120, 30)
    pol[LACKING[name]] = BLANK
    scene = through_chunks(tmp_path, pol)
    for options in ((), ("--freq", scene / "freq.txt")):
        assert_right(scene.fit(*options), phi_rm2=120, polAngle0_deg=30, amp=300)
        assert "assembled from chunks" in capsys.readouterr().err


def test_a_blank_first_chunk_needs_the_frequencies(tmp_path, capsys):
    pol = sky(300, 120, 30)
    pol[:, :2] = BLANK
    scene = through_chunks(tmp_path, pol)
    assert scene.run() == 2
    assert "give --freq" in capsys.readouterr().err
    assert_right(scene.fit("--freq", scene / "freq.txt"), 24, phi_rm2=120, polAngle0_deg=30)


@pytest.mark.parametrize("synthesis", [(), ("--super-resolution",)])
def test_a_whole_cube_with_such_flags_is_not_taken_for_chunks(tmp_path, capsys, synthesis):
    pol = sky(300, 120, 30)
    pol[:, :2, -10:] = pol[:3, 4:, :15] = pol[5, :, 40:55] = BLANK
    scene = through_commands(tmp_path, pol, "-l", 1000, *synthesis)
    assert_right(scene.fit(), phi_rm2=120, polAngle0_deg=30)
    assert "chunks" not in capsys.readouterr().err


@pytest.mark.parametrize("amp", [30, 1000])
@pytest.mark.parametrize("zeros", [np.s_[70:], np.s_[:15], np.s_[40:60]], ids=str)
def test_channels_of_zeros_are_found_and_left_out(tmp_path, capsys, amp, zeros):
    pol = sky(amp)
    pol[:, :3, zeros] = 0
    scene = through_commands(tmp_path, pol, "-l", 1000)
    assert_right(scene.fit(), phi_rm2=40, amp=amp)
    assert (flagged(scene, Flag.ZERO_CHANNELS) == (np.arange(6) < 3)).all()
    assert "ZERO_CHANNELS in 18 pixels" in capsys.readouterr().err
    scene.fit("--noise", 1)
    assert (flagged(scene, Flag.ZERO_CHANNELS) == (np.arange(6) < 3)).all()


def test_gaps_of_nan_and_bright_bursts_are_not_taken_for_zeros(tmp_path):
    burst = 2e3 * np.exp(-0.5 * ((FREQ_HZ - 1e9) / 2e7) ** 2)
    pol = np.concatenate([sky(8)[:1], sky(burst)[5:]])
    pol[:, :3, 20:50] = BLANK
    scene = through_commands(tmp_path, pol, "-l", 1000)
    assert len(scene.fit()) >= 11
    assert not flagged(scene, Flag.ZERO_CHANNELS).any()


@pytest.mark.parametrize("noise", [1, 4])
def test_a_noise_far_above_the_residual_is_flagged(scene, capsys, noise):
    scene.fit("--noise", noise)
    assert (flagged(scene, Flag.NOISE_OVERSTATED) == (noise > 1)).all()
    assert ("over twice the measured one" in capsys.readouterr().err) == (noise > 1)


@pytest.mark.parametrize("has_peaks", [True, False])
@pytest.mark.parametrize("sampling", [(), ("-d", 9.87654)], ids=["usual step", "odd step"])
def test_a_bright_source_far_along_a_long_grid(tmp_path, capsys, has_peaks, sampling):
    freq_hz = np.linspace(800e6, 1088e6, 1000)
    pol = sky(3000, 9000, freq_hz=freq_hz)[:2]
    scene = through_commands(tmp_path, pol, "-l", 12_000, *sampling, freq_hz=freq_hz, cutoff=100)
    if not has_peaks:
        (scene / "FDF_peakRM.fits").unlink()
    rows = scene.fit()
    assert_right(rows, 12, phi_rm2=9000)
    is_widened = ROUNDS_ITS_STEP and bool(sampling) and not has_peaks
    assert (rows["dPhi_rm2"][rows["component"] == 0] > 0.02).all() == is_widened
    assert ("rounded the Faraday step" in capsys.readouterr().err) == is_widened


def test_the_rmtable_counts_the_channels_of_each_pixel(tmp_path):
    pol = sky()
    pol[..., 30:37] = pol[:, :2, -10:] = BLANK
    header = stokes_header(FREQ_HZ, SHAPE)
    header["BUNIT"] = "beam-1 Jy"
    scene = through_commands(tmp_path, pol, "-l", 1000, header=header)
    rows = scene.fit("--freq", scene / "freq.txt", "--rmtable", scene / "rm.fits")
    table = scene.read("rm", "")
    assert table["Nchan"].tolist() == np.where(rows["x"] < 2, 83, 93).tolist()
    assert table["polint"] == pytest.approx(rows["amp"])
    assert (table["rm_width"] == 0).all()
    assert (table["aperture"] == 0).all()


def test_the_rmtable_of_a_galactic_cube_says_how_to_turn_its_angles(tmp_path, capsys):
    header = stokes_header(FREQ_HZ, SHAPE)
    header.update(CTYPE1="GLON-CAR", CTYPE2="GLAT-CAR", CRVAL1=0.0, CRVAL2=0.0)
    del header["RADESYS"]
    scene = through_commands(tmp_path, sky(), "-l", 1000, header=header)
    scene.fit("--rmtable", scene / "rm.fits")
    assert "Galactic north" in capsys.readouterr().err
    # At the Galactic centre the plane lies at a position angle of 31.4 degrees.
    assert b"if from Galactic north, add 121.4" in scene.read("rm", "")["notes"][0]


def test_the_sign_of_healpix_u_gets_a_warning(scene, capsys):
    scene.edit_cubes(lambda hdu: hdu.header.update(POLCCONV="COSMO"))
    scene.fit()
    assert "opposite sign" in capsys.readouterr().err


def test_regions_mask_a_faraday_cube(scene):
    (scene / "mask.reg").write_text("image\nbox(3,2,3,1,0)\n")
    rows = scene.fit("--mask", scene / "mask.reg")
    assert set(zip(rows["x"], rows["y"], strict=True)) == {(1, 1), (2, 1), (3, 1)}


def test_the_fdf_is_in_flux_after_a_stokes_i_model(tmp_path):
    fall = (FREQ_HZ / 935e6) ** -0.7
    model = np.broadcast_to(500 * fall[:, None, None], (100, *SHAPE)).astype(np.float32)
    fits.writeto(tmp_path / "I.fits", model, stokes_header(FREQ_HZ, SHAPE))
    scene = through_commands(tmp_path, sky(30 * fall), "-l", 1000, "-i", tmp_path / "I.fits")
    assert_right(scene.fit("--noise", 1), phi_rm2=40, amp=30)
