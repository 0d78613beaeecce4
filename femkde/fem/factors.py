"""Sparse factors of the positive definite matrices of one mesh, which share their pattern and their ordering."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from femkde.base.arrays import Array

# A positive definite matrix needs no pivoting, and the thin supernodes of a plane are quickest one column at a time.
OPTIONS = {"diag_pivot_thresh": 0, "relax": 1, "panel_size": 1, "options": {"SymmetricMode": True, "Equil": False}}


class Solver(Protocol):
    """Anything that solves for one matrix."""

    def solve(self, loads: Array) -> Array:
        """Return the solution for each column of loads (n, k)."""


class Pattern:
    """Symmetric matrices (size, size), with entries on the diagonal and on the edges between the `ends` (2, e)."""

    def __init__(self, ends: Array, size: int) -> None:
        first, second = ends
        nodes = np.arange(size, dtype=np.int32)
        self.rows = np.concatenate([first, second, nodes])
        self.columns = np.concatenate([second, first, nodes])
        self.shape = size, size
        self._ordering: Ordering | None = None

    def matrix(self, off_diagonal: Array, diagonal: Array) -> sparse.csc_array:
        """Return the matrix with these entries on the edges (e,) and on the diagonal (n,)."""
        return sparse.csc_array((_entries(off_diagonal, diagonal), (self.rows, self.columns)), self.shape)

    def factorise(self, off_diagonal: Array, diagonal: Array) -> Factors:
        """Factorise the matrix with these entries.

        The search for an ordering is a third of the work, so only the first factorisation makes it.
        """
        ordering = self._ordering
        if ordering is not None:
            return Factors(splu(ordering.matrix(off_diagonal, diagonal), "NATURAL", **OPTIONS), ordering)
        superlu = splu(self.matrix(off_diagonal, diagonal), "MMD_AT_PLUS_A", **OPTIONS)
        if self._ordering is None:  # another thread may have set it meanwhile
            self._ordering = Ordering(self.rows, self.columns, superlu.perm_c.astype(np.intp))
        return Factors(superlu, None)


class _Columns(NamedTuple):
    """The layout of a matrix in compressed columns."""

    source: Array  # the position of each stored entry among the pattern's entries
    rows: Array
    starts: Array


class Ordering:
    """An order of elimination, which gives each node its `rank` (n,), for the entries at `rows` and `columns`."""

    def __init__(self, rows: Array, columns: Array, rank: Array) -> None:
        self._rows = rows
        self._columns = columns
        self.rank = rank

    @cached_property
    def nodes(self) -> Array:
        """The nodes (n,) in the order of their elimination."""
        nodes = np.empty_like(self.rank)
        nodes[self.rank] = np.arange(len(nodes))
        return nodes

    def matrix(self, off_diagonal: Array, diagonal: Array) -> sparse.csc_array:
        """Return the matrix with these entries, with its rows and columns in the order of elimination."""
        layout = self._layout
        size = len(self.rank)
        entries = _entries(off_diagonal, diagonal)[layout.source]
        matrix = sparse.csc_array((entries, layout.rows, layout.starts), (size, size))
        matrix.has_canonical_format = True  # or SciPy would sort the rows
        return matrix

    @cached_property
    def _layout(self) -> _Columns:
        # Each column keeps its rows in their first order, so that the factors come out the same to the last bit.
        columns = self.rank[self._columns]
        source = np.lexsort([self._rows, columns])
        rows = self.rank[self._rows[source]]
        starts = np.append(0, np.cumsum(np.bincount(columns)))
        return _Columns(source, rows.astype(np.int32), starts.astype(np.int32))


class Factors:
    """SuperLU's factors of a matrix. If there is an `ordering`, the matrix was put into it beforehand."""

    def __init__(self, superlu: SuperLU, ordering: Ordering | None) -> None:
        self._superlu = superlu
        self._ordering = ordering

    def solve(self, loads: Array) -> Array:
        """Return the solution for one load (n,), or for each column of loads (n, k)."""
        # The matrix is its own transpose, and SuperLU's transposed solve is the quicker for a single load.
        transpose = "T" if loads.ndim == 1 else "N"
        if self._ordering is None:
            return self._superlu.solve(loads, transpose)
        solutions = self._superlu.solve(_take_rows(loads, self._ordering.nodes), transpose)
        return _take_rows(solutions, self._ordering.rank)


def _entries(off_diagonal: Array, diagonal: Array) -> Array:
    """List the entries of a matrix in the order of its pattern's `rows` and `columns`."""
    return np.concatenate([off_diagonal, off_diagonal, diagonal])


def _take_rows(values: Array, rows: Array) -> Array:
    """Return `values[rows]` stored column by column, as SuperLU takes and gives them, which spares two copies."""
    return values.T.take(rows, axis=-1).T
