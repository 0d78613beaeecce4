"""The columns that give the hemispheres of a table's longitudes and latitudes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.tables.angles import HEMISPHERES, LATITUDE, LONGITUDE
from femkde.tables.arrow import from_numpy
from femkde.tables.columns import DEGREE_WORDS, angle_name, tokens_of
from femkde.tables.numbers import empty_cells, has_text, is_text, to_codes
from femkde.tables.table import HEAD, FirstRows, Table

AXES = LONGITUDE, LATITUDE
WORDS = {  # in the languages of the months, except a bare O, which is west in some and east in others
    "E": "e east eastern este est ost oost leste",
    "W": "w west western oeste ouest ovest",
    "N": "n north northern norte nord noord",
    "S": "s south southern sur sud sul süd z zuid",
}
LETTER_OF = {word: letter for letter, words in WORDS.items() for word in words.split()}
# Names of columns, as lower-case words with blanks between.
NAME_BY_AXIS = (
    re.compile(r"(^| )(e ?(or )?[wo]|w e|o w|east ?west)( |$)"),
    re.compile(r"(^| )(n ?(or )?[sz]|s n|north ?south)( |$)"),
)
EITHER_NAME = re.compile(r"(^| )(hem|hemi\w*)( |$)")
VAGUE_NAME = re.compile(r"dir|direction|ref|side|unnamed|v|x|col|column|field|")  # or one with no letters
BOUND_WORDS = {"bound", "bounding"}  # 'west bound longitude' is an edge of a box, and counts east as usual


@dataclass(frozen=True)
class Hemispheres:
    """A `column` with the hemispheres of one `axis`, which is 0 for the longitude. `o_means` is "E", "W" or ""."""

    axis: int
    column: int
    o_means: str = ""

    def letters(self, cells: pa.Array) -> Array:
        """Return (n,) the axis' letter for each cell, or ''."""
        codes, labels = to_codes(cells)
        return np.array([self.letter(label) for label in labels], "U1")[codes]

    def letter(self, cell: str | None) -> str:
        """Return the axis' letter for one cell, or ''. A cell such as SW gives both hemispheres."""
        word = (cell or "").strip("\"' ").lower()
        if re.fullmatch(r"[ns]\W?[ew]", word):
            word = word[-1] if self.axis == LONGITUDE else word[0]
        letter = self.o_means if word == "o" else LETTER_OF.get(word, "")
        return letter if letter in HEMISPHERES[self.axis] else ""


def find_hemispheres(head: FirstRows, coordinates: Sequence[int], signed: Sequence[bool]) -> list[Hemispheres | None]:
    """Return the column of hemispheres, or None, for each of the two coordinates. These may be `signed` already.

    A column is used if its name says what it is. With a vague name it must stand beside its coordinate, and the other
    coordinate must have one too: a lone column of N and S is more often the direction of a bus.
    """
    table = head.table
    named = [_by_name(table, axis, coordinates) for axis in AXES]
    if any(signed) and not any(named):
        return named
    head.load(column for axis in AXES if not named[axis] for column in _neighbours(table, axis, coordinates))
    candidates = [named[axis] or _beside(head, axis, coordinates) for axis in AXES]
    is_a_pair = all(named[axis] or _has_a_possible_name(table, candidates[axis]) for axis in AXES)
    used = candidates if is_a_pair else named
    for axis, other_axis in ((LONGITUDE, LATITUDE), (LATITUDE, LONGITUDE)):
        if used[axis] is None and not signed[axis]:
            of_other_axis = None if signed[other_axis] else used[other_axis]
            _warn_if_unsigned(head, axis, coordinates[axis], candidates[axis], of_other_axis)
    return used


def counts_west_or_south(table: Table, coordinates: Sequence[int]) -> tuple[bool, bool]:
    """Return whether the longitude counts west and the latitude south, by their names or units, as in 'Long (°W)'."""
    longitude, latitude = (_name_and_unit(table, column) for column in coordinates)
    longitude_words, latitude_words = _words_in(longitude), _words_in(latitude)

    says_west = bool(longitude_words & {"w", "west"})
    denies_west = bool(longitude_words & {"e", "east", *BOUND_WORDS})

    # A bare s may stand for 'start' or 'seconds', unless it has a degree sign or the longitude has its letter too.
    s_is_south = bool(re.search(r"(?i)[°º(]\s*s\b", latitude) or longitude_words & {"e", "w"})
    says_south = "south" in latitude_words or ("s" in latitude_words and s_is_south)
    denies_south = bool(latitude_words & {"n", "north", *BOUND_WORDS})
    return says_west and not denies_west, says_south and not denies_south


def _name_and_unit(table: Table, column: int) -> str:
    unit = table.units[column] if column < len(table.units) else ""
    return f"{table.columns[column]} ({unit})"


