"""The web map in a real browser."""

import functools
import io
import os
import re
import shutil
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pyproj
import pytest
import shapely
from matplotlib import colormaps
from matplotlib.colors import to_rgb
from oracles import SQUARE, scatter
from PIL import Image

from femkde import Domain, InputError, estimate, estimate_groups, estimate_on_network, estimate_over_time, relative_risk
from femkde.domain import planar_of
from femkde.output.fields import Style
from femkde.output.pictures import Picture
from femkde.output.scales import BANDS, BARRIERS, GREYS, POINTS, REGIONS
from femkde.output.sheets import Sheet
from femkde.output.thinning import thinned_lines
from femkde.output.view import View
from femkde.results.base import fields_of

RADIUS = 6_378_137
DEVICES = {
    "desktop": {"viewport": {"width": 1000, "height": 750}},
    "phone": {"viewport": {"width": 360, "height": 640}, "is_mobile": True, "has_touch": True},
}
NO_GPU = ["--disable-gpu", "--disable-software-rasterizer"]  # the page needs none, and emulating one is slow
PLOT = "Object.values(Bokeh.index)[0].owner.get_one(Bokeh.documents[0].roots()[0].children.at(-1))"


@pytest.fixture(scope="module")
def browser():
    if (program := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("Chromium is not installed")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=program, chromium_sandbox=False, args=NO_GPU)
        yield browser
        browser.close()


class Tab:
    """A tab that opens one page after another, as the browser then compiles Bokeh only once."""

    def __init__(self, browser, device):
        self.page = browser.new_page(**device)
        self.errors = []
        self.requests = []
        self.page.on("pageerror", self.errors.append)
        self.page.on("console", lambda message: message.type == "error" and self.errors.append(message.text))
        self.page.on("request", lambda request: request.url.startswith("http") and self.requests.append(request.url))
        self.tooltip = self.page.locator(".bk-tooltip-content").first

    def open(self, path):
        self.page.goto(path.as_uri(), wait_until="commit")  # which ends all that the last page was doing
        self.errors.clear()
        self.requests.clear()
        self.settle()

    def settle(self):
        """Wait until the field is drawn for the window that is shown."""
        self.page.wait_for_timeout(150)
        self.page.wait_for_function(f"""() => {{
            if (!window.Bokeh?.documents[0]?.is_idle) return false;
            const plot = {PLOT}.model, data = plot.renderers.find(r => r.data_source?.data.shade).data_source.data;
            return data.x[0] === plot.x_range.start && data.shade[0].length > 1 }}""")

    def wait_for_tiles(self):
        """Wait until the tiles of the window have arrived, and a frame has been drawn with them."""
        self.page.wait_for_function(f"() => {PLOT}.has_finished()")
        self.page.evaluate("() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")

    def pixel(self, x, y):
        return self.page.evaluate(f"""() => {{
            const view = {PLOT}, box = view.canvas_view.el.getBoundingClientRect();
            return [box.left + view.frame.x_scale.compute({x}), box.top + view.frame.y_scale.compute({y})] }}""")

    def hover(self, x, y):
        """Return the value and the unit in the tooltip. The last one is closed first, so it cannot be mistaken."""
        self.page.mouse.move(0, 0)
        self.tooltip.wait_for(state="hidden")
        self.page.mouse.move(*self.pixel(x, y))
        self.tooltip.wait_for(state="visible")
        return self.tooltip.inner_text().split(" ", 1)

    def screenshot(self):
        """Return the RGB pixels (rows, columns, 3), from 0 to 255."""
        return np.asarray(Image.open(io.BytesIO(self.page.screenshot())).convert("RGB"), int)

    def shows(self, picture, colour, place, tolerance=16, reach=0):
        """Tell whether a screenshot has the colour within `reach` pixels of the place."""
        column, row = np.floor(self.pixel(*place)).astype(int)
        near = picture[row - reach : row + reach + 1, column - reach : column + reach + 1]
        return np.abs(near - np.multiply(to_rgb(colour), 255)).max(axis=2).min() < tolerance

    def window(self):
        """The left, bottom, right and top of what is shown."""
        return self.page.evaluate(f"""() => {{ const {{x_range: x, y_range: y}} = {PLOT}.model;
            return [x.start, y.start, x.end, y.end] }}""")

    def scale_bar(self):
        """The scale bar's length in metres as its label gives it, and in units of x as it is drawn."""
        label, length = self.page.evaluate(f"""() => {{ const view = {PLOT};
            const bar = view.owner.get_one(view.model.center.find(model => model.type === "ScaleBar"));
            const [start, end] = view.frame.x_scale.r_invert(0, bar.axis_layout.bbox.width);
            return [bar.label_layout.text.text, end - start] }}""")
        number, unit = label.split()
        return float(number) * {"m": 1, "km": 1000}[unit], length

    def zoom(self, x, y, half):
        self.page.evaluate(f"""() => {{ const {{x_range, y_range}} = {PLOT}.model;
            const wide = {half} * (x_range.end - x_range.start) / (y_range.end - y_range.start);
            for (const [range, at, by] of [[x_range, {x}, wide], [y_range, {y}, {half}]]) {{
                range.have_updated_interactively = true; range.setv({{start: at - by, end: at + by}}) }} }}""")
        self.settle()


