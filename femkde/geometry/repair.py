"""Make published outlines valid, and dissolve many features into one region."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.geometry.rings import extent_of, polygonal, polygons_of, ring_vertices, segments_of

MATERIAL = 0.01  # a repair that changes the area by a larger share is worth a warning
GRAIN = 2.0**-32  # of the extent: well within what counts as the boundary, and well above round-off
HAIRLINE = 1e-5  # a gap between two features, as a share of the whole extent, that is a flaw and no wall


def grain_of(shape: shapely.Geometry) -> float:
    """The step of the grid to which an outline is rounded if it has finer features than that."""
    return float(2.0 ** np.ceil(np.log2(GRAIN * extent_of(shape))))


def repair(shape: shapely.Geometry, quiet: bool = False) -> shapely.Geometry:
    """A valid polygon or multipolygon: shells count once however they overlap, and holes are cut out."""
    shape = polygonal(shape)
    if shape.is_valid:
        return shape
    mended = polygonal(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    if not mended.is_valid:  # GEOS can miss a crossing where edges all but coincide; on a grid it cannot
        mended = polygonal(shapely.union_all(shapely.make_valid(polygons_of(mended)), grid_size=grain_of(shape)))
    if not quiet and abs(mended.area - shape.area) > MATERIAL * mended.area > 0:
        warn(
            f"The outline is invalid ({shapely.is_valid_reason(shape)}), and repairing it changed its area "
            f"from {shape.area:.4g} to {mended.area:.4g}. Check that the map shows the region that you mean."
        )
    return mended


def dissolve(features: list[shapely.Geometry]) -> shapely.Geometry:
    """The union of valid features, with hairline cracks between them filled. Walls within one feature stay."""
    if len(features) == 1:
        return features[0]
    union = polygonal(shapely.union_all(features))
    patches = _patches(union, features) if not union.is_empty else np.empty(0)
    if not len(patches):
        return union
    filling = shapely.union_all(patches).intersection(union.convex_hull)
    return polygonal(union.union(filling))


def _patches(union: shapely.Geometry, features: list[shapely.Geometry]) -> Array:
    """Thin polygons over the places where edges of different features run side by side."""
    gap = HAIRLINE * extent_of(union)
    segments = segments_of(*ring_vertices(union))
    lines = shapely.linestrings(segments)
    parts = [polygons_of(feature) for feature in features]
    feature = np.repeat(np.arange(len(parts)), [len(part) for part in parts])
    middles = shapely.STRtree(shapely.points(segments.mean(axis=1)))
    part, segment = middles.query(shapely.boundary(np.concatenate(parts)), "dwithin", gap * 1e-6)
    owner = np.full(len(lines), -1)
    owner[segment] = feature[part]
    shared = segment[owner[segment] != feature[part]]  # a crack too thin to tell its sides apart
    owner[shared] = -2 - shared

    boxes = shapely.box(*(segments.min(axis=1) - gap).T, *(segments.max(axis=1) + gap).T)
    i, j = shapely.STRtree(lines).query(boxes)
    direction = segments[:, 1] - segments[:, 0]
    direction /= np.maximum(np.hypot(*direction.T), np.finfo(float).tiny)[:, None]
    facing = (i < j) & (owner[i] != owner[j]) & (np.abs((direction[i] * direction[j]).sum(axis=1)) > 0.99)
    i, j = i[facing], j[facing]
    # Edges that only meet end to end, as along a shared coast or at a corner, bound no crack.
    along = np.einsum("nkd,nd->nk", segments[j] - segments[i, :1], direction[i])
    overlap = np.minimum(along.max(axis=1), shapely.length(lines[i])) - np.maximum(along.min(axis=1), 0)
    crack = (overlap > gap * 1e-3) & shapely.dwithin(lines[i], lines[j], gap)
    first, second = (shapely.buffer(lines[k[crack]], 2 * gap, cap_style="square") for k in (i, j))
    return polygons_of(shapely.intersection(first, second))
