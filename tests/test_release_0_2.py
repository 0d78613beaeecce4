"""A program written for release 0.2.0, with every name, option and flag that it added. It must never change."""

import json
import logging
import pickle
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib.figure import Figure
from PIL import Image

import femkde
from femkde.cli import main
from femkde.sklearn import DiffusionDensity

# A park of 1 km², with a pond in its north-east corner and a fence that cuts off its south.
UTM = "EPSG:32632"
CORNER = np.array([500_000, 5_000_000])
PARK = shapely.box(*CORNER, *(CORNER + 1000))
POND = shapely.box(*(CORNER + 900), *(CORNER + 1000))
FENCE = shapely.LineString(np.add(CORNER, [(0, 200), (1000, 200)]))
SOUTH_OF_FENCE = shapely.box(*CORNER, *np.add(CORNER, (1000, 200)))
WEST_HALF = shapely.box(*CORNER, *np.add(CORNER, (500, 1000)))
WEST, MIDDLE, EAST, IN_POND = np.add(CORNER, [(300, 500), (500, 500), (700, 500), (950, 950)])
KERNEL = {"bandwidth": 100, "mesh_size": 40, "crs": UTM}
SLOW_GROUND = KERNEL | {"bandwidth": 200, "friction": "twos.tif"}  # which comes to the same kernel
OBSTACLES = {"exclude": POND, "barriers": FENCE}
TILES = "https://tiles.invalid/{z}/{x}/{y}.png"

# One sighting on each of the first 12 days of each month, moving from west to east in the course of the year.
# The dates are written day first, and could as well be read month first.
MONTH, DAY = np.repeat(np.arange(1, 13), 12), np.tile(np.arange(1, 13), 12)
SCATTER = np.random.default_rng(0).uniform((-80, -250), (80, 250), (144, 2))
XY = CORNER + np.column_stack([175 + 50 * MONTH, np.full(144, 500)]) + SCATTER
TABLE = pd.DataFrame(
    {
        "x": XY[:, 0],
        "y": XY[:, 1],
        "date": [f"{day:02}/{month:02}/2021" for day, month in zip(DAY, MONTH, strict=True)],
        "half": np.where(MONTH <= 6, "first", "second"),
        "checked": np.where(DAY <= 9, "true", "false"),
    }
)


def write_raster(path, values):
    """Write the values (20, 20) as a raster of the park, with cells of 50 m."""
    transform = rasterio.Affine(50, 0, CORNER[0], 0, -50, CORNER[1] + 1000)
    with rasterio.open(path, "w", "GTiff", 20, 20, 1, UTM, transform, "float32") as raster:
        raster.write(values.astype("float32"), 1)


def circling_track():
    """Return the hourly fixes of an animal that circles the middle of the park 20 times, at a changing distance."""
    hours = np.arange(400)
    radius = 200 + 80 * np.sin(hours / 7)
    x, y = MIDDLE[:, None] + radius * [np.cos(2 * np.pi * hours / 20), np.sin(2 * np.pi * hours / 20)]
    times = pd.Timestamp("2021-01-01") + pd.to_timedelta(hours, "h")
    return pd.DataFrame({"x": x, "y": y, "time": times.strftime("%d/%m/%Y %H:%M")})


@pytest.fixture(scope="module", autouse=True)
def files(tmp_path_factory):
    """Work in a folder that holds the park and the sightings as files."""
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("park"))
        for name, shape in {"park": PARK, "pond": POND, "fence": FENCE}.items():
            gpd.GeoSeries([shape], crs=UTM).to_file(f"{name}.gpkg")
        TABLE.to_csv("sightings.csv", index=False)
        circling_track().to_csv("track.csv", index=False)
        with pd.ExcelWriter("sightings.xlsx") as book:
            TABLE[:20].to_excel(book, sheet_name="few", index=False)
            TABLE.to_excel(book, sheet_name="all", index=False)
        write_raster("twos.tif", np.full((20, 20), 2))
        write_raster("more_in_the_east.tif", np.tile(np.repeat([1, 3], 10), (20, 1)))
        yield


@pytest.fixture(scope="module")
def density():
    return femkde.estimate(XY, PARK, **KERNEL)


@pytest.fixture(scope="module")
def groups():
    return femkde.estimate_groups(TABLE, PARK, by="half", points_where="checked=true", **KERNEL, **OBSTACLES)


