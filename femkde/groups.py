"""`estimate_groups`: one density for each group of points, such as an animal, a year or a species."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar, Unpack

from femkde.analysis.estimate import Estimate
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.base.parallel import ordered_map
from femkde.base.steps import counting
from femkde.errors import UnfitPointsError, group_subject, prefixed, warn
from femkde.estimator import estimate_with, in_roomy_box
from femkde.model.settings import settings_of
from femkde.problem.job import Job, job_for, warn_if_unmarked_track
from femkde.request import GroupOptions, estimator, request_for
from femkde.results.density import Density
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
    job = job_for(points, domain, request)
    return groups_for(job, split(job))


def split(job: Job) -> dict[str, Source]:
    """Return the points of each of the job's groups."""
    if job.tracks:
        return dict(job.tracks)
    warn_if_unmarked_track(job)
    return split_groups(job.source, job.request["by"])


def groups_for(job: Job, sources: dict[str, Source], levels: Sequence[float] = ()) -> Groups:
    """Estimate the density of each source on the job's domain. The regions at those `levels` will be asked of them."""
    settings = settings_of(job)

    def in_domain_of(boxed: Job) -> dict[str, Estimate | UnfitPointsError]:
        return _attempts(lambda source: estimate_with(replace(boxed, source=source), settings), sources)

    outcomes = in_roomy_box(job, in_domain_of, levels)
    densities = {name: Density(estimate) for name, estimate in _successes(outcomes).items()}
    skipped = [name for name in outcomes if name not in densities]
    reasons = {name: str(outcomes[name]).removeprefix(f"{group_subject(name)}: ") for name in skipped}
    return Groups(densities, reasons)


def for_each_group(estimate: Callable[[Source], Outcome], sources: dict[str, Source]) -> dict[str, Outcome]:
    """Return the estimate of each group's points. A group that cannot have one is skipped, with a warning."""
    return _successes(_attempts(estimate, sources))


def _attempts(
    estimate: Callable[[Source], Outcome], sources: dict[str, Source]
) -> dict[str, Outcome | UnfitPointsError]:
    """Return the estimate of each group's points, or the reason why it has none. Refuse if no group has one."""

    def attempt(name: str) -> Outcome | UnfitPointsError:
        try:
            with prefixed(group_subject(name)):
                return estimate(sources[name])
        except UnfitPointsError as error:
            return error

    outcomes = dict(zip(sources, ordered_map(attempt, counting(list(sources))), strict=True))
    failures = [outcome for outcome in outcomes.values() if isinstance(outcome, UnfitPointsError)]
    if len(failures) == len(outcomes):
        raise failures[0]
    return outcomes


def _successes(outcomes: Mapping[str, Outcome | UnfitPointsError]) -> dict[str, Outcome]:
    """Return the estimates among the outcomes, and warn of the others."""
    for outcome in outcomes.values():
        if isinstance(outcome, UnfitPointsError):
            warn(f"{outcome} This group is skipped.")
    return {name: outcome for name, outcome in outcomes.items() if not isinstance(outcome, UnfitPointsError)}
