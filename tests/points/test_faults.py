"""Points that once gave a wrong map without a word."""

import numpy as np
import pytest
import shapely
from oracles import SQUARE, blob, cosine_series, distance, pixels, scatter
from scipy.stats import norm

from femkde import FemkdeWarning, estimate, estimate_1d, isj_bandwidth, read
from femkde.points.dataset import SAMPLE
from femkde.tables.source import CHUNK

CLEAN = np.vstack([scatter(SQUARE, 1000, 0, (0.3, 0.3), 0.03), scatter(SQUARE, 2000, 1)])


@pytest.fixture(scope="module")
def without_heap():
    return estimate(CLEAN, SQUARE)


@pytest.mark.parametrize("as_weight", [False, True])
def test_a_heap_is_named_and_changes_nothing_elsewhere(as_weight, without_heap):
    if as_weight:
        points, weights = np.vstack([CLEAN, (0.5, 0.9)]), [1] * 3000 + [600]
    else:
        points, weights = np.vstack([CLEAN, [(0.5, 0.9)] * 600]), None
    with pytest.warns(FemkdeWarning, match=r"\(0.5, 0.9\) holds 17%"):
        heaped = estimate(points, SQUARE, weights=weights)
    at = pixels((0.1, 0.1, 0.5, 0.5), 30)
    assert distance(heaped.intensity(at), without_heap.intensity(at)) < 0.02
    close_by = shapely.Point(0.5, 0.9).buffer(0.05)
    assert heaped.probability(close_by) * 3600 == pytest.approx(600, rel=0.05)


@pytest.mark.parametrize("places", [12, 300])
def test_a_heap_on_an_even_map_is_held_where_it_is(places, tmp_path):
    points = np.vstack([scatter(SQUARE, places, 2), [(0.7, 0.7)] * 50])
    with pytest.warns(FemkdeWarning, match="shows as a peak"):
        density = estimate(points, SQUARE)
    density.write(tmp_path / "a.npz")
    for same in (density, read(tmp_path / "a.npz").at(density.bandwidth)):
        assert same.probability(shapely.Point(0.7, 0.7).buffer(0.05)) * len(points) == pytest.approx(50, rel=0.1)


@pytest.fixture(scope="module")
def streamed_with_heaps():
    """A Gaussian of too many places to hold, shuffled with heaps of 15% and 10.5% of the rows, in several chunks."""
    rng = np.random.default_rng(0)
    gaussian = rng.normal(0.5, 0.09, (298_000, 2))
    assert len(gaussian) > max(SAMPLE, CHUNK)
    return rng.permutation(np.vstack([gaussian, [(0.7, 0.6)] * 60_000, [(0.35, 0.4)] * 42_000]))


def test_streamed_heaps_keep_their_mass_and_do_not_set_the_smoothing(streamed_with_heaps):
    points = streamed_with_heaps
    with pytest.warns(FemkdeWarning, match=r"\(0.7, 0.6\) holds 15% of the rows, and 1 other place over 2%"):
        density = estimate(points, SQUARE)
    assert (density.n_points, density.total_weight) == (400_000, 400_000)

    at = pixels(SQUARE.bounds, 50)
    for heap in [(0.7, 0.6), (0.35, 0.4)]:
        counted_share = np.mean(np.linalg.norm(points - heap, axis=1) < 0.14)
        assert density.probability(shapely.Point(heap).buffer(0.14)) == pytest.approx(counted_share, rel=0.01)
        around = heap + pixels((-0.05, -0.05, 0.05, 0.05), 41)
        peak = around[density.pdf(around).argmax()]
        assert np.linalg.norm(peak - heap) < 0.02  # diffusion draws it a little towards where the points are denser
        at = at[np.linalg.norm(at - heap, axis=1) > 0.14]
    assert distance(density.intensity(at), 298_000 * norm.pdf(at, 0.5, 0.09).prod(axis=1)) < 0.015


def test_streamed_heaps_give_the_sum_of_kernels_under_a_given_bandwidth(streamed_with_heaps):
    with pytest.warns(FemkdeWarning, match=r"\(0.7, 0.6\) holds 15% of the rows, and 1 other place over 10%"):
        density = estimate(streamed_with_heaps, SQUARE, bandwidth=0.1)
    at = pixels(SQUARE.bounds, 30)
    assert distance(density.pdf(at), cosine_series(streamed_with_heaps, at, (1, 1), (0.1, 0.1), terms=16)) < 0.005


def test_partly_rounded_points_give_a_smooth_map():
    points, at = scatter(SQUARE, 6000), pixels(SQUARE.bounds, 80)
    jitter = np.random.default_rng(0).normal(0, 4e-4, (2600, 2))
    points[:2600] = (np.floor(points[:2600] * 16) + 0.5) / 16 + jitter
    with pytest.warns(FemkdeWarning, match="grid of 0.06"):
        assert estimate(points, SQUARE).pdf(at).std() < 0.08


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_one_bandwidth_that_leaves_many_points_alone_warns():
    rng = np.random.default_rng(0)
    fixes = np.vstack([rng.normal(0.5, 0.001, (300, 2)), blob(250)])
    with pytest.warns(FemkdeWarning, match="alone"):
        estimate(fixes, SQUARE, method="heat", mesh_size=0.05)  # the warning looks at the points, not at the map


def test_few_samples_get_the_same_bandwidth_from_both_functions():
    samples = np.random.default_rng(3).normal(size=10)
    assert isj_bandwidth(samples) == pytest.approx(estimate_1d(samples).bandwidth)
    assert isj_bandwidth(samples) < np.ptp(samples) / 2


@pytest.mark.parametrize(("domain", "outside"), [(None, "warn"), (shapely.box(40, 70, 41, 71), "snap")])
def test_rows_at_the_origin_are_named(domain, outside):
    with pytest.warns(FemkdeWarning) as caught:
        estimate(np.vstack([blob(300) + np.array([40, 70]), np.zeros((4, 2))]), domain, outside=outside, bandwidth=1)
    assert any("4 rows at (0, 0)" in str(warning.message) for warning in caught)


def test_a_density_does_not_follow_the_callers_array(tmp_path):
    points = blob(20)
    density, before = estimate(points, SQUARE, bandwidth=0.1), points.copy()
    points[:] = 0.5
    density.write(tmp_path / "rows.csv")
    np.testing.assert_allclose(np.loadtxt(tmp_path / "rows.csv", delimiter=",", skiprows=1)[:, :2], before)
