import gzip

import geopandas as gpd
import numpy as np
import openpyxl
import pandas as pd
import pytest
import shapely

from femkde import FemkdeWarning, InputError, estimate, estimate_groups
from femkde.io import delimited
from femkde.io.inputs import as_source

XY = np.array([[1.5, 10.25], [-2.75, 20.0], [1234.5, 0.125]])
CLEAN = "name,x,y\nCittà,1.5,10.25\nb,-2.75,20\nc,1234.5,0.125\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
BARE = "1.5,10.25\n-2.75,20\n1234.5,0.125"


def read(path, content=None, **options):
    if content is not None:
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return np.vstack([rows.xy for rows in as_source(path, **options).chunks()])


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.replace(",", delimiter) for delimiter in (",", ";", "\t", "|", " ", "   ", " , ")),
        *(CLEAN.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")),
        *(CLEAN.replace("\n", ending) for ending in ("\r\n", "\r", "\n\n", ",\n", "\n,,\n", "\r\r\n")),
        *(title + CLEAN for title in ("Survey\n", "Survey, May 2020, v2\n\n", "sep=,\n", "# a\n# b\n", "Survey,,\n")),
        *(EUROPEAN.replace(";", delimiter) for delimiter in (";", "\t", " ")),
        *(BARE.replace(",", delimiter) for delimiter in (",", ";", " ")),
        BARE.replace(",", " ").replace(".", ","),
        BARE.encode("utf-8-sig"),
        "# x y\n" + BARE.replace(",", " "),
        "a,b\n" + BARE,
        "Survey\n" + BARE,
        EUROPEAN.replace("1234,5", "1.234,5"),
        CLEAN.replace("1234.5", '"1,234.5"').replace("-", "−"),
        'x,y\n"1,5","10,25"\n"-2,75","20"\n"1234,5","0,125"\n',
        'x, y\n "1.5" , "10.25"\n-2.75e0,+20\n1234.5,.125\n',
        '"x" "y"\n"1" 1.5 10.25\n"2" -2.75 20\n"3" 1234.5 0.125\n',
        CLEAN.replace("b,", '"two\nlines, ""quoted""",').replace("c,", '5" pipe,'),
    ],
    ids=lambda content: repr(content[:24]),
)
def test_every_way_of_saving_gives_the_same_numbers(content, tmp_path):
    assert (read(tmp_path / "points.csv", content) == XY).all()


@pytest.mark.parametrize(
    "header",
    ["Y,X", "lat,lon", "LATITUDE,Long", "Lat,lng", "northing,easting", "decimalLatitude,decimalLongitude",
     "POINT_Y,POINT_X", "location-lat,location-long",
     "Latitude (deg),Longitude (deg)", "start_lat,start_lon", "ycoord,xcoord"],
)  # fmt: skip
def test_coordinates_are_found_by_name(header, tmp_path):
    assert read(tmp_path / "points.csv", f"id,{header},max\n7,2,1,9\n").tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("x,y,east,north\n1,2,3,4\n", "more than one pair.*'x', 'y', 'east', 'north'.*--x and --y"),
        ("a,b,c\n1,2,3\n", "no pair.*--x and --y"),
        ("1,2,3\n4,5,6\n", "no header.*--x and --y"),
        ("Title\nx,y\n1,2\n\n3,four\n", "row 5: 'four' in column 'y'"),
        ("x,y\n1,2\n3,inf\n", "row 3: 'inf'"),
        ("1,oops\n3,4\n5,6\n", "row 1: 'oops'"),
        ("x,y\n1,5,2,5\n", "row 2 has 4 cells.*decimal comma"),
        ('x,y\n"1,234","5,678"\n', "decimals or thousands"),
        ('name,x,y\n"a,1,2\nb,3,4\n', "row 2 has a misplaced quote"),
        ("x,y\n", "no points"),
        ("", "empty"),
        (b"\x89PNG\0\0\1\2" * 9, "not a text file"),
    ],
)
def test_a_bad_table_is_named(content, cause, tmp_path):
    (tmp_path / "points.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    with pytest.raises(InputError, match=cause):
        estimate(tmp_path / "points.csv", bandwidth=1)


def test_missing_cells_are_counted(tmp_path):
    (tmp_path / "points.csv").write_text("x,y,w\nNA,NA,1\n1,2,1\n,2,1\n3,4,n/a\n5\n3,4,2\n")
    with pytest.warns(FemkdeWarning, match="Left out 4 rows"):
        assert estimate(tmp_path / "points.csv", weights="w", bandwidth=1).total_weight == 3


def test_blocks_lose_no_row_and_keep_count_of_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK", 101)
    text = "x,y,note\r\n" + "".join(f'{k},{-k},"a\r\nb"\r\n' if k % 7 == 0 else f"{k},{-k},c\r\n" for k in range(700))
    assert read(tmp_path / "points.csv", text).tolist() == [[k, -k] for k in range(700)]
    with pytest.raises(InputError, match="row 802: 'z'"):
        read(tmp_path / "points.csv", text + "z,1,c")


def test_the_first_rows_are_parsed_once_to_look_for_angles(tmp_path, monkeypatch):
    looks = []
    head = delimited.DelimitedTable.head
    monkeypatch.setattr(delimited.DelimitedTable, "head", lambda *args: looks.append(args) or head(*args))
    read(tmp_path / "points.csv", CLEAN)
    assert len(looks) == 1


def test_binary_formats(tmp_path):
    frame = pd.DataFrame({"y": XY[:, 1], "x": XY[:, 0], "year": [2001, 2001, 2002]})
    frame.to_parquet(tmp_path / "one.parquet", row_group_size=2)
    frame.to_parquet(tmp_path / "folder", partition_cols=["year"])
    (tmp_path / "folder" / "_SUCCESS").touch()
    np.save(tmp_path / "plain.npy", XY)
    (tmp_path / "text.csv.gz").write_bytes(gzip.compress(CLEAN.encode()))
    book = openpyxl.Workbook()
    for row in [["Survey"], [], ["X", "Y"], [1.5, "10.25"], [], *XY[1:].tolist()]:
        book.active.append(row)
    book.create_sheet("Notes").append(["nothing here"])
    book.save(tmp_path / "sheet.xlsx")
    layers = [f"layer{suffix}" for suffix in (".geojson", ".shp", ".gpkg")]
    for name in layers:
        gpd.GeoDataFrame(frame[["year"]], geometry=shapely.points(XY), crs=32633).to_file(tmp_path / name)
        assert estimate(tmp_path / name, bandwidth=99, weights="year").domain.crs == 32633
    for name in ["one.parquet", "folder", "plain.npy", "text.csv.gz", "sheet.xlsx", *layers]:
        assert (read(tmp_path / name) == XY).all()
    assert [g.n_points for g in estimate_groups(tmp_path / "folder", by="year", bandwidth=1).values()] == [2, 1]


@pytest.mark.parametrize("suffix", [".parquet", ".xlsx", ".npy", ".geojson", ".shp", ".gpkg", ".zip", ".gz"])
def test_a_damaged_file_is_named(suffix, tmp_path):
    with pytest.raises(InputError, match=f"Cannot read .*bad{suffix}"):
        read(tmp_path / f"bad{suffix}", "{not this")
