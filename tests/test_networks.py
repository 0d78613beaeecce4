"""Densities, rates and risks along lines, against sums of Gaussians and the laws that any estimate must keep."""

import json
import pickle
from contextlib import nullcontext

import geopandas
import meshio
import numpy as np
import pandas as pd
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from network_scenarios import draw, evenly, grid, river, spots
from PIL import Image
from pyproj import Geod
from scipy.spatial import KDTree

import femkde
from femkde import Domain, FemkdeWarning, InputError, estimate_on_network
from femkde.cli import main

UTM, CORNER = "EPSG:32618", np.array([600_000, 5_040_000])
STREETS = grid(6)
TOWN = Domain.network(STREETS)
EVENTS = draw(STREETS, spots(STREETS, (60, 150), 0.2, np.random.default_rng(0)), 400, np.random.default_rng(1))
PROBES, _ = evenly(STREETS, 200, np.random.default_rng(2))
CROSS = [[(-100, 0), (0, 0), (100, 0)], [(0, -100), (0, 0), (0, 100)]]
BRIDGE = [[(-100, 0), (100, 0)], [(0, -100), (0, 100)]]


def gaussian(distance, h):
    return np.exp(-((distance / h) ** 2) / 2) / (h * np.sqrt(2 * np.pi))


def facts_of(lines, crs=UTM):
    """The length in metres and the number of parts."""
    domain = Domain.network(lines, crs)
    inside = shapely.get_coordinates(domain.shape)[:1]
    return domain.area, estimate_on_network(inside, domain, bandwidth=50).summary()["read"]["domain"]["parts"]


def placed(lines):
    return shapely.transform(shapely.linestrings(lines) if isinstance(lines, list) else lines, lambda xy: xy + CORNER)


@pytest.fixture(scope="module")
def streets():
    names = [f"=Rue {number} <é>" for number in range(len(STREETS))]
    traffic = np.where(np.arange(len(STREETS)) % 3, 1000, 5000)
    columns = {"name": names, "traffic": traffic, "length": 1.5, "built": pd.Timestamp("1990-05-01")}
    return geopandas.GeoDataFrame(columns, geometry=placed(STREETS), crs=UTM)


@pytest.fixture(scope="module")
def density(streets):
    return estimate_on_network(EVENTS + CORNER, streets)


@pytest.mark.parametrize("h", [0.02, 0.3])
def test_a_line_reflects_the_kernel_at_its_ends(h):
    x, images = np.linspace(0, 1, 301), 2 * np.arange(-4, 5)[:, None]
    truth = (gaussian(x - 0.0317 + images, h) + gaussian(x + 0.0317 + images, h)).sum(axis=0)
    found = estimate_on_network([(0.0317, 0)], [(0, 0), (1, 0)], bandwidth=h).pdf(np.outer(x, (1, 0)))
    assert found == pytest.approx(truth, rel=0.01, abs=1e-4 * truth.max())


def test_a_ring_wraps_the_kernel():
    angles = np.linspace(0, 2 * np.pi, 721)
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    truth = gaussian(angles - angles[340] + 2 * np.pi * np.arange(-3, 4)[:, None], 1.2).sum(axis=0)
    assert estimate_on_network([ring[340]], ring, bandwidth=1.2).pdf(ring) == pytest.approx(truth, rel=0.01)


@pytest.mark.parametrize("arms", [3, 5])
def test_a_junction_passes_two_over_its_degree_into_each_other_line(arms):
    angles = 2 * np.pi * np.arange(arms) / arms
    directions = np.column_stack([np.cos(angles), np.sin(angles)])
    star = estimate_on_network([(0.7, 0)], [[(0, 0), 9 * each] for each in directions], bandwidth=1)
    x = np.linspace(0, 2, 40)
    own = gaussian(x - 0.7, 1) + (2 / arms - 1) * gaussian(x + 0.7, 1)
    assert star.pdf(np.outer(x, directions[0])) == pytest.approx(own, rel=0.01)
    assert star.pdf(np.outer(x, directions[2])) == pytest.approx(2 / arms * gaussian(x + 0.7, 1), rel=0.01)


def test_halving_the_cells_quarters_the_error():
    def error(edge):
        density = estimate_on_network([(8, 0)], [(0, 0), (16, 0)], bandwidth=1, mesh_size=edge)
        return abs(density.pdf((8, 0)) - gaussian(0, 1))

    assert error(0.25) / error(0.125) == pytest.approx(4, rel=0.05)


def test_the_kernel_follows_a_hairpin_and_does_not_cut_across():
    density = estimate_on_network([(50, 0)], [(0, 0), (100, 0), (100, 2), (0, 2)], bandwidth=40)
    assert density.pdf((90, 2)) == pytest.approx(gaussian(62, 40) + gaussian(162, 40), rel=0.01)


@pytest.mark.parametrize("bandwidth", [45, "auto"])
@given(seed=st.integers(0, 1000))
def test_cutting_reversing_repeating_and_shuffling_lines_changes_nothing(bandwidth, seed):
    from shapely.ops import substring

    rng = np.random.default_rng(seed)
    pieces = []
    for line in STREETS:
        cut = rng.uniform(0.1, 0.9)
        parts = [substring(line, *ends, normalized=True) for ends in ((0, cut), (cut, 1))]
        pieces += [part.reverse() if rng.random() < 0.5 else part for part in parts]
        pieces += [line.reverse()] * (rng.random() < 0.3)
    before, after = (estimate_on_network(EVENTS, each, bandwidth=bandwidth) for each in (TOWN, rng.permutation(pieces)))
    assert after.domain.area == pytest.approx(shapely.length(STREETS).sum(), rel=1e-6)
    assert after.pdf(PROBES) == pytest.approx(before.pdf(PROBES), rel=1e-4)


@pytest.mark.parametrize(
    ("lines", "length", "parts"),
    [
        (CROSS, 400, 1),
        (BRIDGE, 400, 2),
        ([[(-100, 0), (0, 0), (100, 0)], [(0, -100), (0, 100)]], 400, 2),  # only one has a vertex there
        ([[(-100, 0), (100, 0)], [(0, 0), (0, 100)]], 300, 1),
        ([[(-100, 0), (100, 0)], [(0, 0.4), (0, 100)]], 300, 1),  # falls short
        ([[(-100, 0), (100, 0)], [(0, -0.4), (0, 100)]], 300, 1),  # overshoots
        ([[(-100, 0), (100, 0)], [(0, 3), (0, 100)]], 297, 2),
        ([[(-100, 0), (100, 0)], [(0, 0.01), (0, 100)], [(0, 0.01), (0, -100)]], 400, 1),  # two ends, rounded alike
        ([[(-100, 0), (-0.2, 0)], [(0.2, 0), (100, 0)], [(0, 0.3), (0, 100)], [(0.1, -0.3), (0, -100)]], 400, 1),
        ([[(0, 0), (200, 0)], [(0, 2), (200, 2)]], 400, 2),
        ([[(0, 0), (200, 0)], [(200, 0), (70, 0), (0, 0)]], 200, 1),  # the way back has another vertex
        ([[(0, 0), (120, 0)], [(80, 0), (200, 0)]], 200, 1),
        ([[(0, 0), (200, 0)], [(50, 0), (50, 0)], [(200, 0), (200, 1e-7)], [(0, 0), (0, 0), (200, 0)]], 200, 1),
        ([[(0, 0), (100, 0), (100, 100), (0, 100), (0, 0)], [(300, 0), (300.3, 0)]], 400.3, 2),
    ],
)
def test_lines_join_as_they_are_published(lines, length, parts):
    moved = [np.array(line) + CORNER for line in lines]
    assert facts_of(moved) == (pytest.approx(length, abs=0.5), parts)


