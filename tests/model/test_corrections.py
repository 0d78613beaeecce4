"""The estimator of every ratio, on the mesh of a line, as nothing in it needs a plane."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import ISLANDS, SQUARE

from femkde import Domain
from femkde.domain import planar_of
from femkde.fem.assembly import line_space, plane_space
from femkde.geometry.metric import ROUND
from femkde.geometry.sizing import Sizing
from femkde.model.corrections import OddsRule, RateRule, Trend, Window, correct, halving, repeat

NODES = np.linspace(0, 1, 401)
LINE = line_space(NODES)
WIDTHS = halving(0.5, 0.005)
FOLDS = 6


def counts_by_fold(intensity, seed):
    return np.random.default_rng(seed).poisson(np.outer(intensity * LINE.mass, np.ones(FOLDS)) / FOLDS).astype(float)


def rate_rule(rates, people, seed):
    return RateRule(counts_by_fold(rates * people, seed), np.outer(people * LINE.mass, np.ones(FOLDS)) / FOLDS)


def corrected(rule):
    return correct(rule, LINE, NODES[:, None], WIDTHS)


def test_the_window_on_a_line_is_two_exponential_kernels_in_a_row():
    width, distance = 0.04, np.abs(NODES - 0.5)
    one_point = (distance == distance.min()).astype(float)
    scale = width / 2
    kernel = (1 + distance / scale) * np.exp(-distance / scale) / (4 * scale)
    counted = Window(LINE, width).count(one_point[:, None])[:, 0]
    np.testing.assert_allclose(counted, np.sqrt(2 * np.pi) * width * kernel, atol=0.005)


@pytest.mark.parametrize(("width", "area"), [(0.1, 2 * np.pi * 0.1**2), (50.0, 1.0)])
def test_the_window_holds_the_area_of_its_kernel_or_of_a_smaller_island(width, area):
    space = plane_space(planar_of(Domain(SQUARE)).triangulate(Sizing(0.1)), ROUND)
    np.testing.assert_allclose(Window(space, width).count(space.mass[:, None]), area, rtol=1e-6)


def test_a_rate_on_a_line_shows_a_narrow_peak_and_stays_flat_elsewhere():
    rates = 1 + 4 * np.exp(-0.5 * ((NODES - 0.3) / 0.02) ** 2)
    estimate = corrected(rate_rule(rates, people=4000 * (1 + NODES), seed=0)).estimate[:, -1]
    assert np.interp(0.3, NODES, estimate) == pytest.approx(5, rel=0.2)
    assert np.sqrt(np.mean((estimate[NODES > 0.45] - 1) ** 2)) < 0.1


def test_broad_hills_do_not_reach_across_a_gap():
    """A hill ends at a strait. The far shore, with no events and no people, keeps one rate."""
    mesh = planar_of(Domain(ISLANDS)).triangulate(Sizing(0.05))
    space, is_far_shore = plane_space(mesh, ROUND), mesh.islands == mesh.islands[mesh.nodes[:, 0].argmax()]
    people = np.outer(space.mass * ~is_far_shore, np.full(FOLDS, 1000))
    rates = 1 + 3 * np.exp(-np.sum((mesh.nodes - mesh.nodes[is_far_shore].min(axis=0)) ** 2, axis=1) / 0.1)
    rule = RateRule(np.random.default_rng(0).poisson(people * rates[:, None]).astype(float), people)
    rule.trends = (Trend.HILLS,)
    estimate = correct(rule, space, mesh.nodes, []).estimate[:, -1]
    assert np.corrcoef(estimate[~is_far_shore], rates[~is_far_shore])[0, 1] > 0.9
    assert np.ptp(estimate[is_far_shore]) < 1e-9


def test_a_trend_levels_off_beyond_the_people():
    people = np.where(NODES < 0.2, 20_000.0, 0)
    estimate = corrected(rate_rule(np.exp(5 * NODES), people, seed=0)).estimate[:, -1]
    assert np.exp(5 * 0.15) < estimate[-1] < np.exp(5 * 0.3)  # the plain trend would reach exp(5)


def test_an_even_rate_is_mostly_left_alone():
    estimates = [corrected(rate_rule(np.ones(401), 500 * (1 + NODES), seed)).estimate[:, -1] for seed in range(20)]
    spreads = np.std(estimates, axis=1)
    assert np.median(spreads) < 1e-12
    assert spreads.mean() < 0.03


@given(st.integers(0, 1000), st.floats(0, 3))
def test_every_column_of_a_rate_expects_as_many_events_as_it_saw(seed, swing):
    people = 300 * (0.1 + NODES**2)
    events = counts_by_fold(people * np.exp(swing * np.sin(20 * NODES)), seed)
    exposure = np.outer(people * LINE.mass, np.ones(FOLDS)) / FOLDS
    estimate = corrected(RateRule(events, exposure)).estimate
    assert estimate.min() > 0
    assert exposure.sum(axis=1) @ estimate[:, -1] == pytest.approx(events.sum())
    assert exposure[:, 1:].sum(axis=1) @ estimate[:, 0] == pytest.approx(events[:, 1:].sum())


def test_a_column_knows_nothing_of_the_fold_that_it_lacks():
    events = counts_by_fold(2000 * (1 + np.sin(9 * NODES)), seed=1)
    people = np.outer(LINE.mass, np.ones(FOLDS))
    estimate, steps = corrected(RateRule(events, people))
    events[:, 0] = events[::-1, 0]
    again = repeat(RateRule(events, people), LINE, NODES[:, None], steps)
    np.testing.assert_allclose(again[:, 0], estimate[:, 0], rtol=1e-9)
    assert not np.allclose(again[:, 1], estimate[:, 1], rtol=0.1)


def test_odds_converge_to_the_ratio_of_two_intensities():
    """A kernel's error falls as the count to the power -2/5, which is to a sixth for a hundred times as many."""
    log_odds = np.sin(8 * NODES) - 0.7

    def error(count):
        controls = count * (0.3 + NODES)
        rule = OddsRule(counts_by_fold(np.exp(log_odds) * controls, 0), counts_by_fold(controls, 1))
        return np.median(np.abs(corrected(rule).estimate[:, -1] - log_odds))

    assert error(200_000) < error(2000) / 4 < 0.05
