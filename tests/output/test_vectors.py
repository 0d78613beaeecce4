"""Shapefiles, KML and KMZ, as GDAL reads them back."""

import os
import zipfile
from xml.etree import ElementTree

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.io.shapefile import write_shapefile

XY = np.random.default_rng(0).normal((505e3, 5505e3), 1200, (80, 2))
LAND = Domain(shapely.box(5e5, 55e5, 51e4, 551e4) - shapely.box(501e3, 5501e3, 502e3, 5502e3), 32633)
COARSE = {"bandwidth": "1km", "mesh_size": "700m"}
LABELS = ["007", "<b>Forlì & 東京</b> ]]>"]


@pytest.fixture(scope="module")
def results():
    days = np.datetime64("2021-01-01") + np.arange(80)
    return {
        "density": estimate(XY, LAND, **COARSE),
        "groups": femkde.estimate_groups(XY, LAND, by=np.repeat(LABELS, 40), **COARSE),
        "series": femkde.estimate_over_time(XY, LAND, time=days, steps=3, time_bandwidth="20d", **COARSE),
        "risk": femkde.relative_risk(XY[XY[:, 0] > 505e3], XY[XY[:, 0] <= 505e3], LAND, **COARSE),
    }


def read_back(path):
    if path.suffix.lower() in (".kml", ".kmz") and "LIBKML" not in pyogrio.list_drivers():
        pytest.skip("this GDAL reads no data from KML")
    return pd.concat([gpd.read_file(path, layer=name) for name, _ in pyogrio.list_layers(path)], ignore_index=True)


def elements(path, tag):
    return ElementTree.parse(path).findall(f".//{{*}}{tag}")


@pytest.mark.parametrize("suffix", [".shp", ".kml", ".kmz"])
@pytest.mark.parametrize(
    ("name", "options"),
    [("density", {}), ("groups", {}), ("groups", {"regions": [0.5, 0.9]}), ("series", {}), ("risk", {})],
)
def test_they_hold_what_a_geopackage_holds(results, name, options, suffix, tmp_path):
    for path in (tmp_path / "truth.gpkg", tmp_path / f"a{suffix}"):
        results[name].write(path, **options)
    truth, written = gpd.read_file(tmp_path / "truth.gpkg"), read_back(path)
    assert written.crs == (32633 if suffix == ".shp" else 4326)
    assert written.is_valid.all()
    assert (written.to_crs(32633).symmetric_difference(truth).area < 1e-4 * truth.area).all()
    for column in truth.columns.drop("geometry"):
        assert list(written[column].astype(object).fillna(-1)) == list(truth[column].astype(object).fillna(-1))


@pytest.mark.parametrize(
    ("outline", "crs", "place"),
    [
        (shapely.box(179, -18, 181, -16), 4326, (180, -17)),
        (shapely.Polygon([(179, 51), (-179, 51), (-179, 52), (179, 52)]), 4269, (180, 51.5)),
        (shapely.box(7e5, 80e5, 9e5, 82e5), 32760, (82e4, 81e5)),
        (shapely.box(-1e5, -1e5, 1e5, 1e5), 6932, (1e4, 0)),
    ],
)
def test_kml_is_cut_at_the_180th_meridian(outline, crs, place, tmp_path):
    domain = Domain(outline, crs)
    estimate([place], domain, bandwidth="30km", mesh_size="15km").write(tmp_path / "a.kml")
    bands = read_back(tmp_path / "a.kml")
    assert bands.is_valid.all()
    assert list(bands.total_bounds[[0, 2]]) == [-180, 180]
    assert bands.to_crs("+proj=cea").area.sum() == pytest.approx(domain.area, rel=3e-3)


