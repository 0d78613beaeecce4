"""The heat estimator: one Gaussian kernel, reflected at the boundary."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

from femkde.bandwidth.kernel import Kernel
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND, Metric
from femkde.geometry.sizing import Sizing, TooManyNodesError
from femkde.model import cautions
from femkde.model.choice import choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.grading import FINAL, heat_mesh, sparse_mesh
from femkde.model.settings import Settings
from femkde.model.sparseness import Sparseness
from femkde.problem.posing import Problem

# For a bandwidth that was not given, these are tried in turn: a factor on the edges, and the most nodes.
AUTOMATIC_MESHES = (1, 200_000), (1.8, 600_000)
# The globe's lattice is less regular, so a lone kernel needs shorter edges to be within 1%, if they are affordable.
GLOBE_MESHES = (0.4, 120_000), (0.6, 300_000)

# On lines, 20 cells to a bandwidth keep even the tails within 1%, and 4 keep the peak within about that.
CELLS_PER_BANDWIDTH = 4, 20
NODES_ON_LINES = 200_000  # beyond which a mesh has fewer than the most of those
BANDWIDTHS_AROUND_A_POINT = 10  # that get fine cells, on a lone line


def fit_heat(problem: Problem, settings: Settings) -> Fit:
    """Fit the heat kernel that the settings give or ask for."""
    return fit_heat_kernel(problem, settings, choose_kernel(problem, settings).kernel)


def fit_heat_kernel(problem: Problem, settings: Settings, kernel: Kernel, rule: str = "") -> Fit:
    """Fit a kernel that is already chosen, by the `rule` in words if it is not that of the settings."""
    data = problem.data
    kernel = replace(kernel, h=kernel.h * settings.adjust)
    mesh = users_mesh(problem, settings, kernel.metric) or mesh_around(problem, settings, kernel, kernel.h)
    if settings.rule != "given":
        cautions.warn_if_alone(data, kernel)
    load = deposit(mesh, data.points, data.heaps)
    return Fit.of_one_flow(mesh, kernel.metric, load, Smoothing(kernel.h**2), describe(settings, kernel.flat, rule))


def users_mesh(problem: Problem, settings: Settings, metric: Metric) -> Mesh | None:
    """Return the user's own mesh, or an even one of the size that they ask for, or None if they leave it to us."""
    domain = problem.domain
    if domain.own_mesh is not None:
        return domain.own_mesh
    if settings.mesh_size is not None:
        return domain.triangulate(Sizing(settings.mesh_size / metric.stretch, metric))
    return None


def mesh_around(problem: Problem, settings: Settings, kernel: Kernel, h: float) -> Mesh:
    """Make a mesh that resolves the width `h` around every point, or for a chosen kernel as much of that as it can."""
    domain, data = problem.domain, problem.data
    if settings.rule == "given" or domain.is_network:
        mesh = _mesh_for_a_given_kernel(problem, kernel.metric, h)
        cautions.warn_if_specks(domain, data, kernel.h)
        return mesh
    for coarsening, limit in AUTOMATIC_MESHES:
        with suppress(TooManyNodesError):
            return heat_mesh(domain, h * coarsening, kernel.metric, data.points, limit)
    cautions.warn_of_mesh_limit(kernel.h, domain.metres)
    return sparse_mesh(domain, h, kernel.metric, Sparseness.of(data), FINAL)


def _mesh_along_lines(problem: Problem, h: float) -> Mesh:
    """Make a mesh of a network, with as many cells to a bandwidth as are affordable."""
    domain, data = problem.domain, problem.data
    n_places = data.n_places / data.sample.weight_fraction
    bandwidths = min(domain.area / h, BANDWIDTHS_AROUND_A_POINT * n_places)
    fewest, most = CELLS_PER_BANDWIDTH
    quality = replace(FINAL, edges_per_bandwidth=min(max(NODES_ON_LINES // bandwidths, fewest), most))
    return heat_mesh(domain, h, ROUND, data.points, quality=quality)


def _mesh_for_a_given_kernel(problem: Problem, metric: Metric, h: float) -> Mesh:
    domain, points = problem.domain, problem.data.points
    if domain.is_network:
        return _mesh_along_lines(problem, h)
    for factor, limit in () if domain.is_flat else GLOBE_MESHES:
        with suppress(TooManyNodesError):
            finer = replace(FINAL, edges_per_bandwidth=FINAL.edges_per_bandwidth / factor)
            return heat_mesh(domain, h, metric, points, limit, finer)
    return heat_mesh(domain, h, metric, points)
