"""Enlargements of a few towns that are too far apart for one view to show them as more than specks."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np
import shapely
from scipy import ndimage

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.output.framing import BORDER, box_of_mass, node_masses
from femkde.output.view import View

CELLS = 40  # along the view's longer side, in which the mass is counted to find the towns
CROWDED = 0.01  # of the mass: a cell with more is part of a town, which is sixteen times an even spread
SPECK = 1 / 10  # of the view's longer side: a narrower town cannot be read
LEAST, TOGETHER = 0.05, 0.8  # of the mass: in each town that is enlarged, and in them all, or the map is left alone
MOST = 4  # insets on one map
SIDES = 0.42, 0.3  # of the view's shorter side: an inset has the first size if there is room for all
GAP = 0.015  # of the view, between an inset and the edge
LAND_COST = 1.0  # of the view: an inset moves that far from its town to cover no land, rather than only land
HIDDEN = 0.02  # of the mass, which an inset may cover
# The corners that Matplotlib's names stand for, as shares of the view. They are kept free for a legend or a scale bar.
CORNERS = {
    "lower left": shapely.box(0, 0, 0.3, 0.1),
    "lower right": shapely.box(0.6, 0, 1, 0.15),
    "upper left": shapely.box(0, 0.85, 0.4, 1),
    "upper right": shapely.box(0.6, 0.85, 1, 1),
}


@dataclass(frozen=True)
class Inset:
    """An enlarged `view`, and its `room` on the main map: left, bottom, width and height as shares of that map."""

    view: View
    room: tuple[float, float, float, float]


def find_insets(view: View, density: Surface, taken: list[str]) -> list[Inset]:
    """Return insets of the towns if nearly all of the density is in a few specks. They avoid the `taken` corners."""
    masses = node_masses(density)
    nodes = view.sheet.mesh(density.mesh).nodes[: len(masses)]
    seen = view.holds(nodes)
    if not masses[seen].any():
        return []
    nodes, masses = nodes[seen], masses[seen] / masses[seen].sum()
    towns = _towns(view, nodes, masses)
    if not towns:
        return []
    for side in SIDES:
        if insets := _arranged(view, towns, side, [CORNERS[name] for name in taken], _on_map(view, nodes), masses):
            return insets
    return []


def _towns(view: View, nodes: Array, masses: Array) -> list[View]:
    """Return a square view of each speck, or none unless they hold nearly all of the masses at the nodes (n, 2)."""
    shape = np.ceil(CELLS * view.size / view.size.max()).astype(int)
    cells = tuple(np.minimum((_on_map(view, nodes) * shape).astype(int), shape - 1).T)
    counts = np.zeros(shape)
    np.add.at(counts, cells, masses)
    labels, count = ndimage.label(ndimage.binary_dilation(counts > CROWDED, np.ones((3, 3))))

    towns, held = [], 0.0
    for label in range(1, count + 1):
        members = labels[cells] == label
        if masses[members].sum() < LEAST:
            continue
        tight = View(view.sheet, *box_of_mass(nodes[members], masses[members]))
        side = tight.size.max()
        if 0 < side < SPECK * view.size.max():
            half = side * (0.5 + BORDER) / np.array([1, tight.aspect])
            towns.append(View(view.sheet, tight.centre - half, tight.centre + half, zoomed=True))
            held += masses[members].sum()
    return towns if held >= TOGETHER and len(towns) <= MOST else []


def _arranged(
    view: View, towns: list[View], side: float, taken: list[shapely.Geometry], nodes: Array, masses: Array
) -> list[Inset]:
    """Give each town a free room nearby, if possible off the domain, or return nothing if one finds none.

    The `taken` areas and the `nodes` (n, 2) are in shares of the map.
    """
    width, height = side * view.size.min() / view.size
    lefts = np.linspace(GAP, 1 - GAP - width, 5)
    bottoms = np.linspace(GAP, 1 - GAP - height, 5)
    rooms = [shapely.box(x, y, x + width, y + height) for x, y in product(lefts, bottoms)]
    rooms = [room for room in rooms if masses[shapely.intersects_xy(room, *nodes.T)].sum() < HIDDEN]
    land = {room: _share_of_land(view, room) for room in rooms}
    outlines = [shapely.box(*_on_map(view, town.low), *_on_map(view, town.high)).buffer(2 * GAP) for town in towns]
    blocked = [*taken, *outlines]

    insets = []
    for town, outline in zip(towns, outlines, strict=True):
        free = [room for room in rooms if not shapely.intersects(room, blocked).any()]
        if not free:
            return []
        room = min(free, key=lambda room: outline.distance(room) + LAND_COST * land[room])
        blocked.append(room)
        insets.append(Inset(town, (room.bounds[0], room.bounds[1], width, height)))
    return insets


def _share_of_land(view: View, room: shapely.Geometry) -> float:
    """Return roughly how much of a room, given in shares of the map, lies on the domain."""
    low, high = view.low + np.reshape(room.bounds, (2, 2)) * (view.high - view.low)
    plane = view.sheet.to_plane(View(view.sheet, low, high).samples(8))
    return float(view.sheet.domain.interior.covers(plane).mean())


def _on_map(view: View, xy: Array) -> Array:
    """Return points (..., 2) of the sheet as shares of the view's width and height."""
    return (xy - view.low) / (view.high - view.low)
