"""The heat estimator: one Gaussian kernel, reflected at the boundary."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from femkde.bandwidth.kernel import Kernel
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import Sizing, TooManyNodesError
from femkde.geometry.metric import Metric
from femkde.model import cautions
from femkde.model.choice import choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.grading import FINAL, Sparseness, heat_mesh, sparse_mesh
from femkde.model.options import Options
from femkde.problem import Problem

AUTOMATIC_MESHES = (1, 200_000), (1.8, 600_000)  # for a bandwidth that was not given: edge factors, and most nodes


def fit_heat(problem: Problem, options: Options, chosen: Kernel | None = None, rule: str = "") -> Fit:
    """`chosen` stands in for the kernel of the options, and `rule` for their words."""
    kernel = chosen or choose_kernel(problem, options)
    kernel = replace(kernel, h=kernel.h * options.adjust)
    mesh = users_mesh(problem, options, kernel.metric) or mesh_around(problem, options, kernel, kernel.h)
    if options.rule != "given":
        cautions.warn_if_alone(problem.data, kernel)
    load = deposit(mesh, problem.data.points, problem.data.heaps)
    return Fit(mesh, kernel.metric, load, (Smoothing(kernel.h**2),), describe(options, kernel.flat, rule))


def users_mesh(problem: Problem, options: Options, metric: Metric) -> Mesh | None:
    """The user's own mesh, or an even one of the size that they ask for."""
    if problem.domain.own_mesh is not None or options.mesh_size is None:
        return problem.domain.own_mesh
    return problem.domain.triangulate(Sizing(options.mesh_size / metric.stretch, metric))


def mesh_around(problem: Problem, options: Options, kernel: Kernel, h: float) -> Mesh:
    """A mesh that resolves the width `h` around every point, or for a chosen kernel as much of that as it can."""
    domain, data = problem.domain, problem.data
    if options.rule == "given":
        mesh = heat_mesh(domain, h, kernel.metric, data.points)
        cautions.warn_if_specks(domain, data, kernel.h)
        return mesh
    for coarser, limit in AUTOMATIC_MESHES:
        with suppress(TooManyNodesError):
            return heat_mesh(domain, h * coarser, kernel.metric, data.points, limit)
    cautions.warn_of_mesh_limit(kernel.h, domain.metres)
    return sparse_mesh(domain, h, kernel.metric, Sparseness.of(data), FINAL)
