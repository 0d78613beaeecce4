"""Meshes that suit a kernel: fine where the points are, and no finer than the points can use."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, FINEST
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.sizing import MAX_NODES, SHORTEST_REFINED, Sizing, TooManyNodesError
from femkde.model.sparseness import Sparseness
from femkde.points.dataset import Points
from femkde.tables.source import Rows

REACH = 3.5  # bandwidths around a point within which the heat kernel gets the finest edge
GROWTH = 0.25  # of the edge with distance, beyond that
ROUGH_DISTANCE = 0.05  # the relative error that a distance may have in setting an edge, which speeds its search
DIFFUSION_MESH = 0.7  # bandwidths to mesh for, as the local one is narrower where the points are dense
ABOVE_FINEST = 1.2  # room for rounding an edge down to its rung
RUNGS = 6  # lengths of edge in each doubling. Edges come from this ladder, so that estimates can share meshes
FORCED_SHORT = 0.4  # the share of a mesh's nodes whose edges may be short only because the outline is detailed
NEARLY_A_DOUBLING = 0.1  # of a doubling, by which the spacings of a mesh may fall short of a whole one
CELLS_ALONG = {2: 2**31, 3: 2**21 - 1}  # each axis, by dimension, so that a cell's key fits in 63 bits


@dataclass(frozen=True)
class Quality:
    """How fine a mesh is."""

    edges_per_bandwidth: float
    edges_across: int  # at least, over the root of the domain's area
    even_nodes: int  # up to this many, an even mesh is quicker than a graded one
    detailed: int  # outlines with more vertices are simplified
    shortest_refined: float  # finest edges below which thin triangles are left as they are
    spare_rungs: int = 0  # by which the coarsest edge may pass `edges_across`, so that grading starts sooner


# This is 0.3% from the exact solution, and its maps do not look faceted.
FINAL = Quality(
    edges_per_bandwidth=2.5, edges_across=64, even_nodes=40_000, detailed=DETAILED, shortest_refined=SHORTEST_REFINED
)
# This is as fine, for adaptive flows, where sparse ground soon makes grading pay.
ADAPTIVE = Quality(
    edges_per_bandwidth=2.5, edges_across=64, even_nodes=10_000, detailed=DETAILED, shortest_refined=0.5, spare_rungs=1
)
# This is enough to compare kernels.
SEARCH = Quality(edges_per_bandwidth=1.25, edges_across=24, even_nodes=2_000, detailed=1_500, shortest_refined=1.0)


class _Edges(NamedTuple):
    """The finest edge of a mesh, and the number of times that it may double. With none, the mesh is even."""

    finest: float
    doublings: int


def narrowest(domain: PlanarDomain) -> float:
    """Return the least bandwidth that a mesh of the domain can resolve."""
    return ABOVE_FINEST * FINEST * domain.extent * FINAL.edges_per_bandwidth


def sparse_mesh(
    domain: PlanarDomain, h: float, metric: Metric, sparseness: Sparseness, quality: Quality, factor: float = 1
) -> Mesh:
    """Make a mesh for a kernel of width `h`, which widens to `factor` times the sparseness where that is more."""
    edge, doublings = _edges_for(domain, h, quality)

    def size(xy: Array) -> Array:
        return factor * sparseness.widths(metric, xy) / quality.edges_per_bandwidth

    sizing = Sizing(edge, metric, doublings, size if doublings else None, quality.shortest_refined)
    return domain.triangulate(sizing, detailed=quality.detailed)


def heat_mesh(
    domain: PlanarDomain, h: float, metric: Metric, points: Points, limit: int = MAX_NODES, quality: Quality = FINAL
) -> Mesh:
    """Make a mesh of at most `limit` nodes that resolves a kernel of width `h` around every point."""
    edge, doublings = _edges_for(domain, h, quality)
    if not doublings or edge < FINEST * domain.extent:
        return domain.triangulate(Sizing(edge, metric), limit, quality.detailed)

    corner = domain.box[0]
    to_bandwidths = metric.to_round(np.eye(len(corner))) / h
    most_cells = int(limit / domain.nodes_in(1, 1 / quality.edges_per_bandwidth))
    occupied = points.reduce(partial(_Occupied.of, corner, to_bandwidths, most_cells))
    tree = KDTree(occupied.centres(len(corner)))

    def size(xy: Array) -> Array:
        bandwidths_away, _ = tree.query(_in_cells(xy, corner, to_bandwidths), eps=ROUGH_DISTANCE)
        return edge + GROWTH * h * np.maximum(bandwidths_away - REACH, 0)

    return domain.triangulate(Sizing(edge, metric, doublings, size), limit, quality.detailed)


def common_mesh(domain: PlanarDomain, fields: Sequence[tuple[Mesh, Array]]) -> Mesh:
    """Make a mesh that is everywhere as fine as the finest of these, except for short edges that an outline forces.

    Each mesh comes with a density (n,) on it, which shows where its short edges are meant.
    """
    meshes = list(dict.fromkeys(mesh for mesh, _ in fields))
    if len(meshes) == 1:
        return meshes[0]
    shortest = dict.fromkeys(meshes, math.inf)
    for mesh, density in fields:
        shortest[mesh] = min(shortest[mesh], _shortest_meant(mesh, density))
    trees = [KDTree(mesh.nodes) for mesh in meshes]
    spacings = [np.maximum(mesh.spacing, shortest[mesh]) for mesh in meshes]
    finest = min(spacing.min() for spacing in spacings)
    coarsest = min(spacing.max() for spacing in spacings)
    doublings = int(np.log2(coarsest / finest) + NEARLY_A_DOUBLING)

    def size(xy: Array) -> Array:
        nearest_nodes = [tree.query(xy)[1] for tree in trees]
        return np.min([spacing[nodes] for spacing, nodes in zip(spacings, nearest_nodes, strict=True)], axis=0)

    return domain.triangulate(Sizing(finest, ROUND, doublings, size))


def _shortest_meant(mesh: Mesh, density: Array) -> float:
    """Return the spacing of most of the nodes, or that under the density (n,) if it has a small, fine patch."""
    of_nodes = np.quantile(mesh.spacing, FORCED_SHORT)
    masses = np.maximum(density, 0) * mesh.node_areas
    if not masses.any():
        return float(of_nodes)
    return float(min(of_nodes, np.quantile(mesh.spacing, FORCED_SHORT, weights=masses, method="inverted_cdf")))


def _edges_for(domain: PlanarDomain, h: float, quality: Quality) -> _Edges:
    """Go down the ladder of edges from the coarsest, to the first rung that resolves `h`."""
    coarsest = domain.breadth / quality.edges_across
    needed = RUNGS * math.log2(coarsest * quality.edges_per_bandwidth / h)
    rungs = max(math.ceil(needed - 1e-6), 0)  # round-off must not add a rung
    finest = coarsest * 2 ** (-rungs / RUNGS)
    grading_pays = domain.nodes_in(domain.area, finest) > quality.even_nodes
    return _Edges(finest, (rungs + quality.spare_rungs) // RUNGS if grading_pays else 0)


@dataclass(frozen=True)
class _Occupied:
    """The `keys` of the cells, a bandwidth wide, that hold points. More than `limit` of them are refused."""

    keys: Array
    limit: int

    def __post_init__(self) -> None:
        if len(self.keys) > self.limit:
            raise TooManyNodesError

    @classmethod
    def of(cls, corner: Array, to_bandwidths: Array, limit: int, rows: Rows) -> _Occupied:
        cells = _in_cells(rows.xy, corner, to_bandwidths).astype(np.int64)
        return cls(np.unique(np.ravel_multi_index(tuple(cells.T), _grid_shape(len(corner)), mode="clip")), limit)

    def __add__(self, other: _Occupied) -> _Occupied:
        return _Occupied(np.union1d(self.keys, other.keys), self.limit)

    def centres(self, dimension: int) -> Array:
        """Return the middles (k, d) of the cells."""
        return np.column_stack(np.unravel_index(self.keys, _grid_shape(dimension))) + 0.5


def _grid_shape(dimension: int) -> tuple[int, ...]:
    return (CELLS_ALONG[dimension],) * dimension


def _in_cells(xy: Array, corner: Array, to_bandwidths: Array) -> Array:
    """Return points (k, d) in cells. The corner is in the middle, as a tilted kernel gives negative numbers."""
    return (xy - corner) @ to_bandwidths + CELLS_ALONG[len(corner)] // 2
