"""Coordinate systems and units. A system is a `pyproj.CRS`, or None for plain planar coordinates."""

from __future__ import annotations

import math
import re
from functools import lru_cache
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError

PLANAR = "planar"
DEGREES = "EPSG:4326"
MOST_AREA, MOST_SHAPE = 0.02, 1.1  # error of area and ratio of scales, in a projection that is used as it is
STEP = 10.0  # metres, over which those are measured
METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "yd": 0.9144, "mi": 1609.344, "nmi": 1852.0}
SQUARE_METRES = {f"{name}2": METRES[name] ** 2 for name in ("km", "m", "mi", "ft")} | {"ha": 1e4, "acre": 4046.8564224}


def is_planar(crs: Any) -> bool:
    """Whether the user has said that the coordinates have no system."""
    return isinstance(crs, str) and crs.strip().lower() == PLANAR


def parse_crs(crs: Any) -> Any:
    """The system that the user names."""
    if crs is None or is_planar(crs):
        return None
    import pyproj

    try:
        found = pyproj.CRS.from_user_input(crs).to_2d()
    except pyproj.exceptions.CRSError as error:
        raise InputError(f"Unknown coordinate system {crs!r}. Give a code such as EPSG:4326, or 'planar'.") from error
    if found.is_engineering:
        return None
    if not (found.is_geographic or found.is_projected):
        raise InputError(f"{found.name} is not a map's coordinate system. Give a geographic or a projected one.")
    return found


def describe(crs: Any) -> str:
    """A system's name and code."""
    if crs is None:
        return PLANAR
    code = code_of(crs)
    return f"{crs.name} ({':'.join(code)})" if code else crs.name


def is_distorted(crs: Any, shapes: Any) -> bool:
    """Whether lengths or areas in the system are far from real ones, as measured at the vertices of the shapes."""
    if crs is None or crs.is_geographic:
        return crs is not None
    xy = shapely.get_coordinates(shapes)
    xy = np.vstack([xy[:: len(xy) // 200 + 1], xy[xy.argmin(axis=0)], xy[xy.argmax(axis=0)], xy.mean(axis=0)])
    step, ground = STEP / crs.axis_info[0].unit_conversion_factor, parse_crs(DEGREES)
    here, *moved = (convert(xy + offset, crs, ground) for offset in ((0, 0), (step, 0), (0, step)))
    places = np.array([here, *moved])
    known = (np.isfinite(places[..., 0]) & (np.abs(places[..., 1]) <= 90)).all(axis=0)
    if not known.any():
        return False
    azimuth, _, length = np.array([ground.get_geod().inv(*here[known].T, *end[known].T) for end in moved]).swapaxes(
        0, 1
    )
    jacobians = length / STEP * np.array([np.sin(np.radians(azimuth)), np.cos(np.radians(azimuth))])
    long, short = np.linalg.svd(jacobians.T, compute_uv=False).T
    wrong_area, wrong_shape = np.abs(long * short - 1).max() > MOST_AREA, (long > MOST_SHAPE * short).any()
    # Beyond a hemisphere no other projection would keep the shape either.
    return bool(wrong_area or (wrong_shape and np.ptp(xy, axis=0).max() * STEP / step < 1.5e7))


def to_wkt(crs: Any) -> str:
    """The system as GDAL reads it right: it takes the newer WKT of some systems in feet for their twins in metres."""
    import pyproj

    try:
        return crs.to_wkt("WKT1_GDAL") or crs.to_wkt()
    except pyproj.exceptions.CRSError:
        return crs.to_wkt()


def code_of(crs: Any) -> tuple[str, str] | None:
    """The authority and the code of the very same system, if there is one."""
    code = crs.to_authority(min_confidence=90)
    return code if code and crs.equals(":".join(code), ignore_axis_order=True) else None


def fits_degrees(bounds: Any) -> bool:
    """Whether (x0, y0, x1, y1) could be longitudes and latitudes."""
    slack = 1e-6  # published outlines overshoot by round-off
    return bool(bounds[0] >= -360 and bounds[2] <= 360 + slack and max(-bounds[1], bounds[3]) <= 90 + slack)


@lru_cache(maxsize=16)
def _transformer(source: Any, target: Any) -> Any:
    import pyproj

    try:
        return pyproj.Transformer.from_crs(source, target, always_xy=True)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"There is no conversion from {source.name} to {target.name}. Check both.") from error


def convert(xy: Array, source: Any, target: Any) -> Array:
    """Points (n, 2) in another system, x or longitude first. They stay as they are if either system is None."""
    if source is None or target is None or source is target:
        return xy
    return np.column_stack(_transformer(source, target).transform(xy[:, 0], xy[:, 1]))


def parse_length(value: Any, metres: float | None, name: str) -> float:
    """A positive length such as 0.3 or '5km', in a unit of `metres` metres (None if that is unknown)."""
    number, factor = value, 1.0
    if isinstance(value, str) and (match := re.fullmatch(r"\s*(.*[\d.])\s*([a-zA-Z]+)\s*", value)):
        number, unit = match[1], match[2].lower()
        if unit not in METRES:
            raise InputError(f"The {name} {value!r} has an unknown unit. Use one of {', '.join(METRES)}.")
        if metres is None:
            raise InputError(
                f"The {name} {value!r} has a unit, but the coordinates have none. "
                "Give a plain number, or name their coordinate system with crs (--crs)."
            )
        factor = METRES[unit] / metres
    try:
        length = math.nan if isinstance(number, bool) else float(number) * factor
    except (TypeError, ValueError):
        length = math.nan
    if not 0 < length < math.inf:
        raise InputError(f"The {name} must be a positive, finite number, not {value!r}.")
    return length


def format_length(length: float, metres: float | None) -> str:
    """A length for people to read."""
    unit = ""
    if metres is not None:
        length, unit = (length * metres / 1000, " km") if length * metres >= 1000 else (length * metres, " m")
    return (f"{length:,.0f}" if 100 <= length < 1e9 else f"{length:.3g}") + unit


def parse_area(per: str | None, metres: float | None) -> tuple[float, str]:
    """The unit of area to report in: its size in the plane's own squared unit, and its name."""
    if per is None:
        return (1.0, "unit area") if metres is None else parse_area("km2", metres)
    key = re.sub(r"[\s^]", "", str(per).lower().replace("²", "2"))
    key = {"hectare": "ha", "mile": "mi2"}.get(key, key + "2" if key in METRES else key)
    if key not in SQUARE_METRES:
        raise InputError(f"Unknown unit of area {per!r}. Use one of {', '.join(SQUARE_METRES)}.")
    if metres is None:
        raise InputError(f"Values per {per} need coordinates with a unit. Name their system with crs (--crs).")
    return SQUARE_METRES[key] / metres**2, key.replace("2", "²")


def describe_bandwidth(bandwidth: Any, metres: float | None) -> str:
    """'bandwidth 12 km', or with both widths if they differ."""
    return "bandwidth " + " by ".join(dict.fromkeys(format_length(h, metres) for h in bandwidth))
