"""A column of geometries in a table: WKT, WKB, or GeoParquet's own."""

from __future__ import annotations

import re
from collections.abc import Collection, Iterator, Sequence
from copy import copy
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
import shapely.geometry

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import fits_degrees
from femkde.tables.arrow import from_numpy, to_floats
from femkde.tables.columns import has_coordinates
from femkde.tables.numbers import bad_value, looks_like_shape, spells_missing
from femkde.tables.table import Batch, MemoryTable, ShapeColumn, Table, cells_of

SAMPLE_ROWS = 200  # rows that are searched for a geometry: enough to get past some empty ones, and quick
DEGREES_HINT = re.compile(r"(?i)wgs|4326|lon|lat|geog")  # in the name of a column
PREFIX = re.compile(r"(?i)^\s*(SRID=\d+;|\\x|0x)?")  # what databases write before WKT or WKB
HEXADECIMAL = re.compile(r"\s*(\\x|0x)?[\da-fA-F]+\s*")
# The type of a GeoArrow geometry, by how deeply lists are nested around its x and y.
TYPES_BY_DEPTH = {
    "Point": ("Point", "MultiPoint", "Polygon", "MultiPolygon"),
    "LineString": ("Point", "LineString", "MultiLineString", "MultiPolygon"),
    "Polygon": ("Point", "LineString", "Polygon", "MultiPolygon"),
}


def find_geometry(table: Table, values: int | None = None) -> ShapeColumn | None:
    """Return the column of geometries, unless there is none or the coordinates have columns of their own."""
    if table.shape_column is not None:
        return table.shape_column
    if table.ends_with_xy or has_coordinates(table, values):
        return None
    candidates = []
    for column, cells in enumerate(_first_batch(table, table.all_columns()).columns):
        example = _first_shape(cells[:SAMPLE_ROWS])
        if example is not None:
            candidates.append(ShapeColumn(column, _system_of(example)))
    if len(candidates) > 1:
        names = " and ".join(repr(table.columns[candidate.column]) for candidate in candidates)
        raise InputError(f"{table.name} has geometries in the columns {names}. Keep only one of them.")
    return candidates[0] if candidates else None


def _first_batch(table: Table, columns: list[int]) -> Batch:
    return next(table.read(table.pieces()[0], columns))


def _first_shape(cells: pa.Array) -> str | bytes | None:
    """Return the first cell that looks like WKT or WKB."""
    for cell in cells_of(cells):
        text = cell.hex() if isinstance(cell, bytes) else cell
        if isinstance(text, str) and looks_like_shape(text):
            return cell
    return None


def _system_of(cell: str | bytes) -> str | None:
    """Return the coordinate system that a geometry names in the way of PostGIS."""
    [shape] = _parse([cell])
    code = shapely.get_srid(shape)
    written = re.match(r"(?i)\W*SRID=(\d+)", str(cell))
    if not code and written:
        code = written[1]
    return f"EPSG:{code}" if int(code) > 0 else None


def to_shapes(batch: Batch, index: int, name: str, kind: str) -> Array:
    """Return the geometries (n,) of column `index`, with an empty one where it has none."""
    cells = [None if _is_empty(cell) else cell for cell in cells_of(batch.columns[index])]
    shapes = _parse(cells, kind)
    unread = np.flatnonzero(shapely.is_missing(shapes))
    for place in unread.tolist():
        if cells[place] is not None:
            raise bad_value(batch, index, name, place, "is not a geometry in WKT or WKB. Correct it, or leave it empty")
    shapes[unread] = shapely.Point()
    return shapes


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and spells_missing(cell))


def _parse(cells: list[Any], kind: str = "Point") -> Array:
    """Return geometries (n,), with None for a cell that is not one. The first cell shows the encoding of all."""
    first = next((cell for cell in cells if cell is not None), b"")
    if isinstance(first, list | dict):
        return np.array([None if cell is None else _from_geoarrow(cell, kind) for cell in cells], object)
    if isinstance(first, str):
        cells = [_without_prefix(cell) if cell else cell for cell in cells]
        if not HEXADECIMAL.fullmatch(first):
            return shapely.from_wkt(np.array(cells, object), on_invalid="ignore")
    return shapely.from_wkb(np.array(cells, object), on_invalid="ignore")


def _without_prefix(cell: Any) -> str:
    one_line = " ".join(str(cell).split())
    return PREFIX.sub("", one_line)


def _from_geoarrow(cell: list[Any] | dict[str, float], kind: str) -> shapely.Geometry:
    """Return the geometry of nested lists. Where several types nest alike, the wanted `kind` decides."""
    coordinates, depth = _coordinates_and_depth(cell)
    types = TYPES_BY_DEPTH.get(kind, TYPES_BY_DEPTH["Polygon"])
    return shapely.geometry.shape({"type": types[depth], "coordinates": coordinates})


def _coordinates_and_depth(item: list[Any] | dict[str, float]) -> tuple[Any, int]:
    """Return GeoArrow's coordinates as GeoJSON would hold them, and how many lists lie around each point."""
    if isinstance(item, dict):
        return (item["x"], item["y"]), 0
    parts = [_coordinates_and_depth(part) for part in item]
    inner_depth = max((depth for _, depth in parts), default=0)
    return [coordinates for coordinates, _ in parts], inner_depth + 1


