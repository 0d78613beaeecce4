"""Areas cut out, barriers, friction and raster masks."""

import json

import geopandas
import numpy as np
import pytest
import rasterio
import rasterio.warp
import shapely
from hypothesis import given
from hypothesis import strategies as st
from oracles import SQUARE, pixels, scatter
from scipy.stats import norm

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.cli import main

FENCE = shapely.LineString([(0.5, -1), (0.55, 0.5), (0.5, 2)])
EAST = shapely.Polygon([*FENCE.coords, (2, 2), (2, -1)])
DEGREES = Domain.rectangle(12, 50, 13, 51, "EPSG:4326")


def raster(path, values, bounds, crs=None, nodata=None):
    rows, columns = values.shape
    x0, y0, x1, y1 = bounds
    transform = rasterio.Affine((x1 - x0) / columns, 0, x0, 0, (y0 - y1) / rows, y1)
    with rasterio.open(path, "w", "GTiff", columns, rows, 1, crs, transform, values.dtype, nodata) as file:
        file.write(values, 1)
    return path


@pytest.fixture(scope="module")
def west():
    return scatter(SQUARE.difference(EAST), 300, 0, (0.45, 0.5), 0.2)


@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.2}, {"bandwidth": (0.3, 0.05)}, {"bandwidth": "isj"}])
def test_no_mass_passes_a_barrier_from_shore_to_shore(west, options, tmp_path):
    estimate(west, SQUARE, barriers=FENCE, **options).write(tmp_path / "a.npz")
    density = femkde.read(tmp_path / "a.npz")
    assert density.probability(EAST) == density.at(0.5).probability(EAST) == 0
    assert density.probability(SQUARE) == pytest.approx(1)
    assert density.region(0.99).intersection(EAST).area < 1e-9
    assert density.domain.barriers.length == pytest.approx(FENCE.intersection(SQUARE).length)
    for method in ("exact", "euler"):
        assert not shapely.contains_xy(EAST, *density.sample(300, 0, method).T).any()


@pytest.mark.parametrize(
    "line", [[(0.5, 0.2), (0.5, 0.8)], [(0.3, 0.3), (0.5, 0.6), (0.7, 0.35)], [(0.5, -1), (0.5, 0.6)]]
)
def test_a_fence_with_free_ends_is_like_a_thin_polygon(west, line):
    fence, at = shapely.LineString(line), pixels(SQUARE.bounds, 40)
    thin = fence.buffer(1e-4, cap_style="flat", join_style="mitre")
    west = west[~shapely.intersects_xy(thin, *west.T)]
    ours, theirs, neither = (
        estimate(west, SQUARE, bandwidth=0.1, **cut).pdf(at) for cut in ({"barriers": fence}, {"exclude": thin}, {})
    )
    off = shapely.distance(fence, shapely.points(at)) > 1e-3
    assert np.abs(ours - theirs)[off].sum() < 0.005 * theirs.sum() < np.abs(neither - theirs)[off].sum()
    assert np.abs(ours - theirs)[off].max() < 0.03 * theirs.max()


@given(st.integers(0, 10**6))
def test_each_pen_between_crossing_barriers_keeps_its_points(seed):
    rng = np.random.default_rng(seed)
    lines = shapely.linestrings(rng.uniform(-0.5, 1.5, (4, 5, 2)).round(rng.choice([1, 12])))
    xy = rng.uniform(size=(40, 2))
    density = estimate(xy, SQUARE, barriers=[*lines, FENCE], bandwidth=0.3, mesh_size=0.1)
    pens = shapely.get_parts(shapely.polygonize([shapely.union_all([*lines, FENCE, SQUARE.boundary], grid_size=1e-12)]))
    expected = [shapely.contains_xy(pen, *xy.T).mean() for pen in pens]
    np.testing.assert_allclose(density.probability(list(pens)), expected, atol=1e-4)


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633", "EPSG:3857"])
@pytest.mark.parametrize("ends", [(50, 51), (50.000001, 50.999999), (49, 52)])
def test_barriers_come_in_any_system_and_may_just_fall_short(crs, ends):
    fence = geopandas.GeoSeries([shapely.LineString([(12.5, y) for y in np.linspace(*ends, 50)])], crs=4326).to_crs(crs)
    density = estimate([(12.49, 50.01), (12.49, 50.99)], DEGREES, barriers=fence, bandwidth="10km")
    assert density.probability(shapely.box(12.501, 49, 14, 52)) == 0


