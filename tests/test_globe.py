"""The globe: exact answers on the sphere, the automatic map, the other estimators, and what is written."""

import json

import dask.array
import geopandas
import matplotlib.figure
import meshio
import numpy as np
import pytest
import rasterio
import shapely
from oracles import around, distance, everywhere, integral_in_space, legendre_series, lon_lat, unit_vectors
from pyproj import Geod, Transformer
from scipy.spatial.transform import Rotation
from scipy.stats import vonmises_fisher

import femkde
from femkde import Domain, InputError, estimate
from femkde.cli import main

GLOBE = Domain.globe()
RADIUS = 6_371_000
# The weight, the centre and the concentration of each part: on the 180th meridian, at a pole, and far from both.
MIXTURE = [(0.5, (180, -10), 60), (0.3, (0, 90), 25), (0.2, (20, -40), 200)]
# Land from pole to pole, apart from a strait in the far south. Between 10°S and 10°N it is under a degree wide.
LAND = shapely.Polygon(
    [(-20, 90), (-20, 20), (0, 10), (0, -10), (-20, -60), (20, -60), (0.6, -10), (0.6, 10), (20, 90)]
)


def draw(count, seed=0):
    rng = np.random.default_rng(seed)
    parts = [vonmises_fisher(unit_vectors(at)[0], kappa).rvs(round(w * count), rng) for w, at, kappa in MIXTURE]
    return lon_lat(np.vstack(parts))


def fisher(cosines, concentration):
    return concentration / (2 * np.pi * -np.expm1(-2 * concentration)) * np.exp(concentration * (cosines - 1))


def table(degrees, **columns):
    return {"lon": degrees[:, 0], "lat": degrees[:, 1], **columns}


POINTS = draw(500)
WIDE = {"bandwidth": "900km", "mesh_size": "440km"}


@pytest.fixture(scope="module")
def automatic():
    return estimate(table(POINTS))


@pytest.mark.parametrize("place", [(0, 90), (180, -20)])
def test_heat_is_the_legendre_series(place):
    probes = around(place, 2000, 12)
    truth = legendre_series(unit_vectors(probes) @ unit_vectors(place)[0], 1e6 / RADIUS) / RADIUS**2
    found = estimate([place], GLOBE, bandwidth="1000km").pdf(probes)
    assert np.abs(found - truth).max() < 0.01 * truth.max()


def test_the_automatic_map_beats_the_best_von_mises_fisher_kernel(automatic):
    probes = everywhere(6000)
    truth = sum(w * fisher(unit_vectors(probes) @ unit_vectors(at)[0], kappa) for w, at, kappa in MIXTURE)
    cosines = unit_vectors(probes) @ unit_vectors(POINTS).T
    best = min(distance(fisher(cosines, kappa).mean(axis=1), truth) for kappa in (150, 220, 330, 500, 750))
    assert distance(automatic.pdf(probes) * RADIUS**2, truth) < best
    assert automatic.domain.area == pytest.approx(4 * np.pi * RADIUS**2, rel=1e-5)


def test_turning_the_globe_turns_the_map(automatic):
    turn = Rotation.from_euler("xyz", [70, 25, 130], degrees=True)
    probes = draw(1000, seed=1)
    turned_points, turned_probes = (lon_lat(turn.apply(unit_vectors(each))) for each in (POINTS, probes))
    assert distance(estimate(turned_points, GLOBE).pdf(turned_probes), automatic.pdf(probes)) < 0.03


def test_a_city_is_resolved_and_the_rest_of_the_world_keeps_its_share():
    world, city = everywhere(600), around((139.7, 35.7), 300, 0.05)
    density = estimate(np.vstack([world, city]), GLOBE)
    peak = 1 / 3 / (2 * np.pi * (np.radians(0.05) * RADIUS) ** 2)
    assert density.pdf((139.7, 35.7)) == pytest.approx(peak, rel=0.35)
    elsewhere = density.pdf(everywhere(2000, seed=1)) * 4 * np.pi * RADIUS**2
    low, high = np.quantile(elsewhere, [0.25, 0.75])
    assert high / low < 2  # with one prior for the whole globe, it is 3
    assert elsewhere.mean() == pytest.approx(2 / 3, rel=0.15)


