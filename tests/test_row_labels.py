"""Columns that pandas would match with their rows in another order than their positions."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely

import femkde
from femkde import FemkdeWarning

SQUARE = femkde.Domain.rectangle(0, 0, 1, 1)
POINTS = pd.DataFrame(np.random.default_rng(0).random((60, 3)), columns=["x", "y", "size"])
SORTED = POINTS.sort_values("size")


def test_weights_in_another_order_are_named():
    with pytest.warns(FemkdeWarning, match="index of weights has the labels of its table's rows in another order"):
        femkde.estimate(SORTED, SQUARE, weights=POINTS["size"], bandwidth=0.2)


def test_each_of_a_risks_pair_of_weights_is_checked():
    with pytest.warns(FemkdeWarning, match="index of weights"):
        femkde.relative_risk(POINTS, SORTED, SQUARE, weights=(None, POINTS["size"]), bandwidth=0.2)


@pytest.mark.parametrize(
    "index",
    [
        pd.Index(np.arange(60) % 3),  # as from a table in which each row's weight is looked up
        pd.MultiIndex.from_arrays([range(100, 160)]),
        pd.Index([pd.NA, *map(str, range(59))], dtype="string[pyarrow]"),
    ],
)
def test_an_index_of_another_kind_goes_by_position(index):
    given = femkde.estimate(POINTS, SQUARE, weights=POINTS["size"].set_axis(index), bandwidth=0.2)
    assert given.values == pytest.approx(femkde.estimate(POINTS, SQUARE, weights="size", bandwidth=0.2).values)


@pytest.mark.parametrize("points", [SORTED, SORTED[["x", "y"]].to_numpy(), SORTED.set_axis(range(100, 160))])
def test_weights_with_the_same_or_unrelated_labels_go_by_position(points):
    named = femkde.estimate(SORTED, SQUARE, weights="size", bandwidth=0.2)
    given = femkde.estimate(points, SQUARE, weights=SORTED["size"], bandwidth=0.2)
    assert given.values == pytest.approx(named.values)


@pytest.mark.filterwarnings("ignore:(?!The index)")
def test_counts_of_people_in_another_order_are_named():
    halves = geopandas.GeoSeries([shapely.box(0, 0, 0.5, 1), shapely.box(0.5, 0, 1, 1)], index=["west", "east"])
    for people, counts in ((halves, pd.Series({"east": 10, "west": 90})), (SORTED, POINTS["size"])):
        with pytest.warns(FemkdeWarning, match="index of population_column"):
            femkde.estimate_rate(POINTS, people, SQUARE, population_column=counts, bandwidth=0.2)
