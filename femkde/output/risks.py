"""The fields of a relative risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.analysis import regions
from femkde.analysis.along import IN_NONE, Along
from femkde.analysis.risk import SIGNIFICANT, Risk
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import ColumnTypes, Feature
from femkde.model.grading import common_mesh
from femkde.output import ratios
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.grid import at_centres, cells_for
from femkde.output.pictures import join_notes
from femkde.output.scales import Scale


class RiskFields(Fields):
    """The log ratio, its p-values and clusters, and where it has enough points, as the writers see them."""

    def __init__(self, risk: Risk) -> None:
        self.risk, self.frame = risk, risk.pooled
        points = risk.record.with_selection(f"{risk.totals.cases:,.0f} cases, {risk.totals.others:,.0f} controls")
        self.note = f"{points}, {risk.ratio.described(self.frame.domain.metres)}"

    @classmethod
    def bands_per_panel(cls, style: Style) -> int:
        return 3

    @property
    def subjects(self) -> list[Subject]:
        return [Subject(self.frame, self.risk.heat.fit.load.values > 0)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        risk = self.risk
        panel = Map(
            risk.log_ratio,
            title=None,
            note=join_notes(self.note, ratios.cluster_note(risk.search)),
            outlined=ratios.cluster_outlines(risk.search),
            greyed={} if risk.too_sparse.is_empty else {"too few points": risk.too_sparse},
            faintly_outlined={f"raised, p < {SIGNIFICANT} by itself": risk.raised},
        )
        shown = risk.log_ratio.values[risk.known.holds(risk.log_ratio.mesh.nodes)]
        return [panel], Scale.of_ratios(shown, style.cmap)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        risk = self.risk
        meshes = [self.frame.mesh, risk.log_ratio.mesh]
        mesh = common_mesh(self.frame.domain, [(each, self.frame.on(each)) for each in meshes])
        p_value = risk.p_value
        fields = {
            "log_ratio": risk.log_ratio.on(mesh),
            "p_value": p_value.on(mesh).clip(p_value.values.min(), p_value.values.max()),
            "enough_data": (risk.known.margin.on(mesh) >= 0).astype(float),
            "density": _as_density(self.frame, mesh),
            "density_cases": _as_density(replace(self.frame, values=risk.heat.cases), mesh),
            "density_controls": _as_density(replace(self.frame, values=risk.heat.controls), mesh),
        }
        if risk.ratio.heat is None:
            return mesh, fields, "log_ratio is the natural log of the risk; the densities are those of the p-values"
        return mesh, fields, "log_ratio is ln(density_cases / density_controls)"

    def grids(self, style: Style) -> list[Grid]:
        risk = self.risk
        enough = replace(self.frame, values=risk.known.nodes.astype(float))
        bands = {"log_ratio": risk.log_ratio, "p_value": risk.p_value, "enough_data": enough}
        return at_centres(bands, cells_for(self.frame, style, self.narrowest, len(bands)))

    @property
    def narrowest(self) -> float:
        return float(min(self.risk.heat.fit.kernel.widths.min(), self.risk.ratio.narrowest))

    def line_columns(self, along: Along, style: Style) -> dict[str, Array]:
        """Return the cases and the controls on each row, and the means of the map along it, if the points suffice."""
        risk = self.risk
        cases, controls = (along.weights(group) for group in risk.groups)
        has_enough = along.mostly_in([risk.tested]) != IN_NONE
        columns = {
            "cases": cases,
            "controls": controls,
            "risk": np.where(has_enough, np.exp(along.means(risk.log_ratio)), np.nan),
            "p_value": np.where(has_enough, along.means(risk.p_value), np.nan),
        }
        return columns | ratios.cluster_columns(risk.search, along)

    def features(self, style: Style) -> list[Feature]:
        """Return the area where the risk is raised, as each place shows by itself, and then the clusters."""
        blank = dict.fromkeys(self.feature_types(style))
        raised = regions.in_domain(self.frame, self.risk.raised), blank | {"kind": "raised", "p_below": SIGNIFICANT}
        return [raised, *((shape, blank | facts) for shape, facts in ratios.cluster_features(self.risk.search))]

    def feature_types(self, style: Style) -> ColumnTypes:
        return {"p_below": float} | dict(ratios.CLUSTER_TYPES)

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the cases and the controls in each zone, their plain ratio, and the map's mean over its points."""
        risk = self.risk
        inside, totals = risk.tally(polygons), risk.totals
        weight = self.frame.on(risk.log_ratio.mesh)
        return {
            "cases": inside.cases,
            "controls": inside.others,
            "expected": (inside.cases + inside.others) * totals.cases / (totals.cases + totals.others),
            "crude_risk": ratios.quotient(inside.cases / totals.cases, inside.others / totals.others),
            "risk": np.exp(risk.known.averages(risk.log_ratio, weight, polygons)),
        }


def _as_density(density: Surface, mesh: Mesh) -> Array:
    """Return the density (n,) on a mesh that may not be its own, where its mass is still 1."""
    values = density.on(mesh)
    return values / Surface(density.domain, mesh, values).masses.sum()
