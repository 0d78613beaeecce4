"""GeoTIFF, through rasterio."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import require
from femkde.geometry.cells import Cells
from femkde.geometry.crs import to_wkt
from femkde.io.rasters import small_cache

if TYPE_CHECKING:
    from pyproj import CRS

PIXELS_AT_ONCE = 2**20  # so that a large grid is never copied whole


@dataclass(frozen=True)
class Grid:
    """A map as `values` (rows, columns), at the pixel centres `x` and `y` in `crs`.

    Row 0 is the north, and NaN is outside the domain.
    """

    values: Array
    x: Array
    y: Array
    cell_size: float
    crs: CRS | None
    label: str
    affine: tuple[float, ...]  # if it is that of another raster, the cells need not be square or north up

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The box (x0, y0, x1, y1) around the outer edges of the pixels."""
        rows, columns = self.values.shape
        cells = Cells((rows, columns), self.affine, self.crs)
        corners = cells.place(np.array([0, columns, 0, columns]), np.array([0, 0, rows, rows]))
        x0, y0 = corners.min(axis=0).tolist()
        x1, y1 = corners.max(axis=0).tolist()
        return x0, y0, x1, y1

    @property
    def transform(self) -> tuple[float, ...]:
        """The six coefficients for `rasterio.Affine`, which takes a column and a row to x and y."""
        return self.affine


def write_geotiff(path: Path, grids: list[Grid]) -> None:
    """Write one band for each of the grids, which share their pixels."""
    rasterio = require("rasterio", "gis", "Writing GeoTIFF")
    first = grids[0]
    rows, columns = first.values.shape
    rows_at_once = max(PIXELS_AT_ONCE // columns, 1)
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
            for top in range(0, rows, rows_at_once):
                bottom = min(top + rows_at_once, rows)
                block = grid.values[top:bottom].astype(np.float32)
                raster.write(block, band, window=((top, bottom), (0, columns)))
            raster.set_band_description(band, grid.label)
            raster.set_band_unit(band, grid.label)
