"""A density that changes in time."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from femkde.analysis.surface import Surface
from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting, step
from femkde.density import Density
from femkde.domains.covariates import opened, read_under
from femkde.errors import InputError
from femkde.estimator import READING
from femkde.io.inputs import as_positions, as_source
from femkde.model.options import Options, given_widths
from femkde.model.series import Frames, fit_series
from femkde.output import writers
from femkde.output.densities import Estimate
from femkde.output.fields import Style
from femkde.output.series import SeriesFields
from femkde.points.timeline import lay_out
from femkde.problem import Problem, find_domain, placed, pose, slowed, with_rasters
from femkde.tables.account import AS_WRITTEN
from femkde.tables.options import TIME, TimeOptions
from femkde.tables.source import Edited, Rows

KNOTS = 3  # to a bandwidth: the frames between which `intensity` interpolates, if it is asked for more times than that
KEPT = 64  # frames


class Series:
    """Where and how often events happen, at any time. `estimate_over_time` makes one."""

    def __init__(self, problem: Problem, frames: Frames, steps: Array) -> None:
        self.domain, self._record, self._frames, self._steps = problem.domain, problem.record, frames, steps
        self._points: Any = problem.source, problem.placement
        self._kept: dict[float, Estimate] = {}

    def __getstate__(self) -> dict[str, Any]:
        frames = replace(self._frames)  # without its factors
        return {"_points": None, "_kept": {}, "_frames": frames} | {
            k: vars(self)[k] for k in ("domain", "_record", "_steps")
        }

    def __repr__(self) -> str:
        return f"<Series of {len(self._steps)} times: {self._note}>"

    @property
    def times(self) -> Array:
        """The times of the frames that are drawn and written: NumPy dates, or numbers. A cycle lies in 2001."""
        return self._frames.line.shown(self._steps)

    @property
    def time_bandwidth(self) -> float:
        """The standard deviation of the kernel in time: in days, or in the unit of plain numbers."""
        return self._frames.timing.bandwidth

    def frame(self, time: Any) -> Density:
        """Where the events are at that time. Its `total_weight` is their number in a day, or in a unit of time."""
        line, at = self._frames.line, self._frames.line.parse(time)
        if at.shape:
            raise InputError("A frame is for one time. Ask for each time by itself.")
        if not self._within(at):
            raise InputError(
                f"The series runs from {line.label(line.start)} to {line.label(line.end)}, and {time} is not in it."
            )
        estimate, (length, unit) = self._estimate(float(at)), line.unit_of(time)
        if length != 1:
            rate = estimate.record.total_weight * length
            record = replace(estimate.record, total_weight=rate, quantity=f"{self._record.quantity} a {unit}")
            estimate = replace(estimate, record=record)
        return Density(estimate)

    def intensity(self, xy: Any, time: Any) -> Array:
        """Events per unit of area and of time, at points (..., 2) and times that match them. It is 0 off the series."""
        xy, line = as_positions(xy, self.domain.crs), self._frames.line
        try:
            x, y, times = np.broadcast_arrays(xy[..., 0], xy[..., 1], line.parse(time))
        except ValueError as error:
            raise (
                error if isinstance(error, InputError) else InputError("Give one time, or one for each point.")
            ) from None
        xy, found, within = np.stack([x, y], axis=-1), np.where(np.isnan(times), np.nan, 0.0), self._within(times)
        knots, count = np.unique(times[within]), int(KNOTS * line.length / self.time_bandwidth) + 8
        knots = knots if len(knots) <= count else np.linspace(line.start, line.end, count)
        position = np.interp(times, knots, np.arange(len(knots))) if len(knots) else times
        for k, knot in enumerate(knots.tolist()):
            if (near := within & (np.abs(position - k) < 1)).any():
                frame = self._estimate(knot)
                found[near] += (
                    (1 - np.abs(position[near] - k)) * frame.surface.at(xy[near], 0) * frame.record.total_weight
                )
        return found[()] * line.unit_of(time)[0]

    def summary(self) -> dict[str, Any]:
        """The facts of the pooled map and of the time, as `femkde estimate --time COL --json` prints them."""
        frames = self._frames
        width = frames.line.describe(self.time_bandwidth)
        pooled = Density(
            Estimate(Surface(self.domain, frames.pooled.mesh, frames.values), frames.pooled, self._record, None)
        )
        return pooled.summary() | {
            "times": [str(time) for time in self.times] if frames.line.clock.dated else self.times.tolist(),
            "time_bandwidth": self.time_bandwidth,
            "time_zone": self._zone,
            "period": frames.line.period,
            "changes": frames.timing.still < 1,
            "in_time": f"{len(self._steps)} frames, {self._labels[0]} to {self._labels[-1]}; bandwidth {width}",
        }

    def plot(self, axes: Any = None, **options: Any) -> list[Any]:
        """A panel for each of the `times`, on one colour scale, with the options of `Density.plot`."""
        from femkde.output.maps import plot

        return plot(self.fields, Style.of(options), axes)

    def explore(self, **options: Any) -> Any:
        """The web map, which a notebook shows in place. It takes the options of `plot`, and `basemap`."""
        return writers.explore(self.fields, Style.of(options))

    def write(self, path: PathLike, **options: Any) -> None:
        """Panels, an animated .gif, a raster with a band for each time, a .pvd, a web page, or polygons."""
        writers.write(path, self.fields, Style.of(options))

    @cached_property
    def fields(self) -> SeriesFields:
        """The frames as the writers see them."""
        line, (first, *rest) = self._frames.line, self._steps.tolist()
        with step(f"finding {len(self._steps)} frames"):
            frames = [self._estimate(first), *ordered_map(self._estimate, counting(rest))]
        unit = "their own unit" if not line.clock.dated else "days of the cycle" if line.period else "days since 1970"
        times = self._steps - (line.start if line.period else 0)
        on_the_calendar = line.clock.dated and not line.period
        zone_mark = ("" if self._zone == AS_WRITTEN else "Z") if on_the_calendar else None
        return SeriesFields(dict(zip(self._labels, frames, strict=True)), times.tolist(), unit, self._note, zone_mark)

    @property
    def _labels(self) -> list[str]:
        return self._frames.line.labels(self._steps)

    @property
    def _zone(self) -> str | None:
        """The clock of the labels in words, or None for plain numbers."""
        return self._record.read["time"]["zone"]

    @property
    def _note(self) -> str:
        line, record = self._frames.line, self._record
        cycle = f", folded on a {line.period}" if isinstance(line.period, str) else ", folded" * bool(line.period)
        shows_a_zone = self._zone not in (None, AS_WRITTEN) or (self._zone and ":" in self._labels[0])
        zone = f"; times {'' if self._zone == AS_WRITTEN else 'in '}{self._zone}" if shows_a_zone else ""
        return f"{record.described}{cycle}, bandwidth in time {line.describe(self.time_bandwidth)}{zone}"

    def _within(self, times: Array) -> Array:
        line = self._frames.line
        return np.abs(times - (line.start + line.end) / 2) <= line.length * (0.5 + 1e-6)

    def _estimate(self, time: float) -> Estimate:
        if (found := self._kept.get(time)) is None:
            (fit, values), record, dated = self._frames.frame(time), self._record, self._frames.line.clock.dated
            rate = record.total_weight * float(self._frames.rate(np.array([time]))[0])
            record = replace(
                record, total_weight=rate, quantity=f"{record.quantity} a {'day' if dated else 'unit of time'}"
            )
            found = Estimate(Surface(self.domain, fit.mesh, values), fit, record, self._points and self._near(time))
            self._kept = dict([*self._kept.items(), (time, found)][-KEPT:])
        return found

    def _near(self, time: float) -> tuple[Edited, Any]:
        """The points within a bandwidth of the time."""
        (source, placement), line, reach = self._points, self._frames.line, self.time_bandwidth

        def keep(rows: Rows) -> Array:
            apart = np.abs(np.asarray(rows.time) - time)
            return (np.minimum(apart, line.length - apart) if line.period else apart) <= reach

        return Edited.keeping(source, keep), placement


def estimate_over_time(
    points: Any,
    domain: Any = None,
    *,
    time: Any,
    time_bandwidth: Any = "auto",
    period: Any = None,
    steps: int | None = None,
    **options: Any,
) -> Series:
    """Estimate a density that changes smoothly in time. The further options are those of `estimate`.

    Args:
        time: The column of dates or numbers, the columns of their parts, or one value for each point.
        time_bandwidth: "auto", or the kernel's standard deviation in time, such as "30d", "12h" or a number.
        period: "year", "week", "day" or a length of time, to fold all cycles onto one.
        steps: The number of frames to draw and write.

    >>> points, dates = [(0.2, 0.5), (0.8, 0.5)], ["2022-01", "2022-12"]
    >>> square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    >>> series = femkde.estimate_over_time(points, square, time=dates, bandwidth=0.05, time_bandwidth=30)
    >>> round(series.frame("2022-02-01").probability([(0, 0), (0.5, 0), (0.5, 1), (0, 1)]), 3)
    1.0
    """
    if options.pop("track", None) is not None:
        raise InputError("A series is of events, so time (--time) takes no track (--track). Use by for each period.")
    reading = {name.removeprefix("points_"): options.pop(name, None) for name in READING}
    named = ("crs", "points_crs", "exclude", "barriers", "friction", "date_order", "time_zone", "pilot")
    crs, points_crs, exclude, barriers, friction, order, zone, pilot = (options.pop(name, None) for name in named)
    outside, bandwidth = options.pop("outside", "warn"), options.pop("bandwidth", "auto")
    pilot, friction = opened(pilot, "pilot", options.pop("pilot_counts", False)), opened(friction, "friction")
    if unknown := options.keys() - {"adjust", "method", "alpha", "mesh_size"}:
        raise InputError(f"A series has no option {min(unknown)!r}. Its options are those of estimate.")
    timing = TimeOptions.checked(TIME, order, zone, period, time_bandwidth)
    if time is None:
        raise InputError("A series needs times. Give time (--time) as a column's name, or one value for each point.")
    source = as_source(points, **reading, times=time, options=timing)
    domain = find_domain(domain, source, crs, points_crs, given_widths(bandwidth), exclude, barriers)
    read_under(domain, pilot, friction)
    checked = Options.checked(domain.metres, bandwidth, pilot=pilot, **options)
    source, line = lay_out(source, placed(source, domain, points_crs, outside))
    given = None if timing.bandwidth is None else timing.bandwidth.among(line.clock.dated)
    problem = pose(source, domain, points_crs, outside, automatic=checked.rule != "given")
    times = line.steps(steps)
    frames = fit_series(slowed(problem, friction), checked, line, given)
    return Series(with_rasters(problem, pilot=pilot, friction=friction), frames, times)