def test_a_barrier_reaches_a_shore_that_is_simplified():
    angle = np.linspace(0, 2 * np.pi, 30_000, endpoint=False)
    shore = np.column_stack([np.cos(angle), np.sin(angle)]) * (1 + 0.002 * np.sin(3000 * angle))[:, None]
    lake = shapely.Polygon(shore)
    for x in (0.013, 0.2, 0.55):
        density = estimate([(x - 0.05, 0.7)], lake, barriers=[(x, -2), (x, 2)], bandwidth=0.3)
        assert density.probability(shapely.box(x + 0.01, -2, 2, 2)) < 1e-12


def test_one_file_may_hold_the_outline_and_the_fence(tmp_path, capsys):
    shapes = [DEGREES.shape, shapely.LineString([(12.5, 50), (12.5, 51)])]
    geopandas.GeoSeries(shapes, crs=4326).to_file(park := tmp_path / "park.geojson")
    (points := tmp_path / "p.csv").write_text("lon,lat\n12.49,50.5\n")
    region = ["--domain", park, "--barriers", park]
    outputs = ["-o", tmp_path / "a.npz", "-o", tmp_path / "a.svg"]
    assert main(list(map(str, ["estimate", points, *region, "--bandwidth", "5km", *outputs]))) == 0
    assert not capsys.readouterr().err
    assert femkde.read(tmp_path / "a.npz").probability(shapely.box(12.501, 49, 14, 52)) == 0
    assert ">barrier<" in (tmp_path / "a.svg").read_text()


def test_shapes_that_miss_the_domain_are_named():
    with pytest.warns(FemkdeWarning, match="None of the barriers"):
        Domain(SQUARE, barriers=shapely.LineString([(5, 5), (6, 6)]))
    with pytest.warns(FemkdeWarning, match="nothing is cut out"):
        Domain(SQUARE, exclude=shapely.box(5, 5, 6, 6))
    with pytest.raises(InputError, match="covers all"):
        Domain(SQUARE, exclude=SQUARE.buffer(1))


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:32633"])
@pytest.mark.parametrize("domain", [None, DEGREES, Domain.rectangle(290e3, 5550e3, 350e3, 5640e3, "EPSG:32633")])
def test_land_is_cut_out_in_any_system(crs, domain):
    land = shapely.segmentize(shapely.box(12.5, 45, 16, 55), 0.1)
    far = [shapely.box(-170, -60, -30, 60)] if crs == "EPSG:4326" else []
    seals = {"lon": np.linspace(12.3, 12.499, 30), "lat": np.linspace(50.3, 50.6, 30)}
    density = estimate(seals, domain, exclude=geopandas.GeoSeries([land, *far], crs=4326).to_crs(crs), bandwidth="5km")
    assert density.n_points == 30
    assert density.probability(geopandas.GeoSeries([land], crs=4326))[0] < 1e-4


def test_land_is_cut_out_across_the_180th_meridian():
    land = geopandas.GeoSeries([shapely.box(179.9, -20, 180, -10), shapely.box(-180, -20, -179.9, -10)], crs=4326)
    density = estimate({"lon": [179.8, 179.85, -179.5], "lat": [-15, -16, -15.5]}, exclude=land, bandwidth="50km")
    assert density.probability(shapely.box(179, -20, 179.95, -10)) == pytest.approx(2 / 3, abs=1e-4)


def test_points_at_sea_with_the_land_as_domain_are_told_of_exclude():
    with pytest.raises(InputError, match="--exclude"):
        estimate(scatter(shapely.box(0.3, 0.3, 0.7, 0.7), 50, 0), SQUARE.difference(shapely.box(0.2, 0.2, 0.8, 0.8)))


def test_a_constant_friction_of_two_is_half_the_bandwidth(west):
    slow, narrow = estimate(west, SQUARE, bandwidth=0.1, friction=lambda xy: 2), estimate(west, SQUARE, bandwidth=0.05)
    np.testing.assert_allclose(slow.values, narrow.values, atol=1e-7)
    np.testing.assert_allclose([slow.local_bandwidth.mean(), *slow.bandwidth], [0.05, 0.1, 0.1])
    np.testing.assert_allclose(slow.at(0.2).values, narrow.at(0.1).values, atol=1e-7)
    np.testing.assert_allclose(
        estimate(west, SQUARE, friction=lambda xy: 7).values, estimate(west, SQUARE).values, atol=1e-5
    )


