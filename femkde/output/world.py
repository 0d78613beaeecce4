"""The sheets for pictures of the globe: an equal-area map of the world, and one around a pole."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from femkde.analysis.surface import Surface
from femkde.base.arrays import Array
from femkde.domains.planar import PlanarDomain
from femkde.geometry.crs import convert
from femkde.geometry.mesh import Mesh
from femkde.geometry.rings import densify
from femkde.geometry.sphere import Cylinder
from femkde.output.sheets import POLAR, PlacedMesh, Sheet, middle_longitude, sheet_for, sheet_of_longitudes

WIDE, TALL = 120, 80  # degrees of longitude and of latitude, beyond which a map in plain degrees is too distorted
HIGH = 20  # degrees of latitude: a polar map serves for points that are all beyond it
EDGE = 30  # degrees of longitude on each side of a world map's edge, where a pattern would be cut in two
BETTER = 2  # times less of the mass at its edge, for which the Pacific is put in the middle
BEND = 2.0  # degrees: longer edges of a polygon are divided, so that they can bend


@dataclass(frozen=True, eq=False)
class ProjectedSheet(Sheet):
    """An equal-area projection, in metres, of the sheet of longitudes that has the same `middle`."""

    @property
    def in_degrees(self) -> bool:
        return False

    @property
    def definition(self) -> dict[str, Any]:
        """PROJ's parameters for the projection."""
        raise NotImplementedError

    def from_degrees(self, degrees: Array) -> Array:
        return np.column_stack(self._projection(*degrees.T))

    def to_degrees(self, xy: Array) -> Array:
        return np.column_stack(self._projection(*xy.T, inverse=True))

    def to_plane(self, xy: Array) -> Array:
        return self.domain.projection.to_plane(convert(self.to_degrees(xy), self.crs, self.domain.crs))

    def metres_per_unit(self, at: Array) -> float | None:
        return 1.0

    def lines(self, shape: shapely.Geometry) -> list[Array]:
        return [self.from_degrees(line) for line in self._of_longitudes.lines(shape)]

    def polygons(self, shape: shapely.Geometry) -> shapely.Geometry:
        return shapely.transform(densify(self._of_longitudes.polygons(shape), BEND), self.from_degrees)

    def _placed_mesh(self, mesh: Mesh) -> PlacedMesh:
        placed = self._of_longitudes.mesh(mesh)
        return replace(placed, nodes=self.from_degrees(placed.nodes))

    @cached_property
    def _of_longitudes(self) -> Sheet:
        return Sheet(self.domain, self.crs, self.middle)

    @cached_property
    def _projection(self) -> Any:
        import pyproj

        assert isinstance(self.domain.projection, Cylinder)
        return pyproj.Proj(**self.definition, R=self.domain.projection.radius)


class WorldSheet(ProjectedSheet):
    """The Equal Earth projection."""

    @property
    def definition(self) -> dict[str, Any]:
        return {"proj": "eqearth", "over": True}

    def from_degrees(self, degrees: Array) -> Array:
        """Put points on the sheet. Those of a triangle that runs over its edge are put on that edge."""
        longitudes = (degrees[:, 0] - self.middle).clip(-180, 180)
        return super().from_degrees(np.column_stack([longitudes, degrees[:, 1]]))

    def to_degrees(self, xy: Array) -> Array:
        return super().to_degrees(xy) + np.array([self.middle, 0])


@dataclass(frozen=True, eq=False)
class PolarSheet(ProjectedSheet):
    """Lambert's azimuthal projection around the `pole` at 90° or -90°."""

    pole: float = 90.0

    @property
    def definition(self) -> dict[str, Any]:
        return {"proj": "laea", "lat_0": self.pole}

    def from_degrees(self, degrees: Array) -> Array:
        """Put points on the sheet. The other pole has no place on it, so it is put just short of the rim."""
        from_pole = np.abs(degrees[:, 1] - self.pole).clip(max=179)
        latitudes = self.pole - math.copysign(1, self.pole) * from_pole
        return super().from_degrees(np.column_stack([degrees[:, 0], latitudes]))


def choose_sheet(density: Surface, shown: Array, web: bool, middle: float | None = None) -> Sheet:
    """Choose the sheet on which to show the points (k, 2) of a density's plane, on a still map or a `web` map.

    A sheet of longitudes has that `middle`, if one is given.
    """
    domain = density.domain
    if not isinstance(domain.projection, Cylinder):
        return sheet_for(domain, density.mesh, shown, web, middle)

    longitudes, latitudes = domain.projection.degrees(shown).T
    geographic = domain.projection.geographic
    around = middle_longitude(longitudes, -180) if middle is None else middle
    is_wide = np.ptp((longitudes - around + 180) % 360) > WIDE or np.ptp(latitudes) > TALL
    is_high = latitudes.min() > HIGH or latitudes.max() < -HIGH
    reaches_pole = np.abs(latitudes).max() > POLAR
    if is_high and (reaches_pole or (is_wide and not web)):
        return PolarSheet(domain, geographic, 0.0, pole=math.copysign(90, latitudes[0]))
    if middle is None and (is_wide or reaches_pole):
        around = _middle_of_world(domain, density)
    if not web and (is_wide or reaches_pole):
        return WorldSheet(domain, geographic, around)
    return sheet_of_longitudes(domain, web, around)


def _middle_of_world(domain: PlanarDomain, density: Surface) -> float:
    """Return 0°, or 180° if the 180th meridian would cut through far more of the mass than that of Greenwich."""
    assert isinstance(domain.projection, Cylinder)
    from_greenwich = np.abs(domain.projection.degrees(density.mesh.nodes)[:, 0])
    at_greenwich = density.node_masses[from_greenwich < EDGE].sum()
    in_the_pacific = density.node_masses[from_greenwich > 180 - EDGE].sum()
    return 180.0 if in_the_pacific > BETTER * at_greenwich else 0.0
