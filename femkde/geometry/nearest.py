"""The nearest face of a surface in space, or the nearest segment of a network, for millions of points.

If a point is at the distance d from such a cell, one of the cell's corners lies within sqrt(d² + r²) of it, where r
is the radius of the smallest circle around the cell. So a tree of the nodes gives all the candidates. Cells
of very different sizes get a tree each, or the largest would widen the search among the smallest.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import TINY, Array
from femkde.geometry.rings import ranges

SIZE_RATIO = 4  # between the largest and the smallest triangles that share a tree
SIZE_RATIO_OF_SEGMENTS = 64  # which is more, as a wider search along a line meets fewer nodes than one on a surface
FEW_CELLS = 200  # so few share the tree of the next larger ones, as each tree costs a search for every point
NODES_TRIED = 6, 32, 256, 2048  # in turn. A point with still more nodes in range is about as near to all of them
PAIRS_AT_ONCE = 2**15  # of a point and a node: the working arrays stay in the cache
SORTED_FROM = 10_000  # points


class Nearest(NamedTuple):
    """The nearest `cell` (k,) of each point, the weights `u` and `v` of the place in it, and the `gap` to that.

    Those are the weights of its second and third corner. For a segment, v is 0.
    """

    cell: Array
    u: Array
    v: Array
    gap: Array


class NearestCells(ABC):
    """Finds the nearest place on the `cells` between `nodes`. Each of the `groups` of their numbers shares a tree."""

    def __init__(self, nodes: Array, cells: Array, radii: Array, groups: list[Array]) -> None:
        first, *others = (nodes[corner] for corner in cells.T)
        self._frames = np.column_stack([first, *(other - first for other in others)])  # so that one look-up fetches all
        self._groups = [_Group(nodes, cells, radii, members) for members in groups]

    @abstractmethod
    def _nearest_in(self, frames: Array, points: Array) -> tuple[Array, Array, Array]:
        """Return u and v of the nearest place in each cell to its point, and the distance between the two.

        A row of `frames` holds a cell's first corner, and the sides from there to the other corners.
        """

    def nearest(self, points: Array, reach: float = np.inf) -> Nearest:
        """Return the nearest place to each point (k, d). The gap of one that has none within `reach` is infinite."""
        count = len(points)
        best = Nearest(np.zeros(count, np.intp), np.zeros(count), np.zeros(count), np.full(count, float(reach)))
        in_order = _neighbours_together(points)
        for group in self._groups:
            unsure = in_order
            for tried in NODES_TRIED:
                step = PAIRS_AT_ONCE // tried
                batches = [unsure[start : start + step] for start in range(0, len(unsure), step)]
                still_unsure = [self._search(group, points, batch, tried, best) for batch in batches]
                unsure = np.concatenate([unsure[:0], *still_unsure])
        best.gap[best.gap >= reach] = np.inf
        return best

    def _search(self, group: _Group, points: Array, batch: Array, tried: int, best: Nearest) -> Array:
        """Improve the `best` places of a batch of the points around so many nodes each. Return those that need more."""
        bound = np.hypot(best.gap[batch].max(), group.largest_radius)
        distances, nodes = group.tree.query(points[batch], tried, distance_upper_bound=bound)
        for ranks in (slice(0, 1), slice(1, None)):  # the first node's cells rule out most of the others
            radii = group.radius_at_node[nodes[:, ranks]]
            row, rank = np.nonzero(distances[:, ranks] < np.hypot(best.gap[batch, None], radii))
            pair, cell = group.cells_at(nodes[:, ranks][row, rank])
            self._improve(best, points, batch[row[pair]], cell)
        return batch[distances[:, -1] < np.hypot(best.gap[batch], group.largest_radius)]

    def _improve(self, best: Nearest, points: Array, point: Array, cell: Array) -> None:
        """Take each pair of a point and a cell as that point's best, if it is the nearest so far."""
        u, v, gap = self._nearest_in(self._frames.take(cell, axis=0), points.take(point, axis=0))
        np.minimum.at(best.gap, point, gap)
        wins = np.flatnonzero(gap == best.gap[point])
        best.cell[point[wins]] = cell[wins]
        best.u[point[wins]] = u[wins]
        best.v[point[wins]] = v[wins]


class NearestFaces(NearestCells):
    """Finds the nearest place on those `triangles` (m, 3) that have an area, between `nodes` (n, 3)."""

    def __init__(self, nodes: Array, triangles: Array, areas: Array) -> None:
        first, second, third = (nodes[corner] for corner in triangles.T)
        radii = _enclosing_radii(np.linalg.norm([second - first, third - first, third - second], axis=2), areas)
        super().__init__(nodes, triangles, radii, _by_size(radii, areas > 0, SIZE_RATIO))

    def locate(self, xyz: Array) -> tuple[Array, Array, Array]:
        """Return the nearest triangle of each point (k, 3), and the weights u and v of its second and third corner."""
        triangle, u, v, _ = self.nearest(xyz)
        return triangle, u, v

    def _nearest_in(self, frames: Array, points: Array) -> tuple[Array, Array, Array]:
        return _nearest_in_triangles(frames, points)


