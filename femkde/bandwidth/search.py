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
from femkde.base.arrays import TINY, Array
from femkde.domains.planar import PlanarDomain
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.flow import ROUGH, Flow, Solution
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND, Metric
from femkde.points.dataset import Dataset, Points

# The fixed point, which is solved again until it lies near the bandwidth that its mesh and its flow were made for.
MOST_ROUNDS = 12  # of meshing and solving, in which the bandwidth can fall a thousandfold
WIDEST_GUESS = 1 / 4  # of the root of the area: a wider first guess would smooth away all that the search looks for
WIDEST_GUESS_ON_ALL = 1 / 8  # the same when going from a sample to all the points, which can show finer structure
MOST_FALL = 1.8  # factor by which h can fall in one round, as the mesh resolves nothing narrower
TOO_NARROW = 0.7  # of the h that a mesh was made for: a root below this asks for a finer mesh
TOO_WIDE = 2.5  # of the h that a flow was solved for: a root above this asks for a new solve
SUITS = 0.7, 1.25  # the range of a mesh's own h, over that of a kernel for which it can be used again

# The shape.
MOST_TURNS = 5  # of fitting the shape to the slopes that the last shape gave; each turn changes it less
SAME_SHAPE = 1.02  # a turn that would stretch no length by more than this is not worth its solve
STEEPNESS_FLOOR = 1e-3  # of the total steepness, added in all directions so that a perfect ridge has a finite shape
MOST_RATIO = 8.0  # of a chosen kernel's length to its width, as a longer one would smear any bend of a ridge
ROUND_BELOW = 0.3, 0.6  # log ratios: the shape is dropped as noise below the first, and is whole from the second
CHARGE = 2.0  # times the estimate's integrated variance, which a shape that was fitted to the same points must gain

# Cross-validation.
NEAR_FIXED_POINT = 4  # factor on the fixed point's time, within which "auto" looks for the least score
CV_DOWN, CV_UP = 2, 3  # factors on h within which "cv" trusts the score from one mesh and one flow
AT_END = 1.001  # a bandwidth within this factor of the end of a range is at that end


def box_kernel(domain: PlanarDomain, data: Dataset, points: Points) -> Kernel:
    """Return the kernel of the paper's rule on the domain's bounding box."""
    rule = box_rule(points, np.reshape(domain.interior.shape.bounds, (2, 2)), data.resolution)
    hx, hy = rule.bandwidth.tolist()
    return replace(Kernel.of(hx, hy), stage=rule.stage, flat=rule.flat)


def scorer(mesh: Mesh, solution: Solution, load: Array, data: Dataset, points: Points, kernel: Kernel) -> Score:
    """Return the cross-validation score of a flow of the points, which is most precise near the kernel's width."""
    probes = probe_loads(mesh, data.sample, points.n_eff, kernel.widths)
    blur = 0.0
    if points is data.sample:  # only the sample is spread over the cells of a lattice
        steps = kernel.metric.to_round(np.diag(data.resolution))
        blur = float(np.mean(steps**2) / 3)  # the variance along an axis between two points of one cell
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
        """The cross-validation score of the heat flow."""
        return scorer(self.mesh, self.heat, self.load, self.data, self.points, self.kernel)


