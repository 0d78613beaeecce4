"""Whether a departure in a period comes round again, or is something that happened once and was folded in."""

from __future__ import annotations

from collections import Counter
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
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

RECURS = 0.5  # of their fair share of a departure's evidence, which the other cycles hold if it comes round again


class _Witnesses(NamedTuple):
    """The `cells` (k,) whose weight makes a departure, by exceeding the `usual`, and the `middle` of their window."""

    cells: Array
    usual: float
    middle: float


def with_cycles(findings: Findings, events: Events, recording: Recording, unfolded: Source) -> Findings:
    """Return the findings with those departures marked that are from one cycle. That takes a pass over the rows."""
    if not findings.departures or recording.passes.max() == 1:
        return findings
    witnesses = [_witnesses_of(events, departure) for departure in findings.departures]
    with step("telling the cycles apart"):
        weights = unfolded.reduce(partial(_weights_of_chunk, events, witnesses))

    departures = []
    for number, (departure, (cells, usual, _)) in enumerate(zip(findings.departures, witnesses, strict=True)):
        by_cycle = Counter({cycle: weight for (owner, cycle), weight in weights.items() if owner == number})
        ((busiest, in_the_busiest),) = by_cycle.most_common(1)
        share_of_others = 1 - 1 / recording.passes[events.slot[cells]].max()
        excess_in_others = by_cycle.total() - in_the_busiest - share_of_others * usual
        happened_once = excess_in_others < RECURS * share_of_others * (by_cycle.total() - usual)
        one_cycle = _label(recording.slots, departure, busiest) if happened_once else None
        departures.append(departure._replace(one_cycle=one_cycle))
    return replace(findings, departures=tuple(departures))


def _witnesses_of(events: Events, departure: Departure) -> _Witnesses:
    """Return the cells of an excess. A lull has few of its own, and stands out by those elsewhere at its time."""
    is_then = (events.slots.shares_between(departure.start, departure.end) > 0)[events.slot]
    is_there = cells_near(events, departure.centre, departure.radius)
    middle = (departure.start + departure.end) / 2
    if departure.observed < departure.expected:
        return _Witnesses(is_then & ~is_there, 0.0, middle)
    return _Witnesses(is_then & is_there, departure.expected, middle)


def _weights_of_chunk(events: Events, witnesses: list[_Witnesses], rows: Rows) -> Counter[tuple[int, int]]:
    """Return the weight of rows in the plane, by the number of a departure and the periods after its folded time."""
    line = events.slots.line
    rows = rows.take(np.isfinite(np.asarray(rows.time)))
    times = np.asarray(rows.time)
    cell = events.cells_of(replace(rows, time=line.fold(times)))
    weights: Counter[tuple[int, int]] = Counter()
    for number, (cells, _, middle) in enumerate(witnesses):
        inside = cells[cell]
        periods_later = np.round((times[inside] - middle) / true_period(line)).astype(int)
        cycles, which = np.unique(periods_later, return_inverse=True)
        sums = np.bincount(which, rows.weights_or_ones[inside])
        weights.update({(number, cycle): weight for cycle, weight in zip(cycles.tolist(), sums.tolist(), strict=True)})
    return weights


def _label(slots: Slots, departure: Departure, periods_later: int) -> str:
    """Return the year of a departure in one cycle, or for any other period the time at which it starts."""
    line = slots.line
    shift = periods_later * true_period(line)
    if not line.clock.dated:
        return f"{slots.placed(np.array(departure.start)) + shift:.12g}"
    if line.period == "year":
        year, _, _ = format_time((departure.start + departure.end) / 2 + shift).partition("-")
        return year
    return label_in_cycle(departure.start + shift, line.clock.cycle, line.length < DAY)
