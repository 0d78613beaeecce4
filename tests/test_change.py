"""What the automatic series finds: flares, drifts and totals, and how sure it says that it is."""

import json

import dask.dataframe
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from matplotlib.colors import to_hex
from oracles import SQUARE, TWO_ROOMS

from femkde import FemkdeWarning, InputError, estimate_over_time
from femkde.cli import main
from femkde.model.series.totals import smoothed_rates

pytestmark = pytest.mark.usefixtures("one_thread")
NEW_YEAR = np.datetime64("2022-01-01")
WEST, EAST = shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)
PLAIN = {"bandwidth": 0.4, "mesh_size": 0.3, "time_bandwidth": 200}  # a quick map, where only the test matters


def events_in(series, start, end, shape=SQUARE):
    frame = series.frame(start, end)
    return frame.probability(shape) * frame.total_weight * ((np.datetime64(end) - np.datetime64(start)).astype(int))


def disc(place, radius):
    return shapely.Point(place).buffer(radius)


@pytest.fixture(scope="module")
def drift_and_flare():
    """Two years of events that drift east, and 60 more at one address in the week from 7 March."""
    rng = np.random.default_rng(0)
    days = rng.integers(0, 730, 2000)
    xy = np.column_stack([rng.beta(3 + days / 365, 5 - days / 365), rng.beta(4, 4, 2000)])
    xy, days = np.vstack([xy, [(0.7, 0.7)] * 60]), np.append(days, 65 + np.arange(60) % 7)
    with pytest.warns(FemkdeWarning, match="one place"):
        return estimate_over_time(xy, SQUARE, time=NEW_YEAR + days), xy, NEW_YEAR + days


def test_a_slow_drift_and_a_weeks_flare_at_one_address_both_show(drift_and_flare):
    series, xy, dates = drift_and_flare
    address = disc((0.7, 0.7), 0.04)
    assert events_in(series, "2022-03-07", "2022-03-14", address) == pytest.approx(60, rel=0.1)
    assert events_in(series, "2022-02-01", "2022-03-07", address) < 2
    assert events_in(series, "2022-03-14", "2022-05-01", address) < 2
    for start, end in [("2022-04-01", "2022-08-01"), ("2023-08-01", "2024-01-01")]:
        counted = np.sum((dates >= np.datetime64(start)) & (dates < np.datetime64(end)) & (xy[:, 0] > 0.5))
        assert events_in(series, start, end, EAST) == pytest.approx(counted, rel=0.15)


def test_the_summary_names_the_flare_and_counts_it_rightly(drift_and_flare):
    series, xy, dates = drift_and_flare
    facts = series.summary()
    assert facts["changes"]
    first = facts["departures"][0]
    assert (first["time"], first["radius"], first["observed"]) == ("2022-03-07 to 2022-03-13", 0, 60)
    assert (first["x"], first["y"]) == pytest.approx((0.7, 0.7))
    for departure in facts["departures"]:
        near = np.hypot(xy[:, 0] - departure["x"], xy[:, 1] - departure["y"]) <= departure["radius"] + 1e-9
        then = (dates >= np.datetime64(departure["start"])) & (dates < np.datetime64(departure["end"]))
        assert departure["observed"] == pytest.approx(np.sum(near & then), rel=0.02)
        assert departure["expected"] == pytest.approx(near.sum() * then.mean(), rel=0.02)


def test_the_frames_of_a_raster_add_up_to_the_events_of_their_months(drift_and_flare, tmp_path):
    series, _, dates = drift_and_flare
    series.write(tmp_path / "a.tif", cell_size=0.02)
    months, counts = np.unique(dates.astype("M8[M]"), return_counts=True)
    with rasterio.open(tmp_path / "a.tif") as raster:
        assert [name.partition(":")[0] for name in raster.descriptions] == [str(month) for month in months]
        in_a_day = np.nansum(raster.read(), axis=(1, 2)) * 0.02**2
    totals = in_a_day * ((months + 1).astype("M8[D]") - months.astype("M8[D]")).astype(int)
    assert totals.sum() == pytest.approx(2060, rel=0.005)
    assert (np.abs(totals - counts) < 3.5 * np.sqrt(counts)).all()
    np.testing.assert_allclose([frame["total"] for frame in series.summary()["frames"]], totals, rtol=0.005)


