"""CSV and its relatives, read in blocks: by Arrow where a block is regular, and otherwise by the `csv` module."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import IO, NamedTuple, cast

import numpy as np
import pyarrow as pa
import pyarrow.csv

from femkde.errors import InputError
from femkde.io.archives import MAX_TABLE, check_unpacked
from femkde.io.encoding import SAMPLE_BYTES, decode, wide_encoding
from femkde.io.files import reading
from femkde.io.headers import HEAD_LINES, find_header
from femkde.io.records import BLANKS, Dialect
from femkde.tables.arrow import from_texts
from femkde.tables.numbers import count_coordinates
from femkde.tables.table import Batch, Table

BLOCK = 8 * 2**20  # bytes that are parsed at a time: some hundred thousand rows, as in the batches of other tables
HEAD_BYTES = 2**20  # that are searched for the header, and that usually show what the columns hold
MOST_CELL_LINES = 200  # that one quoted cell is taken to span; a quote that stays open for longer is a stray one
QUOTED_LENGTH = 80  # characters of a bad row that an error shows, so that it stays readable
END_OF_FILE = b"\x1a"  # with which old DOS programs end a file


class Block(NamedTuple):
    """Whole rows of a file: their `offset` and `length` in bytes, and the number of their first line."""

    offset: int
    length: int
    first_line: int


class DelimitedTable(Table):
    """A text file with one row to a line. `member` names the table, if `path` is a zip file."""

    may_have_totals = True

    def __init__(self, path: Path, member: str | None = None) -> None:
        self.name = str(path) if member is None else f"{member} in {path}"
        with reading(path, "text"):
            self.path = self._plain_file(path, member)
            with open(self.path, "rb") as file:
                head = file.read(HEAD_BYTES)
        if b"\0" in head:
            raise InputError(f"{path} is not a text file. Save it as CSV, Parquet or xlsx, with that suffix.")

        raw_lines = _first_lines(head)
        lines = [decode(line).strip("\r\n") for line in raw_lines]
        self.dialect = Dialect.of(lines)
        self.semicolons = self.dialect.delimiter == ";"
        records = list(self.dialect.records(lines))
        rows = [record.cells for record in records]

        header = find_header(rows)
        self.notes = header.notes
        self.units = header.units_in(rows)
        self.headerless = header.row is None
        data = [row for row in rows[header.start :] if count_coordinates(row) >= 2]
        if header.row is not None:
            self.columns = _named_columns(rows[header.row], data, self.dialect.delimiter)
        elif data:
            self.columns = _numbered_columns(data)
        else:
            raise InputError(f"{path} has no points: no row of it holds two numbers. Give a table of x and y.")

        self._lines_above_data = sum(record.line_count for record in records[: header.start])
        self._bytes_above_data = sum(map(len, raw_lines[: self._lines_above_data]))

    def _plain_file(self, path: Path, member: str | None) -> str:
        """Return the name of a plain file with the text, in which blocks can be read in any order.

        Of a pipe, an archive, UTF-16 or padded cells, that is a copy which lasts as long as this table.
        """
        is_packed = member is not None or path.suffix.lower() == ".gz"
        with _unpacked(path, member) as file:
            head = file.read(SAMPLE_BYTES)
            if path.is_file() and not is_packed and not wide_encoding(head) and not _is_padded(head):
                return str(path.resolve())
            with tempfile.NamedTemporaryFile(prefix="femkde-", delete=False) as copy:
                weakref.finalize(self, os.remove, copy.name)
                for text in _plain_text(head, file):
                    copy.write(text)
                    if is_packed:
                        check_unpacked(path, copy.tell(), MAX_TABLE)
        return copy.name

    def _read_bytes(self, offset: int, length: int) -> bytes:
        with reading(self.name, "text"), open(self.path, "rb") as file:
            file.seek(offset)
            return file.read(length)

    def pieces(self) -> Sequence[Block]:
        return self._blocks

    @cached_property
    def _blocks(self) -> list[Block]:
        offset, line = self._bytes_above_data, self._lines_above_data + 1
        blocks = []
        while True:
            text = self._read_bytes(offset, BLOCK)
            if len(text) < BLOCK:
                blocks.append(Block(offset, len(text), line))
                return blocks
            newline = b"\n" if b"\n" in text else b"\r"
            length = _end_of_last_row(text, newline)
            blocks.append(Block(offset, length, line))
            offset += length
            line += text.count(newline, 0, length)

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        first, *rest = self._blocks
        for block in [*self._with_short_start(first), *rest]:
            yield from self.read(block, columns)

    def _with_short_start(self, block: Block) -> list[Block]:
        """Split a long block in two if that is safe, so that a look at the first rows need not parse all of it."""
        if block.length <= HEAD_BYTES:
            return [block]
        text = self._read_bytes(block.offset, HEAD_BYTES)
        length = _end_of_last_row(text, b"\n")
        ends_inside_quotes = text.count(b'"', 0, length) % 2
        if b"\n" not in text or ends_inside_quotes:
            return [block]
        line_count = text.count(b"\n", 0, length)
        start = Block(block.offset, length, block.first_line)
        rest = Block(block.offset + length, block.length - length, block.first_line + line_count)
        return [start, rest]

    def read(self, piece: Block, columns: list[int]) -> Iterator[Batch]:
        text = self._read_bytes(piece.offset, piece.length).rstrip(b"\r\n" + END_OF_FILE)
        text = _with_plain_newlines(text)
        if not text.isascii():
            text = decode(text).encode()
        batch = self._parse_regular(text, piece.first_line, columns)
        if batch is None:
            batch = self._parse_irregular(text.decode(), piece.first_line, columns)
        yield batch

    def _parse_regular(self, text: bytes, first_line: int, columns: list[int]) -> Batch | None:
        """Parse the text with Arrow, if each line is one row with all its cells. Otherwise return None."""
        if self._would_mislead_arrow(text):
            return None
        names = [str(column) for column in self.all_columns()]
        wanted = sorted({names[column] for column in columns})
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(text) + 1, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self.dialect.delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != text.count(b"\n") + 1:
            return None
        cells = [table[names[column]].combine_chunks() for column in columns]
        return Batch(cells, range(first_line, first_line + len(table)), self.name)

    def _would_mislead_arrow(self, text: bytes) -> bool:
        """Return whether the text may have comments, rows of empty cells, or more than one blank between cells."""
        delimiter = self.dialect.delimiter
        empty_row = delimiter.encode() * (len(self.columns) - 1)
        for start in (b"#", empty_row):
            if text.startswith(start) or b"\n" + start in text:
                return True
        return delimiter == BLANKS and any(blanks in text for blanks in (b"  ", b"\t", b"\n ", b" \n"))

    def _parse_irregular(self, text: str, first_line: int, columns: list[int]) -> Batch:
        """Parse the text row by row, passing over comments and empty rows."""
        rows, line_numbers = [], []
        for row, start, _ in self.dialect.records(text.split("\n"), self.name, first_line):
            if self.dialect.is_comment(row) or not "".join(row).strip():
                continue
            if len(row) != len(self.columns):
                row = self._fitted_to_columns(row, first_line + start)
            rows.append([row[column] for column in columns])
            line_numbers.append(first_line + start)
        cells = [from_texts([row[index] for row in rows]) for index in range(len(columns))]
        return Batch(cells, np.array(line_numbers, int), self.name)

    def _fitted_to_columns(self, row: list[str], line_number: int) -> list[str]:
        """Return a row with empty cells added or removed at its end, or refuse it if that would not be safe."""
        width, delimiter = len(self.columns), self.dialect.delimiter
        has_extra_values = any(cell.strip() for cell in row[width:])
        # With blanks for a delimiter, nothing says which cell a short row lacks.
        is_ambiguous = delimiter == BLANKS and len(row) < width
        if has_extra_values or is_ambiguous:
            raise InputError(
                f"In {self.name}, row {line_number} has {len(row)} cells where the table has {width}: "
                f"{delimiter.join(row)[:QUOTED_LENGTH]!r}. Put quotes around cells that hold {delimiter!r}, as "
                "numbers with a decimal comma may, and write NA in empty ones."
            )
        return row[:width] + [""] * (width - len(row))


@contextmanager
def _unpacked(path: Path, member: str | None) -> Iterator[IO[bytes]]:
    """Open a plain file, the content of a gzip file, or a member of a zip file."""
    if member is not None:
        with zipfile.ZipFile(path) as archive, archive.open(member) as content:
            yield content
    elif path.suffix.lower() == ".gz":
        with gzip.open(path) as stream:
            yield cast(IO[bytes], stream)
    else:
        with open(path, "rb") as file:
            yield file


def _plain_text(head: bytes, file: IO[bytes]) -> Iterator[bytes]:
    """Yield the `head` and then the rest of a file, with UTF-16 or UTF-32 turned into UTF-8 and padding removed."""
    wide = wide_encoding(head)
    decoder = codecs.getincrementaldecoder(wide)() if wide else None
    is_padded = _is_padded(head)
    block = head
    while block:
        if decoder is not None:
            yield decoder.decode(block).encode()
        elif is_padded:
            yield block.replace(b"\0", b"")
        else:
            yield block
        block = file.read(BLOCK)


def _is_padded(head: bytes) -> bool:
    """Return whether a file is plain text, except for the NUL bytes with which some loggers fill their cells."""
    return b"\0" in head and bool(re.fullmatch(rb"[ -~\t]+[\r\n][ -~\t\r\n\0]*", head))


def _first_lines(head: bytes) -> list[bytes]:
    """Return the first whole lines of a file, with their endings."""
    lines = head.splitlines(keepends=True)
    if len(head) == HEAD_BYTES:
        lines.pop()  # it may have been cut short
    return lines[:HEAD_LINES]


def _named_columns(header: list[str], data: list[list[str]], delimiter: str) -> list[str]:
    """Return the names of the columns, from the cells of the header and the first rows of `data`."""
    names = [" ".join(name.split()).strip('"') for name in header]
    names[0] = names[0].lstrip("# ")  # NumPy writes the header as a comment
    if delimiter == BLANKS and not names[0]:
        del names[0]
    if _starts_with_row_numbers(data, len(names)):
        names.insert(0, "")
    return names


def _starts_with_row_numbers(data: list[list[str]], name_count: int) -> bool:
    """Return whether the rows have one more cell than there are names, and the first counts them, as R writes it."""
    for number, row in enumerate(data, start=1):
        has_a_further_cell = len(row) == name_count + 1 and row[-1].strip()
        if not has_a_further_cell or row[0].strip('"') != str(number):
            return False
    return bool(data)


def _numbered_columns(data: list[list[str]]) -> list[str]:
    """Return the names 1, 2, ... up to the last column that holds anything."""
    width = max(column + 1 for row in data for column, cell in enumerate(row) if cell.strip())
    return [str(column + 1) for column in range(width)]


def _with_plain_newlines(text: bytes) -> bytes:
    """Replace the line endings of Windows and of old Macs."""
    if b"\r" not in text:
        return text
    if b"\r\r" in text:  # from converting to Windows' endings twice; this way is slower
        return re.sub(rb"\r+\n|\r", b"\n", text)
    return text.replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _end_of_last_row(text: bytes, newline: bytes) -> int:
    """Return the end of the last line that does not end inside quotes."""
    end_of_last_line = text.rfind(newline) + 1 or len(text)
    end = end_of_last_line
    quotes = text.count(b'"', 0, end)
    for _ in range(MOST_CELL_LINES):
        if quotes % 2 == 0:
            return end
        start = text.rfind(newline, 0, end - 1) + 1
        if start == 0:
            break
        quotes -= text.count(b'"', start, end)
        end = start
    return end_of_last_line  # there is a stray quote, as in 5" pipe
