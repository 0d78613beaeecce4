"""Rasters as pilot, friction, mask and grid to write on: fine ones, large ones, and those of the whole world."""

import json
from contextlib import nullcontext
from functools import cache

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from oracles import SQUARE, scatter
from rasterio import Affine
from rasterio.transform import xy

from femkde import Domain, FemkdeWarning, InputError, estimate, estimate_groups
from femkde.domain import planar_of
from femkde.domains import covariates
from femkde.geometry.cell_sums import sum_cells
from femkde.geometry.sizing import Sizing
from femkde.geometry.world import is_cut_by_edge
from femkde.io import raster_parts
from femkde.io.rasters import describe_grid

EQUATOR = 2 * np.pi * 6_378_137
EASE_WIDTH = 2 * 17_367_530.445
WORLDS = {  # the system, the transform and the shape
    "from -180": ("EPSG:4326", Affine(1, 0, -180, 0, -1, 90), (180, 360)),
    "from 0, south up": ("EPSG:4326", Affine(2, 0, 0, 0, 2, -90), (90, 180)),
    "centred on the poles": ("EPSG:4326", Affine(1, 0, -0.5, 0, -1, 90.5), (181, 360)),
    "Mercator": ("EPSG:3857", Affine(EQUATOR / 400, 0, -EQUATOR / 2, 0, -EQUATOR / 400, EQUATOR / 2), (400, 400)),
    "EASE": ("EPSG:6933", Affine(EASE_WIDTH / 400, 0, -EASE_WIDTH / 2, 0, -1e5, 7.3e6), (146, 400)),
    "Mollweide": ("ESRI:54009", Affine(1e5, 0, -18.1e6, 0, -1e5, 9.1e6), (182, 362)),
}
ACROSS_180, WIDE, POLE = (170, -25, 190, -10), (100, -10, 290, 10), (-180, 76, 180, 90)
WORLD_CASES = [
    ("from 0, south up", (-10, 50, 10, 70)),
    ("centred on the poles", POLE),
    ("Mercator", (170, 50, 190, 70)),
    ("EASE", WIDE),
    ("Mollweide", ACROSS_180),
]
UNIT_SQUARE = Domain(SQUARE)


def write(path, values, transform, crs=None, **facts):
    rows, columns = values.shape
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, values.dtype) as file:
        file.write(values, 1)
        for name, value in facts.items():
            setattr(file, name, value)
    return path


def on_square(path, values, **facts):
    return write(path, values, Affine(1 / values.shape[1], 0, 0, 0, -1 / values.shape[0], 1), **facts)


def band_areas(latitudes, degrees_wide):
    """The square metres between parallels, from PROJ's cylindrical equal-area map."""
    _, y = pyproj.Transformer.from_crs(4326, 6933, always_xy=True).transform(np.zeros(len(latitudes)), latitudes)
    return np.abs(np.diff(y)) * EASE_WIDTH * degrees_wide / 360


def cell_areas(name):
    crs, transform, (rows, columns) = WORLDS[name]
    if name in ("EASE", "Mollweide"):
        return np.full((rows, columns), abs(transform.determinant))
    y = transform.f + transform.e * np.arange(rows + 1)
    _, latitudes = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(0 * y, y)
    return np.tile(band_areas(latitudes.clip(-90, 90), 360 / columns)[:, None], columns)


@cache
def in_degrees(box):
    """Return the domain for a box of longitudes and latitudes. Tests share it, as those round the globe are slow."""
    return Domain.rectangle(*box, 4326)


def coarse_mesh(domain, across=8):
    return planar_of(domain).triangulate(Sizing(domain.area**0.5 / across))


def pilot_on(domain, path, counts=False):
    return covariates.pilot_on(planar_of(domain), coarse_mesh(domain), covariates.open_covariate(path, "pilot", counts))


