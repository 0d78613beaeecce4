"""`Network`: joined lines, measured along one axis.

Its links are laid end to end on that axis, with a gap after each. So any place of the network is one number, its
*position*, and any part of the network is a set of *stretches*, each from one position to another.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import dijkstra

from femkde.base.arrays import TINY, Array
from femkde.geometry.links import Graph
from femkde.geometry.mesh import components, first_with_each
from femkde.geometry.nearest import NearestSegments
from femkde.geometry.noding import ROUNDING
from femkde.geometry.rings import ranges, segments_of, starts_edge, subdivide

SHORTEST = 1e-13  # of the total length: a segment is at least this long, so that its two positions differ
SEARCHED = 20_000  # pieces, at least, into which the lines are cut in the search for the nearest place


class Stretches(NamedTuple):
    """Stretches of the axis from each of the `starts` (k,) to its stop, and the number of the `owner` of each."""

    starts: Array
    stops: Array
    owner: Array

    @classmethod
    def of_all(cls, sets: list[Stretches]) -> Stretches:
        """Return the stretches of several sets as one."""
        return cls(*map(np.concatenate, zip(*sets, strict=True)))

    @property
    def lengths(self) -> Array:
        """The length (k,) of each."""
        return self.stops - self.starts

    @property
    def middles(self) -> Array:
        """The position (k,) halfway along each."""
        return (self.starts + self.stops) / 2

    def take(self, which: Array) -> Stretches:
        """Return those that an index or a mask picks."""
        return Stretches(*(column[which] for column in self))

    def joined(self) -> Stretches:
        """Return them in order of their owners and then of the axis, with those of one owner joined if they meet."""
        kept = self.take(self.lengths > 0)
        if not len(kept.owner):
            return kept
        positions = np.concatenate([kept.starts, kept.stops])
        owners = np.tile(kept.owner, 2)
        is_stop = np.arange(len(positions)) >= len(kept.starts)
        order = np.lexsort([is_stop, positions, owners])
        is_closed = np.cumsum(np.where(is_stop[order], -1, 1)) == 0
        opening, closing = order[np.append(True, is_closed[:-1])], order[is_closed]
        return Stretches(positions[opening], positions[closing], owners[opening])

    def cut(self, counts: Array) -> Stretches:
        """Return each of them cut into so many (k,) equal pieces."""
        whole, place = ranges(counts)
        starts = self.starts[whole] + self.lengths[whole] * place / counts[whole]
        stops = np.where(place + 1 == counts[whole], self.stops[whole], np.roll(starts, -1))
        return Stretches(starts, stops, self.owner[whole])

    def cut_at(self, positions: Array) -> Stretches:
        """Return each of them cut at any of some distinct, increasing positions that lie within it."""
        first_inner = np.searchsorted(positions, self.starts, "right")
        n_inner = np.searchsorted(positions, self.stops, "left") - first_inner
        whole, place = ranges(n_inner + 1)
        starts = self.starts[whole]
        starts[place > 0] = positions[(first_inner[whole] + place - 1)[place > 0]]
        stops = np.where(place == n_inner[whole], self.stops[whole], np.roll(starts, -1))
        return Stretches(starts, stops, self.owner[whole])


class Spots(NamedTuple):
    """Where points lie on the axis: each `position` (j,), and the number of its `point`."""

    position: Array
    point: Array

    def shared(self, weights: Array, claims: Array | None = None) -> Array:
        """Share the points' weights (k,) among their spots (j,): equally, or by the `claims` (j,) of those."""
        claims = np.ones(len(self.point)) if claims is None else claims
        return weights[self.point] * claims / np.maximum(np.bincount(self.point, claims), TINY)[self.point]


