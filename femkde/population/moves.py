"""Moving an event to the nearest spot where somebody lives, on its own side of any barrier or water."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import Lock
from femkde.domains.planar import PlanarDomain
from femkde.geometry.interior import Interior
from femkde.geometry.rings import extent_of, lines_of, polygons_of
from femkde.population.base import Ground, Homes
from femkde.population.lookup import PolygonLookup

SHORT_REACH = 0.01  # of the root of the domain's area: about the error of an address, and below any useful bandwidth
FIRST_CANDIDATES = 6  # cells or stretches of border with the nearest middles: one of them holds the nearest spot
MOST_CANDIDATES = 48  # spots that are tried for an event whose nearest ones are all behind a wall
SQUARES = 128  # along each side of the domain's box, for each of which the distance to a wall is known
LOOKED_AT = 0.2, 0.4, 0.6, 0.8  # shares of a move in space, at which it must be inside the domain
CLEAR_OF_ENDS = 2  # tolerances at each end of a move that are not tested, as an end may lie on the boundary

# Takes points (k, 2) and a number j, and returns up to j near spots (k, j, 2) for each, with NaN for any beyond reach.
Candidates = Callable[[Array, int], Array]


def short_reach(domain: PlanarDomain) -> float:
    """Return how far an event may be moved from where nobody lives."""
    return SHORT_REACH * math.sqrt(domain.area)


class Walls:
    """The boundary and the barriers of a domain, as obstacles to a move."""

    def __init__(self, interior: Interior) -> None:
        self._interior = interior
        self._lock = Lock()  # prepared geometries are not safe for two threads at once
        self._low, high = np.reshape(interior.shape.bounds, (2, 2))
        self._square = (high - self._low) / SQUARES

    def on_same_side(self, xy: Array, nearest: Array, candidates: Candidates) -> Array:
        """Return (k, 2) the best spot for each point (k, 2) whose `nearest` one (k, 2) is behind a wall.

        It is the nearest in plain sight. Failing that, it is the nearest on the same island and behind no barrier, and
        then the nearest of all.
        """
        best = nearest.copy()
        if not len(xy):
            return best
        spots = _by_distance(xy, candidates(xy, MOST_CANDIDATES))
        seeking = np.arange(len(xy))
        for is_allowed in (self.is_clear, self._is_on_same_side):
            chosen = _first_allowed(xy[seeking], spots[seeking], is_allowed)
            is_found = ~np.isnan(chosen[:, 0])
            best[seeking[is_found]] = chosen[is_found]
            seeking = seeking[~is_found]
        return best

    def is_clear(self, starts: Array, ends: Array) -> Array:
        """Return (k,) whether each move meets no wall."""
        lengths = np.hypot(*(ends - starts).T)
        is_clear = np.ones(len(starts), bool)
        column, row = ((starts - self._low) / self._square).clip(0, SQUARES - 1).astype(np.intp).T
        with self._lock:
            may_cross = np.flatnonzero(lengths > self._clearance[column, row])
            is_clear[may_cross] = ~self._meets(self._lines, starts[may_cross], ends[may_cross])
        return is_clear

    def _is_on_same_side(self, starts: Array, ends: Array) -> Array:
        """Return (k,) whether each move ends on the island where it starts, and meets no barrier."""
        with self._lock:
            is_same = self._islands.first_holding(starts) == self._islands.first_holding(ends)
            if self._barriers is not None:
                is_same &= ~self._meets(self._barriers, starts, ends)
        return is_same

    def _meets(self, lines: shapely.Geometry, starts: Array, ends: Array) -> Array:
        """Return (k,) whether each move meets the prepared lines, other than at its very ends."""
        steps = ends - starts
        lengths = np.hypot(*steps.T)
        margin = CLEAR_OF_ENDS * self._interior.tolerance
        trimmed = steps * (margin / np.maximum(lengths, max(margin, TINY)))[:, None]
        moves = shapely.linestrings(np.stack([starts + trimmed, ends - trimmed], axis=1))
        return (lengths > 2 * margin) & shapely.intersects(lines, moves)

    @cached_property
    def _lines(self) -> shapely.Geometry:
        return _prepared_lines([self._interior.shape, self._interior.barriers])

    @cached_property
    def _barriers(self) -> shapely.Geometry | None:
        return None if self._interior.barriers is None else _prepared_lines([self._interior.barriers])

    @cached_property
    def _islands(self) -> PolygonLookup:
        return PolygonLookup(polygons_of(self._interior.shape))

    @cached_property
    def _clearance(self) -> Array:
        """A distance (SQUARES, SQUARES) that no wall is nearer than, to any point of each square."""
        step = extent_of(self._interior.shape) / SQUARES / 2
        on_walls = shapely.get_coordinates(shapely.segmentize(self._lines, step))
        centres = self._low + (np.indices((SQUARES, SQUARES)).reshape(2, -1).T + 0.5) * self._square
        distances, _ = KDTree(on_walls, balanced_tree=False, compact_nodes=False).query(centres)
        return (distances - np.hypot(*self._square) / 2 - step / 2).reshape(SQUARES, SQUARES)


class CurvedWalls(Walls):
    """The obstacles to a short move in space: ground outside the domain, and the gaps between parts of a surface."""

    def __init__(self, domain: PlanarDomain) -> None:
        super().__init__(domain.interior)
        self._mesh = domain.own_mesh

    def is_clear(self, starts: Array, ends: Array) -> Array:
        on_the_way = [self._interior.contains(starts + share * (ends - starts)) for share in LOOKED_AT]
        return np.all(on_the_way, axis=0) & self._is_on_same_side(starts, ends)

    def _is_on_same_side(self, starts: Array, ends: Array) -> Array:
        mesh = self._mesh
        if mesh is None or not mesh.islands.any():
            return np.ones(len(starts), bool)
        first, second = (mesh.islands[mesh.triangles[mesh.locate(points)[0], 0]] for points in (starts, ends))
        return first == second


def walls_of(domain: PlanarDomain) -> Walls:
    """Return the obstacles to a move between points of the solve."""
    return Walls(domain.interior) if domain.is_flat else CurvedWalls(domain)


def moved_nearby(xy: Array, ground: Array, walls: Walls, candidates: Candidates) -> Homes:
    """Return the homes of points (k, 2), with those on empty `ground` (k,) moved to any spot within reach."""
    homes = Homes(xy.astype(float), ground.astype(np.int8))
    empty = np.flatnonzero(ground == Ground.EMPTY)
    if not len(empty):
        return homes
    spots = _by_distance(xy[empty], candidates(xy[empty], FIRST_CANDIDATES))[:, 0]
    is_found = ~np.isnan(spots[:, 0])
    moved, spots = empty[is_found], spots[is_found]
    if len(moved):
        blocked = ~walls.is_clear(xy[moved], spots)
        spots[blocked] = walls.on_same_side(xy[moved[blocked]], spots[blocked], candidates)
    homes.xy[moved] = spots
    homes.ground[moved] = Ground.NEARBY
    return homes


def _prepared_lines(shapes: list[shapely.Geometry | None]) -> shapely.Geometry:
    lines = shapely.multilinestrings(lines_of(np.array(shapes, object)))
    shapely.prepare(lines)
    return lines


def _by_distance(xy: Array, spots: Array) -> Array:
    """Return the spots (k, j, 2) of each point with the nearest first, and with any NaN last."""
    offsets = spots - xy[:, None]
    distances = np.hypot.reduce(offsets, axis=-1)
    return np.take_along_axis(spots, np.argsort(distances, axis=1)[..., None], axis=1)


def _first_allowed(starts: Array, spots: Array, is_allowed: Callable[[Array, Array], Array]) -> Array:
    """Return (k, 2) the first of each point's spots (k, j, 2) to which the move is allowed, or NaN if none is."""
    chosen = np.full(starts.shape, np.nan)
    seeking = np.arange(len(starts))
    for ends in spots.swapaxes(0, 1):
        seeking = seeking[~np.isnan(ends[seeking, 0])]
        if not len(seeking):
            break
        allowed = is_allowed(starts[seeking], ends[seeking])
        chosen[seeking[allowed]] = ends[seeking[allowed]]
        seeking = seeking[~allowed]
    return chosen
