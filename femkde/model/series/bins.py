"""`Bins`: runs of slots, few enough that each can have a map."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.tables.slots import Slots

BINS = 24  # as the frames are by default
MOST_SINGLE = 56  # slots that each get a bin, as a year of weeks does
MOST_BINS = 96  # under a narrow bandwidth that the user gives
CROWDED = 1 / 3  # if the events fill no more than this share of even bins, the bins follow them halfway


@dataclass(frozen=True, eq=False)
class Bins:
    """The bin `of_slot` (slots,), the `positions` (slots,) of the slots from 0 to 1, and whether those ends meet."""

    of_slot: Array
    positions: Array
    cyclic: bool

    @classmethod
    def of(cls, slots: Slots, totals: Array, bandwidth: float | None = None) -> Bins:
        """Return the bins for the weight (slots,) in each slot. Under a given `bandwidth` they are even in time."""
        sizes, count = slots.lengths / slots.span, BINS
        shares = totals / totals.sum()
        in_even_bins = np.bincount(((np.cumsum(sizes) - sizes / 2) * BINS).astype(int), shares)
        if bandwidth is not None:
            count = int(np.clip(slots.span / bandwidth, BINS, MOST_BINS))
        elif 1 / np.sum(in_even_bins**2) < CROWDED * min(BINS, len(slots)):
            sizes = (sizes + shares) / 2
        positions = np.cumsum(sizes) - sizes / 2
        numbers = np.arange(len(slots)) if len(slots) <= max(count, MOST_SINGLE) else np.floor(positions * count)
        return cls(np.unique(numbers, return_inverse=True)[1], positions, bool(slots.line.period))

    def finer(self, count: int) -> Bins:
        """Return about so many bins over the same positions, unless these are already as many."""
        numbers = np.unique(np.floor(self.positions * count), return_inverse=True)[1]
        return replace(self, of_slot=numbers) if count > len(self) and numbers[-1] >= len(self) else self

    def __len__(self) -> int:
        return int(self.of_slot[-1]) + 1

    @property
    def centres(self) -> Array:
        """The mean position (bins,) of each bin's slots."""
        return self.mean_of(self.positions)

    def mean_of(self, values: Array) -> Array:
        """Return the mean (bins,) over each bin of values (slots,)."""
        return np.bincount(self.of_slot, values) / np.bincount(self.of_slot)

    def summed(self, loads: sparse.csr_array) -> Array:
        """Return loads (n, slots) as loads (n, bins)."""
        slots = np.arange(len(self.of_slot))
        return (loads @ sparse.csr_array((np.ones(len(slots)), (slots, self.of_slot)))).toarray()

    def blends_for(self, finer: Bins) -> Array:
        """Return the matrix (bins, finer bins) that gives each of those a blend of these."""
        if finer is self:
            return np.eye(len(self))
        return finer.summed(self.interpolation()) / np.bincount(finer.of_slot)

    def kernel(self, width: float) -> Array:
        """Return the Gaussian weights (bins, bins) between the bins, for a width as a share of the length."""
        if not width:
            return np.eye(len(self))
        apart = np.abs(self.centres[:, None] - self.centres)
        if self.cyclic:
            apart = np.minimum(apart, 1 - apart)
        return np.exp(-0.5 * np.minimum(apart / width, 8) ** 2)  # further out it would give slow, subnormal numbers

    def interpolation(self) -> sparse.csr_array:
        """Return the matrix (bins, slots) that gives each slot a blend of the bins before and after it."""
        centres, numbers = self.centres, np.arange(len(self))
        if self.cyclic:
            centres = np.concatenate([centres[-1:] - 1, centres, centres[:1] + 1])
            numbers = np.arange(-1, len(self) + 1)
        between = np.round(np.interp(self.positions, centres, numbers), 9)
        before = np.floor(between).astype(int)
        weights = np.append(1 - (between - before), between - before)
        rows, columns = np.append(before, before + 1) % len(self), np.tile(np.arange(len(between)), 2)
        matrix = sparse.csr_array((weights, (rows, columns)), (len(self), len(between)))
        matrix.eliminate_zeros()
        return matrix
