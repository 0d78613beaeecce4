"""Shapes with their coordinate system, from memory or from a file."""

from __future__ import annotations

import os
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np
import shapely

from femkde.base.aliases import PathLike
from femkde.errors import InputError
from femkde.geometry.crs import DEGREES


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


@dataclass(frozen=True)
class Provenance:
    """What a summary says of the files that shapes came from. The members are those of `Features`."""

    notes: tuple[str, ...] = ()
    filters: tuple[dict[str, Any], ...] = ()
    rasters: tuple[dict[str, Any], ...] = ()

    def __add__(self, other: Provenance) -> Provenance:
        return Provenance(self.notes + other.notes, self.filters + other.filters, self.rasters + other.rasters)

    def as_that_of(self, role: str) -> Provenance:
        """The same facts, marked as those of shapes in that role, such as the barriers."""
        notes = tuple(f"{role}: {note}" for note in self.notes)
        return Provenance(notes, self.filters, tuple(raster | {"role": role} for raster in self.rasters))


@dataclass(frozen=True)
class Layer:
    """Shapes or a mesh. `origin` is that of their coordinate system, and `stepped` shapes are raster cells."""

    shapes: Any
    crs: Any = None
    origin: Origin = Origin.OUTLINE
    stepped: bool = False
    provenance: Provenance = field(default_factory=Provenance)


def layer_of(thing: Any, kind: str) -> Layer:
    """Of a path, a table of vertices, or shapes. `kind` is "Polygon" or "LineString"."""
    if isinstance(thing, Layer):
        return thing
    if isinstance(thing, str | os.PathLike):
        return read_layer(thing, kind)
    if hasattr(thing, "columns") and not hasattr(thing, "total_bounds"):
        from femkde.io.vertices import shapes_in
        from femkde.tables.table import frame_table  # these load Arrow, which shapes in memory do not need

        if (table := frame_table(thing)) is not None:
            return _of_features(shapes_in(table, kind))
    if kind == "LineString" and (lines := _as_lines(thing)) is not None:
        return Layer(lines)
    return Layer(thing, getattr(thing, "crs", None))


def layers_of(things: Any, kind: str) -> list[Layer]:
    """The same for one of those, or for a list in which some are files or frames."""
    apart = str | os.PathLike | Layer
    several = isinstance(things, list | tuple) and any(isinstance(t, apart) or hasattr(t, "crs") for t in things)
    return [layer_of(thing, kind) for thing in (things if several else [things])]


def read_layer(
    path: PathLike, kind: str, layer: str | None = None, choose: Callable[[Any], Any] | None = None
) -> Layer:
    """The features of a file, or those of them that the function `choose` returns; or its mesh."""
    from femkde.io.readers import Features, open_shapes

    found = open_shapes(path, layer, kind, choose)
    if isinstance(found, Features):
        return _of_features(found)
    if choose or layer:
        raise InputError(f"{path} is read as a mesh, which has no features or layers to choose from.")
    notes = found.info.get("notes", ()) if isinstance(found.info, dict) else ()
    return Layer(found, provenance=Provenance(tuple(notes)))


def _of_features(features: Any) -> Layer:
    origin = Origin.COLUMNS if features.tabular else Origin.GEOJSON
    crs, origin = (DEGREES, origin) if features.in_degrees else (features.crs, Origin.OUTLINE)
    provenance = Provenance(features.notes, features.filters, features.rasters)
    return Layer(features.geometries, crs, origin, features.stepped, provenance)


def _as_lines(thing: Any) -> list[shapely.Geometry] | None:
    """The lines of vertices (n, 2), or of a list of such."""
    if not isinstance(thing, list | tuple | np.ndarray) or not len(thing):
        return None
    try:
        return [shapely.LineString(np.asarray(line, float)) for line in (thing if np.ndim(thing[0]) == 2 else [thing])]
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None
