"""Heaps: places that dwarf all around them, such as a geocoder's default address, a den or a huge weight."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.points.survey import Places, Survey, bucket_of, hash_rows
from femkde.tables.source import Edited, Rows

DOMINANT = 0.05  # of the squared weights of all lighter places: a place with less hardly lowers the effective number
LEAST_REST = 1e-4  # of all squared weights: the lighter places count for at least this, as a difference can be noise
TOWERING = 8  # times the median weight of the nearest places, which is more than chance gives among counts
NEIGHBOURS = 6  # the ring of places around one: enough for a median that another heap does not move
MOST_HEAPS = 0.2  # of the places: if more are heavy, that is the nature of the data
NAMED_SHARE = 0.02  # of the rows: a heap this large would have swayed an automatic bandwidth, so it is named
NAMED_SHARE_IF_HARMLESS = 0.1  # under a given bandwidth, or of weights, which are often uneven on purpose


@dataclass(frozen=True)
class Levelled:
    """The points with each heap cut down to the weight that is usual beside it, and what was cut off."""

    survey: Survey
    excess: Rows | None  # the heaps in the plane, with their excess as shares of the total weight


@dataclass(frozen=True)
class _Heaps:
    """The `places` of the heaps, heaviest first, and the weight (k,) that is usual beside each."""

    places: Places
    usual: Array


def level_heaps(survey: Survey, automatic: bool) -> Levelled:
    """Set the excess of any heaps apart, so that it does not sway the smoothing, and warn of a large one."""
    heaps = _find_heaps(survey)
    if heaps is None:
        return Levelled(survey, None)
    places, total = heaps.places, float(survey.totals.weight)
    _warn_of_large(places, total, survey.source.quantity, automatic)
    plane, _ = survey.placement.place(places.xy)
    excess = Rows(plane, (places.weight - heaps.usual) / total)
    source = Edited.keeping(survey.source, partial(_elsewhere, places.key), extra=Rows(places.xy, heaps.usual))
    return Levelled(survey.repeated_on(source), excess)


def _find_heaps(survey: Survey) -> _Heaps | None:
    """Return the places that both dominate the whole and tower over their neighbours, if there are any."""
    sample = survey.places
    candidates = sample if survey.complete else _in_heavy_buckets(survey)
    if candidates is None or len(sample.key) <= NEIGHBOURS:
        return None
    if candidates.weight.max(initial=0) < TOWERING * sample.weight.min():
        return None

    order = np.argsort(-candidates.weight, kind="stable")
    if survey.placement.outside != "snap":
        _, used = survey.placement.place(candidates.xy[order])
        order = order[used]
    weight = candidates.weight[order]
    squares = np.sum(weight**2) if survey.complete else survey.totals.place_squares
    count = min(_count_dominant(weight, squares), int(MOST_HEAPS * len(sample.key)))
    if not count:
        return None
    dominant = candidates.take(order[:count])

    _, nearest = KDTree(sample.xy, balanced_tree=False).query(dominant.xy, NEIGHBOURS + 1)
    neighbours = nearest[:, 1:]  # the very nearest is the place itself, if that is in the sample
    usual = np.median(sample.weight[neighbours], axis=1)
    towering = dominant.weight >= TOWERING * usual
    return _Heaps(dominant.take(towering), usual[towering]) if towering.any() else None


def _in_heavy_buckets(survey: Survey) -> Places | None:
    """Return the places in any dominant buckets of the sketch, by a further pass.

    A sample of the places has probably missed a heap, but the sketch has not.
    """
    sketch = survey.totals.sketch
    excess = sketch - np.median(sketch)
    count = _count_dominant(np.sort(excess[excess > 0])[::-1], survey.totals.place_squares)
    if not count:
        return None
    buckets = np.argsort(-excess)[:count]
    return survey.repeated_on(Edited.keeping(survey.source, partial(_in_buckets, buckets))).places


def _count_dominant(weight: Array, squares: float) -> int:
    """Count the falling weights down to the last that is `DOMINANT`, given the sum of the `squares` of all weights."""
    weight = weight[: int(MOST_HEAPS * len(weight)) + 1]
    lighter_squares = np.maximum(squares - np.cumsum(weight**2), LEAST_REST * squares)
    dominant = np.flatnonzero(weight**2 > DOMINANT * lighter_squares)
    return int(dominant[-1]) + 1 if len(dominant) else 0


def _warn_of_large(heaps: Places, total: float, quantity: str, automatic: bool) -> None:
    """Name the heaviest heap, if it holds a large share of the `total` weight."""
    shares = heaps.weight / total
    counts_rows = quantity == "points"
    least_share = NAMED_SHARE if counts_rows and automatic else NAMED_SHARE_IF_HARMLESS
    large = int(np.count_nonzero(shares >= least_share))
    if not large:
        return
    place = ", ".join(f"{value:.10g}" for value in heaps.xy[0])
    whole = "rows" if counts_rows else "weight"
    others = f", and {counted(large - 1, 'other place')} over {least_share:.0%}" if large > 1 else ""
    warn(
        f"The one place ({place}) holds {shares[0]:.0%} of the {whole}{others}. It shows as a peak, and does not set "
        "the smoothing elsewhere. If it is a default address or another stand-in, remove those rows."
    )


def _elsewhere(keys: Array, rows: Rows) -> Array:
    return ~np.isin(hash_rows(rows.xy), keys)


def _in_buckets(buckets: Array, rows: Rows) -> Array:
    return np.isin(bucket_of(hash_rows(rows.xy)), buckets)
