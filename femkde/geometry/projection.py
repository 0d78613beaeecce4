"""From the user's coordinates to the plane of the solve, and back."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry import lonlat
from femkde.geometry.crs import DEGREES, convert, parse_crs
from femkde.geometry.interior import NOWHERE
from femkde.geometry.mesh import components
from femkde.geometry.repair import repair
from femkde.geometry.rings import densify, extent_of, polygonal, polygons_of, ring_vertices

EARTH = 6_371_000.0  # metres; only for layout and tolerances
MARGIN = np.radians(5)  # parts further apart than twice this get a chart each
LONGEST_EDGE = 0.05  # degrees: an edge straight in degrees bends by a metre or less over this length
INWARDS = 1e-10  # of its coordinates: a point is moved so far, 2 mm at most, from the edge of a map
WIDEST_POLAR = 125.0  # degrees from the pole of a chart for a belt: there shapes are already squeezed nearly fivefold


@dataclass(frozen=True)
class Shift:
    """Planar coordinates, moved near the origin."""

    origin: tuple[float, float]
    tolerance = 0.0

    @classmethod
    def around(cls, bounds: Any) -> Shift:
        """Only an offset much larger than the extent is taken off, which is exact in floating point."""
        low, high = np.reshape(bounds, (2, 2))
        x, y = np.where(np.abs(low) > 4 * (high - low), low, 0)
        return cls((float(x), float(y)))

    def to_plane(self, xy: Array) -> Array:
        """Points (n, 2) in the plane."""
        return xy - self.origin if any(self.origin) else xy

    def from_plane(self, xy: Array, continuous: bool = False) -> Array:
        """Points (n, 2) in the user's coordinates."""
        return xy + self.origin

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A valid shape in the plane."""
        return repair(shapely.transform(shape, self.to_plane), True)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A valid shape in the user's coordinates."""
        return repair(shapely.transform(shape, self.from_plane), True)


@dataclass(frozen=True)
class Chart:
    """A Lambert azimuthal equal-area projection of a cap of the globe, placed `offset` metres along x."""

    longitude: float
    latitude: float
    radius: float  # radians
    offset: float

    @property
    def reach(self) -> float:
        """The radius in metres of the chart's place in the plane."""
        return 2 * EARTH * np.sin(min(self.radius + MARGIN, np.pi) / 2)


