"""Meshes in three dimensions: the flat answer where they unroll, and no shortcut through the air."""

import meshio
import numpy as np
import pytest
import shapely
from oracles import cosine_series, distance, integral_in_space, legendre_series, scatter
from scipy.spatial import ConvexHull

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.cli import main

SHEET = shapely.box(0, 0, 2, 1)
FLAT_POINTS = scatter(SHEET, 300, centre=(0.2, 0.4), width=0.2)


def rolled(xy):
    """Roll the sheet into a tube whose two ends all but meet."""
    x, y = np.transpose(xy)
    radius = 2.01 / (2 * np.pi)
    return np.column_stack([radius * np.cos(x / radius), y, radius * np.sin(x / radius)])


def sloping(xy):
    """Lay the sheet on a slope whose plan is 0.8 times as long."""
    x, y = np.transpose(xy)
    return np.column_stack([0.8 * x, y, 0.6 * x])


def sheet(bend, columns=40, rows=20, shake=0.0):
    """Return a mesh of quadrilaterals, whose inner nodes are shaken by up to that share of a step."""
    steps = np.indices((columns + 1, rows + 1), float).transpose(1, 2, 0)
    steps[1:-1, 1:-1] += np.random.default_rng(0).uniform(-shake, shake, (columns - 1, rows - 1, 2))
    node = np.arange((columns + 1) * (rows + 1)).reshape(columns + 1, rows + 1)
    quads = np.stack([node[:-1, :-1], node[1:, :-1], node[1:, 1:], node[:-1, 1:]], axis=-1).reshape(-1, 4)
    return meshio.Mesh(bend(steps.reshape(-1, 2) / (columns / 2, rows)), [("quad", quads)])


TUBE_MESH = sheet(rolled)
TUBE, SLOPE = Domain(TUBE_MESH), Domain(sheet(sloping))
POINTS = rolled(FLAT_POINTS)


@pytest.fixture(scope="module")
def on_tube():
    return estimate(POINTS, TUBE)


def test_a_rolled_rectangle_gives_the_flat_answer():
    probes = scatter(SHEET, 500)
    truth = cosine_series(FLAT_POINTS, probes, (2, 1), (0.15, 0.15))
    found = estimate(POINTS, sheet(rolled, 100, 50), bandwidth=0.15).pdf(rolled(probes))
    assert np.abs(found - truth).max() < 0.01 * truth.max()


def test_a_closed_shell_gives_the_legendre_series():

    nodes = np.random.default_rng(0).normal(size=(6000, 3))
    nodes /= np.linalg.norm(nodes, axis=1, keepdims=True)
    density = estimate(nodes[:1], meshio.Mesh(nodes, [("triangle", ConvexHull(nodes).simplices)]), bandwidth=0.5)
    assert distance(density.values, legendre_series(nodes @ nodes[0], 0.5)) < 0.01


def test_no_mass_jumps_a_gap(on_tube):
    this_side, other_side = on_tube.pdf(rolled([(0.01, 0.4), (1.99, 0.4)]))
    assert other_side < 1e-3 * this_side


@pytest.mark.filterwarnings("ignore:The mesh is too coarse")
@pytest.mark.parametrize("bandwidth", ["auto", 0.03])
def test_thin_and_obtuse_triangles_keep_the_density_positive(bandwidth):
    scan = sheet(rolled, 120, 8, shake=0.4)
    points = rolled(scatter(SHEET, 30, centre=(1, 0.5), width=0.05))
    density = estimate(points, scan, bandwidth=bandwidth)
    assert density.values.min() >= 0
    assert integral_in_space(density.nodes, density.triangles, density.values) == pytest.approx(1)
    # Clipping a negative density would shift it. The heat equation leaves the mean along the tube's axis where it is.
    mean_y = integral_in_space(density.nodes, density.triangles, density.values * density.nodes[:, 1])
    assert mean_y == pytest.approx(points[:, 1].mean(), abs=0.01)


@pytest.mark.parametrize("bend", [rolled, np.asarray], ids=["tube", "flat"])
def test_long_thin_triangles_beside_short_ones_are_called_too_coarse(bend):
    def lopsided(xy):
        x, y = xy.T
        return bend(np.column_stack([x, np.interp(y, [0, 0.25, 0.75, 1], [0, 0.01, 0.02, 0.03]) + (y > 0.4)]))

    with pytest.warns(FemkdeWarning, match="too coarse"):
        estimate(bend(FLAT_POINTS), sheet(lopsided, 40, 4), bandwidth=0.2)