@settings(max_examples=60)
@given(seed=st.integers(0, 10_000))
def test_lines_on_a_lattice_are_as_long_as_the_steps_that_they_cover(seed):
    rng, lines, steps = np.random.default_rng(seed), [], set()
    for _ in range(5):
        corners = [rng.integers(0, 4, 2)]
        for axis in rng.permutation([0, 1, 0, 1])[: rng.integers(1, 5)]:
            corners.append(corners[-1] + np.eye(2, dtype=int)[axis] * rng.choice([-2, -1, 1, 2, 3]))
            passed = np.linspace(*corners[-2:], np.abs(corners[-1] - corners[-2]).sum() + 1)
            steps |= set(map(tuple, passed[1:] + passed[:-1]))
        lines.append(CORNER + 10 * np.array(corners))
    assert facts_of(lines) == facts_of([line[::-1] for line in lines[::-1]])
    assert Domain.network(lines, UTM).area == pytest.approx(10 * len(steps))


@pytest.mark.parametrize("crs", [4326, 3857])
def test_a_long_line_and_its_copy_with_another_vertex_bend_alike(crs):
    start, end = shapely.get_coordinates(geopandas.GeoSeries.from_xy([10, 10.3], [45, 45.3], crs=4326).to_crs(crs))
    once = Domain.network([start, end], crs).area
    assert Domain.network([[start, end], [end, start + 0.413 * (end - start), start]], crs).area == pytest.approx(once)


def test_blocks_hold_the_streets_on_their_borders_in_any_system(streets):
    in_degrees = streets.to_crs(4326)
    density = estimate_on_network(geopandas.GeoSeries(shapely.points(EVENTS + CORNER), crs=UTM), in_degrees)
    blocks = in_degrees.polygonize()[:4]
    on_borders = [
        density.probability(streets[streets.dwithin(block.buffer(-5), 6) & streets.within(block.buffer(1))]).sum()
        for block in blocks.to_crs(UTM)
    ]
    assert density.probability(blocks) == pytest.approx(on_borders, rel=0.003)
    assert density.probability(blocks.to_crs(UTM)) == pytest.approx(on_borders, rel=0.003)


def test_a_line_holds_nothing_of_a_slip_road_or_of_another_network():
    roads = placed(shapely.segmentize(shapely.linestrings([[(0, 0), (200, 0)], [(0, 0), (200, 4)]]), 5))
    density = estimate_on_network([CORNER], Domain.network(roads, UTM), bandwidth=40)
    assert density.probability(list(roads)) == pytest.approx([0.5, 0.5], abs=0.01)
    beside = shapely.transform(roads, lambda xy: xy + np.array([0, 30]))
    assert density.overlap(estimate_on_network([CORNER], Domain.network(beside, UTM), bandwidth=40)) == 0


def test_a_loop_that_all_but_closes_is_a_ring():
    square = np.array([(0.3, 0), (100, 0), (100, 100), (0, 100), (0, 0.3)]) + CORNER
    density = estimate_on_network([CORNER + np.array([10, 0])], Domain.network(square, UTM), bandwidth=20)
    assert density.pdf(CORNER + np.array([0, 10])) == pytest.approx(gaussian(20, 20), rel=0.03)


def test_a_finely_drawn_curve_keeps_its_length():
    angles = np.linspace(0, np.pi, 20_000)
    assert Domain.network(CORNER + 30 * np.column_stack([np.cos(angles), np.sin(angles)]), UTM).area == pytest.approx(
        30 * np.pi, rel=1e-6
    )


def test_nothing_passes_from_a_road_to_the_bridge_over_it(tmp_path):
    groups = estimate_on_network([(-0.05, 0), (0, 0.2)], BRIDGE, by=["road", "bridge"], bandwidth=0.1)
    assert groups["road"].pdf([(0, 0.03), (0.03, 0)]) == pytest.approx([0, gaussian(0.08, 0.1)], rel=0.01)
    groups.write(tmp_path / "both.vtu")
    written = meshio.read(tmp_path / "both.vtu")
    (cells,) = written.cells_dict.values()
    is_bridge = (written.points[cells, 0] == 0).all(axis=1)
    assert not written.point_data["density_road"][cells[is_bridge]].any()
    assert not written.point_data["density_bridge"][cells[~is_bridge]].any()


def test_a_point_at_a_junction_favours_no_street(tmp_path):
    arms = [[(0, 0), end] for end in ((100, 0), (0, 100), (-100, 0))]
    estimate_on_network([(0, 0), (0, -5), (1e-4, 0)], arms, bandwidth=10, max_distance=9).write(tmp_path / "arms.csv")
    table = pd.read_csv(tmp_path / "arms.csv")
    assert table["observed"].tolist() == pytest.approx([1, 1, 1])
    assert table["expected"].tolist() == pytest.approx([1, 1, 1], rel=1e-3)


def test_a_network_that_has_fallen_apart_gets_a_warning():
    steps = np.arange(8) * 100
    crossing = [[(-50, y), (750, y)] for y in steps] + [[(x, -50), (x, 750)] for x in steps]
    with pytest.warns(FemkdeWarning, match="falls into 16 separate parts"):
        estimate_on_network([(30, 0)], crossing, bandwidth=30)


def test_points_move_to_the_nearest_line_and_far_ones_are_outside():
    road = Domain.network(CORNER + np.array([(0, 0), (900, 0)]), UTM)
    points = CORNER + np.array([(300, 10), (500, -30), (400, 250)])
    with pytest.warns(FemkdeWarning, match="1 of 3 points lies outside.*250 m.*within 100 m of the lines"):
        density = estimate_on_network(points, road, bandwidth=20)
    assert density.summary()["read"]["moved"] == pytest.approx({"mean": 20, "farthest": 30, "max_distance": 100})
    assert density.pdf(points) == pytest.approx([gaussian(0, 20) / 2, gaussian(0, 20) / 2, 0], rel=0.01)
    assert estimate_on_network(points, road, bandwidth=20, max_distance="0.3km").n_outside == 0
    assert estimate_on_network(points, road, bandwidth=20, outside="snap").pdf(points[2] - (0, 250)) > 0.006


def test_the_nearest_place_is_that_of_shapely():
    reaches = river(4)
    whole = shapely.multilinestrings(reaches)
    points = np.random.default_rng(0).uniform(*np.reshape(whole.bounds, (2, 2)), (500, 2))
    moved = estimate_on_network(points, reaches, bandwidth=900, max_distance=1e6).summary()["read"]["moved"]
    distances = shapely.distance(whole, shapely.points(points))
    assert (moved["mean"], moved["farthest"]) == pytest.approx((distances.mean(), distances.max()))


