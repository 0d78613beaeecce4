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
from femkde.points.evenness import are_posts
from femkde.population.lines import LinePopulation
from femkde.problem.area_counts import LEAST_AREAS, AreaCounts, weight_by_nearest
from femkde.problem.dispersion import lump_between_neighbours
from femkde.problem.exposure import Exposure
from femkde.tables.source import Rows

NEAR_GAPS, NEAR_LINKS = 10, 0.1  # an event so near a place is at it: the width of a street, or less of a short link
CROWDED = 0.2  # of the events, by which more lie at the places than the population there explains
CLEAR = 4  # standard errors, which that must also be
BETTER = 0.005  # of the events, by which a further kind of place must explain more of them
PROBES = 20_000  # places among the population, which tell how much of it is near any kind of place
SHARES_ALONG = 1, 0.9, 0.5, 0.1, 0  # of the events, that are tried as having reached a place along their own line
WIDE_SPACING = 0.75  # the quantile of the gaps between posts that few real ones exceed, although bends shorten some
MOST_EMPTY_POSTS = 100_000  # beyond one for each link
HEAVIEST = 0.01  # of the places, which may be piles
FEW_INDEPENDENT = 0.7  # of what the events are worth without those: with less, they weigh far too much


class _Places(NamedTuple):
    """Places with their population, their `kind` in words, and whether several lines meet at each."""

    rows: Rows
    kind: str
    are_junctions: bool = False


def line_counts_of(exposure: Exposure, population: LinePopulation) -> AreaCounts | None:
    """Return the counts at fixed places if the events crowd at any, and else None."""
    places = _crowded_places(exposure, population) or _posts(exposure, population)
    if places is None:
        _warn_if_piled_up(exposure)
        return None

    tree = KDTree(places.rows.xy)
    events = exposure.at_home.reduce(partial(weight_by_nearest, tree))
    # The events went along their own line, or to the nearest place on any, or some did each. The counts tell which.
    along, nearest = (each / each.sum() for each in (places.rows.weights_or_ones, population.nearest_to(tree)))
    choices = [share * along + (1 - share) * nearest for share in SHARES_ALONG]
    traffic = population.total * max(choices, key=lambda chances: events @ np.log(chances + TINY))
    if places.are_junctions and not population.unknown.is_empty:
        warn(
            f"Many events were put at junctions, and some of those may have happened {population.where_unknown}. The "
            "rate is then too high where such lines meet the others. Leave out those events, or give each line a value."
        )
    lump = lump_between_neighbours(tree.data, events, traffic)
    return AreaCounts(tree.data, events, traffic, lump, kind=places.kind)


def _crowded_places(exposure: Exposure, population: LinePopulation) -> _Places | None:
    """Return the kind of place at which most events lie, beyond those that would anyway, if that is clearly so."""
    network, sample = population.network, exposure.events.data.sample
    reach = min(NEAR_GAPS * network.gap, NEAR_LINKS * typical_length(network.sections.lengths))
    probes = population.spread_evenly(PROBES)
    kinds = [
        _Places(population.at_junctions(with_all_ends=False), "junctions", are_junctions=True),
        _Places(population.at_junctions(with_all_ends=True), "junctions and ends of lines", are_junctions=True),
        _Places(population.at_middles_of_lines(), "middles of lines"),
        _Places(population.at_middles_of_sections(), "middles between junctions"),
    ]
    best, least_excess = None, CROWDED
    for places in (each for each in kinds if len(each.rows.xy) >= LEAST_AREAS):
        tree = KDTree(places.rows.xy)
        by_chance = np.isfinite(tree.query(probes, distance_upper_bound=reach)[0]).mean()
        excess = sample.weight @ np.isfinite(tree.query(sample.xy, distance_upper_bound=reach)[0]) - by_chance
        if excess > max(least_excess, CLEAR * math.sqrt(by_chance * (1 - by_chance) / sample.n_eff)):
            best, least_excess = places, excess + BETTER
    return best


def _posts(exposure: Exposure, population: LinePopulation) -> _Places | None:
    """Return the events' own places if they are evenly spaced and shared, as mile posts and rounded coordinates are.

    Stretches with no event get such places too.
    """
    data = exposure.events.data
    if not are_posts(data.sample.xy, data.n_places, data.n_points, data.total_weight):
        return None
    xy = np.vstack([data.sample.xy, _empty_posts(population.network, KDTree(data.sample.xy))])
    rows = Rows(xy, population.nearest_to(KDTree(xy)))
    return _Places(rows.take(rows.weights_or_ones > 0), "evenly spaced places")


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
    """Warn if a few places have so much of the weight that the others count for little."""
    data = exposure.events.data
    others = np.sort(data.sample.weight)[: -math.ceil(HEAVIEST * len(data.sample.weight))]
    worth_of_all = 1 / np.sum(data.sample.weight**2)
    if others.any() and worth_of_all < FEW_INDEPENDENT * others.sum() ** 2 / np.sum(others**2):
        heaviest = data.sample.weight.argmax()
        x, y = exposure.events.domain.position_of(data.sample.xy[heaviest]).values()
        warn(
            f"The events pile up at a few places, such as {data.sample.weight[heaviest]:.1%} of them at ({x:.8g}, "
            f"{y:.8g}), so they are worth only {data.points.n_eff:,.0f} independent ones. The map may be flat, and "
            "clusters may be missed. If those are default addresses, remove them. Otherwise give a bandwidth "
            "(--bandwidth) for the map."
        )
