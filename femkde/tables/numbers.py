"""Numbers as people write them: decimal commas, grouped thousands, and many spellings of 'missing'."""

from __future__ import annotations

import re
from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.tables.angles import looks_like_angle, parse_angle
from femkde.tables.periods import PERIOD
from femkde.tables.table import MIXED, Batch, cells_of

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nd", "-", ".", "?", "\\n")
PADDING = " \t\u00a0\u202f\"'"
SPACES = "[ \u00a0\u202f'\u2019]"  # which also group thousands
MINUS = "\u2212"
NO_GROUP = ("nat", "__hive_default_partition__")  # further spellings of a missing label
LOOKED_AT = 2000  # values of a column that are tried first to settle its decimal mark

_NUMERIC = re.compile(rf"[-+{MINUS}]?(\d[\d.,]*({SPACES}\d{{3}})*([.,]\d+)?|[.,]\d+)([eE][-+]?\d+)?")
_SHAPE = re.compile(
    r"(?i)(SRID=\d+;)?(MULTI)?(POINT|LINESTRING|POLYGON)\s*[ZM]*\s*\([-+\d\s.,e()]*\)"
    r"|(\\x|0x)?(01[\da-f]{4}00[\da-f]0|00[\da-f]000[\da-f]{4})[\da-f]{32,}"
)


def _grouped(mark: str) -> str:
    """The pattern of a number with grouped thousands, where `mark` is the decimal mark."""
    return rf"^[-+]?[1-9]\d{{0,2}}(({SPACES}|[{',' if mark == '.' else '.'}])\d{{3}})+([{mark}]\d*)?$"


def _plain(mark: str) -> str:
    return rf"^[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?$"


def looks_numeric(cell: str) -> bool:
    """Whether the text could be a number in some locale."""
    return _NUMERIC.fullmatch(cell.strip(PADDING)) is not None


def looks_like_shape(cell: str) -> bool:
    """Whether the text is a geometry in WKT, or in WKB as hexadecimal digits."""
    return _SHAPE.fullmatch(cell.strip(PADDING)) is not None


def coordinates_in(cell: str) -> int:
    """How many of a point's two coordinates the text could give."""
    return 1 if looks_numeric(cell) or looks_like_angle(cell) else 2 * looks_like_shape(cell)


def count_coordinates(row: Iterable[str]) -> int:
    """The sum of that over the cells."""
    return sum(map(coordinates_in, row))


def is_text(column: pa.Array) -> bool:
    """Whether the column holds strings."""
    return column.type in (pa.string(), pa.large_string(), pa.string_view())


def _trimmed(column: pa.Array) -> pa.Array:
    return pc.replace_substring(pc.utf8_trim(column.cast(pa.string()).fill_null(""), PADDING), MINUS, "-")


def empty_cells(column: pa.Array) -> Array:
    """(n,) whether each cell is empty, or spells 'no value'."""
    if column.type == MIXED:
        return empty_cells(column.field("text")) & empty_cells(column.field("number"))
    if is_text(column):
        return pc.is_in(pc.utf8_lower(_trimmed(column)), pa.array(MISSING)).to_numpy(zero_copy_only=False)
    return column.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)


def _evidence(column: pa.Array) -> tuple[int, str]:
    """How many more values need a decimal point than a comma, and one that fits both with different meanings."""
    column = column.field("text") if column.type == MIXED else column
    if not is_text(column):
        return 0, ""
    text = _trimmed(column.filter(pc.match_substring_regex(column.cast(pa.string()), "[.,]")))
    point, comma = (pc.match_substring_regex(text, f"{_plain(mark)}|{_grouped(mark)}") for mark in ".,")
    both = text.filter(pc.and_(point, comma))
    return point.true_count - comma.true_count, both[0].as_py() if len(both) else ""