def names_for_xy(taken: Collection[str]) -> list[str]:
    """Return names for the two columns that hold the x and y of geometries, beside columns with the `taken` names."""
    return [_name_for(axis, taken) for axis in "xy"]


def _name_for(axis: str, taken: Collection[str]) -> str:
    return f"geometry_{axis}" if axis in taken else axis


def with_coordinates(table: Table, values: int | None = None) -> Table:
    """Return the table, with columns x and y added if its points are in a column of geometries."""
    shapes = find_geometry(table, values)
    if shapes is None:
        return table
    # GeoParquet of polygons may have columns for their centres.
    if has_coordinates(table) and not _starts_with_points(table, shapes.column):
        return table
    return _PointTable(table, shapes)


def has_geometry_z(table: Table) -> bool:
    """Return whether the geometries whose x and y a table ends with have a z. In a file, the first batch decides."""
    if isinstance(table, _PointTable):
        return bool(np.isfinite(table.first_points()[:, 2]).any())
    return isinstance(table, MemoryTable) and table.geometry_z is not None


def with_geometry_z(table: Table) -> Table:
    """Return a table that ends with the x and y of geometries, with their z added. It is NaN where they have none."""
    columns = [*table.columns, _name_for("z", table.columns)]
    if isinstance(table, MemoryTable):
        z = np.full(len(table.rows), np.nan) if table.geometry_z is None else table.geometry_z
        return MemoryTable(table.name, columns, [*table.data, z], table.rows).with_description_of(table)
    wider = copy(table)  # a `_PointTable` reads as many coordinates as it has names for
    wider.columns = columns
    wider.ends_with_xy = False
    return wider


def _starts_with_points(table: Table, column: int) -> bool:
    [cells] = _first_batch(table, [column]).columns
    shapes = _parse(cells_of(cells[:SAMPLE_ROWS]))
    return bool((shapely.get_num_coordinates(shapes) <= 1).all())


class _PointTable(Table):
    """A table with further columns, which hold the x and y of its column of points, and their z if that is added."""

    ends_with_xy = True

    def __init__(self, table: Table, shapes: ShapeColumn) -> None:
        self.table = table
        self.point_column = shapes.column
        self.crs = shapes.crs
        self.name = table.name
        self.columns = [*table.columns, *names_for_xy(table.columns)]
        self.with_description_of(table)
        if shapes.crs is None and table.shape_column is None:  # nothing names the system, so the header may hint at it
            self.may_be_degrees = self._starts_within_degrees()
            self.in_degrees = self.may_be_degrees and bool(DEGREES_HINT.search(table.columns[shapes.column]))

    def pieces(self) -> Sequence[Any]:
        return self.table.pieces()

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        x_column = len(self.table.columns)
        stored = list(dict.fromkeys(column if column < x_column else self.point_column for column in columns))
        for batch in self.table.read(piece, stored):
            cells = dict(zip(stored, batch.columns, strict=True))
            if any(column >= x_column for column in columns):
                xyz = self._xyz(batch, stored.index(self.point_column))
                for column, coordinate in zip(range(x_column, len(self.columns)), xyz.T, strict=False):
                    cells[column] = from_numpy(coordinate)
            yield Batch([cells[column] for column in columns], batch.rows, batch.origin)

    def first_points(self) -> Array:
        """Return the points (n, 3) of the first batch, with NaN for what is missing."""
        return self._xyz(_first_batch(self.table, [self.point_column]), 0)

    def _starts_within_degrees(self) -> bool:
        xy = self.first_points()[:, :2]
        xy = xy[np.isfinite(xy).all(axis=1)]
        return len(xy) > 0 and fits_degrees([*xy.min(axis=0), *xy.max(axis=0)])

    def _xyz(self, batch: Batch, index: int) -> Array:
        """Return the points (n, 3) in column `index` of a batch, with NaN where there is no point or no z."""
        cells = batch.columns[index]
        is_geoarrow = pa.types.is_struct(cells.type) and cells.type.get_field_index("x") >= 0
        if is_geoarrow:
            x, y, *further = cells.flatten()
            has_z = cells.type.get_field_index("z") >= 0
            z = to_floats(further[0]) if has_z else np.full(len(cells), np.nan)
            return np.column_stack([to_floats(x), to_floats(y), z])
        name = self.columns[self.point_column]
        shapes = to_shapes(batch, index, name, "Point")
        counts = shapely.get_num_coordinates(shapes)
        if (counts > 1).any():
            row = int(counts.argmax())
            raise InputError(
                f"In {batch.origin}, row {batch.rows[row]}: the {shapes[row].geom_type} in column {name!r} is not a "
                "single point. Give one point in each row; a GeoPackage may also hold multipoints."
            )
        xyz = np.full((len(shapes), 3), np.nan)
        xyz[counts == 1] = shapely.get_coordinates(shapes, include_z=True)
        return xyz
