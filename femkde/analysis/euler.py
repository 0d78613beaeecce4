"""The paper's Algorithm 3: Euler steps of dX = grad(a) / (2 p) dt + sqrt(a / p) dB, reflected at the boundary."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.assembly import conduction
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.model.fit import Fit

STEPS = 20, 2000  # at least and at most
LONG, METROPOLIS_STEPS = 3.0, 60  # a time, in squared lengths of the pilot, that brings the flow near its limit
ROUGH_STEPS = 100  # at least, under friction
CHANGE = 0.1  # of log a or log p over one step, which sets the steps between those
CROSSINGS = 2000  # triangles in one step; a point that needs more stops where it is
MIXED = 2.0  # extents of the mesh: no step is longer, and by twenty such a point has forgotten its start


def draw_euler(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """`count` points (count, 2) of the plane. They start from the data, and each follows one of the fit's flows."""
    parts = fit.parts()
    shares = np.array([load.sum() for _, load in parts])
    chosen, xy = rng.choice(len(parts), count, p=shares / shares.sum()), np.empty((count, 2))
    for k, (flow, load) in enumerate(parts):
        xy[chosen == k] = _follow(fit, flow, load, int(np.sum(chosen == k)), rng)
    return xy


def _follow(fit: Fit, smoothing: Smoothing, load: Array, count: int, rng: np.random.Generator) -> Array:
    mesh = fit.mesh
    round_mesh = replace(mesh, nodes=fit.metric.to_round(mesh.nodes))
    slowing, fewest = (
        (np.ones(len(mesh.triangles)), STEPS[0]) if mesh.friction is None else (mesh.friction, ROUGH_STEPS)
    )
    areas = np.repeat(mesh.areas, 3)
    shares = load[mesh.triangles.ravel()] * areas / np.bincount(mesh.triangles.ravel(), areas)[mesh.triangles.ravel()]
    triangle, corner = np.divmod(rng.choice(len(shares), count, p=shares / shares.sum()), 3)
    weights = np.full((count, 3), 1e-3)  # barycentric, just off the node
    weights[np.arange(count), corner] = 1 - 2e-3

    gradients = round_mesh.locator.gradients(np.arange(len(mesh.triangles)))
    log_a, log_p = (
        np.log(np.ones(len(load)) if field is None else field)[mesh.triangles]
        for field in (smoothing.conductivity, smoothing.pilot)
    )
    steering = np.zeros((len(load), 2)) if smoothing.steering is None else smoothing.steering
    slope_a, slope_p, *turning = (
        np.einsum("mk,mkd->md", field, gradients) for field in (log_a, log_p, *steering.T[:, mesh.triangles])
    )
    # Steering makes the conductivity a D, for a tensor D, whose root is the tensor of half the steering.
    tensors = conduction(steering)[:, :, mesh.triangles]
    roots, spreading = (
        conduction(steering[mesh.triangles].mean(axis=1) / 2),
        np.einsum("ijmk,mkj->mi", tensors, gradients),
    )
    tensors = np.einsum("ijm,jkm->mik", roots, roots)
    drift = np.einsum("mij,mj->mi", tensors, slope_a) + spreading
    steepest = np.max([np.einsum("mi,mij,mj->m", s, tensors, s) for s in (slope_a, slope_p, *turning)], axis=0) + 1e-300
    typical = np.average(steepest, weights=shares.reshape(-1, 3).sum(axis=1))
    steepest = np.maximum(steepest, typical)  # a peak has no slope, but a long step would leave it
    time = min(smoothing.time, STEPS[0] * (MIXED * np.ptp(round_mesh.nodes, axis=0).max()) ** 2)
    level = smoothing.steering is None and np.allclose(log_a, log_p)
    if level and time * typical > LONG:
        # With a = p, Metropolis' rule stands for the drift. It keeps the limit right at any length of step.
        for _ in range(METROPOLIS_STEPS):
            there, moved = triangle.copy(), weights.copy()
            step = np.sqrt(min(time / METROPOLIS_STEPS, 1 / typical)) * rng.standard_normal((count, 2))
            _travel(round_mesh, gradients, tensors, there, moved, np.arange(count), step / slowing[there, None], rng)
            taken = np.log(rng.random(count)) < (log_p[there] * moved - log_p[triangle] * weights).sum(axis=1)
            triangle[taken], weights[taken] = there[taken], moved[taken]
        time = 0
    left, active = np.full(count, time), np.arange(count if time else 0)
    while len(active):
        here = triangle[active]
        speed = np.exp(((log_a[here] - log_p[here]) * weights[active]).sum(axis=1)) / slowing[here] ** 2
        dt = np.clip(CHANGE**2 / (speed * steepest[here]), time / STEPS[1], time / fewest)
        dt = np.minimum(dt, left[active])
        variance = np.minimum(speed * dt, 1 / steepest[here])[:, None]
        noise = np.einsum("ijn,nj->ni", roots[:, :, here], rng.standard_normal((len(active), 2)))
        step = drift[here] * variance / 2 + np.sqrt(variance) * noise
        _travel(round_mesh, gradients, tensors, triangle, weights, active, step, rng)
        left[active] -= dt
        active = active[left[active] > 1e-9 * time]
    weights = weights * (1 - 3e-6) + 1e-6
    return np.einsum("nk,nkd->nd", weights, mesh.nodes[mesh.triangles[triangle]])


def _travel(
    mesh: Mesh,
    gradients: Array,
    tensors: Array,
    triangle: Array,
    weights: Array,
    moving: Array,
    step: Array,
    rng: np.random.Generator,
) -> None:
    """Follow straight steps from triangle to triangle, in place, turning as a mirror would at each wall."""
    for _ in range(CROSSINGS):
        here, rows = triangle[moving], np.arange(len(moving))
        change, start = np.einsum("nkd,nd->nk", gradients[here], step), weights[moving]
        until = np.divide(start, -change, out=np.full(start.shape, np.inf), where=change < -1e-13)
        corner = until.argmin(axis=1)
        share = np.minimum(until[rows, corner], 1)
        end = np.maximum(start + share[:, None] * change, 0)
        weights[moving] = end = end / end.sum(axis=1, keepdims=True)
        going = share < 1
        if not going.any():
            return
        moving, here, corner, end = moving[going], here[going], corner[going], end[going]
        step = step[going] * (1 - share[going, None])
        beyond = mesh.neighbours[here, corner]
        wall = beyond < 0
        if mesh.friction is not None:  # slower ground turns some back and shortens the rest, which keeps the balance
            change = mesh.friction[here] / mesh.friction[beyond]
            wall |= rng.random(len(here)) > change
            step[~wall] *= change[~wall, None]
        normal = gradients[here[wall], corner[wall]]
        mirror = np.einsum("nij,nj->ni", tensors[here[wall]], normal)
        step[wall] -= 2 * mirror * ((step[wall] * normal).sum(axis=1) / (mirror * normal).sum(axis=1))[:, None]
        same = mesh.triangles[beyond[~wall], :, None] == mesh.triangles[here[~wall], None, :]
        weights[moving[~wall]] = np.einsum("njk,nk->nj", same, end[~wall])
        triangle[moving[~wall]] = beyond[~wall]