def towns_by_week(rng, sizes):
    """A table of 20 weeks of Poisson counts, at towns of those mean sizes, through an epidemic that all share."""
    towns = rng.uniform(0.1, 0.9, (len(sizes), 2))
    counts = rng.poisson(np.outer(sizes, 1 + np.sin(np.linspace(0, np.pi, 20))))
    weeks = np.tile(np.datetime64("2022-01-03") + 7 * np.arange(20), len(sizes))
    return pd.DataFrame({"x": towns[:, 0].repeat(20), "y": towns[:, 1].repeat(20), "date": weeks, "n": counts.ravel()})


def test_a_village_that_flares_shows_beside_large_towns():
    table = towns_by_week(np.random.default_rng(1), [3] * 25 + [30] * 10)
    table.loc[10, "n"] += 70
    village = table.loc[10, ["x", "y"]].to_numpy(float)
    series = estimate_over_time(table, SQUARE, time="date", weights="n")
    before, during = (
        events_in(series, *week, disc(village, 0.1))
        for week in [("2022-03-07", "2022-03-14"), ("2022-03-14", "2022-03-21")]
    )
    assert during - before == pytest.approx(70, rel=0.25)
    assert [departure["time"] for departure in series.summary()["departures"]] == ["2022-03-14 to 2022-03-20"]


def test_a_burst_behind_a_wall_stays_there_and_leaves_no_trace_at_other_times():
    rng = np.random.default_rng(2)
    burst = np.column_stack([0.98 - np.abs(rng.normal(0, 0.03, 400)), rng.normal(0.8, 0.03, 400)])
    xy = np.vstack([rng.uniform((0, 0), (0.98, 0.5), (400, 2)), burst])
    days = np.append(rng.integers(0, 7300, 400), 3650 + rng.exponential(7, 400).astype(int))
    series = estimate_over_time(xy, TWO_ROOMS, time=NEW_YEAR + days, outside="drop")
    assert events_in(series, "2031-12-01", "2032-04-01", disc((0.98, 0.8), 0.15)) == pytest.approx(400, rel=0.05)
    assert events_in(series, "2022-06-01", "2031-06-01", disc((0.98, 0.8), 0.15)) < 2
    assert events_in(series, "2031-12-01", "2032-04-01", shapely.box(1, 0.7, 2, 1)) < 0.1


def still_events(rng, kind):
    """Events whose places do not depend on their times, though their total does."""
    xy, times = rng.beta(4, 4, (300, 2)), np.round(rng.beta(2, 4, 300) * 365)
    if kind == "copies":
        copies = rng.geometric(0.5, 300)
        moments_later = 1e-4 * rng.random(copies.sum())
        return xy.repeat(copies, axis=0), {"time": times.repeat(copies) + moments_later}
    if kind == "sizes":
        return xy, {"time": times, "weights": np.maximum(rng.lognormal(0, 2, 300), 1)}
    if kind == "counts":
        table = towns_by_week(rng, rng.lognormal(1.5, 1, 20))
        return table, {"time": "date", "weights": "n"}
    return xy, {"time": times}


@pytest.mark.filterwarnings("ignore:The one place")
@pytest.mark.parametrize("kind", ["plain", "copies", "sizes", "counts"])
def test_false_alarms_are_rare(kind):
    p_values = []
    for seed in range(10):
        points, options = still_events(np.random.default_rng(seed), kind)
        p_values.append(estimate_over_time(points, SQUARE, **options, **PLAIN).summary()["change_p_value"])
    assert np.sum(np.less_equal(p_values, 0.05)) <= 2  # which a true test fails once in 90
    assert min(p_values) > 1e-3


def test_a_gentle_change_is_found_whatever_the_order_and_the_units():
    rng = np.random.default_rng(3)
    times = rng.uniform(0, 100, 900)
    xy = np.column_stack([rng.beta(4 + times / 100, 5 - times / 100), rng.beta(4, 4, 900)])
    series = estimate_over_time(xy, SQUARE, time=times)
    scaled = estimate_over_time(1000 * xy[::-1], shapely.box(0, 0, 1000, 1000), time=7 + times[::-1] / 50)
    assert series.summary()["changes"]
    assert series.frame(90).probability(EAST) - series.frame(10).probability(EAST) > 0.1
    assert scaled.frame(8.8).probability(shapely.box(500, 0, 1000, 1000)) == pytest.approx(
        series.frame(90).probability(EAST), abs=0.02
    )


