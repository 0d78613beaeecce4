from xml.etree import ElementTree

import geopandas as gpd
import meshio
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import shapely
from oracles import ISLANDS, SQUARE, areas, blob, distance, pixels, scatter
from vtkmodules import vtkFiltersParallel, vtkIOLegacy, vtkIOXML

import femkde
from femkde import FemkdeWarning, InputError, estimate
from femkde.output.writers import WRITERS, Writer

LAND = shapely.box(10, 60, 12, 61)


@pytest.mark.parametrize("suffix", [".vtu", ".vtk", ".xdmf", ".msh"])
def test_meshes_hold_the_fields(density, suffix, tmp_path):
    density.write(tmp_path / f"a b&é{suffix}")
    (path,) = tmp_path.iterdir()
    mesh = meshio.read(path, "gmsh" if suffix == ".msh" else None)
    assert areas(mesh.points, mesh.cells_dict["triangle"]).min() > 0
    for name, values in [
        ("density", density.values),
        ("intensity", 600 * density.values),
        ("bandwidth", density.local_bandwidth),
    ]:
        np.testing.assert_allclose(mesh.point_data[name].ravel(), values, rtol=1e-12)
    assert femkde.Domain.read(path).area == pytest.approx(ISLANDS.area)


@pytest.mark.parametrize(
    ("suffix", "kind"),
    [(".vtu", vtkIOXML.vtkXMLUnstructuredGridReader), (".vtk", vtkIOLegacy.vtkUnstructuredGridReader)],
)
def test_vtk_itself_integrates_the_field_to_one(density, suffix, kind, tmp_path):
    density.write(tmp_path / f"field{suffix}")
    reader, integral = kind(), vtkFiltersParallel.vtkIntegrateAttributes()
    reader.SetFileName(str(tmp_path / f"field{suffix}"))
    integral.SetInputConnection(reader.GetOutputPort())
    integral.Update()
    assert integral.GetOutput().GetPointData().GetArray("density").GetValue(0) == pytest.approx(1, abs=1e-9)


def test_the_series_runs_from_the_spikes_to_the_limit(tmp_path):
    estimate(blob(20), SQUARE, bandwidth=0.1).write(tmp_path / "a&b.pvd")
    steps = list(ElementTree.parse(tmp_path / "a&b.pvd").iter("DataSet"))
    fields = [meshio.read(tmp_path / step.get("file")).point_data["density"] for step in steps]
    assert (np.diff([float(step.get("timestep")) for step in steps]) > 0).all()
    assert (np.diff([field.max() for field in fields]) < 0).all()
    assert np.count_nonzero(fields[0]) <= 60
    np.testing.assert_allclose(fields[-1], 1)


def test_a_peak_lies_in_its_points_pixel_and_the_raster_adds_up(tmp_path):
    density = estimate([(10.7, 60.7)], LAND, crs=4326, bandwidth="6km", mesh_size="500m")
    density.write(tmp_path / "one.tif", cell_size="2km")
    with rasterio.open(tmp_path / "one.tif") as raster:
        values, place = raster.read(1, masked=True), pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        assert np.unravel_index(values.argmax(), values.shape) == raster.index(*place.transform(10.7, 60.7))
        assert (raster.res, raster.units) == ((2000, 2000), ("points per km²",))
        assert raster.transform.e < 0
    assert values.mask.any()
    assert values.sum() * 4 == pytest.approx(1, rel=0.01)
    np.testing.assert_allclose(density.to_grid("2km").values, values.filled(np.nan), rtol=1e-6, atol=1e-30)
    assert np.nansum(density.to_grid("2km", per="ha").values) * 400 == pytest.approx(1, rel=0.01)


def test_rasters_too_large_are_refused_and_coarse_ones_keep_the_total():
    density = estimate([(0.3, 0.3)], SQUARE, bandwidth=0.01)
    with pytest.raises(InputError, match="50,000,000"):
        density.to_grid(1e-5)
    assert density.to_grid(0.25).values.sum() * 0.25**2 == pytest.approx(1)


@pytest.mark.parametrize("suffix", [".geojson", ".gpkg"])
def test_bands_tile_the_domain_and_bound_the_values(suffix, tmp_path):
    density = estimate(blob(300) * 1e4, shapely.box(0, 0, 1e4, 1e4), crs=32633)
    density.write(tmp_path / f"bands{suffix}")
    bands = gpd.read_file(tmp_path / f"bands{suffix}")
    assert bands.crs == 32633
    assert bands.is_valid.all()
    assert bands.area.sum() == pytest.approx(1e8)
    inside = density.intensity(bands.representative_point()) * 1e6
    assert ((bands.lower <= inside) & (inside <= bands.upper)).all()


def test_the_csv_keeps_every_row_and_column(tmp_path):
    (tmp_path / "in.csv").write_text('id;x;y;density\n007;0,5;0,5;"a;b"\n8;;0,5;c\n9;0,25;0,5;d\n10;4;4;e\n')
    with pytest.warns(FemkdeWarning, match="1 row"):
        density = estimate(tmp_path / "in.csv", SQUARE, bandwidth=0.2, outside="drop")
    density.write(tmp_path / "out.csv")
    table = pd.read_csv(tmp_path / "out.csv", dtype={"id": str})
    assert (list(table.id), list(table.density)) == (["007", "8", "9", "10"], ["a;b", "c", "d", "e"])
    np.testing.assert_allclose(table.femkde_density, density.pdf(table[["x", "y"]].to_numpy()))
    np.testing.assert_allclose(table.points_per_unit_area, 2 * table.femkde_density)


