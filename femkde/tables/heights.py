"""Find the column of the third coordinate, which points on a surface may have."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence

import numpy as np

from femkde.errors import InputError, advice, quoted_list, sentences
from femkde.tables.choices import SURFACE_NEEDS_Z, Choices, Heights
from femkde.tables.columns import Likeness, find_column, likeness, listing
from femkde.tables.numbers import to_numbers
from femkde.tables.table import Table

Z = "z (--z)"
HEIGHT_WORDS = {
    "elevation", "elev", "ele", "height", "altitude", "alt", "altitud", "altura", "höhe", "hoehe", "高程",
}  # fmt: skip
PARAVIEW_AXIS = re.compile(r"(?i)points[:_]([012])")
LEADING_SIGNS = "/#% "  # with which programs mark the header as a comment, as in CloudCompare's '//X'
AXIS_LETTERS = ("xyz", "012", "123")  # the one character in which the names of three coordinates may differ


def numbered_axes(table: Table, choices: Choices) -> list[int]:
    """Return the columns of x, y and z if they have numbers in place of those letters, and otherwise none.

    That is so in ParaView's tables, and in a table with no header.
    """
    are_sought = choices.heights.are_sought or choices.z is not None
    are_known = choices.x is not None or choices.y is not None or table.ends_with_xy
    if are_known or not are_sought:
        return []
    if table.headerless:
        return _headerless_axes(table, choices)
    matches = [PARAVIEW_AXIS.fullmatch(name) for name in table.columns]
    by_axis = {int(match[1]): column for column, match in enumerate(matches) if match}
    return [by_axis[axis] for axis in range(3)] if len(by_axis) == 3 else []


def _headerless_axes(table: Table, choices: Choices) -> list[int]:
    """Return the three columns of numbers that have no other use, with any named z as the last."""
    reserved = _reserved_columns(table, choices)
    axes = [column for column in table.all_columns() if column not in reserved]
    if choices.z is not None:
        z = find_column(table, choices.z, Z)
        axes = [*(column for column in axes if column != z), z]
    elif choices.heights is Heights.NEEDED and len(axes) < 3:
        axes = table.all_columns()
    if len(axes) == 3 and all(_holds_numbers(table, column) for column in axes):
        return axes
    return []


def find_height(table: Table, choices: Choices, pair: Sequence[int], numbered: Sequence[int]) -> int | None:
    """Return the column of z that goes with the `pair` of x and y, if any. `numbered` are the `numbered_axes`."""
    if choices.z is not None:
        return _named_height(table, choices.z, pair)
    if not choices.heights.are_sought:
        return None
    kinds = [list(numbered[2:]) or _matching_columns(table, pair)]  # of candidates, from the likeliest kind down
    if choices.heights is Heights.NEEDED:
        kinds += _possible_columns(table, pair)
    reserved = _reserved_columns(table, choices)
    free_kinds = [_without(columns, reserved) for columns in kinds]
    if choices.heights is Heights.OPTIONAL:
        [matching] = free_kinds
        return matching[0] if len(matching) == 1 else None
    candidates = next(filter(None, [*free_kinds, *kinds]), [])
    if len(candidates) != 1:
        raise _no_single_height(table, candidates)
    return candidates[0]


def _named_height(table: Table, name: str, pair: Sequence[int]) -> int:
    column = find_column(table, name, Z)
    if column in pair:
        raise InputError(f"{Z} names the column {name!r}, which already holds x or y. Name three different columns.")
    return column


def _reserved_columns(table: Table, choices: Choices) -> list[int]:
    """Return the columns that the user names as the values, the weights or the times."""
    uses = (choices.values, choices.weights, choices.times)
    names = {use.strip().casefold() for use in uses if isinstance(use, str)}
    return [column for column, name in enumerate(table.columns) if name.casefold() in names]


def _matching_columns(table: Table, pair: Sequence[int]) -> list[int]:
    """Return the columns whose names continue those of x and y, as 'pos_z' continues 'pos_x' and 'pos_y'."""
    if table.headerless:
        return []
    names = [name.lstrip(LEADING_SIGNS).casefold() for name in table.columns]
    wanted = _third_name(*(names[column] for column in pair))
    return [column for column, name in enumerate(names) if name == wanted]


def _third_name(x_name: str, y_name: str) -> str | None:
    """Return the name of z, if those of x and y differ only in the character for their axis."""
    for place, character in enumerate(x_name):
        before, after = x_name[:place], x_name[place + 1 :]
        for x_letter, y_letter, z_letter in map(tuple, AXIS_LETTERS):
            if character == x_letter and y_name == before + y_letter + after:
                return before + z_letter + after
    return None


def _possible_columns(table: Table, pair: Sequence[int]) -> list[list[int]]:
    """Return the other columns that could hold z, by kind: those named z come before those named as a height."""
    others = _without(table.all_columns(), pair)
    if table.headerless:
        return [[column for column in others if _holds_numbers(table, column)]]
    kinds = []
    for least in (Likeness.EXACT, Likeness.PARTIAL):
        for words in ({"z"}, HEIGHT_WORDS):
            kinds.append([column for column in others if likeness(table.columns[column], words) >= least])
    return kinds


def _holds_numbers(table: Table, column: int) -> bool:
    """Return whether any of a column's first cells is a number, with either decimal mark."""
    head = table.head([column])
    return any(np.isfinite(to_numbers(head, 0, None, mark)).any() for mark in ".,")


def _without(columns: Sequence[int], unwanted: Collection[int]) -> list[int]:
    return [column for column in columns if column not in unwanted]


def _no_single_height(table: Table, candidates: Sequence[int]) -> InputError:
    """Make the error for a table in which no column, or more than one, could be the third coordinate."""
    if candidates:
        names = quoted_list([table.columns[column] for column in candidates])
        cause = f"in {table.name} each of {names} could be the third"
    else:
        cause = f"no column of {table.name} is named as the third"
    cure = advice("z", f"Name the column of the third with {Z}.", "Give three columns, named x, y and z.")
    return InputError(sentences(f"{SURFACE_NEEDS_Z}, but {cause}.", listing(table), cure))
