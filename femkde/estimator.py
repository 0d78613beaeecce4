"""`estimate`: from points and a region to a density."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from femkde.analysis.estimate import Estimate
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.settings import Settings, settings_of
from femkde.model.track import fit_track
from femkde.points.tracks import weigh_fixes
from femkde.problem.job import Job, open_points, prepare, warn_if_unmarked_track
from femkde.problem.posing import Problem, placement_of, pose, with_friction, with_rasters
from femkde.request import DensityOptions, estimator, request_for
from femkde.results.density import Density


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
            array; shapely or GeoPandas points; or the path of a table.
        domain: A `Domain`, what `Domain` takes, or a path. None is the points' box, padded by a quarter.
    """
    request = request_for(options)
    return density_for(prepare(open_points(points, request), domain, request))


def density_for(job: Job) -> Density:
    """Estimate the one density of a job."""
    warn_if_unmarked_track(job.source, job.request)
    return density_with(job, settings_of(job))


def density_with(job: Job, settings: Settings) -> Density:
    """Estimate the density of the job's points, with settings that are already checked."""
    if job.request["track"] is None:
        problem = pose(job, automatic=settings.rule != "given")
        fitted = fit(with_friction(problem, job), settings)
    else:
        problem, fitted = _fit_fixes(job, settings)
    problem = replace(problem, record=with_rasters(problem.record, job))
    return Density(Estimate.of(problem, fitted))


def _fit_fixes(job: Job, settings: Settings) -> tuple[Problem, Fit]:
    """Fit a track, whose fixes are weighted by the time that each stands for."""
    weighted_fixes, track = weigh_fixes(job.source, placement_of(job))
    problem = pose(replace(job, source=weighted_fixes), automatic=settings.rule != "given" and not track.memory)
    fitted = fit_track(with_friction(problem, job), settings, track)
    track.warn_if_unknown()
    record = replace(problem.record, effective_fixes=track.n_eff)
    return replace(problem, source=job.source, record=record), fitted
