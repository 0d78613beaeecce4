"""A table of any result with a row for each of the user's zones, and its files."""

from __future__ import annotations

import os
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import shapely

from femkde.analysis.zones import areas_inside, share_covered
from femkde.base.aliases import PathLike
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.domains.planar import PlanarDomain
from femkde.domains.polygons import polygons_in_plane, system_of
from femkde.errors import InputError, warn
from femkde.geometry.crs import describe
from femkde.io import shapefile, vectors
from femkde.io.attributes import as_column, unused_name
from femkde.io.files import atomic
from femkde.io.layer_option import layers_picked_by
from femkde.io.vectors import ColumnTypes, Feature
from femkde.output.fields import Fields, Style

if TYPE_CHECKING:
    from femkde.io.features import Features

TABLE_FORMATS = (".csv", ".gpkg", ".geojson", ".shp")
OWN_PREFIX = "femkde_"  # goes before the name of a new column that the user's shapes already have


@dataclass(frozen=True)
class Zones:
    """The user's polygons with their attributes, and the `file` that they came from, if any."""

    features: Features
    file: Path | None

    @classmethod
    def read(cls, zones: Any, layer: str | None, layer_option: str = "zones_layer (--zones-layer)") -> Zones:
        """Read anything that `read_polygons` takes. Errors advise the `layer_option`."""
        from femkde.io.polygons import read_polygons  # loads Arrow

        with step("reading the zones"), layers_picked_by(layer_option):
            features = read_polygons(zones, "zones", layer)
        return cls(features, Path(zones).expanduser() if isinstance(zones, str | os.PathLike) else None)

    def check_output(self, path: PathLike, style: Style) -> None:
        """Refuse an output that cannot hold the table, that would replace the zones, or that would lose regions."""
        target = Path(path).expanduser()
        suffix = target.suffix.lower()
        if suffix not in TABLE_FORMATS:
            raise InputError(
                f"Cannot write {path}: {suffix} does not hold a table of zones. Use one of {', '.join(TABLE_FORMATS)}."
            )
        if self.file is not None and _would_replace(target, self.file):
            raise InputError(f"The output {path} is also the zones' file, and would replace it. Choose another name.")
        if style.levels and suffix != ".csv":
            raise InputError(
                f"{path} can hold the regions (--regions) or the zones (--zones), but not both. "
                "Write the zones as .csv, and the regions' polygons as .kml or in a run of their own."
            )

    def on(self, domain: PlanarDomain) -> tuple[Array, Array]:
        """Return the zones (k,) in the plane, and their areas (k,) inside the domain. Those outside it are empty."""
        domain.require_map("A table of zones (--zones)")
        polygons = polygons_in_plane(self.features, domain.flat)
        areas = areas_inside(domain, polygons)
        if not areas.any():
            raise InputError(self._away_from(domain))
        polygons[areas == 0] = shapely.Polygon()  # a neighbour of the domain must not take the points on its outline
        return polygons, areas

    def _away_from(self, domain: PlanarDomain) -> str:
        """Return the message for zones that all miss the domain."""
        theirs = _describe_box(shapely.total_bounds(self.features.geometries), system_of(self.features, domain))
        if domain.crs is None:
            cure = "Name the domain's system with crs (--crs), or give the zones in its coordinates."
        else:
            cure = "Check that the zones are of this region, and that they name their own coordinate system."
        return (
            f"None of the zones reaches into the domain. They span {theirs}, "
            f"and the domain {_describe_box(domain.bounds, domain.crs)}. {cure}"
        )


@dataclass(frozen=True)
class ZoneTable:
    """The `columns` (k,) of a result's `fields` for the `zones`, which are also given as `polygons` of the plane."""

    zones: Zones
    fields: Fields
    polygons: Array
    columns: dict[str, Array]

    @classmethod
    def of(cls, fields: Fields, zones: Zones, style: Style) -> ZoneTable:
        """Work out the table, with the zones' own attributes first."""
        domain = fields.frame.domain
        unit_area, _ = domain.unit(style.per)
        with step("summing over the zones"):
            polygons, areas = zones.on(domain)
            new_columns = {"area": areas / unit_area} | fields.zone_columns(polygons, style)
        if style.standard_error and not any(name.startswith("standard_error") for name in new_columns):
            warn("The table of zones has no standard error, so standard_error (--standard-error) does not act on it.")
        attributes = {str(name): as_column(values) for name, values in zones.features.attributes.items()}
        return cls(zones, fields, polygons, side_by_side(attributes, new_columns))

    def summary(self) -> dict[str, Any]:
        """Return the facts of the zones as plain values, with the share of the estimate that they hold."""
        features = self.zones.features
        domain = self.fields.frame.domain
        densities = [subject.density for subject in self.fields.subjects]
        crs = system_of(features, domain)
        return {
            "file": features.name,
            "count": len(self.polygons),
            "outside": int(shapely.is_empty(self.polygons).sum()),
            "share": share_covered(densities, self.polygons),
            "converted_from": None if domain.crs is None or crs == domain.crs else describe(crs),
            "notes": list(features.notes),
        }

    def write(self, target: Path) -> None:
        """Write one of the `TABLE_FORMATS`, whole or not at all."""
        suffix = target.suffix.lower()
        with step(f"writing {target.name}"), atomic(target) as draft:
            if suffix == ".csv":
                from femkde.output.rows import write_columns  # loads Arrow

                write_columns(draft, self.columns)
                return
            features = self.zones.features
            write = shapefile.write_shapefile if suffix == ".shp" else vectors.write_vectors
            shapes = [None if shape.is_empty else shape for shape in features.geometries]
            rows, types = features_of(shapes, self.columns)
            write(draft, rows, system_of(features, self.fields.frame.domain), types)


def features_of(shapes: Iterable[Any], columns: dict[str, Array]) -> tuple[list[Feature], ColumnTypes]:
    """Return each of the shapes with its row of the columns, and the types of those that may hold only NaN."""
    rows = [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]
    types = {name: float for name, column in columns.items() if column.dtype.kind == "f"}
    return list(zip(shapes, rows, strict=True)), types


def holds_table(path: PathLike) -> bool:
    """Return whether an output holds the table, if there are zones."""
    return Path(path).suffix.lower() in TABLE_FORMATS


def refuse_idle_layer(layer: str | None) -> None:
    """Refuse a layer of the zones, where there are no zones."""
    if layer is not None:
        raise InputError("zones_layer (--zones-layer) chooses from a file of zones. Give one with zones (--zones).")


def side_by_side(attributes: dict[str, Array], new_columns: dict[str, Array]) -> dict[str, Array]:
    """Join the columns. A new one is renamed if an attribute has its name, in whatever case."""
    columns = dict(attributes)
    own_names = {name.casefold() for name in attributes}
    taken = own_names | {name.casefold() for name in new_columns}
    for name, values in new_columns.items():
        free_name = unused_name(OWN_PREFIX + name, taken) if name.casefold() in own_names else name
        taken.add(free_name.casefold())
        columns[free_name] = values
    return columns


def _would_replace(target: Path, file: Path) -> bool:
    """Return whether writing the target would replace the file. A Shapefile's parts are replaced in either case."""
    if target.suffix.lower() == file.suffix.lower() == ".shp":
        target = target.with_suffix(file.suffix)
    return target.exists() and target.samefile(file)


def _describe_box(bounds: Any, crs: Any) -> str:
    x0, y0, x1, y1 = bounds
    return f"x {x0:.7g} to {x1:.7g} and y {y0:.7g} to {y1:.7g} in {describe(crs)} coordinates"
