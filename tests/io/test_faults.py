"""Files that once lost rows, nodes or their place on Earth without a word."""

import csv
import json
import os

import geopandas as gpd
import matplotlib
import meshio
import numpy as np
import openpyxl
import polars as pl
import pyproj
import pytest
import rasterio
import shapely
from oracles import SQUARE, blob, cosine_series, distance

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.cli import main

XY = blob(30).round(4)
UTM_POINT = np.array([5e5, 4e6])
METRES = {"m": 1, "us-ft": 1200 / 3937, "km": 1000}


@pytest.fixture(scope="module")
def small_density():
    """For the tests of writing in which the estimator plays no part."""
    return estimate(XY, SQUARE, bandwidth=0.2)


def table(path, header, row, last=""):
    path.write_text("\n".join([header, *(row(k, x, y) for k, (x, y) in enumerate(XY)), last]))
    return path


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("name\tx\ty", lambda k, x, y: "\t".join([['"big oak', '5" pipe', "elm"][k % 3], str(x), str(y)])),
        ("id,x,y", lambda k, x, y: f"{'#' * (k % 2)}{k},{x},{y}"),
        ("x,y,note", lambda k, x, y: f'{x},{y},"two\nlines"'),
    ],
)
def test_no_row_vanishes(header, row, tmp_path):
    assert estimate(table(tmp_path / "p.csv", header, row), SQUARE, bandwidth=0.1).n_points == 30


def test_a_row_of_totals_is_no_point(tmp_path):
    path = table(tmp_path / "p.csv", "id,x,y", lambda k, x, y: f"{k},{x},{y}", "Total,{},{}".format(*XY.sum(axis=0)))
    with pytest.warns(FemkdeWarning, match="1 row of totals"):
        assert estimate(path, bandwidth=0.1).n_points == 30


def test_typed_numbers_are_not_parsed_again(tmp_path):
    book = openpyxl.Workbook()
    for row in [("x", "y", "w"), *((x, y, 1.125) for x, y in XY), (0.5, 0.5, "2,5")]:
        book.active.append(row)
    book.save(tmp_path / "p.xlsx")
    assert estimate(tmp_path / "p.xlsx", SQUARE, bandwidth=0.1, weights="w").total_weight == 30 * 1.125 + 2.5


def test_a_decimal_mark_is_judged_on_the_whole_column(tmp_path):
    (tmp_path / "p.csv").write_text("x;y;w\n" + "1;1;1,250\n2;1;1,250\n" * 2000 + "1;2;0,5\n")
    assert estimate(tmp_path / "p.csv", bandwidth=1, weights="w").total_weight == 5000.5


def test_a_lazy_frame_is_read():
    assert estimate(pl.LazyFrame({"x": XY[:, 0], "y": XY[:, 1]}), SQUARE, bandwidth=0.1).n_points == 30


def half(left):
    nodes = np.indices((21, 41)).reshape(2, -1).T / 40 + (left, 0)
    corner = np.arange(21 * 41).reshape(21, 41)[:-1, :-1].ravel()
    return np.column_stack([nodes, np.zeros(len(nodes))]), corner[:, None] + [0, 41, 42, 1]


@pytest.mark.parametrize("suffix", [".vtu", ".npz", ".pvd"])
def test_coincident_nodes_are_one_and_all_come_back(suffix, tmp_path):
    (left, quads), (right, _) = half(0), half(0.5)
    nodes = np.vstack([left, right])
    density = estimate(XY, meshio.Mesh(nodes, [("quad", np.vstack([quads, quads + len(left)]))]), bandwidth=0.1)
    assert distance(density.values, cosine_series(XY, nodes[:, :2], (1, 1), (0.1, 0.1))) < 0.01
    density.write(path := tmp_path / f"f{suffix}")
    back = femkde.read(path).nodes if suffix == ".npz" else meshio.read(next(tmp_path.glob("*.vtu"))).points
    np.testing.assert_array_equal(back[:, :2], nodes[:, :2])


@pytest.mark.parametrize("binary", [False, True])
def test_every_piece_of_a_vtu_is_read(binary, tmp_path):
    texts = []
    for nodes, quads in (half(0), half(0.5)):
        meshio.write(tmp_path / "m.vtu", meshio.Mesh(nodes, [("quad", quads)]), binary=binary)
        texts.append((tmp_path / "m.vtu").read_text())
    (tmp_path / "m.vtu").write_text(
        texts[0].partition("</Piece>")[0] + "</Piece><Piece" + texts[1].partition("<Piece")[2]
    )
    assert Domain.read(tmp_path / "m.vtu").area == pytest.approx(1)


