"""`Stretches`: the parts of a timeline that its frames stand for, and their names."""

from __future__ import annotations

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.calendar import format_time
from femkde.tables.calendar_units import DAY, HALF_MONTH, HOUR, MONTH, NAMED, QUARTER, YEAR, Unit
from femkde.tables.layouts import MONTHS
from femkde.tables.slots import OFF_STEP, ROUND_OFF, Slots
from femkde.tables.timeline import STEPS, Timeline

STEPS_IN_A_WEEK = 21  # three for each day
MOST_STEPS = 1000  # each frame costs a picture
FEWER_STEPS = (STEPS, 12, 8, 6, 4, 3, 2)  # the numbers of frames that several groups may share a figure with
TO = " to "  # between the two ends of a label


@dataclass(frozen=True, eq=False)
class Stretches:
    """The `starts` (k,) and `ends` (k,) of the frames, with the `times` (k,) and the `labels` that name them.

    They cover the series without overlap. Only if the rows have a few distinct times are the pauses between left out.
    """

    slots: Slots
    starts: Array
    ends: Array
    times: Array
    labels: list[str]

    def __len__(self) -> int:
        return len(self.starts)

    @property
    def bounds(self) -> Array:
        """The moments (k + 1,) that divide all the events among the frames. A pause is split in the middle."""
        return np.concatenate([self.starts[:1], (self.ends[:-1] + self.starts[1:]) / 2, self.ends[-1:]])

    @property
    def reaches(self) -> list[tuple[float, float]]:
        """The bounds before and after each frame. In a cycle the first and the last frame meet."""
        bounds = self.bounds
        if self.slots.line.period:
            pause = self.slots.span - (bounds[-1] - bounds[0])
            bounds[[0, -1]] += -pause / 2, pause / 2
        return list(pairwise(bounds.tolist()))

    def frame_of(self, times: Array) -> Array:
        """Return the frame of each of the rows' folded times."""
        return np.searchsorted(self.bounds[1:-1], self.slots.placed(times) + ROUND_OFF * self.slots.lengths.min())


def stretches_for(slots: Slots, steps: int | str | None, room: int = STEPS) -> Stretches:
    """Return the frames for the option `steps`. If that is None, they keep to the `room` that a figure has for them."""
    line, most = slots.line, min(room, STEPS)
    steps = checked_steps(steps)
    if isinstance(steps, str):
        return _named(slots, _edges_of_unit(slots, steps))
    if steps is None:
        seen = np.array(line.seen)
        slot_of_each = slots.of(seen)
        if line.resolution and slots.steps and 2 <= len(set(slot_of_each)) == len(seen) <= most:
            return _one_for_each(slots, seen, slot_of_each)
        steps = _usual_count(line, most)
    edges = _calendar_edges(slots, steps)
    return _named(slots, _even_edges(slots, steps) if edges is None else edges)


def label_between(slots: Slots, start: float, end: float) -> str:
    """Return the name of any stretch of whole slots. In a cycle it may run on into the next."""
    (label,) = _labels(slots, np.array([start]), np.array([end]), in_full=True)
    return label


def checked_steps(steps: object) -> int | str | None:
    """Return the option `steps` as a number, the name of a unit, or None. The command gives a number as text."""
    if steps is None:
        return None
    if isinstance(steps, str):
        word = steps.strip().lower()
        if word.removesuffix("s") in NAMED:
            return word.removesuffix("s")
        steps = int(word) if word.isdecimal() else steps
    if isinstance(steps, int | np.integer) and 1 <= steps <= MOST_STEPS:
        return int(steps)
    raise InputError(
        f"steps must be a whole number from 1 to {MOST_STEPS:,}, or one of {', '.join(NAMED)}, not {steps!r}."
    )


def _usual_count(line: Timeline, most: int) -> int:
    """Return the default number of frames, or the largest up to `most` that suits the period."""
    if line.period == "week":
        return STEPS_IN_A_WEEK if most >= STEPS_IN_A_WEEK else min(max(most, 2), 7)
    return next((count for count in FEWER_STEPS if count <= most), 2)


def _one_for_each(slots: Slots, seen: Array, slot_of_each: Array) -> Stretches:
    """Return a frame for each of a few distinct times."""
    order = np.argsort(slot_of_each)
    starts, ends = slots.edges[slot_of_each[order]], slots.edges[slot_of_each[order] + 1]
    return Stretches(slots, starts, ends, seen[order], _labels(slots, starts, ends))


