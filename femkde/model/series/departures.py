"""`Departure`: a place and a time that the summary names, and how they are picked from the boxes that stand out."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.model.series.boxes import Box, boxes_meet, evidence_in, in_disc, in_window, slots_within, without_mirrors
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import fitted_box
from femkde.model.series.flares import Flares
from femkde.model.series.scan import Scan

OTHER_SCALE = 3  # times the length and the radius
SAME_TIME = 0.6  # of the slots that either of two windows covers, which both must
MOST_JOINED = 3  # of the nearest boxes at the same time, each of which is tried as the edge of one wider disc
AT_ONE_PLACE = 0.9  # of a box's weight: if so much lies at one place, that place is named alone
SAME_PLACE = 3e-5  # of the places' extent: one town's coordinates may be written with more or fewer digits
ROUND_OFF = 1e-12  # of the coordinates, which is above that of a mean


class Departure(NamedTuple):
    """A disc of the plane and a stretch of time, with the weight that is `observed` there and the pooled map's."""

    centre: Array
    radius: float
    start: float
    end: float  # which in a cycle may lie in the next one
    observed: float
    expected: float
    p_value: float  # which allows for all the discs and stretches that were tried
    beside_flares: bool  # whether the pooled map was taken without its large flares
    one_cycle: str | None = None  # the cycle that it mostly comes from, if a period has several and one stands out


def boxes_to_name(events: Events, scan: Scan, candidates: list[Box], level: float) -> Iterator[Box]:
    """Yield the boxes from the best down, so that each thing which happened is named once.

    A box is left out if it meets a better one of about its size, or if it is sure at that level only as a mirror.
    """
    taken: list[Box] = []
    for box in sorted(candidates, reverse=True):
        if any(boxes_meet(events, box, other) and not _differ_in_scale(box, other) for other in taken):
            continue
        opposite = [other for other in taken if other.is_low != box.is_low and not boxes_meet(events, box, other)]
        unexplained = without_mirrors(events, events.counted, box, opposite)
        if opposite and scan.p_value(evidence_in(events, unexplained, box)) >= level:
            continue
        joined = _joined(events, box, candidates)
        taken.append(box if any(boxes_meet(events, joined, other) for other in taken) else joined)
        yield taken[-1]


def _joined(events: Events, box: Box, others: list[Box]) -> Box:
    """Return the box, or a wider one that stands out more by taking in others of its time, as over several towns."""
    xy = events.places_xy
    alike = [other for other in others if other.is_low == box.is_low and _at_the_same_time(events, box, other)]
    reaches = sorted(math.dist(xy[box.centre], xy[other.centre]) + other.radius for other in alike if other != box)
    wider = [fitted_box(events, events.counted, box._replace(radius=reach)) for reach in reaches[:MOST_JOINED]]
    return max([box, *wider], key=lambda each: evidence_in(events, events.counted, each))


def _at_the_same_time(events: Events, one: Box, other: Box) -> bool:
    """Return whether two boxes have much the same window."""
    first, second = (slots_within(events, box.start, box.length) for box in (one, other))
    return bool(np.sum(first & second) >= SAME_TIME * np.sum(first | second))


def _differ_in_scale(one: Box, other: Box) -> bool:
    """Return whether one box is both far longer and far wider than the other, as a district's season around a flare."""
    brief, long = sorted((one, other), key=lambda box: box.length)
    return long.length > OTHER_SCALE * brief.length and long.radius > OTHER_SCALE * brief.radius


def departure_of(events: Events, left_out: Flares, box: Box, p_value: float) -> Departure:
    """Return the box, drawn tight around its events and counted again by where they are.

    All its events are observed. Those that are expected follow the pooled map without the flares `left_out`.
    """
    slots, weight = events.slots, left_out.rest_of(events)
    disc, first, length = in_disc(events, box.centre, box.radius), box.start, box.length
    cells = np.flatnonzero(disc if box.is_low else disc & in_window(events, first, length))
    if not box.is_low:
        later = (events.slot[cells] - box.start) % len(slots)
        first, length = (box.start + int(later.min())) % len(slots), int(np.ptp(later)) + 1
    window = in_window(events, first, length)

    heaviest = cells[weight[cells].argmax()]
    at_heaviest = cells_near(events, events.xy[heaviest], 0)
    if weight[cells[at_heaviest[cells]]].sum() >= AT_ONE_PLACE * weight[cells].sum():
        centre, radius, disc = events.xy[heaviest], 0.0, at_heaviest
    else:
        centre = events.places_xy[box.centre]
        radius = box.radius or float(np.hypot.reduce(events.xy[cells] - centre, axis=1).max())
        disc = cells_near(events, centre, radius)

    turns, last = divmod(first + length - 1, len(slots))
    return Departure(
        centre=centre,
        radius=radius,
        start=float(slots.edges[first]),
        end=float(slots.edges[last + 1] + turns * slots.span),
        observed=float(events.weight[disc & window].sum()),
        expected=float(weight[disc].sum() * weight[window].sum() / weight.sum()),
        p_value=p_value,
        beside_flares=bool(left_out),
    )


def cells_near(events: Events, centre: Array, radius: float) -> Array:
    """Return whether the rows of each cell (k,) lie within the radius of a point."""
    reach = max(radius, SAME_PLACE * events.extent) + ROUND_OFF * np.abs(events.xy).max()
    return np.hypot.reduce(events.xy - centre, axis=1) <= reach
