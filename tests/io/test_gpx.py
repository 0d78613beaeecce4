"""GPX: legs that join into an outline, and names that make groups."""

import numpy as np
import pyproj
import pytest
import shapely

from femkde import Domain, FemkdeWarning
from femkde.io.readers import open_points, open_shapes
from femkde.tables.table import cells_of


def circle(radius=0.1, centre=(10, 50), count=120):
    angle = np.linspace(0, 2 * np.pi, count, endpoint=False)
    x, y = radius * np.cos(angle) + centre[0], radius * np.sin(angle) + centre[1]
    return np.column_stack([(x + 180) % 360 - 180, y])


def area_of(ring):
    unbroken = shapely.Polygon(np.unwrap(ring, period=360, axis=0)).segmentize(1e-3)
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(unbroken)[0])


def fixes(tag, xy, names=None):
    inner = [f"<name>{name}</name>" for name in names] if names else [""] * len(xy)
    return "".join(f'<{tag} lon="{x}" lat="{y}">{own}</{tag}>' for (x, y), own in zip(xy, inner, strict=True))


def trk(*segments, name="", names=None):
    inner = "".join(f"<trkseg>{fixes('trkpt', xy, names)}</trkseg>" for xy in segments)
    return f"<trk><name>{name}</name>{inner}</trk>" if name else f"<trk>{inner}</trk>"


def rte(xy, name="", names=None):
    return f"<rte><name>{name}</name>{fixes('rtept', xy, names)}</rte>"


@pytest.fixture
def gpx(tmp_path):
    def write(*content):
        path = tmp_path / "a.gpx"
        path.write_text(f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{"".join(content)}</gpx>')
        return path

    return write


def column(path, name):
    table = open_points(path)
    return cells_of(next(table.read(0, [table.columns.index(name)])).columns[0])


@pytest.mark.parametrize("centre", [(10, 50), (180, -17)])
@pytest.mark.parametrize("seed", range(4))
def test_legs_join_in_any_order_and_direction(gpx, centre, seed):
    rng, ring = np.random.default_rng(seed), circle(centre=centre)
    legs = np.split(ring, np.sort(rng.choice(np.arange(2, 119, 2), 1 + 3 * seed, replace=False)))
    legs = [legs[k][:: rng.choice([1, -1])] for k in rng.permutation(len(legs))]
    for content in (map(trk, legs), [trk(*legs)], map(rte, legs)):
        path = gpx(*content)
        assert Domain.read(path).area == pytest.approx(area_of(ring), rel=1e-4)
    assert open_shapes(path, None, "Polygon").notes[1].startswith(f"{len(legs)} legs joined into 1 ring, across gaps")


def test_separate_rings_stay_separate_and_an_inner_one_is_a_hole(gpx):
    shore, lake, islet, other = circle(), circle(0.05), circle(0.01), circle(0.05, (10.16, 50))
    domain = Domain.read(gpx(trk(lake[:50], islet), trk(shore[70:], other), trk(shore[:70], lake[50:])))
    assert domain.area == pytest.approx(area_of(shore) - area_of(lake) + area_of(islet) + area_of(other), rel=1e-4)
    assert shapely.get_num_geometries(domain.shape) == 3


def test_rings_from_one_gate_stay_separate(gpx):
    park, pond = circle(), circle(0.03, (10.0699, 50))
    assert Domain.read(gpx(trk(park), trk(pond))).area == pytest.approx(area_of(park) - area_of(pond), rel=1e-4)


def test_a_second_lap_is_no_hole(gpx):
    lap = circle(0.0999, (10.0002, 50))
    assert Domain.read(gpx(trk(circle()), trk(lap))).area == pytest.approx(area_of(circle()), rel=2e-3)
    assert Domain.read(gpx(trk(lap[:90]), trk(lap[90:]), trk(lap[:90]))).area == pytest.approx(area_of(lap), rel=1e-4)


def test_a_missing_leg_and_a_stray_one_get_a_warning(gpx):
    ring = circle()
    with pytest.warns(FemkdeWarning, match="missing leg"):
        assert Domain.read(gpx(trk(ring[:40], ring[40:80]))).area == pytest.approx(area_of(ring[:80]), rel=1e-4)
    with pytest.warns(FemkdeWarning, match="Left out 1 line"):
        assert Domain.read(gpx(trk(ring), trk([ring[0], (10.2, 50)]))).area == pytest.approx(area_of(ring), rel=1e-4)


def test_short_legs_with_long_pauses_are_one_ring(gpx):
    legs = [circle()[start : start + 3] for start in range(0, 120, 30)]
    with pytest.warns(FemkdeWarning, match="missing leg"):
        assert Domain.read(gpx(trk(*legs))).area == pytest.approx(area_of(np.vstack(legs)), rel=1e-3)


def test_a_segment_of_one_point_does_not_lose_its_track(gpx):
    ring = circle()
    lines = open_shapes(gpx(trk(ring[:9], ring[9:10], ring[10:20])), None, "LineString")
    assert shapely.get_num_coordinates(lines.geometries).sum() == 19
    assert "1 leg of a single point left out" in lines.notes


def test_the_name_of_a_track_or_route_is_a_column(gpx):
    xy = circle()[:4]
    assert column(gpx(trk(xy, xy, name="A"), "<trk/>", trk(xy)), "name") == ["A"] * 8 + ["unnamed track 3"] * 4
    routes = gpx(rte(xy, "B", "abcd"), rte(xy, "", "efgh"))
    assert column(routes, "name") == ["B"] * 4 + ["unnamed route 2"] * 4
    assert column(routes, "point_name") == list("abcdefgh")
    assert column(gpx(trk(xy, names="xxyy")), "name") == list("xxyy")


@pytest.mark.parametrize(
    "path", [[(9.98, 50.02), (9.98, 49.98), (10.02, 49.98)], circle(0.05)[:70], circle(0.0999)[:60]]
)
def test_a_path_within_a_walked_ring_is_no_hole(gpx, path):
    with pytest.warns(FemkdeWarning, match="Left out 1 line"):
        assert Domain.read(gpx(trk(circle()), trk(path))).area == pytest.approx(area_of(circle()), rel=1e-4)


def test_a_lost_leg_gives_a_warning(gpx):
    ring = circle(count=360)
    with pytest.warns(FemkdeWarning, match="missing leg"):
        Domain.read(gpx(trk(ring[:170]), trk(ring[170:335])))
