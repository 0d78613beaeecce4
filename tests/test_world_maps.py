"""Points that span the world in a projected system: when they get the globe, and what their polygons then mean."""

import geopandas
import numpy as np
import pytest
import shapely
from oracles import around, everywhere
from pyproj import Transformer

import femkde
from femkde import Domain, InputError, estimate

WIDE = {"bandwidth": "900km", "mesh_size": "440km"}
CLUSTERS = np.vstack([around(place, 20, 4) for place in [(10, 50), (-75, 40), (150, -30)]])


def projected(degrees, crs):
    return np.column_stack(Transformer.from_crs(4326, crs, always_xy=True).transform(*degrees.T))


def is_on_the_globe(density):
    return "on the globe" in density.summary()["read"]["domain"]["notes"][0]


@pytest.mark.parametrize("crs", ["EPSG:6933", "EPSG:3832", "ESRI:54030"], ids=["equal-area", "Pacific", "Robinson"])
def test_points_on_a_world_map_give_the_answer_of_their_degrees(crs, tmp_path):
    degrees = np.vstack([around(place, 20, 6) for place in [(180, -10), (-30, 30), (70, 0)]])
    xy = projected(degrees, crs)
    island = geopandas.GeoSeries([shapely.box(100, 30, 120, 50)], crs=4326)
    density = estimate(xy, crs=crs, exclude=island, **WIDE)
    in_degrees = estimate(degrees, Domain.globe(exclude=island), **WIDE)
    assert density.pdf(xy) == pytest.approx(in_degrees.pdf(degrees), rel=1e-3)
    assert density.domain.area == pytest.approx(in_degrees.domain.area)
    region = density.region(0.95)
    assert shapely.contains_xy(region, *xy.T).mean() > 0.95
    assert density.probability(region) == pytest.approx(0.95, abs=0.005)
    if crs.startswith("ESRI"):  # nodes on the rim of its oval must not become NaN, which would give a warning
        density.write(tmp_path / "world.html", basemap="none")


@pytest.mark.parametrize("crs", ["EPSG:6933", "EPSG:3832", "ESRI:54009"], ids=["equal-area", "Pacific", "Mollweide"])
def test_a_polygon_in_degrees_may_cross_the_edge_of_the_points_map(crs):
    degrees = np.vstack([around((180, 0), 10, 1), around((-30, 0), 20, 1), around((70, 0), 10, 1)])
    density = estimate(projected(degrees, crs), crs=crs, **WIDE)
    boxes = [shapely.box(140, -40, 220, 40), shapely.box(-70, -40, 10, 40), shapely.box(-180, -90, 180, 90)]
    assert density.probability(geopandas.GeoSeries(boxes, crs=4326)) == pytest.approx([0.25, 0.5, 1], abs=0.002)


@pytest.mark.parametrize("crs", ["EPSG:6933", "ESRI:54009", "ESRI:54030", "EPSG:3857"])
def test_a_polygon_may_reach_off_the_points_map(crs):
    xy = projected(CLUSTERS, crs)
    density = estimate(xy, crs=crs, **WIDE)
    boxes = [shapely.box(-3e7, -2e7, 3e7, 2e7), shapely.box(-1.7e7, 0, 1.7e7, 2e7)]
    assert density.probability(boxes) == pytest.approx([1, 2 / 3], abs=0.003)
    zones = density.by_zone(geopandas.GeoSeries(boxes, crs=crs))
    assert list(zones["probability"]) == pytest.approx([1, 2 / 3], abs=0.003)

    north = geopandas.GeoSeries([shapely.box(-180, 70, 180, 90)], crs=4326)
    cut = estimate(xy, density.domain, crs=crs, exclude=north, **WIDE)
    assert cut.domain.area / density.domain.area == pytest.approx((1 + np.sin(np.radians(70))) / 2, rel=1e-3)


@pytest.mark.parametrize("crs", [32632, 27700, 3035])
def test_a_polygon_of_half_the_world_may_be_laid_over_a_local_map(crs):
    density = estimate(projected(np.array([[3.0, 48], [3, 54]]), crs), crs=crs, bandwidth="50km")
    north = geopandas.GeoSeries([shapely.box(-180, 51, 180, 90)], crs=4326)
    oversized = geopandas.GeoSeries([shapely.box(-3e7, projected(np.array([[0, 51]]), "ESRI:54009")[0, 1], 3e7, 2e7)])
    assert density.probability(north) == pytest.approx([0.5], abs=0.002)
    assert density.probability(oversized.set_crs("ESRI:54009")) == pytest.approx([0.5], abs=0.002)


