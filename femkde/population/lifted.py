"""A population of cells or districts on the globe. It lies on the flat map, and the events and meshes in space."""

from __future__ import annotations

from typing import Any

import numpy as np

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.globe_mesh import GlobeMesh
from femkde.geometry.mesh import Mesh
from femkde.population.base import Census, Homes, Population, on_corners
from femkde.population.lines import LineCensus
from femkde.population.points import PointCensus


def people_in(census: Census, domain: PlanarDomain, points_crs: Any) -> Population:
    """Return the people in any kind of domain. `points_crs` is the system of the events."""
    if domain.is_flat or isinstance(census, PointCensus | LineCensus):
        return census.in_domain(domain, points_crs)
    if not domain.has_map:
        raise InputError(
            f"A population of cells or polygons needs a flat map, and the domain is {domain.kind_name}. Give the "
            "population as points on it, each with its count."
        )
    return LiftedPopulation(census.in_domain(domain.flat, points_crs), domain)


class LiftedPopulation(Population):
    """The people of the `flat` map of a domain on the globe."""

    def __init__(self, flat: Population, domain: PlanarDomain) -> None:
        self.total, self.unknown, self.districts = flat.total, flat.unknown, flat.districts
        self._flat = flat
        self._domain = domain

    @property
    def flat(self) -> Population:
        return self._flat

    def within(self, polygons: Array) -> Array:
        return self._flat.within(polygons)

    def account(self) -> dict[str, Any]:
        return self._flat.account()

    def _on_corners(self, mesh: Mesh) -> Array:
        """Put the people of each triangle of the map at their own centre, which keeps their shares of the corners."""
        assert isinstance(mesh, GlobeMesh)
        flat = mesh.unrolled.mesh
        at_corners = self._flat.on(flat)
        people = at_corners.sum(axis=1)
        has_people = people > 0
        shares = at_corners[has_people] / people[has_people, None]
        centres = np.einsum("mc,mcd->md", shares, flat.nodes[flat.triangles[has_people]])
        return on_corners(mesh, self._domain.lifted(centres), people[has_people])

    def _homes_of_block(self, xy: Array) -> Homes:
        on_map = self._flat.homes(self._domain.flattened(xy))
        return Homes(self._domain.lifted(on_map.xy), on_map.ground)
