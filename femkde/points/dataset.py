"""The points of one estimate: all of them for the deposit, and a cleaned sample for choosing the bandwidth."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import UnfitPointsError, counted
from femkde.points.clumps import centres_of, find_clumps, z_order
from femkde.points.heaps import find_heaps
from femkde.points.lattice import Lattice, dispersion, find_lattice, spread
from femkde.points.partly_rounded import spread_rounded_part
from femkde.points.placement import Placement
from femkde.points.report import report
from femkde.points.survey import EVERYTHING, Places, survey
from femkde.tables.source import Rows, Source

Result = TypeVar("Result")

SAMPLE = 2**18  # distinct places held in memory to choose a bandwidth
SMALL_SAMPLE = 2**15  # enough to recognise repeats and rounding when the bandwidth is given
LEAST_PLACES = 3


@dataclass(frozen=True)
class Sample:
    """Points of the plane in `z_order`. Weights add to 1; each stands for `count` (n,) independent points."""

    xy: Array
    weight: Array
    variance: Array
    count: Array
    n_eff: float
    cell: Array | None = None  # (n,) the cell of a lattice over which each is spread
    share: float = 1.0  # of the weight of all the points

    def reduce(self, work: Callable[[Rows], Result]) -> Result:
        """The result of `work` on the points."""
        return work(Rows(self.xy, self.weight, self.variance))


@dataclass(frozen=True)
class Stream:
    """Points too many to hold, read again for each piece of work."""

    source: Source
    placement: Placement
    all_inside: bool
    n_eff: float
    deposits: dict[int, Any] = field(default_factory=dict)  # meshes with their sums, so that none costs two passes

    def reduce(self, work: Callable[[Rows], Result]) -> Result:
        """The sum of the results of `work` on each chunk."""
        return self.source.reduce(partial(_on_placed, self.placement, self.all_inside, work))


Points = Sample | Stream


def _on_placed(placement: Placement, all_inside: bool, work: Callable[[Rows], Result], rows: Rows) -> Result:
    return work(replace(rows, xy=placement.to_plane(rows.xy)) if all_inside else placement.used(rows))


def used_points(source: Source, placement: Placement, every: int = 1) -> Array:
    """One in `every` of the points that are used, in the plane (k, d)."""
    return np.vstack(source.reduce(lambda rows: [placement.used(rows).xy[::every].copy()]))


@dataclass(frozen=True)
class Dataset:
    """What the rest of the pipeline knows of the points."""

    n_points: int
    n_outside: int
    total_weight: float
    points: Points  # as given, but for the excess of any heaps, and with partly rounded ones spread over their cells
    sample: Sample  # near copies merged, and rounded points spread over their cells
    sufficient: bool  # whether the sample holds all that the points can say about the bandwidth
    resolution: Array  # (d,) step of their rounding, in the plane, or 0
    merged: int  # the number of places, if near copies were merged into them
    places: int  # distinct ones in the sample
    heaps: Rows | None  # places that dwarf their neighbours, with their excess as shares of the total weight

    @property
    def for_bandwidth(self) -> Points:
        """What to choose the bandwidth from."""
        return self.sample if self.sufficient else self.points

    def require_spread(self) -> None:
        """Refuse to choose a bandwidth from too few places."""
        if self.places < LEAST_PLACES:
            raise UnfitPointsError(
                f"The points are at only {counted(self.places, 'distinct place')}, too few to choose a bandwidth "
                "from. Give one, as bandwidth=h (--bandwidth H)."
            )


@step("reading the points")
def gather(source: Source, placement: Placement, bounds: Array, metres: float | None, automatic: bool) -> Dataset:
    """Survey the points, report those that cannot be used, and work out how many independent ones there are."""
    keep = SAMPLE if automatic else SMALL_SAMPLE
    found, places = survey(source, placement, keep)
    report(source, found, places, placement, bounds, metres)
    used, outside = found.inside + found.outside * (placement.outside == "snap"), found.outside
    total, heaps = float(found.weight), None
    if (heaped := find_heaps(source, placement, found, places, keep)) is not None:
        heaped.warn(total, source.quantity, automatic)
        heaps = Rows(placement.place(heaped.places.xy)[0], heaped.excess / total)
        source = heaped.levelled(source)
        found, places = survey(source, placement, keep)
    resolution = np.zeros(places.xy.shape[1])
    lattice = find_lattice(places, 1.0 if len(places.key) < keep else float(places.key[-1]) / float(EVERYTHING))
    if lattice is None and automatic and (mixed := spread_rounded_part(source, placement, places, metres)):
        source, resolution = mixed
        found, places = survey(source, placement, keep)
    complete = len(places.key) < keep
    exact = sample = _sample(places, placement)
    n_eff = exact.n_eff if complete else found.weight**2 / found.place_squares
    sufficient, merged, distinct = complete, 0, len(exact.xy)

    if lattice is not None:
        if lattice.jittered:
            cells, places = survey(source, placement, keep, lattice.round)
            sufficient, n_eff = len(places.key) < keep, cells.weight**2 / cells.place_squares
        if sufficient:
            n_eff = places.weight.sum() ** 2 / np.sum(places.weight**2)
        variance = dispersion(source, placement, lattice, places)
        if variance is None:  # too few cells to tell copies from coincidences, and rounding explains the latter
            variance = found.squares / found.weight
        # Gridded weights can be smoother than any counts; the cap only keeps the number finite.
        n_eff = float(np.clip(found.weight / max(variance, 1e-300), n_eff, 1e6 * n_eff))
        exact = replace(exact, variance=exact.weight)
        sample = _spread(places, placement, lattice, n_eff) if sufficient else _sample(places, placement)
        resolution = lattice.lengths(places, placement)
    elif automatic and (label := find_clumps(exact.xy, complete)) is not None:
        sample = sample_of(centres_of(exact.xy, label), np.bincount(label, exact.weight))
        sufficient, n_eff, merged, distinct = True, sample.n_eff, len(sample.xy), len(sample.xy)

    if not sufficient:
        sample = replace(sample, share=min(float(places.weight.sum() / found.weight), 1))
    points = replace(exact, n_eff=n_eff) if complete else Stream(source, placement, not found.outside, n_eff)
    return Dataset(used, outside, total, points, sample, sufficient, resolution, merged, distinct, heaps)


def sample_of(xy: Array, weight: Array) -> Sample:
    """Points (n, d) of the plane, taken to be independent."""
    if not len(xy):
        raise UnfitPointsError(
            "Too few of the points are inside the domain to sample. Filter them to the region first."
        )
    order = np.argsort(z_order(xy), kind="stable")
    weight = weight[order] / weight.sum()
    return Sample(xy[order], weight, weight**2, np.ones(len(xy)), float(1 / np.sum(weight**2)))


def _sample(places: Places, placement: Placement) -> Sample:
    plane, used = placement.place(places.xy)
    return sample_of(plane[used], places.weight[used])


def _spread(places: Places, placement: Placement, lattice: Lattice, n_eff: float) -> Sample:
    order = np.argsort(z_order(places.xy), kind="stable")
    xy, weight, cell = spread(places.xy[order], places.weight[order], placement, lattice, n_eff)
    if not len(xy):
        return _sample(places, placement)
    weight = weight / weight.sum()
    return Sample(xy, weight, weight, weight * n_eff, n_eff, cell)
