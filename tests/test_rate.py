import csv
import json
import pickle

import cloudpickle
import dask.array
import geopandas as gpd
import meshio
import numpy as np
import pytest
import rasterio
import shapely
from oracles import SQUARE, TWO_ROOMS, blob, cosine_series, pixels, scatter
from scipy.spatial.distance import cdist
from shapely import box

from femkde import Domain, FemkdeWarning, InputError, estimate_rate
from femkde.cli import main

pytestmark = pytest.mark.usefixtures("one_thread")

UTM = "EPSG:32633"
CORNER = np.array([500_000, 5_000_000])
QUARTERS = [box(x, y, x + 0.5, y + 0.5) for x in (0, 0.5) for y in (0, 0.5)]
COUNTS = np.array([1000, 2000, 4000, 8000])


def homes(seed=0):
    return np.vstack([scatter(quarter, count, seed) for quarter, count in zip(QUARTERS, COUNTS, strict=True)])


def chance_of(xy):
    return 0.05 + 0.15 * np.exp(-0.5 * ((xy - (0.7, 0.3)) ** 2).sum(axis=1) / 0.1**2)


PEOPLE = homes()
ILL = PEOPLE[np.random.default_rng(1).random(len(PEOPLE)) < chance_of(PEOPLE)]


def rate_of(events, **options):
    return estimate_rate(events, QUARTERS, population_column=COUNTS, **options)


@pytest.fixture(scope="module")
def rate():
    return rate_of(ILL)


def test_under_a_given_bandwidth_it_is_the_ratio_of_two_cosine_series():
    events, places, at = blob(300), scatter(SQUARE, 900), pixels((0.1, 0.2, 0.7, 0.9), 6)
    people = np.random.default_rng(0).integers(1, 50, len(places))
    rate = estimate_rate(events, np.column_stack([places, people]), SQUARE, bandwidth=0.1)
    of_events = len(events) * cosine_series(events, at, (1, 1), (0.1, 0.1))
    of_people = people.sum() * cosine_series(places, at, (1, 1), (0.1, 0.1), people)
    np.testing.assert_allclose(rate.value(at), of_events / of_people, rtol=0.01)


def test_it_finds_the_chance_of_falling_ill_about_as_well_as_the_best_gaussian_kernel():
    at = pixels(SQUARE.bounds, 15)
    kernels = np.exp(-cdist(at, PEOPLE, "sqeuclidean") / (2 * np.array([0.05, 0.07, 0.1])[:, None, None] ** 2))
    ours, theirs = 0, 0
    for is_ill in np.random.default_rng(0).random((5, len(PEOPLE))) < chance_of(PEOPLE):
        ours += np.mean((rate_of(PEOPLE[is_ill]).value(at) - chance_of(at)) ** 2)
        theirs += np.mean((kernels @ is_ill / kernels.sum(axis=2) - chance_of(at)) ** 2, axis=1)
    assert ours < 1.2 * theirs.min()


def test_rate_times_population_adds_up_to_the_events(rate):
    means = [rate.value(pixels(quarter.bounds)).mean() for quarter in QUARTERS]
    assert means @ COUNTS == pytest.approx(len(ILL), rel=1e-3)
    assert rate.overall == pytest.approx(len(ILL) / COUNTS.sum())
    table = rate.by_zone(QUARTERS)
    assert table["people"] == pytest.approx(COUNTS)
    assert table["observed"].tolist() == [shapely.contains_xy(quarter, *ILL.T).sum() for quarter in QUARTERS]
    assert table["rate"] == pytest.approx(means, rel=0.02)


@pytest.mark.filterwarnings("ignore:The districts' own rates")
def test_three_copies_of_each_event_or_a_weight_of_three_only_triple_the_rate(rate):
    at = pixels(SQUARE.bounds, 10)
    for tripled in (rate_of(np.repeat(ILL, 3, axis=0)), rate_of(ILL[::-1], weights=np.full(len(ILL), 3))):
        np.testing.assert_allclose(tripled.value(at), 3 * rate.value(at), rtol=1e-6)
    assert tripled.summary()["effective_events"] == pytest.approx(len(ILL))


def test_a_rate_does_not_cross_a_wall():
    people = scatter(TWO_ROOMS, 20_000)
    is_ill = np.random.default_rng(0).random(len(people)) < np.where(people[:, 0] < 1, 0.15, 0.03)
    rate = estimate_rate(people[is_ill], [TWO_ROOMS], population_column=[len(people)])
    assert rate.value([(0.99, 0.7), (1.01, 0.7)]) == pytest.approx([0.15, 0.03], rel=0.25)


