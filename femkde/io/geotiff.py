"""GeoTIFF, through rasterio."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from femkde.arrays import Array
from femkde.errors import require
from femkde.geometry.crs import to_wkt


@dataclass(frozen=True)
class Grid:
    """`values` (rows, columns) at pixel centres `x` and `y` in `crs`. Row 0 is the north; NaN is outside."""

    values: Array
    x: Array
    y: Array
    cell_size: float
    crs: Any
    label: str

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) of the outer edges."""
        half = self.cell_size / 2
        return float(self.x[0] - half), float(self.y[-1] - half), float(self.x[-1] + half), float(self.y[0] + half)

    @property
    def transform(self) -> tuple[float, float, float, float, float, float]:
        """The coefficients for `rasterio.Affine`."""
        return self.cell_size, 0.0, self.bounds[0], 0.0, -self.cell_size, self.bounds[3]


def write_geotiff(path: Path, grids: list[Grid]) -> None:
    """One band for each of the grids, which share their pixels."""
    rasterio = require("rasterio", "gis", "Writing GeoTIFF")
    first = grids[0]
    profile = {
        "driver": "GTiff",
        "height": first.values.shape[0],
        "width": first.values.shape[1],
        "count": len(grids),
        "dtype": "float32",
        "nodata": np.nan,
        "crs": None if first.crs is None else to_wkt(first.crs),
        "transform": rasterio.Affine(*first.transform),
        "compress": "deflate",
        "interleave": "band",
    }
    with rasterio.open(path, "w", **profile) as raster:
        for band, grid in enumerate(grids, 1):
            raster.write(grid.values.astype(np.float32), band)
            raster.set_band_description(band, grid.label)
            raster.set_band_unit(band, grid.label)
