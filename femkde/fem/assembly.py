"""The lumped mass and the stiffness of linear elements, on a line, in the plane, on a surface or on a network.

The stiffness is held as one *weight* for each edge of the mesh, which is minus the entry of the matrix for the edge's
two ends. The diagonal follows, as each row adds to 0. A *link* is one cell's part of the weight of one of its edges.
In the shapes of arrays, n counts the nodes, m the cells, e the edges and d the dimensions.
"""

from __future__ import annotations

import math
from functools import cached_property, partial
from itertools import combinations
from weakref import WeakKeyDictionary

import numpy as np
import robust_laplacian
import skfem
from scipy import sparse
from skfem.helpers import dot

from femkde.base.arrays import TINY, Array
from femkde.fem.factors import Factors, Pattern, Solver
from femkde.fem.shortcuts import Iteration, Patches
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.geometry.surface_mesh import SurfaceMesh

MOST_CONDUCTANCE = 1e7  # of a sliver, where a well-shaped triangle has about 1: more would only add round-off
MOLLIFIED = 1e-8  # of the mean edge: the least by which two sides of a curved mesh's triangle exceed the third
VERY_FINE = 20_000  # nodes of a surface, from which the kernels of corrections take shortcuts
PATCH_EDGES = 3.5  # typical edges across each of the patches of those shortcuts
NEGATIVE_WEIGHT = -1e-9  # a weight below this comes from an obtuse angle, and not from the round-off of a right one


def conduction(steering: Array) -> Array:
    """Return the conductivity tensors (2, 2, k) for the steering (k, 2) = log(r) (cos 2b, sin 2b).

    Each conducts r^(-1/4) in the direction b, which is that of the density's slope, and r^(3/4) at right angles to it.
    """
    log_ratio = np.maximum(np.hypot(*steering.T), TINY)
    up_the_slope = np.exp(-log_ratio / 4)
    along_the_level = np.exp(3 * log_ratio / 4)
    mean = (up_the_slope + along_the_level) / 2
    cos, sin = steering.T / log_ratio * (up_the_slope - along_the_level) / 2
    return np.array([[mean + cos, sin], [sin, mean - cos]])


