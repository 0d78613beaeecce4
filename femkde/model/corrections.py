"""Corrections: one estimator for every ratio, on any mesh that has a mass and a stiffness.

An estimate starts from its overall value. It is then corrected where the points say so: first by broad trends, and
then under ever narrower kernels. Each correction is shrunk by a *prior*, which is a number of points that show no
departure. Points that were held out choose that prior, and decide whether the step is taken at all.

An estimate is an array (n, folds + 1) on the nodes. Each of the first columns is made without one fold of the points,
and the last with all of them. Loads count independent points.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from enum import Enum, auto
from functools import partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.special import expit

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread
from femkde.base.steps import step
from femkde.fem.assembly import Space

# Priors are numbers of points, up to more than any width can use. One value may be all but exact, but a count of one
# never is. Under a smaller prior, a single event on a near-empty island would multiply its rate by hundreds.
PRIORS_OF_VALUES = 4.0 ** np.arange(-3, 7)
PRIORS_OF_COUNTS = 4.0 ** np.arange(1, 7)
TEMPERING = 0.5  # of the held-out log likelihoods, which are noisy, so that several priors share the weight
LEAST_GAIN = 1.0  # nats, for a step to be taken
NEGLIGIBLE = 1e-3  # the weight of a prior that is not worth its solves
LEAST_FACTOR = 1e-6  # of one correction, so that no rate or chance falls to 0
TREND_REACH = 2.5  # standard deviations of the points along the trend, beyond which it levels off
MOST_TILT = 10.0  # the log of the trend's factor, should one step of Newton's method overshoot
STIFFEST = 1e10  # of an island's stiffness over its mass: beyond it the mass is lost in round-off

# Broad hills, which one pass of a kernel would flatten. These were chosen on smooth rates over Lancashire.
HILL_SPACING = 0.8  # of the mesh's spread, which gives about twenty hills
HILL_WIDTH, HILL_BLURS = 0.45, 3  # of that spread, and how often: so blurred, a cell is nearly a Gaussian
HILL_HEIGHT = 2.0  # so that the priors which suit the kernels suit the hills too
OFF_CENTRE = 0.013  # of a cell, so that round-off does not decide for the nodes on a line of symmetry
MOST_HILLS = 64  # the largest, as scattered islands would each have their own
LEAST_GAIN_OF_HILLS = 2.5  # nats: with less, they would often put waves on a flat map

Candidates = Callable[[float], Array]  # the corrected estimate for each prior


class Trend(Enum):
    """A correction that is fitted to the whole domain at once."""

    PLANE = auto()
    HILLS = auto()  # which keep to walls


class Window:
    """Counts the points under a kernel that keeps to walls, and holds as much as a Gaussian of height 1.

    For a width h it is S = 2 pi h² (M + h² K / 4)⁻¹ M (M + h² K / 4)⁻¹, with sqrt(2 pi) h in front on lines.
    More `blurs` than those two bring it nearer to a Gaussian. Friction narrows it.
    An island that is smaller than the kernel counts each of its points once.

    Make it on the thread that will drop it: SciPy never frees a factorisation that is dropped on another.
    """

    def __init__(self, space: Space, width: float, blurs: int = 2) -> None:
        self.width = width
        self._blurs = blurs
        self._mass = space.mass[:, None]
        island_sizes = space.island_sums(space.mass)
        kernel_size = space.gaussian_size(width / space.nodal_friction())
        self._size = np.minimum(kernel_size, space.on_nodes(island_sizes))[:, None]

        weights = space.weights()
        longest_times = STIFFEST * island_sizes / space.island_sums(space.diagonal(weights))
        times = np.minimum(width**2 / (2 * blurs), longest_times)
        self._factors = space.solver_for_width(weights * space.on_edges(times), width)

    def count(self, loads: Array) -> Array:
        """Return the sum (n, k) under the kernel at each node, for each column of signed loads (n, k)."""
        values = self._factors.solve(loads)
        for _ in range(self._blurs - 1):
            values = self.blurred(values)
        return self._size * values

    def blurred(self, values: Array) -> Array:
        """Return nodal values (n, k) after one of the kernel's steps."""
        return self._factors.solve(self._mass * values)


class Evidence(NamedTuple):
    """The `excess` (n, k) of what was seen over what the estimate expects, and the `amounts` (n, k) behind it."""

    excess: Array
    amounts: tuple[Array, ...]