@pytest.fixture(scope="module")
def series():
    return femkde.estimate_over_time(
        TABLE, PARK, time="date", time_bandwidth="30d", period=None, steps=2, date_order="dmy", **KERNEL
    )


@pytest.fixture(scope="module")
def risk():
    first, second = TABLE[MONTH <= 6], TABLE[MONTH > 6]
    return femkde.relative_risk(first, second, PARK, points_where={"checked": "true"}, **SLOW_GROUND, **OBSTACLES)


@pytest.fixture
def command(capsys):
    """Return a function that runs a line of the command, and gives what it printed as JSON and as messages."""

    def run(line):
        assert main([*line.split(), "--json"]) == 0
        printed = capsys.readouterr()
        return json.loads(printed.out), printed.err

    return run


def test_domains_with_areas_cut_out_and_barriers():
    for domain in (
        femkde.Domain(PARK, UTM, POND, FENCE),
        femkde.Domain(shape="park.gpkg", exclude=gpd.read_file("pond.gpkg").to_crs(3857), barriers="fence.gpkg"),
        femkde.Domain.read("park.gpkg", UTM, exclude="pond.gpkg", barriers=FENCE),
    ):
        assert (domain.area, domain.barriers.length) == pytest.approx((990_000, 1000), rel=1e-4)
    assert femkde.Domain(pd.DataFrame({"x": [0, 4, 0], "y": [0, 0, 3]})).area == 6
    assert femkde.Domain("twos.tif").area == pytest.approx(1e6)


def test_no_mass_is_in_an_excluded_area_or_behind_a_barrier(density):
    fenced = femkde.estimate(XY, PARK, **KERNEL, **OBSTACLES)
    assert fenced.pdf(IN_POND) == 0 < density.pdf(IN_POND)
    assert fenced.probability(SOUTH_OF_FENCE) < 1e-9 < 0.01 < density.probability(SOUTH_OF_FENCE)


@pytest.mark.parametrize("friction", ["twos.tif", lambda xy: np.full(len(xy), 2.0)], ids=["raster", "function"])
def test_a_friction_of_two_halves_the_bandwidth(density, friction):
    slow = femkde.estimate(XY, PARK, **(SLOW_GROUND | {"friction": friction}))
    assert slow.pdf([WEST, EAST]) == pytest.approx(density.pdf([WEST, EAST]), rel=0.02)


def test_a_wide_kernel_gives_back_the_raster_that_is_its_pilot():
    smooth = femkde.estimate(XY, PARK, pilot="more_in_the_east.tif", **(KERNEL | {"bandwidth": 3000}))
    assert smooth.probability(WEST_HALF) == pytest.approx(0.25, abs=0.02)


def test_picking_a_sheet_and_rows():
    def count(points, **options):
        return femkde.estimate(points, PARK, **KERNEL, **options).n_points

    assert count("sightings.xlsx", points_layer="few") == 20
    assert count(TABLE, points_where={"checked": "true"}) == 108
    assert count("sightings.csv", points_where=["half=first", "checked!=true"]) == 18


def test_a_covariance_matrix_as_the_bandwidth():
    covariance = np.array([[100.0**2, 3000], [3000, 60.0**2]])
    tilted = femkde.estimate([MIDDLE], PARK, bandwidth=covariance, mesh_size=30, crs=UTM)
    assert tilted.bandwidth == pytest.approx((100, 60))
    assert tilted.bandwidth_matrix == pytest.approx(covariance)
    assert tilted.pdf(MIDDLE) == pytest.approx(1 / (2 * np.pi * np.sqrt(np.linalg.det(covariance))), rel=0.05)
    assert tilted.at((200, 120)).bandwidth_matrix == pytest.approx(4 * covariance)


def test_the_default_is_a_blend(caplog):
    with caplog.at_level(logging.DEBUG, "femkde"):
        default = femkde.estimate(XY, PARK)
    assert default.method == "diffusion"
    assert sum(default.summary()["blend"].values()) == pytest.approx(1, abs=0.01)
    assert any(record.name == "femkde" for record in caplog.records)


