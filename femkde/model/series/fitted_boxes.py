"""A box of the scan, moved and resized until it fits its events.

The scan tries only a lattice of discs and windows, so its best box may hold half of an outbreak and much else.
"""

from __future__ import annotations

import numpy as np
from scipy.spatial.distance import cdist

from femkde.base.arrays import Array
from femkde.model.series.boxes import LONGEST, Box, evidence_of, in_window, places_within
from femkde.model.series.events import Events

MOST_ROUNDS = 6  # of fitting the disc and then the window
LEAST_IMPROVEMENT = 0.5  # nats, for which a box is changed
STEPS = 0.2, 0.5  # of the radius, by which the centre is moved at one try
DIRECTIONS = 6  # in which it is moved
REACH = 2.0  # radii, to which a disc may grow in one round
RINGS = 64  # of equal width within that reach, whose edges are the radii that are tried
WIDEST = 0.5  # of the places' extent, for the radius

# A pause within a box parts two outbreaks.
PAUSE_LENGTH = 0.5  # of the box, at least
PAUSE_PACE = 0.15  # of the box's own
PAUSE_LACKS = 8  # independent events, even at that pace


def fitted_box(events: Events, weight: Array, box: Box) -> Box:
    """Return the box near this one in which amounts (k,) of the cells depart most from the pooled map.

    It keeps the evidence that the scan gave it, as the p-value allows only for the boxes that the scan tried.
    """
    climber = _Climber(events, weight, box.is_low)
    for _ in range(MOST_ROUNDS):
        before = box
        box = climber.with_best_window(box, places_within(events, box.centre, box.radius))
        if box.radius:
            box = climber.with_best_disc(box)
        if box == before:
            break
    shorter = climber.without_a_pause(box)
    return climber.with_best_disc(shorter) if shorter != box and box.radius else shorter


def with_window_for(events: Events, weight: Array, box: Box, places: Array) -> Box:
    """Return the box with the window in which amounts (k,) of the cells depart most at some places (p,)."""
    return _Climber(events, weight, box.is_low).with_best_window(box, places)


