"""The points of one estimate: all of them for the deposit, and a cleaned sample for choosing the bandwidth.

`gather` lists the steps of the cleaning. Each takes a frozen value, and returns a new one.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import TINY, Array
from femkde.base.steps import step
from femkde.domains.network import NearLines
from femkde.errors import UnfitPointsError, advice, counted, sentences
from femkde.geometry.interior import Near
from femkde.geometry.mesh import Mesh
from femkde.points.clumps import centres_of, find_clumps, z_order
from femkde.points.evenness import are_evenly_spaced, have_several_each
from femkde.points.heaps import level_heaps
from femkde.points.lattice import Lattice, find_lattice
from femkde.points.partly_rounded import scatter_rounded_part
from femkde.points.placement import Placement
from femkde.points.report import report
from femkde.points.rounded_in_space import warn_if_rounded
from femkde.points.spreading import dispersion, fill_cells
from femkde.points.survey import Survey, place_keys
from femkde.tables.source import Rows, Source

Outcome = TypeVar("Outcome")

SAMPLE = 2**18  # distinct places held in memory to choose a bandwidth
SMALL_SAMPLE = 2**15  # enough to recognise repeats and rounding when the bandwidth is given
POST_STEPS = 1.5  # times the spacing of posts, as their rounding: unlike a lattice's, their rows are not spread out
LEAST_PLACES = 3  # fewer have no spread in the plane
MOST_POINTS_PER_CELL = 1e6  # gridded weights can be smoother than any counts; this only keeps their number finite


@dataclass(frozen=True)
class Sample:
    """Points of the plane that are held in memory, in `z_order`."""

    xy: Array  # (n, d)
    weight: Array  # (n,) adding to 1
    variance: Array  # (n,) proportional to that of each weight
    count: Array  # (n,) the number of independent points that each stands for
    n_eff: float
    cell: Array | None = None  # (n,) the cell of a lattice over which each is spread
    weight_fraction: float = 1.0  # of the weight of all the points

    def reduce(self, work: Callable[[Rows], Outcome]) -> Outcome:
        """Return the result of `work` on the points."""
        return work(Rows(self.xy, self.weight, self.variance))


@dataclass(frozen=True)
class Stream:
    """Points too many to hold, read again for each piece of work."""

    source: Source
    placement: Placement
    all_inside: bool  # and none has to move. If so, no pass need test them again
    n_eff: float
    deposits: dict[Mesh, Array] = field(default_factory=dict)  # so that no mesh costs two passes

    def reduce(self, work: Callable[[Rows], Outcome]) -> Outcome:
        """Return the sum of the results of `work` on each chunk."""
        return self.source.reduce(partial(_on_placed, self.placed, work))

    @property
    def placed(self) -> Callable[[Rows], Rows]:
        """The function that gives the rows of a chunk that are used, in the plane."""
        return partial(_in_plane, self.placement) if self.all_inside else self.placement.used


Points = Sample | Stream


def _on_placed(placed: Callable[[Rows], Rows], work: Callable[[Rows], Outcome], rows: Rows) -> Outcome:
    return work(placed(rows))


def _in_plane(placement: Placement, rows: Rows) -> Rows:
    return replace(rows, xy=placement.to_plane(rows.xy))


def used_points(source: Source, placement: Placement, every: int = 1) -> Array:
    """Return one in `every` of the points that are used, in the plane (k, d)."""
    return np.vstack(source.reduce(lambda rows: [placement.used(rows).xy[::every].copy()]))


@dataclass(frozen=True)
class Cleaned:
    """The points as the estimators take them."""

    points: Points  # as given, except for the excess of any heaps, and with a rounded part scattered over its cells
    sample: Sample  # with near copies merged, and rounded points spread over their cells
    sufficient: bool  # whether the sample holds all that the points can say about the bandwidth
    resolution: Array  # (d,) the step of their rounding, in the plane, or 0
    n_merged: int  # the number of places, if near copies were merged into them, and else 0
    n_places: int  # the number of distinct places in the sample


@dataclass(frozen=True)
class Dataset(Cleaned):
    """What the rest of the pipeline knows of the points: the cleaned ones, their heaps, and their counts."""

    heaps: Rows | None  # places that dwarf their neighbours, with their excess as shares of the total weight
    n_points: int
    n_outside: int
    total_weight: float
    mean_gap: float = 0.0  # by which the points inside were off a surface
    widest_gap: float = 0.0

    @property
    def for_bandwidth(self) -> Points:
        """The points from which to choose the bandwidth."""
        return self.sample if self.sufficient else self.points

    def require_spread(self) -> None:
        """Refuse to choose a bandwidth from too few places."""
        if self.n_places < LEAST_PLACES:
            places = counted(self.n_places, "distinct place")
            cause = f"The points are at only {places}, too few to choose a bandwidth from."
            raise UnfitPointsError(sentences(cause, advice("bandwidth", "Give one, as bandwidth=h (--bandwidth H).")))


@step("reading the points")
def gather(source: Source, placement: Placement, bounds: Array, metres: float | None, automatic: bool) -> Dataset:
    """Survey the points, report those that cannot be used, and clean the rest.

    Args:
        bounds: The corners (2, d) of the domain, in the user's coordinates.
        metres: The length of the plane's unit, if it is known.
        automatic: Whether a bandwidth is to be chosen. That needs a larger sample, and more cleaning.
    """
    survey = Survey.of(source, placement, SAMPLE if automatic else SMALL_SAMPLE)
    report(survey, bounds, metres)
    levelled = level_heaps(survey, automatic)
    is_in_space = survey.places.xy.shape[1] == 3  # the cells of a lattice in space would not lie along a surface
    is_thin = is_in_space or isinstance(placement.region, Near)  # nor would those of the plane lie along a line
    lattice = None if is_thin else find_lattice(levelled.survey)
    if lattice is not None:
        cleaned = _spread_over_cells(levelled.survey, lattice)
    elif automatic and (at_posts := _counted_at_posts(levelled.survey)) is not None:
        cleaned = at_posts
    elif automatic and is_thin:
        warn_if_rounded(levelled.survey)
        cleaned = _merge_clumps(_take_as_exact(levelled.survey))
    elif automatic:
        scattered = scatter_rounded_part(levelled.survey, metres)
        cleaned = _merge_clumps(_take_as_exact(scattered.survey, scattered.resolution))
    else:
        cleaned = _take_as_exact(levelled.survey)
    return _dataset(survey, levelled.excess, cleaned)


@step("reading the points")
def gather_as_given(
    source: Source, placement: Placement, bounds: Array, metres: float | None, merge_clumps: bool = False
) -> Dataset:
    """Survey the points of a ratio, in which heaps and rounding do no harm. Near copies may count as one place."""
    survey = Survey.of(source, placement, SAMPLE)
    report(survey, bounds, metres)
    exact = _take_as_exact(survey)
    return _dataset(survey, None, _merge_clumps(exact) if merge_clumps else exact)


def _dataset(survey: Survey, heaps: Rows | None, cleaned: Cleaned) -> Dataset:
    """Return the cleaned points with their heaps, and with the counts of the survey of the points as given."""
    totals = survey.totals
    n_points, gap_sum, widest_gap = totals.inside, totals.gap_sum, totals.widest_gap
    if survey.placement.outside == "snap":
        n_points += totals.outside
        gap_sum += totals.outside_sum
        widest_gap = max(widest_gap, totals.farthest)
    return Dataset(
        **vars(cleaned),
        heaps=heaps,
        n_points=n_points,
        n_outside=totals.outside,
        total_weight=float(totals.weight),
        mean_gap=gap_sum / max(n_points, 1),
        widest_gap=widest_gap,
    )


def _take_as_exact(survey: Survey, resolution: Array | None = None) -> Cleaned:
    """Take each distinct place as one independent point. `resolution` (d,) is that of any part that was rounded."""
    sample = _sample_of_places(survey)
    points: Points
    if survey.complete:
        points = replace(sample)  # a copy, as the search for a bandwidth tells the two apart
    else:
        stay_as_they_are = not survey.totals.outside and not isinstance(survey.placement.region, NearLines)
        points = Stream(survey.source, survey.placement, stay_as_they_are, survey.totals.n_eff)
    if resolution is None:
        resolution = np.zeros(sample.xy.shape[1])
    return Cleaned(points, sample, survey.complete, resolution, n_merged=0, n_places=len(sample.xy))


def _spread_over_cells(survey: Survey, lattice: Lattice) -> Cleaned:
    """Spread the sample of rounded points over their cells, and count the independent points by the cells' noise."""
    exact = _take_as_exact(survey)
    sites = survey
    if lattice.jittered:
        sites = Survey.of(survey.source, survey.placement, survey.most_places, lattice.round)
    n_eff = _n_eff_on_lattice(survey, sites, lattice)

    points = replace(exact.points, n_eff=n_eff)
    if isinstance(points, Sample):  # the weight of a cell is like a count, whose variance is its mean
        points = replace(points, variance=points.weight)
    sample = _sample_in_cells(sites, lattice, n_eff) if sites.complete else _sample_of_places(sites)
    resolution = lattice.steps_in_plane(sites.places, survey.placement)
    return Cleaned(points, sample, sites.complete, resolution, n_merged=0, n_places=exact.n_places)


