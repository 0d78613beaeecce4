"""The width and the shape of the heat kernel, by the rules "isj", "cv" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from femkde.bandwidth.crossval import Score, probe_loads
from femkde.bandwidth.dct import box_rule
from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.bandwidth.spectral import fixed_point
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.flow import ROUGH, Flow, Solution
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND, Metric
from femkde.points.dataset import Dataset, Points

TURNS = 5  # at most, of fitting the shape to the slopes that the last shape gave
CHARGE = 2.0  # of the estimate's integrated variance, which a kernel that is not round must gain
MOST_RATIO = 8.0  # of a chosen kernel's length to its width
ROUND_BELOW = 0.3, 0.6  # of the log of that ratio: the shape is dropped below the first, and is whole from the second
SUITS = 0.7, 1.25  # the bandwidth that a mesh was made for, over one that it serves
ROUNDS = 12  # at most, of meshing for a bandwidth and solving for it again


def box_kernel(domain: PlanarDomain, data: Dataset, points: Points) -> Kernel:
    """The paper's rule, on the domain's bounding box."""
    rule = box_rule(points, np.reshape(domain.interior.shape.bounds, (2, 2)), data.resolution)
    return replace(Kernel.of(*map(float, rule.bandwidth)), stage=rule.stage, flat=rule.flat)


def scorer(mesh: Mesh, solution: Solution, load: Array, data: Dataset, points: Points, kernel: Kernel) -> Score:
    """The cross-validation score of a flow, at its most precise near the kernel's width."""
    probes = probe_loads(mesh, data.sample, points.n_eff, kernel.widths)
    blur = float(np.mean(kernel.metric.to_round(np.diag(data.resolution)) ** 2) / 3) if points is data.sample else 0.0
    return Score(solution, load, probes, points.n_eff, blur)


@dataclass(frozen=True)
class _Trial:
    """A kernel, and the heat flow of the points on a mesh that suits it."""

    kernel: Kernel
    mesh: Mesh
    heat: Solution
    load: Array
    data: Dataset
    points: Points

    @cached_property
    def score(self) -> Score:
        return scorer(self.mesh, self.heat, self.load, self.data, self.points, self.kernel)


