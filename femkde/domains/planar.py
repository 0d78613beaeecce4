"""`PlanarDomain`: an outline with its map to the plane of the solve. A user's `Domain` holds one."""

from __future__ import annotations

import math
import threading
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError
from femkde.geometry.conversion import geographic_of
from femkde.geometry.crs import describe, parse_area, parse_crs
from femkde.geometry.friction import Friction
from femkde.geometry.interior import Interior
from femkde.geometry.map_edges import users_shape_in_degrees
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, NODES_PER_AREA, triangulate
from femkde.geometry.overlay import converted_beside
from femkde.geometry.projection import Atlas, Projection
from femkde.geometry.shapes import query_polygons
from femkde.geometry.sizing import MAX_NODES, Sizing
from femkde.io.layers import Origin, Provenance
from femkde.tables.choices import Heights

STRIP = 30  # lengths over the root of the area, from which a domain is a strip
CACHED_NODES = 500_000  # in all the meshes that a domain keeps for the next estimate
_LOCK = threading.Lock()  # groups share a domain, and are estimated side by side


@dataclass(frozen=True, eq=False, repr=False)
class PlanarDomain:
    """A valid outline in the user's coordinates, and the same region in the plane where it is meshed.

    The globe and surfaces are subclasses. Their polygons still lie in a plane, in which areas are true, but their
    points and their meshes lie in space. `flattened` and `lifted` lead from one to the other. So it is for a network,
    whose polygons lie along its axis.
    """

    shape: shapely.Geometry  # in the user's coordinates
    crs: Any  # a pyproj CRS, or None for plain numbers
    crs_origin: Origin
    projection: Projection  # from the user's coordinates to the plane
    interior: Interior  # the region of the plane, with any barriers
    own_mesh: Mesh | None = None  # in the plane, if the user gave a mesh
    provenance: Provenance = field(default_factory=Provenance)  # of the files that it was read from
    excluded: tuple[shapely.Geometry, ...] = ()  # what was cut out, in the user's coordinates
    fitted: bool = False  # whether it is only a box around some points
    friction: Friction | None = None
    even_meshes: dict[tuple[Sizing, int], Mesh] = field(default_factory=dict)  # kept for reuse, the oldest first

    kind_name: ClassVar[str] = ""  # what a message calls a domain that is not flat: the globe, a surface or a network
    is_network: ClassVar[bool] = False
    lacking: ClassVar[str] = "a flat map"  # what a message says that such a domain lacks
    measure: ClassVar[str] = "area"  # what its `area` is called
    unit_key: ClassVar[str] = "area_unit"  # the name of the fact or the column that gives the unit of that
    has_map: ClassVar[bool] = True  # whether the plane of its polygons is a map, which rasters and zones need

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the kept meshes, and the friction, which may be a function that cannot be pickled."""
        return vars(self) | {"even_meshes": {}, "friction": None}

    def with_friction(self, friction: Friction) -> PlanarDomain:
        """Return the same domain, whose meshes carry that friction."""
        own_mesh = None if self.own_mesh is None else friction.on(self.own_mesh)
        return replace(self, friction=friction, own_mesh=own_mesh, even_meshes={})

    @property
    def is_flat(self) -> bool:
        """Whether the domain is a region of a flat map."""
        return not self.kind_name

    @property
    def flat(self) -> PlanarDomain:
        """The domain in the plane of its polygons."""
        return self

    def require_map(self, purpose: str) -> None:
        """Refuse, for a domain that has no map, something that needs one."""
        if not self.has_map:
            raise InputError(
                f"{purpose} needs a flat map, and the domain is {self.kind_name}. Write a mesh with the fields on "
                "its nodes (.vtu), or a picture (.png)."
            )

    def unit(self, per: str | None) -> tuple[float, str]:
        """Return the unit in which to report areas: its size in the plane's own unit, and its name."""
        return parse_area(per, self.metres)

    def nodes_in(self, size: float, edge: float) -> float:
        """Return about how many nodes an even mesh with such edges has, in an area of that size."""
        return NODES_PER_AREA * size / edge**2

    def places_of(self, mesh: Mesh) -> Array:
        """Return the points (n, d) at which another mesh shows its values for this one's nodes."""
        return mesh.nodes if self.interior.barriers is None else mesh.inside_nodes

    def flattened(self, points: Array) -> Array:
        """Return points of the solve in the plane of the polygons (k, 2)."""
        return points

    def lifted(self, xy: Array) -> Array:
        """Return points (k, 2) of the polygons' plane in the coordinates of the solve."""
        return xy

    @property
    def heights(self) -> Heights:
        """Whether the user's points have a third coordinate."""
        return Heights.NONE if self.own_mesh is None else Heights.GIVEN

    def region_for(self, dimension: int) -> Interior:
        """Return the test for points that the user gave with so many coordinates."""
        return self.interior

    @property
    def coordinates(self) -> str:
        """The coordinate system, and where it came from, in words."""
        return f"{describe(self.crs)}, {self.crs_origin.value}"

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The box (x0, y0, x1, y1) around the domain, in the user's coordinates."""
        return self.shape.bounds

    @property
    def users_box(self) -> Array:
        """The corners (2, d) of the box around the domain, in the user's coordinates."""
        return np.reshape(self.bounds, (2, 2))

    @property
    def box(self) -> Array:
        """The corners (2, d) of the box around the domain, in the coordinates of the solve."""
        return np.reshape(self.interior.shape.bounds, (2, 2))

    @property
    def extent(self) -> float:
        """The longest side of that box."""
        return float(np.ptp(self.box, axis=0).max())

    @property
    def width(self) -> float:
        """The side of a square as large as the domain, or for a network its breadth."""
        return math.sqrt(self.area)

    @property
    def breadth(self) -> float:
        """The root of the area; or more for a very long strip, which that would cut into countless pieces."""
        length = min(self.extent, self.interior.shape.length / 2)
        return max(math.sqrt(self.area), length / STRIP)

    @property
    def n_parts(self) -> int:
        """The number of separate parts."""
        return int(shapely.get_num_geometries(self.interior.shape))

    @property
    def assumptions(self) -> list[str]:
        """What the domain was taken to be, in phrases for a summary."""
        return ["a box around the points, as no outline was given"] if self.fitted else []

    @property
    def barriers(self) -> shapely.Geometry | None:
        """The parts of the barriers that lie inside, in the user's coordinates."""
        if self.interior.barriers is None:
            return None
        return shapely.transform(self.interior.barriers, lambda xy: self.projection.from_plane(xy, continuous=True))

    @property
    def area(self) -> float:
        """The area in the plane, which is in square metres for longitude and latitude."""
        return self.interior.shape.area

    @property
    def metres(self) -> float | None:
        """The metres in the plane's unit of length, or None where the coordinates have no system."""
        if self.crs is None:
            return None
        if isinstance(self.projection, Atlas):
            return 1.0
        return self.crs.axis_info[0].unit_conversion_factor

    @property
    def typical_friction(self) -> float:
        """The friction at a typical point. The meshes carry the friction relative to this."""
        return 1.0 if self.friction is None else self.friction.typical

    def size_facts(self, area: float, per: str | None = None) -> dict[str, Any]:
        """Return an area of the plane in the unit `per`, and that unit's name, as plain values."""
        unit_area, unit_name = self.unit(per)
        return {self.measure: area / unit_area, self.unit_key: unit_name}

    def account(self) -> dict[str, Any]:
        """Return the area, the number of parts and what was made of the files, as plain values for a summary."""
        return {
            **self.size_facts(self.area),
            "parts": self.n_parts,
            "notes": [*self.assumptions, *self.provenance.notes],
            "filters": list(self.provenance.filters),
            "rasters": list(self.provenance.rasters),
        }

    def polygons_in_plane(self, polygons: Any) -> tuple[list[shapely.Geometry], bool]:
        """Return the user's polygon or polygons as valid shapes of the plane, and whether a single one was given."""
        shapes, is_single = query_polygons(polygons)
        their_crs = parse_crs(getattr(polygons, "crs", None))
        return [self._shape_in_plane(shape, their_crs) for shape in shapes], is_single

    def polygon_in_plane(self, polygon: shapely.Geometry, crs: Any) -> shapely.Geometry:
        """Return one of the user's polygons, which is in that system, as a valid shape of the plane."""
        (checked,), _ = query_polygons(polygon)
        return self._shape_in_plane(checked, crs)

    def shape_of_region(self, region: shapely.Geometry) -> shapely.Geometry:
        """Return a region of the plane in the user's coordinates."""
        return self.projection.shape_from_plane(region)

    def _shape_in_plane(self, shape: shapely.Geometry, crs: Any) -> shapely.Geometry:
        """Return a polygon of any system in the plane. On charts it bypasses the user's map, whose edge may cut it."""
        projection = self.flat.projection
        if isinstance(projection, Atlas) and crs is not None and crs != self.crs:
            return projection.other_degrees_to_plane(users_shape_in_degrees(shape, crs), geographic_of(crs))
        return projection.shape_to_plane(converted_beside(shape, crs, self.shape, self.crs))

    def position_of(self, point: Array) -> dict[str, float]:
        """Return the user's x, y and any z of one point of the solve, as plain values."""
        (coordinates,) = self.projection.from_plane(point[None]).tolist()
        return dict(zip("xyz", coordinates, strict=False))

    def users_nodes(self, mesh: Mesh) -> Array:
        """Return all of the user's nodes of a mesh, in the user's coordinates."""
        return self.projection.from_plane(mesh.as_given(mesh.nodes), continuous=True)

    def written_nodes(self, mesh: Mesh) -> Array:
        """Return those nodes (n, 3) as a mesh file holds them."""
        nodes = self.users_nodes(mesh)
        return np.column_stack([nodes, np.full(len(nodes), mesh.height)])

    @step("meshing")
    def triangulate(self, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
        """Mesh the region. Even meshes are kept, with their point locators, for the next estimate."""
        if self.friction is not None:
            finer = sizing.with_friction(self.friction.relative, self.friction.highest)
            return self.friction.on(self._new_mesh(finer, limit, detailed))
        if sizing.size is not None:
            return self._new_mesh(sizing, limit, detailed)
        key = (sizing, detailed)
        mesh = self.even_meshes.get(key) or self._new_mesh(sizing, limit, detailed)
        self._keep(key, mesh)
        return mesh

    def _new_mesh(self, sizing: Sizing, limit: int, detailed: int) -> Mesh:
        return triangulate(self.interior, sizing, limit, detailed)

    def _keep(self, key: tuple[Sizing, int], mesh: Mesh) -> None:
        """Keep the mesh as the newest, and forget the oldest ones while they take too much room."""
        with _LOCK:
            self.even_meshes.pop(key, None)
            self.even_meshes[key] = mesh
            while sum(len(kept.nodes) for kept in self.even_meshes.values()) > CACHED_NODES:
                oldest = next(iter(self.even_meshes))
                del self.even_meshes[oldest]
