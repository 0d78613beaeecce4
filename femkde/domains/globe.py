"""`GlobeDomain`: a region that no flat map can hold, up to the whole globe."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.geometry.charts import unit_vectors
from femkde.geometry.globe_meshing import triangulate_globe
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh, components
from femkde.geometry.rings import polygons_of
from femkde.geometry.sizing import Sizing
from femkde.geometry.sphere import Cylinder, OnSphere, Sphere
from femkde.io.layers import Origin


@dataclass(frozen=True, eq=False, repr=False)
class GlobeDomain(PlanarDomain):
    """A domain whose points and meshes lie on a sphere in space. Its polygons lie in the plane of its `flat` map."""

    projection: Sphere
    interior: OnSphere

    kind_name: ClassVar[str] = "the globe"

    @classmethod
    def of(cls, degrees: shapely.Geometry, crs: Any, origin: Origin, stepped: bool = False) -> GlobeDomain:
        """Make the domain for a shape from `lonlat.normalise`, whose coordinates the user gives in that system."""
        cylinder = Cylinder.of(crs)
        interior = OnSphere(degrees, cylinder, stepped)
        return cls(cylinder.shape_from_degrees(degrees), crs, origin, Sphere(cylinder), interior)

    @property
    def radius(self) -> float:
        """The radius of the sphere, in metres."""
        return self.projection.cylinder.radius

    @property
    def metres(self) -> float:
        return 1.0

    @property
    def box(self) -> Array:
        return np.outer([-1, 1], np.full(3, self.radius))

    @property
    def breadth(self) -> float:
        return math.sqrt(self.area)

    @property
    def n_parts(self) -> int:
        """The number of parts, of which those that meet at the 180th meridian count as one."""
        parts = polygons_of(self.interior.degrees)
        turned = shapely.transform(parts, lambda degrees: degrees + np.array([360, 0]))
        return int(components(len(parts), *shapely.STRtree(parts).query(turned, "intersects")).max()) + 1

    @property
    def assumptions(self) -> list[str]:
        reason = ", as the points are spread too widely for a flat map" if self.fitted else ""
        return [f"on the globe (a sphere of radius {self.radius / 1000:,.0f} km){reason}"]

    @cached_property
    def flat(self) -> PlanarDomain:
        on_map = Interior(self.interior.shape, self.interior.tolerance, stepped=self.interior.stepped)
        flat = PlanarDomain(self.shape, self.crs, self.crs_origin, self.projection.cylinder, on_map)
        return replace(flat, excluded=self.excluded)

    def flattened(self, points: Array) -> Array:
        return self.projection.flattened(points)

    def lifted(self, xy: Array) -> Array:
        return self.radius * unit_vectors(self.projection.cylinder.degrees(xy))

    def written_nodes(self, mesh: Mesh) -> Array:
        return mesh.nodes

    def _new_mesh(self, sizing: Sizing, limit: int, detailed: int) -> Mesh:
        return triangulate_globe(self.interior, sizing, limit, detailed)
