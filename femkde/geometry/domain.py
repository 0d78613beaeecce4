"""A region in the user's coordinates, its image in the plane of the solve, and its meshes."""

from __future__ import annotations

import threading
from dataclasses import replace
from typing import Any, Self

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry import lonlat
from femkde.geometry.crs import fits_degrees, is_distorted, parse_crs
from femkde.geometry.foreign import is_mesh, outline_of, own_mesh
from femkde.geometry.mask import Mask
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, MAX_NODES, Sizing, triangulate
from femkde.geometry.projection import Atlas, Projection, Shift, convert_shape, to_degrees
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of
from femkde.geometry.shapes import features_of, polygons_given

ROUND_OFF = 1e-9  # of the extent: a point this near the boundary is on it
CACHED_NODES = 500_000  # in all the meshes that a domain keeps for the next estimate

UNNAMED = "none named"

_LOCK = threading.Lock()


class BaseDomain:
    """All of `femkde.Domain` that needs no file."""

    shape: shapely.Geometry  # valid, in the user's coordinates
    crs: Any
    crs_origin: str  # how the system was settled, for the summary
    projection: Projection
    mask: Mask  # of the shape in the plane
    own_mesh: Mesh | None
    fitted = False  # whether it is only a box around some points
    _meshes: dict[tuple[float, float, int], Mesh]

    def __init__(self, shape: Any, crs: Any = None) -> None:
        carried = getattr(shape, "crs", None)
        self.crs = parse_crs(carried if crs is None else crs)
        self.crs_origin = "as given" if crs is not None else UNNAMED if self.crs is None else "from the outline"
        self._meshes = {}
        mesh = shape if isinstance(shape, Mesh) else own_mesh(shape) if is_mesh(shape) else None
        plane = self._project(features_of(shape) if mesh is None else [outline_of(mesh)])
        self.own_mesh = None if mesh is None else replace(mesh, nodes=self.projection.to_plane(mesh.nodes))
        spacing = 4 * np.spacing(np.abs(self.shape.bounds).max())
        self.mask = Mask(plane, float(max(ROUND_OFF * extent_of(plane), spacing, self.projection.tolerance)))

    @classmethod
    def assembled(
        cls,
        shape: shapely.Geometry,
        crs: Any,
        crs_origin: str,
        projection: Projection,
        mask: Mask,
        own_mesh: Mesh | None,
    ) -> Self:
        """A domain from the very parts that another had."""
        domain = cls.__new__(cls)
        domain.shape, domain.crs, domain.crs_origin, domain.projection = shape, crs, crs_origin, projection
        domain.mask, domain.own_mesh, domain._meshes = mask, own_mesh, {}
        return domain

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_meshes": {}}

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.shape.__geo_interface__

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """(x0, y0, x1, y1) in the user's coordinates."""
        return self.shape.bounds

    @property
    def area(self) -> float:
        """The area, in square metres for longitude and latitude."""
        return self.mask.shape.area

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

    def triangulate(self, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
        """A mesh of the region. Even ones are kept, with their point locators, for the next estimate."""
        if sizing.size is not None:
            return triangulate(self.mask, sizing, limit, detailed)
        key = (sizing.edge, sizing.ratio, detailed)
        mesh = self._meshes.get(key) or triangulate(self.mask, sizing, limit, detailed)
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
