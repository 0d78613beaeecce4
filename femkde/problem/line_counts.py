"""Events of a rate on a network that were put at fixed places: at junctions, at the middles of lines, or at posts.

Taken as exact, they would make each such place a cluster, or count as one event for each place. So each place's count
is compared with the population around it, as that of a district is.
"""

from __future__ import annotations

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import TINY, Array
from femkde.errors import warn
from femkde.geometry.network import Network
from femkde.geometry.noding import typical_length
from femkde.points.evenness import are_evenly_spaced, have_several_each
from femkde.population.line_districts import LineDistricts
from femkde.population.lines import LinePopulation
from femkde.problem.area_counts import LEAST_AREAS, AreaCounts, weight_by_nearest
from femkde.problem.dispersion import lump_between_neighbours
from femkde.problem.exposure import Exposure
from femkde.problem.line_cautions import warn_if_erratic, warn_if_off_the_middles, warn_if_piled_up
from femkde.tables.source import Rows

NEAR_GAPS, NEAR_LINKS = 10, 0.1  # an event so near a place is at it: the width of a street, or less of a short link
MERGED = 2  # times that reach: the middles of lines that are nearer cannot be told apart
CROWDED = 0.2  # of the events, by which more lie at the places than the population there explains
CLEAR = 4  # standard errors, which that must also be
BETTER = 0.005  # of the events, by which a further kind of place must explain more of them
PROBES = 20_000  # places among the population, which tell how much of it is near any kind of place
SHARES_ALONG = 1, 0.9, 0.5, 0.1, 0  # of the events, that are tried as having reached a place along their own line
BY_LINE = 0.9  # of those shares, from which a middle is taken to hold the events of just its own line
ALIKE = 0.15  # of a gap between two places on one link, by which another that is like it may differ
REPEATED = 0.3  # of those gaps, which are alike if the places are posts. Between random ones, about 0.11 are
MUCH_LESS = 0.5  # of the variance at another kind of place, for the events' own places to be taken as posts
WIDE_SPACING = 0.75  # the quantile of the gaps between posts that few real ones exceed, although bends shorten some
MOST_EMPTY_POSTS = 100_000  # beyond one for each link


class _Places(NamedTuple):
    """Places with the population that would reach each along the lines, and their `kind` in words.

    Several lines may meet at each, or each may stand for some whole `lines`.
    """

    rows: Rows
    kind: str
    are_junctions: bool = False
    lines: LineDistricts | None = None

    @classmethod
    def of(cls, lines: LineDistricts, kind: str) -> _Places:
        """Return the places that stand for those lines."""
        return cls(Rows(lines.xy, lines.people), kind, lines=lines)


def line_counts_of(exposure: Exposure, population: LinePopulation) -> AreaCounts | None:
    """Return the counts at fixed places if the events crowd at any, and else None."""
    crowded = _crowded_places(exposure, population)
    counts = None if crowded is None else _counts_at(crowded, exposure, population)
    at_posts = _counts_at_posts(exposure, population)
    if at_posts is not None and (counts is None or at_posts.lump < MUCH_LESS * counts.lump):
        counts, crowded = at_posts, None
    if crowded is not None and crowded.are_junctions and not population.unknown.is_empty:
        warn(
            f"Many events were put at junctions, and some of those may have happened {population.where_unknown}. The "
            "rate is then too high where such lines meet the others. Leave out those events, or give each line a value."
        )
    if counts is None:
        warn_if_piled_up(exposure)
        return None
    if counts.districts is not None:
        warn_if_off_the_middles(counts, exposure, MERGED * _reach_on(population.network))
    warn_if_erratic(counts, exposure)
    return counts


def _counts_at(places: _Places, exposure: Exposure, population: LinePopulation) -> AreaCounts:
    """Count each event at its place, and find the population behind each."""
    tree = KDTree(places.rows.xy)
    if places.lines is None:
        events = exposure.at_home.reduce(partial(weight_by_nearest, tree))
    else:
        events = exposure.at_home.reduce(partial(places.lines.weights, tree, MERGED * _reach_on(population.network)))
    along, nearest = (each / each.sum() for each in (places.rows.weights_or_ones, population.nearest_to(tree)))

    def chances(share_along: float) -> Array:
        return share_along * along + (1 - share_along) * nearest

    # The events went along their own line, or to the nearest place on any, or some did each. The counts tell which.
    share_along = max(SHARES_ALONG, key=lambda share: events @ np.log(chances(share) + TINY))
    lines = places.lines if share_along >= BY_LINE else None
    traffic = population.total * (chances(share_along) if lines is None else along)
    lump = lump_between_neighbours(tree.data, events, traffic)
    return AreaCounts(tree.data, events, traffic, lump, lines, places.kind)


