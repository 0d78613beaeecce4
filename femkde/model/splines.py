"""Cubic B-splines on a grid of square cells, and the banded matrices with which they are fitted.

Positions are counted in cells. A grid of (cx, cy) cells has (cx + 3, cy + 3) coefficients. When these are listed row by
row, each matrix of the fit is symmetric and banded. A *band* holds the entry (i, j), for i >= j, at [i - j, j], in
Fortran's order, as LAPACK takes it.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from femkde.base.arrays import Array
from femkde.errors import InputError

DEGREE = 3  # so four splines reach each position along an axis, and splines overlap if they are at most 3 apart
ORDERS = 2, 3  # of the differences that are penalised: the first leaves a plane free, and the second a quadratic
POINTS_PER_CELL = 3  # of the quadrature along each axis, which is ample for a cubic
PENALTY_RIDGE = 1e-9  # makes a penalty definite, as it is 0 for polynomials, so that it has a determinant
RIDGE_GROWTH = 100  # of a ridge that was too small to outweigh round-off
RIDGE_TRIES = 4  # a matrix that needs over a million times its ridge is wrong, and not just badly rounded


class Penalty(NamedTuple):
    """The sum of the squared differences of one order between neighbouring coefficients, as a quadratic form."""

    matrix: sparse.csr_array
    band: Array
    rank: int
    half_log_determinant: float


class SplineGrid:
    """The splines on a grid of `cells` (cx, cy), tabulated at the points of a finer grid for quadrature."""

    def __init__(self, cells: tuple[int, int]) -> None:
        self.cells = cells
        self._x_basis = _tabulate(cells[0])
        self._y_basis = _tabulate(cells[1])
        self.shape = cells[0] + DEGREE, cells[1] + DEGREE  # of the coefficients
        self.quadrature_shape = len(self._x_basis), len(self._y_basis)
        nx, ny = self.shape
        band_height = DEGREE * ny + DEGREE + 1

        # The product of two splines of the plane is that of a pair along x and a pair along y.
        x_first, x_second = np.nonzero(np.tril(_overlapping(nx)))
        y_first, y_second = np.nonzero(_overlapping(ny))
        self._x_products = (self._x_basis[:, x_first] * self._x_basis[:, x_second]).T
        self._y_products = (self._y_basis[:, y_first] * self._y_basis[:, y_second]).T
        rows = np.add.outer(x_first * ny, y_first).ravel()
        columns = np.add.outer(x_second * ny, y_second).ravel()
        self._lower_products = np.flatnonzero(rows >= columns)
        self._band_positions = (columns * band_height + rows - columns)[self._lower_products]

        self.penalties = {order: _difference_penalty(self.shape, order, band_height) for order in ORDERS}

    def binning(self, positions: Array) -> sparse.csc_array:
        """Return the matrix that shares values at positions (n, 2) bilinearly among the points of the quadrature."""
        scaled = positions * POINTS_PER_CELL
        corner = np.minimum(scaled.astype(int), np.subtract(self.quadrature_shape, 2))
        u, v = (scaled - corner).T
        shares = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
        row_length = self.quadrature_shape[1]
        first_point = corner[:, 0] * row_length + corner[:, 1]
        points = np.add.outer(first_point, [0, 1, row_length, row_length + 1])
        starts = np.arange(len(positions) + 1) * 4
        shape = math.prod(self.quadrature_shape), len(positions)
        return sparse.csc_array((shares.ravel(), points.ravel(), starts), shape=shape)

    def at(self, coefficients: Array, positions: Array) -> Array:
        """Return the values (n,) of the surface at positions (n, 2)."""
        x_first, x_values = _cubic(positions[:, 0], self.cells[0])
        y_first, y_values = _cubic(positions[:, 1], self.cells[1])
        row_length = self.shape[1]
        first = x_first * row_length + y_first
        total = np.zeros(len(positions))
        for i, x_value in enumerate(x_values):
            for j, y_value in enumerate(y_values):
                total += x_value * y_value * coefficients.take(first + (i * row_length + j))
        return total

    def at_quadrature(self, coefficients: Array) -> Array:
        """Return the values of the surface on the grid of the quadrature."""
        return self._x_basis @ coefficients @ self._y_basis.T

    def moments(self, weights: Array) -> Array:
        """Return the sum of each spline times the `weights` on the grid of the quadrature, as one flat array."""
        return (self._x_basis.T @ weights @ self._y_basis).ravel()

    def add_products(self, weights: Array, band: Array) -> None:
        """Add to a band, in place, the sum of each product of two splines times the `weights` of the quadrature."""
        products = (self._x_products @ weights @ self._y_products.T).ravel()
        band.T.ravel()[self._band_positions] += products[self._lower_products]


@lru_cache(maxsize=8)
def spline_grid(cells: tuple[int, int]) -> SplineGrid:
    """Return the splines on that many cells. The latest few grids are kept, as every refit of a trend needs its own."""
    return SplineGrid(cells)


class Cholesky:
    """The Cholesky factor of a positive semidefinite `band`, to whose diagonal a small `ridge` is added.

    If round-off outweighs the ridge, a larger one is tried. A matrix that still has no factor is an error.
    """

    def __init__(self, band: Array, ridge: float) -> None:
        for _ in range(RIDGE_TRIES):
            ridged = band.copy(order="F")
            ridged[0] += ridge
            self._factor, info = lapack.dpbtrf(ridged, lower=1, overwrite_ab=1)
            if info == 0 and np.isfinite(self._factor[0]).all():  # LAPACK does not count NaN as a failure
                return
            ridge *= RIDGE_GROWTH
        raise _unfitted()

    @property
    def half_log_determinant(self) -> float:
        """Half of the logarithm of the matrix's determinant."""
        return float(np.log(self._factor[0]).sum())

    def solve(self, right_side: Array) -> Array:
        """Return the vector that the matrix takes to `right_side`."""
        solution, info = lapack.dpbtrs(self._factor, right_side, lower=1)
        if info != 0 or not np.isfinite(solution).all():
            raise _unfitted()
        return solution


