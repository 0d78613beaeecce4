"""The paper's diffusion estimator, with a = p**alpha, for a given bandwidth, a given pilot or Algorithm 2."""

from __future__ import annotations

from dataclasses import replace

from femkde.bandwidth.kernel import Kernel, rounding_floor
from femkde.bandwidth.plugin import plug_in_time
from femkde.bandwidth.search import scorer
from femkde.base.arrays import Array
from femkde.domains.covariates import pilot_on
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import Load, deposit
from femkde.fem.smoothing import PILOT_TIME, Smoothing
from femkde.geometry.mesh import Mesh
from femkde.model.choice import RULE_NAMES, choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.grading import DIFFUSION_MESH, FINAL
from femkde.model.heat import mesh_around, users_mesh
from femkde.model.settings import Settings
from femkde.problem.posing import Problem

# Of the heat estimator's time. A good pilot leaves little to correct, so the diffusion may run for long.
SHORTEST, LONGEST = 0.5, 400
RULES = {"isj": RULE_NAMES["isj"] + ", then Algorithm 2", "auto": "auto: cross-validation with the given pilot"}


def fit_diffusion(problem: Problem, settings: Settings) -> Fit:
    """Mesh for the heat kernel, find the pilot, and then choose the time."""
    kernel = choose_kernel(problem, settings).kernel
    mesh = users_mesh(problem, settings, kernel.metric) or _mesh_for(problem, settings, kernel)
    load = deposit(mesh, problem.data.points, problem.data.heaps)

    pilot = _pilot(problem, settings, kernel, mesh, load)
    flow = Smoothing.diffusion(plane_space(mesh, kernel.metric), load.body, kernel.h**2, pilot, settings.alpha)
    time = kernel.h**2 if settings.rule == "given" else _best_time(problem, settings, kernel, mesh, load, flow)

    looks_uniform = kernel.flat and settings.pilot is None
    rule = describe(settings, looks_uniform, RULES.get(settings.rule, ""))
    return Fit.of_one_flow(mesh, kernel.metric, load, replace(flow, time=time * settings.adjust**2), rule)


def _mesh_for(problem: Problem, settings: Settings, kernel: Kernel) -> Mesh:
    """Make a mesh for the diffusion. A given pilot's own detail must show on it, whatever the bandwidth."""
    adjusted = replace(kernel, h=kernel.h * settings.adjust)
    resolved = adjusted.h
    if settings.pilot is not None:
        resolved = min(resolved, FINAL.edges_per_bandwidth * problem.domain.breadth / FINAL.edges_across)
    return mesh_around(problem, settings, adjusted, DIFFUSION_MESH * resolved)


def _pilot(problem: Problem, settings: Settings, kernel: Kernel, mesh: Mesh, load: Load) -> Array:
    """Return the user's pilot (n,) at the nodes, or else a heat estimate."""
    if settings.pilot is not None:
        return pilot_on(problem.domain, mesh, settings.pilot)
    is_the_papers = settings.rule == "isj"
    time = kernel.h**2 if is_the_papers else PILOT_TIME * (kernel.h * settings.adjust) ** 2
    return Smoothing(time).density(plane_space(mesh, kernel.metric), load.body)


def _best_time(problem: Problem, settings: Settings, kernel: Kernel, mesh: Mesh, load: Load, flow: Smoothing) -> float:
    """Choose the time of the flow: by Algorithm 2 for the rule "isj", and else by cross-validation."""
    data, space = problem.data, plane_space(mesh, kernel.metric)
    points = data.for_bandwidth
    cleaned = deposit(mesh, data.sample).values if data.sufficient else load.body
    if settings.rule == "isj":
        time = plug_in_time(space, cleaned, flow, kernel.stage, points.n_eff, 2).time
    else:
        score = scorer(mesh, flow.solve(space, cleaned), cleaned, data, points, kernel)
        time = score.best_time(SHORTEST * kernel.h**2, LONGEST * kernel.h**2)
    return max(time, rounding_floor(data.resolution, kernel.metric) ** 2)
