"""The rate of events in a population: by corrections, or under a given bandwidth as the ratio of two heat estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.fem.deposit import Load
from femkde.geometry.mesh import Mesh
from femkde.model.corrections import RateRule
from femkde.model.estimators import fit
from femkde.model.heat import fit_heat
from femkde.model.ratios import Dealer, RatioFit, correct_ratio, loads_by_fold
from femkde.model.settings import Settings
from femkde.points.clumps import z_order
from femkde.population.base import Ground
from femkde.population.line_districts import LineDistricts
from femkde.population.spread import Districts
from femkde.problem.area_counts import AreaCounts
from femkde.problem.dispersion import are_whole, least_lump
from femkde.problem.exposure import HOME, PLACE, Exposure, coordinates_of
from femkde.tables.source import ArraySource, Edited, Rows

DISTRICT_FOLDS = 8  # as for a few thousand addresses
FEWEST_PEOPLE = 1e-4  # of the mean density of people: where a given kernel finds less, nobody lives nearby


class FittedRate(NamedTuple):
    """The `fit` of a rate, with the `people` (n,) at its nodes, and which nodes (n,) are `near_people`."""

    fit: RatioFit
    people: Array
    near_people: Array


def fit_rate(exposure: Exposure, settings: Settings, by_area: AreaCounts | None) -> FittedRate:
    """Fit the events for each member of the population. They may be known only `by_area`."""
    if settings.kernel is not None:
        return _by_heat(exposure, settings, by_area)
    return _by_corrections(exposure, settings, by_area)


def _by_heat(exposure: Exposure, settings: Settings, by_area: AreaCounts | None) -> FittedRate:
    heat = fit(exposure.events, settings, fit_heat)
    people = _people_at_nodes(exposure, heat.mesh)
    shares = people / people.sum()
    density_of_people = heat.run(Load(shares, variance=shares))
    least_density = FEWEST_PEOPLE / exposure.events.domain.area
    if by_area is None or by_area.districts is None:
        density_of_events = heat.run()
    else:
        events = by_area.districts.to_nodes(heat.mesh) @ by_area.events / by_area.events.sum()
        density_of_events = heat.run(Load(events, variance=events))
    rates = exposure.overall * density_of_events / np.maximum(density_of_people, least_density)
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

    if by_area is None:
        rates = correct_ratio(problem, settings, exposure.homes, rule_for_events).fit
    elif by_area.districts is None:
        rates = correct_ratio(problem, settings, exposure.homes, partial(_rule_for_points, by_area, dealer)).fit
    else:
        rule_on = partial(_rule_for_districts, by_area, by_area.districts)
        spots = _spots_in(problem.domain, by_area.xy, by_area.districts)
        rates = correct_ratio(problem, settings, spots, rule_on).fit
    people = people_on(rates.mesh)
    return FittedRate(rates, people, _near_people(exposure, rates.mesh, people))


def _rule_for_points(counts: AreaCounts, dealer: Dealer, mesh: Mesh) -> RateRule:
    """Return the rule for which each fold is a set of the population's points, with their events and their people."""

    def loads_of(amounts: Array) -> Array:
        return loads_by_fold(mesh, ArraySource(dealer.dealt(Rows(counts.xy, amounts / counts.lump))), dealer.n_folds)

    return RateRule(loads_of(counts.events), loads_of(counts.people))


def _rule_for_districts(counts: AreaCounts, districts: Districts | LineDistricts, mesh: Mesh) -> RateRule:
    """Return the rule for events that lie evenly in their districts, of which each fold has a random share.

    So a district with very many events shows its own rate, and one with few shows that of its surroundings.
    """
    in_whole = counts.events / districts.shares
    one_event = least_lump(in_whole) if are_whole(in_whole) else counts.lump
    numbers = np.maximum(np.round(in_whole / one_event), 1).astype(np.int64)
    even = np.full(DISTRICT_FOLDS, 1 / DISTRICT_FOLDS)
    order = np.argsort(z_order(counts.xy))  # so that the order of the rows does not change the deal
    dealt = np.random.default_rng(0).multinomial(numbers[order], even)[np.argsort(order)]

    to_nodes = districts.to_nodes(mesh) / one_event
    events = dealt * (counts.events / numbers)[:, None]
    return RateRule(to_nodes @ events, np.outer(to_nodes @ counts.people, even))


def _spots_in(domain: PlanarDomain, centres: Array, districts: Districts | LineDistricts) -> Array:
    """Return a few spots around the centre of each district, so that a mesh for them resolves it."""
    if isinstance(districts, LineDistricts):
        return districts.spots
    in_plane = domain.flattened(centres)
    reach = np.sqrt(shapely.area(districts.lookup.polygons))[:, None] / 4
    return domain.lifted(np.vstack([in_plane + reach * (east, north) for east in (-1, 1) for north in (-1, 1)]))


def _dealt_at_home(dealer: Dealer, housed: Rows) -> Rows:
    """Return the events at their homes, in the folds of the places where they happened."""
    return replace(housed, xy=coordinates_of(housed, HOME), group=dealer.folds(coordinates_of(housed, PLACE)))


def _people_at_nodes(exposure: Exposure, mesh: Mesh) -> Array:
    return np.bincount(mesh.cells.ravel(), exposure.population.on(mesh).ravel(), len(mesh.nodes))


def _near_people(exposure: Exposure, mesh: Mesh, people: Array) -> Array:
    """Return whether anybody may live near each node (n,). Districts with no count are masked exactly elsewhere."""
    is_near = people > 0
    is_near[~is_near] = exposure.population.homes(mesh.nodes[~is_near]).ground != Ground.EMPTY
    return is_near
