"""Heaps: places that dwarf all around them, such as a geocoder's default address, a den or a huge weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.points.placement import Placement
from femkde.points.survey import Places, Survey, bucket_of, hash_rows, survey
from femkde.tables.source import Edited, Rows, Source

LOUD = 0.05  # a heap's squared weight is at least this share of the sum of those of all lighter places,
TOWERING = 8  # and its weight this many times the median of the places nearest to it
NEIGHBOURS = 6
MOST_HEAPS = 0.2  # of the places
LARGE = 0.02  # of the rows: a heap that has swayed no bandwidth, or is one of weights, is named from five times that


@dataclass(frozen=True)
class Heaps:
    """The `places`, heaviest first, and the weight (k,) that is usual beside each."""

    places: Places
    usual: Array

    @property
    def excess(self) -> Array:
        """(k,) weight beyond the usual."""
        return self.places.weight - self.usual

    def levelled(self, source: Source) -> Source:
        """The source with each heap cut down to the usual weight."""
        return Edited.keeping(source, partial(_elsewhere, self.places.key), Rows(self.places.xy, self.usual))

    def warn(self, total: float, quantity: str, automatic: bool) -> None:
        """Name the heaviest, if it holds a large share."""
        shares, rows = self.places.weight / total, quantity == "points"
        large = np.count_nonzero(shares >= LARGE * (1 if rows and automatic else 5))
        if large:
            place = ", ".join(f"{value:.10g}" for value in self.places.xy[0])
            others = f", and {counted(int(large) - 1, 'other place')} over {LARGE:.0%}" if large > 1 else ""
            warn(
                f"The one place ({place}) holds {shares[0]:.0%} of the {'rows' if rows else 'weight'}{others}. It "
                "shows as a peak, and does not set the smoothing elsewhere. If it is a default address or another "
                "stand-in, remove those rows."
            )


def find_heaps(source: Source, placement: Placement, found: Survey, sample: Places, keep: int) -> Heaps | None:
    """The heaps, if there are any. A `sample` of `keep` places may have missed them, but the sketch has not."""
    places, squares = sample, None
    if len(sample.key) >= keep:
        squares, excess = found.place_squares, found.sketch - np.median(found.sketch)
        loud = _loud(np.sort(excess[excess > 0])[::-1], squares)
        buckets = np.argsort(-excess)[:loud]
        if not loud:
            return None
        places = survey(Edited.keeping(source, partial(_in_buckets, buckets)), placement, keep)[1]
    if len(sample.key) <= NEIGHBOURS or places.weight.max(initial=0) < TOWERING * sample.weight.min():
        return None
    order = np.argsort(-places.weight, kind="stable")
    if squares is None or placement.outside != "snap":
        order = order[placement.place(places.xy[order])[1]]
    weight = places.weight[order]
    order = order[: min(_loud(weight, squares or np.sum(weight**2)), int(MOST_HEAPS * len(sample.key)))]
    if not len(order):
        return None
    near = KDTree(sample.xy, balanced_tree=False).query(places.xy[order], NEIGHBOURS + 1)[1][:, 1:]
    usual = np.median(sample.weight[near], axis=1)
    towering = places.weight[order] >= TOWERING * usual
    order = order[towering]
    heaps = Places(places.key[order], places.xy[order], places.weight[order])
    return Heaps(heaps, usual[towering]) if len(order) else None


def _loud(weight: Array, squares: float) -> int:
    """How many of the falling weights there are down to the last that is `LOUD` beside the rest of the `squares`."""
    weight = weight[: int(MOST_HEAPS * len(weight)) + 1]
    loud = np.flatnonzero(weight**2 > LOUD * np.maximum(squares - np.cumsum(weight**2), 1e-4 * squares))
    return int(loud[-1]) + 1 if len(loud) else 0


def _elsewhere(keys: Array, rows: Rows) -> Array:
    return ~np.isin(hash_rows(rows.xy), keys)


def _in_buckets(buckets: Array, rows: Rows) -> Array:
    return np.isin(bucket_of(hash_rows(rows.xy)), buckets)