@pytest.mark.filterwarnings("ignore:The network falls into")
def test_the_nearest_place_is_found_on_a_long_road_beside_finely_drawn_paths():
    paths = shapely.segmentize(shapely.linestrings([[(0, y), (200, y)] for y in range(20, 60, 4)]), 0.1)
    roads = shapely.linestrings([[(-200_100, -1000 * k), (200_300, -1000 * k)] for k in range(30)])
    domain = Domain.network(placed(np.append(paths, roads)), UTM)
    points = CORNER + np.random.default_rng(0).uniform((0, 0), (200, 9), (100, 2))
    moved = estimate_on_network(points, domain, bandwidth=5000).summary()["read"]["moved"]
    assert moved["mean"] == pytest.approx(np.mean(points[:, 1] - CORNER[1]))


def test_ends_join_a_long_slanting_line_anywhere_along_it():
    lanes = [[(x + 0.3, x), (x + 8, x)] for x in range(5, 3000, 10)]
    length, parts = facts_of(placed(shapely.linestrings([[(0, 0), (3000, 3000)], *lanes])))[:2]
    assert (length, parts) == (pytest.approx(3000 * np.sqrt(2) + 300 * 7.85, rel=1e-3), 1)


def test_points_of_another_city_are_not_blamed_on_the_system():
    montreal = Domain.network([(-73.6, 45.5), (-73.5, 45.5)], "EPSG:4326")
    with pytest.raises(InputError, match="They seem to be of different places"):
        estimate_on_network([(-79.4, 43.7), (-79.3, 43.6)], montreal)
    toronto = pd.DataFrame({"lon": [-79.4, -79.3], "lat": [43.7, 43.6]})
    with pytest.raises(InputError, match=r"Each is in its own system: WGS 84 .* of different places"):
        estimate_on_network(toronto, Domain.network(placed(STREETS), UTM))


@pytest.mark.parametrize(
    ("points", "lines", "message"),
    [
        (EVENTS, shapely.box(0, 0, 600, 600), "holds polygons, and no lines"),
        (EVENTS, Domain.rectangle(0, 0, 600, 600), "is an area, and no network"),
        (EVENTS, shapely.points(EVENTS), "holds only points"),
        (EVENTS, [[(1, 1), (1, 1)]], "no line with any length"),
        (EVENTS, [[(1, 1), (np.inf, 1)]], "NaN or infinite"),
        (EVENTS, [[(0, 0), (9, 9)], [(1, 1)]], "two or more vertices"),
        (EVENTS + 1e5, STREETS, "400 of 400 points lie outside.*of the same place.*different coordinate systems"),
        ([(50, 300), (60, 310)], BRIDGE, "must be within .* of the lines. max_distance"),
    ],
)
def test_bad_input_is_named(points, lines, message):
    with pytest.raises(InputError, match=message):
        estimate_on_network(points, lines)


@pytest.mark.parametrize(("west", "crs"), [(10, 4326), (179.9, 4326), (10, 3857)])
def test_lengths_and_kernels_are_on_the_ground(west, crs):
    longitudes = (west + np.array([0, 0.05, 0.2]) + 180) % 360 - 180
    frame = geopandas.GeoSeries([shapely.LineString(np.column_stack([longitudes, [60] * 3]))], crs=4326).to_crs(crs)
    point = geopandas.GeoSeries(shapely.points([(longitudes[1], 60)]), crs=4326)
    density = estimate_on_network(point, frame, bandwidth="0.5km")
    assert density.domain.area == pytest.approx(Geod(ellps="WGS84").line_length(longitudes, [60] * 3), rel=1e-5)
    assert density.pdf(point) == pytest.approx([gaussian(0, 500)], rel=0.01)
    assert density.area(0.95) == pytest.approx(1.96, rel=0.01)
    assert density.probability(density.region(0.999)) == pytest.approx(0.999, abs=1e-4)


def test_lines_with_no_system_take_that_of_the_points(streets, density):
    points = geopandas.GeoSeries(shapely.points(EVENTS + CORNER), crs=UTM)
    assert estimate_on_network(points, list(streets.geometry)).area(0.5) == pytest.approx(density.area(0.5))


def test_a_frame_of_edges_with_both_directions_counts_each_street_once(streets, density, tmp_path):
    edges = pd.concat([streets, streets.set_geometry(streets.reverse())], ignore_index=True)
    edges["osmid"] = [[7, 8] if row % 2 else 9 for row in range(len(edges))]
    edges.index = pd.MultiIndex.from_arrays([edges.index, edges.index[::-1], 0 * edges.index], names=["u", "v", "key"])
    twice = estimate_on_network(EVENTS + CORNER, edges)
    assert twice.pdf(PROBES + CORNER) == pytest.approx(density.pdf(PROBES + CORNER))
    for suffix in ("csv", "gpkg"):
        twice.write(tmp_path / f"edges.{suffix}")
    table, pieces = pd.read_csv(tmp_path / "edges.csv"), geopandas.read_file(tmp_path / "edges.gpkg")
    assert table["v"].tolist() == list(range(len(edges)))[::-1]
    assert [table["expected"].sum(), table["observed"].sum(), pieces["expected"].sum()] == pytest.approx([400] * 3)
    assert pieces.geometry.length.sum() == pytest.approx(density.domain.area)


def test_the_mass_is_one_by_the_trapezium_rule(density):
    lengths = np.linalg.norm(np.diff(density.nodes[density.cells], axis=1)[:, 0], axis=1)
    assert lengths.sum() == pytest.approx(shapely.length(STREETS).sum())
    assert lengths @ density.values[density.cells].mean(axis=1) == pytest.approx(1)


def test_probability_is_the_integral_within_polygons_or_along_lines(streets, density):
    disc = shapely.Point(CORNER + 300).buffer(170)
    for shape, lines in ((disc, streets.intersection(disc).union_all()), (streets.geometry[9], streets.geometry[9])):
        along = shapely.line_interpolate_point(lines, (np.arange(4000) + 0.5) / 4000, normalized=True)
        assert density.probability(shape) == pytest.approx(density.pdf(along).mean() * lines.length, rel=0.003)
    assert density.probability(streets).sum() == pytest.approx(1)
    with pytest.warns(FemkdeWarning, match="does not follow the network"):
        assert density.probability(shapely.LineString([CORNER, CORNER + 600])) < 1e-3


def test_a_region_is_the_shortest_set_of_lines_with_its_mass(density):
    region = density.region(0.6)
    assert region.length / 1000 == pytest.approx(density.area(0.6)) == pytest.approx(density.area(0.6, "m") / 1000)
    assert density.probability(region) == pytest.approx(0.6, abs=1e-4)
    is_inside = shapely.dwithin(region, shapely.points(PROBES + CORNER), 1e-6)
    heights = density.pdf(PROBES + CORNER)
    assert heights[is_inside].min() >= 0.9999 * heights[~is_inside].max()


def test_samples_lie_on_the_bends_and_follow_the_density():
    reaches = river(2)
    density = estimate_on_network(evenly(reaches[:2], 50, np.random.default_rng(0))[0], reaches, bandwidth=2000)
    drawn = shapely.points(density.sample(4000, 0))
    assert shapely.distance(shapely.multilinestrings(reaches), drawn).max() < 1e-6
    shares = [shapely.dwithin(reach, drawn, 1e-6).mean() for reach in reaches]
    assert shares == pytest.approx(density.probability(list(reaches)), abs=0.025)


