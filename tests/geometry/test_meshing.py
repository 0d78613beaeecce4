import meshio
import numpy as np
import pytest
import shapely
import skfem
from hypothesis import given
from hypothesis import strategies as st
from more_scenarios import fractal_coast
from oracles import ISLANDS, SQUARE, areas, blob, cosine_series, distance, mass, scatter

from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.domain import planar_of
from femkde.fem.assembly import plane_space
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.sizing import Sizing

GRADED = Sizing(0.0005, ROUND, 7, lambda xy: 0.2 * np.hypot(*(xy - 0.1).T))


@pytest.mark.parametrize("shape", [ISLANDS, fractal_coast(600)])
@pytest.mark.parametrize("sizing", [Sizing(0.03), Sizing(0.03, Metric(6.0)), Sizing(0.03, Metric(4.0, 1.0)), GRADED])
def test_a_mesh_has_the_exact_area_and_a_stiffness_that_keeps_signs(shape, sizing):
    mesh = planar_of(Domain(shape)).triangulate(sizing)
    assert areas(mesh.nodes, mesh.triangles).min() > 0
    assert mesh.areas.sum() == pytest.approx(shape.area, rel=1e-12)
    space = plane_space(mesh, sizing.metric)
    links = space.matrix(space.weights()).tocoo()
    assert np.mean(links.data[links.row != links.col] > 1e-9) < 0.001  # only in corners sharper than the mesher's angle


@given(st.integers(0, 999), st.sampled_from([Sizing(0.2), GRADED]))
def test_located_points_have_weights_that_give_them_back(seed, sizing):
    shape = fractal_coast(200 + seed)
    mesh = planar_of(Domain(shape)).triangulate(sizing)
    points = np.vstack([scatter(shape, 500, seed), scatter(shape, 500, seed, (0.1, 0.1), 0.003), mesh.nodes[::7]])
    interpolated = np.column_stack([mesh.interpolate(column, points) for column in mesh.nodes.T])
    np.testing.assert_allclose(interpolated, points, atol=1e-9)


WALLED_COAST = fractal_coast(3000).difference(SQUARE.exterior.buffer(1e-4))
NESTED_RINGS = shapely.union_all([shapely.Point(0, 0).buffer(size).exterior.buffer(0.1) for size in (0.3, 0.9, 1.5)])


@pytest.mark.parametrize("shape", [WALLED_COAST, NESTED_RINGS], ids=["walled coast", "nested rings"])
def test_the_raster_mask_agrees_with_shapely(shape):
    points = np.random.default_rng(0).uniform(-2, 2, (200_000, 2))
    shapely.prepare(shape)
    assert (planar_of(Domain(shape)).interior.contains(points) == shapely.intersects_xy(shape, *points.T)).all()


def test_points_are_located_on_far_islands_and_in_the_sea_between():
    mesh = planar_of(Domain([SQUARE, shapely.box(300, 0, 301, 1)])).triangulate(Sizing(0.2))
    points = np.array([(0.3, 0.6), (300.7, 0.2), (100, 0.5), (200, 0.5)])
    nearest = np.column_stack([mesh.interpolate(column, points) for column in mesh.nodes.T])
    np.testing.assert_allclose(nearest, [(0.3, 0.6), (300.7, 0.2), (1, 0.5), (300, 0.5)], atol=1e-9)


def test_a_detailed_coast_is_meshed_cheaply_and_loses_no_point():
    shape = fractal_coast(60_000)
    shapely.prepare(shape)
    points = np.vstack([scatter(shape, 500), shapely.get_coordinates(shape)[::100]])
    density = estimate(points, shape, bandwidth=0.1)
    assert len(density.nodes) < 20_000
    assert density.n_points == len(points)
    assert density.pdf(points).min() > 0
    halves = [shapely.box(-9, -9, 0, 9), shapely.box(0, -9, 9, 9)]
    assert density.probability(halves).sum() == pytest.approx(1, abs=1e-6)
    assert shapely.intersects_xy(shape, *density.sample(20_000, 0).T).all()


def test_simplifying_opens_no_wall_and_closes_no_strait():
    y = np.linspace(0.1, 1.1, 12_000)
    line = np.column_stack([0.5 + 0.002 * np.sin(90 * y) + 1e-5 * np.sin(9000 * y), y])
    hairline = shapely.Polygon(np.vstack([line - (1e-4, 0), line[::-1] + np.array([1e-4, 0])]))
    beside = line[6000:11_000:50] - (1.5e-4, 0)
    walled = estimate(beside[beside[:, 1] < 1], SQUARE.difference(hairline), bandwidth=0.05)
    assert walled._mesh.simplified
    assert walled.probability(shapely.box(0.51, 0, 1, 1)) < 1e-6

    joined = shapely.union_all([shapely.box(0, -0.9, 1, 0.2), hairline, shapely.box(0, 1, 1, 2.1)])
    assert estimate([(0.5, 0)], joined, bandwidth=1e4).pdf((0.5, 2)) == pytest.approx(1 / joined.area, rel=0.01)


def test_a_thousand_islands_keep_their_points():
    centres = np.indices((40, 25)).reshape(2, -1).T
    islands = shapely.buffer(shapely.points(centres), 0.3)
    density = estimate(centres[::2], shapely.MultiPolygon(list(islands)), bandwidth=1)
    np.testing.assert_allclose(density.probability(islands[:6]), [0.002, 0] * 3, atol=1e-9)


GRID = np.linspace(0, 1, 31)


@pytest.mark.parametrize("kind", [skfem.MeshTri, skfem.MeshQuad])
def test_a_scikit_fem_mesh_is_used_as_it_is(kind):
    mesh = kind.init_tensor(GRID, GRID)
    density = estimate(blob(500), mesh, bandwidth=0.12)
    assert (density.nodes == mesh.p.T).all()
    assert distance(density.values, cosine_series(blob(500), density.nodes, (1, 1), (0.12, 0.12))) < 0.01
    with pytest.warns(FemkdeWarning, match="too coarse"):
        estimate(blob(500), mesh, bandwidth=0.01)


@pytest.mark.parametrize("suffix", [".vtu", ".msh", ".xdmf"])
def test_a_mesh_file_may_have_lines_unused_nodes_and_a_constant_z(suffix, tmp_path):
    grid = skfem.MeshTri.init_tensor(GRID, GRID)
    nodes = np.vstack([(9, 9), grid.p.T]) + 1e6
    cells = [("line", grid.facets.T[grid.boundary_facets()] + 1), ("triangle", grid.t.T + 1)]
    mesh = meshio.Mesh(np.column_stack([nodes, np.full(len(nodes), 7.0)]), cells)
    mesh.write(tmp_path / f"grid{suffix}", "gmsh22" if suffix == ".msh" else None)
    density = estimate(blob(500) + 1e6, tmp_path / f"grid{suffix}")
    assert (density.nodes == nodes[1:]).all()
    assert mass(density) == pytest.approx(1, abs=1e-9)


@pytest.mark.parametrize(
    ("shape", "cause"),
    [
        (shapely.Polygon(), "empty"),
        ([(0, 0), (1, 1), (2, 2)], "no area"),
        (shapely.LineString([(0, 0), (1, 1)]), "LineString"),
        ([(0, 0), (1, np.nan), (2, 0)], "NaN"),
        (7, "not a region"),
        (skfem.MeshTet(), "solid"),
    ],
)
def test_what_is_no_region_is_named(shape, cause):
    with pytest.raises(InputError, match=cause):
        Domain(shape)
