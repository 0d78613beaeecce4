"""What every kind of population offers, before and after it is laid on a domain."""

from __future__ import annotations

from abc import ABC, abstractmethod
from enum import IntEnum
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.base.parallel import ordered_map
from femkde.domains.planar import PlanarDomain
from femkde.geometry.mesh import Mesh
from femkde.population.spread import Districts
from femkde.tables.source import Rows

if TYPE_CHECKING:
    from femkde.io.layers import Layer

BLOCK = 65_536  # points whose homes are sought at a time, which bounds the memory for their candidates


class Ground(IntEnum):
    """Whether anybody lives where an event is."""

    PEOPLED = 0  # somebody does
    NEARBY = 1  # nobody lives at the very spot, but somebody does within a short reach
    EMPTY = 2  # nobody lives within that reach
    UNKNOWN = 3  # the count there is missing


class Homes(NamedTuple):
    """The place `xy` (k, 2) of the plane at which each event counts, and the `Ground` (k,) on which it happened."""

    xy: Array
    ground: Array


class Census(ABC):
    """A population that is opened and checked, but not yet on a domain.

    Attributes:
        outline: all of its districts, which can serve as the domain, or None for points and rasters.
    """

    outline: Layer | None = None

    @abstractmethod
    def in_domain(self, domain: PlanarDomain, points_crs: Any = None) -> Population:
        """Return the people in the domain, and give every warning and error about them.

        `points_crs` is the system of the events. Points and districts that name none may be in it too.
        """


class Population(ABC):
    """The people in a domain.

    Attributes:
        total: how many there are.
        unknown: the part of the plane that lies in districts with no count. It may be empty.
        places: for a population of points, the distinct places with people, in the plane, unless they are very many.
        districts: for a population of polygons, those with people.
        members: what a message calls that which the total counts.
        where_unknown, unknown_label: what a message and a legend say of the `unknown` part.
    """

    total: float
    unknown: shapely.Geometry = shapely.Polygon()
    places: Rows | None = None
    districts: Districts | None = None
    members = "people"
    where_unknown = "where the population has no count"
    unknown_label = "population unknown"

    @property
    def flat(self) -> Population:
        """The same people on the flat map of their domain."""
        return self

    def on(self, mesh: Mesh) -> Array:
        """Return (m, 3) the people in each triangle, shared among its corners as points are. They add to `total`."""
        people = np.maximum(self._on_corners(mesh), 0)
        return people * (self.total / people.sum())

    def homes(self, xy: Array) -> Homes:
        """Return where events at points (k, 2) of the plane count, and on what ground they are."""
        starts = range(0, max(len(xy), 1), BLOCK)
        blocks = list(ordered_map(self._homes_of_block, (xy[start : start + BLOCK] for start in starts)))
        return Homes(*map(np.concatenate, zip(*blocks, strict=True)))

    @abstractmethod
    def within(self, polygons: Array) -> Array:
        """Return (k,) the people inside both the domain and each of the valid polygons of the plane."""

    @abstractmethod
    def account(self) -> dict[str, Any]:
        """Return plain values for a summary.

        The keys are kind, file, column, total, outside (None for a raster, of which only a part is read), unknown (the
        names of what has no count) and notes.
        """

    @abstractmethod
    def _on_corners(self, mesh: Mesh) -> Array:
        """Return (m, 3) the people at the corners, before round-off in their total is mended."""

    @abstractmethod
    def _homes_of_block(self, xy: Array) -> Homes:
        """Return the homes of at most `BLOCK` points."""


def on_corners(mesh: Mesh, xy: Array, people: Array) -> Array:
    """Return (m, 3) the people (k,) at points (k, 2), shared among the corners of their nearest triangles."""
    triangle, u, v = mesh.locate(xy)
    return summed_by_cell(mesh, triangle, people[:, None] * np.column_stack([1 - u - v, u, v]))


def summed_by_cell(mesh: Mesh, cell: Array, shares: Array) -> Array:
    """Return (m, corners) the sums of shares (k, corners), of which each row belongs to its `cell` (k,)."""
    sums = [np.bincount(cell, column, len(mesh.cells)) for column in shares.T]
    return np.column_stack(sums).astype(float, copy=False)