def _unit_edges(slots: Slots, unit: Unit) -> Array:
    """Return the edges of the units that the series reaches into, of which the outer two are its own ends."""
    line, margin = slots.line, ROUND_OFF * slots.lengths.min()
    first, last = line.to_local(slots.edges[[0, -1]] + (margin, -margin))
    if unit.days < 1:  # the hours run on evenly where the clocks change
        lead = first - margin - slots.edges[0]
        edges = unit.edges(first, slots.edges[-1] - margin + lead) - lead
    else:
        edges = line.from_local(unit.edges(first, last))
    return np.concatenate([slots.edges[:1], edges[1:-1], slots.edges[-1:]])


def _edges_of_unit(slots: Slots, name: str) -> Array:
    """Return the edges of one frame for each unit of that name, or refuse the unit."""
    line, unit = slots.line, NAMED[name]
    if not line.clock.dated:
        raise InputError(f"The times are plain numbers, so give steps (--steps) as a number of frames, not {name!r}.")
    if slots.steps and unit.days < (1 - OFF_STEP) * slots.lengths.mean():
        step = line.describe(float(slots.lengths.mean()))
        raise InputError(f"The times are given in steps of {step}, so give steps (--steps) as more than a {name}.")
    if line.period and unit.days > line.length / 2 * (1 + OFF_STEP):
        raise InputError(f"The period does not hold two frames of a {name} each. Give shorter steps (--steps).")
    if slots.span / unit.days > MOST_STEPS:
        raise InputError(
            f"A frame for each {name} would make {slots.span / unit.days:,.0f}, and the limit is {MOST_STEPS:,}. Give "
            "longer steps (--steps), or pick fewer dates with points_where (--points-where)."
        )
    if slots.steps and math.isclose(unit.days, slots.lengths.mean(), rel_tol=OFF_STEP):
        return slots.edges  # the table's own weeks may start on any day
    return _unit_edges(slots, unit)


def _calendar_edges(slots: Slots, count: int) -> Array | None:
    """Return the edges of so many frames that each hold as many units of the calendar, if there are such."""
    line = slots.line
    if not line.clock.dated:
        return None
    has_months = line.period in (None, "year")
    for unit in (YEAR, MONTH, HALF_MONTH, DAY, HOUR) if has_months else (DAY, HOUR):
        if unit.days < (1 - OFF_STEP) * slots.lengths.mean():
            return None
        edges = _unit_edges(slots, unit)
        units_in_each, left_over = divmod(len(edges) - 1, count)
        frames = edges[:: max(units_in_each, 1)]
        # A scrap of a unit at either end would make a frame that rests on next to nothing.
        is_fair = np.diff(frames).min() >= np.diff(frames).max() / 4
        splits_steps = slots.steps and not np.allclose(_snapped(slots, frames), frames, rtol=0, atol=ROUND_OFF)
        if not left_over and is_fair and not splits_steps and (unit is not HALF_MONTH or units_in_each == 1):
            return frames
    return None


def _even_edges(slots: Slots, count: int) -> Array:
    """Return the edges of so many frames of about equal length. They keep steps and days whole, if they can."""
    edges = np.linspace(slots.edges[0], slots.edges[-1], count + 1)
    are_days = slots.line.clock.dated and np.median(slots.lengths) > 1 - OFF_STEP
    if (slots.steps or are_days) and count <= len(slots):
        return slots.edges[np.round(np.linspace(0, len(slots), count + 1)).astype(int)]
    return edges


def _snapped(slots: Slots, times: Array) -> Array:
    """Return the edge of a slot that is nearest to each time."""
    return slots.edges[np.searchsorted(slots.middles, times)]


def _named(slots: Slots, edges: Array) -> Stretches:
    """Return the frames between the edges. Each is named by its start in a cycle or a calendar, else by its middle."""
    line = slots.line
    starts, ends = edges[:-1], edges[1:]
    if line.clock.dated:
        by_start = bool(line.period) or _are_single_units(slots, starts, ends)
    else:
        by_start = bool(line.period) and edges[0] == line.start
    times = starts if by_start else line.fold((starts + ends) / 2)
    return Stretches(slots, starts, ends, times, _labels(slots, starts, ends))