class Rule(ABC):
    """How one kind of ratio is corrected and judged."""

    start: Array  # the estimate before any correction
    priors = PRIORS_OF_COUNTS
    trends: tuple[Trend, ...] = (Trend.PLANE, Trend.HILLS)
    blurs = 2  # of each kernel
    passes = 1  # at most, at each width
    least_gain = LEAST_GAIN
    doubt = 0.0  # further nats that a step must gain, for each width just before it at which none was taken

    @abstractmethod
    def evidence(self, estimate: Array) -> Evidence:
        """Return the loads that say where the estimate is off."""

    def evidence_under(self, window: Window, estimate: Array) -> Evidence:
        """Return the evidence under each node's kernel."""
        excess, amounts = self.evidence(estimate)
        # The excess is signed, and stays so. An amount can fall below 0 only beside an obtuse triangle.
        return Evidence(window.count(excess), tuple(np.maximum(window.count(amount), 0) for amount in amounts))

    @abstractmethod
    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        """Return the estimate after one correction, given the evidence under each node's kernel."""

    @abstractmethod
    def tilted(self, estimate: Array, shift: Array) -> Array:
        """Return the estimate with a shift (n, k) added on its natural scale, such as the log of a rate."""

    @abstractmethod
    def log_likelihood(self, estimate: Array) -> float:
        """Return how well the columns predict the folds that they lack, up to a constant."""


class RateRule(Rule):
    """Events for each member of a population, from the loads (n, folds) of the `events` and of the `people`."""

    def __init__(self, events: Array, people: Array) -> None:
        self._events = without_each_fold(events)
        self._people = without_each_fold(people)
        self._totals = self._events.sum(axis=0)
        self._held_people = people
        self._held_at = np.nonzero(events)
        self._held_events = events[self._held_at]
        self.start = self._with_totals(np.ones_like(self._events))

    def evidence(self, estimate: Array) -> Evidence:
        expected = self._people * estimate
        return Evidence(self._events - expected, (expected,))

    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        (expected,) = counts.amounts
        return self._with_totals(estimate * _factor(counts.excess, expected + prior))

    def tilted(self, estimate: Array, shift: Array) -> Array:
        return self._with_totals(estimate * np.exp(shift.clip(-MOST_TILT, MOST_TILT)))

    def log_likelihood(self, estimate: Array) -> float:
        expected = np.einsum("nf,nf", self._held_people, estimate[:, :-1])
        return float(self._held_events @ np.log(estimate[self._held_at] + TINY) - expected)

    def _with_totals(self, rates: Array) -> Array:
        """Scale the rates so that they expect as many events as there are."""
        expected = np.einsum("nf,nf->f", self._people, rates)
        return rates * np.divide(self._totals, expected, out=np.zeros_like(expected), where=expected > 0)


class OddsRule(Rule):
    """The log of the odds that a point is a case, from the loads (n, folds) of the `cases` and of the `controls`.

    The chance of each label is corrected as a rate among all the points, so exchanging the labels changes the sign.
    """

    def __init__(self, cases: Array, controls: Array) -> None:
        self._cases = without_each_fold(cases)
        self._everyone = self._cases + without_each_fold(controls)
        self._case_share = cases.sum() / (cases.sum() + controls.sum())
        self._held_at = np.nonzero(cases + controls)
        self._held_cases = cases[self._held_at]
        self._held_points = self._held_cases + controls[self._held_at]
        self.start = np.full_like(self._cases, math.log(cases.sum() / controls.sum()))

    def evidence(self, estimate: Array) -> Evidence:
        expected_cases = self._everyone * expit(estimate)
        expected_controls = self._everyone - expected_cases
        return Evidence(self._cases - expected_cases, (expected_cases, expected_controls))

    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        expected_cases, expected_controls = counts.amounts
        smaller_share = min(self._case_share, 1 - self._case_share)
        points = prior / smaller_share  # the prior counts points of the smaller group
        for_cases = _factor(counts.excess, expected_cases + points * self._case_share)
        for_controls = _factor(-counts.excess, expected_controls + points * (1 - self._case_share))
        return estimate + np.log(for_cases / for_controls)

    def tilted(self, estimate: Array, shift: Array) -> Array:
        return estimate + shift.clip(-MOST_TILT, MOST_TILT)

    def log_likelihood(self, estimate: Array) -> float:
        log_odds = estimate[self._held_at]
        return float(self._held_cases @ log_odds - self._held_points @ np.logaddexp(0, log_odds))


@dataclass(frozen=True)
class Moments:
    """Sums over each fold of weighted values y, at points whose barycentric weights on the nodes are p."""

    grams: list[sparse.csr_array]  # (n, n) of weight times p p'
    loads: Array  # (n, folds) of weight times y p
    squares: float  # of weight times y², over all the folds


class AdditiveRule(Rule):
    """A ratio that is corrected by adding the local mean of its errors."""

    priors = PRIORS_OF_VALUES
    trends = (Trend.PLANE,)  # hills earn nothing on real values, which are rough

    def corrected(self, estimate: Array, counts: Evidence, prior: float) -> Array:
        (weights,) = counts.amounts
        return estimate + counts.excess / (weights + prior)

    def tilted(self, estimate: Array, shift: Array) -> Array:
        return estimate + shift


