"""The box around the points, which is the domain where none is given.

The steps are: find the points' extent, decide their coordinate system, carry the extent to the domain's system, and
add a margin.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.building import globe_in, rectangle, ring_of_rectangle
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, advice, counted, warn
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.crs import DEGREES, HEMISPHERE, convert, fits_degrees, is_distorted, is_planar, parse_crs, unit_of
from femkde.geometry.lonlat import share_of_globe
from femkde.geometry.projection import geographic_of
from femkde.geometry.world import is_on_map, width_of_world
from femkde.io.layers import Origin
from femkde.problem.curved import what_needs_a_plane
from femkde.problem.lengths import is_rule, parse_widths
from femkde.request import Request
from femkde.tables.source import Rows, Source

PADDING = 0.25  # of the points' extent, on each side
TRACK_PADDING = 0.75  # an animal will go beyond its fixes
GROWTH = 0.5  # of the box's longer side, which is added all round if the box cuts a region
PROBED, STRAYS = 2000, 0.25  # rows of each chunk that show the points' bulk, and the share that is ignored on each side
BANDWIDTHS_AROUND = 6  # the margin around points that are all at one place
PROBES_ALONG = 9  # points along each side of a box that is converted, since its sides bend
CLEARLY_SHORTER = 1.0  # degrees by which the way across the 180th meridian must be shorter to be taken
LEAST_COSINE = 0.01  # of the latitude, so that a margin at a pole stays finite


class Box(NamedTuple):
    """The corners (2,) of a box."""

    low: Array
    high: Array

    @property
    def fits_degrees(self) -> bool:
        """Whether the corners could be longitudes and latitudes."""
        return fits_degrees([*self.low, *self.high])


@dataclass(frozen=True)
class _Extent:
    """The least and the greatest (3,) of x, of y, and of x read as a longitude from 0 to 360."""

    least: Array
    greatest: Array

    @classmethod
    def of(cls, rows: Rows) -> _Extent:
        x, y = rows.xy.T
        columns = x, y, x % 360
        least = [column.min(initial=np.inf) for column in columns]
        greatest = [column.max(initial=-np.inf) for column in columns]
        return cls(np.array(least), np.array(greatest))

    def __add__(self, other: _Extent) -> _Extent:
        return _Extent(np.minimum(self.least, other.least), np.maximum(self.greatest, other.greatest))

    @property
    def as_written(self) -> Box:
        """The box of the coordinates as they are."""
        return Box(self.least[:2], self.greatest[:2])

    @property
    def on_the_globe(self) -> Box:
        """The box of longitudes and latitudes, which runs on past 180 if that way round is shorter."""
        _, south, west = self.least
        _, north, east = self.greatest
        written = self.as_written
        if east - west < written.high[0] - written.low[0] - CLEARLY_SHORTER:
            return Box(np.array([west, south]), np.array([east, north]))
        return written


def box_around(source: Source, points_crs: Any, exclude_crs: Any, request: Request, growths: int = 0) -> PlanarDomain:
    """Make the padded box around the points, and let it grow that many times. If no map can hold it, take the globe.

    `points_crs` is the system that the points carry or were given, and `exclude_crs` that of the area to exclude.
    Either may be None. The request's `crs` overrides the system of the box.
    """
    extent = _extent_of(source)
    given_crs = request["crs"]
    points_system, system, origin = _systems(source, extent.as_written, points_crs, exclude_crs, given_crs)
    if points_crs is None and given_crs is None:
        _warn_of_doubtful_degrees(source, extent.as_written, is_guessed=points_system is not None)
    tight = _in_system(extent, points_system, system)
    box = _padded(tight, system, request, growths)

    if _is_geographic(system):
        on_globe = _needs_the_globe(tight, box, request, growths)
    else:
        on_globe = _fills_a_world_map(source, points_system, box, system) and not _stays_on_map(box, system, request)
    if on_globe:
        domain = globe_in(system)
    else:
        (x0, y0), (x1, y1) = box
        domain = rectangle(x0, y0, x1, y1, system if given_crs is None else given_crs)
    if given_crs is None and system is not None:
        domain = replace(domain, crs_origin=origin)
    return replace(domain, fitted=True)


def likely_system(source: Source, points_crs: Any, exclude_crs: Any, request: Request) -> Any:
    """Return the system that `box_around` will take the points to be in, once any strays are gone."""
    xy = source.probes(PROBED)
    bulk = Box(*np.quantile(xy, [STRAYS, 1 - STRAYS], axis=0)) if len(xy) else Box(np.zeros(2), np.zeros(2))
    return _systems(source, bulk, points_crs, exclude_crs, request["crs"]).of_points


class _Systems(NamedTuple):
    """The coordinate systems of the points and of their box, and the reason for the first."""

    of_points: Any
    of_box: Any
    origin: Origin


def _systems(source: Source, box: Box, points_crs: Any, exclude_crs: Any, given_crs: Any) -> _Systems:
    """Decide the systems for points that lie within the box."""
    if points_crs is not None:
        points_system, origin = parse_crs(points_crs), Origin.POINTS
    else:
        points_system, origin = _guess_system(source, box, exclude_crs)
    system = points_system if given_crs is None else parse_crs(given_crs)
    if points_system is None or is_planar(given_crs):
        points_system = system
    return _Systems(points_system, system, origin)


def _extent_of(source: Source) -> _Extent:
    """Pass over the points for their extent, and refuse an input that has none."""
    extent = source.reduce(_Extent.of)
    if np.isfinite(extent.least).all():
        return extent
    rows = source.account().get("rows")
    cause = f": none of its {counted(rows, 'row')} has both coordinates and all else that is asked for" if rows else ""
    raise InputError(f"There are no points in the input{cause}. Give at least one.")


def _guess_system(source: Source, box: Box, exclude_crs: Any) -> tuple[Any, Origin]:
    """Return the likely system of points that name none, or None, and the reason for it."""
    if source.in_degrees and box.fits_degrees:
        return parse_crs(DEGREES), Origin.LIKE_DEGREES
    if exclude_crs is not None and (box.fits_degrees or not exclude_crs.is_geographic):
        return exclude_crs, Origin.EXCLUDED
    return None, Origin.UNNAMED


def _warn_of_doubtful_degrees(source: Source, box: Box, is_guessed: bool) -> None:
    """Warn if points that are taken as planar may well be longitudes and latitudes."""
    low_fits = fits_degrees([*box.low, *box.low])
    high_fits = fits_degrees([*box.high, *box.high])
    if source.in_degrees and low_fits != high_fits:  # one end alone is probably a code for an unknown place
        x, y = box.high if low_fits else box.low
        how = advice("points_where", " with points_where (--points-where), as in 'lat<=90'")
        warn(
            f"The columns are named as degrees, but reach {x:.8g} and {y:.8g}, so all are taken as planar. If such "
            f"values stand for unknown places, leave them out{how}."
        )
    if source.may_be_degrees and not is_guessed:
        warn(f"The points name no system, and are taken as planar. If they are degrees, give crs (--crs) {DEGREES}.")


def _in_system(extent: _Extent, points_system: Any, system: Any) -> Box:
    """Return the box that holds the points' extent in the domain's system."""
    box = extent.on_the_globe if _is_geographic(points_system) else extent.as_written
    if points_system == system:
        return box
    fractions = np.indices((PROBES_ALONG, PROBES_ALONG)).reshape(2, -1).T / (PROBES_ALONG - 1)
    probes = convert(box.low + fractions * (box.high - box.low), points_system, system)
    return Box(probes.min(axis=0), probes.max(axis=0))


def _padded(box: Box, system: Any, request: Request, growths: int) -> Box:
    """Return the box with its margin, which in degrees stops at the poles."""
    size = box.high - box.low
    if size.any():
        padding = PADDING if request["track"] is None else TRACK_PADDING
        margin = padding * np.where(size > 0, size, size.max())
    else:
        margin = _margin_of_one_place(box.low, system, request["bandwidth"])
    for _ in range(growths):
        margin = margin + GROWTH * (size + 2 * margin).max()
    padded = Box(box.low - margin, box.high + margin)
    return _within_the_globe(padded) if _is_geographic(system) else padded


def _margin_of_one_place(place: Array, system: Any, bandwidth: Any) -> Array:
    """Return the margin (2,) that holds the kernel of points that have no extent."""
    if is_rule(bandwidth):
        raise InputError("The points are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
    if not _is_geographic(system):
        metres = None if system is None else system.axis_info[0].unit_conversion_factor
        hx, hy, _ = parse_widths(bandwidth, metres)
        return BANDWIDTHS_AROUND * np.array([hx, hy])
    hx, hy, _ = parse_widths(bandwidth, metres=1.0)
    cosine = max(np.cos(np.radians(place[1])), LEAST_COSINE)
    return np.degrees(BANDWIDTHS_AROUND * np.array([hx / cosine, hy]) / EARTH_RADIUS)


def _within_the_globe(box: Box) -> Box:
    """Cut a box in degrees at the poles and after one turn."""
    (west, south), (east, north) = box
    south, north = max(south, -90), min(north, 90)
    east = min(east, west + 360, 360)
    return Box(np.array([west, south]), np.array([east, north]))


def _needs_the_globe(tight: Box, padded: Box, request: Request, growths: int) -> bool:
    """Return whether degrees within the `tight` box are to be mapped on the globe, and not in the `padded` one.

    A belt round the globe still has a flat map, if a poor one. That serves for the options that need a plane.
    """
    if not tight.fits_degrees:
        return False
    has_no_map = share_of_globe(shapely.box(*padded.low, *padded.high)) > 0.5
    if has_no_map and growths:
        raise InputError("The box around the points cannot grow beyond a hemisphere.")
    option = what_needs_a_plane(request)
    if has_no_map and option:
        how = advice("points_where", ", with points_where (--points-where)")
        raise InputError(
            f"{option} needs a flat map, and with their margin the points span more than a hemisphere. Leave that "
            f"out; or leave out any strays, such as failed fixes at (0, 0){how}; or give a smaller outline as domain "
            "(--domain)."
        )
    return bool(has_no_map) or (not option and _passes_a_hemisphere(tight))


def _fills_a_world_map(source: Source, points_system: Any, padded: Box, system: Any) -> bool:
    """Return whether the points of a projected box span a hemisphere, or so much that it spills off the map."""
    if system is None or not system.is_projected:
        return False
    width = padded.high[0] - padded.low[0]
    if width * unit_of(system) < HEMISPHERE:
        return False
    places = convert(source.probes(PROBED), points_system, system)
    if not is_on_map(places, system).all():
        return False
    in_degrees = Rows(convert(places, system, geographic_of(system)))
    extent = _Extent.of(in_degrees).on_the_globe
    (west, _), (east, _) = extent
    return _passes_a_hemisphere(extent) or bool(east - west > 180 and _spills(padded, system))


def _spills(box: Box, system: Any) -> bool:
    """Return whether a projected box runs past the edge of the world, or more than once round it."""
    (x0, _), (x1, _) = box
    laps_the_world = x1 - x0 > (width_of_world(system) or np.inf)
    return bool(laps_the_world or not is_on_map(np.array(box), system).all())


def _stays_on_map(padded: Box, system: Any, request: Request) -> bool:
    """Return whether a box that fills a world map is kept for an option that needs a plane. Warn if it spills.

    On a distorting map it is converted to a chart, which fails if it runs past the edge of the world.
    """
    option = what_needs_a_plane(request)
    if not option:
        return False
    (x0, y0), (x1, y1) = padded
    ring = np.array(ring_of_rectangle(x0, y0, x1, y1, system))
    if is_distorted(system, shapely.Polygon(ring)):
        return bool(is_on_map(ring, system).all())
    if _spills(padded, system):
        warn(
            f"{option} needs a flat map, so the points stay on their world map. Kernels are distorted there, and "
            "density runs past its edge instead of round the globe. Leave that option out to use the globe."
        )
    return True


def _passes_a_hemisphere(box: Box) -> bool:
    """Return whether a box in degrees fits in no hemisphere, as it spans the equator and over 180° of longitude."""
    (west, south), (east, north) = box
    return bool(east - west > 180 and south < 0 < north)


def _is_geographic(system: Any) -> bool:
    return system is not None and system.is_geographic
