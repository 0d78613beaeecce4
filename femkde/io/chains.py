"""Which rows of a table of vertices make each ring or line, and in what order."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import quoted_list

RING_COLUMN = re.compile(  # the name of a column that tells which ring or line a vertex belongs to
    r"(?i)(ring|part|piece|poly(gon)?|line|shape|group|hole|island|feature|name|l\d|f?id|pid|sid)[ _.]?(id|no)?"
)
LINE_COLUMN = re.compile(  # and those that tell it only for a line
    r"(?i)(seg(ment)?|link|linestring|edge|way|osm|road|street|route|trail|track|river|stream|reach)[ _.]?(id|no|name)?"
    r"|(orig|ogc)_fid|(object|linear|com|g)id|vertex_part|index"
)
SEQUENCE_COLUMN = re.compile(  # the name of a column that numbers the vertices along a line
    r"(?i)seq(uence)?|order|(shape_pt|pt|point|vertex)[ _.]?(seq(uence)?|order|index|no|num(ber)?)"
)
JUMP = 3  # times the typical step between vertices: a longer one probably leads to another line
LEAST_JUMPS = 5  # for a column of any name to tell lines apart. Fewer may meet its changes by chance

Labels = dict[str, Array]  # the cells (n,) of each column as text, which is '' where they are empty


class Chains(NamedTuple):
    """The `rows` of each ring or line in order, and `notes` on what was assumed."""

    rows: list[Array]
    notes: tuple[str, ...] = ()


def rings_in(xy: Array, labels: Labels) -> Chains:
    """Split the vertices (n, 2) at empty rows, and where a column such as 'ring' or 'id' changes."""
    starts = [_starts_by(cells) for name, cells in labels.items() if RING_COLUMN.fullmatch(name)]
    return Chains(_split(xy, starts))


def lines_in(xy: Array, labels: Labels) -> Chains:
    """Put the vertices (n, 2) in any order that a column gives, and split them wherever a column starts a new line."""
    notes = []
    named = [name for name in labels if RING_COLUMN.fullmatch(name) or LINE_COLUMN.fullmatch(name)]
    order = np.arange(len(xy))
    starts = {}
    if (sequence := _sequence_in(labels)) is not None:
        name, numbers = sequence
        in_sequence = _order_by(numbers, [labels[each] for each in named])
        if in_sequence is None:
            starts[name] = _restarts(numbers)
        elif (in_sequence != order).any():
            order = in_sequence
            notes.append(f"put in the order of {name!r}")

    for name, cells in labels.items():
        by_column = _starts_by(cells[order])
        if name in named or _are_jumps(xy[order], by_column):
            starts[name] = by_column
    if splitting := [name for name, by_column in starts.items() if by_column.any()]:
        notes.append(f"lines told apart by {quoted_list(splitting)}")
    return Chains([order[rows] for rows in _split(xy[order], list(starts.values()))], tuple(notes))


def _sequence_in(labels: Labels) -> tuple[str, Array] | None:
    """Return the name and the numbers (n,) of the first column that numbers the vertices, if there is one."""
    for name, cells in labels.items():
        if SEQUENCE_COLUMN.fullmatch(name) and all(map(str.isdecimal, cells)):
            return name, cells.astype(float)
    return None


def _order_by(numbers: Array, names_of_lines: list[Array]) -> Array | None:
    """Return the rows (n,) by line and then by their numbers (n,), or None if a line has any number twice."""
    if len(np.unique(numbers)) == len(numbers):
        return np.argsort(numbers)
    keys = [cells for cells in names_of_lines if (cells != "").all() and len(np.unique(cells)) < len(cells)]
    if not keys:
        return None
    _, first_rows, line = np.unique(np.array(keys, str).T, axis=0, return_index=True, return_inverse=True)
    first_row = first_rows[line.ravel()]
    order = np.lexsort([numbers, first_row])
    is_repeated = (np.diff(first_row[order]) == 0) & (np.diff(numbers[order]) == 0)
    return None if is_repeated.any() else order


def _restarts(numbers: Array) -> Array:
    """Tell for each row (n,) whether the numbers (n,) go back to their least there."""
    return np.append(False, np.diff(numbers) < 0) & (numbers == numbers.min())


def _starts_by(labels: Array) -> Array:
    """Tell for each row (n,) whether its label starts a new ring or line. None does if they label the vertices."""
    changes = np.append(False, labels[1:] != labels[:-1])[: len(labels)]
    is_filled = labels != ""
    is_only_on_first_rows = is_filled[:1].all() and not (is_filled[1:] & is_filled[:-1]).any()
    if is_only_on_first_rows:
        changes &= is_filled
    run_count = changes.sum() + 1
    label_the_vertices = run_count > len(labels) / 2
    return changes & ~label_the_vertices


def _are_jumps(xy: Array, starts: Array) -> bool:
    """Tell whether the vertices (n, 2) mostly leap, or stand still, just before the `starts` (n,)."""
    if starts.sum() < LEAST_JUMPS:
        return False
    steps = np.nan_to_num(np.hypot(*np.diff(xy, axis=0).T))
    between, within = steps[starts[1:]], steps[~starts[1:]]
    return bool(np.mean((between == 0) | (between > JUMP * np.median(within))) > 0.5)


def _split(xy: Array, starts_by_column: list[Array]) -> list[Array]:
    """Return the rows of each chain of the vertices (n, 2). One ends before any start (n,), and at an empty row."""
    is_empty = np.asarray(~np.isfinite(xy).all(axis=1))
    is_start = np.any([is_empty, *starts_by_column], axis=0)
    chains = [rows[~is_empty[rows]] for rows in np.split(np.arange(len(xy)), np.flatnonzero(is_start))]
    return [rows for rows in chains if len(rows)]
