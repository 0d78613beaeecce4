"""The stretches of time that frames stand for, their labels, and when events were recorded."""

import numpy as np
import pandas as pd
import pytest
from oracles import SQUARE

from femkde import FemkdeWarning, InputError, estimate_over_time
from femkde.points.gaps import Histogram
from femkde.points.timeline import find_recording
from femkde.problem.job import job_for
from femkde.problem.posing import placement_of
from femkde.request import request_for
from femkde.tables.stretches import stretches_for

RNG = np.random.default_rng(0)
GIVEN = {"bandwidth": 0.4, "mesh_size": 0.3}


def dates(start, end, step="D", each=3, zone=None):
    return pd.Series(pd.date_range(start, end, freq=step, tz=zone).repeat(each))


def recording_of(times, **options):
    request = request_for({"time": times} | options)
    job = job_for(np.random.default_rng(0).random((len(times), 2)), SQUARE, request)
    return find_recording(job.source, placement_of(job))


YEAR = dates("2021-01-01", "2021-12-31")
HOURS = dates("2021-03-01", "2021-03-28 23:00", "h", 1)
LABELS = {
    "months of dates": (dates("2020-01-01", "2021-12-31"), {}, 24, "2020-01", "2021-12"),
    "half months": (YEAR, {}, 24, "2021-01-01 to 2021-01-15", "2021-12-16 to 2021-12-31"),
    "month ends": (dates("2021-01-31", "2021-10-31", "ME"), {}, 10, "2021-01", "2021-10"),
    "quarters": (YEAR, {"steps": 4}, 4, "2021-Q1", "2021-Q4"),
    "years": (dates("1950-01-01", "1965-01-01", "YS"), {}, 16, "1950", "1965"),
    "weeks of Saturdays": (dates("2021-01-02", "2021-12-25", "7D"), {"steps": "week"}, 52, "2021-01-02", "2021-12-25"),
    "months by name": (dates("2021-01-20", "2022-06-10"), {"steps": "months"}, 18, "2021-01", "2022-06"),
    "months of a year": (YEAR, {"period": "year", "steps": 12}, 12, "Jan", "Dec"),
    "monthly rows on a year": (dates("2020-01-01", "2021-12-01", "MS"), {"period": "year"}, 12, "Jan", "Dec"),
    "half months of a year": (YEAR, {"period": "year"}, 24, "1 Jan to 15 Jan", "16 Dec to 31 Dec"),
    "quarters of a year": (YEAR, {"period": "year", "steps": 4}, 4, "Jan to Mar", "Oct to Dec"),
    "years from April": (dates("2010-04-01", "2015-04-01", "12MS"), {}, 6, "2010-04 to 2011-03", "2015-04 to 2016-03"),
    "weekdays": (YEAR, {"period": "week"}, 7, "Mon", "Sun"),
    "thirds of weekdays": (HOURS, {"period": "week"}, 21, "Mon 00:00 to 08:00", "Sun 16:00 to Mon 00:00"),
    "hours": (HOURS, {"period": "day"}, 24, "00:00", "23:00"),
    "whole numbers": (np.arange(1, 49).repeat(3), {}, 24, "1 to 2", "47 to 48"),
    "whole hours": (np.arange(24).repeat(3), {"period": 24}, 24, "0", "23"),
    "local months": (
        dates("2021-01-01", "2021-12-31 18:00", "6h", 1, "America/Denver"),
        {"steps": "month", "time_zone": "America/Denver"},
        *(12, "2021-01", "2021-12"),
    ),
}


@pytest.mark.parametrize("case", LABELS)
def test_steps_of_the_calendar_get_its_names(case):
    times, options, count, first, last = LABELS[case]
    steps = options.get("steps")
    stretches = stretches_for(recording_of(times, **options).slots, steps)
    assert (len(stretches), stretches.labels[0], stretches.labels[-1]) == (count, first, last)
    np.testing.assert_array_equal(stretches.starts[1:], stretches.ends[:-1])


@pytest.mark.parametrize("seed", range(12))
def test_every_row_lies_in_the_stretch_of_its_frame(seed):
    rng = np.random.default_rng(seed)
    unit = rng.choice(["s", "m", "h", "D", "W", "M", "Y"])
    start = np.datetime64(rng.choice(["1903-02-27", "1999-12-31", "2024-02-29"])).astype(f"M8[{unit}]")
    times = (start + rng.integers(0, rng.integers(30, 200), 300)).astype("M8[s]")
    stretches = stretches_for(recording_of(times).slots, int(rng.integers(1, 25)))
    days = times.astype(float) / 86_400
    frame = stretches.frame_of(days)
    assert ((stretches.starts[frame] <= days + 1e-7) & (days < stretches.ends[frame] + 1e-7)).all()
    assert len(set(stretches.labels)) == len(stretches)


