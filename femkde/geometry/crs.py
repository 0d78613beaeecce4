"""Coordinate systems and units. A system is a `pyproj.CRS`, or None for plain planar coordinates.

pyproj is imported only where a system is at hand, so that planar work never waits for it.
"""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, advice, sentences

if TYPE_CHECKING:
    from pyproj import CRS, Transformer

PLANAR = "planar"
DEGREES = "EPSG:4326"
MOST_AREA_ERROR = 0.02  # in a projection that is used as it is: a larger error would show in the densities
MOST_SCALE_RATIO = 1.1  # between directions, in such a projection: beyond it a kernel is visibly not round
STEP = 10.0  # metres over which those are measured: far above round-off, and too short for the scale to change
MEASURED_VERTICES = 200  # about so many are enough, as distortion changes slowly
INWARDS = 1e-10, 1e-6  # of its coordinates: a point is moved so far from a map's edge, by 2 mm or else by 20 m at most
HEMISPHERE = 1.5e7  # metres across a map, beyond which no other projection would keep the shape either
SURE_MATCH = 90  # PROJ's confidence, in percent, from which a code stands for the same system under another name
DEGREES_SLACK = 1e-6  # published outlines overshoot 90 or 360 degrees by round-off
METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344, "nmi": 1852.0}
SQUARE_METRES = {f"{name}2": METRES[name] ** 2 for name in ("km", "m", "mi", "ft")} | {"ha": 1e4, "acre": 4046.8564224}
AREA_SYNONYMS = {"hectare": "ha", "mile": "mi2"} | {name: f"{name}2" for name in METRES}
LENGTH_WITH_UNIT = re.compile(r"\s*(?P<number>.*[\d.])\s*(?P<unit>[a-zA-Z]+)\s*")


def is_planar(crs: object) -> bool:
    """Return whether the user has said that the coordinates have no system."""
    return isinstance(crs, str) and crs.strip().lower() == PLANAR


def parse_crs(crs: object) -> Any:
    """Return the system that the user names as a `pyproj.CRS`, or None if it is planar or not given."""
    if crs is None or is_planar(crs):
        return None
    import pyproj

    try:
        system = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"Unknown coordinate system {crs!r}. Give a code such as EPSG:4326, or 'planar'.") from error
    if system.is_engineering:
        return None
    if not (system.is_geographic or system.is_projected):
        raise InputError(f"{system.name} is not a map's coordinate system. Give a geographic or a projected one.")
    return system


def describe(crs: CRS | None) -> str:
    """Return a system's name and code, such as 'WGS 84 (EPSG:4326)'."""
    if crs is None:
        return PLANAR
    code = code_of(crs)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


def unit_of(crs: CRS) -> float:
    """Return the size of a system's unit: in metres if it is projected, and in radians if it is geographic."""
    return crs.axis_info[0].unit_conversion_factor


def is_distorted(crs: CRS | None, shapes: shapely.Geometry | Sequence[shapely.Geometry]) -> bool:
    """Return whether lengths or areas in the system are far from real ones, as measured at the shapes' vertices."""
    if crs is None:
        return False
    if crs.is_geographic:
        return True
    xy = shapely.get_coordinates(shapes)
    spread = xy[:: len(xy) // MEASURED_VERTICES + 1]
    xy = np.vstack([spread, xy[xy.argmin(axis=0)], xy[xy.argmax(axis=0)], xy.mean(axis=0)])
    greatest, least = _scales(xy, crs)
    if not len(greatest):
        return False
    wrong_area = np.abs(greatest * least - 1).max() > MOST_AREA_ERROR
    wrong_shape = (greatest > MOST_SCALE_RATIO * least).any()
    within_hemisphere = np.ptp(xy, axis=0).max() * unit_of(crs) < HEMISPHERE
    return bool(wrong_area or (wrong_shape and within_hemisphere))


def _scales(xy: Array, crs: CRS) -> tuple[Array, Array]:
    """Return the greatest and the least ratio of ground length to map length, at those points that are on the map."""
    ground = parse_crs(DEGREES)
    step = STEP / unit_of(crs)
    here = convert(xy, crs, ground)
    step_ends = [convert(xy + offset, crs, ground) for offset in ((step, 0), (0, step))]
    places = np.array([here, *step_ends])
    on_map = (np.isfinite(places[..., 0]) & (np.abs(places[..., 1]) <= 90)).all(axis=0)
    if not on_map.any():
        return np.empty(0), np.empty(0)

    ground_steps = []
    for end in step_ends:
        azimuth, _, length = np.array(ground.get_geod().inv(*here[on_map].T, *end[on_map].T))
        east, north = np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))
        ground_steps.append(np.column_stack([east * length, north * length]))
    jacobians = np.stack(ground_steps, axis=1) / STEP
    greatest, least = np.linalg.svd(jacobians, compute_uv=False).T
    return greatest, least


def to_wkt(crs: CRS) -> str:
    """Return the system as WKT, in the older form if it has one.

    GDAL takes the newer form of some systems in feet for their twins in metres.
    """
    import pyproj

    try:
        return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    except pyproj.exceptions.CRSError:
        return crs.to_wkt()


