"""The empirical measure as a load vector: each point adds its barycentric weights to its element's nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.dataset import Points, Stream
from femkde.tables.source import Rows


@dataclass(frozen=True)
class Load:
    """Nodal `values` (n,) that add to 1, and their sampling `variance` (n,).

    `heaped` (n,) is the part of the values that comes from the excess weight of heaps. It is 0.0 if there are none.
    """

    values: Array
    variance: Array
    heaped: Array | float = 0.0

    @property
    def has_heaps(self) -> bool:
        """Whether some of the load comes from heaps, so that `heaped` is an array."""
        return isinstance(self.heaped, np.ndarray)

    @property
    def without_heaps(self) -> Array:
        """The values (n,) less the heaps' part. They add to less than 1 if there are heaps."""
        return np.maximum(self.values - self.heaped, 0)

    @property
    def body(self) -> Array:
        """The values (n,) less the heaps' part, scaled so that they add to 1 again."""
        return self.without_heaps / (1 - np.sum(self.heaped))


@step("depositing the points")
def deposit(mesh: Mesh | Array, points: Points, heaps: Rows | None = None) -> Load:
    """Return the load of the points and of any heaps, on a mesh or on the increasing nodes (n,) of a line."""
    weights, variances = _total_sums(mesh, points)
    values = weights / weights.sum()
    variance = variances / variances.sum() / points.n_eff
    return with_heaps(mesh, Load(values, variance), heaps)


def with_heaps(mesh: Mesh | Array, body: Load, heaps: Rows | None) -> Load:
    """Return a load that has any heaps as well as the `body` of the points."""
    if heaps is None:
        return body
    heap_weights, _ = _nodal_sums(mesh, heaps)
    heaped = np.maximum(heap_weights, 0)
    body_share = 1 - heaped.sum()
    return Load(body_share * body.values + heaped, body_share**2 * body.variance, heaped)


def _total_sums(mesh: Mesh | Array, points: Points) -> Array:
    """Return the nodal sums (2, n) over all the points. A stream remembers them, so that no mesh costs two passes."""

    def one_pass() -> Array:
        return np.maximum(points.reduce(partial(_nodal_sums, mesh)), 0)  # round-off can leave a node just below 0

    if not isinstance(mesh, Mesh):
        return one_pass()
    _ = mesh.locator  # built once here, not by each thread
    if not isinstance(points, Stream):
        return one_pass()
    if mesh not in points.deposits:
        points.deposits[mesh] = one_pass()
    return points.deposits[mesh]


def _nodal_sums(mesh: Mesh | Array, rows: Rows) -> Array:
    """Return the sums (2, n) at each node of the rows' weights, and of the variances of those weights."""
    located = _locate_in_plane(mesh, rows.xy) if isinstance(mesh, Mesh) else _locate_on_line(mesh, rows.xy[:, 0])
    weights = located.spread(rows.weights)
    if rows.weights is None:
        return np.array([weights, weights])
    variances = rows.weights**2 if rows.variance is None else rows.variance
    return np.array([weights, located.spread(variances)])


class _Located(NamedTuple):
    """Where k points lie in a mesh."""

    cells: Array  # (m, d + 1) nodes of every cell of the mesh
    n_nodes: int
    cell: Array  # (k,) cell of each point
    barycentric: list[Array]  # (k,) coordinates for each corner except the first, which has the remainder

    def spread(self, weights: Array | None) -> Array:
        """Share each point's weight (k,), or 1, among the corners of its cell, and return the nodal sums (n,)."""
        n_cells = len(self.cells)
        other_corners = []
        for coordinate in self.barycentric:
            shares = coordinate if weights is None else coordinate * weights
            other_corners.append(np.bincount(self.cell, shares, n_cells))
        first_corner = np.bincount(self.cell, weights, n_cells) - sum(other_corners)
        by_corner = np.column_stack([first_corner, *other_corners])
        return np.bincount(self.cells.ravel(), by_corner.ravel(), self.n_nodes)


def _locate_in_plane(mesh: Mesh, xy: Array) -> _Located:
    cell, *barycentric = mesh.locate(xy)
    return _Located(mesh.cells, len(mesh.nodes), cell, barycentric)


def _locate_on_line(nodes: Array, x: Array) -> _Located:
    left_nodes = np.arange(len(nodes) - 1)
    cells = np.column_stack([left_nodes, left_nodes + 1])
    cell = np.clip(np.searchsorted(nodes, x) - 1, 0, len(cells) - 1)
    along = np.clip((x - nodes[cell]) / np.diff(nodes)[cell], 0, 1)
    return _Located(cells, len(nodes), cell, [along])
