"""`estimate_rate`: events for each member of a population."""

from __future__ import annotations

from typing import Unpack

from femkde.analysis import rate as analysis
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.model.rate import fit_rate
from femkde.model.ratios import refuse_rules_for_densities
from femkde.model.settings import settings_of
from femkde.population.base import Census
from femkde.population.opening import open_population
from femkde.problem.area_counts import area_counts_of
from femkde.problem.exposure import expose, warn_if_events_cover_little
from femkde.problem.job import Job, open_points_or_polygons, prepare
from femkde.request import RateOptions, estimator, request_for
from femkde.results.rate import Rate


@estimator(pilot="Give that map as the population.")
def estimate_rate(
    points: PointsLike, population: ShapesLike, domain: ShapesLike | None = None, **options: Unpack[RateOptions]
) -> Rate:
    """Map the events for each member of a population. The points, the domain and the options are as for `estimate`.

    The population is a raster of counts per cell, polygons with a count, or points with a count. Polygons also serve as
    the domain if none is given. With a `bandwidth`, the rate is the ratio of two heat estimates.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> people = rng.random((4000, 2))
    >>> ill = people[rng.random(4000) < np.where(people[:, 0] < 0.3, 0.3, 0.05)]
    >>> rate = femkde.estimate_rate(ill, people, femkde.Domain.rectangle(0, 0, 1, 1))
    >>> bool(rate.value((0.1, 0.5)) > rate.overall > rate.value((0.8, 0.5))), len(rate.clusters())
    (True, 1)
    """
    request = request_for(options)
    source = open_points_or_polygons(points, request)
    census = open_population(population, request["population_column"], request["population_layer"])
    job = prepare(source, census.outline if domain is None else domain, request)
    return rate_for(job, census, has_own_domain=domain is not None)


def rate_for(job: Job, census: Census, has_own_domain: bool) -> Rate:
    """Estimate the rate of a job's points. Without a domain of the user's own, the events may cover only a part."""
    settings = settings_of(job)
    refuse_rules_for_densities(settings, "a rate")
    exposure = expose(job, census)
    if not has_own_domain:
        warn_if_events_cover_little(exposure)
    by_area = area_counts_of(exposure)
    return Rate(analysis.Rate(exposure, fit_rate(exposure, settings, by_area), by_area))
