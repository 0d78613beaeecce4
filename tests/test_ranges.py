"""Home ranges from real collars, and what a paper reports of them."""

import json
import pickle
import re

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from oracles import pixels
from range_scenarios import wander

import femkde
from femkde import FemkdeWarning, InputError, estimate, estimate_groups
from femkde.cli import main

pytestmark = [pytest.mark.usefixtures("one_thread"), pytest.mark.filterwarnings("ignore:.*mesh is too coarse")]

DISC = shapely.Point(0, 0).buffer(6, quad_segs=4)
COARSE = {"mesh_size": 0.4}
XY, TIMES = wander(np.random.default_rng(1), 400, 0.1), np.arange(400)


def gaussian_area(level):
    return -2 * np.pi * np.log(1 - level)


def herd(centres, fixes, sizes=None):
    """The rows of animals 'a', 'b' and so on, with ten fixes a day and about one crossing."""
    tables = []
    for k, (centre, count) in enumerate(zip(centres, fixes, strict=True)):
        x, y = (centre + wander(np.random.default_rng(k), count, 0.1) * (sizes[k] if sizes else 1)).T
        when = pd.date_range("2022-01-01", periods=count, freq="144min")
        tables.append(pd.DataFrame({"x": x, "y": y, "when": when, "animal": "abcdefgh"[k]}))
    return pd.concat(tables, ignore_index=True)


@pytest.fixture(scope="module")
def clean():
    return estimate(XY, DISC, track=TIMES, **COARSE)


def test_bad_fixes_change_neither_the_range_nor_its_box(tmp_path):
    rows = herd([(0, 0)], [400]).assign(x=lambda rows: 11 + rows.x / 70, y=lambda rows: 47 + rows.y / 100)
    bad = [0, 1, 100, 250]
    rows.drop(bad).to_csv(tmp_path / "clean.csv", index=False)
    rows.loc[bad, ["x", "y"]] = [(11.6, 48.1), (11.6, 48.1), (0, 0), (-120, -60)]
    rows.to_csv(tmp_path / "bad.csv", index=False)
    options = {"track": "when", "crs": 4326, "mesh_size": "600m"}
    expected = estimate(tmp_path / "clean.csv", **options)
    with pytest.warns(FemkdeWarning, match="Left out 4 suspect fixes.*rows 2 to 3, 102, 252"):
        found = estimate(tmp_path / "bad.csv", **options)
    np.testing.assert_allclose(found.values, expected.values)
    found.write(tmp_path / "rows.csv")
    assert len(pd.read_csv(tmp_path / "rows.csv")) == 400


def test_fixes_with_no_weight_or_outside_are_as_if_they_were_not_there():
    is_day = TIMES % 10 < 6
    weighted = estimate(XY, DISC, track=TIMES, weights=is_day * 1.0, **COARSE)
    by_day = estimate(XY[is_day], DISC, track=TIMES[is_day], **COARSE)
    west, is_west = DISC & shapely.box(-9, -9, 0, 9), XY[:, 0] < 0
    with pytest.warns(FemkdeWarning, match="outside the domain"):
        cut = estimate(XY, west, track=TIMES, **COARSE)
    for found, expected in [(weighted, by_day), (cut, estimate(XY[is_west], west, track=TIMES[is_west], **COARSE))]:
        assert found.summary()["effective_fixes"] == pytest.approx(expected.summary()["effective_fixes"])
        assert found.area() == pytest.approx(expected.area(), rel=1e-3)


def test_the_fixes_that_count_are_not_suspects_beside_many_that_do_not():
    xy, times, counts = np.vstack([XY + 100, XY + 100, XY[::5]]), np.arange(880), np.arange(880) >= 800
    expected = estimate(XY[::5], DISC, track=times[counts], **COARSE).area()
    assert estimate(xy, DISC, track=times, weights=counts * 1.0, **COARSE).area() == pytest.approx(expected)
    assert estimate(xy, DISC, track=times, outside="drop", **COARSE).area() == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*not yet known")
