"""Districts with a count: reading them, cutting them to a domain, and warning of what is amiss."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.domains.polygons import polygons_in_plane
from femkde.errors import InputError, counted, prefixed, warn
from femkde.geometry.crs import fits_degrees, parse_crs
from femkde.geometry.rings import polygonal
from femkde.io.features import Features
from femkde.io.layers import layer_of_features
from femkde.population.base import Census, Population
from femkde.population.clipping import cut_to
from femkde.population.counts import find_counts, given_counts, no_column
from femkde.population.even import EvenPopulation
from femkde.population.lookup import PolygonLookup
from femkde.population.spread import Districts
from femkde.tables.numbers import has_text, to_labels
from femkde.tables.table import MemoryTable

SLIVER = 1e-3  # of a district, or of the domain if that is smaller: with less inside, the two only share a border
LEAST_REST = 0.02  # of a district: if an exclusion leaves less, it was meant to remove the district and its people
OVERLAP = 0.1  # of the smaller of two districts: less is only a border that was drawn twice
ROUND_OFF = 1e-9  # of a district: with less outside the domain, all of it is inside
UNIQUE = 0.9  # of the districts, whose names differ if they are their own names and not those of their regions
NAMED = 8  # districts that a warning names, so that it stays readable
NAME_COLUMN = re.compile(r"(?i)name|nm$|^nom|naam|label|title")


class DistrictCensus(Census):
    """Polygons with a count each, from the `file` if there is one."""

    def __init__(self, features: Features, column: Column | None, file: str | None) -> None:
        self.outline = layer_of_features(features)
        self._features = features
        self._file = file
        self._notes = list(features.notes)
        self._column = None
        rows = range(1, len(features.geometries) + 1)
        self._table = MemoryTable(features.name, list(features.attributes), list(features.attributes.values()), rows)
        if column is not None and not isinstance(column, str):
            self._counts, notes = given_counts(column, len(rows), features.row_labels)
            self._notes += notes
            return
        found = find_counts(self._table, column) if features.attributes else None
        if found is None:
            raise no_column(self._table)
        self._column = found.name
        self._notes += found.notes
        self._counts = found.read(self._table.all_rows([found.index]), 0)

    def in_domain(self, domain: PlanarDomain, points_crs: Any = None) -> Population:
        with prefixed("The population"):
            return self._in_domain(domain, parse_crs(points_crs))

    def _in_domain(self, domain: PlanarDomain, points_crs: Any) -> Population:
        name = self._features.name
        whole, inside = self._in_plane(domain, points_crs)
        areas = shapely.area(inside)
        habitable = _habitable_areas(whole, domain)
        shares = np.divide(areas, habitable, out=np.zeros(len(areas)), where=areas > 0).clip(0, 1)
        people = np.nan_to_num(self._counts) * shares
        is_touched = areas > SLIVER * np.minimum(habitable, domain.area)
        if not is_touched.any():
            raise InputError(f"None of the polygons of {name} reaches into the domain. Check their coordinate system.")
        if not people[is_touched].any():
            raise InputError(
                f"Every count of {name} in the domain is zero or missing. Check the column and the domain."
            )

        uncounted = np.flatnonzero(is_touched & np.isnan(self._counts))
        if len(uncounted):
            warn(
                f"There is no count for {counted(len(uncounted), 'district')} of {name}, so the rate there is "
                f"unknown: {self._listed(uncounted)}. Write 0 if nobody lives there."
            )
        peopled = np.flatnonzero(people > 0)
        lookup = PolygonLookup(inside[peopled])
        overlapping = _overlapping_pairs(lookup)
        self._warn_of_overlaps(peopled[overlapping])
        if not len(overlapping):
            self._warn_of_split_districts(peopled)

        notes = [*self._notes, "people are taken to live evenly in each district"]
        cut = int(np.count_nonzero(is_touched & (people > 0) & (shares < 1 - SLIVER)))
        if cut:
            notes.append(f"{counted(cut, 'district')} partly outside the domain, counted by the share of area inside")
        facts = {
            "kind": "polygons",
            "file": self._file,
            "column": self._column,
            "total": float(people.sum()),
            "outside": float(np.nansum(self._counts * np.where(shares < 1 - ROUND_OFF, 1 - shares, 0))),
            "unknown": self._names(uncounted),
            "notes": notes,
        }
        unknown = _without_peopled(inside[uncounted], lookup)
        shares[shares > 1 - SLIVER] = 1  # so that a district that only shares a border keeps whole counts
        districts = Districts(lookup, people[peopled], whole[peopled], shares[peopled])
        return EvenPopulation(domain, _without_copies(districts) if len(overlapping) else districts, unknown, facts)

    def _in_plane(self, domain: PlanarDomain, points_crs: Any) -> tuple[Array, Array]:
        """Return the districts (k,) in the plane, and their parts (k,) in the domain.

        Those that name no system are in the domain's, unless they then miss it and the events are in another.
        """
        features = self._features
        whole = polygons_in_plane(features, domain)
        inside = cut_to(whole, domain.interior.shape)
        if features.crs is not None or points_crs is None or shapely.area(inside).any():
            return whole, inside
        if points_crs.is_geographic and not fits_degrees(shapely.total_bounds(features.geometries)):
            return whole, inside
        whole = polygons_in_plane(replace(features, crs=points_crs), domain)
        return whole, cut_to(whole, domain.interior.shape)

    def _warn_of_overlaps(self, pairs: Array) -> None:
        """Warn of the districts in those pairs (k, 2), whose people may be counted twice."""
        if len(pairs):
            first, second = self._names(pairs[0])
            warn(
                f"{len(np.unique(pairs)):,} districts of {self._features.name} overlap others, as {first} and {second} "
                "do, and their people are added. That is right for age groups. If it holds several years, or districts "
                "and the regions that they make up, people are counted twice: keep one polygon for each place."
            )

    def _warn_of_split_districts(self, peopled: Array) -> None:
        """Warn of rows that repeat a name and a count, as the parts of a district do that was split into polygons."""
        counts = self._counts[peopled]
        if len(np.unique(counts)) == len(counts):
            return
        labels = self._labels()
        rows = Counter((labels[district], self._counts[district]) for district in peopled.tolist() if labels[district])
        are_names_unique = len({name for name, _ in rows}) >= UNIQUE * len(rows)
        do_counts_differ = len({count for _, count in rows}) >= len(rows) / 2 > 1
        repeated = [(name, count * (copies - 1)) for (name, count), copies in rows.items() if copies > 1]
        if repeated and are_names_unique and do_counts_differ:
            warn(
                f"The name and the count of {counted(len(repeated), 'district')} of {self._features.name}, such as "
                f"{repeated[0][0]}, stand in several rows. If those are parts of one district, "
                f"{sum(extra for _, extra in repeated):,.0f} people are counted again: dissolve the rows by name."
            )

    def _listed(self, districts: Array) -> str:
        names = ", ".join(self._names(districts[:NAMED]))
        return names if len(districts) <= NAMED else f"{names} and {len(districts) - NAMED:,} more"

    def _names(self, districts: Array) -> list[str]:
        """Return the names of some districts, from the likeliest column of text, or else the numbers of their rows."""
        if not len(districts):
            return []
        labels = self._labels()
        return [labels[district] or f"row {district + 1}" for district in districts.tolist()]

    def _labels(self) -> list[str | None]:
        """Return the column of text that tells most districts apart, of those named like names if there are any."""
        table = self._table
        others = [index for index, name in enumerate(table.columns) if name != self._column]
        heads = table.head(others).columns
        texts = {index: cells for index, cells in zip(others, heads, strict=True) if has_text(cells)}
        likely = [index for index in texts if NAME_COLUMN.search(table.columns[index])] or list(texts)
        if not likely:
            return [None] * len(table.rows)
        best = max(likely, key=lambda index: len(set(to_labels(texts[index]))))
        return to_labels(table.all_rows([best]).columns[0])


def _habitable_areas(districts: Array, domain: PlanarDomain) -> Array:
    """Return (k,) the areas of the districts, less the lakes and the sea that were cut out of the domain."""
    areas = shapely.area(districts)
    if not domain.excluded:
        return areas
    holes = [domain.projection.shape_to_plane(shape) for shape in domain.excluded]
    rest = areas - shapely.area(cut_to(districts, polygonal(shapely.union_all(holes))))
    return np.where(rest > LEAST_REST * areas, rest, areas)


def _overlapping_pairs(lookup: PolygonLookup) -> Array:
    """Return (k, 2) pairs of polygons that share much ground. Only those that hold another's middle are looked at."""
    polygons = lookup.polygons
    first, second = lookup.pairs(shapely.get_coordinates(shapely.point_on_surface(polygons)))
    differ = first != second
    first, second = first[differ], second[differ]
    shared = shapely.area(shapely.intersection(polygons[first], polygons[second]))
    smaller = np.minimum(shapely.area(polygons[first]), shapely.area(polygons[second]))
    return np.column_stack([first, second])[shared > OVERLAP * smaller]


def _without_copies(districts: Districts) -> Districts:
    """Return the districts with the people of equal polygons added, as when each has a row for every age group."""
    _, first, copy_of = np.unique(shapely.to_wkb(districts.whole), return_index=True, return_inverse=True)
    lookup = PolygonLookup(districts.lookup.polygons[first])
    return Districts(lookup, np.bincount(copy_of, districts.people), districts.whole[first], districts.shares[first])


def _without_peopled(uncounted: Array, peopled: PolygonLookup) -> shapely.Geometry:
    """Return the union of districts with no count, except where districts with people lie over them."""
    union = polygonal(shapely.union_all(uncounted))
    _, near = peopled.tree.query(uncounted)
    near = peopled.polygons[np.unique(near)]
    over = near[shapely.contains(union, shapely.point_on_surface(near))]
    return polygonal(union.difference(shapely.union_all(over))) if len(over) else union
