"""Leave out the detail of an outline that a mesh cannot use, without opening a wall or closing a strait.

A chord is the straight line between two kept vertices of a ring. It stands for the stretch of outline between them,
and its deviation is the greatest distance of that stretch from it.
"""

from __future__ import annotations

import threading
from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array, Field
from femkde.geometry.rings import boxes_around, cross, from_rings, polygons_of, starts_edge

DEVIATION = 0.15  # mesh edges by which a chord may deviate: the mesh could not show less
RING_DEVIATION = 0.02  # of the root of its ring's area, by which a chord may deviate, so small islands keep their shape
CLEARANCE = 6  # any other shore must be this many deviations away, so that walls and straits keep their width
LONGEST_CHORD = 2  # mesh edges: a longer chord is halved, so that the local size is looked up along it
SAME_SHORE = 3  # mesh edges along a ring within which a spit or an inlet is too small to be a wall or a strait
FIRST_CHORDS = 512  # starting from this many spares the first, costliest rounds of splitting
LEAST_CHORDS = 3  # in each ring, which then still has an area
TINY = np.finfo(float).tiny  # in place of a length of 0 in a divisor

_LOCK = threading.Lock()  # groups share an outline, and so its store of measured chords


class _Chords(NamedTuple):
    """The chords of all rings, in order: their ends (k, 2), and one value of each other field for each."""

    start: Array
    end: Array
    ring: Array
    deviation: Array
    mesh_edge: Array  # the length that is wanted at the chord's middle


