"""Working in the page of a catalogue, at each width."""

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect

from rmtools_mlclean import Flag
from rmtools_mlclean.formats.tables.stored import texts
from tests.support import pages
from tests.support.pages import address_of, drawn, go_to, names, settled
from tests.support.shown import AWKWARD_NAMES, SPIKED_ROW


@pytest.fixture(scope="module", params=pages.WIDTHS)
def tab(request, browser, catalogue_page):
    with pages.opened(browser, catalogue_page, request.param) as page:
        yield page


@pytest.fixture
def page(tab):
    return go_to(tab, "")


@pytest.fixture(scope="module")
def sources(catalogue):
    return catalogue.sources


@pytest.fixture(scope="module")
def by_snr(sources):
    found = sources[sources["nComp"] > 0]
    return found[np.argsort(-found["ampPeakPIfit"] / found["noise"])]


@pytest.fixture(scope="module")
def plain(by_snr):
    """The detections whose names need no escape."""
    return by_snr[[name.startswith("J") for name in by_snr["source"]]]


def title(page):
    return expect(page.locator("#fit-title"))


def point_at(page, source):
    x = (source["ra_deg"] + 180) % 360 - 180
    page.mouse.move(*pages.place_in(page, "sky", x, source["dec_deg"]))
    expect(page.locator("#sky .hovertext")).to_contain_text(source["source"])


def test_sorting(page, by_snr):
    expect(names(page)).to_have_text(list(by_snr["source"][:10]))
    page.click("#next")
    expect(names(page).first).to_have_text(by_snr["source"][10])
    by_depth = list(by_snr["source"][np.argsort(by_snr["phiPeakPIfit_rm2"])])
    for order in (by_depth[::-1], by_depth):
        page.click("#table th:has-text('depth')")
        expect(names(page)).to_have_text(order[:10])


def test_filtering(page, sources):
    def shows(chosen):
        assert 0 < chosen.sum() < len(sources)
        expect(page.locator("#count")).to_contain_text(f"of {chosen.sum()} source")
        expect(page.locator("#sky .point")).to_have_count(int(chosen.sum()))
        assert set(names(page).all_text_contents()) <= set(sources["source"][chosen])
        assert page.text_content("#fit-title") in sources["source"][chosen]
        page.click("#clear")

    page.fill("#depth-min", "-100")
    page.fill("#depth-max", "150")
    page.fill("#snr-min", "40")
    between = np.abs(sources["phiPeakPIfit_rm2"] - 25) <= 125
    shows(between & (sources["ampPeakPIfit"] >= 40 * sources["noise"]))
    page.fill("#search", "j2")
    shows(np.array([name.startswith("J2") for name in sources["source"]]))
    page.check("#complex")
    shows(sources["pComplex"] > 0.95)
    page.check("#good")
    shows(sources["goodRM"] > 0)
    page.select_option("#flag", "any")
    shows(sources["flags"] > 0)
    page.click("#flags button:has-text('OUTLIER_CHANNELS')")
    shows(sources["flags"] & Flag.OUTLIER_CHANNELS > 0)
    page.fill("#search", "no such name")
    title(page).to_have_text("No source passes the filters")
    expect(page.locator("#fit-plot")).to_be_hidden()


def test_a_click_on_a_row_or_on_the_sky_shows_that_fit(page, catalogue, sources):
    name = names(page).nth(3).text_content()
    names(page).nth(3).click()
    title(page).to_have_text(name)
    depths = catalogue.components["phi_rm2"][catalogue.components["source"] == name]
    assert drawn(page, "Components") == pytest.approx(list(depths), rel=1e-5)
    expect(page.locator("#fit-plot .nsewdrag").first).to_be_in_viewport(ratio=1)
    point_at(page, sources[SPIKED_ROW])
    page.mouse.down()
    page.mouse.up()
    expect(page.locator("#table .chosen td").first).to_have_text(sources["source"][SPIKED_ROW])
    assert len(drawn(page, "2 dropped")) == 4
    page.click("#fit-flags .flag:has-text('OUTLIER_CHANNELS')")
    advice = expect(page.locator("#fit-advice p:has-text('were dropped. Look at the crosses')"))
    advice.to_be_in_viewport()


def test_arrow_keys_step_through_the_list_and_its_pages(page, by_snr):
    names(page).nth(9).click()
    for key, place in (("Down", 10), ("Right", 11), ("Up", 10), ("Left", 9)):
        page.keyboard.press(f"Arrow{key}")
        title(page).to_have_text(by_snr["source"][place])
        expect(page.locator("#table .chosen td").first).to_have_text(by_snr["source"][place])