def test_kml_is_named_and_styled(results, tmp_path):
    results["groups"].write(path := tmp_path / "a.kml", regions=[0.5], title="A & B\x01")
    assert [name.text for name in elements(path, "name")] == ["A & B\ufffd", *(f"{x}: 50% region" for x in LABELS)]
    assert len({colour.text for colour in elements(path, "PolyStyle/{*}color")}) == 2
    assert "&lt;b&gt;Forlì &amp;" in elements(path, "description")[1].text
    results["groups"].write(path, cmap="Reds")
    assert [flag.text for flag in elements(path, "Document/{*}Document/{*}visibility")] == ["1", "0"]
    assert "b20d0067" in [colour.text for colour in elements(path, "PolyStyle/{*}color")]  # ColorBrewer's #67000d
    results["density"].write(tmp_path / "a.kmz")
    with zipfile.ZipFile(tmp_path / "a.kmz") as archive:
        assert archive.namelist() == ["doc.kml"]


def test_frames_follow_one_another_on_the_time_slider(results, tmp_path):
    results["series"].write(path := tmp_path / "a.kml", regions=[0.5])
    assert [[end.text for end in span] for span in elements(path, "TimeSpan")] == [
        ["2021-01-01T00:00:00", "2021-02-01T00:00:00"],
        ["2021-02-01T00:00:00", "2021-03-01T00:00:00"],
        ["2021-03-01T00:00:00", "2021-03-22T00:00:00"],
    ]


@pytest.mark.parametrize("suffix", [".shp", ".kml"])
def test_a_risk_that_is_nowhere_raised_has_no_polygon(suffix, tmp_path):
    femkde.relative_risk(XY, XY, LAND, **COARSE).write(tmp_path / f"a{suffix}")
    assert list(read_back(tmp_path / f"a{suffix}").geometry) == [None]


def test_with_no_system_kml_is_refused_and_a_shapefile_loses_its_old_sidecars(results, tmp_path):
    planar = estimate(XY * 1e6, bandwidth=1e9, mesh_size=4e8)
    with pytest.raises(InputError, match=r"\.kmz holds longitudes.*--crs"):
        planar.write(tmp_path / "a.kmz")
    results["density"].write(tmp_path / "a.b;!.shp")
    for ending in ("qix", "SBN", "shp.xml", "csv"):
        (tmp_path / f"a.b;!.{ending}").write_text("old")
    planar.write(tmp_path / "a.b;!.shp")
    assert sorted(os.listdir(tmp_path)) == [f"a.b;!.{ending}" for ending in ("cpg", "csv", "dbf", "shp", "shx")]


def test_a_refused_shapefile_leaves_the_old_one(results, tmp_path):
    results["density"].write(tmp_path / "a.shp")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    with pytest.raises(InputError, match="254 bytes"):
        femkde.estimate_groups(XY, LAND, by=np.repeat(["a", "é" * 128], 40), **COARSE).write(tmp_path / "a.shp")
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


def test_a_shapefile_keeps_every_field_and_digit(tmp_path):
    row = {"standard_error": 1.2345678901234567e-18, "standard_errors": 1e30, "STANDARD_E": 12, "p": None}
    with pytest.warns(FemkdeWarning, match="'standard_error' is 'standard_2'"):
        write_shapefile(tmp_path / "a.shp", [(shapely.box(0, 0, 1, 1), row)], None)
    written = gpd.read_file(tmp_path / "a.shp")
    assert list(written.columns) == ["standard_2", "standard_3", "STANDARD_E", "p", "geometry"]
    assert list(written.iloc[0, :3]) == list(row.values())[:3]


def test_a_shapefile_in_feet_opens_in_the_right_place(tmp_path):
    crs, corner = "+proj=utm +zone=15 +datum=NAD83 +units=us-ft", np.array([5e5, 4e6]) * 3937 / 1200
    domain = Domain.rectangle(*corner - 3e3, *corner + 3e3, crs)
    estimate([corner], domain, bandwidth="200m", mesh_size="100m").write(tmp_path / "a.SHP", regions=[0.5])
    centre = gpd.read_file(tmp_path / "a.SHP").to_crs(26915).geometry[0].centroid
    np.testing.assert_allclose((centre.x, centre.y), (5e5, 4e6), atol=10)
