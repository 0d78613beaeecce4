"""Other shapes, perhaps from other coordinate systems, laid over an outline."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry import lonlat
from femkde.geometry.crs import convert, is_distorted
from femkde.geometry.projection import Atlas, Projection, convert_shape, geographic_of, to_degrees
from femkde.geometry.repair import dissolve, repair
from femkde.geometry.rings import extent_of, lines_of, polygonal


def near(features: list[shapely.Geometry], system: Any, outline: list[shapely.Geometry], crs: Any) -> shapely.Geometry:
    """The union of polygons in `system`, as far as it is near the outline, in the outline's `crs`."""
    crs, system = (None, None) if crs is None else (crs, system or crs)
    if system is not None and system.is_geographic:
        features, system = [lonlat.normalise(to_degrees(f, system)) for f in features], geographic_of(system)
    window = shapely.box(*shapely.total_bounds(outline))
    window = convert_shape(window.buffer(extent_of(window) / 50, join_style="mitre"), crs, system)
    if np.isfinite(shapely.get_coordinates(window)).all() and not (system is not crs and is_distorted(crs, outline)):
        window = lonlat.normalise(window) if system is not None and system.is_geographic else repair(window, True)
        features = [polygonal(repair(f).intersection(window)) for f in features if f.envelope.intersects(window)]
    features = [repair(feature) for feature in features if not feature.is_empty]
    return repair(convert_shape(dissolve(features), system, crs), True) if features else shapely.Polygon()


def lines_to_plane(lines: Array, system: Any, crs: Any, projection: Projection) -> Array:
    """Lines of `system`, in the plane that is the `projection` of `crs`."""
    system = None if crs is None else system or crs
    if system is not None and (system != crs or isinstance(projection, Atlas)):
        if system.is_geographic:  # an edge takes the short way round
            xy, line = shapely.get_coordinates(lines, return_index=True)
            xy[:, 0] = np.unwrap(xy[:, 0], period=360)
            xy[:, 0] -= 360 * np.round(np.bincount(line, xy[:, 0]) / np.bincount(line) / 360)[line]
            lines = shapely.linestrings(xy, indices=line)
        step = projection.step if isinstance(projection, Atlas) and system.is_geographic else extent_of(lines) / 200
        lines = shapely.segmentize(lines, step)
    lines = shapely.transform(lines, lambda xy: projection.to_plane(convert(xy, system, crs)))
    # What has no place on the map comes out very far away, and its edges must not sweep across.
    xy, line = shapely.get_coordinates(lines, return_index=True)
    kept = (np.abs(xy) < 1e20).all(axis=1)
    if not kept.all():
        run = np.unique((line + np.cumsum(~kept))[kept], return_inverse=True)[1]
        long = np.bincount(run)[run] > 1
        lines = shapely.linestrings(xy[kept][long], indices=np.unique(run[long], return_inverse=True)[1])
    return lines_of(lines)
