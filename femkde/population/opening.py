"""Find out what kind of population the user gave, and open it."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from femkde.base.aliases import Column
from femkde.base.arrays import Array
from femkde.base.steps import step
from femkde.errors import InputError, prefixed, without_options
from femkde.io.features import Features, read_geojson
from femkde.io.files import existing
from femkde.io.frames import table_of
from femkde.io.layer_option import layers_picked_by
from femkde.io.polygons import read_polygons
from femkde.io.rasters import DRIVERS, read_header
from femkde.io.readers import READERS, open_points
from femkde.io.vertices import shapes_in
from femkde.population.base import Census
from femkde.population.counts import OPTION
from femkde.population.districts import DistrictCensus
from femkde.population.grids import GridCensus
from femkde.population.point_tables import PointTable
from femkde.population.points import PointCensus
from femkde.tables.geometries import find_geometry, to_shapes
from femkde.tables.source import as_numbers
from femkde.tables.table import MemoryTable, Table

__all__ = ["Census", "open_population"]

LINE, POLYGON = 1, 2  # the dimensions of geometries
LAYER_OPTION = "population_layer (--population-layer)"
KINDS = "Give a raster of counts, polygons with a count, or points with a count."


@step("reading the population")
def open_population(given: Any, column: Column | None = None, layer: str | None = None, dimension: int = 2) -> Census:
    """Open a raster of counts, polygons with a count, or points with a count.

    `column` names the counts, or for polygons and points in memory may give them. `layer` picks one from a file.
    Points have as many coordinates as the events, which is the `dimension`.
    """
    if isinstance(given, Census):
        return given
    is_path = isinstance(given, str | os.PathLike)
    if is_path and Path(given).suffix.lower() in DRIVERS:
        return _open_raster(given, column, layer)
    with without_options("x", "y"), layers_picked_by(LAYER_OPTION), prefixed("The population"):
        if layer is not None and not is_path:
            raise InputError(f"Only a file has layers, so there is no layer {layer!r}. Leave it out.")
        content = _from_file(Path(given), layer) if is_path else _from_memory(given, column, dimension)
        if isinstance(content, Table) and _holds_polygons(content):
            content = shapes_in(content, "Polygon")
    file = str(given) if is_path else None
    if not isinstance(content, Table):
        features = read_polygons(content, "population")
        with prefixed("The population"):
            return DistrictCensus(features, column, file)
    with without_options("x", "y"), prefixed("The population"):
        return PointCensus(PointTable(content, column, dimension), file)


def _open_raster(path: Any, column: Column | None, layer: str | None) -> Census:
    if column is not None:
        raise InputError(f"{path} is a raster, which has no columns. Leave out {OPTION}.")
    if layer is not None:
        raise InputError(f"{path} is a raster, which has no layers. Leave out the layer {layer!r}.")
    return GridCensus(read_header(path, "population"))


def _from_file(path: Path, layer: str | None) -> Table | Features:
    """Return the polygons in a file, or else its table."""
    reader = READERS.get(path.suffix.lower())
    if reader is None or path.is_dir():
        return open_points(path, layer)
    try:
        content = reader(existing(path), layer, "Polygon")
    except InputError as error:  # which may only say that the file has no polygons
        try:
            return open_points(path, layer)
        except InputError:
            raise error from None
    if isinstance(content, Features):
        dimension = _dimension_of(content.geometries)
        if dimension is not None:
            return content if dimension == POLYGON else content.points()
    elif content.shape_column is None or _holds_polygons(content):
        return content
    return open_points(path, layer)


def _from_memory(given: Any, column: Column | None, dimension: int) -> Any:
    """Return a table of the points, or else the polygons in a form that `read_polygons` takes."""
    if hasattr(given, "__dask_graph__"):
        given = given.compute()
    if isinstance(given, Mapping) and isinstance(given.get("type"), str):
        given = read_geojson("the GeoJSON", given)
    if isinstance(given, Features):
        return given if _dimension_of(given.geometries) == POLYGON else given.points()
    if _dimension_of(_geometries_in(given)) == POLYGON:
        return given
    if callable(given):
        raise InputError(f"A function has no total. {KINDS}")
    is_numbers = isinstance(given, np.ndarray) and given.dtype.kind in "fiu"
    table = None if is_numbers else table_of(given)
    return _table_of_array(given, column, dimension) if table is None else table


def _geometries_in(given: Any) -> Array:
    """Return the shapes of a GeoPandas object, of a sequence or dict of shapes or of one shape, or else none."""
    if hasattr(given, "total_bounds") and getattr(given, "active_geometry_name", "") is not None:
        return np.asarray(getattr(given, "geometry", given), object)
    if isinstance(given, shapely.Geometry):
        return np.array([given], object)
    if isinstance(given, Mapping):
        given = list(given.values())
    is_sequence = isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.dtype == object)
    shapes = [item for item in given if isinstance(item, shapely.Geometry)] if is_sequence else []
    return np.array(shapes, object)


def _table_of_array(given: Any, column: Column | None, dimension: int) -> Table:
    """Return the table of an array of places with so many coordinates, and perhaps with a last column of counts."""
    axes = ["x", "y", "z"][:dimension]
    last = "third" if dimension == 2 else "fourth"
    numbers = as_numbers(given, "points")
    if not numbers.ndim:
        raise InputError(f"{given!r} does not say where people live. {KINDS}")
    if numbers.ndim != 2 or numbers.shape[1] not in (dimension, dimension + 1):
        raise InputError(
            f"The array has shape {numbers.shape}. Give a row of {', '.join(axes)} and the count for each place. A "
            "grid of counts must be a raster's file, which says where its cells lie."
        )
    if isinstance(column, str):
        raise InputError(f"An array has no column named {column!r}. Give the counts as its {last} column.")
    if column is not None and numbers.shape[1] > dimension:
        raise InputError(f"The array has counts in its {last} column. Leave out {OPTION}.")
    names = [*axes, "population"][: numbers.shape[1]]
    return MemoryTable("the array", names, list(numbers.T.copy()))


def _holds_polygons(table: Table) -> bool:
    """Return whether the first rows of a table have a column of polygons."""
    geometry = find_geometry(table)
    if geometry is None:
        return False
    shapes = to_shapes(table.head([geometry.column]), 0, table.columns[geometry.column], "Polygon")
    return _dimension_of(shapes) == POLYGON


def _dimension_of(geometries: Array) -> int | None:
    """Return whether the geometries are points or polygons, or None if there are none. Lines are refused."""
    dimensions = shapely.get_dimensions(geometries)[shapely.get_num_coordinates(geometries) > 0]
    if not len(dimensions):
        return None
    if dimensions.max() == LINE:
        raise InputError(
            f"It holds lines, which have no area to live in. {KINDS} For a rate along lines, give them to "
            "estimate_on_network (--network), with their population_column (--population-column)."
        )
    return int(dimensions.max())
