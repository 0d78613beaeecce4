"""Find the header of a table among the titles, notes and units that people and loggers put around it."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from femkde.errors import counted
from femkde.tables.columns import coordinate_pairs
from femkde.tables.numbers import count_coordinates, spells_missing

Row = Sequence[str]

HEAD_LINES = 200  # that are searched for the header: more than a logger's preamble, with rows of data below it
MOST_SETTINGS = 40  # rows with numbers that a preamble may have; more of them are the table itself
UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|°.*|%|units?:?"  # anything in brackets, signs, and the word itself
    r"|(decimal[ _]?)?deg(rees?)?([ _]?(north|east|south|west|[nesw]|c))?|dd"  # degrees
    r"|[kc]?m|met(er|re)s?|ft|feet|k?m/[sh]"  # lengths and speeds
    r"|s|sec(onds)?|min|h|days?|utc|gmt"  # times
    r"|volts?|v|hpa|ts|rn|smp|avg|tot"  # what Campbell's loggers write
    r"|[ymdhs]{2,4}([-/:. t]+[ymdhs]{2,4})+z?"  # the form of a date
)
RULE = re.compile(r"[-=_\s]*[-=_]{3}[-=_\s]*")


@dataclass(frozen=True)
class Header:
    """The index of the header's `row`, or None, and the index at which the data `start`."""

    row: int | None
    start: int
    rows_above: int = 0  # rows with something in them, which are passed over
    rows_of_units: int = 0  # rows below the header, which are passed over too

    def units_in(self, rows: Sequence[Row]) -> list[str]:
        """Return what the rows of units just above and below the header say of each column."""
        if self.row is None:
            return []
        beside = [rows[index] for index in range(max(self.row - 1, 0), self.start) if index != self.row]
        units = [row for row in beside if _is_units(row)]
        width = len(rows[self.row])
        return [" ".join(row[column] for row in units if column < len(row)) for column in range(width)]

    @property
    def notes(self) -> tuple[str, ...]:
        """What was passed over, in phrases for the summary."""
        notes = []
        if self.rows_above:
            landmark = "numbers" if self.row is None else "header"
            notes.append(f"skipped {counted(self.rows_above, 'row')} above the {landmark}")
        if self.rows_of_units:
            notes.append(f"skipped {counted(self.rows_of_units, 'row')} of units below the header")
        return tuple(notes)


@dataclass(frozen=True)
class _Top:
    """The first `rows` of a table, and which of them look like data."""

    rows: Sequence[Row]
    numbers: list[int]  # how many coordinates each row could give
    width: int  # the usual number of cells in a row that could give a point, or 0 if there is none
    is_data: list[bool]  # whether each row could give a point, and has that width
    first_data: int  # the index of the first such row, or the number of rows

    @classmethod
    def of(cls, rows: Sequence[Row]) -> _Top:
        """Look the rows over."""
        numbers = [count_coordinates(row) for row in rows]
        widths = Counter(len(row) for row, count in zip(rows, numbers, strict=True) if count >= 2)
        width = max(widths, key=lambda width: widths[width], default=0)
        is_data = [count >= 2 and len(row) == width for row, count in zip(rows, numbers, strict=True)]
        first_data = is_data.index(True) if any(is_data) else len(rows)
        return cls(rows, numbers, width, is_data, first_data)


def find_header(rows: Sequence[Row]) -> Header:
    """Return where the header and the data are, among the first rows of a table."""
    top = _Top.of(rows)
    header = _header_above_the_data(top)
    header = _header_below_a_preamble(top, header)
    if header is None:
        start = _start_without_header(top)
        return Header(None, start, rows_above=sum(map(_is_filled, rows[:start])))
    start = header + 1
    while start < len(rows) and not top.numbers[start] and (_is_units(rows[start]) or _is_rule(rows[start])):
        start += 1
    return Header(header, start, rows_above=sum(map(_is_filled, rows[:header])), rows_of_units=start - header - 1)


def _header_above_the_data(top: _Top) -> int | None:
    """Return the best header above the first row of data."""
    header = _row_naming_coordinates(top)
    if header is None:
        header = _fullest_row_of_words(top)
    if header is None and top.rows and top.first_data == 0 and _is_numbered_header(top.rows[0]):
        header = 0
    return header


