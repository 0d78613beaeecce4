"""The search for clusters, on any mesh that has a mass and a stiffness.

Every node is tried with kernels of every width, and scored by the likelihood ratio of the counts under that kernel.
The cases are then drawn again as if there were no cluster, many times. A score is judged against the *greatest* score
of each redraw, so its p-value allows for the whole search.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from femkde.base.arrays import TINY, Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.fem.assembly import Space
from femkde.model.corrections import Window

HIGH, LOW = 1, -1  # the signs of the two kinds of cluster
AT_ONCE = 25  # redraws that go through the solver together, which bounds the memory
PROBES = 24  # loads of noise, which give a kernel's height within about 15%
PSEUDO_COUNT = 0.5  # points added to both what is seen and what is expected, so that one stray is no cluster
TIE = 1e-6  # of a score: a redraw that is this near counts as equal
OUTLINES = np.linspace(0.35, 0.95, 9)  # of a peak's score: the contours that are tried as its outline
MOST_PEAKS = 400  # which bounds the time for a map that is uneven everywhere

Redraw = Callable[[np.random.Generator, int], Array]  # gives the cases (n, k) at the nodes in k redraws


@dataclass(frozen=True)
class Counts:
    """The `cases` (n,) at the nodes, the `exposure` (n,) that they would follow by chance, and a way to `redraw` them.

    All count independent points. If they are `labelled`, the exposure is the cases and the controls together.
    """

    cases: Array
    exposure: Array
    redraw: Redraw
    labelled: bool


class Patch(NamedTuple):
    """A connected region, as the nodes whose `margin` (n,) is above 0, and its p-value."""

    margin: Array
    p_value: float


class _Peak(NamedTuple):
    """The best `node` on a side, with the `scores` (n,) of its width, for the `cases` (n,) against that `share`."""

    side: int
    node: int
    score: float
    p_value: float
    scores: Array
    cases: Array
    share: float


class _Kernels:
    """The kernels of one width, which score the cases at every node."""

    def __init__(self, space: Space, width: float, counts: Counts) -> None:
        self._window = Window(space, width)
        self._labelled = counts.labelled
        self._height = self._probed_height(space.mass[:, None])
        self._exposure = self._points_under(counts.exposure[:, None])

    def scores(self, cases: Array, shares: Array | float) -> Array:
        """Return the signed root of twice the log likelihood ratio (n, k), for cases (n, k).

        `shares` (k,) are the cases that each unit of exposure has by chance.
        """
        return _signed_root(self._points_under(cases), self._exposure, shares, self._labelled)

    def _points_under(self, loads: Array) -> Array:
        return np.maximum(self._window.count(loads), 0) / self._height

    def _probed_height(self, mass: Array) -> Array:
        """Return the variance over the mean (n, 1) of a count under each kernel, which is the weight of a point in it.

        A wall folds the kernel back, so that it counts a point several times. That must not look like more evidence.
        """
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (len(mass), PROBES))
        variance = np.mean(self._window.count(signs * np.sqrt(mass)) ** 2, axis=1, keepdims=True)
        size = self._window.count(mass)
        pooled_variance = np.maximum(self._window.count(variance * mass) / size, variance / PROBES)
        return np.maximum(pooled_variance / size, TINY)


class Scan:
    """The clusters of some counts."""

    @step("scanning for clusters")
    @one_blas_thread
    def __init__(self, space: Space, widths: Sequence[float], counts: Counts) -> None:
        self._counts = counts
        self._share = counts.cases.sum() / counts.exposure.sum()
        self._kernels = [_Kernels(space, width, counts) for width in widths]
        self._graph = sparse.csr_array(
            (np.ones(len(space.pattern.rows)), (space.pattern.rows, space.pattern.columns)), space.pattern.shape
        )
        self._extremes: dict[int, dict[int, Array]] = {}  # by the number of redraws, and by the side

    @step("outlining the clusters")
    @one_blas_thread
    def patches(self, level: float, redraws: int) -> dict[int, list[Patch]]:
        """Return the regions on each side whose p-values are at most the level.

        The strongest peak is outlined and set aside, and the search starts again. So a strong cluster makes neither its
        surroundings look like one, nor all the rest look like its opposite. Outlines of one side that touch are joined.
        Last, any opposite peak that a broad region has taken in is cut out of it.
        """
        by_chance = self._extremes_of(redraws)
        n_nodes = len(self._counts.cases)
        margins = {side: np.full(n_nodes, -1.0) for side in (HIGH, LOW)}
        p_values = np.ones(n_nodes)
        sides = [HIGH, LOW]  # that may still have a cluster
        for _ in range(MOST_PEAKS):
            is_taken = (margins[HIGH] > 0) | (margins[LOW] > 0)
            peaks = [self._peak(side, is_taken, by_chance[side]) for side in sides]
            peaks = [peak for peak in peaks if peak.p_value <= level]
            if not peaks:
                break
            sides = [peak.side for peak in peaks]
            peak = max(peaks, key=lambda peak: peak.score)
            around_peak = np.minimum(self._outline(peak), -margins[-peak.side])
            margins[peak.side] = np.maximum(margins[peak.side], around_peak)
            inside = around_peak > 0
            p_values[inside] = np.minimum(p_values[inside], peak.p_value)
        self._cut_out_opposite_peaks(margins, p_values, by_chance, level)
        return {side: self._connected(margin, p_values) for side, margin in margins.items()}

    def _cut_out_opposite_peaks(
        self, margins: dict[int, Array], p_values: Array, by_chance: dict[int, Array], level: float
    ) -> None:
        """Give each peak within a region of the other side to its own side. The margins and the p-values change."""
        in_other_side = {side: margins[-side] > 0 for side in (HIGH, LOW)}
        for side in (HIGH, LOW):
            for _ in range(MOST_PEAKS):
                is_open = in_other_side[side] & (margins[side] <= 0)
                if not is_open.any():
                    break
                peak = self._peak(side, ~is_open, by_chance[side])
                if peak.p_value > level:
                    break
                around_peak = self._outline(peak)
                margins[side] = np.maximum(margins[side], around_peak)
                margins[-side] = np.minimum(margins[-side], -around_peak)
                p_values[is_open & (around_peak > 0)] = peak.p_value

    def _peak(self, side: int, is_taken: Array, by_chance: Array) -> _Peak:
        """Return the strongest peak on a side among the nodes (n,) that no cluster has taken.

        It must stand out both from the whole map and from what is left of it.
        """
        cases, exposure = self._counts.cases, self._counts.exposure
        share = self._share
        if exposure[~is_taken].sum() > 0:
            share_of_rest = cases[~is_taken].sum() / exposure[~is_taken].sum()
            share = max(share, share_of_rest) if side == HIGH else min(share, share_of_rest)
        cases = np.where(is_taken, share * exposure, cases)

        scores = side * np.hstack([kernels.scores(cases[:, None], share) for kernels in self._kernels])
        open_scores = np.where(is_taken[:, None], 0, scores)
        node, width = np.unravel_index(open_scores.argmax(), scores.shape)
        score = float(open_scores[node, width])
        n_as_strong = np.count_nonzero(by_chance >= score * (1 - TIE))
        p_value = (1 + n_as_strong) / (len(by_chance) + 1)
        return _Peak(side, int(node), score, float(p_value), scores[:, width], cases, share)

    def _extremes_of(self, redraws: int) -> dict[int, Array]:
        """Return the greatest score (redraws,) on each side of each redraw."""
        if redraws not in self._extremes:
            with step("drawing the cases again"):
                batches = [(first, min(AT_ONCE, redraws - first)) for first in range(0, redraws, AT_ONCE)]
                highest, lowest = np.hstack(list(ordered_map(self._extremes_of_batch, batches)))
            self._extremes[redraws] = {HIGH: highest, LOW: -lowest}
        return self._extremes[redraws]

    def _extremes_of_batch(self, batch: tuple[int, int]) -> Array:
        """Return the highest and the lowest score (2, k) of k redraws, of which the first has that number."""
        first, count = batch
        rng = np.random.default_rng(first)  # a seed for each batch, so that threads do not change the result
        cases = np.asfortranarray(self._counts.redraw(rng, count))
        shares = cases.sum(axis=0) / self._counts.exposure.sum()
        highest, lowest = np.zeros((2, count))
        for kernels in self._kernels:
            scores = kernels.scores(cases, shares)
            highest = np.maximum(highest, scores.max(axis=0))
            lowest = np.minimum(lowest, scores.min(axis=0))
        return np.array([highest, lowest])

    def _outline(self, peak: _Peak) -> Array:
        """Return the margin (n,) of that contour around the peak which sets its inside most apart from the rest."""
        scores = peak.scores / peak.score
        nodes, graph = np.arange(len(scores)), self._graph
        regions = []
        for contour in OUTLINES:
            above = np.flatnonzero(scores[nodes] > contour)
            nodes, graph = nodes[above], graph[above][:, above]
            reached = np.sort(breadth_first_order(graph, np.searchsorted(nodes, peak.node), return_predecessors=False))
            nodes, graph = nodes[reached], graph[reached][:, reached]
            regions.append(nodes)

        best = int(np.argmax([peak.side * self._contrast(peak, region) for region in regions]))
        margin = scores - OUTLINES[best]
        elsewhere = margin > 0
        elsewhere[regions[best]] = False
        margin[elsewhere] = -1
        return margin

    def _contrast(self, peak: _Peak, region: Array) -> float:
        """Return the signed likelihood ratio of one rate in the region and another outside it, against one for both."""
        cases, exposure = peak.cases, self._counts.exposure
        seen = np.array([cases[region].sum(), cases.sum() - cases[region].sum()])
        exposed = np.array([exposure[region].sum(), exposure.sum() - exposure[region].sum()])
        inside, outside = _signed_root(seen, exposed, peak.share, self._counts.labelled)
        return float(np.sign(inside) * (inside**2 + outside**2))

    def _connected(self, margin: Array, p_values: Array) -> list[Patch]:
        """Return each connected part of the nodes whose margin (n,) is above 0, with the least p-value in it."""
        nodes = np.flatnonzero(margin > 0)
        count, labels = connected_components(self._graph[nodes][:, nodes], directed=False)
        patches = []
        for label in range(count):
            own_margin = margin.copy()
            own_margin[nodes[labels != label]] = -1
            patches.append(Patch(own_margin, float(p_values[nodes[labels == label]].min())))
        return patches


def _signed_root(seen: Array, exposure: Array, shares: Array | float, labelled: bool) -> Array:
    """Return the root of the Poisson deviance, or for `labelled` points the binomial, with the sign of the excess."""
    expected = exposure * shares
    deviance = _deviance(seen, expected)
    if labelled:
        deviance += _deviance(np.maximum(exposure - seen, 0), exposure - expected)
    return np.copysign(np.sqrt(np.maximum(deviance, 0)), seen - expected)


def _deviance(seen: Array, expected: Array) -> Array:
    excess = seen - expected
    return 2 * ((seen + PSEUDO_COUNT) * np.log1p(excess / (expected + PSEUDO_COUNT)) - excess)
