"""`estimate_on_network`: a density along streets, rivers or any other lines."""

from __future__ import annotations

from typing import Unpack

from femkde.base.aliases import PointsLike, ShapesLike
from femkde.domain import Domain, planar_of
from femkde.domains.lines import read_network
from femkde.domains.network import NetworkDomain
from femkde.errors import InputError
from femkde.estimator import density_for
from femkde.groups import groups_for, split
from femkde.problem.curved import NEED_AN_AREA
from femkde.problem.job import job_for
from femkde.request import DECLARATIONS, NetworkOptions, estimator, request_for
from femkde.results.density import Density
from femkde.results.groups import Groups
from femkde.results.rate import Rate


@estimator(**{name: f"It needs an area. {cure}" for name, cure in NEED_AN_AREA.items()})
def estimate_on_network(
    points: PointsLike, lines: ShapesLike, **options: Unpack[NetworkOptions]
) -> Density | Groups | Rate:
    """Estimate the density of points along lines, for each unit of length. Each point moves to the nearest line.

    With `by`, the result has a density for each group. With a `population_column` of the lines, such as their traffic,
    it is a `Rate`. For a risk, give `Domain.network(lines)` to `relative_risk`.

    >>> import shapely
    >>> star = [[(0, 0), (9, 0)], [(0, 0), (0, 9)], [(0, 0), (-9, 0)]]
    >>> density = femkde.estimate_on_network([(0, 0)], star, bandwidth=1)
    >>> round(density.probability(shapely.box(0, -1, 9, 0)), 3)  # a point at a junction favours no street
    0.333

    Args:
        points: As for `estimate`.
        lines: A GIS file, a GeoDataFrame, shapely lines, or a `Domain.network`.
    """
    request = request_for(options)
    job = job_for(points, _network_of(lines, request["crs"]), request)
    if request["population_column"] is None:
        return density_for(job) if request["by"] is None else groups_for(job, split(job))

    from femkde.rate import estimate_rate, rate_on_network  # loads the readers of populations

    DECLARATIONS[estimate_rate].check(request, "A rate (population_column)")
    return rate_on_network(job)


def _network_of(lines: ShapesLike, crs: object) -> NetworkDomain:
    if not isinstance(lines, Domain):
        return read_network(lines, crs)
    domain = planar_of(lines)
    if not isinstance(domain, NetworkDomain):
        raise InputError("This Domain is an area, and no network. Give it to estimate, or give lines here.")
    return domain
