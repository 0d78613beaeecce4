"""Find the coordinates, and the columns that the user names, among those of a table."""

from __future__ import annotations

import re
from collections.abc import Sequence
from enum import IntEnum
from typing import NamedTuple

from femkde.errors import InputError, advice, sentences, warn
from femkde.tables.table import Table

LONGITUDE_WORDS = {
    "lon", "lng", "long", "longitude", "longitud", "longitudine", "längengrad", "laengengrad", "долгота", "经度",
}  # fmt: skip
LATITUDE_WORDS = {"lat", "latitude", "latitud", "latitudine", "breitengrad", "широта", "纬度"}
DEGREE_WORDS = LONGITUDE_WORDS, LATITUDE_WORDS  # by axis
ANY_DEGREE_WORD = LONGITUDE_WORDS | LATITUDE_WORDS
# The words for x and the words for y that go with them.
FAMILIES = (DEGREE_WORDS, ({"x"}, {"y"}), ({"easting", "eastings", "east"}, {"northing", "northings", "north"}))
FILLER = re.compile(r"decimal|coordinates?|coords?|degrees?|deg|dd|wgs|utm|point|location|position|pos|km|m$|\d+")
LETTERS = re.compile(r"[^\W\d_]+")
ANGLE_PARTS = {
    "degrees": "deg(ree)?s?|d|",
    "minutes": "(dec(imal)?)?(min(ute)?s?|m)",
    "seconds": "sec(ond)?s?|s",
    "side": "ns|ew|dir(ection)?|ref|side|hem[a-z]*|h",
}
LISTED_COLUMNS, LISTED_LETTERS = 60, 40  # that an error shows, so that a misread file does not flood the screen
ONLY_TWO_COLUMNS = "Give just the two columns, x then y."  # the advice where there is no option to name them


class Likeness(IntEnum):
    """How well the name of a column fits the words for a coordinate."""

    NONE = 0
    PARTIAL = 1  # it has such a word among others, as 'start_lon' does
    EXACT = 2  # it is such a word except for units and filler, as 'decimalLongitude' is


class Pair(NamedTuple):
    """The indices of the two columns of coordinates."""

    x: int
    y: int


class AngleName(NamedTuple):
    """A name such as 'gps_lat_min' taken apart: the `axis` 0 or 1, one of the `ANGLE_PARTS`, and the `rest` of it."""

    axis: int
    part: str
    rest: str


def tokens_of(name: str) -> list[str]:
    """Return the lower-case words of a name, up to any bracket. Capitals start words, as in 'GPSLatitudeRef'."""
    unbracketed = re.sub(r"[(\[].*", "", name)
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z])", " ", unbracketed)
    return LETTERS.findall(spaced.lower())


def angle_name(name: str) -> AngleName | None:
    """Return what part of a longitude or a latitude a column's name announces, if any."""
    letters = "".join(LETTERS.findall(name)).lower()
    for axis, words in enumerate(DEGREE_WORDS):
        for word in sorted(words, key=len, reverse=True):
            if word not in letters:
                continue
            before, _, after = letters.partition(word)
            if after:  # as in 'gps_lat_min'
                part = _angle_part(after)
                if part is not None:
                    return AngleName(axis, part, rest=before)
            else:  # as in 'min_lat' or 'gps_lat'
                part = _angle_part(before)
                if part is not None:
                    return AngleName(axis, part, rest="")
                return AngleName(axis, "degrees", rest=before)
    return None


def _angle_part(letters: str) -> str | None:
    """Return the one of the `ANGLE_PARTS` that the letters spell, if any."""
    for part, pattern in ANGLE_PARTS.items():
        if re.fullmatch(pattern, letters):
            return part
    return None


def likeness(name: str, words: set[str]) -> Likeness:
    """Return how well the name of a column fits any of the words for a coordinate."""
    tokens = tokens_of(name)
    core = FILLER.sub("", "".join(tokens))
    ends_in_d_for_degrees = core.endswith("d") and core[:-1] in words & ANY_DEGREE_WORD
    if core in words or ends_in_d_for_degrees:
        return Likeness.EXACT
    if words.intersection(tokens):
        return Likeness.PARTIAL
    return Likeness.NONE


def named_as_degrees(x: str, y: str) -> bool:
    """Return whether the two names are those of a longitude and a latitude."""
    return all(likeness(name, ANY_DEGREE_WORD) > Likeness.NONE for name in (x, y))


def coordinate_pairs(names: Sequence[str]) -> list[Pair]:
    """Return the pairs of columns whose names are most like x and y."""
    candidates = _whole_coordinates(names)
    for least in (Likeness.EXACT, Likeness.PARTIAL):
        pairs = []
        for x_words, y_words in FAMILIES:
            xs = [column for column in candidates if likeness(names[column], x_words) >= least]
            if xs:
                ys = [column for column in candidates if likeness(names[column], y_words) >= least]
                pairs += [Pair(x, y) for x in xs for y in ys if x != y]
        if pairs:
            return pairs
    return []


