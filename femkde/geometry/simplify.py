"""Leave out the detail of an outline that a mesh cannot use, without opening a wall or closing a strait."""

from __future__ import annotations

import threading

import numpy as np
import shapely

from femkde.base.arrays import Array, Field
from femkde.geometry.rings import from_rings, polygons_of

DEVIATION = 0.15  # a chord strays from the outline by at most this many mesh edges,
RING_DEVIATION = 0.02  # this share of the root of its ring's area,
CLEARANCE = 6  # and the distance to any other shore divided by this
SAME_SHORE = 3  # mesh edges along a ring within which a spit or an inlet is too small to be a wall or a strait
FIRST_CHORDS = 512  # starting from this many spares the first, costliest rounds of splitting

_LOCK = threading.Lock()


class Outline:
    """The rings of a shape: vertices `xy` (n, 2), each ring closed, and their `ring` numbers (n,)."""

    def __init__(self, shape: shapely.Geometry) -> None:
        rings, self._part = shapely.get_rings(polygons_of(shape), return_index=True)
        self.xy, self.ring = shapely.get_coordinates(rings, return_index=True)
        self._ring_limit = RING_DEVIATION * np.sqrt(shapely.area(shapely.polygons(rings)))
        self._known = np.array([-1]), np.zeros(1), np.zeros(1, np.intp)  # sorted chords, and `_farthest` of each

    def simplified(self, size: Field) -> tuple[Array, Array]:
        """Fewer vertices and their rings, by Douglas-Peucker splitting to suit the edge length `size(xy)`."""
        xy, ring, counts = self.xy, self.ring, np.bincount(self.ring)
        keep = np.zeros(len(xy), bool)
        keep[:: max(len(xy) // FIRST_CHORDS, 1)] = True
        keep[(np.cumsum(counts) - counts)[:, None] + (counts[:, None] - 1) * np.arange(4) // 3] = True

        # What is known of each chord is stored at its first vertex.
        deviation, edge, farthest = np.zeros(len(xy)), np.zeros(len(xy)), np.zeros(len(xy), np.intp)
        stale, unchecked = keep.copy(), keep.copy()
        while True:
            kept = np.flatnonzero(keep)
            joined = ring[kept[1:]] == ring[kept[:-1]]
            start, end = kept[:-1][joined], kept[1:][joined]
            a, b = start[stale[start]], end[stale[start]]
            deviation[a], farthest[a] = self._measure(a, b)
            edge[a], stale[a] = size((xy[a] + xy[b]) / 2), False
            coarse = deviation[a] > np.minimum(DEVIATION * edge[a], self._ring_limit[ring[a]])
            long = ~coarse & (b > a + 1) & (np.hypot(*(xy[b] - xy[a]).T) > 2 * edge[a])
            farthest[a[long]] = (a[long] + b[long]) // 2
            split = a[coarse | long]
            if not len(split):
                split = start[
                    _crowding(xy[start], xy[end], ring[start], deviation[start], edge[start], unchecked[start])
                ]
                unchecked[start] = False
            if not len(split):
                return xy[kept], ring[kept]
            changed = np.concatenate([split, farthest[split]])
            keep[changed] = stale[changed] = unchecked[changed] = True

    def polygons(self, xy: Array, ring: Array) -> shapely.Geometry:
        """The same polygons with other vertices."""
        return from_rings(xy, ring, self._part)

    def _measure(self, start: Array, end: Array) -> tuple[Array, Array]:
        """`_farthest`, remembered: the meshes of one estimate ask for much the same chords."""
        chord = start * len(self.xy) + end
        with _LOCK:
            new = ~np.isin(chord, self._known[0], assume_unique=True)
            if new.any():
                found = chord[new], *_farthest(self.xy[:, 0], self.xy[:, 1], start[new], end[new])
                chords, deviations, vertices = map(np.concatenate, zip(self._known, found, strict=True))
                order = np.argsort(chords, kind="stable")
                self._known = chords[order], deviations[order], vertices[order]
            at = np.searchsorted(self._known[0], chord)
            return self._known[1][at], self._known[2][at]


def _farthest(x: Array, y: Array, start: Array, end: Array) -> tuple[Array, Array]:
    """The greatest distance of the outline from each chord, and the vertex that has it."""
    counts = end - start
    offsets = np.cumsum(counts) - counts
    index = np.arange(counts.sum()) + np.repeat(start - offsets, counts)
    px, py = x[index] - np.repeat(x[start], counts), y[index] - np.repeat(y[start], counts)
    dx, dy = np.repeat(x[end] - x[start], counts), np.repeat(y[end] - y[start], counts)
    along = np.clip((px * dx + py * dy) / np.maximum(dx * dx + dy * dy, np.finfo(float).tiny), 0, 1)
    squared = (px - along * dx) ** 2 + (py - along * dy) ** 2
    greatest = np.maximum.reduceat(squared, offsets)
    at = np.flatnonzero(squared == np.repeat(greatest, counts))
    vertex = np.empty(len(start), np.intp)
    vertex[np.searchsorted(offsets, at, "right") - 1] = index[at]
    return np.sqrt(greatest), vertex


def _crowding(start: Array, end: Array, ring: Array, deviation: Array, edge: Array, new: Array) -> Array:
    """The chords that cross another, or stray too far for the shore that faces them."""
    lines = shapely.linestrings(np.stack([start, end], axis=1))
    reach = CLEARANCE * deviation[:, None]
    boxes = shapely.box(*(np.minimum(start, end) - reach).T, *(np.maximum(start, end) + reach).T)
    i, j = shapely.STRtree(lines).query(boxes)
    wanted = (i != j) & (deviation[i] > 0) & (new[i] | new[j])
    i, j = i[wanted], j[wanted]

    length = np.hypot(*(end - start).T)
    middle = np.cumsum(length) - length / 2
    apart = np.abs(middle[i] - middle[j])
    between = np.minimum(apart, np.bincount(ring, length)[ring[i]] - apart) - (length[i] + length[j]) / 2
    same_shore = (ring[i] == ring[j]) & (between < SAME_SHORE * edge[i])
    crowded = np.zeros(len(i), bool)
    crowded[~same_shore] = shapely.distance(lines[i[~same_shore]], lines[j[~same_shore]]) < reach[i[~same_shore], 0]

    adjacent = same_shore & ((end[i] == start[j]).all(axis=1) | (start[i] == end[j]).all(axis=1))
    near = same_shore & ~adjacent
    crowded[near] = shapely.intersects(lines[i[near]], lines[j[near]])
    # Adjacent chords that fold back on each other are the two faces of a wall or a spit.
    (ax, ay), (bx, by) = (end - start)[i].T, (end - start)[j].T
    opening = np.abs(ax * by - ay * bx) / np.maximum(np.maximum(length[i], length[j]), np.finfo(float).tiny)
    crowded |= (
        adjacent & (np.minimum(length[i], length[j]) > edge[i]) & (ax * bx + ay * by < 0) & (opening < 2 * deviation[i])
    )
    return np.unique(i[crowded])
