"""The paper's diffusion estimator, with a = p**alpha, for a given bandwidth, a given pilot or Algorithm 2."""

from __future__ import annotations

import math
from dataclasses import replace

from femkde.bandwidth.kernel import rounding_floor
from femkde.bandwidth.plugin import plug_in_time
from femkde.bandwidth.search import scorer
from femkde.domains.covariates import pilot_on
from femkde.fem.assembly import plane_space
from femkde.fem.deposit import deposit
from femkde.fem.smoothing import PILOT_TIME, Smoothing
from femkde.model.choice import RULE_NAMES, choose_kernel, describe
from femkde.model.fit import Fit
from femkde.model.grading import DIFFUSION_MESH, FINAL, breadth
from femkde.model.heat import mesh_around, users_mesh
from femkde.model.options import Options
from femkde.problem import Problem

PILOT_RANGE = 0.5, 400  # of the heat estimator's time: a good pilot leaves little to correct, so it may run for long
RULES = {"isj": RULE_NAMES["isj"] + ", then Algorithm 2", "auto": "auto: cross-validation with the given pilot"}


def fit_diffusion(problem: Problem, options: Options) -> Fit:
    """Mesh for the heat kernel, find the pilot, and then choose the time."""
    domain, data, kernel = problem.domain, problem.data, choose_kernel(problem, options)
    adjusted = replace(kernel, h=kernel.h * options.adjust)
    # A given pilot's own detail must show, whatever the bandwidth.
    widest = math.inf if options.pilot is None else FINAL.edges_per_bandwidth * breadth(domain) / FINAL.edges_across
    mesh = users_mesh(problem, options, kernel.metric)
    mesh = mesh or mesh_around(problem, options, adjusted, DIFFUSION_MESH * min(adjusted.h, widest))
    space, load, time = plane_space(mesh, kernel.metric), deposit(mesh, data.points, data.heaps), kernel.h**2

    if options.pilot is not None:
        pilot = pilot_on(domain, mesh, options.pilot)
    else:
        pilot = Smoothing(time if options.rule == "isj" else PILOT_TIME * adjusted.h**2).density(space, load.body)
    flow = Smoothing.diffusion(space, load.body, time, pilot, options.alpha)

    if options.rule != "given":
        points = data.for_bandwidth
        seen = deposit(mesh, data.sample).values if data.sufficient else load.body
        if options.rule == "isj":
            time = plug_in_time(space, seen, flow, kernel.stage, points.n_eff, 2).time
        else:
            score = scorer(mesh, flow.solve(space, seen), seen, data, points, kernel)
            time = score.best_time(time * PILOT_RANGE[0], time * PILOT_RANGE[1])
        time = max(time, rounding_floor(data.resolution, kernel.metric) ** 2)
    rule = describe(options, kernel.flat and options.pilot is None, RULES.get(options.rule, ""))
    return Fit(mesh, kernel.metric, load, (replace(flow, time=time * options.adjust**2),), rule)
