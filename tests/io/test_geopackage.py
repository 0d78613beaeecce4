"""A GeoPackage of outlines gives what GDAL reads in it, whether or not GDAL is asked."""

import sqlite3
from contextlib import closing

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import femkde
from femkde import InputError
from femkde.io import geopackage
from femkde.io.gis import read_gis
from femkde.tables.numbers import to_labels
from femkde.tables.table import to_arrow

SHAPES = [shapely.box(0, 0, 4, 4) - shapely.box(1, 1, 2, 2), shapely.box(5, 0, 6, 1)]
ATTRIBUTES = {"name": ["Città", None], "zone no": pd.array([None, 7], "Int32"), "area": [15.0, 1.5]}
PLAIN = geopandas.GeoDataFrame(ATTRIBUTES, geometry=SHAPES, crs=32633)
FRAMES = {
    "plain": PLAIN,
    "lines": PLAIN.set_geometry(PLAIN.boundary).explode(),
    "dates and flags": PLAIN.assign(day=pd.Timestamp("2020-01-02"), open=True),
    "heights": PLAIN.set_geometry(PLAIN.force_3d(9)),
    "no shape": PLAIN.set_geometry([SHAPES[0], None], crs=32633),
    "no code": PLAIN.set_crs("+proj=laea +lat_0=3 +datum=WGS84", allow_override=True),
}


def content(features):
    attributes = {name: to_labels(to_arrow(values)) for name, values in features.attributes.items()}
    return features.name, shapely.to_wkb(features.geometries).tolist(), attributes, features.crs, features.notes


@pytest.mark.parametrize("case", FRAMES)
def test_the_features_are_those_that_gdal_reads(case, tmp_path, monkeypatch):
    FRAMES[case].to_file(tmp_path / "a.gpkg", layer="the park")
    path = (tmp_path / "a.gpkg").rename(tmp_path / "50% #1.gpkg")
    if case in ("plain", "lines"):
        monkeypatch.delattr(geopackage, "read_gis")
    assert content(geopackage.read_geopackage(path, None, "Polygon")) == content(read_gis(path, None, "Polygon"))


def test_a_generated_column_is_an_attribute(tmp_path):
    PLAIN.to_file(path := tmp_path / "a.gpkg", layer="park")
    with closing(sqlite3.connect(path)) as database:
        database.execute("ALTER TABLE park ADD COLUMN twice REAL GENERATED ALWAYS AS (2 * area) VIRTUAL")
    assert list(geopackage.read_geopackage(path, None, "Polygon").attributes["twice"]) == [30, 3]


def test_a_cell_of_another_type_is_read_as_gdal_reads_it(tmp_path):
    PLAIN.to_file(path := tmp_path / "a.gpkg", layer="park", SPATIAL_INDEX="NO")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute("UPDATE park SET name = x'6162' WHERE fid = 2")
    assert list(geopackage.read_geopackage(path, None, "Polygon").attributes["name"]) == ["Città", "ab"]


def test_a_feature_with_no_shape_shows_in_the_summary(tmp_path):
    FRAMES["no shape"].to_file(path := tmp_path / "a.gpkg")
    notes = femkde.estimate([(3, 3)], path, bandwidth=1, mesh_size=0.5).summary()["read"]["domain"]["notes"]
    assert notes == ["1 feature with an empty or damaged shape left out"]


def test_no_option_is_advised_for_the_layer_to_exclude(tmp_path):
    for name in ("park", "pond"):
        PLAIN.to_file(tmp_path / "a.gpkg", layer=name)
    with pytest.raises(InputError, match="2 polygon layers. Save the one that you want"):
        femkde.estimate([(3, 3)], bandwidth=1, exclude=tmp_path / "a.gpkg")


def test_a_wrong_layer_and_a_damaged_file_are_named(tmp_path):
    PLAIN.to_file(path := tmp_path / "a.gpkg", layer="park")
    with pytest.raises(InputError, match="no layer 'pond'"):
        geopackage.read_geopackage(path, "pond", "Polygon")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="Cannot read"):
        geopackage.read_geopackage(path, None, "Polygon")


@pytest.mark.filterwarnings("ignore:geometry column type")
def test_a_named_layer_opens_beside_one_of_an_unusual_type(tmp_path):
    PLAIN.to_file(path := tmp_path / "a.gpkg", layer="park")
    PLAIN.to_file(path, layer="odd")
    with closing(sqlite3.connect(path)) as database, database:
        database.execute(
            "UPDATE gpkg_geometry_columns SET geometry_type_name = 'GEOMETRY', z = 1 WHERE table_name = 'odd'"
        )
    assert femkde.Domain.read(path, layer="park").area == pytest.approx(16)
    with pytest.raises(InputError, match=r"unusual type.*\(--layer\)"):
        femkde.Domain.read(path)


def test_a_file_of_tiles_is_named_as_such(tmp_path):
    grid = {"width": 4, "height": 4, "count": 1, "dtype": "uint8", "transform": rasterio.Affine(2, 0, 0, 0, -2, 8)}
    with rasterio.open(tmp_path / "a.gpkg", "w", driver="GPKG", crs="EPSG:32633", **grid) as tiles:
        tiles.write(np.ones((1, 4, 4), "uint8"))
    with pytest.raises(InputError, match="only tiles or rasters"):
        femkde.Domain.read(tmp_path / "a.gpkg")
