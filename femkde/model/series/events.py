"""`Events`: the rows of a series as a table of nodes by slots of time, and how lumpy their counts are."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.survey import LARGEST_KEY, hash_rows
from femkde.problem.dispersion import are_whole, least_lump, lump_of_pairs
from femkde.tables.slots import Slots
from femkde.tables.source import Rows, Source

MOST_RECORDS = 2_000_000  # that are told apart in memory
FILLED = 1 / 4  # of the pairs of a place and a slot, which have a record in a table of counts
FEWEST_SLOTS = 8  # for that share: with fewer, places that have one record each would fill it
FEW = 8  # events, which 19 records in 20 do not exceed if scattered rows hold counts
RECURRING = 2  # records at the average place, from which whole numbers are counts however large they are
ORDINARY = 0.9  # the quantile of sizes at which they are cut
SIZE_CLASS = 4  # the ratio of totals within which places are taken to be equally lumpy
FEWEST_PAIRS = 60  # of neighbouring slots, from which a class of places gets a lump of its own
STEADYING = 10  # records added to each slot's total, so that the shares of two nearly empty slots are about even


@dataclass(frozen=True)
class _Tally:
    """Sums over the cells that hold rows, and the records among them.

    Beyond `MOST_RECORDS`, only those with the lowest hashes are kept, which are a fair sample in any order of the rows.
    """

    keys: Array  # (k,)
    sums: Array  # (k, 2 + d) of the rows, their weight, and their weighted coordinates
    hashes: Array  # (r,) of the records, rising
    keys_of_records: Array  # (r,)

    @classmethod
    def of(cls, keys: Array, columns: Array, hashes: Array, keys_of_records: Array) -> _Tally:
        distinct, cell = np.unique(keys, return_inverse=True)
        sums = np.column_stack([np.bincount(cell, column, len(distinct)) for column in columns.T]).astype(float)
        hashes, first = np.unique(hashes, return_index=True)
        return cls(distinct, sums, hashes[:MOST_RECORDS], keys_of_records[first[:MOST_RECORDS]])

    def __add__(self, other: _Tally) -> _Tally:
        return _Tally.of(
            np.append(self.keys, other.keys),
            np.vstack([self.sums, other.sums]),
            np.append(self.hashes, other.hashes),
            np.append(self.keys_of_records, other.keys_of_records),
        )

    @property
    def records(self) -> Array:
        """The number (k,) of records in each cell."""
        kept = np.bincount(np.searchsorted(self.keys, self.keys_of_records), minlength=len(self.keys))
        sampled = 1.0 if len(self.hashes) < MOST_RECORDS else float(self.hashes[-1]) / float(LARGEST_KEY)
        return np.clip(np.round(kept / sampled), 1, self.sums[:, 0])


@dataclass(frozen=True, eq=False)
class Events:
    """The cells of the table that hold any weight, in the order of their `keys`. A row goes to its nearest node.

    A *record* is all the rows at one place in one slot, which may be copies of one event.
    """

    mesh: Mesh
    slots: Slots
    keys: Array  # (k,) the node times the number of slots, plus the slot
    weight: Array  # (k,)
    records: Array  # (k,)
    xy: Array  # (k, d) the mean position of the rows, in the plane
    n_places: float  # the number of distinct coordinates among the rows
    n_rows: float
    most_lump: float = math.inf  # at which the weight of an independent event is cut off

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

    @cached_property
    def tree(self) -> KDTree:
        """The tree of the places' positions."""
        return KDTree(self.places_xy)

    @cached_property
    def extent(self) -> float:
        """The longer side of the box around the places."""
        return float(np.ptp(self.places_xy, axis=0).max())

    def table(self, weight: Array) -> sparse.csr_array:
        """Return amounts (k,) of the cells as a table (p, slots)."""
        return sparse.csr_array((weight, (self.place, self.slot)), (len(self.nodes), len(self.slots)))

    def by_slot(self, weight: Array) -> Array:
        """Return the sums (slots,) of amounts (k,) of the cells."""
        return np.bincount(self.slot, weight, len(self.slots))

    def by_place(self, weight: Array) -> Array:
        """Return the sums (p,) of amounts (k,) of the cells."""
        return np.bincount(self.place, weight, len(self.nodes))

    def cells_of(self, rows: Rows) -> Array:
        """Return the cell of each of the rows that made the table. Those with no weight may get any."""
        return np.searchsorted(self.keys, _keys_of(self.mesh, self.slots, rows)).clip(0, len(self.keys) - 1)

    @cached_property
    def least_weight(self) -> float:
        """The least weight that one event can have, which for plain rows is 1. A table may have no count so small."""
        if self.is_a_table or (self.places_recur and self.are_whole):
            return least_lump(self.weight)
        return self.lightest

    @cached_property
    def lightest(self) -> float:
        """The weight of the lightest record."""
        return float(np.min(self.weight / self.records))

    @cached_property
    def are_whole(self) -> bool:
        """Whether the weights are whole numbers."""
        return are_whole(self.weight)

    @cached_property
    def is_a_table(self) -> bool:
        """Whether the same places have a record in slot after slot, as in a table of counts by town and week."""
        return bool(self.records.sum() >= FILLED * self.n_places * max(self.n_times, FEWEST_SLOTS))

    @property
    def places_recur(self) -> bool:
        """Whether many records are at places that have others. With few times, no place can have many."""
        with_few_times = 1 + (self.n_times - 1) / FEWEST_SLOTS
        return bool(self.records.sum() / self.n_places >= min(RECURRING, with_few_times))

    @cached_property
    def n_times(self) -> int:
        """The number of slots that hold any weight."""
        return len(np.unique(self.slot))

    @cached_property
    def are_counts(self) -> bool:
        """Whether the weights count events, and are not their sizes, such as the areas of fires."""
        if self.is_a_table or math.isclose(self.weight.sum(), self.n_rows):
            return True
        multiples = self.weight / self.least_weight
        are_multiples = np.allclose(multiples, np.round(multiples))
        return bool(are_multiples and (self.places_recur or np.quantile(multiples / self.records, 0.95) <= FEW))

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
        own = np.bincount(pair, self.counted[is_paired] * (1 - is_second))
        other = np.bincount(pair, self.counted[is_paired] * is_second)

        # The other places tell how the two slots share their events.
        totals = self.by_slot(self.counted) + STEADYING * np.median(self.counted / self.records)
        slot = keys % len(self.slots)
        elsewhere = totals[slot] - own
        shares = elsewhere / (elsewhere + totals[slot + 1] - other)

        place_totals = np.bincount(self.place, self.counted)
        place_records = np.bincount(self.place, self.records)
        sizes = np.floor(np.log(place_totals / place_records / self.least_weight + 1e-9) / np.log(SIZE_CLASS))
        size_of_pair = sizes[np.searchsorted(self.nodes, keys // len(self.slots))]
        lumps = np.full(len(self.nodes), lump_of_pairs(own, other, shares, self.least_weight))
        if not self.is_a_table:  # the rows are single events, whose weights say nothing of their places
            return np.minimum(lumps, self.most_lump)
        for size in np.unique(sizes):
            of_size = size_of_pair == size
            if np.count_nonzero(of_size) >= FEWEST_PAIRS:
                lumps[sizes == size] = lump_of_pairs(own[of_size], other[of_size], shares[of_size], self.least_weight)
        return np.minimum(lumps, self.most_lump)

    @cached_property
    def lump(self) -> float:
        """The weight of one independent event, on average over all the weight."""
        return float(np.average(self.lumps[self.place], weights=self.weight))

    @property
    def dispersion(self) -> float | None:
        """How many times as much the counts vary as by chance, or None if the weights are sizes."""
        if not self.are_counts:
            return None
        return max(self.lump / (self.least_weight if self.are_whole else self.lightest), 1.0)

    def lump_of(self, cells: Array) -> float:
        """Return the weight of one independent event, on average over some cells (k,)."""
        return float(np.average(self.lumps[self.place[cells]], weights=self.weight[cells]))


@step("counting the events in time")
def count_events(rows_in_plane: Source, mesh: Mesh, slots: Slots, n_places: float) -> Events:
    """Make the table in one pass."""
    _ = mesh.locator  # built once here, not by each thread
    tally = rows_in_plane.reduce(partial(_tally_of_chunk, mesh, slots))
    rows, weight, moments = tally.sums[:, 0], tally.sums[:, 1], tally.sums[:, 2:]
    return Events(mesh, slots, tally.keys, weight, tally.records, moments / weight[:, None], n_places, rows.sum())


def _tally_of_chunk(mesh: Mesh, slots: Slots, rows: Rows) -> _Tally:
    rows = rows.take(rows.weights_or_ones > 0)
    weights, keys = rows.weights_or_ones, _keys_of(mesh, slots, rows)
    columns = np.column_stack([np.ones(len(keys)), weights, rows.xy * weights[:, None]])
    return _Tally.of(keys, columns, hash_rows(np.column_stack([rows.xy, keys % len(slots)])), keys)


def _keys_of(mesh: Mesh, slots: Slots, rows: Rows) -> Array:
    """Return the key of each row's cell. Its node is a corner of its own triangle, and so on its side of any wall."""
    triangle, u, v = mesh.locate(rows.xy)
    corner = np.argmax([1 - u - v, u, v], axis=0)
    return mesh.triangles[triangle, corner].astype(np.int64) * len(slots) + slots.of(np.asarray(rows.time))
