"""The trend's fitter, against densities that it can represent exactly and the laws of maximum likelihood."""

import numpy as np
import pytest
import shapely
from oracles import ISLANDS, SQUARE, distance, scatter
from scipy.interpolate import BSpline, NdBSpline

from femkde import Domain, InputError
from femkde.domain import planar_of
from femkde.fem.assembly import plane_space
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.sizing import Sizing
from femkde.model.splines import Cholesky, spline_grid
from femkde.model.trend import Spline, Trend, choose_trend

HORSESHOE = SQUARE.difference(shapely.box(0.3, 0.4, 1.1, 0.6))


class Region:
    """A meshed shape, with a fitter over its bounding box."""

    def __init__(self, shape):
        self.domain = planar_of(Domain(shape))
        self.mesh = self.domain.triangulate(Sizing(0.02))
        self.space = plane_space(self.mesh, ROUND)
        self.mass = self.space.mass
        self.x, self.y = self.domain.projection.from_plane(self.mesh.nodes).T
        box = np.array([self.mesh.nodes.min(axis=0), self.mesh.nodes.max(axis=0)])
        self.fitter = Trend(np.eye(2), box).fitter(self.mesh, self.space)

    def density(self, logarithm):
        return np.exp(logarithm) / (self.mass @ np.exp(logarithm))

    def load(self, points):
        return self.mesh.interpolation_matrix(self.domain.projection.to_plane(points)).mean(axis=0)

    def values(self, splines, load):
        """Return the fitted density. The fitter's own has a mean of 1."""
        return self.fitter.values(splines, load) / self.mass.sum()


@pytest.fixture(scope="module")
def horseshoe():
    return Region(HORSESHOE)


@pytest.mark.parametrize(("order", "curvature"), [(2, 0), (3, 0), (3, 6)])
def test_a_polynomial_that_the_penalty_leaves_free_is_recovered_up_to_the_walls(horseshoe, order, curvature):
    x, y = horseshoe.x, horseshoe.y
    truth = horseshoe.density(2 * x - 1.5 * y - curvature * ((x - 0.5) ** 2 + (y - 0.4) ** 2 - x * y / 2))
    load = horseshoe.mass * truth
    spline = horseshoe.fitter.choose(load, 5000, order)
    np.testing.assert_allclose(horseshoe.values([spline], load), truth, rtol=0.012)


@pytest.mark.parametrize("order", [2, 3])
@pytest.mark.parametrize("strength", [1, 1e7])
def test_the_fit_has_the_moments_of_the_points_below_its_order(horseshoe, order, strength):
    points = scatter(HORSESHOE, 2000, 0, (0.2, 0.7), 0.3)
    load = horseshoe.load(points)
    shape = horseshoe.fitter.choose(load, 2000, order).coefficients.shape
    spline = horseshoe.fitter.refit(load, 2000, Spline(order, strength, np.zeros(shape)))
    masses = horseshoe.mass * horseshoe.values([spline], load)
    for i in range(order):
        for j in range(order - i):
            moment = np.mean(points[:, 0] ** i * points[:, 1] ** j)
            assert masses @ (horseshoe.x**i * horseshoe.y**j) == pytest.approx(moment, abs=5e-4)


def test_the_strength_falls_where_the_points_ask_for_it(horseshoe):
    truth = horseshoe.density(np.sin(9 * horseshoe.x) * np.cos(7 * horseshoe.y))
    load = horseshoe.mass * truth
    few, many = (horseshoe.fitter.choose(load, count, 2) for count in (10, 100_000))
    assert distance(horseshoe.values([few], load), truth) > 0.3
    assert distance(horseshoe.values([many], load), truth) < 0.02


def test_each_island_keeps_its_mass_and_a_step_between_them_makes_no_slope():
    islands = Region(ISLANDS)
    large, small = ISLANDS.geoms
    truth = np.where(islands.x > 1.005, 0.9 / small.area, 0.1 / large.area)
    load = islands.mass * truth
    np.testing.assert_allclose(islands.values([islands.fitter.choose(load, 1000, 2)], load), truth, rtol=1e-6)


def test_cells_are_narrow_across_stripes_and_square_for_a_round_bump():
    square = Region(SQUARE)

    def cell_shape(logarithm):
        load = square.mass * square.density(logarithm)
        matrix = choose_trend(square.mesh, square.space, ROUND, load, 20_000).matrix
        return Metric.of(np.linalg.inv(matrix @ matrix.T)).widths

    width, height = cell_shape(np.sin(40 * square.x))
    assert height > 3 * width
    np.testing.assert_allclose(cell_shape(-30 * ((square.x - 0.5) ** 2 + (square.y - 0.5) ** 2)), 1)


def test_the_splines_are_scipys():
    rng = np.random.default_rng(0)
    coefficients, positions = rng.normal(size=(8, 6)), rng.uniform(0, (5, 3), (50, 2))
    truth = NdBSpline((np.arange(-3.0, 9), np.arange(-3.0, 7)), coefficients, 3)(positions)
    np.testing.assert_allclose(spline_grid((5, 3)).at(coefficients, positions), truth, atol=1e-12)


def test_the_band_holds_the_weighted_products_of_the_splines():
    grid = spline_grid((5, 3))
    x, y = (BSpline.design_matrix(np.arange(3 * n + 1) / 3, np.arange(-3.0, n + 4), 3).toarray() for n in (5, 3))
    design = np.kron(x, y)
    weights = np.random.default_rng(0).random(grid.quadrature_shape)
    dense = design.T @ (weights.reshape(-1, 1) * design) + np.eye(48)
    band = np.zeros_like(grid.penalties[2].band)
    grid.add_products(weights, band)
    factor = Cholesky(band, 1)
    np.testing.assert_allclose(factor.solve(dense[0]), np.eye(48)[0], atol=1e-12)
    assert 2 * factor.half_log_determinant == pytest.approx(np.linalg.slogdet(dense)[1])


def test_a_ridge_that_round_off_outweighs_is_enlarged():
    band = np.array([[1.0, 1 - 1e-8], [1, 0]])  # [[1, 1], [1, 1]] with an error
    matrix = np.array([[1, 1], [1, 1 - 1e-8]]) + 1e-8 * np.eye(2)
    np.testing.assert_allclose(matrix @ Cholesky(band, 1e-10).solve(np.array([1.0, 0])), [1, 0], atol=1e-6)


@pytest.mark.parametrize("entry", [-1, np.nan, np.inf])
def test_a_matrix_without_a_factor_is_refused(entry):
    with pytest.raises(InputError, match="trend could not be fitted"):
        Cholesky(np.array([[1.0, entry], [0.5, 0]]), 1e-6)


def test_a_solution_that_is_not_finite_is_refused():
    with pytest.raises(InputError, match="trend could not be fitted"):
        Cholesky(np.array([[1.0, 1], [0.5, 0]]), 1e-6).solve(np.array([1, np.nan]))