def test_areas_and_overlaps(density):
    assert density.area() == pytest.approx(density.region(0.95).area / 1e6)
    assert density.area(0.5, "ha") == density.area(level=0.5, per="ha") == pytest.approx(density.region(0.5).area / 1e4)
    assert density.overlap(density) == pytest.approx(1, abs=1e-3)
    # Two Gaussians whose centres are d apart overlap by exp(-d² / 8 h²).
    west, east = (femkde.estimate([centre], PARK, bandwidth=100) for centre in (WEST, EAST))
    assert west.overlap(other=east) == pytest.approx(np.exp(-2), rel=0.1)


def test_rasters_like_another(density):
    grid = density.to_grid(None, "ha", "twos.tif")
    assert (grid.values.shape, grid.cell_size, grid.bounds) == ((20, 20), 50, PARK.bounds)
    assert grid.values.sum() / 4 == pytest.approx(144, rel=1e-3)  # a cell is a quarter of a hectare
    assert density.to_grid(cell_size=100, like="domain").values.shape == (10, 10)


def test_colour_scales(density):
    def colour_at_half(scale):
        norm = density.plot(Figure().add_subplot(), scale=scale).collections[0].norm
        return norm((norm.vmin + norm.vmax) / 2)

    assert colour_at_half("linear") == pytest.approx(0.5)
    assert colour_at_half("log") > 0.7
    assert colour_at_half("auto") > 0.49


@pytest.mark.parametrize(("name", "bands"), [("density", 1), ("groups", 2), ("series", 2), ("risk", 3)])
def test_each_result_has_a_web_map_and_a_raster_like_another(name, bands, request):
    result = request.getfixturevalue(name)
    assert "Sightings in the park" in result.explore(title="Sightings in the park", basemap="none")._repr_html_()
    result.write(f"{name}.html", basemap=TILES)
    assert "tiles.invalid" in Path(f"{name}.html").read_text(encoding="utf-8")
    result.write(f"{name}.tif", like="twos.tif")
    with rasterio.open(f"{name}.tif") as raster:
        assert (raster.count, raster.shape, tuple(raster.bounds)) == (bands, (20, 20), PARK.bounds)


def test_a_track():
    fixes = circling_track()
    by_column = femkde.estimate(fixes, PARK, track="time", date_order="dmy", crs=UTM)
    by_array = femkde.estimate(fixes[["x", "y"]].to_numpy(), PARK, track=np.arange(400), crs=UTM)
    assert 10 < by_column.summary()["effective_fixes"] < 200
    assert by_array.area() == pytest.approx(by_column.area(), rel=1e-3)


def test_groups(groups):
    assert [group.n_points for group in groups.values()] == [54, 54]
    assert groups["first"].pdf(IN_POND) == 0
    between = groups["first"].overlap(groups["second"])
    assert 0 < between < 0.8
    assert groups.overlap() == pytest.approx(np.array([[1, between], [between, 1]]), abs=1e-3)


def test_a_group_outside_the_domain_is_skipped():
    with pytest.warns(femkde.FemkdeWarning, match="stray"):
        groups = femkde.estimate_groups([WEST, EAST, CORNER - 500], PARK, by=["west", "east", "stray"], **KERNEL)
    assert sorted(groups) == ["east", "west"]


def test_a_series(series):
    assert isinstance(series, femkde.Series)
    assert (len(series.times), series.time_bandwidth, series.domain.area) == (2, 30, 1e6)
    assert np.datetime64("2020-12-31") <= series.times[0] < series.times[1] <= np.datetime64("2021-12-13")
    assert series.summary()["points"] == 144

    february, june = series.frame("2021-02-01"), series.frame(time="2021-06-20")
    assert isinstance(june, femkde.Density)
    assert february.probability(WEST_HALF) > 0.9 > 0.1 > series.frame("2021-11-15").probability(WEST_HALF)
    assert june.total_weight == pytest.approx(144 / 365, rel=0.05)
    assert series.intensity(MIDDLE, "2021-06-20") == pytest.approx(june.intensity(MIDDLE))
    each = series.intensity(xy=[WEST, WEST], time=["2021-02-01", "2023-02-01"])
    assert each == pytest.approx([february.intensity(WEST), 0])


def test_the_pictures_and_files_of_a_series(series):
    axes = Figure().subplots(2)
    assert list(series.plot(axes, scale="linear")) == list(axes)
    assert len(series.plot(axes=Figure().subplots(2))) == 2
    series.write(path="series.gif")
    with Image.open("series.gif") as animation:
        assert animation.n_frames == 2
    series.write("series.pvd")
    assert Path("series.pvd").read_text().count("<DataSet") == 2


