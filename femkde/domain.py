"""`Domain`: the region that the points live in."""

from __future__ import annotations

import math
import threading
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import replace
from enum import Enum
from functools import partial
from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError, warn
from femkde.geometry import lonlat
from femkde.geometry.barriers import barriers_within
from femkde.geometry.crs import describe, fits_degrees, is_distorted, parse_area, parse_crs, parse_length
from femkde.geometry.foreign import is_mesh, outline_of, own_mesh
from femkde.geometry.friction import Friction
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import DETAILED, MAX_NODES, Sizing, triangulate
from femkde.geometry.overlay import lines_to_plane, near
from femkde.geometry.projection import Atlas, Projection, Shift, convert_shape, to_degrees
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of, polygonal
from femkde.geometry.shapes import features_of, lines_given, polygons_given
from femkde.geometry.world import is_cut_by_edge, warn_of_wall
from femkde.io.files import PathLike
from femkde.io.layers import Layer, Provenance, layer_of, layers_of, read_layer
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
    COLUMNS = "assumed from the names of the outline's columns"
    POINTS = "from the points"
    AS_POINTS = "assumed to be that of the points"
    LIKE_DEGREES = "assumed, as the points look like degrees"
    EXCLUDED = "assumed to be that of the area to exclude"
    PLANAR = "assumed, as the outline names none"


