"""Split lines of delimited text into rows of cells, where a quote may be punctuation or only a character."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from femkde.errors import InputError
from femkde.tables.numbers import coordinates_in, count_coordinates, spells_missing

BLANKS = " "  # as a delimiter, this stands for any run of spaces and tabs
DELIMITERS = ("\t", ";", ",", "|", BLANKS)  # in order of preference
OFTEN_UNQUOTED = ("\t", "|")  # files with these are often written with no quoting at all
SPACED_DECIMAL_COMMAS = re.compile(r"[-\d\s]+,\d+(\s+-?\d+,\d+)+\s*")  # a line such as '1,5 2,25'


class Record(NamedTuple):
    """The `cells` of one row, the index of the line on which it starts, and how many lines it takes."""

    cells: list[str]
    start: int
    line_count: int = 1


@dataclass(frozen=True)
class Dialect:
    """The delimiter, the usual number of cells in a row, and the columns that usually hold numbers."""

    delimiter: str
    width: int
    numeric: tuple[int, ...]

    @classmethod
    def of(cls, lines: Sequence[str]) -> Dialect:
        """Return the dialect that the first lines of a file suggest."""
        lines = [line for line in lines if line.strip()]
        delimiter = max(DELIMITERS, key=lambda delimiter: _merit(lines, delimiter))
        rows = [_split(line, delimiter) for line in lines]
        rows = [row for row in rows if count_coordinates(row) >= 2] or rows
        widths = Counter(map(len, rows))
        usual_width = max(widths, key=lambda width: (widths[width], width), default=0)
        numbers = Counter(column for row in rows for column, cell in enumerate(row) if coordinates_in(cell))
        numeric = tuple(column for column, count in numbers.items() if count > len(rows) / 2)
        return cls(delimiter, usual_width, numeric)

    def is_data(self, row: Sequence[str]) -> bool:
        """Return whether a row has numbers where most rows do. In a table without those, it must only be full."""
        if len(self.numeric) < 2:
            return len(row) >= max(self.width, 2)
        return count_coordinates(row[column] for column in self.numeric if column < len(row)) >= 2

    def is_comment(self, row: Sequence[str]) -> bool:
        """Return whether a row starts with a '#' that is not just the start of an identifier."""
        if not row or not row[0].startswith("#"):
            return False
        first, *rest = row
        if self.delimiter == BLANKS:
            return first == "#" or not self.is_data(row)
        if self.is_data(row) or self.is_data([first.removeprefix("#"), *rest]):
            return False
        return len(row) != self.width or " " in first

    def records(self, lines: Sequence[str], name: str | None = None, first_line: int = 1) -> Iterator[Record]:
        """Yield each row. Given the file's `name`, a misplaced quote is an error that counts from `first_line`."""
        start = 0
        while start < len(lines):
            line = lines[start]
            if '"' not in line:
                record = Record(self._literal_cells(line), start)
            else:
                try:
                    record = self._quoted_record(lines, start)
                except csv.Error as error:
                    cells = self._cells_with_stray_quotes(line, strict=name is not None)
                    if cells is None:
                        raise InputError(
                            f"In {name}, row {first_line + start} has a misplaced quote ({error}). Correct it."
                        ) from None
                    record = Record(cells, start)
            yield record
            start += record.line_count

    def _quoted_record(self, lines: Sequence[str], start: int) -> Record:
        """Read a row whose quotes are punctuation, or raise `csv.Error` if they cannot be."""
        rest = (_tidy(lines[index], self.delimiter) + "\n" for index in range(start, len(lines)))
        reader = csv.reader(rest, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        cells = next(reader)
        line_count = reader.line_num
        if line_count > 1:
            if self._has_several_rows(lines[start : start + line_count]):
                raise csv.Error(f"it would join {line_count} rows into one")
        elif self.delimiter in OFTEN_UNQUOTED:
            literal = self._literal_cells(lines[start])
            if len(cells) < len(literal) == self.width:  # two stray quotes have joined some cells
                cells = literal
        return Record(cells, start, line_count)

    def _has_several_rows(self, lines: Sequence[str]) -> bool:
        """Return whether more than one of the lines is a row of data by itself."""
        count = 0
        for line in lines:
            count += self.is_data(self._literal_cells(line))
            if count > 1:
                return True
        return False

    def _cells_with_stray_quotes(self, line: str, strict: bool) -> list[str] | None:
        """Return the cells of a line whose quotes are no punctuation. If `strict`, return None where that is unsure."""
        if not strict or self.delimiter in OFTEN_UNQUOTED or line.startswith("#"):
            return self._literal_cells(line)
        cells = _split(line, self.delimiter)
        if len(cells) == self.width and line.count('"') % 2 == 0:
            return cells  # the quotes stand around a word within a cell
        return None

    def _literal_cells(self, line: str) -> list[str]:
        """Split a line as if quotes were ordinary characters."""
        if self.delimiter == BLANKS:
            return line.split()
        return [cell.lstrip(" ") for cell in line.split(self.delimiter)]


def _tidy(line: str, delimiter: str) -> str:
    """Remove the blanks that the `csv` module takes for an error, such as those after a closing quote."""
    if delimiter == BLANKS:
        return line.replace("\t", " ").strip(" ")
    if '" ' not in line:
        return line
    return re.sub(rf'(?<=[^"{delimiter}]") +(?=[{delimiter}]|$)', "", line)


def _split(line: str, delimiter: str) -> list[str]:
    """Return the cells of one line by itself, as far as they can be told."""
    if delimiter in OFTEN_UNQUOTED and line.count('"') % 2:
        return line.split(delimiter)
    try:
        return next(csv.reader([_tidy(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


class _Merit(NamedTuple):
    """How well a delimiter suits some lines. All that `fit` are equal, and their order of preference decides."""

    fits: bool  # whether it gives most lines two cells that could be coordinates
    numeric_rows: int = 0  # otherwise, how many lines it does give them
    split_rows: int = 0  # and how many lines it splits at all


def _merit(lines: Sequence[str], delimiter: str) -> _Merit:
    rows = [_split(line, delimiter) for line in lines]
    half = len(rows) / 2
    if delimiter == BLANKS:
        # In 'a, b, c' the blanks only follow the real delimiter.
        punctuated = sum(cell[-1:] in ",;" for row in rows for cell in row[:-1])
        if punctuated > half:
            return _Merit(fits=False)
    if delimiter == ",":
        with_decimal_commas = sum(bool(SPACED_DECIMAL_COMMAS.fullmatch(line)) for line in lines)
        if with_decimal_commas > half:
            return _Merit(fits=False)
    numeric_rows = sum(map(_may_hold_a_point, rows))
    if numeric_rows > half:
        return _Merit(fits=True)
    return _Merit(False, numeric_rows, split_rows=sum(len(row) > 1 for row in rows))


def _may_hold_a_point(row: Sequence[str]) -> bool:
    """Return whether the cells could give two coordinates, which may be missing."""
    return sum(coordinates_in(cell) or spells_missing(cell) for cell in row) >= 2
