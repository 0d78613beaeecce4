"""Make published outlines valid, and dissolve many features into one region."""

from __future__ import annotations

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.errors import warn
from femkde.geometry.rings import boxes_around, extent_of, polygonal, polygons_of, ring_vertices, segments_of

MATERIAL = 0.01  # a repair that changes the area by a larger share is worth a warning
GRAIN = 2.0**-32  # of the extent: well within what counts as the boundary, and well above round-off
HAIRLINE = 1e-5  # a gap between two features, as a share of the whole extent, that is a flaw and no wall
ON_BOUNDARY = 1e-6  # of that gap: an edge of the union is this near the feature that it came from, given round-off
PARALLEL = 0.99  # the cosine, about 8 degrees, above which two edges may be the sides of a crack
LEAST_OVERLAP = 1e-3  # of the gap: edges that run side by side for less than this only meet end to end
PATCH_WIDTH = 2  # gaps on each side of an edge, so that the patch reaches well into both features


def grain_of(shape: shapely.Geometry) -> float:
    """Return the step of the grid to which an outline is rounded if it has finer features than that."""
    return float(2.0 ** np.ceil(np.log2(GRAIN * extent_of(shape))))


def repair(shape: shapely.Geometry, quiet: bool = False) -> shapely.Geometry:
    """Return a valid polygon or multipolygon, in which shells count once however they overlap, and holes are cut out.

    Unless it is `quiet`, a repair that changes the area gives a warning.
    """
    shape = polygonal(shape)
    if shape.is_valid:
        return shape
    valid = polygonal(shapely.make_valid(shape, method="structure", keep_collapsed=False))
    if not valid.is_valid:  # GEOS can miss a crossing where edges all but coincide; on a grid it cannot
        parts = shapely.make_valid(polygons_of(valid))
        valid = polygonal(shapely.union_all(parts, grid_size=grain_of(shape)))
    if not quiet and valid.area > 0 and abs(valid.area - shape.area) > MATERIAL * valid.area:
        warn(
            f"The outline is invalid ({shapely.is_valid_reason(shape)}), and repairing it changed its area "
            f"from {shape.area:.4g} to {valid.area:.4g}. Check that the map shows the region that you mean."
        )
    return valid


def dissolve(features: list[shapely.Geometry]) -> shapely.Geometry:
    """Return the union of valid features, with hairline cracks between them filled. Walls within one feature stay."""
    if len(features) == 1:
        return features[0]
    union = polygonal(shapely.union_all(features))
    if union.is_empty:
        return union
    patches = _patches(union, features)
    if not len(patches):
        return union
    filling = shapely.union_all(patches).intersection(union.convex_hull)
    return polygonal(union.union(filling))


def _patches(union: shapely.Geometry, features: list[shapely.Geometry]) -> Array:
    """Return thin polygons over the places where edges of different features run side by side."""
    gap = HAIRLINE * extent_of(union)
    segments = segments_of(*ring_vertices(union))
    lines = shapely.linestrings(segments)
    owner = _owners(segments, features, gap * ON_BOUNDARY)

    first, second = shapely.STRtree(lines).query(boxes_around(segments, gap))
    direction = segments[:, 1] - segments[:, 0]
    direction /= np.maximum(np.hypot(*direction.T), np.finfo(float).tiny)[:, None]
    cosine = (direction[first] * direction[second]).sum(axis=1)
    facing = (first < second) & (owner[first] != owner[second]) & (np.abs(cosine) > PARALLEL)
    first, second = first[facing], second[facing]

    # Edges that only meet end to end, as along a shared coast or at a corner, bound no crack.
    ends_along_first = np.einsum("nkd,nd->nk", segments[second] - segments[first, :1], direction[first])
    overlap_start = np.maximum(ends_along_first.min(axis=1), 0)
    overlap_end = np.minimum(ends_along_first.max(axis=1), shapely.length(lines[first]))
    is_crack = (overlap_end - overlap_start > gap * LEAST_OVERLAP) & shapely.dwithin(lines[first], lines[second], gap)

    around_first = shapely.buffer(lines[first[is_crack]], PATCH_WIDTH * gap, cap_style="square")
    around_second = shapely.buffer(lines[second[is_crack]], PATCH_WIDTH * gap, cap_style="square")
    return polygons_of(shapely.intersection(around_first, around_second))


def _owners(segments: Array, features: list[shapely.Geometry], reach: float) -> Array:
    """Return the number of the feature on whose boundary each of the segments (k, 2, 2) lies, or -1 for none.

    A segment that lies on several, in a crack too thin to tell its sides apart, gets a negative number of its own.
    """
    parts = [polygons_of(feature) for feature in features]
    feature_of_part = np.repeat(np.arange(len(features)), [len(polygons) for polygons in parts])
    middles = shapely.STRtree(shapely.points(segments.mean(axis=1)))
    part, segment = middles.query(shapely.boundary(np.concatenate(parts)), "dwithin", reach)
    owner = np.full(len(segments), -1)
    owner[segment] = feature_of_part[part]
    shared = segment[owner[segment] != feature_of_part[part]]
    owner[shared] = -2 - shared
    return owner
