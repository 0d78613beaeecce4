"""Pointwise p-values for an excess of cases, by shuffling the labels."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.errors import warn
from femkde.fem.flow import Flow
from femkde.geometry.mesh import Mesh
from femkde.points.clumps import z_order
from femkde.points.dataset import SAMPLE
from femkde.points.survey import Survey
from femkde.problem.posing import Problem
from femkde.tables.source import Edited, Rows

SHUFFLES = 399  # so p-values come in steps of 0.0025
AT_ONCE = 25  # shuffles that go through the solver together, which bounds the memory
DEGREE = 6  # of the solver's polynomial, which can be low: the test is exact for any kernel that all labellings share
TIE = 1e-3  # of one point's kernel at its peak: smaller differences are the solver's, not the labels'
MOST_PLACES = 20_000  # beyond them, rows are counted by triangle, as shuffling each place would cost more than the flow

# Copies of a place are shuffled together only if their labels agree both clearly and enough to matter.
CLEAR = 3.0  # standard errors above chance
MATERIAL = 1.15  # factor on the variance of the excess of cases, below which the p-values hardly move
ROUND_OFF = 1e-6  # of one label's variance: the least agreement that counts at all
LEAST_STRATUM = 20  # places of like size that trade labels, as fewer have too few ways to do so


@dataclass(frozen=True)
class Labels:
    """Places `xy` (k, 2) of the plane, with the number of `rows` (k,) at each and of `cases` (k,) among those."""

    xy: Array
    rows: Array
    cases: Array
    together: bool = False  # whether the copies of a place are shuffled as one

    @classmethod
    def of(cls, xy: Array, rows: Array, cases: Array) -> Labels:
        """Return the labels in a form that stays the same if the input is reordered, or listed several times over."""
        order = np.argsort(z_order(xy), kind="stable")
        rows = np.round(rows).astype(np.int64)
        cases = np.round(cases).astype(np.int64)
        repeats = np.gcd.reduce(np.concatenate([rows, cases]))
        return cls(xy[order], rows[order] // repeats, cases[order] // repeats)

    @property
    def clustered(self) -> bool:
        """Whether the copies of a place share their label far more than chance allows."""
        share = self.cases.sum() / self.rows.sum()
        label_variance = share * (1 - share)
        # With each label measured from that share, add up the products of the labels of each two copies of a place.
        squared_sums = (self.cases - share * self.rows) ** 2
        sums_of_squares = self.cases * (1 - share) ** 2 + (self.rows - self.cases) * share**2
        agreement = np.sum(squared_sums - sums_of_squares)

        pairs = np.sum(self.rows * (self.rows - 1.0))
        clear = CLEAR * np.sqrt(2 * pairs)
        material = (MATERIAL - 1) * self.rows.sum()
        return bool(agreement > label_variance * max(clear, material, ROUND_OFF))

    def shuffled(self, rng: np.random.Generator, count: int) -> Array:
        """Return the cases (k, count) at each place in `count` shuffles.

        If copies go `together`, whole places trade their shares of cases with places of like size.
        """
        if not self.together:
            return rng.multivariate_hypergeometric(self.rows, self.cases.sum(), count).T
        shares = np.repeat((self.cases / self.rows)[:, None], count, axis=1)
        for stratum in self._strata():
            shares[stratum] = rng.permuted(shares[stratum], axis=0)
        return shares * self.rows[:, None]

    def _strata(self) -> list[Array]:
        """Group the places by the power of 2 of their number of rows. A group that is too small joins its neighbour."""
        order = np.argsort(-self.rows, kind="stable")
        size_class = np.ceil(np.log2(self.rows[order]))
        class_starts = np.flatnonzero(np.diff(size_class)) + 1
        starts = [0]
        for start in class_starts.tolist():
            if start - starts[-1] >= LEAST_STRATUM and len(order) - start >= LEAST_STRATUM:
                starts.append(start)
        return np.split(order, starts[1:])


def find_labels(everyone: Problem, cases: Problem, mesh: Mesh) -> Labels:
    """Return the labels at each place or, if there are very many places, in each triangle of the mesh."""
    labels = _labels_by_place(everyone, cases)
    n_places = len(labels.xy)
    if labels.clustered:
        finding = "The rows at one place share their label far more often than chance allows"
        if n_places < SAMPLE:  # so no place was left out
            warn(f"{finding}, so they are shuffled together.")
            return replace(labels, together=True)
        warn(f"{finding}, so the p-values are too small; keep one row of each.")
    if n_places <= MOST_PLACES:
        return labels
    return _labels_by_triangle(everyone, cases, mesh)


def _labels_by_place(everyone: Problem, cases: Problem) -> Labels:
    """Return the labels at each place, or at a sample of the places if they are too many to hold."""
    places = Survey.of(everyone.source, everyone.placement, SAMPLE).places
    case_places = Survey.of(Edited((cases.source, cases.placement.used)), everyone.placement, SAMPLE).places
    _, among_all, among_cases = np.intersect1d(places.key, case_places.key, return_indices=True)
    case_counts = np.zeros(len(places.key))
    case_counts[among_all] = case_places.weight[among_cases]
    return Labels.of(places.xy, places.weight, case_counts)


def _labels_by_triangle(everyone: Problem, cases: Problem, mesh: Mesh) -> Labels:
    """Return the labels of all the rows, as if each lay at the centroid of its triangle."""
    rows = _count_by_triangle(everyone, mesh)
    occupied = rows > 0
    centroids = mesh.nodes[mesh.triangles[occupied]].mean(axis=1)
    return Labels.of(centroids, rows[occupied], _count_by_triangle(cases, mesh)[occupied])


def _count_by_triangle(problem: Problem, mesh: Mesh) -> Array:
    """Return the number of the problem's rows (m,) in each triangle."""

    def count(rows: Rows) -> Array:
        triangle, _, _ = mesh.locator.locate(problem.placement.used(rows).xy)
        return np.bincount(triangle, minlength=len(mesh.triangles))

    return problem.source.reduce(count)


@step("shuffling the labels")
@one_blas_thread
def p_values(mesh: Mesh, flow: Flow, labels: Labels, at: Array) -> Array:
    """Return at points (n, 2) the share of labellings, the true one included, with at least the true excess of cases.

    The pooled density is the same for all of them, so this ranks the ratio of cases to controls too.
    """
    to_nodes = mesh.interpolation_matrix(labels.xy).T
    to_points = mesh.interpolation_matrix(at)

    def excess(cases: Array) -> Array:
        """The smoothed excess (n, count) over the expected cases, for each column of `cases` (k, count)."""
        expected = np.outer(labels.rows, cases.sum(axis=0) / labels.rows.sum())
        return to_points @ flow.apply(to_nodes @ (cases - expected), flow.time, DEGREE)

    kernel_peak = 1 / (2 * np.pi * flow.time)
    threshold = excess(labels.cases[:, None]) - TIE * kernel_peak

    def count_as_high(first_shuffle: int) -> Array:
        rng = np.random.default_rng(first_shuffle)  # a seed for each batch, so that threads do not change the result
        shuffled = labels.shuffled(rng, min(AT_ONCE, SHUFFLES - first_shuffle))
        return (excess(shuffled) >= threshold).sum(axis=1)

    as_high = sum(ordered_map(count_as_high, range(0, SHUFFLES, AT_ONCE)), np.zeros(len(at), int))
    return (1 + as_high) / (SHUFFLES + 1)
