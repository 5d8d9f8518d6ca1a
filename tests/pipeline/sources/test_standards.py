"""Our files in the real Polspectra and RMTable packages, and theirs in mlcleancat."""

import gzip
import re
import warnings
from pathlib import Path

import numpy as np
import polspectra
import pytest
from astropy.io import fits

from rmtools_mlclean import Flag, simulate
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.simulate.survey import BEAM_PIXELS
from tests.support.catalogues import FREQ_HZ, assert_found, catalogue, thin_source
from yardsticks.catalogue import read

with warnings.catch_warnings():
    warnings.simplefilter("ignore", DeprecationWarning)  # of how it opens its own files
    from rmtable import RMTable

DEPTHS = [-120, 15, 300, 60]


def their_table(spectra, **optional):
    freq, i, q, u, di, dq, du = map(list, zip(*spectra, strict=True))
    places = np.arange(len(freq))
    return polspectra.from_arrays(
        10.0 + places,
        -20.0 - places,
        freq,
        i,
        di,
        q,
        dq,
        u,
        du,
        places,
        0.005,
        0.004,
        -30.0,
        **optional,
    )


def mixed_bands():
    bands = (FREQ_HZ, FREQ_HZ[5:-9], simulate.BANDS["meerkat"][::-4], FREQ_HZ)
    return [
        thin_source(phi, seed, band)
        for seed, (phi, band) in enumerate(zip(DEPTHS, bands, strict=True))
    ]


def verified_rmtable(path, capsys):
    table = RMTable.read(str(path))
    capsys.readouterr()
    table.verify_columns()
    extra, missing = capsys.readouterr().out.splitlines()[1:3]
    assert missing == "Missing columns: []"
    assert sorted(re.findall(r"'(\w+)'", extra)) == ["goodRM", "snr_polint"]
    table.verify_limits()
    table.verify_standard_strings()
    assert capsys.readouterr().out.splitlines() == [
        "All columns conform with standard.",
        "No problems found with standardized string entries.",
    ]
    return table


@pytest.mark.parametrize("box", [1, 3])
def test_the_packages_read_and_verify_our_files(fitted, cubes, capsys, box):
    sources, rows = catalogue(*cubes, "--box", box), read("ML_", "components")
    table = verified_rmtable("ML_rmtable.fits", capsys)
    owners = sources[rows["row"]]
    debiased = np.sqrt(rows["amp"] ** 2 - 2.3 * owners["noise"] ** 2)
    expected = {
        "rm": rows["phi_rm2"],
        "fracpol": debiased / owners["stokesI"],
        "polint": debiased,
        "snr_polint": rows["snr"],
        "stokesI": owners["stokesI"],
        "spectral_index": owners["spectralIndex"],
        "Nchan": owners["N_channels"],
        "beam_maj": BEAM_PIXELS[0] / 1200,
        "channelwidth": FREQ_HZ[1] - FREQ_HZ[0],
        "aperture": 0 if box == 1 else box / 1200,
    }
    for name, values in expected.items():
        assert np.asarray(table[name]) == pytest.approx(np.array(values).tolist(), rel=1e-5), name
    assert list(table["cat_id"]) == list(owners["source"])
    assert list(table["goodRM"]) == list(owners["goodRM"])
    assert set(table["pol_bias"]) == {"2012PASA...29..214G"}
    assert set(table["telescope"]) == {"ASKAP"}
    is_simple = (owners["pComplex"] < 0.5) & (owners["flags"] == 0)
    assert set(table["complex_flag"][is_simple]) == {"N"}

    spectra = polspectra.from_FITS("ML_spectra.fits")
    spectra.verify_table()
    assert capsys.readouterr().out == "All columns have consistent numbers of channels.\n"
    assert spectra.Nsrc == len(sources)
    assert spectra["freq"][48] == pytest.approx(FREQ_HZ)
    assert np.mean(spectra["stokesI"][48]) == pytest.approx(sources["stokesI"][48], rel=0.05)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
@pytest.mark.parametrize("name", ["in.fits", "in.xml", "in.fits.gz"])
def test_we_read_rows_of_different_bands(name, capsys):
    names = ["007", "1E5", "J0123-45 b", "=A1"]
    table = their_table(mixed_bands(), cat_id=names, telescope="ASKAP", ionosphere="FRion")
    if name == "in.xml":
        table.write_VOTable(name)
    else:
        table.write_FITS("in.fits")
        Path("in.fits.gz").write_bytes(gzip.compress(Path("in.fits").read_bytes()))
    sources = catalogue(name, "--flux-unit", "mJy")
    assert_found(sources, DEPTHS)
    assert list(sources["source"]) == names
    assert list(sources["N_channels"]) == list(table["Nchan"])
    assert list(sources["dec_deg"]) == [-20, -21, -22, -23]
    standard = verified_rmtable("ML_rmtable.fits", capsys)
    assert list(standard["stokesI"]) == pytest.approx(list(sources["stokesI"] / 1e3))
    assert (standard["beam_pa"][0], standard["ionosphere"][0]) == (150, "FRion")


