"""The web map in a real browser."""

import io
import os
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
import shapely
from oracles import SQUARE, scatter
from PIL import Image

from femkde import Domain, InputError, estimate, estimate_groups, estimate_over_time, relative_risk

RADIUS = 6_378_137
PLOT = "Object.values(Bokeh.index)[0].owner.get_one(Bokeh.documents[0].roots()[0].children.at(-1))"


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=program, chromium_sandbox=False)


class Tab:
    def __init__(self, browser, path):
        self.page, self.errors, self.requests = browser.new_page(viewport={"width": 1000, "height": 750}), [], []
        self.page.on("pageerror", self.errors.append)
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("request", lambda request: request.url.startswith("http") and self.requests.append(request.url))
        self.page.goto(path.as_uri())
        self.settle()

    def settle(self):
        """Wait until the field is drawn for the window that is shown."""
        self.page.wait_for_timeout(150)
        self.page.wait_for_function(f"""() => {{
            if (!window.Bokeh?.documents[0]?.is_idle) return false;
            const plot = {PLOT}.model, data = plot.renderers.find(r => r.data_source?.data.shade).data_source.data;
            return data.x[0] === plot.x_range.start && data.shade[0].length > 1 }}""")

    def pixel(self, x, y):
        return self.page.evaluate(f"""() => {{
            const view = {PLOT}, box = view.canvas_view.el.getBoundingClientRect();
            return [box.left + view.frame.x_scale.compute({x}), box.top + view.frame.y_scale.compute({y})] }}""")

    def hover(self, x, y):
        self.page.mouse.move(*np.add(self.pixel(x, y), 9))
        self.page.mouse.move(*self.pixel(x, y), steps=3)
        self.page.wait_for_timeout(200)
        return self.page.locator(".bk-tooltip-content").first.inner_text().split(" ", 1)

    def zoom(self, x, y, half):
        self.page.evaluate(f"""() => {{ const {{x_range, y_range}} = {PLOT}.model;
            const wide = {half} * (x_range.end - x_range.start) / (y_range.end - y_range.start);
            for (const [range, at, by] of [[x_range, {x}, wide], [y_range, {y}, {half}]]) {{
                range.have_updated_interactively = true; range.setv({{start: at - by, end: at + by}}) }} }}""")
        self.settle()


@pytest.fixture
def show(browser, tmp_path):
    tabs = []

    def opened(result, **options):
        result.write(tmp_path / "map.html", **options)
        tabs.append(Tab(browser, tmp_path / "map.html"))
        return tabs[-1]

    yield opened
    for tab in tabs:
        if folder := os.environ.get("FEMKDE_SCREENSHOTS"):
            tab.page.screenshot(path=f"{folder}/{tmp_path.name}.png")
        tab.page.close()
        assert not tab.errors


def mercator(longitude, latitude):
    return RADIUS * np.radians(longitude), RADIUS * np.log(np.tan(np.radians(45 + latitude / 2)))


def test_the_pointer_shows_the_intensity_at_any_zoom_with_no_network(show):
    town = np.random.default_rng(0).normal(0.3, 0.001, (1000, 2))
    density = estimate(
        np.vstack([town, scatter(SQUARE, 500, 0, (0.7, 0.6), 0.2)]), SQUARE, barriers=[(0.5, 0.1), (0.5, 0.5)]
    )
    tab = show(density, regions=[0.9], title="Fixes")
    value, unit = tab.hover(0.7, 0.6)
    assert (float(value), unit) == (pytest.approx(density.intensity((0.7, 0.6)), rel=0.01), "points per unit area")
    tab.zoom(0.3, 0.3, 0.004)
    for place in [(0.3, 0.3), (0.3012, 0.3)]:
        assert float(tab.hover(*place)[0]) == pytest.approx(density.intensity(place), rel=0.03)
    assert not tab.requests


def test_names_stay_text_and_each_group_can_be_chosen(show):
    names = ["</script><img src=x onerror=alert(1)>", "$$x^2$$ @y"]
    groups = estimate_groups([(0.3, 0.5), (0.7, 0.5)], SQUARE, by=names, bandwidth=0.2)
    tab = show(groups, title=names[0], points=True)
    assert tab.page.title() == names[0]
    assert tab.page.locator("img").count() == 0
    for name in names:
        tab.page.locator("select").select_option(label=name)
        tab.settle()
        assert float(tab.hover(0.25, 0.4)[0]) == pytest.approx(groups[name].intensity((0.25, 0.4)), rel=0.02)


