"""`Districts`: polygons over each of which an amount lies evenly, such as their people or their events."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
from scipy import sparse

from femkde.base.arrays import Array
from femkde.geometry.globe_mesh import GlobeMesh
from femkde.geometry.mesh import Mesh
from femkde.population.clipping import cut_to
from femkde.population.lookup import PolygonLookup
from femkde.population.shadows import overlaps_of

MOSTLY_MESHED = 0.5  # of a district's part: if a simplified mesh covers less, the rest goes to the nearest triangle


class Pieces(NamedTuple):
    """The `shapes` (i,) that districts and polygons share, with the `district` (i,) and the `polygon` (i,) of each."""

    shapes: Array
    district: Array
    polygon: Array


@dataclass(frozen=True)
class Districts:
    """The districts that have people in the domain.

    Attributes:
        lookup: their parts (k,) inside the domain.
        people: (k,) who live in those parts.
        whole: the polygons (k,) as they were given, in the plane.
        shares: (k,) of each district's people, who live inside the domain.
    """

    lookup: PolygonLookup
    people: Array
    whole: Array
    shares: Array

    def parts(self) -> tuple[Array, Array]:
        """Return the single polygons (j,) that have any area, and the district (j,) of each."""
        parts, district = shapely.get_parts(self.lookup.polygons, return_index=True)
        has_area = shapely.area(parts) > 0
        return parts[has_area], district[has_area]

    def pieces_in(self, polygons: Array) -> Pieces:
        """Cut the districts by valid polygons of the plane."""
        shapes = self.lookup.polygons
        near = [self.lookup.tree.query(polygon) for polygon in polygons]
        pieces = [cut_to(shapes[districts], polygon) for districts, polygon in zip(near, polygons, strict=True)]
        polygon = np.repeat(np.arange(len(polygons)), [len(districts) for districts in near])
        return Pieces(np.concatenate([shapes[:0], *pieces]), np.concatenate([polygon[:0], *near]), polygon)

    def within(self, amounts: Array, polygons: Array) -> Array:
        """Return how much (j,) of the districts' amounts (k,) lies in each of the valid polygons (j,) of the plane."""
        pieces = self.pieces_in(polygons)
        densities = amounts / shapely.area(self.lookup.polygons)
        in_pieces = densities[pieces.district] * shapely.area(pieces.shapes)
        return np.bincount(pieces.polygon, in_pieces, len(polygons)).astype(float)

    def to_corners(self, mesh: Mesh) -> sparse.csr_array:
        """Return the matrix (3 m, k) that shares each district's amount among the corners of the triangles."""
        parts, district = self.parts()
        areas = shapely.area(parts)
        part, triangle, integrals = overlaps_of(parts, mesh)
        meshed = np.bincount(part, integrals.sum(axis=1), len(parts))
        is_meshed = meshed > MOSTLY_MESHED * areas
        integrals = integrals * (areas / np.where(is_meshed, meshed, areas))[part, None]

        missed = np.flatnonzero(~is_meshed)
        nearest, u, v = mesh.locate(shapely.get_coordinates(shapely.point_on_surface(parts[missed])))
        left_over = (areas - meshed)[missed, None] * np.column_stack([1 - u - v, u, v])

        owner = district[np.concatenate([part, missed])]
        shares = np.vstack([integrals, left_over]) / shapely.area(self.lookup.polygons)[owner, None]
        corner = 3 * np.concatenate([triangle, nearest])[:, None] + np.arange(3)
        shape = mesh.triangles.size, len(self.people)
        return sparse.csr_array((np.maximum(shares, 0).ravel(), (corner.ravel(), np.repeat(owner, 3))), shape)

    def to_nodes(self, mesh: Mesh) -> sparse.csr_array:
        """Return the matrix (n, k) that shares each district's amount among the nodes."""
        if isinstance(mesh, GlobeMesh):
            flat, from_nodes = mesh.unrolled
            return sparse.csr_array(from_nodes.T @ self.to_nodes(flat))
        nodes = mesh.triangles.ravel()
        gather = sparse.csr_array((np.ones(len(nodes)), (nodes, np.arange(len(nodes)))), (len(mesh.nodes), len(nodes)))
        return gather @ self.to_corners(mesh)
