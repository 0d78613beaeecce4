"""Corrections for a density: it starts even, and is corrected as a rate whose population is the ground itself."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import Space
from femkde.model.corrections import Evidence, Rule, Step, Trend, Window, repeat, without_each_fold

# These were chosen on mixtures of von Mises-Fisher densities, with other seeds than `benchmarks/globe.py` reports.
PRIORS = 4.0 ** np.arange(-3, 8, 2)  # from far below a rate's, or empty ground would keep the weight of several points
BLURS = 3  # so that the kernel is nearer to a Gaussian, whose tails are short
PASSES = 5  # at each width: a second pass removes most of the blur that the first leaves
DOUBT = 1.5  # nats: a real cluster shows at the wider widths too, and a chance gain at a narrow one makes spikes
STRIKING = 2.0  # the local mean of the squared z-scores, which is 1 for noise, at which a prior is halved
STEEPNESS = 4  # the power of that mean by which a prior falls from there on


class DensityRule(Rule):
    """The points for each unit of area, from the loads (n, k) that are `seen`, and any (n, k - 1) `held` out of those.

    Each island keeps its own points, and no trend is fitted, as that would reach across a gap.
    """

    priors = PRIORS
    trends: tuple[Trend, ...] = ()
    blurs = BLURS
    passes = PASSES
    doubt = DOUBT

    def __init__(self, space: Space, seen: Array, held: Array | None = None) -> None:
        self._space = space
        self._seen = seen
        self._mass = space.mass[:, None]
        self._island_masses = sparse.csr_array((space.mass, (space.islands, np.arange(len(seen)))))
        self._island_totals = space.island_sums(seen)
        by_column = np.zeros_like(seen) if held is None else np.pad(held, ((0, 0), (0, 1)))
        self._held_at = np.flatnonzero(by_column)
        self._held = by_column.take(self._held_at)
        self._seen_under = self._leniency = np.empty(0)  # for the latest width, and the same at each of its passes
        self.leniencies: dict[float, Array] = {}  # (n,) of the last column, for each width so far
        self.start = space.on_nodes(self._island_totals / space.island_sums(self._mass))

    @classmethod
    def of_folds(cls, space: Space, folds: Array) -> DensityRule:
        """Return the rule for the loads (n, folds) of independent points."""
        return cls(space, without_each_fold(folds), folds)

    def evidence(self, estimate: Array) -> Evidence:
        expected = self._mass * estimate
        return Evidence(self._seen - expected, (expected, self._seen))

    def evidence_under(self, window: Window, estimate: Array) -> Evidence:
        expected = np.maximum(window.count(self._mass * estimate), 0, order="C")
        if window.width not in self.leniencies:
            self._seen_under = np.maximum(window.count(self._seen), 0, order="C")
            self._leniency = _leniency(window, self._seen_under, expected)
            self.leniencies[window.width] = self._leniency[:, -1].copy()
        excess = self._seen_under - expected
        return Evidence(excess, (self._leniency * expected, self._leniency * self._seen_under))

    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        """Return the estimate times (c seen + prior) / (expected + prior), where c keeps each island's total.

        Scaling the whole estimate instead would drain the thin ground, where a narrow kernel can put nothing back.
        """
        expected, seen = counts.amounts
        kept = expected + prior  # each array takes several steps, as this is the innermost loop
        np.divide(estimate, kept, out=kept)
        moved = kept * seen
        kept *= prior
        to_move = np.maximum(self._island_totals - self._totals(kept), 0)
        moved *= self._on_nodes(to_move / np.maximum(self._totals(moved), TINY))
        moved += kept
        return moved

    def tilted(self, estimate: Array, shift: Array) -> Array:
        raise TypeError("A density has no trend.")

    def log_likelihood(self, estimate: Array) -> float:
        """Return the likelihood of the places alone, since the totals are fixed."""
        return float(self._held @ np.log(estimate.take(self._held_at) + TINY))

    def _totals(self, intensity: Array) -> Array:
        """Return the points (islands, k) that each column (n, k) expects on each island."""
        return self._island_masses @ intensity

    def _on_nodes(self, per_island: Array) -> Array:
        """Return values (islands, k) in a shape that can multiply those of the nodes (n, k)."""
        return per_island if len(per_island) == 1 else self._space.on_nodes(per_island)


class LineDensityRule(DensityRule):
    """The points for each unit of length. A kernel holds few of them, so steps are small, and more readily taken.

    The constants were chosen on Montreal's crashes, on spatstat's `chicago` and `dendrite`, and on the simulations of
    `benchmarks/networks.py`, with other splits and seeds than it reports.
    """

    priors = 4.0 ** np.arange(-2, 6)
    passes = 1
    least_gain = 0.1


def _leniency(window: Window, seen: Array, expected: Array) -> Array:
    """Return by how much (n, k) the priors are divided: 1 amid noise, and far more around a striking departure.

    One small city can then be resolved, while the smooth ground elsewhere keeps a large prior and gets no speckles.
    """
    variance = (seen + expected) / 4  # half the count, under a Gaussian of height 1
    scores = window.blurred((seen - expected) ** 2 / (variance + TINY))
    return np.ascontiguousarray(1 + (scores / STRIKING) ** STEEPNESS)


@dataclass(frozen=True, eq=False)
class DensitySteps:
    """The `steps` that were chosen for so many independent points, and the `widths` (n,) that they amount to."""

    steps: tuple[Step, ...]
    n_eff: float
    widths: Array
    left_out: Array  # (n,) the share of the density that stays at each node's points, if their own fold is left out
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


def local_widths(
    space: Space, steps: Sequence[Step], leniencies: dict[float, Array], intensity: Array, widest: float
) -> Array:
    """Return the width (n,) of the kernel at each node, where so many points (n,) lie in a unit of area.

    Each step draws the width towards its own, as far as the points under its kernel outweigh its local priors.
    """
    log_widths = np.full(len(intensity), math.log(widest))
    for taken in steps:
        assert not isinstance(taken.scale, Trend)
        points = space.gaussian_size(taken.scale) * intensity * leniencies[taken.scale]
        trust = sum(weight * points / (points + prior) for prior, weight in taken.weights.items())
        log_widths += trust * (math.log(taken.scale) - log_widths)
    return np.exp(log_widths)