@pytest.mark.parametrize(
    ("times", "options", "cause"),
    [
        (dates("2020-01-01", "2021-12-01", "MS"), {"steps": "week"}, "in steps of 30"),
        (YEAR, {"steps": "year", "period": "year"}, "does not hold two"),
        (dates("2010-01-01", "2021-12-01", each=1), {"steps": "day"}, "the limit is 1,000"),
    ],
)
def test_steps_that_the_times_cannot_have_are_refused(times, options, cause):
    with pytest.raises(InputError, match=cause):
        stretches_for(recording_of(times, **options).slots, options["steps"])


@pytest.mark.parametrize("options", [{}, GIVEN | {"time_bandwidth": "10d"}], ids=["automatic", "kernel"])
def test_a_phase_that_was_recorded_twice_is_not_twice_as_busy(options):
    times = dates("2021-01-01", "2022-06-30", each=2)
    series = estimate_over_time(RNG.random((len(times), 2)), SQUARE, time=times, period="year", steps=12, **options)
    rates = [series.frame(*ends).total_weight for ends in series.stretches]
    np.testing.assert_allclose(rates, len(times) / 365, rtol=0.02)
    assert series.summary()["cycles"] == [1, 2]


@pytest.mark.parametrize("options", [{}, GIVEN | {"time_bandwidth": "3d"}], ids=["automatic", "kernel"])
def test_a_burst_between_the_times_of_two_frames_is_in_one_of_them(options):
    times = pd.concat([dates("2001-01-01", "2010-12-31", "20D", 1), dates("2005-01-10", "2005-01-14", each=40)])
    series = estimate_over_time(RNG.random((len(times), 2)), SQUARE, time=times.to_numpy(), steps=5, **options)
    totals = [frame["total"] for frame in series.summary()["frames"]]
    assert totals == pytest.approx([36.6, 36.6, 236.6, 36.6, 36.6], abs=5)


def test_a_month_stands_for_all_its_days():
    times = pd.concat([dates("2022-01-01", "2022-12-01", "MS", 20), dates("2022-08-01", "2022-08-01", each=200)])
    series = estimate_over_time(RNG.random((len(times), 2)), SQUARE, time=times.dt.strftime("%Y-%m").to_numpy())
    rates = [series.frame(day).total_weight for day in ("2022-07-31", "2022-08-01", "2022-08-31", "2022-12-31")]
    assert rates == pytest.approx(np.array([20, 220, 220, 20]) / 31, rel=0.15)


def test_times_that_are_partly_rounded_to_the_hour_make_no_spikes():
    minutes = RNG.integers(0, 1440, 1500)
    minutes[::2] -= minutes[::2] % 60
    times = np.datetime64("2022-01-01T00:00") + minutes + 1440 * RNG.integers(0, 100, 1500)
    slots = recording_of(times, period="day").slots
    assert np.allclose(slots.lengths, 1 / 24)
    assert "rounded to a whole hour" in slots.step_in_words


def without(times, start, end):
    return times[(times < start) | (times > end)]


@pytest.mark.parametrize(
    ("times", "named"),
    [
        (without(dates("2020-01-01", "2022-12-31", each=1), "2021-04-01", "2021-07-31"), "2021-03-31 and 2021-08-01"),
        (without(dates("2021-01-01", "2021-12-01", "MS", 40), "2021-05", "2021-05"), "2021-04-01 and 2021-06-01"),
        (
            without(dates("2022-01-03", "2022-12-30", "B", 10), "2022-11-01", "2022-11-07"),
            "2022-10-31 and 2022-11-08",
        ),
        (np.append(np.arange(0, 40, 0.1), np.arange(55, 100, 0.1)), "39.9 and 55"),
    ],
)
def test_a_gap_in_the_recording_is_named(times, named):
    with pytest.warns(FemkdeWarning, match=f"no rows between {named}"):
        recording = recording_of(times)
    assert 0 < np.mean(recording.exposure == 0) < 0.2


@pytest.mark.filterwarnings("ignore:There are no rows")
def test_a_short_gap_is_mostly_found_and_a_pause_between_clumps_of_copies_is_not():
    found = by_chance = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        days = rng.integers(0, 730, 2500).astype(float)
        found += len(recording_of(without(days, 300, 306)).gaps)  # which lacks 24 rows
        by_chance += len(recording_of(days[:1000].repeat(rng.geometric(0.1, 1000))).gaps)
    assert found >= 14
    assert by_chance <= 1


def test_a_gap_in_a_cycle_counts_as_not_recorded():
    with pytest.warns(FemkdeWarning, match="not recorded"):
        recording = recording_of(without(dates("2019-01-01", "2021-12-31"), "2021-04-01", "2021-06-30"), period="year")
    assert list(recording.passes[[89, 90, 180, 181]]) == [3, 2, 2, 3]


def test_half_a_cycle_gets_a_warning():
    with pytest.warns(FemkdeWarning, match="only part of the period, from 1 Jan to 30 Jun"):
        recording_of(dates("2021-01-01", "2021-06-30"), period="year")