def test_the_address_keeps_the_choice_and_the_filters(page, plain, sources):
    name = plain["source"][2]
    page.fill("#search", "J")
    expect(page.locator("#count")).to_contain_text(f"of {len(sources) - len(AWKWARD_NAMES)} ")
    names(page).nth(2).click()
    assert address_of(page) == f"#source={name}&search=J"
    page.reload()
    title(page).to_have_text(name)
    expect(names(page).first).to_have_text(plain["source"][0])
    settled(page).click("#clear")
    page.go_back()
    expect(page.locator("#search")).to_have_value("J")
    expect(names(page)).to_have_text(list(plain["source"][:10]))
    go_to(page, "source=J99")
    expect(page.locator("#fit-note")).to_contain_text("no source of that name")


def test_a_reset_gives_this_sources_axes(page, plain):
    low, high = plain[np.argsort(plain["phiPeakPIfit_rm2"])[[0, -1]]]
    go_to(page, f"source={low['source']}")
    own = pages.x_range(go_to(page, f"source={high['source']}"), "fit-plot")
    depth = high["phiPeakPIfit_rm2"]
    height = max(drawn(page, "Components", "y"))
    assert low["phiPeakPIfit_rm2"] < own[0] < depth < own[1]
    for by_button in (True, False):
        pages.drag(page, "fit-plot", (depth - 90, 0.2 * height), (depth + 90, 0.9 * height))
        assert np.ptp(pages.x_range(page, "fit-plot")) == pytest.approx(180, abs=10)
        if by_button:
            page.click("#reset-axes")
        else:
            page.mouse.move(*(place := pages.place_in(page, "fit-plot", depth, height / 2)))
            page.wait_for_timeout(600)  # or the drag would count as the first click
            page.mouse.dblclick(*place)
        assert pages.x_range(page, "fit-plot") == own


def test_the_panel_has_the_sources_own_values(page, plain):
    source = plain[0]
    shown = pages.facts(go_to(page, f"source={source['source']}"))
    for label, key, factor in (("Peak depth", "PhiPeakPIfit_rm2", 1), ("Fraction", "FracPol", 100)):
        value, _, error = shown[label].replace("−", "-").split()[:3]
        assert float(error) == pytest.approx(factor * source[f"d{key}"], rel=0.05)
        true = factor * source[key[0].lower() + key[1:]]
        assert float(value) == pytest.approx(true, abs=0.05 * float(error))


def test_the_panel_has_the_posterior(page, catalogue, plain):
    source = plain[plain["pModel"].argmin()]
    shown = pages.facts(go_to(page, f"source={source['source']}"))
    for label, key in (("Main depth", "Main"), ("Mean depth", "Mean")):
        value, above, below = map(float, shown[label].replace("−", "-").split()[:3])
        assert above == pytest.approx(source[f"dPhi{key}Plus_rm2"], rel=0.05)
        assert -below == pytest.approx(source[f"dPhi{key}Minus_rm2"], rel=0.05)
        assert value == pytest.approx(source[f"phi{key}_rm2"], abs=0.05 * above)
    models = catalogue.models[catalogue.models["source"] == source["source"]]
    assert len(models) > 2
    expect(page.locator("#models td.text")).to_have_text(texts(models["model"]).tolist())
    expect(page.locator("#models td:last-child")).to_have_text(
        [f"{chance:.2f}" for chance in models["probability"]]
    )


def test_a_saved_plot_names_its_source(page, plain):
    name = plain["source"][1]
    go_to(page, f"source={name}").evaluate("""() => {
        const save = Plotly.downloadImage;
        Plotly.downloadImage = (figure, how) => save(window.saved = figure, how);
    }""")
    with page.expect_download() as download:
        page.click("#save-plot")
    assert download.value.suggested_filename == f"{name}_fit.png"
    assert page.evaluate("saved.layout.annotations[0].text") == f"<b>{name}</b>"
    with Image.open(download.value.path()) as image:
        assert np.asarray(image.convert("L"))[:50, 700:900].min() < 100


def test_right_ascensions_are_not_negative(page):
    def ticks():
        return [float(each) for each in page.locator("#sky .xtick text").all_text_contents()]

    assert 0 <= min(ticks()) < 0.5
    assert 359.5 < max(ticks()) < 360
    pages.drag(page, "sky", (-0.22, -29.95), (-0.07, -29.85))
    assert 359.7 < min(ticks()) < max(ticks()) < 360
    page.click("#sky [data-title='Reset axes']")
    assert min(pages.x_range(page, "sky")) < -0.25


def test_names_stay_text(page, sources):
    point_at(page, sources[0])
    point_at(page, sources[2])
    for name in AWKWARD_NAMES:
        page.fill("#search", name)
        expect(names(page)).to_have_text([name])
        title(page).to_have_text(name)
    page.go_back()
    title(page).to_have_text(AWKWARD_NAMES[-2])
    assert page.evaluate("window.ran") is None
    assert page.locator("main a, main script, main img:not(#maps img)").count() == 0
