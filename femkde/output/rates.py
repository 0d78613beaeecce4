"""The fields of a rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import shapely

from femkde.analysis.along import Along
from femkde.analysis.rate import Rate
from femkde.analysis.rate_zones import events_in, mean_in
from femkde.analysis.zones import SLIVER, areas_inside
from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh
from femkde.io.geotiff import Grid
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output import ratios
from femkde.output.fields import Fields, Map, Style, Subject
from femkde.output.grid import at_centres, cells_for
from femkde.output.pictures import join_notes
from femkde.output.scales import Scale
from femkde.population.base import Population
from femkde.population.lines import LinePopulation

LOWEST = 1e-6  # of the overall rate: a picture holds logs, so lower rates are drawn as this


class RateFields(Fields):
    """A rate and its clusters, as the writers see them. The people decide the view."""

    def __init__(self, rate: Rate) -> None:
        self.rate, self.frame = rate, rate.people
        record, population = rate.record, rate.exposure.population
        events = record.with_selection(f"{record.total_weight:,.0f} {self._quantity}")
        among = f"{events} among {population.total:,.0f} {population.members}"
        self.note = f"{among}, {rate.fit.described(self.frame.domain.metres)}"

    @classmethod
    def bands_per_panel(cls, style: Style) -> int:
        return 1

    @property
    def subjects(self) -> list[Subject]:
        return [Subject(self.frame, self.frame.values > 0)]

    def maps(self, style: Style) -> tuple[list[Map], Scale]:
        rate = self.rate
        overall = rate.overall * style.per_people
        logs = np.log(np.maximum(rate.surface.values * style.per_people, LOWEST * overall))
        unknown_label = rate.exposure.population.unknown_label
        greyed = {"nobody lives nearby": rate.known.beyond_margin, unknown_label: rate.known.gap}
        panel = Map(
            replace(rate.surface, values=logs),
            title=None,
            note=join_notes(self.note, f"overall {overall:.3g}", ratios.cluster_note(rate.search)),
            points=ratios.points_to_draw(rate.exposure.events, style),
            outlined=ratios.cluster_outlines(rate.search),
            greyed={name: shape for name, shape in greyed.items() if not shape.is_empty},
        )
        return [panel], Scale.of_rates(logs[rate.known.nodes], overall, self._unit(style), style.cmap)

    def nodal(self, style: Style) -> tuple[Mesh, dict[str, Array], str]:
        rates = self.rate.surface.values
        fields = {"rate": rates, _per_people(style): rates * style.per_people, "relative": rates / self.rate.overall}
        fields = ratios.where_known(fields, self.rate.known) | {"population": self.frame.values}
        each = per_people_in_words(1, self.rate.exposure.population.members)
        note = f"rate is {self._quantity} {each}, relative is that over the whole's"
        return self.frame.mesh, fields, f"{note}, population is per {self.frame.domain.measure}"

    def grids(self, style: Style) -> list[Grid]:
        rate = self.rate
        band = replace(rate.surface, values=rate.surface.values * style.per_people)
        cells = cells_for(self.frame, style, rate.fit.narrowest, bands=1)
        return at_centres({self._unit(style): band}, cells, rate.known.holds)

    def features(self, style: Style) -> list[Feature]:
        """Return the clusters."""
        return ratios.cluster_features(self.rate.search)

    def feature_types(self, style: Style) -> ColumnTypes:
        return ratios.CLUSTER_TYPES

    def zone_columns(self, polygons: Array, style: Style) -> dict[str, Array]:
        """Return the events and the people in each zone, their plain ratio, and the map's mean over those people."""
        rate, domain = self.rate, self.frame.domain
        observed = events_in(rate, polygons)
        people = rate.exposure.population.within(polygons)
        # A zone that has no count of its own may still share a sliver with a neighbour that has one.
        without_count = shapely.area(shapely.intersection(polygons, rate.known.gap))
        has_no_count = without_count > (1 - SLIVER) * areas_inside(domain, polygons)
        observed = np.where(has_no_count, np.nan, observed)
        people = np.where(has_no_count, np.nan, people)
        smoothed = mean_in(rate, polygons, people)
        return {
            "observed": observed,
            "people": people,
            "expected": people * rate.overall,
            "crude_rate": ratios.quotient(observed, people),
            "rate": smoothed,
            _per_people(style): smoothed * style.per_people,
            "relative": smoothed / rate.overall,
        }

    @property
    def narrowest(self) -> float:
        return self.rate.fit.narrowest

    def claims_of_lines(self, n_lines: int) -> Array:
        population = self.rate.exposure.population
        assert isinstance(population, LinePopulation)
        return population.of_lines

    def line_columns(self, along: Along, style: Style) -> dict[str, Array]:
        """Return the events and the population on each row, their plain ratio, and the map's mean over the latter."""
        rate, population = self.rate, self.rate.exposure.population
        assert isinstance(population, LinePopulation)
        densities = population.density_at(along.stretches.middles)
        exposure = along.sums(densities * along.stretches.lengths)
        predicted = along.sums(densities * along.integrals(rate.surface))
        observed = along.weights(rate.exposure.at_home, population.density_at)
        smoothed = ratios.quotient(predicted, exposure)
        columns = {
            "observed": observed,
            "exposure": exposure,
            "expected": exposure * rate.overall,
            "predicted": predicted,
            "crude_rate": ratios.quotient(observed, exposure),
            "rate": smoothed,
            f"per_{style.per_people:.15g}": smoothed * style.per_people,  # a Shapefile holds ten letters
            "relative": smoothed / rate.overall,
        }
        return columns | ratios.cluster_columns(rate.search, along)

    @property
    def _quantity(self) -> str:
        quantity = self.rate.record.quantity
        return "events" if quantity in ("points", "weight") else quantity

    def _unit(self, style: Style) -> str:
        return f"{self._quantity} {per_people_in_words(style.per_people, self.rate.exposure.population.members)}"


def per_people_in_words(per_people: float, members: str) -> str:
    """Return a phrase such as 'per 1,000 people', for a population with those `members`."""
    if per_people == 1:
        return "per person" if members == Population.members else f"per {members}"
    return f"per {per_people:,.15g} {members}"


def _per_people(style: Style) -> str:
    """Return the name of the column that holds the rate for the style's number of people."""
    return f"rate_per_{style.per_people:.15g}"
