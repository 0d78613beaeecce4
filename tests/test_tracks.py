import json

import numpy as np
import pandas as pd
import pytest
import shapely
from oracles import pixels
from scipy.signal import lfilter

import femkde
from femkde import FemkdeWarning, InputError, estimate, estimate_groups
from femkde.cli import main

TRUE_AREA = -2 * np.pi * np.log(0.05)
BOX = shapely.box(-7, -7, 7, 7)
COARSE = 0.25  # a mesh size that is several times as quick as the automatic mesh; a test shows that it gives its area


def wander(crossings, per_crossing, seed):
    """An Ornstein-Uhlenbeck path of unit variance, and its times in crossings."""
    correlation = np.exp(-1 / per_crossing)
    steps = np.random.default_rng(seed).normal(size=(crossings * per_crossing, 2))
    steps[1:] *= np.sqrt(1 - correlation**2)
    return lfilter([1], [1, -correlation], steps, axis=0), np.arange(len(steps)) / per_crossing


def table(xy, times):
    return pd.DataFrame(
        {"x": xy[:, 0], "y": xy[:, 1], "when": pd.Timestamp("2022-01-01") + pd.to_timedelta(times, "D")}
    )


@pytest.fixture(scope="module")
def path():
    return wander(60, 200, 1)


@pytest.fixture(scope="module")
def evenly_sampled(path):
    """The range from every 20th fix of the path, on the automatic mesh."""
    xy, times = path
    return estimate(xy[::20], BOX, track=times[::20])


def test_the_range_has_its_true_area_however_often_it_is_sampled():
    paths = [wander(50, 100, seed) for seed in range(5)]
    often = [estimate(xy, BOX, track=times, mesh_size=COARSE) for xy, times in paths]
    seldom = [estimate(xy[::10], BOX, track=times[::10], mesh_size=COARSE) for xy, times in paths]
    areas = [density.area() for density in often]
    assert 0.8 < np.median(areas) / TRUE_AREA < 1.4
    np.testing.assert_allclose(areas, [density.area() for density in seldom], rtol=0.15)
    assert np.median([density.summary()["effective_fixes"] for density in often]) == pytest.approx(50, rel=0.3)


def test_the_automatic_mesh_gives_the_same_area(path, evenly_sampled):
    xy, times = path
    coarse = estimate(xy[::20], BOX, track=times[::20], mesh_size=COARSE)
    assert evenly_sampled.area() == pytest.approx(coarse.area(), rel=0.02)


def test_independent_points_give_the_plain_estimate():
    xy = np.random.default_rng(0).normal(size=(400, 2))
    timed = estimate(xy, BOX, track=np.arange(400))
    np.testing.assert_allclose(timed.values, estimate(xy, BOX).values, atol=1e-6)
    assert timed.summary()["effective_fixes"] == 400


def test_bursts_gaps_order_and_repeats_change_little(path, evenly_sampled):
    xy, times = path
    at = pixels(BOX.bounds, 50)
    even = np.arange(0, len(xy), 20)
    burst = np.flatnonzero(np.hypot(*(xy - 1).T) < 1)  # the collar logs fast in one place
    rows = np.random.default_rng(0).permutation(np.concatenate([even, even[:100], burst]))
    messy = estimate(xy[rows], BOX, track=(times + 1000 * (times > 30))[rows])
    assert np.abs(messy.pdf(at) - evenly_sampled.pdf(at)).sum() < 0.12 * evenly_sampled.pdf(at).sum()
    assert messy.total_weight == pytest.approx(len(rows))


def test_a_track_stays_on_its_side_of_a_fence(tmp_path):
    xy, times = wander(40, 20, 0)
    xy[:, 0] = -np.abs(xy[:, 0])
    estimate(xy, BOX, track=times, barriers=[(0, -9), (0, 9)], mesh_size=COARSE).write(tmp_path / "a.npz")
    again = femkde.read(tmp_path / "a.npz")
    assert again.probability(shapely.box(0, -7, 7, 7)) == 0
    assert again.summary()["effective_fixes"] < 100
    assert again.standard_error((-0.5, 0)) > 0.05 * again.pdf((-0.5, 0))


@pytest.mark.parametrize("seed", range(3))
def test_an_animal_that_has_not_settled_is_named(seed):
    xy = np.cumsum(np.random.default_rng(seed).normal(size=(1000, 2)), axis=0)
    with pytest.warns(FemkdeWarning, match="range is not yet known"):
        estimate(xy, track=np.arange(1000))


def test_a_track_that_is_not_named_warns_and_dated_events_do_not():
    """The bandwidth is automatic, as the warning needs. `adjust` only widens it, for a small mesh."""
    xy, times = wander(30, 30, 0)
    two = pd.concat([table(xy, times).assign(animal="a"), table(xy[::-1] + 1, times).assign(animal="b")])
    for rows in (table(xy, times).sample(frac=1, random_state=0), two.sort_values("when")):
        with pytest.warns(FemkdeWarning, match="form a track.*--track"):
            estimate(rows, BOX, method="heat", adjust=4)
    rng = np.random.default_rng(0)
    districts = np.repeat(rng.uniform(-4, 4, (18, 2)), 50, axis=0) + rng.normal(0, 0.3, (900, 2))
    for events in (table(rng.permutation(xy), times), table(districts, times)):
        estimate(events, BOX, method="heat", adjust=4)


def test_each_animal_has_its_own_track(tmp_path, capsys):
    rows = pd.concat([table(*wander(40, 10, k)).assign(animal=name) for k, name in enumerate("ab")])
    rows.assign(when=rows.when.dt.strftime("%d/%m/%Y %H:%M")).to_csv(tmp_path / "a.csv")
    (tmp_path / "o.wkt").write_text(BOX.wkt)
    flags = ["--domain", str(tmp_path / "o.wkt"), "--by", "animal", "--track", "when", "--json"]
    flags += ["--mesh-size", str(COARSE)]
    assert main(["estimate", str(tmp_path / "a.csv"), *flags, "-o", str(tmp_path / "a.svg")]) == 0
    alone = estimate(rows[rows.animal == "b"], BOX, track="when", mesh_size=COARSE).summary()["effective_fixes"]
    assert json.loads(capsys.readouterr().out)["groups"]["b"]["effective_fixes"] == pytest.approx(alone, rel=1e-3)
    animals = estimate_groups(rows, BOX, by="animal", track="when", mesh_size=COARSE)
    assert animals["b"].summary()["effective_fixes"] == alone
    assert "track of 400 fixes" in (tmp_path / "a.svg").read_text()


def test_what_cannot_go_with_a_track_is_named():
    xy, times = wander(40, 10, 0)
    with pytest.raises(InputError, match="'isj' assumes independent"):
        estimate(xy, BOX, track=times, bandwidth="isj")
    with pytest.warns(FemkdeWarning, match="Left out 1 row with no time"):
        density = estimate(xy, BOX, track=np.append(np.nan, times[1:]), method="diffusion", mesh_size=COARSE)
    assert density.n_points == 399
