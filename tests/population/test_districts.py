import geopandas as gpd
import meshio
import numpy as np
import pytest
import shapely
from shapely import box

from femkde.domains.building import build_domain
from femkde.errors import FemkdeWarning, InputError
from femkde.geometry.sizing import Sizing
from femkde.population.base import Ground
from femkde.population.opening import open_population

SQUARE = box(0, 0, 10, 10)
HALVES = [box(0, 0, 5, 10), box(5, 0, 10, 10)]


def districts(shapes, counts, crs=None, **columns):
    return gpd.GeoDataFrame({**columns, "population": counts}, geometry=list(shapes), crs=crs)


def people_in(domain, shapes, counts, **columns):
    return open_population(districts(shapes, counts, **columns), None).in_domain(domain)


@pytest.fixture(scope="module")
def cells():
    rng = np.random.default_rng(0)
    seeds = shapely.multipoints(rng.uniform(-1, 11, (25, 2)))
    shapes = shapely.intersection(shapely.get_parts(shapely.voronoi_polygons(seeds)), box(-1, -1, 11, 11))
    shapes[0] = shapes[0].difference(shapes[0].centroid.buffer(0.1))
    return shapes, rng.integers(0, 1000, len(shapes)).astype(float)


@pytest.mark.parametrize("barriers", [None, shapely.LineString([(2, 1), (7, 8)])])
def test_corners_hold_the_exact_overlay(cells, barriers):
    shapes, counts = cells
    domain = build_domain(SQUARE.difference(shapely.Point(8, 3).buffer(1, 3)), barriers=barriers)
    mesh = domain.triangulate(Sizing(1.0))
    population = people_in(domain, shapes, counts)
    people = population.on(mesh)

    corners = mesh.nodes[mesh.triangles]
    triangle, district = shapely.STRtree(shapes).query(shapely.polygons(corners), "intersects")
    pieces = gpd.GeoSeries(shapely.intersection(shapely.polygons(corners)[triangle], shapes[district]))
    in_pieces = pieces.area * (counts / shapely.area(shapes))[district]
    accuracy = 1e-8 if barriers is None else 0.05  # the mesh leaves a hairline open along a barrier
    assert people.sum(axis=1) == pytest.approx(np.bincount(triangle, in_pieces), abs=accuracy)
    moments = np.bincount(triangle, in_pieces * pieces.centroid.x)
    assert (people * corners[..., 0]).sum(axis=1) == pytest.approx(moments, abs=10 * accuracy)
    assert people.sum() == pytest.approx(population.total, rel=1e-13)
    assert population.total + population.account()["outside"] == pytest.approx(counts.sum())


def test_borders_along_the_edges_of_a_mesh_leave_empty_triangles_exactly_empty():
    nodes = np.indices((11, 11)).reshape(2, -1).T.astype(float)
    first = np.array([11 * column + row for column in range(10) for row in range(10)])[:, None]
    triangles = (first + np.array([0, 11, 12, 0, 12, 1])).reshape(-1, 3)
    domain = build_domain(meshio.Mesh(nodes, [("triangle", triangles)]))
    mesh = domain.own_mesh
    people = people_in(domain, HALVES, [300, 0]).on(mesh)
    is_west = mesh.nodes[mesh.triangles].mean(axis=1)[:, 0] < 5
    assert people[is_west] == pytest.approx(1)
    assert not people[~is_west].any()


def test_an_islet_that_the_mesh_lacks_gives_its_people_to_the_nearest_shore():
    islet = box(10.5, 9, 10.6, 9.1)
    population = people_in(build_domain(shapely.MultiPolygon([SQUARE, islet])), [SQUARE, islet], [100, 900])
    mesh = build_domain(SQUARE).triangulate(Sizing(1.0))
    is_near = np.linalg.norm(mesh.nodes[mesh.triangles] - (10, 9), axis=2) < 1.5
    assert 900 < population.on(mesh)[is_near].sum() < 910


def test_within_takes_shares_by_area():
    population = people_in(build_domain(box(0, 0, 10, 5)), HALVES, [100, 300])
    zones = np.array([box(4, -5, 6, 20), shapely.Polygon(), box(20, 0, 21, 1), SQUARE])
    assert population.within(zones) == pytest.approx([40, 0, 0, 200])


