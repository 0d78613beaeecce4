"""Several columns as the parts of one time."""

import numpy as np
import pandas as pd
import pytest
from timing import close, read, source, table

from femkde import FemkdeWarning, InputError
from femkde.tables.options import TRACK

WHEN = pd.date_range("2022-01-20 03:07", periods=30, freq="41h13min")
DATES, CLOCKS = WHEN.strftime("%Y-%m-%d"), WHEN.strftime("%H:%M")
ORDINALS = np.asarray((WHEN - pd.Timestamp("2021-12-31")) / pd.Timedelta(days=1))


@pytest.mark.parametrize("name", ["Date", "Time", "Date,Time", "time, date", ["Date", "Time"]])
def test_a_date_beside_a_time_of_day(tmp_path, name):
    frame = pd.DataFrame(table(Date=WHEN.date, Time=WHEN.time))
    frame.to_excel(tmp_path / "a.xlsx", index=False)
    frame.assign(Date=WHEN.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv", index=False)
    durations = frame.assign(Time=WHEN - WHEN.normalize())
    for points in (frame, tmp_path / "a.xlsx", tmp_path / "a.csv", *([durations] if name != "Time" else [])):
        close(read(points, name), WHEN)


@pytest.mark.parametrize(
    ("date", "clock"),
    [
        ("DATE OCC", "TIME OCC"), ("CMPLNT_FR_DT", "CMPLNT_FR_TM"), ("eventDate", "eventTime"), ("Datum", "Uhrzeit"),
        ("date", "time_of_day"), ("Date", "Local time"), ("acq_date", "acq_time"), ("Date (y-m-d)", "Time (hh:mm)"),
    ],
)  # fmt: skip
@pytest.mark.parametrize("cells", [CLOCKS, WHEN.strftime("%H%M").astype(int)])
def test_names_that_plainly_pair_are_joined_unasked(date, clock, cells):
    points = table(
        **{"tag": DATES[::-1], date: DATES, "report_time": CLOCKS[::-1], clock: cells, "report_date": DATES[::-1]}
    )
    close(read(points, date), WHEN)
    close(read(points, clock), WHEN)


@pytest.mark.parametrize(
    ("date", "other"), [("onset_date", "admission_time"), ("date", "response_time"), ("UTC_Date", "LMT_Time")]
)
def test_an_unrelated_clock_is_left_alone_and_named(date, other):
    points = table(**{date: DATES, other: ["", "unknown", *CLOCKS[2:]]})
    close(read(points, date), WHEN.normalize())
    assert other in str(source(points, date).account()["time"]["form"])
    with pytest.raises(InputError, match=f"no time of day.*'{date},{other}'"):
        read(points, date, period="day")


def test_minutes_of_effort_under_the_name_time_are_not_joined():
    close(read(table(date=DATES, time=[5, 10, 15] * 10), "date"), WHEN.normalize())
    close(read(table(date=DATES, time=[30, 45, 120, 15, 240] * 6), "date"), WHEN.normalize())


def test_hours_bring_their_minutes_and_their_half_of_the_day():
    close(read(table(date=DATES, hour=WHEN.hour, minute=WHEN.minute), "date"), WHEN)
    close(read(table(date=DATES, hour=WHEN.hour + WHEN.minute / 60, minute=WHEN.minute), "date"), WHEN)
    close(read(table(date=DATES, time=WHEN.strftime("%I:%M"), part=WHEN.strftime("%p")), "date"), WHEN)
    close(read(table(part=WHEN.strftime("%p"), date=DATES, time=WHEN.strftime("%I:%M")), "date,time"), WHEN)
    close(read(table(date=WHEN.strftime("%F %I:%M"), part=WHEN.strftime("%p")), "date"), WHEN)
    alone = read(table(time=WHEN.strftime("%I:%M"), part=WHEN.strftime("%p")), "time", period="day")
    np.testing.assert_allclose(alone * 1440, 60 * WHEN.hour + WHEN.minute)


def test_a_day_of_the_year_may_hold_the_time_of_day():
    close(read(table(year=WHEN.year, doy=ORDINALS), "year,doy", period="day"), WHEN)


def test_a_time_of_day_may_carry_the_day_on_which_a_script_ran():
    close(read(table(date=DATES, time="2024-05-17 " + CLOCKS), "date,time"), WHEN)


def test_columns_with_no_telling_names_are_taken_from_the_year_down():
    close(read(table(a=WHEN.year, b=WHEN.month, c=WHEN.day, e=WHEN.hour, f=WHEN.minute), "a,b,c,e,f"), WHEN)
    buoy = table(YY=WHEN.year, MM=WHEN.month, DD=WHEN.day, hh=WHEN.hour, mm=WHEN.minute)
    close(read(buoy, "YY,MM,DD,hh,mm"), WHEN)


def test_weeks_beside_years():
    close(read(table(year=[2020, 2021], week=[53, 1]), "year,week"), ["2020-12-28", "2021-01-04"])
    close(read(table(year=[2020, 2022], mmwr_week=[53, 1]), "year,mmwr_week"), ["2020-12-27", "2022-01-02"])
    days = table(year=[2022, 2022], mmwr_week=[1, 1], weekday=["Sun", "Wed"])
    close(read(days, "year,mmwr_week,weekday"), ["2022-01-02", "2022-01-05"])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ({"start": DATES, "end": WHEN + pd.Timedelta(days=1)}, "full date"),
        ({"date": WHEN, "hour": WHEN.hour}, "times of day of its own"),
        ({"date": DATES, "year": WHEN.year}, "give the year"),
        ({"date": DATES, "duration": WHEN.day}, "which part 'duration' is"),
        ({"date": DATES, "time": CLOCKS, "hour": WHEN.hour}, "give the hour"),
        ({"year": WHEN.year, "month": WHEN.month, "hour": WHEN.hour}, "give no day"),
        ({"year": WHEN.year, "day": WHEN.day}, "give no month"),
        ({"year": WHEN.year, "month": WHEN.month, "day_of_week": WHEN.day_of_week}, "which part 'day_of_week' is"),
        ({"year": WHEN.year, "doy": ORDINALS, "hour": WHEN.hour}, "give the hour"),
        ({"date": DATES, "hour": WHEN.hour + WHEN.minute / 60, "minute": WHEN.minute}, "give the minute"),
        ({"UTC_Date": DATES, "LMT_Time": CLOCKS}, "same clock"),
        ({"date": DATES, "minute": WHEN.minute}, "give no hour"),
        ({"date": DATES, "time": WHEN.strftime("%H.%M").astype(float)}, "Write them as 17:30"),
        ({"date": DATES, "hour": [*WHEN.hour[:-1], 99]}, "row 29: '99' in column 'hour' is not a time of day"),
        ({"year": [2021, 2021], "month": [2, 2], "day": [28, 29]}, "row 1: .*year 2021, month 2, day 29"),
    ],
)
def test_columns_that_make_no_one_time_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        read(table(**columns), ",".join(columns))


