"""`estimate_rate`: events for each member of a population."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Unpack

from femkde.analysis import rate as analysis
from femkde.base.aliases import PointsLike, ShapesLike
from femkde.domain import Domain, planar_of
from femkde.domains.network import NetworkDomain
from femkde.errors import InputError
from femkde.model.rate import fit_rate
from femkde.model.ratios import refuse_rules_for_densities
from femkde.model.settings import settings_of
from femkde.population.base import Census
from femkde.population.lifted import people_in
from femkde.population.lines import LineCensus, LinePopulation
from femkde.population.opening import open_population
from femkde.problem.area_counts import area_counts_of
from femkde.problem.district_rows import at_centres
from femkde.problem.exposure import expose, warn_if_events_cover_little, warn_of_cracks
from femkde.problem.job import Job, job_for, open_points_or_polygons, prepare
from femkde.problem.line_counts import line_counts_of
from femkde.problem.posing import placement_of
from femkde.problem.region import open_outline
from femkde.request import RateOptions, Request, estimator, request_for
from femkde.results.rate import Rate


@estimator(pilot="Give that map as the population.")
def estimate_rate(
    points: PointsLike, population: ShapesLike, domain: ShapesLike | None = None, **options: Unpack[RateOptions]
) -> Rate:
    """Map the events for each member of a population. The points, the domain and the options are as for `estimate`.

    The population is a raster of counts per cell, polygons with a count, or points with a count. Polygons also serve as
    the domain if none is given. With a `bandwidth`, the rate is the ratio of two heat estimates. A
    `Domain.network` is both the population and the domain, as in `estimate_on_network`.

    >>> import numpy as np
    >>> rng = np.random.default_rng(0)
    >>> people = rng.random((4000, 2))
    >>> ill = people[rng.random(4000) < np.where(people[:, 0] < 0.3, 0.3, 0.05)]
    >>> rate = femkde.estimate_rate(ill, people, femkde.Domain.rectangle(0, 0, 1, 1))
    >>> bool(rate.value((0.1, 0.5)) > rate.overall > rate.value((0.8, 0.5))), len(rate.clusters())
    (True, 1)
    """
    request = request_for(options)
    refuse_conditions_on_one_file(points, population, request)
    if _is_network(population) or _is_network(domain):
        if domain is not None and domain is not population:
            raise InputError(
                "On a network, the population is a column of its own lines. Give the network as the population, with "
                "population_column and with no domain."
            )
        return rate_on_network(job_for(points, population, request))
    outline = open_outline(domain, request)
    source = open_points_or_polygons(points, request, outline)
    census = open_population(population, request["population_column"], request["population_layer"], source.dimension)
    job = prepare(source, outline or open_outline(census.outline, request), request)
    return rate_for(job, census, has_own_domain=domain is not None)


def _is_network(thing: ShapesLike | None) -> bool:
    return isinstance(thing, Domain) and planar_of(thing).is_network


def rate_on_network(job: Job) -> Rate:
    """Estimate the rate of a job's points against the `population_column` of its network's lines."""
    assert isinstance(job.domain, NetworkDomain)
    if job.request["population_layer"] is not None:
        raise InputError(
            "population_layer (--population-layer) is for a file of people. Choose a network's layer with layer of "
            "Domain.network (--layer)."
        )
    return rate_for(job, LineCensus(job.domain.features, job.request["population_column"]), has_own_domain=False)


def refuse_conditions_on_one_file(points: PointsLike, population: ShapesLike, request: Request) -> None:
    """Refuse to pick the events from a table whose rows would all count as the population."""
    is_same = points is population
    if isinstance(points, str | os.PathLike) and isinstance(population, str | os.PathLike):
        is_same = Path(points).resolve() == Path(population).resolve()
    if is_same and request["points_where"] and request["points_layer"] == request["population_layer"]:
        raise InputError(
            "points_where (--points-where) picks rows of the events, but every row of the same table would count as "
            "the population. Save the population that you mean in a file of its own."
        )


def rate_for(job: Job, census: Census, has_own_domain: bool) -> Rate:
    """Estimate the rate of a job's points. Without a domain of the user's own, the events may cover only a part."""
    settings = settings_of(job)
    refuse_rules_for_densities(settings, "a rate")
    population = people_in(census, job.domain, placement_of(job).points_crs)
    by_district = None if population.districts is None else at_centres(job, population.districts)
    exposure = expose(by_district or job, population)
    is_from_districts = not has_own_domain and job.domain.is_flat
    if is_from_districts:
        warn_if_events_cover_little(exposure)
    if is_from_districts and not job.domain.excluded:  # or a thin hole may be one that the user cut
        warn_of_cracks(job.domain)
    if isinstance(population, LinePopulation):
        by_area = line_counts_of(exposure, population)
        warn_if_events_cover_little(exposure, 0 if by_area is None else len(by_area.xy))
    else:
        by_area = area_counts_of(exposure, are_by_district=by_district is not None)
    return Rate(analysis.Rate(exposure, fit_rate(exposure, settings, by_area), by_area))
