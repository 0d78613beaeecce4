import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from oracles import SQUARE, areas

from femkde import Domain, FemkdeWarning, estimate

RING = [(0, 0), (1, 0), (1, 1), (0, 1)]


@pytest.mark.parametrize(
    "shape",
    [
        RING[::-1],
        np.repeat(RING, 2, axis=0),
        shapely.force_3d(SQUARE, 5),
        shapely.Polygon(RING, [[(0.5, 0.5), (0.6, 0.6), (0.5, 0.5), (0.5, 0.5)]]),
        [(0, 0), (1, 0), (2, 0), (1, 0), (1, 1), (0, 1)],
        shapely.MultiPolygon([shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)]),
        shapely.GeometryCollection([SQUARE, shapely.Point()]),
        SQUARE.__geo_interface__,
    ],
)
def test_harmless_flaws_are_mended_quietly(shape):
    assert Domain(shape).shape.equals(SQUARE)


def test_a_repair_that_changes_the_area_warns():
    with pytest.warns(FemkdeWarning, match="changed its area"):
        assert Domain([(0, 0), (2, 2), (2, 0), (0, 2)]).area == pytest.approx(2)


@pytest.mark.parametrize("crs", [None, 4326])
@pytest.mark.parametrize("gap", [0, 1e-12, 1e-6])
def test_hairline_cracks_between_features_are_no_walls(gap, crs):
    left = shapely.Polygon([(0, 0), (1, 0), (1.3, 1), (0, 1)])
    right = shapely.Polygon([(1 + gap, 0), (2, 0), (2, 1), (1.3 + gap, 1), (1.1 + gap, 1 / 3)])
    density = estimate([(0.5, 0.5)], Domain([left, right], crs), bandwidth=1e9)
    assert density.pdf((1.8, 0.5)) == pytest.approx(density.pdf((0.5, 0.5)))
    assert density.domain.shape.area == pytest.approx(2)


@settings(max_examples=40)
@given(st.integers(0, 9999), st.integers(-17, -6))
def test_edges_that_all_but_touch_give_a_sound_mesh(seed, power):
    rng = np.random.default_rng(seed)
    triangles = shapely.polygons(rng.integers(0, 9, (6, 3, 2)) / 7 + rng.normal(0, 10.0**power, (6, 3, 2)))
    domain = Domain(list(triangles[shapely.area(triangles) > 1e-3]))
    density = estimate(shapely.get_coordinates(domain.shape), domain, bandwidth=0.2, mesh_size=0.04)
    assert areas(density.nodes, density.triangles).min() > 0
    assert density.probability(density.region(0.7)) == pytest.approx(0.7, abs=0.002)


@pytest.mark.filterwarnings("ignore:The outline is invalid")
def test_any_scribble_is_made_valid():
    for seed in range(200):
        rng = np.random.default_rng(seed)
        assert Domain(rng.integers(0, 7, (rng.integers(4, 25), 2)) / 3).shape.is_valid


def test_a_spike_of_no_width_loses_no_area_in_projection():
    ring = np.array([(2, 0.4), (0, 0), (2, 2), (2, 5), (6, 1), (4, 3), (3.2, 0.6)]) / 3
    for nudge in np.arange(-4, 5) * 1e-16:
        shape = shapely.Polygon(ring + np.where(np.arange(7)[:, None] == 5, nudge, 0))
        assert Domain(shape, 4326).area == pytest.approx(shape.area * 12_309e6, rel=1e-3)


def test_a_real_gap_a_corner_and_a_wall_within_one_feature_stay():
    apart = shapely.box(1 + 1e-6, 0, 2, 1)
    for shape in ([SQUARE, shapely.box(1.001, 0, 2, 1)], [SQUARE, shapely.box(1, 1, 2, 2)], SQUARE.union(apart)):
        assert estimate([(0.5, 0.5)], shape, bandwidth=1e3).pdf((0.5, 0.5)) == pytest.approx(1)