@pytest.mark.parametrize("form", ["function", "raster"])
def test_a_step_in_friction_gives_the_exact_solution(form, tmp_path):
    f, h, start = 3, 0.3, -0.2
    friction = lambda xy: np.where(xy[:, 0] > 0, f, 1)  # noqa: E731
    if form == "raster":
        friction = raster(tmp_path / "f.tif", np.array([[1.0, f]]), (-2, -1, 2, 1))
    points = [(start, y) for y in np.linspace(0.005, 0.195, 20)]
    estimate(points, shapely.box(-2, 0, 2, 0.2), bandwidth=h, friction=friction).write(tmp_path / "a.npz")
    density, x = femkde.read(tmp_path / "a.npz"), np.linspace(-1, 0.5, 150)
    back = (f - 1) / (f + 1)  # the density and the flux are continuous at the step
    exact = np.where(
        x < 0, norm.pdf(x, start, h) + back * norm.pdf(x, -start, h), (1 + back) * norm.pdf(f * x, start, h)
    )
    np.testing.assert_allclose(0.2 * density.pdf(np.column_stack([x, 0 * x + 0.1])), exact, atol=0.02 * exact.max())
    beyond = (1 + back) / f * norm.cdf(start / h)
    if form == "function":
        assert (density.sample(5000, 0, "euler")[:, 0] > 0).mean() == pytest.approx(beyond, abs=0.02)


def test_rasters_in_another_system_match_their_functions(tmp_path):
    to_degrees = rasterio.warp.transform
    bounds, xy = (270e3, 5520e3, 380e3, 5670e3), 12 + scatter(SQUARE, 300, 0, (0.5, 0.5), 0.2) + (0, 38)
    x, y = np.meshgrid(np.linspace(270.25e3, 379.75e3, 220), np.linspace(5669.75e3, 5520.25e3, 300))
    lon = np.reshape(to_degrees("EPSG:32633", "EPSG:4326", x.ravel(), y.ravel())[0], x.shape)
    path = raster(tmp_path / "r.tif", np.exp(lon - 12), bounds, "EPSG:32633")
    for option in ("friction", "pilot"):
        from_file, exact = (
            estimate(xy, DEGREES, bandwidth="8km", mesh_size="3km", **{option: v})
            for v in (path, lambda p: np.exp(p[:, 0] - 12))
        )
        np.testing.assert_allclose(from_file.pdf(xy), exact.pdf(xy), rtol=0.02)
    assert estimate(xy, DEGREES, friction=path).probability(DEGREES.shape) == pytest.approx(1)


def test_no_data_and_zero_friction_are_named(west, tmp_path):
    holed = raster(tmp_path / "a.tif", np.array([[2.0, -9]]), (0, 0, 1, 1), nodata=-9)
    with pytest.warns(FemkdeWarning, match="no data in 50% .* nearest cell"):
        density = estimate(west, SQUARE, bandwidth=0.1, friction=holed)
    np.testing.assert_allclose(density.local_bandwidth, 0.05)
    with pytest.raises(InputError, match="friction is 0"):
        estimate(west, SQUARE, friction=lambda xy: xy[:, 0] < 0.8)
    with pytest.raises(InputError, match="no data in the domain"):
        estimate(west, SQUARE, pilot=raster(tmp_path / "b.tif", np.ones((2, 2)), (5, 5, 6, 6)))


def test_the_steps_of_a_mask_do_not_drive_the_mesh(tmp_path):
    x, y = (np.indices((1200, 1200)) + 0.5) / 600 - 1
    cells = np.select([np.hypot(x, y) < 0.9, x > 0], [1, 0], 255).astype(np.uint8)
    mask = Domain.read(raster(tmp_path / "m.tif", cells, (-1, -1, 1, 1), nodata=255))
    stepped, smooth = (estimate([(0.8, 0)], d, bandwidth=0.2) for d in (mask, Domain.ellipse(0.9, 0.9)))
    assert mask.area == pytest.approx(np.pi * 0.81, rel=1e-3)
    assert len(stepped.nodes) < 1.5 * len(smooth.nodes)
    assert stepped.pdf((0.85, 0.1)) == pytest.approx(smooth.pdf((0.85, 0.1)), rel=0.01)


