"""Driving the page in a browser, and measuring what it shows."""

from contextlib import contextmanager

from playwright.sync_api import expect

WIDTHS = (390, 1280, 1920)
HEIGHT = 800
expect.set_options(timeout=15_000)


@contextmanager
def opened(browser, path, width=1280, address=""):
    """Whatever is done with the page, it must log no error and ask for nothing but itself."""
    context = browser.new_context(viewport={"width": width, "height": HEIGHT})
    page, errors, requests = context.new_page(), [], set()
    page.on("console", lambda message: message.type == "error" and errors.append(message.text))
    page.on("pageerror", errors.append)
    page.on("request", lambda request: requests.add(request.url.partition("#")[0]))
    page.goto(path.as_uri() + address)
    yield settled(page)
    context.close()
    assert errors == []
    assert {each for each in requests if not each.startswith("blob:")} == {path.as_uri()}


def settled(page):
    """Wait until the page has stopped scrolling and drawing."""
    page.evaluate("""async () => {
        for (let still = 0, last; still < 4; last = scrollY) {
            await new Promise(requestAnimationFrame);
            still = scrollY === last && document.body.dataset.ready === "true" ? still + 1 : 0;
        }
    }""")
    return page


def resize(page, width):
    """Plotly redraws only once the window has stopped changing."""
    page.set_viewport_size({"width": width, "height": HEIGHT})
    script = """() => [...document.querySelectorAll(".js-plotly-plot")].every(
        plot => Math.abs(plot._fullLayout.width - plot.clientWidth) < 2)"""
    for _ in range(100):
        if settled(page).evaluate(script):
            return
    raise AssertionError(f"a plot did not follow the window to {width} px")


def go_to(page, address):
    """Type an address, with no filter or choice but those in it."""
    page.evaluate("address => { location.hash = address; }", address or "start")
    return settled(page)


def address_of(page):
    return page.evaluate("location.hash")


def names(page):
    return page.locator("#table tbody td:first-child")


def place_in(page, plot, x, y, *, scroll=True):
    """Bring a plot into the window, and return where a point of its first panel is."""
    script = """([id, x, y, scroll]) => {
        const plot = document.getElementById(id);
        if (scroll) plot.querySelector(".nsewdrag").scrollIntoView({ block: "center" });
        const box = plot.getBoundingClientRect(), { xaxis, yaxis } = plot._fullLayout;
        return [box.left + xaxis._offset + xaxis.d2p(x), box.top + yaxis._offset + yaxis.d2p(y)];
    }"""
    return settled(page).evaluate(script, [plot, float(x), float(y), scroll])


def drag(page, plot, start, end):
    page.mouse.move(*place_in(page, plot, *start))
    page.mouse.down()
    page.mouse.move(*place_in(page, plot, *end, scroll=False), steps=3)
    page.mouse.up()
    settled(page)


def x_range(page, plot):
    return settled(page).evaluate("id => document.getElementById(id).layout.xaxis.range", plot)


def drawn(page, name, axis="x"):
    script = """([name, axis]) =>
        document.getElementById("fit-plot").data.findLast(t => t.name === name)[axis]"""
    return settled(page).evaluate(script, [name, axis])


def facts(page):
    labels, values = (page.locator(f".facts {tag}").all_text_contents() for tag in ("dt", "dd"))
    return dict(zip((each.partition(" (")[0] for each in labels), values, strict=True))


def faults_of_layout(page):
    """Return the texts that are cut off, and those of a plot that run into each other."""
    script = """() => {
        const faults = [], box = (element) => element.getBoundingClientRect();
        const seen = (all) => [...all].filter((each) => box(each).width && each.textContent);
        if (document.documentElement.scrollWidth > innerWidth) faults.push("the page is too wide");
        for (const each of seen(document.querySelectorAll("td, th, dd, p, h2, .flag, section"))) {
            const isOut = box(each).right > box(each.closest("section") ?? document.body).right + 1;
            if (isOut || each.scrollWidth > each.clientWidth + 1) faults.push(each.textContent);
        }
        for (const plot of document.querySelectorAll(".js-plotly-plot")) {
            const texts = seen(plot.querySelectorAll(
                ".xaxislayer-above text, .yaxislayer-above text, .infolayer text"));
            const overlap = (a, b, low, high) =>
                Math.min(a[high], b[high]) - Math.max(a[low], b[low]);
            texts.forEach((text, place) => {
                const own = box(text), frame = box(plot);
                if (overlap(own, frame, "left", "right") < own.width - 1 ||
                    overlap(own, frame, "top", "bottom") < own.height - 2)
                    faults.push(text.textContent);
                for (const other of texts.slice(0, place)) {
                    if (overlap(own, box(other), "left", "right") > 0 &&
                        overlap(own, box(other), "top", "bottom") > 2)
                        faults.push(`${text.textContent} | ${other.textContent}`);
                }
            });
            for (const bar of plot.querySelectorAll(".scrollbar"))
                if (box(bar).height) faults.push("a legend scrolls");
        }
        return faults;
    }"""
    return settled(page).evaluate(script)