@pytest.mark.parametrize("cyclic", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_the_total_follows_a_season_and_a_spike_but_not_the_noise(seed, cyclic):
    rng = np.random.default_rng(seed)
    truth = 6 + 4 * np.sin(np.arange(730) * 2 * np.pi / 365)
    truth[400] += 80
    exposure = rng.integers(1, 3, 730).astype(float)
    counts = rng.poisson(truth * exposure)
    rates = smoothed_rates(counts, exposure, 1, cyclic)
    assert rates @ exposure == pytest.approx(counts.sum())
    assert rates[400] == pytest.approx(truth[400], rel=0.25)
    errors, raw_errors = (np.delete(found - truth, 400) for found in (rates, counts / exposure))
    assert np.mean(errors**2) < np.mean(raw_errors**2) / 10


def test_each_group_has_its_series_on_the_same_frames_in_every_output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(4)
    days = np.append(rng.integers(0, 90, 240), rng.integers(59, 90, 60))
    x, y = np.vstack([rng.uniform((0, 0), (0.5, 1), (240, 2)), rng.uniform((0.5, 0), (1, 1), (60, 2))]).T
    pd.DataFrame({"x": x, "y": y, "date": NEW_YEAR + days, "kind": ["old"] * 240 + ["$new$"] * 60}).to_csv("a.csv")
    (tmp_path / "box.wkt").write_text(SQUARE.wkt)
    zones = [{"type": "Feature", "properties": {}, "geometry": shape.__geo_interface__} for shape in (WEST, EAST)]
    (tmp_path / "zones.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": zones}))
    line = "estimate a.csv --domain box.wkt --time date --by kind --steps month --zones zones.geojson --crs planar"
    assert (
        main(
            [
                *line.split(),
                "--json",
                *["-o", "z.csv", "-o", "a.gif", "-o", "a.pvd", "-o", "a.tif", "--cell-size", "0.05"],
            ]
        )
        == 0
    )

    facts = json.loads(capsys.readouterr().out)
    assert [frame["label"] for frame in facts["frames"]] == ["2022-01", "2022-02", "2022-03"]
    assert [frame["total"] for frame in facts["groups"]["$new$"]["frames"]] == pytest.approx([0, 0, 60], abs=4)
    by_zone = pd.read_csv("z.csv")
    assert list(by_zone["observed_$new$, 2022-03"]) == [0, 60]
    assert list(by_zone["observed_old, 2022-02"]) == [np.sum((days[:240] >= 31) & (days[:240] < 59)), 0]
    assert by_zone.filter(regex="^expected_old").to_numpy().sum() == pytest.approx(240, rel=1e-3)
    with rasterio.open("a.tif") as raster:
        assert raster.descriptions[2].startswith("$new$, 2022-03")


def test_copies_count_alike_in_any_order_and_in_any_chunks():
    xy, options = still_events(np.random.default_rng(5), "copies")
    table = pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "t": options["time"]})
    shuffled = dask.dataframe.from_pandas(table.sample(frac=1, random_state=0).reset_index(drop=True), npartitions=4)
    whole, in_chunks = (estimate_over_time(rows, SQUARE, time="t", **PLAIN).summary() for rows in (table, shuffled))
    assert (in_chunks["change_p_value"], in_chunks["dispersion"]) == pytest.approx(
        (whole["change_p_value"], whole["dispersion"])
    )
    assert whole["dispersion"] == pytest.approx(3, rel=0.25)  # E k² / E k, for geometric numbers of copies


@pytest.mark.filterwarnings("ignore:The one place")
def test_a_flare_on_an_even_map_stays_at_its_address_and_a_gap_is_drawn_empty(tmp_path):
    rng = np.random.default_rng(6)
    days = np.append(rng.choice(np.r_[0:90, 120:181], 600), 40 + np.arange(30) % 3)
    xy = np.vstack([rng.random((600, 2)), [(0.3, 0.3)] * 30])
    with pytest.warns(FemkdeWarning, match="gap in the recording"):
        series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days, steps="month")
    assert events_in(series, "2022-02-10", "2022-02-13", disc((0.3, 0.3), 0.05)) == pytest.approx(30, rel=0.1)
    assert series.frame("2022-04").total_weight == 0
    for name in ("a.png", "a.geojson"):
        series.write(tmp_path / name)
    bands = json.loads((tmp_path / "a.geojson").read_text())["features"]
    assert {band["properties"]["time"][-2:] for band in bands} == {"01", "02", "03", "05", "06"}


def test_a_neighbourhood_that_flares_for_months_and_a_lull_are_both_named():
    rng = np.random.default_rng(7)
    xy, days = np.vstack([rng.random((1200, 2)), rng.normal(0.25, 0.03, (600, 2))]), rng.integers(0, 730, 1800)
    is_kept = (np.hypot(*(xy - 0.25).T) > 0.1) | (days < 480) | (days >= 600)
    xy = np.vstack([xy[is_kept], rng.normal(0.75, 0.015, (60, 2))])
    days = np.append(days[is_kept], rng.integers(90, 165, 60))
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days)
    assert events_in(series, "2022-04-01", "2022-06-15", disc((0.75, 0.75), 0.06)) == pytest.approx(61, rel=0.25)
    flare, lull = sorted(series.summary()["departures"][:2], key=lambda departure: departure["start"])
    assert flare["observed"] > 4 * flare["expected"]
    assert lull["observed"] < lull["expected"] / 2
    assert "2023-03" <= lull["start"] < lull["end"] < "2023-10"