def _whole_coordinates(names: Sequence[str]) -> list[int]:
    """Return the columns that are not the minutes, the seconds or the hemisphere of another."""
    angles = [angle_name(name) for name in names]
    columns = []
    for column, angle in enumerate(angles):
        belongs_to_another = angle is not None and angle.part != "degrees" and angle._replace(part="degrees") in angles
        if not belongs_to_another:
            columns.append(column)
    return columns


def has_coordinates(table: Table, values: int | None = None) -> bool:
    """Return whether any two columns, other than that of the `values`, are named like x and y."""
    return bool(_pairs_without(table, values))


def _pairs_without(table: Table, values: int | None) -> list[Pair]:
    """Return the pairs of columns that are most like x and y, as if the column of the `values` had no name."""
    names = ["" if column == values else name for column, name in enumerate(table.columns)]
    return coordinate_pairs(names)


def find_column(table: Table, name: str, option: str) -> int:
    """Return the column that the user names for an option. Case matters only if it tells columns apart."""
    wanted = str(name).strip()
    matches = [column for column, written in enumerate(table.columns) if written == wanted]
    if not matches:
        matches = [column for column, written in enumerate(table.columns) if written.casefold() == wanted.casefold()]
    if not matches:
        raise InputError(f"{table.name} has no {table.noun} {name!r} for {option}. {listing(table)}")
    if len(matches) > 1:
        raise InputError(f"{table.name} has {len(matches)} columns named {name!r}. Rename all but one.")
    return matches[0]


def find_coordinates(
    table: Table, x: str | None, y: str | None, values: int | None = None, needs_z: bool = False
) -> Pair:
    """Return the x and y columns that the user names, or else those that the table suggests beside any `values`.

    If the domain `needs_z`, an error asks for three columns.
    """
    if x is None and y is None:
        return _suggested_coordinates(table, values, needs_z)
    if x is None or y is None:
        raise InputError("Name both coordinate columns, x and y (--x and --y), or neither.")
    pair = Pair(find_column(table, x, "x (--x)"), find_column(table, y, "y (--y)"))
    if pair.x == pair.y:
        raise InputError(f"x and y are both the column {x!r}. Name two different columns.")
    return pair


def _suggested_coordinates(table: Table, values: int | None, needs_z: bool) -> Pair:
    names = table.columns
    if table.ends_with_xy:
        return Pair(len(names) - 2, len(names) - 1)
    pairs = _pairs_without(table, values)
    if len(pairs) == 1:
        return pairs[0]
    in_degrees = [pair for pair in pairs if named_as_degrees(names[pair.x], names[pair.y])]
    if len(in_degrees) == 1:
        [chosen] = in_degrees
        _warn_of_other_pair(table, chosen, next(pair for pair in pairs if pair != chosen))
        return chosen
    if values is None and len(names) == 2 and not any(map(_suggests_a_coordinate, names)):
        return Pair(0, 1)
    others = [column for column in table.all_columns() if column != values]
    if table.headerless and len(others) == 2:
        return Pair(*others)
    cause = "more than one pair of columns that could be" if pairs else "no pair of columns named like"
    if needs_z:
        cure = advice("x", "Choose with --x, --y and --z (x=, y= and z=).", "Name three columns x, y and z.")
    else:
        cure = advice("x", "Choose with --x and --y (x= and y=).", ONLY_TWO_COLUMNS)
    besides = "" if values is None else f", apart from the values in {names[values]!r}"
    raise InputError(sentences(f"{table.name} has {cause} the coordinates{besides}.", listing(table), cure))


def _suggests_a_coordinate(name: str) -> bool:
    return any(likeness(name, words) > Likeness.NONE for family in FAMILIES for words in family)


def _warn_of_other_pair(table: Table, chosen: Pair, other: Pair) -> None:
    names = table.columns
    both = f"{names[chosen.x]!r} and {names[chosen.y]!r}, and {names[other.x]!r} and {names[other.y]!r}"
    cure = advice("x", "The degrees are used; choose with --x and --y (x= and y=).", ONLY_TWO_COLUMNS)
    warn(sentences(f"{table.name} has both {both}.", cure))


def listing(table: Table) -> str:
    """Return a sentence that lists the columns."""
    names = ", ".join(repr(name[:LISTED_LETTERS]) for name in table.columns[:LISTED_COLUMNS])
    if table.headerless:
        return f"It has no header, so its columns are {names}."
    return f"Its {table.noun}s are {names}."
