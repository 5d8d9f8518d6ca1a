"""Small runs to look at, and ways to read what a figure or a page holds."""

import base64
import json
import re
import zlib

import numpy as np
from matplotlib.text import Text

from rmtools_mlclean import read_results, simulate
from rmtools_mlclean.cli import mlclean1d, mlcleancat, show
from rmtools_mlclean.core.geometry import lambda_squared_m2
from rmtools_mlclean.formats.tables.fits_rows import as_ascii, cells
from rmtools_mlclean.formats.tables.polspectra import write_polspectra
from rmtools_mlclean.formats.tables.spectra import STOKES
from rmtools_mlclean.pipeline.viewing.entries import Entries
from rmtools_mlclean.pipeline.viewing.finding import find_entry
from rmtools_mlclean.pipeline.viewing.viewer import open_viewer
from rmtools_mlclean.simulate.survey import Population

FREQ_HZ = simulate.BANDS["askap"]
AWKWARD_NAMES = (
    "</script><script>window.ran=1</script>",
    "<img src=http://localhost:9/x onerror='window.ran=1'>",
    '<a href="#">it\'s "quoted"</a> &amp;',
    "$\\frac{a}{$ ${title} $$ %{x}",
    "=1+1",
    "<!--<script>",
)
SPIKED_ROW, SPIKED_CHANNELS = 1, [40, 170]


def write_survey(folder, count=24):
    """Fit sources on both sides of RA 0, the first few with awkward names. Return the table."""
    rng = np.random.default_rng(15)
    stokes, noise_jy = Population.draw(FREQ_HZ, count, rng).observe(rng)
    stokes[1, SPIKED_ROW, SPIKED_CHANNELS] += 40 * noise_jy[SPIKED_CHANNELS]
    stokes = np.concatenate([stokes, np.broadcast_to(noise_jy, stokes.shape)])
    names = [*AWKWARD_NAMES, *(f"J{row}" for row in range(len(AWKWARD_NAMES), count))]
    y, x = np.divmod(np.arange(count), 6)
    columns = {
        "cat_id": as_ascii(names),
        "ra": (0.1 * x - 0.25) % 360,
        "dec": 0.1 * y - 30,
        "freq": cells([FREQ_HZ] * count),
        **{name: cells(list(each)) for name, each in zip(STOKES, stokes, strict=True)},
    }
    write_polspectra(folder / "survey.fits", [columns], count, {}, "Jy")
    words = folder / "survey.fits", "-o", folder / "ML_", "-l", 1000, "--ncores", 1
    assert mlcleancat.main(list(map(str, words))) == 0
    return folder / "ML_components.fits"


def screened_columns():
    """A source of 1 Jy, 5 % polarised behind a screen at 40 rad/m² with a σ of 4."""
    lamsq_m2, stokes_i = lambda_squared_m2(FREQ_HZ), (FREQ_HZ / 1e9) ** -0.7
    pol = 0.05 * stokes_i * np.exp(2j * 40 * lamsq_m2 - 2 * (4 * lamsq_m2) ** 2)
    errors = np.full((3, FREQ_HZ.size), 0.015)
    stokes = np.random.default_rng(3).normal([stokes_i, pol.real, pol.imag], errors)
    return np.vstack([FREQ_HZ, stokes, errors])


def fit_columns(folder, columns, *options, prefix="ML_"):
    """Give one spectrum to mlcleancat, as source.txt. Return the components file."""
    np.savetxt(folder / "source.txt", np.transpose(columns))
    words = folder / "source.txt", "-o", folder / prefix, "--flux-unit", "Jy", "--ncores", 1
    assert mlcleancat.main(list(map(str, (*words, *options)))) == 0
    return folder / f"{prefix}components.fits"


def run_1d(*words):
    return mlclean1d.main(list(map(str, words)))


def run_show(*words):
    return show.main(list(map(str, words)))


def view_of(path, inputs=None, **choice):
    results = read_results(path)
    with open_viewer(results, inputs) as viewer:
        return viewer(find_entry(Entries.of(results), **choice))


def texts_of(figure):
    return [text.get_text() for text in figure.findobj(Text) if text.get_text()]


def curves_of(figure):
    return {line.get_label(): line.get_xydata() for axes in figure.axes for line in axes.lines}


def page_data(path):
    """Return what a page holds of its run, and of each row."""
    run, rows = re.findall(r'<script type="[^"]*" id="\w+-data">(.*?)</script>', path.read_text())
    lines = zlib.decompress(base64.b64decode(rows)).splitlines()
    return json.loads(run), list(map(json.loads, lines))
