"""The pixels of written maps, panels and animations, against what must be in them."""

from dataclasses import dataclass

import numpy as np
import pytest
import shapely
from matplotlib import colormaps, pyplot
from matplotlib.colors import to_rgb
from oracles import SQUARE, scatter
from PIL import Image, ImageSequence

from femkde import estimate, estimate_groups, estimate_over_time, relative_risk
from femkde.output.canvas import DPI
from femkde.output.png import encode_png
from femkde.output.scales import BARRIERS, GREYS, POINTS, REGIONS, SHORE

WIDTH = 0.08
KERNEL = {"bandwidth": WIDTH, "method": "heat"}
CENTRE = np.array([0.35, 0.6])
WEST, EAST = (0.25, 0.7), (0.75, 0.3)
COLOURS = colormaps["YlGnBu"]
PALEST, DARKEST = COLOURS(0.0), COLOURS(1.0)


@dataclass
class Panel:
    """The RGB pixels (rows, columns, 3) of a picture, and the function from x and y to a column and a row."""

    pixels: np.ndarray
    locate: object

    def shows(self, colour, place, tolerance=0.06, reach=0):
        """Tell whether a pixel within `reach` pixels of the place has the colour."""
        column, row = np.floor(self.locate(place)).astype(int)
        near = self.pixels[row - reach : row + reach + 1, column - reach : column + reach + 1]
        return np.abs(near - to_rgb(colour)).max(axis=2).min() < tolerance


def rgb(image):
    return np.asarray(image.convert("RGB")) / 255


def written_panels(result, path, **options):
    """Write a picture. Its panels lie where those of the same figure on screen do."""
    result.write(path, **options)
    pixels = rgb(Image.open(path))
    axes = np.ravel(result.plot(**options))
    figure = axes[0].figure
    figure.set_dpi(DPI)
    panels = []
    for ax in axes:
        ax.apply_aspect()
        transform = ax.transData.frozen()
        panels.append(Panel(pixels[::-1], transform.transform))
    pyplot.close(figure)
    return panels


def frame_of_square(image):
    """Find the unit square in a frame by the black lines around its axes."""
    pixels = rgb(image)
    black = pixels.max(axis=2) < 0.25
    rows = np.flatnonzero(black.mean(axis=1) > 0.5)
    top = rows[0]
    bottom = rows[rows > top + 5][0]
    columns = np.flatnonzero(black.mean(axis=0) > 0.5)
    left = columns[0]
    right = columns[columns > left + 5][0]
    return Panel(pixels, lambda place: (left + place[0] * (right - left), bottom - place[1] * (bottom - top)))


@pytest.fixture(scope="module")
def gaussian(tmp_path_factory):
    """The map of one point's kernel, in a square with a pond and a fence that are too far away to change it."""
    land = SQUARE - shapely.box(0.75, 0.75, 0.9, 0.9)
    density = estimate([CENTRE], land, barriers=[(0.8, 0.1), (0.8, 0.4)], mesh_size=WIDTH / 5, **KERNEL)
    path = tmp_path_factory.mktemp("gaussian") / "map.png"
    (panel,) = written_panels(density, path, regions=[0.5], points=True, scale="linear", extent="domain")
    return panel


@pytest.mark.parametrize("widths", [0.3, 0.8, 1.6, 2.2, 4])
def test_the_colours_of_a_map_follow_the_gaussian(gaussian, widths):
    colour = COLOURS(np.exp(-(widths**2) / 2))
    for direction in [(1, 0), (0, -1), (-0.6, 0.8)]:
        assert gaussian.shows(colour, CENTRE + widths * WIDTH * np.array(direction), tolerance=0.03)


def test_the_outside_is_blank_behind_a_shore(gaussian):
    for outside in [(0.82, 0.82), (1.01, 0.5), (0.5, -0.01)]:
        assert gaussian.shows("white", outside, tolerance=0.001)
    assert gaussian.shows(PALEST, (0.82, 0.74), tolerance=0.01)
    for shore in [(0.82, 0.75), (1, 0.5), (0.5, 0)]:
        assert gaussian.shows(SHORE, shore, tolerance=0.15, reach=2)


