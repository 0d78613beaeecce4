"""The true areas of a raster's cells, which in degrees or on a Mercator map shrink towards the poles."""

from __future__ import annotations

import math

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import distance_transform_edt

from femkde.base.arrays import Array
from femkde.geometry.cells import Cells
from femkde.geometry.crs import convert
from femkde.geometry.projection import EARTH

SPACING = 100_000.0  # metres between the places where areas are measured: a line between them errs by 0.01%
MOST_PLACES = 512  # along a side, which is enough to go round the globe at that spacing
STEP = 1e-3  # of that spacing: the side of the small square that is measured
GAUSS = (0.5 - 0.5 / math.sqrt(3), 0.5 + 0.5 / math.sqrt(3))  # the two points of Gauss's rule on a cell


class CellAreas:
    """The square metres that a cell covers on the ellipsoid, between the positions `low` and `high` of a grid."""

    def __init__(self, cells: Cells, low: Array, high: Array) -> None:
        self._poles = _rows_of_poles(cells)
        low = np.array([low[0], max(low[1], self._poles[0])])
        high = np.array([high[0], min(high[1], self._poles[1])])
        unit = cells.crs.axis_info[0].unit_conversion_factor
        metres = unit * EARTH if cells.crs.is_geographic else unit
        sides = np.array([cells.size, cells.height]) * metres
        counts = np.minimum(np.ceil((high - low) * sides / SPACING), MOST_PLACES).astype(int) + 2
        steps = STEP * (high - low) / counts
        columns = np.linspace(low[0] + steps[0], high[0] - steps[0], counts[0])
        rows = np.linspace(low[1] + steps[1], high[1] - steps[1], counts[1])
        areas = _measure(cells, *np.meshgrid(columns, rows), steps)
        off_map = np.isnan(areas)
        if off_map.all():
            areas[:] = cells.area * metres**2
        elif off_map.any():  # a cell on the rim of an oval map counts as whole
            areas = areas[tuple(distance_transform_edt(off_map, return_distances=False, return_indices=True))]
        self._spline = RectBivariateSpline(rows, columns, areas, kx=1, ky=1)
        self._coarse = sides.max() > SPACING / 10

    def at(self, positions: Array) -> Array:
        """The area that a very small cell would have at positions (..., 2), scaled up to a whole cell."""
        return self._spline.ev(positions[..., 1], positions[..., 0])

    def of(self, rows: Array, columns: Array) -> Array:
        """(rows, columns) areas of the cells in those rising rows and columns."""
        tops = np.clip(rows, *self._poles)  # a cell that is centred on a pole ends there
        heights = np.clip(rows + 1, *self._poles) - tops
        shares = GAUSS if self._coarse else (0.5,)
        samples = [self._spline(tops + down * heights, columns + across) for down in shares for across in shares]
        return np.mean(samples, axis=0) * np.where(heights > 0, heights, 1)[:, None]


def _rows_of_poles(cells: Cells) -> tuple[float, float]:
    """The positions, down the grid, of the two poles. They are infinite unless its rows are parallels in degrees."""
    _, _, _, slant, step, top = cells.transform
    if not cells.crs.is_geographic or slant:
        return -math.inf, math.inf
    pole = math.pi / 2 / cells.crs.axis_info[0].unit_conversion_factor
    first, last = sorted([(pole - top) / step, (-pole - top) / step])
    return first, last


def _measure(cells: Cells, columns: Array, rows: Array, steps: Array) -> Array:
    """The area per cell of a small square around each position, or NaN off the map."""
    across = _in_space(cells, columns + steps[0] / 2, rows) - _in_space(cells, columns - steps[0] / 2, rows)
    down = _in_space(cells, columns, rows + steps[1] / 2) - _in_space(cells, columns, rows - steps[1] / 2)
    return np.linalg.norm(np.cross(across, down), axis=-1) / steps.prod()


def _in_space(cells: Cells, columns: Array, rows: Array) -> Array:
    """Points (..., 3) on the ellipsoid, in metres from its centre, for positions on the grid."""
    geodetic = cells.crs.geodetic_crs
    angles = convert(cells.place(columns, rows).reshape(-1, 2), cells.crs, geodetic)
    angles = np.where(np.isfinite(angles), angles, np.nan) * geodetic.axis_info[0].unit_conversion_factor
    longitude, latitude = angles.T
    latitude = np.where(np.abs(latitude) <= math.pi / 2, latitude, np.nan)
    major, minor = geodetic.ellipsoid.semi_major_metre, geodetic.ellipsoid.semi_minor_metre
    normal = major**2 / np.hypot(major * np.cos(latitude), minor * np.sin(latitude))
    x = normal * np.cos(latitude) * np.cos(longitude)
    y = normal * np.cos(latitude) * np.sin(longitude)
    z = normal * (minor / major) ** 2 * np.sin(latitude)
    return np.stack([x, y, z], axis=-1).reshape(*columns.shape, 3)
