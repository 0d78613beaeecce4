"""`Findings`: how sure it is that the places change with time, and where and when they depart most."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.model.series.bins import Bins
from femkde.model.series.boxes import Box, boxes_meet, in_disc, in_window
from femkde.model.series.episodes import episodes_of
from femkde.model.series.events import Events
from femkde.model.series.evidence import SHUFFLES, p_value_of_change
from femkde.model.series.flares import Flares, with_flares_of
from femkde.model.series.scan import Scan, scan_boxes
from femkde.points.recording import Recording

LEVEL = 0.05  # the rate of false alarms
SURE = 0.01  # the greatest p-value at which the frames follow a change in full
FOR_BOXES = 0.2  # of that level. The rest is for the shuffles, which cannot tell one large count from chance
LEAST_BY_SHUFFLES = 1 / (SHUFFLES + 1) / (1 - FOR_BOXES)  # the p-value of a change that beats them all
MOST_DEPARTURES = 5
OTHER_SCALE = 3  # times the length and the radius
LARGE_FLARES = 0.05  # of the weight
AT_ONE_PLACE = 0.9  # of a box's weight: if so much lies at one place, that place is named alone
SAME_PLACE = 1e-12  # of the coordinates, which is above the round-off of a mean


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


@dataclass(frozen=True)
class Findings:
    """The `p_value` against a map that does not change, the `lump` that it allows for, and the `departures`."""

    p_value: float
    lump: float | None  # over the least weight of an event, if the weights are counts
    departures: tuple[Departure, ...]

    @property
    def changes(self) -> bool:
        """Whether the test finds a change."""
        return self.p_value <= LEVEL


@dataclass(frozen=True, eq=False)
class Examination:
    """The `p_value` of a change in the `events`, their `flares`, and the `scan` of all that is in none.

    If the flares that were found first are large, they are `left_out` of the pooled map for all other departures.
    """

    events: Events
    p_value: float
    first_scan: Scan
    scan: Scan
    flares: Flares
    left_out: Flares

    @cached_property
    def episodes(self) -> tuple[Box, ...]:
        """The best boxes that surely depart from the pooled map, once the flares are set apart."""
        if self.p_value > LEVEL:
            return ()
        return episodes_of(self.scan, self.events, self.flares.counted_rest_of(self.events), LEVEL)

    @cached_property
    def findings(self) -> Findings:
        """What the summary says of the change."""
        departures = islice(self._departures(), MOST_DEPARTURES if self.p_value <= LEVEL else 0)
        return Findings(self.p_value, self.events.dispersion, tuple(departures))

    def _departures(self) -> Iterator[Departure]:
        # A change may be sure although no single box is. The best one then stands for it.
        candidates = [*self.flares.boxes, *self.episodes] or self.first_scan.boxes[:1]
        for box in _named(self.events, candidates):
            left_out = Flares.none(self.events) if box in self.left_out.boxes else self.left_out
            departure = _departure(self.events, left_out, box, self.first_scan.p_value(box.evidence))
            if (departure.observed < departure.expected) == box.is_low:
                yield departure


def examine(events: Events, recording: Recording, radii: list[float]) -> Examination:
    """Test the events for change, with discs of those radii, and find their flares."""
    scan = scan_boxes(events, events.counted, radii, recording.exposure)
    p_value = min(scan.p_value(scan.boxes[0].evidence) / FOR_BOXES, 1.0) if scan.boxes else 1.0
    if p_value > LEAST_BY_SHUFFLES:
        of_shuffles = p_value_of_change(events, Bins.of(events.slots, events.by_slot(events.weight)))
        p_value = min(p_value, of_shuffles / (1 - FOR_BOXES))
    none = Flares.none(events)
    flares = with_flares_of(scan, events, none, LEVEL) if p_value <= LEVEL else none
    if not flares:
        return Examination(events, p_value, scan, scan, flares=none, left_out=none)

    # Beside a flare, its own boxes would crowd out all others. Beside a large one, other places seem high too.
    later_scan = scan_boxes(events, flares.counted_rest_of(events), radii, recording.exposure)
    if flares.share @ events.weight <= LARGE_FLARES * events.weight.sum():
        return Examination(events, p_value, scan, later_scan, flares=flares, left_out=none)
    all_flares = with_flares_of(later_scan, events, flares, LEVEL)
    return Examination(events, p_value, scan, later_scan, flares=all_flares, left_out=flares)


def _named(events: Events, candidates: list[Box]) -> Iterator[Box]:
    """Yield the boxes from the best down, without any that meets a better one of about its size."""
    taken: list[Box] = []
    for box in sorted(candidates, reverse=True):
        if not any(boxes_meet(events, box, other) and not _differ_in_scale(box, other) for other in taken):
            taken.append(box)
            yield box


def _differ_in_scale(one: Box, other: Box) -> bool:
    """Return whether one box is both far longer and far wider than the other, as a district's season around a flare."""
    brief, long = sorted((one, other), key=lambda box: box.length)
    return long.length > OTHER_SCALE * brief.length and long.radius > OTHER_SCALE * brief.radius


def _departure(events: Events, left_out: Flares, box: Box, p_value: float) -> Departure:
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
    round_off = SAME_PLACE * np.abs(events.xy).max()
    at_heaviest = np.hypot(*(events.xy - events.xy[heaviest]).T) <= round_off
    if weight[cells[at_heaviest[cells]]].sum() >= AT_ONE_PLACE * weight[cells].sum():
        centre, radius, disc = events.xy[heaviest], 0.0, at_heaviest
    else:
        centre = events.places_xy[box.centre]
        distances = np.hypot(*(events.xy - centre).T)
        radius = box.radius or float(distances[cells].max())
        disc = distances <= radius + round_off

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
