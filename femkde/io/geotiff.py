"""GeoTIFF, through rasterio."""

from __future__ import annotations

from pathlib import Path

import numpy as np

from femkde.errors import require
from femkde.geometry.crs import to_wkt
from femkde.geometry.grid import Grid

SUFFIXES = (".tif", ".tiff")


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
