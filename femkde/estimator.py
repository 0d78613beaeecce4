"""`estimate`: from points and a region to a density."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeVar, Unpack

from femkde.analysis.estimate import Estimate
from femkde.analysis.regions import is_cut_by_box
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.errors import InputError, UnfitPointsError, each_warning_once, noting_warnings
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.settings import Settings, settings_of
from femkde.model.track import fit_track
from femkde.points.tracks.fixes import Fixes
from femkde.points.tracks.weighing import weigh_fixes
from femkde.problem.job import Job, job_for, warn_if_unmarked_track
from femkde.problem.posing import Problem, placement_of, pose, with_friction, with_rasters
from femkde.request import DensityOptions, estimator, request_for
from femkde.results.density import Density

Estimates = TypeVar("Estimates", bound=Mapping[Any, Any])

TRACK_LEVEL = 0.999  # of the largest region for which a track's box makes room unasked
MOST_GROWTHS = 3  # each doubles the box. A map that is still cut is flat, and would fill any box


@estimator(by="For a density of each group, use estimate_groups.", time="For a series, use estimate_over_time.")
def estimate(points: PointsLike, domain: ShapesLike | None = None, **options: Unpack[DensityOptions]) -> Density:
    """Estimate the density of points inside a region.

    By default it is a blend of flows, weighted by how well each predicts points that it has not seen. With a pilot it
    is the diffusion, and with any other bandwidth than "auto" it is heat, unless a `method` is named.

    A length is a number in the unit of the coordinates, or text with a unit. `bandwidth` may also be a covariance
    matrix (2, 2). `weights` and `track` name a column, or give one value for each point. `exclude` and `barriers` are
    shapes, frames or paths. `pilot` and `friction` are a raster's path, or a function of points (k, 2).

    >>> density = femkde.estimate([(0.5, 0.5)], [(0, 0), (1, 0), (1, 1), (0, 1)], bandwidth=0.1)
    >>> round(float(density.pdf((0.5, 0.5))))  # 1 / (2 pi h^2)
    16

    Args:
        points: An array (n, 2) of x then y, or longitude then latitude; a pandas, polars or Dask frame; a Dask
            array; shapely or GeoPandas points; or the path of a table. On a surface they have x, y and z.
        domain: A `Domain`, what `Domain` takes, or a path. None is the points' box, padded by a quarter, or the globe.
    """
    request = request_for(options)
    return density_for(job_for(points, domain, request))


def density_for(job: Job, levels: Sequence[float] = ()) -> Density:
    """Estimate the one density of a job, of which the regions at those `levels` will be asked."""
    warn_if_unmarked_track(job)
    settings, source = settings_of(job), job.tracks.get(None, job.source)

    def in_domain_of(boxed: Job) -> dict[None, Estimate]:
        return {None: estimate_with(replace(boxed, source=source), settings)}  # one density has the name None

    return Density(in_roomy_box(job, in_domain_of, levels)[None])


def in_roomy_box(job: Job, estimates_of: Callable[[Job], Estimates], levels: Sequence[float]) -> Estimates:
    """Return the estimates of a job. A box around the points grows until it cuts none of their regions at the `levels`.

    Any region may later be asked of a track, so its box makes room for a very large one. It does not with a pilot,
    which can spread a thin tail over any amount of poor ground.
    """
    if job.tracks and job.pilot is None:
        levels = [*levels, TRACK_LEVEL]
    if job.boxing is None or not job.domain.is_flat or not levels:
        return estimates_of(job)
    with each_warning_once():
        estimates = estimates_of(job)
        for growths in range(1, MOST_GROWTHS + 1):
            made = [each for each in estimates.values() if isinstance(each, Estimate)]
            if not any(is_cut_by_box(each.surface, max(levels)) for each in made):
                break
            try:
                estimates = estimates_of(job.grown(growths))
            except InputError:  # a larger box is past some limit. A region that this one cuts gets a warning
                break
    return estimates


def estimate_with(job: Job, settings: Settings) -> Estimate:
    """Estimate the density of the job's points, with settings that are already checked. It remembers its warnings."""
    with noting_warnings() as warnings:
        if isinstance(job.source, Fixes):
            problem, fitted = _fit_fixes(job, job.source, settings)
        else:
            problem = pose(job, automatic=settings.rule != "given")
            fitted = fit(with_friction(problem, job), settings)
        made = Estimate.of(problem, fitted)
    return replace(made, record=replace(with_rasters(problem.record, job), warnings=warnings))


def _fit_fixes(job: Job, fixes: Fixes, settings: Settings) -> tuple[Problem, Fit]:
    """Fit a track, whose fixes are weighted by the time that each stands for."""
    placement = placement_of(job)
    fixes.report(placement)
    try:
        weighted_fixes, track = weigh_fixes(fixes, placement)
    except UnfitPointsError:
        pose(job, automatic=False)  # which names the cause, if too few are inside or have a weight
        raise
    problem = pose(replace(job, source=weighted_fixes), automatic=settings.rule != "given" and not track.memory)
    fitted = fit_track(with_friction(problem, job), settings, track)
    track.warn_if_unknown()
    facts = {"duration": track.duration, "crossing_time": track.memory, "dated": fixes.clock.dated}
    facts |= fixes.facts(outside=len(fixes.rows.xy) - problem.record.n_points)
    record = replace(problem.record, effective_fixes=track.n_eff, track=facts)
    return replace(problem, source=fixes, record=record), fitted
