"""The outline of the chosen cells of a raster, in a form that means the same on the globe."""

from __future__ import annotations

import numpy as np
import shapely
import shapely.geometry

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry import lonlat
from femkde.geometry.cells import SAME_LINE, Cells
from femkde.geometry.crs import fits_degrees, unit_of
from femkde.geometry.rings import densify, extent_of
from femkde.geometry.shapes import check_vertices
from femkde.geometry.world import WIDE, is_on_map, within_map

LONGEST_IN_DEGREES = 90.0  # an edge over 180 degrees would be taken to go the other way round
LONGEST_ON_WORLD_MAP = 20_000.0  # metres: parts at both edges of a map are small beside their extent, but still bend
WIDEST_IN_DEGREES = 720  # a world grid may overlap itself, but one that is wider than this is not in degrees


def outline_of_cells(mask: Array, cells: Cells, name: str) -> shapely.Geometry:
    """Return the polygons, in the grid's system, of the cells where `mask` (rows, columns) is true."""
    if cells.crs is not None and cells.crs.is_geographic:
        return _in_degrees(_polygons(mask), cells)
    if cells.crs is not None and _may_reach_edge_of_map(cells):
        return _on_world_map(mask, cells, name)
    outline = _placed_polygons(mask, cells)
    if cells.crs is None and fits_degrees(outline.bounds) and extent_of(outline) > 180:  # it may prove to be degrees
        return densify(outline, LONGEST_IN_DEGREES)
    return outline


def _placed_polygons(mask: Array, cells: Cells) -> shapely.Geometry:
    """Return the true cells as polygons in the grid's system."""
    return shapely.transform(_polygons(mask), lambda positions: cells.place(*positions.T))


def _polygons(mask: Array) -> shapely.Geometry:
    """Return the true cells as polygons whose vertices are positions on the grid."""
    from rasterio.features import shapes

    check_vertices(_count_vertices(mask))
    patches = shapes(mask.view(np.uint8), mask)
    return shapely.MultiPolygon([shapely.geometry.shape(patch) for patch, _ in patches])


def _may_reach_edge_of_map(cells: Cells) -> bool:
    """Return whether a projected grid is as wide as a world map, or has a corner that is off its map."""
    rows, columns = cells.shape
    corners = cells.place(np.array([0, columns, 0, columns]), np.array([0, 0, rows, rows]))
    width = np.ptp(corners[:, 0]) * unit_of(cells.crs)
    return bool(width > WIDE or not is_on_map(corners, cells.crs).all())


def _on_world_map(mask: Array, cells: Cells, name: str) -> shapely.Geometry:
    """Return the polygons of a projected mask, which end exactly at the edge of the map where they reach it."""
    outline = _placed_polygons(_grown_off_map(mask, cells), cells)
    outline = densify(outline, LONGEST_ON_WORLD_MAP / unit_of(cells.crs))
    outline = within_map(outline, cells.crs, SAME_LINE * cells.size)
    if outline.is_empty or not is_on_map(shapely.get_coordinates(outline), cells.crs).all():
        raise InputError(
            f"{name} has cells that lie off the map of its coordinate system, or in its gaps. Check that system, or "
            "convert the mask: gdalwarp -t_srs EPSG:4326 INPUT out.tif"
        )
    return outline


def _grown_off_map(mask: Array, cells: Cells) -> Array:
    """Return the mask with those cells beside it whose centres are off an oval map, and which would leave notches."""
    from scipy.ndimage import binary_dilation  # slow to import

    rows, columns = np.nonzero(binary_dilation(mask) & ~mask)
    off_map = ~is_on_map(cells.place(columns + 0.5, rows + 0.5), cells.crs)
    grown = mask.copy()
    grown[rows[off_map], columns[off_map]] = True
    return grown


def _count_vertices(mask: Array) -> int:
    """Return the number of corners at which the outline turns."""
    padded = np.pad(mask, 1)
    # The four cells around each corner. With one or three of them true, or two on a diagonal, the outline turns.
    upper_left, upper_right = padded[:-1, :-1], padded[:-1, 1:]
    lower_left, lower_right = padded[1:, :-1], padded[1:, 1:]
    odd = upper_left ^ upper_right ^ lower_left ^ lower_right
    differs_both_ways = (lower_right ^ lower_left) & (lower_right ^ upper_right)
    return int(np.count_nonzero(odd | differs_both_ways))


def _in_degrees(polygons: shapely.Geometry, cells: Cells) -> shapely.Geometry:
    """Return polygons of positions on a geographic grid, as longitudes and latitudes."""

    def place(positions: Array) -> Array:
        xy = cells.place(*positions.T)
        if cells.circles_globe and cells.period is not None:  # its two ends must meet exactly
            start = round(cells.affine.x0 / lonlat.EXACT_STEP) * lonlat.EXACT_STEP
            full_turn = np.copysign(cells.period, cells.affine.x_per_column)
            xy[:, 0] = start + full_turn * (positions[:, 0] / cells.shape[1])
        return xy

    outline = shapely.transform(polygons, place)
    west, south, east, north = outline.bounds
    if max(-south, north) > 90 + cells.height or east - west > WIDEST_IN_DEGREES:
        return outline  # these are not degrees at all, as the domain will say
    if east - west > LONGEST_IN_DEGREES:
        outline = densify(outline, LONGEST_IN_DEGREES)
    # Cells that are centred on a pole reach beyond it, and some world grids start east of 0.
    return outline if fits_degrees(outline.bounds) else lonlat.normalise(outline)
