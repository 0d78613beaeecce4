"""Numbers as people write them: decimal commas, grouped thousands, and many spellings of 'missing'."""

from __future__ import annotations

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.arrays import Array
from femkde.errors import InputError, warn
from femkde.io.table import Batch

MISSING = ("", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "nd", "-", ".", "?", "\\n")
PADDING = " \t\u00a0\u202f\"'"
SPACES = "[ \u00a0\u202f'\u2019]"  # which also group thousands
MINUS = "\u2212"
LOOKED_AT = 2000  # values of a column from which its decimal mark is settled

_NUMERIC = re.compile(rf"[-+{MINUS}]?(\d[\d.,]*({SPACES}\d{{3}})*([.,]\d+)?|[.,]\d+)([eE][-+]?\d+)?")


def _grouped(mark: str) -> str:
    """The pattern of a number with grouped thousands, where `mark` is the decimal mark."""
    return rf"^[-+]?[1-9]\d{{0,2}}(({SPACES}|[{',' if mark == '.' else '.'}])\d{{3}})+([{mark}]\d*)?$"


def _plain(mark: str) -> str:
    return rf"^[-+]?(\d+[{mark}]?\d*|[{mark}]\d+)([eE][-+]?\d+)?$"


def looks_numeric(cell: str) -> bool:
    """Whether the text could be a number in some locale."""
    return _NUMERIC.fullmatch(cell.strip(PADDING)) is not None


def _is_text(column: pa.Array) -> bool:
    return column.type in (pa.string(), pa.large_string(), pa.string_view())


def decimal_marks(batch: Batch, names: list[str], semicolons: bool) -> list[str]:
    """Each column's decimal mark. A value such as 1,234 fits both, and follows its column or else the others."""
    votes, doubtful = [], []
    for column in batch.columns:
        cells = column[:LOOKED_AT].drop_null().to_pylist() if _is_text(column) else []
        cells = [cell.strip(PADDING).replace(MINUS, "-") for cell in cells]
        point, comma = (
            np.array([re.match(f"{_plain(mark)}|{_grouped(mark)}", cell) is not None for cell in cells], bool)
            for mark in ".,"
        )
        votes.append(int(np.sum(point & ~comma) - np.sum(comma & ~point)))
        doubtful.append(
            next((c for c, both in zip(cells, point & comma, strict=True) if both and re.search("[.,]", c)), "")
        )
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


def to_numbers(batch: Batch, index: int, name: str, mark: str) -> Array:
    """A column as floats, NaN where it is missing. Other text is an error that names the row."""
    column = batch.columns[index]
    try:
        if pa.types.is_temporal(column.type) or (mark == "," and _is_text(column)):
            raise pa.ArrowInvalid
        values = column.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
        bad = np.isinf(values)
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = column.cast(pa.string()) if _is_text(column) else pa.array(map(str, column.to_pylist()), pa.string())
        text = pc.replace_substring(pc.utf8_trim(text.fill_null(""), PADDING), MINUS, "-")
        grouped = pc.match_substring_regex(text, _grouped(mark))
        valid = pc.or_(grouped, pc.match_substring_regex(text, _plain(mark)))
        missing = pc.is_in(pc.utf8_lower(text), pa.array(MISSING))
        if pc.any(grouped).as_py():
            text = pc.if_else(grouped, pc.replace_substring_regex(text, rf"[^-\d{mark}]", ""), text)
        text = pc.if_else(valid, pc.replace_substring(text, ",", "."), None)
        values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        bad = ~pc.or_(valid, missing).to_numpy(zero_copy_only=False) | np.isinf(values)
    if bad.any():
        raise bad_value(batch, index, name, int(bad.argmax()), "is not a finite number. Correct it, or leave it empty")
    return values


def bad_value(batch: Batch, index: int, name: str, place: int, problem: str) -> InputError:
    """The error for one cell."""
    value = str(batch.columns[index][place].as_py())[:60]
    return InputError(f"In {batch.origin}, row {batch.rows[place]}: {value!r} in column {name!r} {problem}.")


def to_labels(column: pa.Array) -> list[str | None]:
    """A column as the names of groups, None where it is empty. The year 2000.0 is '2000'."""
    labels = (int(v) if isinstance(v, float) and v.is_integer() else v for v in column.to_pylist())
    return [None if label is None or label != label else str(label).strip() or None for label in labels]
