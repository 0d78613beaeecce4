"""Read times as the estimators do, and compare them with pandas' own."""

import numpy as np
import pandas as pd

from femkde.io.inputs import as_source
from femkde.tables.options import TIME, TimeOptions


def days(times):
    """Return pandas' count of the days since 1970."""
    return np.asarray((pd.DatetimeIndex(times).as_unit("us") - pd.Timestamp(0)) / pd.Timedelta(days=1))


def table(**columns):
    """Return a table of those columns, with coordinates beside them."""
    count = len(next(iter(columns.values())))
    return {"x": np.linspace(0.1, 0.9, count), "y": np.linspace(0.1, 0.9, count) ** 2} | columns


def source(points, time=None, *, order=None, zone=None, period=None, bandwidth=None, where=None, option=TIME):
    """Return the source of a table with its column `time`, or of a column of times alone."""
    if time is None and where is None:
        points, time = np.zeros((len(points), 2)), points
    options = TimeOptions.checked(option, order, zone, period, bandwidth)
    return as_source(points, where=where, times=time, options=options)


def read(points, time=None, **options):
    """Return the times of all the rows, in days since 1970 or as plain numbers."""
    return np.concatenate([rows.time for rows in source(points, time, **options).chunks()])


def close(actual, times):
    """Assert that days since 1970 are those of the times."""
    np.testing.assert_allclose(actual, days(times), rtol=0, atol=2e-8)  # about 2 ms
