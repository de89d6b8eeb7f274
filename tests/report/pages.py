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
