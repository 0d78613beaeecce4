"""`Findings`: how sure it is that the places change with time, and where and when they depart most."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from femkde.model.series.bins import Bins
from femkde.model.series.boxes import Box, boxes_meet
from femkde.model.series.departures import Departure, boxes_to_name, departure_of
from femkde.model.series.episodes import episodes_of, judged_once_fitted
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
LARGE_FLARES = 0.05  # of the weight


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
    def episode_boxes(self) -> tuple[Box, ...]:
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
        candidates = [*self.flares.boxes, *self.episode_boxes] or self.first_scan.boxes[:1]
        for box in boxes_to_name(self.events, self.first_scan, candidates, LEVEL):
            meets_a_flare = any(boxes_meet(self.events, box, flare) for flare in self.left_out.boxes)
            left_out = Flares.none(self.events) if meets_a_flare and not box.is_low else self.left_out
            departure = departure_of(self.events, left_out, box, self.first_scan.p_value(box.evidence))
            if (departure.observed < departure.expected) == box.is_low:
                yield departure


def examine(events: Events, recording: Recording, radii: list[float]) -> Examination:
    """Test the events for change, with discs of those radii, and find their flares."""
    scan = scan_boxes(events, events.counted, radii, recording.exposure)
    p_value = _p_value_of_boxes(scan, events)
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


def _p_value_of_boxes(scan: Scan, events: Events) -> float:
    """Return the p-value of a change by the best box. One that is not sure may have fallen between those tried."""
    if not scan.boxes:
        return 1.0
    best = scan.boxes[0]
    if scan.p_value(best.evidence) / FOR_BOXES > SURE:
        best = max(best, judged_once_fitted(scan, events, events.counted, best))
    return min(scan.p_value(best.evidence) / FOR_BOXES, 1.0)
