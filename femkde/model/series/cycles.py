"""Whether a departure in a period comes round again, or is something that happened once and was folded in."""

from __future__ import annotations

import operator
from collections import Counter
from dataclasses import replace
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
STANDS_OUT = 2  # times the next greatest cycle's part in it
FEW = 3  # events: the other cycles must depart by more than that, and a cycle needs more for odds of its own


class _Cells(NamedTuple):
    """Whether each cell (k,) is at the place of a departure, and at its time, whose `middle` is in the folded cycle."""

    is_there: Array
    is_then: Array
    middle: float

    @classmethod
    def of(cls, events: Events, departure: Departure) -> _Cells:
        in_window = events.slots.shares_between(departure.start, departure.end) > 0
        is_there = cells_near(events, departure.centre, departure.radius)
        return cls(is_there, in_window[events.slot], (departure.start + departure.end) / 2)


class _Tally(NamedTuple):
    """The weight in each cycle at a departure's place and elsewhere, at its time and at other times.

    A cycle is centred on that time, and is numbered by the periods after the folded one.
    """

    there_then: Counter[int]
    elsewhere_then: Counter[int]
    there_otherwise: Counter[int]
    elsewhere_otherwise: Counter[int]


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
    cycles = sorted(tally.there_then.keys() | tally.elsewhere_then.keys())
    seen, elsewhere, there_otherwise, elsewhere_otherwise = (np.array([each[k] for k in cycles]) for each in tally)
    few = FEW * least_weight
    overall_odds = (tally.there_otherwise.total() + least_weight) / (tally.elsewhere_otherwise.total() + least_weight)
    own_odds = (there_otherwise + few) / (elsewhere_otherwise + few / overall_odds)
    for usual in (own_odds * elsewhere, overall_odds * elsewhere):
        departures = usual - seen if is_low else seen - usual
        greatest = int(departures.argmax())
        others = np.delete(departures, greatest)
        share_of_others = 1 - (usual[greatest] + TINY) / (usual.sum() + TINY)
        recurs = others.sum() >= max(RECURS * share_of_others * departures.sum(), few)
        if not recurs and departures[greatest] > STANDS_OUT * others.max(initial=0):
            return cycles[greatest]
    return None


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

    return [
        _Tally(
            there_then=by_cycle(is_there & is_then, middle),
            elsewhere_then=by_cycle(~is_there & is_then, middle),
            there_otherwise=by_cycle(is_there & ~is_then, middle),
            elsewhere_otherwise=by_cycle(~is_there & ~is_then, middle),
        )
        for is_there, is_then, middle in all_cells
    ]


def _merged(first: list[_Tally], second: list[_Tally]) -> list[_Tally]:
    return [_Tally(*map(operator.add, one, other)) for one, other in zip(first, second, strict=True)]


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
