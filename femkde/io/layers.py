"""Shapes with their coordinate system, from memory or from a file."""

from __future__ import annotations

import os
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from femkde.errors import InputError
from femkde.geometry.crs import DEGREES
from femkde.io.files import PathLike


@dataclass(frozen=True)
class Layer:
    """Shapes or a mesh. `origin` names a member of the domain's `Origin`, and `stepped` shapes are raster cells."""

    shapes: Any
    crs: Any = None
    origin: str = "OUTLINE"
    stepped: bool = False


def layer_of(thing: Any, kind: str) -> Layer:
    """Of a path, a table of vertices, or shapes. `kind` is "Polygon" or "LineString"."""
    if isinstance(thing, Layer):
        return thing
    if isinstance(thing, str | os.PathLike):
        return read_layer(thing, kind)
    if hasattr(thing, "columns") and not hasattr(thing, "total_bounds"):
        from femkde.io.table import frame_table  # these load Arrow, which shapes in memory do not need
        from femkde.io.vertices import shapes_in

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


def read_layer(path: PathLike, kind: str, layer: str | None = None, where: Any = None) -> Layer:
    """The features of a file that meet the conditions `where`, or its mesh."""
    from femkde.io.readers import Features, open_shapes

    found = open_shapes(path, layer, kind)
    if isinstance(found, Features):
        return _of_features(found.where(where) if where else found)
    if where or layer:
        raise InputError(f"{path} is read as a mesh, which has no features or layers to choose from.")
    return Layer(found)


def _of_features(features: Any) -> Layer:
    origin = "COLUMNS" if features.tabular else "GEOJSON"
    crs, origin = (DEGREES, origin) if features.in_degrees else (features.crs, "OUTLINE")
    return Layer(features.geometries, crs, origin, features.stepped)


def _as_lines(thing: Any) -> list[shapely.Geometry] | None:
    """The lines of vertices (n, 2), or of a list of such."""
    if not isinstance(thing, list | tuple | np.ndarray) or not len(thing):
        return None
    try:
        return [shapely.LineString(np.asarray(line, float)) for line in (thing if np.ndim(thing[0]) == 2 else [thing])]
    except (TypeError, ValueError, shapely.errors.ShapelyError):
        return None
