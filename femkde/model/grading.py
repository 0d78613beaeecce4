"""Meshes that suit a kernel: fine where the points are, and no finer than the points can use."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array, Field
from femkde.domains.planar import PlanarDomain
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import (
    DETAILED,
    FINEST,
    MAX_NODES,
    NODES_PER_AREA,
    SHORTEST_REFINED,
    Sizing,
    TooManyNodesError,
)
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.rings import extent_of
from femkde.points.dataset import Dataset, Points, Sample
from femkde.tables.source import Rows

REACH = 3.5  # bandwidths around a point within which the heat kernel gets the finest edge
GROWTH = 0.25  # of the edge with distance, beyond that
CENTRE = 2**30  # added to the numbers of cells, which a tilted kernel can make negative
DIFFUSION_MESH = 0.7  # bandwidths to mesh for, as the local one is narrower where the points are dense
STRIP = 30  # lengths over the root of the area, from which a domain is a strip
ANCHORS = 40_000  # at most, of the points that tell how crowded a place is
ANCHORS_NEAR = 12  # at least, in a kernel, where they are only a share of the points
FRINGE = 2  # kernels: the sparsest points, as many as those hold, are the tail
CROWD = 1.5  # a kernel holds at least this many times the cube root of N points
AT_PEAKS, FACTORS = 0.45, (0.5, 1.4)  # bandwidths that its width is scaled to at the peaks, by a factor in this range


@dataclass(frozen=True)
class Quality:
    """How fine a mesh is."""

    edges_per_bandwidth: float
    edges_across: int  # at least, over the root of the domain's area
    even_nodes: int  # up to this many, an even mesh is quicker than a graded one
    detailed: int  # outlines with more vertices are simplified
    mended: float = SHORTEST_REFINED  # finest edges below which thin triangles are left as they are


FINAL = Quality(2.5, 64, 40_000, DETAILED)  # 0.3% from the exact solution, and maps do not look faceted
ADAPTIVE = Quality(2.5, 64, 10_000, DETAILED, 0.5)  # the same, where sparse ground soon makes grading pay
SEARCH = Quality(1.25, 24, 2_000, 1_500, 1.0)  # enough to compare kernels


class Sparseness:
    """The narrowest kernel that holds enough points at a place: half the distance to the k-th nearest one."""

    def __init__(self, sample: Sample, n_eff: float) -> None:
        total = sample.count.sum()
        share = CROWD * n_eff ** (1 / 3) / max(total, n_eff)
        anchors = min(ANCHORS_NEAR / share, ANCHORS, total)
        # Even steps along the z-order curve thin the points with less noise than a random choice.
        chosen = np.searchsorted(
            np.cumsum(sample.count), (np.arange(math.ceil(anchors)) + 0.4) * total / math.ceil(anchors)
        )
        self._xy = sample.xy[chosen]
        self._k = int(np.clip(round(share * anchors), ANCHORS_NEAR if anchors < total else 1, len(chosen)))
        self._trees: dict[Metric, KDTree] = {}

    @classmethod
    def of(cls, data: Dataset) -> Sparseness:
        """That of the points."""
        return cls(data.sample, data.for_bandwidth.n_eff)

    def __call__(self, metric: Metric, xy: Array) -> Array:
        if metric not in self._trees:
            self._trees[metric] = KDTree(metric.to_round(self._xy))
        return self._trees[metric].query(metric.to_round(xy), [self._k])[0][:, 0] / 2

    def at_the_fringe(self, metric: Metric) -> float:
        """The width beyond which there are only the points of a few kernels."""
        return float(np.sort(self(metric, self._xy))[-min(FRINGE * self._k, len(self._xy))])

    def factor(self, h: float, metric: Metric) -> float:
        """A factor on these widths that keeps them well below `h` at the peaks, so that small clusters survive."""
        widths = np.maximum(self(metric, self._xy), h / 20)
        at_peaks = math.exp(np.average(np.log(widths), weights=(h / widths) ** 2))
        return float(np.clip(AT_PEAKS * h / at_peaks, *FACTORS))


def breadth(domain: PlanarDomain) -> float:
    """The root of the area; but more for a very long strip, which that would cut into countless pieces."""
    shape = domain.interior.shape
    return max(math.sqrt(shape.area), min(extent_of(shape), shape.length / 2) / STRIP)


def narrowest(domain: PlanarDomain) -> float:
    """The least bandwidth that a mesh of the domain can resolve."""
    return 1.2 * FINEST * extent_of(domain.interior.shape) * FINAL.edges_per_bandwidth


def sparse_mesh(
    domain: PlanarDomain, h: float, metric: Metric, sparseness: Sparseness, quality: Quality, factor: float = 1
) -> Mesh:
    """A mesh for a kernel of width `h` that widens where the points are sparse."""
    edge, levels = _ladder(domain, h, quality)
    size: Field | None = (lambda xy: factor * sparseness(metric, xy) / quality.edges_per_bandwidth) if levels else None
    return domain.triangulate(Sizing(edge, metric, levels, size, quality.mended), detailed=quality.detailed)


def heat_mesh(
    domain: PlanarDomain, h: float, metric: Metric, points: Points, limit: int = MAX_NODES, quality: Quality = FINAL
) -> Mesh:
    """A mesh that resolves a kernel of width `h` around every point."""
    edge, levels = _ladder(domain, h, quality)
    if not levels or edge < FINEST * extent_of(domain.interior.shape):
        return domain.triangulate(Sizing(edge, metric), limit, quality.detailed)
    low, scale = np.array(domain.interior.shape.bounds[:2]), metric.matrix / h
    most = int(limit / NODES_PER_AREA / quality.edges_per_bandwidth**2)
    cells = points.reduce(partial(_Occupied.of, low, scale, most)).cells
    tree = KDTree(np.column_stack(np.divmod(cells, 2**32)) + 0.5)

    def size(xy: Array) -> Array:
        return edge + GROWTH * h * np.maximum(tree.query((xy - low) @ scale + CENTRE, eps=0.05)[0] - REACH, 0)

    return domain.triangulate(Sizing(edge, metric, levels, size), limit, quality.detailed)


def common_mesh(domain: PlanarDomain, meshes: list[Mesh]) -> Mesh:
    """A mesh that is everywhere as fine as the finest of these, but for the short edges that an outline forces."""
    meshes = list(dict.fromkeys(meshes))
    if len(meshes) == 1:
        return meshes[0]
    trees = [KDTree(mesh.nodes) for mesh in meshes]
    sizes = [np.maximum(mesh.spacing, np.quantile(mesh.spacing, 0.4)) for mesh in meshes]
    finest, coarsest = min(size.min() for size in sizes), min(size.max() for size in sizes)

    def size(xy: Array) -> Array:
        return np.min([own[tree.query(xy)[1]] for tree, own in zip(trees, sizes, strict=True)], axis=0)

    return domain.triangulate(Sizing(finest, ROUND, int(np.log2(coarsest / finest) + 0.1), size))


def _ladder(domain: PlanarDomain, h: float, quality: Quality) -> tuple[float, int]:
    """The finest edge and the number of doublings allowed. Edges come from a ladder, so that meshes can be shared."""
    coarsest = breadth(domain) / quality.edges_across
    rungs = max(math.ceil(6 * math.log2(coarsest * quality.edges_per_bandwidth / h) - 1e-6), 0)
    edge = coarsest * 2 ** (-rungs / 6)
    return edge, rungs // 6 if NODES_PER_AREA * domain.area > quality.even_nodes * edge**2 else 0


@dataclass(frozen=True)
class _Occupied:
    """The cells, a bandwidth wide, that hold points, as 2**32 column + row."""

    cells: Array
    limit: int

    def __post_init__(self) -> None:
        if len(self.cells) > self.limit:
            raise TooManyNodesError

    @classmethod
    def of(cls, low: Array, scale: Array, limit: int, rows: Rows) -> _Occupied:
        return cls(np.unique(((rows.xy - low) @ scale + CENTRE).astype(np.int64) @ [2**32, 1]), limit)

    def __add__(self, other: _Occupied) -> _Occupied:
        return _Occupied(np.union1d(self.cells, other.cells), self.limit)