def _are_single_units(slots: Slots, starts: Array, ends: Array) -> bool:
    """Return whether each stretch is one step of the times, or one unit of the calendar."""
    return _are_single_steps(slots, starts, ends) or _single_unit(slots, starts, ends) is not None


def _are_single_steps(slots: Slots, starts: Array, ends: Array) -> bool:
    return slots.steps and bool(np.allclose((ends - starts) / slots.lengths[slots.of(starts)], 1, atol=ROUND_OFF))


def _whole_unit(slots: Slots, starts: Array, ends: Array) -> Unit | None:
    """Return the longest calendar unit at which all the stretches start and end, apart from the series' ends."""
    line = slots.line
    inner = np.setdiff1d(np.append(starts, ends), slots.edges[[0, -1]])
    shown = line.to_local(inner if len(inner) else slots.edges[[0, -1]])
    units = (YEAR, QUARTER, MONTH, DAY, HOUR) if line.period in (None, "year") else (DAY, HOUR)
    longest = (ends - starts).max() * (1 + OFF_STEP)
    return next((unit for unit in units if unit.days <= longest and unit.has_edges_at(shown)), None)


def _single_unit(slots: Slots, starts: Array, ends: Array) -> Unit | None:
    """Return the unit of the calendar, if each stretch is just one."""
    unit = _whole_unit(slots, starts, ends)
    return unit if unit is not None and (ends - starts).max() < (1 + OFF_STEP) * unit.days else None


def _labels(slots: Slots, starts: Array, ends: Array, in_full: bool = False) -> list[str]:
    """Return distinct names for the stretches, such as '2022-03', 'Mon', '17:00' or '1 Jan to 15 Jan'.

    A single step of several days is named by its date, unless it is wanted `in_full`.
    """
    line, shortest = slots.line, float((ends - starts).min())
    step = float(slots.lengths.mean())
    are_single = _are_single_steps(slots, starts, ends)
    if not line.clock.dated:
        inset = step / 2 if slots.steps and shortest > (1 - ROUND_OFF) * step else 0.0
        firsts = [line.label(time, shortest) for time in _within_cycle(line, starts + inset)]
        lasts = [line.label(time, shortest) for time in _within_cycle(line, ends - inset)]
        return line.made_distinct(list(map(_joined, firsts, lasts)), starts)

    unit = _whole_unit(slots, starts, ends)
    if (line.period and unit in (YEAR, QUARTER)) or (unit is QUARTER and _single_unit(slots, starts, ends) is None):
        unit = MONTH
    precision = shortest if unit is None else unit.days
    if unit is None or unit is HOUR:
        precision = min(precision, HOUR.days)
    # A range of days or months names its last one. A range of the clock names the moment at which it ends.
    margin = HOUR.days if precision >= 1 else 0.0
    firsts = [_name(line, time, unit, precision) for time in _within_cycle(line, starts)]
    lasts = [_name(line, time, unit, precision) for time in _within_cycle(line, ends - min(margin, shortest / 2))]
    named_by_first = (
        are_single and not in_full and unit is not MONTH and not (slots.step and slots.step.ends_on_its_date)
    )
    if named_by_first or (unit is not None and unit is _single_unit(slots, starts, ends)):
        return line.made_distinct(firsts, starts)
    return line.made_distinct(list(map(_joined, firsts, lasts)), starts)


def _within_cycle(line: Timeline, times: Array) -> list[float]:
    """Return the times, with any that run past the end of a cycle moved back into it."""
    if line.period:
        times = np.where(times > line.end + ROUND_OFF * line.length / STEPS, times - line.length, times)
    return times.tolist()


def _name(line: Timeline, time: float, unit: Unit | None, precision: float) -> str:
    """Return the name of the unit of the calendar in which a time lies, or else the time with that precision."""
    if unit not in (YEAR, QUARTER, MONTH):
        return line.label(time, precision)
    year, month, _day = format_time(float(line.to_local(np.array([time]))[0]), with_clock=False).rsplit("-", 2)
    if line.period:
        return MONTHS[int(month) - 1][:3].title()
    if unit is YEAR:
        return year
    return f"{year}-Q{(int(month) + 2) // 3}" if unit is QUARTER else f"{year}-{month}"


def _joined(first: str, last: str) -> str:
    """Return the label of a range, which does not repeat the day before a time of day."""
    if first == last:
        return first
    day, _, _ = first.rpartition(" ")
    if day and ":" in last:
        last = last.removeprefix(day + " ")
    return first + TO + last
