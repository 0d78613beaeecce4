"""The part of a raster that lies under a domain, which is all of it that is read."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.cell_areas import CellAreas
from femkde.geometry.cell_sums import area_with_data
from femkde.geometry.footprint import Footprint
from femkde.geometry.interior import Interior
from femkde.geometry.pieces import GridView
from femkde.geometry.tiles import TILE, Tiles
from femkde.io.rasters import MAX_PIXELS, Header, read_tiles

MOST_HELD = 2 * MAX_PIXELS  # cells in the tiles that are read, which around a ragged domain are more than lie under it


@dataclass(frozen=True, eq=False)
class RasterPart:
    """The `tiles` under a domain, and the stored `codes` in them that were taken for no data."""

    view: GridView
    footprint: Footprint
    tiles: Tiles
    codes: list[float]

    def at(self, xy: Array) -> Array:
        """Return the value (n,) of the cell at each point (n, 2) of the plane, or NaN where there is none."""
        return self.tiles.at(self.view.to_grid(xy))

    def cover(self) -> float:
        """Return the share of the domain that has data."""
        with_data = area_with_data(self.tiles, self.footprint.pieces).sum()
        return min(float(with_data / self.footprint.area), 1.0)

    def cell_areas(self) -> CellAreas | None:
        """Return the true areas of the cells under the domain, or None if the grid has no coordinate system."""
        if self.view.cells.crs is None:
            return None
        low = np.floor(self.footprint.low.min(axis=0))
        high = np.ceil(self.footprint.high.max(axis=0))
        return CellAreas(self.view.cells, low, high)


def read_part(header: Header, view: GridView, interior: Interior, limit: int | None = None) -> RasterPart:
    """Read the tiles under a domain's interior, unless they are past the `limit` on pixels, or the usual one."""
    footprint = Footprint.of(interior, view)
    _check_count(header, footprint.count, limit or MAX_PIXELS, "under the domain")
    numbers = footprint.tiles()
    _check_count(header, len(numbers) * TILE**2, MOST_HELD, "in the tiles that the domain touches")
    tiles, codes = read_tiles(header, numbers)
    return RasterPart(view, footprint, tiles, codes)


def _check_count(header: Header, count: int, limit: int, where: str) -> None:
    if count > limit:
        raise InputError(
            f"{header.name} has {count:,} pixels {where}, and the limit is {limit:,}. Take a smaller domain, or make "
            "the cells larger: gdalwarp -r average -tr SIZE SIZE INPUT out.tif, with -r sum for counts."
        )