@pytest.mark.parametrize("bandwidth", ["auto", "500km"])
def test_no_mass_crosses_an_isthmus(bandwidth):
    west = around((-2, 0), 200, 2)
    density = estimate(west[west[:, 0] < -0.01], Domain.globe(exclude=LAND), bandwidth=bandwidth)
    assert density.pdf((0.7, 0)) < 1e-3 * density.pdf((-0.1, 0))
    assert density.pdf((0.3, 0)) == 0


def test_a_region_is_valid_across_the_180th_meridian_and_holds_its_share(automatic):
    region = automatic.region(0.9)
    assert region.is_valid
    assert (region.bounds[0], *region.bounds[2:]) == (-180, 180, 90)
    assert shapely.contains_xy(region, [179.9, -179.9, 45], [-10, -10, 89.9]).all()
    assert automatic.probability(region) == pytest.approx(0.9, abs=2e-3)
    assert shapely.contains_xy(region, *automatic.sample(5000, 0).T).mean() == pytest.approx(0.9, abs=0.015)
    area, _ = Geod(a=RADIUS, b=RADIUS).geometry_area_perimeter(shapely.orient_polygons(region.segmentize(0.5)))
    assert automatic.area(0.9, per="m2") == pytest.approx(area, rel=2e-3)


def test_the_files_hold_the_whole_density(automatic, tmp_path):
    automatic.write(tmp_path / "world.tif", cell_size="100km")
    with rasterio.open(tmp_path / "world.tif") as raster:
        assert np.nansum(raster.read(1)) * np.prod(raster.res) / 1e6 == pytest.approx(len(POINTS), rel=0.005)
        ((in_raster,),) = raster.sample([Transformer.from_crs(4326, raster.crs, always_xy=True).transform(175, -10)])
    assert in_raster == pytest.approx(automatic.intensity((175, -10)) * 1e6, rel=0.1)

    automatic.write(tmp_path / "world.vtu")
    sphere = meshio.read(tmp_path / "world.vtu")
    assert np.linalg.norm(sphere.points, axis=1) == pytest.approx(RADIUS, rel=1e-5)
    mass = integral_in_space(sphere.points, sphere.cells_dict["triangle"], sphere.point_data["density"])
    assert mass == pytest.approx(1, abs=2e-3)

    automatic.write(tmp_path / "bands.geojson")
    features = json.loads((tmp_path / "bands.geojson").read_text())["features"]
    assert all(shapely.geometry.shape(feature["geometry"]).is_valid for feature in features)


def test_regions_and_rasters_at_a_pole_are_those_of_a_gaussian():
    density = estimate([(0, 90)], GLOBE, bandwidth="50km")
    assert density.area(0.5) == pytest.approx(2 * np.pi * 50**2 * np.log(2), rel=0.01)
    assert density.probability(density.region(0.5)) == pytest.approx(0.5, abs=0.005)
    assert np.nansum(density.to_grid("40km").values) * 40**2 == pytest.approx(1, rel=0.005)


@pytest.mark.parametrize(
    "cap",
    [shapely.box(-180, -90, 180, -60), geopandas.GeoSeries([shapely.Point(0, 0).buffer(3.333e6, 64)], crs=3031)],
    ids=["box", "polar disc"],
)
def test_a_cap_around_a_pole_can_be_excluded(cap):
    removed = 1 - Domain.globe(exclude=cap).area / GLOBE.area
    assert removed == pytest.approx((1 - np.sin(np.radians(60))) / 2, rel=0.01)


@pytest.mark.parametrize("bounds", [(-130, -60, 60, 75), (-179.9, -23, 179.9, 23)])
def test_a_wide_box_that_is_taken_the_short_way_gets_a_warning(automatic, bounds):
    box = shapely.box(*bounds)
    for use in (automatic.probability, automatic.by_zone, lambda shape: Domain.globe(exclude=shape)):
        with pytest.warns(femkde.FemkdeWarning, match="short way"):
            use(geopandas.GeoSeries([box], crs=4326))