@pytest.mark.filterwarnings("ignore:The one place")
def test_a_named_bandwidth_warns_that_it_smooths_a_flare_away(drift_and_flare):
    _, xy, dates = drift_and_flare
    with pytest.warns(FemkdeWarning, match="flare briefly.*--time-bandwidth"):
        estimate_over_time(xy, SQUARE, time=dates, bandwidth=0.3, mesh_size=0.2)


def test_a_cluster_that_circles_quickly_is_followed_in_metres_and_not_cut_into_flares():
    rng, side = np.random.default_rng(8), 10_000
    times = rng.random(3000)

    def centre(time):
        return 0.5 + 0.3 * np.stack([np.cos(10 * time), np.sin(10 * time)], axis=-1)

    xy = side * (centre(times) + rng.normal(0, 0.04, (3000, 2)))
    series = estimate_over_time(xy, shapely.box(0, 0, side, side), time=times, outside="drop")
    for time in np.arange(1, 10) / 10:
        frame = series.frame(time)
        assert frame.probability(disc(side * centre(time), side * 0.12)) > 0.85  # the truth is 0.99, the pooled 0.12
        true_peak = 1 / (2 * np.pi * (side * 0.04) ** 2)
        assert frame.values.max() < 1.5 * true_peak  # a flare would be far above it


def test_the_summary_says_when_weights_are_taken_as_sizes(tmp_path, capsys):
    xy, options = still_events(np.random.default_rng(0), "sizes")
    pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "t": options["time"], "w": options["weights"]}).to_csv(
        tmp_path / "a.csv"
    )
    assert main(["estimate", str(tmp_path / "a.csv"), "--time", "t", "--weights", "w", "--bandwidth", "0.4"]) == 0
    assert "taken as sizes" in capsys.readouterr().out


def town_and_country(rng, count=1500):
    """Two steady years, with half of the events in a town at (0.3, 0.3)."""
    xy = np.where(rng.random((count, 1)) < 0.5, rng.random((count, 2)), rng.normal(0.3, 0.06, (count, 2)))
    return xy.clip(0, 1), rng.integers(0, 730, count)


@pytest.mark.parametrize("period", [None, "year"])
def test_a_town_that_closes_for_a_winter_is_drawn_empty_then_and_full_before(period):
    xy, days = town_and_country(np.random.default_rng(9))
    is_winter = (days % 365 >= 304) | (days % 365 < 31) if period else (days >= 304) & (days < 396)
    is_kept = ~is_winter | (np.hypot(*(xy - 0.3).T) > 0.16)
    series = estimate_over_time(xy[is_kept], SQUARE, time=NEW_YEAR + days[is_kept], period=period)
    town, days_drawn = disc((0.3, 0.3), 0.12), 365 if period else 730  # a cycle's frames hold both years
    usual_in_a_day = 750 / days_drawn * (1 - np.exp(-2) + np.pi * 0.12**2)
    assert events_in(series, "2022-11-01", "2023-02-01", town) < 0.06 * 92 * usual_in_a_day
    assert events_in(series, "2022-09-01", "2022-10-25", town) == pytest.approx(54 * usual_in_a_day, rel=0.25)
    (lull,) = series.summary()["departures"]
    assert lull["observed"] < 0.1 * lull["expected"]
    assert (lull["x"], lull["y"], lull["radius"]) == pytest.approx((0.3, 0.3, 0.16), abs=0.04)


def test_a_week_in_which_a_whole_district_flares_is_drawn_there_and_named_once():
    rng = np.random.default_rng(10)
    xy, days = town_and_country(rng)
    xy, days = np.vstack([xy, rng.uniform(0.5, 1, (80, 2))]), np.append(days, rng.integers(400, 407, 80))
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days)
    assert events_in(series, "2023-02-05", "2023-02-12", shapely.box(0.5, 0.5, 1, 1)) == pytest.approx(82, rel=0.2)
    (flare,) = series.summary()["departures"]
    assert flare["observed"] == pytest.approx(82, rel=0.1)


