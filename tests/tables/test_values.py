"""The values of a mean are read from every kind of points, and what would spoil a mean is refused or named."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest

from femkde import FemkdeWarning, InputError, estimate
from femkde.cli.reading import table_lines
from femkde.io.inputs import as_source
from femkde.points.placement import Placement
from femkde.tables.source import Edited, Rows
from femkde.tables.table_source import as_table, report_values
from femkde.tables.value_codes import ValueTally

XY = np.array([[0.5, 1.5], [1.5, 0.5], [2.5, 3.5], [3.5, 2.5]])
VALUES = [-1.5, np.nan, 0.0, 4.0]
KEPT = [0, 2, 3]


def rows_of(source):
    return Rows.joined(source.reduce(lambda rows: [rows]))


def csv_with(folder, cells, separator=","):
    lines = [separator.join(["x", "y", "v"])]
    lines += [separator.join([f"{row}.5", f"{row % 3}.5", str(cell)]) for row, cell in enumerate(cells)]
    path = folder / "points.csv"
    path.write_text("\n".join(lines), encoding="utf-8")
    return path


def warnings_of(action):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FemkdeWarning)
        action()
    return [str(warning.message) for warning in caught if warning.category is FemkdeWarning]


def frame():
    return pd.DataFrame({"x": XY[:, 0], "y": XY[:, 1], "v": VALUES, "w": [1.0, 2.0, 3.0, 4.0]})


def assert_has_the_values(source, name):
    rows = rows_of(source)
    np.testing.assert_array_equal(rows.xy, XY[KEPT])
    assert rows.values.tolist() == [-1.5, 0, 4]
    assert rows.weights.tolist() == [1, 3, 4]
    assert source.value_name == name
    assert source.account()["left_out"] == {"no value": 1}


@pytest.mark.parametrize(
    "values",
    [
        VALUES,
        [-1.5, None, 0, 4],
        np.ma.masked_equal([-1.5, 7, 0, 4], 7),
        pd.Series([-1.5, pd.NA, 0, 4], index=[3, 2, 1, 0], dtype="Float64"),
    ],
)
@pytest.mark.parametrize("points", [XY, frame()])
def test_given_values_stay_with_their_points(points, values):
    assert_has_the_values(as_source(points, weights=[1, 2, 3, 4], values=values), "value")


def test_a_column_is_read_from_frames_and_files(tmp_path):
    frame().to_csv(tmp_path / "a.csv", index=False)
    frame().to_parquet(tmp_path / "a.parquet")
    shapes = frame()[["v", "w"]].assign(shape=[f"POINT ({x} {y})" for x, y in XY])
    for points in (frame(), shapes, tmp_path / "a.csv", tmp_path / "a.parquet"):
        assert_has_the_values(as_source(points, weights="w", values="V"), "v")


def test_dask_gives_the_same_rows():
    dask_frames = pytest.importorskip("dask.dataframe")
    dask_arrays = pytest.importorskip("dask.array")
    parts = dask_frames.from_pandas(frame(), npartitions=2)
    assert_has_the_values(as_source(parts, weights="w", values="v"), "v")
    assert_has_the_values(as_source(parts, weights="w", values=parts["v"]), "value")
    blocks = dask_arrays.from_array(XY, chunks=(3, 2))
    masked = np.ma.masked_equal([-1.5, 7, 0, 4], 7)
    assert_has_the_values(as_source(blocks, weights=np.arange(1, 5), values=masked), "value")


def test_values_follow_conditions_times_edits_and_placing():
    source = as_source(frame(), values="v", where="w<4", times=[10, 20, 30, 40])
    rows = rows_of(source)
    assert (rows.values.tolist(), rows.time.tolist()) == ([-1.5, 0], [10, 30])
    assert Placement.within(np.array([[0, 0], [2, 2]]), "drop").used(rows).values.tolist() == [-1.5]
    table = as_table(Edited.keeping(source, lambda rows: rows.values < 0))
    assert (rows_of(table).values.tolist(), table.value_name) == ([-1.5], "v")


def test_numbers_are_read_as_people_write_them(tmp_path):
    source = as_source(csv_with(tmp_path, ["\u22121,5", "-1.234,5", "NA", " 2 "], ";"), values="v")
    assert rows_of(source).values.tolist() == [-1.5, -1234.5, 2]
    assert "decimal commas" in source.account()["notes"]


@pytest.mark.parametrize(
    "cells", [["Yes", "", " no", "TRUE"], [True, None, False, True], pd.array([True, pd.NA, False, True])]
)
def test_yes_and_no_are_one_and_zero(cells):
    source = as_source(frame().assign(v=cells), values="v")
    assert rows_of(source).values.tolist() == [1, 0, 1]
    assert "yes are 1" in source.account()["notes"][0]


@pytest.mark.parametrize("cell", ["<0.5", "n.d.", "high", "inf", "yes"])
def test_text_is_refused_with_a_filter_that_works(tmp_path, cell):
    path = csv_with(tmp_path, [1.5, 2, cell, 3])
    with pytest.raises(InputError, match=f"row 4: '{re.escape(cell)}' in column 'v'") as error:
        rows_of(as_source(path, values="v"))
    [condition] = re.findall(r"where\) '(.*?)'", str(error.value))
    assert rows_of(as_source(path, values="v", where=condition)).values.tolist() == [1.5, 2, 3]


@pytest.mark.parametrize("cells", [["oak", "ash", "oak", "elm"], ["yes", "no", "yes", "maybe"]])
def test_categories_are_pointed_to_a_risk(cells):
    with pytest.raises(InputError, match="femkde risk"):
        rows_of(as_source(frame().assign(v=cells), values="v"))


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (["1", "2", "3", "4"], "not all numbers"),
        ([1, None, "high", 4], "not all numbers"),
        (np.arange(4).astype("M8[D]"), "not all numbers"),
        ([1, 2, 3], "4 points but"),
        (3.0, "4 points but"),
        ([1, 2, -np.inf, 4], "index 2"),
        ("v", "not a table"),
    ],
)
def test_bad_arrays_are_refused(values, message):
    with pytest.raises(InputError, match=message):
        as_source(XY, values=values)


def test_an_estimate_warns_once_of_each_kind_of_gap():
    points = pd.concat([frame(), pd.DataFrame({"x": [np.nan], "y": [1.0], "v": [np.nan]})])
    assert warnings_of(lambda: estimate(as_source(points, values="v"), bandwidth=2)) == [
        "Left out 1 row with an empty or NA value in the column 'v'.",
        "Left out 1 row with an empty or NA coordinate or weight.",
    ]


def test_points_with_no_value_at_all_are_refused(tmp_path):
    for points, values in ((csv_with(tmp_path, ["", "NA", ""]), "v"), (XY, [np.nan] * 4)):
        with pytest.raises(InputError, match="No row has a value"):
            estimate(as_source(points, values=values), bandwidth=2)


@pytest.mark.parametrize("code", ["-9999", "-999.9", "9999", "99999.0", "-3.4e38", "-3.4028235E+38", "1e20"])
@pytest.mark.parametrize("others", [[-4.5, 12, 30], [1990, 2004, 2020]])
def test_a_code_for_no_data_is_named_with_a_filter_that_works(tmp_path, code, others):
    path = csv_with(tmp_path, [code, *others, code])
    [message] = warnings_of(lambda: report_values(as_source(path, values="v")))
    assert f"{float(code):.6g} in 2 rows" in message
    [condition] = re.findall(r"where\) '(.*?)'", message)
    assert rows_of(as_source(path, values="v", where=condition)).values.tolist() == others


@pytest.mark.parametrize(
    ("values", "codes"),
    [
        ([99, 450, 999, 1200, 4500, 9999], []),
        ([199, 499, 999], []),
        ([-1500, -999, 20, 800], []),
        ([999, 999], []),
        ([2e30, 3e30, 5e30], []),
        ([150_000, 900_000, -999], [-999]),
        ([0, 1, 1, 99, -9], [-9, 99]),
    ],
)
def test_only_codes_far_from_all_chunks_are_named(values, codes):
    first, *others = (ValueTally.of(np.array([value], float), is_yes_no=False) for value in values)
    assert sum(others, first).codes() == codes


def test_the_values_are_not_guessed_to_be_a_coordinate():
    columns = {"east": XY[:, 0], "north": XY[:, 1], "x": [5, 6, 7, 8], "y": [1, 2, 3, 4]}
    np.testing.assert_array_equal(rows_of(as_source(columns, values="y")).xy, XY)
    shapes = {"shape": [f"POINT ({x} {y})" for x, y in XY], "x": columns["x"], "y": columns["y"]}
    np.testing.assert_array_equal(rows_of(as_source(shapes, values="y")).xy, XY)
    headerless = pd.DataFrame(np.column_stack([columns["y"], XY]))
    np.testing.assert_array_equal(rows_of(as_source(headerless, values="1")).xy, XY)
    with pytest.raises(InputError, match="apart from the values"):
        as_source({"a": XY[:, 0], "b": XY[:, 1]}, values="b")


def test_a_row_of_means_is_no_point(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("name,x,y,v\na,0,0,yes\nb,1,2,no\nc,2,1,yes\nMean,1,1,0.67\n")
    with pytest.warns(FemkdeWarning, match="totals"):
        source = as_source(path, values="v")
    assert rows_of(source).values.tolist() == [1, 0, 1]


def test_the_account_names_values_only_if_there_are_any():
    assert "values" not in as_source(frame()).account()["columns"]
    lines = dict(table_lines(as_source(frame(), values="v").account()))
    assert "values 'v'" in lines["read"]
    assert lines["left out"] == "1 row with no value"
