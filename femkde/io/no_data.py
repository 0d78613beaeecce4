"""Values that stand for no data in a raster whose file does not say so."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from femkde.base.arrays import Array

MILDEST_CODE = -99  # codes such as -99, -200 and -99999 lie at or below this, and slips of arithmetic far above
MOST_CODES = 2  # more distinct negative values than this are measurements
HUGE = 1e30  # only a code is as large as this, such as the greatest 32-bit float
STANDS_OUT = 2  # a type's greatest value is a code if it is this many times any other


def undeclared_codes(blocks: Sequence[Array], dtype: str, scale: float, offset: float, high_too: bool) -> list[float]:
    """Return the values that are plainly codes for no data. The blocks hold the numbers as they are stored.

    Codes are the only negative values and far below 0, or else the greatest value of a wide type and far above the
    rest. The latter are sought only if `high_too`, since in a friction a great value is a wall.
    A raster that holds nothing else is taken at its word.
    """
    is_wide_integer = np.issubdtype(dtype, np.integer) and np.dtype(dtype).itemsize > 1
    least_high = np.float32(np.iinfo(dtype).max if is_wide_integer else HUGE)
    negative: set[float] = set()
    high: set[float] = set()
    largest_ordinary = 0.0
    for block in blocks:
        is_negative = block * np.float64(scale) + offset < 0
        _collect(negative, block, is_negative)
        _collect(high, block, block >= least_high)
        is_ordinary = ~is_negative & (block < least_high)
        largest_in_block = float(np.abs(block).max(where=is_ordinary, initial=0))
        largest_ordinary = max(largest_ordinary, largest_in_block)
    if not largest_ordinary:
        return []
    codes: list[float] = []
    if len(negative) <= MOST_CODES and all(value <= MILDEST_CODE for value in negative):
        codes += sorted(negative)
    if high_too and len(high) <= MOST_CODES and STANDS_OUT * largest_ordinary < least_high:
        codes += sorted(high)
    return codes


def _collect(distinct: set[float], block: Array, chosen: Array) -> None:
    """Add the `chosen` values of a block to the set, until it has too many for them to be codes."""
    if len(distinct) <= MOST_CODES:
        distinct.update(np.unique(block[chosen])[: MOST_CODES + 1].tolist())
