"""The one heat kernel with which cases and controls are compared."""

from __future__ import annotations

import math
from contextlib import suppress

from femkde.bandwidth.kernel import Kernel
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.geometry.meshing import TooManyNodesError
from femkde.model.choice import floored, search_of
from femkde.model.fit import Fit
from femkde.model.grading import SEARCH, heat_mesh
from femkde.model.heat import fit_heat
from femkde.model.options import Options
from femkde.problem import Problem

WIDEST = 0.8  # of the normal reference rule: an even population must not blur a risk away
RULE = "auto: the fixed point of the pooled points, widened for a ratio"


def fit_risk(pooled: Problem, options: Options, share: float) -> Fit:
    """The fit of the pooled points, of which that share are cases. It never looks at which they are."""
    kernel, data = None, pooled.data
    if options.rule == "auto":
        data.require_spread()
        with step("choosing the bandwidth"):
            h, sample, count = search_of(pooled).round_kernel().h, data.sample, data.for_bandwidth.n_eff
        variance = (sample.weight @ (sample.xy - sample.weight @ sample.xy) ** 2).mean()
        widest = WIDEST * math.sqrt(min(variance, pooled.domain.area / 12))
        kernel = floored(pooled, Kernel(min(h * count ** (1 / 6), widest) * (count * share * (1 - share)) ** (-1 / 6)))
    return fit_heat(pooled, options, kernel, RULE if kernel else "")


def mesh_for_tests(pooled: Problem, fit: Fit) -> Mesh:
    """A mesh no finer than the kernel needs, for the many flows of shuffled labels."""
    domain = pooled.domain
    if domain.own_mesh is not None or fit.mesh.friction is not None:
        return fit.mesh
    with suppress(TooManyNodesError):
        return heat_mesh(domain, fit.kernel.h, fit.metric, pooled.data.points, len(fit.mesh.nodes), SEARCH)
    return fit.mesh
