"""The columns that give the hemispheres of a table's longitudes and latitudes."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.tables.angles import HEMISPHERES
from femkde.tables.columns import DEGREES, angle_name, tokens_of
from femkde.tables.numbers import empty_cells, is_text, to_codes
from femkde.tables.table import HEAD, MIXED, Table

WORDS = {  # in the languages of the months, but for a bare O, which is west in some and east in others
    "E": "e east eastern este est ost oost leste",
    "W": "w west western oeste ouest ovest",
    "N": "n north northern norte nord noord",
    "S": "s south southern sur sud sul süd z zuid",
}
LETTER_OF = {word: letter for letter, words in WORDS.items() for word in words.split()}
AXIS_NAMES = (
    re.compile(r"(^| )(e ?(or )?[wo]|w e|o w|east ?west)( |$)"),
    re.compile(r"(^| )(n ?(or )?[sz]|s n|north ?south)( |$)"),
)
EITHER_NAME = re.compile(r"(^| )(hem|hemi\w*)( |$)")
VAGUE_NAME = re.compile(r"dir|direction|ref|side|unnamed|v|x|col|column|field|")  # or one with no letters


@dataclass(frozen=True)
class Hemispheres:
    """A `column` with the hemispheres of one `axis`, which is 0 for the longitude. `o_means` is "E", "W" or ""."""

    axis: int
    column: int
    o_means: str = ""

    def letters(self, cells: pa.Array) -> Array:
        """(n,) the axis' letter for each cell, or ''. A cell such as SW gives both hemispheres."""
        codes, labels = to_codes(cells)
        return np.array([self.letter(label) for label in labels], "U1")[codes]

    def letter(self, cell: str | None) -> str:
        """The axis' letter for one cell, or ''."""
        word = (cell or "").strip("\"' ").lower()
        if re.fullmatch(r"[ns]\W?[ew]", word):
            word = word[-1] if self.axis == 0 else word[0]
        letter = self.o_means if word == "o" else LETTER_OF.get(word, "")
        return letter if letter in HEMISPHERES[self.axis] else ""


def find_hemispheres(table: Table, coordinates: Sequence[int], signed: Sequence[bool]) -> list[Hemispheres | None]:
    """The column of hemispheres for each of the two coordinates, which may be `signed` already.

    A column is used if its name says what it is. With a vague name it must stand beside its coordinate, and the other
    coordinate must have one too: a lone column of N and S is more often the direction of a bus.
    """
    named = [_by_name(table, axis, coordinates) for axis in (0, 1)]
    if any(signed) and not any(named):
        return named
    found = [named[axis] or _beside(table, axis, coordinates) for axis in (0, 1)]
    vague = [own is not None and _may_name_axis(table.columns[own.column], own.axis) for own in found]
    is_a_pair = all(named[axis] or vague[axis] for axis in (0, 1))
    used = found if is_a_pair else named
    for axis, (own, column) in enumerate(zip(found, coordinates, strict=True)):
        if used[axis] is None and not signed[axis]:
            _warn_if_unsigned(table, axis, column, own, used[1 - axis] if not signed[1 - axis] else None)
    return used


def counts_south_or_west(table: Table, coordinates: Sequence[int]) -> list[bool]:
    """For each coordinate, whether its name or its unit says that it counts west or south, as 'Long (°W)' does."""
    texts = [f"{table.columns[k]} ({table.units[k] if k < len(table.units) else ''})" for k in coordinates]
    words = [re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower()) for text in texts]
    west = bool({"w", "west"} & set(words[0])) and not {"e", "east", "bound", "bounding"} & set(words[0])
    # A bare s may stand for 'start' or 'seconds', unless it has a degree sign or the longitude has its letter too.
    s_is_south = bool(re.search(r"(?i)[°º(]\s*s\b", texts[1]) or {"e", "w"} & set(words[0]))
    south = "south" in words[1] or ("s" in words[1] and s_is_south)
    return [west, south and not {"n", "north", "bound", "bounding"} & set(words[1])]


