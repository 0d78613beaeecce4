"""`View`: the rectangle of a sheet that a picture shows, and how much of a field lies in it."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import reduce

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh, signed_areas
from femkde.geometry.network_mesh import SegmentMesh
from femkde.output.sheets import Sheet


@dataclass(frozen=True, eq=False)
class View:
    """The rectangle from the corner `low` (2,) to `high` (2,) of the sheet.

    It is `zoomed` if it may cut through the domain. Otherwise it frames whole parts of the domain.
    """

    sheet: Sheet
    low: Array
    high: Array
    zoomed: bool = False
    _areas: dict[Mesh, Array] = field(default_factory=dict, init=False)

    @property
    def centre(self) -> Array:
        """The middle (2,) of the rectangle."""
        return (self.low + self.high) / 2

    @property
    def aspect(self) -> float:
        """How many times as long a unit of y is drawn as a unit of x."""
        if not self.sheet.in_degrees:
            return 1.0
        return 1 / math.cos(math.radians(self.centre[1]))

    @property
    def size(self) -> Array:
        """The width and height (2,) as they are drawn, in units of x."""
        return (self.high - self.low) * (1, self.aspect)

    def samples(self, count: int) -> Array:
        """Return an even grid of points (count², 2) of the sheet, from edge to edge of the view."""
        x, y = np.meshgrid(*np.linspace(self.low, self.high, count).T)
        return np.column_stack([x.ravel(), y.ravel()])

    def relative(self, xy: Array) -> Array:
        """Return points (..., 2) of the sheet as shares of the view's width and height, from its lower left corner."""
        return (xy - self.low) / (self.high - self.low)

    def holds(self, xy: Array) -> Array:
        """Tell which points (n, 2) of the sheet are in view."""
        within = (xy >= self.low) & (xy <= self.high)
        return within[:, 0] & within[:, 1]

    def reaches(self, corners: Array, margin: float = 0) -> Array:
        """Tell which cells (m, corners, 2) of the sheet have bounds that come within the margin of the view."""
        low = reduce(np.minimum, corners.transpose(1, 0, 2))
        high = reduce(np.maximum, corners.transpose(1, 0, 2))
        return ((high >= self.low - margin) & (low <= self.high + margin)).all(axis=1)

    def share_of(self, density: Surface) -> float:
        """Return the share of the density's total that lies in view."""
        total = density.masses.sum()
        if total <= 0:
            return 1.0
        in_view = np.sum(self.areas(density.mesh) * density.values[density.mesh.cells])
        return min(float(in_view / total), 1.0)

    def areas(self, mesh: Mesh) -> Array:
        """Return the area in view that each corner of each cell stands for, so that linear fields integrate exactly."""
        if mesh not in self._areas:
            self._areas[mesh] = self._corner_shares(mesh) * mesh.areas[:, None]
        return self._areas[mesh]

    def cropped(self, surfaces: list[Surface]) -> list[Surface]:
        """Return the fields on only those cells that are wholly or partly in view."""
        parts = {mesh: self._part_in_view(mesh) for mesh in {surface.mesh for surface in surfaces}}
        cropped = []
        for surface in surfaces:
            part, kept_nodes = parts[surface.mesh]
            cropped.append(Surface(surface.domain, part, surface.values[kept_nodes]))
        return cropped

    def _part_in_view(self, mesh: Mesh) -> tuple[Mesh, Array]:
        """Return the mesh of the cells that are wholly or partly in view, and the old numbers (k,) of its nodes."""
        is_seen = self.areas(mesh).any(axis=1)
        kept_nodes, renumbered = np.unique(mesh.cells[is_seen], return_inverse=True)
        nodes, cells = mesh.nodes[kept_nodes], renumbered.reshape(-1, mesh.dimension + 1)
        if isinstance(mesh, SegmentMesh):
            return SegmentMesh(nodes, cells, lengths=mesh.lengths[is_seen]), kept_nodes
        return Mesh(nodes, cells), kept_nodes

    def _corner_shares(self, mesh: Mesh) -> Array:
        """Return the share of its cell's area that each corner (m, corners) stands for in the view."""
        placed = self.sheet.mesh(mesh)
        corners = placed.nodes[placed.cells]
        inside = self.holds(placed.nodes)[placed.cells].all(axis=1)
        cut = np.flatnonzero(self.reaches(corners) & ~inside)
        shares = np.zeros(mesh.cells.shape)
        shares[placed.source_cells[inside]] = 1 / (mesh.dimension + 1)
        shares_of = self._shares_of_cut if mesh.dimension == 2 else self._shares_of_cut_segments
        np.add.at(shares, placed.source_cells[cut], shares_of(corners[cut]))
        return shares

    def _shares_of_cut_segments(self, ends: Array) -> Array:
        """Share out the part in view of each segment (k, 2, 2) between its ends, as at that part's middle."""
        shares = np.zeros((len(ends), 2))
        segments = shapely.linestrings(ends)
        parts = shapely.intersection(segments, shapely.box(*self.low, *self.high))
        seen = shapely.length(parts) > 0
        along = shapely.line_locate_point(segments[seen], shapely.centroid(parts[seen]), normalized=True)
        seen_shares = shapely.length(parts[seen]) / shapely.length(segments[seen])
        shares[seen] = np.column_stack([1 - along, along]) * seen_shares[:, None]
        return shares

    def _shares_of_cut(self, corners: Array) -> Array:
        """Share out the part in view of each triangle (k, 3, 2) among its corners, as at that part's centroid."""
        shares = np.zeros((len(corners), 3))
        parts = shapely.intersection(shapely.polygons(corners), shapely.box(*self.low, *self.high))
        seen = shapely.area(parts) > 0
        corners, parts = corners[seen], parts[seen]
        whole = signed_areas(corners)
        centroids = shapely.get_coordinates(shapely.centroid(parts))
        seen_shares = shapely.area(parts) / np.abs(whole)
        for corner in range(3):
            facing = corners.copy()
            facing[:, corner] = centroids
            barycentric_weights = signed_areas(facing) / whole
            shares[seen, corner] = barycentric_weights * seen_shares
        return shares
