"""From the user's coordinates to the plane of the solve, and back."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry import lonlat
from femkde.geometry.charts import EARTH_RADIUS, LONGEST_EDGE, Chart, angles_from, charts_for, unit_vectors
from femkde.geometry.conversion import convert_shape, geographic_of
from femkde.geometry.crs import convert
from femkde.geometry.interior import finite_or_nowhere
from femkde.geometry.map_edges import users_shape_in_degrees
from femkde.geometry.repair import repair
from femkde.geometry.rings import densify, extent_of, polygonal

if TYPE_CHECKING:
    from pyproj import CRS, Proj

FAR_FROM_ORIGIN = 4  # extents: from there on, taking the offset off is exact in floating point
STEPS_ACROSS = 100  # at least, over a shape in degrees, so that the edges of a small one bend too
ROUND_TRIP = 0.005  # metres by which PROJ may move a point that is sent to a chart and back
NEAR_ANTIPODE = 0.99  # of the way to a chart's rim, where the squeeze would be infinite: it is measured no further out


@dataclass(frozen=True)
class Shift:
    """Planar coordinates, moved near the origin."""

    origin: tuple[float, float]
    tolerance = 0.0

    @classmethod
    def around(cls, bounds: Sequence[float] | Array) -> Shift:
        """Return the shift for a box (x0, y0, x1, y1). Only an offset much larger than the box is taken off."""
        low, high = np.reshape(bounds, (2, 2))
        x, y = np.where(np.abs(low) > FAR_FROM_ORIGIN * (high - low), low, 0)
        return cls((float(x), float(y)))

    def to_plane(self, xy: Array) -> Array:
        """Return the user's points (n, 2) in the plane."""
        return xy - self.origin if any(self.origin) else xy

    def from_plane(self, xy: Array, continuous: bool = False) -> Array:
        """Return points (n, 2) of the plane in the user's coordinates, which are always continuous."""
        return xy + self.origin

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the user's shape as a valid shape of the plane."""
        return repair(shapely.transform(shape, self.to_plane), quiet=True)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return a shape of the plane as a valid shape in the user's coordinates."""
        return repair(shapely.transform(shape, self.from_plane), quiet=True)


