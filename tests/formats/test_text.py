"""Text files as people, Windows and spreadsheets save them."""

import json
import os

import numpy as np
import pytest

from rmtools_mlclean import InputError
from rmtools_mlclean.formats.text import read_list, read_numbers

TABLES = ("", "_FDFdirty.dat", "_RMSF.dat", "_weight.dat", "_FDFmodel.dat")
ENCODINGS = {
    "crlf": lambda text: text.replace("\n", "\r\n").encode(),
    "cr": lambda text: text.replace("\n", "\r").encode(),
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16 unmarked": lambda text: text.encode("utf-16-be"),
    "blank lines": lambda text: ("\n" + text.replace("\n", "\n \n")).encode(),
    "no last newline": lambda text: text.rstrip().encode(),
}
LAYOUTS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": lambda text: text.replace(" ", ","),
    "semicolons": lambda text: text.replace(" ", ";").replace(".", ","),
    "comments": lambda text: "# 3C 286, 2023\n" + text.replace("\n", " # checked\n", 3),
    "title and header": lambda text: "Données de 3C 286\n\nfreq_Hz Q U\n" + text,
    "quoted": lambda text: '"' + text.replace(" ", '","').replace("\n", '"\n"')[:-1],
    "fortran": lambda text: text.replace("e", "D"),
    "unicode minus": lambda text: text.replace("-", "\u2212"),
    "unsorted": lambda text: "\n".join(np.random.default_rng(0).permutation(text.splitlines())),
}
WRITERS = ENCODINGS | {name: lambda t, f=f: f(t).encode() for name, f in LAYOUTS.items()}


@pytest.mark.parametrize("form", WRITERS)
def test_every_file_may_be_saved_another_way(spectrum, reference, capsys, form):
    for suffix in TABLES:
        spectrum.file(suffix).write_bytes(WRITERS[form](spectrum.file(suffix).read_text()))
    for suffix in ("_RMsynth.json", "_RMclean.json") if form in ENCODINGS else ():
        text = json.dumps(json.loads(spectrum.file(suffix).read_text()), indent=1)
        spectrum.file(suffix).write_bytes(WRITERS[form](text))
    assert spectrum.fit() == reference.keys
    assert capsys.readouterr().err == ""


@pytest.mark.parametrize("unit_hz", [1e3, 1e6, 1e9])
def test_the_synthesis_settles_the_unit_of_frequency(spectrum, reference, unit_hz):
    for suffix in ("", "_weight.dat"):
        table = np.loadtxt(spectrum.file(suffix))
        table[:, 0] /= unit_hz
        np.savetxt(spectrum.file(suffix), table)
    assert spectrum.fit()["chiSq"] == pytest.approx(reference.keys["chiSq"])


@pytest.mark.parametrize("form", [form for form in WRITERS if form != "semicolons"])
def test_a_list_may_be_saved_another_way(tmp_path, form):
    path = tmp_path / "freq.txt"
    path.write_bytes(WRITERS[form]("8.5e+08\n9.25e+08\n1.0e+09\n"))
    assert sorted(read_list(path)) == [8.5e8, 9.25e8, 1e9]


def test_a_list_may_come_through_a_pipe():
    reader, writer = os.pipe()
    os.write(writer, b"1e9\n2e9\n")
    os.close(writer)
    assert read_list(f"/dev/fd/{reader}").tolist() == [1e9, 2e9]
    os.close(reader)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no numbers"),
        (b"1 2 3\n4 5\n", "line 2 has 2 columns, not 3"),
        (b"1 2 3\n4 five 6\n", "line 2: 'five' is not a number"),
        (b"1 2x 3\n4 5 6\n", "line 1: '2x' is not a number"),
        (b"1,,3\n4,5,6\n", "line 1: '' is not a number"),
        (b"1 2.000000e-03\n" * 5 + b"1 2.000000e-0", "cut off"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_a_damaged_table_is_refused(tmp_path, content, cause):
    path = tmp_path / "table.dat"
    path.write_bytes(content)
    with pytest.raises(InputError, match=rf"table\.dat: .*{cause}"):
        read_numbers(path)


@pytest.mark.parametrize("content", ["1,400,000,000\n1,500,000,000\n", "0,9\n1,1\n"])
def test_commas_inside_a_listed_number_are_not_guessed_at(tmp_path, content):
    path = tmp_path / "freq.txt"
    path.write_text(content)
    with pytest.raises(InputError, match="one number a line"):
        read_list(path)
