"""Whether points that come with no outline are spread too widely for a flat map."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import shapely

from femkde.domains.building import globe, ring_of_rectangle
from femkde.domains.globe import GlobeDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, advice, warn
from femkde.geometry.conversion import geographic_of, to_degrees
from femkde.geometry.crs import HEMISPHERE, convert, is_distorted, unit_of
from femkde.geometry.lonlat import share_of_globe
from femkde.geometry.sphere import WORLD
from femkde.geometry.world import is_on_map, is_world_map, width_of_world
from femkde.io.layers import Origin
from femkde.problem.curved import what_needs_a_plane
from femkde.problem.extent import Box, Extent
from femkde.request import Request
from femkde.tables.source import Rows, Source

NO_WORLD_MAP = "The box around the points covers more of the world than their coordinate system can show in one piece"
USE_THE_GLOBE = (
    "Leave out any strays; or give the domain 'globe' (--domain), with the points' system as points_crs (--points-crs)."
)


def globe_in(system: Any) -> PlanarDomain:
    """Make the whole globe for points in degrees or on a world map."""
    if system.is_geographic:
        return globe(system)
    if not is_world_map(system):
        raise InputError(f"{NO_WORLD_MAP}. {USE_THE_GLOBE}")
    return GlobeDomain.of(WORLD, system, Origin.GIVEN)


def degrees_need_the_globe(tight: Box, padded: Box, system: Any, request: Request, growths: int) -> bool:
    """Return whether degrees within the `tight` box are to be mapped on the globe, and not in the `padded` one.

    A belt round the globe still has a flat map, if a poor one. That serves for the options that need a plane.
    """
    if not tight.fits_degrees:
        return system != geographic_of(system)  # such as grads, which the globe refuses with a cure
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


def map_needs_the_globe(source: Source, points_system: Any, padded: Box, system: Any, request: Request) -> bool:
    """Return whether points whose `padded` box is in a projected system are to be mapped on the globe.

    If they need it and cannot have it, that is warned of or refused.
    """
    if system is None or not system.is_projected:
        return False
    if not _is_worldwide(source, points_system, padded, system):
        return _has_no_chart(padded, system)
    if option := what_needs_a_plane(request):
        _check_flat_map(padded, system, f"{option} needs a flat map", "Leave that option out to use the globe.")
        return False
    if not is_world_map(system):
        _check_flat_map(padded, system, NO_WORLD_MAP, USE_THE_GLOBE)
        return False
    return True


def _is_worldwide(source: Source, points_system: Any, padded: Box, system: Any) -> bool:
    """Return whether the points of a projected box span a hemisphere, or so much that it spills off a world map."""
    width = padded.high[0] - padded.low[0]
    if width * unit_of(system) < HEMISPHERE:
        return False
    extent = source.reduce(partial(_extent_in_degrees, points_system, system)).on_the_globe
    if not np.isfinite(extent).all():
        return False
    (west, _), (east, _) = extent
    is_wide_belt = bool(east - west > 180) and is_world_map(system)
    return _passes_a_hemisphere(extent) or (is_wide_belt and _spills(padded, system))


def _has_no_chart(padded: Box, system: Any) -> bool:
    """Return whether a box on a distorting map cannot be converted to a chart, as some of it is no place on Earth."""
    box = shapely.box(*padded.low, *padded.high)
    has_places = np.isfinite(shapely.get_coordinates(to_degrees(box, system))).all()
    return not has_places and is_distorted(system, box)


def _extent_in_degrees(points_system: Any, system: Any, rows: Rows) -> Extent:
    """Return the extent of the rows' longitudes and latitudes, which is NaN if any is no place on the map."""
    places = convert(rows.xy, points_system, system)
    degrees = convert(places, system, geographic_of(system))
    degrees[~is_on_map(places, system)] = np.nan
    return Extent.of(Rows(degrees))


def _check_flat_map(padded: Box, system: Any, cause: str, cure: str) -> None:
    """Refuse or warn of the box of worldwide points that are kept from the globe by that `cause`.

    On a distorting map the box is converted to a chart, which fails if it runs past the edge of the world.
    """
    (x0, y0), (x1, y1) = padded
    ring = np.array(ring_of_rectangle(x0, y0, x1, y1, system))
    if is_distorted(system, shapely.Polygon(ring)):
        if not is_on_map(ring, system).all():
            raise InputError(f"{cause}. The points' own map cannot serve, as the box runs off it. {cure}")
    elif _spills(padded, system) or not is_world_map(system):
        warn(
            f"{cause}. The points stay on their own map, where kernels are distorted and density runs past its edge "
            f"instead of round the globe. {cure}"
        )


def _spills(box: Box, system: Any) -> bool:
    """Return whether a projected box runs past the edge of the world, or more than once round it."""
    (x0, _), (x1, _) = box
    laps_the_world = x1 - x0 > (width_of_world(system) or np.inf)
    return bool(laps_the_world or not is_on_map(np.array(box), system).all())


def _passes_a_hemisphere(box: Box) -> bool:
    """Return whether a box in degrees fits in no hemisphere, as it spans the equator and over 180° of longitude."""
    (west, south), (east, north) = box
    return bool(east - west > 180 and south < 0 < north)
