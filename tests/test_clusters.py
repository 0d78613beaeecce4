import numpy as np
import pytest
import shapely
from oracles import SQUARE, TWO_ROOMS, scatter

from femkde import Domain, InputError, estimate_rate, relative_risk

pytestmark = [pytest.mark.usefixtures("one_thread"), pytest.mark.filterwarnings("ignore:The districts' own rates")]

DISC = shapely.Point(0.6, 0.4).buffer(0.15)
ROUGH = 0.1  # the mesh size of the map, which no test here reads: clusters are sought on a mesh of their own


def rate_of(cases, domain, _seed, **_):
    return estimate_rate(cases, [domain.shape], domain, population_column=[10_000], mesh_size=ROUGH)


def risk_of(cases, domain, seed, controls_for_each=2):
    controls = scatter(domain.shape, controls_for_each * len(np.unique(cases, axis=0)), seed + 1000)
    return relative_risk(cases, controls, domain, mesh_size=ROUGH)


def planted(outline, area, factor, count):
    xy = scatter(outline, 8 * count)
    chances = np.where(shapely.contains_xy(area, *xy.T), factor, 1) / max(factor, 1)
    return xy[np.random.default_rng(1).random(len(xy)) < chances][:count]


def overlap(first, second):
    return first.intersection(second).area / first.union(second).area


@pytest.mark.filterwarnings("ignore:.*share their label")
@pytest.mark.parametrize("estimator", [rate_of, risk_of])
def test_with_no_effect_the_level_is_the_chance_of_any_cluster_even_with_copies(estimator):
    """At the level 0.25, 24 maps have 2 to 11 with a cluster in 98% of runs. A test of each place would mark all."""
    domain, has_any = Domain(SQUARE), []
    for seed in range(24):
        cases = np.repeat(scatter(SQUARE, 60, seed), 3 if seed % 2 else 1, axis=0)
        has_any.append(bool(estimator(cases, domain, seed).clusters(0.25)))
    assert 2 <= sum(has_any) <= 11


def test_a_planted_disc_of_a_rate_is_outlined_and_counted():
    cases = planted(SQUARE, DISC, 4, 1000)
    rate = rate_of(cases, Domain(SQUARE), 0)
    (cluster,) = rate.clusters()
    observed = shapely.contains_xy(cluster.shape, *cases.T).sum()
    assert overlap(cluster.shape, DISC) > 0.7
    assert (cluster.observed, cluster.p_value, cluster.side) == (observed, 1 / 200, "high")
    assert cluster.expected == pytest.approx(1000 * cluster.shape.area)
    assert cluster.relative_risk == pytest.approx(4, rel=0.2)
    assert rate.clusters(0.001)[0].p_value == 1 / 2000


def test_a_high_cluster_does_not_make_all_the_rest_a_low_one():
    assert not rate_of(planted(SQUARE, DISC, 6, 3000), Domain(SQUARE), 0).clusters(side="low")


def test_high_and_low_clusters_share_no_ground():
    ring = DISC.buffer(0.2).difference(DISC)
    rate = rate_of(planted(SQUARE.difference(ring), DISC, 4, 1000), Domain(SQUARE), 0)
    high, low = (shapely.union_all([found.shape for found in rate.clusters(side=side)]) for side in ("high", "low"))
    assert overlap(high, DISC) > 0.6
    assert overlap(low, ring) > 0.5
    assert high.intersection(low).area < 1e-9


def test_two_years_show_where_things_rose_and_where_they_fell():
    corner = shapely.box(0, 0.7, 0.3, 1)
    before, after = planted(SQUARE, corner, 4, 1200), planted(SQUARE, DISC, 4, 900)[::-1] * (1 - 1e-3)
    change = relative_risk(after, before, SQUARE, mesh_size=ROUGH)
    rose, fell = change.clusters()[0], change.clusters(side="low")[0]
    assert overlap(rose.shape, DISC) > 0.5
    assert overlap(fell.shape, corner) > 0.5
    inside = [shapely.contains_xy(fell.shape, *year.T).sum() for year in (after, before)]
    assert (fell.observed, fell.expected) == pytest.approx((inside[0], sum(inside) * 900 / 2100))
    assert fell.relative_risk == pytest.approx((inside[0] / inside[1]) / ((900 - inside[0]) / (1200 - inside[1])))


@pytest.mark.parametrize("estimator", [rate_of, risk_of])
def test_a_cluster_stops_at_a_wall(estimator):
    half_disc = shapely.Point(1, 0.6).buffer(0.25).intersection(shapely.box(0, 0, 0.999, 1))
    cluster = estimator(planted(TWO_ROOMS, half_disc, 5, 800), Domain(TWO_ROOMS), 0).clusters()[0]
    assert cluster.shape.bounds[2] == pytest.approx(0.999)
    assert overlap(cluster.shape, half_disc) > 0.6


@pytest.mark.filterwarnings("ignore:.*(share their label|The one place)")
@pytest.mark.parametrize("estimator", [rate_of, risk_of])
def test_ten_cases_at_one_address_are_no_cluster(estimator):
    for seed in range(4):
        address = scatter(SQUARE, 1, seed + 50)
        cases = np.vstack([scatter(SQUARE, 40, seed), np.repeat(address, 10, axis=0)])
        clusters = estimator(cases, Domain(SQUARE), seed, controls_for_each=7).clusters()
        assert not any(shapely.contains_xy(cluster.shape, *address[0]) for cluster in clusters)


def test_a_winding_strip_is_one_cluster():
    along = np.linspace(0.1, 0.9, 50)
    strip = shapely.LineString(np.column_stack([along, 0.5 + 0.25 * np.sin(8 * along)])).buffer(0.05)
    (cluster,) = rate_of(planted(SQUARE, strip, 6, 3000), Domain(SQUARE), 0).clusters()
    assert overlap(cluster.shape, strip) > 0.6


@pytest.mark.parametrize(
    ("options", "cause"), [({"level": 95}, "such as 0.05"), ({"level": 0}, "from 0.001"), ({"side": "up"}, "'high'")]
)
def test_a_level_or_a_side_that_cannot_be_tested_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        rate_of(scatter(SQUARE, 20), Domain(SQUARE), 0).clusters(**options)