class _Climber:
    """Improves the disc of a box for its window, or the window for its disc."""

    def __init__(self, events: Events, weight: Array, is_low: bool) -> None:
        self._events, self._weight, self._is_low = events, weight, is_low
        self._by_place, self._by_slot = events.by_place(weight), events.by_slot(weight)
        self._total = float(weight.sum())

    def with_best_window(self, box: Box, places: Array) -> Box:
        """Return the box with the best end for its start, and then the best start for that end, at some places (p,)."""
        own = self._events.by_slot(self._weight * places[self._events.place])

        later = self._slots_from(box.start, direction=1)
        length = self._best_length(own, later, box.length)
        earlier = self._slots_from(int(later[length - 1]), direction=-1)
        length = self._best_length(own, earlier, length)
        return box._replace(start=int(earlier[length - 1]), length=length)

    def without_a_pause(self, box: Box) -> Box:
        """Return the stronger part of a high box that has a long pause in it, or else the box."""
        slots = self._slots_from(box.start, direction=1)[: box.length]
        disc = places_within(self._events, box.centre, box.radius)
        own = self._events.by_slot(self._weight * disc[self._events.place])
        seen = np.append(0, np.cumsum(own[slots]))
        elsewhere = np.append(0, np.cumsum((self._by_slot - own)[slots]))
        if self._is_low or not elsewhere[-1]:
            return box

        # The pause is the stretch that falls furthest below a low share of the box's own pace.
        surplus = seen - PAUSE_PACE * seen[-1] * elsewhere / elsewhere[-1]
        end = int(np.argmax(np.maximum.accumulate(surplus) - surplus))
        start = int(np.argmax(surplus[: end + 1]))
        is_sure = surplus[start] - surplus[end] >= PAUSE_LACKS * self._events.lump
        if not is_sure or end - start < PAUSE_LENGTH * len(slots):
            return box
        if seen[start] >= seen[-1] - seen[end]:
            return box._replace(length=start)
        return box._replace(start=int(slots[end]), length=len(slots) - end)

    def with_best_disc(self, box: Box) -> Box:
        """Return the box with the best radius, at the best of some centres around its own."""
        events, xy = self._events, self._events.places_xy
        then = events.by_place(self._weight * in_window(events, box.start, box.length))
        of_window = float(then.sum())
        disc = places_within(events, box.centre, box.radius)
        to_beat = self._evidence(then[disc].sum(), self._by_place[disc].sum(), of_window) + LEAST_IMPROVEMENT

        reach = min(REACH * box.radius, WIDEST * events.extent)
        centres = self._centres_around(box)
        near = np.flatnonzero(places_within(events, box.centre, reach + box.radius))
        rings = np.minimum(cdist(xy[centres], xy[near]) * (RINGS / reach), RINGS).astype(np.intp)
        inside, of_disc = (_within_each_ring(rings, amounts[near]) for amounts in (then, self._by_place))
        evidence = self._evidence(inside, of_disc, of_window)
        if evidence.max() <= to_beat:
            return box
        which, first = np.unravel_index(evidence.argmax(), evidence.shape)
        if np.count_nonzero(rings[which] <= first) == 1:
            return box._replace(centre=int(centres[which]), radius=0.0)
        # The edge goes halfway across any empty rings.
        next_with_a_place = np.min(rings[which], where=rings[which] > first, initial=RINGS)
        return box._replace(centre=int(centres[which]), radius=float(first + 1 + next_with_a_place) / 2 * reach / RINGS)

    def _centres_around(self, box: Box) -> Array:
        """Return the box's centre, and the places that are nearest to some steps from it."""
        turns = np.arange(DIRECTIONS) * 2 * np.pi / DIRECTIONS
        directions = np.column_stack([np.cos(turns), np.sin(turns)])
        centre = self._events.places_xy[box.centre]
        if len(centre) == 3:  # some of these run along a surface, whichever way it faces
            directions = np.vstack([np.roll(np.pad(directions, ((0, 0), (0, 1))), shift, axis=1) for shift in range(3)])
        steps = np.vstack([np.zeros(len(centre)), *(step * box.radius * directions for step in STEPS)])
        return np.unique(self._events.tree.query(centre + steps)[1])

    def _slots_from(self, first: int, direction: int) -> Array:
        """Return the slots that a window could cover, going forwards or backwards from the first."""
        count = len(self._events.slots)
        slots = first + direction * np.arange(max(int(LONGEST * count), 1))
        return slots % count if self._events.slots.line.period else slots[(slots >= 0) & (slots < count)]

    def _best_length(self, own: Array, slots: Array, length: int) -> int:
        """Return how many of those slots, from the first on, make the best window for a disc's weight (slots,)."""
        evidence = self._evidence(np.cumsum(own[slots]), own.sum(), np.cumsum(self._by_slot[slots]))
        length = min(length, len(slots))
        is_better = evidence.max() > evidence[length - 1] + LEAST_IMPROVEMENT
        return int(evidence.argmax()) + 1 if is_better else length

    def _evidence(self, inside: Array, of_disc: Array | float, of_window: Array | float) -> Array:
        inside, of_disc, of_window = np.broadcast_arrays(inside, of_disc, of_window)
        lump, least = self._events.lump, self._events.least_weight
        return evidence_of(inside, of_disc, of_window, self._total, lump, least, self._is_low)


def _within_each_ring(rings: Array, amounts: Array) -> Array:
    """Return the sums (c, `RINGS`) of amounts (m,) up to each ring, from the ring (c, m) of each around each centre."""
    return np.cumsum([np.bincount(row, amounts, RINGS + 1)[:RINGS] for row in rings], axis=1)