def _unfitted() -> InputError:
    return InputError(
        "The smooth trend could not be fitted to these points, as its equations have no solution. "
        "Use method='diffusion' (--method diffusion), which needs no trend."
    )


def _cubic(position: Array, cells: int) -> tuple[Array, Array]:
    """Return the first of the four splines that reach each position (k,) on an axis, and all four values (4, k)."""
    first = np.minimum(position.astype(int), cells - 1)
    t = position - first  # how far through its cell each position is
    s = 1 - position + first  # and how far from the cell's end
    return first, np.array([s * s * s, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t * t * t]) / 6


def _tabulate(cells: int) -> Array:
    """Return the value (points, splines) of each spline of one axis at each point of the quadrature."""
    points = np.arange(POINTS_PER_CELL * cells + 1)
    first, values = _cubic(points / POINTS_PER_CELL, cells)
    basis = np.zeros((len(points), cells + DEGREE))
    for offset, value in enumerate(values):
        basis[points, first + offset] = value
    return basis


def _overlapping(count: int) -> Array:
    """Return whether each two (count, count) of the splines of one axis overlap."""
    splines = np.arange(count)
    return np.abs(np.subtract.outer(splines, splines)) <= DEGREE


def _difference_penalty(shape: tuple[int, int], order: int, band_height: int) -> Penalty:
    """Return the penalty on all mixed differences of that order, with the binomial weights that make it isotropic."""
    nx, ny = shape
    matrix = sparse.csr_array((nx * ny, nx * ny))
    for x_order in range(order + 1):
        mixed = sparse.kron(_squared_differences(nx, x_order), _squared_differences(ny, order - x_order), "csr")
        matrix = matrix + math.comb(order, x_order) * mixed

    lower = sparse.tril(matrix, format="coo")
    band = np.zeros((band_height, nx * ny), order="F")
    band[lower.row - lower.col, lower.col] = lower.data
    free_polynomials = order * (order + 1) // 2
    return Penalty(matrix, band, nx * ny - free_polynomials, Cholesky(band, PENALTY_RIDGE).half_log_determinant)


def _squared_differences(count: int, order: int) -> sparse.csr_array:
    """Return the quadratic form (count, count) that adds up the squared differences of that order along one axis."""
    differences = np.diff(np.eye(count), order, axis=0)
    return sparse.csr_array(differences.T @ differences)
