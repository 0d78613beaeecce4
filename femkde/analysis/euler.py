"""The paper's Algorithm 3: Euler steps of dX = grad(a) / (2 p) dt + sqrt(a / p) dB, reflected at the boundary.

Steering makes the conductivity a D, for a tensor D. The points walk in the coordinates where the kernel is round.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from femkde.analysis.sampling import draw_corners
from femkde.base.arrays import TINY, Array
from femkde.fem.assembly import conduction
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.model.fit import Fit

CHANGE = 0.1  # of log a, log p or the steering over one step, within which they count as constant
FEWEST_STEPS = 20  # even where those are level, so that a point can find its way round a corner
FEWEST_WITH_FRICTION = 100  # as a step takes the friction of the triangle that it starts in
MOST_STEPS = 2000  # which bounds the work where they are very steep
LONGEST_STEP = 2.0  # extents of the mesh: after the fewest steps of this length, a point has forgotten its start
NEAR_LIMIT = 3.0  # a time, in squared lengths over which the pilot changes, that brings the flow near its limit
METROPOLIS_STEPS = 60  # which are then taken in place of Euler's, each at most one such length
MOST_CROSSINGS = 2000  # of triangles in one step; a point that needs more stops where it is

# Barycentric coordinates.
OFF_NODE = 1e-3  # a point starts this far from its node, so that it is clearly in one triangle
OFF_EDGE = 1e-6  # and ends at least this far from any edge, so that round-off cannot put it outside the domain
PARALLEL = 1e-13  # a step that nears an edge by less runs along it
TIME_UP = 1e-9  # of the whole time: what is left below this is round-off


def draw_euler(fit: Fit, count: int, rng: np.random.Generator) -> Array:
    """Draw points (count, 2) of the plane. They start from the data, and each follows one of the fit's flows."""
    parts = fit.parts()
    masses = np.array([load.sum() for _, load in parts])
    part_of_point = rng.choice(len(parts), count, p=masses / masses.sum())
    xy = np.empty((count, 2))
    for number, (flow, load) in enumerate(parts):
        follows = part_of_point == number
        xy[follows] = _follow(fit, flow, load, int(follows.sum()), rng)
    return xy


def _follow(fit: Fit, flow: Smoothing, load: Array, count: int, rng: np.random.Generator) -> Array:
    """Draw points from the load (n,), let them walk for the flow's time, and return where they end (count, 2)."""
    mesh = fit.mesh
    corner_masses = _corner_masses(mesh, load)
    walkers = _Walkers.near(*draw_corners(corner_masses, count, rng))

    round_mesh = replace(mesh, nodes=fit.metric.to_round(mesh.nodes))
    walk = _Walk(round_mesh, flow, corner_masses.sum(axis=1), rng)
    extent = np.ptp(round_mesh.nodes, axis=0).max()
    time = min(flow.time, FEWEST_STEPS * (LONGEST_STEP * extent) ** 2)
    if walk.has_unit_speed and time * walk.typical_steepness > NEAR_LIMIT:
        walk.metropolis(walkers, time)
    else:
        walk.euler(walkers, time)
    return walkers.positions(mesh)


def _corner_masses(mesh: Mesh, load: Array) -> Array:
    """Share each node's load among the triangles around it by their areas, and return each corner's mass (m, 3)."""
    area_around = np.bincount(mesh.triangles.ravel(), np.repeat(mesh.areas, 3))
    return load[mesh.triangles] * mesh.areas[:, None] / area_around[mesh.triangles]


