"""Find the coordinates, and the columns that the user names, among those of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from femkde.errors import InputError, warn
from femkde.tables.table import Table

DEGREES = (
    {"lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad", "laengengrad", "долгота", "经度"},
    {"lat", "latitude", "latitud", "latitudine", "breitengrad", "широта", "纬度"},
)
FAMILIES = (DEGREES, ({"x"}, {"y"}), ({"easting", "eastings", "east"}, {"northing", "northings", "north"}))
FILLER = re.compile(r"decimal|coordinates?|coords?|degrees?|deg|dd|wgs|utm|point|location|position|pos|km|m$|\d+")
EXACT, PARTLY = 2, 1
ANGLE_PARTS = {
    "degrees": "deg(ree)?s?|d|",
    "minutes": "(dec(imal)?)?(min(ute)?s?|m)",
    "seconds": "sec(ond)?s?|s",
    "side": "ns|ew|dir(ection)?|ref|side|hem[a-z]*|h",
}


class AngleName(NamedTuple):
    """A name such as 'gps_lat_min' taken apart: the `axis` 0 or 1, one of the `ANGLE_PARTS`, and the `rest` of it."""

    axis: int
    part: str
    rest: str


def tokens_of(name: str) -> list[str]:
    """The lower-case words of a name, up to any bracket."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", re.sub(r"[(\[].*", "", name))
    return re.findall(r"[^\W\d_]+", spaced.lower())


def angle_name(name: str) -> AngleName | None:
    """What part of a longitude or a latitude a column's name announces, if any."""
    joined = "".join(re.findall(r"[^\W\d_]+", name)).lower()
    for axis, words in enumerate(DEGREES):
        for word in sorted(words, key=len, reverse=True):
            before, found, after = joined.partition(word)
            written, rest = (after, before) if after else (before, "")
            part = next((part for part, pattern in ANGLE_PARTS.items() if re.fullmatch(pattern, written)), None)
            if found and (part or not after):
                return AngleName(axis, part, rest) if part else AngleName(axis, "degrees", before)
    return None


def _match(name: str, words: set[str]) -> int:
    """Whether the name is one of the words but for units and filler ('decimalLongitude'), or has one ('start_lon')."""
    tokens = tokens_of(name)
    joined = FILLER.sub("", "".join(tokens))
    if joined in words or (joined.endswith("d") and joined[:-1] in words & (DEGREES[0] | DEGREES[1])):
        return EXACT
    return PARTLY if words.intersection(tokens) else 0


def named_as_degrees(x: str, y: str) -> bool:
    """Whether the two names are a longitude's and a latitude's."""
    return all(_match(name, DEGREES[0] | DEGREES[1]) for name in (x, y))


def coordinate_pairs(names: Sequence[str]) -> list[tuple[int, int]]:
    """The best pairs of columns that are named like x and y. The minutes or the hemisphere of another are neither."""
    angles = [angle_name(name) for name in names]
    is_part = [own is not None and own.part != "degrees" and own._replace(part="degrees") in angles for own in angles]
    names = ["" if part else name for name, part in zip(names, is_part, strict=True)]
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
    return bool(coordinate_pairs(table.columns))


def find_column(table: Table, name: str, option: str) -> int:
    """The column that the user names."""
    for fold in (str, str.casefold):
        found = [k for k, column in enumerate(table.columns) if fold(column) == fold(str(name).strip())]
        if len(found) == 1:
            return found[0]
        if found:
            raise InputError(f"{table.name} has {len(found)} columns named {name!r}. Rename all but one.")
    raise InputError(f"{table.name} has no {table.noun} {name!r} for {option}. {_listing(table)}")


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
    pairs = coordinate_pairs(table.columns)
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
    return f"It has no header, so its columns are {names}." if table.headerless else f"Its {table.noun}s are {names}."