def _counted_at_posts(survey: Survey) -> Cleaned | None:
    """Take evenly spaced places on a network with many rows each, such as mile posts, as the cells of a lattice."""
    if not isinstance(survey.placement.region, NearLines) or not survey.complete:
        return None
    exact = _take_as_exact(survey)
    sample, total = exact.sample, float(survey.totals.weight)
    if not (have_several_each(exact.n_places, survey.totals.inside, total) and are_evenly_spaced(sample.xy)):
        return None
    distances, nearest = KDTree(sample.xy).query(sample.xy, [2])
    own = total * sample.weight
    neighbours = own[nearest[:, 0]]
    variance_over_mean = np.sum((own - neighbours) ** 2) / np.sum(own + neighbours)
    lightest_event = min(own.min(), 1)
    lump = max(variance_over_mean, lightest_event)  # the weight of one independent event
    n_eff = float(np.clip(total / lump, sample.n_eff, MOST_POINTS_PER_CELL * sample.n_eff))
    counts = replace(sample, variance=sample.weight, count=sample.weight * n_eff, n_eff=n_eff, cell=np.arange(len(own)))
    resolution = np.full(2, POST_STEPS * np.median(distances))
    return replace(exact, points=counts, sample=counts, resolution=resolution)


def _n_eff_on_lattice(survey: Survey, sites: Survey, lattice: Lattice) -> float:
    """Return the number of independent points among rounded ones. It is no less than that of their `sites`."""
    weight = sites.places.weight
    site_count = weight.sum() ** 2 / np.sum(weight**2) if sites.complete else sites.totals.n_eff
    weight_per_point = dispersion(sites, lattice)
    if weight_per_point is None:  # too few cells to tell copies from coincidences, and rounding explains the latter
        weight_per_point = survey.totals.squares / survey.totals.weight
    n_eff = survey.totals.weight / max(weight_per_point, TINY)
    return float(np.clip(n_eff, site_count, MOST_POINTS_PER_CELL * site_count))


