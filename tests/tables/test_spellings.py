"""One column of times, in every spelling and type."""

from datetime import date, datetime, timedelta, timezone

import numpy as np
import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904
from timing import close, days, read, source, table

from femkde import FemkdeWarning, InputError

WHEN = pd.to_datetime(["2022-01-02 00:30", "2022-03-25 14:05", "2023-12-01 12:00"])
SPRING = pd.date_range("2022-03-01", "2022-04-11", freq="D")
FORMS = [
    "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.000Z", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S",
    "%d %b %Y, %H:%M", "%A, %B %d, %Y %I:%M%p", "%d-%b-%y %H:%M", "%Y/%m/%d %Hh%M", "%Y%m%dT%H%M%SZ",
    "%a %b %d %H:%M:%S UTC %Y", "%H:%M %d/%m/%Y", "%Y:%m:%d %H:%M:%S", "%d%b%Y:%H:%M:%S", "%d/%b/%Y:%H:%M:%S +0000",
    "%d-%b-%y %I.%M.%S.000000000 %p", "%Y-%m-%d %H%M", "%a %b %d %Y %H:%M:%S GMT+0000 (Coordinated Universal Time)",
    "%Y年%m月%d日 %H:%M", "%G-W%V-%uT%H:%M", "%Y-%jT%H:%M", "%H:%M %b %d, %Y", "%Y-%m-%d_%H-%M-%S", "%Y%m%d %H:%M",
]  # fmt: skip


@pytest.mark.parametrize("form", FORMS)
@given(st.datetimes(datetime(1970, 1, 1), datetime(2059, 1, 1)))
def test_dates_as_people_write_them(form, moment):
    # The last of these has no reading with the year first, so two digits of the year raise no question.
    times = pd.DatetimeIndex([moment.replace(second=0, microsecond=0), *WHEN, "2000-12-31 23:59"])
    close(read([*times.strftime(form), "NA", ""]), [*times, None, None])


@pytest.mark.parametrize(
    "column",
    [
        WHEN, WHEN.to_numpy().astype("M8[m]"), list(WHEN.to_pydatetime()), pa.array(WHEN), pl.Series(WHEN.to_numpy()),
        pd.Series(WHEN.tz_localize("UTC").tz_convert("Asia/Tokyo")), pd.Series(WHEN).astype("category"),
        ["2022-01-02T06:00+05:30", "2022-03-25T07:05:00-0700", "2023-12-01 12:00"],
        pa.array(WHEN.tz_localize("UTC"), pa.timestamp("s", "+01:00")), pd.Series(WHEN.to_period("min")),
        [WHEN[0], datetime(2022, 3, 25, 15, 5, tzinfo=timezone(timedelta(hours=1))), "2023-12-01 07:00 EST"],
        WHEN.strftime("%Y-%m-%d %H:%M").to_numpy().astype("S"),
        pa.array(WHEN.strftime("%d %b %Y %H:%M").tolist(), pa.string_view()),
    ],
)  # fmt: skip
def test_typed_times_and_zones(column):
    close(read(column), WHEN)


def test_a_date_among_datetimes_does_not_cut_off_their_times():
    with pytest.warns(FemkdeWarning, match="1 row with no time of day"):
        close(read([date(2022, 1, 1), *WHEN.to_pydatetime()]), ["2022-01-01 00:00", *WHEN])


@pytest.mark.parametrize(
    ("cells", "first_days"),
    [
        (["2022-01", "2022-11"], ["2022-01-01", "2022-11-01"]),
        (["Jan 2022", "November 2022"], ["2022-01-01", "2022-11-01"]),
        (["2022M01", "2022M11"], ["2022-01-01", "2022-11-01"]),
        (["Nov-21", "Dec-21", "Jan-22", "Feb-22"], ["2021-11-01", "2021-12-01", "2022-01-01", "2022-02-01"]),
        (["3. März 2022", "1er août 2022", "5 de enero de 2022"], ["2022-03-03", "2022-08-01", "2022-01-05"]),
        (["2022Q1", "Q4 2022"], ["2022-01-01", "2022-10-01"]),
        (["2022-01-03/2022-01-09", "0000-00-00"], ["2022-01-03", None]),
    ],
)
def test_a_longer_span_stands_for_its_first_day(cells, first_days):
    close(read(cells), first_days)


