import pickle

import dask.dataframe
import meshio
import numpy as np
import pytest
import rasterio
import shapely
from oracles import SQUARE, blob, cosine_series, pixels, scatter
from scipy import stats
from scipy.spatial.distance import cdist

from femkde import Domain, FemkdeWarning, InputError, relative_risk
from femkde.analysis.labels import MOST_PLACES


def test_with_no_difference_about_5_percent_is_significant():
    domain, at, shares = Domain(SQUARE), pixels(SQUARE.bounds, 30), []
    for seed in range(16):
        points = scatter(SQUARE, 400, seed)
        shares.append(np.mean(relative_risk(points[:100], points[100:], domain, mesh_size=0.05).p_value(at) < 0.05))
    assert 0.025 < np.mean(shares) < 0.075


def test_a_planted_threefold_risk_is_found(tmp_path):
    people = scatter(SQUARE, 1500)
    ill = np.random.default_rng(1).random(1500) < np.where(np.hypot(*(people - 0.7).T) < 0.2, 0.6, 0.2)
    risk = relative_risk(people[ill], scatter(SQUARE, 1500, 2), SQUARE)
    assert risk.p_value((0.7, 0.7)) < 0.01 < risk.p_value((0.2, 0.2))
    assert 2 < np.exp(risk.log_ratio((0.7, 0.7)) - risk.log_ratio(pixels((0, 0, 1, 0.4), 20)).mean()) < 4
    assert np.isnan(risk.log_ratio((2, 2)))

    for suffix in (".vtu", ".tif", ".geojson", ".png"):
        risk.write(tmp_path / f"risk{suffix}")
    assert shapely.from_geojson((tmp_path / "risk.geojson").read_text()).contains(shapely.Point(0.7, 0.7))
    assert meshio.read(tmp_path / "risk.vtu").point_data["p_value"].min() == 1 / 400
    with rasterio.open(tmp_path / "risk.tif") as raster:
        assert next(raster.sample([(0.7, 0.7)]))[0] == pytest.approx(risk.log_ratio((0.7, 0.7)), abs=0.01)


def test_the_log_ratio_is_that_of_the_two_series():
    cases, controls, at = blob(200), scatter(SQUARE, 900), pixels((0.2, 0.3, 0.6, 0.7), 5)
    first, second = (cosine_series(points, at, (1, 1), (0.1, 0.1)) for points in (cases, controls))
    np.testing.assert_allclose(
        relative_risk(cases, controls, SQUARE, bandwidth=0.1).log_ratio(at), np.log(first / second), atol=0.01
    )


@pytest.mark.parametrize(
    ("count", "cause"), [(0, "The cases: There are no points"), (2, "The cases: 2 points.*too few")]
)
def test_too_few_cases_are_refused(count, cause):
    with pytest.raises(InputError, match=cause):
        relative_risk(blob(9)[:count], blob(50), SQUARE)


@pytest.mark.filterwarnings("ignore:.*share their label")
@pytest.mark.parametrize("copies", [lambda rng: 3, lambda rng: rng.integers(1, 8, 300)], ids=["three", "uneven"])
def test_copies_that_share_a_label_do_not_make_a_risk(copies):
    domain, at, shares = Domain(SQUARE), pixels(SQUARE.bounds, 20), []
    for seed in range(12):
        rows = np.repeat(np.arange(300), copies(np.random.default_rng(seed)))
        points = scatter(SQUARE, 300, seed)[rows]
        risk = relative_risk(points[rows < 100], points[rows >= 100], domain, bandwidth=0.08, mesh_size=0.06)
        shares.append(np.mean(risk.p_value(at) < 0.05))
    assert 0.02 < np.mean(shares) < 0.08


def test_the_order_of_the_rows_moves_no_p_value():
    cases, controls, at = blob(60), scatter(SQUARE, 200), pixels(SQUARE.bounds, 20)
    forth, back = (relative_risk(cases[::step], controls[::step], SQUARE).p_value(at) for step in (1, -1))
    np.testing.assert_allclose(forth, back, atol=1e-9)


