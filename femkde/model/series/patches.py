"""Patches: where the smooth corrections fall short of an episode, its ground is set to its counts for that time.

A kernel in time can only half draw a place that closes for a season. With patches, the maps show what the summary
names. A patch starts and ends at once, so an episode that rises and falls gradually gets none.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.ndimage import gaussian_filter1d, maximum_filter1d
from scipy.spatial import KDTree
from scipy.special import rel_entr

from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import plane_space
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND
from femkde.model.corrections import Window
from femkde.model.fit import Fit
from femkde.model.series.boxes import Box, in_disc, in_window, places_within, slots_within
from femkde.model.series.events import Events
from femkde.model.series.findings import LEVEL
from femkde.model.series.flares import is_high_around
from femkde.model.series.ground import Episode, long_episode, with_its_ground
from femkde.model.series.study import Study

LEAST_MISS = 5.0  # nats between an episode's count and that of the maps, from which it is patched
LEAST_UNDRAWN = 0.1  # of its departure from the pooled map
BLURS = 0.06, 0.12, 0.25  # of its length, which are tried on its ends
BETTER = 0.5  # nats
ROUNDS = 20  # of fitting the levels in the window and outside it, by expectation and maximisation
PRIOR = 1.0  # independent events that agree with the maps, so that no place falls to 0
NOISE = 2.0  # variances of a count: a miss whose square is less is left alone
FLANK = 1 / 20  # of the series: the corrections smear an episode so far, and that stretch is set by itself
EDGE = 0.15  # of the way from the ground's middle to the nearest place outside it, for the width over which it fades


class Layers(NamedTuple):
    """Some densities (n, m), which are the `maps`, and the weight (m, slots) of each in one pass over each slot."""

    maps: Array
    amounts: sparse.csr_array


def with_patches(layers: Layers, study: Study, pooled: Fit) -> Layers:
    """Return the layers of the events that are in no flare, with each episode patched that they fall short of."""
    events, mass = study.events, pooled.space.mass
    for box, ground, _ in _undrawn_episodes(layers, study, pooled.mesh):
        seen, drawn, if_pooled = _counts_at(ground, layers, study, pooled.mesh)
        window, cyclic = slots_within(events, box.start, box.length), bool(events.slots.line.period)
        if not _falls_short(seen, drawn, if_pooled, window) or _is_gradual(seen, if_pooled, window, cyclic):
            continue

        inside, pieces = _softened(ground, events, box, pooled.mesh), []
        for stretch in _stretches(events, box):
            factor = _factor(seen[stretch].sum(), drawn[stretch].sum())
            piece = _scaled(_during(layers, stretch), 1 + (factor - 1) * inside, mass)
            pieces.append(_with_total_of(piece, study, stretch))
        layers = Layers(np.hstack([each.maps for each in pieces]), sparse.vstack([each.amounts for each in pieces]))
    return layers


def _undrawn_episodes(layers: Layers, study: Study, mesh: Mesh) -> list[Episode]:
    """Return the episodes, each with its ground, whose discs the layers do not already draw."""
    events = study.events
    counted = study.flares.counted_rest_of(events)

    def is_undrawn(box: Box) -> bool:
        counts = _counts_at(places_within(events, box.centre, box.radius), layers, study, mesh)
        return _is_undrawn(*counts, slots_within(events, box.start, box.length))

    def is_passing(box: Box) -> bool:
        cells = in_disc(events, box.centre, box.radius) & in_window(events, box.start, box.length)
        return not box.is_low and is_high_around(events, counted, box, counted[cells].sum(), times=(-1, 1))

    # An abrupt box that is left was too slight for a flare.
    boxes = [box for box in study.episode_boxes if not (box.is_abrupt or is_passing(box)) and is_undrawn(box)]
    episodes = [with_its_ground(events, counted, box) for box in boxes]
    long = long_episode(study.scan, events, counted, study.episode_boxes, LEVEL)
    return episodes if long is None else [*episodes, long]


class _Counts(NamedTuple):
    """The independent events (slots,) on some ground: as `seen`, as the layers have them, and as the pooled map has."""

    seen: Array
    drawn: Array
    if_pooled: Array


def _counts_at(ground: Array, layers: Layers, study: Study, mesh: Mesh) -> _Counts:
    """Return the counts at some places (p,). The three kinds have the same total."""
    events = study.events
    cells, counted = ground[events.place], study.flares.counted_rest_of(events)
    own = counted * cells / events.lump_of(cells)
    values = (mesh.interpolation_matrix(events.places_xy[ground]) @ layers.maps).clip(0)
    amounts = sparse.csr_array(layers.amounts * study.recording.passes)
    at_all_times = values @ amounts.sum(axis=1) + TINY
    drawn = (events.by_place(own)[ground] / at_all_times) @ values @ amounts
    return _Counts(events.by_slot(own), drawn, if_pooled=events.by_slot(counted) * own.sum() / counted.sum())


def _falls_short(seen: Array, drawn: Array, if_pooled: Array, window: Array) -> bool:
    """Return whether a ground's independent events (slots,) depart clearly further in a window than those drawn."""
    miss = sum(rel_entr(seen[side].sum(), max(drawn[side].sum(), TINY)) for side in (window, ~window))
    return bool(miss >= LEAST_MISS) and _is_undrawn(seen, drawn, if_pooled, window)


