"""Each format gives the places of a clean table."""

import threading
import zipfile
from functools import cache
from http.server import BaseHTTPRequestHandler, HTTPServer

import dask.dataframe
import dask_geopandas
import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given
from hypothesis import strategies as st

from femkde import Domain, FemkdeWarning, InputError, estimate, estimate_groups
from femkde.tables.angles import parse_angle

XY = (np.random.default_rng(0).uniform(0.2, 0.8, (40, 2)) * 3600).round() / 3600 + (-13, 50)
BOX = shapely.box(-13, 50, -12, 51)
DOMAIN = Domain(BOX, "EPSG:4326")
FRAME = geopandas.GeoDataFrame({"year": 2018 + np.arange(40) % 2}, geometry=shapely.points(XY), crs=4326)
TABLE = pd.DataFrame({"year": FRAME.year, "lon": XY[:, 0], "lat": XY[:, 1]})


def values(points, **options):
    return estimate(points, DOMAIN, bandwidth="10km", mesh_size="4km", **options).values


@cache
def clean_values(rows):
    return values(XY[rows])


def same(points, rows=slice(None), **options):
    np.testing.assert_allclose(values(points, **options), clean_values(range(len(XY))[rows]), rtol=1e-5, atol=1e-16)


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name.replace("_", "."), content)
    return path


def kml(*folders):
    inner = "".join(f"<Folder><name>é{k}</name>{marks}</Folder>" for k, marks in enumerate(folders))
    return f'<kml xmlns="http://www.opengis.net/kml/2.2"><Document>{inner}</Document></kml>'


def marks(xy):
    return "".join(f"<Placemark><Point><coordinates>{x},{y},0</coordinates></Point></Placemark>" for x, y in xy)


def gpx(waypoints=(), track=()):
    tags = [
        "".join(f'<{tag} lat="{y}" lon="{x}"/>' for x, y in xy) for tag, xy in (("wpt", waypoints), ("trkpt", track))
    ]
    return f'<gpx version="1.1" xmlns="http://www.topografix.com/GPX/1/1">{tags[0]}<trk><trkseg>{tags[1]}</trkseg></trk></gpx>'


