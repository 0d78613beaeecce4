"""Whether a departure in a period comes round again, or is something that happened once and was folded in."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.base.steps import step
from femkde.model.series.departures import Departure, cells_near
from femkde.model.series.events import Events
from femkde.model.series.findings import Findings
from femkde.points.gaps import true_period
from femkde.points.recording import Recording
from femkde.tables.account import label_in_cycle
from femkde.tables.calendar import DAY, format_time
from femkde.tables.slots import Slots
from femkde.tables.source import Rows, Source

RECURS = 0.5  # of their fair share of a departure, which the other cycles hold if it comes round again
TRACE = 0.02  # of a departure: if the other cycles hold less, that is no return, whatever their share
STANDS_OUT = 2  # times the next greatest cycle's part in it
FEW = 3  # events: the other cycles must depart by more than that, and a cycle needs more for odds of its own


class _Cells(NamedTuple):
    """Whether each cell (k,) is at the place of a departure, at its time, and in the half cycle before its `middle`."""

    is_there: Array
    is_then: Array
    is_earlier: Array
    middle: float  # in the folded cycle

    @classmethod
    def of(cls, events: Events, departure: Departure) -> _Cells:
        slots, middle = events.slots, (departure.start + departure.end) / 2
        is_then = slots.shares_between(departure.start, departure.end) > 0
        is_earlier = (middle - slots.middles) % slots.span < slots.span / 2
        is_there = cells_near(events, departure.centre, departure.radius)
        return cls(is_there, is_then[events.slot], is_earlier[events.slot], middle)


@dataclass(frozen=True)
class _Weights:
    """The weight in each cycle at a departure's place, and elsewhere.

    A cycle is centred on the departure, and is numbered by the periods after the folded one.
    """

    there: Counter[int]
    elsewhere: Counter[int]

    def __add__(self, other: _Weights) -> _Weights:
        return _Weights(self.there + other.there, self.elsewhere + other.elsewhere)

    def in_cycles(self, cycles: list[int]) -> tuple[Array, Array]:
        """Return the weights (c,) there and elsewhere."""
        return np.array([self.there[k] for k in cycles]), np.array([self.elsewhere[k] for k in cycles])


@dataclass(frozen=True)
class _Tally:
    """The weights before a departure's time, during it and after it."""

    before: _Weights
    during: _Weights
    after: _Weights

    def __add__(self, other: _Tally) -> _Tally:
        return _Tally(self.before + other.before, self.during + other.during, self.after + other.after)


def with_cycles(findings: Findings, events: Events, recording: Recording, unfolded: Source) -> Findings:
    """Return the findings with those departures marked that are from one cycle. That takes a pass over the rows."""
    if not findings.departures or recording.passes.max() == 1:
        return findings
    all_cells = [_Cells.of(events, departure) for departure in findings.departures]
    with step("telling the cycles apart"):
        tallies = unfolded.reduce(partial(_tallies_of_chunk, events, all_cells), _merged)

    departures = []
    for departure, tally in zip(findings.departures, tallies, strict=True):
        cycle = _only_cycle(tally, events.least_weight, is_low=departure.observed < departure.expected)
        label = None if cycle is None else _label(recording.slots, departure, cycle)
        departures.append(departure._replace(one_cycle=label))
    return replace(findings, departures=tuple(departures))


def _only_cycle(tally: _Tally, least_weight: float, is_low: bool) -> int | None:
    """Return the cycle in which the place departs most from its usual odds, or None if it does so in the others too.

    Each cycle is first judged by its own odds, as a place may open or grow. It is then judged by those of all cycles,
    as an outbreak that lasts most of a cycle raises its own.
    """
    cycles = sorted(tally.during.there.keys() | tally.during.elsewhere.keys())
    seen, elsewhere = tally.during.in_cycles(cycles)
    few = FEW * least_weight
    otherwise = tally.before + tally.after
    overall_odds = (otherwise.there.total() + least_weight) / (otherwise.elsewhere.total() + least_weight)

    def odds_in(weights: _Weights) -> Array:
        """Return each cycle's odds (c,), which are near the overall ones if it has few events."""
        there, not_there = weights.in_cycles(cycles)
        return (there + few) / (not_there + few / overall_odds)

    # A place that had not yet opened, or had closed for good, lacks nothing in that cycle.
    own_odds = np.minimum(odds_in(tally.before), odds_in(tally.after)) if is_low else odds_in(otherwise)
    for odds in (own_odds, overall_odds):
        usual = odds * elsewhere
        position = _standing_out(usual - seen if is_low else seen - usual, usual, few)
        if position is not None:
            return cycles[position]
    return None


def _standing_out(departures: Array, usual: Array, few: float) -> int | None:
    """Return the position of the greatest of the cycles' departures (c,), unless the others have their share too."""
    greatest = int(departures.argmax())
    others = np.delete(departures, greatest)
    share_of_others = 1 - (usual[greatest] + TINY) / (usual.sum() + TINY)
    to_recur = max(RECURS * share_of_others * departures.sum(), few, TRACE * departures.sum())
    is_far_ahead = departures[greatest] > STANDS_OUT * others.max(initial=0)
    return greatest if is_far_ahead and others.sum() < to_recur else None


def _tallies_of_chunk(events: Events, all_cells: list[_Cells], rows: Rows) -> list[_Tally]:
    """Return the tally of some rows in the plane for each departure."""
    line = events.slots.line
    rows = rows.take(np.isfinite(np.asarray(rows.time)))
    times = np.asarray(rows.time)
    cell = events.cells_of(replace(rows, time=line.fold(times)))

    def by_cycle(cells: Array, middle: float) -> Counter[int]:
        chosen = cells[cell]
        periods_later = np.round((times[chosen] - middle) / true_period(line)).astype(int)
        cycles, which = np.unique(periods_later, return_inverse=True)
        sums = np.bincount(which, rows.weights_or_ones[chosen])
        return Counter(dict(zip(cycles.tolist(), sums.tolist(), strict=True)))

    def weights_of(cells: _Cells, in_time: Array) -> _Weights:
        there, elsewhere = in_time & cells.is_there, in_time & ~cells.is_there
        return _Weights(by_cycle(there, cells.middle), by_cycle(elsewhere, cells.middle))

    return [
        _Tally(
            before=weights_of(cells, ~cells.is_then & cells.is_earlier),
            during=weights_of(cells, cells.is_then),
            after=weights_of(cells, ~cells.is_then & ~cells.is_earlier),
        )
        for cells in all_cells
    ]


def _merged(first: list[_Tally], second: list[_Tally]) -> list[_Tally]:
    return [one + other for one, other in zip(first, second, strict=True)]


def _label(slots: Slots, departure: Departure, periods_later: int) -> str:
    """Return the year of a departure in one cycle, or for any other period the time at which it starts."""
    line = slots.line
    shift = periods_later * true_period(line)
    if not line.clock.dated:
        return f"{slots.placed(np.array(departure.start)) + shift:.12g}"
    if line.period == "year":
        year, _, _ = format_time((departure.start + departure.end) / 2).partition("-")
        return str(int(year) + periods_later)
    return label_in_cycle(departure.start + shift, line.clock.cycle, line.length < DAY)