@pytest.fixture(scope="module")
def tab_of(browser):
    return functools.cache(lambda device: Tab(browser, DEVICES[device]))


@pytest.fixture
def show(tab_of, tmp_path):
    """Give the function that opens a result's page. The page must log no error."""
    used = []

    def open_page(result, device="desktop", **options):
        result.write(tmp_path / "map.html", **options)
        tab = tab_of(device)
        used.append(tab)
        tab.open(tmp_path / "map.html")
        return tab

    yield open_page
    for tab in used:
        if folder := os.environ.get("FEMKDE_SCREENSHOTS"):
            tab.page.screenshot(path=f"{folder}/{tmp_path.name}.png")
        assert not tab.errors


@pytest.fixture(scope="module")
def one_point():
    return estimate([(0.3, 0.5)], SQUARE, bandwidth=0.2)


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


def test_a_network_is_drawn_as_lines_with_their_values(show):
    density = estimate_on_network([(30, 0)], [[(-100, 0), (0, 0), (100, 0)], [(0, 0), (60, 80)]], bandwidth=25)
    tab = show(density, regions=[0.5])
    for place in [(30, 0), (12, 16)]:
        value, unit = tab.hover(*place)
        assert (float(value), unit) == (pytest.approx(density.intensity(place), rel=0.05), "points per unit length")
    picture = tab.screenshot()
    assert tab.shows(picture, "white", (-30, 30))
    assert tab.shows(picture, BANDS[0], (30, 0), reach=5)
    assert not tab.shows(picture, BANDS[0], (-60, 0), reach=5)


def test_names_stay_text_and_each_group_is_drawn_when_chosen(show):
    names = ["</script><img src=x onerror=alert(1)>", "$$x^2$$ @y"]
    west, east, width = (0.3, 0.6), (0.7, 0.6), 0.1
    fence = [(0.5, 0.05), (0.5, 0.2)]
    groups = estimate_groups([west, east], SQUARE, by=names, bandwidth=width, barriers=fence)
    tab = show(groups, title=names[0], points=True, regions=[0.5], scale="linear")
    assert tab.page.title() == names[0]
    assert tab.page.locator("img").count() == 0

    colours = colormaps["YlGnBu"]
    radius = width * np.sqrt(2 * np.log(2))  # which holds half of a Gaussian
    for name, (x, y), (other_x, _) in [(names[0], west, east), (names[1], east, west)]:
        tab.page.locator("select").select_option(label=name)
        tab.settle()
        picture = tab.screenshot()
        for widths in (0.3, 0.8, 1.6):
            assert tab.shows(picture, colours(np.exp(-(widths**2) / 2)), (x, y - widths * width))
        assert tab.shows(picture, colours(0.0), (0.1, 0.1))
        assert tab.shows(picture, "white", (0.5, -0.02), tolerance=1)
        assert tab.shows(picture, BARRIERS, (0.5, 0.12), tolerance=40, reach=1)
        assert tab.shows(picture, POINTS, (x, y), tolerance=40, reach=1)
        assert tab.shows(picture, REGIONS, (x, y + radius), tolerance=60, reach=2)
        assert not tab.shows(picture, POINTS, (other_x, y), tolerance=40, reach=3)
        assert not tab.shows(picture, REGIONS, (other_x, y + radius), tolerance=60, reach=3)
        assert float(tab.hover(x - 0.05, 0.55)[0]) == pytest.approx(groups[name].intensity((x - 0.05, 0.55)), rel=0.02)


