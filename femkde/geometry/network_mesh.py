"""Meshes whose cells have two corners: that of a network, and the same in straight segments."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy.sparse import csr_array

from femkde.base.arrays import Array
from femkde.geometry.mesh import HAIR, Mesh, first_with_each
from femkde.geometry.meshing import FINEST
from femkde.geometry.network import Network, Stretches
from femkde.geometry.rings import ranges, starts_edge
from femkde.geometry.sizing import Sizing, TooManyNodesError

MOST_PIECES = 8  # a cell that needs more is halved first, as the length that is wanted may differ along it
ROUND_OFF = 1e-6  # of a cell's length, which must neither add a cell nor part a node from a vertex


@dataclass(frozen=True, eq=False, kw_only=True)
class SegmentMesh(Mesh):
    """Nodes (n, 2) in the plane, and cells (m, 2) between them that have those `lengths` (m,)."""

    lengths: Array

    dimension: ClassVar[int] = 1

    @cached_property
    def areas(self) -> Array:
        """The lengths (m,) of the cells."""
        return self.lengths

    @cached_property
    def spacing(self) -> Array:
        """The mean length (n,) of the cells at each node."""
        return self._sum_around_nodes(self.lengths) / np.bincount(self.cells.ravel())


@dataclass(frozen=True, eq=False, kw_only=True)
class NetworkMesh(SegmentMesh):
    """A mesh whose cells are `stretches` of a `network`, in order, and bend with it. Their owners are their links."""

    network: Network
    stretches: Stretches

    @classmethod
    def of(cls, network: Network, stretches: Stretches) -> NetworkMesh:
        """Make the mesh of stretches that fill each link. Its first nodes are the junctions."""
        ends_link = np.append(~starts_edge(stretches.owner), True)
        n_junctions = network.junctions.max() + 1
        at_start, at_end = network.junctions[stretches.owner].T
        second = np.where(ends_link, at_end, n_junctions + np.cumsum(~ends_link) - 1)
        first = np.where(np.roll(ends_link, 1), at_start, np.roll(second, 1))
        positions = np.empty(max(first.max(), second.max()) + 1)
        positions[first], positions[second] = stretches.starts, stretches.stops
        cells = np.column_stack([first, second])
        return cls(network.at(positions), cells, lengths=stretches.lengths, network=network, stretches=stretches)

    @cached_property
    def locator(self) -> _Locator:  # type: ignore[override]
        """The index that finds the nearest cell of a point."""
        return _Locator(self.network, self.stretches)

    @property
    def centres(self) -> Array:
        return self.at(np.arange(len(self.cells)), 0.5)

    @cached_property
    def inside_nodes(self) -> Array:
        """The nodes (n, 2), each moved a hair along one of its cells, so that one on a bridge has its own line."""
        cell, corner = np.divmod(first_with_each(self.cells.ravel()), 2)
        return self.at(cell, np.where(corner, 1 - HAIR, HAIR))

    @cached_property
    def straight(self) -> tuple[SegmentMesh, csr_array]:
        """The mesh with a further node at each bend, and the matrix that interpolates nodal values at all of those."""
        _, share = self.locator.locate_on_axis(self.network.positions)
        is_bend = (share > ROUND_OFF) & (share < 1 - ROUND_OFF)
        cut = NetworkMesh.of(self.network, self.stretches.cut_at(self.network.positions[is_bend]))
        positions = np.empty(len(cut.nodes))
        positions[cut.cells] = np.column_stack([cut.stretches.starts, cut.stretches.stops])
        return SegmentMesh(cut.nodes, cut.cells, lengths=cut.lengths), self._matrix_at(positions)

    @property
    def given_cells(self) -> Array:
        """The cells as the user gets them, which is in straight segments."""
        return self.straight[0].cells

    def as_given(self, values: Array) -> Array:
        """Return nodal values on the nodes of the straight segments."""
        return self.straight[1] @ values

    def at(self, cell: Array, share: Array | float) -> Array:
        """Return the points (..., 2) at that share of the way along those cells."""
        return self.network.at(self.stretches.starts[cell] + share * self.lengths[cell])

    def sample_points(self, count: int) -> Array:
        """Return points (m, count, 2) that each stand for an equal part of their cell."""
        return self.at(np.arange(len(self.cells))[:, None], (np.arange(count) + 0.5) / count)

    def sum_by_cell(self, xy: Array, weights: Array) -> Array:
        """Return the sum (m,) in each cell of the weights (k,) of points (k, 2). Cells share those at a junction."""
        spots = self.network.spots_of(xy)
        cell, _ = self.locator.locate_on_axis(spots.position)
        return np.bincount(cell, spots.shared(weights), len(self.cells))

    def interpolate(self, values: Array, xy: Array) -> Array:
        cell, share = self.locator.locate(xy)
        first, second = values[self.cells[cell]].T
        return (1 - share) * first + share * second

    def integrals(self, values: Array, stretches: Stretches) -> Array:
        """Return the integral (k,) over each of the stretches of the field with those nodal values (n,)."""
        first, second = values[self.cells].T
        first_cell, start_share = self.locator.locate_on_axis(stretches.starts)
        last_cell, stop_share = self.locator.locate_on_axis(stretches.stops)

        def up_to(cell: Array, share: Array | float) -> Array:
            return self.lengths[cell] * share * (first[cell] + share * (second[cell] - first[cell]) / 2)

        # A running total over the whole network would lose a faint street in the round-off of a busy one.
        stretch, place = ranges(last_cell - first_cell)
        before_last = np.bincount(stretch, up_to(first_cell[stretch] + place, 1.0), len(first_cell))
        return before_last - up_to(first_cell, start_share) + up_to(last_cell, stop_share)

    def above(self, values: Array, height: float) -> Stretches:
        """Return the stretches on which the field with those nodal values (n,) is above the height."""
        is_above = values > height
        reached = np.flatnonzero(is_above[self.cells[:, 0]] | is_above[self.cells[:, 1]])
        first, second = values[self.cells[reached]].T
        starts, stops, _ = self.stretches.take(reached)
        is_crossed = (first > height) != (second > height)
        share = np.divide(height - first, second - first, out=np.zeros(len(first)), where=is_crossed)
        crossings = np.minimum(starts + share * self.lengths[reached], stops)
        starts, stops = np.where(first > height, starts, crossings), np.where(second > height, stops, crossings)
        return Stretches(starts, stops, np.zeros(len(starts), np.intp)).joined()

    def _matrix_at(self, positions: Array) -> csr_array:
        """Return the matrix (k, n) that interpolates nodal values at positions (k,) of the axis."""
        cell, share = self.locator.locate_on_axis(positions)
        entries = np.column_stack([1 - share, share]).ravel()
        row_starts = 2 * np.arange(len(positions) + 1)
        return csr_array((entries, self.cells[cell].ravel(), row_starts), (len(positions), len(self.nodes)))


class _Locator:
    """Finds the `cells` of a network that are nearest to points."""

    def __init__(self, network: Network, cells: Stretches) -> None:
        self._network = network
        self._starts, self._lengths = cells.starts, cells.lengths
        _ = network.search  # built once here, not by each thread

    def locate(self, xy: Array) -> tuple[Array, Array]:
        """Return the cell (k,) that is nearest to each point (k, 2), and the share (k,) of the way along it."""
        positions, _ = self._network.nearest(xy)
        return self.locate_on_axis(positions)

    def locate_on_axis(self, positions: Array) -> tuple[Array, Array]:
        """Return the cell (k,) at each of the positions (k,), and the share (k,) of the way along it."""
        cell = np.searchsorted(self._starts, positions, "right") - 1
        return cell, ((positions - self._starts[cell]) / self._lengths[cell]).clip(0, 1)


def mesh_of_network(network: Network, sizing: Sizing, limit: int) -> NetworkMesh:
    """Cut the links into cells that are no longer than the sizing asks, with at most `limit` further nodes.

    Only junctions are sure to be nodes, so the mesh does not depend on the lines' own vertices or directions.
    """
    if sizing.edge < FINEST * network.span:
        raise TooManyNodesError
    links = network.links
    is_loop = network.junctions[:, 0] == network.junctions[:, 1]
    counts = np.maximum(_pieces(links.lengths, sizing.coarsest), 1 + is_loop)
    unsure, settled = links, []
    added = 0
    while len(counts):
        added += int((counts - 1).sum())
        if added > limit:
            raise TooManyNodesError
        cells = unsure.cut(counts)
        counts = _pieces(cells.lengths, sizing.at(network.at(cells.middles)))
        settled.append(cells.take(counts == 1))
        unsure, counts = cells.take(counts > 1), counts[counts > 1]
        counts[counts > MOST_PIECES] = 2
    cells = Stretches.of_all(settled)
    return NetworkMesh.of(network, cells.take(np.argsort(cells.starts)))


def _pieces(lengths: Array, longest: Array | float) -> Array:
    """Return the number (k,) of equal pieces into which each length must be cut."""
    return np.maximum(np.ceil(lengths / longest - ROUND_OFF), 1).astype(np.intp)