def _is_undrawn(seen: Array, drawn: Array, if_pooled: Array, window: Array) -> bool:
    """Return whether a fair part of the departure in a window is missing from the drawn events (slots,)."""
    departure, undrawn = np.sum((seen - if_pooled)[window]), np.sum((seen - drawn)[window])
    return bool(undrawn * departure >= LEAST_UNDRAWN * departure**2)


def _is_gradual(seen: Array, if_pooled: Array, window: Array, cyclic: bool) -> bool:
    """Return whether a window with blurred ends fits a ground's independent events (slots,) better."""
    sharp, mode = window.astype(float), "wrap" if cyclic else "nearest"
    is_near = maximum_filter1d(window, int(window.sum()) | 1, mode=mode)  # up to half its length beyond each end
    seen, if_pooled = seen[is_near], if_pooled[is_near]

    def log_likelihood(within: Array) -> float:
        shapes = np.array([within[is_near], 1 - within[is_near]]) * if_pooled + TINY
        shapes /= shapes.sum(axis=1, keepdims=True)
        shares = np.full(2, 0.5)
        for _ in range(ROUNDS):
            shares *= shapes @ (seen / (shares @ shapes + TINY)) / (seen.sum() + TINY)
        return float(seen @ np.log(shares @ shapes + TINY))

    blurred = (gaussian_filter1d(sharp, blur * sharp.sum(), mode=mode).clip(0, 1) for blur in BLURS)
    return max(map(log_likelihood, blurred)) > log_likelihood(sharp) + BETTER


def _factor(seen: float, drawn: float) -> float:
    """Return the factor that takes the drawn events to those seen, less so as far as chance could explain the miss."""
    chance = NOISE * (drawn + PRIOR)
    return float(1 + (seen - drawn) / (drawn + PRIOR) * max(1 - chance / ((seen - drawn) ** 2 + TINY), 0) ** 0.5)


def _stretches(events: Events, box: Box) -> Iterator[Array]:
    """Yield the slots (slots,) of the box's window, of its two flanks and of all other times."""
    flank = max(round(FLANK * len(events.slots)), 1)
    window = slots_within(events, box.start, box.length)
    before = slots_within(events, box.start - flank, flank) & ~window
    after = slots_within(events, box.start + box.length, flank) & ~(window | before)
    yield from (stretch for stretch in (window, before, after, ~(before | window | after)) if stretch.any())


def _during(layers: Layers, stretch: Array) -> Layers:
    """Return those layers that have any weight in some slots (slots,), with only that weight."""
    amounts = sparse.csr_array(layers.amounts * stretch)
    amounts.eliminate_zeros()
    used = np.flatnonzero(np.diff(amounts.indptr))
    return Layers(layers.maps[:, used], amounts[used])


def _scaled(layers: Layers, factors: Array, mass: Array) -> Layers:
    """Return the layers with their intensity multiplied by factors (n,) at the nodes."""
    maps = layers.maps * factors[:, None]
    totals = mass @ maps
    return Layers(maps / totals, sparse.csr_array(layers.amounts * totals[:, None]))


def _with_total_of(layers: Layers, study: Study, stretch: Array) -> Layers:
    """Return the layers of a stretch (slots,), scaled to the weight that was seen in it."""
    prior = PRIOR * study.events.lump
    seen = study.events.by_slot(study.rest)[stretch].sum()
    drawn = layers.amounts.sum(axis=0) @ study.recording.passes
    return Layers(layers.maps, layers.amounts * ((seen + prior) / (drawn + prior)))


def _softened(ground: Array, events: Events, box: Box, mesh: Mesh) -> Array:
    """Return the share (n,) of the places near each node of a mesh that are on a box's ground (p,), within walls."""
    in_its_disc = ground & places_within(events, box.centre, box.radius)
    to_outside, _ = KDTree(events.places_xy[~ground]).query(events.places_xy[in_its_disc])
    width = EDGE * min(to_outside.max(), events.extent)
    loads = np.zeros((len(events.mesh.nodes), 2))
    loads[events.nodes] = np.column_stack([ground, np.ones(len(ground))])
    on_the_ground, anywhere = Window(plane_space(events.mesh, ROUND), width).count(loads).clip(0).T
    return (events.mesh.interpolation_matrix(mesh.nodes) @ (on_the_ground / (anywhere + TINY))).clip(0, 1)
