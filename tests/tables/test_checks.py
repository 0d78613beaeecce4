"""Times that are read without fault, and would still mislead."""

import re

import numpy as np
import pandas as pd
import pytest
from timing import close, read, table

from femkde import FemkdeWarning, InputError
from femkde.tables.options import TRACK

RNG = np.random.default_rng(0)
WHEN = (pd.Timestamp("2021-01-01") + pd.to_timedelta(np.sort(RNG.uniform(0, 700, 400)), "D")).floor("min")
WHEN = WHEN[WHEN.normalize() != WHEN]
SOME = np.arange(len(WHEN)) % 5 == 0
MONTHS = WHEN.to_period("M").to_timestamp()


def advised_filter(warnings):
    return re.search(r"--points-where\) '(.*)'", str(warnings.pop(FemkdeWarning).message))[1]


@pytest.mark.parametrize(
    ("column", "period", "step"),
    [
        (WHEN.strftime("%Y-%m"), "week", "month"),
        (MONTHS, "week", "month"),
        (MONTHS + pd.Timedelta(days=14), "week", "month"),
        (MONTHS + pd.offsets.MonthEnd(), "week", "month"),
        (WHEN.strftime("%Y-%m"), "1mo", "month"),
        (WHEN.strftime("%G-W%V"), "week", "week"),
        (WHEN.to_period("W").to_timestamp(), "week", "week"),
        (WHEN.strftime("%d %b %Y"), "day", "day"),
        (WHEN.normalize(), "12h", "day"),
        (WHEN.normalize().tz_localize("America/New_York").tz_convert("UTC"), "day", "day"),
        (WHEN.floor("h"), "1h", "60 minutes"),
        (pd.to_datetime([f"{year}-01-01" for year in range(2001, 2021)]), "year", "year"),
    ],
)
def test_a_period_finer_than_the_times_is_refused(column, period, step):
    with pytest.raises(InputError, match=f"too short.* {step}, so"):
        read(column, period=period)


def test_a_period_that_the_times_resolve_is_taken():
    close(read(WHEN.strftime("%Y-%m"), period="year"), MONTHS)
    close(read(WHEN.normalize(), period="week"), WHEN.normalize())


def test_rows_with_no_time_of_day_are_left_out_of_a_day_and_named_otherwise():
    cells = np.where(SOME, WHEN.strftime("%Y-%m-%d"), WHEN.strftime("%Y-%m-%d %H:%M"))
    with pytest.warns(FemkdeWarning, match=f"Left out {SOME.sum()} rows with no time of day"):
        close(read(cells, period="day"), WHEN[~SOME])
    with pytest.warns(FemkdeWarning, match=f"include {SOME.sum()} rows with no time of day"):
        assert len(read(cells)) == len(WHEN)


def test_rows_with_only_a_year_are_left_out_of_a_season():
    cells = np.where(SOME, WHEN.strftime("%Y"), WHEN.strftime("%Y-%m-%d"))
    with pytest.warns(FemkdeWarning, match=f"Left out {SOME.sum()} rows with only a year"):
        close(read(cells, period="year"), WHEN[~SOME].normalize())


@pytest.mark.parametrize("options", [{"period": "day"}, {"option": TRACK}])
def test_the_one_missing_hour_of_a_schedule_is_midnight(options):
    times = pd.date_range("2022-01-01", periods=100, freq="2h")
    close(read(times.strftime("%Y-%m-%d %H:%M:%S").str.removesuffix(" 00:00:00"), **options), times)


@pytest.mark.parametrize("stand_in", ["0min", "1min", "23:59:59"])
@pytest.mark.parametrize("split", ["whole", "hhmm", "hour and minute"])
def test_a_heap_at_midnight_is_named_with_a_filter_that_leaves_it_out(stand_in, split):
    times = WHEN.where(~SOME, WHEN.normalize() + pd.Timedelta(stand_in))
    clocks = (
        {"time": times.strftime("%H%M").astype(int)} if split == "hhmm" else {"hour": times.hour, "min": times.minute}
    )
    points = table(date=times) if split == "whole" else table(date=times.date, **clocks)
    with pytest.warns(FemkdeWarning, match="heap of 8. rows") as warnings:
        assert len(read(points, "date", period="day")) == len(WHEN)
    kept = times[times.floor("min") - times.normalize() != pd.Timedelta(stand_in).floor("min")]
    close(read(points, "date", period="day", where=advised_filter(warnings)), kept)


