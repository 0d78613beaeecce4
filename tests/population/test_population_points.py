import numpy as np
import pytest
import shapely
from pyproj import Transformer
from shapely import box

from femkde.domains.building import build_domain
from femkde.errors import FemkdeWarning, InputError
from femkde.geometry.sizing import Sizing
from femkde.population.base import Ground
from femkde.population.opening import open_population

DOMAIN = build_domain(box(0, 0, 10, 10))
RANDOM = np.random.default_rng(0).uniform(0, 10, (5000, 2))
EVENTS = np.random.default_rng(1).uniform(0, 10, (3000, 2))


def people_at(rows, domain=DOMAIN):
    return open_population(np.array(rows, float), None).in_domain(domain)


@pytest.mark.parametrize("most_places", [10_000, 100])
def test_total_and_centre_are_kept_whether_held_or_streamed(monkeypatch, most_places):
    monkeypatch.setattr("femkde.population.points.MOST_PLACES", most_places)
    counts = np.arange(len(RANDOM)) % 7
    population = open_population(RANDOM, counts).in_domain(DOMAIN)
    assert (population.places is None) == (most_places == 100)
    mesh = DOMAIN.triangulate(Sizing(1.0))
    people = population.on(mesh)
    assert people.sum() == pytest.approx(counts.sum(), rel=1e-13)
    assert people.ravel() @ mesh.nodes[mesh.triangles.ravel()] == pytest.approx(counts @ RANDOM)
    assert population.within(np.array([box(0, 0, 3, 10)])).tolist() == [counts[RANDOM[:, 0] < 3].sum()]


def test_a_point_on_a_border_is_shared_but_one_in_nested_zones_is_not():
    population = people_at([(5, 5, 10), (2, 2, 1)])
    assert population.within(np.array([box(0, 0, 5, 10), box(5, 0, 10, 10), box(0, 0, 10, 10)])).tolist() == [6, 5, 11]


@pytest.mark.parametrize("places", [RANDOM[:1], RANDOM[:20], RANDOM, np.indices((10, 10)).reshape(2, -1).T + 0.5])
def test_every_event_among_the_places_goes_to_the_nearest(places):
    homes = people_at(places).homes(EVENTS)
    assert (homes.ground == Ground.PEOPLED).all()
    distances = np.linalg.norm(EVENTS[:100, None] - places, axis=2)
    assert (homes.xy[:100] == places[distances.argmin(axis=1)]).all()


def test_ground_far_from_dense_places_is_empty():
    ground = people_at(RANDOM[RANDOM[:, 0] < 5]).homes(EVENTS).ground
    assert (ground[EVENTS[:, 0] < 5] == Ground.PEOPLED).all()
    assert (ground[EVENTS[:, 0] > 5.8] == Ground.EMPTY).all()


def test_ground_of_a_missing_count_is_unknown_and_that_of_zero_is_not():
    with pytest.warns(FemkdeWarning, match="no count for 1 point"):
        population = people_at([(1, 1, 5), (1, 1, 2), (5, 5, 0), (9, 9, np.nan)])
    assert population.places.weights.tolist() == [7]
    assert population.homes(np.array([[4.0, 4], [8, 8]])).ground.tolist() == [Ground.PEOPLED, Ground.UNKNOWN]


@pytest.mark.parametrize(
    "domain",
    [
        build_domain(box(0, 0, 10, 10), barriers=shapely.LineString([(5, 0), (5, 10)])),
        build_domain(shapely.MultiPolygon([box(0, 0, 4.95, 10), box(5, 0, 10, 10)]).difference(box(7, 2, 7.2, 8))),
    ],
)
def test_homes_keep_to_their_side_of_a_barrier_or_a_strait(domain):
    events = EVENTS[domain.interior.covers(EVENTS)]
    homes = people_at([(4.9, 5, 1), (9, 5, 1)], domain).homes(events)
    assert ((homes.xy[:, 0] > 5) == (events[:, 0] > 5)).all()


def test_points_with_no_system_are_in_that_of_the_events_or_else_of_the_domain():
    domain = build_domain(box(-3, 53, -2, 54), "EPSG:4326")
    projected = Transformer.from_crs(4326, 32630, always_xy=True).transform(-2.5, 53.5)
    for place in (projected, (-2.5, 53.5)):
        assert open_population([(*place, 9)], None).in_domain(domain, "EPSG:32630").total == 9


def test_only_a_notable_share_outside_is_warned_of():
    assert people_at([(1, 1, 100), (20, 1, 1)]).account()["outside"] == 1
    with pytest.warns(FemkdeWarning, match=r"50 of the 150 people .* outside"):
        people_at([(1, 1, 100), (20, 1, 50)])


@pytest.mark.parametrize(
    ("rows", "message"),
    [([(1, 1, -2)], "is negative"), ([(1, 1, 0)], "zero or missing"), ([(20, 1, 3)], "None of"), ([(1,) * 4], "shape")],
)
def test_what_is_no_population_is_refused(rows, message):
    with pytest.raises(InputError, match=message):
        people_at(rows)
