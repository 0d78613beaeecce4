"""The trend: a smooth log density of cubic B-splines, fitted by penalised Poisson likelihood."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import Space
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.splines import ORDERS, Cholesky, Penalty, SplineGrid, spline_grid

# The grid.
CELLS = 400  # square cells in the bounding box: enough for broad features, and a Newton step takes a millisecond
MOST_CELLS_ALONG = 200  # the longer side, so that a thin strip has no more coefficients than this allows
OVERHANG = 0.01  # of a cell, by which the box may exceed the grid, so that round-off never adds a row of cells
SIDE_DIGITS = 9  # sides of the box that agree to so many digits are equal, so that round-off never swaps the axes
LEAST_STRETCH = 1.3  # ratio of a cell's sides: cells that are nearer to square are not worth a second fit
MOST_STRETCH = 8  # the greatest such ratio, which is also that of a chosen kernel
STRETCH_GAIN = 4.0  # nats that stretched cells must gain, as their shape was chosen on the same points

# The search for the penalty's strength.
STRONGEST = {2: 16.0, 3: 1000.0}  # by order of the differences: the strength per point that leaves only a polynomial
WEAKEST = 0.01  # a weaker penalty hardly holds the coefficients where there are no points
STRIDE = 4  # between the strengths that are tried, as the marginal likelihood changes slowly with their logarithm
HOPELESS = 6  # nats below the best marginal likelihood, where the search has clearly passed its peak

# Newton's method.
MOST_STEPS = 30  # far more than a fit needs that starts from the previous strength's
CONVERGED = 0.05  # nats: a step that promises less is the last, as the noise of the likelihood is about 1
MOST_HALVINGS = 20  # of a step that loses likelihood, after which it is a millionth as long
RIDGE = 1e-6  # on the Hessian's diagonal, since points on a line leave a direction free
RIDGE_PER_STRENGTH = 1e-13  # more of that ridge, to outweigh the round-off of a strong penalty
LOG_LIMIT = 40  # on the size of the log density, which keeps a trial step from overflowing


@dataclass(frozen=True)
class Spline:
    """The `coefficients` of a log density, and the `order` and `strength` of the penalty under which it was fitted."""

    order: int
    strength: float
    coefficients: Array
    marginal: float = -math.inf  # the log marginal likelihood, up to a constant that depends on the order


@dataclass(frozen=True)
class Trend:
    """One spline of each order, in the coordinates `xy @ matrix`. The `box` (2, 2) is its lowest and highest corner."""

    matrix: Array
    box: Array
    splines: tuple[Spline, ...] = ()

    def fitter(self, mesh: Mesh, space: Space) -> Fitter:
        """Return the fitter that refits and evaluates this trend on a mesh."""
        return Fitter(mesh.nodes @ self.matrix, space.mass, space.islands, self.box)


def choose_trend(mesh: Mesh, space: Space, metric: Metric, load: Array, count: float) -> Trend:
    """Fit a trend to the load (n,) of `count` points.

    Its cells are square in the coordinates where the kernel is round. If that fit is much steeper in one direction,
    cells that are narrower in that direction are tried too.
    """
    square, fitter = _fit_on_grid(mesh, space, metric.matrix, load, count)
    steepness = space.structure_tensor(np.sqrt(fitter.values(square.splines, load)))
    steepness = steepness / (np.trace(steepness) + TINY) + np.eye(2) / MOST_STRETCH**2
    cell_shape = Metric.of(np.linalg.inv(steepness))
    if cell_shape.stretch**2 < LEAST_STRETCH:
        return square
    stretched, _ = _fit_on_grid(mesh, space, metric.matrix @ cell_shape.matrix, load, count)
    if _marginal(stretched) > _marginal(square) + STRETCH_GAIN:
        return stretched
    return square


def _fit_on_grid(mesh: Mesh, space: Space, matrix: Array, load: Array, count: float) -> tuple[Trend, Fitter]:
    """Return the best trend whose cells are square in the coordinates `xy @ matrix`, and its fitter."""
    xy = mesh.nodes @ matrix
    trend = Trend(matrix, np.array([xy.min(axis=0), xy.max(axis=0)]))
    fitter = trend.fitter(mesh, space)
    splines = tuple(fitter.choose(load, count, order) for order in ORDERS)
    return replace(trend, splines=splines), fitter


def _marginal(trend: Trend) -> float:
    return sum(spline.marginal for spline in trend.splines)


class Fitter:
    """Fits splines over a `box` (2, 2) to loads on the nodes `xy` (n, 2).

    The likelihood is integrated with the nodes' lumped `mass` (n,), so the outside of the domain counts as unobserved
    and not as empty. Each of the `islands` (n,) has a level of its own.
    """

    def __init__(self, xy: Array, mass: Array, islands: Array, box: Array) -> None:
        self.mass = mass / mass.sum()
        self.islands = islands
        cells, self._positions = _lay_grid(xy, box)
        self._grid = spline_grid(cells)
        self._binning = self._grid.binning(self._positions)

    def choose(self, load: Array, count: float, order: int) -> Spline:
        """Fit the load (n,) of `count` points at ever lower strengths, and return the fit with the best marginal."""
        spline = Spline(order, STRONGEST[order] * count, np.zeros(self._grid.shape))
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
        """Fit the load (n,) of `count` points under the penalty of `start`, beginning at its coefficients.

        The islands' levels are set from `start`, and stay fixed during the fit.
        """
        island_shares = np.bincount(self.islands, load)
        at_nodes = self._binning.T @ _clip_log(self._grid.at_quadrature(start.coefficients)).ravel()
        levels = count * island_shares / np.bincount(self.islands, self.mass * np.exp(at_nodes))

        penalty = self._grid.penalties[start.order]
        counts = self._bin(load) * count
        exposure = self._bin(self.mass * levels[self.islands])
        best, hessian = _Likelihood(self._grid, counts, exposure, penalty, start.strength).maximise(start.coefficients)

        # Laplace's approximation to the marginal likelihood, in which the penalty is a Gaussian prior.
        occupied = island_shares > 0
        of_levels = count * island_shares[occupied] @ np.log(levels[occupied])
        of_prior = penalty.rank * math.log(start.strength) / 2 + penalty.half_log_determinant
        marginal = best.value + of_levels + of_prior - hessian.half_log_determinant
        return Spline(start.order, start.strength, best.coefficients, float(marginal))

    def values(self, splines: Sequence[Spline], load: Array) -> Array:
        """Return the geometric mean (n,) of the fits, scaled so that each island holds its share of the load."""
        coefficients = np.mean([spline.coefficients for spline in splines], axis=0)
        unscaled = np.exp(_clip_log(self._grid.at(coefficients, self._positions)))
        levels = np.bincount(self.islands, load) / np.bincount(self.islands, self.mass * unscaled)
        return unscaled * levels[self.islands]

    def _bin(self, values: Array) -> Array:
        """Move nodal amounts (n,) to the grid of the quadrature."""
        return (self._binning @ values).reshape(self._grid.quadrature_shape)


def _lay_grid(xy: Array, box: Array) -> tuple[tuple[int, int], Array]:
    """Centre a grid of square cells on the box. Return its numbers of cells, and the positions (n, 2) of `xy` in it.

    The longer side of the box becomes the grid's first axis, which keeps the band of the Hessian narrow.
    """
    size = box[1] - box[0]
    side = max(math.sqrt(size.prod() / CELLS), size.max() / MOST_CELLS_ALONG)
    rounded_size = size.round(SIDE_DIGITS - int(math.log10(size.max())))
    axes = np.argsort(-rounded_size, kind="stable")
    along, across = np.ceil(size / side - OVERHANG).clip(1).astype(int)[axes].tolist()
    cells = along, across
    positions = ((xy - box.mean(axis=0)) / side)[:, axes] + np.divide(cells, 2)
    return cells, positions.clip(0, cells)


def _clip_log(log_density: Array) -> Array:
    return log_density.clip(-LOG_LIMIT, LOG_LIMIT)


class _Evaluation(NamedTuple):
    """The penalised log likelihood at one set of coefficients."""

    coefficients: Array
    value: float
    expected: Array  # counts on the grid of the quadrature
    penalty_gradient: Array


@dataclass(frozen=True)
class _Likelihood:
    """The penalised log likelihood of Poisson `counts`, whose means are `exposure` times exp(spline).

    Both arrays are on the grid of the quadrature.
    """

    grid: SplineGrid
    counts: Array
    exposure: Array
    penalty: Penalty
    strength: float

    def maximise(self, start: Array) -> tuple[_Evaluation, Cholesky]:
        """Run Newton's method from the coefficients `start`. Return the maximum, and the Hessian of the last step."""
        current = self._evaluate(start)
        for _ in range(MOST_STEPS):
            hessian = self._hessian(current)
            gradient = self.grid.moments(self.counts - current.expected) - current.penalty_gradient
            step = hessian.solve(gradient)
            current, fraction = self._line_search(current, step.reshape(start.shape))
            promised_gain = fraction * (gradient @ step) / 2
            if promised_gain <= CONVERGED:
                break
        return current, hessian

    def _evaluate(self, coefficients: Array) -> _Evaluation:
        log_density = self.grid.at_quadrature(coefficients)
        expected = self.exposure * np.exp(_clip_log(log_density))
        penalty_gradient = self.strength * (self.penalty.matrix @ coefficients.ravel())
        value = np.sum(self.counts * log_density - expected) - penalty_gradient @ coefficients.ravel() / 2
        return _Evaluation(coefficients, float(value), expected, penalty_gradient)

    def _hessian(self, current: _Evaluation) -> Cholesky:
        """Factorise minus the matrix of second derivatives."""
        band = self.strength * self.penalty.band
        self.grid.add_products(current.expected, band)
        return Cholesky(band, RIDGE + RIDGE_PER_STRENGTH * self.strength)

    def _line_search(self, current: _Evaluation, step: Array) -> tuple[_Evaluation, float]:
        """Halve the step until it loses nothing. Return where it ends, and the last fraction of it that was tried."""
        for halvings in range(MOST_HALVINGS):
            fraction = 0.5**halvings
            trial = self._evaluate(current.coefficients + fraction * step)
            if trial.value >= current.value:
                return trial, fraction
        return current, fraction
