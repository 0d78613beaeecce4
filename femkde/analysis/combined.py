"""The mean of several densities, such as the range of a tracked population, and whether there are enough of them."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from femkde.analysis.estimate import Estimate, RawPoints
from femkde.analysis.regions import nodal_height
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.base.steps import step
from femkde.errors import group_subject
from femkde.fem.deposit import Load
from femkde.fem.smoothing import Smoothing
from femkde.geometry.mesh import Mesh
from femkde.geometry.metric import ROUND
from femkde.model.choice import is_automatic
from femkde.model.fit import Fit
from femkde.problem.record import Record, moved_together
from femkde.tables.source import Edited

RULE = "auto: each group's own, of which this is typical"
LEVEL = 0.95  # of the region of the others, in which each group's share is measured
ENOUGH = 0.85  # the mean of those shares from which there are enough groups. It tends to `LEVEL` as they grow


@step("combining the groups")
def combine(estimates: Mapping[str, Estimate], mesh: Mesh) -> Estimate:
    """Return the density in which each of the estimates counts the same, on a mesh that is fine enough for all."""
    members = list(estimates.values())
    _ = mesh.locator  # built once here, not by each thread
    total = sum(ordered_map(lambda member: member.surface.density_on(mesh), members), np.zeros(len(mesh.nodes)))
    surface = Surface(members[0].surface.domain, mesh, total / len(members))
    record = _record_of(estimates, _representation(estimates, mesh, total))
    return Estimate(surface, _fit_of(members, mesh), record, _points_of(members))


def _representation(estimates: Mapping[str, Estimate], mesh: Mesh, total: Array) -> dict[str, Any]:
    """Say how much of each group lies in the region of the others, given the `total` (n,) of their densities."""

    def held_by_others(member: Estimate) -> float:
        own = member.surface.density_on(mesh)  # found again, as all of them together could fill the memory
        others = replace(member.surface, mesh=mesh, values=np.maximum(total - own, 0))
        in_region = others.values >= nodal_height(others, LEVEL)
        return min(float(own[in_region] @ mesh.node_areas[in_region]), 1.0)

    shares = list(ordered_map(held_by_others, estimates.values())) if len(estimates) > 1 else [0.0]
    mean_share = float(np.mean(shares))
    return {
        "count": len(estimates),
        "held_by_others": dict(zip(estimates, shares, strict=True)),
        "mean_held_by_others": mean_share,
        "enough": mean_share >= ENOUGH,
    }


def _fit_of(members: list[Estimate], mesh: Mesh) -> Fit:
    """Return the mean load, with one heat kernel of the members' typical width to stand for their flows."""
    values, variance = np.zeros((2, len(mesh.nodes)))
    for member in members:
        fit = member.fit
        to_common = mesh.interpolation_matrix(fit.mesh.inside_nodes).T
        values += to_common @ fit.load.values / len(members)
        variance += to_common @ fit.load.variance / len(members) ** 2
    time = math.exp(np.mean([math.log(member.fit.kernel_on_mesh.h**2) for member in members]))
    load = Load(np.maximum(values, 0), np.maximum(variance, 0))  # round-off can leave a node just below 0
    rule = next((member.fit.rule for member in members if not is_automatic(member.fit.rule)), RULE)
    typical = Fit.of_one_flow(mesh, ROUND, load, Smoothing(time), rule)
    return replace(typical, friction=members[0].fit.friction, flowed=False)


def _record_of(estimates: Mapping[str, Estimate], representation: dict[str, Any]) -> Record:
    """Return the record of all the members' points."""
    records = [member.record for member in estimates.values()]
    effective = [record.effective_fixes for record in records if record.effective_fixes is not None]
    warnings = []
    for name, member in estimates.items():
        warnings += [f"{group_subject(name)}: {text}" for text in member.record.warnings or []]
    return replace(
        records[0],
        n_points=sum(record.n_points for record in records),
        n_outside=sum(record.n_outside for record in records),
        total_weight=sum(record.total_weight for record in records),
        effective_fixes=sum(effective) if effective else None,
        track=None,
        warnings=warnings,
        combined=representation,
        moved=moved_together([record.moved for record in records], [record.n_points for record in records]),
    )


def _points_of(members: list[Estimate]) -> RawPoints | None:
    """Return the raw points of all the members, if they still have them."""
    points = [member.points for member in members if member.points is not None]
    if len(points) < len(members):
        return None
    return RawPoints(Edited.chained(each.source for each in points), points[0].placement)