@pytest.mark.parametrize(("west", "east"), [(179, 181), (178, 180 + 1e-13), (180, 182), (-182, -180), (-181, -179)])
def test_a_small_zone_may_reach_past_the_180th_meridian(automatic, west, east):
    zones = automatic.by_zone([shapely.box(west, -12, east, -8)], per="m2")
    area = RADIUS**2 * np.radians(2) * (np.sin(np.radians(12)) - np.sin(np.radians(8)))
    assert zones["area"][0] == pytest.approx(area, rel=1e-3)
    is_inside = ((POINTS[:, 0] - west) % 360 < 2) & (np.abs(POINTS[:, 1] + 10) < 2)
    assert zones["observed"][0] == is_inside.sum()


def test_the_interval_of_an_area_holds_the_truth_and_says_something(automatic):
    probes = unit_vectors(everywhere(100_000))
    falling = -np.sort(-sum(w * fisher(probes @ unit_vectors(at)[0], kappa) for w, at, kappa in MIXTURE))
    truth = np.searchsorted(np.cumsum(falling), 0.5 * falling.sum()) / len(falling) * GLOBE.area
    low, high = automatic.area_interval(0.5, per="m2")
    assert truth / 1.6 < low < truth < high < 1.6 * truth


def test_the_interval_of_an_area_allows_for_colonies_that_no_point_is_from():
    rng = np.random.default_rng(0)
    colonies = unit_vectors(everywhere(90))
    points = lon_lat(colonies[rng.integers(0, 90, 180)] + np.radians(1) * rng.normal(size=(180, 3)))
    unseen = np.exp(-180 / 90)  # the share of the mass, which could be anywhere
    _, high = estimate(points, GLOBE).area_interval(0.95, per="m2")
    assert high / GLOBE.area > 1 - 0.05 / unseen


def test_the_kernel_of_a_risk_is_not_as_narrow_as_a_swarm():
    points = np.vstack([around((0, 0), 150, 0.2), around((120, 40), 150, 0.2), everywhere(200)])
    risk = femkde.relative_risk(points[::2], points[1::2], GLOBE)
    spacing = np.sqrt(GLOBE.area / 200)
    assert risk.summary()["bandwidth"][0] > spacing / 4


def test_a_saved_globe_answers_as_before(automatic, tmp_path):
    automatic.write(tmp_path / "world.npz")
    saved = femkde.read(tmp_path / "world.npz")
    assert saved.pdf(POINTS) == pytest.approx(automatic.pdf(POINTS), rel=1e-9)
    assert saved.summary()["bandwidth"] == automatic.summary()["bandwidth"]
    assert saved.area() == pytest.approx(automatic.area())


@pytest.mark.parametrize(("points", "shape"), [(POINTS, 2.05), (around((0, -90), 200, 8), 1)], ids=["world", "polar"])
def test_the_still_map_has_the_shape_of_its_projection_and_a_graticule(points, shape):
    ax = estimate(points, GLOBE, bandwidth="400km", mesh_size="400km").plot(matplotlib.figure.Figure().subplots())
    assert np.ptp(ax.get_xlim()) / np.ptp(ax.get_ylim()) == pytest.approx(shape, rel=0.1)
    assert {"60°E", "60°W"} <= {text.get_text() for text in ax.texts}


def test_no_outline_of_a_region_runs_along_the_180th_meridian():
    density = estimate(np.vstack([around((180, 0), 30, 3), around((110, 0), 30, 3)]), GLOBE, **WIDE)
    ax = density.plot(matplotlib.figure.Figure().subplots(), regions=[0.9])
    (outline,) = (lines for lines in ax.collections if lines.get_label() == "90% region")
    steps = np.vstack([np.stack([path.vertices[:-1], path.vertices[1:]], axis=1) for path in outline.get_paths()])
    drawn = shapely.multilinestrings(steps[np.isfinite(steps).all(axis=(1, 2))])  # NaN stands between the lines
    assert drawn.intersects(shapely.LineString([(0, 0), (0, 6e6)]))  # the map is in metres from (180°, 0°)
    assert drawn.distance(shapely.Point(0, 0)) > 5e5