def _reach_on(network: Network) -> float:
    """Return the distance within which an event is at a place."""
    return min(NEAR_GAPS * network.gap, NEAR_LINKS * typical_length(network.sections.lengths))


def _crowded_places(exposure: Exposure, population: LinePopulation) -> _Places | None:
    """Return the kind of place at which most events lie, beyond those that would anyway, if that is clearly so."""
    network, sample = population.network, exposure.events.data.sample
    reach = _reach_on(network)
    probes = population.spread_evenly(PROBES)
    kinds = [
        _Places(population.at_junctions(with_all_ends=False), "junctions", are_junctions=True),
        _Places(population.at_junctions(with_all_ends=True), "junctions and ends of lines", are_junctions=True),
        _Places.of(population.by_line(at_centroids=False), "middles of lines"),
        _Places.of(population.by_line(at_centroids=True), "centroids of lines"),
        _Places.of(population.by_section(), "middles between junctions"),
    ]
    best, least_excess = None, CROWDED
    for places in (each for each in kinds if len(each.rows.xy) >= LEAST_AREAS):
        tree = KDTree(places.rows.xy)
        by_chance = np.isfinite(tree.query(probes, distance_upper_bound=reach)[0]).mean()
        excess = sample.weight @ np.isfinite(tree.query(sample.xy, distance_upper_bound=reach)[0]) - by_chance
        if excess > max(least_excess, CLEAR * math.sqrt(by_chance * (1 - by_chance) / sample.n_eff)):
            best, least_excess = places, excess + BETTER
    if best is None or best.lines is None:
        return best
    lines = best.lines.merged(MERGED * reach)
    return _Places.of(lines, best.kind) if len(lines.xy) >= LEAST_AREAS else None


def _counts_at_posts(exposure: Exposure, population: LinePopulation) -> AreaCounts | None:
    """Return the counts at the events' own places, if those are shared as mile posts and rounded coordinates are.

    Unlike addresses, they are evenly spaced: on the map, or along each link. Empty stretches get places too.
    """
    data = exposure.events.data
    has_all_places = data.sample.weight_fraction == 1
    if not (has_all_places and have_several_each(data.n_places, data.n_points, data.total_weight)):
        return None
    if not (are_evenly_spaced(data.sample.xy) or _have_like_gaps(population.network, data.sample.xy)):
        return None
    xy = np.vstack([data.sample.xy, _empty_posts(population.network, KDTree(data.sample.xy))])
    rows = Rows(xy, population.density_beside(xy))
    posts = _Places(rows.take(rows.weights_or_ones > 0), "posts or other evenly spaced places")
    return _counts_at(posts, exposure, population)


def _have_like_gaps(network: Network, places: Array) -> bool:
    """Tell whether one length keeps coming back as the gap between neighbouring places (k, 2) on the same link."""
    positions = np.sort(network.nearest(places)[0])
    link = np.searchsorted(network.links.starts, positions, "right")
    gaps = np.sort(np.diff(positions)[np.diff(link) == 0])
    if len(gaps) < LEAST_AREAS:
        return False
    n_alike = np.searchsorted(gaps, (1 + ALIKE) * gaps, "right") - np.searchsorted(gaps, (1 - ALIKE) * gaps)
    return bool(n_alike.max() > REPEATED * len(gaps) + math.sqrt(len(gaps)))


def _empty_posts(network: Network, posts: KDTree) -> Array:
    """Return places (k, 2) as far apart as the posts, along the lines that are further than that from any."""
    to_nearest, _ = posts.query(posts.data, [2])
    spacing = float(np.quantile(to_nearest, WIDE_SPACING))
    longest = max(spacing, network.length / MOST_EMPTY_POSTS)
    pieces = network.links.cut(np.ceil(network.links.lengths / longest).astype(np.intp))
    middles = network.at(pieces.middles)
    to_a_post, _ = posts.query(middles)
    return middles[to_a_post > spacing]
