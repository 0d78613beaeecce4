"""Known times, written in any spelling and split, come back or are refused. They never come back as other times."""

import warnings

import numpy as np
import pandas as pd
import pytest
from timing import close, read

from femkde import InputError

EPOCH, SPREADSHEET = pd.Timestamp(0), pd.Timestamp("1899-12-30")


def written(form):
    return lambda times: times.strftime(form)


def unpadded(form):
    return lambda times: times.strftime(form).str.replace(r"(?<![\d:])0(?=\d\b)", "", regex=True)


def number(form):
    return lambda times: times.strftime(form).astype(int)


# Each date has its columns, and the order to give if the reader asks.
DATES = [
    *(({"date": written(form)}, "ymd") for form in ("%Y-%m-%d", "%Y/%m/%d", "%y/%m/%d", "%y-%m-%d", "%G-W%V-%u")),
    *(({"date": written(form)}, "dmy") for form in ("%d/%m/%Y", "%d.%m.%y", "%d-%b-%y", "%d %B %Y", "%d%b%Y")),
    *(({"date": written(form)}, "mdy") for form in ("%m/%d/%Y", "%m-%d-%y", "%b %d, %Y", "%a %B %d %Y")),
    ({"date": unpadded("%m/%d/%Y")}, "mdy"),
    ({"date": unpadded("%d.%m.%Y")}, "dmy"),
]
ONLY_APART = [
    ({"date": number("%Y%m%d")}, "ymd"),
    ({"date": written("%y%m%d")}, "ymd"),
    ({"date": written("%d%m%y")}, "dmy"),
    ({"date": number("%m%d%Y")}, "mdy"),
    ({"date": written("%m/%d/%Y 12:00:00 AM")}, "mdy"),
    ({"date": written("%Y/%m/%d 05:00:00+00")}, "ymd"),
    ({"date": lambda times: (times.normalize() - SPREADSHEET).days}, "ymd"),
    ({"date": lambda times: (times.normalize() - EPOCH).days.astype(np.int64) * 86_400_000}, "ymd"),
    ({"YEAR": number("%Y"), "MONTH": number("%m"), "DAY": number("%d")}, "ymd"),
    ({"Tag": number("%d"), "Monat": written("%m"), "Jahr": number("%y")}, "dmy"),
    ({"occ_month": written("%B"), "occ_day": number("%d"), "occ_year": number("%Y")}, "mdy"),
    ({"year": number("%Y"), "doy": number("%j")}, "ymd"),
    ({"year": number("%Y"), "date": written("%d-%b")}, "dmy"),
    ({"month": written("%Y-%m"), "day": number("%d")}, "ymd"),
    ({"week": written("%G-W%V"), "weekday": written("%A")}, "ymd"),
]
# Each time of day has its columns, and the step to which it rounds.
CLOCKS = [
    *(({"time": written(form)}, "min") for form in ("%H:%M", "%I:%M %p", "%Hh%M")),
    *(({"time": written(form)}, "s") for form in ("%H:%M:%S", "%I:%M:%S%p", "%H:%M:%S.000")),
    ({"time": unpadded("%H:%M")}, "min"),
    ({"time": unpadded("%I %p")}, "h"),
]
CLOCKS_APART = [
    *(
        ({"time": written(f"{dummy} %H:%M:%S")}, "s")
        for dummy in ("1899-12-30", "1899-12-31", "1/1/1900", "1970-01-01")
    ),
    ({"time": written("%H%M")}, "min"),
    ({"time": number("%H%M")}, "min"),
    ({"time": written("%H%M%S")}, "s"),
    ({"time": lambda times: (times - times.normalize()) / pd.Timedelta(days=1)}, "s"),
    ({"hour": number("%H")}, "h"),
    ({"hour": number("%H"), "minute": number("%M")}, "min"),
    ({"HR": number("%H"), "MIN": number("%M"), "SEC": number("%S")}, "s"),
    ({"time": written("%I:%M"), "ampm": written("%p")}, "min"),
]


def random_times(rng):
    start = pd.Timestamp("1975-01-01") + pd.Timedelta(days=int(rng.integers(0, 16_000)))
    length = pd.Timedelta(days=int(rng.choice([3, 42, 400, 2500])))
    return pd.DatetimeIndex(start + length * np.sort(rng.random(rng.choice([12, 40, 150]))))


def columns_of(times, date, clock, joined):
    cells = {name: np.asarray(write(times)) for name, write in (date | clock).items()}
    return {"date": [f"{day} {time}" for day, time in zip(*cells.values(), strict=True)]} if joined else cells


SPLITS = [
    *((date, clock, True) for date in DATES for clock in CLOCKS),
    *((date, clock, False) for date in DATES + ONLY_APART for clock in CLOCKS + CLOCKS_APART),
]


def test_known_times_come_back_or_the_order_is_asked_for(tmp_path, seed=0, every=4):
    """Every date meets a quarter of the clocks, and every clock a quarter of the dates."""
    rng = np.random.default_rng(seed)
    asked = 0
    splits = [SPLITS[k] for k in range(len(SPLITS)) if (k + k // len(CLOCKS)) % every == 0]
    for (date, order), (clock, step), joined in splits:
        times = random_times(rng).floor(step)
        cells = columns_of(times, date, clock, joined)
        points = {"x": rng.random(len(times)), "y": rng.random(len(times))} | cells
        if rng.random() < 0.3:
            path = tmp_path / "a.csv"
            pd.DataFrame(points).to_csv(path, index=False)
            points = path
        with warnings.catch_warnings(action="error"):
            try:
                times_read = read(points, ",".join(cells))
            except InputError as error:
                assert "--date-order" in str(error), cells
                times_read = read(points, ",".join(cells), order=order)
                asked += 1
        assert np.allclose(times_read, (times - EPOCH) / pd.Timedelta(days=1), rtol=0, atol=2e-8), (cells, times)
    assert asked < len(splits) / 3


@pytest.mark.parametrize("zone", ["America/Denver", "Asia/Kolkata", "Australia/Lord_Howe", "-03:30"])
def test_times_in_any_zone_agree_with_pandas(zone):
    seconds = np.random.default_rng(0).integers(1.6e9, 1.7e9, 300).tolist()
    changes = pd.date_range("2022-03-13 07:00", periods=8, freq="30min").append(
        pd.date_range("2022-11-06 06:00", periods=8, freq="30min")
    )
    utc = pd.to_datetime(seconds, unit="s").append(changes).tz_localize("UTC")
    local, wall = utc.tz_convert(zone), utc.tz_convert(zone).tz_localize(None)
    for column in (utc, utc.tz_convert("Asia/Tokyo"), local.strftime("%Y-%m-%d %H:%M:%S%z"), utc.as_unit("ms").asi8):
        close(read(column, zone=zone), utc.tz_localize(None))
        close(read(column, zone=zone, period="day"), wall)
    close(read(local, period="day"), wall)
    close(read(wall, zone=zone, period="day"), wall)
    first_of_two = wall.tz_localize(zone, ambiguous=np.ones(len(wall), bool))
    close(read(wall, zone=zone), first_of_two.tz_convert(None))
