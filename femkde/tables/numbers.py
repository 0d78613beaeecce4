"""Numbers as people write them: decimal commas, grouped thousands, and many spellings of 'missing'."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.tables.angles import looks_like_angle, parse_angle
from femkde.tables.arrow import from_numpy, from_texts, text_scalar, to_floats, to_integers, to_mask
from femkde.tables.periods import PERIOD, period_labels
from femkde.tables.table import MIXED, Batch, cells_of

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nd", "-", ".", "?", "\\n")
MISSING_LABELS = (*MISSING, "nat", "__hive_default_partition__")
PADDING = " \t\u00a0\u202f\"'"
SPACES = "[ \u00a0\u202f'\u2019]"  # which also group thousands
MINUS = "\u2212"
THOUSAND = 1000
FIRST_LOOK = 2000  # values of a column that usually settle its decimal mark, so that the rest need no search
QUOTED_LENGTH = 60  # characters of a bad cell that an error shows, so that it stays one readable line

_NUMERIC = re.compile(rf"[-+{MINUS}]?(\d[\d.,]*({SPACES}\d{{3}})*([.,]\d+)?|[.,]\d+)([eE][-+]?\d+)?")
_SHAPE = re.compile(
    r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON)\s*[ZM]*\s*\([-+\d\s.,e()]*\)"  # WKT
    r"|(\\x|0x)?(01[\da-f]{4}00[\da-f]0|00[\da-f]000[\da-f]{4})[\da-f]{32,}"  # WKB, in either order of bytes
)
_MARKED = "[.,].|.[.,]"  # text with a point or a comma, except the lone point that spells 'no value'
_GROUPED_BY_POINTS = r"^[1-9]\d{0,2}(\.\d{3})+$"
_MISSING = from_texts(MISSING)
_EMPTY = text_scalar("")


def looks_numeric(cell: str) -> bool:
    """Return whether the text could be a number in some locale."""
    return _NUMERIC.fullmatch(cell.strip(PADDING)) is not None


def looks_like_shape(cell: str) -> bool:
    """Return whether the text is a geometry in WKT, or in WKB as hexadecimal digits."""
    return _SHAPE.fullmatch(cell.strip(PADDING)) is not None


def spells_missing(cell: str) -> bool:
    """Return whether the text is empty, or is a way of writing 'no value'."""
    return cell.strip().lower() in MISSING


def coordinates_in(cell: str) -> int:
    """Return how many of a point's two coordinates the text could give."""
    if looks_numeric(cell) or looks_like_angle(cell):
        return 1
    if looks_like_shape(cell):
        return 2
    return 0


def count_coordinates(row: Iterable[str]) -> int:
    """Return how many coordinates all the cells of a row could give."""
    return sum(map(coordinates_in, row))


def is_text(column: pa.Array) -> bool:
    """Return whether the column holds strings."""
    return column.type in (pa.string(), pa.large_string(), pa.string_view())


def has_text(column: pa.Array) -> bool:
    """Return whether the column holds strings, perhaps with typed numbers among them."""
    return is_text(column) or column.type == MIXED


def text_of(column: pa.Array) -> pa.Array:
    """Return the strings of a column that `has_text`, with null for any typed numbers."""
    if column.type == MIXED:
        return column.field("text")
    return column.cast(pa.string())


def empty_cells(column: pa.Array) -> Array:
    """Return (n,) whether each cell is empty, or spells 'no value'."""
    if column.type == MIXED:
        return empty_cells(column.field("text")) & empty_cells(column.field("number"))
    if is_text(column):
        return to_mask(_is_missing_text(_trimmed(column)))
    return to_mask(column.is_null(nan_is_null=True))


def _trimmed(column: pa.Array) -> pa.Array:
    """Return the strings without padding and with plain minus signs. Null becomes an empty string."""
    text = column.cast(pa.string()).fill_null(_EMPTY)
    return pc.replace_substring(pc.utf8_trim(text, PADDING), MINUS, "-")


def _is_missing_text(trimmed: pa.Array) -> pa.Array:
    return pc.is_in(pc.utf8_lower(trimmed), _MISSING)


def _plain_pattern(mark: str) -> str:
    """Return the pattern of a number with that decimal mark, and nothing between its thousands."""
    return rf"^[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?$"


def _grouped_pattern(mark: str) -> str:
    """Return the pattern of a number with that decimal mark, and grouped thousands."""
    other_mark = "," if mark == "." else "."
    return rf"^[-+]?[1-9]\d{{0,2}}(({SPACES}|[{other_mark}])\d{{3}})+([{mark}]\d*)?$"


