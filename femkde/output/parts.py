"""Which parts of a domain a picture or a raster takes in. Far parts that hold next to nothing are left out."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.analysis.quantiles import mass_quantile
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.projection import Atlas

STRAY = 0.02  # of the mass, which a picture may leave out if it lies on far specks
MARGIN_MASS = 1e-4  # of the mass, which a picture may leave out in the margin of a box around the points
BORDER = 0.1  # of the longer side of the rest, which is kept all round it
BORDER_EDGES = 2  # typical edges of the mesh, which are added so that even a mass on one node has a border
ROOMY = 1.6  # empty parts stay in the picture unless they make it this many times wider


def nodes_to_picture(density: Surface) -> Array:
    """Tell which nodes (n,) a picture takes in. Of a box around the points, the empty margin is left out."""
    if not density.domain.fitted:
        return nodes_of_main_parts(density, STRAY)
    nodes = density.mesh.nodes
    occupied = nodes[density.values >= mass_quantile([density], MARGIN_MASS)]
    low, high = occupied.min(axis=0), occupied.max(axis=0)
    border = BORDER * (high - low).max() + BORDER_EDGES * np.median(density.mesh.spacing)
    return ((nodes >= low - border) & (nodes <= high + border)).all(axis=1)


def nodes_of_main_parts(density: Surface, stray: float = 0) -> Array:
    """Tell which nodes (n,) remain without the far parts that together hold at most the share `stray` of the mass."""
    nodes = density.mesh.nodes
    part_of_node = _parts_of_land(density)
    part_of_cell = part_of_node[density.mesh.cells[:, 0]]
    masses = np.bincount(part_of_cell, density.masses, part_of_node.max() + 1)
    lightest_first = np.argsort(masses)
    main_parts = lightest_first[np.cumsum(masses[lightest_first]) > stray * masses.sum()]
    is_main = np.isin(part_of_node, main_parts)

    is_far = _far_from(nodes[is_main], nodes)
    projection = density.domain.projection
    if isinstance(projection, Atlas):  # charts that are near in the plane are far apart on Earth
        chart = projection.chart_of(nodes)
        is_far |= ~np.isin(chart, chart[is_main])
    far_nodes_in_part = np.bincount(part_of_node, is_far)
    return far_nodes_in_part[part_of_node] == 0


def _parts_of_land(density: Surface) -> Array:
    """Return the number (n,) of each node's part of the domain. Both sides of a barrier count as one part."""
    islands = density.mesh.islands
    interior = density.domain.interior
    if interior.barriers is None:
        return islands
    _, first_nodes = np.unique(islands, return_index=True)
    polygons = shapely.STRtree(shapely.get_parts(interior.shape))
    part_of_island = polygons.nearest(shapely.points(density.mesh.nodes[first_nodes]))
    return part_of_island[islands]


def _far_from(main: Array, nodes: Array) -> Array:
    """Tell which nodes (n, 2) would make a picture of the `main` ones (k, 2) too wide."""
    low, high = main.min(axis=0), main.max(axis=0)
    width = (high - low).max()
    if np.ptp(nodes, axis=0).max() <= ROOMY * width:
        return np.zeros(len(nodes), bool)
    reach = (ROOMY - 1) / 2 * width
    return ((nodes < low - reach) | (nodes > high + reach)).any(axis=1)
