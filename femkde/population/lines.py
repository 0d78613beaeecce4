"""A column of a network's lines, such as their traffic, as the population of a rate.

The column holds all along a line, so a line's population is that number times its length.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.domains.network import NetworkDomain
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError, counted, prefixed, warn
from femkde.geometry.mesh import Mesh
from femkde.geometry.network import Network
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import as_region, stretches_of
from femkde.io.features import Features
from femkde.population.base import Census, Ground, Homes, Population, summed_by_cell
from femkde.population.counts import OPTION, find_counts, given_counts, numeric_columns
from femkde.population.line_districts import LineDistricts
from femkde.tables.source import Rows
from femkde.tables.table import MemoryTable

PIECES_FOR_A_PLACE = 40  # of the lines, on average, which give its share of them to a few percent
CLEAR = 0.1  # of the length that lines share: fewer exceptions do not put the rule for all of it in doubt


class LineCensus(Census):
    """The `values` (k,) of the `column` for each of the lines, with NaN for those that are missing."""

    def __init__(self, lines: Features, column: Column | None) -> None:
        self.file = lines.name
        self.column = column if isinstance(column, str) else None
        self.notes: tuple[str, ...] = ()
        rows = range(1, len(lines.geometries) + 1)
        table = MemoryTable(lines.name, list(lines.attributes), list(lines.attributes.values()), rows)
        if self.column in lines.varying:
            raise InputError(
                f"In {lines.name}, {self.column!r} differs between the vertices of one line. Give each stretch with "
                "its own value a name of its own, in a column such as 'line'."
            )
        if column is None or (self.column is not None and not lines.attributes):
            raise InputError(
                f"A rate on a network needs a number for each line, such as its traffic. Give those with {OPTION}. "
                f"The lines' columns with numbers: {numeric_columns(table) or 'none'}."
            )
        with prefixed("The network"):
            if self.column is None:
                self.values, self.notes = given_counts(column, len(rows), lines.row_labels, "lines")
                return
            counts = find_counts(table, self.column)
            assert counts is not None  # it is named
            self.values, self.notes = counts.read(table.all_rows([counts.index]), 0), counts.notes

    def in_domain(self, domain: PlanarDomain, points_crs: Any = None) -> Population:
        assert isinstance(domain, NetworkDomain)
        return LinePopulation(self, domain)


class LinePopulation(Population):
    """The values `of_lines` (k,) along their `network`. Lines whose value is 0 or missing have no rate."""

    def __init__(self, census: LineCensus, domain: NetworkDomain) -> None:
        self._census, self._domain, self.network = census, domain, domain.network
        self.of_lines = np.nan_to_num(census.values)
        self._sections = domain.network.sections
        name = census.column or "traffic"
        unit_length, unit_name = domain.unit(None)
        values, self._notes = _values_of_sections(self.of_lines, self.network)
        self._densities = values / unit_length

        self.total = float(self._densities @ self._sections.lengths)
        if not self.total:
            raise InputError(f"The {name} of every line is 0 or missing. Choose another column with {OPTION}.")
        self.unknown = as_region(self._sections.take(values == 0))
        self.members = f"{name}-{unit_name}"  # as in vehicle-km
        self.where_unknown = f"on lines whose {name} is 0 or missing"
        self.unknown_label = f"no {name}"

    def density_at(self, positions: Array) -> Array:
        """Return the population (k,) for each unit of the plane's length, at positions (k,) of the axis."""
        return self._densities[np.searchsorted(self._sections.starts, positions, "right") - 1]

    def within(self, polygons: Array) -> Array:
        pieces = stretches_of(polygons).cut_at(self._sections.starts)
        return np.bincount(pieces.owner, self.density_at(pieces.middles) * pieces.lengths, len(polygons))

    def at_junctions(self, with_all_ends: bool) -> Rows:
        """Return the places where links meet, each with the population of its half of every link there.

        A dead end leaves its half to the other end. With all ends, it is a place too, as is every end of a line.
        """
        stretches = self._sections if with_all_ends else self.network.links
        pieces = stretches._replace(owner=np.arange(len(stretches.owner))).cut_at(self._sections.starts)
        on_stretches = np.bincount(pieces.owner, self.density_at(pieces.middles) * pieces.lengths)
        ends = self.network.at(np.column_stack([stretches.starts, stretches.stops]))
        places, place, counts = np.unique(ends[..., 0] + 1j * ends[..., 1], return_inverse=True, return_counts=True)
        is_met = counts[place.reshape(-1, 2)] > 1
        claims = is_met | with_all_ends
        shares = claims / np.maximum(claims.sum(axis=1, keepdims=True), 1)
        amounts = np.bincount(place.ravel(), (on_stretches[:, None] * shares).ravel())
        return Rows(np.column_stack([places.real, places.imag]), amounts).take(amounts > 0)

    def by_line(self, at_centroids: bool) -> LineDistricts:
        """Return the user's lines that have any population, each at its middle or its centroid."""
        section, line = self.network.lines_of_sections
        has_value = self.of_lines[line] > 0
        section, line = section[has_value], line[has_value]
        shares = self.of_lines[line] / np.bincount(section, self.of_lines[line])[section]
        amounts = shares * (self._densities * self._sections.lengths)[section]

        lines, number = np.unique(line, return_inverse=True)
        shapes = shapely.transform(self._domain.features.geometries[lines], self._domain.projection.to_plane)
        if at_centroids:
            points = shapely.centroid(shapes)
        else:
            points = shapely.line_interpolate_point(shapes, 0.5, normalized=True)
        xy = self._domain.interior.nearest(shapely.get_coordinates(points))
        return LineDistricts(self.network, self._sections.take(section)._replace(owner=number), amounts, xy)

    def by_section(self) -> LineDistricts:
        """Return the sections that have any population, each at its middle."""
        peopled = np.flatnonzero(self._densities)
        stretches = self._sections.take(peopled)._replace(owner=np.arange(len(peopled)))
        amounts = self._densities[peopled] * stretches.lengths
        return LineDistricts(self.network, stretches, amounts, self.network.at(stretches.middles))

    def density_beside(self, xy: Array) -> Array:
        """Return the sum (k,) of the densities in every direction from points (k, 2) on the lines."""
        spots = self.network.spots_of(xy)
        return np.bincount(spots.point, self.density_at(spots.position), len(xy))

    def spread_evenly(self, count: int) -> Array:
        """Return points (count, 2) that each stand for an equal share of the population."""
        amounts = self._densities * self._sections.lengths
        so_far = np.cumsum(amounts)
        wanted = (np.arange(count) + 0.5) / count * so_far[-1]
        section = np.searchsorted(so_far, wanted)
        return self.network.at(self._sections.stops[section] - (so_far[section] - wanted) / self._densities[section])

    def nearest_to(self, places: KDTree) -> Array:
        """Return the population (k,) to which each of the places is the nearest, as the crow flies."""
        longest = self.network.length / (PIECES_FOR_A_PLACE * places.n)
        pieces = self._sections.cut(np.ceil(self._sections.lengths / longest).astype(np.intp))
        _, nearest = places.query(self.network.at(pieces.middles))
        return np.bincount(nearest, self.density_at(pieces.middles) * pieces.lengths, places.n)

    def account(self) -> dict[str, Any]:
        census = self._census
        notes = [*census.notes, *self._notes]
        if n_without := int(np.count_nonzero(~(census.values > 0))):
            notes.append(f"{counted(n_without, 'line')} with 0 or no value, and so with no rate")
        return {
            "kind": "lines",
            "file": census.file,
            "column": census.column,
            "total": self.total,
            "unit": self.members,
            "outside": 0.0,
            "unknown": [],
            "notes": notes,
        }

    def _on_corners(self, mesh: Mesh) -> Array:
        assert isinstance(mesh, NetworkMesh)
        pieces = mesh.stretches.cut_at(self._sections.starts)
        cell, share = mesh.locator.locate_on_axis(pieces.middles)
        amounts = self.density_at(pieces.middles) * pieces.lengths
        return summed_by_cell(mesh, cell, amounts[:, None] * np.column_stack([1 - share, share]))

    def _homes_of_block(self, xy: Array) -> Homes:
        """An event counts where it is. One at which lines meet does so if any of them has a value."""
        has_value = self.density_beside(xy) > 0
        return Homes(xy, np.where(has_value, Ground.PEOPLED, Ground.UNKNOWN).astype(np.int8))


