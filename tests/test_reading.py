"""What was read shows in the summary, and a series keeps to the clock that it names."""

import json
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import rasterio
import shapely
from oracles import SQUARE

import femkde
from femkde import FemkdeWarning, InputError, estimate_over_time
from femkde.cli import main
from femkde.results.base import fields_of

RNG = np.random.default_rng(0)
XY = RNG.uniform(0.1, 0.9, (200, 2))
QUICK = {"bandwidth": 0.4, "mesh_size": 0.2}
DAYS = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(RNG.integers(0, 365, 200)), "D")
EVENINGS = (DAYS + pd.to_timedelta(RNG.normal(17, 1, 200), "h")).floor("s").tz_localize("America/Denver")
TABLE = pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "time": EVENINGS.tz_convert("UTC")})


def peak(series):
    return pd.Timestamp(series.times[np.argmax(series.intensity((0.5, 0.5), series.times))])


def test_the_summary_shows_what_was_read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    east, north = (XY * 1000 + (500_000, 5_000_000)).T
    frame = pd.DataFrame({"Easting": east, "Northing": north, "n": 2, "kind": ["a", "b"] * 100})
    frame.assign(date=DAYS.strftime("%d/%m/%Y"), time=EVENINGS.strftime("%H:%M")).to_csv("a.csv", index=False)
    boxes = [shapely.box(500_000, 5_000_000, 501_000, 5_001_000), shapely.box(501_100, 5_000_000, 501_600, 5_001_000)]
    (tmp_path / "o.wkt").write_text(f"SRID=32632;{shapely.MultiPolygon(boxes).wkt}")
    grid = {"width": 11, "height": 10, "transform": rasterio.Affine(100, 0, 500_000, 0, -100, 5_001_000)}
    with rasterio.open("p.tif", "w", "GTiff", count=1, dtype="uint8", crs="EPSG:32632", **grid) as raster:
        raster.write(np.ones((1, 10, 11), np.uint8))
    line = "estimate a.csv --domain o.wkt --weights n --time date --points-where kind=a --points-where date<2021-07-01"
    line += (
        " --time-zone Europe/Rome --pilot p.tif --pilot-counts --bandwidth 400m --mesh-size 200m --time-bandwidth 30d"
    )
    used = EVENINGS[::2][DAYS[::2] < "2021-07-01"]
    first, last = (time.strftime("%Y-%m-%d %H:%M") for time in (used.min(), used.max()))

    assert main([*line.split(), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    read = facts["read"]
    columns = {"coordinates": ["Easting", "Northing"], "weights": ["n"], "groups": [], "time": ["date", "time"]}
    assert (read["rows"], read["columns"], facts["time_zone"]) == (200, columns, "Europe/Rome")
    assert [own["left_out"] for own in read["filters"]] == [100, 100 - len(used)]
    assert [read["time"][key] for key in ("first", "last", "order", "zone")] == [first, last, "dmy", "Europe/Rome"]
    assert (read["domain"]["area"], read["domain"]["parts"]) == (pytest.approx(1.5), 2)
    (raster,) = read["rasters"]
    assert (raster["role"], raster["unit"], raster["cover"]) == ("pilot", "counts per cell", pytest.approx(2 / 3, 0.02))

    assert main(line.split()) == 0
    printed = capsys.readouterr().out
    for phrase in ("'Easting', 'Northing'", "kind=a left out 100 rows", f"{first} to {last}; Europe/Rome; day first"):
        assert phrase in printed
    assert "1.5 km² in 2 parts" in printed and "p.tif as pilot; counts per cell" in printed


def test_groups_risks_workers_and_saved_files_tell_what_was_read(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    frame = TABLE.assign(kind=["a", "b", "b", None] * 50, x=[np.nan, *XY[1:, 0]])
    frame.to_csv("a.csv", index=False)
    common = ["a.csv", "--points-where", "y>0.2", "--bandwidth", "0.4", "--mesh-size", "0.2", "--json"]
    for command, groups in [
        (["estimate", "--by", "kind"], ["kind"]),
        (["risk", "--by", "kind", "--cases", "a"], ["kind"]),
        (["estimate", "--scheduler", "threads", "-o", "a.npz"], []),
    ]:
        assert main([*command, *common]) == 0
        read = json.loads(capsys.readouterr().out)["read"]
        kept = frame[frame.y > 0.2]
        causes = {"no coordinate or weight": 1} | ({"no group": kept.kind.isna().sum()} if groups else {})
        assert (read["columns"]["groups"], read["left_out"]) == (groups, causes)
        assert read["filters"] == [{"condition": "y>0.2", "left_out": 200 - len(kept)}]
    assert femkde.read("a.npz").summary()["read"] == read


def test_a_series_keeps_to_the_clock_that_it_names(tmp_path):
    options = {"time": "time", "period": "day", "time_bandwidth": "1h"} | QUICK
    in_utc = estimate_over_time(TABLE, SQUARE, **options)
    local = estimate_over_time(TABLE, SQUARE, **options, time_zone="America/Denver")
    assert (peak(in_utc).hour, in_utc.summary()["time_zone"]) == (23, "UTC")
    assert (peak(local).hour, local.summary()["time_zone"]) == (17, "America/Denver")
    assert "times in America/Denver" in repr(pickle.loads(pickle.dumps(local)))
    for same in ("2021-07-01T23:00Z", pd.Timestamp("2021-01-02 09:00", tz="Asia/Tokyo"), "5 PM", 17 / 24):
        assert local.frame(same).total_weight == pytest.approx(local.frame("17:00").total_weight)


def test_a_night_on_which_the_clocks_go_back_has_an_even_rate_and_all_its_frames():
    times = pd.date_range("2022-11-06 05:00", "2022-11-06 11:00", periods=200, tz="UTC")
    series = estimate_over_time(
        XY, SQUARE, time=times, time_zone="America/Denver", time_bandwidth="20min", steps=6, **QUICK
    )
    wall = pd.date_range(times[0], periods=6, freq="h").tz_convert("America/Denver").tz_localize(None)
    np.testing.assert_array_equal(series.times, wall)
    assert len(fields_of(series).estimates) == 6
    assert series.frame("2022-11-06 01:30").total_weight == pytest.approx(800, rel=0.02)


@pytest.mark.parametrize("period", [None, "year", "week", "day"])
def test_every_label_names_its_own_frame(period):
    series = estimate_over_time(TABLE, SQUARE, time="time", period=period, time_bandwidth="2d", steps=5, **QUICK)
    for (label, drawn), (start, end) in zip(fields_of(series).estimates.items(), series.stretches, strict=True):
        assert series.frame(label).total_weight == drawn.record.total_weight
        assert series.frame(start, end).total_weight == pytest.approx(drawn.record.total_weight)
    if period == "year":
        assert series.frame("25 Mar").total_weight == series.frame("Mar 25").total_weight
        assert series.frame("25 Mar").total_weight == series.frame("2022-03-25").total_weight
    if period != "day":
        with pytest.raises(InputError, match="no full date"):
            series.frame("25 Mar" if period != "year" else "17:00")


def test_epoch_times_that_are_asked_for_by_number_are_answered_in_their_unit():
    seconds = TABLE.time.dt.as_unit("s").astype("int64")
    dated = estimate_over_time(TABLE.assign(time=seconds), SQUARE, time="time", **QUICK)
    plain = estimate_over_time(XY, SQUARE, time=seconds, **QUICK)
    assert (dated.times.dtype.kind, plain.times.dtype.kind) == ("M", "f")
    assert dated.frame(seconds[99]).total_weight == pytest.approx(plain.frame(seconds[99]).total_weight)
    np.testing.assert_allclose(dated.intensity(XY[:3], seconds[:3]), plain.intensity(XY[:3], seconds[:3]), rtol=1e-5)
    assert dated.frame(TABLE.time[99]).total_weight == pytest.approx(86_400 * plain.frame(seconds[99]).total_weight)


def test_plain_numbers_in_steps_of_the_period_are_refused():
    with pytest.raises(InputError, match="too short"):
        estimate_over_time(XY, SQUARE, time=np.arange(200) % 20 * 10, period=7, **QUICK)


def test_the_command_reads_periods_without_pandas(tmp_path):
    TABLE.assign(month=DAYS.to_period("M")).to_parquet(tmp_path / "a.parquet")
    flags = ["--time", "month", "--points-where", "month>=2021-03", "--bandwidth", "0.4", "--json"]
    printed = subprocess.check_output([sys.executable, "-m", "femkde", "estimate", tmp_path / "a.parquet", *flags])
    assert [time[:10] for time in json.loads(printed)["times"]] == [f"2021-{k:02}-01" for k in range(3, 13)]


def test_points_on_excluded_land_are_named_as_such():
    land = shapely.box(0, 0, 0.7, 1)
    count = np.sum(XY[:, 0] < 0.7)
    with pytest.raises(InputError, match=f"{count} of them lie on the excluded land.*--outside") as refusal:
        femkde.estimate(XY, SQUARE, exclude=land, **QUICK)
    assert "--exclude" not in str(refusal.value)
    with pytest.warns(FemkdeWarning, match="outside"):
        femkde.estimate(XY, SQUARE, exclude=shapely.box(0, 0, 0.2, 1), **QUICK)
