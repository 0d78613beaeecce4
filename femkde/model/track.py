"""The estimator for a track: heat kernels, weighted by how well each half of the track predicts the other."""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError, UnfitPointsError
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.flow import CRUDE
from femkde.fem.smoothing import Smoothing, densities
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import Metric
from femkde.model.choice import describe
from femkde.model.estimators import fit
from femkde.model.fit import Fit
from femkde.model.grading import heat_mesh
from femkde.model.heat import users_mesh
from femkde.model.options import Options
from femkde.model.shares import mixture, pruned
from femkde.points.tracks import Track
from femkde.problem import Problem

RULE = "auto: each half of the track predicts the other"
WIDTHS = 2.0 ** np.arange(-2, 2)  # from a quarter to twice the normal reference rule for the effective number of fixes
ROUND_FIXES = 10  # effective fixes of a round range, added to the track's shape so that a short track cannot stretch it
MOST_RATIO = 4  # about the most that the kernel is longer than wide, even for a long and straight track
MESH_BANDWIDTH = 1.5  # times the narrowest kernel: the mesh is made for this, as the wider ones need fewer nodes
FLOOR = 1e-6  # added to the widest kernel, so that fixes beyond the reach of all count for it
TWICE_THE_FIXES = 2 ** (-1 / 3)  # the time goes as N**(-1/3), and the whole track has twice the fixes of a half


def fit_track(problem: Problem, options: Options, track: Track) -> Fit:
    """Fit the fixes of a track. Independent fixes and given bandwidths are left to the usual estimators."""
    if options.rule in ("isj", "cv"):
        raise InputError(f"The rule {options.rule!r} assumes independent points, so it takes no track. Leave it out.")
    if not track.memory:
        return fit(problem, options)
    if options.rule != "auto":
        return _with_noise_of(track, fit(problem, options))
    blend = fit(problem, options, partial(_blend_of_kernels, track=track))
    if options.blend:
        return _with_noise_of(track, blend)
    return _with_noise_of(track, _by_named_method(problem, options, blend))


def _with_noise_of(track: Track, fitted: Fit) -> Fit:
    """Return the fit with the sampling variance of the track's effective number of fixes."""
    variance = fitted.load.variance / fitted.load.variance.sum() / track.n_eff
    return replace(fitted, load=replace(fitted.load, variance=variance))


def _by_named_method(problem: Problem, options: Options, blend: Fit) -> Fit:
    """Fit by the method that the user names, at the typical bandwidth of the blend."""
    # A given bandwidth holds where the friction is 1, but the blend's is that of a typical fix.
    friction = problem.domain.friction
    typical_friction = 1.0 if friction is None else friction.typical
    kernel = replace(blend.kernel, h=blend.kernel.h * typical_friction)
    given = replace(options, rule="given", adjust=1.0, kernel=kernel)
    return replace(fit(problem, given), rule=blend.rule, friction=1.0)


@step("choosing the bandwidth")
def _blend_of_kernels(problem: Problem, options: Options, track: Track) -> Fit:
    """Fit a blend of heat kernels of the `WIDTHS`."""
    metric, reference_bandwidth = _reference_kernel(track)
    widths = WIDTHS * reference_bandwidth
    finest = MESH_BANDWIDTH * widths[0] * min(options.adjust, 1)
    mesh = users_mesh(problem, options, metric) or heat_mesh(problem.domain, finest, metric, problem.data.points)
    weights = _blend_weights(track, mesh, metric, widths)

    times = (widths * options.adjust) ** 2 * TWICE_THE_FIXES
    # The first flow of a fit gives it its bandwidth. This one does only that, and has no weight.
    flows = [Smoothing(math.exp(weights @ np.log(times)), share=0.0)]
    for time, weight in zip(times.tolist(), weights.tolist(), strict=True):
        if weight:
            flows.append(Smoothing(time, share=weight))
    load = deposit(mesh, problem.data.points, problem.data.heaps)
    return Fit(mesh, metric, load, tuple(flows), describe(options, False, RULE))


def _reference_kernel(track: Track) -> tuple[Metric, float]:
    """Return the kernel's shape, and its bandwidth by the normal reference rule for the effective number of fixes."""
    covariance = track.moments().covariance
    if not np.trace(covariance):
        raise UnfitPointsError("The fixes are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
    roundness = max(ROUND_FIXES / 2 / track.n_eff, MOST_RATIO**-2)
    metric = Metric.of(covariance + np.eye(2) * np.trace(covariance) * roundness)
    deviation = math.sqrt(np.trace(metric.matrix.T @ covariance @ metric.matrix) / 2)
    return metric, deviation * track.n_eff ** (-1 / 6)


def _blend_weights(track: Track, mesh: Mesh, metric: Metric, widths: Array) -> Array:
    """Return the weights (k,) of the kernels of those widths with which each half best predicts the other."""
    space = plane_space(mesh, metric)
    interpolation = mesh.interpolation_matrix(track.xy)

    def predict(held_out: slice, seen: slice) -> Array:
        """Return the density (k, m) that each kernel on the fixes `seen` gives to those `held_out`."""
        load = interpolation[seen].T @ track.weight[seen] / track.weight[seen].sum()
        nodal = densities(space, [(Smoothing(width**2), load) for width in widths], CRUDE)
        at_held_out = interpolation[held_out]
        return np.array([at_held_out @ density for density in nodal])

    first, second = track.halves
    predictions = np.hstack([predict(first, seen=second), predict(second, seen=first)])
    predictions *= widths[-1] ** 2  # so that the floor does not depend on the unit of length
    predictions[-1] += FLOOR
    return pruned(mixture(predictions, track.weight))