def test_a_region_is_outlined_at_its_level(gaussian):
    radius = WIDTH * np.sqrt(2 * np.log(2))  # which holds half of a Gaussian
    for angle in np.arange(6):
        arm = radius * np.array([np.cos(angle), np.sin(angle)])
        assert gaussian.shows(REGIONS, CENTRE + arm, reach=2)
        assert not gaussian.shows(REGIONS, CENTRE + 0.9 * arm, reach=2)
        assert not gaussian.shows(REGIONS, CENTRE + 1.1 * arm, reach=2)


def test_points_and_barriers_are_where_they_belong(gaussian):
    assert gaussian.shows(POINTS, CENTRE, tolerance=0.15)
    assert not gaussian.shows(POINTS, CENTRE + 0.01, tolerance=0.15, reach=2)
    for y in (0.11, 0.25, 0.39):
        assert gaussian.shows(BARRIERS, (0.8, y), reach=1)
    assert not gaussian.shows(BARRIERS, (0.8, 0.41), reach=2)


def test_each_panel_shows_its_own_group_on_one_scale(tmp_path):
    groups = estimate_groups([WEST, WEST, EAST], SQUARE, by=["a", "a", "b"], mesh_size=WIDTH / 4, **KERNEL)
    two_points, one_point = written_panels(groups, tmp_path / "a.png", scale="linear")
    assert two_points.shows(DARKEST, WEST)
    assert two_points.shows(PALEST, EAST)
    assert one_point.shows(COLOURS(0.5), EAST)
    assert one_point.shows(PALEST, WEST)


def test_an_inset_shows_its_town(tmp_path):
    density = estimate([(50, 50), (250, 220)], shapely.box(0, 0, 300, 300), bandwidth=1, method="heat")
    (panel,) = written_panels(density, tmp_path / "a.png", scale="linear")
    ax = density.plot(scale="linear")
    ax.figure.set_dpi(DPI)
    ax.figure.draw_without_rendering()
    assert len(ax.child_axes) == 2
    for inset, (x, y) in zip(sorted(ax.child_axes, key=lambda a: a.get_xlim()), [(50, 50), (250, 220)], strict=True):
        enlarged = Panel(panel.pixels, inset.transData.transform)
        assert enlarged.shows(DARKEST, (x, y), tolerance=0.15)
        assert enlarged.shows(PALEST, (x + 2.5, y + 2.5))
    pyplot.close(ax.figure)


def test_the_frames_of_an_animation_follow_the_points(tmp_path):
    series = estimate_over_time([WEST, EAST], SQUARE, time=[0, 100], steps=2, time_bandwidth=10, bandwidth=WIDTH)
    series.write(tmp_path / "a.gif", scale="linear", extent=(0, 0, 1, 1))
    with Image.open(tmp_path / "a.gif") as gif:
        first, last = (frame_of_square(frame) for frame in ImageSequence.Iterator(gif))
    for frame, here, elsewhere in [(first, WEST, EAST), (last, EAST, WEST)]:
        assert frame.shows(DARKEST, here, tolerance=0.1)
        assert frame.shows(PALEST, elsewhere)


def test_a_risk_is_red_among_cases_blue_among_controls_and_grey_elsewhere(tmp_path):
    cases, controls = scatter(SQUARE, 100, 0, WEST, 0.05), scatter(SQUARE, 100, 1, EAST, 0.05)
    risk = relative_risk(cases, controls, SQUARE, bandwidth=WIDTH)
    (panel,) = written_panels(risk, tmp_path / "a.png", extent="domain")
    assert panel.shows(colormaps["RdBu_r"](1.0), WEST)
    assert panel.shows(colormaps["RdBu_r"](0.0), EAST)
    assert panel.shows(GREYS[0], (0.15, 0.15), tolerance=0.01)


def test_pillow_reads_a_png_back_exactly(tmp_path):
    image = np.random.default_rng(0).integers(0, 256, (7, 5, 4), np.uint8)
    (tmp_path / "a.png").write_bytes(encode_png(image, 160))
    with Image.open(tmp_path / "a.png") as png:
        png.verify()
    with Image.open(tmp_path / "a.png") as png:
        np.testing.assert_array_equal(png, image)
        assert png.info["dpi"] == pytest.approx((160, 160), abs=0.02)
