"""Points with a third coordinate are read as they were written, from every kind of input."""

import json
from types import SimpleNamespace

import dask.array
import dask.dataframe
import geopandas
import numpy as np
import pandas as pd
import polars
import pytest
import shapely

from femkde.errors import FemkdeWarning, InputError
from femkde.io.inputs import as_positions, as_source
from femkde.output.rows import write_rows
from femkde.tables.choices import Heights
from femkde.tables.source import Rows
from femkde.tables.split import split_groups
from femkde.tables.table_source import as_table

XYZ = np.array([[1.5, 20.25, 300.5], [2.5, 23.25, 100.5], [4.5, 21.25, -200.5], [3.5, 27.25, 0.5]])
WEIGHTS = np.array([1.0, 2.0, 3.0, 4.0])
FRAME = pd.DataFrame(XYZ, columns=["x", "y", "z"]).assign(w=WEIGHTS, kind=list("abab"), day=[5, 6, 7, 8])


def rows_of(source):
    rows = Rows.joined(source.reduce(lambda rows: [rows]))
    assert source.dimension == rows.xy.shape[1]
    return rows


def coordinates(points, heights, **choices):
    return rows_of(as_source(points, heights=heights, **choices)).xy.tolist()


def text_file(folder, header, rows=XYZ, delimiter=",", name="points.csv"):
    path = folder / name
    np.savetxt(path, rows, fmt="%g", delimiter=delimiter, header=header, comments="")
    return path


@pytest.mark.parametrize(
    "header",
    [
        "x,y,z",
        "X,Y,Z",
        "pos_x,pos_y,pos_z",
        "X (mm),Y (mm),Z (mm)",
        '"Points:0","Points:1","Points:2"',
        "Points_0,Points_1,Points_2",
        "//X,Y,Z",
        "",
    ],
)
@pytest.mark.parametrize("heights", [Heights.OPTIONAL, Heights.NEEDED])
def test_a_z_that_matches_x_and_y_is_taken_unasked(tmp_path, header, heights):
    assert coordinates(text_file(tmp_path, header), heights) == XYZ.tolist()


def test_an_xyz_file_is_read_without_its_column_of_values(tmp_path):
    path = text_file(tmp_path, "", np.column_stack([WEIGHTS, XYZ]), delimiter=" ", name="cloud.xyz")
    assert coordinates(path, Heights.OPTIONAL, values="1") == XYZ.tolist()
    with pytest.raises(InputError, match="--x, --y and --z"):
        as_source(path, heights=Heights.NEEDED)


@pytest.mark.parametrize(
    ("header", "heights", "choices", "dimension"),
    [
        ("x,y,z", Heights.NONE, {}, 2),
        ("x,y,z", Heights.GIVEN, {}, 2),
        ("x,y,up", Heights.GIVEN, {"z": "up"}, 3),
        ("", Heights.GIVEN, {"z": "3"}, 3),
        ("x,y,elevation", Heights.OPTIONAL, {}, 2),
        ("x,y,z_score", Heights.OPTIONAL, {}, 2),
        ("x,y,Elevation (m)", Heights.NEEDED, {}, 3),
        ("easting,northing,z", Heights.NEEDED, {}, 3),
        ("x,y,z", Heights.OPTIONAL, {"values": "z"}, 2),
        ("x,y,z", Heights.NEEDED, {"values": "z"}, 3),
        ("", Heights.OPTIONAL, {"values": "3"}, 2),
        ("", Heights.NEEDED, {"values": "3"}, 3),
        ("", Heights.OPTIONAL, {"x": "1", "y": "2"}, 2),
        ("", Heights.NEEDED, {"x": "1", "y": "2"}, 3),
    ],
)
def test_the_domain_decides_how_hard_z_is_sought(tmp_path, header, heights, choices, dimension):
    assert coordinates(text_file(tmp_path, header), heights, **choices) == XYZ[:, :dimension].tolist()


def test_weights_are_not_taken_for_z_if_another_column_fits():
    frame = {"x": XYZ[:, 0], "y": XYZ[:, 1], "height": WEIGHTS, "altitude": XYZ[:, 2]}
    assert coordinates(frame, Heights.NEEDED, weights="height") == XYZ.tolist()
    with pytest.raises(InputError, match="'height' and 'altitude' could be the third"):
        as_source(frame, heights=Heights.NEEDED)


@pytest.mark.parametrize(
    ("points", "heights", "choices", "message"),
    [
        (XYZ, Heights.NONE, {}, r"shape \(n, 2\)"),
        (XYZ[:, :2], Heights.NEEDED, {}, "needs three coordinates"),
        (dask.array.from_array(XYZ[:, :2]), Heights.NEEDED, {}, "needs three coordinates"),
        (XYZ, Heights.GIVEN, {"z": "z"}, "not a table"),
        (FRAME, Heights.NONE, {"z": "z"}, "mesh in three dimensions"),
        (FRAME, Heights.GIVEN, {"z": "y"}, "three different columns"),
        (FRAME[["x", "y", "w"]], Heights.NEEDED, {}, r"needs three coordinates.*'x', 'y', 'w'.*z \(--z\)"),
    ],
)
def test_a_wrong_number_of_coordinates_is_refused(points, heights, choices, message):
    with pytest.raises(InputError, match=message):
        as_source(points, heights=heights, **choices)


