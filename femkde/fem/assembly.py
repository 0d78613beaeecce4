"""The lumped mass and the stiffness of linear elements, in one or two dimensions."""

from __future__ import annotations

from itertools import combinations
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot

from femkde.base.arrays import Array
from femkde.fem.factors import Factors, Pattern
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric

RIGID = 1e7  # the most that a triangle conducts, where a round one has about 1: more would only add round-off


def conduction(steering: Array) -> Array:
    """The tensors (2, 2, k) for steering (k, 2) = log(r) (cos 2b, sin 2b): r^(-1/4) along b and r^(3/4) across it."""
    size = np.maximum(np.hypot(*steering.T), 1e-300)
    along, across = np.exp(-size / 4), np.exp(3 * size / 4)
    mean, (cos, sin) = (along + across) / 2, steering.T / size * (along - across) / 2
    return np.array([[mean + cos, sin], [sin, mean - cos]])


class Space:
    """Linear elements: the lumped `mass` (n,), each node's connected part, and the stiffness as weights on edges."""

    def __init__(self, mesh: Any, element: Any, islands: Array, friction: Array | None = None) -> None:
        dimension, count = mesh.p.shape
        centroid = np.full((dimension, 1), 1 / (dimension + 1)), np.array([1 / dimension])  # exact for these forms
        basis = skfem.Basis(mesh, element, quadrature=centroid, disable_doflocs=True)
        self.cells, self.islands, self.sizes = mesh.t, islands, basis.dx[:, 0]
        self.mass = np.bincount(self.cells.ravel(), np.tile(self.sizes, dimension + 1), count) / (dimension + 1)
        self.gradients = np.array([shape[0].grad[..., 0] for shape in basis.basis])  # (corner, axis, cell)
        self._pairs = first, second = np.array(list(combinations(range(dimension + 1), 2))).T
        a, b = self.cells[first].astype(np.int64), self.cells[second].astype(np.int64)
        keys, edge = np.unique(np.minimum(a, b) * count + np.maximum(a, b), return_inverse=True)
        self._ends, self._edge = np.array(np.divmod(keys, count), np.int32), edge.reshape(a.shape)
        self.pattern = Pattern(self._ends, count)
        self._links = np.array([-dot(self.gradients[i], self.gradients[j]) for i, j in self._pairs.T]) * self.sizes
        slowed = np.minimum(RIGID / self._links.sum(axis=0), 1) if dimension == 2 else 1
        slowed = slowed if friction is None else slowed / friction**2
        self._links, self._scale = self._links * slowed, self.sizes * slowed
        self._weights = self._summed(self._links)
        self._obtuse = np.flatnonzero((self._weights[self._edge] < -1e-9).any(axis=0))

    def weights(self, a: Array | None = None, steering: Array | None = None) -> Array:
        """Minus the off-diagonal entries of a * dot(grad(u), grad(v)), for nodal `a`.

        Each edge takes the geometric mean of its ends, which keeps the signs that make the density positive. A triangle
        that breaks those signs takes one value throughout, which keeps the matrix positive definite. So
        does every triangle under `steering` (n, 2), which `conduction` turns into a tensor.
        """
        if steering is not None:
            (xx, xy), (_, yy) = conduction(steering[self.cells].mean(axis=0))
            (ux, uy), (vx, vy) = (self.gradients[k].swapaxes(0, 1) for k in self._pairs)
            links = -(xx * ux * vx + xy * (ux * vy + uy * vx) + yy * uy * vy) * self._scale
            return self._summed(links if a is None else links * np.exp(np.log(a)[self.cells].mean(axis=0)))
        if a is None:
            return self._weights
        root = np.sqrt(a)
        on_edges, edge = root[self._ends[0]] * root[self._ends[1]], self._edge[:, self._obtuse]
        change = self._links[:, self._obtuse] * (on_edges[edge].prod(axis=0) ** (1 / 3) - on_edges[edge])
        return self._weights * on_edges + np.bincount(edge.ravel(), change.ravel(), len(on_edges))

    def slopes(self, values: Array) -> Array:
        """(d, m) gradient of a nodal field in each cell."""
        return np.einsum("kdm,km->dm", self.gradients, values[self.cells])

    def gathered(self, values: Array) -> Array:
        """(n,) integral against each node's hat of a field (m,) that is constant in each cell."""
        return np.bincount(self.cells.ravel(), np.tile(values * self.sizes / len(self.cells), len(self.cells)))

    def diagonal(self, weights: Array) -> Array:
        """(n,) diagonal of the stiffness with those weights."""
        return np.bincount(self._ends.ravel(), np.tile(weights, 2), len(self.mass))

    def matrix(self, weights: Array, capacity: Array | float = 0) -> sparse.csc_array:
        """The stiffness with those weights, plus diag(capacity)."""
        return self.pattern.matrix(-weights, self.diagonal(weights) + capacity)

    def factors(self, weights: Array, capacity: Array) -> Factors:
        """The factors of that matrix."""
        return self.pattern.factorise(-weights, self.diagonal(weights) + capacity)

    def on_edges(self, per_island: Array) -> Array:
        """The value of each edge's island."""
        return per_island[self.islands[self._ends[0]]]

    def _summed(self, links: Array) -> Array:
        return np.bincount(self._edge.ravel(), links.ravel())


_SPACES: WeakKeyDictionary[Mesh, tuple[Metric, Space]] = WeakKeyDictionary()


def plane_space(mesh: Mesh, metric: Metric) -> Space:
    """Elements in the coordinates where a kernel of that shape is round."""
    kept = _SPACES.get(mesh)
    if kept is None or kept[0] != metric:
        points, cells = (np.ascontiguousarray(a.T) for a in (metric.to_round(mesh.nodes), mesh.triangles))
        space = Space(skfem.MeshTri(points, cells, sort_t=False), skfem.ElementTriP1(), mesh.islands, mesh.friction)
        if kept is not None:
            space.pattern = kept[1].pattern
        kept = _SPACES[mesh] = metric, space
    return kept[1]


def line_space(nodes: Array) -> Space:
    """Elements between increasing nodes (n,)."""
    return Space(skfem.MeshLine(nodes), skfem.ElementLineP1(), np.zeros(len(nodes), np.intp))
