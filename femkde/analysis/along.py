"""`Along`: sums and means over the rows of a table, each of which stands for some stretches of a network."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import TINY, Array, Field
from femkde.geometry.network import Network, Stretches
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import stretches_of
from femkde.tables.source import Rows, Source

WHOLE = 1e-9  # of a count that was shared out: if it is nearer to a whole number, the rest is round-off


@dataclass(frozen=True)
class Along:
    """So many rows, which own the `stretches`. Each stretch has that share (k,) of what lies on it."""

    network: Network
    stretches: Stretches
    shares: Array
    n_rows: int

    @classmethod
    def of_lines(cls, network: Network, claims: Array) -> Along:
        """Return a row for each of the user's lines. Those that lie on each other share by their `claims` (rows,)."""
        section, line = network.lines_of_sections
        stretches = network.sections.take(section)._replace(owner=line)
        shares = claims[line] / np.maximum(np.bincount(section, claims[line]), TINY)[section]
        return cls(network, stretches, shares, len(claims))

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
        if not len(inside.starts):
            return np.zeros(self.n_rows)
        ends = np.column_stack([inside.starts, inside.stops]).ravel()
        up_to_stops = np.cumsum(inside.lengths)
        up_to_starts = np.append(0, up_to_stops[:-1])
        so_far = np.column_stack([up_to_starts, up_to_stops]).ravel()  # the length inside, up to each of the ends
        starts, stops, _ = self.stretches
        return self._per_length(np.interp(stops, ends, so_far) - np.interp(starts, ends, so_far))

    def weights(self, source: Source, claim_at: Field | None = None) -> Array:
        """Return the weight (rows,) of the points of the plane that lie on each row.

        Lines that meet share a point there: equally, or by a function that gives their claims at positions of the axis.
        """
        sums = self.sums(source.reduce(partial(_weights_of_chunk, self.network, self.stretches, claim_at)))
        return np.where(np.isclose(sums, np.rint(sums), WHOLE, atol=0), np.rint(sums), sums)

    def _per_length(self, amounts: Array) -> Array:
        lengths = self.lengths
        sums = np.bincount(self.stretches.owner, amounts, self.n_rows)
        return np.divide(sums, lengths, out=np.full(self.n_rows, np.nan), where=lengths > 0)


def _weights_of_chunk(network: Network, stretches: Stretches, claim_at: Field | None, rows: Rows) -> Array:
    """Return the weight (k,) on each stretch, from its start up to just before its stop."""
    spots = network.spots_of(rows.xy)
    weights = spots.shared(rows.weights_or_ones, None if claim_at is None else claim_at(spots.position))
    order = np.argsort(spots.position)
    so_far = np.append(0, np.cumsum(weights[order]))
    before_start, before_stop = so_far[np.searchsorted(spots.position[order], [stretches.starts, stretches.stops])]
    return before_stop - before_start
