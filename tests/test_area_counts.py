"""Events and people that are known only by district, as most health data are."""

import geopandas as gpd
import numpy as np
import pytest
import shapely
from oracles import SQUARE, pixels, scatter

from femkde import FemkdeWarning, InputError, estimate_rate, relative_risk

pytestmark = pytest.mark.usefixtures("one_thread")

CELLS = shapely.voronoi_polygons(shapely.multipoints(scatter(SQUARE, 90)), extend_to=SQUARE)
SHAPES = shapely.intersection(shapely.get_parts(CELLS), SQUARE)
CENTRES = shapely.get_coordinates(shapely.centroid(SHAPES))
PEOPLE = np.round(np.random.default_rng(0).lognormal(8, 0.8, 90))
IS_RAISED = np.hypot(*(CENTRES - (0.7, 0.3)).T) < 0.2
CASES = np.random.default_rng(1).poisson(PEOPLE * np.where(IS_RAISED, 0.006, 0.002))
DISTRICTS = gpd.GeoDataFrame({"name": [f"d{k}" for k in range(90)], "pop": PEOPLE, "cases": CASES}, geometry=SHAPES)


@pytest.mark.parametrize(
    ("events", "options"),
    [(DISTRICTS, {"weights": "cases"}), (CENTRES, {"weights": CASES}), (np.repeat(CENTRES, CASES, axis=0), {})],
    ids=["polygons", "centres", "rows"],
)
def test_counts_by_district_give_a_cluster_of_whole_districts(events, options):
    rate = estimate_rate(events, DISTRICTS, **options)
    (cluster,) = rate.clusters()
    shares_inside = shapely.area(shapely.intersection(SHAPES, cluster.shape)) / shapely.area(SHAPES)
    np.testing.assert_allclose(shares_inside, shares_inside.round(), atol=1e-6)
    is_inside = shares_inside > 0.5
    assert PEOPLE[is_inside & IS_RAISED].sum() > 0.7 * PEOPLE[is_inside | IS_RAISED].sum()
    assert cluster.observed == CASES[is_inside].sum()
    assert cluster.expected == pytest.approx(CASES.sum() * PEOPLE[is_inside].sum() / PEOPLE.sum())
    assert rate.value([(0.7, 0.3), (0.2, 0.8)]) == pytest.approx([0.006, 0.002], rel=0.3)
    assert rate.by_zone(SHAPES)["rate"] @ PEOPLE == pytest.approx(CASES.sum(), rel=0.01)


@pytest.mark.parametrize("bandwidth", ["auto", 0.03])
def test_the_same_rate_in_every_district_gives_a_flat_map_whatever_the_domain_cuts(bandwidth):
    lakes = shapely.multipoints(CENTRES[::9]).buffer(0.01, quad_segs=2)
    options = {"weights": PEOPLE / 500, "exclude": lakes, "outside": "drop", "bandwidth": bandwidth}
    rate = estimate_rate(CENTRES, DISTRICTS, shapely.box(0, 0, 0.6, 1), **options)
    values = rate.value(pixels((0, 0, 0.6, 1), 40))
    np.testing.assert_allclose(values[np.isfinite(values)], 0.002, rtol=0.01)
    assert not rate.clusters() + rate.clusters(side="low")


def test_where_a_row_lies_in_its_district_and_the_order_of_the_rows_change_nothing():
    anywhere = shapely.get_coordinates(DISTRICTS.sample_points(1, rng=0))
    at = pixels(SQUARE.bounds, 10)
    at_centres = estimate_rate(CENTRES, DISTRICTS, weights=CASES).value(at)
    np.testing.assert_allclose(estimate_rate(anywhere, DISTRICTS[::-1], weights=CASES).value(at), at_centres, rtol=0.01)


def test_a_district_with_very_many_events_shows_its_own_rate_and_shares_them_out_by_area():
    rates = np.random.default_rng(0).uniform(0.05, 0.2, 90)
    cases = np.round(100 * PEOPLE * rates)
    rate = estimate_rate(CENTRES, DISTRICTS.assign(pop=100 * PEOPLE), weights=cases)
    assert np.median(np.abs(rate.by_zone(SHAPES)["rate"] / rates - 1)) < 0.1  # a flat map is off by 0.3
    half = SHAPES[0].intersection(shapely.box(0, 0, CENTRES[0, 0] - 0.001, 1))
    assert rate.by_zone([half, SHAPES[1]])["observed"] == pytest.approx(
        [cases[0] * half.area / SHAPES[0].area, cases[1]]
    )