def test_a_box_whose_margin_runs_off_the_map_gets_the_globe_or_is_refused():
    arctic = np.column_stack([np.linspace(20, 100, 20), np.tile([40, 85], 10)])
    assert is_on_the_globe(estimate(projected(arctic, 6933), crs=6933, **WIDE))
    russia = np.column_stack([np.linspace(25, 190, 20), np.tile([45, 75], 10)])
    with pytest.raises(InputError, match=r"--domain.*--points-crs"):
        estimate(projected(russia, "ESRI:102025"), crs="ESRI:102025", **WIDE)


@pytest.mark.parametrize("crs", ["ESRI:54030", "ESRI:54009"], ids=["Robinson", "Mollweide"])
def test_zones_and_points_may_lie_on_the_very_edge_of_an_oval_map(crs):
    on_edge = np.array([[180.0, 10], [180, -50], [180, 30]])
    density = estimate(projected(np.vstack([CLUSTERS, on_edge]), crs), "globe", points_crs=crs, **WIDE)
    assert density.n_points == len(CLUSTERS) + 3

    souths = np.arange(-88, 88, 4)
    cells = geopandas.GeoSeries(shapely.box(-180, souths, -176, souths + 4), crs=4326).segmentize(0.1)
    zones = density.by_zone(cells.to_crs(crs))
    areas = 6371**2 * np.radians(4) * (np.sin(np.radians(souths + 4)) - np.sin(np.radians(souths)))
    assert zones["area"] == pytest.approx(areas, rel=0.01)
    assert zones["observed"].sum() <= len(on_edge)


def test_an_outline_may_reach_off_its_world_map():
    north = geopandas.GeoSeries([shapely.box(-2e7, -1e6, 2e7, 1e7)], crs="ESRI:54030")
    _, latitude = Transformer.from_crs("ESRI:54030", 4326, always_xy=True).transform(0, -1e6)
    assert Domain(north).area / Domain.globe().area == pytest.approx((1 - np.sin(np.radians(latitude))) / 2, rel=0.002)


def test_an_outline_whose_sides_do_not_join_round_the_globe_gets_a_warning():
    belt = geopandas.GeoSeries([shapely.box(-180, -60, 180, 60)], crs=4326)
    for step, crs in ((30, "EPSG:8857"), (0.1, "EPSG:6933")):  # the second stays on its equal-area map
        with pytest.warns(femkde.FemkdeWarning, match="longitude 180, but they do not join"):
            Domain(belt.segmentize(step).to_crs(crs))
    density = estimate([(179, 0)], belt.segmentize(30).to_crs(3857), points_crs=4326, **WIDE)
    assert density.pdf((-179, 0)) == pytest.approx(density.pdf((177, 0)), rel=0.03)


def test_a_zone_that_was_torn_when_it_was_projected_gets_a_warning():
    density = estimate(CLUSTERS, "globe", **WIDE)
    cell = geopandas.GeoSeries([shapely.Polygon([(178, 0), (-178, 1), (-178, 4), (178, 5)])], crs=4326)
    with pytest.warns(femkde.FemkdeWarning, match="torn"):
        density.by_zone(cell.to_crs(3857))


def test_columns_that_only_hint_at_degrees_get_a_warning():
    meteorites = {"reclong": CLUSTERS[:, 0], "reclat": CLUSTERS[:, 1]}
    with pytest.warns(femkde.FemkdeWarning, match="If they are degrees"):
        estimate(meteorites, x="reclong", y="reclat", bandwidth=20)


@pytest.mark.parametrize("crs", ["+proj=longlat +datum=WGS84 +pm=180", "EPSG:4807"], ids=["Pacific", "grads"])
def test_angles_from_another_meridian_are_refused_with_a_cure_that_works(crs):
    angles = projected(everywhere(50), crs)
    with pytest.raises(InputError, match=r"Greenwich.*--points-crs"):
        estimate(angles, crs=crs, **WIDE)
    assert estimate(angles, "globe", points_crs=crs, **WIDE).n_points == 50


