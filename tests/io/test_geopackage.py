"""A GeoPackage of outlines gives what GDAL reads in it, whether or not GDAL is asked."""

import geopandas
import pandas as pd
import pytest
import shapely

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


def test_a_wrong_layer_and_a_damaged_file_are_named(tmp_path):
    PLAIN.to_file(path := tmp_path / "a.gpkg", layer="park")
    with pytest.raises(InputError, match="no layer 'pond'"):
        geopackage.read_geopackage(path, "pond", "Polygon")
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="Cannot read"):
        geopackage.read_geopackage(path, None, "Polygon")
