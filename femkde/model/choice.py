"""The heat kernel that the options name or ask for, from which every estimator starts."""

from __future__ import annotations

from dataclasses import replace

from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.bandwidth.search import Search, box_kernel
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.model import cautions
from femkde.model.grading import ADAPTIVE, DIFFUSION_MESH, SEARCH, Sparseness, narrowest, sparse_mesh
from femkde.model.options import Options
from femkde.problem import Problem

STREAMED = 1.9  # bandwidths of the heat kernel to mesh for, as the default's own is twice that with so many points
RULE_NAMES = {
    "given": "given",
    "isj": "isj: the fixed point on the bounding box",
    "cv": "cv: least-squares cross-validation",
    "auto": "auto: the domain's fixed point and cross-validation",
}


def choose_kernel(problem: Problem, options: Options) -> Kernel:
    """The kernel, before `adjust`."""
    return choose_with_mesh(problem, options)[0]


@step("choosing the bandwidth")
def choose_with_mesh(problem: Problem, options: Options) -> tuple[Kernel, Mesh | None]:
    """That kernel, and the coarse mesh of its search if there is one that suits it."""
    if options.kernel is not None:
        return options.kernel, None
    problem.data.require_spread()
    if options.rule == "isj":
        return floored(problem, box_kernel(problem.domain, problem.data, problem.data.for_bandwidth)), None
    search = search_of(problem)
    kernel = floored(problem, search.automatic(options.tilted) if options.rule == "auto" else search.cross_validated())
    return kernel, search.mesh_that_suits(kernel)


def search_of(problem: Problem) -> Search:
    """The rules that use the domain's own flow."""
    domain, sparseness = problem.domain, Sparseness.of(problem.data)
    # A pass over very many points is the main cost, so the search takes meshes that can serve for the result too.
    quality, scale = (SEARCH, 1.0) if problem.data.sufficient else (ADAPTIVE, STREAMED)
    return Search(
        domain,
        problem.data,
        lambda k: sparse_mesh(domain, scale * k.h, k.metric, sparseness, quality, scale),
        narrowest(domain),
    )


def floored(problem: Problem, kernel: Kernel) -> Kernel:
    """The kernel, no narrower than the rounding of the points or the finest mesh allows."""
    data, domain = problem.data, problem.domain
    cautions.warn_if_merged(data)
    rounding, finest = rounding_floor(data.resolution, kernel.metric), narrowest(domain) / DIFFUSION_MESH
    if kernel.h > 1.001 * max(rounding, finest):
        return kernel
    cautions.warn_of_floor(data.resolution.max() if rounding > finest else None, domain.metres)
    return replace(kernel, h=max(rounding, finest))


def describe(options: Options, flat: bool, rule: str = "") -> str:
    """How the bandwidth was chosen: by the options' rule, or by the one named."""
    text = (rule or RULE_NAMES[options.rule]) + "; the points look uniform" * flat
    return text + f", times {options.adjust:g}" * (options.adjust != 1)