def test_a_saved_density_reopens_exactly(density, tmp_path):
    density.write(tmp_path / "saved.npz")
    again, at = femkde.read(tmp_path / "saved.npz"), pixels(ISLANDS.bounds, 20)
    assert again.summary() == density.summary()
    for question in (
        lambda d: d.pdf(at),
        lambda d: d.standard_error(at),
        lambda d: d.at(0.3).values,
        lambda d: d.sample(9, 0, "euler"),
    ):
        assert (question(again) == question(density)).all()
    assert again.region(0.5).equals(density.region(0.5))
    with pytest.raises(InputError, match="needs the raw points"):
        again.write(tmp_path / "points.csv")


def test_format_1_still_opens(root):
    """The file holds the limit of a diffusion towards the pilot (longitude - 9), on `LAND`."""
    density, at = femkde.read(root / "tests" / "data" / "format1.npz"), scatter(LAND, 50)
    area = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(LAND.segmentize(0.01))[0]
    assert distance(density.pdf(at), (at[:, 0] - 9) / 2 / area) < 0.002
    assert (density.n_points, density.total_weight, density.method, density.domain.crs) == (2, 5, "diffusion", 4326)
    assert distance(density.at(density.bandwidth).values, density.values) < 1e-6


def test_a_file_of_format_2_opens_whole(root):
    """A blend of 300 points west of a barrier at 10.6 degrees, with a friction that grows to the north."""
    density = femkde.read(root / "tests" / "data" / "format2.npz")
    assert (density.n_points, density.domain.crs, max(density.summary()["blend"].values()) < 1) == (300, 4326, True)
    assert density.probability(shapely.box(9, 49, 10.6, 52)) == pytest.approx(1, abs=1e-4)
    assert density.domain.barriers.length == pytest.approx(1, rel=1e-4)
    assert distance(density.at(density.bandwidth_matrix).values, density.values) < 1e-4
    assert 0.03 < density.standard_error((10.18, 50.7)) / density.pdf((10.18, 50.7)) < 0.3


def test_files_of_format_3_open_whole(root):
    """Corrections of 100 points around (180, 0), at sea beside a square of land; and of 100 on top of a tube."""
    globe = femkde.read(root / "tests" / "data" / "format3_globe.npz")
    assert (globe.n_points, globe.method, globe.domain.crs) == (100, "corrections", 4326)
    assert globe.pdf((10, 10)) == 0
    assert globe.probability(shapely.box(-180, -90, 0, 90)) == pytest.approx(0.5, abs=0.1)
    assert globe.pdf((180, 0)) > 100 * globe.pdf((-30, 0))

    tube = femkde.read(root / "tests" / "data" / "format3_surface.npz")
    assert (tube.n_points, tube.nodes.shape) == (100, (21 * 11, 3))
    assert tube.domain.area == pytest.approx(2, rel=0.01)
    assert np.mean(tube.sample(1000, 0)[:, 2] > 0) > 0.9
    assert 0.03 < tube.standard_error((0, 0.5, 0.32)) / tube.pdf((0, 0.5, 0.32)) < 0.4


def test_a_network_of_format_3_opens_whole(root, tmp_path):
    """Corrections of 100 points on the first of two named streets of 500 m, which meet."""
    streets = femkde.read(root / "tests" / "data" / "format3_network.npz")
    assert (streets.n_points, streets.method, streets.domain.crs) == (100, "corrections", 32633)
    assert streets.domain.area == pytest.approx(1000)
    streets.write(tmp_path / "streets.csv")
    table = np.genfromtxt(tmp_path / "streets.csv", dtype=None, delimiter=",", names=True, encoding="utf-8")
    assert table[["name", "opened"]].tolist() == [("High Street", "1990-05-01"), ("Mill Lane", "2004-11-30")]
    assert table["expected"] == pytest.approx([100, 0], abs=5)


def test_other_and_newer_npz_files_are_refused(tmp_path):
    np.savez(tmp_path / "other.npz", a=1)
    np.savez(tmp_path / "newer.npz", femkde_format=99)
    for name, cause in [("other", "not a density"), ("newer", "Upgrade")]:
        with pytest.raises(InputError, match=cause):
            femkde.read(tmp_path / f"{name}.npz")


def test_a_failed_write_leaves_the_old_file(density, tmp_path, monkeypatch):
    def fail(path, *_):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(WRITERS, ".vtu", Writer(fail, "nodal"))
    (tmp_path / "old.vtu").write_text("old")
    with pytest.raises(InputError, match="No space"):
        density.write(tmp_path / "old.vtu")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_rasters_and_rows_hold_the_binomial_standard_error(tmp_path):
    points = scatter(SQUARE, 4000)
    density = estimate(points, SQUARE, bandwidth=0.1)
    truth = np.sqrt((1 / (4 * np.pi * 0.1**2) - 1) / 4000)
    for name in ("se.tif", "se.csv"):
        density.write(tmp_path / name, standard_error=True)
    with rasterio.open(tmp_path / "se.tif") as raster:
        assert next(raster.sample([(0.5, 0.5)]))[1] == pytest.approx(4000 * truth, rel=0.12)
    rows = np.genfromtxt(tmp_path / "se.csv", delimiter=",", names=True)
    assert rows["standard_error"][np.abs(points - 0.5).max(axis=1) < 0.2].mean() == pytest.approx(truth, rel=0.08)