class Domain:
    """A planar region, with any holes and islands.

    `shape` is a shapely polygon or multipolygon, a GeoDataFrame, anything with `__geo_interface__`, a ring of shape
    (n, 2), a list of polygons, or a scikit-fem or meshio mesh, which is then used as it is. `crs` is its coordinate
    system, or "planar" for none; by default it is the one that `shape` carries. Invalid outlines are repaired.

    `exclude` are polygons to cut out, and `barriers` are lines that no mass crosses. All three may be paths.
    Reuse one Domain for many estimates, and they share its meshes.

    >>> femkde.Domain(shapely.box(0, 0, 4, 3), exclude=shapely.box(0, 0, 1, 1)).area
    11.0
    """

    shape: shapely.Geometry  # valid, in the user's coordinates
    projection: Projection
    fitted = False  # whether it is only a box around some points
    friction: Friction | None = None  # set for the time of one estimate
    excluded: tuple[shapely.Geometry, ...] = ()  # what was cut out, in the user's coordinates
    provenance = Provenance()  # of the files that it was read from

    def __init__(self, shape: Any, crs: Any = None, exclude: Any = None, barriers: Any = None) -> None:
        given = layer_of(shape, "Polygon")
        self.crs = parse_crs(given.crs if crs is None else crs)
        named = Origin.UNNAMED if self.crs is None else Origin[given.origin]
        self.crs_origin = named if crs is None else Origin.GIVEN
        self._meshes: dict[Any, Mesh] = {}
        shape = given.shapes
        mesh = shape if isinstance(shape, Mesh) else own_mesh(shape) if is_mesh(shape) else None
        if mesh is not None and (exclude is not None or barriers is not None):
            raise InputError("A mesh is used as it is, so it takes no exclude or barriers. Give its outline instead.")
        features = features_of(shape, lines_known=barriers is not None) if mesh is None else [outline_of(mesh)]
        self.provenance = given.provenance
        hole = None if exclude is None else self._excluded(exclude, features)
        self.excluded = () if hole is None else (hole,)
        rejoined = given.stepped and is_cut_by_edge(self.crs, features)
        if given.stepped and not rejoined:
            warn_of_wall(self.crs, features)
        plane = self._project(features, hole, rejoined)
        self.own_mesh = None if mesh is None else replace(mesh, nodes=self.projection.to_plane(mesh.nodes))
        spacing = 4 * np.spacing(np.abs(self.shape.bounds).max())
        tolerance = float(max(ROUND_OFF * extent_of(plane), spacing, self.projection.tolerance))
        lines = None if barriers is None else self._barriers(barriers, plane, tolerance)
        self.interior = Interior(plane, tolerance, lines, given.stepped)

    def remade(self, crs: Any = None, exclude: Any = None, barriers: Any = None) -> Domain:
        """The same coordinates, perhaps read in another system, with further polygons cut out or further barriers."""
        mesh, system = self.own_mesh, crs if crs is not None else self.crs
        shape = self.shape if mesh is None else replace(mesh, nodes=self.projection.from_plane(mesh.nodes))
        layers = [layer_of(lines, "LineString") for lines in (self.barriers, barriers) if lines is not None]
        domain = Domain(Layer(shape, stepped=self.interior.stepped), system, exclude, layers or None)
        domain.excluded += self.excluded
        domain.provenance = self.provenance + domain.provenance
        return domain if crs is not None else domain.settled(self.crs_origin, self.fitted)

    def slowed(self, friction: Friction) -> Domain:
        """The same domain, whose meshes carry that friction."""
        domain = copy(self)
        domain.friction, domain._meshes = friction, {}
        domain.own_mesh = self.own_mesh and friction.on(self.own_mesh)
        return domain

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
        """The box from (x0, y0) to (x1, y1).

        >>> femkde.Domain.rectangle(0, 0, 4, 3).area
        12.0
        """
        if not (x0 < x1 and y0 < y1):
            raise InputError(f"The rectangle ({x0}, {y0}, {x1}, {y1}) has no area. Give x0 < x1 and y0 < y1.")
        # With a vertex midway, a wide box in degrees cannot be taken to cross the 180th meridian.
        x = (x0, (x0 + x1) / 2, x1) if crs is not None else (x0, x1)
        return cls([(k, y0) for k in x] + [(k, y1) for k in x[::-1]], crs)

    @classmethod
    def ellipse(cls, a: float, b: float, center: tuple[float, float] = (0, 0), crs: Any = None) -> Domain:
        """The ellipse with half-axes `a` along x and `b` along y.

        >>> round(femkde.Domain.ellipse(2, 0.5).area, 2)
        3.14
        """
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
        exclude: Any = None,
        barriers: Any = None,
    ) -> Domain:
        """Read an outline, a raster mask or a mesh. `where` picks features, as "NAME=VALUE", "NAME>5" or a mapping.

        >>> from pathlib import Path
        >>> _ = Path("park.wkt").write_text("POLYGON ((0 0, 4 0, 0 3, 0 0))")
        >>> femkde.Domain.read("park.wkt").area
        6.0
        """
        from femkde.tables.selection import select_features  # loads Arrow, which shapes in memory do not need

        given = read_layer(path, "Polygon", layer, partial(select_features, where=where) if where else None)
        try:
            return cls(given, crs, exclude, barriers)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error

    def __repr__(self) -> str:
        parts, bounds = shapely.get_num_geometries(self.shape), ", ".join(f"{bound:.6g}" for bound in self.bounds)
        return f"Domain(parts={parts}, bounds=({bounds}), crs={describe(self.crs)!r})"

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_meshes": {}, "friction": None}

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
    def barriers(self) -> shapely.Geometry | None:
        """The barriers, as far as they are inside, in the user's coordinates."""
        lines = self.interior.barriers
        return None if lines is None else shapely.transform(lines, lambda xy: self.projection.from_plane(xy, True))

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

    def account(self) -> dict[str, Any]:
        """The area and the parts, and what was made of the files, as plain values for a summary."""
        size, unit = parse_area(None, self.metres)
        notes = ["a box around the points, as no outline was given"] if self.fitted else []
        return {
            "area": self.area / size,
            "area_unit": unit,
            "parts": int(shapely.get_num_geometries(self.interior.shape)),
            "notes": [*notes, *self.provenance.notes],
            "filters": list(self.provenance.filters),
            "rasters": list(self.provenance.rasters),
        }

    def polygons_in_plane(self, polygons: Any) -> tuple[list[shapely.Geometry], bool]:
        """Valid shapes of the plane for one polygon or many, and whether it was one."""
        (shapes, single), crs = polygons_given(polygons), parse_crs(getattr(polygons, "crs", None))
        return [self.projection.shape_to_plane(convert_shape(shape, crs, self.crs)) for shape in shapes], single

    @step("meshing")
    def triangulate(self, sizing: Sizing, limit: int = MAX_NODES, detailed: int = DETAILED) -> Mesh:
        """A mesh of the region. Even ones are kept, with their point locators, for the next estimate."""
        if self.friction is not None:
            slowed = sizing.slowed(self.friction.relative, self.friction.most)
            return self.friction.on(triangulate(self.interior, slowed, limit, detailed))
        if sizing.size is not None:
            return triangulate(self.interior, sizing, limit, detailed)
        key = (sizing, detailed)
        mesh = self._meshes.get(key) or triangulate(self.interior, sizing, limit, detailed)
        with _LOCK:
            self._meshes.pop(key, None)
            self._meshes[key] = mesh
            while sum(len(kept.nodes) for kept in self._meshes.values()) > CACHED_NODES:
                del self._meshes[next(iter(self._meshes))]
        return mesh

    def _note(self, role: str, layers: list[Layer]) -> None:
        """Keep what the readers of those layers chose or assumed."""
        for layer in layers:
            self.provenance += layer.provenance.as_that_of(role)

    def _excluded(self, exclude: Any, features: list[shapely.Geometry]) -> shapely.Geometry:
        layers = layers_of(exclude, "Polygon")
        self._note("area to exclude", layers)
        found = [near(features_of(g.shapes, "area to exclude"), parse_crs(g.crs), features, self.crs) for g in layers]
        return polygonal(shapely.union_all(found))

    def _barriers(self, barriers: Any, plane: shapely.Geometry, tolerance: float) -> shapely.Geometry | None:
        layers = layers_of(barriers, "LineString")
        self._note("barriers", layers)
        lines = [lines_to_plane(lines_given(g.shapes), parse_crs(g.crs), self.crs, self.projection) for g in layers]
        if (inside := barriers_within(np.concatenate(lines), plane, tolerance)).is_empty:
            warn("None of the barriers lies inside the domain, so they do nothing. Check their coordinate system.")
            return None
        return inside

    def _project(self, features: list[shapely.Geometry], hole: shapely.Geometry | None, cut: bool) -> shapely.Geometry:
        """Set `shape` and `projection`, without the `hole`, and return the shape in the plane.

        An outline that is `cut` by the edge of a world map is joined on a chart.
        """
        bounds = shapely.total_bounds(features)
        if not cut and not is_distorted(self.crs, features):
            self.shape = _without(_with_area(dissolve([repair(feature) for feature in features])), hole)
            self.projection = Shift.around(bounds)
            return shapely.transform(self.shape, self.projection.to_plane)
        if self.crs.is_geographic and not fits_degrees(bounds):
            raise InputError(
                f"The outline spans x {bounds[0]:.6g} to {bounds[2]:.6g} and y {bounds[1]:.6g} to {bounds[3]:.6g}, "
                "which are not longitudes and latitudes. Swap them, or name the right system with crs (--crs)."
            )
        features = [lonlat.with_cut_closed(to_degrees(feature, self.crs)) for feature in features]
        if self.crs.is_geographic and any(map(lonlat.has_long_edges, features)):
            self.provenance += Provenance(("edges of over 180° are taken the short way, across the 180th meridian",))
        degrees = _with_area(dissolve([lonlat.normalise(feature, quiet=False) for feature in features]))
        degrees = _without(degrees, None if hole is None else lonlat.normalise(to_degrees(hole, self.crs)))
        beyond = self.crs.is_geographic and max(-bounds[0], bounds[2]) > 180 + lonlat.SEAM
        self.projection = Atlas.around(degrees, self.crs, float(np.floor(bounds[0])) - 1 if beyond else -180.0)
        self.shape = self.projection.shape_from_degrees(degrees)
        return self.projection.degrees_to_plane(degrees)


def _without(shape: shapely.Geometry, hole: shapely.Geometry | None) -> shapely.Geometry:
    if hole is None:
        return shape
    rest = polygonal(shape.difference(hole))
    if rest.area <= ROUND_OFF * shape.area:
        raise InputError("The area to exclude covers all of the domain. Give the land to cut out, not the sea to keep.")
    if rest.area >= (1 - ROUND_OFF) * shape.area:
        warn("The area to exclude does not reach into the domain, so nothing is cut out. Check its coordinate system.")
    return rest


def _with_area(shape: shapely.Geometry) -> shapely.Geometry:
    if shape.is_empty or shape.area <= (ROUND_OFF * extent_of(shape)) * shape.length:
        raise InputError("The domain has no area. Give a polygon whose vertices are not all on one line.")
    return shape
