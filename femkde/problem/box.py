"""The box around the points, which is the domain where none is given.

The steps are: find the points' extent, decide their coordinate system, carry the extent to the domain's system, and
add a margin.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.building import rectangle
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, advice, counted, warn
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.crs import DEGREES, convert, fits_degrees, is_planar, parse_crs
from femkde.geometry.world import is_world_map
from femkde.io.layers import Origin
from femkde.problem.extent import Box, Extent
from femkde.problem.lengths import is_rule, parse_widths
from femkde.problem.worldwide import degrees_need_the_globe, globe_in, map_needs_the_globe
from femkde.request import Request
from femkde.tables.source import Source

PADDING = 0.25  # of the points' extent, on each side
TRACK_PADDING = 0.75  # an animal will go beyond its fixes
GROWTH = 0.5  # of the box's longer side, which is added all round if the box cuts a region
PROBED, STRAYS = 2000, 0.25  # rows of each chunk that show the points' bulk, and the share that is ignored on each side
BANDWIDTHS_AROUND = 6  # the margin around points that are all at one place
PROBES_ALONG = 9  # points along each side of a box that is converted, since its sides bend
LEAST_COSINE = 0.01  # of the latitude, so that a margin at a pole stays finite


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
        on_globe = degrees_need_the_globe(tight, box, system, request, growths)
    else:
        on_globe = map_needs_the_globe(source, points_system, box, system, request)
    (x0, y0), (x1, y1) = box
    domain = None if on_globe else rectangle(x0, y0, x1, y1, system if given_crs is None else given_crs)
    if domain is None or not _is_flat_map_of(domain, tight):
        domain = globe_in(system)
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


def _extent_of(source: Source) -> Extent:
    """Pass over the points for their extent, and refuse an input that has none."""
    extent = source.reduce(Extent.of)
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
    if source.may_be_degrees and box.fits_degrees and not is_guessed:
        warn(f"The points name no system, and are taken as planar. If they are degrees, give crs (--crs) {DEGREES}.")


def _in_system(extent: Extent, points_system: Any, system: Any) -> Box:
    """Return the box that holds the points' extent in the domain's system."""
    box = extent.on_the_globe if _is_geographic(points_system) else extent.as_written
    if points_system == system:
        return box
    probes = convert(_probes_in(box), points_system, system)
    return Box(probes.min(axis=0), probes.max(axis=0))


def _probes_in(box: Box) -> Array:
    """Return a grid of points (k, 2) over the box."""
    fractions = np.indices((PROBES_ALONG, PROBES_ALONG)).reshape(2, -1).T / (PROBES_ALONG - 1)
    return box.low + fractions * (box.high - box.low)


def _is_flat_map_of(domain: PlanarDomain, tight: Box) -> bool:
    """Return whether the domain is flat and holds the box. A polar map's box can turn inside out on a chart."""
    if not domain.is_flat:
        return False
    if _is_geographic(domain.crs) or shapely.intersects_xy(domain.shape, _probes_in(tight)).all():
        return True
    return is_world_map(domain.crs)  # where a box that crosses the edge comes back at the other side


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


def _is_geographic(system: Any) -> bool:
    return system is not None and system.is_geographic
