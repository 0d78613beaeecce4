"""`Events`: the rows of a series as a table of nodes by slots of time, and how lumpy their counts are."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.survey import hash_rows
from femkde.problem.dispersion import lump_of_pairs
from femkde.tables.slots import Slots
from femkde.tables.source import Rows, Source

FILLED = 1 / 4  # of the pairs of a place and a slot, which have a record in a table of counts
FEWEST_SLOTS = 8  # for that share: with fewer, places that have one record each would fill it
SINGLE = 1 / 3  # of the records: if so many have the least weight, the others are counts of several events
ORDINARY = 0.9  # the quantile of sizes at which they are cut
SIZE_CLASS = 4  # the ratio of totals within which places are taken to be equally lumpy
FEWEST_PAIRS = 60  # of neighbouring slots, from which a class of places gets a lump of its own
STEADYING = 10  # records added to each slot's total, so that the shares of two nearly empty slots are about even


@dataclass(frozen=True)
class _Sums:
    """For each cell that holds rows: its key, and as columns (k, 4) its weight, records, and weighted x and y."""

    keys: Array
    columns: Array

    @classmethod
    def of(cls, keys: Array, columns: Array) -> _Sums:
        distinct, cell = np.unique(keys, return_inverse=True)
        sums = [np.bincount(cell, column, len(distinct)) for column in columns.T]
        return cls(distinct, np.column_stack(sums).astype(float))

    def __add__(self, other: _Sums) -> _Sums:
        return _Sums.of(np.append(self.keys, other.keys), np.vstack([self.columns, other.columns]))


@dataclass(frozen=True, eq=False)
class Events:
    """The cells of the table that hold any weight, in the order of their `keys`. A row goes to its nearest node.

    A *record* is all the rows at one place and one time, which may be copies of one event.
    """

    mesh: Mesh
    slots: Slots
    keys: Array  # (k,) the node times the number of slots, plus the slot
    weight: Array  # (k,)
    records: Array  # (k,)
    xy: Array  # (k, 2) the mean position of the rows, in the plane
    n_places: float  # the number of distinct coordinates among the rows

    @cached_property
    def nodes(self) -> Array:
        """The nodes (p,) that hold any weight. They are the *places* of the table."""
        return np.unique(self.keys // len(self.slots))

    @cached_property
    def place(self) -> Array:
        """The place (k,) of each cell."""
        return np.searchsorted(self.nodes, self.keys // len(self.slots))

    @cached_property
    def slot(self) -> Array:
        """The slot (k,) of each cell."""
        return self.keys % len(self.slots)

    @cached_property
    def places_xy(self) -> Array:
        """The mean position (p, 2) of each place's rows."""
        sums = [np.bincount(self.place, self.weight * coordinate) for coordinate in self.xy.T]
        return np.column_stack(sums) / np.bincount(self.place, self.weight)[:, None]

    def table(self, weight: Array) -> sparse.csr_array:
        """Return amounts (k,) of the cells as a table (p, slots)."""
        return sparse.csr_array((weight, (self.place, self.slot)), (len(self.nodes), len(self.slots)))

    def by_slot(self, weight: Array) -> Array:
        """Return the sums (slots,) of amounts (k,) of the cells."""
        return np.bincount(self.slot, weight, len(self.slots))

    def cells_of(self, rows: Rows) -> Array:
        """Return the cell of each of the rows that made the table. Those with no weight may get any."""
        return np.searchsorted(self.keys, _keys_of(self.mesh, self.slots, rows)).clip(0, len(self.keys) - 1)

    @cached_property
    def least_weight(self) -> float:
        """The weight of the lightest record, which for plain rows is 1."""
        return float(np.min(self.weight / self.records))

    @cached_property
    def is_a_table(self) -> bool:
        """Whether the same places have a record in slot after slot, as in a table of counts by town and week."""
        return bool(self.records.sum() >= FILLED * self.n_places * max(len(np.unique(self.slot)), FEWEST_SLOTS))

    @cached_property
    def are_counts(self) -> bool:
        """Whether the weights count events, and are not their sizes, such as the areas of fires."""
        is_single = self.weight / self.records < 1.5 * self.least_weight
        return self.is_a_table or bool(np.average(is_single, weights=self.records) >= SINGLE)

    @cached_property
    def counted(self) -> Array:
        """The weights (k,), with the largest cut down if they are sizes. One large fire is no flare."""
        if self.are_counts:
            return self.weight
        each = self.weight / self.records
        return self.records * np.minimum(each, np.quantile(each, ORDINARY))

    @cached_property
    def lumps(self) -> Array:
        """The weight (p,) of one independent event at each place: the variance of its counts over their mean.

        Each slot is compared with the next. Busy places get a lump of their own, since a city's counts swing by more
        than a village's. A pair that differs far more than the others is taken for a flare, and is left out.
        """
        first_slot = self.slot - self.slot % 2
        is_paired = first_slot + 1 < len(self.slots)
        keys, pair = np.unique((self.keys - self.slot % 2)[is_paired], return_inverse=True)
        is_second = (self.slot % 2)[is_paired]
        own = np.bincount(pair, self.weight[is_paired] * (1 - is_second))
        other = np.bincount(pair, self.weight[is_paired] * is_second)

        # The other places tell how the two slots share their events.
        totals = self.by_slot(self.weight) + STEADYING * np.median(self.weight / self.records)
        slot = keys % len(self.slots)
        elsewhere = totals[slot] - own
        shares = elsewhere / (elsewhere + totals[slot + 1] - other)

        place_totals = np.bincount(self.place, self.weight)
        place_records = np.bincount(self.place, self.records)
        sizes = np.floor(np.log(place_totals / place_records / self.least_weight + 1e-9) / np.log(SIZE_CLASS))
        size_of_pair = sizes[np.searchsorted(self.nodes, keys // len(self.slots))]
        lumps = np.full(len(self.nodes), lump_of_pairs(own, other, shares, self.least_weight))
        if not self.is_a_table:
            return lumps  # the rows are single events, whose weights say nothing of their places
        for size in np.unique(sizes):
            of_size = size_of_pair == size
            if np.count_nonzero(of_size) >= FEWEST_PAIRS:
                lumps[sizes == size] = lump_of_pairs(own[of_size], other[of_size], shares[of_size], self.least_weight)
        return lumps

    @cached_property
    def lump(self) -> float:
        """The weight of one independent event, on average over all the weight."""
        return float(np.average(self.lumps[self.place], weights=self.weight))


@step("counting the events in time")
def count_events(rows_in_plane: Source, mesh: Mesh, slots: Slots, n_places: float) -> Events:
    """Make the table in one pass."""
    _ = mesh.locator  # built once here, not by each thread
    sums = rows_in_plane.reduce(partial(_sums_of_chunk, mesh, slots))
    weight, records = sums.columns[:, 0], sums.columns[:, 1]
    return Events(mesh, slots, sums.keys, weight, records, sums.columns[:, 2:] / weight[:, None], n_places)


def _sums_of_chunk(mesh: Mesh, slots: Slots, rows: Rows) -> _Sums:
    rows = rows.take(rows.weights_or_ones > 0)
    weights = rows.weights_or_ones
    _, first_rows = np.unique(hash_rows(np.column_stack([rows.xy, np.asarray(rows.time)])), return_index=True)
    starts_a_record = np.zeros(len(weights))
    starts_a_record[first_rows] = 1
    columns = np.column_stack([weights, starts_a_record, rows.xy * weights[:, None]])
    return _Sums.of(_keys_of(mesh, slots, rows), columns)


def _keys_of(mesh: Mesh, slots: Slots, rows: Rows) -> Array:
    """Return the key of each row's cell. Its node is a corner of its own triangle, and so on its side of any wall."""
    triangle, u, v = mesh.locate(rows.xy)
    corner = np.argmax([1 - u - v, u, v], axis=0)
    return mesh.triangles[triangle, corner].astype(np.int64) * len(slots) + slots.of(np.asarray(rows.time))
