"""Polygons in degrees, where rings may cross the 180th meridian or circle a pole."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal, polygons_of, ring_vertices

SEAM = 1e-6  # degrees from the 180th meridian within which a vertex is meant to be on it
CUT = 1e-3  # degrees, about 100 m: published outlines are cut this near it, on either side
UPRIGHT = 0.01  # of an edge's height: if it is no wider, it runs along a meridian


def normalise(shape: shapely.Geometry, west: float = -180, quiet: bool = True) -> shapely.Geometry:
    """A valid shape between longitudes `west` and `west` + 360, cut where it crosses them."""
    shape = shapely.transform(polygonal(shape), _onto_seam)
    x0, _, x1, _ = shape.bounds
    if shape.is_empty or x1 - x0 <= 180:
        return _wrap(repair(shape, quiet), west)
    pieces = []
    for part in polygons_of(shape):
        if part.bounds[2] - part.bounds[0] <= 180:
            pieces.append(_wrap(repair(part, quiet), west))
        else:
            shell, *holes = (_wrap(repair(_unwrap(ring), True), west) for ring in shapely.get_rings(part))
            pieces.append(shell.difference(shapely.union_all(holes)) if holes else shell)
    return repair(polygonal(np.array(pieces)), True)


def with_cut_closed(shape: shapely.Geometry) -> shapely.Geometry:
    """The shape, with edges that run along both sides of the 180th meridian moved onto it, so that they meet."""
    x0, _, x1, _ = shape.bounds
    if not (abs(x0 + 180) < CUT and abs(x1 - 180) < CUT):
        return shape
    xy, ring = ring_vertices(shape)
    near, (across, up) = np.abs(np.abs(xy[:, 0]) - 180) < CUT, np.abs(np.diff(xy, axis=0)).T
    along = np.flatnonzero(near[:-1] & near[1:] & (ring[:-1] == ring[1:]) & (across < UPRIGHT * up))
    longitudes = np.unique(xy[np.append(along, along + 1), 0])
    if not (longitudes < 0).any() or not (longitudes > 0).any():
        return shape

    def moved(vertices: Array) -> Array:
        on_cut = np.isin(vertices[:, 0], longitudes)
        return np.column_stack([np.where(on_cut, np.copysign(180, vertices[:, 0]), vertices[:, 0]), vertices[:, 1]])

    return shapely.transform(shape, moved)


def has_long_edges(shape: shapely.Geometry) -> bool:
    """Whether any edge spans more than 180° of longitude as written, but not all 360°."""
    xy, ring = ring_vertices(shape)
    across = np.abs(np.diff(xy[:, 0]))[ring[:-1] == ring[1:]]
    return bool(((across > 180) & (across < 360 - CUT)).any())


def share_of_globe(shape: shapely.Geometry | Array) -> Array:
    """The share of the sphere that shapes cover, exact for boxes and close for short edges."""
    return (
        shapely.area(shapely.transform(shape, lambda p: np.column_stack([p[:, 0], np.sin(np.radians(p[:, 1]))]))) / 720
    )


def match_seam(shape: shapely.Geometry) -> shapely.Geometry:
    """Give both sides of the 180th meridian the same vertices, so that they fuse exactly once projected."""
    xy = shapely.get_coordinates(shape)
    if not len(xy) or np.ptp(xy[:, 0]) < 360:
        return shape
    latitudes = np.unique(xy[np.abs(xy[:, 0]) == 180, 1])
    return shapely.snap(shape, shapely.MultiPoint([(x, y) for x in (-180, 180) for y in latitudes]), 1e-11)


def _onto_seam(xy: Array) -> Array:
    longitude = np.where(np.abs(np.abs(xy[:, 0]) - 180) < SEAM, np.copysign(180, xy[:, 0]), xy[:, 0])
    return np.column_stack([longitude, np.clip(xy[:, 1], -90, 90)])


def _unwrap(ring: shapely.LinearRing) -> shapely.Polygon:
    """The inside of a ring whose edges take the short way round, unless it plainly spans the map as written."""
    written, xy = shapely.Polygon(ring), shapely.get_coordinates(ring)
    step = np.diff(xy[:, 0])
    turns = np.where(np.abs(step) > 180, -np.round(step / 360), 0)
    full_width = turns.any() and (np.abs(step[turns != 0]) == 360).all()
    if not turns.any() or (written.is_valid and (full_width or share_of_globe(written) > 0.5)):
        return written
    xy[1:, 0] += 360 * np.cumsum(turns)
    if turns.sum():
        pole = np.copysign(90, np.sum(np.abs(np.diff(xy[:, 0])) * xy[1:, 1]))
        # Close it from the vertex nearest the pole, where the cut crosses no other edge.
        start = int(np.argmax(xy[:-1, 1] * pole))
        xy = np.vstack([xy[start:-1], xy[: start + 1] + np.array([360 * turns.sum(), 0])])
        xy = np.vstack([xy, [xy[-1, 0], pole], [xy[0, 0], pole]])
        xy[:, 0] = np.round(xy[:, 0] * 2**36) / 2**36  # adding 360 is then exact, so the cut closes again
    return shapely.Polygon(xy)


def _wrap(shape: shapely.Geometry, west: float) -> shapely.Geometry:
    x0, _, x1, _ = shape.bounds
    if shape.is_empty or (west <= x0 and x1 <= west + 360):
        return shape
    pieces = []
    for shift in 360 * np.arange(np.floor((x0 - west) / 360), np.ceil((x1 - west) / 360)):
        piece = shape.intersection(shapely.box(west + shift, -90, west + shift + 360, 90))
        pieces.append(repair(shapely.transform(piece, lambda xy, shift=shift: xy - (shift, 0)), True))
    return polygonal(shapely.union_all(pieces))
