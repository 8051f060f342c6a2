"""A report in Debian's Chromium with the network off, for tests and benchmarks."""

import csv
import io
import json
from contextlib import contextmanager
from pathlib import Path

import pytest

from support import need_program

_FLAGS = (
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-quic",
    "--disable-sync",
    "--no-first-run",
    "--enable-unsafe-swiftshader",  # WebGL without a graphics card
)
_SETTLE = """async () => {
    for (let quiet = 0; quiet < 4; quiet = document.querySelector("[aria-busy=true]") ? 0 : quiet + 1) {
        await new Promise(requestAnimationFrame);
    }
}"""
_TO_SCREEN = """(plot, [x, y, xId, yId]) => {
    const [box, across, up] = [plot.getBoundingClientRect(), plot._fullLayout[xId], plot._fullLayout[yId]];
    return [box.left + across._offset + across.l2p(x), box.top + up._offset + up.l2p(y)];
}"""
_IN_SCENE = """(plot, point) => {
    const { glplot, dataScale } = plot._fullLayout.scene._scene;
    const { model, view, projection } = glplot.cameraParams;
    const times = (row, matrix) => row.map((_, i) => row.reduce((sum, v, j) => sum + v * matrix[4 * j + i], 0));
    const [x, y, , w] = [model, view, projection].reduce(times, [...point.map((v, k) => v * dataScale[k]), 1]);
    const box = glplot.canvas.getBoundingClientRect();
    return [box.left + (box.width * (1 + x / w)) / 2, box.top + (box.height * (1 - y / w)) / 2];
}"""


@contextmanager
def chromium():
    program = need_program("chromium")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=_FLAGS)
        yield browser
        browser.close()


class Report:
    """An open report. `faults` collects console errors, exceptions, dialogs and attempts to fetch."""

    def __init__(self, browser, path, width=1280, height=900):
        self.context = browser.new_context(offline=True, viewport={"width": width, "height": height})
        self.page, self.faults, url = self.context.new_page(), [], Path(path).as_uri()
        self.page.set_default_timeout(90_000)
        self.page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        local = (url, "blob:", "data:")
        self.page.on("request", lambda request: request.url.startswith(local) or self.faults.append(request.url))
        self.page.goto(url)
        self.page.wait_for_selector("html[data-ready]")
        self.settle()

    def settle(self):
        """Wait until all that is in view is drawn."""
        self.page.evaluate(_SETTLE)

    def show(self, locator):
        locator.evaluate("element => element.scrollIntoView({block: 'center'})")
        self.settle()
        return locator

    def panel(self, title):
        """A panel of the explorer, in view and drawn."""
        if not self.page.locator(".explorer .toolbar").count():
            self.show(self.page.locator(".explorer"))
        return self.show(self.page.locator(f'.explorer figure[aria-label="{title}"]'))

    def press(self, name):
        self.page.locator(".explorer .toolbar").get_by_role("button", name=name, exact=True).click()
        self.settle()

    def drag(self, title, *corners, axes=("xaxis", "yaxis"), key=None):
        """Drag the mouse through points given in the plot's own units. One point is a click."""
        plot = self.show(self.panel(title).locator(".plot"))
        first, *others = (plot.evaluate(_TO_SCREEN, [*map(float, corner), *axes]) for corner in corners)
        mouse, keyboard = self.page.mouse, self.page.keyboard
        mouse.move(*first)
        self.settle()
        if key:
            keyboard.down(key)
        mouse.down()
        for corner in others:
            mouse.move(*corner, steps=2)
        mouse.up()
        if key:
            keyboard.up(key)
        self.page.wait_for_timeout(150)  # plotly reports a selection after a pause
        self.settle()

    def traces(self, title):
        return self.panel(title).locator(".plot").evaluate("plot => JSON.parse(JSON.stringify(plot.data))")

    def rows(self, title, state):
        """The runs, by position, that a plot draws as "remaining", "marked" or "removed"."""
        return {row for trace in self.traces(title) if trace.get("name") == state for row in trace["customdata"]}

    def download(self, button):
        with self.page.expect_download() as download:
            button.click()
        return Path(download.value.path()).read_bytes()

    def csv(self, button):
        return list(csv.reader(io.StringIO(self.download(button).decode("utf-8-sig"))))

    def drawn(self):
        return self.page.locator(".js-plotly-plot").count()

    def draw_all(self):
        """Scroll past every figure that is not hidden."""
        for section in self.page.locator("main > section").all():
            self.show(section)
            for figure in section.locator("figure:visible:not([aria-busy])").element_handles():
                if figure.get_attribute("aria-busy") is None:  # no neighbour has brought it into view
                    self.show(figure)


class Viewer:
    """The viewer of the field that is chosen in a `Report`."""

    def __init__(self, report):
        self.report = report
        self.root = report.show(report.page.locator(".field:visible"))

    def choose(self, label, option):
        self.root.get_by_label(label, exact=True).select_option(label=option)

    def enter(self, label, value):
        control = self.root.get_by_label(label, exact=True)
        control.fill(str(value))
        control.blur()

    def press(self, name):
        self.root.get_by_role("button", name=name, exact=True).click()

    def plot(self, title="Structure"):
        return self.report.show(self.root.locator(f'figure[aria-label="{title}"] .plot'))

    def traces(self, title="Structure"):
        """A plot's traces by their names."""
        as_json = "plot => JSON.stringify(plot.data, (_, value) => ArrayBuffer.isView(value) ? [...value] : value)"
        return {trace["name"]: trace for trace in json.loads(self.plot(title).evaluate(as_json))}

    def point_at(self, point):
        """Move the mouse to a point of the structure, until plotly shows what is there."""
        plot = self.plot()
        x, y = plot.evaluate(_IN_SCENE, list(map(float, point)))
        for shift in (1, 0):
            self.report.page.mouse.move(x + shift, y)
            self.report.settle()
        plot.locator(".hovertext").wait_for()
        return plot.locator(".hovertext").text_content()
