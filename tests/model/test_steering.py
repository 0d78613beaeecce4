"""Steering, on densities whose slopes are known."""

import numpy as np
import pytest
from oracles import SQUARE

from femkde import Domain
from femkde.domain import planar_of
from femkde.fem.assembly import conduction, plane_space
from femkde.fem.flow import Flow
from femkde.geometry.metric import ROUND
from femkde.geometry.sizing import Sizing
from femkde.model.steering import steer

H = 0.04
MESH = planar_of(Domain(SQUARE)).triangulate(Sizing(0.02))
SPACE = plane_space(MESH, ROUND)
HEAT = Flow(SPACE, H**2)
XY = MESH.nodes - SPACE.mass @ MESH.nodes  # from the middle of the square
RADIUS = np.hypot(*XY.T)
MIDDLE = RADIUS.argmin()


def tensors(density, count):
    """Return the conductivity (n, 2, 2) that steering gives for an estimate from that many points."""
    return conduction(steer(HEAT, density, np.full(len(XY), H), count)).transpose(2, 0, 1)


def directions(degrees):
    """Return the unit vectors along that direction and across it."""
    cos, sin = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    return np.array([cos, sin]), np.array([-sin, cos])


@pytest.mark.parametrize("degrees", [0, 30, 90, 135])
def test_a_clear_ridge_conducts_far_better_along_itself(degrees):
    along, across = directions(degrees)
    ridge = np.exp(-0.5 * (XY @ across / 0.1) ** 2)
    rates, axes = np.linalg.eigh(tensors(ridge, 100_000)[RADIUS < 0.15])
    assert (rates[:, 1] / rates[:, 0]).min() > 30
    assert np.abs(axes[:, :, 1] @ along).min() > np.cos(np.radians(1))


@pytest.mark.parametrize("signal", [0.1, 1, 9])
def test_the_ratio_is_1_plus_the_squared_slope_over_its_noise(signal):
    along, across = directions(20)
    slope = 0.8
    density = (1 + slope * XY @ across) ** 2
    # By the delta method, the root's slope has the variance (integral of the kernel's squared slope) / 4 N.
    x, y = np.meshgrid(*[np.linspace(-6 * H, 6 * H, 121)] * 2)
    kernel_slope = x / H**2 * np.exp(-(x**2 + y**2) / (2 * H**2)) / (2 * np.pi * H**2)
    noise_of_one_point = np.sum(kernel_slope**2) * (0.1 * H) ** 2 / 4
    tensor = tensors(density, signal * noise_of_one_point / slope**2)[MIDDLE]
    assert (along @ tensor @ along) / (across @ tensor @ across) == pytest.approx(1 + signal, rel=1e-3)
    assert np.linalg.det(tensor) == pytest.approx((1 + signal) ** 0.5, rel=1e-3)


def test_a_flat_density_is_not_steered():
    assert np.abs(tensors(np.ones(len(XY)), 1e9) - np.eye(2)).max() < 1e-9


def test_the_top_of_a_round_bump_is_not_steered():
    bump = np.exp(-0.5 * np.sum((XY - XY[MIDDLE]) ** 2, axis=1) / 0.1**2)
    np.testing.assert_allclose(tensors(bump, 100_000)[MIDDLE], np.eye(2), atol=0.03)


def test_a_steered_flow_spreads_a_point_as_its_tensor_says():
    slope_direction, level_direction = directions(30)
    steering = np.tile(np.log(16) * directions(60)[0], (len(XY), 1))
    load = np.zeros(len(XY))
    load[MIDDLE] = 1
    masses = SPACE.mass * Flow(SPACE, 0.001, steering=steering).solve(load).at(0.001)
    offsets = XY - XY[MIDDLE]
    assert masses @ (offsets @ level_direction) ** 2 == pytest.approx(8 * 0.001, rel=0.01)
    assert masses @ (offsets @ slope_direction) ** 2 == pytest.approx(0.5 * 0.001, rel=0.01)