def test_a_few_lone_fixes_do_not_stand_for_the_weeks_around_them():
    xy = wander(np.random.default_rng(3), 2000, 0.002)
    tests = xy.mean(axis=0) + 2.5 * np.array([(1, 0), (0, 1), (-1, 0), (0, -1)])
    alone = estimate(xy, DISC, track=np.arange(2000), **COARSE)
    times = np.append([-480, -360, -240, -120], np.arange(2000))
    with_tests = estimate(np.vstack([tests, xy]), DISC, track=times, max_speed="inf", **COARSE)
    assert with_tests.area() == pytest.approx(alone.area(), rel=0.15)


def test_a_core_area_around_a_nest_says_that_it_is_smoothing():
    trips = np.maximum(np.sin(np.arange(1200) / 4) - 0.4, 0)[:, None] * wander(np.random.default_rng(0), 1200, 0.05)
    density = estimate(trips + np.random.default_rng(0).normal(0, 1e-3, (1200, 2)), DISC, track=np.arange(1200))
    with pytest.warns(FemkdeWarning, match="50% region is far larger than the ground"):
        density.area(0.5)


def test_a_habitat_map_shapes_the_range(clean):
    poor = shapely.MultiPolygon([shapely.box(left, -9, left + 1, 9) for left in range(-6, 6, 2)])
    shaped = estimate(XY, DISC, track=TIMES, pilot=lambda xy: np.where(xy[:, 0] % 2 < 1, 0.01, 1), mesh_size=0.2)
    assert clean.probability(poor) == pytest.approx(0.5, abs=0.03)
    assert shaped.probability(poor) < 0.25


def test_the_box_grows_until_it_holds_the_range():
    xy = np.column_stack([np.linspace(0, 10, 200), np.zeros(200)]) + wander(np.random.default_rng(0), 200, 0.1) / 10
    with pytest.warns(FemkdeWarning, match="not yet known"):
        boxed, wide = (
            estimate(xy, domain, track=np.arange(200), mesh_size=0.7)
            for domain in (None, shapely.box(-20, -20, 30, 20))
        )
    assert boxed.area(0.99) == pytest.approx(wide.area(0.99), rel=0.03)


def test_a_region_that_the_box_cuts_is_named_and_the_command_makes_room(tmp_path, capsys):
    xy = np.array([(0, 0), (1, 0), (0, 1), (1, 1), (0.5, 0.5)])
    with pytest.warns(FemkdeWarning, match="reaches the edge of the box"):
        estimate(xy, bandwidth=0.5, method="heat").area()
    pd.DataFrame(xy, columns=["east", "north"]).to_csv(tmp_path / "a.csv", index=False)
    flags = ["--bandwidth", "0.5", "--method", "heat", "--crs", "planar", "--regions", "95", "--json"]
    assert main(["estimate", str(tmp_path / "a.csv"), *flags]) == 0
    at = pixels((-3, -3, 4, 4), 200)
    heights = np.sort(np.exp(-2 * np.square(at[:, None] - xy).sum(axis=2)).sum(axis=1))[::-1]
    free_area = np.searchsorted(np.cumsum(heights), 0.95 * heights.sum()) * (7 / 200) ** 2
    assert json.loads(capsys.readouterr().out)["regions"][0]["area"] == pytest.approx(free_area, rel=0.05)


@pytest.mark.filterwarnings("ignore:.*not yet known")
@pytest.mark.parametrize("options", [{}, {"bandwidth": 0.1}])
def test_intervals_of_tracks_hold_the_true_area_about_as_often_as_they_say(options):
    """Of 30 exact intervals, 95% ones miss over 5 times once in 300 trials, and 50% ones 8 to 22 times as a rule."""
    misses = {0.95: 0, 0.5: 0}
    for seed in range(30):
        xy = wander(np.random.default_rng(seed), 300, 0.1)
        density = estimate(xy, DISC, track=np.arange(300), **COARSE, **options)
        for confidence in misses:
            low, high = density.area_interval(0.9, confidence)
            misses[confidence] += not low <= gaussian_area(0.9) <= high
    assert misses[0.95] <= 5
    assert 8 <= misses[0.5] <= 22


