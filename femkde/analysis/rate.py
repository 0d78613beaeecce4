"""`Rate`: events for each member of a population, where that is known, and its clusters."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy import sparse

from femkde.analysis.along import Along
from femkde.analysis.clusters import Search, Tallies
from femkde.analysis.known import Known
from femkde.analysis.scan import Counts
from femkde.analysis.surface import Surface
from femkde.analysis.zones import weights_in
from femkde.base.arrays import Array
from femkde.errors import counted, warn
from femkde.geometry.mesh import Mesh
from femkde.geometry.network_mesh import NetworkMesh
from femkde.model.rate import FittedRate
from femkde.model.ratios import ladder_for_a_scan, weight_by_cell
from femkde.population.line_districts import LineDistricts
from femkde.population.lines import LinePopulation
from femkde.population.spread import Districts
from femkde.problem.area_counts import AreaCounts, weight_by_district
from femkde.problem.exposure import Exposure
from femkde.tables.source import ArraySource, Rows, Source

CLEARANCE = 0.02  # the least margin at a node, on a scale from -0.5 to 0.5
FEW_PLACES = 15  # of a network's counts: over more of them, the errors in their populations mostly cancel
ENOUGH_PLACES = 50_000  # to tell how the events are shared among the districts
CLASSES_PER_DOUBLING = 2  # of the weights of places, which are redrawn class by class


class Rate:
    """The `fitted` rate of an exposure, whose events may be known only `by_area`."""

    def __init__(self, exposure: Exposure, fitted: FittedRate, by_area: AreaCounts | None) -> None:
        self.exposure, self.fit = exposure, fitted.fit
        self.record, self.overall = exposure.events.record, exposure.overall
        self.surface = Surface(exposure.events.domain, self.fit.mesh, self.fit.values)
        self.people = replace(self.surface, values=fitted.people / self.fit.mesh.node_areas)
        margin = replace(self.surface, values=_margin_around(self.fit.mesh, fitted.near_people))
        self.known = Known(margin, exposure.population.unknown)
        self.by_area = by_area

    def __getstate__(self) -> dict[str, Any]:
        """Leave the search out of a pickle or a copy, as its factorisations cannot be copied. It is made again."""
        return {name: value for name, value in vars(self).items() if name != "search"}

    @cached_property
    def search(self) -> Search:
        """The search for clusters. Events and people both count by cell, so that redraws are like the events."""
        exposure = self.exposure
        population, total = exposure.population, self.record.total_weight
        places = exposure.homes
        if isinstance(population, LinePopulation):  # a mesh that followed the events would be finest at chance clusters
            places = population.spread_evenly(len(places))
        ladder = ladder_for_a_scan(exposure.events, places)
        mesh = ladder.mesh
        to_nodes = _shared_among_corners(mesh)
        events, people = self._by_cell(mesh)
        chances = people / people.sum()

        sizes, numbers = self._classes_of_events()
        lump = float(sizes**2 @ numbers / total)

        def redraw(rng: np.random.Generator, count: int) -> Array:
            return to_nodes @ _scattered(rng, chances, sizes / lump, numbers, count)

        def tally(polygons: Array) -> Tallies:
            return Tallies(self._weights_in(exposure.at_home, polygons), population.within(polygons))

        counts = Counts(to_nodes @ events / lump, to_nodes @ chances * total / lump, redraw, labelled=False)
        totals = Tallies(np.array(total), np.array(population.total))
        search = Search(self.surface.domain, ladder, counts, tally, totals, population.unknown)
        lines = None if self.by_area is None else self.by_area.districts
        if isinstance(lines, LineDistricts):
            return replace(search, tally=partial(self._tally_by_line, lines), tidied=lines.whole)
        if self.by_area is not None and self.surface.domain.is_network:
            return replace(search, tally=self._tally_at_places, caution=self._warn_if_at_few_places)
        if self.by_area is not None:
            return replace(search, tidied=self.by_area.in_whole_districts)
        if population.districts is not None:
            return replace(search, by_districts_alone=partial(self._spread_in, population.districts))
        return search

    def _weights_in(self, events: Source, polygons: Array) -> Array:
        """Return the weight (k,) in polygons of the plane. Lines share that at a junction by their traffic."""
        population = self.exposure.population
        if isinstance(population, LinePopulation):
            return Along.of_regions(population.network, polygons).weights(events, population.density_at)
        return weights_in(events, polygons, self.surface.domain)

    def _at_places(self, amounts: Array, regions: Array) -> Array:
        """Return the sums (k,) in regions of a network, of amounts at the places to which its events were put."""
        assert self.by_area is not None
        return self._weights_in(ArraySource(Rows(self.by_area.xy, amounts)), regions)

    def _tally_at_places(self, regions: Array) -> Tallies:
        assert self.by_area is not None
        return Tallies(self._at_places(self.by_area.events, regions), self._at_places(self.by_area.people, regions))

    def _tally_by_line(self, lines: LineDistricts, regions: Array) -> Tallies:
        assert self.by_area is not None
        return Tallies(lines.within(self.by_area.events, regions), lines.within(self.by_area.people, regions))

    def _warn_if_at_few_places(self, regions: Array) -> None:
        """Warn of clusters that a wrong guess at the population of one or two places could have made."""
        assert self.by_area is not None
        count = np.count_nonzero(self._at_places(np.ones(len(self.by_area.xy)), regions) < FEW_PLACES)
        if count:
            warn(
                f"Many events were put at junctions or other fixed places, so the {self.exposure.population.members} "
                f"behind each is a guess. That alone may have made {count} of the {counted(len(regions), 'cluster')}, "
                f"with under {FEW_PLACES} such places. To tell, give the events' true places."
            )

    def _by_cell(self, mesh: Mesh) -> tuple[Array, Array]:
        """Return the events (m,) and the people (m,) in each cell."""
        areas, population = self.by_area, self.exposure.population
        if areas is None and isinstance(population, LinePopulation) and isinstance(mesh, NetworkMesh):
            cells = Along.of_pieces(mesh.network, mesh.stretches)
            return cells.weights(self.exposure.at_home, population.density_at), population.on(mesh).sum(axis=1)
        if areas is None:
            return weight_by_cell(mesh, self.exposure.at_home), population.on(mesh).sum(axis=1)
        events, people = (ArraySource(Rows(areas.xy, amounts)) for amounts in (areas.events, areas.people))
        return weight_by_cell(mesh, events), weight_by_cell(mesh, people)

    def _spread_in(self, districts: Districts, polygons: Array) -> Array:
        """Return the events (k,) that polygons of the plane would hold, if each district's lay evenly over it."""
        sample = self.exposure.events.data.sample
        every = len(sample.xy) // ENOUGH_PLACES + 1
        rows = Rows(sample.xy[::every], sample.weight[::every])
        shares = weight_by_district(self.surface.domain, districts.lookup, rows)
        return districts.within(shares / shares.sum() * self.record.total_weight, polygons)

    def _classes_of_events(self) -> tuple[Array, Array]:
        """Return the weight (c,) and the number (c,) of the independent events in each class of like weight.

        All the rows at one place are one event, unless they were counted by area. Each class keeps the sum of its
        weights and, as far as whole numbers allow, the sum of their squares.
        """
        total, data = self.record.total_weight, self.exposure.events.data
        if self.by_area is not None:
            sums, effective_numbers = np.array([total]), np.array([total / self.by_area.lump])
        else:
            shares = data.sample.weight
            size_class = np.round(CLASSES_PER_DOUBLING * np.log2(shares / shares.max()))
            _, size_class = np.unique(size_class, return_inverse=True)
            class_shares = np.bincount(size_class, shares)
            in_sample = class_shares**2 / np.bincount(size_class, shares**2)
            sums, effective_numbers = total * class_shares, in_sample * data.points.n_eff / data.sample.n_eff
        numbers = np.maximum(np.round(effective_numbers), 1).astype(np.int64)
        return sums / numbers, numbers


