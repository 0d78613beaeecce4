"""Corrections for a density: it starts even, and is corrected as a rate whose population is the ground itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import Space
from femkde.model.corrections import Evidence, Rule, Step, Trend, Window, repeat, without_each_fold

# These were chosen on mixtures of von Mises-Fisher densities, with other seeds than `benchmarks/globe.py` reports.
PRIORS = 4.0 ** np.arange(-3, 6)  # far smaller than a rate's, or empty ground would keep the weight of several points
BLURS = 3  # so that the kernel is nearer to a Gaussian, whose tails are short
PASSES = 5  # at each width: a second pass removes most of the blur that the first leaves


class DensityRule(Rule):
    """The points for each unit of area, from the loads (n, k) that are `seen`, and any (n, k - 1) `held` out of those.

    Each island keeps its own points, and no trend is fitted, as that would reach across a gap.
    """

    priors = PRIORS
    trends: tuple[Trend, ...] = ()
    blurs = BLURS
    passes = PASSES

    def __init__(self, space: Space, seen: Array, held: Array | None = None) -> None:
        self._space = space
        self.seen = seen
        self._island_totals = space.island_sums(seen)
        self._held_at = np.nonzero(np.empty((0, 0)) if held is None else held)
        self._held = np.empty(0) if held is None else held[self._held_at]
        self._seen_under: dict[float, Array] = {}  # the kernel of the latest width, which is the same at each pass
        self.start = self._with_totals(np.ones_like(seen))

    @classmethod
    def of_folds(cls, space: Space, folds: Array) -> DensityRule:
        """Return the rule for the loads (n, folds) of independent points."""
        return cls(space, without_each_fold(folds), folds)

    def evidence(self, estimate: Array) -> Evidence:
        expected = self._space.mass[:, None] * estimate
        return Evidence(self.seen - expected, (expected,))

    def evidence_under(self, window: Window, estimate: Array) -> Evidence:
        if window.width not in self._seen_under:
            self._seen_under = {window.width: np.maximum(window.count(self.seen), 0)}
        expected = np.maximum(window.count(self._space.mass[:, None] * estimate), 0)
        return Evidence(self._seen_under[window.width] - expected, (expected,))

    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        (expected,) = counts.amounts
        return self._with_totals(estimate * (1 + counts.excess / (expected + prior)))

    def tilted(self, estimate: Array, shift: Array) -> Array:
        return self._with_totals(estimate * np.exp(shift))

    def log_likelihood(self, estimate: Array) -> float:
        """Return the likelihood of the places alone, since the totals are fixed."""
        return float(self._held @ np.log(estimate[self._held_at] + TINY))

    def _with_totals(self, intensity: Array) -> Array:
        """Scale the columns (n, k), in place, so that they expect as many points on each island as it has."""
        space = self._space
        if len(self._island_totals) == 1:  # the usual case, which is several times quicker
            intensity *= self._island_totals[0] / (space.mass @ intensity)
            return intensity
        expected = space.island_sums(space.mass[:, None] * intensity)
        intensity *= space.on_nodes(self._island_totals / np.maximum(expected, TINY))
        return intensity


@dataclass(frozen=True, eq=False)
class DensitySteps:
    """The `steps` that were chosen for so many independent points, and the `widths` (n,) that they amount to."""

    steps: tuple[Step, ...]
    n_eff: float
    widths: Array
    known: tuple[Array, Array] | None = field(default=None, repr=False)  # a load (n,), and the density that it gave

    def density(self, space: Space, load: Array) -> Array:
        """Return the density (n,) that the steps make of a load (n,) that adds to 1."""
        if self.known is not None and np.array_equal(self.known[0], load):
            return self.known[1]
        return self.densities(space, load[:, None])[:, 0]

    def densities(self, space: Space, loads: Array) -> Array:
        """Return the densities (n, k) of several loads (n, k), which share the factorisations."""
        no_coordinates = np.zeros((len(loads), 1))  # only a trend needs them
        return repeat(DensityRule(space, self.n_eff * loads), space, no_coordinates, self.steps) / self.n_eff


def local_widths(steps: Sequence[Step], intensity: Array, widest: float) -> Array:
    """Return the width (n,) of the kernel at each node, where so many points (n,) lie in a unit of area.

    Each step draws the width towards its own, as far as the points under its kernel outweigh its priors.
    """
    log_widths = np.full(len(intensity), math.log(widest))
    for taken in steps:
        assert not isinstance(taken.scale, Trend)
        points = 2 * math.pi * taken.scale**2 * intensity
        trust = sum(weight * points / (points + prior) for prior, weight in taken.weights.items())
        log_widths += trust * (math.log(taken.scale) - log_widths)
    return np.exp(log_widths)
