"""The globe as a sphere. Its points and meshes lie in space, and its polygons on an equal-area map of the world."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry import lonlat
from femkde.geometry.charts import Chart, unit_vectors
from femkde.geometry.crs import DEGREES_SLACK, convert
from femkde.geometry.interior import NOWHERE, Interior, finite_or_nowhere
from femkde.geometry.projection import Atlas
from femkde.geometry.repair import repair
from femkde.geometry.rings import densify, ring_vertices, segments_of
from femkde.geometry.world import on_world_map

if TYPE_CHECKING:
    from pyproj import CRS

WORLD = shapely.box(-180, -90, 180, 90)
STEP = 0.5  # degrees: an edge of this length bends by about 60 m between a map in degrees and an equal-area one
ON_SHORE = 1e-7  # degrees, about a centimetre: a point this near the outline is on it
AT_POLE = 1 - 1e-15  # the sine of a latitude that only round-off keeps from a pole
SHORE_STEPS = 8  # points along each edge of the outline, among which the nearest is sought
OFF_SPHERE = 2  # radii from the centre: a point that is further stands for one that has no place on the globe


def degrees_of(xyz: Array) -> Array:
    """Return the longitudes and latitudes (n, 2) of the directions (n, 3) from the globe's centre."""
    x, y, z = xyz.T
    return np.degrees(np.column_stack([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]))


@dataclass(frozen=True)
class Cylinder(Atlas):
    """Lambert's cylindrical map of the sphere, on which x follows the longitude and y the sine of the latitude."""

    @classmethod
    def of(cls, crs: CRS) -> Cylinder:
        """Return the map for the user's system."""
        return cls(crs, charts=(Chart(0.0, 0.0, math.pi, 0.0),), west=-180.0, step=STEP)

    @cached_property
    def radius(self) -> float:
        """The radius in metres of the sphere that has the area of the system's ellipsoid, to a part in a million."""
        ellipsoid = self.geographic.ellipsoid
        return (2 * ellipsoid.semi_major_metre + ellipsoid.semi_minor_metre) / 3

    @property
    def tolerance(self) -> float:
        return self.radius * math.radians(ON_SHORE)

    def equal_area(self, longitude: float, latitude: float) -> CRS:
        """Return the system of a raster of the world, which is the same wherever the points are."""
        from pyproj import CRS
        from pyproj.crs import ProjectedCRS
        from pyproj.crs.coordinate_operation import LambertCylindricalEqualAreaConversion

        ease_grid = CRS("EPSG:6933")
        if self.geographic.ellipsoid == ease_grid.ellipsoid:
            return ease_grid
        conversion = LambertCylindricalEqualAreaConversion(latitude_first_parallel=30)
        return ProjectedCRS(conversion, "Cylindrical equal-area", geodetic_crs=self.geographic.geodetic_crs)

    def degrees(self, xy: Array, continuous: bool = False) -> Array:
        x, y = xy.T / self.radius
        sine = np.where(np.abs(y) > AT_POLE, np.sign(y), y)
        return np.degrees(np.column_stack([x.clip(-math.pi, math.pi), np.arcsin(sine)]))

    def degrees_to_plane(self, degrees: shapely.Geometry) -> shapely.Geometry:
        return repair(shapely.transform(densify(degrees, self.step), self.from_degrees), quiet=True)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        return self.shape_from_degrees(shapely.transform(shape, self.degrees))

    def shape_from_degrees(self, shape: shapely.Geometry) -> shapely.Geometry:
        if self.crs.is_geographic:
            return super().shape_from_degrees(shape)
        return on_world_map(shape, self.crs, self.step)

    def from_degrees(self, degrees: Array) -> Array:
        """Return longitudes and latitudes (n, 2) on the map. Longitudes beyond 180° go round the globe."""
        longitude, latitude = finite_or_nowhere(degrees).T
        longitude = np.where(np.abs(longitude) <= 180, longitude, (longitude + 180) % 360 - 180)
        xy = self.radius * np.column_stack([np.radians(longitude), np.sin(np.radians(latitude))])
        xy[np.abs(latitude) > 90 + DEGREES_SLACK] = NOWHERE
        return xy

    def _project(self, degrees: Array, number: int) -> Array:
        return self.from_degrees(degrees)


