import functools
import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st
from oracles import ISLANDS, SQUARE, TWO_ROOMS, blob, cosine_series, distance, mass, pixels, scatter

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate

BOX = shapely.box(0, 0, 2, 1)


@pytest.mark.parametrize("bandwidth", [(0.08, 0.08), (0.15, 0.06)])
def test_heat_converges_to_the_cosine_series_at_second_order(bandwidth):
    points, at = scatter(BOX, 1000, 0, (0.5, 0.3), 0.4), pixels(BOX.bounds)
    truth = cosine_series(points, at, (2, 1), bandwidth)
    sizes = [None, max(bandwidth) / 4, max(bandwidth) / 8]
    default, coarse, fine = (
        distance(estimate(points, BOX, bandwidth=bandwidth, mesh_size=s).pdf(at), truth) for s in sizes
    )
    assert default < 0.01
    assert fine < 0.001
    assert 3 < coarse / fine < 5.5


def test_a_graded_mesh_resolves_a_narrow_kernel():
    points, h = np.array([[0.3, 0.4], [0.9, 0.0]]), 0.0005
    density, offsets = estimate(points, SQUARE, bandwidth=h), pixels((-3 * h, 0, 3 * h, 3 * h), 20)
    gaussian = np.exp(-0.5 * (offsets**2).sum(axis=1) / h**2) / (2 * np.pi * h**2)
    assert distance(density.pdf(points[0] + offsets), gaussian / 2) < 0.03
    assert distance(density.pdf(points[1] + offsets), gaussian) < 0.03  # doubled by the wall
    assert len(density.nodes) < 20_000


def test_weights_match_the_weighted_series():
    points, weights, at = blob(300), np.random.default_rng(1).exponential(size=300), pixels(SQUARE.bounds)
    density = estimate(points, SQUARE, bandwidth=0.1, weights=weights)
    assert distance(density.pdf(at), cosine_series(points, at, (1, 1), (0.1, 0.1), weights)) < 0.01
    np.testing.assert_allclose(density.intensity(at), density.pdf(at) * weights.sum())


@given(st.integers(0, 999), st.integers(3, 25), st.floats(-1.3, 1), st.sampled_from(["heat", "diffusion"]))
def test_any_star_gives_a_proper_density(seed, corners, log_h, method):
    rng = np.random.default_rng(seed)
    angle = (np.arange(corners) + rng.uniform(0, 0.4, corners)) * 2 * np.pi / corners
    star = shapely.Polygon(np.column_stack([np.cos(angle), np.sin(angle)]) * rng.uniform(0.2, 1, (corners, 1)))
    density = estimate(scatter(star, 20, seed), star, bandwidth=10**log_h, method=method, mesh_size=0.045)
    assert mass(density) == pytest.approx(1, abs=1e-9)
    assert density.values.min() >= 0


def test_each_island_keeps_its_mass_and_a_huge_bandwidth_levels_it():
    big, small = ISLANDS.geoms
    density = estimate(np.vstack([scatter(big, 30), scatter(small, 10)]), ISLANDS, bandwidth=1e9)
    np.testing.assert_allclose(density.pdf([(0.1, 0.1), (0.9, 0.9)]), 0.75 / big.area, rtol=1e-9)
    np.testing.assert_allclose(density.pdf([(1.02, 0.1), (1.4, 0.4)]), 0.25 / small.area, rtol=1e-9)


def test_nothing_crosses_a_thin_wall():
    density = estimate(np.full((5, 2), (0.9989, 0.8)), TWO_ROOMS, bandwidth=0.08)
    assert density.probability(shapely.box(1, 0, 2, 1)) < 1e-7


@given(st.integers(0, 16), st.integers(0, 7), st.floats(-1.5, 1))
def test_nothing_passes_where_parts_touch_at_a_point(sixteenths, slant, log_h):
    """At a corner or along an edge, upright or not."""
    first = shapely.Polygon([(0, 0), (1, 0), (1 + slant, 1), (0, 1)])
    x, y = 1 + slant * sixteenths / 16, sixteenths / 16
    second = shapely.Polygon([(x, y), (x + 1, y - 1), (x + 1, y - 0.1)])
    density = estimate([(0.9, 0.1)], shapely.MultiPolygon([first, second]), bandwidth=10**log_h)
    assert density.probability([first, second]) == pytest.approx([1, 0], abs=1e-9)


@pytest.fixture(scope="module")
def plain():
    """Give the function that estimates from `blob(400)` as it is, once for each rule."""
    return functools.cache(lambda bandwidth: estimate(blob(400), SQUARE, bandwidth=bandwidth))


@pytest.mark.parametrize("bandwidth", ["auto", "isj"])
@pytest.mark.parametrize(("scale", "shift", "copies"), [(1e-6, 0, 1), (1e6, 0, 1), (1, 1e7, 1), (1, 0, 3)])
def test_units_offsets_and_copies_change_nothing(bandwidth, scale, shift, copies, plain):
    points, at = blob(400), pixels(SQUARE.bounds, 30)
    moved = shapely.transform(SQUARE, lambda xy: xy * scale + shift)
    other = estimate(np.tile(points, (copies, 1)) * scale + shift, moved, bandwidth=bandwidth)
    assert distance(other.pdf(at * scale + shift) * scale**2, plain(bandwidth).pdf(at)) < 0.01


