"""Episodes: the boxes, other than flares, that surely hold too many events or too few."""

from __future__ import annotations

import math

from femkde.base.arrays import Array
from femkde.model.series.boxes import Box, boxes_meet, evidence_in, without_mirrors
from femkde.model.series.events import Events
from femkde.model.series.fitted_boxes import RINGS, fitted_box
from femkde.model.series.scan import Scan

MOST_EPISODES = 12  # each may add eight maps
MOST_TESTED = 150  # of the boxes that meet no episode: each takes a pass over the cells, and most are mirrors
MOST_DOUBTFUL = 3  # of the best boxes that are not sure, which are fitted in case they then are, if few others are


def episodes_of(scan: Scan, events: Events, weight: Array, level: float) -> tuple[Box, ...]:
    """Return the boxes that are sure at that level in amounts (k,) of the cells, each fitted to its events.

    They do not meet, and none is the mere mirror of a better one.
    """
    episodes: list[Box] = []
    tested = doubtful = 0
    for box in scan.boxes:
        if len(episodes) == MOST_EPISODES or tested == MOST_TESTED or doubtful == MOST_DOUBTFUL:
            break
        if any(boxes_meet(events, box, other) for other in episodes):
            continue
        tested += 1
        unexplained = without_mirrors(events, weight, box, episodes)
        if scan.p_value(box.evidence) < level:
            episode = _confirmed(scan, events, unexplained, box, level, episodes)
        elif len(episodes) >= MOST_DOUBTFUL:
            break
        else:
            doubtful += 1
            episode = _sure_once_fitted(scan, events, unexplained, box, level, episodes)
        if episode is not None:
            episodes.append(episode)
    return tuple(episodes)


def _confirmed(scan: Scan, events: Events, weight: Array, box: Box, level: float, others: list[Box]) -> Box | None:
    """Return a box of the scan if it is still sure in amounts (k,): fitted, unless it then runs into the others."""
    box = box._replace(evidence=min(evidence_in(events, weight, box), box.evidence))
    if scan.p_value(box.evidence) >= level:
        return None
    fitted = fitted_box(events, weight, box)
    return box if any(boxes_meet(events, fitted, other) for other in others) else fitted


def _sure_once_fitted(
    scan: Scan, events: Events, weight: Array, box: Box, level: float, others: list[Box]
) -> Box | None:
    """Return a box that fell between those of the scan, if it is sure once it is fitted."""
    fitted = judged_once_fitted(scan, events, weight, box)
    if scan.p_value(fitted.evidence) >= level or any(boxes_meet(events, fitted, other) for other in others):
        return None
    return fitted


def judged_once_fitted(scan: Scan, events: Events, weight: Array, box: Box) -> Box:
    """Return the fitted box with its own evidence, less what it takes to allow for all that a fit could have given."""
    fitted = fitted_box(events, weight, box)
    could_be_given = len(events.nodes) * RINGS * len(events.slots) ** 2
    allowance = max(math.log(could_be_given / scan.tried), 0)
    return fitted._replace(evidence=evidence_in(events, weight, fitted) - allowance)
