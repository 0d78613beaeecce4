"""The chance of each bin of time at each place, by corrections from wide kernels to narrow ones.

It starts from the overall shares g of the bins. Under a kernel in space and another in time, each correction is

    p *= 1 + (seen - expected) / (expected + a g)

after which p adds to 1 at each place again. As for any ratio, held-out events choose the prior a, and decide whether
the step is taken. Arrays are (nodes, columns, bins). Each column lacks one fold of the events, and the last has all.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.fem.assembly import plane_space
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND
from femkde.model.corrections import LEAST_GAIN, Window, weights_of_priors
from femkde.model.series.bins import Bins
from femkde.model.series.events import Events

PRIORS = 4.0 ** np.arange(0, 7)
FOLDS = {2_000: 6, 10_000: 4, np.inf: 3}  # by the most independent events
LEAST_FACTOR = 1e-3  # of one correction
FLOOR = 1e-3  # of the overall shares, mixed into a score so that one stray event cannot decide it
DENSE = 0.5  # independent events that a cell expects, beyond which its weight may be split among the folds
LEAST_SHARE = 1e-9  # of a bin, so that an empty one divides nothing by 0
TINY_CHANCE = 1e-18  # which keeps single precision clear of its slow, subnormal numbers
MATTERS = 0.02  # of the whole gain
OWN_PRIOR = 5.0  # nats that a bin must gain to have a prior of its own, as one with a lull in it does
MOST_IDLE = 2  # widths in a row that find nothing, after which a fine mesh is given up
TYPE = np.float32  # halves the time, and the chances need no more digits


@dataclass(frozen=True)
class Change:
    """A correction that was taken: the `width` and the `duration` of its kernel, and the `weights` of the priors."""

    width: float
    duration: float  # of the kernel in time, as a share of the length
    weights: dict[float, Array]  # (bins,) for each prior
    gain: float  # in nats


class Stage(NamedTuple):
    """A mesh, with the `widths` in space and the `durations` in time that are tried on it."""

    mesh: Mesh
    widths: Sequence[float]
    durations: Sequence[float]


@dataclass(frozen=True)
class Chances:
    """The `lifts` (nodes, columns, bins) on a mesh, which are the chances over the overall shares of the bins."""

    mesh: Mesh
    lifts: Array
    changes: tuple[Change, ...]
    gain: float  # nats for each held-out event


@dataclass(frozen=True)
class Deal:
    """The `amounts` (k, folds) of independent events at points `xy` (k, 2), and the bin `of_time` (k,) of each."""

    xy: Array
    of_time: Array
    amounts: Array
    bins: Bins

    @classmethod
    def of(cls, events: Events, weight: Array, bins: Bins) -> Deal:
        """Deal amounts (k,) of the cells to the folds.

        A lone record stays whole, as its rows may be copies. A count in a busy cell is split into its events.
        """
        lumps = events.lumps[events.place]
        expected = np.bincount(events.place, weight)[events.place] * events.by_slot(weight)[events.slot] / weight.sum()
        units = np.maximum(np.round(weight / lumps), 1)
        units = np.where(expected >= DENSE * lumps, units, np.minimum(units, events.records))

        n_folds = next(count for most, count in FOLDS.items() if weight.sum() / events.lump <= most)
        in_folds = np.random.default_rng(0).multinomial(units.astype(np.int64), np.full(n_folds, 1 / n_folds))
        amounts = in_folds * (weight / units / events.lump)[:, None]
        return cls(events.xy, bins.of_slot[events.slot], amounts, bins)

    def loads_on(self, mesh: Mesh) -> Array:
        """Return the loads (nodes, folds, bins)."""
        corners = mesh.interpolation_matrix(self.xy)
        cells = corners.indices * len(self.bins) + np.repeat(self.of_time, 3)
        size = len(mesh.nodes) * len(self.bins)
        loads = [np.bincount(cells, corners.data * np.repeat(amount, 3), size) for amount in self.amounts.T]
        return np.stack([load.reshape(-1, len(self.bins)).clip(0) for load in loads], axis=1)


@step("following the changes")
@one_blas_thread
def find_chances(deal: Deal, coarse: Stage, fine: Stage, at_addresses: bool, adjust: float) -> Chances:
    """Correct the chances on the coarse mesh, and then on the fine one for as long as that finds anything.

    The fine mesh is tried if the narrowest coarse kernel still mattered, or if the events are `at_addresses`, each of
    which may have times of its own. With `adjust`, the steps are then taken again with kernels so many times as wide.
    """
    estimate = _Estimate(coarse.mesh, deal, None)
    changes = [change for width in coarse.widths for change in _try_width(estimate, width, coarse.durations)]
    at_the_narrowest = sum(change.gain for change in changes if change.width == coarse.widths[-1])
    if fine.widths and (at_addresses or at_the_narrowest > MATTERS * sum(change.gain for change in changes)):
        finer = _Estimate(fine.mesh, deal, estimate)
        idle_widths = 0
        for width in fine.widths:
            found = _try_width(finer, width, fine.durations)
            if found:
                estimate, changes, idle_widths = finer, changes + found, 0
            elif (idle_widths := idle_widths + 1) == MOST_IDLE:
                break

    if adjust != 1:
        changes = [_widened(change, adjust) for change in changes]
        estimate = _Estimate(estimate.mesh, deal, None)
        for change in changes:
            estimate.look_through(change.width)
            estimate.correct(change)
    gain = sum(change.gain for change in changes) / deal.amounts.sum()
    return Chances(estimate.mesh, estimate.lifts, tuple(changes), gain)


def _try_width(estimate: _Estimate, width: float, durations: Sequence[float]) -> list[Change]:
    """Take those corrections of one width that the held-out events favour, and return them."""
    estimate.look_through(width)
    changes = []
    for duration in durations:
        weights, gain = _weights_and_gain(estimate.gains(duration))
        if weights:
            changes.append(Change(width, duration, weights, gain))
            estimate.correct(changes[-1])
    return changes


def _weights_and_gain(gains: Array) -> tuple[dict[float, Array], float]:
    """Return the weights (bins,) of the priors that earn any, and their gain, from the gains (priors, bins).

    The bins share their weights, except for those that clearly do better with a prior of their own.
    """
    in_all = gains.sum(axis=1)
    shared = weights_of_priors(PRIORS, in_all) if in_all.max() >= LEAST_GAIN else {}
    weights = np.outer([shared.get(prior, 0.0) for prior in PRIORS], np.ones(gains.shape[1]))
    has_its_own = gains.max(axis=0) >= np.sum(weights * gains, axis=0).clip(0) + OWN_PRIOR
    weights[:, has_its_own] = np.eye(len(PRIORS))[:, gains.argmax(axis=0)[has_its_own]]
    earning = {float(prior): each for prior, each in zip(PRIORS, weights, strict=True) if each.any()}
    return earning, float(np.sum(weights * gains))


def _widened(change: Change, factor: float) -> Change:
    """Return the change with a kernel so many times as wide, and with priors that grow as its area does."""
    weights = {prior * factor**2: weight for prior, weight in change.weights.items()}
    return replace(change, width=change.width * factor, weights=weights)


class _Estimate:
    """The chances as they are being corrected, and the counts under the current window."""

    def __init__(self, mesh: Mesh, deal: Deal, start: _Estimate | None) -> None:
        self.mesh, self._bins = mesh, deal.bins
        self._window: Window  # `look_through` sets these
        self._seen: Array
        self._expected: Array | None = None
        self._loads = loads = deal.loads_on(mesh)
        training = _without_each_fold(loads)
        self._totals = training.sum(axis=2, keepdims=True).astype(TYPE)
        in_bins = training.sum(axis=0)
        self._shares = np.maximum(in_bins / (in_bins.sum(axis=1, keepdims=True) + TINY), LEAST_SHARE).astype(TYPE)
        self._chances = np.tile(self._shares, (len(loads), 1, 1))
        if start is not None:
            moved = start.mesh.interpolation_matrix(mesh.nodes) @ start._chances.reshape(len(start._chances), -1)
            self._chances = moved.reshape(self._chances.shape).clip(TINY_CHANCE).astype(TYPE)

        # Only the pairs of a node and a fold that hold events are scored.
        self._scored = np.nonzero(loads.any(axis=2))
        held_out = loads[self._scored]
        self._held_totals = held_out.sum(axis=1).astype(TYPE)
        self._held_at = np.nonzero(held_out)
        self._held = held_out[self._held_at]
        self._held_shares = self._shares[self._scored[1]][self._held_at]

    @property
    def lifts(self) -> Array:
        return self._chances / self._shares

    def look_through(self, width: float) -> None:
        """Count what was seen under the kernel of that width."""
        self._window = Window(plane_space(self.mesh, ROUND), width)
        self._seen = _without_each_fold(self._count(self._loads)).clip(0)
        self._expected = None

    def gains(self, duration: float) -> Array:
        """Return the gain in nats (priors, bins) of a correction of that duration, with each of the `PRIORS`."""
        kernel = self._bins.kernel(duration).astype(TYPE)
        chances = self._chances[self._scored]
        seen, expected = self._seen[self._scored] @ kernel, self._expected_counts()[self._scored] @ kernel
        shares = (self._shares @ kernel)[self._scored[1]]
        scores = [self._score(chances * _factor(seen, expected, TYPE(prior) * shares)) for prior in PRIORS]
        return np.array(scores) - self._score(chances)

    def correct(self, change: Change) -> None:
        """Take the mean of the corrections with the change's priors, and of none with the rest of the weight."""
        kernel, weights = self._bins.kernel(change.duration).astype(TYPE), change.weights
        seen, expected = self._smoothed(self._seen, kernel), self._smoothed(self._expected_counts(), kernel)
        shares = self._shares @ kernel
        factor = np.maximum(1 - sum(weights.values()), 0).astype(TYPE)
        for prior, weight in weights.items():
            factor = factor + weight.astype(TYPE) * _factor(seen, expected, TYPE(prior) * shares)
        corrected = self._chances * factor
        self._chances = np.maximum(corrected / corrected.sum(axis=2, keepdims=True), TYPE(TINY_CHANCE))
        self._expected = None

    def _expected_counts(self) -> Array:
        if self._expected is None:
            self._expected = self._count(self._totals * self._chances)
        return self._expected

    def _count(self, loads: Array) -> Array:
        """Return the sums under the window of loads (nodes, columns, bins), one column on each thread."""
        columns = ordered_map(self._window.count, np.swapaxes(loads, 0, 1))
        return np.stack(list(columns), axis=1, dtype=TYPE).clip(0)

    def _score(self, unscaled: Array) -> Array:
        """Return the log likelihood (bins,) under chances (pairs, bins) that need not add to 1.

        It is Poisson's, so each bin answers for the events that it expects, and not only for those that it has.
        """
        pair, of_time = self._held_at
        scales = 1 / (unscaled @ np.ones(unscaled.shape[1], TYPE))
        lifts = unscaled[self._held_at] * scales[pair] / self._held_shares
        logs = np.log((1 - FLOOR) * lifts.astype(float) + FLOOR)
        of_events = np.bincount(of_time, self._held * logs, len(self._bins))
        expected = ((self._held_totals * scales) @ unscaled).astype(float)
        return of_events - expected * (self._held.sum() / expected.sum())

    @staticmethod
    def _smoothed(counts: Array, kernel: Array) -> Array:
        return (counts.reshape(-1, len(kernel)) @ kernel).reshape(counts.shape)


def _factor(seen: Array, expected: Array, prior: Array) -> Array:
    return np.maximum((seen + prior) / (expected + prior), TYPE(LEAST_FACTOR))


def _without_each_fold(loads: Array) -> Array:
    """Return the sum of the loads (nodes, folds, bins) without each fold in turn, and then the sum of them all."""
    total = loads.sum(axis=1, keepdims=True)
    return np.concatenate([total - loads, total], axis=1)
