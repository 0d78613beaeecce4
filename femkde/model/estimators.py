"""Which estimator the options ask for."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from femkde.base.parallel import one_blas_thread
from femkde.model.cautions import warn_if_coarse
from femkde.model.default import fit_default
from femkde.model.diffusion import fit_diffusion
from femkde.model.fit import Fit
from femkde.model.heat import fit_heat
from femkde.model.options import Options
from femkde.problem import Problem


@one_blas_thread
def fit(problem: Problem, options: Options, estimator: Callable[[Problem, Options], Fit] | None = None) -> Fit:
    """The mesh and the flows for the problem, by the `estimator` or by the one that the options name."""
    if estimator is None:
        adaptive = options.rule in ("auto", "cv") and options.pilot is None
        estimator = fit_heat if not options.diffusion else fit_default if adaptive else fit_diffusion
    domain, typical = problem.domain, 1.0
    if options.kernel is not None and domain.friction is not None:  # meshes carry the friction relative to that
        typical = domain.friction.typical
        options = replace(options, kernel=replace(options.kernel, h=options.kernel.h / typical))
    found = estimator(problem, options)
    if domain.own_mesh is not None or options.mesh_size is not None:
        warn_if_coarse(found.mesh, found.load.body, found.kernel, domain.metres)
    return replace(found, friction=typical)
