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
from femkde.problem.dispersion import are_whole, least_lump, lump_between_neighbours
from femkde.problem.exposure import Exposure
from femkde.tables.source import Rows

NEAR_GAPS, NEAR_LINKS = 10, 0.1  # an event so near a place is at it: the width of a street, or less of a short link
CROWDED = 0.2  # of the events, by which more lie at the places than the population there explains
CLEAR = 4  # standard errors, which that must also be
BETTER = 0.005  # of the events, by which a further kind of place must explain more of them
PROBES = 20_000  # places among the population, which tell how much of it is near any kind of place
SHARES_ALONG = 1, 0.9, 0.5, 0.1, 0  # of the events, that are tried as having reached a place along their own line
BY_LINE = 0.9  # of those shares, from which a middle is taken to hold the events of just its own line
MUCH_LESS = 0.5  # of the variance under another reading, for the events' own places to be taken as posts
WIDE_SPACING = 0.75  # the quantile of the gaps between posts that few real ones exceed, although bends shorten some
MOST_EMPTY_POSTS = 100_000  # beyond one for each link
HEAVIEST = 0.01  # of the places, which may be piles
FEW_INDEPENDENT = 0.7  # of what the events would be worth without those, or if each had a place of its own
ERRATIC = 5  # times the variance that chance gives, from which counts hide small clusters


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
        _warn_if_piled_up(exposure)
    else:
        _warn_if_erratic(counts, exposure)
    return counts


def _counts_at(places: _Places, exposure: Exposure, population: LinePopulation) -> AreaCounts:
    """Count each event at the nearest of the places, and find the population behind each."""
    tree = KDTree(places.rows.xy)
    events = exposure.at_home.reduce(partial(weight_by_nearest, tree))
    along, nearest = (each / each.sum() for each in (places.rows.weights_or_ones, population.nearest_to(tree)))

    def chances(share_along: float) -> Array:
        return share_along * along + (1 - share_along) * nearest

    # The events went along their own line, or to the nearest place on any, or some did each. The counts tell which.
    share_along = max(SHARES_ALONG, key=lambda share: events @ np.log(chances(share) + TINY))
    lines = places.lines if share_along >= BY_LINE else None
    traffic = population.total * (chances(share_along) if lines is None else along)
    lump = lump_between_neighbours(tree.data, events, traffic)
    return AreaCounts(tree.data, events, traffic, lump, lines, places.kind)


def _crowded_places(exposure: Exposure, population: LinePopulation) -> _Places | None:
    """Return the kind of place at which most events lie, beyond those that would anyway, if that is clearly so."""
    network, sample = population.network, exposure.events.data.sample
    reach = min(NEAR_GAPS * network.gap, NEAR_LINKS * typical_length(network.sections.lengths))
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
    if best is not None and best.lines is not None:
        return _Places.of(best.lines.merged(2 * reach), best.kind)
    return best


def _counts_at_posts(exposure: Exposure, population: LinePopulation) -> AreaCounts | None:
    """Return the counts at the events' own places, if those are shared as mile posts and rounded coordinates are.

    Unlike addresses, they are evenly spaced, or their counts follow the population. Empty stretches get places too.
    """
    data = exposure.events.data
    if data.n_places < LEAST_AREAS or not have_several_each(data.n_places, data.n_points, data.total_weight):
        return None
    xy = np.vstack([data.sample.xy, _empty_posts(population.network, KDTree(data.sample.xy))])
    rows = Rows(xy, population.density_beside(xy))
    posts = _Places(rows.take(rows.weights_or_ones > 0), "posts or other shared places")
    counts = _counts_at(posts, exposure, population)
    lump_with_edges = lump_between_neighbours(counts.xy, counts.events, counts.people, skip_edges=False)
    follow_the_population = lump_with_edges < MUCH_LESS * data.total_weight / data.points.n_eff
    return counts if follow_the_population or are_evenly_spaced(data.sample.xy) else None


def _empty_posts(network: Network, posts: KDTree) -> Array:
    """Return places (k, 2) as far apart as the posts, along the lines that are further than that from any."""
    to_nearest, _ = posts.query(posts.data, [2])
    spacing = float(np.quantile(to_nearest, WIDE_SPACING))
    longest = max(spacing, network.length / MOST_EMPTY_POSTS)
    pieces = network.links.cut(np.ceil(network.links.lengths / longest).astype(np.intp))
    middles = network.at(pieces.middles)
    to_a_post, _ = posts.query(middles)
    return middles[to_a_post > spacing]


def _warn_if_piled_up(exposure: Exposure) -> None:
    """Warn if the events are worth few independent ones, as they share their places or a few of those weigh most."""
    data = exposure.events.data
    weights = data.sample.weight
    others = np.sort(weights)[: -math.ceil(HEAVIEST * len(weights))]
    has_piles = others.any() and _effective_number(weights) < FEW_INDEPENDENT * _effective_number(others)
    if has_piles or data.n_places < FEW_INDEPENDENT * data.n_points:
        x, y = exposure.events.domain.position_of(data.sample.xy[weights.argmax()]).values()
        warn(
            f"The events pile up at a few places, such as {weights.max():.1%} of them at ({x:.8g}, {y:.8g}), so they "
            f"are worth only {data.points.n_eff:,.0f} independent ones. The map may be flat, and clusters may be "
            "missed. If those are default addresses, remove them. Otherwise give a bandwidth (--bandwidth) for the map."
        )


def _effective_number(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def _warn_if_erratic(counts: AreaCounts, exposure: Exposure) -> None:
    """Warn if the counts of neighbouring places differ so much that only broad patterns can show."""
    data = exposure.events.data
    one_event = least_lump(counts.events) if are_whole(counts.events) else data.total_weight / data.n_points
    if counts.lump > ERRATIC * one_event:
        warn(
            f"The events are taken as counts at {counts.kind}, and neighbours vary {counts.lump / one_event:,.0f} "
            "times as much as by chance. Either the places truly differ, or the population behind each is guessed "
            "badly. Small clusters and peaks may be missed, so also compare observed with expected in a .csv."
        )