def _names_axis(name: str, axis: int) -> bool:
    angle = angle_name(name)
    is_side = angle is not None and (angle.axis, angle.part) == (axis, "side")
    return is_side or bool(AXIS_NAMES[axis].search(" ".join(tokens_of(name))))


def _may_name_axis(name: str, axis: int) -> bool:
    """Whether a name says nothing against the axis' hemispheres: it is vague, or mentions the axis itself."""
    words = tokens_of(name)
    return bool(VAGUE_NAME.fullmatch("".join(words)) or DEGREES[axis].intersection(words))


def _by_name(table: Table, axis: int, coordinates: Sequence[int]) -> Hemispheres | None:
    """The nearest column that is named as the axis' hemispheres, and holds some."""
    others = [k for k in range(len(table.columns)) if k not in coordinates]
    for column in sorted(others, key=lambda k: (abs(k - coordinates[axis]), -k)):
        name = table.columns[column]
        is_own = _names_axis(name, axis)
        if not (is_own or (EITHER_NAME.search(" ".join(tokens_of(name))) and not _names_axis(name, 1 - axis))):
            continue
        cells = _first_filled(table, column)
        if cells is None:
            continue
        hemispheres = Hemispheres(axis, column, _meaning_of_o(name, cells))
        if (hemispheres.letters(cells) != "").any():
            return hemispheres
        if is_own and is_text(cells) and not any(map(str.isdigit, str(cells[0].as_py()))):
            letters = " and ".join(HEMISPHERES[axis])
            warn(f"The column {name!r} holds {cells[0].as_py()!r}, and is not used. Write hemispheres as {letters}.")
    return None


def _beside(table: Table, axis: int, coordinates: Sequence[int]) -> Hemispheres | None:
    """A neighbour of the coordinate's column that holds nothing but the axis' hemispheres."""
    for column in (coordinates[axis] + 1, coordinates[axis] - 1):
        if 0 <= column < len(table.columns) and column not in coordinates:
            cells = table.head([column]).columns[0]
            hemispheres, filled = Hemispheres(axis, column), ~empty_cells(cells)
            if _is_words(cells) and filled.any() and (hemispheres.letters(cells)[filled] != "").all():
                return hemispheres
    return None


def _first_filled(table: Table, column: int) -> pa.Array | None:
    """The first cells of text in a column. A logger may have no fix for thousands of rows."""
    for batch in table.scan([column]):
        filled = ~empty_cells(batch.columns[0])
        if filled.any():
            cells = batch.columns[0].filter(pa.array(filled))[:HEAD]
            return cells if _is_words(cells) else None
    return None


def _is_words(cells: pa.Array) -> bool:
    return is_text(cells) or cells.type == MIXED


def _meaning_of_o(name: str, cells: pa.Array) -> str:
    """O is whichever of east and west the column's name or its other cells do not spell."""
    seen = {*tokens_of(name), *((label or "").lower() for label in to_codes(cells)[1])}
    if ("e" in seen) == ("w" in seen):
        return "W" if "eo" in seen else ""
    return "W" if "e" in seen else "E"


def _warn_if_unsigned(
    table: Table, axis: int, column: int, unused: Hemispheres | None, other: Hemispheres | None
) -> None:
    """Warn of a coordinate with no sign, if a neighbour or the other coordinate suggests that it should have one."""
    name, letters = table.columns[column], "/".join(HEMISPHERES[axis])

    def has_negatives(hemispheres: Hemispheres) -> bool:
        return HEMISPHERES[hemispheres.axis][1] in hemispheres.letters(table.head([hemispheres.column]).columns[0])

    if unused is not None and has_negatives(unused):
        warn(
            f"The column {table.columns[unused.column]!r} beside {name!r} holds {letters}, and is not used. "
            f"If it is the hemisphere, rename it {letters}."
        )
    elif other is not None and _names_axis(table.columns[other.column], other.axis) and has_negatives(other):
        warn(
            f"{table.columns[other.column]!r} gives one hemisphere, but no column gives that of {name!r}, which is "
            f"taken as {HEMISPHERES[axis][0]}. If that is wrong, add a column {letters}."
        )
