"""The first pass: counts, extents, and the distinct places or a fair sample of them, in bounded memory."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array, Field
from femkde.geometry.interior import NOWHERE
from femkde.points.placement import Placement
from femkde.tables.source import Rows, Source

BUCKETS = 2**15  # of the sketch, which then gives the sum of squared weights within about 1%
SKETCH_NOISE = 0.05  # several times that error: the sketch must exceed the rows' own sum by this to show any repeats
MARGIN = 0.1  # of the box: places this far outside are kept too, as rounding may have put them there
PROBED = 500  # outside points of a chunk whose distance is measured, as that is slow and only goes into a message
LARGEST_KEY = np.uint64(2**64 - 1)
MULTIPLIERS = 0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9  # odd numbers that mix bits well, from SplitMix64


def hash_rows(xy: Array) -> Array:
    """Return well-mixed 64-bit keys (n,) of points (n, d), which are equal for equal coordinates."""
    key = np.zeros(len(xy), np.uint64)
    for column in xy.T:
        key += (column + 0.0).view(np.uint64)  # adding 0 turns -0 into 0
        for multiplier in MULTIPLIERS:
            key ^= key >> np.uint64(32)
            key *= np.uint64(multiplier)
    return key


def place_keys(xy: Array) -> Array:
    """Return a key (n,) for each of the points (n, 2 or 3), which is quick to sort and equal only at one place."""
    return xy[:, 0] + 1j * xy[:, 1] if xy.shape[1] == 2 else hash_rows(xy)


def bucket_of(key: Array) -> Array:
    """Return each key's bucket in the sketch. It comes from the middle bits, as the high ones choose the sample."""
    return (key >> np.uint64(20)).view(np.int64) & (BUCKETS - 1)


@dataclass(frozen=True)
class Places:
    """Keys (k,), coordinates as given (k, d), and the summed weight (k,) at each."""

    key: Array
    xy: Array
    weight: Array

    def take(self, which: Array) -> Places:
        """Return the places that an index or a mask picks."""
        return Places(self.key[which], self.xy[which], self.weight[which])


@dataclass(frozen=True)
class Totals:
    """The counts and sums of one pass. The weights are those of the points that are used."""

    inside: int
    outside: int
    missing: int  # rows that lack a coordinate or a weight
    extent: Array  # (2, d) of all points, as given
    zeros: int  # rows at exactly (0, 0)
    farthest: float  # the greatest distance of a point from the region
    gap_sum: float  # of the distances by which the points inside are off a surface
    outside_sum: float  # of those by which the other points are outside
    widest_gap: float
    weight: float
    squares: float  # the sum over rows of the squared weight
    sketch: Array  # (BUCKETS,) the weights, summed by the bucket of their key

    def __add__(self, other: Totals) -> Totals:
        low = np.minimum(self.extent[0], other.extent[0])
        high = np.maximum(self.extent[1], other.extent[1])
        return Totals(
            inside=self.inside + other.inside,
            outside=self.outside + other.outside,
            missing=self.missing + other.missing,
            extent=np.array([low, high]),
            zeros=self.zeros + other.zeros,
            farthest=max(self.farthest, other.farthest),
            gap_sum=self.gap_sum + other.gap_sum,
            outside_sum=self.outside_sum + other.outside_sum,
            widest_gap=max(self.widest_gap, other.widest_gap),
            weight=self.weight + other.weight,
            squares=self.squares + other.squares,
            sketch=self.sketch + other.sketch,
        )

    @property
    def place_squares(self) -> float:
        """The sum over distinct places of the squared weight, estimated as Alon, Matias and Szegedy do."""
        estimate = float(np.sum((self.sketch[::2] - self.sketch[1::2]) ** 2))
        return estimate if estimate > (1 + SKETCH_NOISE) * self.squares else self.squares

    @property
    def n_eff(self) -> float:
        """The number of independent points that the weights are worth, if the rows at one place count as one."""
        return self.weight**2 / self.place_squares


@dataclass(frozen=True)
class Survey:
    """A source of points, with what one pass over it has shown. Each step of the cleaning starts from one."""

    source: Source
    placement: Placement
    most_places: int  # that are held in memory
    totals: Totals
    places: Places  # all of them, or a fair sample of `most_places`

    @classmethod
    def of(cls, source: Source, placement: Placement, most_places: int, rounding: Field | None = None) -> Survey:
        """Pass over the points once. With a `rounding`, points that it moves to one place count as that place."""
        return cls(source, placement, most_places, *_survey(source, placement, most_places, rounding))

    def repeated_on(self, source: Source) -> Survey:
        """Return the survey of another source, in the same region and with the same limit on the places."""
        return Survey.of(source, self.placement, self.most_places)

    @property
    def complete(self) -> bool:
        """Whether the `places` are all that there are."""
        return len(self.places.key) < self.most_places

    @property
    def sampled_fraction(self) -> float:
        """The fraction of all places that are among the `places`."""
        if self.complete:
            return 1.0
        return float(self.places.key[-1]) / float(LARGEST_KEY)  # the keys are uniform, and the lowest are kept


