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
from femkde.model.settings import Settings
from femkde.model.weights import mixture, without_small
from femkde.points.tracks.weighing import Track
from femkde.problem.posing import Problem

RULE = "auto: each half of the track predicts the other"
# The kernels of the blend, as multiples of the normal reference rule for the effective number of fixes.
WIDTHS = {"quarter": 0.25, "half": 0.5, "reference": 1.0, "double": 2.0}
NARROWEST, WIDEST = "quarter", "double"
ROUND_FIXES = 10  # effective fixes of a round range, added to the track's shape so that a short track cannot stretch it
MOST_RATIO = 4  # about the most that the kernel is longer than wide, even for a long and straight track
MESH_BANDWIDTH = 1.5  # times the narrowest kernel: the mesh is made for this, as the wider ones need fewer nodes
MESH_FIXES = 500  # effective fixes: more get no finer mesh, as the narrowest kernels then lose their weight
FLOOR = 1e-6  # added to the widest kernel, so that fixes beyond the reach of all count for it
MOST_JUDGES = 50_000  # fixes that weigh the kernels: more would take long, and hardly move the weights
TWICE_THE_FIXES = 2 ** (-1 / 3)  # the time goes as N**(-1/3), and the whole track has twice the fixes of a half


def fit_track(problem: Problem, settings: Settings, track: Track) -> Fit:
    """Fit the fixes of a track. Independent fixes and given bandwidths are left to the usual estimators."""
    if settings.rule in ("isj", "cv"):
        raise InputError(f"The rule {settings.rule!r} assumes independent points, so it takes no track. Leave it out.")
    if not track.memory:
        return fit(problem, settings)
    if settings.rule != "auto":
        return _with_noise_of(track, fit(problem, settings))
    blend = fit(problem, settings, partial(_blend_of_kernels, track=track))
    if settings.blend:
        return _with_noise_of(track, blend)
    return _with_noise_of(track, _by_named_method(problem, settings, blend))


def with_reference_kernel(fitted: Fit, n_eff: float) -> Fit:
    """Return the fit of a track with the reference kernel in place of its flows. The blend is usually much like it."""
    covariance = np.cov(fitted.mesh.nodes.T, aweights=np.maximum(fitted.load.values, 0), ddof=0)
    metric, reference_bandwidth = _reference_kernel(covariance, n_eff)
    return Fit.of_one_flow(fitted.mesh, metric, fitted.load, Smoothing(reference_bandwidth**2), RULE)


def _with_noise_of(track: Track, fitted: Fit) -> Fit:
    """Return the fit with the sampling variance of the track's effective number of fixes."""
    variance = fitted.load.variance / fitted.load.variance.sum() / track.n_eff
    return replace(fitted, load=replace(fitted.load, variance=variance))


def _by_named_method(problem: Problem, settings: Settings, blend: Fit) -> Fit:
    """Fit by the method that the user names, or towards their pilot, at the typical bandwidth of the blend."""
    # A given bandwidth holds where the friction is 1, but the blend's is that of a typical fix.
    kernel = replace(blend.kernel, h=blend.kernel.h * problem.domain.typical_friction)
    given = replace(settings, rule="given", adjust=1.0, kernel=kernel)
    return replace(fit(problem, given), rule=blend.rule, friction=1.0)


@step("choosing the bandwidth")
def _blend_of_kernels(problem: Problem, settings: Settings, track: Track) -> Fit:
    """Fit a blend of heat kernels of the `WIDTHS`."""
    track = track.thinned(MOST_JUDGES)
    metric, reference_bandwidth = _reference_kernel(track.moments().covariance, track.n_eff)
    widths = {name: factor * reference_bandwidth for name, factor in WIDTHS.items()}
    finest = MESH_BANDWIDTH * widths[NARROWEST] * min(settings.adjust, 1)
    finest *= max(track.n_eff / MESH_FIXES, 1) ** (1 / 6)  # undoes the reference rule's narrowing beyond that
    mesh = users_mesh(problem, settings, metric) or heat_mesh(problem.domain, finest, metric, problem.data.points)
    weights = _blend_weights(track, mesh, metric, widths)

    times = {name: (widths[name] * settings.adjust) ** 2 * TWICE_THE_FIXES for name in weights}
    typical_time = math.exp(sum(weight * math.log(times[name]) for name, weight in weights.items()))
    flows = {"typical": Smoothing(typical_time)}  # the main flow, which gives the bandwidth and has no weight
    flows |= {name: Smoothing(time) for name, time in times.items()}
    load = deposit(mesh, problem.data.points, problem.data.heaps)
    return Fit(mesh, metric, load, flows, weights, describe(settings, False, RULE))


def _reference_kernel(covariance: Array, n_eff: float) -> tuple[Metric, float]:
    """Return the kernel's shape, and its bandwidth by the normal reference rule for the effective number of fixes."""
    if not np.trace(covariance):
        raise UnfitPointsError("The fixes are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
    roundness = max(ROUND_FIXES / 2 / n_eff, MOST_RATIO**-2)
    metric = Metric.of(covariance + np.eye(2) * np.trace(covariance) * roundness)
    deviation = math.sqrt(np.trace(metric.matrix.T @ covariance @ metric.matrix) / 2)
    return metric, deviation * n_eff ** (-1 / 6)


def _blend_weights(track: Track, mesh: Mesh, metric: Metric, widths: dict[str, float]) -> dict[str, float]:
    """Return the weights of the kernels of those widths with which each half best predicts the other."""
    space = plane_space(mesh, metric)
    interpolation = mesh.interpolation_matrix(track.xy)
    kernels = {name: Smoothing(width**2) for name, width in widths.items()}
    unit_area = widths[WIDEST] ** 2  # so that the floor does not depend on the unit of length

    def predict(held_out: slice, seen: slice) -> dict[str, Array]:
        """Return the density (m,) that each kernel on the fixes `seen` gives to those `held_out`."""
        load = interpolation[seen].T @ track.weight[seen] / track.weight[seen].sum()
        at_held_out = interpolation[held_out]
        return {name: at_held_out @ nodal * unit_area for name, nodal in densities(space, kernels, load, CRUDE).items()}

    first, second = track.halves
    of_first, of_second = predict(first, seen=second), predict(second, seen=first)
    predictions = {name: np.concatenate([of_first[name], of_second[name]]) for name in kernels}
    predictions[WIDEST] += FLOOR
    return without_small(mixture(predictions, track.weight))