def _merge_clumps(exact: Cleaned) -> Cleaned:
    """If the points are near copies of fewer places, make those places the sample."""
    label = find_clumps(exact.sample.xy, complete=exact.sufficient)
    if label is None:
        return exact
    sample = _sample_of(centres_of(exact.sample.xy, label), np.bincount(label, exact.sample.weight))
    points = replace(exact.points, n_eff=sample.n_eff)
    return replace(
        exact, points=points, sample=sample, sufficient=True, n_merged=len(sample.xy), n_places=len(sample.xy)
    )


def _sample_of(xy: Array, weight: Array) -> Sample:
    """Return the sample of independent points (n, d) of the plane."""
    if not len(xy):
        raise UnfitPointsError(
            "Too few of the points are inside the domain to sample. Filter them to the region first."
        )
    order = np.argsort(z_order(xy), kind="stable")
    weight = weight[order] / weight.sum()
    return Sample(xy[order], weight, variance=weight**2, count=np.ones(len(xy)), n_eff=float(1 / np.sum(weight**2)))


def _sample_of_places(survey: Survey) -> Sample:
    """Return the sample of those places of a survey that are used."""
    places = survey.places
    plane, used = survey.placement.place(places.xy)
    xy, weight = plane[used], places.weight[used]
    if isinstance(survey.placement.region, NearLines):  # onto which several places may have moved as one
        _, first, place = np.unique(place_keys(xy), return_index=True, return_inverse=True)
        xy, weight = xy[first], np.bincount(place, weight)
    sample = _sample_of(xy, weight)
    if survey.complete:
        return sample
    return replace(sample, weight_fraction=min(float(places.weight.sum() / survey.totals.weight), 1))


def _sample_in_cells(sites: Survey, lattice: Lattice, n_eff: float) -> Sample:
    """Return a sample that fills the cell of each site, and is worth `n_eff` independent points."""
    in_order = sites.places.take(np.argsort(z_order(sites.places.xy), kind="stable"))
    filling = fill_cells(in_order, sites.placement, lattice, n_eff)
    if not len(filling.xy):
        return _sample_of_places(sites)
    weight = filling.weight / filling.weight.sum()
    return Sample(filling.xy, weight, variance=weight, count=weight * n_eff, n_eff=n_eff, cell=filling.cell)
