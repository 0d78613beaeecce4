"""A population of points, each of which stands for the ground around it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.base.parallel import Lock
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted, prefixed, warn
from femkde.geometry.crs import parse_crs
from femkde.geometry.mesh import Mesh
from femkde.points.placement import Placement
from femkde.points.survey import place_keys
from femkde.population.base import Census, Ground, Homes, Population, on_corners
from femkde.population.moves import short_reach, walls_of
from femkde.population.point_tables import PointTable
from femkde.tables.source import Rows, in_chunks

MOST_PLACES = 2_000_000  # that are held, in about 50 MB. More are read again for each mesh
SQUARES = 1000  # along each side of the domain's box: of more places than that, one in each square serves as a home
NOTABLE = 0.05  # of the people: fewer outside the domain are only the ragged edge of a file that was cut to it
NEIGHBOURS = 6  # the distance from a place to so many others is the local spacing
SPACINGS = 1.5  # that a place reaches: among random places, about 1 event in 5,000 is then beyond its nearest
WITNESSES = 24  # nearest places, of which any may reach an event, as a wide rural block does beside a town's small ones


class PointCensus(Census):
    """Points with a count, from the `file` if there is one."""

    def __init__(self, table: PointTable, file: str | None) -> None:
        self.table = table
        self.file = file

    def in_domain(self, domain: PlanarDomain, points_crs: Any = None) -> Population:
        with prefixed("The population"):
            for system in self._systems(domain, parse_crs(points_crs)):
                survey = self.survey(domain, system)
                if survey.rows_inside:
                    break
            self._check(survey)
        return PointPopulation(self, domain, survey)

    def survey(self, domain: PlanarDomain, system: Any) -> _Survey:
        """Pass over the points, which are taken to be in that system."""
        survey = _Survey(Placement.on(domain, "drop", system, self.table.source.dimension))
        for rows in self.table.chunks():
            survey.add(rows)
        return survey

    def _systems(self, domain: PlanarDomain, points_crs: Any) -> list[Any]:
        """Return the systems in which to try the points. If they name none, that of the events comes first."""
        source = self.table.source
        own = source.system(domain.crs)
        is_known = source.crs is not None or source.in_degrees or source.wgs84
        if is_known or points_crs is None or domain.crs is None or points_crs == own:
            return [own]
        return [points_crs, own]

    def _check(self, survey: _Survey) -> None:
        """Refuse a population with nobody in the domain, and warn of what is left out."""
        name = self.table.name
        if not survey.rows_placed:
            raise InputError(f"{name} has no row with both coordinates. Check the file and its columns.")
        if not survey.rows_inside:
            raise InputError(
                f"None of the points of {name} lies in the domain. Check their coordinate system, and that x and y are "
                "not swapped."
            )
        if not survey.total:
            raise InputError(
                f"Every count of {name} in the domain is zero or missing. Check the column and the domain."
            )
        if survey.unplaced:
            warn(f"Left out {counted(survey.unplaced, 'row')} of {name} with an empty or NA coordinate.")
        if survey.uncounted:
            warn(
                f"There is no count for {counted(survey.uncounted, 'point')} of {name} in the domain. The rate around "
                "them is unknown. Write 0 if nobody lives there."
            )
        n_places = len(survey.places()[0])
        if self.table.column is not None and not survey.is_thinned and survey.rows_inside >= 2 * n_places:
            warn(
                f"The {survey.rows_inside:,} rows of {name} lie at {counted(n_places, 'place')}, and their people are "
                "added. That is right for age groups. If it holds several years, keep the rows of one."
            )
        everybody = survey.total + survey.outside
        if survey.outside > NOTABLE * everybody:
            warn(
                f"{survey.outside:,.0f} of the {everybody:,.0f} people in {name} ({survey.outside / everybody:.0%}) "
                "live outside the domain, and are left out."
            )


@dataclass
class _Survey:
    """What one pass finds of the points: their sums, and the distinct places in the domain."""

    placement: Placement
    total: float = 0.0
    outside: float = 0.0  # people
    rows_placed: int = 0
    rows_inside: int = 0
    unplaced: int = 0  # rows
    uncounted: int = 0  # rows in the domain
    is_thinned: bool = False  # whether the places are only one for each square
    _xy: list[Array] = field(default_factory=list)
    _counts: list[Array] = field(default_factory=list)

    def add(self, rows: Rows) -> None:
        """Take in a chunk of points as they were read."""
        assert rows.weights is not None
        plane, is_inside = self.placement.place(rows.xy)
        counts = rows.weights[is_inside]
        self.total += float(np.nansum(counts))
        self.outside += float(np.nansum(rows.weights[~is_inside]))
        self.rows_placed += len(plane)
        self.rows_inside += len(counts)
        self.unplaced += rows.missing
        self.uncounted += int(np.isnan(counts).sum())
        self._xy.append(plane[is_inside])
        self._counts.append(counts)
        if sum(map(len, self._counts)) > 2 * MOST_PLACES:
            self.places()

    def places(self) -> tuple[Array, Array]:
        """Return the distinct places (n, 2), and their counts (n,), which are NaN where some or all are missing."""
        xy, counts = np.concatenate(self._xy), np.concatenate(self._counts)
        if not self.is_thinned:
            xy, counts = _merged(xy, counts, place_keys(xy))
            self.is_thinned = len(xy) > MOST_PLACES
        if self.is_thinned:
            low, high = self.placement.box
            cells = ((xy - low) / (high - low) * SQUARES).astype(np.intp)
            square = np.ravel_multi_index(tuple(cells.T), (SQUARES + 1,) * len(low), mode="clip")
            kind = np.where(np.isnan(counts), 2, counts > 0)  # so that the place that is kept is like the others
            xy, counts = _merged(xy, counts, 3 * square + kind)
        self._xy, self._counts = [xy], [counts]
        return xy, counts


def _merged(xy: Array, counts: Array, keys: Array) -> tuple[Array, Array]:
    """Return one place for each key, with the sum of its counts. That is NaN if some are missing and the rest are 0."""
    _, first, place = np.unique(keys, return_index=True, return_inverse=True)
    sums = np.bincount(place, np.nan_to_num(counts), len(first))
    has_missing = np.bincount(place, np.isnan(counts), len(first)) > 0
    return xy[first], np.where(has_missing & (sums == 0), np.nan, sums)


class PointPopulation(Population):
    """The people at the points of a census that lie in a domain."""

    def __init__(self, census: PointCensus, domain: PlanarDomain, survey: _Survey) -> None:
        self._census = census
        self._survey = survey
        self._domain = domain
        self._short_reach = short_reach(domain)
        self._walls = walls_of(domain)
        self._lock = Lock()  # for the reaches
        xy, counts = survey.places()
        has_people = counts > 0
        self.total = survey.total
        self.places = None if survey.is_thinned else Rows(xy[has_people], counts[has_people])
        self._is_unknown = np.isnan(counts)
        self._all = KDTree(xy, balanced_tree=False)
        self._peopled = self._all if has_people.all() else KDTree(xy[has_people], balanced_tree=False)
        self._reaches = np.full(self._peopled.n, np.nan)  # filled in as they are needed

    @property
    def flat(self) -> Population:
        return self if self._domain.flat is self._domain else self._on_flat_map

    @cached_property
    def _on_flat_map(self) -> Population:
        flat = self._domain.flat
        return PointPopulation(self._census, flat, self._census.survey(flat, self._survey.placement.points_crs))

    def within(self, polygons: Array) -> Array:
        people = np.zeros(len(polygons))
        for xy, counts in self._chunks():
            points = shapely.STRtree(shapely.points(self._domain.flattened(xy)))
            polygon, point = points.query(polygons, "intersects")
            inner_polygon, inner_point = points.query(polygons, "contains_properly")
            # A point on the border between polygons is shared by them, so that their sums add up.
            is_on_border = ~np.isin(polygon * len(xy) + point, inner_polygon * len(xy) + inner_point)
            sharers = np.where(is_on_border, np.bincount(point, is_on_border, len(xy))[point], 1)
            people += np.bincount(polygon, counts[point] / sharers, len(polygons))
        return people

    def account(self) -> dict[str, Any]:
        table = self._census.table
        notes = list(table.notes)
        if self._survey.uncounted:
            notes.append(f"{counted(self._survey.uncounted, 'point')} with no count")
        if self._survey.unplaced:
            notes.append(f"left out {counted(self._survey.unplaced, 'row')} with no coordinate")
        return {
            "kind": "points",
            "file": self._census.file,
            "column": None if table.column is None else table.column.name,
            "total": self.total,
            "outside": self._survey.outside,
            "unknown": [],
            "notes": notes,
        }

    def _on_corners(self, mesh: Mesh) -> Array:
        people = np.zeros((len(mesh.triangles), 3))
        for xy, counts in self._chunks():
            people += on_corners(mesh, xy, counts)
        return people

    def _chunks(self) -> Iterator[tuple[Array, Array]]:
        """Pass once over the places (k, 2) with people in the domain, and their counts (k,)."""
        if self.places is not None:
            chunks = in_chunks(self.places)
        else:
            chunks = map(self._survey.placement.used, self._census.table.chunks())
        for rows in chunks:
            assert rows.weights is not None
            has_people = rows.weights > 0
            yield rows.xy[has_people], rows.weights[has_people]

    def _homes_of_block(self, xy: Array) -> Homes:
        distances, nearest = self._peopled.query(xy)
        homes = Homes(self._peopled.data[nearest], np.full(len(xy), Ground.PEOPLED, np.int8))
        far = np.flatnonzero(distances > self._short_reach)
        far = far[distances[far] > self._reach_of(nearest[far])]
        is_unreached = np.isnan(self._reaching(xy[far], WITNESSES)).all(axis=(1, 2))
        homes.ground[far[is_unreached]] = Ground.EMPTY

        blocked = np.flatnonzero((homes.ground == Ground.PEOPLED) & ~self._walls.is_clear(xy, homes.xy))
        homes.xy[blocked] = self._walls.on_same_side(xy[blocked], homes.xy[blocked], self._reaching)

        if self._is_unknown.any():
            _, nearest_of_all = self._all.query(xy)
            homes.ground[self._is_unknown[nearest_of_all]] = Ground.UNKNOWN
        return homes

    def _reaching(self, xy: Array, count: int) -> Array:
        """Return (k, j, 2) the places with people nearest to points (k, 2), with NaN for any that do not reach them."""
        ranks = np.arange(1, min(count, self._peopled.n) + 1)
        distances, nearest = self._peopled.query(xy, ranks)
        is_reached = distances <= self._reach_of(nearest)
        return np.where(is_reached[..., None], self._peopled.data[nearest], np.nan)

    def _reach_of(self, places: Array) -> Array:
        """Return how far the ground of each of those places with people extends."""
        with self._lock:
            new = np.unique(places[np.isnan(self._reaches[places])])
            # With fewer neighbours than that, the spacing is infinite, and the places reach everywhere.
            spacing, _ = self._all.query(self._peopled.data[new], [NEIGHBOURS + 1])
            self._reaches[new] = np.maximum(SPACINGS * spacing[:, 0], self._short_reach)
        return self._reaches[places]
