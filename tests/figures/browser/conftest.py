"""The page in headless Chromium: `make test-page`. CHROMIUM may name the browser."""

import os
import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

from rmtools_mlclean import read_results
from tests.support import fields

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
NAMES = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture(scope="session")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    assert path, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture(scope="session")
def catalogue(shown_survey):
    return read_results(shown_survey)


@pytest.fixture(scope="session")
def catalogue_page(catalogue, tmp_path_factory):
    return catalogue.write_page(tmp_path_factory.mktemp("page") / "page.html")


@pytest.fixture(scope="session")
def cube(tmp_path_factory):
    """32 x 24 pixels, of which the top two rows are masked and the bottom one is noise."""
    folder, voxels = tmp_path_factory.mktemp("cube"), fields.field_cube()
    voxels[:, :1] = fields.CHANNEL_NOISE * fields.noise_cube((1, fields.LARGE[1]), 5)
    (folder / "mask.reg").write_text("image\nbox(16.5,11.5,32,22,0)\n")
    pair = fields.write_pair(folder, voxels)
    fields.fit(pair, "--mask", folder / "mask.reg", products="maps,components")
    results = read_results(folder / "out_components.fits")
    assert np.array_equal(np.unique(results.components["y"]), np.arange(1, 22))
    return results


@pytest.fixture(scope="session")
def cube_page(cube):
    return cube.write_page(max_fits=20)
