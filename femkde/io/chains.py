"""Which rows of a table of vertices make each ring or line, and in what order."""

from __future__ import annotations

import re
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import quoted_list

RING_COLUMN = re.compile(  # the name of a column that tells which ring or line a vertex belongs to
    r"(?i)(ring|part|piece|poly(gon)?|line|shape|group|hole|island|feature|name|l\d|f?id|pid|sid)[ _.]?(id|no)?"
    r"|orig_fid"
)
LINE_COLUMN = re.compile(  # and those that tell it only in a network
    r"(?i)(seg(ment)?|link|linestring|edge|path|way|osm|road|street|route|trail|track|river|stream|reach)"
    r"[ _.]?(id|no|name)?|(ogc_f|object|linear|com|g)id|vertex_part|index"
)
SEQUENCE_COLUMN = re.compile(  # the name of a column that numbers the vertices along a line
    r"(?i)seq(uence)?|order|(shape_pt|pt|point|vertex)[ _.]?(seq(uence)?|order|index|no|num(ber)?)"
)
SHORTER = 0.999  # of the lines' length as they are given, for another order to be better by more than round-off
LEAP = 3  # times the typical step between vertices: a longer one probably leads to another line
LEAST_LEAPS = 5  # for a column of any name to tell lines apart. Fewer may meet its changes by chance

Labels = dict[str, Array]  # the cells (n,) of each column as text, which is '' where they are empty


class Chains(NamedTuple):
    """The `rows` of each ring or line in order, `notes` on what was assumed, and the columns that cut `by_leaps`."""

    rows: list[Array]
    notes: tuple[str, ...] = ()
    by_leaps: tuple[str, ...] = ()

    def is_shorter_than(self, other: Chains, xy: Array) -> bool:
        """Tell whether these give shorter lines through the vertices (n, 2), by more than round-off."""
        return _length_of(xy, self.rows) < SHORTER * _length_of(xy, other.rows)


def chains_by_name(xy: Array, labels: Labels) -> Chains:
    """Split the vertices (n, 2) at empty rows, and wherever one of the `labels` changes."""
    return Chains(_split(xy, [_starts_by(cells) for cells in labels.values()]))


def lines_of_a_network(xy: Array, labels: Labels) -> Chains:
    """Split the vertices (n, 2) wherever a column starts a new line. Sort them if a column numbers them better.

    An outline or a barrier gets no such guesses, as one wrong cut would let the density through it.
    """
    as_given = np.arange(len(xy))
    sequence = next((name for name, cells in labels.items() if _is_sequence(name, cells)), None)
    if sequence is None:
        return _lines_in_order(xy, labels, as_given, {})

    numbers = np.array([float(cell or 0) for cell in labels[sequence]])
    line = _first_rows_of_lines(xy, labels)
    restarts = _restarts(numbers, line)
    if restarts.any():
        goes_on = np.append(np.diff(numbers) > 0, False)  # unlike the vertex that closes a ring
        return _lines_in_order(xy, labels, as_given, {sequence: restarts & goes_on})

    unsorted = _lines_in_order(xy, labels, as_given, {})
    in_sequence = _lines_in_order(xy, labels, np.lexsort([numbers, line]), {})
    if in_sequence.is_shorter_than(unsorted, xy):
        return in_sequence._replace(notes=(f"put in the order of {sequence!r}", *in_sequence.notes))
    return unsorted


def _lines_in_order(xy: Array, labels: Labels, order: Array, known_starts: dict[str, Array]) -> Chains:
    """Take the rows in that order (n,), and split them at any known starts (n,) and where a column tells them to."""
    xy = xy[order]
    changes = {name: _starts_by(cells[order]) for name, cells in labels.items()}
    starts = known_starts | {name: changes[name] for name in labels if _names_lines(name)}
    by_leaps = []
    for name in labels:
        is_cut = np.any([np.zeros(len(xy), bool), *starts.values()], axis=0)
        cuts_further = (changes[name] & ~is_cut).any()
        if cuts_further and not SEQUENCE_COLUMN.fullmatch(name) and _are_leaps(xy, changes[name]):
            starts[name] = changes[name]
            by_leaps.append(name)
    splitting = [name for name, by_column in starts.items() if by_column.any()]
    notes = (f"lines told apart by {quoted_list(splitting)}",) if splitting else ()
    return Chains([order[rows] for rows in _split(xy, list(starts.values()))], notes, tuple(by_leaps))


def _names_lines(name: str) -> bool:
    return bool(RING_COLUMN.fullmatch(name) or LINE_COLUMN.fullmatch(name))


def _is_sequence(name: str, cells: Array) -> bool:
    return bool(SEQUENCE_COLUMN.fullmatch(name)) and all(cell.isdecimal() for cell in cells if cell)


def _first_rows_of_lines(xy: Array, labels: Labels) -> Array:
    """Return for each row (n,) the first one that has the same names of lines, with no empty row between them."""
    is_empty = np.isnan(xy[:, 0])
    keys = [np.cumsum(is_empty), is_empty]
    for name, cells in labels.items():
        is_on_every_vertex = ((cells != "") | is_empty).all()
        labels_the_vertices = len(set(cells)) > len(cells) / 2
        if _names_lines(name) and is_on_every_vertex and not labels_the_vertices:
            keys.append(np.unique(cells.astype(str), return_inverse=True)[1])
    _, first_rows, line = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
    return first_rows[line.ravel()]


def _restarts(numbers: Array, line: Array) -> Array:
    """Tell for each row (n,) whether the numbers (n,) fall back there to the one that began its `line` (n,)."""
    falls = (np.diff(numbers, prepend=0) < 0) & (np.diff(line, prepend=-1) == 0)
    return falls & (numbers == numbers[line])


def _length_of(xy: Array, chains: list[Array]) -> float:
    return sum(float(np.hypot(*np.diff(xy[rows], axis=0).T).sum()) for rows in chains)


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


def _are_leaps(xy: Array, starts: Array) -> bool:
    """Tell whether the vertices (n, 2) mostly leap, or stand still, just before the `starts` (n,)."""
    if starts.sum() < LEAST_LEAPS:
        return False
    steps = np.nan_to_num(np.hypot(*np.diff(xy, axis=0).T))
    between, within = steps[starts[1:]], steps[~starts[1:]]
    is_break = (between == 0) | (between > LEAP * np.median(within))
    return bool(is_break.mean() > 0.5)


def _split(xy: Array, starts_by_column: list[Array]) -> list[Array]:
    """Return the rows of each chain of the vertices (n, 2). One ends before any start (n,), and at an empty row."""
    is_empty = np.asarray(~np.isfinite(xy).all(axis=1))
    is_start = np.any([is_empty, *starts_by_column], axis=0)
    chains = [rows[~is_empty[rows]] for rows in np.split(np.arange(len(xy)), np.flatnonzero(is_start))]
    return [rows for rows in chains if len(rows)]
