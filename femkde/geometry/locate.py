"""Point location: a graded grid of seed triangles, then a walk from neighbour to neighbour."""

from __future__ import annotations

import threading

import numpy as np
import shapely
from scipy.ndimage import distance_transform_edt

from femkde.base.arrays import Array

CELLS_PER_TRIANGLE = 4  # most points then lie in their seed triangle
SPARSEST = 4  # times that many, counting the cells off the mesh
MAX_CELLS = 2_000_000
CROWDED = 12  # a cell with more triangles than this is divided
SPLIT = 4  # into SPLIT by SPLIT cells
MAX_DEPTH = 12
MAX_STEPS = 200  # walks take a few steps, but can circle on a mesh that is not Delaunay
SLACK = 1e-10  # in barycentric coordinates, so relative to the triangle

_LOCK = threading.Lock()  # GEOS builds its indexes on first use, which threads must not do at once


class Locator:
    """Finds the triangle and the barycentric coordinates of points."""

    def __init__(self, nodes: Array, triangles: Array, neighbours: Array) -> None:
        self._nodes, self._triangles, self._neighbours = nodes, triangles, neighbours
        origin, first, second = (nodes[triangles[:, k]] for k in range(3))
        (ax, ay), (bx, by) = (first - origin).T, (second - origin).T
        twice_area = ax * by - ay * bx
        self._affine = np.column_stack([origin, np.column_stack([by, -bx, -ay, ax]) / twice_area[:, None]])
        self._low = nodes.min(axis=0)
        extent = nodes.max(axis=0) - self._low
        most = min(MAX_CELLS, SPARSEST * CELLS_PER_TRIANGLE * len(triangles))
        cell = np.sqrt(max(twice_area.mean() / 2 / CELLS_PER_TRIANGLE, extent.prod() / most))
        self._shape = np.clip(np.ceil(extent / cell), 1, most).astype(int)
        self._cell = extent / self._shape
        self._seeds = self._plant((origin + first + second) / 3)
        self._rim: tuple[Array, shapely.STRtree] | None = None

    def locate(self, xy: Array) -> tuple[Array, Array, Array]:
        """For points (k, 2): the triangle, and the weights u and v of its second and third corner.

        A point off the mesh counts as the nearest point on it.
        """
        x, y = np.ascontiguousarray(xy.T)
        triangle = self._seed(x, y)
        u, v, lost = self._walk(x, y, triangle)
        if len(lost):
            triangle[lost], u[lost], v[lost] = self._from_the_rim(x[lost], y[lost])
        return triangle, np.maximum(u, 0, out=u), np.maximum(v, 0, out=v)

    def barycentric(self, x: Array, y: Array, triangle: Array) -> tuple[Array, Array]:
        """The weights u and v of points in the given triangles, negative beyond an edge."""
        x0, y0, ux, uy, vx, vy = self._affine.take(triangle, axis=0).T
        dx, dy = x - x0, y - y0
        return ux * dx + uy * dy, vx * dx + vy * dy

    def gradients(self, triangle: Array) -> Array:
        """(k, 3, 2) gradients of the three corners' weights."""
        rest = self._affine[triangle, 2:].reshape(-1, 2, 2)
        return np.concatenate([-rest.sum(axis=1, keepdims=True), rest], axis=1)

    def _cells(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """The top cell of each point, and its position in units of cells."""
        i = np.clip((x - self._low[0]) * (1 / self._cell[0]), 0, self._shape[0] - 1e-9)
        j = np.clip((y - self._low[1]) * (1 / self._cell[1]), 0, self._shape[1] - 1e-9)
        return i.astype(np.intp) * self._shape[1] + j.astype(np.intp), i, j

    @staticmethod
    def _descend(start: Array, i: Array, j: Array) -> tuple[Array, Array, Array]:
        """The same within a divided cell, whose own cells begin at `start` in the table."""
        i, j = (i - np.floor(i)) * SPLIT, (j - np.floor(j)) * SPLIT
        return start + i.astype(np.intp) * SPLIT + j.astype(np.intp), i, j

    def _plant(self, centroids: Array) -> Array:
        """The table of cells: a triangle at the cell's centre, or minus the start of its own cells."""
        cell, i, j = self._cells(*centroids.T)
        seeds = np.full(self._shape, -1)
        seeds.flat[cell] = np.arange(len(cell))
        seeds = seeds[tuple(distance_transform_edt(seeds < 0, return_distances=False, return_indices=True))].ravel()
        size = self._cell
        centres = self._low + (np.indices(self._shape).reshape(2, -1).T + 0.5) * size
        offsets = np.indices((SPLIT, SPLIT)).reshape(2, -1).T - (SPLIT - 1) / 2
        members, tables, total = np.arange(len(cell)), [], 0
        for depth in range(MAX_DEPTH + 1):
            self._walk(centres[:, 0], centres[:, 1], seeds)
            tables.append(seeds)
            total += len(seeds)
            crowded = np.bincount(cell, minlength=len(seeds)) > CROWDED
            if depth == MAX_DEPTH or not crowded.any():
                break
            start, stays = (np.cumsum(crowded) - 1) * SPLIT**2, crowded[cell]
            members = members[stays]
            cell, i, j = self._descend(start[cell[stays]], i[stays], j[stays])
            size = size / SPLIT
            centres = (centres[crowded, None] + offsets * size).reshape(-1, 2)
            seeds = np.repeat(seeds[crowded], SPLIT**2)
            seeds[cell] = members
            tables[-1][crowded] = -(total + start[crowded])
        return np.concatenate(tables)

    def _seed(self, x: Array, y: Array) -> Array:
        cell, i, j = self._cells(x, y)
        seeds = self._seeds.take(cell)
        deeper = np.flatnonzero(seeds < 0)
        i, j = i[deeper], j[deeper]
        while len(deeper):
            cell, i, j = self._descend(-seeds[deeper], i, j)
            seeds[deeper] = found = self._seeds.take(cell)
            deeper, i, j = deeper[found < 0], i[found < 0], j[found < 0]
        return seeds

    def _walk(self, x: Array, y: Array, triangle: Array) -> tuple[Array, Array, Array]:
        """Move `triangle` towards the points, in place. Returns u, v and the points that met a wall."""
        u, v = a, b = self.barycentric(x, y, triangle)
        active, here, lost = None, triangle, []
        for _ in range(MAX_STEPS):
            c = 1 - a - b
            least = np.minimum(np.minimum(a, b), c)
            away = np.flatnonzero(least < -SLACK)
            active = away if active is None else active.take(away)
            if not len(active):
                break
            least = least.take(away)
            corner = np.maximum(a.take(away) == least, 2 * (b.take(away) == least))
            here = self._neighbours.take(3 * here.take(away) + corner)
            if here.min() < 0:
                lost.append(active[here < 0])
                active, here = active[here >= 0], here[here >= 0]
            triangle[active] = here
            u[active], v[active] = a, b = self.barycentric(x.take(active), y.take(active), here)
        return u, v, np.concatenate([*lost, active])

    def _from_the_rim(self, x: Array, y: Array) -> tuple[Array, Array, Array]:
        """Walk again from the nearest triangle at the boundary, which no wall separates from the point."""
        with _LOCK:
            if self._rim is None:
                on_boundary = np.zeros(len(self._nodes), bool)
                on_boundary[np.roll(self._triangles, 1, axis=1)[self._neighbours < 0]] = True
                rim = np.flatnonzero(on_boundary[self._triangles].any(axis=1))
                self._rim = rim, shapely.STRtree(shapely.polygons(self._nodes[self._triangles[rim]]))
            rim, tree = self._rim
            nearest = rim[tree.nearest(shapely.points(x, y))]
        triangle = nearest.copy()
        u, v, lost = self._walk(x, y, triangle)
        circling = lost[(self._neighbours[triangle[lost]] >= 0).all(axis=1)]
        triangle[lost] = nearest[lost]
        for k in circling:
            a, b = self.barycentric(x[k], y[k], np.arange(len(self._triangles)))
            triangle[k] = np.argmax(np.minimum(np.minimum(a, b), 1 - a - b))
        if len(lost):
            polygons = shapely.polygons(self._nodes[self._triangles[triangle[lost]]])
            foot = shapely.get_coordinates(shapely.shortest_line(polygons, shapely.points(x[lost], y[lost])))[::2]
            a, b = np.clip(self.barycentric(foot[:, 0], foot[:, 1], triangle[lost]), 0, 1)
            u[lost], v[lost] = a, np.minimum(b, 1 - a)
        return triangle, u, v
