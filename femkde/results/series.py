"""`Series`: a density that changes in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate, RawPoints
from femkde.analysis.surface import Surface
from femkde.base.aliases import PointsLike, Time, Values
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting, step
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted
from femkde.model.series.base import Frame, Frames
from femkde.model.series.departures import Departure
from femkde.model.series.findings import Findings
from femkde.output.densities import PointsOfFrame
from femkde.output.series import SeriesFields, Strand
from femkde.problem.record import Record
from femkde.results.base import Result
from femkde.results.density import Density
from femkde.tables.account import AS_WRITTEN
from femkde.tables.calendar import DAY, MINUTES
from femkde.tables.slots import Slots
from femkde.tables.source import Edited, Rows
from femkde.tables.stretches import TO, Stretches, label_between

KEPT_FRAMES = 64  # the latest ones that were asked for
ROUND_OFF = 1e-6  # of the series' length, by which a time may lie beyond its ends


@dataclass(frozen=True)
class SeriesParts:
    """All that a series is made of. One that was pickled has no raw `points`."""

    domain: PlanarDomain
    record: Record
    frames: Frames
    findings: Findings
    stretches: Stretches  # of the frames that are drawn and written
    points: RawPoints | None


class Series(Result):
    """Where and how often events happen, at any time. `estimate_over_time` makes one."""

    _kind = SeriesFields

    def __init__(self, parts: SeriesParts) -> None:
        super().__init__(parts.domain, panels=len(parts.stretches))
        self._parts = parts
        self._record, self._frames, self._stretches = parts.record, parts.frames, parts.stretches
        self._slots, self._line = parts.frames.recording.slots, parts.frames.recording.line
        self._kept: dict[float, Estimate] = {}

    def __reduce__(self) -> tuple[type[Series], tuple[SeriesParts]]:
        """Leave the raw points out of a pickle."""
        return Series, (replace(self._parts, points=None),)

    def __repr__(self) -> str:
        return f"<Series of {len(self._stretches)} times: {note_on(self, self._record.described)}>"

    @property
    def times(self) -> Array:
        """The times that name the frames which are drawn and written: NumPy dates, or numbers. A cycle lies in 2001."""
        return self._line.shown(self._stretches.times)

    @property
    def stretches(self) -> Array:
        """The start and the end (k, 2) of the stretch of time that each of those frames stands for."""
        return np.column_stack([self._line.shown(self._stretches.starts), self._line.shown(self._stretches.ends)])

    @property
    def time_bandwidth(self) -> float:
        """The standard deviation of the narrowest kernel in time: in days, or in the unit of plain numbers."""
        return self._frames.bandwidth

    def frame(self, time: Time, end: Time | None = None) -> Density:
        """Return where the events are at that time, or on average from then to the `end`.

        The label of a frame, such as "2022-08", gives that frame. Its `total_weight` is the number of events in a day,
        or in a unit of time.
        """
        stretches = self._stretches
        # Under a plain kernel, a label that is also a moment means that moment.
        is_label = isinstance(time, str) and time in stretches.labels and (TO in time or self._frames.adapts)
        if is_label and end is None:
            return Density(self._drawn_frame(stretches.labels.index(str(time))))
        if end is None:
            estimate = self._estimate_at(self._moment(time))
        else:
            slack = DAY if self._line.clock.dated else 0.0  # a stretch may cover the whole of the first or the last day
            estimate = self._estimate_between(self._moment(time, slack), self._moment(end, slack))
        unit_length, unit_name = self._line.unit_of(time)
        if unit_length != 1:
            record = self._record_of_rate(estimate.record.total_weight * unit_length, unit_name)
            estimate = replace(estimate, record=record)
        return Density(estimate)

    def intensity(self, xy: PointsLike, time: Time | Values) -> Array:
        """Return the events per unit of area and time, at points (..., 2) and their times. It is 0 off the series."""
        places, moments = _paired(self._positions(xy), self._line.parse(time))
        covered = self._covers(moments, *self._frames.ends)
        places, in_series = places[covered], np.zeros(np.count_nonzero(covered))
        if len(places):
            for density, rates in self._frames.terms(moments[covered]):
                surface = Surface(self._domain, self._frames.pooled.mesh, density)
                in_series[rates > 0] += rates[rates > 0] * surface.at(places[rates > 0], 0)

        intensity = np.where(np.isnan(moments), np.nan, 0.0)
        intensity[covered] = in_series
        unit_length, _ = self._line.unit_of(time)
        return intensity[()] * self._record.total_weight * unit_length

    def summary(self) -> dict[str, Any]:
        """Return the facts of the pooled map and of the time, as `femkde estimate --time COL --json` prints them."""
        frames, line, findings, labels = self._frames, self._line, self._parts.findings, self._stretches.labels
        surface = Surface(self._domain, frames.pooled.mesh, frames.values)
        pooled = Density(Estimate(surface, frames.pooled, self._record, points=None))
        first, last = labels[0].partition(TO)[0], labels[-1].rpartition(TO)[2]
        span = labels[0] if len(labels) == 1 else f"{first} to {labels[-1].partition(TO)[0] if last == first else last}"
        passes = frames.recording.passes
        return pooled.summary() | {
            "times": self._plain(self._stretches.times),
            "time_bandwidth": self.time_bandwidth,
            "time_zone": _zone_of(self),
            "time_step": self._slots.step_in_words,
            "period": line.period,
            "cycles": [int(passes.min()), int(passes.max())] if line.period else None,
            "gaps": [f"between {label}" for label in frames.recording.gap_labels],
            "in_time": f"{counted(len(labels), 'frame')}, {span}{self._bandwidth_in_words('; ')}",
            "frames": self._facts_of_frames(),
            "at_stations": frames.at_stations,
            "changes": findings.changes,
            "change_p_value": findings.p_value,
            "dispersion": findings.lump,
            "departures": [self._facts_of_departure(departure) for departure in findings.departures],
        }

    def _facts_of_frames(self) -> list[dict[str, Any]]:
        """Return the label, the ends and the estimated weight of each frame."""
        stretches = self._stretches
        totals = [self._frames.share_between(*ends) * self._record.total_weight for ends in stretches.reaches]
        columns = stretches.labels, self._plain(stretches.starts), self._plain(stretches.ends), totals
        return [dict(zip(("label", "start", "end", "total"), row, strict=True)) for row in zip(*columns, strict=True)]

    def _facts_of_departure(self, departure: Departure) -> dict[str, Any]:
        start, end = self._plain(np.array([departure.start, departure.end]))
        return {
            "time": label_between(self._slots, departure.start, departure.end),
            "start": start,
            "end": end,
            **self._domain.position_of(departure.centre),
            "radius": departure.radius,
            "observed": departure.observed,
            "expected": departure.expected,
            "p_value": departure.p_value,
            "beside_flares": departure.beside_flares,
            "one_cycle": departure.one_cycle,
        }

    def _plain(self, moments: Array) -> list[Any]:
        """Return moments as JSON can hold them."""
        shown = self._line.shown(moments)
        return [str(time) for time in shown] if self._line.clock.dated else shown.tolist()

    def _bandwidth_in_words(self, lead: str) -> str:
        """Return the bandwidth in time after that lead, or nothing if the frames have no single one."""
        if self._line.given_bandwidth is None and self._frames.adapts:
            return ""
        return f"{lead}bandwidth in time {self._line.describe(self.time_bandwidth)}"

    def _make_fields(self) -> SeriesFields:
        return fields_for({None: self}, self._record.described)

    @cached_property
    def _strand(self) -> Strand:
        count = len(self._stretches)
        with step(f"finding {count} frames"):
            frames = [self._drawn_frame(0)]  # which factorises the flows once, before the threads share them
            frames += ordered_map(self._drawn_frame, counting(range(1, count)))
        return Strand(frames, self._frames.rates() * self._record.total_weight, self._parts.points)

    def _drawn_frame(self, number: int) -> Estimate:
        """Return the frame that stands for the stretch of that number. It holds any events in the pauses beside it."""
        stretches = self._stretches
        start, end = stretches.reaches[number]
        frame = self._frames.between(start, end)
        rate = frame.rate * (end - start) / (stretches.ends[number] - stretches.starts[number])
        return self._estimate_of(frame._replace(rate=float(rate)), partial(_in_frame, stretches, number))

    def _moment(self, time: Time, slack: float = 0.0) -> float:
        """Return one time that the user asks for as a moment, or refuse it if it is further outside than the slack."""
        line, edges = self._line, self._slots.edges
        moment = line.parse(time)
        if moment.shape:
            raise InputError("A frame is for one time. Ask for each time by itself.")
        if not self._covers(moment, min(line.start, edges[0]) - slack, max(line.end, edges[-1]) + slack):
            first, last = line.label(edges[0]), line.label(edges[-1] - ROUND_OFF * self._slots.span)
            if line.clock.dated and line.label(float(moment)) in (first, last):  # then only the time of day shows why
                first, last = line.label(edges[0], 1 / MINUTES), line.label(edges[-1], 1 / MINUTES)
            raise InputError(f"The series runs from {first} to {last}, and {time} is not in it.")
        return float(moment)

    def _covers(self, moments: Array, start: float, end: float) -> Array:
        """Return whether each of the moments lies between those ends. A cycle covers all times."""
        if self._line.period:
            return np.isfinite(moments)
        return np.abs(moments - (start + end) / 2) <= (end - start) * (0.5 + ROUND_OFF)

    def _estimate_at(self, moment: float) -> Estimate:
        """Return the frame at a moment of the timeline, and keep it for the next question."""
        estimate = self._kept.get(moment)
        if estimate is None:
            is_near = partial(_near, self._slots, moment, self.time_bandwidth)
            estimate = self._estimate_of(self._frames.at(moment), is_near)
            # Threads share the frames that are kept, so the dictionary is replaced and never changed.
            self._kept = dict([*self._kept.items(), (moment, estimate)][-KEPT_FRAMES:])
        return estimate

    def _estimate_between(self, start: float, end: float) -> Estimate:
        """Return the mean frame between two moments. In a cycle, an earlier end lies in the next one."""
        line, edges = self._line, self._slots.edges
        if line.period and end <= start:
            end += line.length
        asked = end - start
        if not line.period:
            start, end = max(start, edges[0]), min(end, edges[-1])
        if end <= start:
            raise InputError("The end of a frame must come after its start, and some of the series must lie between.")
        is_within = partial(_near, self._slots, (start + end) / 2, (end - start) / 2)
        frame = self._frames.between(start, end)
        return self._estimate_of(frame._replace(rate=frame.rate * (end - start) / asked), is_within)

    def _estimate_of(self, frame: Frame, is_own: partial[Array]) -> Estimate:
        """Return a frame with its record, and with those rows that are its own."""
        unit_name = "day" if self._line.clock.dated else "unit of time"
        record = self._record_of_rate(frame.rate * self._record.total_weight, unit_name)
        points = self._parts.points
        if points is not None:
            points = PointsOfFrame(Edited.keeping(points.source, is_own), points.placement)
        return Estimate(Surface(self._domain, frame.fit.mesh, frame.density), frame.fit, record, points)

    def _record_of_rate(self, rate: float, unit_name: str) -> Record:
        """Return the record of a frame, whose weight is the `rate` of events in that unit of time."""
        return replace(self._record, total_weight=rate, quantity=f"{self._record.quantity} a {unit_name}")


def fields_for(by_group: dict[Any, Series], points: str) -> SeriesFields:
    """Return the fields of series that share their frames. `points` describes those of them all."""
    first = next(iter(by_group.values()))
    strands = {group: series._strand for group, series in by_group.items()}
    note = note_on(first, points, with_bandwidth=len(by_group) == 1)
    return SeriesFields(strands, first._frames.recording, first._stretches, note, _zone_of(first))


def parts_of(series: Series) -> SeriesParts:
    """Return all that is known of a series, for the result that is made of several."""
    return series._parts


def note_on(series: Series, points: str, with_bandwidth: bool = True) -> str:
    """Return what a picture says of all its frames, after a phrase for the `points`."""
    line, zone = series._line, _zone_of(series)
    note = points
    if isinstance(line.period, str):
        note += f", folded on a {line.period}"
    elif line.period:
        note += ", folded"
    if with_bandwidth:
        note += series._bandwidth_in_words(", ")
    if zone == AS_WRITTEN:
        shows_hours = ":" in series._stretches.labels[0]
        return f"{note}; times {AS_WRITTEN}" if shows_hours else note
    return note if zone is None else f"{note}; times in {zone}"


def _zone_of(series: Series) -> str | None:
    """Return the clock of the labels in words, or None for plain numbers."""
    return series._record.read["time"]["zone"]


def _in_frame(stretches: Stretches, number: int, rows: Rows) -> Array:
    return stretches.frame_of(np.asarray(rows.time)) == number


def _near(slots: Slots, moment: float, reach: float, rows: Rows) -> Array:
    """Return whether each row is within reach of a moment, or in its slot."""
    times = np.asarray(rows.time)
    apart = np.abs(slots.placed(times) - moment)
    if slots.line.period:
        apart = np.abs((apart + slots.span / 2) % slots.span - slots.span / 2)
    return (apart <= reach) | (slots.of(times) == slots.of(np.array(moment)))


def _paired(places: Array, moments: Array) -> tuple[Array, Array]:
    """Repeat the places (..., 2) or the moments, so that each place has its own."""
    try:
        *coordinates, moments = np.broadcast_arrays(*np.moveaxis(places, -1, 0), moments)
    except ValueError:
        raise InputError("Give one time, or one for each point.") from None
    return np.stack(coordinates, axis=-1), moments
