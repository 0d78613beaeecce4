import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from femkde.bandwidth.crossval import UNIFORM
from femkde.model.weights import DOUBT, TEMPER, blend_weights, mixture, without_small

PRIORS = {"first": 0.25, "second": 0.75}


def two_kinds_of_place(rare):
    """Densities at 1,000 places. The rough flow is 20 times as good at the `rare` ones, and else half as good."""
    rough = np.where(np.arange(1000) < rare, 20.0, 0.5)
    return {"first": np.ones(1000), "second": np.ones(1000), "rough": rough}


def best_rough_weight_and_gain(rough):
    def loss(weight):
        return -np.log(((1 - weight) + weight * rough + UNIFORM) / (1 + UNIFORM)).sum()

    best = minimize_scalar(loss, bounds=(0, 1), options={"xatol": 1e-9})
    return best.x, -best.fun


def test_the_mixture_finds_known_weights():
    kind = np.random.default_rng(0).choice(3, 20_000, p=[0.2, 0.5, 0.3])
    held_out = {name: 3.0 * (kind == number) for number, name in enumerate("abc")}
    assert mixture(held_out, np.ones(len(kind))) == pytest.approx({"a": 0.2, "b": 0.5, "c": 0.3}, abs=0.01)


def test_flows_that_predict_alike_keep_their_priors():
    held_out = dict.fromkeys([*PRIORS, "rough"], np.ones(50))
    assert blend_weights(held_out, np.ones(50), PRIORS) == pytest.approx(PRIORS | {"rough": 0})


def test_smooth_flows_are_weighed_by_their_tempered_likelihoods():
    held_out = {"first": np.full(10, 1.5 - UNIFORM), "second": np.full(10, 1 - UNIFORM)}
    weights = blend_weights(held_out, np.full(10, 2.0), PRIORS)
    assert weights["first"] / weights["second"] == pytest.approx(1.5 ** (20 * TEMPER) / 3)


def test_a_rough_flow_that_gains_little_gets_nothing():
    held_out = two_kinds_of_place(rare=33)
    best, gain = best_rough_weight_and_gain(held_out["rough"])
    assert best > 0.01 and 0.3 < gain < DOUBT
    assert blend_weights(held_out, np.ones(1000), PRIORS) == pytest.approx(PRIORS | {"rough": 0})


@pytest.mark.parametrize("rare", [45, 300])
def test_a_rough_flow_gets_more_of_its_best_weight_the_more_it_gains(rare):
    held_out = two_kinds_of_place(rare)
    best, gain = best_rough_weight_and_gain(held_out["rough"])
    assert gain > DOUBT
    weights = blend_weights(held_out, np.ones(1000), PRIORS)
    assert weights["rough"] == pytest.approx((1 - DOUBT / gain) * best, rel=1e-3)
    assert sum(weights.values()) == pytest.approx(1)


def test_small_weights_go_without_a_jump():
    kept = [without_small({"large": 1 - small, "small": small}).get("small", 0) for small in np.linspace(0, 0.05, 501)]
    assert kept[100] == 0
    assert kept[400] == pytest.approx(0.04)
    assert 0 <= np.diff(kept).min() <= np.diff(kept).max() < 0.001


def test_one_stray_point_does_not_decide():
    better = np.append(np.full(999, 1.1), 0)
    assert blend_weights({"first": better, "second": np.ones(1000)}, np.ones(1000), PRIORS)["first"] > 0.9