def test_the_slider_moves_through_time(show):
    options = {"time": ["2022-01-01", "2022-03-01"], "bandwidth": 0.2, "time_bandwidth": "20d", "steps": 3}
    series = estimate_over_time([(0.3, 0.5), (0.7, 0.5)], SQUARE, **options)
    tab = show(series)
    for time in series.times:
        assert float(tab.hover(0.3, 0.5)[0]) == pytest.approx(series.intensity((0.3, 0.5), time), rel=0.02)
        tab.page.get_by_role("slider").first.press("ArrowRight")
        tab.settle()
    assert tab.page.get_by_text("2022-03-01").count()


def test_a_risk_shows_its_ratio(show):
    risk = relative_risk(scatter(SQUARE, 80, 0, (0.4, 0.5), 0.1), scatter(SQUARE, 400, 1, (0.5, 0.5), 0.15), SQUARE)
    value, unit = show(risk).hover(0.4, 0.5)
    assert (float(value), unit) == (pytest.approx(np.exp(risk.log_ratio((0.4, 0.5))), rel=0.02), "relative risk")


class Tiles(BaseHTTPRequestHandler):
    """Tiles that are red just east of the meridians 0 and 180 and north of the equator, and else white."""

    def do_GET(self):
        zoom, column, row = map(int, re.findall(r"\d+", self.path))
        picture = io.BytesIO()
        Image.new(
            "RGB", (256, 256), "red" if column % 2 ** (zoom - 1) < 2 ** (zoom - 2) > row - 2 ** (zoom - 2) else "white"
        ).save(picture, "PNG")
        self.send_response(200)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.end_headers()
        self.wfile.write(picture.getvalue())

    def log_message(self, *_):
        pass


@pytest.mark.parametrize("meridian", [0, 180])
def test_the_overlay_sits_on_the_tiles_to_a_pixel(show, meridian):
    corner = shapely.box(meridian - 1, -1, meridian + 1, 1) - shapely.box(meridian, 0, meridian + 2, 2)
    density = estimate([(meridian - 0.5, -0.5)], Domain(corner, "EPSG:4326"), bandwidth="5000km")
    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        tab = show(density, basemap=f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png", cmap="Blues")
        tab.page.wait_for_load_state("networkidle")
        tab.page.wait_for_timeout(500)
        picture = np.asarray(Image.open(io.BytesIO(tab.page.screenshot())).convert("RGB"), int)
        value = tab.hover(*mercator(meridian + 0.5, -0.5))[0]
        server.shutdown()
    assert float(value) == pytest.approx(1e6 / density.domain.area, rel=0.01)
    column, row = np.round(tab.pixel(*mercator(meridian, 0))).astype(int)
    for line in (picture[row - 80, column - 20 : column + 20], picture[row + 20 : row - 20 : -1, column + 80]):
        overlay, tile = (np.abs(line - end).max(axis=1) < 20 for end in (line[0], (255, 0, 0)))
        assert min(overlay.sum(), tile.sum()) >= 18  # they meet under the outline, with no gap and no overlap
    assert tab.page.get_by_text("Tiles: 127.0.0.1").count()


def test_the_points_are_in_the_page_only_if_asked_for():
    density = estimate([(0.3, 0.5)], SQUARE, bandwidth=0.2)
    assert [
        '"points"' in density.explore(points=asked).html.split("application/json")[-1] for asked in (False, True)
    ] == [False, True]
    assert density.explore()._repr_html_().startswith('<iframe srcdoc="&lt;!DOCTYPE')


@pytest.mark.parametrize(
    ("name", "cause"),
    [("Nowhere", "Unknown base map"), ("https://a/b.png", "no template"), ("OpenTopoMap", "coordinate system")],
)
def test_a_base_map_that_cannot_be_used_is_named(name, cause):
    with pytest.raises(InputError, match=cause):
        estimate([(0.3, 0.5)], SQUARE, bandwidth=0.2).explore(basemap=name)
