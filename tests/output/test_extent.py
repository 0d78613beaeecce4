"""What a still map shows: the user's extent, the default view, and maps that cross the 180th meridian."""

import re

import numpy as np
import pyproj
import pytest
import shapely
from matplotlib import pyplot
from matplotlib.offsetbox import AnchoredOffsetbox
from PIL import Image
from scipy.stats import norm

import femkde
from femkde import Domain, InputError, estimate, estimate_groups, estimate_over_time, relative_risk

COUNTRY = Domain(shapely.box(0, 0, 300, 300))
CITY = np.random.default_rng(0).normal((50, 50), 1, (200, 2))
STRAYS = np.array([(250, 30), (200, 280), (20, 200), (150, 150), (280, 220), (120, 20)])
QUICK = {"bandwidth": 1.0, "method": "heat"}


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def gaussian():
    """A standard normal density around (50, 50)."""
    return estimate([(50, 50)], COUNTRY, **QUICK)


@pytest.fixture(scope="module")
def with_strays():
    return estimate(np.vstack([CITY, STRAYS]), COUNTRY, **QUICK)


@pytest.fixture(scope="module")
def fiji():
    return estimate([(180, -17)], Domain.rectangle(177, -20, 183, -14, crs=4326), bandwidth="100km", method="heat")


@pytest.fixture(scope="module")
def series():
    return estimate_over_time(CITY, COUNTRY, time=np.arange(200), steps=2, time_bandwidth=50, bandwidth=1.0)


def limits(ax):
    return ax.get_xlim()[0], ax.get_ylim()[0], ax.get_xlim()[1], ax.get_ylim()[1]


def words(ax):
    texts = [*ax.texts, *ax.figure.texts]
    return " ".join(text.get_text() for text in texts).replace("\n", " ")


def percent_beyond(ax):
    return float(re.search(r"part of the domain, and ([\d.]+)% of the total lies beyond", words(ax))[1])


def colour_at(ax, place):
    column, row = ax.transData.transform(place).astype(int)
    return np.asarray(ax.figure.canvas.buffer_rgba())[::-1][row, column] / 255


@pytest.mark.parametrize("extent", [(49, 48, 53, 51), "49, 48,53,51"])
def test_an_extent_is_the_view_and_the_caption_gives_the_mass_beyond_it(gaussian, extent):
    ax = gaussian.plot(extent=extent)
    assert limits(ax) == (49, 48, 53, 51)
    within = (norm.cdf(3) - norm.cdf(-1)) * (norm.cdf(1) - norm.cdf(-2))
    assert percent_beyond(ax) == pytest.approx(100 * (1 - within), abs=1)  # the mesh widens the kernel a little
    assert percent_beyond(ax) == pytest.approx(100 * (1 - gaussian.probability(shapely.box(49, 48, 53, 51))), abs=0.05)


@pytest.mark.parametrize(
    ("extent", "cause"),
    [
        ("city", "cannot be read.*'points'"),
        ((1, 2, 3), "cannot be read.*four numbers"),
        ({1, 2, 3, 4}, "cannot be read"),
        ((0, 0, np.nan, 1), "not finite"),
        ((1, 1, 1, 2), "no area"),
        ((0, 60, 40, 50), "bottom above its top"),
        ((60, 40, 40, 60), "only longitudes"),
        ((400, 0, 500, 100), "nothing of the domain, which lies within 0,0,300,300"),
        ((300, 0, 400, 100), "nothing of the domain"),
    ],
)
def test_a_bad_extent_is_refused_with_its_cause(gaussian, extent, cause):
    with pytest.raises(InputError, match=cause):
        gaussian.plot(extent=extent)


@pytest.mark.parametrize(
    ("extent", "cause"),
    [
        ((-18, 179, -16, 181), "not in degrees"),
        ((179, -18, 178, -16), "359° eastward"),
        ((0, -18, 10, -16), "within 177,-20,183,-14"),
    ],
)
def test_a_bad_extent_in_degrees_is_refused_with_its_cause(fiji, extent, cause):
    with pytest.raises(InputError, match=cause):
        fiji.plot(extent=extent)


def test_an_extent_in_a_hole_misses_the_domain():
    density = estimate([(1, 1)], shapely.box(0, 0, 9, 9) - shapely.box(3, 3, 6, 6), bandwidth=5)
    with pytest.raises(InputError, match="nothing of the domain"):
        density.plot(extent=(4, 4, 5, 5))


@pytest.mark.parametrize("extent", [(179, -18, -178, -16), (179, -18, 182, -16), (-181, -18, -178, -16)])
def test_an_extent_may_cross_the_180th_meridian(fiji, extent):
    ax = fiji.plot(extent=extent)
    assert (limits(ax)[0] % 360, np.ptp(ax.get_xlim())) == (179, 3)
    east, north = 106.5 / 100, 110.7 / 100  # bandwidths in a degree at 17° S
    within = (norm.cdf(2 * east) - norm.cdf(-east)) * (2 * norm.cdf(north) - 1)
    assert percent_beyond(ax) == pytest.approx(100 * (1 - within), abs=1)


def test_the_colours_fit_a_view_of_the_outskirts_and_are_true_within_a_triangle(gaussian):
    ax = gaussian.plot(extent=(52, 49.9, 52.2, 50.1))
    field = ax.collections[0]
    assert norm.pdf(2) * norm.pdf(0) < field.norm.vmax < norm.pdf(1.5) * norm.pdf(0)
    ax.figure.canvas.draw()
    for place in [(52.02, 50), (52.1, 49.93), (52.18, 50.08)]:
        np.testing.assert_allclose(colour_at(ax, place), field.to_rgba(gaussian.intensity(place)), atol=0.02)


