import csv
import json
import pickle
from datetime import UTC, date, datetime
from math import erf

import geopandas as gpd
import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
from shapely import box

import femkde
from femkde import InputError
from femkde.analysis.surface import Surface
from femkde.analysis.zones import integrals, sums_in
from femkde.cli import main
from femkde.io.shapefile import write_shapefile
from femkde.io.vectors import write_vectors
from femkde.results.density import estimate_of
from femkde.tables.source import ArraySource, Rows

UTM = "EPSG:32633"
CORNER = np.array([500_000, 5_000_000])
POINTS = CORNER + np.random.default_rng(0).uniform(0, 4000, (200, 2))


def in_km(x0, y0, x1, y1):
    return box(*(CORNER + 1000 * np.array([x0, y0])), *(CORNER + 1000 * np.array([x1, y1])))


TOWN = femkde.Domain(in_km(0, 0, 4, 4), crs=UTM)
HALVES = {"west": in_km(-1, 0, 2, 4), "east": in_km(2, 0, 4, 4), "beyond": in_km(4, 0, 5, 4)}


def districts(**columns):
    return gpd.GeoDataFrame(columns, geometry=list(HALVES.values()), crs=UTM)


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def density():
    return femkde.estimate(POINTS, TOWN, bandwidth=800, method="heat")


def test_the_table_of_one_kernel_follows_the_normal_law():
    square = femkde.Domain.rectangle(-6, -6, 6, 6)
    one = femkde.estimate([(0.1, 0)], square, weights=[5], bandwidth=1, method="heat")
    table = one.by_zone([box(-0.9, -9, 1.1, 9), box(7, 7, 8, 8), None])
    assert list(table) == ["area", "observed", "expected", "probability", "intensity"]
    assert table["area"] == pytest.approx([24, 0, 0])
    assert table["observed"].tolist() == [5, 0, 0]
    assert table["expected"] == pytest.approx([5 * erf(0.5**0.5), 0, 0], rel=0.01)
    assert table["intensity"] == pytest.approx([5 * erf(0.5**0.5) / 24, np.nan, np.nan], rel=0.01, nan_ok=True)


def test_the_integral_of_a_signed_linear_field_is_exact(density):
    surface = estimate_of(density).surface
    x = surface.mesh.nodes[:, 0]
    polygons = np.array([shapely.Point(900, 1500).buffer(700, 100), box(1000, -500, 9000, 1000)])
    linear = Surface(surface.domain, surface.mesh, x - 2000)
    assert integrals(linear, polygons) == pytest.approx([-1100 * polygons[0].area, 500 * 3000 * 1000])


def test_a_point_counts_once_among_neighbours_and_in_each_overlapping_zone():
    quarters = [box(0, 0, 1, 1), box(1, 0, 2, 1), box(0, 1, 1, 2), box(1, 1, 2, 2)]
    xy = np.array([(1, 1), (1, 0.5), (2 + 1e-12, 0.5), (0.5, 1.5), (5, 5)])
    zones = np.array([*quarters, box(0, 0, 2, 2)])
    sums = sums_in(ArraySource(Rows(xy)), zones, lambda rows: np.eye(len(rows.xy)))
    assert sums[:4].sum(axis=0).tolist() == sums[4].tolist() == [1, 1, 1, 1, 0]


@pytest.mark.filterwarnings("ignore::femkde.FemkdeWarning")
@pytest.mark.parametrize("crs", [4326, UTM])
def test_snapped_points_stay_in_the_zones_of_the_domain(crs):
    spread = gpd.GeoSeries.from_xy(*((POINTS - CORNER) * 1.3 + CORNER).T, crs=UTM)
    snapped = femkde.estimate(spread, districts().to_crs(crs)[:2], bandwidth=1500, method="heat", outside="snap")
    observed = snapped.by_zone(districts().to_crs(4326)[::-1])["observed"]
    assert (observed[0], observed.sum()) == (0, len(POINTS))


def test_zones_in_any_system_hold_the_points_of_a_spatial_join(density):
    points = gpd.GeoDataFrame(geometry=gpd.points_from_xy(*POINTS.T), crs=UTM)
    joined = np.bincount(points.sjoin(districts()).index_right, minlength=3)
    degrees = districts().to_crs(4326)
    for zones in [HALVES, districts().to_crs(3857), degrees.geometry, json.loads(degrees.to_json())]:
        table = pd.DataFrame(density.by_zone(zones, per="ha"))
        assert table.observed.tolist() == joined.tolist()
        assert table.area.tolist() == pytest.approx([800, 800, 0], abs=0.2)


def test_far_huge_and_invalid_zones_keep_their_rows(density):
    bow_tie = shapely.Polygon(CORNER + np.array([(0, 0), (2000, 2000), (2000, 0), (0, 2000)]))
    assert density.by_zone(bow_tie)["area"] == pytest.approx([2])
    world = gpd.GeoSeries([box(-180, -90, 180, 90), box(-166, -46, -164, -44), box(100, 0, 120, 10)], crs=4326)
    assert density.by_zone(world)["probability"] == pytest.approx([1, 0, 0])


def test_no_attribute_is_overwritten(density):
    table = density.by_zone(districts(AREA=[1, 2, 3], femkde_area=list("abc")))
    assert list(table)[:3] == ["AREA", "femkde_area", "femkde_area_2"]
    assert table["femkde_area_2"] == pytest.approx([8, 8, 0])


def test_a_density_without_its_points_has_no_observed_column(density):
    assert "observed" not in pickle.loads(pickle.dumps(density)).by_zone(HALVES)


