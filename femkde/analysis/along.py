"""`Along`: sums and means over the rows of a table, each of which stands for some stretches of a network."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
import shapely
from scipy.sparse import coo_array

from femkde.analysis.surface import Surface
from femkde.base.arrays import TINY, Array, Field
from femkde.geometry.network import Network, Stretches
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import stretches_of
from femkde.tables.source import Rows, Source

IN_NONE = -1  # in place of the number of a region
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
        lengths = self.lengths
        sums = np.bincount(self.stretches.owner, self.integrals(field), self.n_rows)
        return np.divide(sums, lengths, out=np.full(self.n_rows, np.nan), where=lengths > 0)

    def mostly_in(self, regions: list[shapely.Geometry]) -> Array:
        """Return (rows,) the number of the region that holds most of each row, or `IN_NONE`. No regions may overlap."""
        holder = np.full(self.n_rows, IN_NONE)
        inside = stretches_of(np.array(regions, object))
        if not len(inside.starts):
            return holder
        inside = inside.take(np.argsort(inside.starts))
        pieces = self.stretches.cut_at(np.union1d(inside.starts, inside.stops))
        around = inside.take(np.searchsorted(inside.starts, pieces.middles, "right") - 1)
        is_held = (around.starts <= pieces.middles) & (pieces.middles < around.stops)
        held = coo_array((pieces.lengths * is_held, (pieces.owner, around.owner)), (self.n_rows, len(regions)))
        held.sum_duplicates()
        is_most = held.data > self.lengths[held.row] / 2
        holder[held.row[is_most]] = held.col[is_most]
        return holder

    def weights(self, source: Source, claim_at: Field | None = None) -> Array:
        """Return the weight (rows,) of the points of the plane that lie on each row.

        Lines that meet share a point there: equally, or by a function that gives their claims at positions of the axis.
        """
        sums = self.sums(source.reduce(partial(_weights_of_chunk, self.network, self.stretches, claim_at)))
        return np.where(np.isclose(sums, np.rint(sums), WHOLE, atol=0), np.rint(sums), sums)


def _weights_of_chunk(network: Network, stretches: Stretches, claim_at: Field | None, rows: Rows) -> Array:
    """Return the weight (k,) on each stretch, from its start up to just before its stop."""
    spots = network.spots_of(rows.xy)
    weights = spots.shared(rows.weights_or_ones, None if claim_at is None else claim_at(spots.position))
    order = np.argsort(spots.position)
    so_far = np.append(0, np.cumsum(weights[order]))
    before_start, before_stop = so_far[np.searchsorted(spots.position[order], [stretches.starts, stretches.stops])]
    return before_stop - before_start