class MeanRule(AdditiveRule):
    """A local mean, from the `moments` of the values."""

    def __init__(self, moments: Moments) -> None:
        self._moments = moments
        self.gram = sum(moments.grams[1:], moments.grams[0])
        self._held_grams = sparse.block_diag(moments.grams, "csr")
        self._loads = without_each_fold(moments.loads)
        self._weights = without_each_fold(np.column_stack([gram.sum(axis=1) for gram in moments.grams]))
        means = self._loads.sum(axis=0) / np.maximum(self._weights.sum(axis=0), TINY)
        self.start = np.tile(means, (len(self._loads), 1))

    def evidence(self, estimate: Array) -> Evidence:
        fitted = self.gram @ estimate
        fitted[:, :-1] -= self._fitted_in_folds(estimate)
        return Evidence(self._loads - fitted, (self._weights,))

    def log_likelihood(self, estimate: Array) -> float:
        """Return the likelihood of normal errors, whose variance is the mean squared error itself."""
        change = np.einsum("nf,nf", estimate[:, :-1], self._fitted_in_folds(estimate) - 2 * self._moments.loads)
        squared_error = max(self._moments.squares + change, TINY)
        return float(-self._weights[:, -1].sum() / 2 * math.log(squared_error))

    def _fitted_in_folds(self, estimate: Array) -> Array:
        """Return the loads (n, folds) of what each column predicts at the points of the fold that it lacks."""
        held_out = estimate[:, :-1]
        return (self._held_grams @ held_out.ravel("F")).reshape(held_out.shape, order="F")


class NoiseRule(AdditiveRule):
    """The local means of several sets of values at the same points, whose `loads` are (n, k). It has no folds."""

    def __init__(self, gram: sparse.csr_array, loads: Array) -> None:
        self._gram = gram
        self._loads = loads
        self._weights = gram.sum(axis=1)[:, None]
        self.start = np.tile(loads.sum(axis=0) / self._weights.sum(), (len(loads), 1))

    def evidence(self, estimate: Array) -> Evidence:
        return Evidence(self._loads - self._gram @ estimate, (self._weights,))

    def log_likelihood(self, estimate: Array) -> float:
        raise TypeError("Noise has no folds, so it can only repeat steps that are already chosen.")


@dataclass(frozen=True)
class Step:
    """A correction that was taken, at the `scale` of a trend or of a kernel's width, with its `gain` in nats."""

    scale: Trend | float
    weights: dict[float, float]  # of each prior. What they lack of 1 is the weight of no correction
    gain: float

    def widened(self, factor: float) -> Step:
        """Return the step with any kernel so many times as wide, and with priors that grow as its area does."""
        weights = {prior * factor**2: weight for prior, weight in self.weights.items()}
        return Step(self.scale if isinstance(self.scale, Trend) else self.scale * factor, weights, self.gain)


class Corrected(NamedTuple):
    """An estimate (n, folds + 1), and the steps that led to it."""

    estimate: Array
    steps: list[Step]


@step("correcting the ratio")
@one_blas_thread
def correct(rule: Rule, space: Space, coordinates: Array, widths: Sequence[float]) -> Corrected:
    """Try the rule's trends in the nodes' `coordinates` (n, d), and then each of the `widths` from the widest down."""
    estimate, steps = rule.start, []
    skipped = 0
    for scale, prepare in _corrections(space, coordinates, [*rule.trends, *widths], rule.blurs):
        least_gain = (LEAST_GAIN_OF_HILLS if scale is Trend.HILLS else rule.least_gain) + rule.doubt * skipped
        skipped += 1
        for _ in range(rule.passes):
            candidates = prepare(rule, estimate)
            before = rule.log_likelihood(estimate)
            gains = np.array([rule.log_likelihood(candidates(prior)) for prior in rule.priors]) - before
            if not gains.max() >= least_gain:
                break
            skipped = 0
            steps.append(Step(scale, weights_of_priors(rule.priors, gains), float(gains.max())))
            estimate = _averaged(estimate, candidates, steps[-1])
    return Corrected(estimate, steps)


@one_blas_thread
def repeat(rule: Rule, space: Space, coordinates: Array, steps: Sequence[Step]) -> Array:
    """Return the estimate after steps that are already chosen."""
    estimate = rule.start
    corrections = _corrections(space, coordinates, [taken.scale for taken in steps], rule.blurs)
    for taken, (_, prepare) in zip(steps, corrections, strict=True):
        estimate = _averaged(estimate, prepare(rule, estimate), taken)
    return estimate


