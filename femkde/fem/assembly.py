"""The lumped mass and the stiffness of linear elements, in one or two dimensions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import skfem
from scipy import sparse
from skfem.helpers import dot, grad

from femkde.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import stretch

CHUNK = 100_000  # triangles assembled at a time, which bounds the memory


@skfem.BilinearForm
def _laplace(u: Any, v: Any, _: Any) -> Any:
    return dot(grad(u), grad(v))


@skfem.LinearForm
def _measure(v: Any, _: Any) -> Any:
    return v


@dataclass(frozen=True, eq=False)
class Space:
    """Linear elements on a mesh: lumped `mass` (n,), `stiffness` (n, n), and each node's connected part."""

    mass: Array
    stiffness: sparse.csr_array
    islands: Array

    @cached_property
    def _edges(self) -> sparse.coo_array:
        return sparse.triu(self.stiffness, k=1, format="coo")

    def weighted_stiffness(self, a: Array) -> sparse.csr_array:
        """The stiffness of a * dot(grad(u), grad(v)), with nodal `a` taken on each edge as its geometric mean.

        A coefficient for each edge, not each triangle, keeps the signs that make the density positive.
        """
        edges, root = self._edges, np.sqrt(a)
        upper = sparse.csr_array((edges.data * root[edges.row] * root[edges.col], edges.coords), shape=edges.shape)
        links = upper + upper.T
        return links - sparse.diags_array(links.sum(axis=1))


_SPACES: WeakKeyDictionary[Mesh, tuple[float, Space]] = WeakKeyDictionary()


def plane_space(mesh: Mesh, ratio: float) -> Space:
    """Elements in the coordinates where a kernel with hx / hy = `ratio` is round."""
    kept = _SPACES.get(mesh)
    if kept is None or kept[0] != ratio:
        points = np.ascontiguousarray((mesh.nodes * stretch(ratio)).T)
        mass, stiffness = np.zeros(len(mesh.nodes)), sparse.csr_array((len(mesh.nodes),) * 2)
        for start in range(0, len(mesh.triangles), CHUNK):
            cells = np.ascontiguousarray(mesh.triangles[start : start + CHUNK].T)
            part = _assemble(skfem.MeshTri(points, cells, sort_t=False), skfem.ElementTriP1())
            mass, stiffness = mass + part[0], stiffness + part[1]
        kept = _SPACES[mesh] = ratio, Space(mass, stiffness, mesh.islands)
    return kept[1]


def line_space(nodes: Array) -> Space:
    """Elements between increasing nodes (n,)."""
    return Space(*_assemble(skfem.MeshLine(nodes), skfem.ElementLineP1()), np.zeros(len(nodes), np.intp))


def _assemble(mesh: Any, element: Any) -> tuple[Array, sparse.csr_array]:
    dimension, count = mesh.p.shape
    centroid = np.full((dimension, 1), 1 / (dimension + 1)), np.array([1 / dimension])  # exact for both forms
    basis = skfem.Basis(mesh, element, quadrature=centroid, disable_doflocs=True)
    mass, stiffness = _measure.assemble(basis), sparse.csr_array(_laplace.assemble(basis))
    stiffness.resize((count, count))
    return np.pad(mass, (0, count - len(mass))), stiffness
