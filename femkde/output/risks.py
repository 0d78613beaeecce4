"""The fields of a relative risk."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from femkde.analysis import regions
from femkde.analysis.risk import SIGNIFICANT, Risk
from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.crs import describe_bandwidth
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import Feature
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.grid import at_centres, cells_for
from femkde.output.scales import Scale


class RiskFields(Fields):
    """The log ratio, its p-values and where it has enough points, as the writers see them."""

    def __init__(self, risk: Risk) -> None:
        self.risk, self.frame = risk, risk.pooled
        points = risk.record.with_selection(f"{risk.n_cases:,} cases, {risk.n_controls:,} controls")
        self.note = f"{points}, {describe_bandwidth(risk.fit.kernel.widths, self.frame.domain.metres)}"

    @classmethod
    def bands_per_panel(cls, style: Style) -> int:
        return 3

    @property
    def subjects(self) -> list[Subject]:
        return [Subject(self.frame, self.risk.fit.load.values > 0)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        risk = self.risk
        panel = Map(
            risk.log_ratio,
            title=None,
            note=self.note,
            outlined={f"raised, p < {SIGNIFICANT}": risk.raised},
            greyed={"too few points": risk.too_sparse},
        )
        shown = risk.log_ratio.values[risk.has_enough_points]
        return [panel], Scale.of_ratios(shown if len(shown) else np.zeros(1), style.cmap)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        fields = {name: band.values for name, band in self._bands().items()}
        fields["density"] = self.frame.values
        fields["density_cases"] = self.risk.case_density
        fields["density_controls"] = self.risk.control_density
        return self.frame.mesh, fields, "log_ratio is ln(density_cases / density_controls)"

    def grids(self, style: Style) -> list[Grid]:
        bands = self._bands()
        return at_centres(bands, cells_for(self.frame, style, self.risk.fit.kernel.widths.min(), len(bands)))

    def features(self, style: Style) -> list[Feature]:
        return [(regions.in_domain(self.frame, self.risk.raised), {"p_below": SIGNIFICANT})]

    def _bands(self) -> dict[str, Surface]:
        enough = replace(self.frame, values=self.risk.has_enough_points.astype(float))
        return {"log_ratio": self.risk.log_ratio, "p_value": self.risk.p_value, "enough_data": enough}
