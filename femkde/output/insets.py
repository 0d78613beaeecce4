"""Enlargements of a few towns that are too far apart for one view to show them as more than specks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np
import shapely
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.mesh import components
from femkde.output.framing import BORDER, box_of_mass
from femkde.output.view import View

CELLS = 40  # along the view's longer side, in which the mass is counted to find the towns
CROWDED = 0.01  # of the mass: a cell with more is part of a town, which is sixteen times an even spread
SPECK = 1 / 10  # of the view's longer side: a narrower town cannot be read
SMALLEST_TOWN = 0.05  # of the mass: a town with less is not worth an inset
ALL_TOWNS = 0.8  # of the mass: if the towns together hold less, the map shows enough without insets
MOST_INSETS = 4  # more would hide the map
SIDES = 0.42, 0.3  # of the view's shorter side: an inset has the first size if there is room for all
GAP = 0.015  # of the view, between an inset and the edge
POSITIONS = 5  # along each side of the map, at which an inset is tried
LAND_SAMPLES = 8  # along each side of an inset, to see how much land it covers
LAND_COST = 1.0  # of the view: an inset moves that far from its town to cover no land, rather than only land
HIDDEN = 0.02  # of the mass, which an inset may cover
# The corners that Matplotlib's names stand for, as shares of the view. They are kept free for a legend or a scale bar.
CORNERS = {
    "lower left": shapely.box(0, 0, 0.3, 0.1),
    "lower right": shapely.box(0.6, 0, 1, 0.15),
    "upper left": shapely.box(0, 0.85, 0.4, 1),
    "upper right": shapely.box(0.6, 0.85, 1, 1),
}


class Room(NamedTuple):
    """A rectangle in shares of the main map, as Matplotlib takes it."""

    left: float
    bottom: float
    width: float
    height: float


@dataclass(frozen=True)
class Inset:
    """An enlarged view, and its room on the main map."""

    view: View
    room: Room


def find_insets(view: View, density: Surface, taken_corners: list[str]) -> list[Inset]:
    """Return insets of the towns if nearly all of the density is in a few specks. They avoid the taken corners."""
    masses = density.node_masses
    nodes = view.sheet.nodes(density.mesh)
    seen = view.holds(nodes)
    if not masses[seen].any():
        return []
    nodes = nodes[seen]
    masses = masses[seen] / masses[seen].sum()
    towns = _towns(view, nodes, masses)
    if not towns:
        return []
    taken = [CORNERS[name] for name in taken_corners]
    for side in SIDES:
        size = side * view.size.min() / view.size
        rooms = _empty_rooms(size, view.relative(nodes), masses)
        if insets := _arrange(view, towns, rooms, taken):
            return insets
    return []


def _towns(view: View, nodes: Array, masses: Array) -> list[View]:
    """Return a square view of each speck, or none unless they hold nearly all of the masses at the nodes (n, 2)."""
    town_of_node, count = _label_crowds(view, nodes, masses)
    towns = []
    mass_in_towns = 0.0
    for number in range(1, count + 1):
        members = town_of_node == number
        mass = masses[members].sum()
        if mass < SMALLEST_TOWN:
            continue
        tight = View(view.sheet, *box_of_mass(nodes[members], masses[members]))
        side = tight.size.max()
        if 0 < side < SPECK * view.size.max():
            half = side * (0.5 + BORDER) / np.array([1, tight.aspect])
            towns.append(View(view.sheet, tight.centre - half, tight.centre + half, zoomed=True))
            mass_in_towns += mass
    if mass_in_towns < ALL_TOWNS or len(towns) > MOST_INSETS:
        return []
    return towns


def _label_crowds(view: View, nodes: Array, masses: Array) -> tuple[Array, int]:
    """Number the patches of crowded cells from 1. Return the patch (n,) of each node, or 0, and their count."""
    shape = np.ceil(CELLS * view.size / view.size.max()).astype(int)
    column, row = np.minimum((view.relative(nodes) * shape).astype(int), shape - 1).T
    cell_masses = np.zeros(shape)
    np.add.at(cell_masses, (column, row), masses)
    crowded = np.pad(cell_masses > CROWDED, 1)
    with_outskirts = sliding_window_view(crowded, (3, 3)).any(axis=(2, 3))

    # scipy.ndimage could label them, but every map would wait for its import.
    cells = np.argwhere(with_outskirts)
    neighbours = KDTree(cells).query_pairs(1, output_type="ndarray")
    patches = components(len(cells), *neighbours.T) + 1
    labels = np.zeros(shape, int)
    labels[with_outskirts] = patches
    return labels[column, row], patches.max(initial=0)


def _empty_rooms(size: Array, nodes: Array, masses: Array) -> list[Room]:
    """Return the rooms of that size (2,) that hide little of the masses at the nodes (n, 2), in shares of the map."""
    width, height = size
    lefts = np.linspace(GAP, 1 - GAP - width, POSITIONS)
    bottoms = np.linspace(GAP, 1 - GAP - height, POSITIONS)
    rooms = [Room(left, bottom, width, height) for left, bottom in product(lefts, bottoms)]
    return [room for room in rooms if masses[shapely.intersects_xy(_polygon(room), *nodes.T)].sum() < HIDDEN]


def _arrange(view: View, towns: list[View], rooms: list[Room], taken: list[shapely.Polygon]) -> list[Inset]:
    """Give each town a free room nearby, if possible off the domain. Return nothing if one finds none."""
    land = {room: _share_of_land(view, room) for room in rooms}
    outlines = [shapely.box(*view.relative(town.low), *view.relative(town.high)).buffer(2 * GAP) for town in towns]
    blocked = [*taken, *outlines]
    insets = []
    for town, outline in zip(towns, outlines, strict=True):
        free = [room for room in rooms if not shapely.intersects(_polygon(room), blocked).any()]
        if not free:
            return []
        best = min(free, key=lambda room: outline.distance(_polygon(room)) + LAND_COST * land[room])
        blocked.append(_polygon(best))
        insets.append(Inset(town, best))
    return insets


def _polygon(room: Room) -> shapely.Polygon:
    return shapely.box(room.left, room.bottom, room.left + room.width, room.bottom + room.height)


def _share_of_land(view: View, room: Room) -> float:
    """Return roughly how much of a room lies on the domain."""
    corners = np.reshape(_polygon(room).bounds, (2, 2))
    low, high = view.low + corners * (view.high - view.low)
    plane = view.sheet.to_plane(View(view.sheet, low, high).samples(LAND_SAMPLES))
    return float(view.sheet.domain.interior.covers(plane).mean())