def code_of(crs: CRS) -> tuple[str, str] | None:
    """Return the authority and the code of the very same system, if there is one."""
    code = crs.to_authority(min_confidence=SURE_MATCH)
    if code and crs.equals(":".join(code), ignore_axis_order=True):
        return code
    return None


def fits_degrees(bounds: Sequence[float] | Array) -> bool:
    """Return whether the box (x0, y0, x1, y1) could be of longitudes and latitudes."""
    west, south, east, north = bounds
    return bool(west >= -360 and east <= 360 + DEGREES_SLACK and max(-south, north) <= 90 + DEGREES_SLACK)


@lru_cache(maxsize=16)
def _transformer(source: CRS, target: CRS) -> Transformer:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"There is no conversion from {source.name} to {target.name}. Check both.") from error


def convert(xy: Array, source: CRS | None, target: CRS | None) -> Array:
    """Return points (n, 2) in another system, x or longitude first. They stay as they are if either system is None.

    A third coordinate is kept as it is. Points that have no place in the `target` are infinite. They are never NaN,
    as a polygon's ring could then not be closed.
    """
    if source is None or target is None or source is target:
        return xy
    transform = _transformer(source, target).transform
    converted = np.column_stack(transform(xy[:, 0], xy[:, 1]))
    if not np.isfinite(converted).all():
        if source.is_projected:  # PROJ refuses some points on the very edge of an oval map
            for inwards in INWARDS:
                failed = ~np.isfinite(converted).all(axis=1)
                converted[failed] = np.column_stack(transform(*xy[failed, :2].T * (1 - inwards)))
        converted[np.isnan(converted)] = np.inf
    return np.column_stack([converted, xy[:, 2:]])


def parse_length(value: Any, metres: float | None, name: str) -> float:
    """Return a positive length, given as 0.3 or '5km', in a unit of `metres` metres (None if that is unknown).

    `name` says what the length is, in any error.
    """
    number, factor = value, 1.0
    match = LENGTH_WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    if match:
        number, unit = match["number"], match["unit"].lower()
        if unit not in METRES:
            raise InputError(f"The {name} {value!r} has an unknown unit. Use one of {', '.join(METRES)}.")
        if metres is None:
            cure = advice("crs", "Give a plain number, or name their coordinate system with crs (--crs).")
            raise InputError(sentences(f"The {name} {value!r} has a unit, but the coordinates have none.", cure))
        factor = METRES[unit] / metres
    try:
        length = float(number) * factor
    except (TypeError, ValueError):
        length = math.nan
    if isinstance(number, bool) or not 0 < length < math.inf:
        raise InputError(f"The {name} must be a positive, finite number, not {value!r}.")
    return length


def format_length(length: float, metres: float | None) -> str:
    """Return a length, which is in a unit of `metres` metres (None if that is unknown), as text for people."""
    if metres is None:
        return _format_number(length)
    in_metres = length * metres
    if in_metres >= 1000:
        return f"{_format_number(in_metres / 1000)} km"
    return f"{_format_number(in_metres)} m"


def _format_number(number: float) -> str:
    """Return a number with three digits, or whole if that spares an exponent and is still short."""
    return f"{number:,.0f}" if 100 <= number < 1e9 else f"{number:.3g}"


def parse_area(per: str | None, metres: float | None) -> tuple[float, str]:
    """Return the unit of area to report in: its size in the plane's own squared unit, and its name."""
    if per is None and metres is None:
        return 1.0, "unit area"
    if per is None:
        per = "km2"
    spelling = re.sub(r"[\s^]", "", str(per).lower().replace("²", "2"))
    unit = AREA_SYNONYMS.get(spelling, spelling)
    if unit not in SQUARE_METRES:
        raise InputError(f"Unknown unit of area {per!r}. Use one of {', '.join(SQUARE_METRES)}.")
    if metres is None:
        raise InputError(f"Values per {per} need coordinates with a unit. Name their system with crs (--crs).")
    return SQUARE_METRES[unit] / metres**2, unit.replace("2", "²")


def parse_unit_of_length(per: str | None, metres: float | None) -> tuple[float, str]:
    """Return the unit of length to report in: its size in the plane's own unit, and its name."""
    if per is None and metres is None:
        return 1.0, "unit length"
    spelling = str(per or "km").strip().lower()
    unit = "mi" if spelling == "mile" else spelling
    if unit not in METRES:
        raise InputError(
            f"Values on a network are per length, so per (--per) cannot be {per!r}. Use one of {', '.join(METRES)}."
        )
    if metres is None:
        raise InputError(f"Values per {per} need coordinates with a unit. Name their system with crs (--crs).")
    return METRES[unit] / metres, unit


def describe_bandwidth(bandwidth: Iterable[float], metres: float | None) -> str:
    """Return 'bandwidth 12 km' for the widths along x and y, or 'bandwidth 12 km by 9 km' if they differ."""
    distinct_widths = dict.fromkeys(format_length(width, metres) for width in bandwidth)
    return "bandwidth " + " by ".join(distinct_widths)
