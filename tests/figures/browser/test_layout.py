"""Nothing is cut off or out of sight, at any width. Screenshots are left in pytest's folder."""

import numpy as np
import pytest
from playwright.sync_api import expect

from rmtools_mlclean import decode_flags, read_results
from rmtools_mlclean.cli import mlcleancat
from rmtools_mlclean.core.geometry import lambda_squared_m2
from tests.support import pages
from tests.support.shown import FREQ_HZ

LONG_NAME = "café_J132527.6-430108_epoch_2024-03-17_selfcal_final.txt"


@pytest.fixture(scope="module")
def spectra(tmp_path_factory):
    """Text spectra deep in a tree. The first is a blend with spikes, and has several flags."""
    folder = tmp_path_factory.mktemp("spectra") / "private_proposal" / "night one"
    folder.mkdir(parents=True)
    rng, lamsq_m2 = np.random.default_rng(8), lambda_squared_m2(FREQ_HZ)
    blend = 0.4 * np.exp(-2 * (9 * lamsq_m2) ** 2 + 2j * 1230 * lamsq_m2)
    blend += 0.2 * np.exp(2j * 1270 * lamsq_m2) + 0.3 * (np.arange(FREQ_HZ.size) == 40)
    for name, pol in ((LONG_NAME, blend), ("b.txt", 0.01 * np.exp(2j * 30 * lamsq_m2))):
        q, u = np.array([pol.real, pol.imag]) + rng.normal(0, 2e-3, (2, FREQ_HZ.size))
        np.savetxt(folder / name, np.column_stack([FREQ_HZ, q, u, *np.full((2, q.size), 2e-3)]))
    words = *folder.glob("*.txt"), "-o", folder / "ML_", "--flux-unit", "Jy", "--ncores", 1
    assert mlcleancat.main(list(map(str, words))) == 0
    return read_results(folder / "ML_components.fits")


@pytest.fixture(scope="module")
def spectra_page(spectra):
    return spectra.write_page()


@pytest.fixture(scope="module")
def lone_page(reference, tmp_path_factory):
    results = read_results(reference.file("_ML_components.ecsv"))
    return results.write_page(tmp_path_factory.mktemp("lone") / "page.html")


@pytest.mark.parametrize("kind", ["catalogue", "cube", "spectra", "lone"])
def test_nothing_is_cut_off_or_overlaps(request, browser, kind, tmp_path):
    with pages.opened(browser, request.getfixturevalue(f"{kind}_page"), pages.WIDTHS[0]) as page:
        page.click("#record summary")
        for width in pages.WIDTHS:
            pages.resize(page, width)
            faults = pages.faults_of_layout(page)
            page.screenshot(path=tmp_path / f"{kind}_{width}.png", full_page=True)
            assert faults == [], width
        options = page.locator("#record td:first-child").all_text_contents()
        assert "Most components (--max-components)" in options
        assert [each for each in options if "ML_" in each.upper()] == []
        assert page.locator("#overview").is_visible() == (kind != "lone")


def test_the_fit_is_in_sight_on_a_short_screen(browser, catalogue_page):
    with pages.opened(browser, catalogue_page, 1366) as page:
        page.set_viewport_size({"width": 1366, "height": 650})
        page.evaluate("listing.scrollIntoView()")
        pages.names(page).nth(8).click()
        for part in ("#fit-title", "#facts", "#fit-plot .nsewdrag", "#table .chosen"):
            expect(pages.settled(page).locator(part).first).to_be_in_viewport(ratio=0.99)


def test_a_file_is_named_in_full_with_all_its_flags(browser, spectra, spectra_page):
    flags = decode_flags(max(spectra.sources["flags"]))
    assert len(flags) >= 3
    with pages.opened(browser, spectra_page) as page:
        expect(pages.names(page)).to_have_text([LONG_NAME, "b.txt"])
        expect(page.locator("#table .chosen .flag")).to_have_text(flags)
        expect(page.locator("#fit-advice .flag")).to_have_text(flags)
        expect(page.locator("#fit-note")).to_contain_text("The peak is the brightest feature")
        assert "private_proposal" not in page.evaluate("JSON.stringify([run, rows])")
    assert spectra.plot_fit(source=LONG_NAME).get_suptitle() == LONG_NAME