def _row_naming_coordinates(top: _Top) -> int | None:
    """Return a row with names like x and y. Only if no row of words has them may it also hold numbers."""
    rows = top.rows
    naming = [index for index, row in enumerate(rows[: top.first_data + 1]) if coordinate_pairs(row)]
    without_numbers = [index for index in naming if top.numbers[index] < 2]

    def rank(index: int) -> tuple[bool, int, int]:
        """Prefer a row that is not one of units, then one as wide as the data, then the lowest."""
        misfit = abs(len(rows[index]) - top.width) if top.width else 0
        return not _is_units(rows[index]), -misfit, index

    return max(without_numbers or naming, key=rank, default=None)


def _fullest_row_of_words(top: _Top) -> int | None:
    """Return a row with no numbers that is about as wide as the data, and has more in it than a title."""
    rows = top.rows
    filled_cells = [sum(bool(cell.strip()) for cell in row) for row in rows[: top.first_data]]
    least_filled = 1 if top.width == 1 else 2

    def may_be_header(index: int) -> bool:
        is_wide_enough = len(rows[index]) >= top.width - 1  # R gives its row numbers no name
        has_words = filled_cells[index] >= least_filled and _is_filled(rows[index])
        return is_wide_enough and has_words and not top.numbers[index]

    def rank(index: int) -> tuple[bool, bool, int, int]:
        """Prefer a row that is not one of units, then one as wide as the data, then the fullest, then the lowest."""
        return not _is_units(rows[index]), len(rows[index]) == top.width, filled_cells[index], index

    return max(filter(may_be_header, range(top.first_data)), key=rank, default=None)


def _is_numbered_header(row: Row) -> bool:
    """Return whether a row is ',0,1', which pandas writes above a frame with an index and numbered columns."""
    cells = [cell.strip() for cell in row]
    return cells[-2:] == ["0", "1"] and not cells[0]


def _header_below_a_preamble(top: _Top, header: int | None) -> int | None:
    """Return a later header, if the numbers above it are only a few settings, such as a logger's ranges or its home.

    Otherwise return the `header` that was found above those numbers.
    """
    rows = top.rows
    header_names_coordinates = header is not None and bool(coordinate_pairs(rows[header]))
    most_settings = 1 if header_names_coordinates else MOST_SETTINGS
    for index in range(0 if header is None else header + 1, len(rows)):
        data_above, data_below = sum(top.is_data[:index]), sum(top.is_data[index:])
        if data_above > most_settings or data_above >= data_below:
            break
        repeats_the_header = header is not None and rows[index] == rows[header]
        if not data_above or top.numbers[index] or _is_units(rows[index]) or repeats_the_header:
            continue
        if _has_only_data_above(top, index):
            continue
        if coordinate_pairs(rows[index]):
            return index
        if not header_names_coordinates and _is_set_apart(rows, index):
            return index
    return header


def _has_only_data_above(top: _Top, index: int) -> bool:
    """Return whether all the filled rows above one are data that start with a number. Settings start with a name."""
    filled = (above for above in range(index) if _is_filled(top.rows[above]))
    return all(top.is_data[above] and count_coordinates(top.rows[above][:1]) for above in filled)


def _is_set_apart(rows: Sequence[Row], index: int) -> bool:
    """Return whether a row follows an empty one, and has several cells that are all filled."""
    row = rows[index]
    return not _is_filled(rows[index - 1]) and len(row) > 1 and not any(map(spells_missing, row))


def _start_without_header(top: _Top) -> int:
    """Return where the data start. Only a title is passed over: a damaged first row is data, and will be reported."""
    for index in range(top.first_data):
        numbers = top.numbers[index]
        if numbers >= 2 or (numbers and len(top.rows[index]) == top.width):
            return index
    return top.first_data


def _is_filled(row: Row) -> bool:
    return not all(map(spells_missing, row))


def _is_rule(row: Row) -> bool:
    """Return whether a row is a line drawn with dashes or the like. Single dashes are missing values."""
    return bool(RULE.fullmatch("".join(row))) and any(len(cell.strip()) > 1 for cell in row)


def _is_units(row: Row) -> bool:
    """Return whether most of a row's cells are units, such as 'm' or '[UTC]', or some are and it speaks of degrees."""
    cells = [cell.strip(' "') for cell in row if cell.strip(' "-')]
    units = sum(bool(UNIT.fullmatch(cell)) for cell in cells)
    mentions_degrees = any("deg" in cell.lower() for cell in cells)
    return units > len(cells) / 2 or (units >= 2 and mentions_degrees)
