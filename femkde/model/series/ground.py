"""The ground that an episode covers, which need not be round: a valley that floods, or a strip that stops reporting."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.model.series.boxes import Box, discs_meet, evidence_at, in_window, places_within, windows_meet
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import fitted_box, with_window_for
from femkde.model.series.scan import Scan

SLIGHT = 1.8  # times the usual count, or that part of it: a slighter departure has no edge to follow
APART = 3.0  # standard deviations between the usual count around a place and the episode's, which sets its reach
MOST_NEARBY = 80  # places, which judge one place
LEAST_TO_TELL = 0.25  # of the events that it takes: with fewer at all those places, an outline would follow chance
NEIGHBOURS = 6  # of a place, through which the ground spreads
ROUNDS = 3  # of finding the ground, and then the episode's window and ratio on it
LEAST_GAIN = 2.0  # times the disc's evidence, as a free outline always fits a little better
FREE_OUTLINE = 4.0  # times the usual evidence, for a ground on which no disc is sure
BOXES_TRIED = 2  # of the best high boxes, and of the low, for such a ground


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
        ratio = (seen[ground].sum() + events.lump) / (usual[ground].sum() + events.lump)
        if 1 / SLIGHT < ratio < SLIGHT:
            return as_a_disc
        ground = _spread_from(disc, events, seen / events.lumps, usual / events.lumps, ratio)
        if ground.all() or not (ground & disc).any():
            return as_a_disc
        box = with_window_for(events, weight, box, ground)
        evidence = evidence_at(events, weight, box, ground)
        if evidence < LEAST_GAIN * as_a_disc.evidence:
            return as_a_disc
    return Episode(box, ground, evidence)


def long_episode(scan: Scan, events: Events, weight: Array, others: Sequence[Box], level: float) -> Episode | None:
    """Return the best episode that is so long and narrow that none of its discs is sure at that level, if any.

    It shares neither time nor ground with the other boxes, which it could mirror. A free outline has no p-value, so
    this one needs far more evidence than a disc, and it is drawn but not named.
    """

    def best_boxes(is_low: bool) -> Iterator[Box]:
        of_its_kind = (box for box in scan.boxes if box.is_low == is_low and not box.is_abrupt)
        return islice(filter(is_apart, of_its_kind), BOXES_TRIED)

    def is_apart(box: Box) -> bool:
        return not any(windows_meet(events, box, other) or discs_meet(events, box, other) for other in others)

    boxes = [fitted_box(events, weight, box) for is_low in (False, True) for box in best_boxes(is_low)]
    episodes = [with_its_ground(events, weight, box) for box in boxes]
    clear = [episode for episode in episodes if scan.p_value(episode.evidence / FREE_OUTLINE) < level]
    return max(clear, key=lambda episode: episode.evidence, default=None)


def _spread_from(start: Array, events: Events, seen: Array, usual: Array, ratio: float) -> Array:
    """Return the places (p,) that are at about `ratio` times their usual count, and are linked to those at the start.

    Each is judged with as many of its nearest as it takes, by their independent events (p,) in the episode's window.
    """
    enough = APART**2 * max(ratio, 1) / ((ratio - 1) ** 2 + TINY)
    halfway, direction = (ratio + 1) / 2, math.copysign(1, ratio - 1)
    ranks = list(range(1, min(MOST_NEARBY, len(start)) + 1))

    is_judged, ground = start.copy(), np.zeros(len(start), bool)
    waiting = np.flatnonzero(start)
    while len(waiting):
        _, nearest = events.tree.query(events.places_xy[waiting], ranks)
        is_needed = np.cumsum(usual[nearest], axis=1) - usual[nearest] < enough
        excess = np.sum((seen[nearest] - halfway * usual[nearest]) * is_needed, axis=1)
        can_tell = usual[nearest].sum(axis=1) >= LEAST_TO_TELL * enough
        departs = can_tell & (direction * excess > 0)
        ground[waiting[departs]] = True

        neighbours = np.unique(nearest[departs, : NEIGHBOURS + 1])
        waiting = neighbours[~is_judged[neighbours]]
        is_judged[waiting] = True
    return ground
