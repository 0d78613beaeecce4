"""KML and KMZ: overlays, folders, tracks and paths."""

import zipfile

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely

from femkde import Domain, FemkdeWarning, InputError, estimate_groups
from femkde.io.readers import open_points, open_shapes
from femkde.tables.table import cells_of

PARK = [(10, 50), (10.1, 50), (10.05, 50.1), (10, 50)]
POND = [(10.04, 50.02), (10.06, 50.02), (10.05, 50.04), (10.04, 50.02)]
XY = np.random.default_rng(0).uniform((10, 50), (10.1, 50.1), (40, 2)).round(6).tolist()
TIMES = [f"2023-03-01T10:{minute:02}:00Z" for minute in range(40)]
BOX = "<north>51</north><south>49</south><east>11</east><west>9</west>"
PICTURES = (
    f"<GroundOverlay><LatLonBox>{BOX}</LatLonBox></GroundOverlay><ScreenOverlay/>"
    "<PhotoOverlay><Point><coordinates>9,49</coordinates></Point></PhotoOverlay>"
    "<Placemark><Model><Location><longitude>9</longitude><latitude>49</latitude></Location></Model></Placemark>"
)


def area_of(ring):
    return abs(pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shapely.Polygon(ring).segmentize(1e-3))[0])


def tag(name, *content):
    return f"<{name}>{''.join(content)}</{name}>"


def coordinates(xy):
    return tag("coordinates", " ".join(f"{x},{y},0" for x, y in xy))


def points(xy, extra=""):
    return "".join(tag("Placemark", extra, tag("Point", coordinates([place]))) for place in xy)


def polygon(ring):
    return tag("Placemark", tag("Polygon", tag("outerBoundaryIs", tag("LinearRing", coordinates(ring)))))


def line(xy, name="path"):
    return tag("Placemark", tag("name", name), tag("LineString", coordinates(xy)))


def folder(name, *content):
    return tag("Folder", tag("name", name), *content)


def track(xy, times=TIMES, prefix="gx:", extra=""):
    whens = "".join(tag("when", time) for time in times[: len(xy)])
    return tag(f"{prefix}Track", whens, *(tag(f"{prefix}coord", f"{x} {y} 5") for x, y in xy), extra)


def array(name, values):
    items = "".join(tag("gx:value", str(value)) for value in values)
    data = f'<gx:SimpleArrayData name="{name}">{items}</gx:SimpleArrayData>'
    return tag("ExtendedData", f'<SchemaData schemaUrl="#s">{data}</SchemaData>')


@pytest.fixture
def kml(tmp_path):
    def write(*content):
        path = tmp_path / "a.kml"
        path.write_text(f'<kml xmlns="http://www.opengis.net/kml/2.2">{tag("Document", *content)}</kml>', "utf-8")
        return path

    return write


def columns(path, layer=None):
    table = open_points(path, layer)
    batch = next(table.read(0, list(range(len(table.columns)))))
    cells = dict(zip(table.columns, map(cells_of, batch.columns), strict=True))
    return cells | {"xy": [list(place) for place in zip(cells["x"], cells["y"], strict=True)]}


def test_pictures_and_models_are_no_shapes_and_no_points(kml):
    assert Domain.read(kml(PICTURES, polygon(PARK))).area == pytest.approx(area_of(PARK), rel=1e-5)
    rest = Domain(shapely.Polygon(PARK), 4326, exclude=kml(PICTURES, polygon(POND)))
    assert rest.area == pytest.approx(area_of(PARK) - area_of(POND), rel=1e-4)
    assert list(open_shapes(kml(PICTURES, line(PARK[:2])), None, "LineString").geometries) == [
        shapely.LineString(PARK[:2])
    ]
    assert columns(kml(PICTURES, points(XY)))["xy"] == XY
    assert open_points(kml(PICTURES, points(XY))).notes == ("3 overlays and 1 3D model left out",)
    with pytest.raises(InputError, match="no placemarks, only 3 overlays"):
        Domain.read(kml(PICTURES))