@pytest.mark.parametrize("form", ["{}-W{:02}", "{}W{:02}", "{} week {}", "KW {1}/{0}", "{}-{:02}", "{}{:02}"])
def test_iso_weeks_start_on_the_monday_that_the_standard_library_gives(form):
    weeks = [(2020, 1), (2020, 53), (2021, 1), (2022, 9), (2026, 53)]
    cells = [form.format(*week) for week in weeks]
    close(read(table(year_week=cells), "year_week"), [date.fromisocalendar(*week, 1) for week in weeks])
    with pytest.raises(InputError, match="row 10: .* is not a date"):
        read(
            table(year_week=[*cells, *[form.format(2022, k) for k in range(1, 6)], form.format(2021, 53)]), "year_week"
        )


@pytest.mark.parametrize("frequency", ["M", "Q", "Q-MAR", "Y-JUN", "W", "W-WED", "D", "h", "min", "s", "2M"])
def test_periods_have_the_start_and_the_label_that_pandas_gives(frequency):
    periods = pd.Series([*pd.period_range("1969-11-15", periods=4, freq=frequency), None], dtype=f"period[{frequency}]")
    close(read(periods), periods.dt.start_time)
    (rows,) = source(table(t=periods), "t").with_groups("t").chunks()
    assert [rows.labels[code] for code in rows.group] == [*map(str, periods[:4]), None]


def test_the_whole_column_decides_the_order():
    with pytest.raises(InputError, match="'01/02/2022'.*--date-order"):
        read(["01/02/2022", "03/04/2022"])
    close(read(["01/02/2022"], order="mdy"), ["2022-01-02"])
    close(read(["01/02/2022"] * 300_000 + ["01/13/2022"])[:1], ["2022-01-02"])
    with pytest.raises(InputError, match="row 1: '01/13/2022'.* not a date in the order dmy"):
        read(["13/01/2022", "01/13/2022"])


@pytest.mark.parametrize("form", ["%y/%m/%d", "%y-%m-%d %H:%M", "%y.%m.%d", "%y-%b-%d"])
def test_two_digits_of_the_year_first_are_asked_about_and_never_spread_over_thirty_years(form):
    with pytest.raises(InputError, match="2001-03-22 to 2031-03-22.*2022-03-01 to 2022-04-11.*--date-order"):
        read(SPRING.strftime(form))
    close(read(SPRING.strftime(form), order="ymd"), SPRING)


@pytest.mark.parametrize("form", ["%d/%m/%y", "%m/%d/%y", "%d-%b-%y"])
@pytest.mark.parametrize("times", [SPRING, pd.date_range("2005-01-01", "2020-12-31", freq="17D")])
def test_two_digits_of_the_year_last_need_no_question(form, times):
    close(read(times.strftime(form)), times)


def test_a_slip_does_not_turn_the_order():
    with pytest.raises(InputError, match="'31/04/22'.* not a date in the order dmy"):
        read([*SPRING.strftime("%d/%m/%y"), "31/04/22"])
    with pytest.raises(InputError, match="--date-order"):
        read([*SPRING.strftime("%y/%m/%d"), "22/04/00"])


def test_a_monthly_series_with_its_year_first_is_not_taken_for_one_year():
    with pytest.raises(InputError, match="--date-order"):
        read(pd.date_range("2001-01-01", "2024-12-01", freq="MS").strftime("%y-%m-%d"))
    for day in ("07/01", "12/31"):
        with pytest.raises(InputError, match="--date-order"):
            read([f"{year}/{day}" for year in range(13, 23)])


def test_one_slip_does_not_turn_a_monthly_series_into_januaries():
    with pytest.raises(InputError, match="--date-order"):
        read([*pd.date_range("2020-01-01", periods=36, freq="MS").strftime("%d/%m/%Y"), "01/16/2020"])


def test_old_years_of_two_digits_stay_in_one_century_or_give_a_warning():
    times = pd.date_range("1955-01-20", "1999-01-01", freq="200D")
    close(read(times.strftime("%d/%m/%y")), times)
    with pytest.warns(FemkdeWarning, match="two digits, and run to 2068"):
        read(pd.date_range("1967-01-20", "1968-12-01", freq="20D").strftime("%d/%m/%y"))