@dataclass
class _Walkers:
    """Points on a mesh, each given by its `triangle` (k,) and its `barycentric` coordinates (k, 3) there."""

    triangle: Array
    barycentric: Array

    @classmethod
    def near(cls, triangle: Array, corner: Array) -> _Walkers:
        """Return points just inside these corners (k,) of these triangles (k,)."""
        barycentric = np.full((len(triangle), 3), OFF_NODE)
        barycentric[np.arange(len(triangle)), corner] = 1 - 2 * OFF_NODE
        return cls(triangle, barycentric)

    def copy(self) -> _Walkers:
        """Return the same points, which can then move by themselves."""
        return _Walkers(self.triangle.copy(), self.barycentric.copy())

    def interpolate(self, corner_values: Array, which: Array) -> Array:
        """Return a field with the values (m, 3) at the triangles' corners, at the points numbered `which`."""
        return (corner_values[self.triangle[which]] * self.barycentric[which]).sum(axis=1)

    def positions(self, mesh: Mesh) -> Array:
        """Return the coordinates (k, 2) of the points."""
        barycentric = self.barycentric * (1 - 3 * OFF_EDGE) + OFF_EDGE
        return np.einsum("nk,nkd->nd", barycentric, mesh.nodes[mesh.triangles[self.triangle]])


