import threading
import weakref

import numpy as np
import pytest
import shapely
from more_scenarios import MORE_SCENARIOS
from oracles import ISLANDS, SQUARE, pixels, scatter
from scenarios import SCENARIOS

import femkde
from femkde import Domain, InputError, estimate
from femkde.fem.factors import Factors

DISC = shapely.Point(0, 0).buffer(1, quad_segs=32)


def turn(angle):
    return np.array([[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]])


@pytest.fixture(scope="module")
def ridge():
    xy = np.random.default_rng(0).normal(size=(1500, 2)) * (0.3, 0.04)
    return xy[np.hypot(*xy.T) < 0.95]


def test_turning_the_points_turns_the_map(ridge):
    level, tilted = (estimate(ridge @ turn(angle), DISC) for angle in (0, 0.7))
    at = ridge[:300]
    assert np.abs(tilted.pdf(at @ turn(0.7)) / level.pdf(at) - 1).mean() < 0.02
    back = turn(0.7) @ tilted.bandwidth_matrix @ turn(0.7).T
    np.testing.assert_allclose(np.sqrt(np.diag(back)), level.bandwidth, rtol=0.15)
    assert abs(back[0, 1]) < 0.01 * back[0, 0]
    np.testing.assert_allclose(np.diag(tilted.bandwidth_matrix), np.square(tilted.bandwidth))
    for same in (tilted.bandwidth, tilted.bandwidth_matrix):
        np.testing.assert_allclose(tilted.at(same).values, tilted.values, atol=1e-3 * tilted.values.max())


def test_a_matrix_is_the_covariance_of_the_kernel():
    from scipy.stats import multivariate_normal

    matrix = np.array([[0.01, -0.006], [-0.006, 0.008]])
    density, at = estimate([(0, 0)], DISC, bandwidth=matrix), np.random.default_rng(0).normal(0, 0.1, (200, 2))
    truth = multivariate_normal(cov=matrix).pdf(at)
    np.testing.assert_allclose(density.pdf(at), truth, atol=0.03 * truth.max())
    np.testing.assert_allclose(density.bandwidth_matrix, matrix)


@pytest.mark.parametrize("matrix", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[-1, 0], [0, 1]], [["a", 0], [0, 1]]])
def test_a_matrix_that_is_no_covariance_is_refused(matrix):
    with pytest.raises(InputError, match="positive definite"):
        estimate([(0, 0)], DISC, bandwidth=matrix)


def test_a_slope_is_kept_at_the_boundary():
    scenario = SCENARIOS["ellipse-slope"]
    xy, (grid, pixel) = scenario.sample(5000, 0), scenario.grid
    truth = np.exp(1.98) / (scenario.shape(grid).sum() * pixel)
    blend, heat = (estimate(xy, scenario.domain, method=method).pdf((1.98, 0)) for method in ("auto", "heat"))
    assert abs(blend / truth - 1) < 0.06 < abs(heat / truth - 1)


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
def test_rough_data_give_weight_to_the_narrow_flows_and_smooth_data_do_not():
    """The flows are weighed on a mesh of their own, so the final one can be coarse."""
    rng = np.random.default_rng(0)
    towns = (
        rng.normal(0, 0.1, (30, 1, 1, 2)) + rng.normal(0, 0.02, (30, 10, 1, 2)) + rng.normal(0, 0.006, (30, 10, 6, 2))
    )
    rough, smooth = (
        estimate(xy.reshape(-1, 2), DISC, mesh_size=0.1).summary()["blend"]
        for xy in (towns, rng.normal(0, 0.2, (1800, 2)))
    )
    assert rough.get("narrow", 0) + rough.get("sharp", 0) > 0.3
    assert smooth["trend"] > 0.7


@pytest.mark.parametrize("tails", [np.inf, 3])
def test_wide_regions_hold_their_share_of_new_points(tails):
    rng = np.random.default_rng(1)
    xy = rng.normal(size=(105_000, 2)) / (np.sqrt(rng.chisquare(3, (105_000, 1)) / 3) if tails == 3 else 1)
    density = estimate(xy[:5000])
    for level, slack in [(0.5, 0.03), (0.95, 0.015), (0.99, 0.007)]:
        true_area = np.pi * (3 * ((1 - level) ** (-2 / 3) - 1) if tails == 3 else -2 * np.log(1 - level))
        assert shapely.contains_xy(density.region(level), *xy[5000:].T).mean() == pytest.approx(level, abs=slack)
        assert density.area(level) < 1.25 * true_area


