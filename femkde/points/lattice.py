"""Rounded coordinates: find their lattice, spread them over its cells, and count how many points they stand for."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.points.placement import Placement
from femkde.points.survey import Places, hash_rows
from femkde.tables.source import Rows, Source

JITTER = 0.06  # steps, root mean square, that points may be off a lattice of many sites
FEW_SITES = 30  # fewer evenly spaced clusters are likely to be real, so they must be tighter:
FEW_JITTER = {1: 1e-5, 2: 0.008}  # by dimension
CROWDED = 0.05  # rounding matters once this share of the weight has an occupied cell beside it
WINDOW = 512**2  # cells in which the dispersion is measured
SPREAD_POINTS, MOST_ALONG = 600_000, 7  # in all and along a cell, once points are spread over their cells
PRECISE = 30  # points in a cell, for it to stand for a neighbour that the boundary cuts
LEAST_CELLS = 8  # fewer residuals say nothing about it


@dataclass(frozen=True)
class Lattice:
    """Sites at `origin` + k `step`, both (d,). An axis that is not rounded has step 0."""

    origin: Array
    step: Array
    jittered: bool

    def index(self, xy: Array) -> Array:
        """(n, d) number of the nearest site, as floats."""
        return np.round((xy - self.origin) / np.where(self.step > 0, self.step, np.inf))

    def round(self, xy: Array) -> Array:
        """(n, d) nearest sites."""
        return np.where(self.step > 0, self.origin + self.index(xy) * self.step, xy)

    def lengths(self, places: Places, placement: Placement) -> Array:
        """(d,) steps as measured in the plane, amid the places."""
        centre = np.median(places.xy, axis=0)
        moved = placement.to_plane(centre + np.diag(self.step)) - placement.to_plane(centre[None])
        return np.linalg.norm(moved, axis=1)

    def offsets(self, count: int) -> Array:
        """`count` points along each rounded axis that fill a cell evenly, relative to its site."""
        shape = np.where(self.step > 0, count, 1)
        return ((np.indices(tuple(shape)).reshape(len(shape), -1).T + 0.5) / shape - 0.5) * self.step


def find_lattice(places: Places, sampled: float) -> Lattice | None:
    """The lattice of the places, if it is coarse enough to matter. They are the share `sampled` of all places."""
    origin, step, jitter = np.array([_axis(column) for column in places.xy.T]).T
    if not step.any():
        return None
    lattice = Lattice(origin, step, bool(jitter.max() > 1e-12))
    index = lattice.index(places.xy)
    key = hash_rows(index)
    sites = np.unique(key)
    if jitter.max() > (JITTER if len(sites) >= FEW_SITES else FEW_JITTER[len(step)]):
        return None
    beside = max(places.weight[np.isin(hash_rows(index + e), sites)].sum() for e in np.eye(len(step))[step > 0])
    return lattice if beside > CROWDED * sampled * places.weight.sum() else None


def _axis(column: Array) -> tuple[float, float, float]:
    """Origin, step and relative jitter of values on an even grid, or zeros."""
    values = np.unique(column)
    gaps = np.sort(np.diff(values))
    if len(values) < 3:
        return 0.0, 0.0, 0.0
    # Gaps within a site are well below those between sites, so a step shows as a jump among the sorted gaps.
    for k in [*np.flatnonzero(gaps[1:] > 2 * gaps[:-1])[::-1][:8] + 1, 0]:
        group = np.append(0, np.cumsum(np.diff(values) >= gaps[k]))
        centres = np.bincount(group, values - values[0]) / np.bincount(group)
        apart = np.diff(centres)
        if len(apart) < 2 or apart.min() <= 0:
            continue
        step = np.median(apart[apart <= 1.5 * apart.min()])
        steps = np.round(apart / step)
        if np.mean(steps == 1) < 0.3 or steps.max() > 1e12:
            continue
        number = np.append(0, np.cumsum(steps))[group]
        step = np.cov(number, values - values[0])[0, 1] / np.var(number, ddof=1)
        origin = np.mean(values - values[0] - step * number)
        # Each site has an equal say, or one crowded cluster and a few outliers would pass for a lattice.
        sizes = np.bincount(group)
        jitter = np.sqrt(np.mean(np.bincount(group, (values - values[0] - origin - step * number) ** 2) / sizes)) / step
        # A few sites fit some lattice by chance, so they must be exact, or else all well filled.
        chance = len(sizes) < 8 and jitter > 1e-6 and (k == 0 or sizes.max() > 0.7 * len(values))
        if jitter < JITTER and not chance:
            return float(values[0] + origin), float(step), 0.0 if k == 0 else max(float(jitter), 1e-11)
    return 0.0, 0.0, 0.0


def spread(sites: Array, weight: Array, placement: Placement, lattice: Lattice, n_eff: float) -> tuple[Array, ...]:
    """Points of the plane that fill the part of each cell in the domain, with their weights and their sites."""
    along = int(np.clip((SPREAD_POINTS / len(sites)) ** (1 / np.count_nonzero(lattice.step)), 1, MOST_ALONG))
    offsets = np.vstack([np.zeros_like(lattice.step), lattice.offsets(along)])

    def placed(given: Array) -> tuple[Array, Array]:
        plane = placement.to_plane(given.reshape(-1, sites.shape[1]))
        return plane.reshape(given.shape), placement.region.contains(plane).reshape(given.shape[:2])

    plane, inside = placed(sites[:, None] + offsets)
    uncut: Any = inside.all(axis=1)
    neighbours = plane[uncut, 0]
    # Shaken within their own small cells, or a straight boundary would gain or lose a whole row of them.
    shake = np.random.default_rng(0).uniform(-0.5, 0.5, plane[~uncut].shape) * lattice.step / along
    shake[:, 0] = 0
    plane[~uncut], inside[~uncut] = placed(sites[~uncut, None] + offsets + shake)
    inside[:, 0] &= ~inside[:, 1:].any(axis=1)  # the site itself serves where the domain is narrower than the spread
    xy, site = plane[inside], np.nonzero(inside)[0]

    # A wall may cut a cell into a busy side and an empty one. Each side follows the nearest whole cell in its sight.
    values = (weight / np.maximum(inside.sum(axis=1), 1))[site]
    cut = np.flatnonzero(~uncut[site])
    if len(cut) and len(neighbours) >= 4:
        near = KDTree(neighbours).query(xy[cut], 4)[1]
        sight = xy[cut, None] + np.linspace(0.1, 0.7, 5)[:, None, None, None] * (neighbours[near] - xy[cut, None])
        seen: Any = placement.region.contains(sight.reshape(-1, xy.shape[1])).reshape(sight.shape[:3]).all(axis=0)
        guide = weight[uncut][near[np.arange(len(cut)), seen.argmax(axis=1)]]
        own = weight[site[cut]] * guide / np.bincount(site[cut], guide)[site[cut]]
        # With many points, the guide's own noise is less than the error in the inside share of a cut cell.
        precise = seen.any(axis=1) & (guide * n_eff > PRECISE * weight.sum())
        values[cut] = np.where(precise, guide / (len(offsets) - 1), own)
    return xy, values, site


def dispersion(source: Source, placement: Placement, lattice: Lattice, places: Places) -> float | None:
    """The variance of a cell's weight over its mean: 1 for plain counts, 3 if each point is listed three times.

    Second differences along each axis remove the trend. None if too few cells are away from the boundary.
    """
    if not lattice.step.all():
        return None
    index, dimension = lattice.index(places.xy), len(lattice.step)
    low, high, side = index.min(axis=0) - 2, index.max(axis=0) + 2, round(WINDOW ** (1 / dimension))
    heavy = index[places.weight >= np.quantile(places.weight, 0.9)]
    centre = heavy[np.lexsort(heavy.T)[len(heavy) // 2]]
    low = np.clip(centre - side // 2, low, np.maximum(high - side, low))
    shape = tuple(np.minimum(high - low + 1, side).astype(int))
    counts = source.reduce(partial(_count, lattice, low, shape))
    sites = lattice.origin + (low + np.indices(shape).reshape(dimension, -1).T) * lattice.step
    inside = placement.region.contains(placement.to_plane(sites)).reshape(shape)
    inner = ndimage.minimum_filter(inside, 5, mode="nearest")
    residual = variance = counts
    for axis in range(dimension):
        residual = ndimage.correlate1d(residual, [1, -2, 1], axis, mode="constant")
        variance = ndimage.correlate1d(variance, [1, 4, 1], axis, mode="constant")
    if np.count_nonzero(counts[inner]) < LEAST_CELLS:
        return None
    return float(np.sum(residual[inner] ** 2) / np.sum(variance[inner]))


def _count(lattice: Lattice, low: Array, shape: tuple[int, ...], rows: Rows) -> Array:
    index = lattice.index(rows.xy) - low
    within = ((index >= 0) & (index < shape)).all(axis=1)
    cell = np.ravel_multi_index(tuple(index[within].astype(np.intp).T), shape)
    weights = None if rows.weights is None else rows.weights[within]
    return np.bincount(cell, weights, np.prod(shape)).reshape(shape).astype(float)