def _margin_around(mesh: Mesh, chosen: Array) -> Array:
    """Return a margin (n,) that is above 0 at just the `chosen` nodes (n,). Its contour has rounded corners."""
    share_around = mesh.at_nodes(chosen[mesh.cells].mean(axis=1))
    return np.where(chosen, np.maximum(share_around - 0.5, CLEARANCE), np.minimum(share_around - 0.5, -CLEARANCE))


def _shared_among_corners(mesh: Mesh) -> sparse.csc_array:
    """Return the matrix (n, m) that gives each corner of a cell an equal share of what is in it."""
    n_cells, n_corners = mesh.cells.shape
    shares = np.full(mesh.cells.size, 1 / n_corners)
    return sparse.csc_array(
        (shares, mesh.cells.ravel(), n_corners * np.arange(n_cells + 1)), (len(mesh.nodes), n_cells)
    )


def _scattered(rng: np.random.Generator, chances: Array, sizes: Array, numbers: Array, count: int) -> Array:
    """Return the weight (m, count) in each cell, when so many events of each size fall by the `chances` (m,)."""
    n_cells = len(chances)
    is_many = numbers > n_cells  # for these, a count for each cell is quicker than a draw for each event
    weights = np.zeros((count, n_cells))
    for size, number in zip(sizes[is_many], numbers[is_many], strict=True):
        weights += size * rng.multinomial(number, chances, count)

    each_event = np.repeat(sizes[~is_many], numbers[~is_many])
    cells = rng.choice(n_cells, (count, len(each_event)), p=chances)
    for redrawn, their_cells in zip(weights, cells, strict=True):
        redrawn += np.bincount(their_cells, each_event, n_cells)
    return weights.T
