"""`Slots`: the shortest stretches of time that a series tells apart.

If the times are rounded, a slot is one of their steps. A date stands for the day, the week or the month that it names,
and a plain number for half a step on either side. Other times get even slots.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femkde.base.arrays import Array
from femkde.tables.calendar import SECONDS
from femkde.tables.calendar_units import DAY, HOUR, MONTH, YEAR, Unit
from femkde.tables.layouts import MONTHS
from femkde.tables.rounding import Spacing, Step
from femkde.tables.timeline import Timeline

EVEN_SLOTS = 1008  # for times that are not rounded: 24 frames and 21 both divide it
MOST_SLOTS = 8192  # which is 22 years of days
MOST_IN_A_CYCLE = 400  # which is a year of days
MOST_HOURLY_DAYS = 60  # a longer series has slots of whole days, so that a date does not ask for its midnight
SLOTS_PER_BANDWIDTH = 3  # at least, if the user gives a bandwidth in time and the times are precise enough
ROUND_SECONDS = (1, 2, 5, 10, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, SECONDS)
ROUND_OFF = 1e-4  # of a slot: a time that falls so little short of one lies in it

OFF_STEP = 0.1  # of their length, by which two steps may differ and count as the same
SLACK = 0.25  # of a slot of a cycle: the steps of a calendar are uneven, and may come so much before its even edges
HEAPED = 0.1  # of the rows: if so many more than chance gives lie on full hours or whole numbers, those are rounded
FEWEST_MARKS = 12  # full hours or whole numbers in a series, for its slots to be as long as that


@dataclass(frozen=True, eq=False)
class Slots:
    """The `edges` (k + 1,) of the slots on a timeline, and the `step` to which the times are rounded, if any."""

    line: Timeline
    edges: Array
    step: Step | None
    is_heaped: bool = False  # whether many times lie on full hours or whole numbers, which are then the slots

    def __len__(self) -> int:
        return len(self.edges) - 1

    @cached_property
    def steps(self) -> bool:
        """Whether each slot is one step of the times."""
        return self.step is not None and math.isclose(self.lengths.mean(), self.step.length, rel_tol=OFF_STEP)

    @property
    def step_in_words(self) -> str | None:
        """What each time is taken to stand for, if that may not be plain to the user."""
        step = self.step
        if self.is_heaped:
            mark = "hour" if self.line.clock.dated else "number"
            return f"many times look rounded to a whole {mark}, so nothing shorter is told apart"
        if step is None or not self.line.clock.dated or step.length < 2 or step.months == MONTH:
            return None
        if step.months is not None:
            return f"each date stands for {step.months.count} months, from {MONTHS[step.months.late].title()} on"
        about = "about " if step.is_uneven else "the "
        verb = "end" if step.ends_on_its_date else "start"
        return f"each date stands for {about}{step.length:.0f} days that {verb} on it"

    @cached_property
    def lengths(self) -> Array:
        """The length (k,) of each slot."""
        return np.diff(self.edges)

    @property
    def middles(self) -> Array:
        """The middle (k,) of each slot."""
        return self.edges[:-1] + self.lengths / 2

    @property
    def span(self) -> float:
        """The time from the first edge to the last."""
        return float(self.edges[-1] - self.edges[0])

    def of(self, times: Array) -> Array:
        """Return the slot of each of the folded times. One beyond the ends of a line gets the slot at that end."""
        times = times + self._lead
        if self.line.period:
            times = self.edges[0] + (times - self.edges[0]) % self.span
        return np.clip(np.searchsorted(self.edges, times, "right") - 1, 0, len(self) - 1)

    @cached_property
    def _lead(self) -> float:
        """The time by which a row may come before its slot."""
        step = self.step
        if step is None or not (self.line.period and self.line.clock.dated) or step.length < 2:
            return ROUND_OFF * float(self.lengths.min())
        if step.months is not None and self.line.period == "year":
            return ROUND_OFF
        return -step.length / 2 if step.ends_on_its_date else SLACK * step.length

    def placed(self, times: Array) -> Array:
        """Return rows' folded times, with each rounded one moved to the middle of the step that it stands for."""
        return self.middles[self.of(times)] if self.steps else times

    def shares_between(self, start: float, end: float) -> Array:
        """Return the part (k,) of each slot that lies between two times. In a cycle they may run past its ends."""
        shares = np.zeros(len(self))
        for shift in (-self.span, 0, self.span) if self.line.period else (0,):
            overlap = np.minimum(self.edges[1:], end + shift) - np.maximum(self.edges[:-1], start + shift)
            shares += np.maximum(overlap, 0) / self.lengths
        return np.where(shares > ROUND_OFF * shares.max(), shares, 0)


def slots_for(line: Timeline, spacing: Spacing, step: Step | None) -> Slots:
    """Return the slots of a timeline whose times have that spacing, and are rounded to that `step`."""
    least = 0.0 if step is None else step.length
    mark = HOUR.days if line.clock.dated else 1.0
    is_heaped = least < mark and _is_heaped(line, spacing, mark, least)
    if is_heaped:
        least = mark
    if line.period is not None:
        edges = _edges_in_cycle(line, spacing, step, least)
    elif line.clock.dated:
        edges = _edges_of_dates(line, spacing, step, least)
    else:
        edges = _edges_of_numbers(line, spacing, step, is_heaped)
    return Slots(line, edges, step, is_heaped)


