"""Shapes with their coordinate system, from memory or from a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import TYPE_CHECKING, Any

import numpy as np
import shapely

from femkde.base.aliases import PathLike
from femkde.errors import InputError
from femkde.geometry.crs import DEGREES, parse_crs

if TYPE_CHECKING:
    from femkde.io.features import Features


class Origin(Enum):
    """Where a domain's coordinate system came from. Saved files hold these words."""

    UNNAMED = "none named"
    GIVEN = "as given"
    OUTLINE = "from the outline"
    GEOJSON = "assumed, as the GeoJSON names none"
    COLUMNS = "assumed from the names of the outline's columns"
    POINTS = "from the points"
    AS_POINTS = "assumed to be that of the points"
    LIKE_DEGREES = "assumed, as the points look like degrees"
    EXCLUDED = "assumed to be that of the area to exclude"
    PLANAR = "assumed, as the outline names none"
    GLOBE = "that of the globe"


@dataclass(frozen=True)
class Provenance:
    """What a summary says of the files that shapes came from. The members are those of `Features`."""

    notes: tuple[str, ...] = ()
    filters: tuple[dict[str, Any], ...] = ()
    rasters: tuple[dict[str, Any], ...] = ()

    def __add__(self, other: Provenance) -> Provenance:
        return Provenance(self.notes + other.notes, self.filters + other.filters, self.rasters + other.rasters)

    def with_role(self, role: str) -> Provenance:
        """Return these facts, marked as belonging to the shapes in a role, such as the barriers."""
        notes = tuple(f"{role}: {note}" for note in self.notes)
        rasters = tuple(raster | {"role": role} for raster in self.rasters)
        return Provenance(notes, self.filters, rasters)


@dataclass(frozen=True)
class Layer:
    """Shapes or a mesh. `origin` is that of their coordinate system, and `stepped` shapes are raster cells."""

    shapes: Any
    crs: Any = None
    origin: Origin = Origin.OUTLINE
    stepped: bool = False
    provenance: Provenance = field(default_factory=Provenance)


def layer_of(thing: Any, kind: str) -> Layer:
    """Return the layer of a path, a table of vertices, or shapes. `kind` is "Polygon" or "LineString"."""
    if isinstance(thing, Layer):
        return thing
    if isinstance(thing, str | os.PathLike):
        return read_layer(thing, kind)
    is_plain_frame = hasattr(thing, "columns") and not hasattr(thing, "total_bounds")
    if is_plain_frame:
        from femkde.io.vertices import shapes_in
        from femkde.tables.table import frame_table  # these load Arrow, which shapes in memory do not need

        table = frame_table(thing)
        if table is not None:
            return layer_of_features(shapes_in(table, kind))
    if kind == "LineString":
        lines = as_lines(thing)
        if lines is not None:
            return Layer(lines)
    return Layer(thing, getattr(thing, "crs", None))


def layers_of(things: Any, kind: str) -> list[Layer]:
    """Return a layer for each item of a list that has files or frames in it, and one layer for anything else."""
    if isinstance(things, list | tuple) and any(map(_may_have_its_own_system, things)):
        return [layer_of(thing, kind) for thing in things]
    return [layer_of(things, kind)]


def _may_have_its_own_system(thing: Any) -> bool:
    return isinstance(thing, str | os.PathLike | Layer) or hasattr(thing, "crs")


def read_layer(
    path: PathLike, kind: str, layer: str | None = None, choose: Callable[[Features], Features] | None = None
) -> Layer:
    """Read the features of a file, or those of them that the function `choose` returns; or read its mesh."""
    from femkde.io.features import Features
    from femkde.io.readers import open_shapes  # these load Arrow too

    content = open_shapes(path, layer, kind, choose)
    if isinstance(content, Features):
        return layer_of_features(content)
    if choose or layer:
        raise InputError(f"{path} is read as a mesh, which has no features or layers to choose from.")
    notes = content.info.get("notes", ()) if isinstance(content.info, dict) else ()
    return Layer(content, provenance=Provenance(tuple(notes)))


def system_of_layer(layer: Layer, crs: Any) -> tuple[Any, Origin]:
    """Return the coordinate system, which the user's `crs` overrides, and where it came from."""
    if crs is not None:
        return parse_crs(crs), Origin.GIVEN
    system = parse_crs(layer.crs)
    return system, Origin.UNNAMED if system is None else layer.origin


def layer_of_features(features: Features) -> Layer:
    if not features.in_degrees:
        crs, origin = features.crs, Origin.OUTLINE
    elif features.tabular:
        crs, origin = DEGREES, Origin.COLUMNS
    else:
        crs, origin = DEGREES, Origin.GEOJSON
    provenance = Provenance(features.notes, features.filters, features.rasters)
    return Layer(features.geometries, crs, origin, features.stepped, provenance)


def as_lines(thing: Any) -> list[shapely.Geometry] | None:
    """Return the lines through vertices (n, 2) or through a list of such arrays, or None for anything else."""
    if not isinstance(thing, list | tuple | np.ndarray) or not len(thing):
        return None
    try:
        is_several = np.ndim(thing[0]) == 2
        lines = thing if is_several else [thing]
        return [shapely.LineString(np.asarray(vertices, float)) for vertices in lines]
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None
