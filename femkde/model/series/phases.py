"""A flare whose places change while it lasts, such as a fire front, is cut into phases with a map each."""

from __future__ import annotations

from collections import deque

import numpy as np
from scipy.special import xlogy

from femkde.base.arrays import TINY, Array
from femkde.model.series.boxes import Box
from femkde.model.series.events import Events
from femkde.model.series.flares import Flares

MOST_CUTS = 50  # in all the flares together, as each phase costs a solve
HALVINGS = 3  # of a flare's ground, into the pieces whose shares are compared before and after a cut
LEAST_GAIN = 16.0  # nats for a cut: with eight shares, chance gives that about once in a thousand long flares


def in_phases(events: Events, flares: Flares) -> Flares:
    """Return the flares with each of their phases as one. The first cuts of all come before the finer ones."""
    boxes, of_cell = list(flares.boxes), flares.of_cell.copy()
    units = events.counted * flares.share / events.lump
    waiting = deque(range(len(boxes)))
    while waiting and len(boxes) < len(flares) + MOST_CUTS:
        number = waiting.popleft()
        box, cells = boxes[number], np.flatnonzero(of_cell == number)
        later = (events.slot[cells] - box.start) % len(events.slots)
        cut = _best_cut(later, events.xy[cells], units[cells])
        if cut is not None:
            boxes[number], second = _halves(box, cut)
            of_cell[cells[later >= cut]] = len(boxes)
            waiting += [number, len(boxes)]
            boxes.append(second)
    return Flares(tuple(boxes), of_cell, flares.share)


def _halves(box: Box, cut: int) -> tuple[Box, Box]:
    return box._replace(length=cut), box._replace(start=box.start + cut, length=box.length - cut)


def _best_cut(slot: Array, xy: Array, units: Array) -> int | None:
    """Return the first slot of the later phase, for cells (m,) of independent events, or None if there is only one."""
    slots, row = np.unique(slot, return_inverse=True)
    if len(slots) < 2:
        return None
    table = np.zeros((len(slots), 2**HALVINGS))
    np.add.at(table, (row, _pieces_of_ground(xy, units)), units)
    before, in_all = np.cumsum(table, axis=0)[:-1], table.sum(axis=0, keepdims=True)
    gains = _log_likelihood(before) + _log_likelihood((in_all - before).clip(0)) - _log_likelihood(in_all)
    return int(slots[gains.argmax() + 1]) if gains.max() >= LEAST_GAIN else None


def _log_likelihood(counts: Array) -> Array:
    """Return that (r,) of each row of counts (r, c), under its own shares."""
    return xlogy(counts, counts / (counts.sum(axis=1, keepdims=True) + TINY) + TINY).sum(axis=1)


def _pieces_of_ground(xy: Array, weight: Array) -> Array:
    """Return the piece (m,) of each point, after halving again and again across the direction of most spread."""
    piece = np.zeros(len(xy), np.intp)
    for _ in range(HALVINGS):
        is_beyond = np.zeros(len(xy), bool)
        for number in np.unique(piece):
            own = piece == number
            offsets = xy[own] - np.average(xy[own], axis=0, weights=weight[own])
            _, axes = np.linalg.eigh((offsets.T * weight[own]) @ offsets)
            is_beyond[own] = offsets @ axes[:, -1] > 0
        piece = 2 * piece + is_beyond
    return piece