def test_a_huge_raster_is_refused_before_it_is_read(tmp_path):
    path, transform = tmp_path / "a.tif", rasterio.Affine.scale(2)
    rasterio.open(path, "w", "GTiff", 10**5, 10**5, 1, None, transform, "uint8", sparse_ok=True, tiled=True).close()
    with pytest.raises(InputError, match="limit is 50,000,000"):
        Domain.read(path)
    with pytest.raises(InputError, match="100,000,000 pixels under the domain, and the limit is 50,000,000"):
        estimate([(5, 5)], shapely.box(0, 0, 2e4, 2e4), bandwidth=5000, pilot=path)


@pytest.fixture(scope="module")
def beside_a_pond(west):
    return estimate(west, SQUARE.difference(shapely.Point(0.8, 0.5).buffer(0.1)), bandwidth=0.03)


@pytest.mark.parametrize("size", [0.003, 0.13, 0.7, 5])
def test_cells_of_any_size_keep_the_total_and_hold_averages(beside_a_pond, size):
    density = beside_a_pond
    grid = density.to_grid(size, like="domain")
    assert np.nansum(grid.values) * size**2 == pytest.approx(300)
    assert np.nansum(density.to_grid(size).values) * size**2 == pytest.approx(300, rel=0.005)
    i, j = np.unravel_index(np.nanargmax(grid.values), grid.values.shape)
    cell = shapely.Point(grid.x[j], grid.y[i]).buffer(size / 2, cap_style="square")
    assert grid.values[i, j] * size**2 == pytest.approx(300 * density.probability(cell))


def test_two_years_share_the_grid_of_the_domain():
    islands = shapely.MultiPolygon([SQUARE, shapely.box(20, 0, 21, 1)])
    first, second = (estimate([(x, 0.5)], islands, bandwidth=0.2).to_grid(0.5, like="domain") for x in (0.5, 20.5))
    assert first.transform == second.transform == (0.5, 0, 0, 0, -0.5, 1)
    assert np.nansum(first.values - second.values) == pytest.approx(0, abs=1e-9)


@pytest.fixture(scope="module")
def in_degrees():
    return estimate([(12.5, 50.5)] * 7, DEGREES, bandwidth="15km")


@pytest.mark.parametrize(("crs", "bounds"), [(32633, (270e3, 5520e3, 380e3, 5670e3)), (4326, (11.5, 49.5, 13.5, 51.5))])
def test_like_writes_on_another_rasters_grid(in_degrees, crs, bounds, tmp_path):
    density = in_degrees
    density.write(tmp_path / "out.tif", like=raster(tmp_path / "dem.tif", np.ones((150, 90)), bounds, f"EPSG:{crs}"))
    with rasterio.open(tmp_path / "out.tif") as out, rasterio.open(tmp_path / "dem.tif") as dem:
        assert (out.crs, out.transform, out.shape) == (dem.crs, dem.transform, dem.shape)
        place = geopandas.GeoSeries([shapely.Point(out.xy(70, 42))], crs=crs)
        assert out.read(1)[70, 42] == pytest.approx(density.intensity(place)[0] * 1e6, rel=0.01)
    with pytest.warns(FemkdeWarning, match="holds only 50%"):
        density.to_grid(like=raster(tmp_path / "half.tif", np.ones((9, 9)), (12.5, 50, 13, 51), "EPSG:4326"))


def test_area_and_overlap_are_those_of_gaussians(tmp_path, capsys):
    a = estimate([(12.5, 50.5)], DEGREES, bandwidth="4km")
    assert a.area(0.5) == pytest.approx(2 * np.pi * 16 * np.log(2), rel=0.02) == a.area(0.5, "ha") / 100
    centre = geopandas.GeoSeries([shapely.Point(12.5, 50.5)], crs=4326).to_crs(32633).get_coordinates().to_numpy()[0]
    b = estimate([centre + np.array([6000, 0])], shapely.Point(centre).buffer(3e4), crs=32633, bandwidth=4000)
    assert a.overlap(b) == b.overlap(a) == pytest.approx(np.exp(-(6**2) / (8 * 16)), abs=0.005)
    assert a.overlap(a) == pytest.approx(1, abs=1e-6)
    (table := tmp_path / "p.csv").write_text("x,y,g\n0.4,0.5,a\n0.6,0.5,b\n")
    (outline := tmp_path / "o.wkt").write_text(SQUARE.wkt)
    assert main(["estimate", str(table), "--domain", str(outline), "--by", "g", "--bandwidth", "0.08", "--json"]) == 0
    shared = np.exp(-(0.2**2) / (8 * 0.08**2))
    np.testing.assert_allclose(json.loads(capsys.readouterr().out)["overlap"], [[1, shared], [shared, 1]], atol=0.005)
