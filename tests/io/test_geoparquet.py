"""GeoParquet: each file's own system and column, and spherical edges."""

import json

import geopandas
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pyproj
import pytest
import shapely

from femkde import Domain, InputError
from femkde.io.readers import open_points, open_shapes
from femkde.tables.table_source import TableSource

XY = np.random.default_rng(0).normal((13, 50), 0.05, (5, 2))
POINTS = geopandas.GeoSeries(shapely.points(XY), crs=4326)
TRIANGLE = shapely.Polygon([(-60, 40), (-10, 40), (-35, 60)])
GEOD = pyproj.Geod(ellps="WGS84")


def write(path, shapes, name="geometry", others=None, **column):
    geo = {"version": "1.1.0", "primary_column": name, "columns": {name: {"encoding": "WKB", **column}}}
    table = pa.table({**(others or {}), name: pa.array(shapely.to_wkb(np.array(shapes, object)), pa.binary())})
    pq.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    return path


def system(code):
    return pyproj.CRS(code).to_json_dict()


def area_of(shape):
    return abs(GEOD.geometry_area_perimeter(shape)[0])


def test_each_file_of_a_folder_has_its_own_system_and_column(tmp_path):
    write(tmp_path / "0.parquet", [], crs=None)
    write(tmp_path / "1.parquet", POINTS.to_crs(32632), crs=system(32632))
    write(tmp_path / "2.parquet", POINTS)
    decoy = {"geometry": shapely.to_wkb(shapely.points(XY + 1))}
    write(tmp_path / "3.parquet", POINTS.to_crs(3857), "geom", decoy, crs=system(3857))
    POINTS.to_crs(32633).to_frame("geometry").to_parquet(tmp_path / "4.parquet", geometry_encoding="geoarrow")
    source = TableSource(open_points(tmp_path))
    np.testing.assert_allclose(source.values(), np.tile(XY, (4, 1)), atol=1e-8)
    assert pyproj.CRS(source.crs) == 4326
    assert "files in 4 coordinate systems converted to WGS 84" in source.table.notes


def test_files_that_agree_keep_their_system(tmp_path):
    utm = POINTS.to_crs(32633)
    write(tmp_path / "1.parquet", utm, crs=system(32633))
    write(tmp_path / "2.parquet", utm, "geom", crs="EPSG:32633")
    source = TableSource(open_points(tmp_path))
    np.testing.assert_array_equal(source.values(), np.tile(utm.get_coordinates(), (2, 1)))
    assert pyproj.CRS(source.crs) == 32633


@pytest.mark.parametrize("name", ["0.parquet", "2.parquet"])
def test_a_file_with_no_system_among_others_is_named(tmp_path, name):
    write(tmp_path / "1.parquet", POINTS)
    write(tmp_path / name, POINTS, crs=None)
    with pytest.raises(InputError, match=f"{name} names no coordinate system"):
        open_points(tmp_path)
    pq.write_table(pa.table({"geometry": POINTS.to_wkb()}), tmp_path / name)
    with pytest.raises(InputError, match=f"{name} names no coordinate system"):
        open_points(tmp_path)


def test_a_folder_can_be_an_outline(tmp_path):
    boxes = {32632: shapely.box(4e5, 55e5, 5e5, 56e5), 32633: shapely.box(5e5, 55e5, 6e5, 56e5)}
    for code, box in boxes.items():
        write(tmp_path / f"{code}.parquet", [box], crs=system(code))
    outlines = [geopandas.GeoSeries([box.segmentize(1e3)], crs=code).to_crs(4326)[0] for code, box in boxes.items()]
    assert Domain.read(tmp_path).area == pytest.approx(sum(map(area_of, outlines)), rel=1e-5)


@pytest.mark.parametrize(
    "shape",
    [
        TRIANGLE,
        shapely.Polygon(TRIANGLE.exterior, [[(-40, 48), (-30, 48), (-35, 52)]]),
        shapely.Polygon([(160, 40), (-150, 40), (-175, 60)]),
        shapely.Polygon([(160, 40), (210, 40), (185, 60)]),
        shapely.Polygon([(150, 40), (180, 40), (180, 60)]),
        shapely.Polygon([(0, 70), (120, 70), (-120, 70)]),
        shapely.Polygon([(0, 60), (90, 60), (0, 90)]),
    ],
)
def test_spherical_edges_are_great_circles(tmp_path, shape):
    truth = area_of(shapely.Polygon(shape.exterior)) - sum(area_of(shapely.Polygon(hole)) for hole in shape.interiors)
    assert Domain.read(write(tmp_path / "a.parquet", [shape], edges="spherical")).area == pytest.approx(truth, rel=1e-3)


def test_exclusions_and_barriers_have_spherical_edges_too(tmp_path):
    box = shapely.box(-70, 30, 0, 70)
    cut = Domain(box, 4326, exclude=write(tmp_path / "a.parquet", [TRIANGLE], edges="spherical"))
    assert Domain(box, 4326).area - cut.area == pytest.approx(area_of(TRIANGLE), rel=1e-3)
    fence = write(tmp_path / "b.parquet", [shapely.LineString([(-60, 40), (-10, 40)])], edges="spherical")
    summit = np.degrees(np.arctan(np.tan(np.radians(40)) / np.cos(np.radians(25))))
    assert Domain(box, 4326, barriers=fence).barriers.bounds[3] == pytest.approx(summit, abs=1e-3)
    assert open_shapes(fence, None, "LineString").notes == ("spherical edges followed along great circles",)


class Geography(pa.ExtensionType):
    """What Arrow writes as Parquet's own type for geometries with spherical edges."""

    def __init__(self):
        super().__init__(pa.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return b'{"edges": "spherical", "crs": "OGC:CRS84"}'

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, serialized):
        return cls()


def test_parquets_own_geography_type_is_spherical(tmp_path):
    pq.write_table(pa.table({"g": Geography().wrap_array(pa.array([TRIANGLE.wkb]))}), path := tmp_path / "a.parquet")
    if "Geography" not in str(pq.read_metadata(path).schema):
        pytest.skip("this Arrow has no such type")
    assert Domain.read(path).area == pytest.approx(area_of(TRIANGLE), rel=1e-3)
