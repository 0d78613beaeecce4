"""The true areas of a raster's cells, which in degrees or on a Mercator map shrink towards the poles."""

from __future__ import annotations

import math

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.cells import Cells
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.crs import convert, unit_of

SPACING = 100_000.0  # metres between the places where areas are measured: a line between them errs by 0.01%
MOST_PLACES = 512  # along a side, which is enough to go round the globe at that spacing
STEP = 1e-3  # of that spacing: the side of the small square that is measured
COARSE = SPACING / 10  # metres: over a larger cell the area is integrated, and not just taken at its centre
GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))  # the two points of Gauss's rule on a cell


class CellAreas:
    """The square metres that a cell covers on the ellipsoid, between the positions `low` and `high` of a grid."""

    def __init__(self, cells: Cells, low: Array, high: Array) -> None:
        from scipy.interpolate import RectBivariateSpline  # slow to import, and only rasters need it

        self._poles = _rows_of_poles(cells)
        first_pole, last_pole = self._poles
        low = np.array([low[0], max(low[1], first_pole)])
        high = np.array([high[0], min(high[1], last_pole)])

        metres = unit_of(cells.crs) * EARTH_RADIUS if cells.crs.is_geographic else unit_of(cells.crs)
        sides = np.array([cells.size, cells.height]) * metres
        counts = np.minimum(np.ceil((high - low) * sides / SPACING), MOST_PLACES).astype(int) + 2  # with both ends
        steps = STEP * (high - low) / counts
        columns = np.linspace(low[0] + steps[0], high[0] - steps[0], counts[0])
        rows = np.linspace(low[1] + steps[1], high[1] - steps[1], counts[1])

        column_grid, row_grid = np.meshgrid(columns, rows)
        areas = _filled_off_map(_measure(cells, column_grid, row_grid, steps), nominal=cells.area * metres**2)
        self._spline = RectBivariateSpline(rows, columns, areas, kx=1, ky=1)
        self._is_coarse = sides.max() > COARSE

    def at(self, positions: Array) -> Array:
        """Return the area that a very small cell would have at positions (..., 2), scaled up to a whole cell."""
        return self._spline.ev(positions[..., 1], positions[..., 0])

    def of(self, rows: Array, columns: Array) -> Array:
        """Return the areas (rows, columns) of the cells in those rising rows and columns."""
        tops = np.clip(rows, *self._poles)  # a cell that is centred on a pole ends there
        heights = np.clip(rows + 1, *self._poles) - tops
        shares = GAUSS if self._is_coarse else (0.5,)
        samples = [self._spline(tops + down * heights, columns + across) for down in shares for across in shares]
        heights = np.where(heights > 0, heights, 1)  # a cell beyond a pole counts as whole, so no area is 0
        return np.mean(samples, axis=0) * heights[:, None]


def _filled_off_map(areas: Array, nominal: float) -> Array:
    """Return the areas with the nearest known one for each NaN, so a cell on the rim of an oval map counts as whole."""
    off_map = np.isnan(areas)
    if off_map.all():
        return np.full(areas.shape, nominal)
    if not off_map.any():
        return areas
    from scipy.ndimage import distance_transform_edt  # slow to import

    nearest_row, nearest_column = distance_transform_edt(off_map, return_distances=False, return_indices=True)
    return areas[nearest_row, nearest_column]


def _rows_of_poles(cells: Cells) -> tuple[float, float]:
    """Return the positions of the two poles down the grid. They are infinite unless its rows are parallels."""
    affine = cells.affine
    if not cells.crs.is_geographic or affine.y_per_column != 0:
        return -math.inf, math.inf
    pole = math.pi / 2 / unit_of(cells.crs)
    first, last = sorted([(pole - affine.y0) / affine.y_per_row, (-pole - affine.y0) / affine.y_per_row])
    return first, last


def _measure(cells: Cells, columns: Array, rows: Array, steps: Array) -> Array:
    """Return the area per cell of a small square around each position, or NaN off the map."""
    across = _in_space(cells, columns + steps[0] / 2, rows) - _in_space(cells, columns - steps[0] / 2, rows)
    down = _in_space(cells, columns, rows + steps[1] / 2) - _in_space(cells, columns, rows - steps[1] / 2)
    return np.linalg.norm(np.cross(across, down), axis=-1) / steps.prod()


def _in_space(cells: Cells, columns: Array, rows: Array) -> Array:
    """Return points (..., 3) on the ellipsoid, in metres from its centre, for positions on the grid."""
    geodetic = cells.crs.geodetic_crs
    angles = convert(cells.place(columns, rows).reshape(-1, 2), cells.crs, geodetic)
    angles = np.where(np.isfinite(angles), angles, np.nan) * unit_of(geodetic)
    longitude, latitude = angles.T
    latitude = np.where(np.abs(latitude) <= math.pi / 2, latitude, np.nan)
    major, minor = geodetic.ellipsoid.semi_major_metre, geodetic.ellipsoid.semi_minor_metre
    normal = major**2 / np.hypot(major * np.cos(latitude), minor * np.sin(latitude))  # the prime vertical's radius
    x = normal * np.cos(latitude) * np.cos(longitude)
    y = normal * np.cos(latitude) * np.sin(longitude)
    z = normal * (minor / major) ** 2 * np.sin(latitude)
    return np.stack([x, y, z], axis=-1).reshape(*columns.shape, 3)
