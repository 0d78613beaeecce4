"""Polygons in degrees, where rings may cross the 180th meridian or circle a pole."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal, polygons_of, ring_vertices, starts_edge

SEAM = 1e-6  # degrees from the 180th meridian within which a vertex is meant to be on it
CUT = 1e-3  # degrees, about 100 m: published outlines are cut this near it, on either side
UPRIGHT = 0.01  # of an edge's height: if it is no wider, it runs along a meridian
ROUND_OFF = 1e-11  # degrees: an edge this near a point of the 180th meridian passes through it
DOUBTFUL_WIDTH = 300  # degrees: a wider edge plainly crosses the 180th meridian, unless it is the side of a box
EXACT_STEP = 2.0**-36  # degrees: adding 360 to a multiple of this is exact, so what goes round the globe closes


def normalise(shape: shapely.Geometry, west: float = -180, quiet: bool = True) -> shapely.Geometry:
    """Return a valid shape between the longitudes `west` and `west` + 360, cut where it crosses them.

    Unless it is `quiet`, a repair that changes the area gives a warning.
    """
    shape = shapely.transform(polygonal(shape), _tidied)
    if shape.is_empty or _width(shape) <= 180:
        return _wrap(repair(shape, quiet), west)
    pieces = []
    for part in polygons_of(shape):
        if _width(part) <= 180:
            pieces.append(_wrap(repair(part, quiet), west))
        else:
            pieces.append(_normalise_wide(part, west))
    # An edge that stayed wider than 180° could be taken the short way, once another shape has cut a little off it.
    return shapely.segmentize(repair(polygonal(np.array(pieces)), quiet=True), 180)


def with_cut_closed(shape: shapely.Geometry) -> shapely.Geometry:
    """Return the shape with edges that run along both sides of the 180th meridian moved onto it, so that they meet."""
    west, _, east, _ = shape.bounds
    if not (abs(west + 180) < CUT and abs(east - 180) < CUT):
        return shape
    xy, ring = ring_vertices(shape)
    near_cut = np.abs(np.abs(xy[:, 0]) - 180) < CUT
    width, height = np.abs(np.diff(xy, axis=0)).T
    along_cut = np.flatnonzero(starts_edge(ring) & near_cut[:-1] & near_cut[1:] & (width < UPRIGHT * height))
    longitudes = np.unique(xy[np.append(along_cut, along_cut + 1), 0])
    on_both_sides = (longitudes < 0).any() and (longitudes > 0).any()
    if not on_both_sides:
        return shape
    return shapely.transform(shape, lambda vertices: _onto_seam(vertices, np.isin(vertices[:, 0], longitudes)))


def has_long_edges(shape: shapely.Geometry) -> bool:
    """Return whether any edge spans more than 180° of longitude as written, but not all 360°."""
    xy, ring = ring_vertices(shape)
    widths = np.abs(np.diff(xy[:, 0]))[starts_edge(ring)]
    return bool(_is_long(widths).any())


def warn_if_turned(written: shapely.Geometry, normalised: shapely.Geometry) -> None:
    """Warn if a user's edge was taken the short way round, although it may well be meant as it is written."""
    xy, ring = ring_vertices(written)
    widths, heights = np.abs(np.diff(xy, axis=0)).T
    may_be_meant = (widths < DOUBTFUL_WIDTH) | (heights == 0)
    doubtful = np.flatnonzero(starts_edge(ring) & _is_long(widths) & may_be_meant)
    if len(doubtful) and not np.isclose(normalised.area, written.area):
        start, end = xy[doubtful[0] : doubtful[0] + 2, 0]
        warn(
            f"A polygon's edge from longitude {start:g} to {end:g} is taken the short way round the globe. If it "
            "should run the long way, add a vertex in its middle. If not, write longitudes that are under 180 apart, "
            "as in 170 to 190."
        )


def share_of_globe(shape: shapely.Geometry | Array) -> Array:
    """Return the share of the sphere that each shape covers, which is exact for boxes and close for short edges."""

    def equal_area(xy: Array) -> Array:
        return np.column_stack([xy[:, 0], np.sin(np.radians(xy[:, 1]))])

    whole_map = 360 * 2  # the sine of the latitude runs from -1 to 1
    return shapely.area(shapely.transform(shape, equal_area)) / whole_map