def test_a_folder_has_its_subfolders_and_namesakes(kml, tmp_path):
    path = kml(
        folder("2021", folder("Nests", points(XY[:5]), folder("Old", points(XY[5:10])))),
        folder("Camps", points(XY[10:20])),
        folder("2022", tag("Document", points(XY[20:]), tag("name", "Nests"))),
    )
    nests = columns(path, "Nests")
    assert nests["xy"] == XY[:10] + XY[20:]
    assert nests["folder"] == ["Nests"] * 5 + ["Old"] * 5 + ["Nests"] * 20
    assert open_points(path, "Nests").notes == ("2 folders named 'Nests' with 1 subfolder",)
    assert columns(path, "2021")["xy"] == XY[:10]
    assert columns(path, "2022/Nests")["xy"] == columns(path, "Nests (#2)")["xy"] == XY[20:]
    with pytest.raises(InputError, match="no layer 'Dens'.*'Nests', 'Old', 'Camps'"):
        open_points(path, "Dens")
    for name in ("a.kmz", "a.zip"):
        with zipfile.ZipFile(tmp_path / name, "w") as archive:
            archive.write(path, "doc.kml")
        assert columns(tmp_path / name, "Camps")["xy"] == XY[10:20]
    assert open_points(tmp_path / "a.zip").notes == ("'doc.kml' of the zip file",)


def test_a_folder_of_polygons_has_its_subfolders(kml):
    path = kml(folder("Park", folder("North", polygon(PARK))), folder("Other", polygon(np.add(PARK, 1))))
    assert Domain.read(path, layer="Park").area == pytest.approx(area_of(PARK), rel=1e-5)


def test_columns_have_the_names_and_values_that_gdal_gives(kml):
    if "LIBKML" not in pyogrio.list_drivers():
        pytest.skip("this GDAL reads no data from KML")
    schema = '<Schema id="s"><SimpleField name="n" type="int"/><SimpleField name="code" type="string"/></Schema>'
    simple = '<SimpleData name="n">3</SimpleData><SimpleData name="code">007</SimpleData>'
    head = (
        tag("name", "a &amp; b") + tag("description", "<![CDATA[<b>é</b>]]>") + tag("TimeStamp", tag("when", TIMES[1]))
    )
    for data in (f'<SchemaData schemaUrl="#s">{simple}</SchemaData>', '<Data name="tag no."><value>07</value></Data>'):
        path = kml(schema, points(XY[:1], head + tag("ExtendedData", data)))
        meta, _, _, fields = pyogrio.raw.read(path, datetime_as_string=True)
        truth = {name: field[0] for name, field in zip(meta["fields"], fields, strict=True) if field[0] == field[0]}
        cells = columns(path)
        assert {name: cells.get(name, [None])[0] for name in truth} == truth
        assert cells["time"] == [TIMES[1]]


def test_placemarks_take_a_time_from_a_span_or_their_folder(kml):
    span = tag("TimeSpan", tag("begin", "2021-05"))
    path = kml(points(XY[:1], span), folder("A", tag("TimeStamp", tag("when", "2020")), points(XY[1:2])))
    assert columns(path)["time"] == ["2021-05-01", "2020-01-01"]
    own = tag("ExtendedData", '<Data name="Time"><value>noon</value></Data>')
    assert "time" not in columns(kml(points(XY[:1], span + own)))


@pytest.mark.parametrize("prefix", ["gx:", ""])
def test_tracks_are_timed_points(kml, prefix):
    first = track(XY[:10], prefix=prefix, extra=array("pulse", range(10)))
    second = tag(f"{prefix}MultiTrack", track(XY[10:30], TIMES[10:], prefix), track(XY[30:], TIMES[30:], prefix))
    schema = '<Schema id="s"><gx:SimpleArrayField name="pulse" type="int"/></Schema>'
    cells = columns(kml(schema, tag("Placemark", tag("name", "A"), first), tag("Placemark", second)))
    assert (cells["xy"], cells["time"]) == (XY, TIMES)
    assert cells["name"] == ["A"] * 10 + ["unnamed track 2"] * 30
    assert cells["pulse"] == [*range(10), *[None] * 30]


def test_tracks_make_groups(kml):
    path = kml(*(tag("Placemark", tag("name", name), track(XY[:count])) for name, count in (("A", 15), ("B", 25))))
    groups = estimate_groups(path, by="name", bandwidth="3km", mesh_size="2km")
    assert {name: density.n_points for name, density in groups.items()} == {"A": 15, "B": 25}


def test_marks_on_a_track_give_way_to_it_and_many_other_placemarks_do_not(kml):
    walk = tag("Placemark", track(XY))
    for marks in ([XY[0], XY[-1]], XY[::2]):
        with pytest.warns(FemkdeWarning, match=f"leaves out {len(marks)} placemarks"):
            assert columns(kml(points(marks), walk))["time"] == TIMES
    nests = np.add(XY[:20], 0.25).tolist()
    path = kml(points(nests), walk)
    with pytest.warns(FemkdeWarning, match="leaves out 1 track.*'tracks'"):
        assert columns(path)["xy"] == nests
    assert (columns(path, "tracks")["xy"], columns(path, "placemarks")["xy"]) == (XY, nests)


