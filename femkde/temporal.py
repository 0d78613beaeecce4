"""`estimate_over_time`: a density that changes in time."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from femkde.analysis.estimate import RawPoints
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.model.series import fit_series
from femkde.model.settings import settings_of
from femkde.points.timeline import find_timeline
from femkde.problem.job import Job, open_points, prepare
from femkde.problem.posing import placement_of, pose, with_friction, with_rasters
from femkde.request import SeriesOptions, estimator, request_for
from femkde.results.series import Series


@estimator(
    track="It is of events. For the range in each period, give the periods as by (--by), without time (--time).",
    by="Pick one group with points_where (--points-where), or leave time (--time) out.",
)
def estimate_over_time(
    points: PointsLike, domain: ShapesLike | None = None, **options: Unpack[SeriesOptions]
) -> Series:
    """Estimate a density that changes smoothly in time. The points and the domain are as for `estimate`.

    `time` is the column of dates or numbers, the columns of their parts, or one value for each point.

    >>> points, dates = [(0.2, 0.5), (0.8, 0.5)], ["2022-01", "2022-12"]
    >>> square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    >>> series = femkde.estimate_over_time(points, square, time=dates, bandwidth=0.05, time_bandwidth=30)
    >>> round(series.frame("2022-02-01").probability([(0, 0), (0.5, 0), (0.5, 1), (0, 1)]), 3)
    1.0
    """
    request = request_for(options)
    return series_for(prepare(open_points(points, request), domain, request))


def series_for(job: Job) -> Series:
    """Estimate the series of a job whose points have times."""
    settings = settings_of(job)
    timed, line = find_timeline(job.source, placement_of(job))
    duration = line.clock.options.bandwidth
    time_bandwidth = None if duration is None else duration.length_for(line.clock.dated)

    problem = pose(replace(job, source=timed), automatic=settings.rule != "given")
    steps = line.steps(job.request["steps"])
    frames = fit_series(with_friction(problem, job), settings, line, time_bandwidth)
    points = RawPoints(problem.source, problem.placement)
    return Series(job.domain, with_rasters(problem.record, job), frames, steps, points)