@dataclass(frozen=True)
class Atlas:
    """Equal-area charts side by side, one for each group of nearby parts, so that far territories keep their shape."""

    crs: CRS  # the user's system
    charts: tuple[Chart, ...]
    west: float  # longitudes come out between this and 360 more, as they went in
    step: float  # degrees: the longest edge that is projected as a straight line

    @classmethod
    def around(cls, degrees: shapely.Geometry, crs: CRS, west: float) -> Atlas:
        """Return the atlas for a shape from `lonlat.normalise`."""
        step = min(LONGEST_EDGE, extent_of(degrees) / STEPS_ACROSS)
        return cls(crs, charts_for(degrees, west, step), west, step)

    @property
    def tolerance(self) -> float:
        """The metres by which a projected edge, or a point sent there and back, may be off."""
        bend = EARTH_RADIUS * np.radians(self.step) ** 2 / 4
        return bend + ROUND_TRIP

    @cached_property
    def geographic(self) -> Any:
        """The system of the degrees that the charts project."""
        return geographic_of(self.crs)

    def equal_area(self, longitude: float, latitude: float) -> CRS:
        """Return the coordinate system of a chart with that centre."""
        from pyproj.crs import ProjectedCRS
        from pyproj.crs.coordinate_operation import LambertAzimuthalEqualAreaConversion

        conversion = LambertAzimuthalEqualAreaConversion(latitude, (longitude + 180) % 360 - 180)
        return ProjectedCRS(conversion, "Lambert azimuthal equal-area", geodetic_crs=self.geographic.geodetic_crs)

    def to_plane(self, xy: Array) -> Array:
        """Return the user's points (n, 2) in the plane, each on the chart that is nearest to it."""
        degrees = convert(xy, self.crs, self.geographic)
        if len(self.charts) == 1:
            return self._project(degrees, 0)
        nearest = self._nearest_chart(degrees)
        plane = np.empty_like(degrees)
        for number, chart in enumerate(self.charts):
            on_chart = nearest == number
            plane[on_chart] = _kept_off_other_charts(self._project(degrees[on_chart], number), chart)
        return plane

    def from_plane(self, xy: Array, continuous: bool = False) -> Array:
        """Return points (n, 2) in the user's coordinates. `continuous` longitudes run on past 180, as a mesh needs."""
        return convert(self.degrees(xy, continuous), self.geographic, self.crs)

    def chart_of(self, xy: Array) -> Array:
        """Return (n,) the number of the chart that holds each point of the plane."""
        borders = [chart.offset - chart.reach for chart in self.charts[1:]]
        return np.searchsorted(borders, xy[:, 0])

    def squeeze(self, xy: Array) -> Array:
        """Return (n,) how many times as long as it is wide a round kernel at each point is on the ground."""
        offsets = np.array([chart.offset for chart in self.charts])[self.chart_of(xy)]
        half_chord = np.hypot(xy[:, 0] - offsets, xy[:, 1]) / (2 * EARTH_RADIUS)
        return 1 / (1 - np.minimum(half_chord, NEAR_ANTIPODE) ** 2)

    def degrees(self, xy: Array, continuous: bool = False) -> Array:
        """Return points (n, 2) of the plane as longitude and latitude. `continuous` ones do not jump within a chart."""
        chart_number = self.chart_of(xy)
        degrees = np.empty_like(xy)
        for number, chart in enumerate(self.charts):
            on_chart = chart_number == number
            x, y = xy[on_chart].T
            longitude, latitude = self._projections[number](x - chart.offset, y, inverse=True)
            west = chart.longitude - 180 if continuous else self.west
            longitude = longitude - 360 * np.floor((longitude - west) / 360)
            degrees[on_chart] = np.column_stack([longitude, latitude])
        return degrees

    def shape_to_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return the user's shape as a valid shape of the plane. What is far from every chart is cut off."""
        return self.degrees_to_plane(users_shape_in_degrees(shape, self.crs))

    def other_degrees_to_plane(self, degrees: shapely.Geometry, geographic: CRS) -> shapely.Geometry:
        """Return a shape from `lonlat.normalise` in the plane, where its degrees may be those of another datum."""
        return self.degrees_to_plane(lonlat.normalise(convert_shape(degrees, geographic, self.geographic)))

    def degrees_to_plane(self, degrees: shapely.Geometry) -> shapely.Geometry:
        """Return a shape from `lonlat.normalise` as a valid shape of the plane, as far as it is near a chart."""
        pieces = []
        for number, window in enumerate(self._windows):
            piece = degrees if window.covers(degrees.envelope) else polygonal(degrees.intersection(window))
            piece = lonlat.match_seam(densify(piece, self.step))
            pieces.append(shapely.transform(piece, partial(self._project, number=number)))
        return repair(polygonal(np.array(pieces)), quiet=True)

    def shape_from_plane(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return a shape of the plane as a valid shape in the user's coordinates."""
        shape = densify(shape, EARTH_RADIUS * np.radians(self.step))
        return self.shape_from_degrees(shapely.transform(shape, self.degrees))

    def shape_from_degrees(self, shape: shapely.Geometry) -> shapely.Geometry:
        """Return a shape in longitude and latitude as a valid shape in the user's coordinates."""
        shape = lonlat.normalise(shape, self.west)
        if self.crs is self.geographic:
            return shape
        return repair(shapely.transform(shape, lambda xy: convert(xy, self.geographic, self.crs)), quiet=True)

    @cached_property
    def _projections(self) -> list[Proj]:
        import pyproj

        ellipsoid = self.geographic.ellipsoid
        axes = {"a": ellipsoid.semi_major_metre, "b": ellipsoid.semi_minor_metre}
        return [pyproj.Proj(proj="laea", lon_0=chart.longitude, lat_0=chart.latitude, **axes) for chart in self.charts]

    @cached_property
    def _windows(self) -> list[shapely.Geometry]:
        return [chart.window() for chart in self.charts]

    def _nearest_chart(self, degrees: Array) -> Array:
        """Return (n,) the number of the chart whose cap each point is deepest in, or least far beyond."""
        centres = unit_vectors(np.array([(chart.longitude, chart.latitude) for chart in self.charts]))
        radii = np.array([chart.radius for chart in self.charts])
        from_centres = angles_from(unit_vectors(np.nan_to_num(degrees)) @ centres.T)
        return (from_centres - radii).argmin(axis=1)

    def _project(self, degrees: Array, number: int) -> Array:
        """Return longitudes and latitudes (n, 2) as points of the plane, on the chart with that number."""
        # The two names of the 180th meridian, and all names of a pole, must give the very same point.
        longitude, latitude = degrees.T
        longitude = np.where(longitude == -180, 180, longitude)
        longitude[np.abs(latitude) == 90] = 0
        x, y = self._projections[number](longitude, latitude)
        return finite_or_nowhere(np.column_stack([x + self.charts[number].offset, y]), copy=False)


class Projection(Protocol):
    """The way from the user's coordinates to those of the solve, and back."""

    def to_plane(self, xy: Array, /) -> Array:
        """Return the user's points in the coordinates of the solve."""

    def from_plane(self, xy: Array, /, continuous: bool = False) -> Array:
        """Return points of the solve in the user's coordinates."""

    def shape_to_plane(self, shape: shapely.Geometry, /) -> shapely.Geometry:
        """Return the user's shape as a valid shape of the plane."""

    def shape_from_plane(self, shape: shapely.Geometry, /) -> shapely.Geometry:
        """Return a shape of the plane in the user's coordinates."""


def _kept_off_other_charts(xy: Array, chart: Chart) -> Array:
    """Move a chart's points (n, 2) that would land on the next chart due north or south, at the same distance."""
    strays = np.abs(xy[:, 0] - chart.offset) > chart.reach
    distances = np.hypot(xy[strays, 0] - chart.offset, xy[strays, 1])
    xy[strays, 0] = chart.offset
    xy[strays, 1] = np.copysign(distances, xy[strays, 1])
    return xy
