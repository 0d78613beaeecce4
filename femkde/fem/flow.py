"""The flow dg/dt = (1/2) div(a grad(g / p)) with no flux through the boundary. Heat is p = a = 1.

With v = g / p and lumped mass m it reads (m p) dv/dt = -(1/2) K_a v, (m p) v(0) = load. One factorisation of
diag(m p) + (s/2) K_a gives the resolvent, whose eigenvalues 1 / (1 + s l / 2) stand for the rates l of decay.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigh_tridiagonal

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.fem.assembly import Space

SHIFT = 0.2  # s over t, near which Lanczos converges fastest
PRECISE, ROUGH = 1e-8, 1e-4  # relative errors at which Lanczos stops: for one flow, and for a blend or a search
CRUDE = 3e-3  # and for what only sets the coefficients or the shares of other flows
FIRST_CHECK, MOST_STEPS = 6, 150
DEGREE = 12  # of the polynomial in the resolvent, for about 4 digits
STIFFEST = 1e10  # s times an island's typical rate: beyond it the mass is lost in the round-off of the stiffness
MOST_ERROR, MOST_NEGATIVE = 1e-3, 0.02  # of the solution or its mass, and the share of mass below 0, in a sound result


def _norm(vector: Array) -> float:
    """Without BLAS, whose own threads would spin against ours."""
    return float(np.sqrt(np.einsum("i,i", vector, vector)))


class Flow:
    """The flow on a `space`, factorised for times near `time`. `pilot` is p and `conductivity` is a, both nodal."""

    def __init__(
        self,
        space: Space,
        time: float,
        pilot: Array | None = None,
        conductivity: Array | None = None,
        steering: Array | None = None,
    ) -> None:
        self.space = space
        self.pilot = np.ones(len(space.mass)) if pilot is None else pilot
        self.capacity = space.mass * self.pilot
        self._island_capacity = np.bincount(space.islands, self.capacity)
        weights = space.weights(conductivity, steering)
        rate = np.bincount(space.islands, space.diagonal(weights)) / self._island_capacity
        self.time, self.shift = time, min(SHIFT * time, STIFFEST / rate.min())
        # A speck of an island is level at once. Slowing it alone keeps it so, and leaves the shift to the others.
        weights = weights * space.on_edges(self.shift / 2 * np.minimum(STIFFEST / (self.shift * rate), 1))
        self._factors = space.factors(weights, self.capacity)

    def level(self, load: Array) -> Array:
        """The v that the load tends to: a constant on each island."""
        if len(self._island_capacity) == 1:
            return np.broadcast_to(load.sum() / self._island_capacity, load.shape)
        return (np.bincount(self.space.islands, load) / self._island_capacity)[self.space.islands]

    def solve(self, load: Array, times: Sequence[float] = (), tolerance: float = PRECISE) -> Solution:
        """The flow of one load (n,), by Lanczos on the resolvent, until it has converged at the `times` or its own."""
        level, root = self.level(load), np.sqrt(self.capacity)
        # One solve comes first. It flattens the spike of a point in a tiny triangle, which would swamp every norm.
        first = self._factors.solve(load - self.capacity * level)
        leak = self.level(self.capacity * first)
        drift = float(np.sum(self.capacity * np.abs(leak)) / max(np.abs(load).sum(), 1e-300))
        vector = root * (first - leak)
        size = norm = _norm(vector)
        floor = 1e-4 * np.abs(load).sum() / np.sqrt(self.capacity.sum())  # of a level solution, whose rest is noise
        basis: list[Array] = []
        diagonal: list[float] = []
        beside: list[float] = []
        rates, weights, vectors, error = np.empty(0), np.empty(0), np.empty((0, 0)), 0.0
        previous, done = np.empty((0, len(times) or 1)), size <= 1e-9 * floor
        # Functions of a matrix converge without reorthogonalising the basis (Druskin, Greenbaum and Knizhnerman).
        while not done:
            basis.append(vector / norm)
            vector = root * self._factors.solve(root * basis[-1])
            vector -= root * self.level(root * vector)
            if beside:
                vector -= norm * basis[-2]
            diagonal.append(float(np.einsum("i,i", basis[-1], vector)))
            vector -= diagonal[-1] * basis[-1]
            beside.append(norm := _norm(vector))
            exhausted = norm <= 1e-12 * abs(diagonal[-1])
            if exhausted or (len(basis) >= FIRST_CHECK and len(basis) % 2 == 0):
                values, vectors = eigh_tridiagonal(diagonal, beside[:-1], check_finite=False)
                values = values.clip(1e-16, 1)
                rates, weights = 2 * (1 / values - 1) / self.shift, size * vectors[0] / values
                found = vectors @ (weights[:, None] * np.exp(-np.outer(rates, times or [self.time]) / 2))
                change = found.copy()
                change[: len(previous)] -= previous
                error = 0 if exhausted else np.max(np.hypot.reduce(change) / (np.hypot.reduce(found) + floor))
                done, previous = not error > tolerance or len(basis) >= MOST_STEPS, found
        modes = np.reshape(basis, (len(basis), len(load)))
        return Solution(self, level, rates, weights, float(error), tolerance, drift, vectors, modes)

    def apply(self, loads: Array, time: float, degree: int = DEGREE) -> Array:
        """g at one time for many signed loads (n, k), by a Chebyshev polynomial in the resolvent."""

        def rest(x: Any) -> Any:
            return np.exp(-time / self.shift * (1 - x) / (1 + x)) * (2 / (1 + x)) ** 2

        # Two plain solves come first: they remove the spikes that the polynomial's error would scale with.
        coefficients, capacity = chebyshev.chebinterpolate(rest, degree), self.capacity[:, None]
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
    error: float  # the relative change over the last two steps
    tolerance: float  # the error that was asked for
    drift: float  # the share of the mass that one solve loses or gains
    _vectors: Array
    _basis: Array

    def at(self, time: float) -> Array:
        """Nodal g, signed as the load was."""
        return self.flow.pilot * self.level + self._combine(np.exp(-self.rates * time / 2))

    def slope(self, time: float) -> Array:
        """Nodal dg/dt."""
        return self._combine(-self.rates / 2 * np.exp(-self.rates * time / 2))

    def density(self, time: float, quiet: bool = False) -> Array:
        """Nodal g for a positive load. Once it has passed its checks, what is below 0 is cut and the mass restored."""
        space, values = self.flow.space, self.at(time)
        wanted = np.bincount(space.islands, self.flow.capacity * self.level)
        lost = np.abs(np.bincount(space.islands, space.mass * values) - wanted).sum() / wanted.sum() + self.drift
        if not (self.error <= max(MOST_ERROR, self.tolerance) and lost <= MOST_ERROR):
            raise InputError(
                f"The flow could not be solved on this mesh: its error is {self.error:.1g}, and its mass is off by "
                f"{lost:.1g}. Remove slivers from the outline or the mesh, or narrow the range of any pilot."
            )
        if (negative := -np.sum(space.mass * np.minimum(values, 0)) / wanted.sum()) > MOST_NEGATIVE and not quiet:
            warn(
                f"The flow left {negative:.0%} of the mass below zero, which was cut off. The mesh has obtuse "
                "triangles that are large for the bandwidth. Give a finer mesh or a larger bandwidth."
            )
        values = np.maximum(values, 0)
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
