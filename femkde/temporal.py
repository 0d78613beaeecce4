"""`estimate_over_time`: a density that changes in time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Unpack

from femkde.analysis.estimate import RawPoints
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.errors import UnfitPointsError
from femkde.groups import for_each_group
from femkde.model.series.fitting import fit_series
from femkde.model.settings import Settings, settings_of
from femkde.output.fields import MAX_PANELS
from femkde.points.recording import Recording
from femkde.points.timeline import find_recording, with_times_folded
from femkde.problem.job import Job, job_for
from femkde.problem.posing import placement_of, pose, with_friction, with_rasters
from femkde.request import SeriesOptions, estimator, request_for
from femkde.results.series import Series, SeriesParts
from femkde.results.series_groups import SeriesGroups
from femkde.tables.source import Edited, Source
from femkde.tables.split import split_groups
from femkde.tables.stretches import Stretches, stretches_for


@estimator(track="It is of events. For the range in each period, give the periods as by (--by), without time (--time).")
def estimate_over_time(
    points: PointsLike, domain: ShapesLike | None = None, **options: Unpack[SeriesOptions]
) -> Series | SeriesGroups:
    """Estimate a density that changes in time. The points and the domain are as for `estimate`.

    `time` is the column of dates or numbers, the columns of their parts, or one value for each point. With `by`, the
    result maps the name of each group to its own series.

    >>> points, dates = [(0.2, 0.5), (0.8, 0.5)], ["2022-01", "2022-12"]
    >>> square = [(0, 0), (1, 0), (1, 1), (0, 1)]
    >>> series = femkde.estimate_over_time(points, square, time=dates, bandwidth=0.05, time_bandwidth=30)
    >>> round(series.frame("2022-02-01").probability([(0, 0), (0.5, 0), (0.5, 1), (0, 1)]), 3)
    1.0
    """
    request = request_for(options)
    return series_for(job_for(points, domain, request))


def series_for(job: Job, check_size: Callable[[int], None] = lambda panels: None) -> Series | SeriesGroups:
    """Estimate the series of a job whose points have times, or that of each of its groups.

    `check_size` is told the number of frames in all the groups before the costly work, and may refuse it.
    """
    settings, request = settings_of(job), job.request
    if request["by"] is None:
        recording = _recording_of(job, job.source)
        stretches = stretches_for(recording.slots, request["steps"])
        check_size(len(stretches))
        return _series_of(job, settings, recording, stretches)

    # The groups were recorded together, so a group's first event is not the start of its series.
    sources = split_groups(job.source, request["by"])
    recording = _recording_of(job, Edited.chained(sources.values()))
    stretches = stretches_for(recording.slots, request["steps"], room=MAX_PANELS // len(sources))
    check_size(len(sources) * len(stretches))

    def of_group(source: Source) -> Series:
        return _series_of(replace(job, source=source), settings, recording, stretches)

    return SeriesGroups(for_each_group(of_group, sources))


def _recording_of(job: Job, source: Source) -> Recording:
    """Return when the rows were recorded, or say why none of them can be used."""
    recording = find_recording(source, placement_of(job))
    if recording is None:
        pose(replace(job, source=with_times_folded(source)), automatic=False)  # which names the cause
        raise UnfitPointsError("No row has both a time and a place in the domain. Check their columns.")
    return recording


def _series_of(job: Job, settings: Settings, recording: Recording, stretches: Stretches) -> Series:
    problem = pose(replace(job, source=with_times_folded(job.source)), automatic=settings.rule != "given")
    frames, findings = fit_series(with_friction(problem, job), settings, recording, job.source)
    points = RawPoints(problem.source, problem.placement)
    return Series(SeriesParts(job.domain, with_rasters(problem.record, job), frames, findings, stretches, points))
