"""Lines of delimited text into rows of cells, where a quote may be punctuation or only a character."""

from __future__ import annotations

import csv
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from femkde.errors import InputError
from femkde.tables.numbers import MISSING, coordinates_in, count_coordinates

DELIMITERS = ("\t", ";", ",", "|", " ")  # in order of preference; the last stands for any run of blanks
UNQUOTED = ("\t", "|")  # files with these are often written with no quoting at all


@dataclass(frozen=True)
class Dialect:
    """The delimiter, the usual number of cells in a row, and the columns that usually hold numbers."""

    delimiter: str
    width: int
    numeric: tuple[int, ...]

    @classmethod
    def of(cls, lines: Sequence[str]) -> Dialect:
        """From the first lines of a file."""
        delimiter = max(DELIMITERS, key=lambda delimiter: _merit(lines, delimiter))
        rows = [split(line, delimiter) for line in lines if line.strip()]
        rows = [row for row in rows if count_coordinates(row) >= 2] or rows
        counts = Counter(k for row in rows for k, cell in enumerate(row) if coordinates_in(cell))
        width = max(Counter(map(len, rows)).items(), key=lambda item: item[::-1], default=(0, 0))[0]
        return cls(delimiter, width, tuple(k for k, count in counts.items() if count > len(rows) / 2))

    def is_data(self, row: Sequence[str]) -> bool:
        """Whether the cells have numbers where most rows do; in a table without those, whether they fill a row."""
        if len(self.numeric) < 2:
            return len(row) >= max(self.width, 2)
        return sum(coordinates_in(row[k]) for k in self.numeric if k < len(row)) >= 2

    def is_comment(self, row: Sequence[str]) -> bool:
        """A row that starts with '#' is one, unless that only starts an identifier."""
        if not row or not row[0].startswith("#"):
            return False
        if self.delimiter == " ":
            return row[0] == "#" or not self.is_data(row)
        return (
            not self.is_data(row)
            and not self.is_data([row[0][1:], *row[1:]])
            and (len(row) != self.width or " " in row[0])
        )

    def records(self, lines: Sequence[str], name: str | None, first: int = 1) -> Iterator[tuple[int, list[str]]]:
        """Each row, with the index of its first line. A misplaced quote is an error if the file has a `name`."""
        at = 0
        while at < len(lines):
            row, count = self._record(lines, at, name, first)
            yield at, row
            at += count

    def _record(self, lines: Sequence[str], at: int, name: str | None, first: int) -> tuple[list[str], int]:
        line = lines[at]
        if '"' not in line:
            return self._literal(line), 1
        rest = (_tidy(lines[k], self.delimiter) + "\n" for k in range(at, len(lines)))
        reader = csv.reader(rest, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        try:
            row, count = next(reader), reader.line_num
        except csv.Error as error:
            cause = str(error)
        else:
            if count == 1:
                literal = self._literal(line)
                joined = self.delimiter in UNQUOTED and len(row) < len(literal) == self.width
                return literal if joined else row, 1
            if len(list(islice(filter(self.is_data, map(self._literal, lines[at : at + count])), 2))) < 2:
                return row, count
            cause = f"it would join {count} rows into one"
        if name is None or self.delimiter in UNQUOTED or line.startswith("#"):
            return self._literal(line), 1
        if len(row := split(line, self.delimiter)) == self.width and line.count('"') % 2 == 0:
            return row, 1  # quotes around a word within a cell
        raise InputError(f"In {name}, row {first + at} has a misplaced quote ({cause}). Correct it.")

    def _literal(self, line: str) -> list[str]:
        return line.split() if self.delimiter == " " else [cell.lstrip(" ") for cell in line.split(self.delimiter)]


def _tidy(line: str, delimiter: str) -> str:
    """Without the blanks that the `csv` module takes for an error."""
    if delimiter == " ":
        return line.replace("\t", " ").strip(" ")
    return re.sub(rf'(?<=[^"{delimiter}]") +(?=[{delimiter}]|$)', "", line) if '" ' in line else line


def split(line: str, delimiter: str) -> list[str]:
    """The cells of one line by itself, as far as they can be told."""
    if delimiter in UNQUOTED and line.count('"') % 2:
        return line.split(delimiter)
    try:
        return next(csv.reader([_tidy(line, delimiter)], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def _merit(lines: Sequence[str], delimiter: str) -> tuple[bool, int]:
    """Whether the delimiter gives most of the lines two cells that could be coordinates; then how well it cuts."""
    rows = [split(line, delimiter) for line in lines if line.strip()]
    if delimiter == " " and sum(cell[-1:] in ",;" for row in rows for cell in row[:-1]) > len(rows) / 2:
        return False, 0
    spaced = r"[-\d\s]+,\d+(\s+-?\d+,\d+)+\s*"  # decimal commas between blanks
    if delimiter == "," and sum(bool(re.fullmatch(spaced, line)) for line in lines) > len(rows) / 2:
        return False, 0
    numeric = sum(sum(coordinates_in(cell) or cell.strip().lower() in MISSING for cell in row) >= 2 for row in rows)
    good = numeric > len(rows) / 2
    return good, 0 if good else numeric * len(rows) + sum(len(row) > 1 for row in rows)