def test_the_slider_moves_through_time_and_the_list_through_groups(show):
    options = {"time": ["2022-01-01", "2022-03-31"] * 2, "bandwidth": 0.2, "time_bandwidth": "20d", "steps": 3}
    places = [(0.3, 0.5), (0.7, 0.5), (0.5, 0.8), (0.3, 0.4)]
    groups = estimate_over_time(places, SQUARE, by=["fox", "fox", "owl", "owl"], **options)
    tab = show(groups)
    band = "Bokeh.documents[0].roots()[0].children.at(-2).center.find(model => model.type === 'BoxAnnotation')"
    for start, end in groups["fox"].stretches:
        wanted = groups["fox"].frame(start, end).intensity((0.3, 0.5))
        assert float(tab.hover(0.3, 0.5)[0]) == pytest.approx(wanted, rel=0.02)
        assert tab.page.evaluate(f"() => {band}.left") == start.astype("M8[D]").astype(int)
        tab.page.get_by_role("slider").first.press("ArrowRight")
        tab.settle()
    assert tab.page.get_by_text("2022-03").count()
    tab.page.get_by_role("combobox").select_option(label="owl")
    tab.settle()
    wanted = groups["owl"].frame("2022-03-01", "2022-04-01").intensity((0.3, 0.5))
    assert float(tab.hover(0.3, 0.5)[0]) == pytest.approx(wanted, rel=0.02)


def test_a_risk_shows_its_ratio(show):
    risk = relative_risk(scatter(SQUARE, 80, 0, (0.4, 0.5), 0.1), scatter(SQUARE, 400, 1, (0.5, 0.5), 0.15), SQUARE)
    tab = show(risk)
    assert tab.shows(tab.screenshot(), GREYS[0], (0.03, 0.03))
    value, unit = tab.hover(0.4, 0.5)
    assert (float(value), unit) == (pytest.approx(np.exp(risk.log_ratio((0.4, 0.5))), rel=0.02), "relative risk")


class Tiles(BaseHTTPRequestHandler):
    """Tiles that are red just east of the meridians 0 and 180 and north of the equator, and else white."""

    def do_GET(self):
        zoom, column, row = map(int, re.findall(r"\d+", self.path))
        half = 2 ** (zoom - 1)  # of the tiles across the world
        is_red = column % half < half // 2 and row < half
        picture = io.BytesIO()
        Image.new("RGB", (256, 256), "red" if is_red else "white").save(picture, "PNG")
        self.send_response(200)
        self.send_header("Access-Control-Allow-Origin", "*")
        self.end_headers()
        self.wfile.write(picture.getvalue())

    def log_message(self, *_):
        pass


class TileServer(ThreadingHTTPServer):
    request_queue_size = 128  # a browser opens more connections at once than the default of five


@pytest.fixture(scope="session")
def tile_template():
    """Serve the tiles until the browser has gone, as a page keeps fetching those of other zooms after it is drawn."""
    with TileServer(("127.0.0.1", 0), Tiles) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/{{z}}/{{x}}/{{y}}.png"
        server.shutdown()


@pytest.mark.parametrize("meridian", [0, 180])
def test_the_overlay_sits_on_the_tiles_to_a_pixel(show, tile_template, meridian):
    corner = shapely.box(meridian - 1, -1, meridian + 1, 1) - shapely.box(meridian, 0, meridian + 2, 2)
    density = estimate([(meridian - 0.5, -0.5)], Domain(corner, "EPSG:4326"), bandwidth="5000km")
    tab = show(density, basemap=tile_template, cmap="Blues")
    tab.wait_for_tiles()
    picture = tab.screenshot()
    value = tab.hover(*mercator(meridian + 0.5, -0.5))[0]
    assert float(value) == pytest.approx(1e6 / density.domain.area, rel=0.01)
    column, row = np.round(tab.pixel(*mercator(meridian, 0))).astype(int)
    blue_over_white = 255 * (0.7 * np.array(to_rgb(colormaps["Blues"](1.0))) + 0.3)
    for line in (picture[row - 80, column - 20 : column + 20], picture[row + 20 : row - 20 : -1, column + 80]):
        overlay, tile = (np.abs(line - colour).max(axis=1) < 20 for colour in (blue_over_white, (255, 0, 0)))
        assert min(overlay.sum(), tile.sum()) >= 18  # they meet under the outline, with no gap and no overlap
    assert tab.page.get_by_text("Tiles: 127.0.0.1").count()