@dataclass
class _MarkEvidence:
    """What the values seen so far say of one column's decimal mark."""

    vote: int = 0  # how many more values need a decimal point than a decimal comma
    ambiguous: str = ""  # a value that fits both marks with different meanings, such as 1,234

    def look_at(self, column: pa.Array) -> None:
        """Take in more values, unless the earlier ones have decided."""
        if self.vote or not has_text(column):
            return
        text = text_of(column)
        marked = _trimmed(text.filter(pc.match_substring_regex(text, "[.,]")))
        fits_point = pc.match_substring_regex(marked, f"{_plain_pattern('.')}|{_grouped_pattern('.')}")
        fits_comma = pc.match_substring_regex(marked, f"{_plain_pattern(',')}|{_grouped_pattern(',')}")
        self.vote = fits_point.true_count - fits_comma.true_count
        fits_both = marked.filter(pc.and_(fits_point, fits_comma))
        if len(fits_both) and not self.ambiguous:
            self.ambiguous = fits_both[0].as_py()


def decimal_marks(batches: Iterable[Batch], names: list[str], semicolons: bool) -> list[str]:
    """Return each column's decimal mark. A value such as 1,234 fits both, and follows its column or else the others.

    The batches are read until every column of text has decided.
    """
    evidence, origin = _gather_evidence(batches, len(names))
    overall_vote = sum(column.vote for column in evidence)
    has_ambiguous_comma = any("," in column.ambiguous for column in evidence)
    marks = []
    for name, column in zip(names, evidence, strict=True):
        vote, example = column.vote or overall_vote, column.ambiguous
        if not vote and "," in example and not semicolons:
            raise InputError(
                f"In {origin}, the comma in {example!r} (column {name!r}) could mark decimals or thousands. "
                "Save the file with decimal points and no thousands separator."
            )
        uses_comma = vote < 0 or (vote == 0 and has_ambiguous_comma)
        mark = "," if uses_comma else "."
        if not column.vote and example and mark not in example:
            warn(f"In {origin}, {example!r} (column {name!r}) is read as thousands, to match the other columns.")
        marks.append(mark)
    return marks


def _gather_evidence(batches: Iterable[Batch], column_count: int) -> tuple[list[_MarkEvidence], str]:
    """Return the evidence of each column, and the origin of the last batch that was read."""
    evidence = [_MarkEvidence() for _ in range(column_count)]
    origin = ""
    for batch in batches:
        origin = batch.origin
        undecided = False
        for seen, column in zip(evidence, batch.columns, strict=True):
            seen.look_at(column[:FIRST_LOOK])
            seen.look_at(column[FIRST_LOOK:])
            undecided |= has_text(column) and not seen.vote
        if not undecided:
            break
    return evidence, origin


class DoubtfulPoints(NamedTuple):
    """An `example` of a number such as 1.250 from an `origin`, and whether its column's points `seem_thousands`."""

    example: str
    origin: str
    seem_thousands: bool

    def warn(self, name: str, reading: str) -> None:
        """Say how the points in the column of that name are read."""
        warn(
            f"In {self.origin}, the point in {self.example!r} (column {name!r}) could mark decimals or thousands. "
            f"It is taken to mark {reading}. To be sure, save the column with no thousands separator, and not with "
            "three decimals."
        )


def doubtful_points(batches: Iterable[Batch]) -> DoubtfulPoints | None:
    """Tell of the points in a column of text, if it has some and every one stands where it could mark thousands.

    They seem to if 850 stands beside 1.250, as no way of writing decimals gives both a bare number and a last zero;
    but not if there is also a 1850, or a typed 2.5.
    """
    example, origin = "", ""
    has_last_zero, has_short_number, has_other_number = False, False, False
    for batch in batches:
        cells = batch.columns[0]
        if not has_text(cells):
            return None
        text = _trimmed(text_of(cells))
        marked = text.filter(pc.match_substring_regex(text, _MARKED))
        if pc.match_substring_regex(marked, _GROUPED_BY_POINTS).false_count:
            return None
        if len(marked) and not example:
            example, origin = marked[0].as_py(), batch.origin
        has_last_zero |= bool(pc.ends_with(marked, "0").true_count)
        bare = to_floats(text.filter(pc.match_substring_regex(text, r"^\d+$")))
        if cells.type == MIXED:
            bare = np.append(bare, to_floats(cells.field("number").drop_null()))
        has_short_number |= bool(((bare >= 1) & (bare < THOUSAND)).any())
        has_other_number |= bool(((bare >= THOUSAND) | (bare % 1 > 0)).any())
    seem_thousands = has_last_zero and has_short_number and not has_other_number
    return DoubtfulPoints(example, origin, seem_thousands) if example else None


def warn_if_thousands(batches: Iterable[Batch], name: str, mark: str, semicolons: bool = False) -> None:
    """Warn if a column is read with decimal points that seem to mark thousands, or may well do so between semicolons.

    Only its first batch is looked at.
    """
    points = doubtful_points(islice(batches, 1)) if mark == "." else None
    if points is not None and (points.seem_thousands or semicolons):
        points.warn(name, "decimals")