@pytest.mark.parametrize("lines", [grid(10), river(5)], ids=["grid", "river"])
def test_the_default_predicts_as_well_as_the_best_heat_kernel(lines):
    rng, domain = np.random.default_rng(5), Domain.network(lines)
    extent = np.ptp(shapely.get_coordinates(lines))
    intensity = spots(lines, (extent / 30, extent / 8), 0.3, rng)
    fitted, held = draw(lines, intensity, 500, rng), draw(lines, intensity, 2000, rng)
    best = max(estimate_on_network(fitted, domain, bandwidth=extent / k).logpdf(held).mean() for k in (6, 10, 16, 25))
    assert estimate_on_network(fitted, domain).logpdf(held).mean() > best - 0.02


def test_the_default_does_not_depend_on_the_unit_or_the_direction():
    turn = np.array([[0.6, 0.8], [-0.8, 0.6]]) / 1000
    turned = estimate_on_network(EVENTS @ turn, shapely.transform(STREETS, lambda xy: xy @ turn))
    assert turned.pdf(PROBES @ turn) / 1000 == pytest.approx(estimate_on_network(EVENTS, TOWN).pdf(PROBES), rel=1e-6)


def test_weights_are_repeats_and_a_stream_is_an_array(tmp_path, monkeypatch):
    counts = np.random.default_rng(0).integers(1, 4, len(EVENTS))
    weighted = estimate_on_network(EVENTS, TOWN, weights=counts, bandwidth=40)
    pd.DataFrame(np.repeat(EVENTS, counts, axis=0), columns=["x", "y"]).to_parquet(tmp_path / "rows.parquet")
    monkeypatch.setattr("femkde.points.dataset.SMALL_SAMPLE", 64)
    streamed = estimate_on_network(tmp_path / "rows.parquet", TOWN, bandwidth=40)
    assert streamed.intensity(PROBES) == pytest.approx(weighted.intensity(PROBES), rel=1e-6)


def test_the_standard_error_and_the_overlap_are_those_of_gaussians():
    road, h = Domain.network([(0, 0), (100, 0)]), 2
    x = (np.arange(1000) + 0.37) / 10
    even = estimate_on_network(np.outer(x, (1, 0)), road, bandwidth=h)
    assert even.standard_error((50, 0)) == pytest.approx(np.sqrt((gaussian(0, h * 2**0.5) - 0.01) / 1e5), rel=0.1)
    first, second = (estimate_on_network([(at, 0)], road, bandwidth=h) for at in (48, 52))
    assert first.overlap(second) == pytest.approx(np.exp(-(4**2) / (8 * h**2)), rel=0.005)


@pytest.mark.parametrize("suffix", ["gpkg", "geojson", "shp"])
def test_short_pieces_carry_their_lines_attributes(density, streets, suffix, tmp_path):
    if suffix == "shp":
        with pytest.warns(FemkdeWarning, match="'femkde_length' is"):
            density.write(tmp_path / "pieces.shp")
    else:
        density.write(tmp_path / f"pieces.{suffix}")
    pieces = geopandas.read_file(tmp_path / f"pieces.{suffix}")
    own = streets.iloc[pieces["line"] - 1]
    assert pieces.crs == streets.crs
    assert pieces["name"].tolist() == own["name"].tolist()
    assert (pieces["length"] == 1.5).all()
    middles = pieces.interpolate(0.5, normalized=True)
    assert shapely.distance(own.geometry.values, middles.values).max() < 1e-6
    assert pieces.geometry.length.max() < 20
    assert pieces["intensity"].to_numpy() == pytest.approx(1000 * density.intensity(middles), rel=0.02)
    assert pieces["intensity"] @ pieces.geometry.length / 1000 == pytest.approx(400)


def test_the_table_has_each_lines_counts(density, streets, tmp_path):
    density.write(tmp_path / "lines.csv")
    table = pd.read_csv(tmp_path / "lines.csv")
    nearest = shapely.STRtree(STREETS).nearest(shapely.points(EVENTS))
    assert table["name"].tolist() == ("'" + streets["name"]).tolist()
    assert table["observed"].to_numpy() == pytest.approx(np.bincount(nearest, minlength=len(STREETS)))
    assert table["expected"].to_numpy() == pytest.approx(400 * density.probability(streets))


def test_vtk_reads_the_lines(density, tmp_path):
    from vtkmodules.vtkFiltersParallel import vtkIntegrateAttributes
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridReader

    density.write(tmp_path / "lines.vtu")
    reader, integrals = vtkXMLUnstructuredGridReader(), vtkIntegrateAttributes()
    reader.SetFileName(str(tmp_path / "lines.vtu"))
    integrals.SetInputConnection(reader.GetOutputPort())
    integrals.Update()
    assert integrals.GetOutput().GetPointData().GetArray("intensity").GetValue(0) == pytest.approx(400)


def test_the_map_colours_the_lines_and_leaves_the_blocks_white(tmp_path):
    density = estimate_on_network([(50, 0)], CROSS, bandwidth=15)
    axes = density.plot()
    axes.figure.savefig(tmp_path / "map.png", dpi=axes.figure.dpi)
    image = np.asarray(Image.open(tmp_path / "map.png").convert("RGB"), int)[::-1]
    columns, rows = axes.transData.transform([(50, 0), (-80, 0), (50, 50)]).astype(int).T
    peak, quiet, block = image[rows, columns].sum(axis=1)
    assert peak < 300 < quiet < block == 765
    assert axes.figure.axes[-1].get_ylabel() == "points per unit length"


def test_one_straight_road_has_a_map(tmp_path):
    density = estimate_on_network([(50, 0)], [(0, 0), (100, 0)], bandwidth=15)
    density.write(tmp_path / "road.png", regions=[0.5], points=True)
    assert np.ptp(np.asarray(Image.open(tmp_path / "road.png").convert("RGB"), int), axis=2).max() > 100
    axes = density.plot(extent=(40, -5, 60, 5))
    assert "50.5% of the total lies beyond" in " ".join(text.get_text() for text in axes.texts).replace("\n", " ")


@pytest.mark.parametrize("crs", [UTM, 4326])
def test_saving_and_pickling_keep_the_density_and_the_attributes(streets, crs, tmp_path):
    points = geopandas.GeoSeries(shapely.points(EVENTS + CORNER), crs=UTM)
    density = estimate_on_network(points, streets.to_crs(crs), max_distance=7)
    density.write(tmp_path / "saved.npz")
    density.write(tmp_path / "before.gpkg")
    before = geopandas.read_file(tmp_path / "before.gpkg").drop(columns="observed")
    for again in (femkde.read(tmp_path / "saved.npz"), pickle.loads(pickle.dumps(density))):
        assert again.summary() == density.summary()
        assert again.pdf(points.translate(5, 6)) == pytest.approx(density.pdf(points.translate(5, 6)))
        again.write(tmp_path / "after.gpkg")
        pd.testing.assert_frame_equal(geopandas.read_file(tmp_path / "after.gpkg"), before)


def test_a_rate_is_for_each_unit_of_traffic_and_km(streets, tmp_path):
    traffic = streets["traffic"].to_numpy()
    events = draw(STREETS, lambda _, line: traffic[line] * 1.0, 600, np.random.default_rng(3)) + CORNER
    rate = estimate_on_network(events, streets, population_column="traffic")
    exposure = traffic * shapely.length(STREETS) / 1000
    assert rate.overall == pytest.approx(600 / exposure.sum())
    assert rate.value(PROBES + CORNER) == pytest.approx(rate.overall, rel=0.2)
    assert not rate.clusters()
    rate.write(tmp_path / "rate.csv")
    table = pd.read_csv(tmp_path / "rate.csv")
    assert table["exposure"].to_numpy() == pytest.approx(exposure)
    assert [table[name].sum() for name in ("observed", "expected", "predicted")] == pytest.approx([600] * 3)


