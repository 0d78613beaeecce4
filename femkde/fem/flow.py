"""The flow dg/dt = (1/2) div(a grad(g / p)) with no flux through the boundary. Heat is p = a = 1.

With v = g / p and lumped mass m it reads (m p) dv/dt = -(1/2) K_a v, (m p) v(0) = load. We call m p the *capacity*.
One factorisation of diag(m p) + (s/2) K_a, for a *shift* s, gives the resolvent, whose eigenvalues 1 / (1 + s l / 2)
stand for the rates l of decay. The part of v that never decays is its *level*, a constant on each island.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigh_tridiagonal

from femkde.base.arrays import TINY, Array
from femkde.errors import InputError, warn
from femkde.fem.assembly import Space

# The relative errors at which Lanczos' method stops.
PRECISE = 1e-8  # for a result that is one flow
ROUGH = 1e-4  # for the flows of a blend, and for a search
CRUDE = 3e-3  # for what only sets the coefficients or the shares of other flows

SHIFT = 0.2  # s over t, near which Lanczos' method converges fastest
STIFFEST = 1e10  # s times an island's typical rate: beyond it the mass is lost in the round-off of the stiffness
FIRST_CHECK = 6  # steps before convergence is first tested, as fewer could agree by chance
CHECK_EVERY = 2  # steps between tests, as the change over a single step can understate the error
MOST_STEPS = 150  # several times what a sound problem needs
NOISE_FLOOR = 1e-4  # of the norm of a level solution: errors are relative to this once the rest has decayed below it
ALREADY_LEVEL = 1e-9  # of that floor: a load that departs less from its level needs no steps
EXHAUSTED = 1e-12  # of the latest diagonal entry: a shorter new vector is round-off, and the basis is complete
LEAST_EIGENVALUE = 1e-16  # of the resolvent, whose eigenvalues are at most 1: smaller ones are round-off
DEGREE = 12  # of the polynomial in the resolvent, for about 4 digits

MOST_ERROR = 1e-3  # of a density or of its mass, which is about the error of the mesh itself
MOST_NEGATIVE = 0.02  # share of the mass below 0 that is cut off without a warning


class Flow:
    """The flow on a `space`, factorised for times near `time`.

    The `pilot` p (n,) and the `conductivity` a (n,) are 1 if not given. `steering` (n, 2) is as `conduction` takes it.
    """

    def __init__(
        self,
        space: Space,
        time: float,
        pilot: Array | None = None,
        conductivity: Array | None = None,
        steering: Array | None = None,
    ) -> None:
        self.space = space
        self.time = time
        self.pilot = np.ones(len(space.mass)) if pilot is None else pilot
        self.capacity = space.mass * self.pilot
        self.root_capacity = np.sqrt(self.capacity)
        self._island_capacity = space.island_sums(self.capacity)

        weights = space.weights(conductivity, steering)
        island_rates = space.island_sums(space.diagonal(weights)) / self._island_capacity
        self.shift = min(SHIFT * time, STIFFEST / island_rates.min())
        # A speck of an island is level at once. Slowing it alone keeps it so, and leaves the shift to the others.
        slowing = np.minimum(STIFFEST / (self.shift * island_rates), 1)
        try:
            self._factors = space.factors(weights * space.on_edges(self.shift / 2 * slowing), self.capacity)
        except RuntimeError as error:
            if "singular" not in str(error):
                raise
            raise _unsolved("its matrix is singular") from error

    def level(self, load: Array) -> Array:
        """Return the v (n,) that a load (n,) tends to, which is a constant on each island."""
        if len(self._island_capacity) == 1:
            return np.broadcast_to(load.sum() / self._island_capacity, load.shape)
        return self.space.on_nodes(self.space.island_sums(load) / self._island_capacity)

    def solve(self, load: Array, times: Sequence[float] = (), tolerance: float = PRECISE) -> Solution:
        """Return the flow of one signed load (n,), converged at the given `times` or else at the flow's own."""
        level = self.level(load)
        total = np.abs(load).sum()
        # One solve comes first. It flattens the spike of a point in a tiny triangle, which would swamp every norm.
        smoothed = self._factors.solve(load - self.capacity * level)
        leak = self.level(self.capacity * smoothed)  # 0 in exact arithmetic, as the level was taken out
        drift = _dot(self.capacity, np.abs(leak)) / max(total, TINY)
        start = self.root_capacity * (smoothed - leak)
        floor = NOISE_FLOOR * total / np.sqrt(self._island_capacity.sum())
        modes, error = self._converge(start, times or [self.time], tolerance, floor)
        return Solution(self, level, modes, error, tolerance, drift)

    def apply(self, loads: Array, time: float, degree: int = DEGREE) -> Array:
        """Return g (n, k) at one time for many signed loads (n, k), by a Chebyshev polynomial in the resolvent R."""
        capacity = self.capacity[:, None]

        def resolvent(v: Array) -> Array:
            return self._factors.solve(capacity * v)

        def decay(x: Any) -> Any:
            """The factor exp(-l t / 2) / R^2, as a function of x = 2 R - 1."""
            return np.exp(-time / self.shift * (1 - x) / (1 + x)) * (2 / (1 + x)) ** 2

        coefficients = chebyshev.chebinterpolate(decay, degree)
        loads = np.asfortranarray(loads)  # as the solver stores them
        level = np.array([self.level(load) for load in loads.T]).T
        # Two plain solves come first: they remove the spikes that the polynomial's error would scale with.
        previous = resolvent(self._factors.solve(loads - capacity * level))
        current = 2 * resolvent(previous) - previous
        total = coefficients[0] * previous + coefficients[1] * current
        for coefficient in coefficients[2:]:
            previous, current = current, 4 * resolvent(current) - 2 * current - previous
            total += coefficient * current
        if not np.isfinite(total).all():
            raise _unsolved("its values are not finite")
        return self.pilot[:, None] * (level + total)

    def _converge(self, start: Array, times: Sequence[float], tolerance: float, floor: float) -> tuple[_Modes, float]:
        """Take Lanczos steps from `start` (n,) until the solution stops changing. Return its modes and its error."""
        size = _norm(start)
        if size <= ALREADY_LEVEL * floor:
            return _Modes(np.empty(0), np.empty(0), np.empty((0, 0)), np.empty((0, len(start)))), 0.0
        previous = np.empty((0, len(times)))
        for krylov in self._lanczos(start / size):
            values, vectors = eigh_tridiagonal(krylov.diagonal, krylov.off_diagonal, check_finite=False)
            eigenvalues = values.clip(LEAST_EIGENVALUE, 1)
            rates = 2 * (1 / eigenvalues - 1) / self.shift
            weights = size * vectors[0] / eigenvalues  # the division undoes the solve that came first
            current = vectors @ (weights[:, None] * np.exp(-np.outer(rates, times) / 2))
            error = 0.0 if krylov.complete else _relative_change(previous, current, floor)
            if error <= tolerance or len(krylov.basis) >= MOST_STEPS:
                break
            previous = current
        # The clipping is meant for round-off. Any more shows a matrix that is not positive definite.
        clipped = _norm(vectors[0] * (values - eigenvalues))
        return _Modes(rates, weights, vectors, np.array(krylov.basis)), max(error, clipped)

    def _lanczos(self, vector: Array) -> Iterator[_Krylov]:
        """Run Lanczos' recurrence on the resolvent from a unit vector (n,), and pause whenever a check is due.

        The vectors are sqrt(capacity) v, for which the resolvent is symmetric. Functions of a matrix converge without
        reorthogonalising the basis (Druskin, Greenbaum and Knizhnerman).
        """
        root = self.root_capacity
        basis = [vector]
        diagonal: list[float] = []
        off_diagonal: list[float] = []
        while True:
            vector = root * self._factors.solve(root * basis[-1])
            vector -= root * self.level(root * vector)  # or round-off would bring the level back
            if off_diagonal:
                vector -= off_diagonal[-1] * basis[-2]
            diagonal.append(_dot(basis[-1], vector))
            vector -= diagonal[-1] * basis[-1]
            norm = _norm(vector)
            if not np.isfinite(norm):
                raise _unsolved("its values are not finite")

            complete = norm <= EXHAUSTED * abs(diagonal[-1])
            if complete or (len(basis) >= FIRST_CHECK and len(basis) % CHECK_EVERY == 0):
                yield _Krylov(basis, diagonal, off_diagonal, complete)
            if complete:
                return
            vector /= norm
            basis.append(vector)
            off_diagonal.append(norm)