def test_a_town_that_stops_reporting_is_one_lull_and_no_flare_before_it():
    table = towns_by_week(np.random.default_rng(11), [20] + [6] * 24)
    table.loc[14:19, "n"] = 0
    town = disc(table.loc[0, ["x", "y"]].to_numpy(float), 0.02)
    series = estimate_over_time(table, SQUARE, time="date", weights="n")
    early, late, closed = (series.frame(day).probability(town) for day in ("2022-01-25", "2022-03-29", "2022-05-03"))
    assert early == pytest.approx(late, rel=0.25)
    assert closed < 0.1 * late
    assert [(lull["time"], lull["observed"]) for lull in series.summary()["departures"]] == [
        ("2022-04-11 to 2022-05-22", 0)
    ]


def test_a_front_that_crosses_the_map_in_a_month_is_drawn_where_it_was_each_day():
    rng = np.random.default_rng(12)
    xy, days = town_and_country(rng, 600)
    burning = rng.uniform(300, 330, 600)
    front = np.column_stack([0.2 + 0.02 * (burning - 300) + rng.normal(0, 0.01, 600), rng.uniform(0.6, 0.8, 600)])
    series = estimate_over_time(np.vstack([xy, front]), SQUARE, time=NEW_YEAR + np.append(days, burning.astype(int)))
    for day, x in [("2022-11-02", 0.31), ("2022-11-12", 0.51), ("2022-11-22", 0.71)]:
        assert series.frame(day).probability(shapely.box(x - 0.08, 0.55, x + 0.08, 0.85)) > 0.75  # the truth is 0.96


def test_a_flare_along_a_river_stays_on_it_and_a_later_one_is_named_by_itself():
    rng = np.random.default_rng(13)
    xy, days = town_and_country(rng, 800)
    along = rng.uniform(0.6, 0.9, 300)
    on_the_river = np.column_stack([along, along + rng.normal(0, 0.004, 300)])
    days = np.concatenate([days, rng.integers(100, 110, 160), rng.integers(180, 190, 140)])
    series = estimate_over_time(np.vstack([xy, on_the_river]), SQUARE, time=NEW_YEAR + days)
    river = shapely.LineString([(0.6, 0.6), (0.9, 0.9)]).buffer(0.015)
    assert events_in(series, "2022-04-11", "2022-04-21", river) == pytest.approx(160, rel=0.15)
    named = [departure["time"] for departure in series.summary()["departures"]]
    assert named == ["2022-04-11 to 2022-04-20", "2022-06-30 to 2022-07-09"]


def test_a_small_flare_hides_no_lull_elsewhere():
    rng = np.random.default_rng(14)
    xy, days = town_and_country(rng, 2000)
    is_kept = (days < 304) | (days >= 365) | (np.hypot(*(xy - 0.3).T) > 0.16)
    xy = np.vstack([xy[is_kept], rng.normal(0.8, 0.01, (80, 2))])
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + np.append(days[is_kept], rng.integers(550, 557, 80)))
    assert events_in(series, "2022-11-01", "2023-01-01", disc((0.3, 0.3), 0.12)) < 7  # of 76 as a rule
    assert len(series.summary()["departures"]) == 2


@pytest.mark.filterwarnings("ignore:The one place")
def test_counts_at_fixed_places_stay_in_their_districts_and_each_outbreak_shows():
    rng = np.random.default_rng(15)
    corners = np.indices((5, 5)).reshape(2, -1).T / 5
    towns, weeks = corners + 0.1 + rng.uniform(-0.02, 0.02, (25, 2)), np.datetime64("2022-01-03") + 7 * np.arange(100)
    counts = rng.negative_binomial(0.1, 0.08, (25, 100))  # mostly 0, and now and then a dozen
    counts[12] += rng.poisson(8, 100)
    counts[3, 40:46] += 150
    counts[20, 70:72] += 40
    town, week = np.nonzero(counts)
    table = pd.DataFrame({"x": towns[town, 0], "y": towns[town, 1], "date": weeks[week], "n": counts[town, week]})
    series = estimate_over_time(table, SQUARE, time="date", weights="n")
    districts = [shapely.box(*corner, *(corner + 0.2)) for corner in corners]
    for number, first, last in [(12, 0, 99), (13, 0, 99), (3, 40, 46), (20, 70, 72)]:
        drawn = events_in(series, weeks[first], weeks[last], districts[number])
        assert drawn == pytest.approx(counts[number, first:last].sum(), rel=0.2)
    assert series.summary()["at_stations"]