def test_a_lake_takes_nobody_from_its_district_but_an_excluded_district_loses_everybody():
    lake = box(1, 1, 4, 9)
    assert people_in(build_domain(SQUARE, exclude=lake), HALVES, [100, 300]).total == pytest.approx(400)
    nearly_the_east = box(5.01, 0, 10, 10)
    assert people_in(build_domain(SQUARE, exclude=nearly_the_east), HALVES, [100, 300]).total == pytest.approx(100.6)


def test_districts_in_another_system_serve_as_their_own_domain():
    frame = districts([box(-3, 53, -2.9, 53.1), box(-2.9, 53, -2.8, 53.1)], [1000, 3000], "EPSG:4326")
    census = open_population(frame, None)
    assert census.in_domain(build_domain(census.outline)).total == pytest.approx(4000, rel=1e-5)
    projected = build_domain(frame.segmentize(0.001).to_crs(3857))
    assert census.in_domain(projected).total == pytest.approx(4000, rel=1e-4)


def test_only_uncounted_districts_in_the_domain_are_named():
    shapes = [*HALVES, box(10, 0, 15, 10)]
    with pytest.warns(FemkdeWarning, match=r"no count for 1 district .*: East\. "):
        population = people_in(build_domain(SQUARE), shapes, ["1,234", "NA", None], name=["West", "East", "Beyond"])
    assert population.total == 1234
    assert population.account()["unknown"] == ["East"]
    assert population.unknown.equals(HALVES[1])
    assert population.homes(np.array([[5.01, 5], [4.99, 5]])).ground.tolist() == [Ground.UNKNOWN, Ground.PEOPLED]


@pytest.mark.parametrize("extra", [HALVES, [SQUARE]])
def test_repeated_or_nested_districts_are_warned_of(extra):
    with pytest.warns(FemkdeWarning, match="counted twice"):
        people_in(build_domain(SQUARE), HALVES + extra, np.ones(2 + len(extra)))


def test_events_just_off_peopled_ground_move_onto_it():
    population = people_in(build_domain(SQUARE), HALVES, [100, 0])
    xy = np.random.default_rng(1).uniform(0, 10, (40_000, 2))
    for events in (xy, xy[:2000]):
        homes = population.homes(events)
        expected = np.select([events[:, 0] < 5, events[:, 0] < 5.1], [Ground.PEOPLED, Ground.NEARBY], Ground.EMPTY)
        assert (homes.ground != expected).mean() < 1e-3
        moved = homes.ground == Ground.NEARBY
        assert (homes.xy[~moved] == events[~moved]).all()
        assert ((homes.xy[moved, 0] < 5) & (homes.xy[moved, 0] > 4.999)).all()
        assert homes.xy[moved, 1] == pytest.approx(events[moved, 1], abs=0.002)
    assert population.homes(np.empty((0, 2))).xy.shape == (0, 2)


def test_a_home_stays_on_its_side_of_a_barrier():
    domain = build_domain(SQUARE, barriers=shapely.LineString([(5, 0), (5, 10)]))
    population = people_in(domain, [box(0, 0, 4.99, 10), box(5.08, 0, 10, 10)], [1, 1])
    assert population.homes(np.array([[5.01, 5.0]])).xy[0] == pytest.approx([5.08, 5], abs=0.002)


@pytest.mark.parametrize(
    ("shapes", "counts", "message"),
    [
        (HALVES, [5, -999], r"row 2: '-999' in column 'population' is negative.*code"),
        (HALVES, ["5", "many"], r"row 2: 'many' in column 'population' is not a finite number"),
        (HALVES, [0, 0], "zero or missing"),
        ([box(20, 0, 21, 1)], [5], "None of the polygons"),
        ([shapely.LineString([(0, 0), (1, 1)])], [5], "lines"),
    ],
)
def test_what_is_no_population_is_refused(shapes, counts, message):
    with pytest.raises(InputError, match=message):
        people_in(build_domain(SQUARE), shapes, counts)