@pytest.fixture(scope="module")
def world(tmp_path_factory):
    """A sparse world grid of 30 arc seconds, which is 1 west of the 180th meridian and 3 east of it, near Fiji."""
    path, transform = tmp_path_factory.mktemp("world") / "world.tif", Affine(1 / 120, 0, -180, 0, -1 / 120, 90)
    options = {"tiled": True, "sparse_ok": True, "compress": "deflate"}
    with rasterio.open(path, "w", "GTiff", 43_200, 21_600, 1, "EPSG:4326", transform, "uint8", **options) as file:
        file.write(np.full((360, 240), 1, "uint8"), 1, window=((12_600, 12_960), (42_960, 43_200)))
        file.write(np.full((360, 240), 3, "uint8"), 1, window=((12_600, 12_960), (0, 240)))
    return path


@pytest.mark.parametrize(
    "transform",
    [
        Affine(0.004, 0, -0.1, 0, -0.004, 1.1),
        Affine(0.004, 0, 0.3, 0, 0.005, -0.2),
        Affine(0.004, -0.003, 0.4, 0.003, 0.004, -0.4),
        Affine(0.4, 0, -0.1, 0, -0.7, 1.1),
    ],
    ids=["north up", "south up and short of the domain", "rotated", "coarse"],
)
def test_each_cell_counts_by_the_part_of_it_in_each_triangle(transform, tmp_path):
    rng = np.random.default_rng(0)
    values = rng.uniform(1, 9, (300, 300)).astype("float32") * (rng.random((300, 300)) < 0.004)
    values[:2, :3] = [[1, 2, 3], [4, 5, 6]]
    graded = planar_of(UNIT_SQUARE).triangulate(Sizing(0.02, levels=3, size=lambda at: at[:, 0] / 2))
    pilot = covariates.open_covariate(write(tmp_path / "p.tif", values, transform), "pilot")
    with pytest.warns(FemkdeWarning, match="no data") if transform.c == 0.3 else nullcontext():
        at_nodes = covariates.pilot_on(planar_of(UNIT_SQUARE), graded, pilot)

    rows, columns = np.nonzero(values)
    corners = [np.column_stack(xy(transform, rows, columns, offset=corner)) for corner in ("ul", "ur", "lr", "ll")]
    cells = shapely.polygons(np.stack(corners, axis=1))
    cell, triangle = graded.tree.query(cells, "intersects")
    overlaps = shapely.intersection(cells[cell], graded.tree.geometries[triangle])
    masses = shapely.area(overlaps) * values[rows, columns][cell]
    expected = graded.interpolation_matrix(shapely.get_coordinates(shapely.centroid(overlaps))).T @ masses
    node_areas = np.bincount(graded.triangles.ravel(), np.repeat(graded.areas / 3, 3))
    np.testing.assert_allclose(at_nodes * node_areas, expected, rtol=1e-6, atol=1e-10)


def test_the_squares_of_a_fine_friction_add_up(tmp_path):
    stripes = np.ones((1, 10_000), "uint8")
    stripes[:, ::5] = 4  # the mean square is 4
    points, path = scatter(SQUARE, 100), on_square(tmp_path / "f.tif", stripes)
    given = estimate(points, SQUARE, bandwidth=0.4, mesh_size=0.2, friction=path)
    np.testing.assert_allclose(given.local_bandwidth, 0.4 / 2, rtol=0.03)
    friction = covariates.friction_in(planar_of(UNIT_SQUARE), covariates.open_covariate(path, "friction"), points)
    assert friction.typical == pytest.approx(2, rel=0.1)


def test_a_thin_wall_runs_on_through_cells_with_no_data(tmp_path):
    values = np.ones((200, 200), "float32")
    values[:, 77] = 50
    values[60:140] = np.nan
    with pytest.warns(FemkdeWarning, match="no data in 40%"):
        friction = covariates.friction_in(
            planar_of(UNIT_SQUARE),
            covariates.open_covariate(on_square(tmp_path / "f.tif", values), "friction"),
            np.array([[0.9, 0.9]]),
        )
    mesh = friction.on(coarse_mesh(UNIT_SQUARE))
    assert mesh.areas @ (friction.typical * mesh.friction) ** 2 == pytest.approx((199 + 50**2) / 200)


@pytest.mark.parametrize(("name", "box"), WORLD_CASES)
def test_counts_of_an_even_population_give_an_even_pilot(name, box, tmp_path):
    crs, transform, _ = WORLDS[name]
    path = write(tmp_path / "p.tif", cell_areas(name), transform, crs)
    tolerance = 0.007 if name == "Mollweide" else 0.001  # that map is equal-area only on a sphere
    np.testing.assert_allclose(pilot_on(in_degrees(box), path, counts=True), 1, rtol=tolerance)


