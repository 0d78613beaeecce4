from datetime import datetime

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from hypothesis import given
from hypothesis import strategies as st

from femkde import FemkdeWarning, InputError
from femkde.points.inputs import with_times

WHEN = pd.to_datetime(["2022-01-02 00:30", "2022-03-25 14:05", "2023-12-01 12:00"])
FORMS = [
    "%Y-%m-%dT%H:%M:%S", "%Y-%m-%d %H:%M:%S.000Z", "%d/%m/%Y %H:%M", "%m/%d/%Y %I:%M %p", "%d.%m.%y %H:%M:%S",
    "%d %b %Y, %H:%M", "%A, %B %d, %Y %I:%M%p", "%d-%b-%y %H:%M", "%Y/%m/%d %Hh%M", "%Y%m%dT%H%M%SZ",
    "%a %b %d %H:%M:%S UTC %Y", "%H:%M %d/%m/%Y", "%Y:%m:%d %H:%M:%S",
]  # fmt: skip


def days(times):
    return np.asarray((pd.DatetimeIndex(times) - pd.Timestamp(0)) / pd.Timedelta(days=1))


def read(points, name="t", order=None, local=False):
    if not isinstance(points, pd.DataFrame) and not hasattr(points, "suffix"):
        points, name = np.zeros((len(points), 2)), points
    return np.concatenate([rows.time for rows in with_times(points, name, "time", order, local).chunks()])


def close(found, times):
    np.testing.assert_allclose(found, days(times), rtol=0, atol=1e-8)


@pytest.mark.parametrize("form", FORMS)
@given(st.datetimes(datetime(1970, 1, 1), datetime(2060, 1, 1)))
def test_dates_as_people_write_them(form, moment):
    times = pd.DatetimeIndex([moment.replace(second=0, microsecond=0), *WHEN])
    close(read([*times.strftime(form), "NA", ""]), [*times, None, None])


@pytest.mark.parametrize(
    "column",
    [
        WHEN, WHEN.to_numpy().astype("M8[m]"), list(WHEN.to_pydatetime()), pa.array(WHEN), pl.Series(WHEN.to_numpy()),
        pd.Series(WHEN.tz_localize("UTC").tz_convert("Asia/Tokyo")), pd.Series(WHEN).astype("category"),
        ["2022-01-02T06:00+05:30", "2022-03-25T07:05:00-0700", "2023-12-01 12:00"],
    ],
)  # fmt: skip
def test_typed_times_and_zones(column):
    close(read(column), WHEN)


def test_a_cycle_keeps_the_local_clock():
    close(read(["2022-01-02T00:30+09:00"], local=True), WHEN[:1])
    close(read(pd.Series(WHEN.tz_localize("Asia/Tokyo")), local=True), WHEN)


def test_months_and_plain_numbers():
    for column in (
        ["2022-01", "2022-11"],
        ["Jan 2022", "November 2022"],
        pd.PeriodIndex(["2022-01", "2022-11"], freq="M"),
    ):
        close(read(column), ["2022-01-01", "2022-11-01"])
    close(read(["3. März 2022", "1er août 2022"]), ["2022-03-03", "2022-08-01"])
    np.testing.assert_array_equal(read(["2018", "2019.5"]), [2018, 2019.5])
    with pytest.warns(FemkdeWarning, match="--date-order"):
        read([20220102])
    close(read([20220102], order="ymd"), ["2022-01-02"])
    close(read(pd.DataFrame({"x": [1], "y": [2], "Date": [44563.5]}), "Date"), ["2022-01-02 12:00"])


@pytest.mark.parametrize("name", ["Date", "Time", "Date,Time"])
def test_a_date_beside_a_time_of_day(tmp_path, name):
    table = pd.DataFrame({"x": 1.5, "y": 2.5, "Date": WHEN.date, "Time": WHEN.time})
    table.to_excel(tmp_path / "a.xlsx", index=False)
    table.assign(Date=WHEN.strftime("%d/%m/%Y")).to_csv(tmp_path / "a.csv", index=False)
    for points in (table, tmp_path / "a.xlsx", tmp_path / "a.csv"):
        close(read(points, name), WHEN)


def test_the_whole_column_decides_the_order():
    with pytest.raises(InputError, match="'01/02/2022'.*--date-order"):
        read(["01/02/2022", "03/04/2022"])
    close(read(["01/02/2022"], order="mdy"), ["2022-01-02"])
    close(read(["01/02/2022"] * 300_000 + ["01/13/2022"])[:1], ["2022-01-02"])
    with pytest.raises(InputError, match="row 1: '01/13/2022'.* not a date in the order dmy"):
        read(["13/01/2022", "01/13/2022"])


def test_a_gpx_has_its_times(tmp_path):
    points = "".join(f'<trkpt lat="50" lon="12"><time>{time:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>' for time in WHEN)
    (path := tmp_path / "a.gpx").write_text(f'<gpx version="1.1"><trk><trkseg>{points}</trkseg></trk></gpx>')
    close(read(path, "time"), WHEN)