def halving(widest: float, narrowest: float) -> list[float]:
    """Return widths that halve from the widest, for as long as they are at least the narrowest. There is always one."""
    halvings = max(math.floor(math.log2(widest / narrowest) + 1e-6), 0)  # round-off must not cost a width
    return [widest / 2**count for count in range(halvings + 1)]


def _corrections(
    space: Space, coordinates: Array, scales: Sequence[Trend | float], blurs: int
) -> Iterator[tuple[Trend | float, Callable[[Rule, Array], Candidates]]]:
    """Yield each scale with the function that gives its candidates."""
    centred = coordinates - np.average(coordinates, axis=0, weights=space.mass)
    spread = math.sqrt(np.average(np.mean(centred**2, axis=1), weights=space.mass))

    def prepared(scale: Trend | float) -> Callable[[Rule, Array], Candidates]:
        if not isinstance(scale, Trend):
            return partial(_by_window, Window(space, scale, blurs))
        return partial(_by_trend, centred / spread if scale is Trend.PLANE else _hills(space, centred, spread))

    for scale, passes in groupby(scales):  # the passes at one width share its factorisation
        prepare = prepared(scale)
        yield from ((scale, prepare) for _ in passes)


def _hills(space: Space, centred: Array, spread: float) -> Array:
    """Return smooth hills (n, j) that keep to walls, by blurring the cells of a grid in the `centred` coordinates."""
    cells = np.floor(centred / (HILL_SPACING * spread) + OFF_CENTRE)
    first, second = space.pattern.rows, space.pattern.columns
    in_one_cell = (cells[first] == cells[second]).all(axis=1)
    ends = first[in_one_cell], second[in_one_cell]
    links = sparse.csr_array((np.ones(len(ends[0])), ends), space.pattern.shape)
    _, piece = connected_components(links, directed=False)  # a wall through a cell cuts it in two
    largest = np.argsort(-np.bincount(piece, space.mass), kind="stable")[:MOST_HILLS]
    hills = (piece[:, None] == largest).astype(float)
    window = Window(space, HILL_WIDTH * spread)
    for _ in range(HILL_BLURS):
        hills = window.blurred(hills)
    return HILL_HEIGHT * hills / math.sqrt(np.average(np.sum(hills**2, axis=1), weights=space.mass))


def _by_window(window: Window, rule: Rule, estimate: Array) -> Candidates:
    """Return the estimate, corrected by the evidence under each node's kernel."""
    return partial(rule.corrected, estimate, rule.evidence_under(window, estimate))


def _by_trend(shapes: Array, rule: Rule, estimate: Array) -> Candidates:
    """Return the estimate, tilted by one step of Newton's method for a sum of the `shapes` (n, j)."""
    excess, amounts = rule.evidence(estimate)
    information = 1 / np.sum(1 / np.maximum(amounts, TINY), axis=0)  # for odds, that is n p (1 - p)
    totals = information.sum(axis=0)
    centres = information.T @ shapes / totals[:, None]
    spreads = np.array([(shapes.T * of_column) @ shapes for of_column in information.T])
    spreads -= np.einsum("k,ki,kj->kij", totals, centres, centres)
    scores = excess.T @ shapes - excess.sum(axis=0)[:, None] * centres

    def tilted(prior: float) -> Array:
        slopes = np.linalg.solve(spreads + prior * np.eye(shapes.shape[1]), scores[..., None])[..., 0]
        shift = shapes @ slopes.T - (centres * slopes).sum(axis=1)
        variances = np.einsum("ki,kij,kj->k", slopes, spreads, slopes) / totals
        reach = TREND_REACH * np.sqrt(np.maximum(variances, 0))
        return rule.tilted(estimate, shift.clip(-reach, reach))

    return tilted


def weights_of_priors(priors: Array, gains: Array) -> dict[float, float]:
    """Return the softmax of the priors' gains, beside the gain of 0 that no correction has."""
    odds = np.exp(TEMPERING * (np.append(gains, 0) - gains.max()))
    odds[odds < NEGLIGIBLE] = 0
    weights = odds[:-1] / odds.sum()
    return {float(prior): float(weight) for prior, weight in zip(priors, weights, strict=True) if weight}


def _averaged(estimate: Array, candidates: Candidates, taken: Step) -> Array:
    """Return the mean of the candidates and of the estimate itself, by the step's weights."""
    average = estimate * max(1 - sum(taken.weights.values()), 0)
    for prior, weight in taken.weights.items():
        average += weight * candidates(prior)
    return average


def _factor(excess: Array, expected: Array) -> Array:
    return np.maximum(1 + excess / expected, LEAST_FACTOR)


def without_each_fold(loads: Array) -> Array:
    """Return the sum of the loads (n, folds) without each fold in turn, and then the sum of them all."""
    folds = loads.shape[1]
    return loads @ (1 - np.eye(folds, folds + 1))
