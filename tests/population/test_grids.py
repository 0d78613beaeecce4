import numpy as np
import pytest
import shapely
from shapely import box

from femkde.domains.building import build_domain
from femkde.errors import FemkdeWarning, InputError
from femkde.geometry.sizing import Sizing
from femkde.population.base import Ground
from femkde.population.opening import open_population

BOUNDS = (0, 0, 10, 10)
COUNTS = np.random.default_rng(0).integers(0, 100, (20, 20))
CELLS = np.array([[box(x, y - 0.5, x + 0.5, y) for x in np.arange(0, 10, 0.5)] for y in np.arange(10, 0, -0.5)])


def people_by_overlay(shape, counts=COUNTS):
    return (counts * shapely.area(shapely.intersection(CELLS, shape)) / 0.25).sum()


def test_cells_count_by_their_share_inside(raster_file):
    disc = shapely.Point(5, 5).buffer(4.3)
    domain = build_domain(disc)
    population = open_population(raster_file(COUNTS, BOUNDS), None).in_domain(domain)
    assert population.total == pytest.approx(people_by_overlay(disc))

    mesh = domain.triangulate(Sizing(1.5))
    people = population.on(mesh)
    expected = [people_by_overlay(triangle) for triangle in mesh.tree.geometries[:10]]
    assert people[:10].sum(axis=1) == pytest.approx(expected)
    zones = np.array([shapely.Point(8, 8).buffer(3).difference(box(6, 6, 7, 7)), shapely.Polygon()])
    assert population.within(zones) == pytest.approx([people_by_overlay(zones[0].intersection(disc)), 0])
    assert population.within(zones[1:]).tolist() == [0]


def test_a_simplified_mesh_takes_nobody_from_beyond_the_outline(raster_file):
    angles = np.linspace(0, 2 * np.pi, 2400, endpoint=False)
    radii = 4 + 0.02 * np.sin(150 * angles)
    shape = shapely.Polygon(5 + radii[:, None] * np.column_stack([np.cos(angles), np.sin(angles)]))
    domain = build_domain(shape)
    population = open_population(raster_file(np.ones((20, 20)), BOUNDS), None).in_domain(domain)
    mesh = domain.triangulate(Sizing(1.0), detailed=100)
    assert mesh.simplified
    assert population.total == pytest.approx(4 * shape.area)
    people = population.on(mesh)
    assert people.sum() == pytest.approx(population.total, rel=1e-13)
    is_inner = ~np.isin(mesh.triangles, mesh.boundary).any(axis=1)
    assert people[is_inner].sum(axis=1) == pytest.approx(4 * mesh.areas[is_inner], rel=1e-4)


def test_a_hairline_holds_nobody(raster_file):
    population = open_population(raster_file(COUNTS, BOUNDS), None).in_domain(build_domain(box(*BOUNDS)))
    hairline = shapely.segmentize(box(1, 1, 9, 1 + 1e-13), 0.005)
    assert population.within(np.array([hairline])).tolist() == [0]


def test_cells_in_degrees_keep_their_counts_across_the_180th_meridian(raster_file):
    domain = build_domain(box(170, 50, 200, 80), "EPSG:4326")
    path = raster_file(np.ones((180, 360)), (-180, -90, 180, 90), "EPSG:4326")
    population = open_population(path, None).in_domain(domain)
    assert population.total == pytest.approx(900, rel=1e-4)
    mesh = domain.triangulate(Sizing(2e5))
    latitudes = domain.projection.from_plane(mesh.nodes)[mesh.triangles, 1]
    assert (population.on(mesh) * latitudes).sum() / 900 == pytest.approx(65, abs=0.05)


def test_events_beside_a_peopled_cell_move_into_it(raster_file):
    counts = np.where(np.arange(20) < 10, 3, -1) * np.ones((20, 1))
    with pytest.warns(FemkdeWarning, match="no data in 50% of the domain"):
        population = open_population(raster_file(counts, BOUNDS, nodata=-1), None).in_domain(build_domain(box(*BOUNDS)))
    homes = population.homes(np.array([[4.9, 3.3], [5.05, 3.3], [5.2, 3.3]]))
    assert homes.ground.tolist() == [Ground.PEOPLED, Ground.NEARBY, Ground.EMPTY]
    assert homes.xy == pytest.approx(np.array([[4.9, 3.3], [4.995, 3.3], [5.2, 3.3]]))


def test_a_density_is_warned_of(raster_file):
    with pytest.warns(FemkdeWarning, match="read as counts per cell"):
        open_population(raster_file(COUNTS, BOUNDS, unit="people/km2"), None).in_domain(build_domain(box(*BOUNDS)))


@pytest.mark.parametrize(
    ("counts", "bounds", "column", "message"),
    [
        (COUNTS - 3, BOUNDS, None, "The population is -. at"),
        (0 * COUNTS, BOUNDS, None, "zero in all of the domain"),
        (COUNTS, (20, 0, 30, 10), None, "no data in the domain"),
        (COUNTS, BOUNDS, "people", "no columns"),
    ],
)
def test_what_is_no_population_is_refused(raster_file, counts, bounds, column, message):
    with pytest.raises(InputError, match=message):
        open_population(raster_file(counts, bounds), column).in_domain(build_domain(box(*BOUNDS)))