def test_rows_for_age_groups_are_added_up_by_district():
    by_age = gpd.pd.concat([DISTRICTS.assign(pop=PEOPLE / 2, cases=part) for part in (CASES // 2, CASES - CASES // 2)])
    with pytest.warns(FemkdeWarning, match="right for age groups"):
        rate = estimate_rate(by_age, by_age, weights="cases")
    assert rate.summary()["by_area"]["areas"] == 90
    assert rate.clusters()[0].observed == estimate_rate(DISTRICTS, DISTRICTS, weights="cases").clusters()[0].observed
    with pytest.raises(InputError, match="every row of the same table would count as the population"):
        estimate_rate(by_age, by_age, weights="cases", points_where="cases>3")


@pytest.mark.filterwarnings("ignore:.*Left out")
def test_a_missing_count_is_not_taken_for_none():
    suppressed = DISTRICTS.assign(cases=np.where(CASES < 3, np.nan, CASES))
    cause = f"missing in {np.sum(CASES < 3)} rows"
    with pytest.raises(InputError, match=cause):
        estimate_rate(suppressed, DISTRICTS, weights="cases")
    with pytest.raises(InputError, match=cause):
        relative_risk(suppressed, DISTRICTS.assign(cases=PEOPLE), SQUARE, weights="cases")


def test_a_very_strong_cluster_is_not_taken_for_noise():
    centres = pixels(SQUARE.bounds, 10)
    factors = np.ones((10, 10))
    factors[2:4, 2:4], factors[6:9, 6:9] = 30, 2
    cases = np.random.default_rng(0).poisson(100 * factors.ravel())
    rate = estimate_rate(centres, centres, SQUARE, weights=cases)
    assert rate.summary()["by_area"]["lump"] < 1.5
    assert rate.value((0.3, 0.3)) > 2000


def test_a_few_large_districts_are_areas_too():
    strips = [shapely.box(k / 6, 0, (k + 1) / 6, 1) for k in range(6)]
    rate = estimate_rate(strips, strips, weights=[100, 105, 95, 100, 290, 310], population_column=[1000] * 6)
    assert rate.summary()["by_area"]["areas"] == 6
    assert rate.value((0.9, 0.5)) > 2 * rate.value((0.1, 0.5))


def test_cases_and_controls_counted_by_district_give_the_cluster_too():
    cases = CASES * np.random.default_rng(2).choice([1, 2], 90, p=[0.8, 0.2])  # some districts report more
    risk = relative_risk(CENTRES, CENTRES, SQUARE, weights=(cases, PEOPLE - cases))
    assert 1.5 < risk.summary()["by_area"]["lump"] < 6
    is_inside = shapely.contains_xy(risk.clusters()[0].shape, *CENTRES.T)
    assert PEOPLE[is_inside & IS_RAISED].sum() > 0.7 * PEOPLE[is_inside | IS_RAISED].sum()


def test_a_row_for_each_district_with_no_weights_gets_a_warning():
    with pytest.warns(FemkdeWarning, match=r"exactly one event.*--weights"):
        estimate_rate(DISTRICTS, DISTRICTS)


def test_counts_by_district_over_another_population_get_a_warning():
    with pytest.warns(FemkdeWarning, match="evenly spaced places, as counts by district do"):
        estimate_rate(CENTRES, scatter(SQUARE, 3000), SQUARE, weights=CASES)
    with pytest.warns(FemkdeWarning, match="polygons that are not those of the population"):
        estimate_rate(DISTRICTS[:5], scatter(SQUARE, 3000), SQUARE, weights="cases")


def test_addresses_among_people_at_the_centres_get_a_warning_and_no_cluster():
    counts = np.random.default_rng(3).poisson(0.01 * PEOPLE)
    addresses = shapely.get_coordinates(DISTRICTS.sample_points(counts, rng=0))
    with pytest.warns(FemkdeWarning, match="Give the districts' polygons"):
        rate = estimate_rate(addresses, np.column_stack([CENTRES, PEOPLE]), SQUARE)
    assert not rate.clusters()


def test_towns_within_districts_are_said_to_be_doubtful_clusters():
    halves = [shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)]
    towns = [scatter(halves[k], 150, k, (0.25 + k / 2, 0.5), 0.03) for k in (0, 1)]
    rate = estimate_rate(np.vstack([scatter(SQUARE, 400), *towns]), halves, SQUARE, population_column=[500, 500])
    with pytest.warns(FemkdeWarning, match="do not show 2 of the 2 clusters"):
        assert all(cluster["within_districts"] for cluster in rate.summary()["clusters"])


def test_a_district_that_was_split_into_rows_gets_a_warning():
    west, east = (DISTRICTS[:1].clip(shapely.box(x, 0, x + 1, 1)) for x in (CENTRES[0, 0] - 1, CENTRES[0, 0]))
    split = gpd.pd.concat([west, east, DISTRICTS[1:]])
    with pytest.warns(FemkdeWarning, match=rf"such as d0, .* {PEOPLE[0]:,.0f} people are counted again"):
        estimate_rate(scatter(SQUARE, 50), split, SQUARE)
    with pytest.warns(FemkdeWarning, match="In 1 district, several places have the same count"):
        estimate_rate(split, DISTRICTS, weights="cases")


def test_cases_and_controls_at_different_centres_get_a_warning():
    with pytest.warns(FemkdeWarning) as caught:
        relative_risk(CENTRES, CENTRES + 0.001, SQUARE, weights=(CASES, PEOPLE), outside="snap")
    assert any("the controls are not at the same places" in str(warning.message) for warning in caught)


def test_a_crack_between_districts_gets_a_warning_unless_a_domain_is_given():
    east = shapely.Polygon([(0.5, 0), (1, 0), (1, 1), (0.5, 1), (0.5, 0.9), (0.5005, 0.5), (0.5, 0.1)])
    halves, events = [shapely.box(0, 0, 0.5, 1), east], scatter(SQUARE, 100)
    with pytest.warns(FemkdeWarning, match="1 long, thin gap between them"):
        estimate_rate(events, halves, population_column=[500, 500])
    assert estimate_rate(events, halves, SQUARE, population_column=[500, 500]).overall == pytest.approx(0.1)
