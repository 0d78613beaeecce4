"""`SurfaceDomain`: a user's mesh in three dimensions, such as a terrain, a shell or a scan."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, warn
from femkde.geometry import surface_shapes
from femkde.geometry.crs import is_distorted, parse_crs
from femkde.geometry.interior import NOWHERE, Interior, Near
from femkde.geometry.mesh import Mesh
from femkde.geometry.overlay import converted_beside
from femkde.geometry.repair import repair
from femkde.geometry.seams import place_on_a_seam
from femkde.geometry.shapes import query_polygons
from femkde.geometry.sizing import Sizing
from femkde.geometry.surface_mesh import SurfaceMesh
from femkde.io.layers import Origin
from femkde.tables.choices import Heights

REACH = 0.05  # of the diagonal of the mesh's box: by default, a point that is further from the surface is outside
COARSE_REACH = 0.3  # of a typical edge, if that is more, as a coarse mesh cuts the corners of the shape that it is of
LOOSE = 0.1  # separate parts for each triangle: a mesh with more is probably not welded
MANY_PARTS = 20  # a mesh with no more parts than this gets no warning, however few its triangles
ROUND_OFF = 1e-9  # of the largest coordinate: a point this near a terrain's outline is on it


class Terrain(NamedTuple):
    """A surface with one height at each x and y: its mesh and its `inside`, as seen from above."""

    plan: Mesh
    inside: Interior


@dataclass(frozen=True, eq=False)
class OnSurface:
    """The user's points and polygons on a surface, whose own coordinates serve for the solve."""

    mesh: SurfaceMesh

    @cached_property
    def terrain(self) -> Terrain | None:
        """The view from above, if that shows all of the surface."""
        seen = self.mesh.as_terrain()
        if seen is None:
            return None
        plan, outline = seen
        return Terrain(plan, Interior(outline, ROUND_OFF * np.abs(plan.nodes).max()))

    def to_plane(self, points: Array) -> Array:
        """Return points (n, 3) as they are, and points (n, 2) of a terrain at the height of its nearest place."""
        if points.shape[1] == 3:
            return points
        assert self.terrain is not None  # points without heights are refused for other surfaces when they are read
        plan = self.terrain.plan
        triangle, u, v = plan.locate(points.clip(-NOWHERE, NOWHERE))
        heights = np.einsum("ck,kc->k", [1 - u - v, u, v], self.mesh.nodes[plan.triangles[triangle], 2])
        return np.column_stack([points, heights])

    def from_plane(self, xyz: Array, continuous: bool = False) -> Array:
        """Return points (n, 3) in the user's coordinates, which they already are."""
        return xyz

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the region of pieces of faces, as `shape_from_plane` gives them, or else that under a polygon."""
        if self.terrain is None and shape.has_z:
            region = surface_shapes.region_of_faces(self.mesh, shape)
            if region is None:
                raise InputError(
                    "A polygon with three coordinates must be made of pieces of the surface's own faces, as a region "
                    "is. Give one with only x and y, which stands for all of the surface above and below it."
                )
            return region
        return surface_shapes.region_under(self.mesh, repair(shapely.force_2d(shape), quiet=True))

    def shape_from_plane(self, region: shapely.Geometry) -> shapely.Geometry:
        """Return a region with three coordinates: as pieces of faces, or on a terrain as the outline of those."""
        if self.terrain is None:
            return surface_shapes.in_space(self.mesh, region)
        outline = shapely.force_3d(surface_shapes.from_above(self.mesh, region))
        return shapely.transform(outline, lambda xyz: self.to_plane(xyz[:, :2]), include_z=True)


class NearSurface(Near):
    """Which points in space lie within the `tolerance` of a surface. Its `shape` is only the box seen from above."""

    noun = "the surface"

    def __init__(self, mesh: SurfaceMesh, tolerance: float) -> None:
        super().__init__(_box_from_above(mesh), tolerance)
        self.mesh = mesh

    def __reduce__(self) -> tuple[type[Interior], tuple[Any, ...]]:
        return NearSurface, (self.mesh, self.tolerance)

    def gaps(self, xyz: Array) -> Array:
        return self.mesh.locator.nearest(xyz, self.tolerance).gap

    def nearest(self, xyz: Array) -> Array:
        """Return (n, 3) the nearest point of the surface to each of the points (n, 3)."""
        return self.mesh.at(*self.mesh.locate(xyz.clip(-NOWHERE, NOWHERE)))


class OverTerrain(Interior):
    """Which points lie on a terrain, if they were given without heights. Only their x and y count."""

    def __init__(self, surface: OnSurface) -> None:
        assert surface.terrain is not None
        self._surface = surface
        self._inside = surface.terrain.inside
        super().__init__(self._inside.shape, self._inside.tolerance)

    def __reduce__(self) -> tuple[type[Interior], tuple[Any, ...]]:
        return OverTerrain, (self._surface,)

    def nearest(self, xyz: Array) -> Array:
        """Return (n, 3) the point of the terrain's edge that is nearest as seen from above."""
        return self._surface.to_plane(self._inside.nearest(xyz[:, :2]))

    def _test(self, xyz: Array, tolerance: float) -> Array:
        return self._inside.contains(xyz[:, :2])


