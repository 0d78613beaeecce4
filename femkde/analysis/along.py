"""`Along`: sums and means over the rows of a table, each of which stands for some stretches of a network."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.network import Network, Stretches
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import stretches_of
from femkde.tables.source import Rows, Source

SHARED_DIGITS = 9  # of a count that is shared out, so that a whole one has no round-off


@dataclass(frozen=True)
class Along:
    """So many rows, which own the `stretches`. Each stretch has that share (k,) of what lies on it."""

    network: Network
    stretches: Stretches
    shares: Array
    n_rows: int

    @classmethod
    def of_lines(cls, network: Network, n_lines: int) -> Along:
        """Return a row for each of the user's lines. Those that lie on each other share what is there."""
        section, line = network.lines_of_sections
        stretches = network.sections.take(section)._replace(owner=line)
        return cls(network, stretches, 1 / np.bincount(section)[section], n_lines)

    @classmethod
    def of_pieces(cls, network: Network, pieces: Stretches) -> Along:
        """Return a row for each of the pieces."""
        count = len(pieces.owner)
        return cls(network, pieces._replace(owner=np.arange(count)), np.ones(count), count)

    @classmethod
    def of_regions(cls, network: Network, regions: Array) -> Along:
        """Return a row for each of the regions (k,) of the plane."""
        stretches = stretches_of(regions)
        return cls(network, stretches, np.ones(len(stretches.owner)), len(regions))

    @property
    def lengths(self) -> Array:
        """The whole length (rows,) of each row."""
        return np.bincount(self.stretches.owner, self.stretches.lengths, self.n_rows)

    def sums(self, amounts: Array) -> Array:
        """Return each row's share (rows,) of the amounts (k,) on the stretches."""
        return np.bincount(self.stretches.owner, self.shares * amounts, self.n_rows)

    def integrals(self, field: Surface) -> Array:
        """Return the integral (k,) of a field over each of the stretches."""
        assert isinstance(field.mesh, NetworkMesh)
        return field.mesh.integrals(field.values, self.stretches)

    def means(self, field: Surface) -> Array:
        """Return the mean (rows,) of a field along each row, or NaN for one with no length."""
        return self._per_length(self.integrals(field))

    def share_in(self, region: shapely.Geometry) -> Array:
        """Return the share (rows,) of each row's length that is in a region of the plane."""
        inside = stretches_of(region).joined()
        ends = np.column_stack([inside.starts, inside.stops]).ravel()
        so_far = np.repeat(np.append(0, np.cumsum(inside.lengths)), 2)[1:-1]
        if not len(ends):
            return np.zeros(self.n_rows)
        starts, stops, _ = self.stretches
        return self._per_length(np.interp(stops, ends, so_far) - np.interp(starts, ends, so_far))

    def weights(self, source: Source) -> Array:
        """Return the weight (rows,) of the rows of the plane that lie on each. Those that meet share a point there."""
        on_stretches = source.reduce(partial(_weights_of_chunk, self.network, self.stretches))
        return self.sums(on_stretches).round(SHARED_DIGITS)

    def _per_length(self, amounts: Array) -> Array:
        lengths = self.lengths
        sums = np.bincount(self.stretches.owner, amounts, self.n_rows)
        return np.divide(sums, lengths, out=np.full(self.n_rows, np.nan), where=lengths > 0)


def _weights_of_chunk(network: Network, stretches: Stretches, rows: Rows) -> Array:
    """Return the weight (k,) on each stretch. Half of a point lies just before its place, and half just after."""
    spots = network.spots_of(rows.xy)
    positions = network.either_side(spots.position).ravel()
    halves = np.tile(rows.weights_or_ones[spots.point] * spots.share / 2, 2)
    order = np.argsort(positions)
    so_far = np.append(0, np.cumsum(halves[order]))
    first = np.searchsorted(positions[order], stretches.starts, "left")
    after_last = np.searchsorted(positions[order], stretches.stops, "right")
    return so_far[after_last] - so_far[first]
