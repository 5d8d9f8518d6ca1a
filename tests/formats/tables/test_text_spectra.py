"""Spectra in text, with and without a header."""

import numpy as np
import pytest

from rmtools_mlclean import InputError
from rmtools_mlclean.formats.tables.text_spectra import read_text_spectrum
from tests.support.catalogues import thin_source

ROLES = ("freq", "i", "q", "u", "di", "dq", "du")
COLUMNS = dict(zip(ROLES, thin_source(100, 0) * np.c_[[1, 1, 1, 1, 1, 2, 3]], strict=True))
COLUMNS |= {"v": -COLUMNS["u"], "dv": 4 * COLUMNS["di"]}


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