class Space:
    """Linear elements on a mesh, with an optional `friction` (m,) that divides the conductivity by its square.

    Attributes:
        cells: (d + 1, m) nodes of each cell.
        sizes: (m,) length or area of each cell.
        mass: (n,) lumped mass, which is the length or area that each node stands for.
        islands: (n,) label of each node's connected part.
        gradients: (d + 1, d, m) gradient of each corner's hat function in each cell.
    """

    def __init__(self, mesh: skfem.Mesh, element: skfem.Element, islands: Array, friction: Array | None = None) -> None:
        dimension, n_nodes = mesh.p.shape
        n_corners = dimension + 1
        # One point at the centroid is exact for linear elements. Its weight is the size of the reference cell.
        quadrature = np.full((dimension, 1), 1 / n_corners), np.array([1 / dimension])
        basis = skfem.Basis(mesh, element, quadrature=quadrature, disable_doflocs=True)
        self.cells = mesh.t
        self.sizes = basis.dx[:, 0]
        self.mass = np.bincount(self.cells.ravel(), np.tile(self.sizes, n_corners), n_nodes) / n_corners
        self.gradients = np.array([hat[0].grad[..., 0] for hat in basis.basis])

        self._corner_pairs = list(combinations(range(n_corners), 2))
        ends, self._edge_of_link = _number_edges(self.cells, self._corner_pairs, n_nodes)
        self._connect(ends, islands)

        links = np.array([-dot(self.gradients[i], self.gradients[j]) for i, j in self._corner_pairs]) * self.sizes
        damping = np.minimum(MOST_CONDUCTANCE / links.sum(axis=0), 1) if dimension == 2 else 1
        if friction is not None:
            damping = damping / friction**2
        self._friction = friction
        self._links = links * damping
        self._damped_sizes = self.sizes * damping
        self._heat_weights = self._sum_links(self._links)
        on_negative_edge = self._heat_weights[self._edge_of_link] < NEGATIVE_WEIGHT
        self._obtuse_cells = np.flatnonzero(on_negative_edge.any(axis=0))

    @property
    def dimension(self) -> int:
        """The dimension of the cells."""
        return len(self.cells) - 1

    def gaussian_size(self, width: Array | float) -> Array | float:
        """Return the area under a Gaussian of that width and of height 1, or on a lone line the length."""
        return (math.sqrt(2 * math.pi) * width) ** self.dimension

    def weights(self, conductivity: Array | None = None, steering: Array | None = None) -> Array:
        """Return the weights (e,) of the form a * dot(grad(u), grad(v)), where a is the `conductivity` (n,) or 1.

        Each edge takes the geometric mean of a at its ends, which keeps the signs that make the density positive. A
        triangle that breaks those signs takes one value throughout, which keeps the matrix positive definite. So
        does every triangle under `steering` (n, 2), which `conduction` turns into a tensor.
        """
        if steering is not None:
            return self._steered_weights(conductivity, steering)
        if conductivity is None:
            return self._heat_weights
        root = np.sqrt(conductivity)
        edge_means = root.take(self._ends[0]) * root.take(self._ends[1])

        edges = self._edge_of_link[:, self._obtuse_cells]
        cell_means = edge_means[edges].prod(axis=0) ** (1 / 3)
        corrections = self._links[:, self._obtuse_cells] * (cell_means - edge_means[edges])
        return self._heat_weights * edge_means + np.bincount(edges.ravel(), corrections.ravel(), len(edge_means))

    def diagonal(self, weights: Array) -> Array:
        """Return the diagonal (n,) of the stiffness that has these weights (e,)."""
        return np.bincount(self._ends.ravel(), np.tile(weights, 2), len(self.mass))

    def matrix(self, weights: Array) -> sparse.csc_array:
        """Return the stiffness matrix (n, n) that has these weights (e,)."""
        return self.pattern.matrix(-weights, self.diagonal(weights))

    def factors(self, weights: Array, capacity: Array) -> Factors:
        """Factorise the sum of diag(capacity) and the stiffness that has these weights (e,)."""
        return self.pattern.factorise(-weights, self.diagonal(weights) + capacity)

    def solver_for_width(self, weights: Array, width: float) -> Solver:
        """Return a solver for the sum of the mass and that stiffness, which together smooth by about the `width`."""
        return self.factors(weights, self.mass)

    def slopes(self, values: Array) -> Array:
        """Return the gradient (d, m) in each cell of the field with nodal `values` (n,)."""
        return np.einsum("kdm,km->dm", self.gradients, values.take(self.cells))

    def structure_tensor(self, values: Array) -> Array:
        """Return the integral (d, d) of grad(f) grad(f)', which says how steep the nodal field f is each way."""
        slopes = self.slopes(values)
        return np.einsum("im,jm,m->ij", slopes, slopes, self.sizes)

    def load_of(self, cell_values: Array) -> Array:
        """Return the integral (n,) against each node's hat function of a field (m,) that is constant in each cell."""
        n_corners = len(self.cells)
        return np.bincount(self.cells.ravel(), np.tile(cell_values * self.sizes / n_corners, n_corners))

    def nodal_friction(self) -> Array:
        """Return the mean friction (n,) around each node."""
        if self._friction is None:
            return np.ones(len(self.mass))
        return self.load_of(self._friction) / self.mass

    def island_sums(self, values: Array) -> Array:
        """Return the sum over each island of nodal values (n,), or of each column of values (n, k)."""
        return self._island_nodes @ values

    def on_nodes(self, per_island: Array) -> Array:
        """Give each node the value, or the row of values, of its island."""
        return per_island.take(self.islands, axis=0)

    def on_edges(self, per_island: Array) -> Array:
        """Give each edge the value of its island."""
        return self.on_nodes(per_island).take(self._ends[0])

    def _connect(self, ends: Array, islands: Array) -> None:
        """Take the two `ends` (2, e) of each edge, and the label (n,) of each node's island."""
        n_nodes = len(islands)
        self.islands = islands
        self._island_nodes = sparse.csr_array((np.ones(n_nodes), (islands, np.arange(n_nodes, dtype=np.int32))))
        self._ends = ends
        self.pattern = Pattern(ends, n_nodes)

    def _steered_weights(self, conductivity: Array | None, steering: Array) -> Array:
        """Return the weights (e,) of a * dot(grad(u), D grad(v)), with a and the tensor D constant in each triangle."""
        (xx, xy), (_, yy) = conduction(steering.take(self.cells, axis=0).mean(axis=0))
        scale = self._damped_sizes
        if conductivity is not None:
            scale = scale * np.exp(np.log(conductivity).take(self.cells).mean(axis=0))
        links = np.empty_like(self._links)
        for pair, (i, j) in enumerate(self._corner_pairs):
            ux, uy = self.gradients[i]
            vx, vy = self.gradients[j]
            links[pair] = -(xx * ux * vx + xy * (ux * vy + uy * vx) + yy * uy * vy) * scale
        return self._sum_links(links)

    def _sum_links(self, links: Array) -> Array:
        """Add up the links (pairs of corners, m) into the weights (e,) of their edges."""
        return np.bincount(self._edge_of_link.ravel(), links.ravel())


