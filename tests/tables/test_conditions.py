"""`points_where` and `where`, against pandas' own selection."""

import dask.dataframe
import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely

from femkde import Domain, FemkdeWarning, InputError, estimate
from femkde.domain import planar_of
from femkde.io.inputs import as_source
from femkde.tables.options import TimeOptions

RNG = np.random.default_rng(0)
WHEN = (pd.Timestamp("2022-05-20") + pd.to_timedelta(np.sort(RNG.uniform(0, 30, 90)), "D")).floor("min")
TABLE = pd.DataFrame(
    {
        "x": np.arange(90.0),
        "y": np.arange(90.0) % 7,
        "mag": np.where(np.arange(90) == 4, np.nan, RNG.integers(10, 40, 90) / 10),
        "when": WHEN,
        "kind": ["quake", "blast", "<none>"] * 30,
        "pop>65": np.arange(90) % 2,
    }
)
CASES = [
    ("mag>=2.5", TABLE.mag >= 2.5),
    (" MAG < 2.3 ", TABLE.mag < 2.3),
    (["mag>1.5", "mag<=2.3", "kind=quake", "kind=blast"], TABLE.mag.between(1.6, 2.3) & (TABLE.kind != "<none>")),
    ("when<2022-06-01", TABLE.when < "2022-06-01"),
    ("when<=2022-06-01", TABLE.when < "2022-06-02"),
    ("when>2022-05", TABLE.when >= "2022-06-01"),
    ("when>=1 Jun 2022 12:00", TABLE.when >= "2022-06-01 12:00"),
    ("when=2022-06-01", TABLE.when.dt.normalize() == "2022-06-01"),
    ({"when": ["2022-05", "2022-06-01"]}, TABLE.when < "2022-06-02"),
    (["when>=06:00", "when<18:00", "when>2021"], TABLE.when.dt.hour.between(6, 17)),
    ("kind=<none>", TABLE.kind == "<none>"),
    ("pop>65=1", TABLE["pop>65"] == 1),
    ("pop>65<1", TABLE["pop>65"] == 0),
]


def picked(points, where, **options):
    source = as_source(points, where=where, options=TimeOptions.checked("", options.get("order"), options.get("zone")))
    return np.concatenate(source.reduce(lambda rows: [rows.xy[:, 0]])).tolist(), source.account()


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("conditions")
    TABLE.assign(when=WHEN.strftime("%d.%m.%Y %H:%M")).to_csv(folder / "a.csv", sep=";", decimal=",", index=False)
    TABLE.astype({"mag": "float32"}).to_parquet(folder / "a.parquet")
    boxes = gpd.GeoDataFrame(TABLE, geometry=shapely.box(2 * TABLE.x, 0, 2 * TABLE.x + 1, 1 + TABLE.x), crs=32632)
    boxes.to_file(folder / "a.gpkg")
    return folder


@pytest.mark.parametrize(("where", "expected"), CASES)
def test_rows_and_features_are_those_that_pandas_picks(files, where, expected):
    for points in (TABLE, files / "a.csv", files / "a.parquet", dask.dataframe.from_pandas(TABLE, npartitions=3)):
        rows, account = picked(points, where)
        assert rows == TABLE.x[expected].tolist()
        assert (account["rows"], sum(own["left_out"] for own in account["filters"])) == (90, np.sum(~expected))
    domain = Domain.read(files / "a.gpkg", where=where)
    assert domain.area == pytest.approx((1 + TABLE.x[expected]).sum())
    assert sum(own["left_out"] for own in planar_of(domain).account()["filters"]) == np.sum(~expected)


def test_a_date_is_compared_with_epoch_times_on_the_clock_of_the_zone():
    points = TABLE.assign(when=WHEN.as_unit("ms").asi8)
    assert picked(points, "when<2022-06-01")[0] == TABLE.x[WHEN < "2022-06-01"].tolist()
    assert picked(points, "when<2022-06-01", zone="-10:00")[0] == TABLE.x[WHEN < "2022-06-01 10:00"].tolist()
    assert picked(points, "when<2022-06-01T00:00+09:00")[0] == TABLE.x[WHEN < "2022-05-31 15:00"].tolist()
    assert picked(points, f"when>{points.when[80]}")[0] == TABLE.x[81:].tolist()


def test_an_ambiguous_date_follows_its_column_or_is_asked_about(files):
    assert picked(files / "a.csv", "when<01.06.2022")[0] == TABLE.x[WHEN < "2022-06-01"].tolist()
    assert picked(TABLE, "when<06/01/2022", order="mdy")[0] == TABLE.x[WHEN < "2022-06-01"].tolist()
    with pytest.raises(InputError, match="--date-order"):
        picked(TABLE, "when<06/01/2022")


