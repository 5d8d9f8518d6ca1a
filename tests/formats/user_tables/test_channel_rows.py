"""Spectra in text, with and without a header."""

import numpy as np
import pytest
from astropy.table import MaskedColumn, Table

from rmtools_mlclean import InputError
from rmtools_mlclean.formats.user_tables.channel_rows import open_spectra_table, read_channel_rows
from rmtools_mlclean.formats.user_tables.files import identify
from rmtools_mlclean.formats.user_tables.roles import ColumnRoles
from tests.support.catalogues import thin_source

ROLES = ("freq", "i", "q", "u", "di", "dq", "du")
COLUMNS = dict(zip(ROLES, thin_source(100, 0) * np.c_[[1, 1, 1, 1, 1, 2, 3]], strict=True))
COLUMNS |= {"v": -COLUMNS["u"], "dv": 4 * COLUMNS["di"]}


def read(path, columns=""):
    said = ColumnRoles.parse(columns)
    return read_channel_rows(open_spectra_table(identify(path, path.parent), said), said)


def read_text_spectrum(path, columns=""):
    [only], unit = read(path, columns)
    return only.spectrum, unit


def write(path, roles, header="", hertz=1.0, janskys=1.0, delimiter=" "):
    columns = [COLUMNS[role] / (hertz if role == "freq" else janskys) for role in roles.split()]
    np.savetxt(path, np.transpose(columns), header=header, comments="", delimiter=delimiter)
    return path


@pytest.mark.parametrize(
    ("roles", "form"),
    [
        ("freq i q u di dq du", {}),
        ("freq q u dq du", {"header": "# Stokes Q and U of my source"}),
        ("freq i q u v di dq du dv", {"hertz": 1e6}),
        ("freq q u", {"hertz": 1e9}),
        (
            "freq i q u v",
            {"header": "#Freq(MHz),I(Jy),Q(Jy),U(Jy),V(Jy)", "hertz": 1e6, "delimiter": ","},
        ),
        (
            "freq i di q dq u du",
            {"header": "nu_GHz I_mJy I_err Q_mJy Q_err U_mJy U_err", "hertz": 1e9, "janskys": 1e-3},
        ),
        ("u q freq du dq", {"header": "stokesU;stokesQ;frequency [Hz];eU;eQ", "delimiter": ";"}),
    ],
)
def test_columns_are_recognised(tmp_path, roles, form):
    spectrum, unit = read_text_spectrum(write(tmp_path / "a.txt", roles, **form))
    expected = [COLUMNS[role] * (1 if role in roles.split() else np.nan) for role in ROLES]
    assert np.vstack(spectrum[:2]) == pytest.approx(np.array(expected), nan_ok=True)
    assert unit == ("Jy" if "Jy" in form.get("header", "") else "")


@pytest.mark.parametrize(
    ("roles", "form", "cause"),
    [
        ("freq i q u v", {}, "negative values"),
        ("freq i di q dq u du", {}, "negative values"),
        ("freq i q u dq du", {}, "6 columns and no header"),
        ("freq q u dq", {}, "name them in a header"),
        ("freq q u dq du", {"header": "freq Q U dQ"}, "each of its 5 columns"),
        ("freq q u", {"hertz": 1e7}, "no clear unit"),
        ("freq q u", {"header": "freq(GHz) Q U"}, "not radio"),
        ("freq q u", {"header": "freq Q(K) U(Jy)"}, "one unit"),
    ],
)
def test_doubtful_columns_are_refused(tmp_path, roles, form, cause):
    with pytest.raises(InputError, match=cause):
        read_text_spectrum(write(tmp_path / "a.txt", roles, **form))


def assert_whole(spectrum, blank=()):
    expected = np.array([COLUMNS[role] for role in ROLES])
    for role, row in blank:
        expected[ROLES.index(role), row] = np.nan
    assert np.vstack(spectrum[:2]) == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "header",
    [
        "# freq I Upol Qpol dI dU dQ",
        "# # freq I U Q dI dU dQ",
        "frequency I_peak U_peak Q_peak I_rms U_rms Q_rms",
        "nu Iobs Uobs Qobs I_sd U_sd Q_sd",
        "freq S_I S_U S_Q e_S_I e_S_U e_S_Q",
        "freq I U Q sI sU sQ",
        "freq flux U Q flux_err err(U) err(Q)",
        "# freq Stokes I Stokes U Stokes Q σ_I σ_U σ_Q",
        "# freq I U Q dI dU dQ\n# Stokes Q and U of my source",
        "# freq I U Q dI dU dQ from the second night",
        "# Column 1: nu\n# Column 2: I\n# 3: U\n# 4: Q\n# 5: dI\n# 6: dU\n# 7: dQ",
    ],
)
def test_other_spellings(tmp_path, header):
    assert_whole(read_text_spectrum(write(tmp_path / "a", "freq i u q di du dq", header))[0])


