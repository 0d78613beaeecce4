"""Joining lines as they are published: where they share a vertex, and where an end all but touches another line.

Lines that only cross stay apart, as on a bridge. Lines that run along each other come to share their segments.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.links import Graph
from femkde.geometry.mesh import components, edge_keys, first_with_each
from femkde.geometry.nearest import nearest_on_segments
from femkde.geometry.rings import boxes_around, ranges, starts_edge

ROUNDING = 1 / 20  # of the gap that a loose end may have: places nearer than this differ only by rounding
ROUNDING_OF_SEGMENTS = 0.1  # of a typical segment, if that is less, so that a finely drawn curve keeps its vertices
ALONGSIDE = 4  # times that rounding, by which two copies of a line may differ if they have other vertices
ASTRAY = 0.5  # of a line, at most, which lies along no other if it is such a copy
PARALLEL = 0.999  # the cosine from which two segments that touch run along each other, and do not cross
OWN_NEIGHBOURHOOD = 3  # times the gap, along a link from its loose end: what lies there is not another line
BOX_SPACINGS = 4  # the width of a box in which points are sought, over their spacing if they were spread evenly
BLOCK = 100_000  # boxes whose points are sought at a time, which bounds the memory


class Contacts(NamedTuple):
    """Pairs (k,) of a `point` and a `segment` near it, with the `share` of the way along that, and the `gap`."""

    point: Array
    segment: Array
    share: Array
    gap: Array

    def take(self, which: Array) -> Contacts:
        """Return the pairs that an index or a mask picks."""
        return Contacts(*(column[which] for column in self))


def joined(graph: Graph, ends: Array, gap: float) -> tuple[Graph, int]:
    """Join the lines, which have those `ends` (k, 2). Also count the loose ends that were moved, by under the `gap`."""
    lengths = np.hypot(*_steps_of(graph.vertices[graph.segments]).T)
    rounding = min(ROUNDING * gap, ROUNDING_OF_SEGMENTS * typical_length(lengths))
    graph = _with_near_vertices_merged(graph, rounding)
    graph = _with_copies_merged(graph, ALONGSIDE * rounding)
    graph = _with_touching_vertices_shared(graph, ends, rounding)
    return _with_loose_ends_joined(graph, gap, rounding)


def typical_length(lengths: Array) -> float:
    """Return the length of the line on which a typical place lies, so that many tiny ones hardly count."""
    return float(np.quantile(lengths, 0.5, weights=lengths, method="inverted_cdf"))


def contacts(xy: Array, segments: Array, reach: float) -> Contacts:
    """Return the pairs of a point (k, 2) and a segment (s, 2, 2) that are less than the `reach` apart."""
    tree = shapely.STRtree(shapely.points(xy))
    # The box around a long, slanting segment would hold much of the map, so that is searched piece by piece.
    spacing = np.ptp(segments, axis=(0, 1)).max() / math.sqrt(len(segments))
    n_pieces = (np.abs(_steps_of(segments)).min(axis=1) // (BOX_SPACINGS * spacing + reach)).astype(np.intp) + 1
    block_starts = first_with_each(np.cumsum(n_pieces) // BLOCK)
    blocks = []
    for block in np.split(np.arange(len(segments)), block_starts[1:]):
        pieces, segment_of_piece = _cut(segments[block], n_pieces[block])
        piece, point = tree.query(boxes_around(pieces, reach))
        segment = block[segment_of_piece[piece]]
        share, gap = nearest_on_segments(segments[segment, 0], _steps_of(segments[segment]), xy[point])
        near = Contacts(point, segment, share, gap).take(gap < reach)
        distinct = first_with_each(near.segment * len(xy) + near.point)  # as the boxes of one segment overlap
        blocks.append(near.take(np.sort(distinct)))
    return Contacts(*map(np.concatenate, zip(*blocks, strict=True)))


def _cut(segments: Array, counts: Array) -> tuple[Array, Array]:
    """Cut each segment (s, 2, 2) into so many (s,) equal pieces. Return those (k, 2, 2), and the segment of each."""
    segment, place = ranges(counts)
    shares = (place[:, None] + np.arange(2)) / counts[segment, None]
    return segments[segment, :1] + shares[..., None] * _steps_of(segments)[segment, None], segment


def _with_near_vertices_merged(graph: Graph, rounding: float) -> Graph:
    """Merge the vertices that are within the `rounding` of each other."""
    return _with_pairs_merged(graph, _near_pairs(graph.vertices, rounding))


def _with_copies_merged(graph: Graph, reach: float) -> Graph:
    """Merge twin segments, if either is on a line that mostly copies others, unlike a slip road that draws off."""
    _, first, distinct = np.unique(edge_keys(*graph.segments.T), return_index=True, return_inverse=True)
    twins, their_starts = _twins(graph.vertices, graph.segments[first], reach)
    has_copy = np.bincount(distinct) > 1
    has_copy[twins] = True

    lengths = np.hypot(*_steps_of(graph.vertices[graph.segments]).T)
    is_copy = np.bincount(graph.line, lengths * ~has_copy[distinct]) <= ASTRAY * np.bincount(graph.line, lengths)
    is_on_a_copy = np.bincount(distinct, is_copy[graph.line]) > 0
    return _with_pairs_merged(graph, np.sort(their_starts[is_on_a_copy[twins].any(axis=1)], axis=1))


def _twins(vertices: Array, segments: Array, reach: float) -> tuple[Array, Array]:
    """Return the pairs (k, 2) of distinct segments (s, 2) that are within the reach at both ends, and much longer.

    Also return the vertices (k, 2) at which they start. Each pair comes once from either end.
    """
    is_near_another = np.zeros(len(vertices), bool)
    is_near_another[_near_pairs(vertices, reach)] = True
    is_long = np.hypot(*_steps_of(vertices[segments]).T) > 2 * reach
    tried = np.flatnonzero(is_near_another[segments].any(axis=1) & is_long)
    both_ways = np.vstack([segments[tried], segments[tried, ::-1]])
    ends = vertices[both_ways]
    pairs = _near_pairs(ends.reshape(-1, 4), math.hypot(reach, reach))
    gaps = np.linalg.norm(ends[pairs[:, 0]] - ends[pairs[:, 1]], axis=2)
    pairs = pairs[(gaps <= reach).all(axis=1)]
    return np.tile(tried, 2)[pairs], both_ways[pairs, 0]


def _near_pairs(points: Array, reach: float) -> Array:
    """Return the numbers (k, 2) of the points that are within the reach of each other, the lower first."""
    return KDTree(points, balanced_tree=False).query_pairs(reach, output_type="ndarray")


def _with_pairs_merged(graph: Graph, pairs: Array) -> Graph:
    """Move each vertex to the lowest that it is paired with, unless that one moves itself."""
    lower, higher = pairs.T
    own = np.arange(len(graph.vertices))
    target = own.copy()
    np.minimum.at(target, higher, lower)
    return graph.merged(np.where(target[target] == target, target, own))


def _with_touching_vertices_shared(graph: Graph, ends: Array, rounding: float) -> Graph:
    """Give a segment each vertex that lies on it, if a line ends there or runs along it from there."""
    corners = graph.vertices[graph.segments]
    touching = contacts(graph.vertices, corners, ALONGSIDE * rounding)
    is_own = (graph.segments[touching.segment] == touching.point[:, None]).any(axis=1)
    touching = touching.take(~is_own & (touching.share > 0) & (touching.share < 1))
    if not len(touching.point):
        return graph

    to_an_end, _ = KDTree(ends).query(graph.vertices[touching.point])
    runs_along = _run_along(graph, touching)
    is_on_it = (touching.gap <= rounding) & (runs_along | (to_an_end <= rounding))
    shared = touching.take(is_on_it | (runs_along & _are_of_copies(graph, touching, runs_along)))
    return graph.split(shared.segment, shared.share, shared.point)


def _run_along(graph: Graph, touching: Contacts) -> Array:
    """Return (k,) whether any segment at each vertex is parallel to the segment that the vertex touches."""
    steps = _steps_of(graph.vertices[graph.segments])
    directions = steps / np.hypot(*steps.T)[:, None]
    by_vertex = np.argsort(graph.segments.ravel(), kind="stable") // 2
    counts = np.bincount(graph.segments.ravel())
    contact, place = ranges(counts[touching.point])
    own = by_vertex[(np.cumsum(counts) - counts)[touching.point[contact]] + place]
    is_parallel = np.abs(np.sum(directions[own] * directions[touching.segment[contact]], axis=1)) > PARALLEL
    return np.bincount(contact, is_parallel) > 0


def _are_of_copies(graph: Graph, touching: Contacts, runs_along: Array) -> Array:
    """Return (k,) whether either line of each contact mostly keeps to others, unlike a slip road that draws off."""
    is_astray = graph.degrees == 2  # which leaves out the places where lines part or end
    is_astray[touching.point[runs_along]] = False
    is_copy = np.bincount(graph.line, is_astray[graph.segments].mean(axis=1)) <= ASTRAY * np.bincount(graph.line)
    is_on_a_copy = np.bincount(graph.segments.ravel(), np.repeat(is_copy[graph.line], 2)) > 0
    return is_on_a_copy[touching.point] | is_copy[graph.line[touching.segment]]


def _with_loose_ends_joined(graph: Graph, gap: float, rounding: float) -> tuple[Graph, int]:
    """Join each dead end to the nearest place of every link within the `gap`, and count those that had any."""
    loose = np.flatnonzero(graph.degrees == 1)
    near = contacts(graph.vertices[loose], graph.vertices[graph.segments], gap)
    near = _nearest_of_each_link(graph, near._replace(point=loose[near.point]), gap)
    if not len(near.point):
        return graph, 0

    # The place is a new vertex, unless it is at one that the segment has.
    corners = graph.vertices[graph.segments[near.segment]]
    feet = corners[:, 0] + near.share[:, None] * _steps_of(corners)
    nearer_corner = graph.segments[near.segment, np.round(near.share).astype(np.intp)]
    is_new = np.hypot(*(feet - graph.vertices[nearer_corner]).T) > rounding
    foot = np.where(is_new, len(graph.vertices) + np.arange(len(feet)), nearer_corner)
    graph = replace(graph, vertices=np.vstack([graph.vertices, feet]))
    graph = graph.split(near.segment[is_new], near.share[is_new], foot[is_new])

    # All that is joined meets at the vertex with the most segments, so that a line which goes on is not bent.
    meeting = components(len(graph.vertices), near.point, foot)
    busiest_first = np.argsort(-graph.degrees, kind="stable")
    target = busiest_first[first_with_each(meeting[busiest_first])][meeting]
    return graph.merged(target), len(np.unique(near.point))


def _nearest_of_each_link(graph: Graph, near: Contacts, gap: float) -> Contacts:
    """Keep for each dead end the nearest segment of each link, with its copies, unless it leads to that very end."""
    link, ends = graph.links
    lengths = np.hypot(*_steps_of(graph.vertices[ends]).T)
    before = np.cumsum(lengths) - lengths
    place_of_end = np.zeros(len(graph.vertices), np.intp)
    place_of_end[ends] = np.arange(len(ends))[:, None]

    own, other = place_of_end[near.point], graph.places_of(graph.segments[near.segment])
    end_along = before[own] + lengths[own] * (ends[own, 1] == near.point)
    is_reversed = graph.segments[near.segment, 0] != ends[other, 0]
    foot_along = before[other] + lengths[other] * np.where(is_reversed, 1 - near.share, near.share)
    is_other_line = (link[own] != link[other]) | (np.abs(end_along - foot_along) > OWN_NEIGHBOURHOOD * gap)

    order = np.lexsort([other, near.gap, link[other], near.point])
    order = order[is_other_line[order]]
    near, other = near.take(order), other[order]
    if not len(order):
        return near
    is_nearest = np.append(True, ~(starts_edge(near.point) & starts_edge(link[other])))
    return near.take(other == other[is_nearest][np.cumsum(is_nearest) - 1])


def _steps_of(segments: Array) -> Array:
    """Return the vector (s, 2) from the start of each segment (s, 2, 2) to its end."""
    return segments[:, 1] - segments[:, 0]
