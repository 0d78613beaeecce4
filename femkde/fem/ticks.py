"""Points deposited on a mesh and on even ticks of time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import sparse

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.points.survey import hash_rows
from femkde.problem import Problem
from femkde.tables.source import Rows


@dataclass(frozen=True)
class Ticks:
    """`loads` (nodes, ticks) that add to 1, at the `times`; and for some places `xy` (k, 2) their `own` (k, ticks)."""

    times: Array
    loads: sparse.csr_array
    xy: Array
    own: sparse.csr_array

    @property
    def counts(self) -> Array:
        """(ticks,) share of the weight at each."""
        return self.loads.sum(axis=0)


@step("depositing the points in time")
def deposit_in_time(problem: Problem, mesh: Mesh, times: Array, places: Array) -> Ticks:
    """One pass over the points. `places` (k, 2) are some of theirs, in the plane."""
    keys, first = np.unique(hash_rows(places), return_index=True)
    _ = mesh.locator  # built once here, not by each thread
    both = problem.source.reduce(partial(_sums, problem.placement.used, mesh, times, keys))
    both = sparse.csr_array(both / both[: len(mesh.nodes)].sum())
    return Ticks(times, both[: len(mesh.nodes)], places[first], both[len(mesh.nodes) :])


def _sums(used: Callable[[Rows], Rows], mesh: Mesh, times: Array, keys: Array, rows: Rows) -> sparse.csr_array:
    rows = used(rows)
    position = np.clip((rows.time - times[0]) / (times[1] - times[0]), 0, len(times) - 1 - 1e-9)
    tick, count = position.astype(np.intp), len(rows.xy)
    shares = np.column_stack([1 - position + tick, position - tick]) * (
        1 if rows.weights is None else rows.weights[:, None]
    )
    in_time = sparse.csr_array(
        (shares.ravel(), np.add.outer(tick, [0, 1]).ravel(), np.arange(count + 1) * 2), (count, len(times))
    )
    key = hash_rows(rows.xy)
    row = np.flatnonzero(np.isin(key, keys))
    at_places = sparse.csr_array((np.ones(len(row)), (np.searchsorted(keys, key[row]), row)), (len(keys), count))
    return sparse.vstack([mesh.interpolation_matrix(rows.xy).T, at_places], "csr") @ in_time
