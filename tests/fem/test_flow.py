"""The laws of the paper's section 3."""

from itertools import pairwise

import numpy as np
import pytest
from oracles import SQUARE, blob, distance, mass, pixels
from scipy.linalg import expm

from femkde import Domain, estimate
from femkde.fem.assembly import plane_space
from femkde.fem.flow import Flow
from femkde.geometry.meshing import Sizing

MESH = Domain(SQUARE).triangulate(Sizing(0.08))
SPACE = plane_space(MESH, 1.0)
PILOT = 0.2 + np.exp(-8 * ((MESH.nodes - 0.3) ** 2).sum(axis=1))
SPIKES = np.eye(len(PILOT))


def flow(alpha, time=0.02):
    return Flow(SPACE, time, PILOT, PILOT**alpha)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("time", [0.005, 0.02, 0.2])
def test_lanczos_and_chebyshev_agree_with_the_dense_exponential(alpha, time):
    generator = -0.5 * SPACE.matrix(SPACE.weights(PILOT**alpha)).toarray() / (SPACE.mass * PILOT)[:, None]
    truth = PILOT * (expm(time * generator) @ (SPIKES[70] / SPACE.mass / PILOT))
    assert distance(flow(alpha).solve(SPIKES[70]).at(time), truth) < 1e-6
    assert distance(flow(alpha, time).apply(SPIKES[:, [70]], time)[:, 0], truth) < 1e-4


def test_the_weighted_stiffness_converges_to_the_energy_at_second_order():
    def error(edge):
        mesh = Domain(SQUARE).triangulate(Sizing(edge))
        x, y = mesh.nodes.T
        u = x**2 + y
        space = plane_space(mesh, 1.0)
        return u @ space.matrix(space.weights(np.exp(y))) @ u - (4 / 3 + 1) * (np.e - 1)

    assert 3 < error(0.05) / error(0.025) < 5


def test_detailed_balance():
    kernel = flow(0.5)
    forth, back = kernel.solve(SPIKES[70]).at(0.02)[90], kernel.solve(SPIKES[90]).at(0.02)[70]
    assert PILOT[70] * forth == pytest.approx(PILOT[90] * back, rel=1e-6)


def test_chapman_kolmogorov():
    first = flow(0.5).solve(SPIKES[70])
    assert distance(flow(0.5).solve(SPACE.mass * first.at(0.01)).at(0.03), first.at(0.04)) < 1e-7


def test_the_divergence_from_the_pilot_falls():
    solution, p = flow(0.5).solve(SPIKES[70]), PILOT / (SPACE.mass @ PILOT)
    divergences = [SPACE.mass @ (solution.density(time) ** 2 / p) for time in np.geomspace(0.005, 2, 12)]
    assert all(later < earlier for earlier, later in pairwise(divergences))


@pytest.mark.parametrize("alpha", [0, 1])
def test_the_limit_is_the_pilot(alpha):
    density = estimate(blob(50), SQUARE, bandwidth=50, pilot=lambda xy: 1 + 2 * xy[:, 0], alpha=alpha)
    np.testing.assert_allclose(density.values, (1 + 2 * density.nodes[:, 0]) / 2, rtol=1e-6)


def test_a_constant_pilot_is_heat():
    options = {"bandwidth": 0.1, "mesh_size": 0.03}
    heat, diffusion = (estimate(blob(50), SQUARE, pilot=pilot, **options) for pilot in (None, lambda xy: 7.0))
    np.testing.assert_allclose(diffusion.values, heat.values, atol=1e-7)


@pytest.mark.parametrize("bandwidth", ["auto", "isj", 0.1])
@pytest.mark.parametrize("alpha", [0, 1])
def test_a_pilot_that_is_mostly_zero_keeps_the_mass_where_it_is_not(bandwidth, alpha):
    points = blob(200) * (0.3, 1)
    density = estimate(points, SQUARE, bandwidth=bandwidth, alpha=alpha, pilot=lambda xy: xy[:, 0] < 0.3)
    assert mass(density) == pytest.approx(1, abs=1e-9)
    assert density.pdf(pixels((0.35, 0, 1, 1), 20)).max() < 1e-4
