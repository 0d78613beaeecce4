"""`Domain`: the region that the points live in."""

from __future__ import annotations

from typing import Any
from weakref import WeakValueDictionary

import shapely

from femkde.base.aliases import Conditions, CrsLike, PathLike, ShapesLike
from femkde.domains import building
from femkde.domains.lines import read_network
from femkde.domains.planar import PlanarDomain
from femkde.geometry.crs import describe


class Domain:
    """A region with any holes and islands, up to the whole globe; a surface in three dimensions; or a network.

    `shape` is a shapely polygon or multipolygon, a GeoDataFrame, anything with `__geo_interface__`, a ring of shape
    (n, 2), a list of polygons, or a scikit-fem or meshio mesh, which may be curved and is used as it is. `crs` is its
    system, or "planar" for none; by default it is the one that `shape` carries. Invalid outlines are repaired.

    `exclude` are polygons to cut out, and `barriers` are lines that no mass crosses. All three may be paths.
    Reuse one Domain for many estimates, and they share its meshes.

    >>> femkde.Domain(shapely.box(0, 0, 4, 3), exclude=shapely.box(0, 0, 1, 1)).area
    11.0
    """

    def __init__(
        self,
        shape: ShapesLike,
        crs: CrsLike | None = None,
        exclude: ShapesLike | None = None,
        barriers: ShapesLike | None = None,
    ) -> None:
        self._planar = building.build_domain(shape, crs, exclude, barriers)
        _HOLDERS[self._planar] = self

    @classmethod
    def rectangle(cls, x0: float, y0: float, x1: float, y1: float, crs: CrsLike | None = None) -> Domain:
        """Make the box from (x0, y0) to (x1, y1).

        >>> femkde.Domain.rectangle(0, 0, 4, 3).area
        12.0
        """
        return public_domain(building.rectangle(x0, y0, x1, y1, crs), cls)

    @classmethod
    def ellipse(cls, a: float, b: float, center: tuple[float, float] = (0, 0), crs: CrsLike | None = None) -> Domain:
        """Make the ellipse with the half-axes `a` along x and `b` along y.

        >>> round(femkde.Domain.ellipse(2, 0.5).area, 2)
        3.14
        """
        return public_domain(building.ellipse(a, b, center, crs), cls)

    @classmethod
    def globe(cls, exclude: ShapesLike | None = None) -> Domain:
        """Make the whole globe, for longitudes and latitudes. With the land as `exclude`, it is the world's oceans.

        >>> round(femkde.Domain.globe().area / 1e12)  # millions of km²
        510
        """
        return public_domain(building.globe(exclude=exclude), cls)

    @classmethod
    def network(
        cls,
        lines: ShapesLike,
        crs: CrsLike | None = None,
        *,
        where: Conditions | None = None,
        layer: str | None = None,
    ) -> Domain:
        """Join lines, such as streets or rivers, from a file, a GeoDataFrame or shapely. `where` is as for `read`.

        They join where they share a vertex, or where an end all but touches another line. Its `area` is a length.

        >>> femkde.Domain.network([[(0, 0), (4, 0)], [(2, 0), (2, 3)], [(2, 3), (2, 0)]]).area
        7.0
        """
        return public_domain(read_network(lines, crs, where, layer), cls)

    @classmethod
    def read(
        cls,
        path: PathLike,
        crs: CrsLike | None = None,
        *,
        where: Conditions | None = None,
        layer: str | None = None,
        exclude: ShapesLike | None = None,
        barriers: ShapesLike | None = None,
    ) -> Domain:
        """Read an outline, a raster mask or a mesh. `where` picks features, as "NAME=VALUE", "NAME>5" or a mapping.

        >>> from pathlib import Path
        >>> _ = Path("park.wkt").write_text("POLYGON ((0 0, 4 0, 0 3, 0 0))")
        >>> femkde.Domain.read("park.wkt").area
        6.0
        """
        return public_domain(building.read_domain(path, crs, exclude, barriers, where, layer), cls)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Let a result that was pickled together with its domain give back that very domain."""
        vars(self).update(state)
        _HOLDERS.setdefault(self._planar, self)

    def __repr__(self) -> str:
        parts = shapely.get_num_geometries(self.shape) if self._planar.is_flat else self._planar.n_parts
        bounds = ", ".join(f"{bound:.6g}" for bound in self.bounds)
        return f"Domain(parts={parts}, bounds=({bounds}), crs={describe(self.crs)!r})"

    @property
    def __geo_interface__(self) -> dict[str, Any]:
        return self.shape.__geo_interface__

    @property
    def shape(self) -> shapely.Geometry:
        """The outline after any repair, without what was excluded; or the lines of a network."""
        return self._planar.shape

    @property
    def crs(self) -> Any:
        """The coordinate system as a `pyproj.CRS`, or None if the coordinates are plain numbers."""
        return self._planar.crs

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """The box (x0, y0, x1, y1) around the domain."""
        return self._planar.bounds

    @property
    def barriers(self) -> shapely.Geometry | None:
        """The parts of the barriers that lie inside the domain, or None."""
        return self._planar.barriers

    @property
    def area(self) -> float:
        """The area, which is in square metres for longitude and latitude. That of a network is its length."""
        return self._planar.area


_HOLDERS: WeakValueDictionary[PlanarDomain, Domain] = WeakValueDictionary()


def public_domain(planar: PlanarDomain, kind: type[Domain] = Domain) -> Domain:
    """Return the `Domain` that holds a planar one, so that a result gives back the very object that it was given."""
    domain = _HOLDERS.get(planar)
    if domain is None:
        domain = kind.__new__(kind)
        domain._planar = planar
        _HOLDERS[planar] = domain
    return domain


def planar_of(domain: Domain) -> PlanarDomain:
    """Return what the estimators know of a user's domain."""
    return domain._planar