@dataclass(frozen=True)
class Atlas:
    """Equal-area charts side by side, one for each group of nearby parts, so that far territories keep their shape."""

    crs: Any
    charts: tuple[Chart, ...]
    west: float  # longitudes come out between this and 360 more, as they went in
    step: float  # degrees: the longest edge that is projected as a straight line

    @classmethod
    def around(cls, degrees: shapely.Geometry, crs: Any, west: float) -> Atlas:
        """The atlas for a shape from `lonlat.normalise`."""
        step = min(LONGEST_EDGE, extent_of(degrees) / 100)
        parts = polygons_of(degrees)
        if lonlat.share_of_globe(parts).max() > 0.5:
            raise _too_large()
        charts: list[Chart] = []
        for centre, radius in _caps(polygons_of(densify(parts, 20 * step))):
            longitude, latitude = np.degrees([np.arctan2(centre[1], centre[0]), np.arcsin(centre[2])])
            if shapely.intersects_xy(degrees, longitude % 360 - 180, -latitude):
                return cls(crs, (_polar_chart(degrees, west),), west, step)
            reach = Chart(0, 0, radius, 0).reach
            offset = charts[-1].offset + charts[-1].reach + reach if charts else 0.0
            charts.append(Chart(float((longitude - west) % 360 + west), float(latitude), radius, float(offset)))
        return cls(crs, tuple(charts), west, step)

    @property
    def tolerance(self) -> float:
        """Metres by which a projected edge, or a point sent there and back, may be off."""
        return EARTH * np.radians(self.step) ** 2 / 4 + 0.005

    @cached_property
    def geographic(self) -> Any:
        """The system of the degrees that the charts project."""
        return geographic_of(self.crs)

    def equal_area(self, longitude: float, latitude: float) -> Any:
        """The coordinate system of a chart with that centre."""
        from pyproj.crs import ProjectedCRS
        from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

        conversion = LambertAzimuthalEqualAreaConversion(latitude, (longitude + 180) % 360 - 180)
        return ProjectedCRS(conversion, "Lambert azimuthal equal-area", geodetic_crs=self.geographic.geodetic_crs)

    def to_plane(self, xy: Array) -> Array:
        """Points (n, 2) in the plane."""
        xy = convert_to_edge(xy, self.crs, self.geographic)
        if len(self.charts) == 1:
            return self._project(xy, 0)
        centres = unit_vectors(np.array([(chart.longitude, chart.latitude) for chart in self.charts]))
        beyond = np.arccos(np.clip(unit_vectors(np.nan_to_num(xy)) @ centres.T, -1, 1)) - [
            c.radius for c in self.charts
        ]
        nearest, plane = beyond.argmin(axis=1), np.empty_like(xy)
        for k, chart in enumerate(self.charts):
            local = self._project(xy[nearest == k], k)
            # A stray point must not land on the next chart: it keeps its distance, but goes north or south.
            stray = np.abs(local[:, 0] - chart.offset) > chart.reach
            distance = np.hypot(local[stray, 0] - chart.offset, local[stray, 1])
            local[stray, 0], local[stray, 1] = chart.offset, np.copysign(distance, local[stray, 1])
            plane[nearest == k] = local
        return plane

    def from_plane(self, xy: Array, continuous: bool = False) -> Array:
        """Points (n, 2) in the user's coordinates. `continuous` longitudes run on past 180, as a mesh needs."""
        return convert(self.degrees(xy, continuous), self.geographic, self.crs)

    def chart_of(self, xy: Array) -> Array:
        """(n,) number of the chart that holds each point of the plane."""
        return np.searchsorted([chart.offset - chart.reach for chart in self.charts[1:]], xy[:, 0])

    def squeeze(self, xy: Array) -> Array:
        """(n,) how many times as long as it is wide a round kernel at each point of the plane is on the ground."""
        offsets = np.array([chart.offset for chart in self.charts])[self.chart_of(xy)]
        half_chord = np.hypot(xy[:, 0] - offsets, xy[:, 1]) / (2 * EARTH)
        return 1 / (1 - np.minimum(half_chord, 0.99) ** 2)

    def degrees(self, xy: Array, continuous: bool = False) -> Array:
        """Points (n, 2) of the plane as longitude and latitude."""
        number = self.chart_of(xy)
        found = np.empty_like(xy)
        for k, chart in enumerate(self.charts):
            x, y = xy[number == k].T
            longitude, latitude = self._projections[k](x - chart.offset, y, inverse=True)
            west = chart.longitude - 180 if continuous else self.west
            found[number == k] = np.column_stack([longitude - 360 * np.floor((longitude - west) / 360), latitude])
        return found

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A valid shape in the plane. What is far from every chart is cut off."""
        return self.degrees_to_plane(lonlat.normalise(to_degrees(shape, self.crs)))

    def degrees_to_plane(self, degrees: shapely.Geometry) -> shapely.Geometry:
        """The same for a shape from `lonlat.normalise`."""
        pieces = []
        for k, window in enumerate(self._windows):
            piece = degrees if window.covers(degrees.envelope) else polygonal(degrees.intersection(window))
            piece = lonlat.match_seam(densify(piece, self.step))
            pieces.append(shapely.transform(piece, lambda xy, k=k: self._project(xy, k)))
        return repair(polygonal(np.array(pieces)), True)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """A valid shape in the user's coordinates."""
        shape = densify(shape, EARTH * np.radians(self.step))
        return self.shape_from_degrees(shapely.transform(shape, self.degrees))

    def shape_from_degrees(self, shape: shapely.Geometry) -> shapely.Geometry:
        """The same for a shape in longitude and latitude."""
        shape = lonlat.normalise(shape, self.west)
        if self.crs is self.geographic:
            return shape
        return repair(shapely.transform(shape, lambda xy: convert(xy, self.geographic, self.crs)), True)

    @cached_property
    def _projections(self) -> list[Any]:
        import pyproj

        ellipsoid = self.geographic.ellipsoid
        axes = {"a": ellipsoid.semi_major_metre, "b": ellipsoid.semi_minor_metre}
        return [pyproj.Proj(proj="laea", lon_0=chart.longitude, lat_0=chart.latitude, **axes) for chart in self.charts]

    @cached_property
    def _windows(self) -> list[shapely.Geometry]:
        """Each chart's cap, in degrees, with a margin."""
        import pyproj

        windows, azimuth = [], np.arange(0.25, 360, 0.5)
        for chart in self.charts:
            radius = chart.radius + MARGIN / 2
            if radius > np.pi / 2 - MARGIN:
                windows.append(shapely.box(-180, -90, 180, 90))
                continue
            longitude, latitude, radii = (np.full(len(azimuth), v) for v in (chart.longitude, chart.latitude, radius))
            rim = pyproj.Geod(a=1, b=1).fwd(longitude, latitude, azimuth, radii)[:2]
            windows.append(lonlat.normalise(shapely.Polygon(np.column_stack(rim))))
        return windows

    def _project(self, degrees: Array, number: int) -> Array:
        # The two names of the 180th meridian, and all names of a pole, must give the very same point.
        longitude = np.where(degrees[:, 0] == -180, 180, degrees[:, 0]) * (np.abs(degrees[:, 1]) != 90)
        x, y = self._projections[number](longitude, degrees[:, 1])
        plane = np.column_stack([x + self.charts[number].offset, y])
        return np.nan_to_num(plane, copy=False, nan=NOWHERE, posinf=NOWHERE, neginf=NOWHERE)