class _Krylov(NamedTuple):
    """A Lanczos basis of k vectors (n,), and the tridiagonal matrix (k, k) of the resolvent in that basis."""

    basis: list[Array]
    diagonal: list[float]
    off_diagonal: list[float]
    complete: bool  # whether the basis holds the exact solution


class _Modes(NamedTuple):
    """The k decaying modes of a solution. The shape of mode i is `vectors[:, i] @ basis`, over sqrt(capacity)."""

    rates: Array  # (k,)
    weights: Array  # (k,)
    vectors: Array  # (k, k)
    basis: Array  # (k, n)


@dataclass(frozen=True)
class Solution:
    """The flow of one load: v(t) = level + the sum of weights[i] exp(-rates[i] t / 2) times orthonormal modes."""

    flow: Flow
    level: Array
    _modes: _Modes
    error: float  # the relative change over the last two steps, or the part that a faulty spectrum spoils
    tolerance: float  # the error that was asked for
    drift: float  # the share of the mass that one solve loses or gains

    @property
    def rates(self) -> Array:
        """The rate of decay (k,) of each mode."""
        return self._modes.rates

    @property
    def weights(self) -> Array:
        """The weight (k,) of each mode at time 0."""
        return self._modes.weights

    def at(self, time: float) -> Array:
        """Return the nodal g (n,), signed as the load was."""
        return self.flow.pilot * self.level + self._sum_modes(np.exp(-self.rates * time / 2))

    def slope(self, time: float) -> Array:
        """Return the nodal dg/dt (n,)."""
        return self._sum_modes(-self.rates / 2 * np.exp(-self.rates * time / 2))

    def density(self, time: float, quiet: bool = False) -> Array:
        """Return the nodal g (n,) of a positive load, with what is below 0 cut off and each island's mass restored.

        The solution is checked first, so that this repair cannot hide a failure. `quiet` drops only the warning.
        """
        space = self.flow.space
        values = self.at(time)
        island_masses = space.island_sums(self.flow.capacity * self.level)
        self._check_accuracy(values, island_masses)
        if not quiet:
            self._warn_if_negative(values, island_masses.sum())

        values = np.maximum(values, 0)
        cut_masses = space.island_sums(space.mass * values)
        scale = np.divide(island_masses, cut_masses, out=np.zeros_like(cut_masses), where=cut_masses > 0)
        return values * space.on_nodes(scale)

    def pairing(self, other: Array) -> tuple[Array, Array]:
        """Return rates l and weights w such that other @ g(t) = sum w exp(-l t / 2), for a vector `other` (n,)."""
        scaled = other * self.flow.pilot
        in_basis = np.einsum("kn,n", self._modes.basis, scaled / self.flow.root_capacity)
        weights = in_basis @ self._modes.vectors * self.weights
        return np.append(0, self.rates), np.append(np.sum(scaled * self.level), weights)

    def _sum_modes(self, factors: Array) -> Array:
        """Return the nodal g (n,) of the modes, each times its weight and its factor (k,)."""
        total = np.einsum("k,kn", self._modes.vectors @ (self.weights * factors), self._modes.basis)
        return total * self.flow.pilot / self.flow.root_capacity

    def _check_accuracy(self, values: Array, island_masses: Array) -> None:
        space = self.flow.space
        misplaced = np.abs(space.island_sums(space.mass * values) - island_masses).sum()
        lost = misplaced / island_masses.sum() + self.drift
        accurate = self.error <= max(MOST_ERROR, self.tolerance) and lost <= MOST_ERROR  # NaN fails both tests
        if not accurate:
            raise _unsolved(f"its error is {self.error:.1g}, and its mass is off by {lost:.1g}")

    def _warn_if_negative(self, values: Array, total_mass: float) -> None:
        negative = -np.sum(self.flow.space.mass * np.minimum(values, 0)) / total_mass
        if negative > MOST_NEGATIVE:
            warn(
                f"The flow left {negative:.0%} of the mass below zero, which was cut off. The mesh has obtuse "
                "triangles that are large for the bandwidth. Give a finer mesh or a larger bandwidth."
            )


def _unsolved(reason: str) -> InputError:
    return InputError(
        f"The flow could not be solved on this mesh: {reason}. "
        "Remove slivers from the outline or the mesh, or narrow the range of any pilot."
    )


def _relative_change(previous: Array, current: Array, floor: float) -> float:
    """Return the largest relative change of a column (k, times) of coordinates, of which `previous` has fewer."""
    change = current.copy()
    change[: len(previous)] -= previous
    return float(np.max(np.hypot.reduce(change) / (np.hypot.reduce(current) + floor)))


def _dot(first: Array, second: Array) -> float:
    """Return the inner product without BLAS, whose own threads would spin against ours."""
    return float(np.einsum("i,i", first, second))


def _norm(vector: Array) -> float:
    return float(np.sqrt(_dot(vector, vector)))
