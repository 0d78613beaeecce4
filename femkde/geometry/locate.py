"""Point location: a graded grid of seed triangles, then a walk from neighbour to neighbour.

Within a triangle, u and v are the barycentric weights of its second and third corner, and 1 - u - v is that of the
first. A weight is negative beyond the edge that faces its corner.
"""

from __future__ import annotations

import threading
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.rings import cross, nearest_on

CELLS_PER_TRIANGLE = 4  # most points then lie in their seed triangle
MOST_CELLS_PER_TRIANGLE = 16  # counting the cells off the mesh, of which scattered islands would have very many
MAX_CELLS = 2_000_000  # in the top grid, which bounds the memory
CROWDED = 12  # a cell with more triangles than this is divided, as walks in it would be long
SPLIT = 4  # a divided cell has this many cells along each side
MAX_DEPTH = 12  # of division: the cells are then finer than the shortest edge that can be asked for
MAX_STEPS = 200  # walks take a few steps, but can circle on a mesh that is not Delaunay
CELLS_AT_ONCE = 32_768  # whose seeds walk to their centres together: the working arrays stay in the cache
SLACK = 1e-10  # in barycentric weights: a point that is this little beyond an edge is on it
JUST_INSIDE = 1e-9  # of a cell: keeps a point on the grid's far side in the last cell

_LOCK = threading.Lock()  # GEOS builds its indexes on first use, which threads must not do at once


class _InCells(NamedTuple):
    """Points in a grid: the number of each one's `cell`, and its coordinates `i` and `j` in units of cells."""

    cell: Array
    i: Array
    j: Array