def test_intervals_of_independent_points_hold_the_truth_and_are_about_as_wide_as_a_quantile_is_noisy():
    """The area within a Gaussian's contour is exponential, so the noise of its sample quantile is known."""
    samples = np.random.default_rng(0).normal(size=(20, 300, 2))
    low, high = np.transpose([estimate(xy, DISC, bandwidth=0.35, **COARSE).area_interval(0.9) for xy in samples])
    assert np.sum((low > gaussian_area(0.9)) | (high < gaussian_area(0.9))) <= 3
    noise = np.sqrt(0.9 / 0.1 / 300) / np.log(10)
    assert 1 < np.median(np.log(high / low)) / (2 * 1.96 * noise) < 1.4


def test_an_interval_has_the_unit_of_the_area_and_survives_saving(clean, tmp_path):
    in_metres = femkde.Domain(shapely.transform(DISC, lambda xy: 1000 * xy + 5e5), crs=32633)
    density = estimate(1000 * XY + 5e5, in_metres, track=TIMES, mesh_size=400)
    low, high = density.area_interval()
    assert low < density.area() < high
    assert (low, high) == pytest.approx(clean.area_interval(), rel=0.03)
    assert density.area_interval(per="ha") == pytest.approx((100 * low, 100 * high))
    density.write(tmp_path / "a.npz")
    assert femkde.read(tmp_path / "a.npz").area_interval() == pytest.approx((low, high))


def test_what_has_no_interval_says_why(clean, tmp_path):
    clean.write(tmp_path / "a.npz")
    arrays = dict(np.load(tmp_path / "a.npz"))
    arrays["meta"] = re.sub(r'"effective_fixes": [\d.]+', '"effective_fixes": 0', str(arrays["meta"]))  # as 0.2.0 could
    np.savez(tmp_path / "a.npz", **arrays)
    femkde.read(tmp_path / "a.npz").write(tmp_path / "a.geojson", regions=[0.95])
    with pytest.raises(InputError, match="Estimate it again"):
        femkde.read(tmp_path / "a.npz").area_interval()
    with pytest.raises(InputError, match="confidence must be between 0 and 1"):
        clean.area_interval(confidence=95)
    with pytest.raises(InputError, match="at least 5 points"):
        estimate(XY[:3], DISC, bandwidth=1, **COARSE).area_interval()
    animals = estimate_groups(herd([(0, 0)] * 2, [300] * 2), DISC, by="animal", track="when", adjust=0.5, **COARSE)
    with pytest.raises(InputError, match="only with the automatic bandwidth"):
        animals.combined().area_interval()


def test_each_animal_counts_the_same_in_the_combined_range(tmp_path):
    lake = shapely.box(-12, -5, 12, 5)
    rows = herd([(-7, 0), (7, 0), (7, 0)], [900, 300, 200])
    animals = estimate_groups(rows, lake, by="animal", track="when", barriers=[(0, -9), (0, 9)], **COARSE)
    combined = animals.combined()
    assert combined.probability(shapely.box(-12, -5, 0, 5)) == pytest.approx(1 / 3, abs=1e-6)
    at = pixels(lake.bounds, 20)
    mean = np.mean([density.pdf(at) for density in animals.values()], axis=0)
    np.testing.assert_allclose(combined.pdf(at), mean, atol=0.03 * mean.max())

    facts = combined.summary()["combined"]
    assert facts["held_by_others"]["a"] < 1e-6
    assert facts["held_by_others"]["b"] > 0.8
    assert not facts["enough"]
    combined.write(tmp_path / "a.npz")
    for again in (femkde.read(tmp_path / "a.npz"), pickle.loads(pickle.dumps(combined))):
        assert again.summary()["combined"] == facts
        assert again.area_interval() == pytest.approx(combined.area_interval())


@pytest.mark.filterwarnings("ignore:.*not yet known")
def test_the_combined_range_is_the_same_in_a_vast_domain():
    rows, country = herd([(0, 0), (1, 0)], [100, 80]), shapely.box(-500, -500, 500, 500)
    animals = estimate_groups(rows, country, by="animal", track="when")
    at = pixels((-8, -8, 8, 8), 100)
    heights = np.sort(np.mean([density.pdf(at) for density in animals.values()], axis=0))[::-1]
    on_grid = np.searchsorted(np.cumsum(heights), 0.95 * heights.sum()) * 0.16**2
    assert animals.combined().area() == pytest.approx(on_grid, rel=0.03)


