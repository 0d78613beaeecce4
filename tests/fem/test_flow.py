"""The laws of the paper's section 3."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from oracles import SQUARE, blob, cosine_series, distance, mass, pixels
from scipy.linalg import expm

from femkde import Domain, InputError, estimate
from femkde.domain import planar_of
from femkde.fem.assembly import plane_space
from femkde.fem.flow import Flow
from femkde.geometry.metric import ROUND
from femkde.geometry.sizing import Sizing

MESH = planar_of(Domain(SQUARE)).triangulate(Sizing(0.08))
SPACE = plane_space(MESH, ROUND)
PILOT = 0.2 + np.exp(-8 * ((MESH.nodes - 0.3) ** 2).sum(axis=1))
SPIKES = np.eye(len(PILOT))


def flow(alpha, time=0.02):
    return Flow(SPACE, time, PILOT, PILOT**alpha)


@pytest.mark.parametrize("alpha", [0, 0.5, 1])
@pytest.mark.parametrize("time", [0.005, 0.02, 0.2])
def test_lanczos_and_chebyshev_agree_with_the_dense_exponential(alpha, time):
    generator = -0.5 * SPACE.matrix(SPACE.weights(PILOT**alpha)).toarray() / (SPACE.mass * PILOT)[:, None]
    truth = PILOT * (expm(time * generator) @ (SPIKES[70] / SPACE.mass / PILOT))
    assert distance(flow(alpha).solve(SPIKES[70], [time]).at(time), truth) < 1e-6
    assert distance(flow(alpha, time).apply(SPIKES[:, [70]], time)[:, 0], truth) < 1e-4


def test_the_weighted_stiffness_converges_to_the_energy_at_second_order():
    def error(edge):
        mesh = planar_of(Domain(SQUARE)).triangulate(Sizing(edge))
        x, y = mesh.nodes.T
        u = x**2 + y
        space = plane_space(mesh, ROUND)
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


def nasty(seed):
    """The square with a speck, a sliver, a spike and a near-touching neighbour, or dissolved from jittered cells."""
    rng = np.random.default_rng(seed)
    tiny, at = 10 ** rng.uniform(-9, -4, 4), rng.uniform(0.1, 0.9, 3)
    if seed % 2:
        cells = shapely.get_parts(shapely.voronoi_polygons(shapely.MultiPoint(rng.random((30, 2))), extend_to=SQUARE))
        return [shapely.transform(c & SQUARE, lambda xy: xy + rng.normal(0, tiny[0] / 100, 2)) for c in cells]
    spike = shapely.Polygon([(0.9, at[0]), (1.3, at[0]), (0.9, at[0] + tiny[0])])
    speck = shapely.box(-0.1, at[1], -0.1 + tiny[1], at[1] + tiny[1])
    sliver = shapely.Polygon([(0, 1.1), (at[2], 1.1), (at[2], 1.1 + tiny[2])])
    return shapely.MultiPolygon([SQUARE | spike, speck, sliver, shapely.box(0, -0.05, 1, -tiny[3])])


@pytest.mark.parametrize("seed", range(12))
def test_specks_and_slivers_leave_the_density_alone(seed):
    points, at = blob(300, seed), pixels(SQUARE.bounds, 30)
    values = estimate(points, nasty(seed), bandwidth=0.08).pdf(at)
    assert distance(values, cosine_series(points, at, (1, 1), (0.08, 0.08))) < 0.01


@pytest.mark.parametrize("seed", range(4))
def test_the_raw_solution_keeps_its_mass_and_its_sign(seed):
    mesh = planar_of(Domain(nasty(seed))).triangulate(Sizing(0.03))
    space, load = plane_space(mesh, ROUND), np.zeros(len(mesh.nodes))
    load[np.hypot(*(mesh.nodes - 0.4).T).argmin()] = 1
    raw = Flow(space, 0.01).solve(load).at(0.01)
    assert space.mass @ raw == pytest.approx(1, abs=1e-7)
    assert space.mass @ np.minimum(raw, 0) > -1e-6


def test_a_solve_that_has_not_converged_is_refused(monkeypatch):
    monkeypatch.setattr("femkde.fem.flow.MOST_STEPS", 6)
    with pytest.raises(InputError, match="could not be solved"):
        Flow(SPACE, 50.0).solve(SPIKES[70], [0.005]).density(0.005)


def test_a_matrix_that_is_not_positive_definite_is_refused(monkeypatch):
    weights = SPACE.weights().copy()
    weights[0] = -20
    monkeypatch.setattr(SPACE, "weights", lambda *_: weights)
    spike = SPIKES[SPACE.pattern.rows[0]]
    with pytest.raises(InputError, match="could not be solved"):
        Flow(SPACE, 0.02).solve(spike).density(0.02, quiet=True)


def test_a_load_that_is_not_finite_is_refused():
    load = np.where(SPIKES[70], np.nan, 1)
    with pytest.raises(InputError, match="not finite"):
        flow(0.5).solve(load)
    with pytest.raises(InputError, match="not finite"):
        flow(0.5).apply(load[:, None], 0.02)


def test_a_singular_matrix_is_refused():
    dead = 1 - SPIKES[70]
    with pytest.raises(InputError, match="singular"):
        Flow(SPACE, 0.02, dead, dead)
