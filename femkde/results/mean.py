"""`Mean`: the map of the local mean of values."""

from __future__ import annotations

from typing import Any

from femkde.analysis import mean as analysis
from femkde.base.aliases import PointsLike
from femkde.base.arrays import Array
from femkde.output.means import MeanFields
from femkde.results.ratio import COMMON_STYLES, Ratio


class Mean(Ratio):
    """The mean of the points' values around every place. `estimate_mean` makes one."""

    _kind = MeanFields
    _styles = (*COMMON_STYLES, "standard_error")

    def __init__(self, mean: analysis.Mean) -> None:
        super().__init__(mean.surface.domain)
        self._mean = mean

    def _make_fields(self) -> MeanFields:
        return MeanFields(self._mean)

    def __repr__(self) -> str:
        return f"<Mean of {self._fields.note}>"

    @property
    def overall(self) -> float:
        """The weighted mean of all the values."""
        return self._mean.spread.mean

    def value(self, xy: PointsLike) -> Array:
        """Return the local mean at points (..., 2). It is NaN outside the domain, and very far from all the points.

        The automatic mean answers further from the points than its maps show, so that it can predict at new ones.
        """
        return self._mean.at(self._positions(xy))

    def standard_error(self, xy: PointsLike) -> Array:
        """Return the noise of the local mean at points (..., 2). It leaves out the blur that smoothing brings."""
        return self._mean.answered.at(self._mean.standard_error, self._positions(xy))

    def summary(self) -> dict[str, Any]:
        """Return the facts as plain values, as `femkde mean --json` prints them."""
        mean = self._mean
        on_map = mean.surface.values[mean.shown.nodes]
        return self._common_facts(mean.record, mean.fit) | {
            "overall": self.overall,
            "value_range": [mean.spread.lowest, mean.spread.highest],
            "mean_range": [float(on_map.min()), float(on_map.max())],
            "known_share": mean.shown.share,
        }
