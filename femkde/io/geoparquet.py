"""What a Parquet file says of its geometries, and their conversion to straight edges in one system."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, counted
from femkde.geometry.crs import DEGREES, convert, fits_degrees, parse_crs
from femkde.geometry.lonlat import SEAM
from femkde.geometry.projection import EARTH, geographic_of
from femkde.geometry.rings import ranges
from femkde.geometry.shapes import check_vertices

LONGEST_ARC = 5000.0  # metres: over this length a great circle is within a metre of straight in degrees, up to 60° N
NATIVE_KINDS = {"multipoint": "Point", "linestring": "LineString", "multilinestring": "LineString"}


@dataclass(frozen=True)
class GeometryColumn:
    """One file's column of geometries. `crs` is a code or PROJJSON, or None if the file says that it is unknown."""

    name: str
    crs: str | None
    spherical: bool = False  # whether edges follow great circles
    kind: str = "Polygon"  # which tells apart GeoArrow's lists that are nested equally deep


def geometry_column(parquet: Any) -> GeometryColumn | None:
    """Find the primary column in GeoParquet's metadata, or else the first with Parquet's own geometry type."""
    if geo := json.loads((parquet.schema_arrow.metadata or {}).get(b"geo", "null")):
        name = geo["primary_column"]
        column = geo["columns"][name]
        crs = column.get("crs", DEGREES)
        crs = json.dumps(crs) if isinstance(crs, dict) else crs
        spherical = (column.get("edges") or "planar") != "planar"
        return GeometryColumn(name, crs, spherical, NATIVE_KINDS.get(column.get("encoding"), "Polygon"))
    for column in parquet.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            declared = json.loads(column.logical_type.to_json())
            return GeometryColumn(column.path, _declared_crs(declared, parquet), declared["Type"] == "Geography")
    return None


def _declared_crs(declared: dict[str, Any], parquet: Any) -> str | None:
    crs = declared.get("crs") or DEGREES
    if isinstance(crs, dict):
        return json.dumps(crs)
    scheme, _, key = crs.partition(":")
    if scheme == "projjson":
        return parquet.metadata.metadata[key.encode()].decode()
    if scheme == "srid":
        return None if key == "0" else f"EPSG:{key}"
    return crs


def common_system(columns: dict[str, GeometryColumn]) -> tuple[str | None, str | None]:
    """Give the one system for the columns of these files: theirs if they agree, else WGS 84 and a note that says so."""
    texts = list(dict.fromkeys(column.crs for column in columns.values()))
    if len(texts) == 1:
        return texts[0], None
    unknown = [file for file, column in columns.items() if _system(column.crs) is None]
    if len(unknown) == len(columns):
        return None, None
    if unknown:
        raise InputError(
            f"{unknown[0]} names no coordinate system, unlike other files of its folder. "
            "Save it with its system, or move it out."
        )
    systems: list[Any] = []
    for system in map(_system, texts):
        if not any(system.equals(other, ignore_axis_order=True) for other in systems):
            systems.append(system)
    if len(systems) == 1:
        return texts[0], None
    return DEGREES, f"files in {counted(len(systems), 'coordinate system')} converted to WGS 84"


def converted(shapes: Array, column: GeometryColumn, crs: str | None, file: str) -> Array:
    """Give the shapes (n,) of a file's column in the system `crs`, with edges that are straight in it."""
    source, target = _system(column.crs), _system(crs)
    if column.spherical:
        ground = None if source is None else geographic_of(source)
        shapes = shapely.transform(shapes, lambda xy: convert(xy, source, ground))
        if shapely.get_num_coordinates(shapes).any() and not fits_degrees(shapely.total_bounds(shapes)):
            raise InputError(f"{file} has spherical edges, but no longitudes and latitudes. Save it with its system.")
        shapes, source = _with_edges(shapes, _along_great_circles), ground
    elif source != target:
        shapes = _with_edges(shapes, partial(_along_straight_lines, longest=_longest_edge(source)))
    shapes = shapely.transform(shapes, lambda xy: convert(xy, source, target))
    if np.isinf(shapely.get_coordinates(shapes)).any():
        raise InputError(f"{file} has coordinates that lie outside its own coordinate system. Check that system.")
    return shapes


@lru_cache(maxsize=256)
def _system(crs: str | None) -> Any:
    return parse_crs(crs)


def _with_edges(shapes: Array, divide: Callable[[Array], Array]) -> Array:
    """Give the shapes with `divide` applied to the vertices of each line and ring."""
    shapes = shapes.copy()
    vertices = 0
    for k in np.flatnonzero(shapely.get_dimensions(shapes) > 0):
        shapes[k] = _divided(shapes[k], divide)
        vertices += shapely.get_num_coordinates(shapes[k])
        check_vertices(vertices)
    return shapes


def _divided(shape: shapely.Geometry, divide: Callable[[Array], Array]) -> shapely.Geometry:
    if shape.is_empty or shape.geom_type == "Point" or not np.isfinite(shapely.get_coordinates(shape)).all():
        return shape
    if shape.geom_type == "LineString":
        return shapely.LineString(divide(shapely.get_coordinates(shape)))
    if shape.geom_type == "Polygon":
        shell, *holes = (divide(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shape))
        return shapely.Polygon(shell, holes)
    return type(shape)([_divided(part, divide) for part in shape.geoms])


def _cuts(lengths: Array, longest: float) -> tuple[Array, Array]:
    """Cut edges into equal pieces, and give each piece's edge and the share of that edge at which it starts."""
    pieces = np.maximum(np.ceil(lengths / longest), 1).astype(int)
    check_vertices(pieces.sum())
    edge, place = ranges(pieces)
    return edge, place / pieces[edge]


def _longest_edge(crs: Any) -> float:
    """The length, in the system's unit, to which straight edges are cut so that they can bend in another system."""
    unit = crs.axis_info[0].unit_conversion_factor  # metres or radians
    return LONGEST_ARC / (unit * EARTH if crs.is_geographic else unit)


def _along_straight_lines(xy: Array, longest: float) -> Array:
    steps = np.diff(xy, axis=0)
    edge, share = _cuts(np.hypot(*steps.T), longest)
    return np.vstack([xy[edge] + share[:, None] * steps[edge], xy[-1:]])


def _along_great_circles(xy: Array) -> Array:
    import pyproj

    sphere = pyproj.Geod(a=EARTH, b=EARTH)
    azimuth, _, lengths = sphere.inv(xy[:-1, 0], xy[:-1, 1], xy[1:, 0], xy[1:, 1])
    edge, share = _cuts(lengths, LONGEST_ARC)
    start = xy[edge]
    longitude, latitude, _ = sphere.fwd(start[:, 0], start[:, 1], azimuth[edge], share * lengths[edge])
    # Longitudes stay on the side of the seam where their edge starts, until they really cross it.
    longitude = start[:, 0] + (longitude - start[:, 0] + 180) % 360 - 180
    middle = 180 if xy[:, 0].max() > 180 + SEAM else 0
    beyond = np.abs(longitude - middle) > 180 + SEAM
    longitude[beyond] -= np.copysign(360, longitude[beyond] - middle)
    points = np.where(share[:, None] == 0, start, np.column_stack([longitude, latitude]))
    return np.vstack([points, xy[-1:]])
