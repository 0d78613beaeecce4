"""The width and the shape of the heat kernel, by the rules "isj", "cv" and "auto"."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from femkde.arrays import Array
from femkde.bandwidth.crossval import Score, probe_loads
from femkde.bandwidth.dct import box_rule
from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.bandwidth.spectral import fixed_point
from femkde.domain import Domain
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.flow import ROUGH, Flow, Solution
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND, Metric
from femkde.parallel import ordered_map
from femkde.points.dataset import Dataset, Points

RATIOS = (2.5, 6.0)  # hx / hy, and their inverses; the second is tried only if the first has helped
CHARGE = 0.3  # of the estimate's integrated variance, which a kernel that is not round must gain
ROUNDS = 12  # at most, of meshing for a bandwidth and solving for it again


def box_kernel(domain: Domain, data: Dataset, points: Points) -> Kernel:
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
    kernel: Kernel
    score: Score
    trust: float  # in the score, from 0 to 1: leaving a point out says little if rounding has moved it far

    @property
    def charge(self) -> float:
        return (CHARGE + 1 - self.trust) * self.score.variance(self.kernel.h**2)

    @property
    def cost(self) -> float:
        return self.score(self.kernel.h**2) + (self.kernel.metric != ROUND) * self.charge


class Search:
    """Rules that use the domain's own flow, on the coarse mesh that `mesh_for` makes for each candidate."""

    def __init__(self, domain: Domain, data: Dataset, mesh_for: Callable[[Kernel], Mesh], narrowest: float) -> None:
        self.domain, self.data, self.mesh_for, self.narrowest = domain, data, mesh_for, narrowest
        x0, y0, x1, y1 = domain.interior.shape.bounds
        self.widest = max(x1 - x0, y1 - y0)

    def automatic(self) -> Kernel:
        """The shape with the best score, at the geometric mean of its fixed point and its cross-validated width."""
        best = self._round()
        if not best.kernel.flat:
            start, directions = best.kernel, [1, -1]
            for ratio in RATIOS:
                candidates = [replace(start, metric=Metric(ratio**direction)) for direction in directions]
                fit = min(ordered_map(self._on_sample, candidates), key=lambda fit: fit.cost)
                if fit.cost >= best.cost + (best.kernel.metric == ROUND) * best.charge:
                    break
                best = min(best, fit, key=lambda fit: fit.cost)
                start, directions = fit.kernel, [1 if fit.kernel.metric.ratio > 1 else -1]
        best = self._on_all(best)
        if best.kernel.flat:
            return best.kernel
        time = best.kernel.h**2
        return replace(
            best.kernel, h=best.kernel.h * (best.score.best_time(time / 4, time * 4) / time) ** (best.trust / 4)
        )

    def round_kernel(self) -> Kernel:
        """The round kernel at the domain's fixed point."""
        return self._on_all(self._round()).kernel

    def cross_validated(self) -> Kernel:
        """The round kernel with the least score, searched outward from the fixed point."""
        fit = self._on_all(self._round())
        h, score, least = fit.kernel.h, fit.score, self._least(ROUND)
        for _ in range(ROUNDS):
            low, high = max(h / 2, least), max(min(3 * h, self.widest), least)
            h = math.sqrt(score.best_time(low**2, high**2))
            if low * 1.001 < h < high / 1.001 or not least * 1.001 < h < self.widest / 1.001:
                break
            score = scorer(
                *self._flow(Kernel(h), self.data.for_bandwidth), self.data, self.data.for_bandwidth, Kernel(h)
            )
        return Kernel(h)

    def _least(self, metric: Metric) -> float:
        return max(self.narrowest, rounding_floor(self.data.resolution, metric))

    def _round(self) -> _Trial:
        """The box sees the boundary as a cliff and undersmooths, so it serves as a first guess from below."""
        guess = box_kernel(self.domain, self.data, self.data.sample)
        return self._on_sample(Kernel(min(guess.h, math.sqrt(self.domain.area) / 4)))

    def _on_sample(self, start: Kernel) -> _Trial:
        return self._settle(start, self.data.sample)

    def _on_all(self, fit: _Trial) -> _Trial:
        if self.data.sufficient:
            return fit
        shrunk = fit.kernel.h * (self.data.sample.n_eff / self.data.points.n_eff) ** (1 / 6)
        return self._settle(replace(fit.kernel, h=min(shrunk, math.sqrt(self.domain.area) / 8)), self.data.points)

    def _settle(self, start: Kernel, points: Points) -> _Trial:
        """The domain's fixed point, on a mesh that suits it."""
        least = self._least(start.metric)
        h, refined = max(start.h, least), False
        for _ in range(ROUNDS):
            mesh, heat, load = self._flow(replace(start, h=h), points)
            low = max(h / 1.8, least)
            time = fixed_point(heat, points.n_eff, low**2, self.widest**2)
            previous, h = h, min(math.sqrt(time), self.widest)
            if h < 0.7 * previous:
                refined = True
            elif refined or h < 2.5 * previous:
                break
        kernel = Kernel(h, start.metric, flat=math.isinf(time))
        trust = float(np.clip(1.5 - (self.data.resolution / kernel.widths).max(), 0, 1))
        return _Trial(kernel, scorer(mesh, heat, load, self.data, points, kernel), trust)

    def _flow(self, kernel: Kernel, points: Points) -> tuple[Mesh, Solution, Array]:
        mesh = self.mesh_for(kernel)
        load = deposit(mesh, points).values
        return mesh, Flow(plane_space(mesh, kernel.metric), kernel.h**2).solve(load, tolerance=ROUGH), load
