"""The empirical measure as a load vector: each point adds its barycentric weights to its element's nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.dataset import Points, Stream
from femkde.tables.source import Rows


@dataclass(frozen=True)
class Load:
    """Nodal `values` (n,) that add to 1, and their sampling `variance` (n,). `heaped` (n,) is the heaps' part."""

    values: Array
    variance: Array
    heaped: Array | float = 0.0

    @property
    def body(self) -> Array:
        """The values without the heaps' excess, again adding to 1."""
        return np.maximum(self.values - self.heaped, 0) / (1 - np.sum(self.heaped))


@step("depositing the points")
def deposit(mesh: Mesh | Array, points: Points, heaps: Rows | None = None) -> Load:
    """Deposit on a triangle mesh, or on the increasing nodes (n,) of a line."""
    if isinstance(mesh, Mesh):
        _ = mesh.locator  # built once here, not by each thread
    kept = points.deposits if isinstance(points, Stream) and isinstance(mesh, Mesh) else {}
    if id(mesh) not in kept:
        kept[id(mesh)] = mesh, np.maximum(points.reduce(partial(_sums, mesh)), 0)
    values, variance = kept[id(mesh)][1]
    load = Load(values / values.sum(), variance / variance.sum() / points.n_eff)
    if heaps is None:
        return load
    heaped = np.maximum(_sums(mesh, heaps)[0], 0)
    rest = 1 - heaped.sum()
    return Load(rest * load.values + heaped, rest**2 * load.variance, heaped)


def _sums(mesh: Mesh | Array, rows: Rows) -> Array:
    """Nodal sums (2, n) of the weights and of their variances."""
    if isinstance(mesh, Mesh):
        element, *shares = mesh.locate(rows.xy)
        cells, count = mesh.triangles, len(mesh.nodes)
    else:
        element = np.clip(np.searchsorted(mesh, rows.xy[:, 0]) - 1, 0, len(mesh) - 2)
        shares = [np.clip((rows.xy[:, 0] - mesh[element]) / np.diff(mesh)[element], 0, 1)]
        cells, count = np.arange(len(mesh) - 1)[:, None] + [0, 1], len(mesh)

    def spread(weight: Array | None) -> Array:
        later = [np.bincount(element, share if weight is None else share * weight, len(cells)) for share in shares]
        first = np.bincount(element, weight, len(cells)) - sum(later)
        return np.bincount(cells.ravel(), np.column_stack([first, *later]).ravel(), count)

    values = spread(rows.weights)
    if rows.weights is None:
        return np.array([values, values])
    return np.array([values, spread(rows.weights**2 if rows.variance is None else rows.variance)])
