"""Outlines and lines in a table: as a column of geometries, or as a row for each vertex."""

from __future__ import annotations

import re
from functools import reduce

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import InputError, counted
from femkde.geometry.crs import fits_degrees
from femkde.geometry.repair import repair
from femkde.geometry.shapes import check_vertices
from femkde.io.features import Features
from femkde.tables.columns import find_coordinates, named_as_degrees
from femkde.tables.coordinates import with_whole_angles
from femkde.tables.geometries import find_geometry, to_shapes
from femkde.tables.numbers import decimal_marks, to_labels, to_numbers
from femkde.tables.table import Batch, Table, cells_of

RING = re.compile(
    r"(?i)(ring|part|piece|poly(gon)?|line|shape|group|hole|island|feature|name|l\d|f?id|pid|sid)[ _.]?(id|no)?"
)
TANGLED = 0.1  # crossings for each vertex, beyond which the rows are in no order


def shapes_in(table: Table, kind: str) -> Features:
    """The features of a table, of the `kind` "Polygon" or "LineString"."""
    if (found := find_geometry(table)) is not None:
        batches = _all_rows(table)
        column, crs = found
        shapes = np.concatenate([to_shapes(batch, column, table.columns[column], kind) for batch in batches])
        names = {name: k for k, name in enumerate(table.columns) if k != column}
        attributes = {name: [c for batch in batches for c in cells_of(batch.columns[k])] for name, k in names.items()}
        return Features(table.name, shapes, attributes, crs, notes=table.notes)
    try:
        columns = find_coordinates(table, None, None)
    except InputError as error:
        raise InputError(
            f"{table.name} has no column of shapes, nor a pair of them named x and y, or lon and lat."
        ) from error
    table = with_whole_angles(table, columns)
    batches = _all_rows(table)
    axes, pairs = (
        [table.columns[k] for k in columns],
        [Batch([b.columns[k] for k in columns], b.rows, b.origin) for b in batches],
    )
    marks = decimal_marks(pairs, axes, table.semicolons)
    xy = np.hstack([[to_numbers(pair, k, axes[k], marks[k], k) for k in (0, 1)] for pair in pairs]).T
    if len(half := np.flatnonzero(np.isnan(xy).sum(axis=1) == 1)):
        row = np.concatenate([batch.rows for batch in batches])[half[0]]
        raise InputError(f"In {table.name}, row {row} has only one coordinate. Give the vertex both, or remove it.")
    starts = np.zeros(len(xy), bool)
    for k in (k for k, name in enumerate(table.columns) if RING.fullmatch(name)):
        labels = np.array([label or "" for batch in batches for label in to_labels(batch.columns[k])])
        changes = np.append(False, labels[1:] != labels[:-1])
        starts |= changes if 2 * (changes.sum() + 1) <= len(xy) else False  # else it numbers the vertices
    chains = _chains(xy, starts, kind == "Polygon")
    shape = (
        _polygon(chains, table.name)
        if kind == "Polygon"
        else shapely.MultiLineString([c for c in chains if len(c) > 1])
    )
    in_degrees = named_as_degrees(*axes) and fits_degrees(shape.bounds)
    joined = counted(len(chains), "ring" if kind == "Polygon" else "line")
    notes = (*table.notes, f"{joined} from the vertices in {axes[0]!r} and {axes[1]!r}")
    return Features(table.name, np.array([shape]), {}, None, in_degrees, tabular=True, notes=notes)


def _all_rows(table: Table) -> list[Batch]:
    batches: list[Batch] = []
    for batch in (batch for piece in table.pieces() for batch in table.read(piece, list(range(len(table.columns))))):
        batches.append(batch)
        check_vertices(sum(len(batch.rows) for batch in batches))
    return batches


def _chains(xy: Array, starts: Array, closing: bool) -> list[Array]:
    """A chain ends before one of the `starts`, at an empty row, or if `closing` where it returns to its start."""
    chains, known = [], np.isfinite(xy).all(axis=1)
    for chain in np.split(xy, np.flatnonzero(starts | ~known)):
        chain = chain[np.isfinite(chain).all(axis=1)]
        while (
            closing and len(back := np.flatnonzero((chain[3:] == chain[:1]).all(axis=1))) and back[0] + 6 < len(chain)
        ):
            chains.append(chain[: back[0] + 4])
            chain = chain[back[0] + 4 :]
        chains += [chain] * bool(len(chain))
    return chains


def _polygon(rings: list[Array], name: str) -> shapely.Geometry:
    """A ring inside another is a hole."""
    if not rings or min(map(len, rings)) < 3:
        raise InputError(f"{name} has a ring of fewer than 3 vertices. List each ring's vertices in order.")
    polygons = [shapely.Polygon(ring) for ring in rings]
    for ring, polygon in zip(rings, polygons, strict=True):
        if not polygon.is_valid and np.ptp(ring[:, 0]) < 180:
            head = ring[:500]
            if shapely.get_num_geometries(shapely.node(shapely.LineString(head))) > 3 + 2 * TANGLED * len(head):
                raise InputError(f"The rows of {name} do not run around an outline. Give its vertices in order.")
    if len(polygons) == 1:
        return polygons[0]
    polygons = sorted(map(repair, polygons), key=lambda polygon: -polygon.area)
    return reduce(lambda a, b: a.difference(b) if a.covers(b) else a.union(b), polygons)