@pytest.mark.parametrize(("back", "total", "note"), [(30, 30, "counts once"), (10, 40, "are added")])
def test_the_traffic_of_two_directions_is_added_unless_it_is_a_copy(back, total, note, tmp_path):
    road = Domain.network([[(0, 0), (2, 0)], [(2, 0), (0, 0)]])
    events = np.outer(np.random.default_rng(0).uniform(0, 2, 50), (1, 0))
    rate = femkde.estimate_rate(events, road, population_column=[30, back], bandwidth=1)
    rate.write(tmp_path / "rate.csv")
    assert pd.read_csv(tmp_path / "rate.csv")["exposure"].tolist() == pytest.approx(
        np.multiply([30, back], 2 * total / (30 + back))
    )
    population = rate.summary()["population"]
    assert population["total"] == pytest.approx(2 * total)
    assert note in population["notes"][0]


def test_one_stray_value_does_not_double_the_traffic_of_all_copies():
    twice, traffic = Domain.network([*STREETS, *shapely.reverse(STREETS)]), np.full(2 * len(STREETS), 100.0)
    traffic[[0, 1]] = 101, 0
    rate = estimate_on_network(EVENTS, twice, population_column=traffic, bandwidth=200)
    assert rate.overall == pytest.approx(400 / (100 * twice.area), rel=1e-3)
    traffic[:30] = 50
    with pytest.warns(FemkdeWarning, match="differ on 3.% of the length, so they are all averaged"):
        estimate_on_network(EVENTS, twice, population_column=traffic, bandwidth=200)


def test_crashes_at_junctions_count_for_the_road_that_has_traffic(tmp_path):
    junctions = np.arange(5, 3000, 10)
    lines = [[(0, 0), (3000, 0)], *([(x, 0), (x, 30)] for x in junctions)]
    chances = 1 + 3.0 * (np.abs(junctions - 1000) < 300)
    at = np.random.default_rng(0).choice(junctions, 100, p=chances / chances.sum())
    with pytest.warns(FemkdeWarning, match="put at junctions, and some of those may have happened on lines whose"):
        rate = estimate_on_network(np.outer(at, (1, 0)), lines, population_column=[1] + [np.nan] * len(junctions))
    cluster = rate.clusters()[0]
    assert cluster.observed == pytest.approx(
        shapely.dwithin(cluster.shape, shapely.points(np.outer(at, (1, 0))), 1e-6).sum(), abs=1
    )
    rate.write(tmp_path / "rate.csv")
    assert pd.read_csv(tmp_path / "rate.csv")["observed"][0] == 100


@pytest.mark.filterwarnings("ignore:Many events were put at junctions or other")
@pytest.mark.parametrize(("raised", "found"), [(1, 0), (2, 1)])
@pytest.mark.parametrize(("moved", "noise"), [(1, 0), (1, 0.1), (0.6, 0)])
def test_many_crashes_at_each_junction_are_many_events(raised, found, moved, noise):
    ends = shapely.get_coordinates([shapely.get_point(STREETS, end) for end in (0, -1)])
    chances = np.tile(shapely.length(STREETS), 2) * np.where((ends < 250).all(axis=1), raised, 1)
    rng = np.random.default_rng(0)
    at_ends = rng.choice(ends, int(1500 * moved), p=chances / chances.sum())
    elsewhere = draw(STREETS, lambda xy, _: np.where((xy < 250).all(axis=1), raised, 1), 1500 - len(at_ends), rng)
    crashes = np.vstack([at_ends + rng.normal(0, noise, at_ends.shape), elsewhere])
    rate = estimate_on_network(crashes, TOWN, population_column=np.ones(len(STREETS)))
    assert len(rate.clusters()) == found
    assert rate.summary()["by_area"]["kind"] == "junctions and ends of lines"


def test_crashes_that_went_to_the_junctions_of_another_street_make_no_cluster():
    road = [(0, 0), (1000, 0), (2000, 0)]
    lanes = [[(x, 20), (x + 100, 20)] for x in range(0, 2000, 100)]
    ends = np.unique(np.reshape(lanes, (-1, 2)), axis=0)
    x = np.random.default_rng(0).uniform(0, 2000, 2000)
    crashes = np.vstack([ends, road[::2]])[KDTree(np.vstack([ends, road[::2]])).query(np.outer(x, (1, 0)))[1]]
    rate = estimate_on_network(crashes, [road, *lanes], population_column=[1000] + [1] * 20)
    assert not rate.clusters()


def test_counts_at_mile_posts_keep_their_hot_stretch():
    rng, road = np.random.default_rng(0), Domain.network([(0, 0), (100, 0)])
    posts = np.outer(np.concatenate([rng.uniform(0, 100, 3000), rng.uniform(40, 60, 1200)]).round(), (1, 0))
    between = [(50, 0), (50.5, 0), (20.5, 0)]
    assert estimate_on_network(posts, road).intensity(between) == pytest.approx([90, 90, 30], rel=0.15)
    rate = estimate_on_network(posts, road, population_column=[1])
    assert rate.value(between) == pytest.approx([90, 90, 30], rel=0.15)
    assert rate.summary()["by_area"]["kind"] == "posts or other evenly spaced places"


@pytest.mark.parametrize("weight", [1, 0.01])
def test_posts_with_no_event_count_as_such(weight):
    x = np.random.default_rng(0).uniform(0, 100, 3000).round()
    posts = np.outer(x[np.abs(x - 50) > 15], (1, 0))
    rate = estimate_on_network(posts, [(0, 0), (100, 0)], weights=np.full(len(posts), weight), population_column=[1])
    busy, empty = rate.value([(10, 0), (50, 0)]) / weight
    assert (busy, empty) == (pytest.approx(30, rel=0.15), pytest.approx(0, abs=1))


@pytest.mark.parametrize("blocks", [1, 2, 3])
def test_events_at_the_middles_of_streets_of_several_blocks_keep_their_cluster(blocks):
    along = [
        [(100 * (start + k), 100 * row) for k in range(blocks + 1)]
        for row in range(13)
        for start in range(0, 12, blocks)
    ]
    lines = shapely.linestrings(np.concatenate([along, np.flip(along, axis=2)]))
    middles = shapely.get_coordinates(shapely.centroid(lines))
    chances = np.where(np.hypot(*(middles - 600).T) < 300, 2, 1)
    events = np.random.default_rng(0).choice(middles, 3000, p=chances / chances.sum())
    rate = estimate_on_network(events, lines, population_column=np.ones(len(lines)))
    assert rate.summary()["by_area"]["kind"] == "middles of lines"
    assert [cluster.shape.intersects(shapely.Point(600, 600)) for cluster in rate.clusters()] == [True]