def test_counts_that_are_summed_into_a_mesh_keep_their_total(tmp_path):
    crs, transform, shape = WORLDS["from -180"]
    counts = np.zeros(shape, "int32")
    counts[102:112, :5] = counts[102:112, -5:] = np.arange(50).reshape(10, 5)
    domain = in_degrees(ACROSS_180)
    pilot = covariates.open_covariate(write(tmp_path / "p.tif", counts, transform, crs), "pilot")
    part = pilot.under(planar_of(domain), quiet=True).part
    mesh = coarse_mesh(domain)
    sums = sum_cells(part.tiles, part.view.lay(mesh.nodes, mesh.triangles))
    assert sums.on_nodes(mesh, sums.sums).sum() == pytest.approx(counts.sum(), rel=1e-4)


def test_uneven_cells_ask_for_pilot_counts_unless_the_file_names_a_density(tmp_path):
    crs, transform, shape = WORLDS["from -180"]
    plain = write(tmp_path / "a.tif", np.ones(shape), transform, crs)
    named = write(tmp_path / "b.tif", np.ones(shape), transform, crs, units=["people/km2"])
    excess = band_areas([55, 56], 1)[0] / band_areas([70, 71], 1)[0] - 1
    north, tropics = Domain.rectangle(10, 55, 20, 71, 4326), Domain.rectangle(10, 0, 20, 10, 4326)
    with pytest.warns(FemkdeWarning, match=rf"differ by {excess:.0%} .* pilot_counts \(--pilot-counts\)"):
        pilot_on(north, plain)
    np.testing.assert_allclose(pilot_on(north, named), 1)
    np.testing.assert_allclose(pilot_on(tropics, plain), 1)


@pytest.mark.parametrize(("pilot", "cause"), [(None, "there is no pilot"), (np.ones_like, "is a function")])
def test_pilot_counts_needs_a_raster(pilot, cause):
    with pytest.raises(InputError, match=rf"pilot_counts \(--pilot-counts\).*{cause}"):
        covariates.open_covariate(pilot, "pilot", counts=True)


@pytest.mark.parametrize(("dtype", "code"), [("float32", -99999), ("int16", -200), ("uint16", 65535), ("f4", 3.4e38)])
def test_an_undeclared_code_is_no_data_with_a_warning(dtype, code, tmp_path):
    path = on_square(tmp_path / "r.tif", np.array([[4, 4, 4, code]], dtype), scales=[0.5])
    with pytest.warns(FemkdeWarning, match="no data in 25%"), pytest.warns(FemkdeWarning, match="taken for no data"):
        values = pilot_on(UNIT_SQUARE, path)
    assert (values.min(), values.max()) == pytest.approx((0, 2))
    with pytest.warns(FemkdeWarning, match="taken for no data"):
        assert Domain.read(path).area == pytest.approx(0.75)


def test_one_impossible_cell_is_refused_only_inside_the_domain(tmp_path):
    stored = np.full((500, 500), 30, "int16")
    stored[123, 401] = 5
    path = on_square(tmp_path / "r.tif", stored, scales=[0.1], offsets=[-1])
    np.testing.assert_allclose(pilot_on(Domain.rectangle(0, 0, 0.8, 1), path), 2)
    for role in ("pilot", "friction"):
        with pytest.raises(InputError, match=rf"{role} is -0.5 at \[0.803 0.753\]"):
            estimate([(0.5, 0.5)], SQUARE, bandwidth=0.5, mesh_size=0.2, **{role: path})