class Search:
    """The rules that use the domain's own flow.

    `mesh_for` makes a coarse mesh for a candidate kernel. No bandwidth below `narrowest` is tried.
    """

    def __init__(
        self, domain: PlanarDomain, data: Dataset, mesh_for: Callable[[Kernel], Mesh], narrowest: float
    ) -> None:
        self.domain = domain
        self.data = data
        self.mesh_for = mesh_for
        self.narrowest = narrowest
        x0, y0, x1, y1 = domain.interior.shape.bounds
        self.widest = max(x1 - x0, y1 - y0)
        self._meshes: list[tuple[Kernel, Mesh]] = []

    def automatic(self) -> Kernel:
        """Return the kernel of the rule "auto".

        Its shape evens out the slopes. Its width is the geometric mean of the fixed point and the cross-validated one.
        """
        trial = self._round_trial()
        if not trial.kernel.flat:
            shaped = self._shaped_trial(trial)
            if shaped is not trial and self._shape_pays(shaped, trial):
                trial = shaped
        trial = self._on_all_points(trial)

        kernel = trial.kernel
        if kernel.flat:
            return kernel
        best_time = trial.score.best_time(kernel.time / NEAR_FIXED_POINT, kernel.time * NEAR_FIXED_POINT)
        return replace(kernel, h=math.sqrt(kernel.h * math.sqrt(best_time)))

    def round_kernel(self) -> Kernel:
        """Return the round kernel at the domain's fixed point."""
        return self._on_all_points(self._round_trial()).kernel

    def cross_validated(self) -> Kernel:
        """Return the round kernel with the least score, searching outward from the fixed point."""
        trial = self._on_all_points(self._round_trial())
        h = trial.kernel.h
        least = self._least_width(ROUND)
        for _ in range(MOST_ROUNDS):
            low = max(h / CV_DOWN, least)
            high = max(min(CV_UP * h, self.widest), least)
            h = math.sqrt(trial.score.best_time(low**2, high**2))
            is_minimum = _is_inside(h, low, high)
            can_go_further = _is_inside(h, least, self.widest)
            if is_minimum or not can_go_further:
                break
            trial = self._trial(Kernel(h), self.data.for_bandwidth)
        return Kernel(h)

    def mesh_that_suits(self, kernel: Kernel) -> Mesh | None:
        """Return the latest of the search's meshes that was made for nearly this kernel, if there is one."""
        low, high = SUITS
        for made_for, mesh in reversed(self._meshes):
            if made_for.metric == kernel.metric and low < made_for.h / kernel.h < high:
                return mesh
        return None

    def _round_trial(self) -> _Trial:
        """Find the fixed point of a round kernel for the sample."""
        # The box sees the boundary as a cliff and undersmooths, so it serves as a first guess from below.
        guess = box_kernel(self.domain, self.data, self.data.sample)
        h = min(guess.h, WIDEST_GUESS * math.sqrt(self.domain.area))
        return self._solve_fixed_point(Kernel(h), self.data.sample)

    def _shaped_trial(self, trial: _Trial) -> _Trial:
        """Fit the shape and the width in turn. The result is the same trial if its shape already fits."""
        for _ in range(MOST_TURNS):
            metric = _even_metric(trial)
            to_round = trial.kernel.metric.matrix
            change = Metric.of(to_round.T @ metric.covariance @ to_round)
            if change.stretch < SAME_SHAPE:
                break
            trial = self._solve_fixed_point(replace(trial.kernel, metric=metric), self.data.sample, trial)
        return trial

    def _shape_pays(self, shaped: _Trial, plain: _Trial) -> bool:
        """Return whether a shaped kernel scores clearly better than the round one."""
        charge = CHARGE * shaped.score.variance(shaped.kernel.time)
        return shaped.score(shaped.kernel.time) + charge < plain.score(plain.kernel.time)

    def _on_all_points(self, trial: _Trial) -> _Trial:
        """Carry a trial from the sample over to all the points, if the sample does not hold them all."""
        data = self.data
        if data.sufficient:
            return trial
        h = trial.kernel.h * (data.sample.n_eff / data.points.n_eff) ** (1 / 6)  # the best h falls as N^(-1/6)
        h = min(h, WIDEST_GUESS_ON_ALL * math.sqrt(self.domain.area))
        return self._solve_fixed_point(replace(trial.kernel, h=h), data.points)

    def _solve_fixed_point(self, start: Kernel, points: Points, earlier: _Trial | None = None) -> _Trial:
        """Find the domain's fixed point for the shape of `start`. An `earlier` trial's mesh is used while it serves."""
        least = self._least_width(start.metric)
        h = max(start.h, least)
        refining = False
        for _ in range(MOST_ROUNDS):
            trial = self._trial(replace(start, h=h), points, earlier)
            time = fixed_point(trial.heat, points.n_eff, max(h / MOST_FALL, least) ** 2, self.widest**2)
            tried = h
            h = min(math.sqrt(time), self.widest)
            if h < TOO_NARROW * tried:
                refining = True
                earlier = None
            elif h >= TOO_WIDE * tried and not refining:  # to widen again after refining could go round in circles
                earlier = trial
            else:
                break
        return replace(trial, kernel=Kernel(h, start.metric, flat=math.isinf(time)))

    def _trial(self, kernel: Kernel, points: Points, earlier: _Trial | None = None) -> _Trial:
        """Solve the heat flow for a kernel, on a new mesh or on that of an `earlier` trial of the same points."""
        if earlier is None:
            mesh = self.mesh_for(kernel)
            self._meshes.append((kernel, mesh))
            load = deposit(mesh, points).values
        else:
            mesh, load = earlier.mesh, earlier.load
        heat = Flow(plane_space(mesh, kernel.metric), kernel.time).solve(load, tolerance=ROUGH)
        return _Trial(kernel, mesh, heat, load, self.data, points)

    def _least_width(self, metric: Metric) -> float:
        return max(self.narrowest, rounding_floor(self.data.resolution, metric))


def _even_metric(trial: _Trial) -> Metric:
    """Return the metric in which the root of the trial's estimate is equally steep all round, noise included."""
    root = np.sqrt(np.maximum(trial.heat.at(trial.kernel.time), 0))
    steepness = trial.heat.flow.space.structure_tensor(root)
    steepness += np.eye(2) * (STEEPNESS_FLOOR * np.trace(steepness) + TINY)
    from_round = np.linalg.inv(trial.kernel.metric.matrix)
    metric = Metric.of(from_round.T @ np.linalg.inv(steepness / np.trace(steepness)) @ from_round)

    log_ratio = min(abs(math.log(metric.ratio)), math.log(MOST_RATIO))
    log_ratio *= float(np.interp(log_ratio, ROUND_BELOW, (0, 1)))
    if not log_ratio:
        return ROUND
    return Metric(math.exp(math.copysign(log_ratio, metric.ratio - 1)), metric.angle)


def _is_inside(h: float, low: float, high: float) -> bool:
    """Return whether a bandwidth lies between `low` and `high`, and at neither end."""
    return low * AT_END < h < high / AT_END
