"""The heat kernel that the settings give or ask for, from which every estimator starts."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.bandwidth.search import Search, box_kernel
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.model import cautions
from femkde.model.grading import ADAPTIVE, DIFFUSION_MESH, SEARCH, narrowest, sparse_mesh
from femkde.model.settings import Settings
from femkde.model.sparseness import Sparseness
from femkde.problem.posing import Problem

STREAMED = 1.9  # bandwidths of the heat kernel to mesh for, as the default's own is twice that with so many points
AT_THE_FLOOR = 1.001  # times the floor: a search that ends this near it has been stopped by it
RULE_NAMES = {
    "given": "given",
    "isj": "isj: the fixed point on the bounding box",
    "cv": "cv: least-squares cross-validation",
    "auto": "auto: the domain's fixed point and cross-validation",
}
ADJUSTED = ", times"


class Choice(NamedTuple):
    """The kernel before `adjust`, and a coarse mesh from its search if there is one that suits it."""

    kernel: Kernel
    mesh: Mesh | None = None


@step("choosing the bandwidth")
def choose_kernel(problem: Problem, settings: Settings) -> Choice:
    """Return the given kernel, or the one that the rule of the settings finds."""
    if settings.kernel is not None:
        return Choice(settings.kernel)
    data = problem.data
    data.require_spread()
    if settings.rule == "isj":
        return Choice(floored(problem, box_kernel(problem.domain, data, data.for_bandwidth)))
    search = search_of(problem)
    best = search.automatic() if settings.rule == "auto" else search.cross_validated()
    kernel = floored(problem, best)
    return Choice(kernel, search.mesh_that_suits(kernel))


def search_of(problem: Problem) -> Search:
    """Set up the rules that use the domain's own flow."""
    domain, sparseness = problem.domain, Sparseness.of(problem.data)
    # A pass over very many points is the main cost, so the search takes meshes that can serve for the result too.
    quality, scale = (SEARCH, 1.0) if problem.data.sufficient else (ADAPTIVE, STREAMED)

    def mesh_for(kernel: Kernel) -> Mesh:
        return sparse_mesh(domain, scale * kernel.h, kernel.metric, sparseness, quality, scale)

    return Search(domain, problem.data, mesh_for, narrowest(domain))


def floored(problem: Problem, kernel: Kernel) -> Kernel:
    """Return the kernel, made no narrower than the rounding of the points or the finest mesh allows."""
    data, domain = problem.data, problem.domain
    cautions.warn_if_merged(data)
    by_rounding = rounding_floor(data.resolution, kernel.metric)
    by_mesh = narrowest(domain) / DIFFUSION_MESH
    floor = max(by_rounding, by_mesh)
    if kernel.h > AT_THE_FLOOR * floor:
        return kernel
    cautions.warn_of_floor(data.resolution.max() if by_rounding > by_mesh else None, domain.metres)
    return replace(kernel, h=floor)


def describe(settings: Settings, flat: bool, rule: str = "") -> str:
    """Say how the bandwidth was chosen: by the rule of the settings, or by the one in words that is given."""
    text = rule or RULE_NAMES[settings.rule]
    if flat:
        text += "; the points look uniform"
    if settings.adjust != 1:
        text += f"{ADJUSTED} {settings.adjust:g}"
    return text


def is_automatic(described: str) -> bool:
    """Return whether a bandwidth that is so `described` is the automatic one, as it came."""
    return described.startswith("auto") and ADJUSTED not in described