@pytest.mark.parametrize(
    "title",
    [
        "# 3C 286 seen by MeerKAT last year",
        "# my source",
        "# Q and U of my best source",
        "col1 col2 col3 col4 col5 col6 col7",
    ],
)
def test_a_title_is_no_header(tmp_path, title):
    assert_whole(read_text_spectrum(write(tmp_path / "a", " ".join(ROLES), title))[0])


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("# freq I Im Re dI dIm dRe", "Im=U,Re=Q,dIm=dU,dRe=dQ"),
        ("nu I1400 U1400 Q1400 x y z", "freq,I,U,Q,dI,dU,dQ"),
        ("a b c d e f g", "freq,I,U,Q,dI,dU,dQ"),
        ("freq I U Q dI dU q", "Q=Q,q=dQ"),
    ],
)
def test_a_doubtful_header_needs_columns(tmp_path, header, columns):
    path = write(tmp_path / "a", "freq i u q di du dq", header)
    with pytest.raises(InputError, match="--columns"):
        read(path)
    assert_whole(read_text_spectrum(path, columns)[0])


def test_columns_overrules_a_header_only_by_name(tmp_path):
    path = write(tmp_path / "a", "freq i u q di dq du", "freq I Q U dI dQ dU", hertz=1e6)
    with pytest.raises(InputError, match="header has Q where --columns has U"):
        read(path, "freq,I,U,Q,dI,dQ,dU")
    assert_whole(read_text_spectrum(path, "Q=U,U=Q,freq=freq(MHz)")[0])


def test_intensity_and_angle_are_not_errors(tmp_path, caplog):
    spectrum, _ = read_text_spectrum(
        write(tmp_path / "a", "freq q u i di", "f Q_peak U_peak PI PA")
    )
    assert np.isnan(spectrum.stokes[3:]).all()
    assert "among PI, PA" in caplog.text


def positive_source():
    """Q and U never change sign, so no error seems negative whatever the order."""
    columns = dict(zip(ROLES, thin_source(0.5, 1), strict=True))
    assert min(columns["q"].min(), columns["u"].min()) > 0
    q, u = columns["q"], columns["u"]
    return columns | {"pi": np.hypot(q, u), "pa": np.degrees(np.arctan2(u, q)) / 2}


@pytest.mark.parametrize(
    "order",
    [
        "freq i di q dq u du",
        "freq q dq u du",
        "freq i q u dq",
        "freq q u pi pa",
        "freq q u dq",
        "freq q u i dq du di",
        "freq q u dq du i di",
    ],
)
def test_another_order_with_no_header_needs_columns(tmp_path, order):
    columns = positive_source()
    np.savetxt(tmp_path / "a", np.transpose([columns[role] for role in order.split()]))
    with pytest.raises(InputError, match="--columns"):
        read(tmp_path / "a")
    roles = order.replace("pi pa", "skip skip").replace(" ", ",")
    spectrum, _ = read_text_spectrum(tmp_path / "a", roles)
    assert spectrum.stokes[1:3] == pytest.approx(np.array([columns["q"], columns["u"]]))


@pytest.mark.parametrize("order", ["freq q u", "freq i q u", "freq q u dq du", " ".join(ROLES)])
@pytest.mark.parametrize("u_noise", [1, 4])
def test_the_usual_order_is_not_doubted(tmp_path, order, u_noise):
    columns = positive_source()
    columns["du"] *= u_noise
    columns["u"] = np.random.default_rng(0).normal(columns["u"], columns["du"] - columns["dq"])
    np.savetxt(tmp_path / "a", np.transpose([columns[role] for role in order.split()]))
    assert read_text_spectrum(tmp_path / "a")[0].stokes[2] == pytest.approx(columns["u"])


@pytest.mark.parametrize(
    ("header", "delimiter"),
    [
        ("freq I Q U dI dQ dU\nMHz mJy mJy mJy mJy mJy mJy", " "),
        ("# freq I Q U dI dQ dU\n# [MHz] [mJy/beam] [mJy/beam] [mJy/beam] - - -", " "),
        ("freq,I,Q,U,dI,dQ,dU\nMHz,mJy / beam,mJy beam-1,MJY/BEAM,,,", ","),
        ("# freq I Q U dI dQ dU\n# MHz mJy mJy mJy", " "),
        ("MHz mJy mJy mJy mJy mJy mJy", " "),
    ],
)
def test_a_row_of_units(tmp_path, header, delimiter):
    path = write(tmp_path / "a", " ".join(ROLES), header, 1e6, 1e-3, delimiter)
    spectrum, unit = read_text_spectrum(path)
    assert_whole(spectrum)
    assert unit == "Jy"


@pytest.mark.parametrize(
    ("mark", "gap"),
    [(",", ""), ("\t", ""), (";", "#N/A"), (" ", "n/a"), (" ", "--"), (",", "NULL")],
)
@pytest.mark.parametrize("header", ["", "band freq I Q U dI dQ dU note"])
def test_text_columns_and_missing_cells(tmp_path, mark, gap, header):
    rows = [["L", *map(str, row), "ok"] for row in np.transpose([COLUMNS[r] for r in ROLES])]
    rows[0][3] = rows[40][2] = rows[-1][7] = gap
    rows[5][-1] = "rfi"
    (tmp_path / "a").write_text("".join(mark.join(row) + "\n" for row in [header.split(), *rows]))
    assert_whole(read_text_spectrum(tmp_path / "a")[0], [("q", 0), ("i", 40), ("du", -1)])