def test_a_row_with_an_empty_part_is_coarser_or_has_no_time():
    points = table(year=[2021, 2021, 2021, None], month=[3, 3, None, 3], day=[5, None, None, 5])
    with pytest.warns(FemkdeWarning, match="1 row with only a month and 1 row with only a year"):
        close(read(points, "year,month,day"), ["2021-03-05", "2021-03-01", "2021-01-01", None])


def test_an_empty_time_of_day_keeps_its_row_in_a_series_and_not_in_a_track():
    points = table(date=DATES, time=["", "unknown", *CLOCKS[2:]])
    with pytest.warns(FemkdeWarning, match="include 2 rows with no time of day"):
        close(read(points, "date"), [*WHEN[:2].normalize(), *WHEN[2:]])
    with pytest.warns(FemkdeWarning, match="Left out 2 rows with no time of day"):
        close(read(points, "date", option=TRACK), WHEN[2:])


def test_a_time_of_day_alone_serves_a_daily_cycle_and_is_otherwise_named():
    share = np.asarray((WHEN - WHEN.normalize()) / pd.Timedelta(days=1))
    np.testing.assert_allclose(read(table(time=CLOCKS, onset_date=DATES), "time", period="day"), share)
    np.testing.assert_allclose(read(table(hour=WHEN.hour), "hour", period="day"), WHEN.hour / 24)
    with pytest.raises(InputError, match="no date in 'time'.*'onset_date,time'"):
        read(table(time=CLOCKS, onset_date=DATES), "time", option=TRACK)
    with pytest.raises(InputError, match="no date"):
        read(table(time=CLOCKS), "time", period="week")
    with pytest.warns(FemkdeWarning, match="of one day"):
        read(table(time=CLOCKS), "time", option=TRACK)