@pytest.mark.parametrize(("good", "bad", "meanings"), [(0, 2, "bit mask"), (1, 0, "1=good, 0=RFI")])
def test_quality_flags_channels(good, bad, meanings):
    spectra = mixed_bands()
    quality = [np.where(np.arange(each.shape[1]) % 4, good, bad) for each in spectra]
    for spectrum in spectra:
        spectrum[1:4, ::4] = 0.03
    their_table(spectra, quality=quality, quality_meanings=meanings).write_FITS("in.fits")
    sources = catalogue("in.fits")
    assert_found(sources, DEPTHS)
    assert list(sources["N_channels"]) == [np.sum(each == good) for each in quality]


def test_the_tables_channel_width_is_modelled():
    spectrum, width_hz, depth = thin_source(0, 1), 1e6, 1100
    within = FREQ_HZ + np.linspace(-0.49, 0.49, 50)[:, None] * width_hz
    turns = np.exp(2j * depth * lambda_squared_m2(within)).mean(axis=0)
    pol = (spectrum[2] + 1j * spectrum[3]) * turns
    spectrum[2:4] = pol.real, pol.imag
    their_table([spectrum], channel_width=width_hz).write_FITS("in.fits")
    assert_found(catalogue("in.fits"), depth)
    assert catalogue("in.fits", "--shapes", "thin", "--channel-width", 3e6)["fracPol"][0] > 0.105


def test_one_bad_row_does_not_stop_the_others(capsys):
    spectra = [list(thin_source(phi, 2)) for phi in (10, 20, 30, 40, 50, 60)]
    spectra[1][0] = spectra[1][0] / 1e6
    spectra[2][2] = spectra[2][2] * np.nan
    spectra[3][3] = spectra[3][3][:-5]
    spectra[4][1:] = [each * 1e300 for each in spectra[4][1:]]
    their_table(spectra).write_FITS("in.fits")
    sources = catalogue("in.fits")
    assert_found(sources[[0, 5]], [10, 60])
    assert list(sources["flags"][1:4]) == [Flag.FAILED, Flag.NO_DATA, Flag.FAILED]
    assert sources["flags"][4] & (Flag.FAILED | Flag.NO_DATA)
    assert "look like MHz" in capsys.readouterr().err


def test_several_inputs_make_one_list_and_are_recorded():
    their_table(mixed_bands()).write_FITS("in.fits")
    np.savetxt("one.dat", thin_source(77, 9).T)
    Path("out").mkdir()
    sources = catalogue("one.dat", "in.fits", prefix="out/")
    assert_found(sources, [77, *DEPTHS])
    assert list(sources["source"]) == ["one.dat", "0", "1", "2", "3"]
    assert list(read("out/", "components")["row"]) == [0, 1, 2, 3, 4]
    assert len(read("out/", "rmtable")) == 4
    header = fits.getheader("out/sources.fits", 1)
    assert [header[f"ML_{key}"] for key in ("IN1", "ROW1", "INDIR")] == ["../in.fits", 1, ".."]


def test_leakage_is_fitted_but_not_published():
    spectrum = thin_source(250, 3)
    spectrum[2] += 0.2 * spectrum[1]
    their_table([spectrum]).write_FITS("in.fits")
    assert_found(catalogue("in.fits", "--leakage", -5, 5), 250)
    assert list(read("ML_", "components")["flags"] & Flag.LEAKAGE > 0) == [True, False]
    [row] = read("ML_", "rmtable")
    assert (round(row["rm"], -1), row["Ncomp"], row["complex_flag"]) == (250, 1, "N")


def test_every_column_is_in_the_manual(fitted):
    docs = Path(__file__).parents[3] / "docs"
    own, shared = ((docs / f"{page}.md").read_text() for page in ("mlcleancat", "outputs"))
    averaged = shared.partition("### With the posterior")[2].partition("\n## ")[0]
    for table, text in (("sources", own + averaged), ("components", own + shared)):
        assert [n for n in read(fitted[0] / "ML_", table).colnames if f"`{n}`" not in text] == []