def test_the_first_day_is_a_stretch_but_a_moment_before_the_first_row_is_refused_with_the_hour():
    times = np.datetime64("2022-01-01T00:56") + np.arange(0, 86_000, 431)
    series = estimate_over_time(np.random.default_rng(16).random((200, 2)), SQUARE, time=times, bandwidth=0.4)
    with pytest.raises(InputError, match="runs from 2022-01-01 00:56"):
        series.frame("2022-01-01T00:00")
    assert events_in(series, "2022-01-01", "2022-03-02") == pytest.approx(200)


@pytest.mark.parametrize("unit", [1, 0.37])
def test_a_spike_shows_in_a_table_that_has_no_small_count(unit):
    table = towns_by_week(np.random.default_rng(17), [100] * 12)
    table.loc[10, "n"] += 800
    series = estimate_over_time(table.assign(n=unit * table.n), SQUARE, time="date", weights="n")
    (spike,) = series.summary()["departures"]
    assert spike["time"] == "2022-03-14 to 2022-03-20"
    nearest = shapely.voronoi_polygons(shapely.multipoints(table[["x", "y"]][::20].to_numpy()), extend_to=SQUARE)
    (district,) = (cell for cell in nearest.geoms if cell.contains(shapely.Point(table.x[10], table.y[10])))
    assert events_in(series, "2022-03-14", "2022-03-21", district) == pytest.approx(unit * table.n[10], rel=0.2)


@pytest.mark.filterwarnings("ignore:The one place")
def test_a_city_among_villages_and_single_cases_keeps_its_counts():
    rng = np.random.default_rng(18)
    table = towns_by_week(rng, [60] + [2] * 15)
    table.loc[25, "n"] += 90
    singles = pd.DataFrame({"x": rng.random(30), "y": rng.random(30), "date": table.date[:30], "n": 1})
    series = estimate_over_time(pd.concat([table, singles]), SQUARE, time="date", weights="n")
    city = disc((table.x[0], table.y[0]), 0.08)
    assert events_in(series, "2022-01-03", "2022-05-23", city) == pytest.approx(table.n[:20].sum(), rel=0.15)


@pytest.mark.filterwarnings("ignore:The one place")
def test_three_years_of_counts_are_followed_or_said_to_be_too_few():
    rng = np.random.default_rng(19)
    x, y = np.indices((4, 3)).reshape(2, -1) / 4 + 0.13 + rng.uniform(-0.02, 0.02, (2, 12))
    table = pd.DataFrame({"x": x.repeat(3), "y": y.repeat(3), "year": np.tile([1, 2, 3], 12)})
    moved = table.assign(n=rng.poisson(100 * ((table.x < 0.5) == (table.year == 1))))
    series = estimate_over_time(moved, SQUARE, time="year", weights="n")
    assert series.frame(1).probability(WEST) > 0.9
    assert series.frame(2).probability(WEST) < 0.1
    with pytest.warns(FemkdeWarning, match="With only 3 times.*--by"):
        estimate_over_time(table.assign(n=rng.integers(50, 300, 36)), SQUARE, time="year", weights="n")
    swinging = table.assign(n=rng.integers(50_000, 300_000, 36))
    with pytest.warns(FemkdeWarning, match="With only 3 times.*--by"):
        frames = estimate_over_time(swinging, SQUARE, time="year", weights="n").summary()["frames"]
    assert [frame["total"] for frame in frames] == pytest.approx(list(swinging.groupby("year").n.sum()), rel=0.002)


def test_a_silent_strip_is_drawn_empty_along_its_whole_length():
    rng = np.random.default_rng(20)
    xy, days = rng.random((6000, 2)), rng.integers(0, 365, 6000)
    strip = shapely.LineString([(0, 0), (1, 1)]).buffer(0.08) & SQUARE
    is_kept = ~shapely.contains_xy(strip, *xy.T) | (days < 151) | (days >= 212)
    series = estimate_over_time(xy[is_kept], SQUARE, time=NEW_YEAR + days[is_kept])
    usual = 6000 * strip.area * 61 / 365
    assert events_in(series, "2022-06-01", "2022-08-01", strip) < 0.2 * usual
    assert events_in(series, "2022-04-01", "2022-06-01", strip) == pytest.approx(usual, rel=0.15)
    assert events_in(series, "2022-06-01", "2022-08-01", SQUARE - strip) == pytest.approx(1003 - usual, rel=0.1)


def test_a_town_that_starts_to_report_late_is_named_once_for_its_silence():
    table = towns_by_week(np.random.default_rng(11), [20] + [6] * 24)
    table.loc[0:5, "n"] = 0
    departures = estimate_over_time(table, SQUARE, time="date", weights="n").summary()["departures"]
    assert [(lull["time"], lull["observed"]) for lull in departures] == [("2022-01-03 to 2022-02-13", 0)]


