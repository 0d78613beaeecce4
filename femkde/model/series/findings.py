"""`Findings`: how sure it is that the places change with time, and where and when they depart most."""

from __future__ import annotations

from dataclasses import dataclass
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
FOR_BOXES = 0.2  # of that level. The rest is for the shuffles, which cannot tell one large count from chance
LEAST_BY_SHUFFLES = 1 / (SHUFFLES + 1) / (1 - FOR_BOXES)  # the p-value of a change that beats them all
MOST_DEPARTURES = 5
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
    lump: float | None  # over the weight of the lightest record, if the weights are counts
    departures: tuple[Departure, ...]

    @property
    def changes(self) -> bool:
        """Whether the test finds a change."""
        return self.p_value <= LEVEL


class Examination(NamedTuple):
    """The `findings`, the `flares`, and the `episodes`: all other boxes that surely depart from the pooled map."""

    findings: Findings
    flares: Flares
    episodes: tuple[Box, ...] = ()


def examine(events: Events, recording: Recording, radii: list[float]) -> Examination:
    """Test the events for change, with discs of those radii, and find their flares and episodes."""
    scan = scan_boxes(events, events.counted, radii, recording.exposure)
    p_value = min(scan.p_value(scan.boxes[0].evidence) / FOR_BOXES, 1.0) if scan.boxes else 1.0
    if p_value > LEAST_BY_SHUFFLES:
        of_shuffles = p_value_of_change(events, Bins.of(events.slots, events.by_slot(events.weight)))
        p_value = min(p_value, of_shuffles / (1 - FOR_BOXES))
    lump = events.lump / events.least_weight if events.are_counts else None
    if p_value > LEVEL:
        return Examination(Findings(p_value, lump, ()), Flares.none(events))

    flares = with_flares_of(scan, events, Flares.none(events), LEVEL)
    candidates = [(box, events.weight) for box in flares.boxes]
    of_the_rest, weight = scan, events.weight
    if flares.share @ events.weight > LARGE_FLARES * events.weight.sum():
        # Beside a large flare, all other places seem high at all other times, and may hide a small one.
        of_the_rest = scan_boxes(events, flares.counted_rest_of(events), radii, recording.exposure)
        weight = flares.rest_of(events)
        flares = with_flares_of(of_the_rest, events, flares, LEVEL)
        candidates += [(box, weight) for box in flares.boxes[len(candidates) :]]

    episodes = episodes_of(of_the_rest, events, flares.counted_rest_of(events), LEVEL)
    candidates += [(box, weight) for box in episodes]
    candidates.sort(key=lambda candidate: -candidate[0].evidence)
    if not candidates:  # the change is sure, but no single box is, so the best one stands for it
        candidates = [(box, weight) for box in scan.boxes[:1]]
    return Examination(Findings(p_value, lump, _departures(events, scan, candidates)), flares, episodes)


def _departures(events: Events, scan: Scan, candidates: list[tuple[Box, Array]]) -> tuple[Departure, ...]:
    """Return the first few boxes that meet no earlier one. Each comes with the weights (k,) in which it was found."""
    taken: dict[Box, Departure] = {}
    for box, weight in candidates:
        if len(taken) == MOST_DEPARTURES:
            break
        if not any(boxes_meet(events, box, other) for other in taken):
            departure = _departure(events, weight, box, scan.p_value(box.evidence))
            if (departure.observed < departure.expected) == box.is_low:
                taken[box] = departure
    return tuple(taken.values())


def _departure(events: Events, weight: Array, box: Box, p_value: float) -> Departure:
    """Return the box, drawn tight around its events and counted again by where they are.

    All its events are observed. Those that are expected follow the weights (k,), which may leave out large flares.
    """
    slots = events.slots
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
        beside_flares=weight is not events.weight,
    )