def test_a_polygon_that_is_no_place_on_earth_is_refused():
    density = estimate(CLUSTERS, Domain.globe(), **WIDE)
    with pytest.raises(InputError, match="no places on Earth"):
        density.probability(geopandas.GeoSeries([shapely.box(0, 0, 5e7, 5e7)], crs=3035))


@pytest.mark.parametrize("crs", ["EPSG:3035", "EPSG:6931", "ESRI:54052"], ids=["oblique", "polar", "interrupted"])
def test_a_map_that_cannot_show_the_globe_in_one_piece_stays_flat_with_a_warning(crs):
    xy = projected(CLUSTERS, crs)
    with pytest.warns(femkde.FemkdeWarning, match="--domain.*--points-crs"):
        density = estimate(xy, crs=crs, **WIDE)
    assert not is_on_the_globe(density)
    region = density.region(0.5)
    assert shapely.contains_xy(region, *density.sample(4000, 0).T).mean() == pytest.approx(0.5, abs=0.03)
    assert density.probability(region) == pytest.approx(0.5, abs=0.005)


@pytest.mark.parametrize("crs", ["EPSG:3031", "EPSG:3413", "ESRI:54032"], ids=["south", "north", "equidistant"])
def test_a_map_that_distorts_worldwide_points_is_refused_with_a_cure_that_works(crs):
    xy = projected(CLUSTERS, crs)
    with pytest.raises(InputError, match=r"--domain.*--points-crs"):
        estimate(xy, crs=crs, **WIDE)
    cured = estimate(xy, "globe", points_crs=crs, **WIDE)
    assert cured.area() == pytest.approx(estimate(CLUSTERS, "globe", **WIDE).area(), rel=1e-3)


@pytest.mark.parametrize(("crs", "expected"), [("EPSG:6931", False), ("EPSG:6933", True)], ids=["polar", "world"])
def test_a_northern_belt_needs_the_globe_only_if_its_map_cuts_it(crs, expected):
    belt = np.column_stack([np.linspace(-175, 175, 36), np.tile([35, 70], 18)])
    assert is_on_the_globe(estimate(projected(belt, crs), crs=crs, **WIDE)) == expected


def test_a_region_that_holds_a_pole_ends_near_it_on_mercators_map():
    degrees = np.vstack([CLUSTERS, around((0, 85), 20, 1)])
    density = estimate(projected(degrees, 3857), crs=3857, **WIDE)
    region = density.region(0.95)
    assert projected(np.array([[0, 89]]), 3857)[0, 1] < region.bounds[3] < 5e7
    assert density.probability(region) == pytest.approx(0.95, abs=0.005)


def test_two_far_points_bring_in_the_globe_whichever_rows_they_are():
    degrees = around((10, 50), 5000, 3)
    degrees[[1, 2]] = (-120, -30), (150, 10)
    assert is_on_the_globe(estimate(projected(degrees, 6933), crs=6933, **WIDE))


def test_what_needs_a_plane_is_refused_for_projected_points_all_over_the_world():
    in_mercator = projected(everywhere(100), 3857)
    with pytest.raises(InputError, match=r"--method.* flat map"):
        estimate(in_mercator, crs=3857, method="diffusion")


def test_a_world_map_that_an_option_needs_is_kept_with_a_warning_or_refused():
    def on_map(crs):
        xy = projected(everywhere(100), crs)
        return estimate(xy, crs=crs, bandwidth=("2000km", "3000km"), mesh_size="2000km")

    with pytest.warns(femkde.FemkdeWarning, match="past its edge"):
        assert not is_on_the_globe(on_map("EPSG:6933"))
    with pytest.raises(InputError, match=r"--bandwidth.* flat map"):
        on_map("ESRI:54030")


@pytest.mark.parametrize("half_height", [3e5, 1.2e6], ids=["true", "distorted"])
def test_a_belt_in_mercator_keeps_its_flat_map_for_an_option_that_needs_one(half_height):
    x, y = np.linspace(-1.01e7, 1.01e7, 40), np.tile([-half_height, half_height], 20)
    density = estimate(np.column_stack([x, y]), crs=3857, bandwidth=("600km", "400km"), mesh_size="400km")
    assert density.bandwidth == pytest.approx((600_000, 400_000))
