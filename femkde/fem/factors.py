"""Sparse factors of the positive definite matrices of one mesh, which share their pattern and their ordering."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from femkde.base.arrays import Array

# A positive definite matrix needs no pivoting, and the thin supernodes of a plane are quickest one column at a time.
OPTIONS = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True, "Equil": False}}


class Pattern:
    """Symmetric matrices of that `size`, with entries on the diagonal and on the edges between `ends` (2, k)."""

    def __init__(self, ends: Array, size: int) -> None:
        nodes = np.arange(size, dtype=np.int32)
        self.rows, self.columns = (np.concatenate([*pair, nodes]) for pair in (ends, ends[::-1]))
        self.shape = size, size
        self._found: Array | None = None  # each node's place in the elimination, from the first factorisation
        self._ordered: tuple[Array, Array, Array] | None = None

    def matrix(self, beside: Array, diagonal: Array) -> sparse.csc_array:
        """The matrix with those entries."""
        return sparse.csc_array((np.concatenate([beside, beside, diagonal]), (self.rows, self.columns)), self.shape)

    def factorise(self, beside: Array, diagonal: Array) -> Factors:
        """Its factors. The search for an ordering is a third of the work, and is made only once."""
        if (place := self._found) is None:
            factors = splu(self.matrix(beside, diagonal), "MMD_AT_PLUS_A", **OPTIONS)
            self._found = factors.perm_c.astype(np.intp) if self._found is None else self._found
            return Factors(factors, None)
        if (ordered := self._ordered) is None:
            # Each column keeps its rows in their first order, so that the factors come out the same to the last bit.
            order = np.lexsort([self.rows, place[self.columns]])
            starts = np.append(0, np.cumsum(np.bincount(place[self.columns]))).astype(np.int32)
            ordered = self._ordered = order, place[self.rows[order]].astype(np.int32), starts
        entries = np.concatenate([beside, beside, diagonal])[ordered[0]]
        matrix = sparse.csc_array((entries, *ordered[1:]), self.shape)
        matrix.has_canonical_format = True  # or SciPy would sort them
        return Factors(splu(matrix, "NATURAL", **OPTIONS), place)


class Factors:
    """SuperLU's factors of a matrix whose nodes were moved to those places (n,), if any."""

    def __init__(self, factors: sparse.linalg.SuperLU, place: Array | None) -> None:
        self._factors, self._place = factors, place
        if place is not None:
            self._node = np.empty_like(place)
            self._node[place] = np.arange(len(place))

    def solve(self, loads: Array) -> Array:
        """The solutions for loads (n,) or (n, k)."""
        side = "T" if loads.ndim == 1 else "N"  # the same by symmetry, and quicker for one
        if self._place is None:
            return self._factors.solve(loads, side)
        return self._factors.solve(loads.take(self._node, axis=0), side).take(self._place, axis=0)