def test_the_standard_error_covers_the_pilot_and_the_trend(one_thread):
    domain, at = Domain(SQUARE), np.array([(0.8, 0.7), (0.6, 0.5), (1, 0.7)])
    fits = [estimate(scatter(SQUARE, 400, seed, (0.8, 0.7), 0.3), domain, mesh_size=0.04) for seed in range(50)]
    claimed = np.mean([fit.standard_error(at) for fit in fits[:3]], axis=0)
    np.testing.assert_allclose(claimed, np.std([fit.pdf(at) for fit in fits], axis=0, ddof=1), rtol=0.3)


def test_adjust_smooths_every_flow():
    xy, at = scatter(SQUARE, 1000, 0, (0.5, 0.5), 0.15), pixels(SQUARE.bounds, 20)
    peaks = [estimate(xy, SQUARE, adjust=adjust).pdf(at).max() for adjust in (1, 2, 100)]
    assert peaks[0] > 1.1 * peaks[1] > 2
    assert peaks[2] == pytest.approx(1, abs=0.01)


def test_a_saved_blend_answers_as_before(tmp_path):
    density = estimate(scatter(ISLANDS, 600, 0, (0.8, 0.3), 0.3), ISLANDS, mesh_size=0.05)
    density.write(tmp_path / "a.npz")
    again, at = femkde.read(tmp_path / "a.npz"), [(0.8, 0.3), (0.3, 0.6)]
    assert again.summary() == density.summary()
    np.testing.assert_allclose(again.at(0.2).values, density.at(0.2).values, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(again.standard_error(at), density.standard_error(at), rtol=1e-4)


@pytest.mark.filterwarnings("ignore:The 99% region reaches the edge of the box")  # as it does for such long tails
def test_the_far_tail_is_not_fattened():
    """A few far points must not widen their kernels so much that the 99% region swells."""
    areas = []
    for seed in range(4):
        rng = np.random.default_rng(seed)
        student = rng.normal(size=(100_500, 2)) / np.sqrt(rng.chisquare(3, (100_500, 1)) / 3)
        areas.append(estimate(student[:500]).area(0.99))
    assert np.mean(areas) < 1.12 * np.pi * 3 * (0.01 ** (-2 / 3) - 1)


def test_the_lattice_of_rounded_points_does_not_show():
    scenario, step = MORE_SCENARIOS["ponds-flocks"], 0.04
    rounded = np.round(scenario.sample(20_000, 0) / step) * step
    with pytest.warns(femkde.FemkdeWarning, match="rounded to steps"):
        density = estimate(rounded, scenario.domain, outside="snap")
    sites = np.unique(rounded, axis=0)
    at_sites, between = density.pdf(sites), density.pdf(sites + step / 2)
    inside = (at_sites > 0) & (between > 0)
    assert density.summary()["blend"]["sharp"] > 0.1
    assert scenario.error(density.pdf) < 0.02
    assert at_sites[inside].mean() < 1.15 * between[inside].mean()


def test_one_point_fewer_hardly_moves_the_map():
    """Folds that were dealt at random would all change, and the weights of the flows with them."""
    rng = np.random.default_rng(2)
    xy = (rng.normal(0, 0.25, (40, 1, 2)) + rng.normal(0, 0.07, (40, 10, 2))).reshape(-1, 2)
    xy = xy[np.hypot(*xy.T) < 0.95]
    assert np.abs(estimate(xy[1:], DISC).pdf(xy) / estimate(xy, DISC).pdf(xy) - 1).mean() < 0.015


def test_every_factorisation_is_dropped_on_the_thread_that_made_it(ridge, monkeypatch):
    """SciPy frees no other, so a script that makes many maps would run out of memory."""
    threads = []
    make = Factors.__init__

    def make_and_watch(factors, *arguments):
        make(factors, *arguments)
        weakref.finalize(factors, lambda maker: threads.append((maker, threading.get_ident())), threading.get_ident())

    monkeypatch.setattr(Factors, "__init__", make_and_watch)
    estimate(ridge[:300], DISC)
    assert len(threads) > 3
    assert all(maker == dropper for maker, dropper in threads)
