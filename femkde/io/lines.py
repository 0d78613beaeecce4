"""The lines of a network with their attributes and their coordinate system, from a file or from memory."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from femkde.base.aliases import Conditions
from femkde.base.arrays import Array
from femkde.base.row_labels import row_labels_of
from femkde.errors import InputError, counted, warn
from femkde.geometry.rings import lines_of, parts_of
from femkde.geometry.shapes import MAX_VERTICES
from femkde.io.features import Features
from femkde.io.layer_option import layers_picked_by
from femkde.io.layers import as_lines
from femkde.io.polygons import features_in
from femkde.io.vertices import shapes_in, vertices_as_a_network
from femkde.io.where import select_features
from femkde.tables.table import frame_table

LAYER_OPTION = "layer of Domain.network (--layer)"
LINE_TYPES = (shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING)
LINE, POLYGON = 1, 2  # the dimensions of geometries


def read_lines(thing: Any, layer: str | None = None, where: Conditions | None = None) -> Features:
    """Return one flat line or multiline for each feature that `where` picks. One with no line is empty."""
    if hasattr(thing, "edges") and hasattr(thing, "graph"):
        raise InputError("This is a graph. Give the frame of its edges, as osmnx.graph_to_gdfs(G, nodes=False) does.")
    with layers_picked_by(LAYER_OPTION), vertices_as_a_network():
        features = features_in(_with_shapes(thing), "the network", layer, "LineString")
    if where:
        features = select_features(features, where)
    return replace(features, geometries=_checked_lines(features.geometries))


def _with_shapes(thing: Any) -> Any:
    """Return the features of a plain table, the lines through arrays of vertices, or else the thing itself."""
    if isinstance(thing, str | os.PathLike) or hasattr(thing, "total_bounds"):
        return thing
    table = frame_table(thing) if hasattr(thing, "columns") else None
    if table is not None:
        features = shapes_in(table, "LineString")
        return features if features.tabular else replace(features, row_labels=row_labels_of(thing))
    lines = as_lines(thing)
    is_vertices = isinstance(thing, list | tuple | np.ndarray) and any(map(np.ndim, thing[:1]))
    if lines is None and is_vertices:
        raise InputError("These are not lines. Give each as two or more vertices, in an array of shape (n, 2).")
    return lines or thing


def _checked_lines(geometries: Array) -> Array:
    """Return the lines of each feature. Other shapes are left out with a warning, or refused if there is no line."""
    shapes = np.array(geometries, object)
    shapes[shapely.is_missing(shapes) | shapely.is_empty(shapes)] = shapely.LineString()
    left_out = []
    for index in np.flatnonzero(~np.isin(shapely.get_type_id(shapes), LINE_TYPES)):
        parts = parts_of(shapes[index])
        is_line = shapely.get_dimensions(parts) == LINE
        left_out += list(parts[~is_line])
        shapes[index] = shapely.MultiLineString(list(lines_of(parts[is_line])))

    n_vertices = int(shapely.get_num_coordinates(shapes).sum())
    if n_vertices > MAX_VERTICES:
        raise InputError(
            f"It has {n_vertices:,} vertices, and the limit is {MAX_VERTICES:,}. Simplify it, or cut it down."
        )
    if not np.isfinite(shapely.get_coordinates(shapes)).all():
        raise InputError("Some coordinates are NaN or infinite. Remove those vertices.")
    _report(left_out, n_lines=int(np.count_nonzero(shapely.length(shapes))))
    return shapely.force_2d(shapes)


def _report(left_out: list[shapely.Geometry], n_lines: int) -> None:
    """Warn of the shapes that are no lines, and refuse them if there are no lines beside them."""
    kinds = " and ".join(sorted({f"{shape.geom_type.lower()}s" for shape in left_out}))
    has_polygons = POLYGON in shapely.get_dimensions(left_out)
    if not n_lines and has_polygons:
        raise InputError(
            f"It holds {kinds}, and no lines. Give the centre lines of the streets or rivers. For a map of the area "
            "within polygons, give them as the domain of estimate (--domain)."
        )
    if not n_lines:
        fault = f"holds only {kinds}" if left_out else "has no line with any length"
        raise InputError(f"It {fault}. Give the streets or rivers as lines.")
    if left_out:
        warn(f"Left out {counted(len(left_out), 'shape')} ({kinds}), as only lines make a network.")
