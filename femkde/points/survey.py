"""The first pass: counts, extents, and the distinct places or a fair sample of them, in bounded memory."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.base.arrays import Array, Field
from femkde.geometry.interior import NOWHERE
from femkde.points.placement import Placement
from femkde.tables.source import Rows, Source

BUCKETS = 2**15  # of the sketch, which then gives the sum of squared weights within about 1%
MARGIN = 0.1  # of the box: places this far outside are kept too, as rounding may have put them there
PROBED = 500  # outside points of a chunk whose distance is measured
EVERYTHING = np.uint64(2**64 - 1)


def hash_rows(xy: Array) -> Array:
    """(n,) well-mixed 64-bit keys, equal for equal coordinates."""
    key = np.zeros(len(xy), np.uint64)
    for column in xy.T:
        key += (column + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
        for multiplier in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9):
            key ^= key >> np.uint64(32)
            key *= np.uint64(multiplier)
    return key


def bucket_of(key: Array) -> Array:
    """Each key's place in the sketch."""
    return (key >> np.uint64(20)).view(np.int64) & (BUCKETS - 1)


@dataclass(frozen=True)
class Places:
    """Keys (k,), coordinates as given (k, d), and the summed weight (k,) at each."""

    key: Array
    xy: Array
    weight: Array


def _lowest(parts: list[Places], keep: int) -> Places:
    """The `keep` distinct places with the lowest keys. Order and chunking cannot change which those are."""
    key, xy, weight = (np.concatenate([getattr(part, name) for part in parts]) for name in ("key", "xy", "weight"))
    order = np.argsort(key)
    key = key[order]
    starts = np.flatnonzero(np.append(True, key[1:] != key[:-1])[: len(key)])
    summed = np.add.reduceat(weight[order], starts)
    return Places(key[starts[:keep]], xy[order[starts[:keep]]], summed[:keep])


@dataclass(frozen=True)
class Survey:
    """What one pass found. Weights are those of the points that are used."""

    inside: int
    outside: int
    missing: int
    extent: Array  # (2, d) of all points, as given
    zeros: int  # rows at exactly (0, 0)
    farthest: float  # from the region, of those outside
    weight: float
    squares: float  # sum over rows of the squared weight
    sketch: Array  # weights summed by key bucket
    parts: list[Places]

    @property
    def place_squares(self) -> float:
        """The sum over distinct places of the squared weight, estimated as Alon, Matias and Szegedy do."""
        estimate = float(np.sum((self.sketch[::2] - self.sketch[1::2]) ** 2))
        return estimate if estimate > 1.05 * self.squares else self.squares


class _Surveyor:
    def __init__(self, placement: Placement, keep: int, rounding: Field | None) -> None:
        self.placement, self.keep, self.rounding = placement, keep, rounding
        self.limit = EVERYTHING  # no higher key can be among the lowest; it falls as chunks are merged

    def __call__(self, rows: Rows) -> Survey:
        placement, weights = self.placement, rows.weights
        plane = placement.to_plane(rows.xy)
        inside = placement.region.contains(plane)
        count = int(np.count_nonzero(inside))
        xy = rows.xy if self.rounding is None else self.rounding(rows.xy)
        key = hash_rows(xy)

        kept = np.flatnonzero(key <= self.limit)
        if weights is not None:
            kept = kept[weights[kept] > 0]
        if count < len(xy) and placement.outside != "snap":
            low, high = placement.box
            margin = MARGIN * (high - low)
            kept = kept[((plane[kept] >= low - margin) & (plane[kept] <= high + margin)).all(axis=1)]
        places = Places(key[kept], xy[kept], np.ones(len(kept)) if weights is None else weights[kept])
        if len(kept) > self.keep:
            places = self._lowest([places])

        if count < len(xy) and placement.outside != "snap":
            key, weights = key[inside], None if weights is None else weights[inside]
        total, squares = (len(key), len(key)) if weights is None else (weights.sum(), np.square(weights).sum())
        sketch = np.bincount(bucket_of(key), weights, BUCKETS).astype(float)
        extent = np.array([[column.min(initial=np.inf), column.max(initial=-np.inf)] for column in rows.xy.T]).T
        farthest = self._farthest(plane[~inside]) if count < len(xy) and placement.outside != "drop" else 0.0
        zeros = int(np.count_nonzero(~rows.xy[rows.xy[:, 0] == 0].any(axis=1)))
        return Survey(count, len(xy) - count, rows.missing, extent, zeros, farthest, total, squares, sketch, [places])

    def merge(self, a: Survey, b: Survey) -> Survey:
        parts = a.parts + b.parts
        if sum(len(part.key) for part in parts) > 2 * self.keep:
            parts = [self._lowest(parts)]
        extent = np.array([np.minimum(a.extent[0], b.extent[0]), np.maximum(a.extent[1], b.extent[1])])
        return Survey(
            inside=a.inside + b.inside,
            outside=a.outside + b.outside,
            missing=a.missing + b.missing,
            extent=extent,
            zeros=a.zeros + b.zeros,
            farthest=max(a.farthest, b.farthest),
            weight=a.weight + b.weight,
            squares=a.squares + b.squares,
            sketch=a.sketch + b.sketch,
            parts=parts,
        )

    def _lowest(self, parts: list[Places]) -> Places:
        places = _lowest(parts, self.keep)
        if len(places.key) == self.keep:
            self.limit = min(self.limit, places.key[-1])
        return places

    def _farthest(self, plane: Array) -> float:
        """The greatest distance from the region; of many points, that of the extreme ones and an even share."""
        plane = plane.clip(-NOWHERE, NOWHERE)
        if len(plane) > PROBED:
            extremes = plane[np.append(plane.argmin(axis=0), plane.argmax(axis=0))]
            plane = np.vstack([extremes, plane[:: len(plane) // PROBED]])
        return float(np.linalg.norm(plane - self.placement.region.nearest(plane), axis=1).max())


def survey(source: Source, placement: Placement, keep: int, rounding: Field | None = None) -> tuple[Survey, Places]:
    """Pass over the points once. If fewer than `keep` places come back, those are all there are."""
    surveyor = _Surveyor(placement, keep, rounding)
    found = source.reduce(surveyor, surveyor.merge)
    return found, _lowest(found.parts, keep)
