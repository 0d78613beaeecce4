"""The scan for boxes, each a disc for a window of time, whose events depart from the pooled map.

A box is judged as Kulldorff's space-time permutation scan does, by the likelihood ratio of a table of two by two. Its
p-value is Bonferroni's over all the boxes that are tried, so it errs on the safe side.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree
from scipy.special import rel_entr

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.model.series.boxes import LONGEST, Box, evidence_of, keys_of_squares
from femkde.model.series.events import Events

LEAST_EVENTS = 5  # independent ones in a box: fewer could not stand out among so many
LEAST_DEVIATIONS = 2.5  # above what is expected, for a box to be looked at more closely
LULL_DEVIATIONS = 3.0  # below it, for a low box. A lull with less has under 10 nats, even if it is empty
KEPT, KEPT_ABRUPT, KEPT_LOW = 20, 100, 5  # of the best boxes of each radius and length
BLOCK = 200_000  # pairs of a disc and a slot at a time, which bounds the memory
MOST_CELLS_PER_ENTRY = 12  # in a table whose sums are all kept, which is quicker than to search for them

# A box is abrupt if the corrections could not follow it. These were set so that a moving cluster is not.
VISIBLE = 0.005  # of all the events in its window, at least
BRIEF = 1 / 12  # of the series: a longer box can be abrupt only at a single place
SHORTEST_FLANK = 1 / 48  # of the series, for the windows before and after it
ABOVE_FLANKS = 5  # its rise over that of the windows just before and after it, both from the windows beyond those
LEAST_RISE = 1.5  # its rate over that of those two windows
ABOVE_NEIGHBOURS = 2.0  # the odds of a long window at its place, over those at the places around it
NEIGHBOURS = 24  # of those places: enough that their events tell the odds
CLEAR = 10.0  # nats for those two ratios, as noise alone would make some of very many boxes look abrupt


@dataclass(frozen=True)
class Scan:
    """The best `boxes`, from the most evidence down, and the number that were `tried`."""

    boxes: list[Box]
    tried: float

    def p_value(self, evidence: float) -> float:
        """Return a bound on the chance that any of the boxes has so much evidence, if nothing changes."""
        return math.exp(min(math.log(self.tried) - evidence, 0))


@step("scanning for flares")
def scan_boxes(events: Events, weight: Array, radii: list[float], exposure: Array) -> Scan:
    """Try single places and discs of those radii, for amounts (k,) of the cells and the exposure (slots,)."""
    scanner = _Scanner(events, weight, exposure)
    outcomes = list(ordered_map(scanner.scan, [0.0, *radii]))
    boxes = sorted((box for boxes, _ in outcomes for box in boxes), reverse=True)
    return Scan(boxes, max(sum(tried for _, tried in outcomes), 1))


class _Windows:
    """Sums over windows of time, in each row of a sparse table (rows, slots). In a cycle they run round."""

    def __init__(self, table: sparse.csr_array, cyclic: bool) -> None:
        table.sort_indices()
        self.slots, self._cyclic = table.shape[1], cyclic
        self.row, self.slot = np.repeat(np.arange(table.shape[0]), np.diff(table.indptr)), table.indices.astype(np.intp)
        self.totals = table.sum(axis=1)
        self._keys = self.row * self.slots + self.slot
        self._before = np.append(0, np.cumsum(table.data))
        self._before_each_cell: Array | None = None
        if table.shape[0] * self.slots <= MOST_CELLS_PER_ENTRY * table.nnz:
            self._before_each_cell = np.append(0, np.cumsum(table.toarray()))

    def within(self, row: Array, start: Array, length: int) -> Array:
        """Return the sum in each of the rows (m,) over so many slots from its start (m,)."""
        return self._up_to(row, start + length) - self._up_to(row, start)

    def slots_to_reach(self, sums: Array) -> Array:
        """Return the least length of a window from each entry whose sum reaches that of its row, among sums (rows,)."""
        last = np.searchsorted(self._before, self._before[:-1] + sums[self.row] * (1 - 1e-9)) - 1
        is_in_row = np.append(self.row, -1)[last] == self.row
        to_the_end = self.slots - self.slot if self._cyclic else self.slots
        return np.where(is_in_row, np.append(self.slot, 0)[last] - self.slot + 1, to_the_end)

    def _up_to(self, row: Array, slot: Array) -> Array:
        if not self._cyclic:
            return self._before_cells(row * self.slots + slot.clip(0, self.slots))
        turns, slot = np.divmod(slot, self.slots)
        return self._before_cells(row * self.slots + slot) + turns * self.totals[row]

    def _before_cells(self, keys: Array) -> Array:
        """Return the sum of all the cells before each of those, which are numbered row by row."""
        if self._before_each_cell is None:
            return self._before[np.searchsorted(self._keys, keys)]
        return self._before_each_cell[keys]


class _WindowsOfLine:
    """Sums over windows of amounts (slots,). In a cycle they run round."""

    def __init__(self, amounts: Array, cyclic: bool) -> None:
        beyond = amounts if cyclic else np.zeros(len(amounts))
        self._offset = 2 * len(amounts)
        self._before = np.append(0, np.cumsum(np.concatenate([beyond, beyond, amounts, beyond, beyond])))

    def within(self, start: Array, length: int) -> Array:
        return self._before[start + length + self._offset] - self._before[start + self._offset]


class _Counted(NamedTuple):
    """The `weight` (m,) in some windows, and the time for which each was recorded."""

    weight: Array
    exposure: Array

    @property
    def rate(self) -> Array:
        return self.weight / np.maximum(self.exposure, TINY)


class _Scanner:
    """Scans the discs of one radius at a time."""

    def __init__(self, events: Events, weight: Array, exposure: Array) -> None:
        self._events, self._cyclic = events, bool(events.slots.line.period)
        self._table = events.table(weight)
        self._place_totals = events.by_place(weight)
        self._total = float(weight.sum())
        self._anywhere = _WindowsOfLine(events.by_slot(weight), self._cyclic)
        self._exposure = _WindowsOfLine(exposure, self._cyclic)
        self._tree = events.tree
        self._lumps = events.lumps

    def scan(self, radius: float) -> tuple[list[Box], float]:
        """Return the best boxes of that radius, and the number that were tried."""
        centres, members = self._discs(radius)
        totals = members @ self._place_totals
        lumps = members @ (self._place_totals * self._lumps) / np.maximum(totals, TINY)
        has_enough = np.flatnonzero(totals >= LEAST_EVENTS * lumps)
        entries = np.minimum(members @ np.diff(self._table.indptr), self._table.shape[1])[has_enough]

        boxes, tried = [], 0.0
        for block in np.array_split(has_enough, int(entries.sum()) // BLOCK + 1):
            sums = _Windows(members[block] @ self._table, self._cyclic)
            of_block, tried_in_block = self._scan_discs(sums, centres[block], radius, lumps[block])
            boxes += of_block
            tried += tried_in_block
        return boxes, tried

    def _scan_discs(self, sums: _Windows, centres: Array, radius: float, lumps: Array) -> tuple[list[Box], float]:
        """Try every window in the discs around some places (m,), where one event weighs the `lumps` (m,)."""
        boxes: list[Box] = []
        tried, last_stride = 0.0, 1
        starts = np.arange(len(sums.row))  # a window starts at an event, and only at the first one in each stride
        shortest = sums.slots_to_reach(LEAST_EVENTS * lumps)
        sure_lulls = (sums.totals / lumps / CLEAR)[sums.row]  # so many windows of each entry's disc could show a lull
        for length, stride in _windows(sums.slots):
            tried += 2 * len(centres) * sums.slots / stride  # each may be high or low
            if stride > last_stride:
                stride_of_entry = sums.row[starts] * sums.slots + sums.slot[starts] // stride
                starts = starts[np.diff(stride_of_entry, prepend=-1) > 0]
                last_stride = stride
            with_enough = starts[shortest[starts] <= length]
            disc, start = sums.row[with_enough], sums.slot[with_enough]
            disc, start, evidence = self._departing(sums, lumps, disc, start, length, is_low=False)

            is_abrupt = np.zeros(len(disc), bool)
            strong = self._visible(sums, np.flatnonzero(evidence >= CLEAR), disc, start, length)
            if len(strong):
                is_abrupt[strong] = self._is_brief(sums, lumps, disc[strong], start[strong], length)
            if len(strong) and not radius:
                is_abrupt[strong] |= self._is_alone(sums, centres, disc[strong], start[strong], length)
            best_abrupt = np.flatnonzero(is_abrupt)[_best(evidence[is_abrupt], KEPT_ABRUPT)]
            for k in np.union1d(_best(evidence, KEPT), best_abrupt).tolist():
                high = Box(float(evidence[k]), int(centres[disc[k]]), radius, int(start[k]), length, bool(is_abrupt[k]))
                boxes.append(self._within_series(high))

            busy = starts[sure_lulls[starts] * length >= sums.slots]
            disc, start = self._starts_of_lulls(sums, busy)
            disc, start, evidence = self._departing(sums, lumps, disc, start, length, is_low=True)
            for k in _best(evidence, KEPT_LOW).tolist():
                low = Box(float(evidence[k]), int(centres[disc[k]]), radius, int(start[k]), length, is_low=True)
                boxes.append(self._within_series(low))
        return boxes, tried

    def _within_series(self, box: Box) -> Box:
        """Return the box, cut off at the end of the series unless that is a cycle."""
        slots = self._table.shape[1]
        length = box.length if self._cyclic else min(box.length, slots - box.start)
        return box._replace(start=box.start % slots, length=length)

    def _visible(self, sums: _Windows, which: Array, disc: Array, start: Array, length: int) -> Array:
        """Return those of some boxes that hold a visible share of the events in their window."""
        inside = sums.within(disc[which], start[which], length)
        return which[inside >= VISIBLE * self._anywhere.within(start[which], length)]

    def _starts_of_lulls(self, sums: _Windows, entries: Array) -> tuple[Array, Array]:
        """Return the disc and the slot just after each of some entries. A lull may also come before any event."""
        disc, start = sums.row[entries], sums.slot[entries] + 1
        if self._cyclic:
            return disc, start
        each_disc = disc[np.diff(disc, prepend=-1) > 0]
        return np.append(disc, each_disc), np.append(start, np.zeros_like(each_disc))

    def _discs(self, radius: float) -> tuple[Array, sparse.csr_array]:
        """Return a centre (m,) in each square as wide as the radius, and the places (m, p) that are within reach."""
        xy = self._events.places_xy
        if not radius:
            return np.arange(len(xy)), sparse.eye_array(len(xy), format="csr")
        heaviest_first = np.argsort(-self._place_totals, kind="stable")
        squares = np.floor((xy[heaviest_first] - xy.min(axis=0)) / radius).astype(np.int64)
        _, first = np.unique(keys_of_squares(squares), return_index=True)
        centres = heaviest_first[first]
        pairs = KDTree(xy[centres]).sparse_distance_matrix(self._tree, radius, output_type="ndarray")
        return centres, sparse.csr_array((np.ones(len(pairs)), (pairs["i"], pairs["j"])), (len(centres), len(xy)))

    def _departing(
        self, sums: _Windows, lumps: Array, disc: Array, start: Array, length: int, is_low: bool
    ) -> tuple[Array, Array, Array]:
        """Return the discs and starts of those boxes that are clearly high, or low, and their evidence."""
        inside = sums.within(disc, start, length)
        in_disc, in_window = sums.totals[disc], self._anywhere.within(start, length)
        expected = in_disc * in_window / self._total
        variance = lumps[disc] * expected * (1 - in_disc / self._total) * (1 - in_window / self._total)
        deviations = (inside - expected) / np.sqrt(variance.clip(TINY))
        departs = deviations < -LULL_DEVIATIONS if is_low else deviations > LEAST_DEVIATIONS
        disc, start, inside, in_disc, in_window = (each[departs] for each in (disc, start, inside, in_disc, in_window))
        least = self._events.least_weight
        return disc, start, evidence_of(inside, in_disc, in_window, self._total, lumps[disc], least, is_low)

    def _is_brief(self, sums: _Windows, lumps: Array, disc: Array, start: Array, length: int) -> Array:
        """Return whether each box is short, and rises and falls at once."""
        if length > max(round(BRIEF * sums.slots), 1):
            return np.zeros(len(disc), bool)
        flank = max(length, round(SHORTEST_FLANK * sums.slots))

        def window(later: int, slots: int, which: Array | slice = slice(None)) -> _Counted:
            first = start[which] + later
            return _Counted(sums.within(disc[which], first, slots), self._exposure.within(first, slots))

        box, before, after = window(0, length), window(-flank, flank), window(length, flank)
        if_risen = LEAST_RISE * box.exposure
        share = if_risen / np.maximum(if_risen + before.exposure + after.exposure, TINY)
        is_brief = _evidence_above(box.weight, before.weight + after.weight, share) >= CLEAR * lumps[disc]
        if flank == length > 1:  # at an end of the series, a long box may hold the start of something that moves on
            is_brief &= np.minimum(before.exposure, after.exposure) > box.exposure / 2

        rises = np.flatnonzero(is_brief)
        flanks = np.maximum(before.rate, after.rate)[rises]
        long_before, long_after = window(-2 * flank, flank, rises), window(length + flank, flank, rises)
        beyond = np.minimum(np.maximum(long_before.rate, long_after.rate), flanks)
        is_brief[rises] = box.rate[rises] - beyond >= ABOVE_FLANKS * (flanks - beyond)
        return is_brief

    def _is_alone(self, sums: _Windows, centres: Array, disc: Array, start: Array, length: int) -> Array:
        """Return whether each box at a single place is high while the places around it are not."""
        places, which = np.unique(centres[disc], return_inverse=True)
        count = min(NEIGHBOURS, self._tree.n - 1)
        if not len(places) or not count:
            return np.zeros(len(disc), bool)
        _, nearest = self._tree.query(self._events.places_xy[places], list(range(2, count + 2)))
        starts = count * np.arange(len(places) + 1)
        members = sparse.csr_array((np.ones(nearest.size), nearest.ravel(), starts), (len(places), self._tree.n))
        around = _Windows(members @ self._table, self._cyclic)

        inside, nearby = sums.within(disc, start, length), around.within(which, start, length)
        at_other_times, nearby_at_other_times = sums.totals[disc] - inside, around.totals[which] - nearby
        lump, least = self._lumps[centres[disc]], self._events.least_weight
        is_higher = inside * nearby_at_other_times >= ABOVE_NEIGHBOURS * at_other_times * nearby
        total = sums.totals[disc] + around.totals[which]
        return is_higher & (evidence_of(inside, sums.totals[disc], inside + nearby, total, lump, least) >= CLEAR)


def _evidence_above(own: Array, other: Array, share: Array) -> Array:
    """Return the log likelihood ratio for two counts, that the share of the first is higher than that given."""
    expected = (own + other) * share
    ratio = rel_entr(own, expected.clip(TINY)) + rel_entr(other, (own + other - expected).clip(TINY))
    return np.where(own > expected, ratio, 0)


def _windows(slots: int) -> Iterator[tuple[int, int]]:
    """Yield the windows' lengths, which are 1, 2, 3, 4, 6, 8, 12 and so on, each with the stride of its starts."""
    yield 1, 1
    stride = 1
    while 2 * stride <= LONGEST * slots:
        yield 2 * stride, stride
        if 3 * stride <= LONGEST * slots:
            yield 3 * stride, stride
        stride *= 2


def _best(evidence: Array, count: int) -> Array:
    """Return the positions of so many of the greatest values, in any order."""
    return np.argpartition(-evidence, count)[:count] if len(evidence) > count else np.arange(len(evidence))
