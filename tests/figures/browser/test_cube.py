"""Working in the page of a cube, at each width."""

import numpy as np
import pytest
from playwright.sync_api import expect

from rmtools_mlclean import read_results
from rmtools_mlclean.core.geometry import SPEED_OF_LIGHT_MS
from rmtools_mlclean.figures.page import map_layers
from rmtools_mlclean.pipeline.viewing import report
from tests.release.record import RELEASES
from tests.support import fields, pages
from tests.support.pages import address_of, drawn, go_to


@pytest.fixture(scope="module", params=pages.WIDTHS)
def tab(request, browser, cube_page):
    with pages.opened(browser, cube_page, request.param, "#pixel=28,12") as page:
        expect(page.locator("#fit-title")).to_contain_text("Pixel (28, 12)")
        yield page


@pytest.fixture
def page(tab):
    return go_to(tab, "")


def click(page, x, y):
    page.mouse.click(*pages.place_in(page, "sky", x, y))
    expect(page.locator("#fit-title")).to_contain_text(f"Pixel ({round(x)}, {round(y)})")


def readout(page, x, y):
    page.mouse.move(*pages.place_in(page, "sky", x, y))
    expect(page.locator("#readout")).to_contain_text(f"({x}, {y}): ")
    return page.text_content("#readout").partition(": ")[2].replace("−", "-")


def test_a_click_shows_that_pixel_with_its_model(page, cube):
    table = cube.components
    for x, y in ((28.3, 11.7), (0, 21), (16.7, 5.3)):
        click(page, x, y)
        pixel = round(x), round(y)
        assert address_of(page) == "#pixel={},{}".format(*pixel)
        depths = table["phi_rm2"][(table["x"] == pixel[0]) & (table["y"] == pixel[1])]
        assert drawn(page, "Components") == pytest.approx(list(depths), rel=1e-5)
        model = cube.predict(SPEED_OF_LIGHT_MS / np.sqrt(drawn(page, "U")), pixel=pixel)
        np.testing.assert_allclose(drawn(page, "U", "y"), model.imag, atol=2e-3 * abs(model).max())


def test_a_pixel_without_a_fit_says_why(page):
    click(page, 4, 0)
    expect(page.locator("#fit-note")).to_contain_text("It has no component")
    expect(page.locator("#fit-command")).to_have_text(
        "mlclean-show out_components.fits --pixel 4 0"
    )
    expect(page.locator("#fit-plot .main-svg")).to_have_count(0)
    click(page, 4, 23)
    expect(page.locator("#fit-advice")).to_contain_text("Left out by the mask")


def test_any_map_can_be_read_and_zoomed(page, cube):
    assert page.locator("#map option").count() == len(cube.maps)
    assert readout(page, 3, 0) == "blank"
    for name in ("polAngle0Fit_deg", "noise"):
        page.select_option("#map", name)
        value = float(readout(page, 7 + len(name), 9).split()[0])
        assert value == pytest.approx(cube.maps[name].data[9, 7 + len(name)], rel=1e-3)
    before = page.text_content("#fit-title")
    pages.drag(page, "sky", (10, 6), (22, 15))
    assert page.text_content("#fit-title") == before
    page.select_option("#map", "flags")
    assert np.ptp(pages.x_range(page, "sky")) < 14
    click(page, 13, 8)
    assert address_of(page) == "#pixel=13,8&map=flags"
    page.click("#sky [data-title='Reset axes']")
    assert readout(page, 30, 22) == "MASKED"


def test_masked_pixels_are_listed_and_mapped(page):
    page.click("#flags button:has-text('MASKED')")
    expect(page.locator("#count")).to_have_text("1–10 of 64 pixels")
    expect(page.locator("#sky-title")).to_have_text("Where MASKED is raised")
    rows = pages.settled(page).evaluate("sky.data[0].z.map(row => row.reduce((a, b) => a + b))")
    assert rows == [0] * 22 + [32] * 2


@pytest.mark.parametrize("words", ["17 13", "(17, 13)"])
def test_two_numbers_find_a_pixel(page, words):
    page.fill("#search", words)
    expect(page.locator("#count")).to_have_text("1–1 of 1 pixel")
    expect(page.locator("#fit-title")).to_contain_text("Pixel (17, 13)")


def test_a_pixel_that_is_left_out_is_not_replaced_by_another(browser, cube, tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_PIXELS", 2)
    monkeypatch.setattr(map_layers, "_MOST_SIDE", 8)
    with pages.opened(browser, cube.write_page(tmp_path / "page.html", max_fits=2)) as page:
        expect(page.locator("#remarks")).to_contain_text("lists 2 of 672")
        expect(page.locator("#remarks")).to_contain_text("one pixel in 4 a side")
        assert "a block of 4 × 3" in readout(page, 18, 14)
        click(page, 18, 14)
        expect(page.locator("#fit-note")).to_contain_text("not in this page")
        expect(page.locator("#fit-command")).to_contain_text("--pixel 18 14")


def test_a_run_that_found_nothing(browser, tmp_path):
    fields.fit(fields.write_pair(tmp_path, fields.noise_cube(fields.SMALL, 1)))
    with pages.opened(browser, read_results(tmp_path / "out_components.fits").write_page()) as page:
        expect(page.locator("#count")).to_have_text("0 pixels")


@pytest.mark.parametrize("name", ["qu_ML_components.fits", "ML_joint.fits"])
def test_released_results(browser, tmp_path, name):
    path = read_results(RELEASES / "0.1.0" / name).write_page(tmp_path / "page.html", max_fits=0)
    with pages.opened(browser, path) as page:
        assert drawn(page, "Components") == pytest.approx([-61.3, 84.9], abs=1)
        expect(page.locator("#fit-note")).to_contain_text("not in this page")
