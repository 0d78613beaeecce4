"""Warnings on where the events of a rate on a network were recorded."""

from __future__ import annotations

import math

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.problem.area_counts import AreaCounts
from femkde.problem.dispersion import are_whole, least_lump
from femkde.problem.exposure import Exposure

ASTRAY = 0.02  # of the events: if more miss the middles of the lines, they may be the middles of other lines
HEAVIEST = 0.01  # of the places, which may be piles
FEW_INDEPENDENT = 0.7  # of what the events would be worth without those, or if each had a place of its own
PILE = 8  # times the weight of a typical place, from which one may be a black spot that would be missed
ERRATIC = 5  # times the variance that chance gives, from which counts hide small clusters


def warn_if_off_the_middles(counts: AreaCounts, exposure: Exposure, reach: float) -> None:
    """Warn if some events are beyond the reach of the places that stand for whole lines."""
    sample = exposure.events.data.sample
    distances, _ = KDTree(counts.xy).query(sample.xy)
    astray = sample.weight @ (distances > reach)
    if astray > ASTRAY:
        warn(
            f"Many events are at {counts.kind}, but {astray:.0%} are not, and count for the line on which they lie. If "
            "they were put on lines that were cut otherwise, as before a dissolve, small clusters may be false. Then "
            "give those lines."
        )


def warn_if_piled_up(exposure: Exposure) -> None:
    """Warn if the events are worth few independent ones, as they share their places or a few of those weigh most."""
    data = exposure.events.data
    weights = data.sample.weight
    others = np.sort(weights)[: -math.ceil(HEAVIEST * len(weights))]
    if not others.any():
        return
    have_most_weight = _effective_number(weights) < FEW_INDEPENDENT * _effective_number(others)
    has_a_pile = weights.max() > PILE * np.average(others, weights=others)
    share_their_places = data.n_places / data.sample.weight_fraction < FEW_INDEPENDENT * data.n_points
    if have_most_weight or has_a_pile or share_their_places:
        x, y = exposure.events.domain.position_of(data.sample.xy[weights.argmax()]).values()
        warn(
            f"The events pile up at a few places, such as {weights.max():.1%} of them at ({x:.8g}, {y:.8g}). Each pile "
            f"counts as one event, which leaves {data.points.n_eff:,.0f} independent ones. So a pile is no cluster, "
            "and other clusters may be missed. If the piles are default addresses, remove them. If they are real, give "
            "a bandwidth (--bandwidth) for the map, or compare observed with expected in a .csv."
        )


def _effective_number(weights: Array) -> float:
    return float(weights.sum() ** 2 / np.sum(weights**2))


def warn_if_erratic(counts: AreaCounts, exposure: Exposure) -> None:
    """Warn if the counts of neighbouring places differ so much that only broad patterns can show."""
    data = exposure.events.data
    one_event = least_lump(counts.events) if are_whole(counts.events) else data.total_weight / data.n_points
    if counts.lump > ERRATIC * one_event:
        warn(
            f"The events are taken as counts at {counts.kind}, and neighbours vary {counts.lump / one_event:,.0f} "
            "times as much as by chance. Either the places truly differ, or the population behind each is guessed "
            "badly. Small clusters and peaks may be missed, so also compare observed with expected in a .csv."
        )
