"""Outlines in GIS files: layers, features, coordinate systems and damage."""

import json
import sys
import zipfile

import geopandas as gpd
import pytest
import shapely
from oracles import SQUARE

from femkde import Domain, InputError, estimate, relative_risk
from femkde.io.readers import open_shapes

PARTS = gpd.GeoDataFrame(
    {"NAME": ["Forlì", "b"], "code": [1, 2]}, geometry=[SQUARE, shapely.box(1, 0, 3, 1)], crs=32633
)


@pytest.mark.parametrize("suffix", [".geojson", ".shp", ".gpkg", ".zip"])
def test_features_are_dissolved_or_picked(suffix, tmp_path):
    PARTS.to_file(tmp_path / f"parts{suffix.replace('.zip', '.shp')}")
    if suffix == ".zip":
        files = list(tmp_path.iterdir())
        with zipfile.ZipFile(tmp_path / "parts.zip", "w") as archive:
            for file in files:
                archive.write(file, f"download/{file.name}")
    path = tmp_path / f"parts{suffix}"
    assert Domain.read(path).shape.equals(shapely.box(0, 0, 3, 1))
    assert Domain.read(path).crs == 32633
    assert Domain.read(path, where="name=Forlì").area == 1
    assert Domain.read(path, where={"code": 2}).area == 2
    assert Domain.read(path, where=["code=1", "code=2"]).area == 3
    with pytest.raises(InputError, match="values are 'Forlì', 'b'"):
        Domain.read(path, where="NAME=Rome")


def test_several_layers_need_a_choice(tmp_path):
    for k, name in enumerate(["small", "large"]):
        PARTS[k : k + 1].to_file(tmp_path / "two.gpkg", layer=name)
    assert Domain.read(tmp_path / "two.gpkg", layer="large").area == 2
    assert open_shapes(tmp_path / "two.gpkg", "large", "Polygon").notes == ("layer 'large', of 2",)
    with pytest.raises(InputError, match="--layer.*'small', 'large'"):
        Domain.read(tmp_path / "two.gpkg")


def test_a_layer_of_points_is_advised_only_where_one_can_be_chosen(tmp_path):
    path = tmp_path / "two.gpkg"
    for name in ("nests", "dens"):
        PARTS.centroid.to_file(path, layer=name)
    with pytest.raises(InputError, match="2 point layers. Choose with points_layer"):
        estimate(path)
    with pytest.raises(InputError, match=r"2 point layers\. Give a file with one layer of points\.$"):
        relative_risk(path, path)


@pytest.mark.parametrize(
    ("dates", "where", "cure"),
    [
        (["01/02/2022", "03/04/2022"], "date>2022-01-01", "Write the dates as 2022-01-31."),
        (["01/02", "03/04"], "date>5 Jan", "Write the dates as 2022-01-31."),
        (["22-Jan", "23-Jan", "22-Feb", "23-Feb"], "date<01/02/2022", "Write the dates as 2022-01-31."),
        (["010222", "030422"], "date>2022-01-01", "Write the dates as 2022-01-31."),
        (["2022-01-01 10:00 CST", "2022-03-01 10:00 CST"], "date>2022-02-01", "Write the zone as +01:00."),
    ],
)
def test_a_condition_on_features_advises_no_option_that_an_outline_lacks(dates, where, cure, tmp_path):
    features = gpd.GeoDataFrame({"date": dates}, geometry=[SQUARE] * len(dates), crs=32633)
    path = tmp_path / "dated.gpkg"
    features.to_file(path)
    with pytest.raises(InputError) as refusal:
        Domain.read(path, where=where)
    assert str(refusal.value).endswith(f". {cure}")
    assert "--" not in str(refusal.value)


def test_geojson_is_in_degrees_only_if_it_fits_and_is_not_overruled(tmp_path):
    for name, shape in [("unit", SQUARE), ("large", shapely.box(0, 0, 500, 500))]:
        (tmp_path / f"{name}.json").write_text(json.dumps(shape.__geo_interface__), "utf-16")
    assert Domain.read(tmp_path / "unit.json").area == pytest.approx(12_309e6, rel=1e-3)
    assert Domain.read(tmp_path / "unit.json", "planar").area == 1
    assert Domain.read(tmp_path / "large.json").crs is None


def test_wkt_may_have_a_srid_several_lines_and_an_open_ring(tmp_path):
    (tmp_path / "a.wkt").write_text(f"SRID=32633;{SQUARE.wkt}\r\npolygon ((1 0, 3 0,\r\n3 1, 1 1))\r\n", "utf-8-sig")
    domain = Domain.read(tmp_path / "a.wkt")
    assert (domain.area, domain.crs) == (3, 32633)


@pytest.mark.parametrize("suffix", [".wkt", ".geojson", ".msh", ".vtu", ".vtk", ".xdmf", ".gpkg", ".doc"])
def test_a_damaged_or_missing_file_is_named(suffix, tmp_path):
    with pytest.raises(InputError, match="no file"):
        Domain.read(tmp_path / f"bad{suffix}")
    (tmp_path / f"bad{suffix}").write_text("POLYGON ((0 0, 1")
    with pytest.raises(InputError, match=f"bad{suffix}"):
        Domain.read(tmp_path / f"bad{suffix}")


def test_without_the_extra_the_error_says_how_to_install_it(tmp_path, monkeypatch):
    PARTS.to_file(tmp_path / "parts.gpkg")
    monkeypatch.setitem(sys.modules, "pyogrio", None)
    with pytest.raises(InputError, match=r"pip install 'femkde\[gis\]'"):
        Domain.read(tmp_path / "parts.gpkg")
