"""A program written for release 0.3.0, with every name, option and flag that it added. It must never change."""

import json

import geopandas as gpd
import meshio
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely

import femkde
from femkde.cli import main
from femkde.sklearn import DiffusionDensity

# A town of 1 km² in two wards. Three quarters of its events are in the west, and a quarter of its people.
UTM = "EPSG:32632"
CORNER = np.array([500_000, 5_000_000])
TOWN = femkde.Domain.rectangle(*CORNER, *(CORNER + 1000), crs=UTM)
HALVES = [shapely.box(*np.add(CORNER, (x, 0)), *np.add(CORNER, (x + 500, 1000))) for x in (0, 500)]
WARDS = gpd.GeoDataFrame({"name": ["west", "east"], "adults": [1000, 3000]}, geometry=HALVES, crs=UTM)
WEST, EAST = np.add(CORNER, [(200, 500), (800, 500)])
KERNEL = {"bandwidth": 100, "mesh_size": 60}

ROW = np.arange(200)
XY = CORNER + np.random.default_rng(0).uniform(0, (500, 1000), (200, 2)) + np.outer(ROW >= 150, (500, 0))
TIMES = pd.Timestamp("2021-03-01") + pd.to_timedelta(ROW, "h")
TABLE = pd.DataFrame(
    {
        "x": XY[:, 0],
        "y": XY[:, 1],
        "price": np.where(ROW < 150, 10, 30),
        "kind": np.where(ROW % 2, "odd", "even"),
        "time": TIMES.strftime("%Y-%m-%d %H:%M"),
    }
)
# Eleven roads from west to east, which one road joins.
ROADS = [shapely.LineString(np.add(CORNER, [(0, y), (1000, y)])) for y in range(0, 1001, 100)]
ROADS.append(shapely.LineString(np.add(CORNER, [(500, y) for y in range(0, 1001, 100)])))
ROADS[:11] = shapely.segmentize(ROADS[:11], 500)
STREETS = gpd.GeoDataFrame({"traffic": 100, "open": ["yes"] * 12}, geometry=ROADS, crs=UTM)


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    TABLE.to_csv("events.csv", index=False)
    WARDS.to_file("town.gpkg", layer="wards")
    STREETS.to_file("town.gpkg", layer="streets")