@pytest.mark.parametrize(
    "at", [shapely.centroid, lambda lines: shapely.line_interpolate_point(lines, 0.5, normalized=True)]
)
def test_a_line_whose_events_are_all_at_one_point_has_its_own_rate_and_is_a_whole_cluster(at):
    rng, lengths = np.random.default_rng(0), shapely.length(STREETS)
    counts = rng.poisson(lengths * np.where(np.arange(len(STREETS)) == 30, 2, 0.5))
    rate = estimate_on_network(np.repeat(at(STREETS), counts), TOWN, population_column=np.ones(len(STREETS)))
    assert rate.value(STREETS[30].interpolate(0.5, normalized=True).coords[0]) == pytest.approx(2, rel=0.25)
    (cluster,) = rate.clusters()
    is_inside = shapely.covers(cluster.shape.buffer(0.01), STREETS)
    assert is_inside[30]
    assert cluster.shape.length == pytest.approx(lengths[is_inside].sum())
    assert (cluster.observed, cluster.expected) == pytest.approx(
        (counts @ is_inside, rate.overall * cluster.shape.length)
    )


@pytest.mark.filterwarnings("ignore:Many events were put at junctions or other", "ignore:The network falls into")
@pytest.mark.parametrize(("raised", "found"), [(1, 0), (4, 1)])
def test_posts_on_routes_that_cross_keep_their_black_spot(raised, found):
    rng = np.random.default_rng(0)
    routes = np.array([[(0, y), (3000, y)] for y in range(150, 3000, 300)])
    routes = np.concatenate([routes, np.flip(routes, axis=2)])
    route, along = rng.integers(20, size=8000), rng.uniform(0, 3000, 8000)
    is_spot = (route == 4) & (np.abs(along - 1500) < 400)
    route, along = (np.repeat(each, np.where(is_spot, raised, 1)) for each in (route, along))
    first_post = rng.uniform(0, 160, 20)[route]
    at_post = np.clip(first_post + 160 * np.round((along - first_post) / 160), 0, 3000)
    events = routes[route, 0] + np.diff(routes, axis=1)[route, 0] * at_post[:, None] / 3000
    rate = estimate_on_network(events, list(routes), population_column=np.ones(20))
    assert rate.summary()["by_area"]["kind"] == "posts or other evenly spaced places"
    assert [cluster.shape.distance(shapely.Point(1500, 1350)) for cluster in rate.clusters()] == [0] * found


def test_counts_that_vary_far_more_than_by_chance_are_named():
    middles = shapely.line_interpolate_point(STREETS, 0.5, normalized=True)
    counts = np.random.default_rng(0).geometric(1 / 30, len(STREETS))
    with pytest.warns(FemkdeWarning, match="counts at middles of lines, and neighbours vary .* times as much"):
        estimate_on_network(np.repeat(middles, counts), TOWN, population_column=np.ones(len(STREETS)))


def test_addresses_with_many_rows_each_are_named():
    rng = np.random.default_rng(0)
    addresses, _ = evenly(STREETS, 2000, rng)
    one_pile = np.append(20, np.ones(1999, int))
    for repeats in (rng.poisson(3, 2000), one_pile):
        with pytest.warns(FemkdeWarning, match="pile up at a few places"):
            rate = estimate_on_network(addresses.repeat(repeats, axis=0), TOWN, population_column=np.ones(len(STREETS)))
        assert (rate.summary()["by_area"], rate.clusters()) == (None, [])


def test_an_event_that_misses_the_middle_of_its_line_still_counts_for_that_line():
    roads = [[(0, y), (2000, y)] for y in range(0, 10_000, 1000)]
    lanes = [[(1300, y), (1300, y + 100)] for y in range(0, 10_000, 1000)]
    places = [(1000 if y else 1200, y) for y in range(0, 10_000, 1000)] + [
        (1300, y + 50) for y in range(0, 10_000, 1000)
    ]
    lines = [*roads, *lanes, [(0, 0), (0, 9000)]]
    events = np.repeat([*places, (0, 4500)], [200] * 10 + [10] * 10 + [900], axis=0)
    with pytest.warns(FemkdeWarning, match="at middles of lines, but 7% are not"):
        rate = estimate_on_network(events, lines, population_column=np.ones(21))
    assert rate.summary()["by_area"]["kind"] == "middles of lines"
    assert rate.value([(500, 0), (1300, 50)]) == pytest.approx([0.1, 0.1], rel=0.05)


def test_lines_whose_rows_are_mixed_are_named():
    rows = pd.DataFrame({"id": [*"aaaaaaaaaaaabababbbbbbbbbbbb"], "x": range(28)}).assign(y=0)
    with pytest.warns(FemkdeWarning, match="4 of 6 lines have only one vertex"):
        Domain.network(rows)


def test_more_places_than_are_held_in_memory_are_no_pile(monkeypatch):
    monkeypatch.setattr("femkde.points.dataset.SAMPLE", 1024)
    events, _ = evenly(STREETS, 5000, np.random.default_rng(0))
    rate = estimate_on_network(events, TOWN, population_column=np.ones(len(STREETS)))  # any warning would be an error
    assert rate.summary()["by_area"] is None


def test_posts_with_events_on_only_part_of_a_road_are_named():
    posts = np.outer(np.random.default_rng(0).uniform(0, 30, 900).round(), (1, 0))
    with pytest.warns(FemkdeWarning, match="lies beyond the outermost events"):
        estimate_on_network(posts, [(0, 0), (100, 0)], population_column=[1])


def test_skipping_beaten_widths_finds_the_clusters_of_the_full_search(monkeypatch):
    lines = grid(14)
    rng = np.random.default_rng(0)
    events, _ = evenly(lines, 8000, rng)
    traffic = rng.lognormal(0, 0.5, len(lines))

    def lengths():
        rate = estimate_on_network(events, lines, population_column=traffic, bandwidth=100)
        return [cluster.shape.length for side in ("high", "low") for cluster in rate.clusters(side=side)]

    with_skips = lengths()
    monkeypatch.setattr("femkde.analysis.scan.BROAD", -1)  # so that every width is scored for every peak
    assert len(with_skips) > 10
    assert with_skips == pytest.approx(lengths(), rel=0.01)


def test_weights_of_severity_are_no_pile():
    severity = np.random.default_rng(0).choice([1, 3, 10], len(EVENTS), p=[0.7, 0.2, 0.1])
    rate = estimate_on_network(EVENTS, TOWN, weights=severity, population_column=np.ones(len(STREETS)))
    assert rate.overall == pytest.approx(severity.sum() / TOWN.area)  # and any warning would be an error


def test_events_that_pile_up_are_named():
    piled = np.vstack([EVENTS, np.repeat(STREETS[5].interpolate(20).coords, 40, axis=0)])
    with pytest.warns(FemkdeWarning, match="pile up at a few places, such as 9.1% of them"):
        estimate_on_network(piled, TOWN, population_column=np.ones(len(STREETS)))
    junctions = shapely.get_coordinates(shapely.get_point(STREETS, 0))
    with pytest.warns(FemkdeWarning, match="That alone may have made 1 of the 1 cluster"):
        counts = np.where(np.arange(len(junctions)) == 24, 40, 3)
        estimate_on_network(junctions, TOWN, weights=counts, population_column=np.ones(len(STREETS))).clusters()


@pytest.mark.parametrize(
    "layout",
    [
        lambda table: table,
        lambda table: table.rename(columns={"segment_id": "ORIG_FID"}).drop(columns="seq"),
        lambda table: table.drop(columns="segment_id"),
        lambda table: table.set_index("segment_id")[["x", "y"]],  # as from get_coordinates of GeoPandas
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table.sort_values("seq").rename(columns={"seq": "shape_pt_sequence"}),
    ],
)
def test_a_table_of_vertices_gives_its_streets_in_any_usual_layout(layout):
    xy, street = shapely.get_coordinates(shapely.segmentize(STREETS, 10), return_index=True)
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "segment_id": street})
    table["seq"] = table.groupby("segment_id").cumcount()
    assert Domain.network(layout(table)).area == pytest.approx(shapely.length(STREETS).sum())