class _Parsed(NamedTuple):
    """The `values` (n,) of a column, and (n,) whether each cell is `bad`: neither a finite number nor missing."""

    values: Array
    bad: Array


def to_numbers(batch: Batch, index: int, name: str | None, mark: str, axis: int | None = None) -> Array:
    """Return column `index` as floats (n,), with NaN where it is missing.

    Other text is an error that names the row and the column, or NaN if the column is given no `name`.
    The coordinate along an `axis` may also be in degrees, minutes and seconds.
    """
    column = batch.columns[index]
    cells = column.field("text") if column.type == MIXED else column
    parsed = _cast(cells, mark)
    if parsed is None:
        parsed = _parse_text(cells, mark)
        if axis is not None and is_text(cells) and parsed.bad.any():
            parsed, fault = _with_angles(parsed, cells, axis)
            if fault and name is not None:
                raise bad_value(batch, index, name, int(parsed.bad.argmax()), fault)
    values, bad = parsed
    if column.type == MIXED:
        typed = to_floats(column.field("number"))
        values = np.where(np.isnan(typed), values, typed)
        bad = bad | np.isinf(typed)
    if name is not None and bad.any():
        raise bad_value(batch, index, name, int(bad.argmax()), "is not a finite number. Correct it, or leave it empty")
    return values


def _cast(cells: pa.Array, mark: str) -> _Parsed | None:
    """Convert typed numbers, or text that Arrow reads as it stands, which is quick. Return None for anything else."""
    if pa.types.is_temporal(cells.type) or (mark == "," and is_text(cells)):
        return None
    try:
        values = to_floats(cells)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return None
    return _Parsed(values, np.isinf(values))


def _parse_text(cells: pa.Array, mark: str) -> _Parsed:
    """Read numbers that may have padding, grouped thousands or a decimal comma."""
    if not is_text(cells):
        cells = from_texts([str(cell) for cell in cells.to_pylist()])
    text = _trimmed(cells)
    is_grouped = pc.match_substring_regex(text, _grouped_pattern(mark))
    is_number = pc.or_(is_grouped, pc.match_substring_regex(text, _plain_pattern(mark)))
    is_readable = pc.or_(is_number, _is_missing_text(text))
    if is_grouped.true_count:
        ungrouped = pc.replace_substring_regex(text, rf"[^-\d{mark}]", "")
        text = pc.if_else(is_grouped, ungrouped, text)
    with_points = pc.replace_substring(text, ",", ".")
    values = to_floats(pc.if_else(is_number, with_points, pa.NA))
    return _Parsed(values, ~to_mask(is_readable) | np.isinf(values))


def _with_angles(parsed: _Parsed, cells: pa.Array, axis: int) -> tuple[_Parsed, str]:
    """Read the bad cells as angles, up to the first that is none. Also return the fault of that cell, if any."""
    values, bad = parsed.values.copy(), parsed.bad.copy()
    places = np.flatnonzero(bad)
    for place, cell in zip(places, cells.take(from_numpy(places)).to_pylist(), strict=True):
        values[place], fault = parse_angle(cell, axis)
        if np.isnan(values[place]):
            return _Parsed(values, bad), fault
        bad[place] = False
    return _Parsed(values, bad), ""


def bad_value(batch: Batch, index: int, name: str, place: int, problem: str) -> InputError:
    """Make the error for the cell at `place` in column `index` of a batch."""
    [cell] = cells_of(batch.columns[index][place : place + 1])
    shown = str(cell)[:QUOTED_LENGTH]
    return InputError(f"In {batch.origin}, row {batch.rows[place]}: {shown!r} in column {name!r} {problem}.")


def to_labels(column: pa.Array) -> list[str | None]:
    """Return a column as the names of groups, with None where it is empty. The year 2000.0 is '2000'."""
    return [_label(cell) for cell in cells_of(column)]


def _label(cell: Any) -> str | None:
    if cell is None or cell != cell:  # only NaN differs from itself
        return None
    if isinstance(cell, float) and cell.is_integer():
        cell = int(cell)
    return str(cell).strip() or None


class Codes(NamedTuple):
    """Each row's index (n,) into the `labels` of a column. A label may stand there twice."""

    codes: Array
    labels: tuple[str | None, ...]


def to_codes(column: pa.Array) -> Codes:
    """Return the labels of a column, and which of them each row has."""
    if column.type == PERIOD:
        column = period_labels(column)
    if column.type == MIXED or pa.types.is_null(column.type) or pa.types.is_nested(column.type):
        column = from_texts(to_labels(column))
    coded = column.dictionary_encode(null_encoding="encode")
    return Codes(to_integers(coded.indices), tuple(to_labels(coded.dictionary)))


def is_missing(label: str | None) -> bool:
    """Return whether a label spells 'no value'. ND is more often North Dakota."""
    if label is None:
        return True
    return label.lower() in MISSING_LABELS and label != "ND"