def test_a_written_zoom_has_no_blocks(gaussian, tmp_path):
    gaussian.write(tmp_path / "a.png")
    picture = np.asarray(Image.open(tmp_path / "a.png"))
    rows, columns = picture.shape[:2]
    red = picture[rows // 2, columns // 5 : columns * 3 // 4, 0].astype(int)
    assert np.ptp(red) > 200
    assert np.abs(np.diff(red)).max() < 8


def test_the_scale_bar_is_true_at_the_latitude_of_the_view():
    density = estimate([(10, 30)], Domain.rectangle(0, 20, 20, 70, crs=4326), bandwidth="2000km", method="heat")
    ax = density.plot(extent=(9, 64.5, 11, 65.5))
    label, bar = ax.findobj(AnchoredOffsetbox)[0].get_child().get_children()
    degrees = np.ptp(bar.get_children()[0].get_xdata())
    assert label.get_text() == "20 km"
    assert pyproj.Geod(ellps="WGS84").inv(10, 65, 10 + degrees, 65)[2] == pytest.approx(20_000, rel=1e-3)


def test_the_default_view_is_the_city_without_its_strays(with_strays):
    ax = with_strays.plot()
    assert shapely.box(40, 40, 60, 60).covers(shapely.box(*limits(ax)))
    assert shapely.box(*limits(ax)).covers(shapely.MultiPoint(CITY))
    assert percent_beyond(ax) == pytest.approx(100 * 6 / 206, abs=0.2)


def test_a_saved_density_can_show_all_its_points_or_its_whole_domain(with_strays, tmp_path):
    with_strays.write(tmp_path / "saved.npz", extent=(49, 49, 51, 51))
    saved = femkde.read(tmp_path / "saved.npz")
    assert shapely.box(*limits(saved.plot(extent="points"))).covers(shapely.MultiPoint(STRAYS))
    whole = saved.plot(extent="domain")
    assert shapely.box(*limits(whole)).covers(COUNTRY.shape)
    assert "beyond" not in words(whole)


def test_points_that_fill_their_domain_keep_the_whole_view():
    ax = estimate(CITY, shapely.box(42, 42, 58, 58), **QUICK).plot()
    assert shapely.box(*limits(ax)).covers(shapely.box(42, 42, 58, 58))
    assert "beyond" not in words(ax)
    assert not ax.child_axes


def test_two_far_cities_are_both_in_view_and_enlarged():
    cities = [(50, 50), (250, 220)]
    ax = estimate(cities, COUNTRY, **QUICK).plot()
    assert shapely.box(*limits(ax)).covers(shapely.MultiPoint(cities))
    insets = np.array(sorted(limits(inset) for inset in ax.child_axes))
    np.testing.assert_allclose(insets, [(46.5, 46.5, 53.5, 53.5), (246.5, 216.5, 253.5, 223.5)], atol=1)


def test_a_small_group_elsewhere_stays_in_view():
    groups = estimate_groups([*CITY, (70, 60)], COUNTRY, by=["many"] * 200 + ["one"], **QUICK)
    for ax in groups.plot():
        assert shapely.box(*limits(ax)).covers(shapely.MultiPoint([(50, 50), (70, 60)]))
        assert np.ptp(ax.get_xlim()) < 50
    many, one = groups.plot(extent=(40, 40, 60, 55))
    assert percent_beyond(many) == pytest.approx(100 / 201, abs=0.1)
    assert "100% beyond the view" in words(one)


def test_panels_and_animations_of_a_series_show_the_city(series, tmp_path):
    assert [np.ptp(ax.get_xlim()) < 20 for ax in series.plot()] == [True, True]
    series.write(tmp_path / "a.gif")
    red, _, blue = np.asarray(Image.open(tmp_path / "a.gif").convert("RGB"), int).T
    assert np.mean(blue > red + 60) > 0.05  # the colour bar alone is under 2% of the picture


def test_a_risk_shows_the_city_or_the_extent():
    risk = relative_risk(CITY[:60], CITY[60:], COUNTRY, bandwidth=1.5)
    assert np.ptp(risk.plot().get_xlim()) < 20
    assert limits(risk.plot(extent=(48, 48, 51, 52))) == (48, 48, 51, 52)


def test_data_stay_whole_under_an_extent(gaussian, tmp_path):
    gaussian.write(tmp_path / "whole.geojson", regions=[0.9])
    gaussian.write(tmp_path / "viewed.geojson", regions=[0.9], extent=(50, 50, 51, 51))
    assert (tmp_path / "viewed.geojson").read_text().replace("viewed", "whole") == (
        tmp_path / "whole.geojson"
    ).read_text()


def test_islands_on_both_sides_of_the_180th_meridian_are_side_by_side():
    islands = Domain(shapely.box(160, -20, 166, -14) | shapely.box(-170, -20, -164, -14), 4326)
    ax = estimate([(163, -17), (-167, -17)], islands, bandwidth="500km", method="heat").plot()
    assert np.ptp(ax.get_xlim()) == pytest.approx(36, rel=0.05)


def test_a_belt_round_the_globe_has_no_streaks():
    density = estimate([(179, -50)], Domain(shapely.box(-180, -60, 180, -40), 4326), bandwidth="1500km", method="heat")
    ax = density.plot(extent="domain", regions=[0.5], scale="linear")
    ax.figure.canvas.draw()
    for place in [(0, -44), (0, -50), (60, -55), (177, -50), (-177, -44)]:
        per_km2 = 1e6 * density.intensity(place)
        np.testing.assert_allclose(colour_at(ax, place), ax.collections[0].to_rgba(per_km2), atol=0.05)
    shore, region = ax.collections[1:]
    for lines in (shore, region):
        assert lines.get_segments()
        assert max(np.abs(np.diff(line[:, 0])).max(initial=0) for line in lines.get_segments()) < 20