def test_a_domain_wider_than_180_degrees_is_whole_silent_outside_and_to_scale(show):
    domain = Domain.rectangle(-100, 20, 100, 50, crs=4326)
    density = estimate([(-95, 30), (95, 45)], domain, bandwidth="2500km", method="heat")
    tab = show(density, basemap="none")
    for place in [(-98, 25), (98, 48)]:
        assert float(tab.hover(*mercator(*place))[0]) == pytest.approx(1e6 * density.intensity(place), rel=0.02)
    tab.page.mouse.move(*tab.pixel(*mercator(0, 5)))
    tab.tooltip.wait_for(state="hidden", timeout=3000)

    for latitude, half in [(22, 3e5), (49, 2e3)]:
        tab.zoom(*mercator(0, latitude), half)
        metres, length = tab.scale_bar()
        ground = pyproj.Geod(ellps="WGS84").inv(0, latitude, np.degrees(length / RADIUS), latitude)[2]
        assert metres == pytest.approx(ground, rel=0.02)


def test_the_page_is_framed_on_an_extent_across_the_180th_meridian():
    density = estimate([(179, -50)], Domain.rectangle(160, -60, 200, -40, crs=4326), bandwidth="3000km", method="heat")
    view = Picture.of(fields_of(density), Style(extent=(170, -52, -170, -48)), web=True).view
    np.testing.assert_allclose([view.low, view.high], [mercator(170, -52), mercator(190, -48)])


def test_a_fine_outline_keeps_its_detail_near_the_first_view():
    angles = np.linspace(0, 2 * np.pi, 4000, endpoint=False)
    radii = 100 + 0.02 * (np.arange(4000) % 2)
    shore = shapely.Polygon(radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    view = View(Sheet(planar_of(Domain(shore)), None), np.array([99, -1]), np.array([101, 1]), zoomed=True)
    drawn = thinned_lines(shore, 500, view).T
    assert len(drawn) < 1500
    vertices = shapely.get_coordinates(shore)
    assert set(map(tuple, drawn[view.holds(drawn)])) == set(map(tuple, vertices[view.holds(vertices)]))


def test_a_city_in_a_country_can_be_read_tapped_and_pinched_on_a_phone(show):
    options = {"time": ["2022-01-01", "2022-03-01"], "bandwidth": 1, "time_bandwidth": "20d", "steps": 2}
    series = estimate_over_time([(50, 50), (51, 50)], shapely.box(0, 0, 300, 300), **options)
    tab = show(series, "phone", title="Burglaries that were reported to the police, by the day", regions=[0.5])
    width = np.ptp(tab.window()[::2])
    assert width < 15
    assert tab.page.get_by_text("part of the domain").count()

    tab.page.touchscreen.tap(*tab.pixel(50.5, 50))
    value = float(tab.tooltip.inner_text().split()[0])
    assert value == pytest.approx(series.frame(*series.stretches[0]).intensity((50.5, 50)), rel=0.05)
    parts = tab.page.locator("canvas, .bk-Div, .bk-Slider, .bk-tooltip-content")
    boxes = parts.evaluate_all("all => all.map(one => one.getBoundingClientRect().toJSON())")
    assert min(box["left"] for box in boxes) >= 0
    assert max(box["right"] for box in boxes) <= 360
    assert max(box["bottom"] for box in boxes) <= 640

    x, y = tab.pixel(50.5, 50)
    screen = tab.page.context.new_cdp_session(tab.page)
    for kind, apart in [("touchStart", 20), ("touchMove", 40), ("touchMove", 70), ("touchMove", 100)]:
        fingers = [{"x": x, "y": y - apart}, {"x": x, "y": y + apart}]
        screen.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": fingers})
    screen.send("Input.dispatchTouchEvent", {"type": "touchEnd", "touchPoints": []})
    tab.settle()
    assert np.ptp(tab.window()[::2]) < 0.9 * width


def test_the_points_are_in_the_page_only_if_asked_for(one_point):
    plain, with_points = one_point.explore(), one_point.explore(points=True)
    assert '"points"' not in plain.html.split("application/json")[-1]
    assert '"points"' in with_points.html.split("application/json")[-1]
    assert plain._repr_html_().startswith('<iframe srcdoc="&lt;!DOCTYPE')


@pytest.mark.parametrize(
    ("name", "cause"),
    [("Nowhere", "Unknown base map"), ("https://a/b.png", "no template"), ("OpenTopoMap", "coordinate system")],
)
def test_a_base_map_that_cannot_be_used_is_named(one_point, name, cause):
    with pytest.raises(InputError, match=cause):
        one_point.explore(basemap=name)