def match_seam(shape: shapely.Geometry) -> shapely.Geometry:
    """Give both sides of the 180th meridian the same vertices, so that they fuse exactly once projected."""
    xy = shapely.get_coordinates(shape)
    if not len(xy) or np.ptp(xy[:, 0]) < 360:
        return shape
    latitudes = np.unique(xy[np.abs(xy[:, 0]) == 180, 1])
    on_both_sides = shapely.MultiPoint([(longitude, latitude) for longitude in (-180, 180) for latitude in latitudes])
    return shapely.snap(shape, on_both_sides, ROUND_OFF)


def _is_long(widths: Array) -> Array:
    """Return (k,) whether edges of those widths in degrees have a shorter way round, and do not just span the map."""
    return (widths > 180) & (widths < 360 - CUT)


def _width(shape: shapely.Geometry) -> float:
    west, _, east, _ = shape.bounds
    return east - west


def _onto_seam(xy: Array, chosen: Array) -> Array:
    """Return the vertices (n, 2) with the `chosen` ones (n,) at 180° or -180°, whichever is nearer."""
    longitude = np.where(chosen, np.copysign(180, xy[:, 0]), xy[:, 0])
    return np.column_stack([longitude, xy[:, 1]])


def _tidied(xy: Array) -> Array:
    """Return the vertices without the round-off that leaves them just off the 180th meridian, or beyond a pole."""
    xy = _onto_seam(xy, np.abs(np.abs(xy[:, 0]) - 180) < SEAM)
    xy[:, 1] = np.clip(xy[:, 1], -90, 90)
    return xy


def _normalise_wide(polygon: shapely.Polygon, west: float) -> shapely.Geometry:
    """Normalise a polygon that is written wider than 180°. Each of its rings may cross the seam or circle a pole."""
    insides = [repair(_inside_of(ring), quiet=True) for ring in shapely.get_rings(polygon)]
    shell, *holes = (_wrap(inside, west) for inside in insides)
    return shell.difference(shapely.union_all(holes)) if holes else shell


def _inside_of(ring: shapely.LinearRing) -> shapely.Polygon:
    """Return the inside of a ring whose edges take the short way round, unless it plainly spans the map as written."""
    as_written = shapely.Polygon(ring)
    xy = shapely.get_coordinates(ring)
    steps = np.diff(xy[:, 0])
    turns = np.where(np.abs(steps) > 180, -np.round(steps / 360), 0)  # whole turns that make each step the short one
    if not turns.any():
        return as_written
    spans_map = (np.abs(steps[turns != 0]) == 360).all()
    if as_written.is_valid and (spans_map or share_of_globe(as_written) > 0.5):
        return as_written
    xy[1:, 0] += 360 * np.cumsum(turns)
    if turns.sum():
        xy = _closed_over_pole(xy, 360 * turns.sum())
    return shapely.Polygon(xy)


def _closed_over_pole(xy: Array, circuit: float) -> Array:
    """Close a ring that circles the globe, and so ends `circuit` degrees from its start, by way of the nearer pole."""
    pole = np.copysign(90, np.sum(np.abs(np.diff(xy[:, 0])) * xy[1:, 1]))
    # Start from the vertex nearest the pole, where the cut crosses no other edge.
    start = int(np.argmax(xy[:-1, 1] * pole))
    xy = np.vstack([xy[start:-1], xy[: start + 1] + np.array([circuit, 0])])
    xy = np.vstack([xy, [xy[-1, 0], pole], [xy[0, 0], pole]])
    xy[:, 0] = np.round(xy[:, 0] / EXACT_STEP) * EXACT_STEP
    return xy


def _wrap(shape: shapely.Geometry, west: float) -> shapely.Geometry:
    """Cut a valid shape at every 360° from `west`, and move all the pieces between `west` and `west` + 360."""
    x0, _, x1, _ = shape.bounds
    if shape.is_empty or (west <= x0 and x1 <= west + 360):
        return shape
    turns = np.arange(np.floor((x0 - west) / 360), np.ceil((x1 - west) / 360))
    pieces = []
    for shift in 360 * turns:
        piece = shape.intersection(shapely.box(west + shift, -90, west + shift + 360, 90))
        moved = shapely.transform(piece, lambda xy, shift=shift: xy - (shift, 0))
        pieces.append(repair(moved, quiet=True))
    return polygonal(shapely.union_all(pieces))