class Locator:
    """Finds the triangle and the barycentric weights of points.

    The table of seeds holds the top grid, followed by the small grids of the divided cells. An entry is a triangle at
    the cell's centre or, for a divided cell, minus the place in the table where its own cells start.
    """

    def __init__(self, nodes: Array, triangles: Array, neighbours: Array) -> None:
        self._nodes = nodes
        self._triangles = triangles
        self._neighbours = neighbours

        first, second, third = (nodes[corner] for corner in triangles.T)
        to_second, to_third = second - first, third - first
        twice_area = cross(to_second, to_third)
        adjugate = np.column_stack([to_third[:, 1], -to_third[:, 0], -to_second[:, 1], to_second[:, 0]])
        # One row holds a triangle's first corner and the gradients of u and v, so that one look-up fetches all.
        self._affine = np.column_stack([first, adjugate / twice_area[:, None]])

        self._low = nodes.min(axis=0)
        extent = nodes.max(axis=0) - self._low
        most_cells = min(MAX_CELLS, MOST_CELLS_PER_TRIANGLE * len(triangles))
        cell_area = max(twice_area.mean() / 2 / CELLS_PER_TRIANGLE, extent.prod() / most_cells)
        self._shape = np.clip(np.ceil(extent / np.sqrt(cell_area)), 1, most_cells).astype(int)
        self._cell_size = extent / self._shape
        self._seeds = self._table_of_seeds(centroids=(first + second + third) / 3)

    def locate(self, xy: Array) -> tuple[Array, Array, Array]:
        """Return the triangle of each point (k, 2), and the weights u and v of its second and third corner.

        A point off the mesh counts as the nearest point on it.
        """
        x, y = np.ascontiguousarray(xy.T)
        triangle = self._seeds_at(x, y)
        u, v, lost = self._walk(x, y, triangle)
        if len(lost):
            triangle[lost], u[lost], v[lost] = self._locate_from_rim(x[lost], y[lost])
        return triangle, np.maximum(u, 0, out=u), np.maximum(v, 0, out=v)

    def barycentric(self, x: Array, y: Array, triangle: Array) -> tuple[Array, Array]:
        """Return the weights u and v of points in the given triangles."""
        x0, y0, du_dx, du_dy, dv_dx, dv_dy = self._affine.take(triangle, axis=0).T
        dx, dy = x - x0, y - y0
        return du_dx * dx + du_dy * dy, dv_dx * dx + dv_dy * dy

    def gradients(self, triangle: Array) -> Array:
        """Return (k, 3, 2) the gradients of the weights of the three corners, in each of the given triangles."""
        of_u_and_v = self._affine[triangle, 2:].reshape(-1, 2, 2)
        of_first = -of_u_and_v.sum(axis=1, keepdims=True)
        return np.concatenate([of_first, of_u_and_v], axis=1)

    def _in_top_grid(self, x: Array, y: Array) -> _InCells:
        """Place points in the top grid. Those beyond it count as on its edge."""
        i = np.clip((x - self._low[0]) * (1 / self._cell_size[0]), 0, self._shape[0] - JUST_INSIDE)
        j = np.clip((y - self._low[1]) * (1 / self._cell_size[1]), 0, self._shape[1] - JUST_INSIDE)
        return _InCells(i.astype(np.intp) * self._shape[1] + j.astype(np.intp), i, j)

    def _top_centres(self) -> tuple[Array, Array]:
        """Return the x and the y of the centre of each cell of the top grid."""
        x = self._low[0] + (np.arange(self._shape[0]) + 0.5) * self._cell_size[0]
        y = self._low[1] + (np.arange(self._shape[1]) + 0.5) * self._cell_size[1]
        return np.repeat(x, len(y)), np.tile(y, len(x))

    def _table_of_seeds(self, centroids: Array) -> Array:
        """Build the table a level at a time, dividing the cells that hold many of the triangles' centroids (m, 2)."""
        triangle = np.arange(len(centroids))
        cell, i, j = self._in_top_grid(*centroids.T)
        seeds = self._first_seeds(centroids, cell)

        width, height = self._cell_size
        x, y = self._top_centres()
        small_i, small_j = np.indices((SPLIT, SPLIT)).reshape(2, -1) - (SPLIT - 1) / 2  # from a divided cell's centre
        levels = []
        table_length = 0
        for depth in range(MAX_DEPTH + 1):
            for start in range(0, len(seeds), CELLS_AT_ONCE):
                block = slice(start, start + CELLS_AT_ONCE)
                self._walk(x[block], y[block], seeds[block])
            levels.append(seeds)
            table_length += len(seeds)
            crowded = np.bincount(cell, minlength=len(seeds)) > CROWDED
            if depth == MAX_DEPTH or not crowded.any():
                break

            start_in_level = (np.cumsum(crowded) - 1) * SPLIT**2
            goes_deeper = crowded[cell]
            triangle = triangle[goes_deeper]
            cell, i, j = _in_divided_cells(start_in_level[cell[goes_deeper]], i[goes_deeper], j[goes_deeper])
            width, height = width / SPLIT, height / SPLIT
            x = np.add.outer(x[crowded], small_i * width).ravel()
            y = np.add.outer(y[crowded], small_j * height).ravel()
            finer_seeds = np.repeat(seeds[crowded], SPLIT**2)
            finer_seeds[cell] = triangle
            seeds[crowded] = -(table_length + start_in_level[crowded])
            seeds = finer_seeds
        return np.concatenate(levels)

    def _first_seeds(self, centroids: Array, cell: Array) -> Array:
        """Return a triangle in or near each cell of the top grid, given the centroids (m, 2) and the cell of each."""
        triangle = np.arange(len(centroids))
        grid = np.full(self._shape, -1)
        # Points towards the corners mark cells too, so that few are left to take a seed from beyond a wall.
        for corner in self._triangles.T:
            halfway = (centroids + self._nodes.take(corner, axis=0)) / 2
            np.put(grid, self._in_top_grid(*halfway.T).cell, triangle)
        np.put(grid, cell, triangle)
        _fill_gaps(grid)
        return grid.ravel()

    def _seeds_at(self, x: Array, y: Array) -> Array:
        """Return the seed triangle of the finest cell that holds each point."""
        cell, i, j = self._in_top_grid(x, y)
        seeds = self._seeds.take(cell)
        deeper = np.flatnonzero(seeds < 0)
        i, j = i[deeper], j[deeper]
        while len(deeper):
            cell, i, j = _in_divided_cells(-seeds[deeper], i, j)
            entries = self._seeds.take(cell)
            seeds[deeper] = entries
            is_divided = entries < 0
            deeper, i, j = deeper[is_divided], i[is_divided], j[is_divided]
        return seeds

    def _walk(self, x: Array, y: Array, triangle: Array) -> tuple[Array, Array, Array]:
        """Move each `triangle` towards its point, in place, always across the edge that the point is furthest beyond.

        Return u and v, and the numbers of the lost points: those that met a wall, or never arrived.
        """
        u, v = self.barycentric(x, y, triangle)
        lost = []
        # The next four hold only the points that are still walking. None stands for all, which spares an array.
        walking = None
        here, u_here, v_here = triangle, u, v
        for _ in range(MAX_STEPS):
            least = np.minimum(np.minimum(u_here, v_here), 1 - u_here - v_here)
            beyond = np.flatnonzero(least < -SLACK)
            walking = beyond if walking is None else walking.take(beyond)
            if not len(walking):
                break
            least = least.take(beyond)
            second_is_least = u_here.take(beyond) == least
            third_is_least = v_here.take(beyond) == least
            corner = np.where(third_is_least, 2, second_is_least)  # or 0 if neither is
            here = self._neighbours.take(3 * here.take(beyond) + corner)
            at_wall = here < 0
            if at_wall.any():
                lost.append(walking[at_wall])
                walking, here = walking[~at_wall], here[~at_wall]
            u_here, v_here = self.barycentric(x.take(walking), y.take(walking), here)
            triangle[walking] = here
            u[walking] = u_here
            v[walking] = v_here
        return u, v, np.concatenate([*lost, walking])

    @cached_property
    def _rim(self) -> tuple[Array, shapely.STRtree]:
        """The triangles that touch the boundary, and a spatial index of them."""
        on_boundary = np.zeros(len(self._nodes), bool)
        ends_of_facing_edges = np.roll(self._triangles, 1, axis=1)
        on_boundary[ends_of_facing_edges[self._neighbours < 0]] = True
        rim = np.flatnonzero(on_boundary[self._triangles].any(axis=1))
        return rim, shapely.STRtree(self._polygons(rim))

    def _locate_from_rim(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Locate points by walking from the nearest triangle at the boundary, from which no wall separates them."""
        with _LOCK:
            rim, tree = self._rim
            nearest = rim[tree.nearest(shapely.points(x, y))]
        triangle = nearest.copy()
        u, v, lost = self._walk(x, y, triangle)
        if not len(lost):
            return triangle, u, v

        # A walk that ends at no wall was circling. The other lost points are off the mesh.
        circling = lost[(self._neighbours[triangle[lost]] >= 0).all(axis=1)]
        triangle[lost] = nearest[lost]
        for point in circling:
            triangle[point] = self._search_all(x[point], y[point])
        u[lost], v[lost] = self._weights_of_nearest(x[lost], y[lost], triangle[lost])
        return triangle, u, v

    def _search_all(self, x: Array, y: Array) -> int:
        """Return the triangle that holds one point best, by trying them all."""
        u, v = self.barycentric(x, y, np.arange(len(self._triangles)))
        return int(np.argmax(np.minimum(np.minimum(u, v), 1 - u - v)))

    def _weights_of_nearest(self, x: Array, y: Array, triangle: Array) -> tuple[Array, Array]:
        """Return u and v for the place in each of the triangles that is nearest to its point."""
        nearest = nearest_on(self._polygons(triangle), shapely.points(x, y))
        u, v = np.clip(self.barycentric(nearest[:, 0], nearest[:, 1], triangle), 0, 1)
        return u, np.minimum(v, 1 - u)

    def _polygons(self, triangle: Array) -> Array:
        return shapely.polygons(self._nodes[self._triangles[triangle]])


def _in_divided_cells(start: Array, i: Array, j: Array) -> _InCells:
    """Place points, at `i` and `j` in one grid, in the small grids of their cells, whose numbers begin at `start`."""
    i = (i - np.floor(i)) * SPLIT
    j = (j - np.floor(j)) * SPLIT
    return _InCells(start + i.astype(np.intp) * SPLIT + j.astype(np.intp), i, j)


def _fill_gaps(grid: Array) -> None:
    """Give each negative cell of a grid, in place, the value of one of the nearer cells that is not negative.

    An exact distance transform would do no better as the start of a walk, and scipy.ndimage is slow to import.
    """
    for cells in (grid, grid.T):
        np.copyto(cells[1:], cells[:-1], where=cells[1:] < 0)
        np.copyto(cells[:-1], cells[1:], where=cells[:-1] < 0)
    gaps = grid < 0
    if not gaps.any():
        return
    # Each value has spread to its neighbours, so a grid of every second cell still has one near each of them.
    coarse = grid[::2, ::2].copy()
    _fill_gaps(coarse)
    rows, columns = grid.shape
    np.copyto(grid, coarse.repeat(2, axis=0).repeat(2, axis=1)[:rows, :columns], where=gaps)
