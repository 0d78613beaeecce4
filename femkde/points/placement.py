"""How points as given become points of the domain."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.errors import InputError
from femkde.geometry.crs import convert
from femkde.geometry.interior import NOWHERE, Near
from femkde.geometry.projection import Projection
from femkde.tables.source import Rows

if TYPE_CHECKING:
    from pyproj import CRS

MODES = ("warn", "drop", "snap", "error")
ROUND_OFF = 1e-12  # of the largest bound: a point so little beyond an end is on it


class Inside(Protocol):
    """A region of the line, of the plane or of space."""

    def contains(self, xy: Array) -> Array:
        """Return whether each of the points (n, d) is in the region."""

    def placed(self, xy: Array) -> tuple[Array, Array]:
        """Return the points (n, d) where they count, and whether each (n,) is in the region."""

    def nearest(self, xy: Array) -> Array:
        """Return the nearest point of the region to each of the points (n, d)."""


@dataclass(frozen=True)
class Interval:
    """A box with corners `low` and `high` (d,), which may be infinite."""

    low: Array
    high: Array

    def contains(self, xy: Array) -> Array:
        """Return whether each of the points (n, d) is in the box. Its ends are inside, to round-off."""
        slack = ROUND_OFF * np.abs(np.nan_to_num([self.low, self.high], posinf=0, neginf=0)).max()
        return ((xy >= self.low - slack) & (xy <= self.high + slack)).all(axis=1)

    def placed(self, xy: Array) -> tuple[Array, Array]:
        """Return the points (n, d) as they are, and whether each (n,) is in the box."""
        return xy, self.contains(xy)

    def nearest(self, xy: Array) -> Array:
        """Return the nearest point of the box to each of the points (n, d)."""
        return np.clip(xy, self.low, self.high)


@dataclass(frozen=True)
class Placement:
    """How points get into the plane, the region there, and what to do with the points outside it."""

    region: Inside
    box: Array  # (2, d) around the region
    outside: str  # one of `MODES`
    projection: Projection | None = None
    points_crs: CRS | None = None  # if it differs from the domain's
    domain_crs: CRS | None = None
    fitted: bool = False  # whether the region is only a box around the points
    excluded: tuple[shapely.Geometry, ...] = ()  # the polygons that were cut out of it, in the domain's coordinates

    def __post_init__(self) -> None:
        if not isinstance(self.outside, str) or self.outside not in MODES:
            raise InputError(f"outside must be one of {', '.join(MODES)}, not {self.outside!r}.")

    @classmethod
    def on(cls, domain: PlanarDomain, outside: str, points_crs: CRS | None = None, dimension: int = 2) -> Placement:
        """Return the placement on a domain of points with so many coordinates, in `points_crs` or in its own system."""
        same_system = points_crs is None or points_crs == domain.crs
        region = domain.region_for(dimension)
        reach = region.tolerance if isinstance(region, Near) else 0
        return cls(
            region=region,
            box=domain.box + np.array([[-reach], [reach]]),
            outside=outside,
            projection=domain.projection,
            points_crs=None if same_system else points_crs,
            domain_crs=domain.crs,
            fitted=domain.fitted,
            excluded=domain.excluded,
        )

    @classmethod
    def within(cls, box: Array, outside: str) -> Placement:
        """Return the placement in a plain box (2, d)."""
        return cls(Interval(*box), box, outside)

    @property
    def in_degrees(self) -> bool:
        """Whether the points are given as longitudes and latitudes."""
        crs = self.points_crs or self.domain_crs
        return crs is not None and crs.is_geographic

    def to_plane(self, xy: Array) -> Array:
        """Return the points (n, d) in the plane. Any that cannot be converted lie very far away, but are finite."""
        if self.points_crs is not None:
            xy = np.nan_to_num(convert(xy, self.points_crs, self.domain_crs), nan=NOWHERE, posinf=NOWHERE)
        return xy if self.projection is None else self.projection.to_plane(xy)

    def gaps(self, plane: Array) -> Array:
        """Return (n,) how far each point must move to lie on a surface or a line. It is infinite for one outside."""
        if isinstance(self.region, Near):
            return self.region.gaps(plane)
        return np.where(self.region.contains(plane), 0.0, np.inf)

    def place(self, xy: Array) -> tuple[Array, Array]:
        """Return the points (n, d) in the plane, moved in if they are to be snapped, and which (n,) are used."""
        plane, used = self.region.placed(self.to_plane(xy))
        if self.outside == "snap" and not used.all():
            plane = plane.copy()
            plane[~used] = self.region.nearest(plane[~used])
            used[:] = True
        return plane, used

    def used(self, rows: Rows) -> Rows:
        """Return the rows that are used, in the plane."""
        plane, used = self.place(rows.xy)
        return replace(rows, xy=plane).take(used)
