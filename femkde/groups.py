"""`estimate_groups`: one density for each group of points, such as an animal, a year or a species."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar, Unpack

from femkde.base.aliases import PointsLike, ShapesLike
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.errors import UnfitPointsError, prefixed, warn
from femkde.estimator import density_with
from femkde.model.settings import settings_of
from femkde.problem.job import Job, open_points, prepare, warn_if_unmarked_track
from femkde.request import GroupOptions, estimator, request_for
from femkde.results.groups import Groups
from femkde.tables.source import Source
from femkde.tables.split import split_groups

Outcome = TypeVar("Outcome")


@estimator(time="For a series of each group, give by to estimate_over_time.")
def estimate_groups(points: PointsLike, domain: ShapesLike | None = None, **options: Unpack[GroupOptions]) -> Groups:
    """Estimate each group by itself, as `estimate` does. `by` is a column's name, or one label for each point.

    >>> groups = femkde.estimate_groups([(0, 0), (1, 1), (2, 0)], by=["fox", "fox", "owl"], bandwidth=0.3)
    >>> {name: density.n_points for name, density in groups.items()}
    {'fox': 2, 'owl': 1}
    """
    request = request_for(options)
    job = prepare(open_points(points, request), domain, request)
    return groups_for(job, split(job))


def split(job: Job) -> dict[str, Source]:
    """Return the points of each of the job's groups."""
    warn_if_unmarked_track(job.source, job.request)
    return split_groups(job.source, job.request["by"])


def groups_for(job: Job, sources: dict[str, Source]) -> Groups:
    """Estimate the density of each source on the job's domain."""
    settings = settings_of(job)
    return Groups(for_each_group(lambda source: density_with(replace(job, source=source), settings), sources))


def for_each_group(estimate: Callable[[Source], Outcome], sources: dict[str, Source]) -> dict[str, Outcome]:
    """Return the estimate of each group's points. A group that cannot have one is skipped, with a warning."""

    def attempt(name: str) -> Outcome | UnfitPointsError:
        try:
            with prefixed(f"Group {name!r}"):
                return estimate(sources[name])
        except UnfitPointsError as error:
            return error

    outcomes = dict(zip(sources, ordered_map(attempt, counting(list(sources))), strict=True))
    results = {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, UnfitPointsError)}
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, UnfitPointsError)]
    if not results:
        raise failures[0]
    for failure in failures:
        warn(f"{failure} This group is skipped.")
    return results
