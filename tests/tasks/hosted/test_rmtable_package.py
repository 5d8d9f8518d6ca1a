"""The rmtable package reads and verifies our table."""

import json

import numpy as np
import pytest

from rmtools_mlclean import simulate
from tests.support.fields import FREQ_HZ, SMALL, as_cube, field, fit, write_pair

VERIFY = """
import json
from rmtable import RMTable
table = RMTable.read("rm.fits")
table.verify_columns()
table.verify_limits()
table.verify_standard_strings()
print(json.dumps({name: table[name].tolist() for name in ("rm", "polint", "rm_method", "dec")}))
"""


def test_the_table_meets_the_standard(tmp_path, in_stimela):
    pol, rng = field(SMALL).pol.copy(), np.random.default_rng(1)
    for pixel, shape in enumerate(({"sigma_phi_radm2": 20}, {"alpha": -3})):
        pol[pixel] = simulate.observe(FREQ_HZ, [simulate.Source(10, 2000, **shape)], rng)
    pair = write_pair(tmp_path, as_cube(pol, SMALL), BUNIT="mJy/beam", TELESCOP="ASKAP")
    ours = fit(pair, "--resolved", "--rmtable", tmp_path / "rm.fits")
    assert set(ours["shape"]) == {"thin", "gaussian", "powerlaw"}

    *verdicts, columns = in_stimela("python", "-c", VERIFY, cwd=tmp_path).splitlines()
    assert verdicts == [
        "All columns conform with standard.",
        "No problems found with standardized string entries.",
    ]
    theirs = json.loads(columns)
    assert theirs["rm"] == pytest.approx(list(ours["phi_rm2"]))
    assert theirs["dec"] == pytest.approx(list(ours["dec_deg"]))
    assert theirs["polint"] == pytest.approx(list(ours["amp"] / 1000))
    assert theirs["rm_method"][0] == "QUfit - Gaussian"
