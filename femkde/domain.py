"""`Domain`: the region that the points live in."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from enum import Enum
from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry import lonlat
from femkde.geometry.crs import DEGREES, describe, fits_degrees, is_distorted, parse_crs, parse_length
from femkde.geometry.foreign import is_mesh, outline_of, own_mesh
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, MAX_NODES, Sizing, triangulate
from femkde.geometry.projection import Atlas, Projection, Shift, convert_shape, to_degrees
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of
from femkde.geometry.shapes import features_of, polygons_given
from femkde.io.files import PathLike
from femkde.steps import step

ROUND_OFF = 1e-9  # of the extent: a point this near the boundary is on it
CACHED_NODES = 500_000  # in all the meshes that a domain keeps for the next estimate
_LOCK = threading.Lock()
ELLIPSE_VERTICES = 512  # the area is then short by 3 parts in 100,000


class Origin(Enum):
    """Where a domain's coordinate system came from. Saved files hold these words."""

    UNNAMED = "none named"
    GIVEN = "as given"
    OUTLINE = "from the outline"
    GEOJSON = "assumed, as the GeoJSON names none"
    POINTS = "from the points"
    AS_POINTS = "assumed to be that of the points"
    LIKE_DEGREES = "assumed, as the points look like degrees"
    PLANAR = "assumed, as the outline names none"