def test_rough_ground_elsewhere_leaves_a_hot_spot_as_it_is():
    events = np.vstack([scatter(SQUARE, 400), scatter(SQUARE, 80, 1, (0.25, 0.3), 0.03)])
    plain, rough = (
        estimate_rate(events, [SQUARE], population_column=[900], friction=friction).value((0.25, 0.3))
        for friction in (None, lambda xy: 1 + 9 * (xy[:, 0] > 0.5))
    )
    assert rough == pytest.approx(plain, rel=0.3)


def test_the_rate_of_a_zone_is_not_that_of_a_crowded_neighbour():
    wards = [box(x / 3, y / 3, (x + 1) / 3, (y + 1) / 3) for x in range(3) for y in range(3)]
    people = np.where(np.arange(9) == 4, 20_000, 100)
    events = np.vstack([scatter(ward, 400 if k == 4 else 60, k) for k, ward in enumerate(wards)])
    rate = estimate_rate(events, wards, population_column=people)
    means = [rate.value(pixels(ward.bounds, 60)).mean() for ward in wards]
    np.testing.assert_allclose(rate.by_zone(wards)["rate"], means, rtol=0.01)
    assert np.isnan(rate.by_zone([wards[0], box(5, 5, 6, 6), None])["rate"]).tolist() == [False, True, True]


def test_the_rate_of_a_zone_is_the_mean_over_its_points_of_people():
    rate = estimate_rate(ILL, PEOPLE, SQUARE)
    means = [rate.value(PEOPLE[shapely.contains_xy(quarter, *PEOPLE.T)]).mean() for quarter in QUARTERS]
    np.testing.assert_allclose(rate.by_zone(QUARTERS)["rate"], means, rtol=0.01)


@pytest.mark.parametrize("population", [QUARTERS, PEOPLE[::10], "people.tif"], ids=["polygons", "points", "raster"])
@pytest.mark.filterwarnings("ignore::femkde.FemkdeWarning")
@pytest.mark.usefixtures("files")
def test_a_population_can_be_sent_to_dask_and_a_used_rate_pickled(population):
    def through_a_pickle(graph, keys, **_):
        return dask.get(cloudpickle.loads(cloudpickle.dumps(graph)), keys)

    events, domain = (CORNER + 10_000 * ILL, "wards.gpkg") if isinstance(population, str) else (ILL, SQUARE)
    counts = COUNTS if population is QUARTERS else None
    with dask.config.set(scheduler=through_a_pickle):
        rate = estimate_rate(dask.array.from_array(events, (500, 2)), population, domain, population_column=counts)
    in_memory = estimate_rate(events, population, domain, population_column=counts)
    np.testing.assert_allclose(rate.value(events), in_memory.value(events), rtol=1e-6)
    facts = in_memory.summary()
    assert pickle.loads(pickle.dumps(in_memory)).summary() == facts


def test_a_district_with_no_count_is_named_and_unknown():
    districts = gpd.GeoDataFrame({"name": list("ABCD"), "population": [1000, np.nan, 4000, 8000]}, geometry=QUARTERS)
    in_b = shapely.contains_xy(QUARTERS[1], *ILL.T).sum()
    with pytest.warns(FemkdeWarning) as caught:
        rate = estimate_rate(ILL, districts)
    named, left_out = (str(warning.message) for warning in caught)
    assert "unknown: B." in named
    assert f"Left out {in_b} events" in left_out
    assert rate.overall == pytest.approx((len(ILL) - in_b) / 13_000)
    assert np.isnan(rate.value([(0.499, 0.7), (0.501, 0.7)])).tolist() == [True, False]
    assert np.isnan(rate.by_zone(districts)["rate"]).tolist() == [False, True, False, False]


@pytest.mark.parametrize("bandwidth", ["auto", 0.05])
def test_events_where_nobody_lives_are_counted_and_make_no_infinite_rate(bandwidth):
    events = np.vstack([scatter(box(0, 0, 0.5, 1), 400), scatter(box(0.7, 0, 1, 1), 30)])
    with pytest.warns(FemkdeWarning, match="Left out 30 events where nobody lives"):
        rate = estimate_rate(events, QUARTERS, population_column=[500, 500, 0, 0], bandwidth=bandwidth)
    assert np.nanmax(rate.value(pixels(SQUARE.bounds))) < 1
    assert np.isnan(rate.value((0.9, 0.5)))
    assert rate.summary()["nobody_nearby"] == 30


def test_events_that_cover_a_part_of_the_districts_get_a_warning():
    with pytest.warns(FemkdeWarning, match="of the people live beyond the outermost events"):
        rate_of(ILL[ILL[:, 1] < 0.5])


@pytest.mark.parametrize(
    ("population", "options", "cause"),
    [
        (QUARTERS, {"population_column": [5, -1, 5, 5]}, "negative"),
        (np.array([(0.5, 0.5, 5), (0.2, 0.2, -3)]), {}, "negative"),
        ([box(5, 5, 6, 6)], {"population_column": [9]}, "None of the polygons .* reaches into the domain"),
        (PEOPLE[:50] + 9, {}, "domain"),
        (QUARTERS, {"population_column": COUNTS, "bandwidth": "isj"}, "suits a density, and not a rate"),
    ],
)
def test_bad_input_names_its_cause(population, options, cause):
    with pytest.raises(InputError, match=cause):
        estimate_rate(ILL, population, Domain(SQUARE), **options)


