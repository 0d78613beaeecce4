"""Polygons in degrees, where rings may cross the 180th meridian or circle a pole."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.arrays import Array
from femkde.geometry.repair import repair
from femkde.geometry.rings import polygonal, polygons_of

SEAM = 1e-6  # degrees from the 180th meridian within which a vertex is meant to be on it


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
