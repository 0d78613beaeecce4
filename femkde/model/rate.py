"""The rate of events in a population: by corrections, or under a given bandwidth as the ratio of two heat estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from femkde.base.arrays import Array
from femkde.fem.deposit import Load
from femkde.geometry.mesh import Mesh
from femkde.model.corrections import RateRule
from femkde.model.estimators import fit
from femkde.model.heat import fit_heat
from femkde.model.ratios import Dealer, RatioFit, correct_ratio, loads_by_fold
from femkde.model.settings import Settings
from femkde.population.base import Ground
from femkde.problem.area_counts import AreaCounts
from femkde.problem.exposure import HOME, PLACE, Exposure
from femkde.tables.source import ArraySource, Edited, Rows

FEWEST_PEOPLE = 1e-4  # of the mean density of people: where a given kernel finds less, nobody lives nearby


class FittedRate(NamedTuple):
    """The `fit` of a rate, with the `people` (n,) at its nodes, and which nodes (n,) are `near_people`."""

    fit: RatioFit
    people: Array
    near_people: Array


def fit_rate(exposure: Exposure, settings: Settings, by_area: AreaCounts | None) -> FittedRate:
    """Fit the events for each member of the population. They may be known only `by_area`."""
    if settings.kernel is not None:
        return _by_heat(exposure, settings)
    return _by_corrections(exposure, settings, by_area)


def _by_heat(exposure: Exposure, settings: Settings) -> FittedRate:
    heat = fit(exposure.events, settings, fit_heat)
    people = _people_at_nodes(exposure, heat.mesh)
    shares = people / people.sum()
    density_of_people = heat.run(Load(shares, variance=shares))
    least_density = FEWEST_PEOPLE / exposure.events.domain.area
    rates = exposure.overall * heat.run() / np.maximum(density_of_people, least_density)
    near_people = _near_people(exposure, heat.mesh, people) & (density_of_people > least_density)
    return FittedRate(RatioFit(heat.mesh, rates, heat=heat), people, near_people)


def _by_corrections(exposure: Exposure, settings: Settings, by_area: AreaCounts | None) -> FittedRate:
    problem = exposure.events
    dealer = Dealer.of(problem)
    people_on = cache(partial(_people_at_nodes, exposure))

    def rule_for_events(mesh: Mesh) -> RateRule:
        """Each fold is a share of the events, which all the people could have had."""
        events = loads_by_fold(mesh, Edited((exposure.housed, partial(_dealt_at_home, dealer))), dealer.n_folds)
        people = np.outer(people_on(mesh), np.full(dealer.n_folds, 1 / dealer.n_folds))
        one_event = problem.record.total_weight / problem.data.points.n_eff
        return RateRule(events / one_event, people / one_event)

    rule_on = rule_for_events if by_area is None else partial(_rule_for_areas, by_area, dealer)
    rates = correct_ratio(problem, settings, exposure.homes, rule_on).fit
    people = people_on(rates.mesh)
    # The people of a district stood at one place for the fit, and the total must hold where they really live.
    rates = replace(rates, values=rates.values * problem.record.total_weight / (people @ rates.values))
    return FittedRate(rates, people, _near_people(exposure, rates.mesh, people))


def _rule_for_areas(counts: AreaCounts, dealer: Dealer, mesh: Mesh) -> RateRule:
    """Return the rule for which each fold is a set of areas, with their events and their people."""

    def loads_of(amounts: Array) -> Array:
        return loads_by_fold(mesh, ArraySource(dealer.dealt(Rows(counts.xy, amounts / counts.lump))), dealer.n_folds)

    return RateRule(loads_of(counts.events), loads_of(counts.people))


def _dealt_at_home(dealer: Dealer, housed: Rows) -> Rows:
    """Return the events at their homes, in the folds of the places where they happened."""
    return replace(housed, xy=housed.xy[:, HOME], group=dealer.folds(housed.xy[:, PLACE]))


def _people_at_nodes(exposure: Exposure, mesh: Mesh) -> Array:
    return np.bincount(mesh.triangles.ravel(), exposure.population.on(mesh).ravel(), len(mesh.nodes))


def _near_people(exposure: Exposure, mesh: Mesh, people: Array) -> Array:
    """Return whether anybody may live near each node (n,). Districts with no count are masked exactly elsewhere."""
    is_near = people > 0
    is_near[~is_near] = exposure.population.homes(mesh.nodes[~is_near]).ground != Ground.EMPTY
    return is_near
