"""Pointwise p-values for an excess of cases, by shuffling the labels."""

from __future__ import annotations

import numpy as np

from femkde.analysis.labels import Labels
from femkde.base.arrays import Array
from femkde.base.parallel import one_blas_thread, ordered_map
from femkde.base.steps import step
from femkde.fem.flow import Flow
from femkde.geometry.mesh import Mesh

SHUFFLES = 399  # so p-values come in steps of 0.0025
AT_ONCE = 25  # shuffles that go through the solver together, which bounds the memory
DEGREE = 6  # of the solver's polynomial, which can be low: the test is exact for any kernel that all labellings share
TIE = 1e-3  # of one point's kernel at its peak: smaller differences are the solver's, not the labels'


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

    kernel_peak = 1 / flow.space.gaussian_size(np.sqrt(flow.time))
    threshold = excess(labels.cases[:, None]) - TIE * kernel_peak

    def count_as_high(first_shuffle: int) -> Array:
        rng = np.random.default_rng(first_shuffle)  # a seed for each batch, so that threads do not change the result
        shuffled = labels.shuffled(rng, min(AT_ONCE, SHUFFLES - first_shuffle))
        return (excess(shuffled) >= threshold).sum(axis=1)

    as_high = sum(ordered_map(count_as_high, range(0, SHUFFLES, AT_ONCE)), np.zeros(len(at), int))
    return (1 + as_high) / (SHUFFLES + 1)