def test_the_legend_hides_nothing_of_a_world_map(automatic):
    ax = automatic.plot(matplotlib.figure.Figure().subplots(), regions=[0.5, 0.9])
    ax.figure.draw_without_rendering()
    assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def test_the_command_needs_no_option(tmp_path, capsys):
    depths = np.full(60, 10.0)  # the feeds of earthquakes give one as the third coordinate
    feed = {"type": "MultiPoint", "coordinates": np.column_stack([everywhere(60), depths]).tolist()}
    (tmp_path / "feed.geojson").write_text(json.dumps(feed))
    assert main(["estimate", str(tmp_path / "feed.geojson"), "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["points"], summary["mass"]) == (60, pytest.approx(1))


def test_weights_groups_and_chunks_give_the_same_heat():
    kinds = np.repeat(["a", "b"], 250)
    plain = estimate(POINTS[:250], GLOBE, **WIDE).pdf(POINTS)
    for other in (
        estimate(POINTS, GLOBE, weights=1.0 * (kinds == "a"), **WIDE),
        femkde.estimate_groups(POINTS, GLOBE, by=kinds, **WIDE)["a"],
        estimate(dask.array.from_array(POINTS[:250], chunks=(100, 2)), GLOBE, **WIDE),
    ):
        assert distance(other.pdf(POINTS), plain) < 1e-6


def test_a_mean_a_rate_and_a_risk_find_what_was_planted_on_the_180th_meridian():
    people = everywhere(2000)
    is_near = unit_vectors(people)[:, 0] < -0.7
    is_ill = np.random.default_rng(1).random(2000) < np.where(is_near, 0.6, 0.1)
    places, coarse = [(180, 0), (0, 0)], {"mesh_size": "440km"}
    mean = femkde.estimate_mean(people, GLOBE, values=1.0 * is_ill, **coarse)
    assert mean.value(places) == pytest.approx([0.6, 0.1], abs=0.12)
    rate = femkde.estimate_rate(people[is_ill], people, GLOBE, **coarse)
    assert rate.value(places) == pytest.approx([0.6, 0.1], abs=0.12)
    risk = femkde.relative_risk(people[is_ill], people[~is_ill], GLOBE, **coarse)
    assert -np.diff(risk.log_ratio(places)) == pytest.approx(np.log(1.5 * 9), abs=0.7)
    assert shapely.contains_xy(risk.clusters()[0].shape, [179, -179, 0], 0).tolist() == [True, True, False]


def test_a_series_follows_points_from_one_side_of_the_globe_to_the_other():
    points = np.vstack([around((180, 0), 150, 8), around((0, 50), 150, 8)])
    series = femkde.estimate_over_time(points, GLOBE, time=np.arange(300.0), mesh_size="440km")
    north = shapely.box(-60, 15, 60, 85)
    assert series.frame(50).probability(north) < 0.1 < 0.85 < series.frame(250).probability(north)


@pytest.mark.parametrize(
    "option",
    [
        {"bandwidth": ("300km", "600km")},
        {"bandwidth": "isj"},
        {"method": "diffusion"},
        {"alpha": 1},
        {"pilot": lambda xy: np.ones(len(xy))},
        {"friction": lambda xy: np.ones(len(xy))},
        {"barriers": shapely.LineString([(0, 0), (1, 1)])},
        {"track": np.arange(500)},
    ],
    ids=lambda option: next(iter(option)),
)
def test_what_needs_a_plane_is_refused_by_name(option):
    with pytest.raises(InputError, match=rf"--{next(iter(option))}.* flat map"):
        estimate(POINTS, GLOBE, **option)


def test_edges_that_are_too_long_for_the_globe_get_a_warning():
    with pytest.warns(femkde.FemkdeWarning, match="at most 446 km"):
        estimate(POINTS, GLOBE, bandwidth="3000km", mesh_size="1500km")
