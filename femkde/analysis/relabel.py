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
from femkde.points.survey import survey
from femkde.problem import Problem
from femkde.tables.source import Edited, Rows

SHUFFLES = 399  # so p-values come in steps of 0.0025
AT_ONCE = 25
DEGREE = 6  # of the solver: the test is exact for any kernel that all the labellings share
TIE = 1e-3  # of one point's kernel at its peak: smaller differences are the solver's, not the labels'
CLEAR, MATERIAL = 3.0, 1.15  # standard errors above chance, and the factor on the variance, for copies to go together
MOST_PLACES = 20_000  # beyond them, rows that are shuffled singly are counted by triangle
LEAST_STRATUM = 20  # places of like size that trade labels


@dataclass(frozen=True)
class Labels:
    """Places `xy` (k, 2) of the plane, with the number of `rows` (k,) at each and of `cases` (k,) among those."""

    xy: Array
    rows: Array
    cases: Array
    together: bool = False  # whether the copies of a place are shuffled as one

    @classmethod
    def of(cls, xy: Array, rows: Array, cases: Array) -> Labels:
        """In an order that the input's does not change, and as if no row were listed several times over."""
        order, counts = np.argsort(z_order(xy), kind="stable"), np.round([rows, cases]).astype(np.int64)
        return cls(xy[order], *(counts[:, order] // np.gcd.reduce(counts.ravel())))

    @property
    def clustered(self) -> bool:
        """Whether the copies of a place share their label far more than chance allows."""
        share = self.cases.sum() / self.rows.sum()
        variance, pairs = share * (1 - share), np.sum(self.rows * (self.rows - 1.0))
        own = self.cases * (1 - share) ** 2 + (self.rows - self.cases) * share**2
        excess = np.sum((self.cases - share * self.rows) ** 2 - own)  # the products of labels over pairs of copies
        return bool(excess > variance * max(CLEAR * np.sqrt(2 * pairs), (MATERIAL - 1) * self.rows.sum(), 1e-6))

    def shuffled(self, rng: np.random.Generator, count: int) -> Array:
        """(k, count) cases at each place. Copies that go `together` trade shares with places of like size."""
        if not self.together:
            return rng.multivariate_hypergeometric(self.rows, self.cases.sum(), count).T
        order = np.argsort(-self.rows, kind="stable")
        starts = [0]
        for start in np.flatnonzero(np.diff(np.ceil(np.log2(self.rows[order])))) + 1:
            starts += [int(start)] * bool(min(start - starts[-1], len(order) - start) >= LEAST_STRATUM)
        shares = np.repeat((self.cases / self.rows)[:, None], count, axis=1)
        for stratum in np.split(order, starts[1:]):
            shares[stratum] = rng.permuted(shares[stratum], axis=0)
        return shares * self.rows[:, None]


def find_labels(everyone: Problem, cases: Problem, mesh: Mesh) -> Labels:
    """The labels at each place, or of very many points in each triangle."""
    places = survey(everyone.source, everyone.placement, SAMPLE)[1]
    ill = survey(Edited((cases.source, cases.placement.used)), everyone.placement, SAMPLE)[1]
    counts = np.zeros(len(places.key))
    _, here, there = np.intersect1d(places.key, ill.key, return_indices=True)
    counts[here] = ill.weight[there]
    labels = Labels.of(places.xy, places.weight, counts)
    if labels.clustered:
        complete = len(places.key) < SAMPLE
        fate = "so they are shuffled together" if complete else "so the p-values are too small; keep one row of each"
        warn(f"The rows at one place share their label far more often than chance allows, {fate}.")
        if complete:
            return replace(labels, together=True)
    if len(places.key) <= MOST_PLACES:
        return labels

    def by_triangle(problem: Problem) -> Array:
        def count(rows: Rows) -> Array:
            return np.bincount(mesh.locator.locate(problem.placement.used(rows).xy)[0], minlength=len(mesh.triangles))

        return problem.source.reduce(count)

    rows = by_triangle(everyone)
    return Labels.of(mesh.nodes[mesh.triangles[rows > 0]].mean(axis=1), rows[rows > 0], by_triangle(cases)[rows > 0])


@step("shuffling the labels")
@one_blas_thread
def p_values(mesh: Mesh, flow: Flow, labels: Labels, at: Array) -> Array:
    """At points (n, 2): the share of labellings, the true one included, with at least the true excess of cases.

    The pooled density is the same for all of them, so this ranks the ratio of cases to controls too.
    """
    deposit, evaluate = mesh.interpolation_matrix(labels.xy).T, mesh.interpolation_matrix(at)

    def excess(cases: Array) -> Array:
        loads = deposit @ (cases - np.outer(labels.rows, cases.sum(axis=0) / labels.rows.sum()))
        return evaluate @ flow.apply(loads, flow.time, DEGREE)

    observed = excess(labels.cases[:, None]) - TIE / (2 * np.pi * flow.time)

    def as_high(start: int) -> Array:
        shuffled = labels.shuffled(np.random.default_rng(start), min(AT_ONCE, SHUFFLES - start))
        return (excess(shuffled) >= observed).sum(axis=1)

    return (1 + np.sum(list(ordered_map(as_high, range(0, SHUFFLES, AT_ONCE))), axis=0)) / (SHUFFLES + 1)
