"""Which estimator the options ask for."""

from __future__ import annotations

from femkde.model.cautions import warn_if_coarse
from femkde.model.default import fit_default
from femkde.model.diffusion import fit_diffusion
from femkde.model.fit import Fit
from femkde.model.heat import fit_heat
from femkde.model.options import Options
from femkde.problem import Problem


def fit(problem: Problem, options: Options) -> Fit:
    """The mesh and the flows for the problem."""
    if not options.diffusion:
        found = fit_heat(problem, options)
    elif options.rule in ("auto", "cv") and options.pilot is None:
        found = fit_default(problem, options)
    else:
        found = fit_diffusion(problem, options)
    if problem.domain.own_mesh is not None or options.mesh_size is not None:
        warn_if_coarse(found.mesh, found.load.body, found.kernel, problem.domain.metres)
    return found