def test_enough_data_and_the_raised_share_mean_what_they_say(tmp_path):
    cases, controls = scatter(SQUARE, 200, 0, (0.2, 0.2), 0.08), scatter(SQUARE, 800, 1, (0.3, 0.3), 0.12)
    risk, at = relative_risk(cases, controls, SQUARE, bandwidth=0.05), pixels(SQUARE.bounds)
    risk.write(tmp_path / "risk.vtu")
    mesh = meshio.read(tmp_path / "risk.vtu")

    def expected(xy):  # cases within a kernel, were the labels shuffled
        return cosine_series(np.vstack([cases, controls]), xy, (1, 1), (0.05, 0.05)) * 200 * 4 * np.pi * 0.05**2

    assert np.mean(mesh.point_data["enough_data"] == (expected(mesh.points[:, :2]) >= 1)) > 0.995
    share = np.mean((risk.p_value(at) < 0.05) & (expected(at) >= 1))
    assert share > 0.03
    assert risk.summary()["raised_share"] == pytest.approx(share, abs=0.003)


@pytest.fixture(scope="module")
def crowd():
    """An uneven population, with so many places that their labels are counted by triangle."""
    return scatter(SQUARE, MOST_PLACES + 4000, 0, (0.3, 0.4), 0.5)


@pytest.fixture(scope="module")
def no_effect(crowd):
    """Who is ill, at random, and the risk that follows."""
    ill = np.random.default_rng(1).random(len(crowd)) < 0.3
    return ill, relative_risk(crowd[ill], crowd[~ill], SQUARE, bandwidth=0.02)


def test_a_large_risk_with_no_effect_has_uniform_p_values(no_effect):
    _, risk = no_effect
    p_values = risk.p_value(pixels(SQUARE.bounds))
    assert 0.03 < np.mean(p_values < 0.05) < 0.07
    assert stats.kstest(p_values, "uniform").statistic < 0.05


def test_the_p_values_of_a_large_risk_are_those_of_the_central_limit(crowd, no_effect):
    ill, risk = no_effect
    at = pixels((0.1, 0.1, 0.9, 0.9), 8)
    kernels = np.exp(-np.minimum(cdist(at, crowd, "sqeuclidean") / (2 * 0.02**2), 100))
    z = kernels @ (ill - ill.mean()) / (np.sqrt(len(crowd)) * kernels.std(axis=1) * ill.std())
    errors = np.abs(risk.p_value(at) - stats.norm.sf(z))
    assert errors.mean() < 0.04
    assert errors.max() < 0.15


def test_a_large_risk_finds_a_faint_disc_and_little_else(crowd):
    def distance_from_centre(xy):
        return np.hypot(*(xy - (0.7, 0.3)).T)

    ill = np.random.default_rng(2).random(len(crowd)) < np.where(distance_from_centre(crowd) < 0.15, 0.4, 0.3)
    risk, at = relative_risk(crowd[ill], crowd[~ill], SQUARE, bandwidth=0.05), pixels(SQUARE.bounds, 50)
    inside, outside = at[distance_from_centre(at) < 0.08], at[distance_from_centre(at) > 0.25]
    assert risk.p_value(inside).max() < 0.01
    assert np.mean(risk.p_value(outside) < 0.05) < 0.05
    odds_ratio = np.exp(risk.log_ratio(inside).mean() - risk.log_ratio(outside).mean())
    assert odds_ratio == pytest.approx((0.4 / 0.6) / (0.3 / 0.7), rel=0.15)


