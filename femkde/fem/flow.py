"""The flow dg/dt = (1/2) div(a grad(g / p)) with no flux through the boundary. Heat is p = a = 1.

With v = g / p and lumped mass m it reads (m p) dv/dt = -(1/2) K_a v, (m p) v(0) = load. One factorisation of
diag(m p) + (s/2) K_a gives the resolvent, whose eigenvalues 1 / (1 + s l / 2) stand for the rates l of decay.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import sparse
from scipy.linalg import eigh_tridiagonal
from scipy.sparse.linalg import splu

from femkde.arrays import Array
from femkde.fem.assembly import Space

SHIFT = 0.2  # s over t, near which Lanczos converges fastest
STEPS, ROUGH_STEPS = 28, 14  # of Lanczos, for 8 digits and for 4
DEGREE = 12  # of the polynomial in the resolvent, for about 4 digits
STIFFEST = 1e12  # s times the typical rate: beyond it the mass is lost in the round-off of the stiffness


def _norm(vector: Array) -> float:
    """Without BLAS, whose own threads would spin against ours."""
    return float(np.sqrt(np.einsum("i,i", vector, vector)))


class Flow:
    """The flow on a `space`, factorised for times near `time`. `pilot` is p and `conductivity` is a, both nodal."""

    def __init__(
        self, space: Space, time: float, pilot: Array | None = None, conductivity: Array | None = None
    ) -> None:
        self.space = space
        self.pilot = np.ones(len(space.mass)) if pilot is None else pilot
        self.capacity = space.mass * self.pilot
        stiffness = space.stiffness if conductivity is None else space.weighted_stiffness(conductivity)
        slowest = (np.bincount(space.islands, self.capacity) / np.bincount(space.islands, stiffness.diagonal())).min()
        self.shift = min(SHIFT * time, STIFFEST * slowest)
        matrix = sparse.csc_array(sparse.diags_array(self.capacity) + self.shift / 2 * stiffness)
        # The matrix is positive definite, so it needs no pivoting; small panels suit the thin supernodes of a plane.
        self._factors = splu(matrix, "MMD_AT_PLUS_A", 0, relax=4, panel_size=4, options={"SymmetricMode": True})
        self._island_capacity = np.bincount(space.islands, self.capacity)

    def level(self, load: Array) -> Array:
        """The v that the load tends to: a constant on each island."""
        if len(self._island_capacity) == 1:
            return np.broadcast_to(load.sum() / self._island_capacity, load.shape)
        return (np.bincount(self.space.islands, load) / self._island_capacity)[self.space.islands]

    def solve(self, load: Array, steps: int = STEPS) -> Solution:
        """The flow of one load (n,) at all times, by Lanczos on the resolvent."""
        level, root = self.level(load), np.sqrt(self.capacity)
        vector = load / root - level * root
        size = norm = _norm(vector)
        basis = np.empty((steps, len(load)))
        diagonal: list[float] = []
        beside: list[float] = []
        negligible = 1e-13 * _norm(load / root)
        # Functions of a matrix converge without reorthogonalising the basis (Druskin, Greenbaum and Knizhnerman).
        while (k := len(diagonal)) < steps and norm > negligible:
            basis[k] = vector / norm
            vector = root * self._factors.solve(root * basis[k], "T")  # the same by symmetry, and quicker
            vector -= root * self.level(root * vector)
            negligible = 1e-10 * _norm(vector)
            if k:
                vector -= norm * basis[k - 1]
            diagonal.append(float(np.einsum("i,i", basis[k], vector)))
            vector -= diagonal[k] * basis[k]
            beside.append(norm := _norm(vector))
        if not diagonal:
            return Solution(self, level, np.empty(0), np.empty(0), np.empty((0, 0)), basis[:0])
        values, vectors = eigh_tridiagonal(diagonal, beside[:-1])
        rates = 2 * np.maximum(1 / np.maximum(values, 1e-16) - 1, 0) / self.shift
        return Solution(self, level, rates, size * vectors[0], vectors, basis[: len(diagonal)])

    def apply(self, loads: Array, time: float) -> Array:
        """g at one time for many signed loads (n, k), by a Chebyshev polynomial in the resolvent."""

        def rest(x: Any) -> Any:
            return np.exp(-time / self.shift * (1 - x) / (1 + x)) * (2 / (1 + x)) ** 2

        # Two plain solves come first: they remove the spikes that the polynomial's error would scale with.
        coefficients, capacity = chebyshev.chebinterpolate(rest, DEGREE), self.capacity[:, None]
        level = np.column_stack([self.level(load) for load in loads.T])
        previous = self._factors.solve(capacity * self._factors.solve(loads - capacity * level))
        current = 2 * self._factors.solve(capacity * previous) - previous
        total = coefficients[0] * previous + coefficients[1] * current
        for coefficient in coefficients[2:]:
            previous, current = current, 4 * self._factors.solve(capacity * current) - 2 * current - previous
            total += coefficient * current
        return self.pilot[:, None] * (level + total)


@dataclass(frozen=True)
class Solution:
    """v(t) = level + sum of weights[i] exp(-rates[i] t / 2) times orthonormal modes."""

    flow: Flow
    level: Array
    rates: Array
    weights: Array
    _vectors: Array
    _basis: Array

    def at(self, time: float) -> Array:
        """Nodal g, signed as the load was."""
        return self.flow.pilot * self.level + self._combine(np.exp(-self.rates * time / 2))

    def slope(self, time: float) -> Array:
        """Nodal dg/dt."""
        return self._combine(-self.rates / 2 * np.exp(-self.rates * time / 2))

    def density(self, time: float) -> Array:
        """Nodal g for a positive load: what round-off or obtuse triangles left below 0 is cut, and mass restored."""
        space, values = self.flow.space, np.maximum(self.at(time), 0)
        wanted = np.bincount(space.islands, self.flow.capacity * self.level)
        found = np.bincount(space.islands, space.mass * values)
        return values * np.divide(wanted, found, out=np.zeros_like(found), where=found > 0)[space.islands]

    def pairing(self, other: Array) -> tuple[Array, Array]:
        """Rates l and weights w such that other @ g(t) = sum w exp(-l t / 2)."""
        scaled = other * self.flow.pilot
        weights = np.einsum("kn,n", self._basis, scaled / np.sqrt(self.flow.capacity)) @ self._vectors * self.weights
        return np.append(0, self.rates), np.append(np.sum(scaled * self.level), weights)

    def _combine(self, factors: Array) -> Array:
        modes = np.einsum("k,kn", self._vectors @ (self.weights * factors), self._basis)
        return modes * self.flow.pilot / np.sqrt(self.flow.capacity)