def decimal_marks(batches: Iterable[Batch], names: list[str], semicolons: bool) -> list[str]:
    """Each column's decimal mark. A value such as 1,234 fits both, and follows its column or else the others.

    The batches are read until every column of text has told.
    """
    votes, doubtful = [0] * len(names), [""] * len(names)
    for batch in batches:
        for k, column in enumerate(batch.columns):
            for part in (column[:LOOKED_AT], column[LOOKED_AT:]):
                if not votes[k]:
                    votes[k], example = _evidence(part)
                    doubtful[k] = doubtful[k] or example
        if all(vote or not (is_text(c) or c.type == MIXED) for vote, c in zip(votes, batch.columns, strict=True)):
            break
    marks = []
    for name, own, example in zip(names, votes, doubtful, strict=True):
        vote = own or sum(votes)
        if not vote and "," in example and not semicolons:
            raise InputError(
                f"In {batch.origin}, the comma in {example!r} (column {name!r}) could mark decimals or thousands. "
                "Save the file with decimal points and no thousands separator."
            )
        marks.append("," if vote < 0 or (not vote and any("," in other for other in doubtful)) else ".")
        if not own and example and marks[-1] not in example:
            warn(f"In {batch.origin}, {example!r} (column {name!r}) is read as thousands, to match the other columns.")
    return marks


def to_numbers(batch: Batch, index: int, name: str | None, mark: str, axis: int | None = None) -> Array:
    """A column as floats, NaN where it is missing. Other text is an error that names the row, or NaN with no `name`.

    The coordinate along an `axis` may also be in degrees, minutes and seconds.
    """
    column, typed = batch.columns[index], None
    if column.type == MIXED:
        column, typed = column.field("text"), column.field("number").to_numpy(zero_copy_only=False)
    try:
        if pa.types.is_temporal(column.type) or (mark == "," and is_text(column)):
            raise pa.ArrowInvalid
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        bad = np.isinf(values)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = _trimmed(column if is_text(column) else pa.array(map(str, column.to_pylist()), pa.string()))
        grouped = pc.match_substring_regex(text, _grouped(mark))
        valid = pc.or_(grouped, pc.match_substring_regex(text, _plain(mark)))
        missing = pc.is_in(pc.utf8_lower(text), pa.array(MISSING))
        if pc.any(grouped).as_py():
            text = pc.if_else(grouped, pc.replace_substring_regex(text, rf"[^-\d{mark}]", ""), text)
        text = pc.if_else(valid, pc.replace_substring(text, ",", "."), None)
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        bad = ~pc.or_(valid, missing).to_numpy(zero_copy_only=False) | np.isinf(values)
        if axis is not None and is_text(column) and bad.any():
            values, places = values.copy(), np.flatnonzero(bad)
            for place, cell in zip(places, column.take(places).to_pylist(), strict=True):
                values[place], fault = parse_angle(cell, axis)
                if np.isnan(values[place]):
                    if fault and name is not None:
                        raise bad_value(batch, index, name, int(place), fault) from None
                    break
                bad[place] = False
    if typed is not None:
        values, bad = np.where(np.isnan(typed), values, typed), bad | np.isinf(typed)
    if name is not None and bad.any():
        raise bad_value(batch, index, name, int(bad.argmax()), "is not a finite number. Correct it, or leave it empty")
    return values


def bad_value(batch: Batch, index: int, name: str, place: int, problem: str) -> InputError:
    """The error for one cell."""
    value = str(cells_of(batch.columns[index][place : place + 1])[0])[:60]
    return InputError(f"In {batch.origin}, row {batch.rows[place]}: {value!r} in column {name!r} {problem}.")


def to_labels(column: pa.Array) -> list[str | None]:
    """A column as the names of groups, None where it is empty. The year 2000.0 is '2000'."""
    labels = (int(v) if isinstance(v, float) and v.is_integer() else v for v in cells_of(column))
    return [None if label is None or label != label else str(label).strip() or None for label in labels]


def to_codes(column: pa.Array) -> tuple[Array, tuple[str | None, ...]]:
    """Each row's place (n,) among the column's labels, and those labels. One may stand there twice."""
    if column.type == PERIOD:
        column = column.flatten()[0]
    if column.type == MIXED or pa.types.is_null(column.type) or pa.types.is_nested(column.type):
        column = pa.array(to_labels(column), pa.string())
    coded = column.dictionary_encode("encode")
    return np.from_dlpack(coded.indices), tuple(to_labels(coded.dictionary))


def is_missing(label: str | None) -> bool:
    """Whether a label spells 'no value'. ND is more often North Dakota."""
    return label is None or (label.lower() in (*MISSING, *NO_GROUP) and label != "ND")