def test_groups_read_a_world_grid_once_and_only_under_the_domain(world, monkeypatch):
    reads, read_tiles = [], raster_parts.read_tiles
    monkeypatch.setattr(raster_parts, "read_tiles", lambda *args: reads.append(len(args[1])) or read_tiles(*args))
    cache_size = rasterio.env.get_gdal_config("GDAL_CACHEMAX")
    domain, pilot = Domain.rectangle(179, -17, 181, -16, 4326), covariates.open_covariate(world, "pilot", counts=True)
    options = {"pilot": pilot, "bandwidth": "3000km", "mesh_size": "10km"}
    groups = estimate_groups([(179.5, -16.5)] * 3, domain, by=list("abc"), **options)
    for density in groups.values():
        assert density.probability(shapely.box(179, -18, 180, -15)) == pytest.approx(1 / 4, abs=0.01)
    assert json.loads(json.dumps(covariates.describe(pilot, "pilot", planar_of(domain)))) == {
        "role": "pilot",
        "file": str(world),
        "unit": "counts per cell",
        "cell_size": "0.00833°",
        "cover": 1,
        "notes": [],
    }
    assert len(reads) == 1
    assert reads[0] <= 6
    assert rasterio.env.get_gdal_config("GDAL_CACHEMAX") == cache_size


def test_far_apart_parts_do_not_count_what_lies_between_them(world):
    parts = shapely.MultiPolygon([shapely.box(178.5, -17, 179.5, -16), shapely.box(2, 48, 3, 49)])
    assert covariates.describe(world, "pilot", planar_of(Domain(parts, 4326)))["cover"] == 1


def test_like_a_world_grid_writes_the_aligned_part(world, tmp_path):
    density = estimate([(180, -16.5)], Domain.rectangle(179, -17, 181, -16, 4326), bandwidth="50km", mesh_size="15km")
    with pytest.warns(FemkdeWarning, match="Only its part under the domain is written"):
        density.write(tmp_path / "out.tif", like=world)
    with rasterio.open(tmp_path / "out.tif") as file:
        edges = np.array(file.bounds)
        areas = band_areas(file.bounds.top - np.arange(file.height + 1) / 120, 1 / 120)
        assert np.nansum(file.read(1) * areas[:, None]) / 1e6 == pytest.approx(1, abs=1e-4)
    np.testing.assert_allclose(edges, (179, -17, 181, -16), atol=0.02)
    np.testing.assert_allclose(edges * 120, np.round(edges * 120), rtol=0, atol=1e-6)


@pytest.mark.parametrize(("name", "box"), WORLD_CASES)
def test_like_keeps_the_total_and_the_values_on_a_world_grid(name, box, tmp_path):
    crs, transform, shape = WORLDS[name]
    domain = in_degrees(box)
    middle = np.reshape(box, (2, 2)).mean(axis=0)
    density = estimate([middle], domain, bandwidth=100 * domain.area**0.5, mesh_size=domain.area**0.5 / 10)
    values = density.to_grid(like=write(tmp_path / "g.tif", np.ones(shape, "uint8"), transform, crs)).values / 1e6
    assert np.nansum(values * cell_areas(name)) == pytest.approx(1, abs=2e-4)
    assert np.nanmedian(values) * domain.area == pytest.approx(1, abs=0.01)
    assert np.nanmax(values) * domain.area < 1.02


@pytest.mark.parametrize(
    ("size", "west", "columns"),
    [(1, 100, np.s_[:190]), (1, 20, np.s_[150:350]), (0.3333333, 0, np.r_[:30, -30:0]), (0.1, -0.05, np.r_[:9, -9:0])],
    ids=["wide", "past 360", "a rounded size", "across 0"],
)
def test_a_mask_in_degrees_is_one_region_of_the_true_area(size, west, columns, tmp_path):
    mask = np.zeros((1, round(360 / size)), "uint8")
    mask[:, columns] = 1
    domain = Domain.read(write(tmp_path / "m.tif", mask, Affine(size, 0, west, 0, -20, 10), "EPSG:4326"))
    assert domain.area == pytest.approx(band_areas([-10, 10], mask.sum() * size)[0], rel=1e-4)
    assert planar_of(domain).interior.shape.geom_type == "Polygon"


def test_a_wide_mask_that_names_no_system_can_be_read_as_degrees(tmp_path):
    path = write(tmp_path / "m.tif", np.ones((1, 19), "uint8"), Affine(10, 0, -95, 0, -20, 10))
    assert Domain.read(path, 4326).area == pytest.approx(band_areas([-10, 10], 190)[0], rel=1e-4)


