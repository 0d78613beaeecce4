"""The default: diffusion towards a pilot, both of which widen where a kernel would hold too few points."""

from __future__ import annotations

import math

import numpy as np

from femkde.bandwidth.kernel import rounding_floor
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import PILOT_TIME, Smoothing
from femkde.model.choice import choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.grading import ADAPTIVE, Sparseness, sparse_mesh
from femkde.model.heat import users_mesh
from femkde.model.options import Options
from femkde.problem import Problem

ADAPTIVE_MESH = 0.9  # bandwidths to mesh for: sampling noise is far above the mesh's error


def diffusion_time(n_eff: float) -> float:
    """The diffusion's time over the heat estimator's. Its bias is of higher order, so it gains as N grows."""
    return float(np.clip(2 * (n_eff / 1000) ** 0.1, 1.6, 4))


def fit_default(problem: Problem, options: Options) -> Fit:
    """From the heat kernel to the pilot, and from that to the diffusion."""
    data, kernel = problem.data, choose_kernel(problem, options)
    h, metric, sparseness = kernel.h * options.adjust, kernel.metric, Sparseness.of(data)
    growth = math.sqrt(diffusion_time(data.for_bandwidth.n_eff))
    factor, scale = options.adjust * sparseness.factor(kernel.h, metric), ADAPTIVE_MESH * growth
    mesh = users_mesh(problem, options, metric)
    mesh = mesh or sparse_mesh(problem.domain, h * scale, metric, sparseness, ADAPTIVE, scale * factor)
    space, load = plane_space(mesh, metric), deposit(mesh, data.points, data.heaps)
    sparse, time = factor * sparseness(metric, mesh.nodes), (h * growth) ** 2
    pilot = Smoothing(PILOT_TIME * time, None, np.maximum(sparse / h, 1) ** 2).density(space, load.body)
    least = np.maximum(sparse * growth, options.adjust * rounding_floor(data.resolution, metric))
    flow = Smoothing.diffusion(space, load.body, time, pilot, options.alpha, least)
    return Fit(mesh, metric, load, (flow,), describe(options, kernel.flat))
