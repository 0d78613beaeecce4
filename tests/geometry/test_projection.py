import geopandas as gpd
import numpy as np
import pandas as pd
import pyproj
import pytest
import shapely
from oracles import distance, scatter

from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.domain import planar_of

LAND = shapely.Point(15, 45).buffer(1).difference(shapely.Point(15.4, 45.1).buffer(0.2))
POINTS = scatter(LAND, 1500, 0, (15.1, 45), (0.4, 0.3))
EARTH_RADIUS = pyproj.Geod(ellps="WGS84")


def into(crs):
    return lambda xy: np.column_stack(pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform(*xy.T))


def east(degrees, west=-180):
    return lambda xy: np.column_stack([(xy[:, 0] + degrees - west) % 360 + west, xy[:, 1]])


@pytest.fixture(scope="module")
def in_degrees():
    return estimate(POINTS, LAND, crs=4326)


@pytest.mark.parametrize(
    ("crs", "move"), [(32633, into(32633)), (3857, into(3857)), (4326, east(165)), (4326, east(165, 0))]
)
def test_the_same_land_gives_the_same_map(in_degrees, crs, move):
    density = estimate(move(POINTS), shapely.transform(LAND, move), crs=crs)
    assert distance(density.pdf(move(POINTS)), in_degrees.pdf(POINTS)) < 0.02
    region = density.region(0.9)
    assert region.is_valid
    assert density.probability(region) == pytest.approx(0.9, abs=0.002)
    assert shapely.dwithin(density.domain.shape, shapely.points(density.sample(500, 0)), 1e-4).all()


def test_parts_cut_at_the_180th_meridian_are_one():
    cut = shapely.MultiPolygon([shapely.box(178, 0, 180, 1.3), shapely.box(-180, 0.21, -179, 2)])
    density = estimate([(179, 1)], cut, crs=4326, bandwidth="1e5km")
    assert density.pdf((-179.5, 1)) == pytest.approx(1 / density.domain.area)


@pytest.mark.parametrize("cap", [shapely.box(-180, 85, 180, 90), [(x, 85) for x in range(-170, 181, 10)]])
def test_a_kernel_at_the_pole_is_round(cap):
    density = estimate([(0, 89.9)], cap, crs=4326, bandwidth="50km")
    around = np.array([EARTH_RADIUS.fwd(0, 89.9, azimuth, 50e3)[:2] for azimuth in range(0, 360, 30)])
    np.testing.assert_allclose(density.pdf(around), np.exp(-0.5) / (2 * np.pi * 50e3**2), rtol=0.02)
    assert density.probability(density.region(0.5)) == pytest.approx(0.5, abs=0.002)


def test_far_territories_keep_their_area_and_shape_and_stay_off_the_map():
    parts = [shapely.box(-4, 43, 7, 50), shapely.box(164, -22, 167, -20), shapely.box(-54, 2, -52, 5)]
    domain = Domain(shapely.MultiPolygon(parts), 4326)
    true_area = sum(EARTH_RADIUS.geometry_area_perimeter(part.segmentize(0.01))[0] for part in parts)
    assert domain.area == pytest.approx(true_area, rel=1e-5)
    density = estimate([(165.5, -21)], domain, bandwidth="20km")
    around = np.array([EARTH_RADIUS.fwd(165.5, -21, azimuth, 20e3)[:2] for azimuth in range(0, 360, 30)])
    np.testing.assert_allclose(density.pdf(around), np.exp(-0.5) / (2 * np.pi * 20e3**2), rtol=0.03)
    assert density.plot().get_xlim() == pytest.approx((164, 167), abs=0.1)
    assert estimate([(2, 47), (-53, 3)], domain, bandwidth="99km").plot().get_xlim()[1] < 10
    assert density.probability(shapely.box(-180, -90, 180, 90)) == pytest.approx(1)
    assert not density.pdf(scatter(shapely.box(20, -90, 150, 90), 5000)).any()


def test_more_than_a_hemisphere_has_its_area_on_the_sphere():
    area = 6_371_000**2 * np.radians(340) * 2 * np.sin(np.radians(70))
    assert Domain(shapely.box(-170, -70, 170, 70), 4326).area == pytest.approx(area, rel=1e-4)


def test_a_wide_box_across_the_180th_meridian_has_its_area():
    area = 6_371_000**2 * np.radians(119.4) * np.ptp(np.sin(np.radians([-9.9, 15.2])))
    assert Domain.rectangle(119.8, -9.9, 239.2, 15.2, crs=4326).area == pytest.approx(area, rel=0.01)


def test_points_are_converted_to_the_outlines_system(in_degrees):
    outline = gpd.GeoDataFrame(geometry=[LAND], crs=4326).to_crs(32633)
    table = pd.DataFrame({"lat": POINTS[:, 1], "lon": POINTS[:, 0]})
    with_own_crs = gpd.GeoSeries(shapely.points(POINTS), crs=4326).to_crs(3035)
    for points, options in [(table, {}), (with_own_crs, {}), (POINTS, {"points_crs": 4326})]:
        density = estimate(points, outline, **options)
        assert "converted from" in density.summary()["coordinates"]
        assert distance(density.pdf(with_own_crs), in_degrees.pdf(POINTS)) < 0.02


def test_swapped_latitude_and_longitude_are_named():
    with pytest.raises(InputError, match="Latitude and longitude seem to be swapped"):
        estimate(POINTS[:, ::-1], LAND, crs=4326)


def test_degree_columns_beside_an_outline_with_no_system_warn():
    with pytest.warns(FemkdeWarning, match="taken as planar"):
        estimate({"lon": POINTS[:, 0], "lat": POINTS[:, 1]}, LAND, bandwidth=0.2)


def test_a_bandwidth_with_a_unit_is_converted_to_feet():
    assert estimate([(1e6, 2e5)], crs=2263, bandwidth="1.2km").bandwidth[0] == pytest.approx(3937)


@pytest.mark.parametrize("east", [179.99999, 179.99922])
def test_a_feature_that_was_cut_beside_the_meridian_is_one_part(east):
    halves = shapely.MultiPolygon([shapely.box(179, -17, east, -16), shapely.box(-179.99995, -17, -179, -16)])
    assert planar_of(Domain(halves, crs=4326)).account()["parts"] == 1
    assert "short way" in planar_of(Domain([(179, -17), (-179, -17), (-179, -16)], crs=4326)).account()["notes"][0]


def test_a_kernel_far_out_on_a_large_outline_gives_a_warning():
    wide = Domain.rectangle(-85, -5, 85, 5, crs=4326)
    with pytest.warns(FemkdeWarning, match=r"1\.7 times as long"):
        sample = estimate([(80, 0)], wide, bandwidth="60km").sample(4000, 0)
    assert np.divide(*sample.std(axis=0)) == pytest.approx(1.7, rel=0.06)


def test_a_track_all_over_the_world_is_not_blamed_on_an_outline():
    fixes = {"lon": np.linspace(-150, 150, 30), "lat": np.linspace(-50, 50, 30)}
    with pytest.raises(InputError, match="more than a hemisphere") as caught:
        estimate(fixes, track=np.arange(30))
    assert "track" in str(caught.value)