def test_a_match_of_text_leaves_out_what_a_comparison_could_not_read():
    points = TABLE.assign(mag=["unknown", *TABLE.mag[1:]])
    assert picked(points, ["mag>2", "mag!=unknown"])[0] == TABLE.x[1:][TABLE.mag[1:] > 2].tolist()
    with pytest.raises(InputError, match="row 0: 'unknown' in column 'mag'"):
        picked(points, "mag>2")


@pytest.mark.parametrize(
    ("where", "cause"),
    [
        ("mag", "is not NAME=VALUE"),
        ("size>1", "no column 'size'"),
        ("mag=>2", "write >= or <="),
        ("mag>1 and mag<3", "once for each"),
        ("mag>big", "neither a number nor a date"),
        ("mag>1,5", "decimal point"),
        ("mag>2022-01-01", "plain numbers"),
        ("kind>1", "'quake' in column 'kind'"),
        (["mag>3", "mag<2"], r"mag>3 leaves out \d+, mag<2 leaves out \d+"),
    ],
)
def test_a_condition_that_cannot_hold_is_named(where, cause):
    with pytest.raises(InputError, match=cause):
        estimate(TABLE, points_where=where, bandwidth=1)


def test_a_zone_with_no_time_to_read_is_refused():
    with pytest.raises(InputError, match="time_zone is for the dates"):
        estimate(TABLE, points_where="mag>2", time_zone="UTC")
    with pytest.raises(InputError, match="such as America/Denver"):
        estimate(TABLE, points_where="when>2021", time_zone="Denver")


def test_labels_that_look_like_dates_are_matched_as_text():
    assert picked(TABLE.assign(id=[f"2019-{k}" for k in range(60, 150)]), "id=2019-104")[0] == [44]
    assert picked(TABLE.assign(id=[f"2019-{k * 2}" for k in range(90)]), "id=2019-4")[0] == [2]
    assert picked(TABLE.assign(when=["2022", "2022-01", "2022-01-01"] * 30), "when=2022-01-01")[0] == list(
        range(2, 90, 3)
    )
    with pytest.warns(FemkdeWarning, match="No row has when='2021-01-01'"):
        picked(TABLE, "when!=2021-01-01")


def test_a_condition_looks_at_its_partner_column_only_if_it_must():
    points = TABLE.assign(date=WHEN.strftime("%Y-%m-%d"), time=WHEN.strftime("%H:%M"))
    assert picked(points, "date>=2022-06-01 12:00")[0] == TABLE.x[WHEN >= "2022-06-01 12:00"].tolist()
    unknown_dates = points.assign(date=["01/02/2022", "", "unknown"] * 30)
    assert picked(unknown_dates, "time>=06:00")[0] == TABLE.x[WHEN.hour >= 6].tolist()


def test_an_empty_first_partition_settles_nothing():
    frame = dask.dataframe.from_pandas(TABLE, npartitions=3)
    assert picked(frame[frame.x >= 45], "when<=2022")[0] == list(range(45, 90))


@pytest.mark.parametrize(
    ("form", "order", "june"),
    [
        ("%Y%m%d", None, "20220601"),
        ("%Y%m%d%H%M", None, "20220601"),
        ("%d%m%Y", "dmy", "01062022"),
        ("%s", None, "20220601"),
    ],
)
def test_dates_in_digits_are_compared_as_dates(form, order, june):
    times = WHEN.where(np.arange(90) % 3 > 0, WHEN - pd.DateOffset(years=1))
    points = TABLE.assign(date=times.as_unit("s").asi8 if form == "%s" else times.strftime(form).astype(int))
    assert picked(points, "date>=2022", order=order)[0] == TABLE.x[times.year == 2022].tolist()
    assert picked(points, "date=2021", order=order)[0] == TABLE.x[times.year == 2021].tolist()
    assert picked(points, f"date>={june}", order=order)[0] == TABLE.x[times >= "2022-06-01"].tolist()


def test_a_night_runs_across_midnight_and_a_clock_takes_no_bare_number():
    assert picked(TABLE, ["when>=22:00", "when<04:00"])[0] == TABLE.x[(WHEN.hour >= 22) | (WHEN.hour < 4)].tolist()
    with pytest.raises(InputError, match="as in 18:00"):
        picked(TABLE.assign(time=WHEN.strftime("%H:%M")), "time>=1800")


@pytest.mark.parametrize("form", ["%H%M", "%H%M%S"])
def test_an_hour_compared_with_the_digits_of_a_clock_gives_a_warning_whose_cure_works(form):
    table = TABLE.assign(time=WHEN.strftime(form).astype(int))
    evening = TABLE.x[WHEN.hour >= 18].tolist()
    with pytest.warns(FemkdeWarning, match="'time>=18' compares the bare numbers.*as in 18:00"):
        picked(table, "time>=18")
    assert picked(table, "time>=18:00")[0] == evening
    assert picked(table, f"time>={pd.Timestamp('18:00'):{form}}")[0] == evening
    assert picked(TABLE.assign(hour=WHEN.hour), "hour>=18")[0] == evening