@pytest.mark.parametrize("name", ["Mercator", "EASE", "Mollweide"])
def test_a_projected_mask_meets_itself_at_the_edge_of_the_map(name, tmp_path):
    crs, transform, shape = WORLDS[name]
    centres = np.reshape(xy(transform, *np.indices(shape).reshape(2, -1)), (2, *shape))
    longitude, latitude = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*centres)
    mask = (np.abs(longitude) > 160) & (latitude > 20) & (latitude < 50)
    domain = Domain.read(write(tmp_path / "m.tif", mask.astype("uint8"), transform, crs))
    assert domain.area == pytest.approx(cell_areas(name)[mask].sum(), rel=0.015)
    assert planar_of(domain).interior.shape.geom_type == "Polygon"
    assert is_cut_by_edge(domain.crs, [domain.shape])
    assert not is_cut_by_edge(domain.crs, [shapely.get_parts(domain.shape)[0]])


@pytest.mark.parametrize("projection", ["moll", "cea"])
def test_a_mask_that_keeps_a_wall_at_the_edge_of_its_map_gives_a_warning(projection, tmp_path):
    crs = f"+proj={projection} +lon_0=150 +datum=WGS84"
    _, transform, shape = WORLDS["Mollweide"]
    if projection == "cea":
        transform, shape = Affine(EQUATOR / 400, 0, -EQUATOR / 2, 0, -1e5, 6e6), (120, 400)
    centres = np.reshape(xy(transform, *np.indices(shape).reshape(2, -1)), (2, *shape))
    longitude, latitude = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(*centres)
    belt = (latitude > 20) & (latitude < 50)
    atlantic, pacific = belt & (np.abs(longitude + 30) < 20), belt & (np.abs(longitude) > 160)
    with pytest.warns(FemkdeWarning, match="both edges of its world map, at longitude -30"):
        Domain.read(write(tmp_path / "a.tif", atlantic.astype("uint8"), transform, crs))
    assert Domain.read(write(tmp_path / "p.tif", pacific.astype("uint8"), transform, crs)).shape.area > 0


def test_a_belt_round_the_globe_has_its_true_area():
    with pytest.warns(FemkdeWarning, match="mapped from a pole"):
        assert Domain.rectangle(-180, -9, 180, 9, 4326).area == pytest.approx(band_areas([-9, 9], 360)[0], rel=1e-5)


def test_a_summary_names_the_unit_and_the_guesses(tmp_path):
    path = write(tmp_path / "r.tif", np.array([[1, -9999]], "int16"), Affine(100, 0, 0, 0, -50, 50), units=["s/m"])
    facts = covariates.describe(path, "friction", planar_of(Domain.rectangle(0, 0, 125, 50)))
    assert (facts["unit"], facts["cell_size"], facts["cover"]) == ("a factor on distance (s/m)", "100 by 50", 0.8)
    assert facts["notes"][0].startswith("names no coordinate system")
    assert facts["notes"][1] == "-9999 taken for no data"
    assert covariates.describe(np.ones_like, "pilot", UNIT_SQUARE) is None
    mask = write(tmp_path / "m.tif", np.ones((2, 2)), Affine(100, 0, 4e5, 0, -100, 5e6), "EPSG:32632")
    assert describe_grid(mask, "domain") == {
        "role": "domain",
        "file": str(mask),
        "unit": "a mask",
        "cell_size": "100 m",
        "cover": None,
        "notes": [],
    }


def test_a_friction_of_the_greatest_value_is_a_wall(tmp_path):
    values = np.ones((20, 20), "uint16")
    values[:, 10] = 65535
    path = write(tmp_path / "f.tif", values, rasterio.Affine(1, 0, 0, 0, -1, 20))
    density = estimate([(8, 10)], shapely.box(0, 0, 20, 20), bandwidth=3, friction=path)
    assert density.probability(shapely.box(11, 0, 20, 20)) < 1e-3


def test_a_shapefile_leaves_the_system_of_a_grid_alone(tmp_path):
    (tmp_path / "pop.asc").write_text("a grid")
    (tmp_path / "pop.prj").write_text("its system")
    with pytest.raises(InputError, match=r"replace the \.prj"):
        estimate([(0, 0)], bandwidth=1).write(tmp_path / "pop.shp")