def test_a_damaged_track_is_named(kml):
    with pytest.raises(InputError, match="3 times for 5 positions"):
        open_points(kml(tag("Placemark", track(XY[:5], TIMES[:3]))))
    with pytest.warns(FemkdeWarning, match="4 values of 'pulse' for 5 fixes"):
        assert "pulse" not in columns(kml(tag("Placemark", track(XY[:5], extra=array("pulse", range(4))))))
    with pytest.warns(FemkdeWarning, match="1 placemark .* with no position"):
        assert columns(kml(tag("Placemark", track(XY)), tag("Placemark", track([]))))["xy"] == XY
    blank = track(XY[:3]).replace(f"{XY[1][0]} {XY[1][1]} 5", "")
    assert columns(kml(tag("Placemark", blank)))["xy"] == [XY[0], [None, None], XY[2]]


@pytest.mark.parametrize("text", ["10 50", "10,5,50,5", "10,5,50,5,0,0", "east,north"])
def test_a_position_that_cannot_be_read_is_named(kml, text):
    with pytest.raises(InputError, match="placemark 1 has the position"):
        open_points(kml(tag("Placemark", tag("Point", tag("coordinates", text)))))


def test_a_track_or_a_closed_path_is_an_outline_or_a_barrier(kml):
    for content in (line(PARK), tag("Placemark", track(PARK[:3])), line(PARK[:2]) + line(PARK[:0:-1])):
        assert Domain.read(kml(content)).area == pytest.approx(area_of(PARK), rel=1e-5)
    assert Domain.read(kml(line(POND), line(PARK))).area == pytest.approx(area_of(PARK) - area_of(POND), rel=1e-5)
    fenced = Domain(shapely.box(9, 49, 11, 51), 4326, barriers=kml(tag("Placemark", track(PARK[:2]))))
    assert fenced.barriers.length == pytest.approx(0.1, rel=1e-4)


def test_an_open_path_is_no_outline(kml):
    with pytest.raises(InputError, match="do not close.*--barriers"):
        Domain.read(kml(line(PARK[:3])))
    with pytest.warns(FemkdeWarning, match="Left out 1 line"):
        assert Domain.read(kml(line(PARK), line(POND[:3]))).area == pytest.approx(area_of(PARK), rel=1e-5)


def test_conditions_pick_a_path_before_it_is_closed(kml):
    path = kml(polygon(PARK), line(POND, "pond"))
    assert Domain.read(path, where="name=pond").area == pytest.approx(area_of(POND), rel=1e-5)


def test_entities_are_not_expanded(kml, tmp_path):
    (tmp_path / "other.txt").write_text("other")
    for declaration in ('"text"', f'SYSTEM "{(tmp_path / "other.txt").as_uri()}"'):
        path = kml(points(XY[:1], tag("name", "&e;")))
        path.write_text(f"<!DOCTYPE kml [<!ENTITY e {declaration}>]>{path.read_text()}")
        with pytest.raises(InputError, match="undefined entity"):
            open_points(path)


def test_a_folder_that_is_named_like_its_document_is_picked_alone(tmp_path):
    folders = folder("park", polygon(POND)) + folder("county", polygon(PARK))
    (tmp_path / "park.kml").write_text(tag("kml", tag("Document", folders)))
    assert Domain.read(tmp_path / "park.kml", layer="park").area == pytest.approx(area_of(POND), rel=1e-5)


def test_a_further_name_replaces_no_field(kml):
    fields = "".join(f'<Data name="{name}"><value>{value}</value></Data>' for name, value in [("id2", 1), ("id", 50)])
    table = open_points(kml(points(XY[:1], tag("ExtendedData", fields))))
    assert cells_of(table.head([table.columns.index("id2")]).columns[0]) == ["1"]


def test_positions_with_heights_may_be_joined_by_commas(kml):
    joined = ", ".join(f"{x:.2f},{y:.2f},{height}" for height, (x, y) in enumerate(PARK))
    ring = tag("outerBoundaryIs", tag("LinearRing", tag("coordinates", joined)))
    assert Domain.read(kml(tag("Placemark", tag("Polygon", ring)))).area == pytest.approx(area_of(PARK), rel=1e-5)
