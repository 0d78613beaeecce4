import geopandas as gpd
import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from oracles import ISLANDS, SQUARE, TWO_ROOMS, blob, scatter
from scipy import stats

from femkde import Domain, InputError, estimate


@given(st.floats(0.01, 0.999))
def test_a_region_holds_its_level_and_is_valid(density, level):
    region = density.region(level)
    assert region.is_valid
    assert region.difference(ISLANDS).area < 1e-12
    assert density.probability(region) == pytest.approx(level, abs=1e-4)


def test_the_region_of_one_kernel_is_the_gaussians_disc():
    region = estimate([(0.5, 0.5)], SQUARE, bandwidth=0.08).region(0.95)
    assert region.area == pytest.approx(-2 * np.pi * 0.08**2 * np.log(0.05), rel=0.02)


@pytest.mark.parametrize("level", [0.1, 0.5, 0.95])
def test_a_flat_density_has_regions(level):
    shape = ISLANDS.geoms[0]
    region = estimate([(0.1, 0.1)], shape, bandwidth=1e6).region(level)
    assert region.is_valid
    assert region.area == pytest.approx(level * shape.area, rel=1e-3)


def test_a_lake_between_touching_parts_is_in_no_region():
    parts = shapely.MultiPolygon([shapely.box(x, y, x + 1, y + 1) for x, y in [(0, 1), (1, 0), (2, 1), (1, 2)]])
    density = estimate([(0.9, 1.5), (1.5, 0.9), (2.1, 1.5), (1.5, 2.1)], parts, bandwidth=0.5)
    assert density.region(0.9).difference(parts).area < 1e-12


@pytest.mark.parametrize("level", [0, 1, 95, -0.1, np.nan, "half"])
def test_a_level_outside_0_and_1_is_refused(density, level):
    with pytest.raises(InputError, match="between 0 and 1"):
        density.region(level)


def test_probability_is_exact_for_a_linear_density():
    density = estimate([(0.5, 0.5)], SQUARE, bandwidth=1e4, pilot=lambda xy: 1 + 2 * xy[:, 0])
    for polygon in (
        shapely.Point(0.3, 0.6).buffer(0.25).difference(shapely.box(0.3, 0.5, 0.4, 0.6)),
        shapely.box(0.5, 0.5, 0.501, 0.501),
    ):
        assert density.probability(polygon) == pytest.approx(polygon.area * (0.5 + polygon.centroid.x), rel=1e-9)


def test_a_partition_adds_to_one(density):
    cells = shapely.voronoi_polygons(shapely.MultiPoint(scatter(ISLANDS, 30)), extend_to=ISLANDS).geoms
    masses = density.probability(gpd.GeoSeries(list(cells)))
    assert masses.shape == (30,)
    assert masses.sum() == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "euler"])
def test_samples_fit_the_probabilities(density, method):
    points = density.sample(20_000, 0, method)
    assert shapely.intersects_xy(ISLANDS, *points.T).all()
    counts, xs, ys = np.histogram2d(*points.T, (9, 6), [(0, 1.5), (0, 1)])
    expected = 20_000 * density.probability([shapely.box(x, y, x + 1 / 6, y + 1 / 6) for x in xs[:-1] for y in ys[:-1]])
    used = expected > 5
    assert stats.chi2.sf(((counts.ravel() - expected)[used] ** 2 / expected[used]).sum(), used.sum() - 1) > 0.01


def test_euler_steps_never_jump_a_wall():
    density = estimate([(0.99, 0.9)], TWO_ROOMS, bandwidth=(0.2, 0.1))
    assert density.sample(5000, 0, "euler")[:, 0].max() <= 0.999


def test_the_standard_error_is_the_spread_over_samples(one_thread):
    domain, at = Domain(SQUARE), np.array([(0.5, 0.5), (0.8, 0.7), (1, 0.5), (1, 1)])
    options = {"bandwidth": 0.1, "mesh_size": 0.04}
    fits = [estimate(scatter(SQUARE, 400, seed, (0.8, 0.7), 0.4), domain, **options) for seed in range(300)]
    claimed = np.mean([fit.standard_error(at) for fit in fits[:8]], axis=0)
    np.testing.assert_allclose(claimed, np.std([fit.pdf(at) for fit in fits], axis=0), rtol=0.15)


def test_copies_do_not_shrink_the_standard_error():
    once, thrice = (
        estimate(np.tile(blob(200), (k, 1)), SQUARE, bandwidth=0.1, mesh_size=0.04).standard_error((0.4, 0.5))
        for k in (1, 3)
    )
    assert thrice == pytest.approx(once)