def test_each_group_has_its_columns():
    side = np.where(POINTS[:, 0] < CORNER[0] + 2000, "w", "e")
    table = femkde.estimate_groups(POINTS, TOWN, by=side, bandwidth=800, method="heat").by_zone(HALVES)
    assert table["observed_w"].tolist() == [(side == "w").sum(), 0, 0]
    assert table["expected_e"].sum() == pytest.approx((side == "e").sum())


def test_a_series_gives_events_a_day():
    dates = np.datetime64("2020-01-01") + np.arange(200) // 2
    series = femkde.estimate_over_time(POINTS, TOWN, time=dates, bandwidth=800, time_bandwidth=20, steps=3)
    table = series.by_zone(HALVES)
    rates = [column.sum() for name, column in table.items() if name.startswith("expected_per_day_2020")]
    assert rates == pytest.approx([2, 2, 2], rel=0.05)
    assert table["observed"].sum() == 200
    assert "observed" not in series.frame("2020-02-01").by_zone(HALVES)


@pytest.mark.parametrize("suffix", [".gpkg", ".geojson", ".shp", ".csv"])
def test_attributes_keep_their_types_and_their_text(density, tmp_path, suffix):
    attributes = {
        "fid": ["007", None, "=1+1"],
        "geom": ["Łódź", "b", "c"],
        "people": [2**53 + 1, None, -3],
        "urban": [True, None, False],
        "founded": [date(1901, 2, 3), None, date(2000, 1, 1)],
        "seen": [datetime(2020, 1, 2, 3, 4, tzinfo=UTC), None, None],
    }
    zones = districts(**{name: pd.Series(cells, dtype=object) for name, cells in attributes.items()}).to_crs(3857)
    first, path = tmp_path / "first.gpkg", tmp_path / f"table{suffix}"
    density.write(first, zones=zones)
    assert {name: density.by_zone(first)[name].tolist() for name in attributes} == attributes

    if suffix == ".shp":
        with pytest.warns(femkde.FemkdeWarning, match="10 letters"):
            density.write(path, zones=zones)
    else:
        density.write(path, zones=zones)
    if suffix == ".csv":
        west, east, beyond = rows_of(path)
        assert list(west.values())[:5] == ["007", "Łódź", str(2**53 + 1), "True", "1901-02-03"]
        assert (east["people"], beyond["people"], beyond["fid"], beyond["intensity"]) == ("", "-3", "'=1+1", "")
        return
    assert list(pyogrio.read_info(path)["dtypes"][:5]) == ["object", "object", "int64", "bool", "datetime64[D]"]
    written = gpd.read_file(path)
    assert written.crs == zones.crs
    assert written.geom_equals(zones.geometry).all()
    assert (written["fid"][0], written["geom"][0]) == ("007", "Łódź")
    assert written[["people", "urban", "founded"]].loc[1].isna().all()
    assert written["intensity"].isna().tolist() == [False, False, True]


@pytest.mark.parametrize("suffix", [".gpkg", ".shp", ".geojson"])
def test_a_file_of_no_features_can_be_read(tmp_path, suffix):
    path = tmp_path / f"none{suffix}"
    write = write_shapefile if suffix == ".shp" else write_vectors
    write(path, [], TOWN.crs, {"rank": int, "p_value": float})
    info = pyogrio.read_info(path)
    assert info["features"] == 0
    assert suffix == ".geojson" or list(info["fields"]) == ["rank", "p_value"]


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pd.DataFrame(POINTS, columns=["x", "y"]).assign(kind="a").to_csv("p.csv", index=False)
    districts(name=list(HALVES)).to_file("d.gpkg")
    districts()[:1].to_file("two.gpkg", layer="west")
    districts().translate(1e5).to_file("two.gpkg", layer="away")
    return lambda flags: main(f"estimate p.csv --domain d.gpkg --bandwidth 900 --method heat {flags}".split())


def test_the_command_writes_the_table_beside_other_outputs(command, tmp_path, capsys):
    assert command("--zones two.gpkg --zones-layer west --regions 50 -o t.csv -o m.vtu") == 0
    (west,) = rows_of(tmp_path / "t.csv")
    assert int(west["observed"]) == (POINTS[:, 0] < CORNER[0] + 2000).sum()
    printed = capsys.readouterr().out
    assert f"hold only {float(west['probability']):.1%}" in printed
    assert "50% region" in printed
    assert (tmp_path / "m.vtu").exists()


def test_the_command_refuses_before_it_estimates(command, capsys, monkeypatch):
    monkeypatch.setattr("femkde.cli.commands.density_for", None)
    refusals = {
        "--zones d.gpkg -o m.png": "no output can hold",
        "--zones absent.gpkg -o t.csv": "no file absent.gpkg",
        "--zones two.gpkg -o t.csv": "--zones-layer",
        "--zones-layer west -o t.csv": "Give one with zones",
        "--zones two.gpkg --zones-layer away -o t.csv": "coordinate system",
        "--zones two.gpkg --zones-layer west -o two.gpkg": "would replace",
        "--zones d.gpkg --regions 50 -o t.gpkg": "not both",
        "--time kind -o t.csv": "--zones",
    }
    for flags, cause in refusals.items():
        assert command(flags) == 2
        assert cause in capsys.readouterr().err


def test_write_refuses_what_would_lose_the_zones(density, tmp_path):
    path = tmp_path / "d.geojson"
    districts().to_file(path)
    with pytest.raises(InputError, match="would replace"):
        density.write(path, zones=path)
    with pytest.raises(InputError, match="does not hold a table"):
        density.write(tmp_path / "map.png", zones=path)
    with pytest.raises(InputError, match="Feature 1 is a Point"):
        density.by_zone([shapely.Point(0, 0)])