@dataclass(frozen=True)
class Sphere:
    """Takes the user's points into space, in metres from the globe's centre, and polygons to the `cylinder`."""

    cylinder: Cylinder

    def to_plane(self, xy: Array) -> Array:
        """Return the user's points (n, 2) on the sphere (n, 3). Any that are no places lie very far away."""
        degrees = finite_or_nowhere(convert(xy, self.cylinder.crs, self.cylinder.geographic))
        xyz = self.cylinder.radius * unit_vectors(degrees)
        xyz[(np.abs(degrees[:, 1]) > 90 + DEGREES_SLACK) | (np.abs(degrees[:, 0]) > 540)] = NOWHERE
        return xyz

    def from_plane(self, xyz: Array, continuous: bool = False) -> Array:
        """Return points (n, 3) in the user's coordinates. No longitudes are `continuous` all round the globe."""
        return convert(degrees_of(xyz), self.cylinder.geographic, self.cylinder.crs)

    def flattened(self, xyz: Array) -> Array:
        """Return points (n, 3) in space on the cylinder."""
        return self.cylinder.from_degrees(degrees_of(xyz))

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the user's shape as a valid shape of the cylinder."""
        return self.cylinder.shape_to_plane(shape)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return a shape of the cylinder as a valid shape in the user's coordinates."""
        return self.cylinder.shape_from_plane(shape)


class OnSphere(Interior):
    """Which points in space lie in a region of the globe. Its `shape` is on the cylinder."""

    def __init__(self, degrees: shapely.Geometry, cylinder: Cylinder, stepped: bool = False) -> None:
        super().__init__(cylinder.degrees_to_plane(degrees), cylinder.tolerance, stepped=stepped)
        self.degrees = degrees
        self.cylinder = cylinder
        self._in_degrees = Interior(degrees, ON_SHORE)

    def __reduce__(self) -> tuple[type[Interior], tuple[Any, ...]]:
        return OnSphere, (self.degrees, self.cylinder, self.stepped)

    @cached_property
    def shore(self) -> Array:
        """The edges (k, 2, 3) of the outline, as unit vectors. Those where the map is only cut open are left out."""
        ends = segments_of(*ring_vertices(lonlat.match_seam(densify(self.degrees, STEP))))
        ends[ends[..., 0] == -180, 0] = 180  # each name of a place must give the very same vector
        ends[np.abs(ends[..., 1]) == 90, 0] = 0
        # As complex numbers the two ends can be sorted, so that the two sides of the cut are equal, and cancel.
        ends = np.sort(ends[..., 0] + 1j * ends[..., 1], axis=1)
        distinct, copies = np.unique(ends[ends[:, 0] != ends[:, 1]].view(float), axis=0, return_counts=True)
        return unit_vectors(distinct[copies % 2 == 1].reshape(-1, 2)).reshape(-1, 2, 3)

    def nearest(self, xyz: Array) -> Array:
        """Return (n, 3) the nearest point of the outline. Without an outline, that is just the nearest of the globe."""
        directions = xyz / np.linalg.norm(xyz, axis=1, keepdims=True)
        if not len(self.shore):
            return self.cylinder.radius * directions
        _, nearest = self._shore_tree.query(directions)
        start, end = self.shore[nearest // SHORE_STEPS].swapaxes(0, 1)
        side = end - start
        along = (((directions - start) * side).sum(axis=1) / (side**2).sum(axis=1)).clip(0, 1)
        # An edge is straight in degrees, and not on the sphere, so the last short step is taken in degrees.
        return self.cylinder.radius * unit_vectors(self._in_degrees.nearest(degrees_of(start + along[:, None] * side)))

    @cached_property
    def _shore_tree(self) -> KDTree:
        start, end = self.shore[:, :1], self.shore[:, 1:]
        along = (np.arange(SHORE_STEPS)[:, None] + 0.5) / SHORE_STEPS
        return KDTree((start + along * (end - start)).reshape(-1, 3), balanced_tree=False)

    def _test(self, xyz: Array, tolerance: float) -> Array:
        is_inside = np.abs(xyz[:, 0]) < OFF_SPHERE * self.cylinder.radius
        if len(self.shore):
            test = self._in_degrees.contains if tolerance else self._in_degrees.covers
            is_inside &= test(degrees_of(xyz))
        return is_inside
