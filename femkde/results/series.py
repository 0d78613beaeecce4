"""`Series`: a density that changes in time."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate, RawPoints
from femkde.analysis.surface import Surface
from femkde.base.aliases import PointsLike, Time, Values
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting, step
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.io.inputs import as_positions
from femkde.model.series import Frames
from femkde.output.densities import PointsOfFrame
from femkde.output.series import SeriesFields
from femkde.problem.record import Record
from femkde.results.base import Result
from femkde.results.density import Density
from femkde.tables.account import AS_WRITTEN
from femkde.tables.source import Edited, Rows

# Asked for very many times, `intensity` interpolates between this many frames to a bandwidth, and a few more.
KNOTS_PER_BANDWIDTH, EXTRA_KNOTS = 3, 8
KEPT_FRAMES = 64  # the latest ones that were asked for
ROUND_OFF = 1e-6  # of the series' length, by which a time may lie beyond its ends


class Series(Result):
    """Where and how often events happen, at any time. `estimate_over_time` makes one."""

    _kind = SeriesFields

    def __init__(
        self, domain: PlanarDomain, record: Record, frames: Frames, steps: Array, points: RawPoints | None
    ) -> None:
        super().__init__(domain, panels=len(steps))
        self._record, self._frames, self._line = record, frames, frames.line
        self._steps = steps  # the times that are drawn and written
        self._points = points
        self._kept: dict[float, Estimate] = {}

    def __reduce__(self) -> tuple[type[Series], tuple[Any, ...]]:
        """Leave the raw points and the factorised flows out of a pickle."""
        return Series, (self._domain, self._record, replace(self._frames), self._steps, None)

    def __repr__(self) -> str:
        return f"<Series of {len(self._steps)} times: {self._note()}>"

    @property
    def times(self) -> Array:
        """The times of the frames that are drawn and written: NumPy dates, or numbers. A cycle lies in 2001."""
        return self._line.shown(self._steps)

    @property
    def time_bandwidth(self) -> float:
        """The standard deviation of the kernel in time: in days, or in the unit of plain numbers."""
        return self._frames.timing.bandwidth

    def frame(self, time: Time) -> Density:
        """Return where the events are at that time. Its `total_weight` is their number in a day, or a unit of time."""
        line = self._line
        moment = line.parse(time)
        if moment.shape:
            raise InputError("A frame is for one time. Ask for each time by itself.")
        if not self._covers(moment):
            raise InputError(
                f"The series runs from {line.label(line.start)} to {line.label(line.end)}, and {time} is not in it."
            )
        estimate = self._estimate_at(float(moment))
        unit_length, unit_name = line.unit_of(time)
        if unit_length != 1:
            record = self._record_of_rate(estimate.record.total_weight * unit_length, unit_name)
            estimate = replace(estimate, record=record)
        return Density(estimate)

    def intensity(self, xy: PointsLike, time: Time | Values) -> Array:
        """Return the events per unit of area and time, at points (..., 2) and their times. It is 0 off the series."""
        places, moments = _paired(as_positions(xy, self._domain.crs), self._line.parse(time))
        covered = self._covers(moments)
        intensity = np.where(np.isnan(moments), np.nan, 0.0)

        knots = self._knots_for(moments[covered])
        position = np.interp(moments, knots, np.arange(len(knots))) if len(knots) else moments
        for number, knot in enumerate(knots.tolist()):
            nearness = 1 - np.abs(position - number)
            near = covered & (nearness > 0)
            if near.any():
                frame = self._estimate_at(knot)
                intensity[near] += nearness[near] * frame.surface.at(places[near], 0) * frame.record.total_weight

        unit_length, _ = self._line.unit_of(time)
        return intensity[()] * unit_length

    def summary(self) -> dict[str, Any]:
        """Return the facts of the pooled map and of the time, as `femkde estimate --time COL --json` prints them."""
        frames, line = self._frames, self._line
        surface = Surface(self._domain, frames.pooled.mesh, frames.values)
        pooled = Density(Estimate(surface, frames.pooled, self._record, points=None))
        labels, width = line.labels(self._steps), line.describe(self.time_bandwidth)
        return pooled.summary() | {
            "times": [str(time) for time in self.times] if line.clock.dated else self.times.tolist(),
            "time_bandwidth": self.time_bandwidth,
            "time_zone": self._zone,
            "period": line.period,
            "changes": frames.timing.still < 1,
            "in_time": f"{len(labels)} frames, {labels[0]} to {labels[-1]}; bandwidth {width}",
        }

    def _make_fields(self) -> SeriesFields:
        line = self._line
        first, *later = self._steps.tolist()
        with step(f"finding {len(self._steps)} frames"):
            estimates = [self._estimate_at(first)]  # which factorises the flows once, before the threads share them
            estimates += ordered_map(self._estimate_at, counting(later))

        times, zone_mark = self._steps, None
        if line.period:
            times = times - line.start
        if not line.clock.dated:
            unit = "their own unit"
        elif line.period:
            unit = "days of the cycle"
        else:
            unit, zone_mark = "days since 1970", "" if self._zone == AS_WRITTEN else "Z"
        by_label = dict(zip(line.labels(self._steps), estimates, strict=True))
        return SeriesFields(by_label, times.tolist(), unit, self._note(), zone_mark, self._points, line.clock.dated)

    @property
    def _zone(self) -> str | None:
        """The clock of the labels in words, or None for plain numbers."""
        return self._record.read["time"]["zone"]

    def _note(self) -> str:
        """Return what a picture says of all its frames."""
        line = self._line
        note = self._record.described
        if isinstance(line.period, str):
            note += f", folded on a {line.period}"
        elif line.period:
            note += ", folded"
        note += f", bandwidth in time {line.describe(self.time_bandwidth)}"

        if self._zone == AS_WRITTEN:
            shows_hours = ":" in line.labels(self._steps)[0]
            return f"{note}; times {AS_WRITTEN}" if shows_hours else note
        return note if self._zone is None else f"{note}; times in {self._zone}"

    def _covers(self, moments: Array) -> Array:
        """Return whether each of the moments lies within the series."""
        middle = (self._line.start + self._line.end) / 2
        return np.abs(moments - middle) <= self._line.length * (0.5 + ROUND_OFF)

    def _knots_for(self, moments: Array) -> Array:
        """Return the times of the frames to work out: the moments themselves, unless even times are fewer."""
        line = self._line
        distinct = np.unique(moments)
        enough = int(KNOTS_PER_BANDWIDTH * line.length / self.time_bandwidth) + EXTRA_KNOTS
        return distinct if len(distinct) <= enough else np.linspace(line.start, line.end, enough)

    def _estimate_at(self, moment: float) -> Estimate:
        """Return the frame at a moment of the timeline, and keep it for the next question."""
        estimate = self._kept.get(moment)
        if estimate is not None:
            return estimate
        fit, values = self._frames.frame(moment)
        rate = self._record.total_weight * float(self._frames.rate(np.array([moment]))[0])
        record = self._record_of_rate(rate, "day" if self._line.clock.dated else "unit of time")
        estimate = Estimate(Surface(self._domain, fit.mesh, values), fit, record, self._points_near(moment))
        # Threads share the frames that are kept, so the dictionary is replaced and never changed.
        self._kept = dict([*self._kept.items(), (moment, estimate)][-KEPT_FRAMES:])
        return estimate

    def _record_of_rate(self, rate: float, unit_name: str) -> Record:
        """Return the record of a frame, whose weight is the `rate` of events in that unit of time."""
        return replace(self._record, total_weight=rate, quantity=f"{self._record.quantity} a {unit_name}")

    def _points_near(self, moment: float) -> RawPoints | None:
        """Return the points within a bandwidth of the moment, if the points are still known."""
        if self._points is None:
            return None
        line, reach = self._line, self.time_bandwidth

        def is_near(rows: Rows) -> Array:
            apart = np.abs(np.asarray(rows.time) - moment)
            if line.period:
                apart = np.minimum(apart, line.length - apart)
            return apart <= reach

        return PointsOfFrame(Edited.keeping(self._points.source, is_near), self._points.placement)


def _paired(places: Array, moments: Array) -> tuple[Array, Array]:
    """Repeat the places (..., 2) or the moments, so that each place has its own."""
    try:
        x, y, moments = np.broadcast_arrays(places[..., 0], places[..., 1], moments)
    except ValueError:
        raise InputError("Give one time, or one for each point.") from None
    return np.stack([x, y], axis=-1), moments
