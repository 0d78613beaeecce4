"""`Settings`: the options of the smoothing as the estimators need them, with lengths in the unit of the plane."""

from __future__ import annotations

import numbers
from dataclasses import dataclass
from typing import Any

from femkde.bandwidth.kernel import Kernel
from femkde.errors import InputError
from femkde.geometry.crs import parse_length
from femkde.model import cautions
from femkde.problem.job import Job
from femkde.problem.lengths import is_rule, parse_widths
from femkde.request import Request, is_default


@dataclass(frozen=True)
class Settings:
    """What the user asked of the smoothing."""

    rule: str  # "auto", "isj" or "cv", or else "given"
    kernel: Kernel | None  # the given one
    adjust: float
    diffusion: bool  # whether the bandwidth adapts, unlike that of heat
    blend: bool  # whether the user left the bandwidth, the method and the pilot to us
    alpha: float
    pilot: Any  # a function, an opened raster or None
    mesh_size: float | None


def settings_of(job: Job) -> Settings:
    """Check the job's options of smoothing, and warn of any that cannot act."""
    request = job.request
    settings = checked_settings(request, job.domain.metres, job.pilot)
    is_ladder = settings.blend and request["track"] is not None  # a track's default is made of heat kernels
    if not is_default("alpha", request["alpha"]) and (is_ladder or not settings.diffusion):
        cautions.warn_of_idle_alpha()
    if settings.mesh_size is not None and job.domain.own_mesh is not None:
        cautions.warn_of_idle_mesh_size()
    elif settings.mesh_size is not None:
        cautions.warn_if_beyond_longest_edge(job.domain, settings.mesh_size)
    return settings


def checked_settings(request: Request, metres: float | None, pilot: Any) -> Settings:
    """Check the options of smoothing, for a plane whose unit is so many `metres`."""
    method, alpha, bandwidth = request["method"], request["alpha"], request["bandwidth"]
    if not (isinstance(alpha, numbers.Real) and 0 <= alpha <= 1):
        raise InputError(f"alpha must be a number from 0 to 1, not {alpha!r}.")
    if pilot is not None and method == "heat":
        raise InputError("The heat estimator has no pilot. Give method='diffusion', or leave the pilot out.")

    if is_rule(bandwidth):
        rule, kernel = str(bandwidth).strip().lower(), None
    else:
        rule, kernel = "given", parse_kernel(bandwidth, metres)
    blend = method == "auto" and rule == "auto" and pilot is None
    mesh_size = request["mesh_size"]
    return Settings(
        rule=rule,
        kernel=kernel,
        adjust=parse_length(request["adjust"], None, "factor adjust"),
        diffusion=blend or method == "diffusion" or pilot is not None,
        blend=blend,
        alpha=float(alpha),
        pilot=pilot,
        mesh_size=None if mesh_size is None else parse_length(mesh_size, metres, "mesh size"),
    )


def parse_kernel(bandwidth: Any, metres: float | None, pair_correlation: float = 0) -> Kernel:
    """Return the kernel for a length, text such as '5km', a covariance matrix, or a pair with that correlation."""
    return Kernel.tilted(*parse_widths(bandwidth, metres, pair_correlation))