@pytest.fixture
def files(tmp_path, monkeypatch):
    """The same town, 10 km wide, as districts, as a raster of counts, and as events in degrees."""
    monkeypatch.chdir(tmp_path)
    shapes = shapely.transform(QUARTERS, lambda xy: CORNER + 10_000 * xy)
    gpd.GeoDataFrame({"name": list("ABCD"), "pop": COUNTS}, geometry=shapes, crs=UTM).to_file("wards.gpkg")
    grid = {"crs": UTM, "transform": rasterio.Affine(1000, 0, CORNER[0], 0, -1000, CORNER[1] + 10_000)}
    with rasterio.open("people.tif", "w", width=10, height=10, count=1, dtype="float32", **grid) as raster:
        raster.write(np.kron(COUNTS.reshape(2, 2).T[::-1], np.full((5, 5), 1 / 25)), 1)
    degrees = gpd.GeoSeries.from_xy(*(CORNER + 10_000 * ILL).T, crs=UTM).to_crs(4326)
    degrees.get_coordinates().rename(columns={"x": "lon", "y": "lat"}).to_csv("cases.csv", index=False)


@pytest.mark.usefixtures("files")
def test_one_command_goes_from_files_to_maps_and_a_table(rate, capsys):
    outputs = [f"--output=rate.{suffix}" for suffix in ("png", "csv", "tif", "vtu", "kml")]
    command = ["rate", "cases.csv", "--population", "wards.gpkg", "--zones", "wards.gpkg", "--per-people", "100"]
    assert main([*command, *outputs, "--cell-size", "200m"]) == 0
    printed = capsys.readouterr().out
    assert f"{100 * len(ILL) / COUNTS.sum():.4g} per 100 people" in printed
    assert "high cluster" in printed

    with open("rate.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    crude = [shapely.contains_xy(quarter, *ILL.T).sum() for quarter in QUARTERS] / COUNTS
    assert [row["name"] for row in rows] == list("ABCD")
    assert [float(row["crude_rate"]) for row in rows] == pytest.approx(crude)
    with rasterio.open("rate.tif") as raster:
        assert raster.descriptions == ("events per 100 people",)
        at = pixels(SQUARE.bounds, 10) + 0.01
        np.testing.assert_allclose(np.ravel(list(raster.sample(CORNER + 10_000 * at))), 100 * rate.value(at), rtol=0.1)
    fields = meshio.read("rate.vtu").point_data
    np.testing.assert_allclose(fields["rate_per_100"], 100 * fields["rate"])


@pytest.mark.usefixtures("files")
def test_a_raster_of_counts_gives_the_rate_of_the_same_districts(rate, capsys):
    command = ["rate", "cases.csv", "--population", "people.tif", "--domain", "wards.gpkg", "--json"]
    assert main([*command, "-o", "clusters.gpkg"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert facts["population"]["total"] == pytest.approx(COUNTS.sum())
    assert facts["overall"] == pytest.approx(rate.overall)
    strongest = gpd.read_file("clusters.gpkg").iloc[0]
    assert strongest.geometry.contains(shapely.Point(CORNER + np.array([7000, 3000])))
    assert strongest.observed == facts["clusters"][0]["observed"]
    assert strongest.expected == pytest.approx(rate.overall * COUNTS[2] * strongest.geometry.area / 5000**2, rel=0.1)


@pytest.mark.usefixtures("files")
def test_a_file_with_several_layers_asks_for_the_layer_of_the_population(capsys):
    gpd.read_file("wards.gpkg").assign(pop=7).to_file("wards.gpkg", layer="children")
    command = ["rate", "cases.csv", "--population", "wards.gpkg"]
    assert main(command) == 2
    assert "Choose with population_layer (--population-layer)" in capsys.readouterr().err
    assert main([*command, "--population-layer", "children"]) == 0
    assert "28 in the domain" in capsys.readouterr().out


@pytest.mark.parametrize("suffix", ["kml", "shp", "gpkg", "geojson"])
@pytest.mark.usefixtures("files")
def test_a_rate_with_no_cluster_writes_no_polygon(suffix):
    events = np.vstack([pixels(quarter.bounds, 10) for quarter in QUARTERS])
    wards = gpd.read_file("wards.gpkg").assign(pop=1000)
    estimate_rate(CORNER + 10_000 * events, wards).write(f"none.{suffix}")
    if suffix == "kml":
        with open("none.kml") as file:
            assert "Placemark" not in file.read()
    else:
        assert gpd.read_file(f"none.{suffix}").empty
