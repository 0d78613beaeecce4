"""Shapes with few enough vertices for a web page."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.rings import extent_of, lines_of, polygons_of
from femkde.output.view import View

VERTICES = 30_000  # of an outline in the page: a finer one is simplified
TOLERANCES = 2.0 ** np.arange(-20, -8)  # of the shape's size, tried in turn
PIECES = 200  # an edge as long as the shape is split into that many, so that it can bend on the page
NEAR = 2  # times the distance from the centre of a zoomed view to its corners: a wide window shows about that far


def thinned_lines(shape: shapely.Geometry, most_vertices: int, view: View) -> Array:
    """Return x and y (2, k) on the sheet of a shape's lines and rings, with NaN between them."""
    gap = np.full((1, 2), np.nan)
    pieces = [np.empty((0, 2))]
    for part in _near_and_far(shapely.MultiLineString(list(lines_of(shape))), most_vertices, view):
        for line in view.sheet.lines(part):
            pieces += [line, gap]
    return np.vstack(pieces).T.copy()


def thinned_polygons(shape: shapely.Geometry, most_vertices: int, view: View) -> list[list[Array]]:
    """Return the rings, each (k, 2) on the sheet, of each of a shape's polygons."""
    polygons = []
    for part in _near_and_far(shape, most_vertices, view):
        for polygon in polygons_of(view.sheet.polygons(part)):
            polygons.append([shapely.get_coordinates(ring) for ring in shapely.get_rings(polygon)])
    return polygons


def _near_and_far(shape: shapely.Geometry, most_vertices: int, view: View) -> list[shapely.Geometry]:
    """Return a shape of the plane in parts that each have about that many vertices or fewer.

    The part near a zoomed view is thinned by itself, so that a city's shore keeps its detail in a country's outline.
    """
    if shape.is_empty:
        return []
    coarse = _thinned(shape, most_vertices)
    parts = [coarse]
    if view.zoomed and shapely.get_num_coordinates(shape) > most_vertices:
        window = _window_around(view)
        far = coarse.difference(window)
        near = _thinned(shapely.clip_by_rect(shape, *window.bounds), most_vertices)
        parts = [far, near]
    return [shapely.segmentize(part, extent_of(shape) / PIECES) for part in parts if not part.is_empty]


def _window_around(view: View) -> shapely.Polygon:
    """Return the square of the plane that counts as near the view."""
    centre, *corners = view.sheet.to_plane(np.array([view.centre, view.low, view.high]))
    reach = NEAR * np.linalg.norm(corners - centre, axis=1).max()
    return shapely.box(*(centre - reach), *(centre + reach))


def _thinned(shape: shapely.Geometry, most_vertices: int) -> shapely.Geometry:
    """Simplify a shape ever more, until it has few enough vertices or the tolerances run out."""
    for tolerance in TOLERANCES:
        if shapely.get_num_coordinates(shape) > most_vertices:
            shape = shape.simplify(tolerance * extent_of(shape), preserve_topology=False)
    return shape
