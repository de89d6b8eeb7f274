"""The report's pages, in Chromium."""

from contextlib import contextmanager

WIDTHS = [360, 1200]
PHONE = 360


@contextmanager
def opened(browser, path, width):
    """Offline, with its figures drawn. It must fit the width, ask for nothing and raise nothing."""
    viewport = {"width": width, "height": 800}
    with browser.new_context(viewport=viewport, offline=True, has_touch=width == PHONE) as context:
        page, faults = context.new_page(), []
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", faults.append)
        page.on(
            "request",
            lambda request: request.url.startswith(("file:", "data:")) or faults.append(request),
        )
        page.goto(path.as_uri())
        page.wait_for_selector("body:not(:has(section > figure:not(.drawn)))")
        assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
        yield page
        assert faults == []


@contextmanager
def as_text(browser, path):
    """Without its scripts, which is ten times as fast."""
    with browser.new_context(java_script_enabled=False, offline=True) as context:
        page = context.new_page()
        page.goto(path.as_uri())
        yield page


def press(page, figure, label):
    button = page.locator(f".{figure}").get_by_role("button", name=label, exact=True)
    button.tap() if page.viewport_size["width"] == PHONE else button.click()
    settle(page)


def settle(page):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")


def swipe_up(page, figure):
    """With a finger, from the middle of a figure. Returns how far the page has scrolled."""
    panel = page.locator(f".{figure} .draglayer .xy .nsewdrag")
    panel.evaluate("panel => panel.scrollIntoView({block: 'center'})")
    box, before = panel.bounding_box(), page.evaluate("scrollY")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    touch = page.context.new_cdp_session(page)
    for kind, moved in (
        ("Start", [0]),
        ("Move", [30]),
        ("Move", [60]),
        ("Move", [90]),
        ("End", []),
    ):
        points = [{"x": x, "y": y - pixels} for pixels in moved]
        touch.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": points})
        settle(page)
    return page.evaluate("scrollY") - before


def marks(page):
    """The middle of each basin's mark on the screen, by the basin's page."""
    page.locator(".map .plot").scroll_into_view_if_needed()
    read = """marks => Object.fromEntries(marks.filter(mark => mark.__data__.data).map(mark => {
        const box = mark.getBoundingClientRect();
        return [mark.__data__.data, [box.x + box.width / 2, box.y + box.height / 2]];
    }))"""
    return page.locator(".map .scatterlayer .point").evaluate_all(read)


def axis(page, figure, name):
    """As plotly has laid it out."""
    read = f"plot => (({{type, range}}) => ({{type, range}}))(plot._fullLayout.{name})"
    return page.locator(f".{figure} .plot").evaluate(read)


def traces(page, figure):
    read = "plot => plot.data.map(({name, x, y}) => ({name, x, y}))"
    return {own["name"]: own for own in page.locator(f".{figure} .plot").evaluate(read)}


def drag(page, figure, start, end):
    """Between two points, given as shares of the main panel's width and height."""
    panel = page.locator(f".{figure} .draglayer .xy .nsewdrag")
    panel.scroll_into_view_if_needed()
    box = panel.bounding_box()
    for share, then in ((start, page.mouse.down), (end, page.mouse.up)):
        x, y = box["x"] + share[0] * box["width"], box["y"] + share[1] * box["height"]
        page.mouse.move(x, y, steps=4)
        then()
