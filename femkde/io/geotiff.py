"""GeoTIFF, through rasterio."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import require
from femkde.geometry.crs import to_wkt
from femkde.io.rasters import small_cache

PIXELS_AT_ONCE = 2**20  # so that a large grid is never copied whole


@dataclass(frozen=True)
class Grid:
    """`values` (rows, columns) at pixel centres `x` and `y` in `crs`. Row 0 is the north; NaN is outside."""

    values: Array
    x: Array
    y: Array
    cell_size: float
    crs: Any
    label: str
    affine: tuple[float, ...] | None = None  # of another raster, whose cells need not be square or north up

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) of the outer edges."""
        a, b, c, d, e, f = self.transform
        rows, columns = np.array([[0, 0, 1, 1], [0, 1, 0, 1]]) * np.reshape(self.values.shape, (2, 1))
        x, y = a * columns + b * rows + c, d * columns + e * rows + f
        return float(x.min()), float(y.min()), float(x.max()), float(y.max())

    @property
    def transform(self) -> tuple[float, ...]:
        """The coefficients for `rasterio.Affine`."""
        size = self.cell_size
        return self.affine or (size, 0.0, float(self.x[0] - size / 2), 0.0, -size, float(self.y[0] + size / 2))


def write_geotiff(path: Path, grids: list[Grid]) -> None:
    """One band for each of the grids, which share their pixels."""
    rasterio = require("rasterio", "gis", "Writing GeoTIFF")
    first = grids[0]
    rows, columns = first.values.shape
    step = max(PIXELS_AT_ONCE // columns, 1)
    profile = {
        "driver": "GTiff",
        "height": rows,
        "width": columns,
        "count": len(grids),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": None if first.crs is None else to_wkt(first.crs),
        "transform": rasterio.Affine(*first.transform),
        "compress": "deflate",
        "interleave": "band",
    }
    with small_cache(rasterio), rasterio.open(path, "w", **profile) as raster:
        for band, grid in enumerate(grids, 1):
            for top in range(0, rows, step):
                window = (top, min(top + step, rows)), (0, columns)
                raster.write(grid.values[top : top + step].astype(np.float32), band, window=window)
            raster.set_band_description(band, grid.label)
            raster.set_band_unit(band, grid.label)