def test_one_outbreak_in_three_neighbouring_towns_is_named_once():
    table = towns_by_week(np.random.default_rng(22), [8] * 60)
    table.loc[:59, ["x", "y"]] = np.repeat([(0.04, 0.04), (0.09, 0.04), (0.04, 0.09)], 20, axis=0)
    is_hit = (table.index < 60) & table.date.between("2022-03-07", "2022-04-10")
    table.loc[is_hit, "n"] *= 6
    (outbreak,) = estimate_over_time(table, SQUARE, time="date", weights="n").summary()["departures"]
    assert (outbreak["time"], outbreak["observed"]) == ("2022-03-07 to 2022-04-10", table.n[is_hit].sum())


@pytest.mark.parametrize(
    ("period", "once", "each_cycle", "label"),
    [("year", 400, [200, 565, 930], "2023"), ("week", 401, range(4, 1090, 21), "2023-02-06")],
)
def test_a_period_tells_what_happened_once_from_what_recurs(period, once, each_cycle, label):
    rng = np.random.default_rng(23)
    xy = np.vstack([rng.random((900, 2)), rng.normal(0.25, 0.02, (80, 2)), rng.normal(0.75, 0.02, (60, 2))])
    days = np.concatenate([rng.integers(0, 1095, 900), np.full(80, once), rng.choice(each_cycle, 60)])
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days, period=period, **PLAIN | {"time_bandwidth": 2})
    assert {round(each["x"]): each["one_cycle"] for each in series.summary()["departures"]} == {0: label, 1: None}


def test_the_command_says_that_a_lull_of_one_cycle_may_not_recur(tmp_path, capsys):
    rng = np.random.default_rng(24)
    xy = np.vstack([rng.random((1500, 2)), rng.uniform((0.3, 0), (1, 1), (300, 2))])
    times = np.append(rng.integers(0, 60, 1500), np.full(300, 43))
    is_kept = (times % 10 != 3) | (times == 43)  # which was the only survey at that phase, and missed the west
    is_kept &= (times != 43) | (xy[:, 0] > 0.3)
    pd.DataFrame({"x": xy[:, 0], "y": xy[:, 1], "t": times})[is_kept].to_csv(tmp_path / "a.csv")
    line = "--time t --period 10 --bandwidth 0.4 --time-bandwidth 2"
    assert main(["estimate", str(tmp_path / "a.csv"), *line.split()]) == 0
    assert "mostly from one cycle (43), so it may not recur" in capsys.readouterr().out


@pytest.mark.parametrize(("closed_in", "label"), [([0], "2022"), ([0, 1], None)])
def test_a_closure_is_from_one_cycle_only_if_the_place_was_open_in_the_others(closed_in, label):
    rng = np.random.default_rng(25)
    xy, days = town_and_country(rng, 5000)
    is_closed = np.isin(days // 365, closed_in) & (abs(days % 365 - 150) < 50) & (np.hypot(*(xy - 0.3).T) < 0.2)
    outbreak_elsewhere = rng.uniform(0.6, 1, (100, 2)), rng.integers(480, 550, 100)
    xy, days = (np.concatenate([old[~is_closed], new]) for old, new in zip((xy, days), outbreak_elsewhere, strict=True))
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days, period="year", **PLAIN)
    (lull,) = (each for each in series.summary()["departures"] if each["observed"] < each["expected"])
    assert lull["one_cycle"] == label


def test_a_cycle_is_judged_by_its_own_volume_and_named_by_its_own_year():
    rng = np.random.default_rng(26)
    festival, once = rng.normal(0.25, 0.02, (120, 2)), rng.normal(0.75, 0.02, (60, 2))
    xy = np.vstack([rng.random((3000, 2)), festival, once])
    growing = rng.integers(0, 365, 3000) + 365 * (np.arange(3000) >= 500)
    days = np.concatenate([growing, np.repeat([200, 565], [20, 100]), np.full(60, 729)])
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days, period="year", **PLAIN)
    assert [each["one_cycle"] for each in series.summary()["departures"]] == [None, "2023"]


@pytest.mark.filterwarnings("ignore:The one place")
def test_a_flare_within_a_lull_is_named_too():
    rng = np.random.default_rng(27)
    xy, days = town_and_country(rng, 4500)
    is_kept = (abs(days - 180) > 60) | (np.hypot(*(xy - 0.3).T) > 0.2)
    xy, days = np.vstack([xy[is_kept], [(0.3, 0.3)] * 25]), np.append(days[is_kept], [180] * 25)
    departures = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days, **PLAIN).summary()["departures"]
    assert [each["observed"] > each["expected"] for each in departures] == [False, True]
    assert departures[1]["time"] == "2022-06-30"