@pytest.mark.parametrize("bandwidth", ["auto", 0.1])
def test_whole_weights_are_copies_of_the_rows(bandwidth):
    cases, controls, at = blob(150), scatter(SQUARE, 300), pixels((0.1, 0.25, 0.7, 0.85), 10)
    weights = [np.random.default_rng(len(group)).integers(1, 4, len(group)) for group in (cases, controls)]
    weighted = relative_risk(cases, controls, SQUARE, weights=weights, bandwidth=bandwidth)
    with pytest.warns(FemkdeWarning, match="shuffled together"):
        copied = relative_risk(*map(np.repeat, (cases, controls), weights, (0, 0)), SQUARE, bandwidth=bandwidth)
    np.testing.assert_allclose(weighted.log_ratio(at), copied.log_ratio(at), atol=0.02)


def test_controls_may_be_weighted_by_the_people_that_they_stand_for():
    people = scatter(SQUARE, 1500)
    at = pixels((0.2, 0.3, 0.6, 0.7), 5)
    weights = 100 + 900 * people[:, 0]
    first = cosine_series(blob(200), at, (1, 1), (0.1, 0.1))
    second = cosine_series(people, at, (1, 1), (0.1, 0.1), weights)
    risk = relative_risk(blob(200), people, SQUARE, weights=(None, weights), bandwidth=0.1)
    np.testing.assert_allclose(risk.log_ratio(at), np.log(first / second), atol=0.01)
    with pytest.raises(InputError, match="or a pair"):
        relative_risk(blob(200), people, SQUARE, weights=weights)


def test_four_cases_with_no_control_near_them_are_shrunk():
    town = scatter(SQUARE, 1200, 0, (0.3, 0.3), 0.1)
    is_ill = np.random.default_rng(0).random(1200) < np.where(town[:, 0] < 0.22, 0.35, 0.1)
    strays = scatter(shapely.box(0.85, 0.85, 0.95, 0.95), 4)
    cases, controls = np.vstack([town[is_ill], strays]), town[~is_ill]
    automatic = relative_risk(cases, controls, SQUARE)
    plain = relative_risk(cases, controls, SQUARE, bandwidth=automatic.bandwidth)
    assert np.exp(plain.log_ratio(strays)).min() > 100
    assert np.exp(automatic.log_ratio(strays)).max() < 6


def test_exchanging_cases_and_controls_inverts_the_risk():
    cases, controls, at = blob(200), scatter(SQUARE, 300), pixels(SQUARE.bounds, 10)
    forth, back = relative_risk(cases, controls, SQUARE), relative_risk(controls, cases, SQUARE)
    assert np.ptp(forth.log_ratio(at)) > 2
    np.testing.assert_allclose(forth.log_ratio(at), -back.log_ratio(at), atol=1e-9)


def test_the_summary_of_a_city_in_a_country_speaks_of_the_tested_area():
    city = scatter(SQUARE, 1500)
    is_ill = np.random.default_rng(0).random(1500) < np.where(city[:, 0] < 0.3, 0.6, 0.2)
    facts = relative_risk(city[is_ill], city[~is_ill], shapely.box(-20, -20, 20, 20)).summary()
    assert facts["tested_share"] < 0.005
    assert 0.15 < facts["raised_share_of_tested"] < 0.45


def test_a_risk_outlives_its_file_and_can_be_pickled_after_use(tmp_path):
    np.savetxt(tmp_path / "cases.csv", blob(100), delimiter=",", header="x,y", comments="")
    controls = scatter(SQUARE, 200)
    risk = relative_risk(dask.dataframe.read_csv(tmp_path / "cases.csv"), controls, SQUARE)
    (tmp_path / "cases.csv").unlink()
    facts = risk.summary()
    assert facts["clusters"]
    assert pickle.loads(pickle.dumps(risk)).summary() == facts


def test_weights_that_average_one_are_still_weights():
    weights = np.arange(300) % 2 + 0.5
    halved, whole = (relative_risk(blob(80), scatter(SQUARE, 300), SQUARE, weights=(None, k * weights)) for k in (1, 2))
    assert halved.log_ratio((0.4, 0.55)) == pytest.approx(whole.log_ratio((0.4, 0.55)), abs=0.2)
