"""`Sheet`: the coordinates in which a picture is drawn, and meshes and shapes in them."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.geometry import lonlat
from femkde.geometry.crs import DEGREES, convert, parse_crs
from femkde.geometry.mesh import Mesh
from femkde.geometry.projection import Atlas
from femkde.geometry.rings import lines_of
from femkde.geometry.sphere import Cylinder

POLAR = 80  # degrees of latitude beyond which a map is drawn in an equal-area plane
RADIUS = 6_378_137.0  # metres, of the sphere of web maps
LAST_LATITUDE = 89  # of a web map, whose poles are infinitely far away
NARROWER = 10  # degrees that a map must save for its edge to leave the meridian where the user's longitudes start
STEP_IN_DEGREES, STEP_IN_UNITS = 1e-4, 10.0  # about ten metres, over which the scale of a map is measured
ON_CUT = 1e-12  # of the unrolled globe's size: a vertex this near its frame is on it
TORN = 1e7  # metres: no triangle is this wide, unless its corners lie at opposite edges of a world map


@dataclass(frozen=True)
class PlacedMesh:
    """A mesh on a sheet. A triangle across the edge of a world map is there twice, once at each side."""

    nodes: Array  # (n, 2)
    cells: Array  # (m, 3), or (m, 2) for a network
    source_nodes: Array  # (n,) the number of each node in the mesh of the plane
    source_cells: Array  # (m,) the number of each cell in that mesh


@dataclass(frozen=True, eq=False)
class Sheet:
    """The coordinates of a picture: those of `crs`, or with `mercator` the metres of a web map.

    Longitudes are taken within 180° of `middle`, which is None if the system is not in degrees.
    """

    domain: PlanarDomain
    crs: Any
    middle: float | None = None
    mercator: bool = False
    _meshes: dict[Mesh, PlacedMesh] = field(default_factory=dict, init=False)
    _lines: dict[shapely.Geometry, list[Array]] = field(default_factory=dict, init=False)

    @property
    def in_degrees(self) -> bool:
        """Whether the coordinates are longitude and latitude."""
        return self.middle is not None and not self.mercator

    @property
    def period(self) -> float:
        """The distance along x once round the globe, which is infinite if x does not follow the longitude."""
        if self.middle is None:
            return math.inf
        return 2 * math.pi * RADIUS if self.mercator else 360.0

    def place(self, plane: Array) -> Array:
        """Put points (n, 2) of the plane on the sheet."""
        projection = self.domain.projection
        if isinstance(projection, Cylinder):  # the user's system may have no place for the edge of the world
            return self._from_system(projection.degrees(plane), projection.geographic)
        return self.from_user(projection.from_plane(plane))

    def from_user(self, xy: Array) -> Array:
        """Put points (n, 2) in the user's coordinates on the sheet."""
        return self._from_system(xy, self.domain.crs)

    def _from_system(self, xy: Array, system: Any) -> Array:
        xy = convert(xy, system, self.crs)
        if self.middle is None:
            return xy
        with np.errstate(invalid="ignore"):  # a point that has no longitude is infinite
            turns = np.round((xy[:, 0] - self.middle) / 360)
            return self.from_degrees(np.column_stack([xy[:, 0] - 360 * turns, xy[:, 1]]))

    def from_degrees(self, degrees: Array) -> Array:
        """Put longitudes and latitudes (n, 2) on a sheet that has a `middle`, without moving them by 360°."""
        if not self.mercator:
            return degrees
        latitude = np.radians(degrees[:, 1].clip(-LAST_LATITUDE, LAST_LATITUDE))
        return RADIUS * np.column_stack([np.radians(degrees[:, 0]), np.arcsinh(np.tan(latitude))])

    def to_degrees(self, xy: Array) -> Array:
        """Return the longitudes and latitudes of points (n, 2) of a sheet that has a coordinate system."""
        if self.mercator:
            x, y = xy.T / RADIUS
            return np.degrees(np.column_stack([x, np.arctan(np.sinh(y))]))
        if self.in_degrees:
            return xy
        return convert(xy, self.crs, parse_crs(DEGREES))

    def to_plane(self, xy: Array) -> Array:
        """Take points (n, 2) of the sheet back to the plane."""
        if self.mercator:
            xy = self.to_degrees(xy)
        return self.domain.projection.to_plane(convert(xy, self.crs, self.domain.crs))

    def metres_per_unit(self, at: Array) -> float | None:
        """Return the length on the ground of one unit along x at the point (2,), or None if there is no system."""
        is_the_plane = self.middle is None and not isinstance(self.domain.projection, Atlas)
        if self.crs is None or is_the_plane:
            return self.domain.metres
        step = STEP_IN_DEGREES if self.in_degrees else STEP_IN_UNITS
        start, end = self.to_degrees(at + np.array([[0, 0], [step, 0]]))
        _, _, distance = self.crs.get_geod().inv(*start, *end)
        metres = distance / step
        return metres if 0 < metres < math.inf else None

    def mesh(self, mesh: Mesh) -> PlacedMesh:
        """Put a mesh of the plane on the sheet."""
        if mesh not in self._meshes:
            self._meshes[mesh] = self._placed_mesh(mesh)
        return self._meshes[mesh]

    def nodes(self, mesh: Mesh) -> Array:
        """Return the nodes (n, 2) of a mesh on the sheet, without the copies at the edge of a world map."""
        return self.mesh(mesh).nodes[: len(mesh.nodes)]

    def lines(self, shape: shapely.Geometry) -> list[Array]:
        """Return the lines or rings of a shape of the plane, each (k, 2), broken at the edge of a world map."""
        if shape not in self._lines:
            plane, line_of_vertex = shapely.get_coordinates(lines_of(shape), return_index=True)
            xy = self.place(plane)
            ends_line = np.diff(line_of_vertex) != 0
            jumps_edge = np.abs(np.diff(xy[:, 0])) > self.period / 2
            self._lines[shape] = np.split(xy, np.flatnonzero(ends_line | jumps_edge | self._is_on_cut(plane)) + 1)
        return self._lines[shape]

    def polygons(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Put polygons of the plane on the sheet, cut at the edge of a world map."""
        placed = shapely.transform(shape, self.place)
        if self.middle is None or placed.is_empty:
            return placed
        left, _, right, _ = placed.bounds
        if right - left < self.period / 2:
            return placed
        degrees = lonlat.normalise(shapely.transform(placed, self.to_degrees), self.middle - 180)
        return shapely.transform(degrees, self.from_degrees)

    def _is_on_cut(self, plane: Array) -> Array:
        """Tell which steps between points (n, 2) run along the frame of the unrolled globe, which is no edge."""
        projection = self.domain.projection
        if not isinstance(projection, Cylinder):
            return np.zeros(max(len(plane) - 1, 0), bool)
        on_frame = np.abs(plane) >= (1 - ON_CUT) * projection.radius * np.array([math.pi, 1])
        return (on_frame[:-1] & on_frame[1:]).any(axis=1)

    def _placed_mesh(self, mesh: Mesh) -> PlacedMesh:
        nodes = self.place(mesh.nodes)
        node_numbers = np.arange(len(nodes))
        torn = np.ptp(nodes[mesh.cells, 0], axis=1) > self.period / 2
        if not torn.any():
            return PlacedMesh(nodes, mesh.cells, node_numbers, np.arange(len(torn)))

        # Join each torn triangle at the left edge, and copy it to the right one. One around a pole cannot be joined.
        left = nodes[mesh.cells[torn]]
        x = left[..., 0]
        at_right_edge = x - x.min(axis=1, keepdims=True) > self.period / 2
        x[at_right_edge] -= self.period  # which moves the corners in `left`
        joined = np.ptp(x, axis=1) < self.period / 2
        corners = np.vstack([left[joined], left[joined] + (self.period, 0)]).reshape(-1, 2)
        copied = np.tile(np.flatnonzero(torn)[joined], 2)
        copies = len(nodes) + np.arange(len(corners)).reshape(-1, mesh.dimension + 1)
        return PlacedMesh(
            nodes=np.vstack([nodes, corners]),
            cells=np.vstack([mesh.cells[~torn], copies]),
            source_nodes=np.append(node_numbers, mesh.cells[copied]),
            source_cells=np.append(np.flatnonzero(~torn), copied),
        )


def sheet_for(domain: PlanarDomain, mesh: Mesh, shown: Array, web: bool, middle: float | None = None) -> Sheet:
    """Choose the sheet on which to show the points (k, 2) of the plane, on a still map or a `web` map.

    `mesh` is any mesh of the domain. A sheet of longitudes has that `middle`, or else the middle of the points.
    """
    projection = domain.projection
    users_sheet = Sheet(domain, domain.crs)
    if domain.crs is None:
        return users_sheet
    if web or (isinstance(projection, Atlas) and domain.crs.is_geographic):
        sheet = _clear_of_the_poles(domain, shown, web, middle)
        if sheet is not None:
            return sheet
    # Degrees cannot show a pole, nor can a projected world map show a domain across its edge.
    if isinstance(projection, Atlas) and (domain.crs.is_geographic or _is_torn(users_sheet, mesh)):
        points_in_chart = np.bincount(projection.chart_of(shown))
        chart = projection.charts[points_in_chart.argmax()]
        return Sheet(domain, projection.equal_area(chart.longitude, chart.latitude))
    return users_sheet


def sheet_of_longitudes(domain: PlanarDomain, web: bool, middle: float) -> Sheet:
    """Return the sheet in degrees, or that of a `web` map, with that longitude in its middle."""
    is_own = domain.crs.is_geographic and not web
    return Sheet(domain, domain.crs if is_own else parse_crs(DEGREES), middle, mercator=web)


def _clear_of_the_poles(domain: PlanarDomain, shown: Array, web: bool, middle: float | None) -> Sheet | None:
    """Return a sheet in degrees or that of a `web` map, or None if the points (k, 2) come too near a pole."""
    projection = domain.projection
    crs = parse_crs(DEGREES) if web else domain.crs
    longitudes, latitudes = convert(projection.from_plane(shown), domain.crs, crs).T
    if not np.abs(latitudes).max() <= POLAR:  # a latitude may also be NaN
        return None
    if middle is None:
        west = projection.west if isinstance(projection, Atlas) else -180
        middle = middle_longitude(longitudes, west)
    return sheet_of_longitudes(domain, web, middle)


def middle_longitude(longitudes: Array, west: float) -> float:
    """Return the middle of the narrowest band that holds the longitudes, between `west` and 360° more."""
    east_of_west = np.sort((longitudes - west) % 360)
    gaps = np.diff(east_of_west, append=east_of_west[0] + 360)
    across_west = len(gaps) - 1
    edge_gap = int(gaps.argmax()) if gaps.max() > gaps[across_west] + NARROWER else across_west
    edge = east_of_west[edge_gap] + gaps[edge_gap] / 2
    return float(west + (edge + 180) % 360)


def _is_torn(sheet: Sheet, mesh: Mesh) -> bool:
    """Tell whether the domain crosses the edge of a projected world map, such as Web Mercator's at 180°."""
    widths = np.ptp(sheet.mesh(mesh).nodes[mesh.cells, 0], axis=1)
    metres_per_unit = sheet.crs.axis_info[0].unit_conversion_factor
    return bool(widths.max() * metres_per_unit > TORN)
