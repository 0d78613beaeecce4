"""Pointwise p-values for an excess of cases, by shuffling the labels."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from femkde.arrays import Array
from femkde.fem.flow import Flow
from femkde.geometry.mesh import Mesh
from femkde.parallel import ordered_map

SHUFFLES = 399  # so p-values come in steps of 0.0025
AT_ONCE = 16
TIE = 1e-4  # of one point's kernel at its peak: smaller differences are the solver's, not the labels'


def p_values(mesh: Mesh, flow: Flow, time: float, xy: Array, is_case: Array) -> Array:
    """(n,) share of labellings, the true one included, whose density of cases at the node is at least the true one's.

    The pooled density is the same for all of them, so this ranks the ratio of cases to controls too.
    """
    triangle, u, v = mesh.locator.locate(xy)
    entries = np.column_stack([1 - u - v, u, v]).ravel(), mesh.triangles[triangle].ravel(), np.arange(len(xy) + 1) * 3
    shares = sparse.csc_array(entries, shape=(len(mesh.nodes), len(xy)))
    observed = flow.apply(shares @ is_case[:, None].astype(float), time) - TIE / (2 * np.pi * time)

    def as_high(start: int) -> Array:
        rng = np.random.default_rng(start)
        loads = [shares @ rng.permutation(is_case).astype(float) for _ in range(min(AT_ONCE, SHUFFLES - start))]
        return (flow.apply(np.column_stack(loads), time) >= observed).sum(axis=1)

    return (1 + np.sum(list(ordered_map(as_high, range(0, SHUFFLES, AT_ONCE))), axis=0)) / (SHUFFLES + 1)
