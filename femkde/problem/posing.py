"""`Problem`: the points placed in their domain, with what the first pass over them found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.domains.covariates import describe as describe_raster
from femkde.domains.covariates import friction_in
from femkde.domains.planar import PlanarDomain
from femkde.errors import warn
from femkde.geometry.crs import describe
from femkde.geometry.interior import Near
from femkde.geometry.projection import Atlas
from femkde.points.dataset import Dataset, gather, gather_as_given
from femkde.points.placement import Placement
from femkde.problem.job import Job
from femkde.problem.record import Record, moved_together
from femkde.problem.region import system_beside
from femkde.tables.source import Edited, Source

MOST_SQUEEZE = 1.5  # of the kernel, which is reached 70° from the centre of a map


@dataclass(frozen=True)
class Problem:
    """A domain, the points as given, their way into it, and what the first pass found of them."""

    domain: PlanarDomain
    source: Source
    placement: Placement
    data: Dataset
    record: Record


def placement_of(job: Job) -> Placement:
    """Return the way of the job's points into its domain."""
    system = system_beside(job.domain, job.source, job.request)
    return Placement.on(job.domain, job.request["outside"], system, job.source.dimension)


def pose(job: Job, automatic: bool) -> Problem:
    """Pass over the points once, keeping a larger sample of them if the bandwidth is `automatic`."""
    source, domain = job.source, job.domain
    placement = placement_of(job)
    data = gather(source, placement, domain.users_box, domain.metres, automatic)
    return _problem(job, placement, data)


def pose_as_given(job: Job, merge_clumps: bool = False) -> Problem:
    """Pass once over the points of a ratio, which are not cleaned as those of a density are."""
    placement = placement_of(job)
    bounds = job.domain.users_box
    return _problem(job, placement, gather_as_given(job.source, placement, bounds, job.domain.metres, merge_clumps))


def _problem(job: Job, placement: Placement, data: Dataset) -> Problem:
    source, domain = job.source, job.domain
    _warn_if_squeezed(domain, data)
    record = Record(
        n_points=data.n_points,
        n_outside=data.n_outside,
        total_weight=data.total_weight,
        quantity=source.quantity,
        coordinates=_describe_coordinates(job, placement),
        selection=source.selection,
        read=source.account(),
        moved=_moves(placement, data),
    )
    return Problem(domain, source, placement, data, record)


def _moves(placement: Placement, data: Dataset) -> dict[str, float] | None:
    """Return how far the points moved to a surface or to lines, or None if they did not have to."""
    if not isinstance(placement.region, Near):
        return None
    return {"mean": data.mean_gap, "farthest": data.widest_gap, "max_distance": placement.region.tolerance}


def with_friction(problem: Problem, job: Job) -> Problem:
    """Return the problem on ground with the job's friction, if it has any."""
    if job.friction is None:
        return problem
    friction = friction_in(problem.domain, job.friction, problem.data.sample.xy)
    return replace(problem, domain=problem.domain.with_friction(friction))


def with_rasters(record: Record, job: Job) -> Record:
    """Return the record with the facts of the job's rasters. Call it once they have been read."""
    pilot = describe_raster(job.pilot, "pilot", job.domain)
    friction = describe_raster(job.friction, "friction", job.domain)
    rasters = [facts for facts in (pilot, friction) if facts is not None]
    return replace(record, read=record.read | {"rasters": rasters})


def pooled(problems: list[Problem]) -> Problem:
    """Return the points of several problems on one domain as one problem, whose points are given in the plane."""
    domain = problems[0].domain
    source = Edited(*((problem.source, problem.placement.used) for problem in problems))
    placement = already_in_plane(problems[0].placement)
    data = gather(source, placement, placement.box, domain.metres, automatic=True)
    n_outside = sum(problem.record.n_outside for problem in problems)
    record = replace(problems[-1].record, n_points=data.n_points, n_outside=n_outside, total_weight=data.total_weight)
    moved = moved_together([each.record.moved for each in problems], [each.record.n_points for each in problems])
    return Problem(domain, source, placement, data, replace(record, moved=moved))


def in_plane(problem: Problem) -> Source:
    """Return the rows that the problem uses, in the plane."""
    return Edited((problem.source, problem.placement.used))


def regathered(problem: Problem, part: Source) -> Problem:
    """Return the problem of a ratio with only a part of its points, which are given in the plane."""
    placement = already_in_plane(problem.placement)
    data = gather_as_given(part, placement, placement.box, problem.domain.metres)
    record = replace(problem.record, n_points=data.n_points, total_weight=data.total_weight)
    return Problem(problem.domain, part, placement, data, record)


def already_in_plane(placement: Placement) -> Placement:
    """Return the placement for rows that this one has already put into the plane."""
    return replace(placement, projection=None, points_crs=None, outside="snap")


def _describe_coordinates(job: Job, placement: Placement) -> str:
    """Say which system the domain has, and how the points came into it."""
    domain = job.domain
    if placement.points_crs is not None:
        is_guessed = job.request["points_crs"] is None and job.source.crs is None
        cause = ", as they look like degrees" if is_guessed else ""
        return f"{domain.coordinates}; points converted from {describe(placement.points_crs)}{cause}"
    if domain.crs is not None:
        return f"{domain.coordinates}; points in the same"
    return domain.coordinates


def _warn_if_squeezed(domain: PlanarDomain, data: Dataset) -> None:
    """Warn if most points lie far out on the map of a very large outline. A belt round the globe warns itself."""
    projection = domain.projection
    if not domain.is_flat or not isinstance(projection, Atlas) or abs(projection.charts[0].latitude) >= 90:
        return
    squeeze = float(np.median(projection.squeeze(data.sample.xy)))
    if squeeze > MOST_SQUEEZE:
        warn(
            f"The outline is so large that, where the points are, the kernel is {squeeze:.1f} times as long as it "
            "is wide. Areas are true. For a round kernel, cut the outline down, as with where (--where)."
        )
