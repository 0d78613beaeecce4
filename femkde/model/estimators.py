"""Which estimator the settings ask for, and what surrounds every one of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

from femkde.base.parallel import one_blas_thread
from femkde.model.cautions import warn_if_coarse
from femkde.model.curved import fit_corrections, fit_typical_heat
from femkde.model.default import fit_default
from femkde.model.diffusion import fit_diffusion
from femkde.model.fit import Fit
from femkde.model.heat import fit_heat
from femkde.model.settings import Settings
from femkde.problem.posing import Problem

Estimator = Callable[[Problem, Settings], Fit]


@one_blas_thread
def fit(problem: Problem, settings: Settings, estimator: Estimator | None = None) -> Fit:
    """Return the mesh and the flows for the problem, by the `estimator` or by the one that the settings name."""
    estimator = estimator or _named_by(settings, problem.domain.is_flat)
    domain = problem.domain

    # A given bandwidth holds where the friction is 1, but the meshes carry the friction over its typical value.
    friction = 1.0
    if settings.kernel is not None:
        friction = domain.typical_friction
        settings = replace(settings, kernel=replace(settings.kernel, h=settings.kernel.h / friction))

    fitted = replace(estimator(problem, settings), friction=friction)
    if domain.own_mesh is not None or settings.mesh_size is not None:
        warn_if_coarse(fitted.mesh, fitted.load.body, fitted.kernel_on_mesh, domain.metres)
    return fitted


def _named_by(settings: Settings, is_flat: bool) -> Estimator:
    if not is_flat and settings.kernel is None:
        return fit_corrections if settings.blend else fit_typical_heat
    if not settings.diffusion:
        return fit_heat
    if settings.rule in ("auto", "cv") and settings.pilot is None:
        return fit_default  # with a method named, it gives its adaptive flow alone
    return fit_diffusion
