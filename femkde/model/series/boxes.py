"""`Box`: a disc of places for a window of time, what it holds, and how far that departs from the pooled map."""

from __future__ import annotations

import math
from collections.abc import Iterable
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import rel_entr

from femkde.base.arrays import TINY, Array
from femkde.model.series.events import Events

LONGEST = 0.5  # of the series, for a window


class Box(NamedTuple):
    """The places within a `radius` of the place `centre`, for `length` slots from `start`. A cycle's may run on."""

    evidence: float  # in nats
    centre: int
    radius: float
    start: int
    length: int
    is_abrupt: bool = False
    is_low: bool = False  # whether it holds fewer events than expected


def evidence_of(
    inside: Array,
    of_disc: Array,
    of_window: Array,
    total: Array | float,
    lump: Array | float,
    least: float,
    is_low: bool = False,
) -> Array:
    """Return the nats that the weight `inside` boxes is high, or low, given that in their discs and their windows.

    One event weighs a `lump`, and the lightest record `least`. Lumpy counts come from records of uneven weight, of
    which one may be large by chance. So the evidence is no more than a geometric tail of those weights allows.
    """
    total = np.maximum(total, TINY)  # other boxes may already explain all the events
    if is_low:  # too few in the window are too many at the other times
        inside, of_window = of_disc - inside, total - of_window
    disc_otherwise, elsewhere_then = np.maximum(of_disc - inside, 0), np.maximum(of_window - inside, 0)
    elsewhere_otherwise = np.maximum(total - of_disc - of_window + inside, 0)
    seen = np.array([np.maximum(inside, 0), disc_otherwise, elsewhere_then, elsewhere_otherwise])
    margins = product((of_disc, total - of_disc), (of_window, total - of_window))
    expected = np.array([of_place * of_time for of_place, of_time in margins]).clip(TINY) / total
    by_likelihood = rel_entr(seen, expected).sum(axis=0) / lump

    usual = disc_otherwise * elsewhere_then / np.maximum(elsewhere_otherwise, least)
    nats_per_weight = -np.log(np.maximum(1 - least / lump, TINY)) / least
    by_tail = np.maximum(inside - usual, 0) * nats_per_weight
    is_high = inside > of_disc * of_window / total
    return np.where(is_high, np.minimum(by_likelihood, by_tail), 0)


def keys_of_squares(squares: Array) -> Array:
    """Return a number (p,) for each of the indices (p, 2) of squares, or (p, 3) of cubes, in their sorted order."""
    keys = squares[:, 0]
    for index in squares.T[1:]:
        _, rank = np.unique(keys, return_inverse=True)  # which keeps the product from overflowing
        keys = rank * (index.max() + 1) + index
    return keys


def slots_within(events: Events, start: int, length: int) -> Array:
    """Return whether each slot (slots,) is one of so many from the start."""
    later = np.arange(len(events.slots)) - start
    if events.slots.line.period:
        return later % len(events.slots) < length
    return (later >= 0) & (later < length)


def places_within(events: Events, centre: int, radius: float) -> Array:
    """Return whether each place (p,) is within the radius of that place."""
    xy = events.places_xy
    return cdist(xy[[centre]], xy)[0] <= radius


def in_window(events: Events, start: int, length: int) -> Array:
    """Return whether each cell (k,) lies in so many slots from the start."""
    return slots_within(events, start, length)[events.slot]


def in_disc(events: Events, centre: int, radius: float) -> Array:
    """Return whether each cell (k,) belongs to a place within the radius of that place."""
    return places_within(events, centre, radius)[events.place]


def evidence_in(events: Events, weight: Array, box: Box) -> float:
    """Return the nats in one box, for amounts (k,) of the cells that may differ from those which were scanned."""
    return evidence_at(events, weight, box, places_within(events, box.centre, box.radius))


def evidence_at(events: Events, weight: Array, box: Box, places: Array) -> float:
    """Return the nats in a box's window at some places (p,), which take the place of its disc."""
    disc, window = places[events.place], in_window(events, box.start, box.length)
    inside, of_disc, of_window = (weight[cells].sum() for cells in (disc & window, disc, window))
    if not of_disc:
        return 0.0
    lump, least = events.lump_of(disc), events.least_weight
    return float(evidence_of(inside, of_disc, of_window, weight.sum(), lump, least, box.is_low))


def boxes_meet(events: Events, one: Box, other: Box) -> bool:
    """Return whether two boxes meet in both space and time."""
    return windows_meet(events, one, other) and discs_meet(events, one, other)


def windows_meet(events: Events, one: Box, other: Box) -> bool:
    """Return whether two boxes share a slot."""
    later, count = other.start - one.start, len(events.slots)
    shifts = (-count, 0, count) if events.slots.line.period else (0,)
    return any(-other.length < later + shift < one.length for shift in shifts)


def discs_meet(events: Events, one: Box, other: Box) -> bool:
    """Return whether two boxes share any ground."""
    return math.dist(events.places_xy[one.centre], events.places_xy[other.centre]) <= one.radius + other.radius


def covers(events: Events, one: Box, other: Box) -> bool:
    """Return whether a box lies wholly within the first one."""
    later = other.start - one.start
    if events.slots.line.period:
        later %= len(events.slots)
    apart = math.dist(events.places_xy[one.centre], events.places_xy[other.centre])
    return bool(0 <= later <= one.length - other.length and apart + other.radius <= one.radius)


def without_mirrors(events: Events, weight: Array, box: Box, others: Iterable[Box]) -> Array:
    """Return amounts (k,) of the cells, without whatever could make the box a mere mirror of one of the others.

    A lull makes its place seem high at other times, and other places seem high at its time; and so with an excess.
    """
    places, slots = np.ones(len(events.nodes), bool), np.ones(len(events.slots), bool)
    for other in others:
        if discs_meet(events, box, other):
            slots &= ~slots_within(events, other.start, other.length)
        elif windows_meet(events, box, other):
            places &= ~places_within(events, other.centre, other.radius)
    return weight * (places[events.place] & slots[events.slot])