class HeatSpace(Space):
    """Linear elements with given weights (e,) on the edges between the `ends` (2, e), none of which is negative.

    It is for heat alone: it has no gradients, and takes no friction or steering.
    """

    def __init__(self, mesh: Mesh, ends: Array, weights: Array) -> None:
        self.cells = mesh.cells.T
        self.sizes = mesh.areas
        self.mass = mesh.node_areas
        self._connect(ends, mesh.islands)
        self._friction = None
        self._heat_weights = weights

    def weights(self, conductivity: Array | None = None, steering: Array | None = None) -> Array:
        assert steering is None
        if conductivity is None:
            return self._heat_weights
        return self._heat_weights * np.sqrt(conductivity).take(self._ends).prod(axis=0)


class CurvedSpace(HeatSpace):
    """Linear elements on a mesh in space.

    The stiffness is that of the intrinsic Delaunay triangulation (Sharp and Crane, 2020). Its edges are flipped within
    the surface, which keeps its shape and its nodes. So no weight is negative, however obtuse the triangles are.
    """

    def __init__(self, mesh: Mesh) -> None:
        stiffness, _ = robust_laplacian.mesh_laplacian(mesh.nodes - mesh.nodes[0], mesh.triangles, MOLLIFIED)
        edges = sparse.triu(stiffness, k=1, format="coo")
        super().__init__(mesh, np.array([edges.row, edges.col], np.int32), np.clip(-edges.data, 0, MOST_CONDUCTANCE))
        self._nodes = mesh.nodes
        self._patch_width = PATCH_EDGES * float(np.median(mesh.spacing))
        self._is_very_fine = isinstance(mesh, SurfaceMesh) and len(mesh.nodes) > VERY_FINE

    def solver_for_width(self, weights: Array, width: float) -> Solver:
        if not self._is_very_fine:
            return self.factors(weights, self.mass)
        matrix = self.pattern.matrix(-weights, self.diagonal(weights) + self.mass)
        if width < self._patch_width:
            return Iteration(matrix, partial(self.factors, weights, self.mass))
        return self._patches.factors(matrix)

    @cached_property
    def _patches(self) -> Patches:
        return Patches(self._nodes, self.matrix(self._heat_weights), self.mass, self._patch_width)


def _number_edges(cells: Array, corner_pairs: list[tuple[int, int]], n_nodes: int) -> tuple[Array, Array]:
    """Return the two ends (2, e) of each edge, and the edge (pairs, m) between each pair of corners of each cell."""
    first = cells[[i for i, _ in corner_pairs]].astype(np.int64)
    second = cells[[j for _, j in corner_pairs]].astype(np.int64)
    keys, edges = np.unique(np.minimum(first, second) * n_nodes + np.maximum(first, second), return_inverse=True)
    ends = np.array(np.divmod(keys, n_nodes), np.int32)
    return ends, edges.reshape(first.shape)


_LATEST_SPACES: WeakKeyDictionary[Mesh, tuple[Metric, Space]] = WeakKeyDictionary()


def plane_space(mesh: Mesh, metric: Metric) -> Space:
    """Return the elements in the coordinates where a kernel of this shape is round. A mesh keeps its latest space."""
    latest_metric, latest_space = _LATEST_SPACES.get(mesh, (None, None))
    if latest_space is not None and latest_metric == metric:
        return latest_space
    space = _new_space(mesh, metric)
    if latest_space is not None:
        space.pattern = latest_space.pattern  # the edges are the same, so the ordering for the factors still serves
    _LATEST_SPACES[mesh] = metric, space
    return space


def _new_space(mesh: Mesh, metric: Metric) -> Space:
    if mesh.dimension == 1:  # a cell conducts as one over its length, and the lines at a junction share its node
        ends, edge_of_cell = _number_edges(mesh.cells.T, [(0, 1)], len(mesh.nodes))
        return HeatSpace(mesh, ends, np.bincount(edge_of_cell.ravel(), 1 / mesh.areas))
    if mesh.nodes.shape[1] == 3:
        return CurvedSpace(mesh)
    nodes = np.ascontiguousarray(metric.to_round(mesh.nodes).T)
    cells = np.ascontiguousarray(mesh.triangles.T)
    return Space(skfem.MeshTri(nodes, cells, sort_t=False), skfem.ElementTriP1(), mesh.islands, mesh.friction)


def line_space(nodes: Array) -> Space:
    """Return the elements between increasing nodes (n,) of a line."""
    return Space(skfem.MeshLine(nodes), skfem.ElementLineP1(), np.zeros(len(nodes), np.intp))
