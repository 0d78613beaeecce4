"""Rasters that users give: a mask, a friction, a pilot, or a grid to write on."""

from __future__ import annotations

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import shapely
import shapely.geometry
from scipy.spatial import KDTree

from femkde.arrays import Array
from femkde.errors import InputError, require, warn
from femkde.geometry.crs import convert, parse_crs
from femkde.geometry.shapes import check_vertices
from femkde.io.files import PathLike, existing, reading

MAX_PIXELS = 50_000_000
DRIVERS = {".tif": "GTiff", ".tiff": "GTiff", ".asc": "AAIGrid", ".img": "HFA"}  # none of them reads from elsewhere


@dataclass(frozen=True)
class Cells:
    """A grid of that `shape` (rows, columns). `transform` has the coefficients for `rasterio.Affine`."""

    shape: tuple[int, int]
    transform: tuple[float, ...]
    crs: Any

    def place(self, columns: Any, rows: Any) -> Array:
        """Points (..., 2) in `crs`, for positions counted in cells from the grid's corner."""
        a, b, c, d, e, f = self.transform
        return np.stack([a * columns + b * rows + c, d * columns + e * rows + f], axis=-1)

    def position(self, xy: Array) -> Array:
        """The reverse: (..., 2) column and row."""
        a, b, c, d, e, f = self.transform
        return (xy - (c, f)) @ np.linalg.inv([[a, d], [b, e]])

    def wrapped(self, xy: Array) -> Array:
        """Points (n, 2) of `crs`, with any longitudes within half a turn of the grid's middle."""
        if self.crs is None or not self.crs.is_geographic:
            return xy
        middle = self.place(self.shape[1] / 2, self.shape[0] / 2)
        return xy - np.round((xy - middle) / 360) * (360, 0)

    @property
    def size(self) -> float:
        """The length of a cell along its row."""
        return float(np.hypot(self.transform[0], self.transform[3]))


@dataclass(frozen=True, eq=False)
class Raster:
    """The `values` (rows, columns) of a file's first band, with NaN for no data."""

    name: str
    cells: Cells
    values: Array

    def at(self, xy: Array, crs: Any, nearest: bool = False) -> Array:
        """(n,) value of the cell at each point of `crs`. Where there is none it is NaN, or that of the `nearest`."""
        cells = self.cells
        xy = np.nan_to_num(convert(xy, crs, cells.crs), nan=1e30, posinf=1e30, neginf=1e30)
        position = cells.position(cells.wrapped(xy))[:, ::-1]
        on = ((position > -1e-6) & (position < np.add(cells.shape, 1e-6))).all(axis=1)
        values = np.full(len(xy), np.nan)
        values[on] = self.values[tuple(np.minimum(position[on].astype(int), np.subtract(cells.shape, 1)).T)]
        if nearest and (lacking := np.isnan(values)).any():
            rim = self._rim.data[self._rim.query(position[lacking].clip(-1e9, 1e9) - 0.5)[1]].astype(int)
            values[lacking] = self.values[tuple(rim.T)]
        return values

    @cached_property
    def _rim(self) -> KDTree:
        """The cells with data that have a neighbour without."""
        known = np.pad(~np.isnan(self.values), 1)
        inner = known[:-2, 1:-1] & known[2:, 1:-1] & known[1:-1, :-2] & known[1:-1, 2:]
        return KDTree(np.argwhere(known[1:-1, 1:-1] & ~inner), balanced_tree=False)


def read_cells(path: PathLike) -> Cells:
    """The grid of a raster."""
    with _opened(path) as (_, cells):
        return cells


def read_raster(path: PathLike) -> Raster:
    """Its first band."""
    with _opened(path) as (file, cells):
        if file.count > 1:
            warn(f"{path} has {file.count} bands, and only the first is used. Save the one that you mean by itself.")
        values = file.read(1, out_dtype="float32")
        values[(file.read_masks(1) == 0) | ~np.isfinite(values)] = np.nan
        values *= file.scales[0]
        values += file.offsets[0]
    if np.isnan(values).all():
        raise InputError(f"{path} holds no data in any cell. Check the file.")
    return Raster(str(path), cells, values)


def read_mask(path: Path) -> tuple[Array, Any]:
    """The polygons of the cells that are neither zero nor no-data, and their system."""
    raster = read_raster(path)
    mask = (raster.values != 0) & ~np.isnan(raster.values)
    if not mask.any():
        raise InputError(f"Every cell of {path} is zero or no-data. Give a mask that is 1 in the region.")
    padded = np.pad(mask, 1)
    corners = padded[1:, 1:] ^ padded[:-1, 1:] ^ padded[1:, :-1] ^ padded[:-1, :-1]
    check_vertices(
        int(np.count_nonzero(corners | (padded[1:, 1:] ^ padded[1:, :-1]) & (padded[1:, 1:] ^ padded[:-1, 1:])))
    )
    from rasterio.features import shapes

    polygons = shapely.MultiPolygon([shapely.geometry.shape(found) for found, _ in shapes(mask.view(np.uint8), mask)])
    return np.array([shapely.transform(polygons, lambda xy: raster.cells.place(*xy.T))]), raster.cells.crs


@contextmanager
def _opened(path: PathLike) -> Iterator[tuple[Any, Cells]]:
    path = existing(path)
    if path.suffix.lower() not in DRIVERS:
        raise InputError(
            f"femkde reads rasters as {', '.join(DRIVERS)}, not {path.name}. Convert it: gdal_translate INPUT out.tif"
        )
    rasterio = require("rasterio", "gis", "Reading a raster")
    # Files beside the raster could name a URL, or a driver that fetches one.
    offline = rasterio.Env(CPL_VSIL_CURL_ALLOWED_EXTENSIONS=".none")
    if (mask := Path(f"{path}.msk")).is_file() and mask.read_bytes()[:2] not in (b"II", b"MM"):
        raise InputError(f"{mask} is not a TIFF, as the mask of a raster must be. Remove it.")
    with reading(path, "a raster"), offline, warnings.catch_warnings():
        warnings.filterwarnings("ignore", category=rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.resolve(), driver=DRIVERS[path.suffix.lower()]) as file:
            if file.width * file.height > MAX_PIXELS:
                raise InputError(
                    f"{path} has {file.width * file.height:,} pixels, and the limit is {MAX_PIXELS:,}. Crop it to the "
                    "region, or make its cells larger."
                )
            if file.transform.is_identity and not file.crs:
                raise InputError(f"{path} does not say where its cells lie. Save it from a GIS, as a GeoTIFF.")
            yield file, Cells(file.shape, tuple(file.transform)[:6], parse_crs(file.crs.to_wkt() if file.crs else None))
