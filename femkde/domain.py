"""`Domain`: the region that the points live in."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry.crs import DEGREES, describe, parse_length
from femkde.geometry.domain import BaseDomain
from femkde.geometry.mask import Mask
from femkde.geometry.projection import Shift
from femkde.io.files import PathLike, existing
from femkde.io.meshes import read_mesh

ELLIPSE_VERTICES = 512  # the area is then short by 3 parts in 100,000


class Domain(BaseDomain):
    """A planar region, with any holes and islands.

    `shape` is a shapely polygon or multipolygon, a GeoDataFrame, anything with `__geo_interface__`, a ring of shape
    (n, 2), a list of polygons, or a scikit-fem or meshio mesh, which is then used as it is. `crs` is its coordinate
    system, or "planar" for none; by default it is the one that `shape` carries. Invalid outlines are repaired.

    Reuse one Domain for many estimates, and they share its meshes.
    """

    @classmethod
    def rectangle(cls, x0: float, y0: float, x1: float, y1: float, crs: Any = None) -> Domain:
        """The box from (x0, y0) to (x1, y1)."""
        if not (x0 < x1 and y0 < y1):
            raise InputError(f"The rectangle ({x0}, {y0}, {x1}, {y1}) has no area. Give x0 < x1 and y0 < y1.")
        # With a vertex midway, a wide box in degrees cannot be taken to cross the 180th meridian.
        x = (x0, (x0 + x1) / 2, x1) if crs is not None else (x0, x1)
        return cls([(k, y0) for k in x] + [(k, y1) for k in x[::-1]], crs)

    @classmethod
    def ellipse(cls, a: float, b: float, center: tuple[float, float] = (0, 0), crs: Any = None) -> Domain:
        """The ellipse with half-axes `a` along x and `b` along y."""
        a, b = (parse_length(axis, None, "half-axis") for axis in (a, b))
        angle = np.linspace(0, 2 * np.pi, ELLIPSE_VERTICES, endpoint=False)
        domain = cls(np.column_stack([a * np.cos(angle), b * np.sin(angle)]) + center, crs)
        # Points of the true ellipse that the polygon cuts off still count as inside.
        size = max(a, b) if isinstance(domain.projection, Shift) else np.ptp(domain.mask.shape.bounds)
        domain.mask = Mask(domain.mask.shape, domain.mask.tolerance + size * (1 - math.cos(math.pi / ELLIPSE_VERTICES)))
        return domain

    @classmethod
    def read(
        cls,
        path: PathLike,
        crs: Any = None,
        *,
        where: str | Sequence[str] | Mapping[str, Any] | None = None,
        layer: str | None = None,
    ) -> Domain:
        """Read an outline or a mesh. `where` picks features, as "NAME=VALUE" or a mapping, and `layer` a layer."""
        from femkde.io.features import GIS_SUFFIXES, TEXT_SUFFIXES, read_features

        path = existing(path)
        if path.suffix.lower() not in (*TEXT_SUFFIXES, *GIS_SUFFIXES):
            if where or layer:
                raise InputError(f"{path} is read as a mesh, which has no features or layers to choose from.")
            return cls(read_mesh(path), crs)
        features = read_features(path, layer, "Polygon")
        if where:
            features = features.where(_conditions(where))
        named = DEGREES if features.in_degrees else features.crs
        try:
            domain = cls(features.geometries, named if crs is None else crs)
        except InputError as error:
            raise InputError(f"{path}: {error}") from error
        if crs is None and named is not None:
            domain.crs_origin = "assumed, as the GeoJSON names none" if features.in_degrees else "from the outline"
        return domain

    def __repr__(self) -> str:
        parts, bounds = shapely.get_num_geometries(self.shape), ", ".join(f"{bound:.6g}" for bound in self.bounds)
        return f"Domain(parts={parts}, bounds=({bounds}), crs={describe(self.crs)!r})"


def _conditions(where: str | Sequence[str] | Mapping[str, Any]) -> list[tuple[str, str]]:
    if isinstance(where, Mapping):
        return [(name, str(value)) for name, values in where.items() for value in np.atleast_1d(values)]
    parts = [condition.partition("=") for condition in ([where] if isinstance(where, str) else where)]
    for name, equals, _ in parts:
        if not equals:
            raise InputError(f"The condition {name!r} has no '='. Write it as NAME=VALUE.")
    return [(name.strip(), value.strip()) for name, _, value in parts]