def _survey(
    source: Source, placement: Placement, most_places: int, rounding: Field | None = None
) -> tuple[Totals, Places]:
    """Pass over the points once. If fewer than `most_places` places come back, those are all there are."""
    surveyor = _Surveyor(placement, most_places, rounding)
    totals, batches = source.reduce(surveyor.of_chunk, surveyor.merge)
    return totals, _lowest(batches, most_places)


class _Progress(NamedTuple):
    """The totals of some chunks, and batches of their places that are not yet merged."""

    totals: Totals
    batches: list[Places]


class _Surveyor:
    """Surveys chunks, and merges what they show."""

    def __init__(self, placement: Placement, most_places: int, rounding: Field | None) -> None:
        self.placement = placement
        self.most_places = most_places
        self.rounding = rounding
        self.highest_key = LARGEST_KEY  # no higher key can be among the lowest; it falls as chunks are merged

    def of_chunk(self, rows: Rows) -> _Progress:
        """Return the totals and the places of one chunk."""
        plane = self.placement.to_plane(rows.xy)
        gaps = self.placement.gaps(plane)
        inside = np.isfinite(gaps)
        n_inside = int(np.count_nonzero(inside))
        n_outside = len(rows.xy) - n_inside
        some_left_out = n_outside > 0 and self.placement.outside != "snap"

        xy = rows.xy if self.rounding is None else self.rounding(rows.xy)
        key, weights = hash_rows(xy), rows.weights
        places = self._candidates(key, xy, weights, plane if some_left_out else None)

        if some_left_out:
            key = key[inside]
            weights = None if weights is None else weights[inside]
        farthest = mean_outside = 0.0
        if n_outside and self.placement.outside != "drop":
            farthest, mean_outside = self._farthest_and_mean(plane[~inside])
        on_y_axis = rows.xy[rows.xy[:, 0] == 0]
        totals = Totals(
            inside=n_inside,
            outside=n_outside,
            missing=rows.missing,
            extent=np.array([[column.min(initial=np.inf), column.max(initial=-np.inf)] for column in rows.xy.T]).T,
            zeros=int(np.count_nonzero(~on_y_axis.any(axis=1))),
            farthest=farthest,
            gap_sum=float(gaps.sum(where=inside)),
            outside_sum=mean_outside * n_outside,
            widest_gap=float(gaps.max(where=inside, initial=0)),
            weight=len(key) if weights is None else weights.sum(),
            squares=len(key) if weights is None else np.square(weights).sum(),
            sketch=np.bincount(bucket_of(key), weights, BUCKETS).astype(float),
        )
        return _Progress(totals, [places])

    def merge(self, one: _Progress, other: _Progress) -> _Progress:
        """Join two results. Their places are sorted only once they are twice too many, as sorting is slow."""
        batches = one.batches + other.batches
        if sum(len(batch.key) for batch in batches) > 2 * self.most_places:
            batches = [self._thinned(batches)]
        return _Progress(one.totals + other.totals, batches)

    def _candidates(self, key: Array, xy: Array, weights: Array | None, plane: Array | None) -> Places:
        """Return the points that may end up in the sample. If their `plane` is given, those far outside may not."""
        kept = np.flatnonzero(key <= self.highest_key)
        if weights is not None:
            kept = kept[weights[kept] > 0]
        if plane is not None:
            low, high = self.placement.box
            margin = MARGIN * (high - low)
            near_region = ((plane[kept] >= low - margin) & (plane[kept] <= high + margin)).all(axis=1)
            kept = kept[near_region]
        places = Places(key[kept], xy[kept], np.ones(len(kept)) if weights is None else weights[kept])
        return self._thinned([places]) if len(kept) > self.most_places else places

    def _thinned(self, batches: list[Places]) -> Places:
        """Return the places with the lowest keys, and note the key above which later chunks need keep nothing."""
        places = _lowest(batches, self.most_places)
        if len(places.key) == self.most_places:
            self.highest_key = min(self.highest_key, places.key[-1])
        return places

    def _farthest_and_mean(self, plane: Array) -> tuple[float, float]:
        """Return two measures of the distances from the region. Of many points, the extreme ones and a sample serve."""
        plane = plane.clip(-NOWHERE, NOWHERE)
        if len(plane) > PROBED:
            extremes = plane[np.append(plane.argmin(axis=0), plane.argmax(axis=0))]
            plane = np.vstack([extremes, plane[:: len(plane) // PROBED]])
        distances = np.linalg.norm(plane - self.placement.region.nearest(plane), axis=1)
        return float(distances.max()), float(distances.mean())


def _lowest(batches: list[Places], count: int) -> Places:
    """Return the `count` distinct places with the lowest keys. Order and chunking cannot change which those are."""
    key = np.concatenate([batch.key for batch in batches])
    xy = np.concatenate([batch.xy for batch in batches])
    weight = np.concatenate([batch.weight for batch in batches])
    order = np.argsort(key)
    key = key[order]
    is_first = np.ones(len(key), bool)
    is_first[1:] = key[1:] != key[:-1]
    starts = np.flatnonzero(is_first)
    summed = np.add.reduceat(weight[order], starts)
    kept = starts[:count]
    return Places(key[kept], xy[order[kept]], summed[:count])
