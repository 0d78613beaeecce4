"""Points on a lattice: spread them over its cells, and measure how many independent points they stand for."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.points.lattice import Lattice
from femkde.points.placement import Placement
from femkde.points.survey import Places, Survey
from femkde.tables.source import Rows

# Filling the cells.
MOST_POINTS = 600_000  # in all the cells, which bounds the memory
MOST_ALONG = 7  # points along a cell: no kernel is narrower than half a cell, so none can tell them apart
GUIDES = 4  # the nearest whole cells, of which a point of a cut cell follows the first in its sight
SIGHT = np.linspace(0.1, 0.7, 5)  # fractions of the way to a guide at which a wall is sought; the rest is in its cell
PRECISE_COUNT = 30  # points in a guide, with which its noise is less than the error in the inside part of a cut cell

# Measuring the dispersion.
WINDOW_CELLS = 512**2  # the most in which it is measured, which bounds the memory
HEAVY = 0.9  # the quantile of the sites' weights above which they place the window, so that it lies amid the points
BORDER = 2  # cells beside the boundary, whose second differences it would disturb
LEAST_CELLS = 8  # fewer residuals say nothing about it


class Filling(NamedTuple):
    """Points `xy` (n, d) of the plane, each with its `weight` (n,) and the index of its `cell` (n,)."""

    xy: Array
    weight: Array
    cell: Array


def fill_cells(sites: Places, placement: Placement, lattice: Lattice, n_eff: float) -> Filling:
    """Return points that fill the part of each site's cell that is in the domain, and that share its weight."""
    rounded_axes = np.count_nonzero(lattice.step)
    along = int(np.clip((MOST_POINTS / len(sites.xy)) ** (1 / rounded_axes), 1, MOST_ALONG))
    offsets = np.vstack([np.zeros_like(lattice.step), lattice.offsets(along)])  # the site itself comes first
    plane, inside = _locate(sites.xy[:, None] + offsets, placement)
    whole = np.all(inside, axis=1)
    whole_sites = plane[whole, 0]

    # The points of cut cells are shaken, or a straight boundary would gain or lose a whole row of them.
    shape = np.count_nonzero(~whole), *offsets.shape
    shake = np.random.default_rng(0).uniform(-0.5, 0.5, shape) * lattice.step / along
    shake[:, 0] = 0
    plane[~whole], inside[~whole] = _locate(sites.xy[~whole, None] + offsets + shake, placement)
    inside[:, 0] &= ~inside[:, 1:].any(axis=1)  # the site itself serves only where no other point is in the domain
    xy, cell = plane[inside], np.nonzero(inside)[0]
    weight = (sites.weight / np.maximum(inside.sum(axis=1), 1))[cell]

    # A wall may cut a cell into a busy side and an empty one. Each side follows the nearest whole cell in its sight.
    cut = np.flatnonzero(~whole[cell])
    if len(cut) and len(whole_sites) >= GUIDES:
        guide, in_sight = _nearest_in_sight(xy[cut], whole_sites, placement)
        guide_weight = sites.weight[whole][guide]
        cut_cell = cell[cut]
        own_weight_shared = sites.weight[cut_cell] * guide_weight / np.bincount(cut_cell, guide_weight)[cut_cell]
        guide_weight_copied = guide_weight / (len(offsets) - 1)
        precise = in_sight & (guide_weight * n_eff > PRECISE_COUNT * sites.weight.sum())
        weight[cut] = np.where(precise, guide_weight_copied, own_weight_shared)
    return Filling(xy, weight, cell)


def _locate(given: Array, placement: Placement) -> tuple[Array, Array]:
    """Return points (cells, k, d) in the plane, and whether each (cells, k) is in the domain."""
    plane = placement.to_plane(given.reshape(-1, given.shape[-1]))
    cells = given.shape[:-1]
    return plane.reshape(*cells, plane.shape[1]), placement.region.contains(plane).reshape(cells)


def _nearest_in_sight(xy: Array, targets: Array, placement: Placement) -> tuple[Array, Array]:
    """Return the index (n,) of the nearest target that no wall hides from each point, and whether there is one (n,).

    A point that sees none gets the nearest of all.
    """
    _, nearest = KDTree(targets).query(xy, GUIDES)
    towards = targets[nearest] - xy[:, None]
    probes = xy[:, None] + np.multiply.outer(SIGHT, towards)  # (fractions, n, guides, d)
    inside = placement.region.contains(probes.reshape(-1, xy.shape[1])).reshape(probes.shape[:-1])
    visible = np.all(inside, axis=0)
    return nearest[np.arange(len(xy)), visible.argmax(axis=1)], np.any(visible, axis=1)


def dispersion(sites: Survey, lattice: Lattice) -> float | None:
    """Return the variance of a cell's weight over its mean: 1 for plain counts, 3 if each point is listed three times.

    Second differences along each axis remove the trend. It is None if too few cells are away from the boundary.
    """
    from scipy import ndimage  # slow to import, and only rounded points need it

    if not lattice.step.all():
        return None
    corner, shape = _window(sites.places, lattice)
    counts = sites.source.reduce(partial(_count_in_window, lattice, corner, shape))
    xy = lattice.origin + (corner + np.indices(shape).reshape(len(shape), -1).T) * lattice.step
    inside = sites.placement.region.contains(sites.placement.to_plane(xy)).reshape(shape)
    inner = ndimage.minimum_filter(inside, 2 * BORDER + 1, mode="nearest")
    if np.count_nonzero(counts[inner]) < LEAST_CELLS:
        return None

    second_difference = np.array([1, -2, 1])
    residual = poisson_variance = counts
    for axis in range(len(shape)):
        residual = ndimage.correlate1d(residual, second_difference, axis, mode="constant")
        poisson_variance = ndimage.correlate1d(poisson_variance, second_difference**2, axis, mode="constant")
    return float(np.sum(residual[inner] ** 2) / np.sum(poisson_variance[inner]))


def _window(sites: Places, lattice: Lattice) -> tuple[Array, tuple[int, ...]]:
    """Return the lowest index (d,) and the shape of a block of at most `WINDOW_CELLS` around the heavy sites."""
    index = lattice.index(sites.xy)
    low, high = index.min(axis=0) - BORDER, index.max(axis=0) + BORDER
    side = round(WINDOW_CELLS ** (1 / len(lattice.step)))
    heavy = index[sites.weight >= np.quantile(sites.weight, HEAVY)]
    centre = heavy[np.lexsort(heavy.T)[len(heavy) // 2]]
    corner = np.clip(centre - side // 2, low, np.maximum(high - side, low))
    return corner, tuple(np.minimum(high - corner + 1, side).astype(int))


def _count_in_window(lattice: Lattice, corner: Array, shape: tuple[int, ...], rows: Rows) -> Array:
    """Return the weight of a chunk in each cell of the window."""
    index = lattice.index(rows.xy) - corner
    within = ((index >= 0) & (index < shape)).all(axis=1)
    cell = np.ravel_multi_index(tuple(index[within].astype(np.intp).T), shape)
    weights = None if rows.weights is None else rows.weights[within]
    return np.bincount(cell, weights, np.prod(shape)).reshape(shape).astype(float)