@pytest.mark.parametrize(("form", "order"), [("%d-%b", None), ("%d %B", None), ("%b %d", None), ("%d/%m", "dmy")])
def test_a_day_and_month_with_no_year_lie_on_a_yearly_cycle_alone(form, order):
    cells = SPRING.strftime(form)
    close(read(cells, period="year", order=order), SPRING - pd.DateOffset(years=21))
    with pytest.raises(InputError, match="no year.*--period"):
        read(cells, order=order)


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2022-02-30", "not a date"),
        ("31/02/2022 10:00", "not a date"),
        ("2022-01-01 25:00", "not a date"),
        ("2022-01-01 20:00-20:59", "not a date"),
        ("2022-01-01 午後 3:00", "not a date"),
        ("5 market 2022", "not a date"),
        ("25 Mar", "has no year"),
        ("14:30", "has no date"),
        ("2022-01-01 10:00 CST", "zone CST.*--time-zone"),
    ],
)
def test_a_cell_that_is_no_time_is_named(cell, cause):
    with pytest.raises(InputError, match=f"row 3: '{cell}'.*{cause}"):
        read([*WHEN.strftime("%Y-%m-%d %H:%M"), cell])


@pytest.mark.parametrize(("hours", "end"), [([6, 7, 9], "{1:02}:00"), (range(23), "{1:02}:00"), ([20, 20], "{0}:59")])
def test_a_band_of_hours_stands_for_its_start_and_is_no_offset(hours, end):
    starts = [f"2022-01-01 {hour:02}:00" for hour in hours]
    close(read([f"{start}-{end.format(hour, hour + 1)}" for start, hour in zip(starts, hours, strict=True)]), starts)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
def test_epoch_times_are_dates_under_a_name_for_times_or_when_an_option_needs_dates(unit):
    numbers = WHEN.as_unit(unit).astype("int64").to_numpy()
    close(read(table(timestamp=numbers), "timestamp"), WHEN)
    close(read(table(created_at=numbers.astype(str)), "created_at"), WHEN)
    close(read(numbers, bandwidth="2d"), WHEN)
    for plain in (read(numbers), read(table(t=numbers), "t"), read(table(time=numbers), "time", bandwidth=3600)):
        np.testing.assert_allclose(plain, numbers, rtol=1e-15)


def test_plain_numbers_stay_plain():
    np.testing.assert_array_equal(read(["2018", "2019.5"]), [2018, 2019.5])
    np.testing.assert_array_equal(read(table(date=[2018, 2019]), "date"), [2018, 2019])
    np.testing.assert_array_equal(read(table(time=[20_000, 45_000]), "time"), [20_000, 45_000])
    np.testing.assert_array_equal(read(table(time=np.arange(50) * 4e7), "time"), np.arange(50) * 4e7)
    with pytest.raises(InputError, match="plain numbers.*no zone"):
        read([1, 2], zone="UTC")


def test_dates_in_digits():
    with pytest.warns(FemkdeWarning, match="--date-order"):
        read([20220102])
    close(read([20220102], order="ymd"), ["2022-01-02"])
    close(read(table(Date=[44563.5]), "Date"), ["2022-01-02 12:00"])
    close(read(table(date=WHEN.strftime("%Y%m%d%H%M").astype(int)), "date"), WHEN)
    close(read(table(month=["01.2022", "10.2020"]), "month"), ["2022-01-01", "2020-10-01"])
    american = table(date=SPRING.strftime("%m%d%y").astype(int))  # which are also a spreadsheet's 1982 to 2012
    close(read(american, "date", order="mdy"), SPRING)
    with pytest.warns(FemkdeWarning, match="--date-order"):
        read(american, "date")


@pytest.mark.parametrize("old_mac", [False, True])
@pytest.mark.parametrize("lost", [[], [0], [5], range(20, 42), range(42)])
def test_cells_of_a_workbook_that_lost_their_format_keep_their_dates(tmp_path, old_mac, lost):
    book = openpyxl.Workbook()
    book.epoch = CALENDAR_MAC_1904 if old_mac else book.epoch
    book.active.append(["x", "y", "date"])
    for k, time in enumerate(SPRING.to_pydatetime()):
        book.active.append([k, k * k, openpyxl.utils.datetime.to_excel(time, book.epoch) if k in lost else time])
    book.save(tmp_path / "a.xlsx")
    np.testing.assert_array_equal(read(tmp_path / "a.xlsx", "date"), days(SPRING))


def test_a_gpx_has_its_times(tmp_path):
    points = "".join(f'<trkpt lat="50" lon="12"><time>{time:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>' for time in WHEN)
    (path := tmp_path / "a.gpx").write_text(f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')
    close(read(path, "time"), WHEN)