class Outline:
    """The rings of a shape: vertices `xy` (n, 2), each ring closed, and their `ring` numbers (n,)."""

    def __init__(self, shape: shapely.Geometry) -> None:
        rings, self._part = shapely.get_rings(polygons_of(shape), return_index=True)
        self.xy, self.ring = shapely.get_coordinates(rings, return_index=True)
        self._ring_limit = RING_DEVIATION * np.sqrt(shapely.area(shapely.polygons(rings)))
        # The chords that were measured, by their sorted keys. The meshes of one estimate ask for much the same ones.
        self._known_keys = np.empty(0, np.intp)
        self._known_deviations = np.empty(0)
        self._known_farthest = np.empty(0, np.intp)

    def simplified(self, size: Field) -> tuple[Array, Array]:
        """Return fewer vertices and their rings, by Douglas-Peucker splitting to suit the edge length `size(xy)`."""
        xy, ring = self.xy, self.ring
        keep = self._first_vertices()

        # What is known of each chord is stored at its first vertex.
        deviation = np.zeros(len(xy))
        mesh_edge = np.zeros(len(xy))
        split_at = np.zeros(len(xy), np.intp)
        unmeasured = keep.copy()
        unchecked = keep.copy()  # against the other chords, which is costly, and so waits until none is too coarse
        while True:
            kept = np.flatnonzero(keep)
            is_chord = starts_edge(ring[kept])
            starts, ends = kept[:-1][is_chord], kept[1:][is_chord]

            first, last = starts[unmeasured[starts]], ends[unmeasured[starts]]
            deviation[first], split_at[first] = self._measure(first, last)
            mesh_edge[first] = size((xy[first] + xy[last]) / 2)
            unmeasured[first] = False

            too_coarse = deviation[first] > np.minimum(DEVIATION * mesh_edge[first], self._ring_limit[ring[first]])
            lengths = np.hypot(*(xy[last] - xy[first]).T)
            too_long = ~too_coarse & (last > first + 1) & (lengths > LONGEST_CHORD * mesh_edge[first])
            split_at[first[too_long]] = (first[too_long] + last[too_long]) // 2
            to_split = first[too_coarse | too_long]

            if not len(to_split):
                chords = _Chords(xy[starts], xy[ends], ring[starts], deviation[starts], mesh_edge[starts])
                to_split = starts[_crowded(chords, unchecked[starts])]
                unchecked[starts] = False
            if not len(to_split):
                return xy[kept], ring[kept]

            new_starts = np.concatenate([to_split, split_at[to_split]])
            keep[new_starts] = True
            unmeasured[new_starts] = True
            unchecked[new_starts] = True

    def polygons(self, xy: Array, ring: Array) -> shapely.Geometry:
        """Return the outline's polygons with other vertices in its rings."""
        return from_rings(xy, ring, self._part)

    def _first_vertices(self) -> Array:
        """Return (n,) which vertices are kept from the start: evenly spaced ones, and a few of each ring."""
        keep = np.zeros(len(self.xy), bool)
        keep[:: max(len(self.xy) // FIRST_CHORDS, 1)] = True
        counts = np.bincount(self.ring)
        ring_starts = np.cumsum(counts) - counts
        places_in_ring = (counts[:, None] - 1) * np.arange(LEAST_CHORDS + 1) // LEAST_CHORDS
        keep[ring_starts[:, None] + places_in_ring] = True
        return keep

    def _measure(self, first: Array, last: Array) -> tuple[Array, Array]:
        """Return the deviation of each chord between those vertices, and the vertex that is farthest from it."""
        keys = first * len(self.xy) + last
        with _LOCK:
            is_new = ~np.isin(keys, self._known_keys, assume_unique=True)
            if is_new.any():
                deviations, farthest = _deviations(self.xy, first[is_new], last[is_new])
                all_keys = np.append(self._known_keys, keys[is_new])
                order = np.argsort(all_keys, kind="stable")
                self._known_keys = all_keys[order]
                self._known_deviations = np.append(self._known_deviations, deviations)[order]
                self._known_farthest = np.append(self._known_farthest, farthest)[order]
            known = np.searchsorted(self._known_keys, keys)
            return self._known_deviations[known], self._known_farthest[known]


def _deviations(xy: Array, first: Array, last: Array) -> tuple[Array, Array]:
    """Return the greatest distance of the outline from each chord between those vertices, and the vertex with it."""
    x, y = xy.T
    counts = last - first
    offsets = np.cumsum(counts) - counts
    vertex = np.arange(counts.sum()) + np.repeat(first - offsets, counts)

    # Each vertex (px, py), and the end (dx, dy) of its chord, are taken relative to the chord's start.
    px = x[vertex] - np.repeat(x[first], counts)
    py = y[vertex] - np.repeat(y[first], counts)
    dx = np.repeat(x[last] - x[first], counts)
    dy = np.repeat(y[last] - y[first], counts)
    along = np.clip((px * dx + py * dy) / np.maximum(dx * dx + dy * dy, TINY), 0, 1)
    squared_distances = (px - along * dx) ** 2 + (py - along * dy) ** 2

    greatest = np.maximum.reduceat(squared_distances, offsets)
    at_greatest = np.flatnonzero(squared_distances == np.repeat(greatest, counts))
    chord = np.searchsorted(offsets, at_greatest, "right") - 1
    farthest = np.empty(len(first), np.intp)
    farthest[chord] = vertex[at_greatest]
    return np.sqrt(greatest), farthest


def _crowded(chords: _Chords, is_new: Array) -> Array:
    """Return the chords that cross another, or deviate too far for the shore that faces them.

    Only pairs with a chord that `is_new` are looked at.
    """
    start, end = chords.start, chords.end
    segments = np.stack([start, end], axis=1)
    lines = shapely.linestrings(segments)
    lengths = np.hypot(*(end - start).T)
    clearance = CLEARANCE * chords.deviation
    chord, other = shapely.STRtree(lines).query(boxes_around(segments, clearance[:, None]))
    matters = (chord != other) & (chords.deviation[chord] > 0) & (is_new[chord] | is_new[other])
    chord, other = chord[matters], other[matters]

    same_shore = _on_same_shore(chords, lengths, chord, other)
    share_end = (end[chord] == start[other]).all(axis=1) | (start[chord] == end[other]).all(axis=1)
    facing = ~same_shore
    nearby = same_shore & ~share_end
    adjacent = same_shore & share_end

    crowded = np.zeros(len(chord), bool)
    crowded[facing] = shapely.distance(lines[chord[facing]], lines[other[facing]]) < clearance[chord[facing]]
    crowded[nearby] = shapely.intersects(lines[chord[nearby]], lines[other[nearby]])
    crowded[adjacent] = _folds_back(chords, lengths, chord[adjacent], other[adjacent])
    return np.unique(chord[crowded])


def _on_same_shore(chords: _Chords, lengths: Array, chord: Array, other: Array) -> Array:
    """Return whether each pair of chords lies on one ring, with only a short way along it between them."""
    middle = np.cumsum(lengths) - lengths / 2
    one_way = np.abs(middle[chord] - middle[other])
    perimeter = np.bincount(chords.ring, lengths)[chords.ring[chord]]
    between = np.minimum(one_way, perimeter - one_way) - (lengths[chord] + lengths[other]) / 2
    return (chords.ring[chord] == chords.ring[other]) & (between < SAME_SHORE * chords.mesh_edge[chord])


def _folds_back(chords: _Chords, lengths: Array, chord: Array, other: Array) -> Array:
    """Return whether each pair of adjacent chords folds back so tightly that they are the faces of a wall or spit."""
    direction = chords.end[chord] - chords.start[chord]
    other_direction = chords.end[other] - chords.start[other]
    shorter = np.minimum(lengths[chord], lengths[other])
    longer = np.maximum(lengths[chord], lengths[other])
    turns_back = (direction * other_direction).sum(axis=1) < 0
    opening = np.abs(cross(direction, other_direction)) / np.maximum(longer, TINY)
    return turns_back & (shorter > chords.mesh_edge[chord]) & (opening < 2 * chords.deviation[chord])