@pytest.mark.parametrize("slope", [0, 0.1], ids=["flat", "sloping"])
def test_a_surface_in_a_system_that_stretches_it_gets_a_warning(slope):
    def in_norway(xy):
        return 1000 * np.column_stack([xy, slope * xy[:, 0]]) + (0, 8e6, 0)

    with pytest.warns(FemkdeWarning, match="stretches x and y"):
        estimate(in_norway(FLAT_POINTS), sheet(in_norway), crs=3857, bandwidth=200)


@pytest.mark.parametrize(("columns", "gap"), [(37, 0), (80, 0), (40, 1e-7)], ids=["unmatched", "hanging", "hairline"])
def test_a_seam_whose_sides_do_not_match_gets_a_warning(columns, gap):
    other = sheet(lambda xy: rolled(xy + np.array([0, 1 + gap])), columns)
    quads = np.vstack([TUBE_MESH.cells[0].data, other.cells[0].data + len(TUBE_MESH.points)])
    with pytest.warns(FemkdeWarning, match=r"seam .* as at \(\S+, 1(\.0+1)?, "):
        Domain(meshio.Mesh(np.vstack([TUBE_MESH.points, other.points]), [("quad", quads)]))


def test_a_face_that_runs_round_a_hole_leaves_it_open():
    wall, window = [(0, 0), (4, 0), (4, 3), (0, 3)], [(1, 1), (1, 2), (3, 2), (3, 1)]
    face = [0, 1, 2, 3, 0, 4, 5, 6, 7, 4]
    assert Domain(meshio.Mesh(sloping(wall + window), [("polygon", [face])])).area == pytest.approx(12 - 2)


def test_a_mesh_of_loose_triangles_gets_a_warning():
    corners = TUBE_MESH.points[TUBE_MESH.cells[0].data[:, :3]].reshape(-1, 3)
    shaken = corners + np.random.default_rng(0).normal(0, 1e-4, corners.shape)
    with pytest.warns(FemkdeWarning, match="800 separate parts"):
        Domain(meshio.Mesh(shaken, [("triangle", np.arange(len(corners)).reshape(-1, 3))]))


def test_a_very_fine_mesh_gives_the_map_of_a_coarse_one(on_tube):
    """The fine one takes the rough solves, by patches and by iteration."""
    assert distance(estimate(POINTS, sheet(rolled, 210, 105)).pdf(POINTS), on_tube.pdf(POINTS)) < 0.05


def test_on_a_terrain_x_and_y_are_enough():
    xyz = sloping(FLAT_POINTS)
    density = estimate(xyz[:, :2], SLOPE, bandwidth=0.2)
    assert density.values == pytest.approx(estimate(xyz, SLOPE, bandwidth=0.2).values)
    assert distance(density.pdf(xyz[:, :2]), cosine_series(FLAT_POINTS, FLAT_POINTS, (2, 1), (0.2, 0.2))) < 0.01
    assert density.domain.area == pytest.approx(2)
    assert density.region(0.5).area == pytest.approx(0.8 * density.area(0.5), rel=1e-6)
    with pytest.raises(InputError, match="three coordinates"):
        estimate(POINTS[:, :2], TUBE)


def test_points_move_to_the_nearest_face_and_far_ones_are_outside():
    on_slope = sloping(FLAT_POINTS)
    heights = np.where(np.arange(300) < 10, 0.5, 0.02)
    above = on_slope + np.outer(heights, (-0.6, 0, 0.8))
    with pytest.warns(FemkdeWarning, match="10 of 300"):
        density = estimate(above, SLOPE, bandwidth=0.2)
    assert density.values == pytest.approx(estimate(on_slope[10:], SLOPE, bandwidth=0.2).values)
    assert density.summary()["read"]["moved"]["mean"] == pytest.approx(0.02)
    assert estimate(above, SLOPE, bandwidth=0.2, max_distance=0.6).n_outside == 0
    snapped = estimate(above, SLOPE, bandwidth=0.2, outside="snap").summary()["read"]["moved"]
    assert (snapped["mean"], snapped["farthest"]) == pytest.approx((heights.mean(), 0.5))


@pytest.mark.parametrize("factor", [1000, 0.001])
def test_points_in_another_unit_are_named(factor):
    with pytest.raises(InputError, match="unit"):
        estimate(factor * POINTS, TUBE)