class Domain:
    """A planar region, with any holes and islands.

    `shape` is a shapely polygon or multipolygon, a GeoDataFrame, anything with `__geo_interface__`, a ring of shape
    (n, 2), a list of polygons, or a scikit-fem or meshio mesh, which is then used as it is. `crs` is its coordinate
    system, or "planar" for none; by default it is the one that `shape` carries. Invalid outlines are repaired.

    Reuse one Domain for many estimates, and they share its meshes.
    """

    shape: shapely.Geometry  # valid, in the user's coordinates
    projection: Projection
    fitted = False  # whether it is only a box around some points

    def __init__(self, shape: Any, crs: Any = None) -> None:
        self.crs = parse_crs(getattr(shape, "crs", None) if crs is None else crs)
        self.crs_origin = Origin.GIVEN if crs is not None else Origin.UNNAMED if self.crs is None else Origin.OUTLINE
        self._meshes: dict[Any, Mesh] = {}
        mesh = shape if isinstance(shape, Mesh) else own_mesh(shape) if is_mesh(shape) else None
        plane = self._project(features_of(shape) if mesh is None else [outline_of(mesh)])
        self.own_mesh = None if mesh is None else replace(mesh, nodes=self.projection.to_plane(mesh.nodes))
        spacing = 4 * np.spacing(np.abs(self.shape.bounds).max())
        self.interior = Interior(plane, float(max(ROUND_OFF * extent_of(plane), spacing, self.projection.tolerance)))

    @classmethod
    def assembled(cls, **parts: Any) -> Domain:
        """A domain from the very attributes that another had."""
        domain = cls.__new__(cls)
        vars(domain).update(parts, _meshes={})
        return domain

    def settled(self, origin: Origin, fitted: bool = False) -> Domain:
        """The same domain, with its coordinate system accounted for."""
        domain = copy(self)
        domain.crs_origin, domain.fitted, domain._meshes = origin, fitted, self._meshes
        return domain

    @classmethod
    def rectangle(cls, x0: float, y0: float, x1: float, y1: float, crs: Any = None) -> Domain:
        """The box from (x0, y0) to (x1, y1)."""
        if not (x0 < x1 and y0 < y1):
            raise InputError(f"The rectangle ({x0}, {y0}, {x1}, {y1}) has no area. Give x0 < x1 and y0 < y1.")
        # With a vertex midway, a wide box in degrees cannot be taken to cross the 180th meridian.
        x = (x0, (x0 + x1) / 2, x1) if crs is not None else (x0, x1)
        return cls([(k, y0) for k in x] + [(k, y1) for k in x[::-1]], crs)

    @classmethod
    def ellipse(cls, a: float, b: float, center: tuple[float, float] = (0, 0), crs: Any = None) -> Domain:
        """The ellipse with half-axes `a` along x and `b` along y."""
        a, b = (parse_length(axis, None, "half-axis") for axis in (a, b))
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_VERTICES, endpoint=False)
        domain = cls(np.column_stack([a * np.cos(angle), b * np.sin(angle)]) + center, crs)
        # Points of the true ellipse that the polygon cuts off still count as inside.
        size = max(a, b) if isinstance(domain.projection, Shift) else np.ptp(domain.interior.shape.bounds)
        domain.interior = Interior(
            domain.interior.shape, domain.interior.tolerance + size * (1 - math.cos(math.pi / ELLIPSE_VERTICES))
        )
        return domain

    @classmethod
    @step("reading the outline")
    def read(
        cls,
        path: PathLike,
        crs: Any = None,
        *,
        where: str | Sequence[str] | Mapping[str, Any] | None = None,
        layer: str | None = None,
    ) -> Domain:
        """Read an outline or a mesh. `where` picks features, as "NAME=VALUE" or a mapping, and `layer` a layer."""
        from femkde.io.readers import Features, open_outline  # loads Arrow, which shapes in memory do not need

        features = open_outline(path, layer)
        if not isinstance(features, Features):
            if where or layer:
                raise InputError(f"{path} is read as a mesh, which has no features or layers to choose from.")
            return cls(features, crs)
        if where:
            features = features.where(where)
        named = DEGREES if features.in_degrees else features.crs
        try:
            domain = cls(features.geometries, named if crs is None else crs)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        if crs is None and named is not None:
            return domain.settled(Origin.GEOJSON if features.in_degrees else Origin.OUTLINE)
        return domain

    def __repr__(self) -> str:
        parts, bounds = shapely.get_num_geometries(self.shape), ", ".join(f"{bound:.6g}" for bound in self.bounds)
        return f"Domain(parts={parts}, bounds=({bounds}), crs={describe(self.crs)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_meshes": {}}

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.shape.__geo_interface__

    @property
    def coordinates(self) -> str:
        """The coordinate system, and how it was settled, in words."""
        return f"{describe(self.crs)}, {self.crs_origin.value}"

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) in the user's coordinates."""
        return self.shape.bounds

    @property
    def area(self) -> float:
        """The area, in square metres for longitude and latitude."""
        return self.interior.shape.area

    @property
    def metres(self) -> float | None:
        """Metres in the unit of lengths, or None where the coordinates have no system."""
        if self.crs is None:
            return None
        return 1.0 if isinstance(self.projection, Atlas) else self.crs.axis_info[0].unit_conversion_factor

    def polygons_in_plane(self, polygons: Any) -> tuple[list[shapely.Geometry], bool]:
        """Valid shapes of the plane for one polygon or many, and whether it was one."""
        (shapes, single), crs = polygons_given(polygons), parse_crs(getattr(polygons, "crs", None))
        return [self.projection.shape_to_plane(convert_shape(shape, crs, self.crs)) for shape in shapes], single

    @step("meshing")
    def triangulate(self, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
        """A mesh of the region. Even ones are kept, with their point locators, for the next estimate."""
        if sizing.size is not None:
            return triangulate(self.interior, sizing, limit, detailed)
        key = (sizing.edge, sizing.metric, detailed)
        mesh = self._meshes.get(key) or triangulate(self.interior, sizing, limit, detailed)
        with _LOCK:
            self._meshes.pop(key, None)
            self._meshes[key] = mesh
            while sum(len(kept.nodes) for kept in self._meshes.values()) > CACHED_NODES:
                del self._meshes[next(iter(self._meshes))]
        return mesh

    def _project(self, features: list[shapely.Geometry]) -> shapely.Geometry:
        """Set `shape` and `projection`, and return the shape in the plane."""
        bounds = shapely.total_bounds(features)
        if not is_distorted(self.crs, features):
            self.shape = _with_area(dissolve([repair(feature) for feature in features]))
            self.projection = Shift.around(bounds)
            return shapely.transform(self.shape, self.projection.to_plane)
        if self.crs.is_geographic and not fits_degrees(bounds):
            raise InputError(
                f"The outline spans x {bounds[0]:.6g} to {bounds[2]:.6g} and y {bounds[1]:.6g} to {bounds[3]:.6g}, "
                "which are not longitudes and latitudes. Swap them, or name the right system with crs (--crs)."
            )
        degrees = _with_area(dissolve([lonlat.normalise(to_degrees(f, self.crs), quiet=False) for f in features]))
        beyond = self.crs.is_geographic and max(-bounds[0], bounds[2]) > 180 + lonlat.SEAM
        self.projection = Atlas.around(degrees, self.crs, float(np.floor(bounds[0])) - 1 if beyond else -180.0)
        self.shape = self.projection.shape_from_degrees(degrees)
        return self.projection.degrees_to_plane(degrees)


def _with_area(shape: shapely.Geometry) -> shapely.Geometry:
    if shape.is_empty or shape.area <= (ROUND_OFF * extent_of(shape)) * shape.length:
        raise InputError("The domain has no area. Give a polygon whose vertices are not all on one line.")
    return shape