def test_the_order_of_the_rows_changes_nothing(plain):
    np.testing.assert_allclose(estimate(blob(400)[::-1], SQUARE).values, plain("auto").values, atol=1e-9)


def test_no_domain_is_the_box_padded_by_a_quarter():
    assert estimate([(0, 0), (4, 8)], bandwidth=1).domain.bounds == (-1, -2, 5, 10)


@pytest.mark.parametrize("domain", [None, SQUARE])
@pytest.mark.parametrize("points", [[(0.5, 0.5)], [(0.5, 0.5)] * 9, [(x, 0.5) for x in (0.1, 0.15, 0.4, 0.62, 0.9)]])
def test_degenerate_points_work_with_a_bandwidth(points, domain):
    assert mass(estimate(points, domain, bandwidth=0.1)) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize("domain", [None, SQUARE])
def test_identical_points_ask_for_a_bandwidth(domain):
    with pytest.raises(InputError, match="bandwidth"):
        estimate([(0.5, 0.5)] * 9, domain)


@pytest.mark.parametrize("bandwidth", ["auto", "isj", "cv"])
def test_collinear_points_give_a_ridge(bandwidth):
    density = estimate(
        np.column_stack([np.random.default_rng(0).random(40), np.full(40, 0.5)]), SQUARE, bandwidth=bandwidth
    )
    assert density.probability(shapely.box(0, 0.4, 1, 0.6)) > 0.9
    assert density.bandwidth[0] > 1e-3


@pytest.mark.parametrize(
    ("points", "options", "cause"),
    [
        ([], {}, "no points"),
        (np.zeros((5, 3)), {}, "shape"),
        ([(0.5, 0.5), (0.2,)], {}, "not an array of numbers"),
        ([(0.5, np.nan)], {}, "NaN"),
        ([(0.5, np.inf)], {}, "infinite"),
        (blob(3), {"weights": [1, -1, 1]}, "negative"),
        (blob(3), {"weights": [0, 0, 0]}, "all zero"),
        (blob(3), {"weights": [1, 1]}, "one for each"),
        (blob(3), {"bandwidth": 0}, "positive"),
        (blob(3), {"bandwidth": (0.1, -1)}, "positive"),
        (blob(3), {"bandwidth": np.nan}, "positive"),
        (blob(3), {"bandwidth": "scott"}, "Unknown bandwidth"),
        (blob(3), {"bandwidth": "5km"}, "has a unit"),
        (blob(3), {"bandwidth": 1e-9}, "2,000,000 nodes"),
        (blob(20_000), {"bandwidth": 2e-5}, "2,000,000 nodes"),
        (blob(3), {"mesh_size": 1e-4}, "2,000,000 nodes"),
        (blob(3), {"adjust": 0}, "adjust"),
        (blob(3), {"alpha": 2}, "alpha"),
        (blob(3), {"method": "magic"}, "method"),
        (blob(3), {"outside": "keep"}, "outside"),
        (blob(3), {"pilot": lambda xy: -xy[:, 0]}, "at least 0"),
        (blob(3), {"pilot": lambda xy: 0 * xy[:, 0]}, "zero in all"),
        (blob(3), {"pilot": lambda xy: xy}, "one number for each"),
        (blob(3), {"pilot": lambda xy: 1, "method": "heat"}, "no pilot"),
    ],
)
def test_bad_input_is_named(points, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate(points, SQUARE, **options)


def test_a_bandwidth_in_the_wrong_unit_warns():
    with pytest.warns(FemkdeWarning, match="5 m is far below.*unit"):
        estimate(blob(20) + 10, shapely.box(10, 10, 11, 11), crs=4326, bandwidth=5)


def test_a_coarse_mesh_size_warns():
    with pytest.warns(FemkdeWarning, match="too coarse"):
        estimate(blob(50), SQUARE, bandwidth=0.02, mesh_size=0.1)


def test_estimates_on_one_domain_share_a_mesh():
    domain = Domain(SQUARE)
    first, second = (estimate(blob(50, seed), domain, bandwidth=h) for seed, h in [(0, 0.1), (1, 0.12)])
    assert first._mesh is second._mesh


def test_importing_and_help_load_no_heavy_library():
    code = "import sys, femkde.cli; femkde.cli.build_parser().format_help(); print('numpy' in sys.modules); "
    code += "femkde.estimate([(0, 0), (1, 1)], bandwidth=1); "
    code += "print({'matplotlib', 'pyproj', 'rasterio', 'pyogrio', 'sklearn', 'dask'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == ["False", "set()"]


def test_every_public_name_exists():
    assert all(getattr(femkde, name).__doc__ for name in femkde.__all__)
