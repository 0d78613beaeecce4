"""The conversions that avoid pandas give what Arrow's own do, and the ordinary command does avoid it."""

import json
import subprocess
import sys

import geopandas
import numpy as np
import pyarrow as pa
import pytest
import shapely

from femkde.tables.arrow import from_numpy, from_texts, to_floats, to_integers, to_mask
from femkde.tables.table import to_arrow

NULL = np.arange(11) % 3 == 0  # more than one byte of bits


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32, np.float64])
def test_arrays_become_the_columns_that_arrow_makes(dtype):
    values = (np.arange(22) % 5).astype(dtype)[::2]
    assert from_numpy(values).equals(pa.array(values))
    assert from_numpy(values, NULL).equals(pa.array(values, mask=NULL))
    assert from_numpy(values[:0]).equals(pa.array(values[:0]))


@pytest.mark.parametrize("texts", [[], [""], [None], ["Città", None, "", "经度"] * 3])
def test_strings_become_the_column_that_arrow_makes(texts):
    assert from_texts(texts).equals(pa.array(texts, pa.string()))


@pytest.mark.parametrize("values", [[1, None], [1.5, 2], [np.nan, 1], [2**60 + 1, 1], ["a", None], [None], [True]])
def test_lists_get_the_type_that_arrow_infers(values):
    assert to_arrow(values).equals(pa.array(values, from_pandas=True))


@pytest.mark.parametrize("rows", [slice(None), slice(4, 10), slice(1, 3), slice(5, 5)])
def test_any_slice_of_a_column_comes_back(rows):
    values = np.arange(11)
    np.testing.assert_array_equal(to_integers(pa.array(values)[rows]), values[rows])
    np.testing.assert_array_equal(to_floats(pa.array(values, mask=NULL)[rows]), np.where(NULL, np.nan, values)[rows])
    np.testing.assert_array_equal(to_mask(pa.array(values > 1, mask=NULL)[rows]), ((values > 1) & ~NULL)[rows])


def test_the_ordinary_command_does_not_load_pandas(tmp_path):
    xy = np.random.default_rng(0).uniform((10.1, 45.1), (10.4, 45.4), (40, 2))
    rows = [f"{lon:.4f},{lat:.4f},{1 + k % 3},{'ab'[k % 2]}" for k, (lon, lat) in enumerate(xy)]
    clean = "\n".join(["lon,lat,count,kind", *rows])
    (tmp_path / "clean.csv").write_text(clean)
    (tmp_path / "untidy.csv").write_text(clean.replace(",", ";").replace(".", ",") + "\n\nNA;45,2;1;a\n10,2;45,2;1;")
    outline = geopandas.GeoDataFrame({"name": ["park"]}, geometry=[shapely.box(10, 45, 10.5, 45.5)], crs=4326)
    for name in ("a.geojson", "a.gpkg"):
        outline.to_file(tmp_path / name)
    commands = [
        "estimate clean.csv --domain a.geojson --mesh-size 5km -o a.png",
        "estimate untidy.csv --domain a.gpkg --where name=park --weights count --by kind --bandwidth 10km",
    ]
    script = (
        "import json, sys; from femkde.cli import main; "
        f"statuses = [main(command.split()) for command in {commands}]; "
        "print(json.dumps([statuses, 'pandas' in sys.modules]))"
    )
    result = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True, check=True)
    assert json.loads(result.stdout.splitlines()[-1]) == [[0, 0], False]