class Search:
    """Rules that use the domain's own flow, on the coarse mesh that `mesh_for` makes for each candidate."""

    def __init__(
        self, domain: PlanarDomain, data: Dataset, mesh_for: Callable[[Kernel], Mesh], narrowest: float
    ) -> None:
        self.domain, self.data, self.mesh_for, self.narrowest = domain, data, mesh_for, narrowest
        x0, y0, x1, y1 = domain.interior.shape.bounds
        self.widest = max(x1 - x0, y1 - y0)
        self._meshes: list[tuple[Kernel, Mesh]] = []

    def automatic(self, tilted: bool = True) -> Kernel:
        """The shape that evens out the slopes, at the geometric mean of its fixed point and cross-validated width."""
        trial = plain = self._round()
        for _ in range(0 if trial.kernel.flat or not tilted else TURNS):
            metric = self._shape(trial)
            if Metric.of(trial.kernel.metric.matrix.T @ metric.covariance @ trial.kernel.metric.matrix).stretch < 1.02:
                break
            trial = self._settle(replace(trial.kernel, metric=metric), self.data.sample, trial)
        if trial is not plain:
            charge = (CHARGE + 1 - self._trust(trial.kernel)) * trial.score.variance(trial.kernel.h**2)
            if trial.score(trial.kernel.h**2) + charge >= plain.score(plain.kernel.h**2):
                trial = plain
        trial = self._on_all(trial)
        kernel, time, trust = trial.kernel, trial.kernel.h**2, self._trust(trial.kernel)
        if kernel.flat or not trust:
            return kernel
        return replace(kernel, h=kernel.h * (trial.score.best_time(time / 4, time * 4) / time) ** (trust / 4))

    def round_kernel(self) -> Kernel:
        """The round kernel at the domain's fixed point."""
        return self._on_all(self._round()).kernel

    def cross_validated(self) -> Kernel:
        """The round kernel with the least score, searched outward from the fixed point."""
        trial = self._on_all(self._round())
        h, score, least = trial.kernel.h, trial.score, self._least(ROUND)
        for _ in range(ROUNDS):
            low, high = max(h / 2, least), max(min(3 * h, self.widest), least)
            h = math.sqrt(score.best_time(low**2, high**2))
            if low * 1.001 < h < high / 1.001 or not least * 1.001 < h < self.widest / 1.001:
                break
            score = self._trial(Kernel(h), self.data.for_bandwidth).score
        return Kernel(h)

    def mesh_that_suits(self, kernel: Kernel) -> Mesh | None:
        """One of the search's meshes that was made for nearly that kernel."""
        near = (m for k, m in self._meshes[::-1] if k.metric == kernel.metric and SUITS[0] < k.h / kernel.h < SUITS[1])
        return next(near, None)

    def _least(self, metric: Metric) -> float:
        return max(self.narrowest, rounding_floor(self.data.resolution, metric))

    def _round(self) -> _Trial:
        """The box sees the boundary as a cliff and undersmooths, so it serves as a first guess from below."""
        guess = box_kernel(self.domain, self.data, self.data.sample)
        return self._settle(Kernel(min(guess.h, math.sqrt(self.domain.area) / 4)), self.data.sample)

    def _shape(self, trial: _Trial) -> Metric:
        """The metric in which the root of the estimate is equally steep in all directions, noise included."""
        space, back = trial.heat.flow.space, np.linalg.inv(trial.kernel.metric.matrix)
        information = space.structure_tensor(np.sqrt(np.maximum(trial.heat.at(trial.kernel.h**2), 0)))
        information += np.eye(2) * (1e-3 * np.trace(information) + 1e-300)
        metric = Metric.of(back.T @ np.linalg.inv(information / np.trace(information)) @ back)
        size = min(abs(math.log(metric.ratio)), math.log(MOST_RATIO))
        size *= float(np.interp(size, ROUND_BELOW, (0, 1)))
        return Metric(math.exp(math.copysign(size, metric.ratio - 1)), metric.angle) if size else ROUND

    def _trust(self, kernel: Kernel) -> float:
        """In the score, from 0 to 1: leaving a point out says little if rounding has moved it far."""
        return float(np.clip(1.5 - (self.data.resolution / kernel.widths).max(), 0, 1))

    def _on_all(self, trial: _Trial) -> _Trial:
        if self.data.sufficient:
            return trial
        shrunk = trial.kernel.h * (self.data.sample.n_eff / self.data.points.n_eff) ** (1 / 6)
        return self._settle(replace(trial.kernel, h=min(shrunk, math.sqrt(self.domain.area) / 8)), self.data.points)

    def _settle(self, start: Kernel, points: Points, trial: _Trial | None = None) -> _Trial:
        """The domain's fixed point, on the mesh of an earlier trial or on one that suits it."""
        least = self._least(start.metric)
        h, refined = max(start.h, least), False
        for _ in range(ROUNDS):
            trial = self._trial(replace(start, h=h), points, None if refined else trial)
            low = max(h / 1.8, least)
            time = fixed_point(trial.heat, points.n_eff, low**2, self.widest**2)
            previous, h = h, min(math.sqrt(time), self.widest)
            if h < 0.7 * previous:
                refined = True
            elif refined or h < 2.5 * previous:
                break
        assert trial is not None
        return replace(trial, kernel=Kernel(h, start.metric, flat=math.isinf(time)))

    def _trial(self, kernel: Kernel, points: Points, like: _Trial | None = None) -> _Trial:
        mesh = self.mesh_for(kernel) if like is None else like.mesh
        self._meshes += [(kernel, mesh)] * (like is None)
        load = deposit(mesh, points).values if like is None else like.load
        heat = Flow(plane_space(mesh, kernel.metric), kernel.h**2).solve(load, tolerance=ROUGH)
        return _Trial(kernel, mesh, heat, load, self.data, points)
