"""The trend: a smooth log density of cubic B-splines, fitted by penalised Poisson likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from femkde.base.arrays import Array
from femkde.fem.assembly import Space
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric

CELLS = 400  # square ones, in the bounding box
FINE = 3  # points of the quadrature along a cell
STIFFEST = {2: 16.0, 3: 1000.0}  # by order of the differences: the strength per point that leaves only a polynomial
STRIDE, WEAKEST = 4, 0.01  # of the strengths that are tried
HOPELESS = 6  # nats below the best marginal likelihood, where the search stops
NEWTON_STEPS, CONVERGED = 30, 0.05  # at most, and the gain in nats below which one is the last
LOWEST, HIGHEST = -40, 40  # of the log density
STRETCHED = 1.3, 8, 4.0  # the least and the most ratio of a stretched grid, and the nats that it must gain


@dataclass(frozen=True)
class Spline:
    """The `coefficients` that a penalty of that `order` and `strength` gave."""

    order: int
    strength: float
    coefficients: Array
    marginal: float = -math.inf  # the log marginal likelihood, up to a constant that depends on the order


@dataclass(frozen=True)
class Trend:
    """Splines of both orders on the `box` (2, 2), in the coordinates `xy @ matrix`."""

    matrix: Array
    box: Array
    splines: tuple[Spline, ...] = ()

    def fitter(self, mesh: Mesh, space: Space) -> Fitter:
        """What fits and evaluates it on that mesh."""
        return Fitter(mesh.nodes @ self.matrix, space.mass, space.islands, self.box)


def choose_trend(mesh: Mesh, space: Space, metric: Metric, load: Array, count: float) -> Trend:
    """Fit where the kernel is round. If that fit is much steeper one way, try cells that are narrower that way."""

    def fitted(matrix: Array) -> tuple[Trend, Fitter, float]:
        xy = mesh.nodes @ matrix
        trend = Trend(matrix, np.array([xy.min(axis=0), xy.max(axis=0)]))
        fitter = trend.fitter(mesh, space)
        splines = tuple(fitter.choose(load, count, order) for order in STIFFEST)
        return replace(trend, splines=splines), fitter, sum(spline.marginal for spline in splines)

    trend, fitter, marginal = fitted(metric.matrix)
    slopes = space.slopes(np.sqrt(fitter.values(trend.splines, load)))
    steepness, (least, most, gain) = np.einsum("im,jm,m->ij", slopes, slopes, space.sizes), STRETCHED
    shape = Metric.of(np.linalg.inv(steepness / (np.trace(steepness) + 1e-300) + np.eye(2) / most**2))
    if shape.stretch**2 < least:
        return trend
    stretched, _, other = fitted(metric.matrix @ shape.matrix)
    return stretched if other > marginal + gain else trend


class Fitter:
    """Fits on the nodes `xy` (n, 2) with their lumped `mass`, so that the outside is unobserved and not empty.

    Each of the `islands` (n,) has a level of its own.
    """

    def __init__(self, xy: Array, mass: Array, islands: Array, box: Array) -> None:
        size = box[1] - box[0]
        side = max(math.sqrt(size.prod() / CELLS), size.max() / CELLS * 2)
        order = np.argsort(-size.round(9 - int(math.log10(size.max()))), kind="stable")  # which keeps the band narrow
        self.cells = tuple(np.ceil(size / side - 0.01).clip(1).astype(int)[order].tolist())
        position = ((xy - box.mean(axis=0)) / side)[:, order] + np.divide(self.cells, 2)
        self._position, self.mass, self.islands = position.clip(0, self.cells), mass / mass.sum(), islands
        self._bases, self._products, self._entries, self._penalties = _tables(*self.cells)
        self._grid = tuple(len(basis) for basis in self._bases)
        corner = np.minimum((self._position * FINE).astype(int), np.subtract(self._grid, 2))
        u, v = (self._position * FINE - corner).T
        shares = np.column_stack([(1 - u) * (1 - v), (1 - u) * v, u * (1 - v), u * v])
        points = (corner[:, 0] * self._grid[1] + corner[:, 1])[:, None] + [0, 1, self._grid[1], self._grid[1] + 1]
        entries = shares.ravel(), points.ravel(), np.arange(len(xy) + 1) * 4
        self._binning = sparse.csc_array(entries, shape=(math.prod(self._grid), len(xy)))

    def choose(self, load: Array, count: float, order: int) -> Spline:
        """The fit to `count` points whose strength has the best Laplace marginal likelihood."""
        spline = Spline(order, STIFFEST[order] * count, np.zeros(np.add(self.cells, 3)))
        best = spline
        while spline.strength > WEAKEST:
            spline = self.refit(load, count, spline)
            if spline.marginal > best.marginal:
                best = spline
            elif spline.marginal < best.marginal - HOPELESS:
                break
            spline = Spline(order, spline.strength / STRIDE, spline.coefficients)
        return best

    def refit(self, load: Array, count: float, start: Spline) -> Spline:
        """Newton's method from `start`, at its strength."""
        (bx, by), (px, py), (penalty, band, volume) = self._bases, self._products, self._penalties[start.order]
        beta, strength, counts = start.coefficients, start.strength, self._binned(load) * count
        shares = np.bincount(self.islands, load)
        shape = np.exp(self._binning.T @ (bx @ beta @ by.T).clip(LOWEST, HIGHEST).ravel())
        levels = count * shares / np.bincount(self.islands, self.mass * shape)
        exposure = self._binned(self.mass * levels[self.islands])

        def likelihood(beta: Array) -> tuple[float, Array, Array]:
            log, pull = bx @ beta @ by.T, strength * (penalty @ beta.ravel())
            expected = exposure * np.exp(log.clip(LOWEST, HIGHEST))
            return float(np.sum(counts * log - expected) - pull @ beta.ravel() / 2), expected, pull

        value, expected, pull = likelihood(beta)
        for _ in range(NEWTON_STEPS):
            hessian = strength * band
            hessian.T.ravel()[self._entries[0]] += (px @ expected @ py.T).ravel()[self._entries[1]]
            hessian[0] += 1e-6 + 1e-13 * strength  # points on a line leave a direction free
            factor = lapack.dpbtrf(hessian, lower=1, overwrite_ab=1)[0]
            slope = (bx.T @ (counts - expected) @ by).ravel() - pull
            change = lapack.dpbtrs(factor, slope, lower=1)[0]
            for scale in 0.5 ** np.arange(20):
                if (trial := likelihood(moved := beta + scale * change.reshape(beta.shape)))[0] >= value:
                    beta, (value, expected, pull) = moved, trial
                    break
            if not scale * (slope @ change) > 2 * CONVERGED:
                break
        rank = beta.size - start.order * (start.order + 1) / 2
        value += count * shares[shares > 0] @ np.log(levels[shares > 0])
        value += rank * math.log(strength) / 2 + volume - np.log(factor[0]).sum()
        return Spline(start.order, strength, beta, value)

    def values(self, splines: Sequence[Spline], load: Array) -> Array:
        """(n,) geometric mean of the fits, scaled on each island to its share of the load."""
        beta = np.mean([spline.coefficients for spline in splines], axis=0)
        (i, wx), (j, wy) = (_cubic(column, count) for column, count in zip(self._position.T, self.cells, strict=True))
        log = np.sum([wx[a] * wy[b] * beta[i + a, j + b] for a in range(4) for b in range(4)], axis=0)
        shape = np.exp(log.clip(LOWEST, HIGHEST))
        return shape * (np.bincount(self.islands, load) / np.bincount(self.islands, self.mass * shape))[self.islands]

    def _binned(self, values: Array) -> Array:
        return (self._binning @ values).reshape(self._grid)


