"""Lines as segments between shared vertices, and the *links* that those form from one junction to the next.

A junction is any vertex at which other than two segments meet, so a dead end is one too. The links stay the same
however the lines were cut, ordered, reversed or repeated.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.geometry.mesh import components, edge_keys, first_with_each
from femkde.geometry.rings import starts_edge


class Links(NamedTuple):
    """The distinct segments, in order along each link: the `link` (s,) of each, and its two vertices `ends` (s, 2)."""

    link: Array
    ends: Array


@dataclass(frozen=True, eq=False)
class Graph:
    """Distinct `vertices` (v, 2), in order from left to right; `segments` (s, 2) between them; and the `line` of each.

    Several lines may have the same segment.
    """

    vertices: Array
    segments: Array
    line: Array

    @classmethod
    def of(cls, xy: Array, part: Array, line_of_part: Array) -> Graph:
        """Make the graph of the vertices (n, 2) of some lines, each of which may have several parts."""
        first = np.flatnonzero(starts_edge(part))
        return cls(xy, np.column_stack([first, first + 1]), line_of_part[part[first]]).tidied()

    def tidied(self) -> Graph:
        """Return the graph with no vertex that is repeated or unused, and with no segment that lacks a length."""
        corners = (self.vertices[:, 0] + 1j * self.vertices[:, 1])[self.segments]
        has_length = corners[:, 0] != corners[:, 1]
        distinct, numbers = np.unique(corners[has_length], return_inverse=True)
        return Graph(np.column_stack([distinct.real, distinct.imag]), numbers.reshape(-1, 2), self.line[has_length])

    def merged(self, target: Array) -> Graph:
        """Return the graph with each vertex replaced by its `target` (v,)."""
        return replace(self, segments=target[self.segments]).tidied()

    def split(self, segment: Array, share: Array, vertex: Array) -> Graph:
        """Return the graph in which each of those segments (k,) goes by way of a vertex, at that share of its length.

        The vertices keep their numbers.
        """
        each = np.arange(len(self.segments))
        owner = np.concatenate([each, segment, each])
        shares = np.concatenate([np.full(len(each), -1), share, np.full(len(each), 2)])
        order = np.lexsort([shares, owner])
        passed = np.concatenate([self.segments[:, 0], vertex, self.segments[:, 1]])[order]
        owner = owner[order]
        first = np.flatnonzero(starts_edge(owner) & (passed[1:] != passed[:-1]))
        return Graph(self.vertices, np.column_stack([passed[first], passed[first + 1]]), self.line[owner[first]])

    @cached_property
    def distinct(self) -> Array:
        """The segments (d, 2) without their copies, each from its lower vertex to its higher one."""
        return np.sort(self.segments[first_with_each(edge_keys(*self.segments.T))], axis=1)

    @cached_property
    def degrees(self) -> Array:
        """The number (v,) of distinct segments at each vertex."""
        return np.bincount(self.distinct.ravel(), minlength=len(self.vertices))

    @cached_property
    def links(self) -> Links:
        """The links. A ring with no junction starts and ends at its leftmost vertex."""
        # Each segment is two *steps*, one each way, which have the numbers 2 k and 2 k + 1.
        tails = self.distinct.ravel()
        heads = self.distinct[:, ::-1].ravel()
        steps = np.arange(len(tails))
        back = steps ^ 1
        sum_of_steps_from = np.bincount(tails, steps).astype(np.intp)
        goes_on = ~self._is_junction[heads]
        last = np.where(goes_on, sum_of_steps_from[heads] - back, steps)
        steps_left = goes_on.astype(np.intp)
        while steps_left[last].any():  # each round doubles how far every step has looked ahead
            steps_left += steps_left[last]
            last = last[last]

        forwards = np.flatnonzero(last < last[back])  # each link is walked in only one of its directions
        forwards = forwards[np.lexsort([-steps_left[forwards], last[forwards]])]
        _, link = np.unique(last[forwards], return_inverse=True)
        return Links(link, np.column_stack([tails[forwards], heads[forwards]]))

    def places_of(self, segments: Array) -> Array:
        """Return (k,) where each of some of the graph's segments (k, 2) stands among those of the `links`."""
        keys = edge_keys(*self.links.ends.T)
        order = np.argsort(keys)
        return order[np.searchsorted(keys, edge_keys(*segments.T), sorter=order)]

    @property
    def _is_junction(self) -> Array:
        is_junction = self.degrees != 2
        part = components(len(self.vertices), *self.distinct.T)
        is_ring = np.bincount(part, is_junction) == 0
        is_junction[first_with_each(part)[is_ring]] = True
        return is_junction
