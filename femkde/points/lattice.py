"""Rounded coordinates: the lattice on which they lie."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.points.placement import Placement
from femkde.points.survey import Places, Survey, hash_rows

# Whether the places lie on a lattice that matters. A jitter is a root mean square, in steps.
MOST_JITTER = 0.06  # values that are not rounded at all have 0.29
FEW_SITES = 30  # fewer evenly spaced clusters are likely to be real, so they must be tighter:
MOST_JITTER_OF_FEW = {1: 1e-5, 2: 0.008}  # by dimension; on a line, even spacing comes by chance more easily
CROWDED = 0.05  # rounding matters once this share of the weight has an occupied cell beside it

# Whether the values along one axis are evenly spaced.
LEAST_VALUES = 3  # any two values are evenly spaced
JUMP = 2  # the least ratio of the gaps between sites to those within them
JUMPS_TRIED = 8  # the widest ones, as the smallest gaps have many jumps by chance
ONE_STEP = 1.5  # times the least distance between sites: halfway between one step and two
LEAST_ADJACENT = 0.3  # of successive sites must be one step apart, as any values fit a lattice that is fine enough
MOST_STEPS = 1e12  # between two sites: with more, round-off hides where in its step a value lies
CHANCE_SITES = 8  # fewer sites along an axis fit some lattice by chance, so they must be exact, or else evenly filled
EXACT = 1e-6  # a jitter that is only round-off, as of coordinates in single precision
LOPSIDED = 0.7  # of the values at one site, with which the sites are not evenly filled
LEAST_JITTER = 1e-11  # marks sites that hold several values, however close those are


@dataclass(frozen=True)
class Lattice:
    """Sites at `origin` + k `step`, both (d,). An axis that is not rounded has step 0."""

    origin: Array
    step: Array
    jittered: bool  # whether the points lie only near their sites

    def index(self, xy: Array) -> Array:
        """Return the number (n, d) of the nearest site along each axis, as floats."""
        return np.round((xy - self.origin) / np.where(self.step > 0, self.step, np.inf))

    def round(self, xy: Array) -> Array:
        """Return the nearest sites (n, d)."""
        return np.where(self.step > 0, self.origin + self.index(xy) * self.step, xy)

    def steps_in_plane(self, places: Places, placement: Placement) -> Array:
        """Return the steps (d,) as measured in the plane, amid the places."""
        centre = np.median(places.xy, axis=0)
        moved = placement.to_plane(centre + np.diag(self.step)) - placement.to_plane(centre[None])
        return np.linalg.norm(moved, axis=1)

    def offsets(self, count: int) -> Array:
        """Return points (k, d) that fill a cell evenly, relative to its site, with `count` along each rounded axis."""
        shape = np.where(self.step > 0, count, 1)
        indices = np.indices(tuple(shape)).reshape(len(shape), -1).T
        return ((indices + 0.5) / shape - 0.5) * self.step


class _Axis(NamedTuple):
    """The even grid of the values along one axis. Its `step` is 0 if they have none."""

    origin: float = 0.0
    step: float = 0.0
    jitter: float = 0.0


def find_lattice(survey: Survey) -> Lattice | None:
    """Return the lattice of the places, if they have one that is coarse enough to matter."""
    places = survey.places
    axes = [_find_axis(column) for column in places.xy.T]
    step = np.array([axis.step for axis in axes])
    if not step.any():
        return None
    jitter = max(axis.jitter for axis in axes)
    lattice = Lattice(np.array([axis.origin for axis in axes]), step, jittered=jitter > 0)

    index = lattice.index(places.xy)
    site_keys = np.unique(hash_rows(index))
    most_jitter = MOST_JITTER if len(site_keys) >= FEW_SITES else MOST_JITTER_OF_FEW[len(axes)]
    if jitter > most_jitter:
        return None
    for one_step in np.eye(len(axes))[step > 0]:
        has_neighbour = np.isin(hash_rows(index + one_step), site_keys)
        # A sample of the places holds only that fraction of each one's neighbours.
        if places.weight[has_neighbour].sum() > CROWDED * survey.sampled_fraction * places.weight.sum():
            return lattice
    return None


def _find_axis(column: Array) -> _Axis:
    """Return the coarsest even grid on which the values (n,) lie."""
    values = np.unique(column)
    if len(values) < LEAST_VALUES:
        return _Axis()
    # Gaps within a site are well below those between sites, so a step shows as a jump among the sorted gaps.
    gaps = np.sort(np.diff(values))
    after_jumps = gaps[1:][gaps[1:] > JUMP * gaps[:-1]]
    for least_gap in [*after_jumps[::-1][:JUMPS_TRIED], gaps[0]]:
        axis = _fit_axis(values, least_gap)
        if axis is not None:
            return axis
    return _Axis()


def _fit_axis(values: Array, least_gap: float) -> _Axis | None:
    """Fit an even grid to rising values (n,), of which those less than `least_gap` apart share a site."""
    site = np.append(0, np.cumsum(np.diff(values) >= least_gap))
    sizes = np.bincount(site)
    shifted = values - values[0]
    site_numbers = _number_sites(np.bincount(site, shifted) / sizes)
    if site_numbers is None:
        return None

    # The grid is the least squares line through the values, against the numbers of their sites.
    number = site_numbers[site]
    step = np.cov(number, shifted)[0, 1] / np.var(number, ddof=1)
    origin = np.mean(shifted - step * number)
    residual = shifted - origin - step * number
    # Each site has an equal say, or one crowded cluster and a few outliers would pass for a lattice.
    jitter = np.sqrt(np.mean(np.bincount(site, residual**2) / sizes)) / step

    one_value_each = len(sizes) == len(values)
    poorly_filled = one_value_each or sizes.max() > LOPSIDED * len(values)
    by_chance = len(sizes) < CHANCE_SITES and jitter > EXACT and poorly_filled
    if by_chance or not jitter < MOST_JITTER:
        return None
    return _Axis(float(values[0] + origin), float(step), 0.0 if one_value_each else max(float(jitter), LEAST_JITTER))


def _number_sites(centres: Array) -> Array | None:
    """Return how many steps each of the rising centres (k,) lies from the first, or None if they have no step."""
    distances = np.diff(centres)
    if len(centres) < LEAST_VALUES or distances.min() <= 0:
        return None
    step = np.median(distances[distances <= ONE_STEP * distances.min()])
    steps = np.round(distances / step)
    if np.mean(steps == 1) < LEAST_ADJACENT or steps.max() > MOST_STEPS:
        return None
    return np.append(0, np.cumsum(steps))
