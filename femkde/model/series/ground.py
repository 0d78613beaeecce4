"""The ground that an episode covers, which need not be round: a valley that floods, or a strip that stops reporting."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.model.series.boxes import Box, evidence_at, in_window, places_within
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import fitted_box, with_window_for
from femkde.model.series.scan import Scan

APART = 3.0  # standard deviations between the usual count around a place and the episode's, which sets its reach
MOST_NEARBY = 80  # places, which judge one place
FEWEST = 0.25  # of the events that it takes: with fewer at all those places, the outline would only follow chance
NEIGHBOURS = 6  # of a place, through which the ground spreads
ROUNDS = 3  # of finding the ground, and then the episode's window and level on it
LEAST_GAIN = 2.0  # times the disc's evidence, as a free outline always fits a little better
FREE_OUTLINE = 4.0  # times the usual evidence, for a ground on which no disc is sure
TRIED = 2  # of the best high boxes, and of the low, for such a ground


class Episode(NamedTuple):
    """The `ground` (p,) of places that depart in the window of a `box`, and the nats of `evidence` for that."""

    box: Box
    ground: Array
    evidence: float


def with_its_ground(events: Events, weight: Array, box: Box) -> Episode:
    """Return the episode that a box shows in amounts (k,) of the cells.

    Its ground is the box's disc, unless the connected places that depart as the disc does are clearly a better fit.
    """
    disc = places_within(events, box.centre, box.radius)
    as_a_disc = Episode(box, disc, evidence_at(events, weight, box, disc))
    ground = disc
    for _ in range(ROUNDS):
        window = in_window(events, box.start, box.length)
        seen, otherwise = (events.by_place(weight * cells) for cells in (window, ~window))
        usual = otherwise * seen[~ground].sum() / (otherwise[~ground].sum() + TINY)
        level = (seen[ground].sum() + events.lump) / (usual[ground].sum() + events.lump)
        ground = _spread_from(disc, events, seen / events.lumps, usual / events.lumps, level)
        if ground.all() or not (ground & disc).any():
            return as_a_disc
        box = with_window_for(events, weight, box, ground)
    evidence = evidence_at(events, weight, box, ground)
    return Episode(box, ground, evidence) if evidence >= LEAST_GAIN * as_a_disc.evidence else as_a_disc


def episodes_of_no_disc(scan: Scan, events: Events, weight: Array, level: float) -> list[Episode]:
    """Return the best episode, if there is one so long and narrow that none of its discs is sure at that level."""
    highs = [box for box in scan.boxes if not box.is_low]
    lows = [box for box in scan.boxes if box.is_low]
    tried = [with_its_ground(events, weight, fitted_box(events, weight, box)) for box in highs[:TRIED] + lows[:TRIED]]
    sure = [episode for episode in tried if scan.p_value(episode.evidence / FREE_OUTLINE) < level]
    return [max(sure, key=lambda episode: episode.evidence)] if sure else []


def _spread_from(start: Array, events: Events, seen: Array, usual: Array, level: float) -> Array:
    """Return the places (p,) that are at about `level` times their usual count, and are linked to those at the start.

    Each is judged with as many of its nearest as it takes, by their independent events (p,) in the episode's window.
    """
    enough = APART**2 * max(level, 1) / ((level - 1) ** 2 + TINY)
    halfway, direction = (level + 1) / 2, math.copysign(1, level - 1)
    ranks = list(range(1, min(MOST_NEARBY, len(start)) + 1))

    is_judged, ground = start.copy(), np.zeros(len(start), bool)
    waiting = np.flatnonzero(start)
    while len(waiting):
        _, nearest = events.tree.query(events.places_xy[waiting], ranks)
        is_needed = np.cumsum(usual[nearest], axis=1) - usual[nearest] < enough
        excess = np.sum((seen[nearest] - halfway * usual[nearest]) * is_needed, axis=1)
        can_tell = usual[nearest].sum(axis=1) >= FEWEST * enough
        departs = can_tell & (direction * excess > 0)
        ground[waiting[departs]] = True

        neighbours = np.unique(nearest[departs, : NEIGHBOURS + 1])
        waiting = neighbours[~is_judged[neighbours]]
        is_judged[waiting] = True
    return ground