@dataclass(frozen=True, eq=False, repr=False)
class SurfaceDomain(PlanarDomain):
    """A domain whose points and mesh lie in space. Its polygons are those of `geometry.surface_shapes`."""

    projection: OnSurface
    interior: NearSurface

    kind_name: ClassVar[str] = "a surface"
    has_map: ClassVar[bool] = False

    @classmethod
    def of(cls, mesh: SurfaceMesh, crs: Any, origin: Origin) -> SurfaceDomain:
        """Make the domain of a mesh, with the default reach for its points."""
        if crs is not None and crs.is_geographic:
            raise InputError(
                "A surface needs x, y and z in one unit of length, so it cannot be in degrees. Project the mesh and "
                "name that system with crs (--crs); or, if it is not in degrees, give crs as 'planar'."
            )
        diagonal = float(np.linalg.norm(np.ptp(mesh.nodes, axis=0)))
        reach = max(REACH * diagonal, COARSE_REACH * float(np.median(mesh.spacing)))
        projection = OnSurface(mesh)
        shape = _box_from_above(mesh) if projection.terrain is None else projection.terrain.inside.shape
        return cls(shape, crs, origin, projection, NearSurface(mesh, reach), own_mesh=mesh)

    @property
    def mesh(self) -> SurfaceMesh:
        """The user's mesh."""
        return self.projection.mesh

    def warn_of_flaws(self) -> None:
        """Warn if the mesh has fallen apart or has open seams, or if its system stretches x and y."""
        if self.n_parts > max(MANY_PARTS, LOOSE * len(self.mesh.triangles)):
            warn(
                f"The surface's {len(self.mesh.triangles):,} triangles fall into {self.n_parts:,} separate parts, "
                "and no density passes between those. If they should touch, merge close vertices in a mesh editor."
            )
        elif (seam := place_on_a_seam(self.mesh)) is not None:
            x, y, z = seam
            warn(
                f"The surface has a seam whose two sides do not match, as at ({x:.8g}, {y:.8g}, {z:.8g}). Density "
                "crosses it only at shared nodes. To close it, merge close vertices, or mesh the patches together."
            )
        if is_distorted(self.crs, self.shape):
            warn(
                "The surface's coordinate system stretches x and y here, so its lengths and areas are not those on the "
                "ground. Convert the mesh to a local system, such as UTM."
            )

    def with_reach(self, reach: float) -> SurfaceDomain:
        """Return the same domain, for points up to that far from the surface."""
        return replace(self, interior=NearSurface(self.mesh, reach))

    @property
    def heights(self) -> Heights:
        return Heights.NEEDED if self.projection.terrain is None else Heights.OPTIONAL

    def region_for(self, dimension: int) -> Interior:
        return self.interior if dimension == 3 else OverTerrain(self.projection)

    @property
    def area(self) -> float:
        return float(self.mesh.areas.sum())

    @property
    def box(self) -> Array:
        return np.array([self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)])

    @property
    def users_box(self) -> Array:
        return self.box

    @property
    def breadth(self) -> float:
        return max(math.sqrt(self.area), self.extent)

    @property
    def n_parts(self) -> int:
        return int(self.mesh.islands.max()) + 1

    @property
    def assumptions(self) -> list[str]:
        kind = "a curved surface" if self.projection.terrain is None else "a terrain"
        unit = "" if self.crs is None else ", with z in the unit of x and y"
        return [f"{kind} of {len(self.mesh.triangles):,} triangles{unit}; areas are along it"]

    def flattened(self, points: Array) -> Array:
        return self.mesh.laid_out(*self.mesh.locate(points))

    def lifted(self, xy: Array) -> Array:
        return self.mesh.at(*self.mesh.from_layout(xy))

    def polygons_in_plane(self, polygons: Any) -> tuple[list[shapely.Geometry], bool]:
        shapes, is_single = query_polygons(polygons, keep_heights=True)
        their_crs = parse_crs(getattr(polygons, "crs", None))
        converted = [converted_beside(shape, their_crs, self.shape, self.crs) for shape in shapes]
        return [self.projection.shape_to_plane(shape) for shape in converted], is_single

    def users_nodes(self, mesh: Mesh) -> Array:
        return self.mesh.given_nodes.copy()

    def written_nodes(self, mesh: Mesh) -> Array:
        return self.mesh.given_nodes

    def _new_mesh(self, sizing: Sizing, limit: int, detailed: int) -> Mesh:
        raise InputError(
            "A surface is used as it is, and cannot be meshed again. Refine it in the program that made it."
        )


def _box_from_above(mesh: SurfaceMesh) -> shapely.Geometry:
    return shapely.box(*mesh.nodes[:, :2].min(axis=0), *mesh.nodes[:, :2].max(axis=0))
