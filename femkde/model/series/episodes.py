"""Episodes: the boxes, other than flares, that surely hold too many events or too few."""

from __future__ import annotations

import numpy as np

from femkde.base.arrays import Array
from femkde.model.series.boxes import (
    Box,
    boxes_meet,
    discs_meet,
    evidence_in,
    places_within,
    slots_within,
    windows_meet,
)
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import fitted_box
from femkde.model.series.scan import Scan

MOST_EPISODES = 12
MOST_TESTED = 150  # of the boxes that meet no episode


def episodes_of(scan: Scan, events: Events, weight: Array, level: float) -> tuple[Box, ...]:
    """Return the boxes that are sure at that level in amounts (k,) of the cells, each fitted to its events.

    They do not meet, and none is the mere mirror of a better one.
    """
    episodes: list[Box] = []
    tested = 0
    for box in scan.boxes:
        if len(episodes) == MOST_EPISODES or tested == MOST_TESTED or scan.p_value(box.evidence) >= level:
            break
        if any(boxes_meet(events, box, other) for other in episodes):
            continue
        tested += 1
        unexplained = _without_mirrors(events, weight, box, episodes)
        evidence = min(evidence_in(events, unexplained, box), box.evidence)
        if scan.p_value(evidence) < level:
            fitted = fitted_box(events, unexplained, box._replace(evidence=evidence))
            has_run_into_another = any(boxes_meet(events, fitted, other) for other in episodes)
            episodes.append(box._replace(evidence=evidence) if has_run_into_another else fitted)
    return tuple(episodes)


def _without_mirrors(events: Events, weight: Array, box: Box, episodes: list[Box]) -> Array:
    """Return amounts (k,) of the cells, without whatever could make the box a mirror of one of the episodes.

    A lull makes its place seem high at other times, and other places seem high at its time; and so with an excess.
    """
    places, slots = np.ones(len(events.nodes), bool), np.ones(len(events.slots), bool)
    for episode in episodes:
        if discs_meet(events, box, episode):
            slots &= ~slots_within(events, episode.start, episode.length)
        elif windows_meet(events, box, episode):
            places &= ~places_within(events, episode.centre, episode.radius)
    return weight * (places[events.place] & slots[events.slot])
