"""Flares: bursts that are too brief or too local for the corrections. Each is set apart, and gets a map of its own."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product, takewhile
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree
from scipy.special import rel_entr

from femkde.base.arrays import TINY, Array
from femkde.model.series.boxes import (
    LONGEST,
    Box,
    covers,
    discs_meet,
    evidence_in,
    evidence_of,
    in_disc,
    in_window,
    places_within,
    slots_within,
    without_mirrors,
)
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import fitted_box
from femkde.model.series.scan import BRIEF, SHORTEST_FLANK, Scan

MOST_FLARES = 100  # any more are left to the corrections
MOST_TRIED = 2000  # boxes, of which most are the flares that are already found
LEAST_SHARE = 1e-6  # of a cell, in a flare and outside it, so that neither is ever left with no weight
USUAL_NEARBY = 4  # independent events, which the places around one usually have in a flare's window
MOST_NEARBY = 60  # of those places

# The corrections show a wide, slight flare in its frame, so it needs more evidence. These were chosen on forest fires.
WIDE = 0.05  # of the places' extent, for its radius
SLIGHT, FEW = 0.5, 30  # of its disc's weight at all other times, and independent events
SLIGHT_MARGIN = 2  # times the usual evidence

# A box of any length is a flare too, if it is far above its usual weight while the ring around it keeps steady.
COMPACT = 0.08  # of the places' extent, for its radius: the corrections can follow a wider one
MOST_LASTING = 200  # of the best boxes, which are tried for that
FAR_ABOVE = 3.0  # times its usual weight
FLANKS, SUDDEN = 3, 2.5  # its rate is at least so many times that in a third of its length before and after it
RING = 3.0  # radii
CROWDED_RING = 2.0  # times the box's weight: if the ring holds more at that time, the box is only the edge of a peak
STEADY = 0.3  # of the box's excess: the ring has less than that before it, during it and after it

AROUND = 2.0, 4.0  # radii, within which a cluster that only passes through a box is seen before or after it
BEYOND_CHANCE = 3.0  # standard deviations
PASSING = 0.5  # of the box's weight, which is then found there in excess

# A flare grows into its fringe, or that would be spread over all times.
LENGTHENINGS = 4  # tries that together double its length
WIDENING = 1.4  # of its radius, at each try
FRINGE_RATIO, FRINGE_EVIDENCE = 3.0, 3.0  # the fringe's weight over its usual one, and the nats in that
MOST_FRINGE = 1.0  # of the weight of the box itself


@dataclass(frozen=True)
class Flares:
    """The flares' `boxes`; the flare `of_cell` (k,), or -1; and the `share` (k,) of each cell's weight in it."""

    boxes: tuple[Box, ...]
    of_cell: Array
    share: Array

    @classmethod
    def none(cls, events: Events) -> Flares:
        """Return the value for events that have no flares."""
        return cls((), np.full(len(events.weight), -1), np.zeros(len(events.weight)))

    def __len__(self) -> int:
        return len(self.boxes)

    def rest_of(self, events: Events) -> Array:
        """Return the weight (k,) of each cell that is in no flare."""
        return events.weight * (1 - self.share)

    def counted_rest_of(self, events: Events) -> Array:
        """Return that weight (k,) as the tests count it, with the largest sizes cut down."""
        return events.counted * (1 - self.share)

    def with_box(self, events: Events, box: Box) -> Flares:
        """Return the flares with one more, which takes what the box holds beyond its usual weight."""
        rest = self.rest_of(events)
        cells, usual = _cells_and_usual(events, rest, box)
        own = cells & (self.of_cell < 0)
        share = _shares_in_excess(events, rest, box, usual)[events.place]
        return Flares((*self.boxes, box), np.where(own, len(self), self.of_cell), np.where(own, share, self.share))


def _shares_in_excess(events: Events, weight: Array, box: Box, usual: float) -> Array:
    """Return the share (p,) of each place's weight in a box that is in excess, given the `usual` weight of the box.

    It follows the excess around each place, so the usual events beside a flare along a river stay out of it.
    """
    disc = np.flatnonzero(places_within(events, box.centre, box.radius))
    window = in_window(events, box.start, box.length)
    seen, otherwise = (events.by_place(weight * cells)[disc] for cells in (window, ~window))
    usual_at = usual * otherwise / (otherwise.sum() + TINY)

    count = int(np.clip(USUAL_NEARBY * events.lump * len(disc) / (usual + TINY), 1, min(MOST_NEARBY, len(disc))))
    has_events, xy = np.flatnonzero(seen), events.places_xy[disc]
    _, nearest = KDTree(xy).query(xy[has_events], list(range(1, count + 1)))
    local = np.maximum(1 - usual_at[nearest].sum(axis=1) / seen[nearest].sum(axis=1), 0)

    shares = np.zeros(len(events.nodes))
    shares[disc[has_events]] = local * (seen.sum() - usual) / (local @ seen[has_events] + TINY)
    return shares.clip(LEAST_SHARE, 1 - LEAST_SHARE)


def with_flares_of(scan: Scan, events: Events, flares: Flares, level: float) -> Flares:
    """Add the abrupt and the isolated boxes from the best down, if what is left in each is sure at that level."""
    rest, extent = flares.rest_of(events), events.extent
    sure = [box for box in scan.boxes if not box.is_low and scan.p_value(box.evidence) < level]
    lasting = [box for box in sure if 0 < box.radius <= COMPACT * extent and not box.is_abrupt][:MOST_LASTING]
    abrupt = sorted([*(box for box in sure if box.is_abrupt), *_isolated(events, rest, lasting)], reverse=True)
    for box in abrupt[:MOST_TRIED]:
        if len(flares) == MOST_FLARES:
            break
        if any(covers(events, other, box) for other in flares.boxes):
            continue
        disc, window = in_disc(events, box.centre, box.radius), in_window(events, box.start, box.length)
        lump = events.lump_of(disc)
        inside = rest[disc & window & (flares.of_cell < 0)].sum()
        evidence = evidence_of(inside, rest[disc].sum(), rest[window].sum(), rest.sum(), lump, events.least_weight)
        is_slight = box.radius > WIDE * extent and inside < min(SLIGHT * (rest[disc].sum() - inside), FEW * lump)
        is_sure = scan.p_value(float(evidence) / (SLIGHT_MARGIN if is_slight else 1)) < level
        if is_sure and not _moves_on(events, rest, box, inside) and not _mirrors_a_lull(scan, events, box, level):
            flares = flares.with_box(events, _grown(events, rest, _fitted(events, flares, box), lump))
            rest = flares.rest_of(events)
    return flares


class _SeenAndUsual(NamedTuple):
    """The weight that some ground has in a window, and the weight that it usually has."""

    seen: float
    usual: float

    @property
    def excess(self) -> float:
        return self.seen - self.usual


def _isolated(events: Events, weight: Array, boxes: list[Box]) -> Iterator[Box]:
    """Yield those boxes that are far above their usual weight, and are not part of something larger or moving."""
    table, everywhere = events.table(weight).T.tocsr(), events.by_slot(weight)

    @cache
    def by_slot(centre: int, radius: float) -> Array:
        return table @ places_within(events, centre, radius)

    def counted(own: Array, elsewhere: Array, start: int, length: int) -> _SeenAndUsual:
        window = slots_within(events, start, length)
        then_elsewhere, rest_elsewhere = elsewhere[window].sum(), elsewhere[~window].sum()
        usual = _usual(own[~window].sum(), then_elsewhere, rest_elsewhere, window.mean(), events.lump)
        return _SeenAndUsual(own[window].sum(), usual)

    for box in boxes:
        start, length = box.start, box.length
        disc, flank = by_slot(box.centre, box.radius), max(length // FLANKS, 1)
        at_flanks = max(disc[slots_within(events, first, flank)].sum() for first in (start - flank, start + length))
        is_sudden = disc[slots_within(events, start, length)].sum() / length >= SUDDEN * at_flanks / flank
        if not is_sudden:
            continue

        with_ring = by_slot(box.centre, RING * box.radius)
        ring, elsewhere = with_ring - disc, np.maximum(everywhere - with_ring, 0)
        own = counted(disc, elsewhere, start, length)
        if_even = counted(disc, np.ones(len(events.slots)), start, length).usual
        is_far_above = own.seen >= FAR_ABOVE * max(own.usual, if_even)

        before, during, after = (counted(ring, elsewhere, start + later, length) for later in (-length, 0, length))
        is_the_peak = during.seen <= CROWDED_RING * own.seen
        ring_is_steady = max(before.excess, during.excess, after.excess) < STEADY * own.excess
        if is_far_above and is_the_peak and ring_is_steady:
            yield box


def _usual(at_other_times: float, then_elsewhere: float, rest_elsewhere: float, share: float, lump: float) -> float:
    """Return the weight that some ground usually has in a window, which is that `share` of the slots.

    It is its weight at other times, scaled by how the weight elsewhere divides between the window and those. One
    event, spread evenly over the slots, stands in where there are no other places.
    """
    even = lump * min(share, 0.5)
    return float(at_other_times * (then_elsewhere + even) / (rest_elsewhere + lump - even))


def _mirrors_a_lull(scan: Scan, events: Events, box: Box, level: float) -> bool:
    """Return whether a long box is high only because its place has a clearer lull, as a town that stops reporting."""
    if box.length <= BRIEF * len(events.slots):
        return False
    clearer = takewhile(lambda other: other.evidence > box.evidence, scan.boxes)
    lull = next((other for other in clearer if other.is_low and discs_meet(events, box, other)), None)
    if lull is None:
        return False
    return scan.p_value(evidence_in(events, without_mirrors(events, events.counted, box, [lull]), box)) >= level


def _fitted(events: Events, flares: Flares, box: Box) -> Box:
    """Return the box fitted to its events, unless it is then no flare: both long and wide, or part of other flares."""
    fitted = fitted_box(events, flares.counted_rest_of(events), box)
    is_broad = fitted.length > BRIEF * len(events.slots) and fitted.radius > max(COMPACT * events.extent, box.radius)
    cells = in_disc(events, fitted.centre, fitted.radius) & in_window(events, fitted.start, fitted.length)
    return box if is_broad or (flares.of_cell[cells] >= 0).all() else fitted


def _cells_and_usual(events: Events, weight: Array, box: Box) -> tuple[Array, float]:
    """Return the cells (k,) of a box, and its usual weight."""
    disc, window = in_disc(events, box.centre, box.radius), in_window(events, box.start, box.length)
    sums = (weight[cells].sum() for cells in (disc & ~window, ~disc & window, ~disc & ~window))
    at_other_times, then_elsewhere, rest_elsewhere = sums
    share = box.length / len(events.slots)
    return disc & window, _usual(at_other_times, then_elsewhere, rest_elsewhere, share, events.lump)


def _moves_on(events: Events, weight: Array, box: Box, inside: float) -> bool:
    """Return whether a box that holds the weight `inside` is only a passing cluster."""
    # A box that lasts long enough for a cluster to move must also hold most of the excess of its own time.
    times = (-1, 0, 1) if box.length > SHORTEST_FLANK * len(events.slots) else (-1, 1)
    return is_high_around(events, weight, box, inside, times)


def is_high_around(events: Events, weight: Array, box: Box, inside: float, times: tuple[int, ...]) -> bool:
    """Return whether the ground around a box is high too, at any of those `times`, counted in its own lengths later."""
    if not box.radius:
        return False
    for radii, later in product(AROUND, times):
        around = box._replace(radius=radii * box.radius, start=box.start + later * box.length)
        cells, usual = _cells_and_usual(events, weight, around)
        excess = weight[cells].sum() - usual - (0 if later else inside)
        if excess > max(PASSING * inside, BEYOND_CHANCE * math.sqrt(usual * events.lump)):
            return True
    return False


def _grown(events: Events, weight: Array, box: Box, lump: float) -> Box:
    """Return the box with any fringe that is still well above its usual weight: before it, after it or around it."""
    cells, usual = _cells_and_usual(events, weight, box)
    inside = weight[cells].sum()
    most = (1 + MOST_FRINGE) * inside
    has_grown = True
    while has_grown:
        has_grown = False
        for direction in ("before", "after", "around"):
            larger = _larger(box, direction)
            larger_cells, larger_usual = _cells_and_usual(events, weight, larger)
            fringe, usual_in_fringe = weight[larger_cells].sum() - inside, max(larger_usual - usual, TINY)
            evidence = (rel_entr(fringe, usual_in_fringe) - fringe + usual_in_fringe) / lump
            is_high = fringe > FRINGE_RATIO * usual_in_fringe and evidence > FRINGE_EVIDENCE
            if is_high and inside + fringe <= most and larger.length <= LONGEST * len(events.slots):
                box, usual, inside, has_grown = larger, larger_usual, inside + fringe, True
    return box


def _larger(box: Box, direction: str) -> Box:
    if direction == "around":
        return box._replace(radius=box.radius * WIDENING)
    more = max(box.length // LENGTHENINGS, 1)
    start = box.start - more if direction == "before" else box.start
    return box._replace(start=start, length=box.length + more)
