"""`estimate_mean`: the mean of the points' values around every place."""

from __future__ import annotations

from dataclasses import replace
from typing import Unpack

from femkde.analysis import mean as analysis
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.model.mean import Observations, fit_mean
from femkde.model.ratios import refuse_rules_for_densities
from femkde.model.settings import settings_of
from femkde.problem.job import Job, open_points_or_polygons, prepare
from femkde.problem.posing import pose_as_given, with_friction, with_rasters
from femkde.problem.region import open_outline
from femkde.request import MeanOptions, estimator, request_for
from femkde.results.mean import Mean


@estimator()
def estimate_mean(points: PointsLike, domain: ShapesLike | None = None, **options: Unpack[MeanOptions]) -> Mean:
    """Map the local mean of `values`, which name a column or give a number for each point.

    The other arguments are as for `estimate`. `weights` say how much each value counts. With a `bandwidth`, the mean is
    the ratio of two heat estimates.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> xy = rng.random((500, 2))
    >>> mean = femkde.estimate_mean(xy, values=10 * xy[:, 0] + rng.normal(0, 1, 500))
    >>> round(float(mean.value((0.3, 0.5)))), bool(mean.standard_error((0.3, 0.5)) < 0.2)
    (3, True)
    """
    request = request_for(options)
    outline = open_outline(domain, request)
    return mean_for(prepare(open_points_or_polygons(points, request, outline), outline, request))


def mean_for(job: Job) -> Mean:
    """Estimate the local mean of the values of a job's points."""
    settings = settings_of(job)
    refuse_rules_for_densities(settings, "a mean")
    problem = with_friction(pose_as_given(job, merge_clumps=True), job)
    observations = Observations.of(replace(problem, record=with_rasters(problem.record, job)))
    return Mean(analysis.Mean(observations, fit_mean(observations, settings), settings))