def _is_heaped(line: Timeline, spacing: Spacing, mark: float, step: float) -> bool:
    """Return whether some of the times are rounded to a `mark`, such as the hour. Shorter slots would show a comb."""
    length = line.length if line.period else spacing.last - spacing.distinct[0]
    marks = line.to_local(spacing.distinct) / mark
    on_a_mark = np.abs(marks - np.round(marks)) < ROUND_OFF
    return bool(length >= FEWEST_MARKS * mark and np.average(on_a_mark, weights=spacing.rows) > step / mark + HEAPED)


def _most_slots(line: Timeline, length: float, usual: int) -> int:
    """Return the `usual` limit on the number of slots, or a higher one if a given bandwidth in time needs it."""
    given = line.given_bandwidth
    if given is None:
        return usual
    return int(np.clip(SLOTS_PER_BANDWIDTH * length / given, usual, MOST_SLOTS))


def _round_length(least: float, step: Step | None) -> float:
    """Return the shortest round length of at least so many days, which is also a whole number of steps."""
    step_seconds = 1 if step is None else round(step.length * SECONDS)
    for seconds in ROUND_SECONDS:
        if seconds >= round(least * SECONDS) and seconds % step_seconds == 0:
            return seconds / SECONDS
    whole = max(step_seconds / SECONDS, 1)
    return math.ceil(least / whole - ROUND_OFF) * whole


def _edges_of_dates(line: Timeline, spacing: Spacing, step: Step | None, least: float) -> Array:
    """Return the edges of the slots of dates that are not folded."""
    first, last = float(spacing.distinct[0]), spacing.last
    local_first, local_last = line.to_local(np.array([first, last])).tolist()
    if step is not None and step.months is not None:
        return line.from_local(step.months.edges(local_first, local_last))
    if (
        step is not None
        and step.length > 1
        and (step.is_uneven or step.ends_on_its_date)
        and spacing.distinct[-1] == last
    ):
        return line.from_local(_edges_at_dates(line.to_local(spacing.distinct), step))

    span = last - first
    most = _most_slots(line, span, MOST_HOURLY_DAYS * 24)
    length = _round_length(max(least, span / most), step)
    is_long = span > MOST_HOURLY_DAYS and (line.given_bandwidth or math.inf) >= SLOTS_PER_BANDWIDTH
    if is_long or length >= 1:
        length = _round_length(max(least, span / MOST_SLOTS, 1), step)
        start = float(DAY.start_of(DAY.number_of(local_first)))
        count = math.floor((local_last - start) / length + ROUND_OFF) + 1
        edges = line.from_local(start + length * np.arange(count + 1))
    else:
        lead = local_first - first
        edges = Unit(length).edges(local_first, last + lead) - lead
    if step is not None and step.length >= 1:
        return edges
    return _cut(edges, first, last + (0 if step is None else step.length))


def _edges_at_dates(local: Array, step: Step) -> Array:
    """Return edges that follow the dates (k,). A stray date joins the step beside it, and a pause is divided evenly."""
    days = DAY.start_of(DAY.number_of(local))
    edges = [days[0]]
    for day in days[1:]:
        steps = round((day - edges[-1]) / step.length)
        edges += np.round(np.linspace(edges[-1], day, steps + 1)[1:]).tolist()
    length = round(step.length)
    if step.ends_on_its_date:
        return np.array([edges[0] - length, *edges[:-1], days[-1]]) + 1
    return np.array([*edges, edges[-1] + length])


def _edges_of_numbers(line: Timeline, spacing: Spacing, step: Step | None, is_heaped: bool) -> Array:
    """Return the edges of the slots of plain numbers that are not folded."""
    first, last = float(spacing.distinct[0]), spacing.last
    most = _most_slots(line, last - first, EVEN_SLOTS)
    if is_heaped and last - first <= MOST_SLOTS:
        return np.arange(math.floor(first), math.floor(last) + 2.0)
    if step is None:
        return np.linspace(first, last, most + 1)
    count = round((last - first) / step.length) + 1
    start, end = first - step.length / 2, last + step.length / 2
    if count <= MOST_SLOTS:
        return np.linspace(start, end, count + 1)
    length = math.ceil(count / most) * step.length
    return _cut(start + length * np.arange(most + 2), start, end)


def _edges_in_cycle(line: Timeline, spacing: Spacing, step: Step | None, least: float) -> Array:
    """Return the edges of the slots of one cycle."""
    if line.period == "year" and step is not None and step.months is not None:
        first = step.months.number_of(line.start - 1) + 1
        return step.months.start_of(first + np.arange(YEAR.count // step.months.count + 1))
    most = _most_slots(line, line.length, MOST_IN_A_CYCLE)
    if line.clock.dated:
        length = least if least > 1 else _round_length(max(least, line.length / most), step)
    else:
        length = math.ceil(line.length / most / least - ROUND_OFF) * least if least else line.length / most
    count = max(math.floor(line.length / length + SLACK), 2)

    start = line.start
    if not line.clock.dated and step is not None and least == step.length:
        start += (spacing.distinct[0] + ROUND_OFF * least) % least - ROUND_OFF * least - least / 2
    edges = np.linspace(start, start + line.length, count + 1)
    if line.clock.dated and length >= 2:
        edges[1:-1] = np.round(edges[1:-1])
    return edges


def _cut(edges: Array, start: float, end: float) -> Array:
    """Return the edges with new ends. What is left of a slot there joins its neighbour, if it is under half of one."""
    half = np.diff(edges).mean() / 2
    return np.concatenate([[start], edges[(edges > start + half) & (edges < end - half)], [end]])