@pytest.mark.parametrize("pause", ["nights", "weekends", "winters", "chance", "surveys"])
def test_pauses_that_come_round_or_come_by_chance_are_no_gaps(pause):
    times = dates("2019-01-01", "2021-12-31", each=30)
    times = {
        "nights": HOURS[HOURS.dt.hour.between(8, 18)].repeat(10),
        "weekends": times[times.dt.day_of_week < 5][:3000],
        "winters": times[times.dt.month.between(4, 9)][::10],
        "chance": times.sample(60, random_state=0),
        "surveys": times[times.isin(pd.to_datetime(["2019-02-03", "2019-09-20", "2021-05-05"]))],
    }[pause]
    assert not recording_of(times).gaps


def test_the_histogram_does_not_depend_on_the_chunks():
    times = np.random.default_rng(1).exponential(500, 40_000)
    whole, in_chunks = Histogram.of(times), Histogram.of(np.sort(times)[:100]) + Histogram.of(np.sort(times)[100:])
    for name in ("rows", "first", "last"):
        np.testing.assert_array_equal(getattr(whole, name), getattr(in_chunks, name))


def test_a_week_ends_on_its_date_if_the_column_says_so():
    table = pd.DataFrame(RNG.random((60, 2)), columns=["x", "y"])
    table["week_ending"] = dates("2022-01-08", "2022-03-12", "7D", 6)
    series = estimate_over_time(table, SQUARE, time="week_ending", time_bandwidth=9, **GIVEN)
    assert [str(end)[:10] for end in series.stretches[0]] == ["2022-01-02", "2022-01-09"]
    assert series.summary()["time_step"] == "each date stands for the 7 days that end on it"


THIRDS = pd.Series([day for day in pd.date_range("2021-01-01", "2021-12-31") if day.day in (1, 11, 21)]).repeat(3)
WEEKS = dates("2021-01-04", "2021-12-27", "7D")


@pytest.mark.parametrize(
    ("times", "period"),
    [
        (THIRDS, None),
        (THIRDS, "year"),
        (WEEKS.where(WEEKS != "2021-05-03", pd.Timestamp("2021-05-04")), None),
        (dates("2018-01-01", "2021-12-01", "MS"), "2y"),
        (np.round(2000 + np.arange(48) / 12, 2).repeat(3), None),
    ],
    ids=["thirds of months", "the same on a year", "a week a day late", "months on two years", "decimal years"],
)
def test_uneven_steps_fill_one_slot_each(times, period):
    slots = recording_of(np.asarray(times), period=period).slots
    days = np.asarray(times).astype("M8[D]").astype(float) if slots.line.clock.dated else times
    assert np.ptp(np.bincount(slots.of(slots.line.fold(days)), minlength=len(slots))) == 0


def test_a_leap_day_and_a_placeholder_do_not_upset_the_exposure():
    times = pd.concat([dates("2020-01-01", "2021-06-30"), pd.Series([pd.Timestamp("1900-01-01")])]).to_numpy()
    with pytest.warns(FemkdeWarning, match="placeholder"):
        exposure = recording_of(times, period="year").exposure
    assert list(exposure[[57, 58, 59, 250]]) == [2, 3, 2, 1]


def test_the_edges_of_a_season_are_not_taken_for_the_ends_of_its_recording():
    rng = np.random.default_rng(0)
    days = np.concatenate([rng.normal(200, 25, 400).astype(int) + 365 * year for year in range(3)])
    recording = recording_of(np.datetime64("2021-01-01") + days, period="year")
    assert (recording.passes[days % 365] == 3).all()


def test_copies_of_an_incident_at_masked_places_get_a_warning():
    rng = np.random.default_rng(0)
    copies = rng.integers(1, 3, 200)
    times = np.datetime64("2022-01-01T00:00") + rng.integers(0, 500_000, 200).repeat(copies)
    xy = rng.uniform(0.1, 0.9, (200, 2)).repeat(copies, axis=0) + rng.normal(0, 0.003, (len(times), 2))
    with pytest.warns(FemkdeWarning, match=f"{len(times) - 200} rows have the very same date and time"):
        estimate_over_time(xy, SQUARE, time=times, time_bandwidth=50, **GIVEN)


def test_a_stray_row_does_not_hide_a_gap():
    times = without(dates("2021-01-01", "2021-12-31"), "2021-04-01", "2021-06-30")
    with pytest.warns(FemkdeWarning, match="next to no rows between 2021-03-31 and 2021-07-01"):
        recording = recording_of(np.append(times, np.datetime64("2021-05-10")))
    assert recording.is_unrecorded.sum() == 90  # the stray's own day keeps its row


def test_a_given_bandwidth_in_time_loses_nothing_to_a_gap():
    times = without(dates("2021-01-01", "2021-08-31"), "2021-04-01", "2021-05-31").to_numpy()
    with pytest.warns(FemkdeWarning, match="gap"):
        series = estimate_over_time(RNG.random((len(times), 2)), SQUARE, time=times, time_bandwidth="20d", steps=8)
    rates = [series.frame(*ends).total_weight for ends in series.stretches]
    assert rates == pytest.approx([3, 3, 3, 0, 0, 3, 3, 3], rel=0.01)
