"""Outlines and lines in a table: as a column of geometries, or as a row for each vertex."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, counted, quoted_list, warn
from femkde.geometry.crs import fits_degrees
from femkde.geometry.repair import repair
from femkde.geometry.shapes import check_vertices
from femkde.io.chains import RING_COLUMN, Chains, Labels, chains_by_name, lines_of_a_network
from femkde.io.features import Features
from femkde.tables.columns import find_coordinates, named_as_degrees
from femkde.tables.coordinates import with_whole_angles
from femkde.tables.geometries import find_geometry, to_shapes
from femkde.tables.numbers import decimal_marks, empty_cells, to_labels, to_numbers
from femkde.tables.table import Batch, Table, cells_of, row_labels_of_table

LONE = 0.1  # of the lines: if more have one vertex, the rows are probably mixed
TANGLED = 0.1  # crossings for each vertex, beyond which the rows are in no order
FIRST_VERTICES = 500  # of a ring are searched for crossings, whose number grows as the square if there is no order
FEWEST_CORNERS = 3  # of a ring

_IS_NETWORK: ContextVar[bool] = ContextVar("is_network", default=False)


@contextmanager
def vertices_as_a_network() -> Iterator[None]:
    """Within this block a table of vertices holds the lines of a network, and neither an outline nor barriers."""
    token = _IS_NETWORK.set(True)
    try:
        yield
    finally:
        _IS_NETWORK.reset(token)


def shapes_in(table: Table, kind: str) -> Features:
    """Return the features of a table, of the `kind` "Polygon" or "LineString"."""
    geometry = find_geometry(table)
    if geometry is None:
        return _from_vertices(table, kind)
    geometry_column, crs = geometry
    batches = _all_rows(table)
    geometry_name = table.columns[geometry_column]
    shapes = np.concatenate([to_shapes(batch, geometry_column, geometry_name, kind) for batch in batches])
    attributes = {}
    for column, name in enumerate(table.columns):
        if column != geometry_column:
            attributes[name] = [cell for batch in batches for cell in cells_of(batch.columns[column])]
    return Features(table.name, shapes, attributes, crs, notes=table.notes)


def _from_vertices(table: Table, kind: str) -> Features:
    """Return the one polygon, or each of the lines, of a table that has a row for each vertex."""
    try:
        columns = find_coordinates(table, None, None)
    except InputError as error:
        raise InputError(
            f"{table.name} has no column of shapes, nor a pair of them named x and y, or lon and lat."
        ) from error
    table = with_whole_angles(table, columns)
    batches = _all_rows(table)
    xy = _coordinates(table, batches, columns)
    chains, guesses, _ = _chains_of(table, batches, xy, columns, kind)
    attributes: dict[str, list[Any]] = {}
    varying: list[str] = []
    if kind == "Polygon":
        rings = [ring for rows in chains for ring in _split_into_rings(xy[rows])]
        shapes = [_polygon(rings, table.name)]
        joined = counted(len(rings), "ring")
    else:
        shapes = [shapely.LineString(xy[rows] if len(rows) > 1 else None) for rows in chains]
        attributes, varying = _attributes_of_chains(table, batches, chains, columns)
        if len(chains) == 1 and len(table.columns) > len(columns) and _returns_often(xy[chains[0]]):
            warn(
                f"All the rows of {table.name} are taken as one line, which often crosses or meets itself. If they are "
                "several lines, list each one's rows together and in order, and name the column that tells them "
                "apart 'line'."
            )
        joined = counted(len(chains), "line")
    x_name, y_name = (table.columns[column] for column in columns)
    in_degrees = named_as_degrees(x_name, y_name) and fits_degrees(shapely.GeometryCollection(shapes).bounds)
    notes = (*table.notes, f"{joined} from the vertices in {x_name!r} and {y_name!r}", *guesses)
    if varying:
        notes += (f"columns that vary along a line are left out: {quoted_list(varying)}",)
    geometries = np.array(shapes, object)
    return Features(
        table.name, geometries, attributes, in_degrees=in_degrees, tabular=True, notes=notes, varying=tuple(varying)
    )


def _chains_of(table: Table, batches: list[Batch], xy: Array, coordinates: Sequence[int], kind: str) -> Chains:
    """Return the rows of each ring or line, and warn if the table could well mean others."""
    others = [column for column in table.all_columns() if column not in coordinates]
    named = [column for column in others if RING_COLUMN.fullmatch(table.columns[column])]
    by_name = chains_by_name(xy, _labels(table, batches, named))
    if kind == "Polygon":
        return by_name

    guessed = lines_of_a_network(xy, _index_of(table) | _labels(table, batches, others))
    if not _IS_NETWORK.get():
        if guessed.is_shorter_than(by_name, xy):
            warn(
                f"The rows of {table.name} are joined as they stand, but could mean other lines: "
                f"{'; '.join(guessed.notes)}. If they do, sort the rows, and name the column of lines 'line'."
            )
        return by_name

    if guessed.by_leaps:
        warn(
            f"In {table.name}, a new line is taken to start wherever {quoted_list(list(guessed.by_leaps))} changes, as "
            "the vertices mostly leap there. If that is right, name the column 'line'. Otherwise remove it."
        )
    _warn_of_lone_vertices(table.name, guessed.rows)
    return guessed


def _warn_of_lone_vertices(name: str, chains: list[Array]) -> None:
    """Warn if many lines of the table with that name have only one row, as they do if the rows of several are mixed."""
    count = sum(len(rows) == 1 for rows in chains)
    if count > LONE * len(chains):
        warn(
            f"In {name}, {count:,} of {counted(len(chains), 'line')} have only one vertex, and so no length. If the "
            "rows of several lines are mixed, list each one's rows together."
        )


def _attributes_of_chains(
    table: Table, batches: list[Batch], chains: list[Array], coordinates: Sequence[int]
) -> tuple[dict[str, list[Any]], list[str]]:
    """Return the columns with at most one value in the rows of each chain, and the names of the others."""
    attributes, varying = {}, []
    for column, name in enumerate(table.columns):
        if column in coordinates:
            continue
        cells = [cell for batch in batches for cell in cells_of(batch.columns[column])]
        is_filled = ~np.concatenate([empty_cells(batch.columns[column]) for batch in batches])
        by_chain = [[cells[row] for row in rows[is_filled[rows]]] for rows in chains]
        if all(_are_alike(cell, filled[0]) for filled in by_chain for cell in filled):
            attributes[name] = [filled[0] if filled else None for filled in by_chain]
        else:
            varying.append(name)
    return attributes, varying


def _are_alike(first: Any, second: Any) -> bool:
    """Tell whether two cells are equal, or are texts of one number, as 10 and 10.0 are."""
    try:
        return bool(first == second or float(first) == float(second))
    except (TypeError, ValueError):
        return False


def _all_rows(table: Table) -> list[Batch]:
    """Read all the columns of a table, unless it has more rows than an outline may have vertices."""
    columns = list(range(len(table.columns)))
    batches = []
    row_count = 0
    for piece in table.pieces():
        for batch in table.read(piece, columns):
            batches.append(batch)
            row_count += len(batch.rows)
            check_vertices(row_count)
    return batches


def _coordinates(table: Table, batches: list[Batch], columns: Sequence[int]) -> Array:
    """Return the vertices (n, 2) in the two `columns`, with NaN for an empty row."""
    names = [table.columns[column] for column in columns]
    pairs = [Batch([batch.columns[column] for column in columns], batch.rows, batch.origin) for batch in batches]
    marks = decimal_marks(pairs, names, table.semicolons)
    blocks = []
    for pair in pairs:
        x, y = (to_numbers(pair, axis, names[axis], marks[axis], axis) for axis in (0, 1))
        blocks.append(np.column_stack([x, y]))
    xy = np.vstack(blocks)
    has_only_one = np.isnan(xy).sum(axis=1) == 1
    if has_only_one.any():
        row_numbers = np.concatenate([batch.rows for batch in batches])
        row = row_numbers[has_only_one.argmax()]
        raise InputError(f"In {table.name}, row {row} has only one coordinate. Give the vertex both, or remove it.")
    return xy


def _labels(table: Table, batches: list[Batch], columns: list[int]) -> Labels:
    """Return those columns as text."""
    labels = {}
    for column in columns:
        cells = [label or "" for batch in batches for label in to_labels(batch.columns[column])]
        labels[table.columns[column]] = np.array(cells, object)
    return labels


def _index_of(table: Table) -> Labels:
    """Return the index of a frame as a column, as GeoPandas puts the line of each vertex there."""
    index = row_labels_of_table(table)
    return {} if index is None else {"index": np.array(list(map(str, index.get_level_values(0))), object)}


def _split_into_rings(chain: Array) -> list[Array]:
    """Split a chain (n, 2) wherever it returns to its start, if enough vertices follow for another ring."""
    rings = []
    while True:
        is_back = (chain[FEWEST_CORNERS:] == chain[0]).all(axis=1)
        if not is_back.any():
            break
        end = FEWEST_CORNERS + is_back.argmax() + 1
        if len(chain) - end < FEWEST_CORNERS:
            break
        rings.append(chain[:end])
        chain = chain[end:]
    return [*rings, chain]


def _polygon(rings: list[Array], name: str) -> shapely.Geometry:
    """Return the area within the rings of the table `name`. A ring inside another is a hole."""
    if not rings or min(map(len, rings)) < FEWEST_CORNERS:
        raise InputError(f"{name} has a ring of fewer than 3 vertices. List each ring's vertices in order.")
    polygons = [shapely.Polygon(ring) for ring in rings]
    for ring, polygon in zip(rings, polygons, strict=True):
        if not polygon.is_valid and _is_tangled(ring):
            raise InputError(f"The rows of {name} do not run around an outline. Give its vertices in order.")
    if len(polygons) == 1:
        return polygons[0]
    area, *smaller = sorted(map(repair, polygons), key=lambda polygon: -polygon.area)
    for polygon in smaller:
        is_hole = area.covers(polygon)
        area = area.difference(polygon) if is_hole else area.union(polygon)
    return area


def _returns_often(chain: Array) -> bool:
    """Tell whether a chain (n, 2) passes its own vertices again, or crosses itself, as many lines run together do."""
    n_repeats = len(chain) - len(np.unique(chain, axis=0))
    return n_repeats > max(TANGLED * len(chain), 1) or (len(chain) > 1 and _is_tangled(chain))  # a ring has one


def _is_tangled(ring: Array) -> bool:
    """Tell whether a ring (n, 2) crosses itself so often that its vertices can be in no order."""
    may_cross_the_180th_meridian = np.ptp(ring[:, 0]) >= 180
    if may_cross_the_180th_meridian:
        return False
    head = ring[:FIRST_VERTICES]
    piece_count = shapely.get_num_geometries(shapely.node(shapely.LineString(head)))
    # A line is one piece, and each crossing adds two. One crossing is always allowed.
    return piece_count > 3 + 2 * TANGLED * len(head)