def test_a_column_of_any_name_tells_streets_apart_with_a_warning():
    xy, street = shapely.get_coordinates(shapely.segmentize(STREETS, 10), return_index=True)
    with pytest.warns(FemkdeWarning, match="a new line is taken to start wherever 'tronçon' changes"):
        network = Domain.network(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "tronçon": street}))
    assert network.area == pytest.approx(shapely.length(STREETS).sum())


def test_vertices_that_nothing_tells_apart_get_a_warning():
    xy = shapely.get_coordinates(STREETS)
    with pytest.warns(FemkdeWarning, match="taken as one line, which often crosses or meets itself"):
        Domain.network(pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "height": range(len(xy))}))


@pytest.mark.parametrize(
    ("rows", "length"),
    [
        ("a,1,0,0 a,3,2,0 a,2,1,0 ,,, b,1,0,5 b,3,2,5 b,2,1,5", 4),  # an empty row between the lines
        ("a,1,0,0 a,3,2,1 a,2,2,0 a,3,2,1", 3),  # a repeated row
        ("a,3,2,1 a,4,3,1 a,1,0,0 a,2,2,0", 4),
        ("a,1,0,0 a,2,1,0 a,3,1,1 a,4,0,1 a,1,0,0", 4),  # a ring
        ("a,1,0,0 a,3,1,0 a,5,2,0 b,2,0,5 b,4,1,5 b,6,2,5", 4),
        ("a,1,0,0 a,4,1,0 a,2,1,1 a,3,2,1", 3),  # numbers that are only names
    ],
)
def test_vertices_are_sorted_only_where_that_is_meant(rows, length, tmp_path):
    (tmp_path / "lines.csv").write_text("id,seq,x,y\n" + rows.replace(" ", "\n"))
    assert Domain.network(tmp_path / "lines.csv").area == pytest.approx(length)


def test_the_columns_that_cut_a_network_leave_a_fence_whole():
    fence = pd.DataFrame({"x": 0.5, "y": np.linspace(-0.1, 1.1, 6), "segment": [1, 1, 2, 2, 3, 3]})
    with pytest.warns(FemkdeWarning, match="joined as they stand, but could mean other lines: .* 'segment'"):
        density = femkde.estimate([(0.4, 0.3)], shapely.box(0, 0, 1, 1), barriers=fence, bandwidth=0.2)
    assert density.probability(shapely.box(0.5, 0, 1, 1)) == pytest.approx(0, abs=1e-9)


