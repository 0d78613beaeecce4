"""How points as given become points of the domain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.crs import convert
from femkde.geometry.interior import NOWHERE
from femkde.geometry.projection import Projection
from femkde.tables.source import Rows

MODES = ("warn", "drop", "snap", "error")


class Inside(Protocol):
    """A region of the line or the plane."""

    def contains(self, xy: Array) -> Array: ...
    def nearest(self, xy: Array) -> Array: ...


@dataclass(frozen=True)
class Interval:
    """A box with corners `low` and `high` (d,), which may be infinite."""

    low: Array
    high: Array

    def contains(self, xy: Array) -> Array:
        """(n,) booleans. The ends are inside, to round-off."""
        slack = 1e-12 * np.abs(np.nan_to_num([self.low, self.high], posinf=0, neginf=0)).max()
        return ((xy >= self.low - slack) & (xy <= self.high + slack)).all(axis=1)

    def nearest(self, xy: Array) -> Array:
        """(n, d) nearest points of the box."""
        return np.clip(xy, self.low, self.high)


@dataclass(frozen=True)
class Placement:
    """The way into the plane, the region there with its bounding box (2, d), and what to do with points outside."""

    region: Inside
    box: Array
    outside: str
    projection: Projection | None = None
    points_crs: Any = None
    domain_crs: Any = None
    fitted: bool = False  # whether the region is only a box around the points
    excluded: tuple[Any, ...] = ()  # the polygons that were cut out of it, in the domain's coordinates

    def __post_init__(self) -> None:
        if not isinstance(self.outside, str) or self.outside not in MODES:
            raise InputError(f"outside must be one of {', '.join(MODES)}, not {self.outside!r}.")

    @classmethod
    def on(cls, domain: PlanarDomain, outside: str, points_crs: Any = None) -> Placement:
        """For points in `points_crs`, or in the domain's own system."""
        box = np.reshape(domain.interior.shape.bounds, (2, 2))
        same = points_crs is None or points_crs == domain.crs
        system = None if same else points_crs
        return cls(domain.interior, box, outside, domain.projection, system, domain.crs, domain.fitted, domain.excluded)

    @classmethod
    def within(cls, box: Array, outside: str) -> Placement:
        """For a plain box (2, d)."""
        return cls(Interval(*box), box, outside)

    def to_plane(self, xy: Array) -> Array:
        """Finite points (n, d) of the plane."""
        if self.points_crs is not None:
            xy = np.nan_to_num(convert(xy, self.points_crs, self.domain_crs), nan=NOWHERE, posinf=NOWHERE)
        return xy if self.projection is None else self.projection.to_plane(xy)

    def place(self, xy: Array) -> tuple[Array, Array]:
        """Points in the plane, moved in if they are to be snapped, and which of them (n,) are used."""
        plane = self.to_plane(xy)
        used = self.region.contains(plane)
        if self.outside == "snap" and not used.all():
            plane = plane.copy()
            plane[~used] = self.region.nearest(plane[~used])
            used[:] = True
        return plane, used

    def used(self, rows: Rows) -> Rows:
        """The rows that are used, in the plane."""
        plane, used = self.place(rows.xy)
        return replace(rows, xy=plane).take(used)
