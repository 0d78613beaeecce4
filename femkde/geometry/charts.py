"""Choosing the charts for a region of the globe: an equal-area map for each group of nearby parts."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry import lonlat
from femkde.geometry.mesh import components
from femkde.geometry.rings import densify, polygons_of, ring_vertices, starts_edge

EARTH_RADIUS = 6_371_000.0  # metres; only for layout and tolerances
MARGIN = np.radians(5)  # around each chart: parts further apart than twice this get a chart each
LONGEST_EDGE = 0.05  # degrees: an edge straight in degrees bends by a metre or less over this length
STEPS_PER_CAP_EDGE = 20  # caps have a margin, so they can be fitted to edges this much longer than the projected ones
WIDEST_POLAR = 125.0  # degrees from the pole of a chart for a belt: there shapes are already squeezed nearly fivefold
RIM_AZIMUTHS = np.arange(0.25, 360, 0.5)  # of the vertices of a chart's window: none is due north or south of it


class TooLargeForChartsError(InputError):
    """No flat map can hold the region, so it needs the globe."""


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
        return _reach(self.radius)

    def window(self) -> shapely.Geometry:
        """Return the chart's cap with a margin, in degrees. For a hemisphere or so, that is the whole globe."""
        import pyproj

        radius = self.radius + MARGIN / 2
        if radius > np.pi / 2 - MARGIN:
            return shapely.box(-180, -90, 180, 90)
        each = np.ones(len(RIM_AZIMUTHS))
        unit_sphere = pyproj.Geod(a=1, b=1)
        rim = unit_sphere.fwd(self.longitude * each, self.latitude * each, RIM_AZIMUTHS, radius * each)
        longitudes, latitudes, _ = rim
        if abs(self.latitude) + np.degrees(radius) < 90:  # with no pole inside, the rim need not jump at 180°
            longitudes = self.longitude + (longitudes - self.longitude + 180) % 360 - 180
        return lonlat.normalise(shapely.Polygon(np.column_stack([longitudes, latitudes])))


class _Cap(NamedTuple):
    """The part of the unit sphere within `radius` radians of the unit vector `centre`."""

    centre: Array
    radius: float


def charts_for(degrees: shapely.Geometry, west: float, step: float) -> tuple[Chart, ...]:
    """Return charts side by side, the largest first, for a shape from `lonlat.normalise`.

    Their longitudes lie between `west` and 360 more. `step` is the longest edge, in degrees, that will be projected.
    """
    if _has_part_over_hemisphere(degrees):
        raise TooLargeForChartsError("A part of the outline is larger than a hemisphere.")
    charts: list[Chart] = []
    for (x, y, z), radius in _caps(degrees, step):
        longitude = np.degrees(np.arctan2(y, x))
        latitude = np.degrees(np.arcsin(z))
        holds_antipode = shapely.intersects_xy(degrees, longitude % 360 - 180, -latitude)
        if holds_antipode:
            return (_polar_chart(degrees, west),)
        offset = 0.0
        if charts:
            offset = charts[-1].offset + charts[-1].reach + _reach(radius)
        longitude = (longitude - west) % 360 + west
        charts.append(Chart(float(longitude), float(latitude), radius, float(offset)))
    return tuple(charts)


def widest_chart(degrees: shapely.Geometry) -> float:
    """Return the radius in radians of the largest chart that a shape from `lonlat.normalise` needs."""
    if _has_part_over_hemisphere(degrees):
        return np.pi
    return _caps(degrees, LONGEST_EDGE)[0].radius


def unit_vectors(degrees: Array) -> Array:
    """Return longitudes and latitudes (n, 2) as points (n, 3) of the unit sphere."""
    longitude, latitude = np.radians(degrees).T
    x = np.cos(latitude) * np.cos(longitude)
    y = np.cos(latitude) * np.sin(longitude)
    return np.column_stack([x, y, np.sin(latitude)])


def angles_from(cosines: Array) -> Array:
    """Return the angles in radians that have those cosines, which round-off may have taken just past 1."""
    return np.arccos(np.clip(cosines, -1, 1))


def _reach(radius: float) -> float:
    """Return the radius in metres, on its chart, of a cap of that many radians and its margin."""
    return 2 * EARTH_RADIUS * np.sin(min(radius + MARGIN, np.pi) / 2)


def _has_part_over_hemisphere(degrees: shapely.Geometry) -> bool:
    return bool(lonlat.share_of_globe(polygons_of(degrees)).max() > 0.5)


def _polar_chart(degrees: shapely.Geometry, west: float) -> Chart:
    """Return the chart for a belt that reaches so far round the globe that it holds the point opposite its middle."""
    _, south, _, north = degrees.bounds
    if north >= -south:
        pole, radius = 90.0, 90 - south
    else:
        pole, radius = -90.0, 90 + north
    if radius > WIDEST_POLAR:
        raise TooLargeForChartsError("The outline reaches round the globe and towards both poles.")
    squeeze = 1 / np.cos(np.radians(radius) / 2) ** 2
    warn(
        f"The outline reaches round the globe, so it is mapped from a pole. Areas are true, but the kernel is up to "
        f"{squeeze:.1f} times as long from north to south as it is wide. For a round one, cut the outline down, "
        "or give the globe as the domain (--domain globe) and the rest of it as exclude (--exclude)."
    )
    return Chart(west + 180, pole, float(np.radians(radius)), 0.0)


def _caps(degrees: shapely.Geometry, step: float) -> list[_Cap]:
    """Return caps that cover the shape's parts and are well apart, the largest first."""
    parts = polygons_of(densify(degrees, STEPS_PER_CAP_EDGE * step))
    xy, ring = ring_vertices(shapely.polygons(shapely.get_exterior_ring(parts)))
    vectors = unit_vectors(xy)

    # A vertex weighs half of each of its edges, so that a detailed stretch of coast does not pull the centre.
    edge_lengths = np.where(starts_edge(ring), np.linalg.norm(np.diff(vectors, axis=0), axis=1), 0)
    weights = (np.append(edge_lengths, 0) + np.append(0, edge_lengths)) / 2

    # Start from the parts grouped by coarse cells, which keeps thousands of islands cheap.
    ring_starts = np.flatnonzero(np.diff(ring, prepend=-1))
    _, group_of_ring = np.unique(np.round(vectors[ring_starts] / MARGIN), axis=0, return_inverse=True)
    group = group_of_ring.ravel()[ring]
    while True:
        centres = np.column_stack([np.bincount(group, weights * coordinate) for coordinate in vectors.T])
        centres = centres / np.linalg.norm(centres, axis=1, keepdims=True)
        radii = np.zeros(len(centres))
        np.maximum.at(radii, group, angles_from((vectors * centres[group]).sum(axis=1)))
        too_near = angles_from(centres @ centres.T) < radii[:, None] + radii + 2 * MARGIN
        merged = components(len(centres), *np.nonzero(too_near))
        if merged.max() + 1 == len(centres):
            return [_Cap(centres[cap], float(radii[cap])) for cap in np.argsort(-radii)]
        group = merged[group]