def test_a_row_of_the_table_counts_snapped_fixes_once_and_holds_the_warning_of_its_region():
    west = DISC & shapely.box(-9, -9, 0.5, 9)
    table = estimate_groups(herd([(0, 0)], [300]), west, by="animal", track="when", outside="snap", **COARSE).table()
    assert (table["fixes"][0], table["left_out"][0]) == (300, 0)
    groups = estimate_groups(XY[:20], by=["a"] * 20, bandwidth=3, **COARSE)
    with pytest.warns(FemkdeWarning, match="Group 'a': The 95% region reaches the edge"):
        assert "95% region reaches the edge" in groups.table([0.95])["warnings"][0]


def test_the_command_writes_the_table_the_polygons_and_legible_panels(tmp_path, capsys):
    rows = herd([(0, 0), (40, 0), (20, 20)], [400, 300, 3], sizes=[1, 0.3, 1]).replace({"animal": {"b": "=b"}})
    rows.loc[7, "x"] = 900
    rows.assign(x=5e5 + 1000 * rows.x, y=5e6 + 1000 * rows.y).to_csv(tmp_path / "fixes.csv", index=False)
    flags = ["--by", "animal", "--track", "when", "--crs", "32633", "--regions", "95", "--mesh-size", "1.5km", "--json"]
    outputs = [f"--output={tmp_path / name}" for name in ("table.csv", "ranges.shp", "ranges.svg")]
    assert main(["estimate", str(tmp_path / "fixes.csv"), *flags, *outputs]) == 0

    table = pd.read_csv(tmp_path / "table.csv", index_col="group")
    assert list(table.fixes.fillna(0)[["a", "'=b", "c"]]) == [399, 300, 0]
    assert table.days["a"] == pytest.approx(39.9)
    assert "row 9" in table.warnings["a"]
    assert table.warnings["c"].startswith("Skipped")
    polygon = geopandas.read_file(tmp_path / "ranges.shp").set_index("group").loc["a"]
    (region,) = (each for each in json.loads(capsys.readouterr().out)["regions"] if each["group"] == "a")
    assert polygon.geometry.area / 1e6 == pytest.approx(table.area_95["a"])
    for end in ("low", "high"):
        assert polygon[f"area_{end}"] == pytest.approx(table[f"area_95_{end}"]["a"])
        assert polygon[f"area_{end}"] == pytest.approx(region[f"area_{end}"])
    assert "each panel has its own view" in (tmp_path / "ranges.svg").read_text()


def test_each_small_range_fills_its_panel_unless_a_view_is_given():
    rows = herd([(0, 0), (60, 0)], [300, 300])
    animals = estimate_groups(rows, shapely.box(-6, -6, 66, 6), by="animal", track="when", mesh_size=0.6)
    for ax, centre in zip(animals.plot(), (0, 60), strict=True):
        left, right = ax.get_xlim()
        assert centre - 9 < left < centre - 2 < centre + 2 < right < centre + 9
    assert all(np.ptp(ax.get_xlim()) > 60 for ax in animals.plot(extent="points"))
    assert all(np.ptp(ax.get_xlim()) > 60 for ax in animals.plot(Figure().subplots(1, 2, sharex=True)))


def test_the_command_combines_the_animals(tmp_path, capsys):
    herd([(0, 0)] * 3, [300] * 3).to_csv(tmp_path / "fixes.csv", index=False)
    (tmp_path / "disc.wkt").write_text(DISC.wkt)
    command = ["estimate", str(tmp_path / "fixes.csv"), "--domain", str(tmp_path / "disc.wkt"), "--crs", "planar"]
    command += ["--track", "when", "--mesh-size", "0.4", "--combined"]
    assert main([*command, "--by", "animal", "--regions", "95", "-o", str(tmp_path / "table.csv")]) == 0
    printed = capsys.readouterr().out
    assert "there are enough animals" in printed
    assert printed.count("95% interval") == 1
    assert list(pd.read_csv(tmp_path / "table.csv").group) == ["a", "b", "c"]
    assert main(command) != 0
    assert "Give --by" in capsys.readouterr().err
