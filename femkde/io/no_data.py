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
    """The values in the blocks that are plainly codes for no data. The blocks hold the numbers as they are stored.

    Codes are the only negative values and far below 0, or else the greatest value of a wide type and far above the
    rest. The latter are sought only if `high_too`, since in a friction a great value is a wall.
    A raster that holds nothing else is taken at its word.
    """
    whole = np.issubdtype(dtype, np.integer) and np.dtype(dtype).itemsize > 1
    greatest = np.float32(np.iinfo(dtype).max if whole else HUGE)
    negative: set[float] = set()
    high: set[float] = set()
    largest_ordinary = 0.0
    for block in blocks:
        below = block * np.float64(scale) + offset < 0
        if len(negative) <= MOST_CODES:
            negative.update(np.unique(block[below])[: MOST_CODES + 1].tolist())
        if len(high) <= MOST_CODES:
            high.update(np.unique(block[block >= greatest])[: MOST_CODES + 1].tolist())
        largest_ordinary = max(largest_ordinary, float(np.abs(block).max(where=~below & (block < greatest), initial=0)))
    codes: list[float] = []
    if len(negative) <= MOST_CODES and all(value <= MILDEST_CODE for value in negative):
        codes += sorted(negative)
    if high_too and len(high) <= MOST_CODES and STANDS_OUT * largest_ordinary < greatest:
        codes += sorted(high)
    return codes if largest_ordinary else []
