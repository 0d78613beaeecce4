"""`Rate`: the map of events for each member of a population."""

from __future__ import annotations

from typing import Any

from femkde.analysis import rate as analysis
from femkde.analysis.clusters import Cluster
from femkde.base.aliases import PointsLike
from femkde.base.arrays import Array
from femkde.output.rates import RateFields
from femkde.output.ratios import cluster_facts
from femkde.population.base import Ground
from femkde.results.ratio import COMMON_STYLES, Ratio


class Rate(Ratio):
    """Events for each member of a population, at every place. `estimate_rate` makes one.

    Its maps and files show the rate for 1,000 people, or for the number that their option `per_people` gives.
    """

    _kind = RateFields
    _styles = (*COMMON_STYLES, "per_people")

    def __init__(self, rate: analysis.Rate) -> None:
        super().__init__(rate.surface.domain)
        self._rate = rate

    def _make_fields(self) -> RateFields:
        return RateFields(self._rate)

    def __repr__(self) -> str:
        return f"<Rate of {self._fields.note}>"

    @property
    def overall(self) -> float:
        """The events that count, over the population of the domain."""
        return self._rate.overall

    def value(self, xy: PointsLike) -> Array:
        """Return the events for each member of the population at points (..., 2).

        It is NaN outside the domain, in a district with no count, and where nobody lives nearby.
        """
        return self._rate.known.at(self._rate.surface, self._positions(xy))

    def clusters(self, level: float = 0.05, side: str = "high") -> list[Cluster]:
        """Return the regions whose rate is "high", or "low", beyond chance. The strongest comes first.

        If the rate is the same everywhere, the chance of finding any at all is the `level`.
        """
        return [found.cluster for found in self._rate.search.clusters(level, side)]

    def summary(self) -> dict[str, Any]:
        """Return the facts as plain values, as `femkde rate --json` prints them."""
        rate = self._rate
        by_ground, areas = rate.exposure.by_ground, rate.by_area
        return self._common_facts(rate.record, rate.fit) | {
            "population": rate.exposure.population.account(),
            "next_to_people": by_ground[Ground.NEARBY],
            "nobody_nearby": by_ground[Ground.EMPTY],
            "population_unknown": by_ground[Ground.UNKNOWN],
            "by_area": None if areas is None else areas.facts(),
            "effective_events": float(rate.exposure.events.data.points.n_eff) if areas is None else None,
            "overall": rate.overall,
            "known_share": rate.known.share,
            "clusters": cluster_facts(rate.search),
        }