def test_a_column_that_changes_along_a_line_does_not_cut_it():
    table = pd.DataFrame({"x": range(100), "y": 0, "county": np.arange(100) // 10, "order": 2})
    assert Domain.network(table).area == pytest.approx(99)


def test_a_table_of_vertices_keeps_the_columns_of_its_lines(tmp_path):
    rows = "line,x,y,traffic,height\na,0,0,10,1\na,1,0,10.0,2\na,2,0,,3\nb,2,0,30,3\nb,2,1,30,4\nb,2,3,30,5\n"
    (tmp_path / "roads.csv").write_text(rows)
    rate = estimate_on_network([(1, 0), (2, 1), (2, 2)], tmp_path / "roads.csv", population_column="traffic")
    rate.write(tmp_path / "rates.csv")
    table = pd.read_csv(tmp_path / "rates.csv")
    assert table[["line", "observed", "exposure"]].to_numpy().tolist() == [["a", 1, 20], ["b", 2, 90]]
    assert "vary along a line are left out: 'height'" in json.dumps(rate.summary())
    with pytest.raises(InputError, match="'height' differs between the vertices of one line"):
        estimate_on_network([(1, 0)], tmp_path / "roads.csv", population_column="height")


def test_a_name_on_the_first_vertex_alone_names_its_whole_line():
    names = ["High Street", None, None, "Low Road", None]
    assert Domain.network(pd.DataFrame({"name": names, "x": [0, 1, 2, 0, 4], "y": [0, 0, 0, 1, 1]})).area == 6


def test_a_series_in_another_order_than_its_lines_is_named(streets, tmp_path):
    streets.to_file(tmp_path / "streets.gpkg")
    events, shuffled = EVENTS + CORNER, streets.sample(frac=1, random_state=0)
    for lines in (streets, Domain.network(streets), tmp_path / "streets.gpkg"):
        with pytest.warns(FemkdeWarning, match="index of population_column has the labels .* in another order"):
            estimate_on_network(events, lines, population_column=shuffled["traffic"], bandwidth=100)
    with pytest.warns(FemkdeWarning, match="index of population_column has other labels"):
        estimate_on_network(events, streets, population_column=shuffled["traffic"].add_prefix("id"), bandwidth=100)
    rate = estimate_on_network(events, shuffled, population_column=shuffled["traffic"], bandwidth=100)
    assert rate.summary()["population"]["total"] == pytest.approx(streets["traffic"] @ streets.length / 1000)


@pytest.mark.parametrize(
    ("cells", "total", "reading"),
    [
        (["10.000", "850", "0"], 10_850, "thousands"),
        (["1.250.000", "3", "0"], 1_250_003, None),
        (["10.000", "20.000", "0"], 30, "decimals"),
        (["10.000", "850", "1850"], 2710, "decimals"),
        (["10.000", "1850.000", "5"], 1865, None),
    ],
)
def test_points_in_the_traffic_mark_thousands_or_decimals(cells, total, reading):
    lines = pd.DataFrame({"wkt": [f"LINESTRING ({x} 0, {x + 1} 0)" for x in range(3)], "traffic": cells})
    with pytest.warns(FemkdeWarning, match=f"It is taken to mark {reading}") if reading else nullcontext():
        rate = estimate_on_network([(0.5, 0), (1.3, 0)], lines, population_column="traffic", bandwidth=1)
    assert rate.summary()["population"]["total"] == pytest.approx(total)


def test_conditions_and_weights_name_points_that_seem_to_mark_thousands():
    lines = pd.DataFrame({"wkt": [f"LINESTRING (0 0, 1 {y})" for y in (0, 1)], "traffic": ["850", "1.250"]})
    with pytest.warns(FemkdeWarning, match="could mark decimals or thousands. It is taken to mark decimals"):
        assert Domain.network(lines, where="traffic>2").area == pytest.approx(1)
    points = pd.DataFrame({"x": [100, 200], "y": [0, 0], "n": ["850", "1.250"]})
    with pytest.warns(FemkdeWarning, match="could mark decimals or thousands. It is taken to mark decimals"):
        assert estimate_on_network(points, TOWN, weights="n", bandwidth=100).total_weight == 851.25


def test_every_black_spot_is_found_or_the_search_says_that_it_stopped(monkeypatch, tmp_path):
    rng, starts = np.random.default_rng(0), np.arange(10, 300, 10)
    x = np.concatenate([rng.uniform(0, 300, 9000), *(rng.uniform(start, start + 1, 150) for start in starts)])
    lines = [[(start, 0), (start + 1, 0)] for start in range(300)]
    arguments = {"points": np.outer(x, (1, 0)), "lines": lines, "population_column": np.ones(300)}
    estimate_on_network(**arguments).write(tmp_path / "lines.csv")
    assert np.flatnonzero(pd.read_csv(tmp_path / "lines.csv")["cluster"] == "high").tolist() == starts.tolist()

    monkeypatch.setattr("femkde.analysis.scan.MOST_PEAKS", 5)
    with pytest.warns(FemkdeWarning, match="stopped after the 5 strongest peaks"):
        assert len(estimate_on_network(**arguments).clusters()) < len(starts)


@pytest.mark.parametrize("seed", range(3))
def test_a_black_spot_is_cut_out_of_a_low_cluster(seed):
    rng = np.random.default_rng(seed)
    x = np.concatenate([rng.uniform(0, 100, 500), rng.uniform(100, 200, 1500), rng.uniform(50, 51, 60)])
    rate = estimate_on_network(np.outer(x, (1, 0)), [(0, 0), (200, 0)], population_column=[1])
    spot = shapely.Point(50.5, 0)
    assert any(cluster.shape.intersects(spot) for cluster in rate.clusters())
    assert not any(cluster.shape.intersects(spot) for cluster in rate.clusters(side="low"))


def test_points_beyond_a_dead_end_are_copies_of_one_place():
    road = Domain.network([(0, 0), (1000, 0)])
    even = np.outer(np.random.default_rng(0).uniform(0, 1000, 300), (1, 0))
    beyond, at_end = (np.vstack([even, last]) for last in ([(-1, 2), (-3, 0), (-2, -4)], [(0, 0)] * 3))
    assert estimate_on_network(beyond, road).values == pytest.approx(estimate_on_network(at_end, road).values)


def test_copies_with_other_vertices_count_once_after_rounding_to_six_decimals(streets):
    copies = streets.segmentize(23).reverse()
    both = pd.concat([streets.geometry, copies]).to_crs(4326).transform(lambda degrees: degrees.round(6))
    assert Domain.network(both).area == pytest.approx(streets.geometry.length.sum(), rel=0.002)


def test_a_winding_river_counts_once_beside_a_copy_that_is_ten_centimetres_off():
    rng = np.random.default_rng(0)
    bends = np.column_stack([np.arange(200) * 10.0, rng.uniform(0, 20, 200)])
    angles = rng.uniform(0, 2 * np.pi, 200)
    copy = bends + 0.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    assert facts_of(placed([bends, copy])) == (pytest.approx(shapely.LineString(bends).length, rel=1e-3), 1)


def test_a_line_with_no_traffic_has_no_rate_and_leaves_its_junction_to_the_others():
    arms = [[(0, 0), end] for end in ((100, 0), (0, 100), (-100, 0))]
    events = [(0, 0), (0, 50), (-60, 0), (90, 0), (40, 0)]
    for traffic in ([2, np.nan, 2], [2, 0, 2]):
        with pytest.warns(FemkdeWarning, match="Left out 1 event on lines whose traffic is 0 or missing"):
            rate = estimate_on_network(events, arms, population_column=traffic, bandwidth=5000)
        assert rate.value([(50, 0), (0, 50)]) == pytest.approx([4 / 400, np.nan], nan_ok=True, rel=1e-3)


def test_a_risk_has_its_cluster_on_one_road_and_not_on_the_next(tmp_path):
    lines, rng = shapely.linestrings([[(0, 0), (1000, 0)], [(0, 5), (1000, 5)]]), np.random.default_rng(0)
    cases = draw(lines, lambda xy, line: 1 + 7.0 * (line == 0) * (np.abs(xy[:, 0] - 300) < 60), 250, rng)
    controls, _ = evenly(lines, 600, rng)
    risk = femkde.relative_risk(cases, controls, Domain.network(lines))
    (cluster,) = risk.clusters()
    assert shapely.box(180, -1, 420, 1).covers(cluster.shape)
    assert cluster.shape.covers(shapely.LineString([(250, 0), (350, 0)]))
    assert cluster.observed == shapely.dwithin(cluster.shape, shapely.points(cases), 1e-6).sum()
    assert risk.p_value((300, 0)) < 0.01 < 0.05 < risk.p_value((300, 5))
    risk.write(tmp_path / "risk.geojson")
    pieces = geopandas.read_file(tmp_path / "risk.geojson")
    assert shapely.length(pieces.geometry[pieces["cluster"] == "high"].values).sum() == pytest.approx(
        cluster.shape.length, abs=15
    )


def test_what_needs_an_area_is_refused_by_name(density, tmp_path):
    attempts = {
        "time": lambda: femkde.estimate_over_time(EVENTS, TOWN, time=np.arange(400)),
        "values": lambda: femkde.estimate_mean(EVENTS, TOWN, values=np.arange(400)),
        "exclude": lambda: femkde.estimate(EVENTS, TOWN, exclude=shapely.box(0, 0, 1, 1)),
        "population_column": lambda: femkde.estimate_rate(EVENTS, TOWN),
        "population": lambda: femkde.estimate_rate(EVENTS, PROBES, TOWN),
        "takes no by": lambda: estimate_on_network(EVENTS, TOWN, by=np.arange(400) % 2, population_column="traffic"),
        "zones": lambda: density.by_zone([shapely.box(0, 0, 1, 1)]),
        "area_interval": density.area_interval,
        "triangles": lambda: density.triangles,
        "Euler": lambda: density.sample(3, method="euler"),
        "so per": lambda: density.area(per="ha"),
        "tif": lambda: density.write(tmp_path / "a.tif"),
        "kml": lambda: density.write(tmp_path / "a.kml"),
        "raster": density.to_grid,
    }
    for name, attempt in attempts.items():
        with pytest.raises(InputError, match=rf"\b{name}\b"):
            attempt()


def test_the_commands_take_a_network(streets, density, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    streets.to_file("town.gpkg", layer="streets")
    streets[:3].to_file("town.gpkg", layer="canals")
    x, y = (EVENTS + CORNER).T
    pd.DataFrame({"x": x, "y": y, "kind": np.where(np.arange(400) % 4, "car", "bike")}).to_csv("crashes.csv")

    def run(words):
        status = main([*words.split(), "crashes.csv", "--network", "town.gpkg"])
        text = "".join(capsys.readouterr())
        assert status == (2 if "error:" in text else 0)
        return text

    assert "Choose with layer of Domain.network (--layer)" in run("estimate")
    text = run("estimate --layer streets --regions 50 -o map.png")
    assert f"{shapely.length(STREETS).sum() / 1000:.5g} km in 1 part" in text
    assert f"length {density.area(0.5):.6g} km" in text
    text = run("rate --layer streets --population-column traffic -o rate.csv -o rate.png")
    assert "per 1,000 traffic-km" in text
    text = run("risk --layer streets --by kind --cases bike --json -o risk.csv")
    assert pd.read_csv("risk.csv")["cases"].sum() == pytest.approx(json.loads(text)["cases"]) == 100
    run("estimate --layer streets --where traffic=1000 --outside snap --by kind --bandwidth 50m -o some.csv")
    table = pd.read_csv("some.csv")
    assert (set(table["traffic"]), table["expected_bike"].sum()) == ({1000}, pytest.approx(100))
    assert "is also an input" in run("estimate --layer streets -o town.gpkg")