def test_a_series_of_plain_numbers_with_a_period():
    cycle = femkde.estimate_over_time(
        points=XY, domain=PARK, time=MONTH + 12 * DAY, time_bandwidth="auto", period=12, steps=None, **KERNEL
    )
    assert 0 < cycle.time_bandwidth < 12
    assert cycle.intensity(WEST, 3) == pytest.approx(cycle.intensity(WEST, 15))
    assert cycle.intensity(WEST, 3) > 2 * cycle.intensity(WEST, 9)


def test_a_risk(risk):
    assert (risk.n_cases, risk.n_controls, risk.domain.barriers.length) == pytest.approx((54, 54, 1000))
    assert risk.log_ratio(WEST) > 0 > risk.log_ratio(EAST)
    assert np.isnan(risk.log_ratio(IN_POND))
    first, second = TABLE[MONTH <= 6], TABLE[MONTH > 6]
    no_friction = femkde.relative_risk(first, second, PARK, points_where="checked=true", **KERNEL, **OBSTACLES)
    assert risk.log_ratio([WEST, EAST]) == pytest.approx(no_friction.log_ratio([WEST, EAST]), rel=0.02)


def test_saved_densities_keep_their_barriers(groups):
    groups["first"].write("fenced.npz")
    for copy in (femkde.read("fenced.npz"), pickle.loads(pickle.dumps(groups["first"]))):
        assert copy.area() == pytest.approx(groups["first"].area())
        assert copy.at(300).probability(SOUTH_OF_FENCE) < 1e-9


def test_scikit_learn():
    model = DiffusionDensity(PARK, **SLOW_GROUND, **OBSTACLES).fit(XY)
    assert model.score_samples([IN_POND]) == -np.inf
    assert model.density_.probability(SOUTH_OF_FENCE) < 1e-9
    no_friction = femkde.estimate(XY, PARK, **KERNEL, **OBSTACLES)
    assert model.score_samples([WEST, EAST]) == pytest.approx(no_friction.logpdf([WEST, EAST]), abs=0.02)


PLACE = "--domain park.gpkg --exclude pond.gpkg --barriers fence.gpkg"
SHARED = f"sightings.csv {PLACE} --friction twos.tif --points-where checked=true --bandwidth 200 --mesh-size 40"


def test_the_command_estimate(command):
    own = "--pilot more_in_the_east.tif --by half --scale log --verbose"
    facts, steps = command(f"estimate {SHARED} {own} --like twos.tif -o a.tif --basemap {TILES} -o a.html")
    assert (facts["points"], facts["method"], np.shape(facts["overlap"])) == (108, "diffusion", (2, 2))
    assert steps
    assert "tiles.invalid" in Path("a.html").read_text(encoding="utf-8")
    with rasterio.open("a.tif") as raster:
        values = np.nan_to_num(raster.read())
    assert values.shape == (2, 20, 20)
    assert values[:, 0, -1].max() == 0  # the pond
    assert values[:, -1].max() < 1e-9 * values.max()  # south of the fence


def test_the_command_with_times(command):
    facts, _ = command(f"estimate track.csv {PLACE} --track time --date-order dmy")
    assert 10 < facts["effective_fixes"] < 200
    timing = "--time date --date-order mdy --time-bandwidth 30d --period year --steps 3"
    facts, _ = command(f"estimate {SHARED} {timing} -o b.tif --like domain --cell-size 100")
    assert (facts["points"], facts["time_bandwidth"], facts["period"]) == (108, 30, "year")
    with rasterio.open("b.tif") as raster:
        assert (raster.count, raster.shape) == (3, (10, 10))


def test_the_commands_risk_and_mesh(command):
    facts, steps = command(f"risk {SHARED} --by half --cases first -v --like twos.tif -o c.tif --basemap none")
    assert (facts["cases"], facts["controls"]) == (54, 54)
    assert steps
    with rasterio.open("c.tif") as raster:
        assert raster.shape == (20, 20)
    plain, _ = command("mesh park.gpkg --size 100 --exclude pond.gpkg")
    fenced, _ = command("mesh park.gpkg --size 100 --exclude pond.gpkg --barriers fence.gpkg --verbose")
    assert (plain["area"], fenced["area"]) == pytest.approx((990_000, 990_000), rel=1e-4)
    assert fenced["nodes"] > plain["nodes"]  # those on the fence are doubled
