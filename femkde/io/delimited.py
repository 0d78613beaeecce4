"""CSV and its relatives, read in blocks: by Arrow where a block is regular, else by the `csv` module."""

from __future__ import annotations

import codecs
import gzip
import os
import re
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

from femkde.errors import InputError
from femkde.io.archives import MAX_TABLE, check_unpacked
from femkde.io.encoding import decode, wide_encoding
from femkde.io.files import reading
from femkde.io.headers import find_header
from femkde.io.records import Dialect
from femkde.tables.numbers import count_coordinates
from femkde.tables.table import Batch, Table

BLOCK = 8 * 2**20  # bytes
HEAD, HEAD_LINES = 2**20, 200  # looked at to find the delimiter and the header
GLANCE = 2**20  # bytes that usually show what the columns hold


class DelimitedTable(Table):
    """A text file with one row to a line."""

    handmade = True

    def __init__(self, path: Path, member: str | None = None) -> None:
        """`member` names the table in a zip file."""
        self.name = str(path) if member is None else f"{member} in {path}"
        with reading(path, "text"):
            self.path = self._seekable(path, member)
            with open(self.path, "rb") as file:
                head = file.read(HEAD)
        if b"\0" in head:
            raise InputError(f"{path} is not a text file. Save it as CSV, Parquet or xlsx, with that suffix.")
        raw = head.splitlines(keepends=True)
        raw = raw[: HEAD_LINES if len(head) < HEAD else min(HEAD_LINES, len(raw) - 1)]
        lines = [decode(line).strip("\r\n") for line in raw]
        self.dialect = Dialect.of(lines)
        self.delimiter, self.semicolons = self.dialect.delimiter, self.dialect.delimiter == ";"
        records = list(self.dialect.records(lines, None))
        rows, starts = [row for _, row in records], [*(at for at, _ in records), len(lines)]
        found = find_header(rows)
        header, start, self.notes = found.row, found.start, found.notes
        self.units = found.units_in(rows)
        data = [row for row in rows[start:] if count_coordinates(row) >= 2]
        self.headerless = header is None
        if header is None and not data:
            raise InputError(f"{path} has no points: no row of it holds two numbers. Give a table of x and y.")
        if header is None:
            width = max(k + 1 for row in data for k, cell in enumerate(row) if cell.strip())
            self.columns = [str(k + 1) for k in range(width)]
        else:
            self.columns = [" ".join(name.split()).strip('"') for name in rows[header]]
            first = self.columns[0].lstrip("# ")
            self.columns[:1] = [first] if first or self.delimiter != " " else []
            numbered = [row[0].strip('"') for row in data] == [str(k + 1) for k in range(len(data))]
            if data and numbered and all(len(row) == len(self.columns) + 1 and row[-1].strip() for row in data):
                self.columns.insert(0, "")  # R writes row numbers without a name
        self._start = sum(map(len, raw[: starts[start]])), starts[start] + 1

    def _seekable(self, path: Path, member: str | None) -> str:
        """The file itself, or a plain copy of a pipe, an archive, UTF-16 or padded cells. It lasts with the table."""
        compressed = member is not None or path.suffix.lower() == ".gz"
        with ExitStack() as stack:
            opened = gzip.open(path) if compressed else open(path, "rb")  # noqa: SIM115
            file: Any = stack.enter_context(opened)
            if member is not None:
                file = stack.enter_context(stack.enter_context(zipfile.ZipFile(path)).open(member))
            head = file.read(400)
            wide = wide_encoding(head)
            padded = not wide and _is_padded(head)
            if not wide and not padded and not compressed and path.is_file():
                return str(path.resolve())
            with tempfile.NamedTemporaryFile(prefix="femkde-", delete=False) as copy:
                weakref.finalize(self, os.remove, copy.name)
                decoder, block = codecs.getincrementaldecoder(wide or "utf-8")(), head
                while block:
                    block = block.replace(b"\0", b"") if padded else block
                    copy.write(decoder.decode(block).encode() if wide else block)
                    block = file.read(BLOCK)
                    if compressed:
                        check_unpacked(path, copy.tell(), MAX_TABLE)
            return copy.name

    def pieces(self) -> Sequence[Any]:
        return self._blocks

    def scan(self, columns: list[int]) -> Iterator[Batch]:
        (offset, length, line), *rest = self._blocks
        with reading(self.name, "text"), open(self.path, "rb") as file:
            file.seek(offset)
            glance = file.read(GLANCE)
        end = _row_end(glance, b"\n")
        if length > GLANCE and b"\n" in glance and not glance.count(b'"', 0, end) % 2:
            first = [(offset, end, line), (offset + end, length - end, line + glance.count(b"\n", 0, end))]
        else:
            first = [(offset, length, line)]
        for piece in [*first, *rest]:
            yield from self.read(piece, columns)

    @cached_property
    def _blocks(self) -> list[tuple[int, int, int]]:
        """The offset, length and first line of blocks that end with a whole row."""
        offset, line = self._start
        blocks: list[tuple[int, int, int]] = []
        with reading(self.name, "text"), open(self.path, "rb") as file:
            while True:
                file.seek(offset)
                block = file.read(BLOCK)
                if len(block) < BLOCK:
                    return [*blocks, (offset, len(block), line)]
                newline = b"\n" if b"\n" in block else b"\r"
                end = _row_end(block, newline)
                blocks.append((offset, end, line))
                offset, line = offset + end, line + block.count(newline, 0, end)

    def read(self, piece: Any, columns: list[int]) -> Iterator[Batch]:
        offset, length, line = piece
        with reading(self.name, "text"), open(self.path, "rb") as file:
            file.seek(offset)
            block = file.read(length).rstrip(b"\r\n\x1a")
        if b"\r" in block:
            block = (
                re.sub(rb"\r+\n|\r", b"\n", block)
                if b"\r\r" in block
                else block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            )
        if not block.isascii():
            block = decode(block).encode()
        yield self._regular(block, line, columns) or self._irregular(block.decode(), line, columns)

    def _regular(self, block: bytes, line: int, columns: list[int]) -> Batch | None:
        """The rows, if each line is one row with all its cells."""
        mark = self.delimiter.encode()
        blank = mark * (len(self.columns) - 1)
        odd = b"\n#" in block or block.startswith((b"#", blank)) or b"\n" + blank in block
        if odd or (mark == b" " and (b"  " in block or b"\t" in block or b"\n " in block or b" \n" in block)):
            return None
        names = [str(k) for k in range(len(self.columns))]
        wanted = sorted({names[k] for k in columns})
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(block),
                pyarrow.csv.ReadOptions(column_names=names, block_size=len(block) + 1, use_threads=False),
                pyarrow.csv.ParseOptions(delimiter=self.delimiter),
                pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted),
            )
        except pa.ArrowInvalid:
            return None
        if len(table) != block.count(b"\n") + 1:
            return None
        return Batch([table[names[k]].combine_chunks() for k in columns], range(line, line + len(table)), self.name)

    def _irregular(self, text: str, line: int, columns: list[int]) -> Batch:
        width, rows, numbers = len(self.columns), [], []
        for at, row in self.dialect.records(text.split("\n"), self.name, line):
            if self.dialect.is_comment(row) or not any(cell.strip() for cell in row):
                continue
            # With blanks for a delimiter, nothing says which cell a short row lacks.
            if any(cell.strip() for cell in row[width:]) or (self.delimiter == " " and len(row) < width):
                raise InputError(
                    f"In {self.name}, row {line + at} has {len(row)} cells where the table has {width}: "
                    f"{self.delimiter.join(row)[:80]!r}. Put quotes around cells that hold {self.delimiter!r}, as "
                    "numbers with a decimal comma may, and write NA in empty ones."
                )
            rows.append([row[k] if k < len(row) else "" for k in columns])
            numbers.append(line + at)
        data = [pa.array([row[k] for row in rows], pa.string()) for k in range(len(columns))]
        return Batch(data, np.array(numbers, int), self.name)


def _is_padded(head: bytes) -> bool:
    """Whether a file is plain text but for the NUL bytes with which some loggers fill their cells."""
    return b"\0" in head and bool(re.fullmatch(rb"[ -~\t]+[\r\n][ -~\t\r\n\0]*", head))


def _row_end(block: bytes, newline: bytes) -> int:
    """The end of the last line that is not inside quotes."""
    last = end = block.rfind(newline) + 1 or len(block)
    quotes = block.count(b'"', 0, end)
    for _ in range(HEAD_LINES):
        start = block.rfind(newline, 0, end - 1) + 1
        if quotes % 2 == 0:
            return end
        if not start:
            break
        quotes, end = quotes - block.count(b'"', start, end), start
    return last  # a stray quote, as in 5" pipe