@pytest.mark.parametrize("factor", [0.7, 1.3])
def test_a_moderate_fall_at_one_trap_is_named_as_a_rise_is(factor):
    rng = np.random.default_rng(28)
    traps, day = rng.uniform(0.1, 0.9, (9, 2)).repeat(360, axis=0), np.tile(np.arange(360), 9)
    is_changed = (np.arange(9 * 360) < 360) & (day >= 243) & (day < 304)
    counts = rng.poisson(np.where(is_changed, 100 * factor, 100))
    series = estimate_over_time(traps, SQUARE, time=NEW_YEAR + day, weights=counts, **PLAIN)
    (departure,) = series.summary()["departures"]
    assert (departure["x"], departure["y"], departure["radius"]) == pytest.approx((*traps[0], 0))
    assert departure["observed"] == pytest.approx(counts[is_changed].sum(), rel=0.05)


def test_a_town_whose_coordinates_are_written_to_more_digits_in_some_weeks_is_one_place():
    table = towns_by_week(np.random.default_rng(11), [20] * 25)
    table.loc[10, "n"] += 200
    rounded = table.assign(x=table.x.where(table.date < "2022-04", table.x.round(6)))
    (flare,) = estimate_over_time(rounded, SQUARE, time="date", weights="n", **PLAIN).summary()["departures"]
    assert flare["expected"] == pytest.approx(table.n[:20].sum() * table.n[10::20].sum() / table.n.sum())


def test_too_many_panels_of_groups_are_refused_before_any_is_fitted(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("femkde.temporal.fit_series", None)
    x, y, t = np.random.default_rng(29).random((3, 300))
    pd.DataFrame({"x": x, "y": y, "t": t, "kind": np.arange(300) % 30}).to_csv(tmp_path / "a.csv")
    assert (
        main(["estimate", str(tmp_path / "a.csv"), "--time", "t", "--by", "kind", "-o", str(tmp_path / "a.png")]) == 2
    )
    assert "There are 60 groups or times" in capsys.readouterr().err


def test_each_of_many_groups_has_a_line_of_its_own_look_under_a_clear_heading():
    x, y, t = np.random.default_rng(30).random((3, 180))
    table = pd.DataFrame(
        {"x": x, "y": y, "t": t, "kind": [f"a kind with quite a long name {k % 9}" for k in range(180)]}
    )
    axes = estimate_over_time(table, SQUARE, time="t", by="kind", steps=2, **PLAIN | {"time_bandwidth": 1}).plot()
    figure = axes[0].figure
    (legend,) = (ax.get_legend() for ax in figure.axes if ax.get_legend())
    assert len({(to_hex(key.get_color()), key.get_linestyle()) for key in legend.legend_handles}) == 9
    (heading,) = figure.texts
    assert heading.get_window_extent().y0 > axes[0].title.get_window_extent().y1
    plt.close(figure)


def test_a_district_that_rises_for_a_season_is_drawn_with_its_counts():
    rng = np.random.default_rng(0)
    xy, days = rng.random((12_000, 2)), rng.integers(0, 730, 12_000)
    district, more = disc((0.5, 0.5), 0.2), rng.random((2000, 2))
    more = more[shapely.contains_xy(district, *more.T)]
    xy, days = np.vstack([xy, more]), np.append(days, rng.integers(300, 390, len(more)))
    series = estimate_over_time(xy, SQUARE, time=NEW_YEAR + days)
    counted = np.sum(shapely.contains_xy(district, *xy.T) & (days >= 300) & (days < 390))
    assert events_in(series, NEW_YEAR + 300, NEW_YEAR + 390, district) == pytest.approx(counted, rel=0.2)


def test_an_outage_at_a_trap_that_opened_partway_is_from_the_only_cycle_that_had_it():
    rng = np.random.default_rng(31)
    traps, day = rng.uniform(0.1, 0.9, (6, 2)).repeat(1095, axis=0), np.tile(np.arange(1095), 6)
    is_new = np.arange(len(day)) < 1095
    is_off = is_new & ((day < 600) | ((day >= 900) & (day < 930)))  # it opens in August 2023, and fails in June 2024
    counts = rng.poisson(np.where(is_off, 0, 50))
    series = estimate_over_time(traps, SQUARE, time=NEW_YEAR + day, weights=counts, period="year", **PLAIN)
    (outage,) = (each for each in series.summary()["departures"] if each["observed"] == 0)
    assert outage["one_cycle"] == "2024"