def _cubic(position: Array, cells: int) -> tuple[Array, Array]:
    """The first of the four B-splines that reach each position (k,), and their values (4, k)."""
    first = np.minimum(position.astype(int), cells - 1)
    t, s = position - first, 1 - position + first
    return first, np.array([s * s * s, 4 + t * t * (3 * t - 6), 4 + s * s * (3 * s - 6), t * t * t]) / 6


@lru_cache(maxsize=8)
def _tables(*cells: int) -> tuple[list[Array], list[Array], Array, dict[int, tuple[sparse.csr_array, Array, float]]]:
    """The B-splines along each axis, their products in pairs, the places of those in a band, and the penalties."""
    bases, products = [], []
    pairs: list[tuple[Array, Array]] = []
    for count in cells:
        first, values = _cubic(np.arange(FINE * count + 1) / FINE, count)
        bases.append(basis := np.zeros((len(first), count + 3)))
        basis[np.arange(len(first)), first + np.arange(4)[:, None]] = values
        i, k = np.nonzero(np.abs(np.subtract.outer(*[np.arange(count + 3)] * 2)) <= 3)
        pairs.append((i, k) if pairs else (i[i >= k], k[i >= k]))
        products.append((basis[:, pairs[-1][0]] * basis[:, pairs[-1][1]]).T)
    nx, ny = cells[0] + 3, cells[1] + 3
    row, column = (np.add.outer(pairs[0][k] * ny, pairs[1][k]).ravel() for k in (0, 1))
    height = 3 * ny + 4
    entries = np.array([column * height + row - column, np.arange(len(row))])[:, row >= column]
    penalties = {}
    for order in STIFFEST:
        squares = [
            [sparse.csr_array((d := np.diff(np.eye(n), k, axis=0)).T @ d) for k in range(order + 1)] for n in (nx, ny)
        ]
        terms = (
            math.comb(order, k) * sparse.kron(squares[0][k], squares[1][order - k], "csr") for k in range(order + 1)
        )
        penalty = sparse.csr_array(sum(terms))
        lower, band = sparse.tril(penalty, format="coo"), np.zeros((height, nx * ny), order="F")
        band[lower.row - lower.col, lower.col] = lower.data
        ridged = band + 1e-9 * (np.arange(height) == 0)[:, None]
        penalties[order] = penalty, band, float(np.log(lapack.dpbtrf(ridged, lower=1)[0][0]).sum())
    return bases, products, entries, penalties
