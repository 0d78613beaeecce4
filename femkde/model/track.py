"""The estimator for a track: heat kernels, weighted by how well each half of the track predicts the other."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError, UnfitPointsError
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.flow import CRUDE
from femkde.fem.smoothing import Smoothing, densities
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
WIDTHS = 2.0 ** np.arange(-2, 2)  # of the normal reference rule for the effective number of fixes
ROUNDED = 10  # effective fixes of a round range, which are added to the track's own shape
MOST_RATIO = 4
FLOOR = 1e-6  # added to the widest kernel, so that fixes beyond the reach of all count for it


def fit_track(problem: Problem, options: Options, track: Track) -> Fit:
    """Independent fixes and given bandwidths are left to the usual estimators."""
    if options.rule in ("isj", "cv"):
        raise InputError(f"The rule {options.rule!r} assumes independent points, so it takes no track. Leave it out.")
    if not track.memory:
        return fit(problem, options)
    if options.rule == "auto":
        found = fit(problem, options, lambda problem, options: _ladder(problem, options, track))
        if not options.blend:
            typical = 1.0 if problem.domain.friction is None else problem.domain.friction.typical
            named = replace(options, rule="given", adjust=1.0, kernel=replace(found.kernel, h=found.kernel.h * typical))
            found = replace(fit(problem, named), rule=found.rule, friction=1.0)
    else:
        found = fit(problem, options)
    load = found.load
    return replace(found, load=replace(load, variance=load.variance / load.variance.sum() / track.n_eff))


@step("choosing the bandwidth")
def _ladder(problem: Problem, options: Options, track: Track) -> Fit:
    covariance = spread = track.spread()[1]
    if not np.trace(covariance):
        raise UnfitPointsError("The fixes are all at one place, too few to choose a bandwidth. Give one (--bandwidth).")
    covariance = spread + np.eye(2) * np.trace(covariance) * max(ROUNDED / 2 / track.n_eff, MOST_RATIO**-2)
    metric = Metric.of(covariance)
    deviation = math.sqrt(np.trace(metric.matrix.T @ spread @ metric.matrix) / 2)
    widths = WIDTHS * deviation * track.n_eff ** (-1 / 6)

    finest = 1.5 * widths[0] * min(options.adjust, 1)
    mesh = users_mesh(problem, options, metric) or heat_mesh(problem.domain, finest, metric, problem.data.points)
    space, halves = (
        plane_space(mesh, metric),
        [(mesh.interpolation_matrix(track.xy[p]), track.weight[p]) for p in track.halves],
    )

    def predicted(seen: int) -> Array:
        load = halves[seen][0].T @ halves[seen][1] / halves[seen][1].sum()
        found = densities(space, [(Smoothing(width**2), load) for width in widths], CRUDE)
        return np.array([halves[1 - seen][0] @ density for density in found])

    held = np.hstack([predicted(1), predicted(0)]) * widths[-1] ** 2
    shares = pruned(mixture(held + FLOOR * (widths == widths[-1])[:, None], track.weight))
    times = (widths * options.adjust) ** 2 * 2 ** (-1 / 3)  # all the fixes are twice as many as those that chose
    flows = [Smoothing(time, share=share) for time, share in zip(times.tolist(), shares.tolist(), strict=True) if share]
    typical = Smoothing(math.exp(shares @ np.log(times)), share=0.0)
    load = deposit(mesh, problem.data.points, problem.data.heaps)
    return Fit(mesh, metric, load, (typical, *flows), describe(options, False, RULE))
