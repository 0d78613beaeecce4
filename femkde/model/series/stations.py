"""Stations: fixed places with many events each, such as towns, traps or docks.

The still map takes them for a sample of the ground, and smooths over many. A series that follows each one's counts
through time must also give each its own total, or a town that flares would stand out more than a city.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from femkde.bandwidth.kernel import rounding_floor
from femkde.base.arrays import Array
from femkde.fem.assembly import plane_space
from femkde.fem.flow import Flow
from femkde.geometry.metric import ROUND
from femkde.model.fit import Fit
from femkde.model.series.events import Events

# These were chosen on counts by county and on bicycle docks.
MOST_PLACES = 4_000  # the still map resolves more by itself, as it does a city's addresses
LEAST_RECORDS, LEAST_EVENTS = 3, 10  # at a station, though a few times allow fewer records
LEAST_SHARE = 2 / 3  # of the weight, at the stations
WIDTH = 0.18  # of the way to the next places, so that over nine tenths of the weight stays nearest to its own
MOST_SPACING = 1.25  # times the median one, as a remote trap stands for no more ground than the others


@dataclass(frozen=True)
class Stations:
    """Whether each cell (k,) of the `events` `is_at_one`. Their kernels are `adjust` times as wide as usual."""

    events: Events
    is_at_one: Array
    adjust: float

    def flow(self, pooled: Fit) -> Flow:
        """Return the flow on the pooled fit's mesh that spreads each station's weight only around it."""
        next_two = [rank for rank in (2, 3) if rank <= len(self.events.nodes)]
        spacing, at_the_places = (
            self.events.tree.query(xy, next_two)[0].mean(axis=1) for xy in (pooled.mesh.nodes, self.events.places_xy)
        )
        spacing = np.minimum(spacing, MOST_SPACING * np.median(at_the_places))
        widths = np.minimum(self.adjust * WIDTH * spacing, pooled.local_bandwidth)
        widths = np.maximum(widths, pooled.peak_width)
        narrowest = float(widths.min())
        return Flow(plane_space(pooled.mesh, ROUND), narrowest**2, conductivity=(widths / narrowest) ** 2)


def find_stations(events: Events, resolution: Array, adjust: float) -> Stations | None:
    """Return the stations, if most of the weight is at some. The points of a lattice of that `resolution` are none."""
    if len(events.nodes) < 2 or events.n_places > MOST_PLACES or not events.places_recur:
        return None
    has_records = events.by_place(events.records) >= min(LEAST_RECORDS, events.n_times // 2)
    has_events = events.by_place(events.counted) >= LEAST_EVENTS * events.least_weight
    is_at_one = (has_records & has_events)[events.place]
    if events.weight[is_at_one].sum() < LEAST_SHARE * events.weight.sum():
        return None
    to_the_next, _ = events.tree.query(events.places_xy, [2])
    if rounding_floor(resolution, ROUND) > WIDTH * np.median(to_the_next):
        return None
    return Stations(events, is_at_one, adjust)