@dataclass(frozen=True, eq=False)
class Network:
    """The `vertices` (v, 2) of the links in the plane, with the `link` (v,) and the position of each.

    Attributes:
        junctions: (l, 2) the numbers of the junctions at which each link starts and ends.
        lines: the stretches of the user's lines, which are their owners. Several lines may cover one place.
        gap: the distance within which a loose end was joined to another line.
    """

    vertices: Array
    link: Array
    positions: Array
    junctions: Array
    lines: Stretches
    gap: float

    @classmethod
    def of(cls, graph: Graph, gap: float, measure: Callable[[Array, Array], Array]) -> Network:
        """Lay out a joined graph. `measure` gives the lengths (s,) of segments (s, 2) between vertices (v, 2)."""
        link, ends = graph.links
        lengths = measure(graph.vertices, ends)
        lengths = np.maximum(lengths, SHORTEST * lengths.sum())
        is_first = np.append(True, ~starts_edge(link))
        is_last = np.roll(is_first, -1)

        # Each link lists its first vertex, and then the far end of each of its segments.
        far_end = np.arange(len(link)) + link + 1
        vertex = np.empty(far_end[-1] + 1, np.intp)
        vertex[far_end - 1], vertex[far_end] = ends.T
        advances = np.full(len(vertex), lengths.sum() / is_first.sum())  # between links, as much as along a mean one
        advances[far_end] = lengths
        positions = np.cumsum(advances)

        _, junctions = np.unique(np.column_stack([ends[is_first, 0], ends[is_last, 1]]), return_inverse=True)
        of_lines = far_end[graph.places_of(graph.segments)]
        lines = Stretches(positions[of_lines - 1], positions[of_lines], graph.line).joined()
        link_of_vertex = np.repeat(np.arange(link[-1] + 1), np.bincount(link) + 1)
        return cls(graph.vertices[vertex], link_of_vertex, positions, junctions.reshape(-1, 2), lines, gap)

    def __reduce__(self) -> tuple[type[Network], tuple[Any, ...]]:
        """Pickle only the fields, and none of the cached properties."""
        return Network, tuple(getattr(self, field.name) for field in fields(self))

    @cached_property
    def links(self) -> Stretches:
        """The stretch of each link, whose owner is its own number."""
        first = first_with_each(self.link)
        return Stretches(self.positions[first], self.positions[np.roll(first, -1) - 1], np.arange(len(first)))

    @cached_property
    def segments(self) -> Stretches:
        """The stretch of each straight segment, whose owner is the number of its first vertex."""
        first = np.flatnonzero(starts_edge(self.link))
        return Stretches(self.positions[first], self.positions[first + 1], first)

    @cached_property
    def sections(self) -> Stretches:
        """The links, cut wherever one of the user's lines starts or stops. The first line on each is its owner."""
        section, line = self.lines_of_sections
        return self._cut_links._replace(owner=line[first_with_each(section)])

    @cached_property
    def lines_of_sections(self) -> tuple[Array, Array]:
        """Each pair (j,) of a section and a line that covers it, in the order of the lines."""
        pieces = self.lines.cut_at(self._cut_links.starts)
        return np.searchsorted(self._cut_links.starts, pieces.starts), pieces.owner

    @cached_property
    def _cut_links(self) -> Stretches:
        return self.links.cut_at(np.union1d(self.lines.starts, self.lines.stops))

    @property
    def rounding(self) -> float:
        """The distance within which two places differ only by the rounding of their coordinates."""
        return ROUNDING * self.gap

    @cached_property
    def length(self) -> float:
        """The total length."""
        return float(self.links.lengths.sum())

    @cached_property
    def parts(self) -> Array:
        """The label (l,) of each link's connected part."""
        return components(self.junctions.max() + 1, *self.junctions.T)[self.junctions[:, 0]]

    @cached_property
    def span(self) -> float:
        """About the longest of all the shortest routes within a part."""
        lengths = self.links.lengths
        shortest_first = np.argsort(lengths, kind="stable")
        _, distinct = np.unique(np.sort(self.junctions[shortest_first]), axis=0, return_index=True)
        kept = shortest_first[distinct]
        count = self.junctions.max() + 1
        routes = coo_array((lengths[kept], tuple(self.junctions[kept].T.astype(np.int32))), (count, count)).tocsr()

        def farthest_from(junctions: Array) -> Array:
            """The distance (l,) from those junctions to the farthest place on each link."""
            distances = dijkstra(routes, directed=False, indices=junctions.astype(np.int32), min_only=True)
            return (distances[self.junctions].sum(axis=1) + lengths) / 2

        def ends_of_greatest(values: Array) -> Array:
            """The junctions of the link with the greatest of the values (l,) in each part."""
            greatest_first = np.argsort(-values, kind="stable")
            return self.junctions[greatest_first[first_with_each(self.parts[greatest_first])]]

        # From any start, the farthest link of a part lies at about one end of its longest route.
        outermost = ends_of_greatest(farthest_from(ends_of_greatest(lengths).ravel()))
        return float(max(farthest_from(junctions).max() for junctions in outermost.T))

    @cached_property
    def tree(self) -> shapely.STRtree:
        """A spatial index of the `segments`."""
        return shapely.STRtree(shapely.linestrings(segments_of(self.vertices, self.link)))

    def at(self, positions: Array) -> Array:
        """Return the points (..., 2) of the plane at those positions."""
        return np.stack([np.interp(positions, self.positions, column) for column in self.vertices.T], axis=-1)

    def nearest(self, xy: Array, reach: float = np.inf) -> tuple[Array, Array]:
        """Return the position (k,) nearest to each point (k, 2), and the gap (k,), which is infinite beyond `reach`."""
        pieces, search = self.search
        piece, share, _, gap = search.nearest(xy, reach)
        starts, stops, _ = pieces.take(piece)
        return np.minimum(starts + share * (stops - starts), stops), gap

    @cached_property
    def search(self) -> tuple[Stretches, NearestSegments]:
        """The segments in pieces of about one length, and the index that finds the nearest of those."""
        longest = self.length / max(len(self.segments.owner), SEARCHED)
        counts = np.ceil(np.diff(self.positions) / longest)
        cut, link = subdivide(np.column_stack([self.vertices, self.positions]), self.link, counts)
        first = np.flatnonzero(starts_edge(link))
        pieces = Stretches(cut[first, 2], cut[first + 1, 2], link[first])
        return pieces, NearestSegments(cut[:, :2], np.column_stack([first, first + 1]))

    def spots_of(self, xy: Array) -> Spots:
        """Return the places just beside the one that is nearest to each point (k, 2), in every direction.

        So a point has two spots, or at a junction one on each link, and no line that meets there is favoured.
        """
        positions, _ = self.nearest(xy)
        link = np.searchsorted(self.links.starts, positions, "right") - 1
        link_ends = np.column_stack([self.links.starts, np.nextafter(self.links.stops, 0)])  # both are on the link
        to_ends = np.abs(link_ends[link] - positions[:, None])
        is_at_junction = to_ends.min(axis=1) <= self.rounding
        junction = self.junctions[link, to_ends.argmin(axis=1)]

        degrees = np.bincount(self.junctions.ravel())
        point, place = ranges(np.where(is_at_junction, degrees[junction], 2))
        spots = positions[point] + np.where(place, self.rounding, -self.rounding)
        by_junction = link_ends.ravel()[np.argsort(self.junctions.ravel(), kind="stable")]
        first_of_junction = np.cumsum(degrees) - degrees
        at_junction = is_at_junction[point]
        spots[at_junction] = by_junction[first_of_junction[junction[point[at_junction]]] + place[at_junction]]
        return Spots(spots, point)

    def paths_of(self, stretches: Stretches) -> tuple[Array, Array]:
        """Return the vertices (j, 2) of the stretches in the plane, and the number (j,) of the stretch of each."""
        first_inner = np.searchsorted(self.positions, stretches.starts, "right")
        after_inner = np.searchsorted(self.positions, stretches.stops, "left")
        stretch, place = ranges(after_inner - first_inner + 2)
        around = self.positions[first_inner[stretch] + place - 1]
        return self.at(around.clip(stretches.starts[stretch], stretches.stops[stretch])), stretch