def test_a_heap_at_midnight_in_utc_is_seen_from_another_zone():
    points = table(date=WHEN.where(~SOME, WHEN.normalize()).tz_localize("UTC"))
    with pytest.warns(FemkdeWarning, match="heap") as warnings:
        read(points, "date", period="day", zone="+09:00")
    times_read = read(points, "date", period="day", zone="+09:00", where=advised_filter(warnings))
    close(times_read, WHEN[~SOME] + pd.Timedelta(hours=9))
    with pytest.warns(FemkdeWarning, match="probably dates alone"):
        read(WHEN.normalize().tz_localize("UTC"), zone="America/Denver")


def test_times_on_the_hour_are_no_heap():
    close(read(WHEN.floor("6h"), period="day"), WHEN.floor("6h"))


@pytest.mark.parametrize(
    ("placeholder", "count"), [("1900-01-01", 1), ("1970-01-01", 150), ("9999-12-31", 3), ("2202-03-04", 1)]
)
@pytest.mark.parametrize("form", ["text", "parts", "epoch"])
def test_a_placeholder_is_named_with_a_filter_that_leaves_it_out(placeholder, count, form):
    dates = np.append(np.repeat(np.datetime64(placeholder), count), WHEN.to_numpy().astype("M8[D]"))
    year, month, day = np.array([str(date).split("-") for date in dates], int).T
    columns = {"year": year, "month": month, "day": day} if form == "parts" else {"date": dates.astype(str)}
    columns = {"date": dates.astype("M8[ms]").astype(np.int64)} if form == "epoch" else columns
    with pytest.warns(FemkdeWarning, match=f"{count} rows? far from the rest, dated {placeholder}") as warnings:
        assert len(read(table(**columns), ",".join(columns))) == len(dates)
    close(read(table(**columns), ",".join(columns), where=advised_filter(warnings)), WHEN.normalize())


def test_a_placeholder_among_plain_numbers_is_named():
    points = table(year=[-9999, *WHEN.year])
    with pytest.warns(FemkdeWarning, match="1 row at -9999") as warnings:
        read(points, "year")
    np.testing.assert_array_equal(read(points, "year", where=advised_filter(warnings)), WHEN.year)


def test_a_long_thin_past_is_no_placeholder():
    years = np.round(2020 - RNG.exponential(15, 300)).astype(int)
    assert len(read([f"{year}-01-01" for year in [1900, 1970, *years]])) == 302


def test_surveys_at_dawn_with_no_time_of_day_are_not_at_midnight():
    times = WHEN.normalize() + pd.to_timedelta(6 + np.arange(len(WHEN)) % 8 / 2, "h")
    bare = np.arange(len(times)) % 11 == 0
    with pytest.warns(FemkdeWarning, match=f"Left out {bare.sum()} rows with no time of day"):
        read(np.where(bare, times.strftime("%F"), times.strftime("%F %H:%M")), period="day")


def test_a_clock_that_lost_its_am_and_pm_gives_a_warning():
    with pytest.warns(FemkdeWarning, match="AM and PM were lost"):
        read(WHEN.strftime("%Y-%m-%d %I:%M"))


def test_dates_that_a_spreadsheet_converted_by_halves_are_refused():
    days = WHEN.normalize()
    cells = [day.replace(day=day.month, month=day.day) if day.day <= 12 else day.strftime("%d/%m/%Y") for day in days]
    with pytest.raises(InputError, match="swapped their day and month"):
        read(cells)
    close(read([day if k % 2 else day.strftime("%d/%m/%Y") for k, day in enumerate(days)]), days)


@pytest.mark.parametrize("weekdays", [WHEN.day_of_week + 1, WHEN.day_of_week % 5 + 2])
def test_days_that_look_like_weekdays_give_a_warning(weekdays):
    with pytest.warns(FemkdeWarning, match="'day' never pass 7.*leave that column out"):
        read(table(year=WHEN.year, month=WHEN.month, day=weekdays), "year,month,day")


def test_one_week_or_the_first_of_each_month_are_no_weekdays():
    week = pd.Timestamp("2021-03-01") + pd.to_timedelta(WHEN.day_of_week, "D")
    for days in (week, MONTHS):
        close(read(table(year=days.year, month=days.month, day=days.day), "year,month,day"), days)


def test_seasons_that_look_like_months_give_a_warning():
    with pytest.warns(FemkdeWarning, match="seasons, such as 2008-09"):
        read(["2008-09", "2009-10", "2010-11"] * 5)
    months = ["2008-09", "2009-10", "2010-10"] * 5
    close(read(months), months)