Projection = Shift | Atlas


def widest_chart(degrees: shapely.Geometry) -> float:
    """The radius in radians of the largest chart that a shape from `lonlat.normalise` needs."""
    parts = polygons_of(degrees)
    if lonlat.share_of_globe(parts).max() > 0.5:
        return np.pi
    _, radius = _caps(polygons_of(densify(parts, 20 * LONGEST_EDGE)))[0]
    return radius


def geographic_of(crs: Any) -> Any:
    """The system itself if it is in degrees from Greenwich, else WGS 84."""
    in_degrees = crs.is_geographic and crs.axis_info[0].unit_name.lower().startswith("degree")
    return crs if in_degrees and crs.prime_meridian.longitude == 0 else parse_crs(DEGREES)


def to_degrees(shape: shapely.Geometry, crs: Any) -> shapely.Geometry:
    """A shape in the system `geographic_of(crs)`."""
    return convert_shape(shape, crs, geographic_of(crs))


def convert_shape(shape: shapely.Geometry, source: Any, target: Any) -> shapely.Geometry:
    """A shape in another system, with long edges divided so that they can bend."""
    if source is None or target is None or source == target or shape.is_empty or not shape.length:
        return shape
    return shapely.transform(densify(shape, extent_of(shape) / 200), lambda xy: convert_to_edge(xy, source, target))


def convert_to_edge(xy: Array, source: Any, target: Any) -> Array:
    """Points (n, 2) in another system, also those on the very edge of an oval map, which PROJ takes to be off it."""
    converted = convert(xy, source, target)
    if converted is not xy and not np.isfinite(converted).all():
        failed = ~np.isfinite(converted).all(axis=1)
        converted[failed] = convert(xy[failed] * (1 - INWARDS), source, target)
    return converted


def _polar_chart(degrees: shapely.Geometry, west: float) -> Chart:
    """The chart for a belt that reaches so far round the globe that it holds the point opposite its own middle."""
    _, south, _, north = degrees.bounds
    latitude, radius = (90.0, 90 - south) if north >= -south else (-90.0, 90 + north)
    if radius > WIDEST_POLAR:
        raise InputError(
            "The outline reaches round the globe and towards both poles, and no flat map of it keeps its shape. Cut it "
            "down to a hemisphere; or, if the coordinates are not degrees, give crs='planar' (--crs planar)."
        )
    squeeze = 1 / np.cos(np.radians(radius) / 2) ** 2
    warn(
        f"The outline reaches round the globe, so it is mapped from a pole. Areas are true, but the kernel is up to "
        f"{squeeze:.1f} times as long from north to south as it is wide. Cut the outline down for a round one."
    )
    return Chart(west + 180, latitude, float(np.radians(radius)), 0.0)


def _too_large() -> InputError:
    return InputError(
        "A part of the outline is larger than a hemisphere, which no flat map can hold. Cut it down; or, if the "
        "coordinates are not degrees, give crs='planar' (--crs planar)."
    )


def unit_vectors(degrees: Array) -> Array:
    """Longitudes and latitudes (n, 2) as points (n, 3) of the unit sphere."""
    longitude, latitude = np.radians(degrees).T
    return np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )


def _caps(parts: Array) -> list[tuple[Array, float]]:
    """Centres (unit vectors) and radii of caps that cover the parts and are well apart, the largest first."""
    xy, ring = ring_vertices(shapely.polygons(shapely.get_exterior_ring(parts)))
    vectors = unit_vectors(xy)
    weight = np.append(np.linalg.norm(np.diff(vectors, axis=0), axis=1) * (ring[1:] == ring[:-1]), 0)
    weight = (weight + np.roll(weight, 1)) / 2
    # Start from the parts grouped by coarse cells, which keeps thousands of islands cheap.
    cell = np.round(vectors[np.flatnonzero(np.diff(ring, prepend=-1))] / MARGIN)
    group = np.unique(cell, axis=0, return_inverse=True)[1].ravel()[ring]
    while True:
        centres = np.column_stack([np.bincount(group, weight * vectors[:, k]) for k in range(3)])
        centres = centres / np.linalg.norm(centres, axis=1, keepdims=True)
        radii = np.zeros(len(centres))
        np.maximum.at(radii, group, np.arccos(np.clip((vectors * centres[group]).sum(axis=1), -1, 1)))
        near = np.arccos(np.clip(centres @ centres.T, -1, 1)) < radii[:, None] + radii + 2 * MARGIN
        merged = components(len(centres), *np.nonzero(near))
        if merged.max() + 1 == len(centres):
            return [(centres[k], float(radii[k])) for k in np.argsort(-radii)]
        group = merged[group]
