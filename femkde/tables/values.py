"""The values of a mean: numbers of either sign, or yes and no, from a column or from an array."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.tables.arrow import from_texts, to_floats, to_mask
from femkde.tables.cells import cell_text
from femkde.tables.numbers import PADDING, QUOTED_LENGTH, bad_value, empty_cells, has_text, is_text, text_of, to_numbers
from femkde.tables.options import FILTER, VALUES
from femkde.tables.table import Batch, to_arrow

_YES = from_texts(["true", "yes"])
_NO = from_texts(["false", "no"])
CURRENCIES = ("R$", "$", "£", "€", "¥", "₹")
FOR_CATEGORIES = "If the column holds categories, compare them with `femkde risk`, or give a column of 0 and 1"


@dataclass(frozen=True)
class ValueColumn:
    """The `column` of a table that holds the values, and how its cells are read."""

    column: int
    name: str | None  # None if the user gave an array
    mark: str = "."
    is_yes_no: bool = False
    currency: str = ""  # the sign that stands beside the numbers

    def without_currency(self, batch: Batch) -> Batch:
        """Return a batch whose last column is this one, with the sign of the currency taken out of that."""
        *others, cells = batch.columns
        if not self.currency or not is_text(cells):
            return batch
        plain = pc.replace_substring(text_of(cells), self.currency, "")
        return Batch([*others, plain], batch.rows, batch.origin)

    def read(self, batch: Batch) -> Array:
        """Return finite values (n,) from a batch of this one column, with NaN for an empty cell. Refuse any other."""
        [cells] = batch.columns
        values = to_numbers(self.without_currency(batch), 0, None, self.mark)
        if self.is_yes_no:
            is_zero_or_one = (values == 0) | (values == 1)
            values = np.where(is_zero_or_one, values, _yes_and_no(cells))
        is_bad = ~np.isfinite(values)
        if is_bad.any():
            is_bad &= ~empty_cells(cells)
        if is_bad.any():
            place = int(is_bad.argmax())
            problem = self._problem(cell_text(cells, place), values[place])
            raise bad_value(batch, 0, self.name or "values", place, problem)
        return values

    def _problem(self, cell: str, number: float) -> str:
        """Return what is wrong with a cell that was read as that number, and the cure."""
        cure = "Correct it, or leave it empty"
        if self.name is not None:
            condition = f"{self.name}!={cell.strip()[:QUOTED_LENGTH]}"
            cure = f"Correct it, or leave out such rows with {FILTER} {condition!r}"
        if np.isinf(number):
            return f"is infinite, and so would the mean be. {cure}"
        fault = "is neither yes nor no" if self.is_yes_no else "is not a number"
        return f"{fault}, so it has no mean. {cure}. {FOR_CATEGORIES}"


def first_filled(batches: Iterable[Batch]) -> pa.Array | None:
    """Return the cells of the first batch of one column that are not all empty, or None if there is no such batch."""
    for batch in batches:
        [cells] = batch.columns
        if not empty_cells(cells).all():
            return cells
    return None


def currency_of(cells: pa.Array | None) -> str:
    """Return the sign of a currency in the first filled cell, or nothing. A cell with another sign is no number."""
    if cells is None or not is_text(cells):
        return ""
    first = cell_text(cells, int(empty_cells(cells).argmin()))
    return next((sign for sign in CURRENCIES if sign in first), "")


def holds_yes_and_no(cells: pa.Array) -> bool:
    """Return whether the cells are booleans, or most of those that are filled say true, false, yes or no."""
    if pa.types.is_boolean(cells.type):
        return True
    words = np.count_nonzero(np.isfinite(_yes_and_no(cells)))
    filled = np.count_nonzero(~empty_cells(cells))
    return bool(words > filled / 2)


def _yes_and_no(cells: pa.Array) -> Array:
    """Return (n,) 1 where a cell says true or yes, 0 where it says false or no, and NaN elsewhere."""
    if not has_text(cells):
        return np.full(len(cells), np.nan)
    words = pc.utf8_lower(pc.utf8_trim(text_of(cells), PADDING))
    says_yes = to_mask(pc.is_in(words, _YES))
    says_no = to_mask(pc.is_in(words, _NO))
    return np.select([says_yes, says_no], [1.0, 0.0], np.nan)


def checked_values(given: Any, count: int) -> Array:
    """Return the values of `count` points as floats (n,), with NaN for those that are missing, or refuse them."""
    if isinstance(given, str):
        raise InputError(f"values={given!r} names a column, but the points are not a table. Give an array.")
    try:
        array = np.asanyarray(given)
    except ValueError as error:
        raise InputError("The values are not a flat array. Give one number for each point.") from error
    if array.shape != (count,):
        raise InputError(
            f"There are {count:,} points but the values have shape {array.shape}. "
            f"For {VALUES}, name a column or give one number for each point."
        )
    values = _as_floats(array)
    if np.isinf(values).any():
        first = np.isinf(values).argmax()
        raise InputError(
            f"Values must be finite, but the one at index {first} is {values[first]:g}. "
            "Set it to NaN to leave its point out."
        )
    return values


def _as_floats(array: Array) -> Array:
    """Return numbers or booleans (n,) as floats, with NaN for None, NA and masked entries. Refuse anything else."""
    if array.dtype.kind in "biuf":
        return np.ma.filled(array.astype(float), np.nan)
    if array.dtype.kind == "O":
        cells = to_arrow(array)
        kinds = pa.types.is_floating, pa.types.is_integer, pa.types.is_decimal, pa.types.is_boolean, pa.types.is_null
        if any(is_kind(cells.type) for is_kind in kinds):
            return to_floats(cells)
    raise InputError(
        "The values are not all numbers or booleans: text and dates have no mean. Convert them, with NaN where there "
        "is none. If they are categories, compare them with relative_risk (`femkde risk`), or give 0 and 1."
    )
