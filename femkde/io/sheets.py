"""Tables that are read whole: Excel workbooks and NumPy arrays."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from datetime import datetime
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from femkde.errors import InputError, sentences
from femkde.io.archives import MAX_WHOLE, members
from femkde.io.files import reading
from femkde.io.headers import HEAD_LINES, find_header
from femkde.io.layer_option import layer_advice, layer_option
from femkde.tables.table import MemoryTable, Table, frame_table

MOST_ARRAY_COLUMNS = 100  # an array with more is probably a grid, or points with shape (2, n)
MAX_XML = 2 * MAX_WHOLE  # bytes of a workbook's XML, which is far wordier than the cells that it gives

Cells = Sequence[Any]  # of a row or a column, with None where one is empty


def read_npy(path: Path) -> Table:
    """Read an array (n, 2 or more), or a record array."""
    with reading(path, "a NumPy array"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    table = frame_table(array, copy=False)
    if table is None:
        if array.ndim != 2 or not 2 <= array.shape[1] <= MOST_ARRAY_COLUMNS:
            raise InputError(f"{path} holds an array of shape {array.shape}. Save the points with shape (n, 2).")
        table = MemoryTable("", range(array.shape[1]), list(array.T))
    table.name = str(path)
    return table


def read_xlsx(path: Path, sheet: str | None) -> Table:
    """Read the sheet that is named, or else the only one that holds a table."""
    import openpyxl

    tables = []
    with reading(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
        members(path, (".xml",), MAX_XML)  # which checks their size
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for worksheet in book.worksheets:
            if sheet is not None and worksheet.title != sheet:
                continue
            worksheet.reset_dimensions()  # some programs state them wrongly
            table = _table_in(list(worksheet.iter_rows(values_only=True)), str(path))
            if table is None:
                continue
            table.day_zero = (book.epoch - datetime(1970, 1, 1)).days
            if len(book.worksheets) > 1:
                table.notes = (f"sheet {worksheet.title!r}", *table.notes)
            tables.append(table)
    if len(tables) != 1:
        raise _no_single_table(path, sheet, len(tables), book.sheetnames)
    return tables[0]


def _table_in(rows: list[Cells], name: str) -> MemoryTable | None:
    """Return the table in the rows of a sheet, or None if it has no data or fewer than two columns."""
    width = max((column + 1 for row in rows for column, cell in enumerate(row) if cell is not None), default=0)
    head = [_as_text(row, width) for row in rows[:HEAD_LINES]]
    header = find_header(head)
    data_rows = [index for index in range(header.start, len(rows)) if _has_a_value(rows[index])]
    data = _as_columns([rows[index] for index in data_rows], width)

    titles = [""] * width if header.row is None else head[header.row]
    used = [column for column in range(width) if titles[column] or any(cell is not None for cell in data[column])]
    if not data_rows or len(used) < 2:
        return None
    names = range(len(used)) if header.row is None else [titles[column] for column in used]
    table = MemoryTable(name, names, [data[column] for column in used], rows=np.array(data_rows) + 1)
    table.may_have_totals = True
    table.notes = header.notes
    units = header.units_in(head)
    if units:
        table.units = [units[column] for column in used]
    return table


def _as_text(row: Cells, width: int) -> list[str]:
    """Return the cells of a row as `width` strings."""
    cells = ["" if cell is None else str(cell) for cell in row[:width]]
    return cells + [""] * (width - len(cells))


def _has_a_value(row: Cells) -> bool:
    return any(cell is not None and str(cell).strip() for cell in row)


def _as_columns(rows: list[Cells], width: int) -> list[Cells]:
    """Turn rows of any lengths into `width` columns."""
    columns: list[Cells] = list(zip_longest(*rows))
    empty_column = (None,) * len(rows)
    return columns[:width] + [empty_column] * (width - len(columns))


def _no_single_table(path: Path, sheet: str | None, count: int, sheets: list[str]) -> InputError:
    """Make the error for a workbook in which `count` sheets could be meant, and that is not 1."""
    if count:
        cause = f"{count} sheets with tables"
    elif sheet:
        cause = f"no table in a sheet {sheet!r}"
    else:
        cause = "no table"
    choose = f"Choose with {layer_option('Point')}; its sheets are {', '.join(sheets)}."
    return InputError(sentences(f"{path} has {cause}.", layer_advice("Point", choose)))