class _Walk:
    """The random walk of one flow on a mesh, for points that start in the triangles in proportion to `masses` (m,).

    Attributes:
        gradients: (m, 3, 2) gradients of the barycentric coordinates.
        log_pilot, log_speed: (m, 3) log p and log(a / p) at the corners.
        tensors, tensor_roots: (m, 2, 2) the tensor D and its square root.
        drift: (m, 2) div(a D) / a.
        steepness: (m,) the greatest squared slope of log a, log p or the steering, as D measures it.
    """

    def __init__(self, mesh: Mesh, flow: Smoothing, masses: Array, rng: np.random.Generator) -> None:
        self.mesh = mesh
        self.rng = rng
        self.gradients = mesh.locator.gradients(np.arange(len(mesh.triangles)))
        self.friction = np.ones(len(mesh.triangles)) if mesh.friction is None else mesh.friction

        log_conductivity = self._log_at_corners(flow.conductivity)
        self.log_pilot = self._log_at_corners(flow.pilot)
        self.log_speed = log_conductivity - self.log_pilot
        self.has_unit_speed = flow.steering is None and np.allclose(log_conductivity, self.log_pilot)

        steering = np.zeros((len(mesh.nodes), 2)) if flow.steering is None else flow.steering
        corner_steering = steering[mesh.triangles]
        # Half the steering gives the square root of its tensor.
        self.tensor_roots = conduction(corner_steering.mean(axis=1) / 2).transpose(2, 0, 1)
        self.tensors = self.tensor_roots @ self.tensor_roots
        divergence = np.einsum("ijmk,mkj->mi", conduction(steering)[:, :, mesh.triangles], self.gradients)
        self.drift = np.einsum("mij,mj->mi", self.tensors, self._slope(log_conductivity)) + divergence

        fields = log_conductivity, self.log_pilot, corner_steering[..., 0], corner_steering[..., 1]
        steepness = np.max([self._squared_slope(field) for field in fields], axis=0) + TINY
        self.typical_steepness = np.average(steepness, weights=masses)
        # A peak has no slope, but a long step would leave it.
        self.steepness = np.maximum(steepness, self.typical_steepness)

    def euler(self, walkers: _Walkers, time: float) -> None:
        """Move the points for that time. Each takes its own steps, which are short where the coefficients are steep."""
        fewest_steps = FEWEST_STEPS if self.mesh.friction is None else FEWEST_WITH_FRICTION
        time_left = np.full(len(walkers.triangle), time)
        active = np.flatnonzero(time_left)
        while len(active):
            here = walkers.triangle[active]
            speed = np.exp(walkers.interpolate(self.log_speed, active)) / self.friction[here] ** 2
            dt = np.clip(CHANGE**2 / (speed * self.steepness[here]), time / MOST_STEPS, time / fewest_steps)
            dt = np.minimum(dt, time_left[active])
            variance = np.minimum(speed * dt, 1 / self.steepness[here])[:, None]
            noise = np.einsum("nij,nj->ni", self.tensor_roots[here], self.rng.standard_normal((len(active), 2)))
            self._travel(walkers, active, self.drift[here] * variance / 2 + np.sqrt(variance) * noise)
            time_left[active] -= dt
            active = active[time_left[active] > TIME_UP * time]

    def metropolis(self, walkers: _Walkers, time: float) -> None:
        """Move the points of a flow with a = p. Metropolis' rule stands for the drift.

        That keeps the limit right at any length of step.
        """
        count = len(walkers.triangle)
        everyone = np.arange(count)
        length = np.sqrt(min(time / METROPOLIS_STEPS, 1 / self.typical_steepness))
        for _ in range(METROPOLIS_STEPS):
            proposed = walkers.copy()
            step = length * self.rng.standard_normal((count, 2)) / self.friction[walkers.triangle, None]
            self._travel(proposed, everyone, step)
            log_ratio = proposed.interpolate(self.log_pilot, everyone) - walkers.interpolate(self.log_pilot, everyone)
            accepted = np.log(self.rng.random(count)) < log_ratio
            walkers.triangle[accepted] = proposed.triangle[accepted]
            walkers.barycentric[accepted] = proposed.barycentric[accepted]

    def _travel(self, walkers: _Walkers, moving: Array, step: Array) -> None:
        """Take the points numbered `moving` (k,) along straight steps (k, 2), from triangle to triangle."""
        for _ in range(MOST_CROSSINGS):
            corner, share = self._advance(walkers, moving, step)
            at_edge = share < 1
            if not at_edge.any():
                return
            moving = moving[at_edge]
            step = step[at_edge] * (1 - share[at_edge, None])
            self._cross(walkers, moving, corner[at_edge], step)

    def _advance(self, walkers: _Walkers, moving: Array, step: Array) -> tuple[Array, Array]:
        """Move points along their steps, but no further than the edge of their triangle.

        Return the corner (k,) that faces the edge ahead, and the share (k,) of each step that was taken.
        """
        start = walkers.barycentric[moving]
        change = np.einsum("nkd,nd->nk", self.gradients[walkers.triangle[moving]], step)
        to_edges = np.divide(start, -change, out=np.full(start.shape, np.inf), where=change < -PARALLEL)
        corner = to_edges.argmin(axis=1)
        share = np.minimum(to_edges[np.arange(len(moving)), corner], 1)
        end = np.maximum(start + share[:, None] * change, 0)
        walkers.barycentric[moving] = end / end.sum(axis=1, keepdims=True)
        return corner, share

    def _cross(self, walkers: _Walkers, moving: Array, corner: Array, step: Array) -> None:
        """Pass points over the edge that faces their `corner`, or turn them back. The rest of the `step` is updated."""
        mesh = self.mesh
        here = walkers.triangle[moving]
        beyond = mesh.neighbours[here, corner]
        turns = beyond < 0
        if mesh.friction is not None:  # slower ground turns some back and shortens the rest, which keeps the balance
            ease = mesh.friction[here] / mesh.friction[beyond]
            turns |= self.rng.random(len(here)) > ease
            step[~turns] *= ease[~turns, None]

        # A wall is a mirror in the coordinates where D is round.
        normal = self.gradients[here[turns], corner[turns]]
        conormal = np.einsum("nij,nj->ni", self.tensors[here[turns]], normal)
        depth = (step[turns] * normal).sum(axis=1) / (conormal * normal).sum(axis=1)
        step[turns] -= 2 * conormal * depth[:, None]

        passing, source, target = moving[~turns], here[~turns], beyond[~turns]
        same_node = mesh.triangles[target, :, None] == mesh.triangles[source, None, :]
        walkers.barycentric[passing] = np.einsum("njk,nk->nj", same_node, walkers.barycentric[passing])
        walkers.triangle[passing] = target

    def _log_at_corners(self, field: Array | None) -> Array:
        """Return the logarithm (m, 3) at the corners of a nodal field (n,), which is 1 if it is not given."""
        if field is None:
            return np.zeros(self.mesh.triangles.shape)
        return np.log(field)[self.mesh.triangles]

    def _slope(self, corner_values: Array) -> Array:
        return np.einsum("mk,mkd->md", corner_values, self.gradients)

    def _squared_slope(self, corner_values: Array) -> Array:
        slope = self._slope(corner_values)
        return np.einsum("mi,mij,mj->m", slope, self.tensors, slope)
