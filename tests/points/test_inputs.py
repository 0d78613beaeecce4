import geopandas as gpd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import shapely
from oracles import SQUARE, blob

from femkde import Domain, FemkdeWarning, InputError, estimate

XY, W = blob(40), np.arange(40.0)
COLUMNS = {"w": W, "Y": XY[:, 1], "X": XY[:, 0]}
DOMAIN = Domain(SQUARE)


def values(points, **options):
    return estimate(points, DOMAIN, bandwidth=0.2, **options).values


@pytest.fixture(scope="module")
def from_arrays():
    return values(XY, weights=W)


@pytest.mark.parametrize(
    ("points", "weights"),
    [
        (XY.tolist(), W.tolist()),
        (XY.astype(object), pd.Series(W)),
        (COLUMNS, "w"),
        (pd.DataFrame(COLUMNS, index=W[::-1]), "w"),
        (pd.DataFrame(COLUMNS).convert_dtypes(), W),
        (pd.DataFrame(XY), W),
        (pl.DataFrame(COLUMNS), "w"),
        (pa.table(COLUMNS), "w"),
        (pd.DataFrame(COLUMNS).to_records(), "w"),
        (list(shapely.points(XY)), W),
        (shapely.MultiPoint(XY), W),
        (gpd.GeoSeries(shapely.points(XY)), W),
        (gpd.GeoDataFrame({"w": W, "x": 9.0}, geometry=shapely.points(XY)), "w"),
    ],
    ids=lambda value: type(value).__name__,
)
def test_every_container_gives_the_arrays_result(points, weights, from_arrays):
    np.testing.assert_allclose(values(points, weights=weights), from_arrays, atol=1e-12)


def test_no_input_is_modified():
    points, weights = np.vstack([XY, (1.2, 1.2)]), np.append(W, 1)
    points.flags.writeable = weights.flags.writeable = False
    assert estimate(points, SQUARE, weights=weights, outside="snap").n_points == 41


def test_rows_with_missing_values_are_counted():
    frame = pd.DataFrame(COLUMNS)
    frame.loc[0, "X"] = frame.loc[1, "w"] = None
    with pytest.warns(FemkdeWarning, match="2 rows"):
        np.testing.assert_allclose(values(frame, weights="w"), values(XY[2:], weights=W[2:]), atol=1e-12)


def test_polygons_are_not_points():
    with pytest.raises(InputError, match="Polygon, not a point"):
        values(gpd.GeoSeries([SQUARE]))
