"""What a Parquet file says of its geometries, and their conversion to straight edges in one system."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, counted
from femkde.geometry.charts import EARTH_RADIUS
from femkde.geometry.conversion import geographic_of
from femkde.geometry.crs import DEGREES, convert, fits_degrees, parse_crs
from femkde.geometry.lonlat import SEAM
from femkde.geometry.rings import ranges
from femkde.geometry.shapes import check_vertices

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile
    from pyproj import CRS

LONGEST_ARC = 5000.0  # metres: over this length a great circle is within a metre of straight in degrees, up to 60° N
# The kind of geometry in each of GeoArrow's own encodings, except those of polygons.
NATIVE_KINDS = {"multipoint": "Point", "linestring": "LineString", "multilinestring": "LineString"}


@dataclass(frozen=True)
class GeometryColumn:
    """One file's column of geometries. `crs` is a code or PROJJSON, or None if the file says that it is unknown."""

    name: str
    crs: str | None
    spherical: bool = False  # whether edges follow great circles
    kind: str = "Polygon"  # which tells apart GeoArrow's lists that are nested equally deep


def geometry_column(parquet: ParquetFile) -> GeometryColumn | None:
    """Find the primary column in GeoParquet's metadata, or else the first with Parquet's own geometry type."""
    metadata = parquet.schema_arrow.metadata or {}
    geo = json.loads(metadata.get(b"geo", "null"))
    if geo:
        return _primary_column(geo)
    for column in parquet.schema:
        if str(column.logical_type).startswith(("Geometry", "Geography")):
            declared = json.loads(column.logical_type.to_json())
            spherical = declared["Type"] == "Geography"
            return GeometryColumn(column.path, _declared_crs(declared, parquet), spherical)
    return None


def _primary_column(geo: dict[str, Any]) -> GeometryColumn:
    """Describe the column that GeoParquet's metadata names as the primary one."""
    name = geo["primary_column"]
    column = geo["columns"][name]
    crs = column.get("crs", DEGREES)
    if isinstance(crs, dict):
        crs = json.dumps(crs)
    edges = column.get("edges") or "planar"
    kind = NATIVE_KINDS.get(column.get("encoding"), "Polygon")
    return GeometryColumn(name, crs, spherical=edges != "planar", kind=kind)


def _declared_crs(declared: dict[str, Any], parquet: ParquetFile) -> str | None:
    """Return the system that Parquet's own geometry type declares, as a code or as PROJJSON."""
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
    """Return the one system for the columns of several files, which are given by the files' names, and a note.

    It is their own if they agree. Otherwise it is WGS 84, and the note says so.
    """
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
    systems: list[CRS] = []
    for system in map(_system, texts):
        if system is not None and not any(system.equals(other, ignore_axis_order=True) for other in systems):
            systems.append(system)
    if len(systems) == 1:
        return texts[0], None
    return DEGREES, f"files in {counted(len(systems), 'coordinate system')} converted to WGS 84"


def converted(shapes: Array, column: GeometryColumn, crs: str | None, file: str) -> Array:
    """Return the shapes (n,) of a file's column in the system `crs`, with edges that are straight in it."""
    source, target = _system(column.crs), _system(crs)
    if column.spherical:
        geographic = None if source is None else geographic_of(source)
        shapes = shapely.transform(shapes, lambda xy: convert(xy, source, geographic))
        if shapely.get_num_coordinates(shapes).any() and not fits_degrees(shapely.total_bounds(shapes)):
            raise InputError(f"{file} has spherical edges, but no longitudes and latitudes. Save it with its system.")
        shapes = _with_edges(shapes, _along_great_circles)
        source = geographic
    elif source is not None and source != target:
        shapes = _with_edges(shapes, partial(_along_straight_lines, longest=_longest_edge(source)))
    shapes = shapely.transform(shapes, lambda xy: convert(xy, source, target))
    if np.isinf(shapely.get_coordinates(shapes)).any():
        raise InputError(f"{file} has coordinates that lie outside its own coordinate system. Check that system.")
    return shapes


@lru_cache(maxsize=256)
def _system(crs: str | None) -> CRS | None:
    return parse_crs(crs)


def _with_edges(shapes: Array, divide: Callable[[Array], Array]) -> Array:
    """Return the shapes with `divide` applied to the vertices of each line and ring."""
    shapes = shapes.copy()
    vertices = 0
    for index in np.flatnonzero(shapely.get_dimensions(shapes) > 0):
        shapes[index] = _divided(shapes[index], divide)
        vertices += shapely.get_num_coordinates(shapes[index])
        check_vertices(vertices)
    return shapes


def _divided(shape: shapely.Geometry, divide: Callable[[Array], Array]) -> shapely.Geometry:
    """Return one shape with `divide` applied to the vertices (n, 2) of each of its lines and rings."""
    if shape.is_empty or shape.geom_type == "Point" or not np.isfinite(shapely.get_coordinates(shape)).all():
        return shape
    if shape.geom_type == "LineString":
        return shapely.LineString(divide(shapely.get_coordinates(shape)))
    if shape.geom_type == "Polygon":
        shell, *holes = (divide(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shape))
        return shapely.Polygon(shell, holes)
    return type(shape)([_divided(part, divide) for part in shape.geoms])


def _cuts(lengths: Array, longest: float) -> tuple[Array, Array]:
    """Cut edges into equal pieces, and return each piece's edge and the share of that edge at which it starts."""
    pieces = np.maximum(np.ceil(lengths / longest), 1).astype(int)
    check_vertices(pieces.sum())
    edge, place = ranges(pieces)
    return edge, place / pieces[edge]


def _longest_edge(crs: CRS) -> float:
    """Return the length, in the system's unit, to which straight edges are cut so that they can bend in another."""
    unit = crs.axis_info[0].unit_conversion_factor  # metres or radians
    metres = unit * EARTH_RADIUS if crs.is_geographic else unit
    return LONGEST_ARC / metres


def _along_straight_lines(xy: Array, longest: float) -> Array:
    """Return the vertices (n, 2) of a line with more between them, so that no edge is longer than `longest`."""
    steps = np.diff(xy, axis=0)
    edge, share = _cuts(np.hypot(*steps.T), longest)
    return np.vstack([xy[edge] + share[:, None] * steps[edge], xy[-1:]])


def _along_great_circles(xy: Array) -> Array:
    """Return the vertices (n, 2) of a line in degrees with more between them, on the great circle of each edge."""
    import pyproj

    sphere = pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)
    azimuth, _, lengths = sphere.inv(xy[:-1, 0], xy[:-1, 1], xy[1:, 0], xy[1:, 1])
    edge, share = _cuts(lengths, LONGEST_ARC)
    start = xy[edge]
    longitude, latitude, _ = sphere.fwd(start[:, 0], start[:, 1], azimuth[edge], share * lengths[edge])
    # Longitudes stay on the side of the seam where their edge starts, until they really cross it.
    longitude = start[:, 0] + (longitude - start[:, 0] + 180) % 360 - 180
    # The middle of the map is 180 for a file whose longitudes run from 0 to 360.
    middle = 180 if xy[:, 0].max() > 180 + SEAM else 0
    beyond = np.abs(longitude - middle) > 180 + SEAM
    longitude[beyond] -= np.copysign(360, longitude[beyond] - middle)
    is_vertex = share[:, None] == 0  # the file's own vertices are kept exactly
    points = np.where(is_vertex, start, np.column_stack([longitude, latitude]))
    return np.vstack([points, xy[-1:]])