def _values_of_sections(values: Array, network: Network) -> tuple[Array, list[str]]:
    """Return the value (j,) of each section, or 0 if it has none, and a note on what was made of repeated lines.

    If the lines that share a section mostly agree, they are copies. Otherwise each has the traffic of its direction.
    """
    section, line = network.lines_of_sections
    has_value = values[line] > 0
    section, own_values = section[has_value], values[line[has_value]]
    lengths = network.sections.lengths
    sums, copies = np.bincount(section, own_values, len(lengths)), np.bincount(section, minlength=len(lengths))
    if copies.max() <= 1:
        return sums, []

    means = sums / np.maximum(copies, 1)
    differs = np.bincount(section, ~np.isclose(own_values, means[section], atol=0), len(lengths)) > 0
    differing = lengths[differs].sum() / lengths[copies > 1].sum()
    are_added = differing > 0.5
    note = "lines that lie on each other mostly have the same value, which counts once"
    if are_added:
        note = "lines that lie on each other mostly have different values, which are added, as for two directions"
    if CLEAR < differing < 1 - CLEAR:
        warn(
            f"Where lines lie on each other, their values differ on {differing:.0%} of the length, so they are all "
            f"{'added' if are_added else 'averaged'}. To be sure, give each street once, with its whole traffic."
        )
    return sums if are_added else means, [note]
