"""`Ratio`: what the results of a rate and of a mean share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from femkde.model.ratios import RatioFit
from femkde.problem.record import Record
from femkde.results.base import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

COMMON_STYLES = ("title", "cmap", "points", "extent", "basemap", "cell_size", "like", "per")


class Ratio(Result):
    """One map of a ratio."""

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:  # type: ignore[override]
        """Draw the map on a scale that diverges from the overall value, with grey where it is unknown.

        The options are `title`, `cmap`, `points` and `extent`. Return the axes.
        """
        (axes,) = super().plot(ax, **options)
        return axes

    def _common_facts(self, record: Record, fit: RatioFit) -> dict[str, Any]:
        """Return the facts of the points and of the smoothing, for a summary."""
        facts = {
            "points": record.n_points,
            "outside": record.n_outside,
            "total_weight": record.total_weight,
            "coordinates": record.coordinates,
            "read": record.reading(self._domain),
            "bandwidth_rule": fit.rule,
            "nodes": len(fit.mesh.nodes),
            "triangles" if fit.mesh.dimension == 2 else "segments": len(fit.mesh.cells),
        }
        if fit.heat is not None:
            facts["bandwidth"] = fit.heat.kernel.widths.tolist()
        return facts | correction_facts(fit)


def correction_facts(fit: RatioFit) -> dict[str, Any]:
    """Return the corrections of an automatic map as plain values, and nothing for any other map."""
    if fit.heat is not None:
        return {}
    gain = sum(taken.gain for taken in fit.steps)
    return {"corrections": {"trend": fit.has_trend, "widths": fit.widths, "gain": float(gain)}}
