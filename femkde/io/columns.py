"""Find the header of a table, and the coordinates among its columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence

from femkde.errors import InputError, warn
from femkde.io.numbers import MISSING, count_coordinates
from femkde.io.table import Table

DEGREES = {"lon", "lng", "long", "longitude", "longitud", "longitudine"}, {"lat", "latitude", "latitud", "latitudine"}
FAMILIES = (DEGREES, ({"x"}, {"y"}), ({"easting", "eastings", "east"}, {"northing", "northings", "north"}))
FILLER = re.compile(r"decimal|coordinates?|coords?|degrees?|deg|dd|wgs|utm|point|location|position|pos|km|m$|\d+")
EXACT, PARTLY = 2, 1


def _match(name: str, words: set[str]) -> int:
    """Whether the name is one of the words but for units and filler ('decimalLongitude'), or has one ('start_lon')."""
    tokens = re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*", "", name)).lower())
    if FILLER.sub("", "".join(tokens)) in words:
        return EXACT
    return PARTLY if words.intersection(tokens) else 0


def named_as_degrees(x: str, y: str) -> bool:
    """Whether the two names are a longitude's and a latitude's."""
    return all(_match(name, DEGREES[0] | DEGREES[1]) for name in (x, y))


def _pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The best pairs of columns that are named like x and y."""
    for quality in (EXACT, PARTLY):
        pairs = [
            (i, j)
            for first, second in FAMILIES
            for i in range(len(names))
            if _match(names[i], first) >= quality
            for j in range(len(names))
            if i != j and _match(names[j], second) >= quality
        ]
        if pairs:
            return pairs
    return []


def has_coordinates(table: Table) -> bool:
    """Whether any two columns are named like x and y."""
    return bool(_pairs(table.columns))


def find_header(rows: Sequence[Sequence[str]]) -> tuple[int | None, int]:
    """Among the first rows of a sheet: the header's index or None, and the index at which the data start."""
    filled = [sum(bool(cell.strip()) for cell in row) for row in rows]
    numeric = [count_coordinates(row) for row in rows]
    named = [k for k, row in enumerate(rows) if numeric[k] < 2 and _pairs(row)]
    usual = Counter(len(row) for row, count in zip(rows, numeric, strict=True) if count >= 2).most_common(1)
    width = usual[0][0] if usual else 0
    first = next((k for k, row in enumerate(rows) if numeric[k] >= 2 and len(row) == width), len(rows))
    above = [
        k
        for k in range(first)
        if filled[k] >= min(2, width or 2) and not all(c.strip().lower() in MISSING for c in rows[k])
    ]
    named = [k for k in named if k < first] or [k for k, row in enumerate(rows[: first + 1]) if _pairs(row)]
    if named:
        header = min(named, key=lambda k: (abs(len(rows[k]) - width) if width else 0, -k))
        return header, header + 1
    headers = [k for k in above if not numeric[k] and len(rows[k]) >= width - 1]
    if headers:
        header = max(headers, key=lambda k: (len(rows[k]) == width, filled[k], k))
        return header, header + 1
    if first == 0 and rows and [cell.strip() for cell in rows[0]][-2:] == ["0", "1"] and not rows[0][0].strip():
        return 0, 1  # a frame with numbered columns, saved with its index
    # Only a title may be passed over; a damaged first row is data, to be reported.
    return None, next((k for k in range(first) if numeric[k] >= 2 or (numeric[k] and len(rows[k]) == width)), first)


def find_column(table: Table, name: str, option: str) -> int:
    """The column that the user names."""
    for fold in (str, str.casefold):
        found = [k for k, column in enumerate(table.columns) if fold(column) == fold(str(name).strip())]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{table.name} has {len(found)} columns named {name!r}. Rename all but one.")
    raise InputError(f"{table.name} has no column {name!r} for {option}. {_listing(table)}")


def find_coordinates(table: Table, x: str | None, y: str | None) -> tuple[int, int]:
    """The x and y columns, by the user's choice or by name."""
    count = len(table.columns)
    if x is not None and y is not None:
        chosen = find_column(table, x, "x (--x)"), find_column(table, y, "y (--y)")
        if chosen[0] == chosen[1]:
            raise InputError(f"x and y are both the column {x!r}. Name two different columns.")
        return chosen
    if x is not None or y is not None:
        raise InputError("Name both coordinate columns, x and y (--x and --y), or neither.")
    if table.geometry:
        return count - 2, count - 1
    pairs = _pairs(table.columns)
    if len(pairs) == 1:
        return pairs[0]
    degrees = [pair for pair in pairs if named_as_degrees(*(table.columns[k] for k in pair))]
    if len(degrees) == 1:
        taken, left = (
            " and ".join(repr(table.columns[k]) for k in pair)
            for pair in (degrees[0], max(pairs, key=lambda p: p != degrees[0]))
        )
        warn(f"{table.name} has both {taken}, and {left}. The degrees are used; choose with --x and --y (x= and y=).")
        return degrees[0]
    hinted = any(_match(name, words) for name in table.columns for family in FAMILIES for words in family)
    if count == 2 and not hinted:
        return 0, 1
    cause = "more than one pair of columns that could be" if pairs else "no pair of columns named like"
    raise InputError(
        f"{table.name} has {cause} the coordinates. {_listing(table)} Choose with --x and --y (x= and y=)."
    )


def _listing(table: Table) -> str:
    names = ", ".join(repr(name[:40]) for name in table.columns[:60])
    return f"It has no header, so its columns are {names}." if table.headerless else f"Its columns are {names}."
