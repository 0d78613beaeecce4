"""`Result`: what every map that an estimator returns can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import fields as dataclass_fields
from functools import cached_property
from typing import Any, ClassVar

from femkde.base.aliases import PathLike, PointsLike, ShapesLike
from femkde.base.arrays import Array
from femkde.domain import Domain, public_domain
from femkde.domains.planar import PlanarDomain
from femkde.io.inputs import as_positions
from femkde.output import writers
from femkde.output.fields import Fields, Style, check_panels
from femkde.output.limits import check_output
from femkde.output.zones import Zones, ZoneTable, refuse_idle_layer
from femkde.request import refuse_unknown
from femkde.tables.choices import Heights

STYLE_OPTIONS = [field.name for field in dataclass_fields(Style)]


class Result(ABC):
    """A result on a domain, which can be summed up, drawn, explored and written.

    A new kind of result gives its `summary` and its `Fields`, and adds its own questions.
    """

    _kind: ClassVar[type[Fields]]  # the class of its fields, which tells the formats that suit it
    _styles: ClassVar[Sequence[str]] = [name for name in STYLE_OPTIONS if name != "per_people"]  # that it takes

    def __init__(self, domain: PlanarDomain, panels: int = 1) -> None:
        self._domain, self._panels = domain, panels

    @abstractmethod
    def summary(self) -> dict[str, Any]:
        """Return the facts as plain values, as the command prints them with `--json`."""

    @abstractmethod
    def _make_fields(self) -> Fields:
        """Return the result as the writers see it. This may be costly, so it waits until an output needs it."""

    @cached_property
    def _fields(self) -> Fields:
        return self._make_fields()

    @property
    def domain(self) -> Domain:
        """The region that the result covers."""
        return public_domain(self._domain)

    def plot(self, axes: Any = None, **options: Any) -> Any:
        """Draw a panel for each map, on one colour scale, with the options of `Density.plot`. Return their axes."""
        from femkde.output.maps import plot  # loads Matplotlib

        style = self._style_for("plot", options)
        check_panels(self._panels)
        return plot(self._fields, style, axes)

    def explore(self, **options: Any) -> Any:
        """Return the web map, which a notebook shows in place. It takes the options of `plot`, and `basemap`."""
        style = self._style_for("explore", options)
        return writers.explore(self._fields, style)

    def by_zone(self, zones: ShapesLike, *, layer: str | None = None, per: str | None = None) -> dict[str, Array]:
        """Return a table with a row for each polygon, as a dict of columns: the zones' attributes, and then the result.

        The zones are a file with that `layer`, a GeoDataFrame, GeoJSON, polygons, or a dict of polygons by name.
        `area` is that of a zone's part inside the domain, in km² or the unit `per`.
        """
        polygons = Zones.read(zones, layer, "layer")
        return ZoneTable.of(self._fields, polygons, Style(per=per)).columns

    def write(
        self, path: PathLike, *, zones: ShapesLike | None = None, zones_layer: str | None = None, **options: Any
    ) -> None:
        """Write the format that the suffix names, whole or not at all.

        The options are those of `plot`; `cell_size` and `like` for a raster; `basemap` for a web page; and
        `standard_error=True` to add that field. Several maps go into one file, as panels, fields, bands or features.
        With `zones`, a .csv, .gpkg, .geojson or .shp holds the table of `by_zone`. On a network, a .csv has a row for
        each line, and the GIS formats have short pieces of them.
        """
        style = self._style_for("write", options)
        if zones is None:
            refuse_idle_layer(zones_layer)
            write_result(self, path, style)
            return
        target = writers.check(path, self._kind, with_zones=True)
        polygons = Zones.read(zones, zones_layer)
        polygons.check_output(target, style)
        ZoneTable.of(self._fields, polygons, style).write(target)

    def _positions(self, xy: PointsLike) -> Array:
        """Return the user's places (..., 2), or (..., 3) for a surface, in the domain's system."""
        domain = self._domain
        return as_positions(xy, domain.crs, Heights.NONE if domain.is_flat else domain.heights)

    def _style_for(self, method: str, options: Mapping[str, Any]) -> Style:
        refuse_unknown(method, options, self._styles)
        return Style(**options)


def check_result(result: Result, path: PathLike, style: Style) -> None:
    """Refuse an output that cannot hold the result, without working out its fields."""
    check_output(path, result._kind, result._domain, result._panels, style)


def write_result(result: Result, path: PathLike, style: Style) -> None:
    """Write a result in a style that is already checked."""
    check_result(result, path, style)
    writers.write(path, result._fields, style)


def fields_of(result: Result) -> Fields:
    """Return the result as the writers see it."""
    return result._fields