def test_no_layer_is_picked_and_no_line_dropped_in_silence(tmp_path):
    path, fence = tmp_path / "m.gpkg", shapely.LineString([(0, 0.5), (1, 0.5)])
    gpd.GeoSeries([SQUARE.buffer(-0.3)], crs=32632).to_file(path, layer="pond")
    gpd.GeoSeries([SQUARE, fence], crs=32632).to_file(path, layer="area")
    with pytest.raises(InputError, match="--layer.*'pond'"):
        Domain.read(path)
    with pytest.warns(FemkdeWarning, match="--barriers"):
        assert Domain.read(path, layer="area").area == 1


def test_geojson_points_are_converted_to_another_datum(tmp_path):
    (tmp_path / "p.geojson").write_text(json.dumps({"type": "Point", "coordinates": [139.7, 35.7]}))
    density = estimate(tmp_path / "p.geojson", Domain.rectangle(139.68, 35.68, 139.72, 35.72, 4301), bandwidth=100)
    wanted = pyproj.Transformer.from_crs(4326, 4301, always_xy=True).transform(139.7, 35.7)
    np.testing.assert_allclose(np.ravel(density.region(0.5).centroid.xy), wanted, atol=1e-4)


def test_a_projection_is_judged_by_its_distortion():
    outline = gpd.GeoSeries([shapely.box(10, 60, 11, 60.5).segmentize(0.01)], crs=4326)
    truth = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(outline[0])[0]
    assert Domain(outline.to_crs("+proj=mill +datum=WGS84")).area == pytest.approx(abs(truth), rel=0.005)


@pytest.fixture(scope="module", params=list(METRES))
def one_point_in_utm(request):
    crs, metres = f"+proj=utm +zone=15 +datum=NAD83 +units={request.param}", METRES[request.param]
    domain = Domain.rectangle(*(UTM_POINT - 1e3) / metres, *(UTM_POINT + 1e3) / metres, crs)
    return estimate([UTM_POINT / metres], domain, bandwidth="200m")


@pytest.mark.parametrize("name", ["a;b!.gpkg", "a.geojson", "a;b!.tif"])
def test_gis_outputs_open_in_the_right_place(name, one_point_in_utm, tmp_path):
    one_point_in_utm.write(tmp_path / name, regions=[0.5])
    path = (tmp_path / name).rename(tmp_path / name.replace(";b!", ""))
    if path.suffix == ".tif":
        with rasterio.open(path) as raster:
            shapes = gpd.GeoSeries([shapely.box(*raster.bounds)], crs=raster.crs.to_wkt())
    else:
        shapes = gpd.read_file(path).geometry
    np.testing.assert_allclose(np.ravel(shapes.to_crs(26915)[0].centroid.xy), UTM_POINT, atol=10)


def test_overwriting_a_raster_removes_its_overviews(small_density, tmp_path):
    for ending in ("", ".ovr", ".aux.xml"):
        (tmp_path / f"map.tif{ending}").write_text("old")
    small_density.write(tmp_path / "map.tif")
    assert os.listdir(tmp_path) == ["map.tif"]


def test_text_is_no_formula_in_a_csv(tmp_path):
    notes = ["=1+1", "+A1", "-x", "@SUM(A1)", "-2.5"]
    estimate({"x": XY[:5, 0], "y": XY[:5, 1], "note": notes}, SQUARE, bandwidth=0.1).write(tmp_path / "p.csv")
    written = [row["note"] for row in csv.DictReader((tmp_path / "p.csv").read_text().splitlines())]
    assert written == [*("'" + note for note in notes[:4]), "-2.5"]


def test_if_one_output_cannot_be_moved_the_others_are_put_back(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table(tmp_path / "p.csv", "x,y", lambda k, x, y: f"{x},{y}")
    (tmp_path / "a.vtu").write_text("old")
    move = os.replace
    monkeypatch.setattr(os, "replace", lambda old, new: move(old, "no/folder" if str(new) == "b.vtu" else new))
    assert main(["estimate", "p.csv", "--bandwidth", "0.1", "-o", "a.vtu", "-o", "b.vtu"]) == 2
    assert (tmp_path / "a.vtu").read_text() == "old"
    assert sorted(os.listdir()) == ["a.vtu", "p.csv"]


def test_figures_leave_matplotlibs_settings_alone(small_density, tmp_path):
    from concurrent.futures import ThreadPoolExecutor

    before = dict(matplotlib.rcParams)
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(small_density.write, [tmp_path / "a.svg", tmp_path / "b.pdf"]))
    assert dict(matplotlib.rcParams) == before
