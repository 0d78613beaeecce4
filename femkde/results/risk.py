"""`RelativeRisk`: the map of cases against controls."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from femkde.analysis.clusters import Cluster
from femkde.analysis.risk import Risk
from femkde.base.aliases import Extent, Length, PathLike, PointsLike, ShapesLike
from femkde.base.arrays import Array
from femkde.io.geotiff import Grid
from femkde.output.ratios import cluster_facts
from femkde.output.risks import RiskFields
from femkde.results.base import Result
from femkde.results.ratio import correction_facts

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


class RelativeRisk(Result):
    """The log ratio of the density of cases to that of controls. `relative_risk` makes one."""

    _kind = RiskFields

    def __init__(self, risk: Risk) -> None:
        super().__init__(risk.log_ratio.domain)
        self._risk = risk

    def _make_fields(self) -> RiskFields:
        return RiskFields(self._risk)

    def __repr__(self) -> str:
        return f"<RelativeRisk of {self._fields.note}>"

    @property
    def bandwidth(self) -> tuple[float, float]:
        """The standard deviations (hx, hy) of the kernel of the p-values, and of the map if it was given."""
        hx, hy = self._risk.heat.fit.kernel.widths.tolist()
        return hx, hy

    @property
    def n_cases(self) -> int:
        """The number of cases used."""
        return self._risk.n_cases

    @property
    def n_controls(self) -> int:
        """The number of controls used."""
        return self._risk.n_controls

    def log_ratio(self, xy: PointsLike) -> Array:
        """Return the natural logarithm of the relative risk at points (..., 2). It is NaN outside the domain."""
        return self._risk.log_ratio.at(self._positions(xy), np.nan)

    def p_value(self, xy: PointsLike) -> Array:
        """Return the one-sided p-value for a raised risk, at each point by itself. It is NaN outside the domain."""
        return self._risk.p_value.at(self._positions(xy), np.nan)

    def clusters(self, level: float = 0.05, side: str = "high") -> list[Cluster]:
        """Return the regions whose risk is "high", or "low", beyond chance. The strongest comes first.

        If the risk is the same everywhere, the chance of finding any at all is the `level`.
        """
        return [found.cluster for found in self._risk.search.clusters(level, side)]

    def summary(self) -> dict[str, Any]:
        """Return the facts as plain values, as `femkde risk --json` prints them."""
        risk, record = self._risk, self._risk.record
        areas = risk.labelling.by_area
        return {
            "points": record.n_points,
            "cases": self.n_cases,
            "controls": self.n_controls,
            "case_weight": float(risk.totals.cases),
            "control_weight": float(risk.totals.others),
            "by_area": None if areas is None else {"areas": len(areas.xy), "lump": risk.labelling.lump},
            "outside": record.n_outside,
            "coordinates": record.coordinates,
            "read": record.reading(self._domain),
            "bandwidth_rule": risk.heat.fit.rule,
            "bandwidth": list(self.bandwidth),
            "nodes": len(risk.pooled.values),
            "mass": float(risk.pooled.masses.sum()),
            "raised_share": risk.raised.area / self._domain.area,
            "tested_share": risk.tested.area / self._domain.area,
            "raised_share_of_tested": risk.raised.area / risk.tested.area if risk.tested.area else 0.0,
            "clusters": cluster_facts(risk.search),
            **correction_facts(risk.ratio),
        }

    def plot(  # type: ignore[override]
        self,
        ax: Axes | None = None,
        *,
        title: str | None = None,
        cmap: str | Colormap | None = None,
        extent: Extent | None = None,
    ) -> Axes:
        """Map the risk, with its clusters, the contour of p = 0.05, and grey where points are few. Return the axes."""
        (axes,) = super().plot(ax, title=title, cmap=cmap, extent=extent)
        return axes

    def write(  # type: ignore[override]
        self,
        path: PathLike,
        *,
        title: str | None = None,
        cmap: str | Colormap | None = None,
        cell_size: Length | None = None,
        like: PathLike | Grid | None = None,
        basemap: str | None = None,
        extent: Extent | None = None,
        zones: ShapesLike | None = None,
        zones_layer: str | None = None,
    ) -> None:
        """Write a figure, a web page, a mesh or raster of `log_ratio` and `p_value`, polygons, or a table of zones."""
        style = {"title": title, "cmap": cmap, "cell_size": cell_size, "like": like, "basemap": basemap}
        super().write(path, zones=zones, zones_layer=zones_layer, extent=extent, **style)