@pytest.mark.parametrize("delimiter", [", ", " ,", "\t\t", " | "])
def test_the_header_may_have_another_separator(tmp_path, delimiter):
    table = np.transpose([COLUMNS[role] for role in ROLES])
    np.savetxt(tmp_path / "a", table, ["%.1f", *6 * ["%g"]], delimiter, header=" ".join(ROLES))
    assert read_text_spectrum(tmp_path / "a")[0].stokes == pytest.approx(table.T[1:], rel=1e-5)


def two_sources(label="ID"):
    """As VizieR serves them. The second is twice the first, and has lost its first channel."""
    table = Table({label: np.repeat(["007", "3C 286"], COLUMNS["q"].size)})
    table["nu"] = MaskedColumn(np.tile(COLUMNS["freq"], 2) / 1e9, unit="GHz")
    for name in ("I", "e_I", "Q", "e_Q", "U", "e_U"):
        values = np.outer([1e3, 2e3], COLUMNS[name.lower().replace("e_", "d")]).ravel()
        table[name] = MaskedColumn(values, unit="mJy")
    table["Q"].mask[COLUMNS["q"].size] = True
    return table


def assert_two(spectra, names=("007", "3C 286")):
    assert [each.name for each in spectra] == list(names)
    assert_whole(spectra[0].spectrum)
    second = spectra[1].spectrum
    assert_whole(second._replace(stokes=second.stokes / 2), [("q", 0)])


@pytest.mark.parametrize(
    "form", ["votable", "fits", "ascii.ecsv", "ascii.ipac", "ascii.mrt", "ascii.latex"]
)
def test_many_sources_with_a_row_for_each_channel(tmp_path, form):
    two_sources().write(tmp_path / "a", format=form)
    spectra, unit = read(tmp_path / "a")
    assert_two(spectra)
    assert unit == "Jy"


@pytest.mark.parametrize(
    "form", ["csv", "tab", "rdb", "basic", "fixed_width", "fixed_width_two_line"]
)
def test_many_sources_in_text_with_no_units(tmp_path, form):
    table = two_sources()
    table[np.argsort(table["nu"], kind="stable")].write(tmp_path / "a", format=f"ascii.{form}")
    assert_two(read(tmp_path / "a", "nu=freq(GHz),Q=Q(mJy)")[0])


@pytest.mark.parametrize("form", ["votable", "fits", "ascii.ecsv"])
def test_one_spectrum_in_a_table(tmp_path, form):
    table = two_sources()[: COLUMNS["q"].size]
    table["ID"] = np.arange(len(table))  # counts the channels
    table.write(tmp_path / "a", format=form)
    [only], unit = read(tmp_path / "a")
    assert_whole(only.spectrum)
    assert (only.name, unit) == ("", "Jy")


def test_sources_under_an_unknown_heading_are_not_fitted_as_one(tmp_path):
    two_sources("Pulsar").write(path := tmp_path / "a.ecsv")
    with pytest.raises(InputError, match="--columns Pulsar=name"):
        read(path)
    assert_two(read(path, "Pulsar=name")[0])
    assert len(read(path, "Pulsar=skip")[0]) == 1


def test_sources_of_few_channels_stay_apart(tmp_path):
    rows = "".join(f"{name} {freq} 1 2\n" for name in "abcd" for freq in (1.365e9, 1.435e9))
    (tmp_path / "a").write_text(f"name freq Q U\n{rows}")
    assert [each.name for each in read(tmp_path / "a")[0]] == list("abcd")


def test_positions_part_sources_that_have_no_names(tmp_path):
    table = two_sources()
    table["ra"], table["dec"] = np.where(table["ID"] == "007", 10.5, 20.5), -30.0
    del table["ID"]
    table.write(tmp_path / "a.fits")
    spectra, _ = read(tmp_path / "a.fits")
    assert_two(spectra, ["10.5 -30.0", "20.5 -30.0"])
    assert [each[2:] for each in spectra] == [(10.5, -30), (20.5, -30)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("1e9 1 2\n2e9 1\n3e9 1 2\n", "line 2 has 2 columns, not 3"),
        ("1e9 1 2x\n2e9 1 2\n3e9 1 2\n", "line 1: '2x' is not a number"),
        ("freq,Q,U\n1e9,1,2\n2e9,1\n", "line 3 has 2 columns, not 3"),
        ("freq\tQ\tU\n1e9\t1.5\t2\n2e9\t1,234\t2\n", "'1,234' is not a number"),
        ("id,freq,Q,U\na,1e9,1,2\na,2e9,1,2\n,3e9,1,2\n", "line 4 names no source"),
        ("freq I Q U\nMHz Jy mJy\n900 1 2 3\n", "row of units has gaps"),
        ("", "no rows"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text)
    with pytest.raises(InputError, match=cause):
        read(tmp_path / "a")