def run(words, capsys):
    assert main([*words.split(), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_rates_and_their_clusters(capsys):
    options = {"population_column": "adults", "population_layer": "wards"}
    rate = femkde.estimate_rate("events.csv", "town.gpkg", TOWN, **options, **KERNEL)
    assert isinstance(rate, femkde.Rate)
    assert (rate.overall, rate.domain.area) == pytest.approx((0.05, 1e6))
    assert rate.value([WEST, EAST]) == pytest.approx([0.15, 50 / 3000], rel=0.5)
    assert rate.by_zone("town.gpkg", layer="wards", per="ha")["area"] == pytest.approx([50, 50])
    assert rate.summary()["points"] == 200
    rate.write("rate.png", per_people=100, extent="domain")

    cluster = rate.clusters(level=0.05, side="high")[0]
    assert isinstance(cluster, femkde.Cluster)
    assert (cluster.side, cluster.shape.contains(shapely.Point(WEST))) == ("high", True)
    assert cluster.ratio == pytest.approx(cluster.observed / cluster.expected)
    assert cluster.p_value < 0.05 < 3 < cluster.relative_risk

    flags = "--population town.gpkg --population-layer wards --population-column adults --per-people 100"
    run(f"rate events.csv {flags} --zones town.gpkg --zones-layer wards --bandwidth 100 -o wards.csv", capsys)
    assert pd.read_csv("wards.csv")["observed"].tolist() == [150, 50]


def test_means(capsys):
    mean = femkde.estimate_mean(TABLE, TOWN, values="price", **KERNEL)
    assert isinstance(mean, femkde.Mean)
    assert (mean.overall, mean.domain.area) == pytest.approx((15, 1e6))
    assert mean.value([WEST, EAST]) == pytest.approx([10, 30], rel=0.05)
    assert 0 <= mean.standard_error(WEST) < 1
    assert mean.by_zone(WARDS)["crude_mean"] == pytest.approx([10, 30])
    assert mean.summary()["points"] == 200
    assert mean.plot(title="Prices").get_title() == "Prices"
    assert run("mean events.csv --values price --bandwidth 100", capsys)["overall"] == pytest.approx(15)


def test_risks_with_weights_zones_and_clusters():
    risk = femkde.relative_risk(XY[:100], XY[100:], TOWN, weights=(None, np.ones(100)), **KERNEL)
    assert risk.by_zone(WARDS)["cases"].tolist() == [100, 0]
    assert risk.clusters(side="low")[0].shape.contains(shapely.Point(EAST))
    risk.write("risk.csv", zones="town.gpkg", zones_layer="wards")
    assert pd.read_csv("risk.csv")["controls"].tolist() == [50, 50]


def test_conditions_views_intervals_and_counts_as_a_pilot():
    with rasterio.open(
        "people.tif", "w", "GTiff", 20, 20, 1, UTM, rasterio.Affine(50, 0, 5e5, 0, -50, 5.001e6), "float32"
    ) as raster:
        raster.write(np.ones((20, 20), "float32"), 1)
    density = femkde.estimate(TABLE, TOWN, points_where=["price<20"], pilot="people.tif", pilot_counts=True, **KERNEL)
    assert density.n_points == 150
    low, high = density.area_interval(level=0.5, confidence=0.9, per="ha")
    assert low < density.area(0.5, per="ha") < high
    assert density.plot(extent=(*CORNER, *(CORNER + 400))).get_xlim() == (500_000, 500_400)
    assert density.cells.tolist() == density.triangles.tolist()
    assert DiffusionDensity(pilot_counts=False, max_distance=None).get_params()["max_distance"] is None


def test_tracks_and_combined_groups(capsys):
    walk = CORNER + 500 + 200 * np.column_stack([np.cos(ROW / 4), np.sin(ROW / 7)])
    assert femkde.estimate(walk, TOWN, track=TIMES, max_speed="10km/h", **KERNEL).n_points == 200
    groups = femkde.estimate_groups(TABLE, TOWN, by="price", **KERNEL)
    assert groups.table(regions=[0.5], per="ha")["points"].tolist() == [150, 50]
    assert groups.combined().probability(HALVES[0]) == pytest.approx(0.5, abs=0.05)
    assert run("estimate events.csv --by price --combined --bandwidth 100", capsys)["combined"]["count"] == 2


def test_series_by_group_on_a_clock():
    options = {"time": "time", "time_zone": "America/Denver", "time_bandwidth": "1d", "steps": "day"}
    series = femkde.estimate_over_time(TABLE, TOWN, by="kind", **options, **KERNEL)
    assert isinstance(series, femkde.SeriesGroups)
    assert len(series["odd"].stretches) == 9
    assert series["odd"].frame("2021-03-02", end="2021-03-04").probability(HALVES[0]) > 0.8


def test_the_globe_and_surfaces(capsys):
    globe = femkde.estimate([(180, 0)], femkde.Domain.globe(exclude=None), bandwidth="3000km", mesh_size="440km")
    assert globe.pdf((170, 0)) == pytest.approx(globe.pdf((-170, 0)), rel=0.05)

    x, z = np.indices((11, 11)).reshape(2, -1) / 10
    corner = (11 * np.arange(10)[:, None] + np.arange(10)).ravel()
    wall = meshio.Mesh(np.column_stack([x, 0 * x, z]), [("quad", corner[:, None] + [0, 11, 12, 1])])
    meshio.write("wall.vtu", wall)
    pd.DataFrame({"x": [0.5], "y": [0.2], "up": [0.5]}).to_csv("flaw.csv", index=False)
    flaw = femkde.estimate("flaw.csv", wall, z="up", max_distance=0.3, bandwidth=0.2)
    assert flaw.pdf((0.5, 0, 0.5)) == pytest.approx(1 / (2 * np.pi * 0.04), rel=0.15)
    assert run("estimate flaw.csv --domain wall.vtu --z up --max-distance 0.3 --bandwidth 0.2", capsys)["points"] == 1


def test_networks(capsys):
    network = femkde.Domain.network("town.gpkg", UTM, where="open=yes", layer="streets")
    assert network.area == pytest.approx(12_000)
    density = femkde.estimate_on_network(TABLE, lines=STREETS, max_distance="60m", bandwidth=30)
    assert density.probability(HALVES[0]) == pytest.approx(0.75, abs=0.08)
    assert density.cells.shape[1] == 2
    assert set(femkde.estimate_on_network(TABLE, network, by="kind", bandwidth=100)) == {"odd", "even"}
    assert femkde.estimate_on_network(TABLE, network, population_column="traffic").overall == pytest.approx(200 / 1200)
    facts = run("estimate events.csv --network town.gpkg --layer streets -o streets.csv", capsys)
    assert (facts["read"]["domain"]["length"], facts["read"]["domain"]["unit"]) == (pytest.approx(12), "km")
    assert pd.read_csv("streets.csv")["expected"].sum() == pytest.approx(200)
