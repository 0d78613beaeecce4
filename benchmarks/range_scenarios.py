"""Simulated animals and independent points, each with the true area of its smallest regions.

Time is counted in crossings, the lag at which the correlation of positions is about 1/e.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
import shapely
from scipy.signal import lfilter
from scipy.stats import norm

REACH, CELLS = 24, 2400  # of the grid on which the true areas are found
Walk = Callable[[np.random.Generator, int, float], np.ndarray]


@dataclass(frozen=True)
class Range:
    """A way to `walk` so many fixes at a gap in time, the `density` of its use, and any outline."""

    walk: Walk
    density: Callable[[np.ndarray, np.ndarray], np.ndarray]
    domain: shapely.Polygon | None = None

    @cache  # noqa: B019
    def true_area(self, level: float) -> float:
        """Return the area of the smallest region with that share of the use."""
        side = 2 * REACH / CELLS
        middles = side * (np.arange(CELLS) + 0.5) - REACH
        heights = np.sort(self.density(middles[:, None], middles[None, :]).ravel())[::-1]
        return float(np.searchsorted(np.cumsum(heights), level * heights.sum()) * side**2)


def wander(rng: np.random.Generator, fixes: int, gap: float) -> np.ndarray:
    """Return an Ornstein-Uhlenbeck path (fixes, 2), with a standard deviation of 1."""
    kept = np.exp(-gap)
    steps = rng.normal(size=(fixes, 2))
    steps[1:] *= np.sqrt(1 - kept**2)
    return lfilter([1], [1, -kept], steps, axis=0)


def bell(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """Return the density of `wander`."""
    return norm.pdf(x) * norm.pdf(y)


def two_centres(apart: float) -> Range:
    """Return a range whose animal changes between two centres, about once in two crossings."""

    def walk(rng: np.random.Generator, fixes: int, gap: float) -> np.ndarray:
        changes = rng.random(fixes) < -np.expm1(-gap) / 2
        side = (np.cumsum(changes) + rng.integers(2)) % 2 - 0.5
        return wander(rng, fixes, gap) + np.outer(side, [apart, 0])

    return Range(walk, lambda x, y: bell(x - apart / 2, y) + bell(x + apart / 2, y))


def two_wells(apart: float) -> Range:
    """Return a range with two centres, whose animal walks from one to the other."""
    places = np.linspace(-REACH, REACH, CELLS)
    below = (norm.cdf(places - apart / 2) + norm.cdf(places + apart / 2)) / 2

    def walk(rng: np.random.Generator, fixes: int, gap: float) -> np.ndarray:
        x, y = wander(rng, fixes, gap).T
        return np.column_stack([np.interp(norm.cdf(x), below, places), y])

    return Range(walk, two_centres(apart).density)


def beside_a_shore(inland: float) -> Range:
    """Return a range whose centre lies that far from a straight shore, which turns the animal back."""

    def walk(rng: np.random.Generator, fixes: int, gap: float) -> np.ndarray:
        x, y = wander(rng, fixes, gap).T
        return np.column_stack([np.abs(x + inland), y])

    return Range(walk, lambda x, y: (bell(x - inland, y) + bell(x + inland, y)) * (x > 0), shapely.box(0, -8, 8, 8))


def bent(rng: np.random.Generator, fixes: int, gap: float) -> np.ndarray:
    """Return a path in a range that is bent like a banana."""
    x, y = wander(rng, fixes, gap).T
    return np.column_stack([2 * x, y + 0.6 * x**2])


RANGES = {
    "round": Range(wander, bell),
    "long": Range(lambda *arguments: wander(*arguments) * [4, 1], lambda x, y: bell(x / 4, y)),
    "two centres": two_centres(4),
    "two centres, walked": two_wells(4),
    "beside a shore": beside_a_shore(0.5),
    "bent": Range(bent, lambda x, y: bell(x / 2, y - 0.15 * x**2)),
}