@pytest.mark.parametrize(
    "columns",
    [
        {"UTC_Date": DATES, "UTC_Time": CLOCKS},
        {"Date Time, GMT+02:00": WHEN + pd.Timedelta(hours=2)},
        {"timestamp": WHEN, "location-long": WHEN.day, "location-lat": WHEN.day},
    ],
)
def test_a_zone_in_the_names_of_the_columns_is_honoured(columns):
    points = columns | ({} if "timestamp" in columns else table(t=WHEN.day))
    times_read = read(points, next(iter(columns)), zone="Asia/Tokyo", period="day")
    close(times_read, WHEN + pd.Timedelta(hours=9))


@pytest.mark.parametrize(
    ("columns", "hours"),
    [
        ({"MGMT_DATE": WHEN}, 0),
        ({"time_zulu": WHEN}, 9),
        ({"Time (GMT\u20135)": WHEN}, 14),
        ({"Time_UTC_minus_6": WHEN}, 15),
        ({"Local time (UTC-5)": WHEN}, 14),
        ({"Time (EST)": WHEN}, 14),
        ({"Time (JST)": WHEN}, 0),
        ({"datecollected": WHEN, "timezone": ["UTC"] * 30}, 9),
        ({"datecollected": WHEN, "zone": ["33T"] * 30}, 0),
    ],
)
def test_only_a_zone_that_the_table_plainly_states_moves_its_times(columns, hours):
    close(
        read(table(**columns), next(iter(columns)), zone="Asia/Tokyo", period="day"), WHEN + pd.Timedelta(hours=hours)
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"Date.Time..GMT.05.00": WHEN},
        {"date": WHEN, "tz": ["EST", "PST"] * 15},
        {"local_time_from_utc": WHEN},
        {"Time (not UTC)": WHEN},
    ],
)
def test_a_stated_zone_that_is_unclear_gives_a_warning(columns):
    with pytest.warns(FemkdeWarning, match="no one clear zone"):
        close(read(table(**columns), next(iter(columns)), zone="Asia/Tokyo", period="day"), WHEN)


@pytest.mark.parametrize("zone", ["Europe/Paris", "America/Denver"])
def test_a_date_saved_as_its_local_midnight_in_utc_takes_its_time_of_day(zone):
    times = pd.date_range("2022-01-20 03:07", periods=30, freq="241h")
    midnights = times.normalize().tz_localize(zone).tz_convert("UTC").strftime("%Y/%m/%d %H:%M:%S+00")
    close(read(table(date=midnights, time=times.strftime("%H:%M")), "date"), times)


def test_a_track_of_dates_alone_names_the_clock_that_it_lacks():
    points = table(date=np.repeat(DATES, 2), start_time=np.repeat(CLOCKS, 2))
    with pytest.warns(FemkdeWarning, match="dates alone.*'date,start_time'"):
        read(points, "date", option=TRACK)
