"""A column of geometries in a table: WKT, WKB, or GeoParquet's own."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import shapely
import shapely.geometry

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.crs import fits_degrees
from femkde.tables.columns import has_coordinates
from femkde.tables.numbers import MISSING, bad_value, looks_like_shape
from femkde.tables.table import Batch, Table, cells_of

LOOKED_AT = 200  # rows


def find_geometry(table: Table) -> tuple[int, Any] | None:
    """The column of geometries and its coordinate system, unless the coordinates have columns of their own."""
    if table.shapes is not None:
        return table.shapes
    if table.geometry or has_coordinates(table):
        return None
    batch, found = next(table.read(table.pieces()[0], list(range(len(table.columns))))), []
    for k, column in enumerate(batch.columns):
        cells = (cell for cell in cells_of(column[:LOOKED_AT]) if isinstance(cell, str | bytes))
        if cell := next((c for c in cells if looks_like_shape(c if isinstance(c, str) else c.hex())), None):
            code = shapely.get_srid(_parsed([cell])[0]) or (re.findall(r"(?i)^\W*SRID=(\d+)", str(cell)) or [0])[0]
            found.append((k, f"EPSG:{code}" if int(code) > 0 else None))
    if len(found) > 1:
        names = " and ".join(repr(table.columns[k]) for k, _ in found)
        raise InputError(f"{table.name} has geometries in the columns {names}. Keep only one of them.")
    return found[0] if found else None


def to_shapes(batch: Batch, index: int, name: str, kind: str) -> Array:
    """(n,) geometries of a column, empty where it has none."""
    cells = [None if _is_empty(cell) else cell for cell in cells_of(batch.columns[index])]
    shapes = _parsed(cells, kind)
    if len(bad := [k for k in np.flatnonzero(shapely.is_missing(shapes)) if cells[k] is not None]):
        raise bad_value(
            batch, index, name, int(bad[0]), "is not a geometry in WKT or WKB. Correct it, or leave it empty"
        )
    shapes[shapely.is_missing(shapes)] = shapely.Point()
    return shapes


def _is_empty(cell: Any) -> bool:
    return cell is None or (isinstance(cell, str) and cell.strip().lower() in MISSING)


def _parsed(cells: list[Any], kind: str = "Point") -> Array:
    first = next((cell for cell in cells if cell is not None), b"")
    if isinstance(first, list | dict):
        return np.array([None if cell is None else _native(cell, kind) for cell in cells], object)
    if isinstance(first, str):
        cells = [cell and re.sub(r"(?i)^\s*(SRID=\d+;|\\x|0x)?", "", " ".join(str(cell).split())) for cell in cells]
        if not re.fullmatch(r"\s*(\\x|0x)?[\da-fA-F]+\s*", first):
            return shapely.from_wkt(np.array(cells, object), on_invalid="ignore")
    return shapely.from_wkb(np.array(cells, object), on_invalid="ignore")


def _native(cell: Any, kind: str) -> shapely.Geometry:
    """GeoArrow nests lists around its x and y."""

    def plain(item: Any) -> tuple[Any, int]:
        if isinstance(item, dict):
            return (item["x"], item["y"]), 0
        inner = [plain(part) for part in item]
        return [part for part, _ in inner], 1 + max((depth for _, depth in inner), default=0)

    coordinates, depth = plain(cell)
    names = ["Point", "MultiPoint" if kind == "Point" else "LineString", "Polygon", "MultiPolygon"]
    name = "MultiLineString" if depth == 2 and kind == "LineString" else names[depth]
    return shapely.geometry.shape({"type": name, "coordinates": coordinates})


def with_coordinates(table: Table) -> Table:
    """The table, with columns x and y added if its points are in a column of geometries."""
    found = find_geometry(table)
    if found is not None and has_coordinates(table):  # GeoParquet of polygons may have columns for their centres
        head = next(table.read(table.pieces()[0], [found[0]])).columns[0][:LOOKED_AT]
        found = None if (shapely.get_num_coordinates(_parsed(cells_of(head))) > 1).any() else found
    return table if found is None else _PointTable(table, *found)


class _PointTable(Table):
    geometry = True

    def __init__(self, table: Table, column: int, crs: Any) -> None:
        self.table, self.column, self.crs = table, column, crs
        self.name = table.name
        self.described_as(table)
        self.columns = [*table.columns, *(f"geometry_{axis}" if axis in table.columns else axis for axis in "xy")]
        if crs is None and table.shapes is None:  # nothing names the system, so the header may hint at it
            hinted = re.search(r"(?i)wgs|4326|lon|lat|geog", table.columns[column])
            xy = self._xy(next(table.read(table.pieces()[0], [column])), 0)
            xy = xy[np.isfinite(xy).all(axis=1)]
            self.may_be_degrees = bool(len(xy)) and fits_degrees([*xy.min(axis=0), *xy.max(axis=0)])
            self.in_degrees = bool(hinted) and self.may_be_degrees

    def pieces(self) -> Sequence[Any]:
        return self.table.pieces()

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        width = len(self.table.columns)
        inner = list(dict.fromkeys(k if k < width else self.column for k in columns))
        for batch in self.table.read(piece, inner):
            data = dict(zip(inner, batch.columns, strict=True))
            if max(columns) >= width:
                data[width], data[width + 1] = map(pa.array, self._xy(batch, inner.index(self.column)).T)
            yield Batch([data[k] for k in columns], batch.rows, batch.origin)

    def _xy(self, batch: Batch, index: int) -> Array:
        name, column = self.columns[self.column], batch.columns[index]
        if pa.types.is_struct(column.type) and column.type.get_field_index("x") >= 0:
            return np.column_stack([axis.to_numpy(zero_copy_only=False) for axis in column.flatten()[:2]])
        shapes = to_shapes(batch, index, name, "Point")
        counts, xy = shapely.get_num_coordinates(shapes), np.full((len(shapes), 2), np.nan)
        if (counts > 1).any():
            row = int(counts.argmax())
            raise InputError(
                f"In {batch.origin}, row {batch.rows[row]}: the {shapes[row].geom_type} in column {name!r} is not a "
                "single point. Give one point in each row; a GeoPackage may also hold multipoints."
            )
        xy[counts == 1] = shapely.get_coordinates(shapes)
        return xy
