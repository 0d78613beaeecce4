"""Meshes of a region of the globe, made in a stereographic plane and lifted to the sphere.

That projection keeps angles, so well-shaped triangles stay so. It is taken from a *pole* that lies outside the region
if there is room. Otherwise the pole lies where the mesh is coarsest, and a fan closes the small cap around it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.globe_mesh import LONGEST_EDGE, GlobeMesh
from femkde.geometry.interior import Interior
from femkde.geometry.mesh import Mesh, enclosed
from femkde.geometry.meshing import FINEST, NODES_PER_AREA, mesh_of
from femkde.geometry.metric import ROUND
from femkde.geometry.repair import repair
from femkde.geometry.sizing import Sizing, TooManyNodesError
from femkde.geometry.sphere import OnSphere

POLES_TRIED = 400  # places about 1,100 km apart
ROOM = 0.1  # radians from the outline, with which a pole has all the room that it needs
GROWTH = 0.22  # of the distance from the plane's centre: no edge is longer, or the lattice could step over a fine patch
FAN = 30  # triangles around the pole, whose outer sides are then short enough for that
DETAILED = 2_000  # vertices: an outline with more loses the detail that the mesh could not use


@dataclass(frozen=True)
class Stereographic:
    """The projection of a sphere from a `pole`, which is a unit vector. Its scale is 1 opposite the pole."""

    pole: tuple[float, ...]
    radius: float

    @property
    def axes(self) -> Array:
        """The directions of x and of y, and that of the map's centre."""
        centre = -np.array(self.pole)
        across = np.cross(np.eye(3)[np.abs(centre).argmin()], centre)
        across /= np.linalg.norm(across)
        return np.array([across, np.cross(centre, across), centre])

    def project(self, directions: Array) -> Array:
        """Return unit vectors (k, 3) in the plane. Equal vectors give the very same point."""
        x, y, depth = ((directions * axis).sum(axis=1) for axis in self.axes)
        return 2 * self.radius * np.column_stack([x, y]) / (1 + depth)[:, None]

    def lift(self, xy: Array) -> Array:
        """Return points (k, 2) of the plane on the sphere."""
        scale = self.scale(xy)[:, None]
        return np.column_stack([xy / scale, self.radius * (2 / scale - 1)]) @ self.axes

    def scale(self, xy: Array) -> Array:
        """Return how many times as long a step is in the plane as on the sphere, at points (k, 2)."""
        return 1 + (xy**2).sum(axis=1) / (2 * self.radius) ** 2


def triangulate_globe(region: OnSphere, sizing: Sizing, limit: int, detailed: int) -> GlobeMesh:
    """Mesh the region with edges of the `sizing`, which takes points in space. More than `limit` nodes are refused."""
    radius = region.cylinder.radius
    if NODES_PER_AREA * region.shape.area > limit * sizing.coarsest**2 or sizing.edge < FINEST * 2 * radius:
        raise TooManyNodesError

    def edge_at(xyz: Array) -> Array:
        return np.minimum(sizing.at(xyz), LONGEST_EDGE * radius)

    candidates = _spiral(POLES_TRIED)
    pole, is_inside = _choose_pole(region, candidates, edge_at(radius * candidates))
    plane = Stereographic(tuple(pole), radius)
    shape = _away_from_pole(region, plane)
    reach = float(np.hypot(*shapely.get_coordinates(shape).T).max(initial=0))
    if is_inside:
        reach = max(4 * radius**2 / edge_at(radius * pole[None])[0], 2 * reach)  # the cap's rim is one edge away
        angles = 2 * np.pi * np.arange(FAN) / FAN
        shape = shapely.Polygon(reach * np.column_stack([np.cos(angles), np.sin(angles)])).difference(shape)

    finest = min(sizing.edge, LONGEST_EDGE * radius)
    levels = math.ceil(math.log2(GROWTH * max(reach, radius) / finest))

    def edge_in_plane(xy: Array) -> Array:
        return np.minimum(edge_at(plane.lift(xy)) * plane.scale(xy), GROWTH * np.maximum(np.hypot(*xy.T), radius))

    in_plane = Sizing(finest, ROUND, levels, edge_in_plane, sizing.shortest_refined)
    flat = mesh_of(Interior(shape, 0, stepped=region.stepped), in_plane, limit, min(detailed, DETAILED))
    nodes, triangles = plane.lift(flat.nodes), flat.triangles
    if is_inside:
        triangles = np.vstack([triangles, _fan(flat, reach)])
        nodes = np.vstack([nodes, radius * pole])
    return GlobeMesh(nodes, triangles, simplified=len(region.shore) > 0)  # arcs never follow an outline exactly


def _spiral(count: int) -> Array:
    """Return unit vectors (count, 3) that are spread evenly, along Fibonacci's spiral."""
    z = 1 - (2 * np.arange(count) + 1) / count
    angle = np.pi * (1 + math.sqrt(5)) * (np.arange(count) + 0.5)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(angle), np.sqrt(1 - z**2) * np.sin(angle), z])


def _choose_pole(region: OnSphere, candidates: Array, edges: Array) -> tuple[Array, bool]:
    """Return the best of the candidates (k, 3), where those `edges` (k,) are wanted, and whether it is inside."""
    room = np.full(len(candidates), np.pi)
    if len(region.shore):
        room, _ = KDTree(region.shore.reshape(-1, 3), balanced_tree=False).query(candidates)
    is_inside = region.covers(region.cylinder.radius * candidates)
    room_outside = np.where(is_inside, 0, room)
    if room_outside.max() >= ROOM:
        return candidates[room_outside.argmax()], False
    best = np.lexsort([edges, np.minimum(room, ROOM)])[-1]
    return candidates[best], bool(is_inside[best])


@lru_cache(maxsize=2)  # an estimate may need several meshes, and a detailed coast takes seconds
def _away_from_pole(region: OnSphere, plane: Stereographic) -> shapely.Geometry:
    """Return, in the plane, the region if the pole is outside it, and otherwise all that is not in the region."""
    return repair(enclosed(plane.project(region.shore.reshape(-1, 3)).reshape(-1, 2, 2)), quiet=True)


def _fan(flat: Mesh, reach: float) -> Array:
    """Return the triangles between a new last node and the mesh's outer rim, whose corners have that `reach`."""
    on_rim = np.hypot(*flat.nodes[flat.boundary[:, 0]].T) > 0.75 * reach  # any shore lies within half of it
    start, end = flat.boundary[on_rim].T
    return np.column_stack([end, start, np.full(len(start), len(flat.nodes))])
