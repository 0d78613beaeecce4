"""Tables that are read whole: Excel workbooks and NumPy arrays."""

from __future__ import annotations

import warnings
from datetime import datetime
from itertools import zip_longest
from pathlib import Path

import numpy as np

from femkde.errors import InputError
from femkde.io.archives import MAX_WHOLE, members
from femkde.io.delimited import HEAD_LINES
from femkde.io.files import reading
from femkde.io.headers import find_header
from femkde.tables.table import MemoryTable, Table, frame_table


def read_npy(path: Path) -> Table:
    """An array (n, 2 or more), or a record array."""
    with reading(path, "a NumPy array"):
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    table = frame_table(array, copy=False)
    if table is None:
        if array.ndim != 2 or not 2 <= array.shape[1] <= 100:
            raise InputError(f"{path} holds an array of shape {array.shape}. Save the points with shape (n, 2).")
        table = MemoryTable("", range(array.shape[1]), list(array.T))
    table.name = str(path)
    return table


def read_xlsx(path: Path, sheet: str | None) -> Table:
    """The sheet named, or else the only one that holds a table of numbers."""
    import openpyxl

    tables = {}
    with reading(path, "an Excel workbook"), path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, which hold no data
        members(path, (".xml",), 2 * MAX_WHOLE)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for page in (page for page in book.worksheets if sheet in (None, page.title)):
            page.reset_dimensions()
            rows = list(page.iter_rows(values_only=True))
            width = max((k + 1 for row in rows for k, cell in enumerate(row) if cell is not None), default=0)
            head = [["" if c is None else str(c) for c in (*row, *[None] * width)[:width]] for row in rows[:HEAD_LINES]]
            found = find_header(head)
            header, start = found.row, found.start
            filled = [
                k for k in range(start, len(rows)) if any(cell is not None and str(cell).strip() for cell in rows[k])
            ]
            data = list(zip_longest(*(rows[k] for k in filled)))[:width]
            data += [(None,) * len(filled)] * (width - len(data))
            used = [k for k in range(width) if (header is not None and head[header][k]) or set(data[k]) != {None}]
            if filled and len(used) >= 2:
                names = range(len(used)) if header is None else [head[header][k] for k in used]
                table = MemoryTable(str(path), names, [data[k] for k in used], np.array(filled) + 1)
                table.handmade, table.day_zero = True, (book.epoch - datetime(1970, 1, 1)).days
                table.notes = (f"sheet {page.title!r}", *found.notes) if len(book.worksheets) > 1 else found.notes
                table.units = [units[k] for k in used] if (units := found.units_in(head)) else []
                tables[page.title] = table
    if len(tables) != 1:
        cause = (
            f"{len(tables)} sheets with tables" if tables else "no table" + (f" in a sheet {sheet!r}" if sheet else "")
        )
        raise InputError(
            f"{path} has {cause}. Choose with points_layer (--points-layer); "
            f"its sheets are {', '.join(book.sheetnames)}."
        )
    return next(iter(tables.values()))
