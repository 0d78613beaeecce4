"""Points that once gave a wrong map without a word."""

import numpy as np
import pytest
import shapely
from oracles import SQUARE, blob, distance, pixels, scatter

from femkde import FemkdeWarning, estimate, estimate_1d, isj_bandwidth

CLEAN = np.vstack([scatter(SQUARE, 1000, 0, (0.3, 0.3), 0.03), scatter(SQUARE, 2000, 1)])


@pytest.mark.parametrize("as_weight", [False, True])
def test_a_heap_is_named_and_changes_nothing_elsewhere(as_weight):
    points = np.vstack([CLEAN, [(0.5, 0.9)] * (1 if as_weight else 600)])
    with pytest.warns(FemkdeWarning, match=r"\(0.5, 0.9\) holds 17%"):
        heaped = estimate(points, SQUARE, weights=[1] * 3000 + [600] if as_weight else None)
    at = pixels((0.1, 0.1, 0.5, 0.5), 30)
    assert distance(heaped.intensity(at), estimate(CLEAN, SQUARE).intensity(at)) < 0.02


def test_partly_rounded_points_give_a_smooth_map():
    points, at = scatter(SQUARE, 6000), pixels(SQUARE.bounds, 80)
    points[:2600] = np.floor(points[:2600] * 16) / 16 + 1 / 32 + np.random.default_rng(0).normal(0, 4e-4, (2600, 2))
    with pytest.warns(FemkdeWarning, match="grid of 0.06"):
        assert estimate(points, SQUARE).pdf(at).std() < 0.08


def test_one_bandwidth_that_leaves_many_points_alone_warns():
    rng = np.random.default_rng(0)
    fixes = np.vstack([rng.normal(0.5, 0.001, (300, 2)), blob(250)])
    with pytest.warns(FemkdeWarning, match="alone"):
        estimate(fixes, SQUARE, method="heat")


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
