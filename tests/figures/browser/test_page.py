"""The page in headless Chromium: `make test-page`. CHROMIUM may name the browser."""

import os
import shutil
from contextlib import contextmanager

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from rmtools_mlclean import Flag, read_results
from tests.release.record import RELEASES
from tests.support import fields
from tests.support.shown import AWKWARD_NAMES, SPIKED_ROW

QUIET = [
    "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking",
    "--disable-component-update", "--disable-sync",
]  # fmt: skip
NAMES = ("chromium", "chromium-browser", "google-chrome")
expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def browser():
    path = os.environ.get("CHROMIUM") or next(filter(None, map(shutil.which, NAMES)), None)
    assert path, "install Chromium, or name it in CHROMIUM"
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@contextmanager
def opened(browser, path):
    """Whatever is done with the page, it must log no error and ask for nothing but itself."""
    page, errors, requests = browser.new_page(viewport={"width": 1400, "height": 1000}), [], []
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(path.as_uri())
    expect(page.locator("body")).to_have_attribute("data-ready", "true")
    yield page
    page.close()
    assert (errors, requests) == ([], [path.as_uri()])


@pytest.fixture(scope="module")
def sources(shown_survey):
    return read_results(shown_survey).sources


@pytest.fixture
def page(browser, shown_survey, tmp_path):
    with opened(browser, read_results(shown_survey).write_page(tmp_path / "page.html")) as page:
        yield page


def names(page):
    return page.locator("#table tbody td:first-child")


def on_sky(page, x, y):
    """Return where a point of the sky's plot is in the window."""
    script = """([x, y]) => {
        const sky = document.getElementById("sky"), box = sky.getBoundingClientRect();
        const { xaxis, yaxis } = sky._fullLayout;
        return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
    }"""
    return page.evaluate(script, [x, y])


def click_sky(page, x, y):
    page.mouse.move(*on_sky(page, x, y))
    expect(page.locator("#sky .hovertext")).to_have_count(1)
    page.mouse.down()
    page.mouse.up()


def drawn(page, name):
    script = "name => document.getElementById('fit-plot').data.find(t => t.name === name).x"
    return page.evaluate(script, name)


def test_sorting(page, sources):
    found = sources[sources["nComp"] > 0]
    by_snr = found[np.argsort(-found["ampPeakPIfit"] / found["noise"])]
    expect(names(page)).to_have_text(list(by_snr["source"][:10]))
    page.click("#next")
    expect(names(page).first).to_have_text(by_snr["source"][10])
    by_depth = list(found["source"][np.argsort(found["phiPeakPIfit_rm2"])])
    for order in (by_depth[::-1], by_depth):
        page.click("#table th:has-text('Depth')")
        expect(names(page)).to_have_text(order[:10])


def test_filtering(page, sources):
    def shows(chosen):
        assert 0 < chosen.sum() < len(sources)
        expect(page.locator("#count")).to_contain_text(f"of {chosen.sum()} source")
        expect(page.locator("#sky .point")).to_have_count(int(chosen.sum()))
        assert set(names(page).all_text_contents()) <= set(sources["source"][chosen])

    page.fill("#depth-min", "-100")
    page.fill("#depth-max", "150")
    between = np.abs(sources["phiPeakPIfit_rm2"] - 25) <= 125
    shows(between)
    page.fill("#snr-min", "40")
    shows(between & (sources["ampPeakPIfit"] >= 40 * sources["noise"]))
    page.click("#filters button")
    page.fill("#search", "j2")
    shows(np.array([name.startswith("J2") for name in sources["source"]]))
    page.click("#filters button")
    page.click("#flags button:has-text('OUTLIER_CHANNELS')")
    shows(sources["flags"] & Flag.OUTLIER_CHANNELS > 0)


def test_a_click_on_a_row_or_on_the_sky_shows_that_fit(page, shown_survey, sources):
    components = read_results(shown_survey).components
    name = names(page).nth(3).text_content()
    names(page).nth(3).click()
    expect(page.locator("#fit-title")).to_have_text(name)
    depths = components["phi_rm2"][components["source"] == name]
    assert drawn(page, "Components") == pytest.approx(list(depths), rel=1e-5)
    source = sources[SPIKED_ROW]
    click_sky(page, source["ra_deg"] - 360, source["dec_deg"])
    expect(page.locator("#fit-title")).to_have_text(source["source"])
    expect(page.locator("#table .chosen td").first).to_have_text(source["source"])
    assert len(drawn(page, "2 dropped")) == 4


def test_names_stay_text(page, sources):
    for name, source in zip(AWKWARD_NAMES, sources, strict=False):
        page.mouse.move(*on_sky(page, (source["ra_deg"] + 180) % 360 - 180, source["dec_deg"]))
        expect(page.locator("#sky .hovertext")).to_contain_text(name)
    for name in AWKWARD_NAMES:
        page.fill("#search", name)
        expect(names(page)).to_have_text([name])
        names(page).click()
        expect(page.locator("#fit-title")).to_have_text(name)
    assert page.evaluate("window.ran") is None
    assert page.locator("main a, main script, main img:not(#maps img)").count() == 0


def test_a_cube(browser, original, expected, tmp_path):
    path = read_results(original / "ML_components.fits").write_page(tmp_path / "page.html")
    with opened(browser, path) as page:
        assert page.evaluate("document.querySelector('#maps img').naturalWidth") > 1000
        click_sky(page, 5.3, 1.2)
        expect(page.locator("#fit-title")).to_contain_text("Pixel (5, 1)")
        depths = expected["phi_rm2"][(expected["x"] == 5) & (expected["y"] == 1)]
        assert drawn(page, "Components") == pytest.approx(list(depths), rel=1e-5)
        assert len(drawn(page, "RM-CLEAN")) > 30


def test_a_run_that_found_nothing(browser, tmp_path):
    fields.fit(fields.write_pair(tmp_path, fields.noise_cube(fields.SMALL, 1)))
    with opened(browser, read_results(tmp_path / "out_components.fits").write_page()) as page:
        expect(page.locator("#count")).to_have_text("0 pixels")


@pytest.mark.parametrize("name", ["qu_ML_components.fits", "ML_joint.fits"])
def test_released_results(browser, tmp_path, name):
    path = read_results(RELEASES / "0.1.0" / name).write_page(tmp_path / "page.html", max_fits=0)
    with opened(browser, path) as page:
        assert drawn(page, "Components") == pytest.approx([-61.3, 84.9], abs=1)
        expect(page.locator("#fit-note")).to_contain_text("not in this page")