def test_a_speck_at_the_origin_of_a_terrain_may_be_meant():
    speck = sloping(FLAT_POINTS)[:, :2] / 100 * (2, 1)
    with pytest.raises(InputError, match="unit.*'drop'"):
        estimate(speck, SLOPE, bandwidth=0.2)
    with pytest.warns(FemkdeWarning, match="unit"):
        assert estimate(speck, SLOPE, bandwidth=0.2, outside="drop").n_points == 300


def test_regions_and_samples_lie_on_the_surface(on_tube):
    region = on_tube.region(0.8)
    assert on_tube.probability(region) == pytest.approx(0.8, abs=1e-3)
    in_the_air = shapely.Polygon([(0, 0, 0), (0.1, 0, 0), (0, 0.1, 0)])
    with pytest.raises(InputError, match="pieces of the surface"):
        on_tube.probability(shapely.MultiPolygon([*region.geoms, in_the_air]))
    corners = shapely.get_coordinates(region, include_z=True)
    samples = on_tube.sample(4000, 0)
    for points in (corners, samples):
        assert np.hypot(points[:, 0], points[:, 2]) == pytest.approx(2.01 / (2 * np.pi), rel=0.005)
    assert on_tube.probability(shapely.box(-1, 0, 1, 0.4)) == pytest.approx(np.mean(samples[:, 1] < 0.4), abs=0.02)


def test_a_saved_surface_answers_as_before(on_tube, tmp_path):
    on_tube.write(tmp_path / "tube.npz")
    saved = femkde.read(tmp_path / "tube.npz")
    assert (saved.nodes == on_tube.nodes).all()
    assert saved.pdf(POINTS) == pytest.approx(on_tube.pdf(POINTS))


@pytest.mark.parametrize("bend", [rolled, lambda xy: np.insert(xy, 2, 7, axis=1)], ids=["rolled", "raised"])
def test_the_command_writes_the_fields_on_the_meshs_own_nodes(bend, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mesh = sheet(bend)
    mesh.write("sheet.vtu")
    np.savetxt("points.csv", bend(FLAT_POINTS), delimiter=",", header="x,y,z", comments="")
    assert main(["estimate", "points.csv", "--domain", "sheet.vtu", "--bandwidth", "0.2", "-o", "out.vtu"]) == 0
    written = meshio.read("out.vtu")
    assert (written.points == mesh.points).all()
    truth = cosine_series(FLAT_POINTS, sheet(lambda xy: xy).points, (2, 1), (0.2, 0.2))
    assert distance(written.point_data["density"], truth) < 0.01


def test_a_mean_keeps_to_its_side_of_a_gap():
    places = scatter(SHEET, 400)
    mean = femkde.estimate_mean(rolled(places), TUBE, values=places[:, 0])
    assert mean.value(rolled([(0.05, 0.5), (1.95, 0.5)])) == pytest.approx([0.05, 1.95], abs=0.1)


def test_a_series_sees_a_drift_along_z_as_it_does_along_y():
    rng = np.random.default_rng(0)
    places = np.column_stack([rng.uniform(0, 2, 600), rng.normal(np.linspace(0.43, 0.57, 600), 0.1)])

    def p_value(axes):
        def bent(xy):
            return np.column_stack([xy, 0.02 * np.sin(xy[:, 0])])[:, axes]

        series = femkde.estimate_over_time(bent(places), sheet(bent), time=np.arange(600.0))
        return series.summary()["change_p_value"]

    assert p_value([0, 2, 1]) == pytest.approx(p_value([0, 1, 2]), rel=0.5)


@pytest.mark.parametrize("name", ["map.tif", "map.html", "map.geojson"])
def test_a_file_that_needs_a_map_is_refused(name, on_tube, tmp_path):
    with pytest.raises(InputError, match="surface"):
        on_tube.write(tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_a_refusal_says_which_of_its_formats_a_surface_lacks(tmp_path):
    groups = femkde.estimate_groups(POINTS, TUBE, by=np.arange(300) % 2, bandwidth=0.2)
    with pytest.raises(InputError, match=r"\.vtu.*unless the domain is a surface.*\.tif"):
        groups.write(tmp_path / "groups.npz")


def test_rounded_points_with_a_z_get_a_warning_and_mere_repeats_do_not():
    with pytest.warns(FemkdeWarning, match="rounded"):
        estimate(sloping(FLAT_POINTS.round(1)), SLOPE)
    assert estimate(np.repeat(POINTS, 3, axis=0), TUBE).summary()["warnings"] == []
