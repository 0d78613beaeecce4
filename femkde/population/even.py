"""A population that lives evenly in each of its districts."""

from __future__ import annotations

from copy import deepcopy
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.base.parallel import Lock
from femkde.domains.planar import PlanarDomain
from femkde.geometry.interior import RASTER_FROM, Interior
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import polygonal
from femkde.population.base import Ground, Homes, Population
from femkde.population.moves import Walls, moved_nearby, short_reach
from femkde.population.shadows import edges_of
from femkde.population.spread import Districts

FEW_VERTICES = 200_000  # districts with no more are joined in a moment, which repays itself on many events
STRETCHES = 2  # of border in one reach: the nearest spot is then on one of those whose middles are nearest
INWARDS = 1e-3  # of a stretch of border: a home is this far inside it
CLEAR_OF_ENDS = 0.02  # and this far from its ends, so that it is inside even beside a sharp corner


class EvenPopulation(Population):
    """The people of the `districts` that lie in the domain, with the `facts` for the summary."""

    districts: Districts

    def __init__(
        self, domain: PlanarDomain, districts: Districts, unknown: shapely.Geometry, facts: dict[str, Any]
    ) -> None:
        self.total = float(districts.people.sum())
        self.unknown = unknown
        self.districts = districts
        self._facts = facts
        self._parts, _ = districts.parts()
        self._reach = short_reach(domain)
        self._walls = Walls(domain.interior)
        self._unknown_ground = None if unknown.is_empty else Interior(unknown, domain.interior.tolerance)
        self._lock = Lock()  # so that the threads do not each build the same index

    def within(self, polygons: Array) -> Array:
        return self.districts.within(self.districts.people, polygons)

    def account(self) -> dict[str, Any]:
        return deepcopy(self._facts)

    def _on_corners(self, mesh: Mesh) -> Array:
        return (self.districts.to_corners(mesh) @ self.districts.people).reshape(-1, 3)

    def _homes_of_block(self, xy: Array) -> Homes:
        ground = np.where(self._is_peopled(xy), Ground.PEOPLED, Ground.EMPTY)
        if self._unknown_ground is not None:
            others = np.flatnonzero(ground == Ground.EMPTY)
            ground[others[self._unknown_ground.contains(xy[others])]] = Ground.UNKNOWN
        return moved_nearby(xy, ground, self._walls, self._candidates)

    def _is_peopled(self, xy: Array) -> Array:
        """Return (k,) whether each point is in a district with people."""
        if len(xy) >= RASTER_FROM:
            with self._lock:
                joined = self._joined
            if joined is not None:
                return joined.covers(xy)
        return self.districts.lookup.first_holding(xy) >= 0

    def _candidates(self, xy: Array, count: int) -> Array:
        """Return (k, count, 2) the nearest spot just inside each of the nearest stretches of border."""
        with self._lock:
            stretches, middles = self._borders
        bound = self._reach * (1 + 1 / STRETCHES)
        distances, nearest = middles.query(xy, np.arange(1, count + 1), distance_upper_bound=bound)
        point, rank = np.nonzero(np.isfinite(distances))
        start, end = stretches[nearest[point, rank]].swapaxes(0, 1)
        along = end - start
        share = ((xy[point] - start) * along).sum(axis=1) / (along**2).sum(axis=1)
        to_left = along[:, ::-1] * (-1, 1)
        found = start + share.clip(CLEAR_OF_ENDS, 1 - CLEAR_OF_ENDS)[:, None] * along + INWARDS * to_left

        is_valid = np.hypot(*(found - xy[point]).T) <= self._reach
        is_valid[is_valid] = self._is_peopled(found[is_valid])
        spots = np.full((len(xy), count, 2), np.nan)
        spots[point[is_valid], rank[is_valid]] = found[is_valid]
        return spots

    @cached_property
    def _joined(self) -> Interior | None:
        """All the districts as one region, unless joining them would take long."""
        if shapely.get_num_coordinates(self._parts).sum() > FEW_VERTICES:
            return None
        return Interior(polygonal(shapely.union_all(self._parts)), 0)

    @cached_property
    def _borders(self) -> tuple[Array, KDTree]:
        """Short stretches (n, 2, 2) of the districts' borders, and an index of their middles."""
        stretches, _ = edges_of(self._parts, self._reach / STRETCHES)
        stretches = stretches[(stretches[:, 0] != stretches[:, 1]).any(axis=1)]
        return stretches, KDTree(stretches.mean(axis=1), balanced_tree=False)
