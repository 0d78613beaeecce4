"""The rate of events in a population: by corrections, or under a given bandwidth as the ratio of two heat estimates."""

from __future__ import annotations

from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.fem.deposit import Load
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import extent_of
from femkde.model.corrections import RateRule
from femkde.model.estimators import fit
from femkde.model.heat import fit_heat
from femkde.model.ratios import Dealer, RatioFit, correct_ratio, loads_by_fold
from femkde.model.settings import Settings
from femkde.population.base import Ground
from femkde.problem.exposure import HOME, PLACE, Exposure
from femkde.tables.source import ArraySource, Edited, Rows

FEWEST_PEOPLE = 1e-4  # of the mean density of people: where a given kernel finds less, nobody lives nearby
COINCIDENT = 1e-5  # of the domain's extent: an event so near a point of the population is at it
MOSTLY = 0.9  # of the events, which lie at the population's own points if they were counted there
LEAST_LUMP = 1e-3  # of the mean count at a point, where counts that are not whole have next to no noise


class FittedRate(NamedTuple):
    """The `fit` of a rate, with the `people` (n,) at its nodes, and which nodes (n,) are `near_people`."""

    fit: RatioFit
    people: Array
    near_people: Array


def fit_rate(exposure: Exposure, settings: Settings, lump: float | None) -> FittedRate:
    """Fit the events for each member of the population. `lump` is as `lump_of_tallies` gives it."""
    if settings.kernel is not None:
        return _by_heat(exposure, settings)
    return _by_corrections(exposure, settings, lump)


def _by_heat(exposure: Exposure, settings: Settings) -> FittedRate:
    heat = fit(exposure.events, settings, fit_heat)
    people = _people_at_nodes(exposure, heat.mesh)
    shares = people / people.sum()
    density_of_people = heat.run(Load(shares, variance=shares))
    least_density = FEWEST_PEOPLE / exposure.events.domain.area
    rates = exposure.overall * heat.run() / np.maximum(density_of_people, least_density)
    near_people = _near_people(exposure, heat.mesh, people) & (density_of_people > least_density)
    return FittedRate(RatioFit(heat.mesh, rates, heat=heat), people, near_people)


def _by_corrections(exposure: Exposure, settings: Settings, lump: float | None) -> FittedRate:
    problem = exposure.events
    dealer = Dealer.of(problem)
    people_on = cache(partial(_people_at_nodes, exposure))

    def rule_for_events(mesh: Mesh) -> RateRule:
        """Each fold is a share of the events, which all the people could have had."""
        events = loads_by_fold(mesh, Edited((exposure.housed, partial(_dealt_by, PLACE, dealer))), dealer.n_folds)
        people = np.outer(people_on(mesh), np.full(dealer.n_folds, 1 / dealer.n_folds))
        one_event = problem.record.total_weight / problem.data.points.n_eff
        return RateRule(events / one_event, people / one_event)

    def rule_for_tallies(mesh: Mesh) -> RateRule:
        """The events were counted at the population's own points, so each is held out with its people."""
        assert exposure.population.places is not None
        events = loads_by_fold(mesh, Edited((exposure.housed, partial(_dealt_by, HOME, dealer))), dealer.n_folds)
        people = loads_by_fold(mesh, ArraySource(dealer.dealt(exposure.population.places)), dealer.n_folds)
        return RateRule(events / lump, people / lump)

    rates = correct_ratio(problem, settings, exposure.homes, rule_for_events if lump is None else rule_for_tallies).fit
    people = people_on(rates.mesh)
    return FittedRate(rates, people, _near_people(exposure, rates.mesh, people))


def _dealt_by(columns: slice, dealer: Dealer, housed: Rows) -> Rows:
    """Return the events at their homes, in the folds that those columns of their coordinates decide."""
    return replace(housed, xy=housed.xy[:, HOME], group=dealer.folds(housed.xy[:, columns]))


def _people_at_nodes(exposure: Exposure, mesh: Mesh) -> Array:
    return np.bincount(mesh.triangles.ravel(), exposure.population.on(mesh).ravel(), len(mesh.nodes))


def _near_people(exposure: Exposure, mesh: Mesh, people: Array) -> Array:
    """Return whether anybody may live near each node (n,). Districts with no count are masked exactly elsewhere."""
    is_near = people > 0
    is_near[~is_near] = exposure.population.homes(mesh.nodes[~is_near]).ground != Ground.EMPTY
    return is_near


def lump_of_tallies(exposure: Exposure) -> float | None:
    """Return the weight of one independent event, if the events were counted at the population's own points.

    It is the counts' variance over their mean, as neighbouring points show it. So it is 1 for independent cases, 3 if
    each is listed three times, and more if districts differ for reasons of their own. For other events it is None.
    """
    places = exposure.population.places
    if places is None or len(places.xy) < 2:
        return None
    tree = KDTree(places.xy)
    reach = COINCIDENT * extent_of(exposure.events.domain.interior.shape)
    sample = exposure.events.data.sample
    distances, _ = tree.query(sample.xy, distance_upper_bound=reach)
    if sample.weight @ np.isfinite(distances) < MOSTLY:
        return None

    counts = exposure.at_home.reduce(partial(_counts_at, tree))
    people = places.weights_or_ones
    neighbour = tree.query(places.xy, [2])[1][:, 0]
    # Given the sum of a pair's counts, each count is binomial, with the pair's shares of people for its chances.
    share = people / (people + people[neighbour])
    together = counts + counts[neighbour]
    dispersion = np.sum((counts - share * together) ** 2) / np.sum(together * share * (1 - share))
    return float(max(dispersion, _least_lump(counts)))


def _counts_at(places: KDTree, rows: Rows) -> Array:
    return np.bincount(places.query(rows.xy)[1], rows.weights_or_ones, places.n)


def _least_lump(counts: Array) -> float:
    """Return the least weight that one event can have: the common divisor of whole counts."""
    if np.array_equal(counts, np.round(counts)):
        return float(np.gcd.reduce(counts.astype(np.int64)))
    return LEAST_LUMP * float(counts[counts > 0].mean())
