"""`LineDistricts`: lines of a network of which only the count of events is known, as that of a district may be."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely
from scipy import sparse
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, components, first_with_each
from femkde.geometry.network import Network, Stretches
from femkde.geometry.network_mesh import NetworkMesh
from femkde.geometry.network_shapes import as_region, laid_out
from femkde.tables.source import Rows

SPOTS = 4  # along each stretch, so that a mesh for them resolves it


@dataclass(frozen=True)
class LineDistricts:
    """Districts that own `stretches` (j,) with those `amounts` (j,) of population, and stand at places `xy` (k, 2)."""

    network: Network
    stretches: Stretches
    amounts: Array
    xy: Array

    @cached_property
    def people(self) -> Array:
        """The population (k,) of each district."""
        return np.bincount(self.stretches.owner, self.amounts)

    @property
    def shares(self) -> Array:
        """The share (k,) of each district that is inside the domain, which is all of it."""
        return np.ones(len(self.xy))

    @property
    def spots(self) -> Array:
        """Points (i, 2) along all the stretches."""
        return self.network.at(self.stretches.cut(np.full(len(self.amounts), SPOTS)).middles)

    def merged(self, resolution: float) -> LineDistricts:
        """Return the districts with those joined whose places are nearer than that, as a road's two directions are."""
        group = components(len(self.xy), *KDTree(self.xy).query_pairs(resolution, output_type="ndarray").T)
        stretches = self.stretches._replace(owner=group[self.stretches.owner])
        return replace(self, stretches=stretches, xy=self.xy[first_with_each(group)])

    def weights(self, places: KDTree, reach: float, rows: Rows) -> Array:
        """Return the weight (k,) of the rows in each district: within reach of its place, or else on its lines.

        `places` is the tree of the districts' own.
        """
        distances, nearest = places.query(rows.xy, distance_upper_bound=reach)
        is_at_place = np.isfinite(distances)
        at_places = np.bincount(nearest[is_at_place], rows.weights_or_ones[is_at_place], len(self.xy))
        return at_places + self._weights_on_lines(rows.take(~is_at_place))

    def whole(self, region: shapely.Geometry) -> shapely.Geometry:
        """Return the region of the districts whose places lie in a region of the plane."""
        is_held = shapely.intersects_xy(region, *self._laid_out.T)
        return as_region(self.stretches.take(is_held[self.stretches.owner]))

    def within(self, amounts: Array, regions: Array) -> Array:
        """Return how much (i,) of the districts' amounts (k,) lies in regions (i,) that hold only whole stretches."""
        parts, region = shapely.get_parts(regions, return_index=True)
        stretch, part = shapely.STRtree(parts).query(shapely.points(laid_out(self.stretches.middles)))
        on_stretches = amounts[self.stretches.owner] * self._shares_of_stretches
        return np.bincount(region[part], on_stretches[stretch], len(regions)).astype(float)

    def to_nodes(self, mesh: Mesh) -> sparse.csr_array:
        """Return the matrix (n, k) that shares each district's amount among the nodes, as its population lies."""
        assert isinstance(mesh, NetworkMesh)
        pieces = self.stretches._replace(owner=np.arange(len(self.amounts))).cut_at(mesh.stretches.starts)
        of_district = (self._shares_of_stretches / self.stretches.lengths)[pieces.owner] * pieces.lengths
        cell, along = mesh.locator.locate_on_axis(pieces.middles)
        entries = of_district[:, None] * np.column_stack([1 - along, along])
        district = np.repeat(self.stretches.owner[pieces.owner], 2)
        shape = len(mesh.nodes), len(self.xy)
        return sparse.csr_array((entries.ravel(), (mesh.cells[cell].ravel(), district)), shape)

    def _weights_on_lines(self, rows: Rows) -> Array:
        """Return the weight (k,) on each district's stretches. Those that lie on each other share by their amounts."""
        starts, first, section = np.unique(self.stretches.starts, return_index=True, return_inverse=True)
        spots = self.network.spots_of(rows.xy)
        under = np.maximum(np.searchsorted(starts, spots.position, "right") - 1, 0)
        is_on_it = (starts[under] <= spots.position) & (spots.position < self.stretches.stops[first[under]])
        on_sections = np.bincount(under, spots.shared(rows.weights_or_ones, is_on_it), len(starts))
        shares = self.amounts / np.bincount(section, self.amounts)[section]
        return np.bincount(self.stretches.owner, on_sections[section] * shares)

    @cached_property
    def _shares_of_stretches(self) -> Array:
        return self.amounts / self.people[self.stretches.owner]

    @cached_property
    def _laid_out(self) -> Array:
        positions, _ = self.network.nearest(self.xy)
        return laid_out(positions)
