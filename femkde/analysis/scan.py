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
from femkde.errors import warn
from femkde.fem.assembly import Space
from femkde.model.corrections import Window

HIGH, LOW = 1, -1  # the signs of the two kinds of cluster
AT_ONCE = 25  # redraws that go through the solver together, which bounds the memory
PROBES = 24  # loads of noise, which give a kernel's height within about 15%
PSEUDO_COUNT = 0.5  # points added to both what is seen and what is expected, so that one stray is no cluster
TIE = 1e-6  # of a score: a redraw that is this near counts as equal
OUTLINES = np.linspace(0.35, 0.95, 9)  # of a peak's score: the contours that are tried as its outline
BROAD = 0.01  # of the exposure: to set so much aside changes what all the rest is compared with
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
    """The `nodes` (k,) of one connected part of those whose `shared_margin` (n,) is above 0, and its p-value."""

    nodes: Array
    shared_margin: Array
    p_value: float

    def margin(self) -> Array:
        """Return the margin (n,) that is above 0 in this part alone."""
        own = np.where(self.shared_margin > 0, -1.0, self.shared_margin)
        own[self.nodes] = self.shared_margin[self.nodes]
        return own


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


class _Peaks:
    """The peaks on one `side` whose p-values are at most the `level`, as ever more nodes are set aside.

    To set a small peak aside hardly raises another. So a width whose last best score is already beaten is not scored
    again, until the ground that has been set aside since is broad, or the search is about to give up.
    """

    def __init__(self, kernels: list[_Kernels], counts: Counts, side: int, by_chance: Array, level: float) -> None:
        self.side = side
        self._kernels, self._counts = kernels, counts
        self._by_chance, self._level = by_chance, level
        self._last_scores = np.full(len(kernels), np.inf)
        self._taken_when_all_scored = 0.0  # as a share of the exposure

    def strongest(self, is_taken: Array) -> _Peak | None:
        """Return the strongest peak among the nodes (n,) that are not taken, or None if chance explains it."""
        if is_taken.all():
            return None
        share = self._share_to_beat(is_taken)
        cases = np.where(is_taken, share * self._counts.exposure, self._counts.cases)
        taken = self._counts.exposure[is_taken].sum() / self._counts.exposure.sum()
        if taken > self._taken_when_all_scored + BROAD:
            self._last_scores[:] = np.inf
            self._taken_when_all_scored = taken

        best = None
        for width in np.argsort(-self._last_scores, kind="stable"):
            if best is not None and best.score >= self._last_scores[width]:
                break
            scores = self.side * self._kernels[width].scores(cases[:, None], share)[:, 0]
            open_scores = np.where(is_taken, 0, scores)
            node, score = int(open_scores.argmax()), float(open_scores.max())
            self._last_scores[width] = score
            p_value = self._p_value(score)
            if p_value <= self._level and (best is None or score > best.score):
                best = _Peak(self.side, node, score, p_value, scores, cases, share)
        return best

    def _share_to_beat(self, is_taken: Array) -> float:
        """Return the cases for each unit of exposure: of the whole map, or of what is left if that asks for more."""
        cases, exposure = self._counts.cases, self._counts.exposure
        shares = [cases.sum() / exposure.sum()]
        if exposure[~is_taken].sum() > 0:
            shares.append(cases[~is_taken].sum() / exposure[~is_taken].sum())
        return float(max(shares) if self.side == HIGH else min(shares))

    def _p_value(self, score: float) -> float:
        n_as_strong = np.count_nonzero(self._by_chance >= score * (1 - TIE))
        return float((1 + n_as_strong) / (len(self._by_chance) + 1))


class Scan:
    """The clusters of some counts."""

    @step("scanning for clusters")
    @one_blas_thread
    def __init__(self, space: Space, widths: Sequence[float], counts: Counts) -> None:
        self._counts = counts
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

        def peaks_on(side: int) -> _Peaks:
            return _Peaks(self._kernels, self._counts, side, by_chance[side], level)

        is_complete = self._take_in_peaks([peaks_on(HIGH), peaks_on(LOW)], margins, p_values)
        in_other_side = {side: margins[-side] > 0 for side in (HIGH, LOW)}
        for side in (HIGH, LOW):
            is_complete &= self._cut_out_peaks(peaks_on(side), in_other_side[side], margins, p_values)
        if not is_complete:
            warn(
                f"The search for clusters stopped after the {MOST_PEAKS} strongest peaks, as the map is uneven in very "
                "many places. Ground that is in no cluster may still be high or low, and so may small parts of a "
                "cluster of the other kind. To list more, take one district at a time."
            )
        return {side: self._connected(margin, p_values) for side, margin in margins.items()}

    def _take_in_peaks(self, searches: list[_Peaks], margins: dict[int, Array], p_values: Array) -> bool:
        """Add the outline of each peak to the margins and the p-values. Return whether no peak was left over."""
        for n_taken in range(MOST_PEAKS + 1):
            is_taken = (margins[HIGH] > 0) | (margins[LOW] > 0)
            on_each_side = [search.strongest(is_taken) for search in searches]
            peaks = [peak for peak in on_each_side if peak is not None]
            if not peaks:
                return True
            if n_taken == MOST_PEAKS:
                break
            searches = [search for search in searches if any(peak.side == search.side for peak in peaks)]
            peak = max(peaks, key=lambda peak: peak.score)
            around_peak = np.minimum(self._outline(peak), -margins[-peak.side])
            margins[peak.side] = np.maximum(margins[peak.side], around_peak)
            inside = around_peak > 0
            p_values[inside] = np.minimum(p_values[inside], peak.p_value)
        return False

    def _cut_out_peaks(self, search: _Peaks, in_other_side: Array, margins: dict[int, Array], p_values: Array) -> bool:
        """Give each peak among the nodes (n,) of the other side to its own. Return whether no peak was left over."""
        side = search.side
        for n_taken in range(MOST_PEAKS + 1):
            is_open = in_other_side & (margins[side] <= 0)
            peak = search.strongest(~is_open)
            if peak is None:
                return True
            if n_taken == MOST_PEAKS:
                break
            around_peak = self._outline(peak)
            margins[side] = np.maximum(margins[side], around_peak)
            margins[-side] = np.minimum(margins[-side], -around_peak)
            p_values[is_open & (around_peak > 0)] = peak.p_value
        return False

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
        parts = [nodes[labels == label] for label in range(count)]
        return [Patch(part, margin, float(p_values[part].min())) for part in parts]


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