class NearestSegments(NearestCells):
    """Finds the nearest place on `segments` (m, 2) between `nodes` (n, 2)."""

    def __init__(self, nodes: Array, segments: Array) -> None:
        radii = np.hypot(*(nodes[segments[:, 1]] - nodes[segments[:, 0]]).T) / 2
        super().__init__(nodes, segments, radii, _by_size(radii, radii > 0, SIZE_RATIO_OF_SEGMENTS))

    def _nearest_in(self, frames: Array, points: Array) -> tuple[Array, Array, Array]:
        u, gap = nearest_on_segments(frames[:, :2], frames[:, 2:], points)
        return u, np.zeros(len(u)), gap


def nearest_on_segments(starts: Array, steps: Array, xy: Array) -> tuple[Array, Array]:
    """Return the share (k,) of each step (k, 2) from its start that leads nearest to its point, and the gap (k,)."""
    offset = xy - starts
    share = (_dots(offset, steps) / np.maximum(_dots(steps, steps), TINY)).clip(0, 1)
    offset -= share[:, None] * steps
    return share, np.sqrt(_dots(offset, offset))


class _Group:
    """Cells of about one size, with a tree of their nodes."""

    def __init__(self, nodes: Array, cells: Array, radii: Array, members: Array) -> None:
        corners = cells[members].ravel()
        order = np.argsort(corners, kind="stable")
        used, self._starts, self._counts = np.unique(corners[order], return_index=True, return_counts=True)
        self._cells = members[order // cells.shape[1]]
        self.tree = KDTree(nodes[used], balanced_tree=False)
        self.largest_radius = radii[members].max()
        # The last entry is for the number that the tree gives in place of a node that is out of range.
        self.radius_at_node = np.append(np.maximum.reduceat(radii[self._cells], self._starts), 0)

    def cells_at(self, nodes: Array) -> tuple[Array, Array]:
        """Return each cell around the tree's `nodes`, after the position of its node among those."""
        position, place = ranges(self._counts[nodes])
        return position, self._cells[self._starts[nodes][position] + place]


def _enclosing_radii(sides: Array, areas: Array) -> Array:
    """Return the radius (m,) of the smallest circle around each triangle with those sides (3, m)."""
    longest = sides.max(axis=0)
    is_acute = (2 * longest**2 < np.sum(sides**2, axis=0)) & (areas > 0)
    return np.divide(sides.prod(axis=0), 4 * areas, out=longest / 2, where=is_acute)


def _neighbours_together(xyz: Array) -> Array:
    """Return an order of the points in which near ones follow each other, so that their faces are in the cache."""
    if len(xyz) < SORTED_FROM:
        return np.arange(len(xyz))
    return KDTree(xyz, leafsize=64, balanced_tree=False, compact_nodes=False).indices


def _by_size(radii: Array, has_size: Array, ratio: float) -> list[Array]:
    """Group the numbers of the cells that have a size, so that radii span that ratio. The most numerous come first."""
    cells = np.flatnonzero(has_size)
    size = np.round(np.log(radii[cells] / np.median(radii[cells])) / np.log(ratio))
    for smaller in np.arange(size.min(), size.max()):
        if np.count_nonzero(size == smaller) < FEW_CELLS:
            size[size == smaller] += 1
    return sorted((cells[size == each] for each in np.unique(size)), key=len, reverse=True)


def _nearest_in_triangles(frames: Array, xyz: Array) -> tuple[Array, Array, Array]:
    """Return u and v of the nearest place in each triangle's frame (k, 9) to its point (k, 3), and the gap to it."""
    offset, to_second, to_third = xyz - frames[:, :3], frames[:, 3:6], frames[:, 6:]
    a, b, c = _dots(to_second, to_second), _dots(to_second, to_third), _dots(to_third, to_third)
    d, e = _dots(offset, to_second), _dots(offset, to_third)

    # The squared distance is a u² + 2 b u v + c v² - 2 d u - 2 e v, plus a constant. It is least in the plane here:
    determinant = a * c - b * b
    with np.errstate(divide="ignore", invalid="ignore"):  # a needle has no plane to speak of, so a side will win
        u, v = (c * d - b * e) / determinant, (a * e - b * d) / determinant
        is_inside = (u >= 0) & (v >= 0) & (u + v <= 1)
    u, v = np.where(is_inside, u, 0), np.where(is_inside, v, 0)
    least = -(d * u + e * v)

    # And it is least on each of the three sides here:
    on_far_side = np.nan_to_num((c - b + d - e) / (a - 2 * b + c)).clip(0, 1)
    for side_u, side_v in (((d / a).clip(0, 1), 0), (0, (e / c).clip(0, 1)), (on_far_side, 1 - on_far_side)):
        value = side_u * (a * side_u + 2 * (b * side_v - d)) + side_v * (c * side_v - 2 * e)
        is_better = value < least
        u, v, least = np.where(is_better, side_u, u), np.where(is_better, side_v, v), np.minimum(value, least)

    offset -= u[:, None] * to_second + v[:, None] * to_third
    return u, v, np.sqrt(_dots(offset, offset))


def _dots(first: Array, second: Array) -> Array:
    return np.einsum("kd,kd->k", first, second)
