"""Cases against controls: the one heat kernel of the p-values, and the corrections of the automatic map."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from femkde.bandwidth.kernel import Kernel
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.geometry.mesh import Mesh
from femkde.geometry.sizing import TooManyNodesError
from femkde.model.choice import floored, search_of
from femkde.model.corrections import OddsRule
from femkde.model.curved import typical_kernel
from femkde.model.fit import Fit
from femkde.model.grading import SEARCH, heat_mesh
from femkde.model.heat import fit_heat, fit_heat_kernel
from femkde.model.ratios import Dealer, RatioFit, correct_ratio, loads_by_fold
from femkde.model.settings import Settings
from femkde.points.clumps import PROBED
from femkde.problem.posing import Problem, in_plane
from femkde.tables.source import Edited

WIDEST = 0.8  # of the normal reference rule: an even population must not blur a risk away
# A floor on the kernel on curved ground. It was tried on a week of earthquakes, and not tuned.
NEIGHBOURS = 5  # other places
REACH = 2  # bandwidths, within which those must lie
WITH_NEIGHBOURS = 0.9  # the share of the places that must have them
RULE = "auto: the fixed point of the pooled points, widened for a ratio"
CURVED_RULE = "auto: from the corrections of the pooled points, widened for a ratio"


def fit_risk(pooled: Problem, settings: Settings, case_share: float) -> Fit:
    """Fit the pooled points, of which that share are cases. It never looks at which they are."""
    if settings.rule != "auto":
        return fit_heat(pooled, settings)
    return fit_heat_kernel(
        pooled,
        settings,
        _kernel_for_a_ratio(pooled, settings, case_share),
        RULE if pooled.domain.is_flat else CURVED_RULE,
    )


@step("choosing the bandwidth")
def _kernel_for_a_ratio(pooled: Problem, settings: Settings, case_share: float) -> Kernel:
    """Rescale the fixed point of the pooled points from their number to n1 n2 / (n1 + n2), as h goes by N^(-1/6).

    Along lines it goes by N^(-1/5).
    """
    data = pooled.data
    data.require_spread()
    count = data.for_bandwidth.n_eff
    is_flat = pooled.domain.is_flat
    for_all = search_of(pooled).round_kernel() if is_flat else _kernel_on_curved_ground(pooled, settings)
    power = 1 / 5 if pooled.domain.is_network else 1 / 6
    for_one_point = for_all.h * count**power

    sample = data.sample
    mean = sample.weight @ sample.xy
    variance = (sample.weight @ (sample.xy - mean) ** 2).sum() / 2  # along each of the ground's two directions
    variance_of_a_square = pooled.domain.width**2 / 12
    widest = WIDEST * math.sqrt(min(variance, variance_of_a_square))

    count_for_a_ratio = count * case_share * (1 - case_share)
    return floored(pooled, Kernel(min(for_one_point, widest) * count_for_a_ratio**-power))


def _kernel_on_curved_ground(pooled: Problem, settings: Settings) -> Kernel:
    """Return the kernel of the corrections, unless that suits only a few swarms and leaves the other points alone."""
    xy = pooled.data.sample.xy
    probed = xy[:: len(xy) // PROBED + 1]
    rank = min(NEIGHBOURS + 1, len(xy))  # the nearest is the place itself
    distances, _ = KDTree(xy).query(probed, [rank])
    least = float(np.quantile(distances, WITH_NEIGHBOURS)) / REACH
    return Kernel(max(typical_kernel(pooled, settings).h, least))


def correct_risk(pooled: Problem, cases: Problem, controls: Problem, settings: Settings, lump: float) -> RatioFit:
    """Fit the log of the relative risk by corrections. `lump` is the weight that one independent label has."""
    dealer = Dealer.of(pooled)

    def loads_of(group: Problem, mesh: Mesh) -> Array:
        return loads_by_fold(mesh, Edited((in_plane(group), dealer.dealt)), dealer.n_folds) / lump

    def rule_on(mesh: Mesh) -> OddsRule:
        return OddsRule(loads_of(cases, mesh), loads_of(controls, mesh))

    log_odds = correct_ratio(pooled, settings, pooled.data.sample.xy, rule_on).fit
    overall_odds = cases.record.total_weight / controls.record.total_weight
    return replace(log_odds, values=log_odds.values - math.log(overall_odds))


def mesh_for_shuffles(pooled: Problem, fit: Fit) -> Mesh:
    """Return a mesh that is no finer than the kernel needs, for the many flows of shuffled labels."""
    domain = pooled.domain
    if domain.own_mesh is not None or fit.mesh.friction is not None:
        return fit.mesh
    with suppress(TooManyNodesError):
        return heat_mesh(domain, fit.kernel.h, fit.metric, pooled.data.points, len(fit.mesh.nodes), SEARCH)
    return fit.mesh
