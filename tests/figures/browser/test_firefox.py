"""A short visit in Firefox, which Mozilla's own client drives. FIREFOX may name the browser."""

import os
import shutil
import subprocess
import warnings
from pathlib import Path

import pytest

with warnings.catch_warnings():
    warnings.filterwarnings("ignore", "'telnetlib' is deprecated")
    from marionette_driver import Wait
    from marionette_driver.keys import Keys
    from marionette_driver.marionette import Marionette


@pytest.fixture(scope="module")
def firefox(tmp_path_factory):
    path = os.environ.get("FIREFOX") or shutil.which("firefox-esr") or shutil.which("firefox")
    assert path, "install Firefox, or name it in FIREFOX"
    profile = tmp_path_factory.mktemp("firefox")
    # Firefox takes any free port, and writes its number into the profile.
    (profile / "user.js").write_text('user_pref("marionette.port", 0);')
    words = path, "--headless", "--offline", "--marionette", "--no-remote", "--profile", profile
    with subprocess.Popen(words) as process:
        try:
            written = Wait(profile / "MarionetteActivePort", 60, ignored_exceptions=OSError)
            browser = Marionette(port=int(written.until(Path.read_text)))
            browser.start_session()
            browser.set_window_rect(width=1280, height=900)
            yield browser
            browser.delete_session()
        finally:
            process.terminate()


def evaluate(browser, expression):
    script = f"const byId = (id) => document.getElementById(id); return {expression}"
    return browser.execute_script(script, sandbox=None)


def wait_for_title(browser, start):
    title = "document.body.dataset.ready === 'true' && byId('fit-title').textContent"
    Wait(browser, 60).until(lambda _: str(evaluate(browser, title)).startswith(start))


def test_a_cube(firefox, cube, cube_page, tmp_path):
    firefox.navigate(f"{cube_page.as_uri()}#pixel=28,12&map=noise")
    wait_for_title(firefox, "Pixel (28, 12)")
    area = firefox.find_element("css selector", "#sky .nsewdrag")
    side = area.rect["width"] / 32  # offsets are from the middle of the map, at (15.5, 11.5)
    mouse = firefox.actions.sequence("pointer", "mouse", {"pointerType": "mouse"})
    mouse.pointer_move(round(-10.5 * side), round(-3.5 * side), origin=area).click().perform()
    wait_for_title(firefox, "Pixel (5, 15)")
    table = cube.components[(cube.components["x"] == 5) & (cube.components["y"] == 15)]
    depths = evaluate(firefox, "byId('fit-plot').data.find(each => each.name === 'Components').x")
    assert depths == pytest.approx(list(table["phi_rm2"]), rel=1e-5)
    (tmp_path / "firefox.png").write_bytes(firefox.screenshot(format="binary", full=False))
    firefox.go_back()
    wait_for_title(firefox, "Pixel (28, 12)")


def test_a_catalogue(firefox, catalogue_page):
    firefox.navigate(f"{catalogue_page.as_uri()}#search=J1&sort=title&source=J12")
    wait_for_title(firefox, "J12")
    firefox.actions.sequence("key", "keyboard").send_keys(Keys.ARROW_DOWN).perform()
    wait_for_title(firefox, "J13")
    firefox.refresh()
    wait_for_title(firefox, "J13")
    assert firefox.find_element("id", "count").text == "1–10 of 10 sources"
