"""The outline of the chosen cells of a raster, in a form that means the same on the globe."""

from __future__ import annotations

import numpy as np
import shapely
import shapely.geometry
from scipy.ndimage import binary_dilation

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry import lonlat
from femkde.geometry.cells import SAME_LINE, Cells
from femkde.geometry.crs import fits_degrees
from femkde.geometry.rings import densify, extent_of
from femkde.geometry.shapes import check_vertices
from femkde.geometry.world import WIDE, is_on_map, within_map

LONGEST_IN_DEGREES = 90.0  # an edge over 180 degrees would be taken to go the other way round
LONGEST_ON_WORLD_MAP = 20_000.0  # metres: parts at both edges of a map are small beside their extent, but still bend
EXACT_STEP = 2.0**-36  # degrees: adding 360 to a multiple of this is exact, so the two ends of a world grid meet


def outline_of_cells(mask: Array, cells: Cells, name: str) -> shapely.Geometry:
    """The polygons, in the grid's system, of the cells where `mask` (rows, columns) is true."""
    if cells.crs is not None and cells.crs.is_geographic:
        return _in_degrees(_polygons(mask), cells)
    if cells.crs is not None and _may_reach_edge_of_map(cells):
        return _on_world_map(mask, cells, name)
    outline = shapely.transform(_polygons(mask), lambda positions: cells.place(*positions.T))
    if cells.crs is None and fits_degrees(outline.bounds) and extent_of(outline) > 180:  # it may prove to be degrees
        return densify(outline, LONGEST_IN_DEGREES)
    return outline


def _polygons(mask: Array) -> shapely.Geometry:
    """The true cells as polygons whose vertices are positions on the grid."""
    from rasterio.features import shapes

    check_vertices(_count_vertices(mask))
    return shapely.MultiPolygon([shapely.geometry.shape(shape) for shape, _ in shapes(mask.view(np.uint8), mask)])


def _may_reach_edge_of_map(cells: Cells) -> bool:
    """Whether a projected grid is as wide as a world map, or has a corner that is off its map."""
    rows, columns = cells.shape
    corners = cells.place(np.array([0, columns, 0, columns]), np.array([0, 0, rows, rows]))
    width = np.ptp(corners[:, 0]) * cells.crs.axis_info[0].unit_conversion_factor
    return bool(width > WIDE or not is_on_map(corners, cells.crs).all())


def _on_world_map(mask: Array, cells: Cells, name: str) -> shapely.Geometry:
    """The polygons of a projected mask, which end exactly at the edge of the map where they reach it."""
    # A cell whose centre is off an oval map says nothing, and would leave a notch. It follows its neighbours.
    rows, columns = np.nonzero(binary_dilation(mask) & ~mask)
    off_map = ~is_on_map(cells.place(columns + 0.5, rows + 0.5), cells.crs)
    mask = mask.copy()
    mask[rows[off_map], columns[off_map]] = True
    outline = shapely.transform(_polygons(mask), lambda positions: cells.place(*positions.T))
    outline = densify(outline, LONGEST_ON_WORLD_MAP / cells.crs.axis_info[0].unit_conversion_factor)
    outline = within_map(outline, cells.crs, SAME_LINE * cells.size)
    if outline.is_empty or not is_on_map(shapely.get_coordinates(outline), cells.crs).all():
        raise InputError(
            f"{name} has cells that lie off the map of its coordinate system, or in its gaps. Check that system, or "
            "convert the mask: gdalwarp -t_srs EPSG:4326 INPUT out.tif"
        )
    return outline


def _count_vertices(mask: Array) -> int:
    """The number of corners at which the outline turns."""
    padded = np.pad(mask, 1)
    odd = padded[1:, 1:] ^ padded[:-1, 1:] ^ padded[1:, :-1] ^ padded[:-1, :-1]
    differs_both_ways = (padded[1:, 1:] ^ padded[1:, :-1]) & (padded[1:, 1:] ^ padded[:-1, 1:])
    return int(np.count_nonzero(odd | differs_both_ways))


def _in_degrees(polygons: shapely.Geometry, cells: Cells) -> shapely.Geometry:
    """Polygons of positions on a geographic grid, as longitudes and latitudes."""

    def place(positions: Array) -> Array:
        xy = cells.place(*positions.T)
        if cells.circles_globe and cells.period is not None:
            west = round(cells.transform[2] / EXACT_STEP) * EXACT_STEP
            xy[:, 0] = west + np.copysign(cells.period, cells.transform[0]) * (positions[:, 0] / cells.shape[1])
        return xy

    outline = shapely.transform(polygons, place)
    west, south, east, north = outline.bounds
    if max(-south, north) > 90 + cells.height or east - west > 2 * 360:
        return outline  # these are not degrees at all, as the domain will say
    if east - west > LONGEST_IN_DEGREES:
        outline = densify(outline, LONGEST_IN_DEGREES)
    # Cells that are centred on a pole reach beyond it, and some world grids start east of 0.
    return outline if fits_degrees(outline.bounds) else lonlat.normalise(outline)