def test_a_spreadsheet_keeps_its_decimal_commas_gaps_totals_and_conditions(tmp_path):
    path = tmp_path / "points.csv"
    text = FRAME.to_csv(sep=";", decimal=",", index=False)
    path.write_text(text + "2,5;22,5;;1;a;9\n2,5;22,5;7,5;1;c;9\nTotal;;;;;\n")
    with pytest.warns(FemkdeWarning, match="totals"):
        source = as_source(path, weights="w", where="kind!=c", times="day", heights=Heights.OPTIONAL)
    rows = rows_of(source)
    assert rows.xy.tolist() == XYZ.tolist()
    assert rows.weights.tolist() == WEIGHTS.tolist()
    assert rows.time.tolist() == [5, 6, 7, 8]
    assert rows.missing == 1
    assert source.account()["columns"]["coordinates"] == ["x", "y", "z"]


def test_groups_of_an_array_keep_z_weights_and_values():
    source = as_source(XYZ, weights=WEIGHTS, values=-WEIGHTS, heights=Heights.GIVEN)
    rows = rows_of(split_groups(source, list("abab"))["b"])
    assert rows.xy.tolist() == XYZ[1::2].tolist()
    assert rows.weights.tolist() == [2, 4]
    assert rows.values.tolist() == [-2, -4]
    assert as_table(source).table.columns[:4] == ["x", "y", "z", "weight"]


def test_frames_and_their_files_give_the_same_points(tmp_path):
    FRAME.to_parquet(tmp_path / "points.parquet")
    FRAME.to_excel(tmp_path / "points.xlsx", index=False)
    for points in (FRAME, polars.from_pandas(FRAME), tmp_path / "points.parquet", tmp_path / "points.xlsx"):
        assert coordinates(points, Heights.OPTIONAL, weights="w") == XYZ.tolist()


def test_geometries_give_their_z_only_where_it_is_sought(tmp_path):
    shapes = shapely.points(XYZ)
    frame = geopandas.GeoDataFrame({"z": WEIGHTS}, geometry=shapes, crs=32633)
    frame.to_parquet(tmp_path / "wkb.parquet")
    frame.to_parquet(tmp_path / "arrow.parquet", geometry_encoding="geoarrow")
    frame.to_file(tmp_path / "points.gpkg")
    frame.to_file(tmp_path / "points.shp.zip", driver="ESRI Shapefile")
    (tmp_path / "points.geojson").write_text(json.dumps({"type": "MultiPoint", "coordinates": XYZ.tolist()}))
    for points in (list(shapes), frame, {"shape": shapely.to_wkt(shapes)}, *tmp_path.iterdir()):
        assert coordinates(points, Heights.OPTIONAL, weights=WEIGHTS) == XYZ.tolist()
        assert coordinates(points, Heights.GIVEN) == XYZ[:, :2].tolist()
    assert coordinates(frame, Heights.NEEDED, z="z") == np.column_stack([XYZ[:, :2], WEIGHTS]).tolist()


def test_a_geometry_without_z_among_others_is_missing():
    rows = rows_of(as_source([shapely.Point(1, 2), None, shapely.Point(3, 4, 5)], heights=Heights.NEEDED))
    assert rows.xy.tolist() == [[3, 4, 5]]
    assert rows.missing == 2


def test_dask_reads_three_coordinates_in_every_partition(tmp_path):
    array = dask.array.from_array(XYZ, chunks=(2, 1))
    assert coordinates(array, Heights.GIVEN) == XYZ.tolist()
    assert coordinates(array, Heights.GIVEN, values=WEIGHTS) == XYZ.tolist()
    assert coordinates(text_file(tmp_path, "x,y,z"), Heights.NEEDED, on_workers=True) == XYZ.tolist()
    ends_with_gaps = pd.DataFrame({"shape": [*shapely.to_wkt(shapely.points(XYZ)), *["POINT (1 2)"] * 4]})
    for frame in (FRAME, pd.DataFrame(XYZ), ends_with_gaps):
        assert coordinates(dask.dataframe.from_pandas(frame, npartitions=2), Heights.OPTIONAL) == XYZ.tolist()


def test_copied_rows_are_placed_by_all_their_coordinates(tmp_path):
    placement = SimpleNamespace(place=lambda xyz: (xyz, np.ones(len(xyz), bool)))
    mesh = SimpleNamespace(interpolate=lambda slope, xyz: xyz @ slope)
    source = as_source(FRAME, weights="w", heights=Heights.NEEDED)
    write_rows(tmp_path / "rows.csv", mesh, source, placement, {"sum": np.ones(3)})
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "rows.csv"), FRAME.assign(sum=XYZ.sum(axis=1)))


def test_positions_follow_the_same_rules():
    assert as_positions(shapely.Point(1, 2, 3), None, Heights.OPTIONAL).tolist() == [1, 2, 3]
    assert as_positions(shapely.Point(1, 2, 3), None).tolist() == [1, 2]
    assert as_positions(XYZ.reshape(2, 2, 3), None, Heights.GIVEN).shape == (2, 2, 3)
    assert as_positions(FRAME, None, Heights.NEEDED).tolist() == XYZ.tolist()
    assert as_positions([], None, Heights.NEEDED).shape == (0, 3)
    with pytest.raises(InputError, match="named x, y and z"):
        as_positions(FRAME[["x", "y"]], None, Heights.NEEDED)