def _words_in(text: str) -> set[str]:
    """Return the lower-case words of a text, including those in brackets."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text)
    return set(re.findall(r"[a-z]+", spaced.lower()))


def _names_axis(name: str, axis: int) -> bool:
    """Return whether a name announces the hemispheres of this axis, as 'N/S' and 'lat_ref' do."""
    angle = angle_name(name)
    if angle is not None and angle.axis == axis and angle.part == "side":
        return True
    return bool(NAME_BY_AXIS[axis].search(" ".join(tokens_of(name))))


def _names_either_axis(name: str) -> bool:
    return bool(EITHER_NAME.search(" ".join(tokens_of(name))))


def _has_a_possible_name(table: Table, hemispheres: Hemispheres | None) -> bool:
    """Return whether there is a column, and its name says nothing against it: it is vague, or mentions the axis."""
    if hemispheres is None:
        return False
    words = tokens_of(table.columns[hemispheres.column])
    is_vague = bool(VAGUE_NAME.fullmatch("".join(words)))
    return is_vague or bool(DEGREE_WORDS[hemispheres.axis].intersection(words))


def _by_name(table: Table, axis: int, coordinates: Sequence[int]) -> Hemispheres | None:
    """Return the nearest column that is named as the axis' hemispheres, and holds some."""
    others = [column for column in table.all_columns() if column not in coordinates]
    # Of two that are equally near, the one after the coordinate comes first.
    others.sort(key=lambda column: (abs(column - coordinates[axis]), -column))
    for column in others:
        name = table.columns[column]
        names_this_axis = _names_axis(name, axis)
        may_serve_both = _names_either_axis(name) and not _names_axis(name, 1 - axis)
        if not (names_this_axis or may_serve_both):
            continue
        cells = _first_words(table, column)
        if cells is None:
            continue
        hemispheres = Hemispheres(axis, column, _meaning_of_o(name, cells))
        if (hemispheres.letters(cells) != "").any():
            return hemispheres
        if names_this_axis and is_text(cells):
            _warn_of_unknown_word(name, cells[0].as_py(), axis)
    return None


def _warn_of_unknown_word(name: str, cell: str, axis: int) -> None:
    """Warn that a column of hemispheres is not understood, unless it holds numbers and so is something else."""
    if not any(character.isdigit() for character in cell):
        letters = " and ".join(HEMISPHERES[axis])
        warn(f"The column {name!r} holds {cell!r}, and is not used. Write hemispheres as {letters}.")


def _neighbours(table: Table, axis: int, coordinates: Sequence[int]) -> list[int]:
    """Return the columns after and before a coordinate, except the other coordinate."""
    beside = coordinates[axis] + 1, coordinates[axis] - 1
    return [column for column in beside if 0 <= column < len(table.columns) and column not in coordinates]


def _beside(head: FirstRows, axis: int, coordinates: Sequence[int]) -> Hemispheres | None:
    """Return a neighbour of the coordinate's column that holds nothing but the axis' hemispheres."""
    for column in _neighbours(head.table, axis, coordinates):
        cells = head[column]
        if not has_text(cells):
            continue
        hemispheres = Hemispheres(axis, column)
        filled = ~empty_cells(cells)
        if not filled.any() or not hemispheres.letters(cells.slice(int(filled.argmax()), 1))[0]:
            continue  # its first cell rules out a column of names, without a look at the others
        if (hemispheres.letters(cells)[filled] != "").all():
            return hemispheres
    return None


def _first_words(table: Table, column: int) -> pa.Array | None:
    """Return the first filled cells of a column if they are text. A logger may have no fix for thousands of rows."""
    for batch in table.scan([column]):
        [cells] = batch.columns
        filled = ~empty_cells(cells)
        if filled.any():
            return cells.filter(from_numpy(filled))[:HEAD] if has_text(cells) else None
    return None


def _meaning_of_o(name: str, cells: pa.Array) -> str:
    """Return what O stands for: whichever of east and west the column's name or its other cells do not spell."""
    seen = set(tokens_of(name))
    seen.update(label.lower() for label in to_codes(cells).labels if label)
    if "e" in seen and "w" not in seen:
        return "W"
    if "w" in seen and "e" not in seen:
        return "E"
    return "W" if "eo" in seen else ""


def _warn_if_unsigned(
    head: FirstRows, axis: int, column: int, unused: Hemispheres | None, of_other_axis: Hemispheres | None
) -> None:
    """Warn of a coordinate with no sign, if a neighbour or the other coordinate suggests that it should have one."""
    names = head.table.columns
    positive, negative = HEMISPHERES[axis]
    letters = f"{positive}/{negative}"
    if unused is not None and _has_negatives(head, unused):
        warn(
            f"The column {names[unused.column]!r} beside {names[column]!r} holds {letters}, and is not used. "
            f"If it is the hemisphere, rename it {letters}."
        )
    elif of_other_axis is not None:
        other_name = names[of_other_axis.column]
        if _names_axis(other_name, of_other_axis.axis) and _has_negatives(head, of_other_axis):
            warn(
                f"{other_name!r} gives one hemisphere, but no column gives that of {names[column]!r}, which is "
                f"taken as {positive}. If that is wrong, add a column {letters}."
            )


def _has_negatives(head: FirstRows, hemispheres: Hemispheres) -> bool:
    """Return whether any of the first rows is west or south."""
    _positive, negative = HEMISPHERES[hemispheres.axis]
    return negative in hemispheres.letters(head[hemispheres.column])
