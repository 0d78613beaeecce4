"""Names for what the public functions take. Nothing numerical is imported here, so the command's help comes at once."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping, Sequence
from datetime import date, timedelta, tzinfo
from typing import Any, Protocol, TypeAlias


class SupportsArray(Protocol):
    """Anything that NumPy can turn into an array, such as an array, a column or a frame."""

    def __array__(self, *args: Any, **kwargs: Any) -> Any: ...


class HasColumns(Protocol):
    """A table of pandas, polars, Arrow or Dask."""

    @property
    def columns(self) -> Any: ...


class HasGeoInterface(Protocol):
    """A `Domain`, a shapely geometry, a GeoDataFrame or any other object that can describe itself as GeoJSON."""

    @property
    def __geo_interface__(self) -> Any: ...


class MeshioMesh(Protocol):
    """A mesh of meshio."""

    @property
    def cells(self) -> Any: ...


class SkfemMesh(Protocol):
    """A mesh of scikit-fem."""

    @property
    def facets(self) -> Any: ...


class SupportsWkt(Protocol):
    """A coordinate system of pyproj or rasterio."""

    def to_wkt(self, *args: Any, **kwargs: Any) -> str: ...


PathLike: TypeAlias = str | os.PathLike[str]
Values: TypeAlias = SupportsArray | Sequence[Any]
Column: TypeAlias = str | Values  # the name of a column, or one value for each point
Length: TypeAlias = float | str  # in the unit of the coordinates, or text such as "5km"
Speed: TypeAlias = float | str  # such as "10km/h", or a number of the coordinates' units in a day
Bandwidth: TypeAlias = Length | Values  # the name of a rule, a length, a pair (hx, hy) or a covariance matrix
PointsLike: TypeAlias = Values | Mapping[str, Values] | HasColumns | HasGeoInterface | PathLike
ShapesLike: TypeAlias = PointsLike | Mapping[str, Any] | MeshioMesh | SkfemMesh
CrsLike: TypeAlias = str | int | SupportsWkt
Conditions: TypeAlias = str | Sequence[str] | Mapping[str, Any]  # such as "mag>=2.5" or {"visible": "true"}
Covariate: TypeAlias = Callable[[Any], Any] | PathLike  # a function of points (k, 2), or a raster
Bounds: TypeAlias = Sequence[float | None] | SupportsArray  # (low, high) or (x0, y0, x1, y1); None is open
Extent: TypeAlias = Sequence[float] | str  # (x0, y0, x1, y1), "points" or "domain"
Time: TypeAlias = str | float | date | SupportsArray
Duration: TypeAlias = str | float | timedelta  # such as "30d", or a number in the times' own unit
Zone: TypeAlias = str | tzinfo