def dms(value, sides, form):
    seconds = round(abs(value) * 3600)
    return form.format(d=seconds // 3600, m=seconds // 60 % 60, s=seconds % 60, h=sides[bool(value < 0)])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_kml_kmz_and_gpx(tmp_path, encoding):
    document = kml(marks(XY[:10]), marks(XY[10:])).encode(encoding)
    (tmp_path / "a.KML").write_bytes(document)
    (tmp_path / "a.gpx").write_text(gpx(XY), encoding)
    (tmp_path / "b.GPX").write_text(gpx(track=XY), encoding)
    for path in ("a.KML", zipped(tmp_path / "a.kmz", doc_kml=document), "a.gpx", "b.GPX"):
        same(tmp_path / path)
    same(tmp_path / "a.KML", slice(10), points_layer="é0")


def test_what_a_gpx_also_holds_is_named(tmp_path):
    (path := tmp_path / "a.gpx").write_text(gpx(XY[:3], XY[3:]))
    with pytest.warns(FemkdeWarning, match="3 waypoints are left out"):
        same(path, slice(3, None))
    same(path, slice(3), points_layer="waypoints")


@pytest.mark.parametrize("crs", [4326, 32628])
def test_geoparquet_and_flatgeobuf(tmp_path, crs):
    outline = geopandas.GeoDataFrame(geometry=[shapely.segmentize(BOX, 0.01)], crs=4326).to_crs(crs)
    for frame in (FRAME.to_crs(crs), outline):
        frame.to_parquet(tmp_path / "a.parquet")
        frame.to_parquet(tmp_path / "b.parquet", geometry_encoding="geoarrow")
        frame.to_file(tmp_path / "c.fgb")
        frame.to_file(tmp_path / f"{len(frame)}.kml", driver="KML")
        for name in ("a.parquet", "b.parquet", "c.fgb", f"{len(frame)}.kml"):
            if frame is outline:
                assert Domain.read(tmp_path / name).area == pytest.approx(DOMAIN.area, rel=1e-3)
            else:
                same(tmp_path / name)
    same(dask_geopandas.from_geopandas(FRAME.to_crs(crs), npartitions=3))


@pytest.mark.parametrize("form", [shapely.to_wkt, lambda p: shapely.to_wkb(p, hex=True), lambda p: p.wkt.lower()])
@pytest.mark.parametrize("columns", [["geom"], ["year", "geom"]])
@pytest.mark.parametrize("mark", [",", ";", "\t"])
def test_a_column_of_geometries(tmp_path, form, columns, mark):
    table = TABLE.assign(geom=[form(point) for point in FRAME.geometry])[columns]
    table.to_csv(tmp_path / "a.csv", index=False, sep=mark)
    from_file = values(tmp_path / "a.csv")
    np.testing.assert_allclose(from_file, clean_values(range(len(XY))), rtol=1e-3, atol=1e-14)
    np.testing.assert_array_equal(values(table), from_file)


def test_geometries_keep_their_srid(tmp_path):
    points = shapely.set_srid(FRAME.to_crs(32628).geometry.to_numpy(), 32628)
    same({"geom": shapely.to_wkb(points, include_srid=True)})
    same({"geom": [f"SRID=32628;{point.wkt}" for point in points]})
    same({"geom": shapely.to_wkb(points, include_srid=True)}, weights=np.ones(len(points)))


FORMS = [
    "{d}°{m}'{s}\"{h}",
    "{h} {d}° {m}′ {s}″",
    "{d} {m} {s} {h}",
    "{h}{d}:{m:02}:{s:02}",
    "{d}d{m}m{s}s{h}",
    "{d}º{m}’{s},0''{h}",
]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("mark", [",", ";"])
def test_degrees_minutes_and_seconds(tmp_path, form, mark):
    table = pd.DataFrame({"Lat": [dms(y, "NS", form) for y in XY[:, 1]], "Lon": [dms(x, "ew", form) for x in XY[:, 0]]})
    table.to_csv(tmp_path / "a.csv", index=False, sep=mark)
    same(tmp_path / "a.csv")


@given(st.integers(-90 * 3600, 90 * 3600), st.sampled_from(FORMS))
def test_any_latitude_comes_back(seconds, form):
    assert parse_angle(dms(seconds / 3600, "NS", form), 1)[0] == pytest.approx(seconds / 3600)


@pytest.mark.parametrize(
    ("cell", "cause"), [("50°61'N", "out of range"), ("50°30'E", "not a latitude"), ("-50°N", "minus")]
)
def test_a_wrong_angle_is_named(cell, cause):
    with pytest.raises(InputError, match=cause):
        values({"lon": ["12°30'W"], "lat": [cell]})


def test_tables_in_a_zip(tmp_path):
    text = TABLE.rename(columns={"lon": "decimalLongitude", "lat": "decimalLatitude"}).to_csv(sep="\t", index=False)
    same(zipped(tmp_path / "a.ZIP", a_CSV=text.encode("utf-16"), README_txt="words"))
    same(zipped(tmp_path / "b.zip", occurrence_txt=text, verbatim_txt=text[:200], rights_txt="", meta_xml="<a/>"))
    with pytest.raises(InputError, match="--points-layer.*a.csv, b.csv"):
        values(both := zipped(tmp_path / "c.zip", a_csv="x,y", b_csv=text))
    same(both, points_layer="b.csv")


def test_places_to_evaluate_are_not_advised_options_that_they_lack(tmp_path):
    density = estimate(XY, DOMAIN, bandwidth="10km", mesh_size="4km")
    with pytest.raises(InputError, match="2 such tables or layers. Give a file with one layer of points.$"):
        density.pdf(zipped(tmp_path / "a.zip", a_csv="x,y", b_csv="x,y"))
    with pytest.raises(InputError, match="'c'. Give just the two columns, x then y.$"):
        density.pdf({"a": [1], "b": [2], "c": [3]})


@pytest.mark.parametrize(("name", "member"), [("a.zip", "a_csv"), ("a.kmz", "doc_kml"), ("a.zip", "a_shp")])
def test_a_bomb_is_refused(tmp_path, name, member):
    with pytest.raises(InputError, match="unpacks to 60 MB"):
        values(zipped(tmp_path / name, **{member: bytes(60 * 2**20)}))


def test_a_movebank_export(tmp_path):
    table = TABLE.rename(columns={"lon": "location-long", "lat": "location-lat"}).assign(visible=np.arange(40) >= 6)
    table.assign(**{"utm-easting": 1.0, "utm-northing": 2.0}).to_csv(path := tmp_path / "a.csv", index=False)
    with pytest.warns(FemkdeWarning) as caught:
        same(path)
    assert ["degrees are used" in str(caught[0].message), "6 rows as outliers" in str(caught[1].message)] == [True] * 2
    same(path, slice(6, None), points_where={"visible": "true"}, x="location-long", y="location-lat")


@pytest.mark.parametrize("where", [{"year": 2018}, "YEAR != 2019", ["year=2018.0", "lon!=NA"], {"year": [2018.0]}])
@pytest.mark.filterwarnings("ignore:No row has lon")
def test_conditions_pick_rows_in_every_kind_of_table(tmp_path, where):
    TABLE.to_csv(tmp_path / "a.csv")
    for points in (TABLE, FRAME.assign(lon=1), tmp_path / "a.csv", dask.dataframe.from_pandas(TABLE, npartitions=3)):
        same(points, slice(0, None, 2), points_where=where)
    same(tmp_path / "a.csv", slice(0, None, 2), points_where=where, weights=np.arange(40) % 2 + 1)
    groups = estimate_groups(TABLE, DOMAIN, by=np.arange(40) // 20, points_where=where, bandwidth="10km")
    assert [density.n_points for density in groups.values()] == [10, 10]


def test_a_value_that_no_row_has_is_named():
    with pytest.raises(InputError, match="No row has year='2020'. Its values are '2018', '2019'"):
        values(TABLE, points_where="year=2020")


@pytest.mark.parametrize(
    "text",
    [
        "x,y,ring\n0,0,a\n4,0,a\n4,4,a\n0,4,a\n1,1,b\n2,1,b\n2,2,b\n1,2,b\n",
        "id;Y;X\n1;0;0\n2;0;4\n3;4;4\n4;4;0\n5;0;0\n6;1;1\n7;1;2\n8;2;2\n9;2;1\n",
        "x y\n0 0\n4 0\n4 4\n0 4\nNA NA\n1 1\n2 1\n2 2\n1 2\n",
        'name,WKT\na,"POLYGON ((0 0,4 0,4 4,0 4,0 0),(1 1,2 1,2 2,1 2,1 1))"\n',
    ],
)
def test_a_table_as_an_outline(tmp_path, text):
    for name in ("a.csv", "a.txt"):
        (tmp_path / name).write_text(text)
        assert Domain.read(tmp_path / name).shape.equals(shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2))


def test_scattered_points_are_no_outline():
    with pytest.raises(InputError, match="do not run around an outline"):
        Domain(TABLE)


@pytest.mark.parametrize(("name", "cure"), [("a.xls", "xlsx or CSV"), ("a.RDS", "write.csv"), ("a.gml", "ogr2ogr")])
def test_a_format_that_is_not_read_is_named_with_a_way_out(tmp_path, name, cure):
    (tmp_path / name).write_text("x,y\n1,2\n")
    for read in (values, Domain.read):
        with pytest.raises(InputError, match=f"does not read .*{cure}"):
            read(tmp_path / name)


def test_no_link_is_followed(tmp_path):
    asked = []

    class Counter(BaseHTTPRequestHandler):
        def parse_request(self):
            asked.append(self.raw_requestline)

    with HTTPServer(("127.0.0.1", 0), Counter) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}/a"
        link = f"<NetworkLink><Link><href>{url}.kml</href></Link></NetworkLink>"
        link += f"<Placemark><styleUrl>{url}.kml#s</styleUrl></Placemark>"
        (tmp_path / "a.kml").write_text(kml(link + marks(XY)))
        with pytest.warns(FemkdeWarning) as caught:
            same(tmp_path / "a.kml")
        assert "not fetched" in str(caught[0].message)
        vector = f'<OGRVRTLayer name="kml"><SrcDataSource>{url}.geojson</SrcDataSource></OGRVRTLayer>'
        vector = f"<OGRVRTDataSource>{vector}</OGRVRTDataSource>"
        band = f"<SimpleSource><SourceFilename>/vsicurl/{url}.tif</SourceFilename></SimpleSource>"
        grid = (
            f'<VRTDataset rasterXSize="1" rasterYSize="1"><VRTRasterBand band="1">{band}</VRTRasterBand></VRTDataset>'
        )
        for suffix in ("kml", "gpx", "gpkg", "shp", "fgb", "tif", "asc", "vrt"):
            (path := tmp_path / f"b.{suffix}").write_text(grid if suffix in ("tif", "asc") else vector)
            with pytest.raises(InputError):
                Domain.read(path)
        server.shutdown()
    assert not asked


def test_a_layer_in_a_zip_may_have_any_name(tmp_path):
    FRAME.to_file(tmp_path / "rights_of_way.shp")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        for file in tmp_path.glob("rights_of_way.*"):
            archive.write(file, f"readme/{file.name}")
    same(tmp_path / "a.zip")


def test_geoparquet_of_polygons_gives_the_points_in_its_columns(tmp_path):
    geopandas.GeoDataFrame(TABLE, geometry=[BOX] * 40, crs=4326).to_parquet(tmp_path / "a.parquet")
    same(tmp_path / "a.parquet")
