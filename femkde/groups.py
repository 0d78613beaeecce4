"""`estimate_groups`: one density for each group of points, such as an animal, a year or a species."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from femkde.base.aliases import PointsLike, ShapesLike
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.errors import UnfitPointsError, prefixed, warn
from femkde.estimator import density_with
from femkde.model.settings import settings_of
from femkde.problem.job import Job, open_points, prepare, warn_if_unmarked_track
from femkde.request import GroupOptions, estimator, request_for
from femkde.results.density import Density
from femkde.results.groups import Groups
from femkde.tables.source import Source
from femkde.tables.split import split_groups


@estimator(time="For a series of one group, pick it with points_where (--points-where).")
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
    """Estimate the density of each source on the job's domain. A group that cannot have one is skipped."""
    settings = settings_of(job)

    def attempt(name: str) -> Density | UnfitPointsError:
        try:
            with prefixed(f"Group {name!r}"):
                return density_with(replace(job, source=sources[name]), settings)
        except UnfitPointsError as error:
            return error

    outcomes = dict(zip(sources, ordered_map(attempt, counting(list(sources))), strict=True))
    densities = {name: outcome for name, outcome in outcomes.items() if isinstance(outcome, Density)}
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, UnfitPointsError)]
    if not densities:
        raise failures[0]
    for failure in failures:
        warn(f"{failure} This group is skipped.")
    return Groups(densities)
