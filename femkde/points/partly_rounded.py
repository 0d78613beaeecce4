"""Points of which some are exact and others lie at the centres of a grid's cells, perhaps with a jitter."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.errors import advice, sentences, warn
from femkde.geometry.crs import format_length
from femkde.points.lattice import Lattice
from femkde.points.periodicity import find_period
from femkde.points.placement import Placement
from femkde.points.survey import Places, Survey
from femkde.tables.source import Edited, Rows

LEAST_SITES = 12  # fewer stacks of points are likely to be real places
LEAST_PLACES = 2 * LEAST_SITES  # those sites, and as many exact places
ALL_AXES = 0.7  # of the share that is rounded along one axis must be so along all, as it is not on a grid of streets
LONG_TAILS = 2  # times as many points on the grid's lines as chance puts there show a jitter with long tails
STACKED = 1.6  # points at the average site; with fewer the grid is too fine to show
MOST_POINTS = 200_000  # put in place of the rounded ones, which bounds the memory
MANY = 1 / 3  # of the weight: with more of it rounded, a kernel narrower than the cells would draw them
TRIES = 12  # at drawing a point in the part of its cell that is in the domain; of a half cell, 1 in 4,000 then fails


@dataclass(frozen=True)
class Scattered:
    """The points with any rounded ones scattered over their cells."""

    survey: Survey
    resolution: Array | None = None  # (d,) the grid's steps in the plane, if `MANY` of the points were rounded


@dataclass(frozen=True)
class _Grid:
    """A lattice, and the `reach` (d,) in steps from its sites within which a point counts as rounded."""

    lattice: Lattice
    reach: Array

    def rounded_along_axes(self, xy: Array) -> Array:
        """Return whether each coordinate (n, d) is rounded."""
        return np.abs(xy - self.lattice.round(xy)) <= self.reach * self.lattice.step

    def rounded(self, rows: Rows) -> Array:
        """Return whether each row (n,) is rounded along all axes."""
        return np.all(self.rounded_along_axes(rows.xy), axis=1)

    def exact(self, rows: Rows) -> Array:
        """Return whether each row (n,) is away from all sites."""
        return ~self.rounded(rows)


def scatter_rounded_part(survey: Survey, metres: float | None) -> Scattered:
    """Scatter any rounded points among exact ones over their cells, with a warning."""
    places, placement = survey.places, survey.placement
    grid = _find_grid(places)
    if grid is None:
        return Scattered(survey)
    rounded = grid.rounded(Rows(places.xy))
    if rounded.all():
        return Scattered(survey)
    sites = Survey.of(Edited.keeping(survey.source, grid.rounded), placement, MOST_POINTS, grid.lattice.round)
    usual_weight = float(np.median(places.weight[~rounded]))
    if not sites.complete or len(sites.places.key) < LEAST_SITES or sites.places.weight.mean() < STACKED * usual_weight:
        return Scattered(survey)

    steps = grid.lattice.steps_in_plane(places, placement)
    share = float(np.average(rounded, weights=places.weight))
    _warn(share, format_length(float(steps.max()), metres))
    source = Edited.keeping(survey.source, grid.exact, extra=_stand_ins(sites, grid.lattice, usual_weight))
    return Scattered(survey.repeated_on(source), steps if share > MANY else None)


def _find_grid(places: Places) -> _Grid | None:
    """Return the grid to which some of the places are rounded along every axis, if there is one."""
    if len(places.key) < LEAST_PLACES:
        return None
    periods = []
    for column in places.xy.T:
        period = find_period(column, places.weight / places.weight.sum())
        if period is None:
            return None
        periods.append(period)
    origin = np.array([period.origin for period in periods])
    step = np.array([period.step for period in periods])
    reach = np.array([period.reach for period in periods])
    grid = _Grid(Lattice(origin, step, jittered=True), reach)

    rounded = grid.rounded(Rows(places.xy))
    least_share = ALL_AXES * min(period.share for period in periods)
    if rounded.all() or np.average(rounded, weights=places.weight) < least_share:
        return None

    # A jitter can have long tails along one axis. Those points are still told by their other coordinate.
    sharpest = reach.argmin()
    on_line = grid.rounded_along_axes(places.xy[~rounded])[:, sharpest]
    by_chance = 2 * reach[sharpest]
    if np.average(on_line, weights=places.weight[~rounded]) > LONG_TAILS * by_chance:
        one_axis_reach = np.full(len(reach), 0.5)  # half a step takes in every value
        one_axis_reach[sharpest] = reach[sharpest]
        return replace(grid, reach=one_axis_reach)
    return grid


def _stand_ins(sites: Survey, lattice: Lattice, usual_weight: float) -> Rows:
    """Return random points in the cells of the sites, each of about the usual weight, with the same total weight."""
    places = sites.places
    weight_per_point = max(usual_weight, places.weight.sum() / MOST_POINTS)
    counts = np.maximum(np.round(places.weight / weight_per_point), 1).astype(int)
    order = np.lexsort(places.xy.T)
    site = np.repeat(order, counts[order])
    _, used = sites.placement.place(places.xy)  # cells whose centre is outside the domain were left out, and stay so
    weights = np.where(used, places.weight / counts, 0)[site]
    weights *= sites.totals.weight / max(weights.sum(), TINY)
    return Rows(_draw_in_cells(places.xy[site], lattice.step, sites.placement), weights)


def _draw_in_cells(centres: Array, step: Array, placement: Placement) -> Array:
    """Return a random point of the domain in the cell around each centre (n, d), or the centre if none is drawn."""
    xy = centres.copy()
    pending = np.arange(len(xy))
    rng = np.random.default_rng(0)
    for _ in range(TRIES):
        drawn = centres[pending] + rng.uniform(-0.5, 0.5, (len(pending), len(step))) * step
        inside = placement.region.contains(placement.to_plane(drawn))
        xy[pending[inside]] = drawn[inside]
        pending = pending[~inside]
    return xy


def _warn(share: float, step: str) -> None:
    warn(
        sentences(
            f"About {share:.0%} of the points lie at or near the nodes of a grid of {step}, as if rounded to it.",
            "They are spread over its cells.",
            advice("bandwidth", "Give bandwidth (--bandwidth) to use them as they are."),
        )
    )
