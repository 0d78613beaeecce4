"""`Study`: the table of a series' events on a mesh that follows them, and what the test finds in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

from femkde.base.arrays import Array
from femkde.model.grading import SEARCH
from femkde.model.ratios import MOST_ANCHORS, Fineness, Ladder, ladder_for
from femkde.model.series.boxes import Box
from femkde.model.series.events import FEWEST_SLOTS, Events, count_events
from femkde.model.series.findings import LEVEL, SURE, Examination, Findings, examine
from femkde.model.series.flares import Flares, with_flares_of
from femkde.model.series.phases import in_phases
from femkde.model.series.scan import Scan, scan_boxes
from femkde.points.recording import Recording
from femkde.problem.posing import Problem, in_plane

# Wide kernels are tried on a coarse mesh, as each solves for a hundred loads.
COARSE = Fineness(edges_across=16, crowd=8, detailed=SEARCH.detailed, anchors=2500)
FINE = COARSE._replace(crowd=2)
FOR_ADDRESSES = COARSE._replace(crowd=0.5, anchors=MOST_ANCHORS)
DISTINCT = 0.95  # of the rows: if there are fewer places, those are addresses
MOST_DRAWN_LUMP = 2  # events, so that a flare takes about 25. It was chosen on measles by county


@dataclass(frozen=True, eq=False)
class Study:
    """The `events` on the mesh of the `fine` ladder, whose widths carry on from those of the `coarse` one."""

    recording: Recording
    coarse: Ladder
    fine: Ladder
    events: Events
    at_addresses: bool  # whether many places have events at several times

    @cached_property
    def _examined(self) -> Examination:
        return examine(self.events, self.recording, self._radii)

    @property
    def _radii(self) -> list[float]:
        return [*self.coarse.widths, *self.fine.widths]

    @property
    def p_value(self) -> float:
        """That of the test for change, which is made on first use."""
        return self._examined.p_value

    @property
    def findings(self) -> Findings:
        """What the test for change finds, with its departures."""
        return self._examined.findings

    @cached_property
    def as_drawn(self) -> Events:
        """The events with the lumps by which they are drawn.

        Outbreaks make counts very lumpy. The test must allow for that, but once a change is sure, each should show.
        """
        events = self.events
        most_lump = MOST_DRAWN_LUMP * events.least_weight
        if self.p_value > SURE or not (events.are_counts and events.are_whole) or events.lump <= most_lump:
            return events
        return replace(events, most_lump=most_lump)

    @property
    def lump_of_totals(self) -> float:
        """The weight of one independent event, for the totals through time.

        The total of a table or of a few years is known exactly, however much the counts swing from place to place.
        """
        events = self.as_drawn
        if events.are_counts and (events.is_a_table or events.n_times < FEWEST_SLOTS):
            return min(events.lump, MOST_DRAWN_LUMP * events.least_weight)
        return events.lump

    @cached_property
    def flares(self) -> Flares:
        """The flares that are drawn, with each phase of one as a flare of its own."""
        events, flares = self.as_drawn, self._examined.flares
        if events is not self.events:
            scan = scan_boxes(events, flares.counted_rest_of(events), self._radii, self.recording.exposure)
            flares = with_flares_of(scan, events, flares, LEVEL)
        return in_phases(events, flares)

    @property
    def episode_boxes(self) -> tuple[Box, ...]:
        """The best boxes that surely depart from the pooled map, once the flares are set apart."""
        return self._examined.episode_boxes

    @property
    def scan(self) -> Scan:
        """The scan from which those are taken."""
        return self._examined.scan

    @cached_property
    def rest(self) -> Array:
        """The weight (k,) of each cell that is in no flare."""
        return self.flares.rest_of(self.events)


def study_of(problem: Problem, recording: Recording) -> Study:
    """Make the meshes, and count the events in one pass."""
    data, own_mesh = problem.data, problem.domain.own_mesh
    n_places = data.n_places / data.sample.weight_fraction
    at_addresses = n_places < DISTINCT * data.n_points
    coarse = ladder_for(problem, data.sample.xy, COARSE, own_mesh)
    fine = ladder_for(problem, data.sample.xy, FOR_ADDRESSES if at_addresses else FINE, own_mesh)
    # A ladder's widest kernel is too flat to find anything, and the coarse mesh barely resolves its narrowest.
    widths = fine.widths[1:] or fine.widths
    on_coarse = max(len(coarse.widths) - 2, 1)

    stages = Ladder(coarse.mesh, widths[:on_coarse]), Ladder(fine.mesh, widths[on_coarse:])
    events = count_events(in_plane(problem), fine.mesh, recording.slots, n_places)
    return Study(recording, *stages, events, at_addresses)
