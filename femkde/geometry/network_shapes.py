"""Parts of a network as shapes.

In the plane of its regions, each stretch is a box that is 1 wide and runs up the axis. Its area is then its length, and
the code for regions, clusters and unknown ground can treat it as any other polygon.
"""

from __future__ import annotations

from copy import copy

import numpy as np
import shapely

from femkde.base.arrays import Array
from femkde.geometry.nearest import nearest_on_segments
from femkde.geometry.network import Network, Stretches
from femkde.geometry.rings import lines_of, polygonal, polygons_of, segments_of

MIDDLE = 0.5  # of the boxes' width, where points lie
# Of its length, by which a line may draw away from a segment that it follows: as it is, and after an end was moved.
SLANT, SLANT_IF_MOVED = 0.05, 0.7


def laid_out(positions: Array) -> Array:
    """Return the points (k, 2) of the regions' plane at those positions (k,) of the axis."""
    return np.column_stack([np.full(len(positions), MIDDLE), positions])


def as_region(stretches: Stretches) -> shapely.Geometry:
    """Return the region that any of the stretches cover."""
    apart = stretches._replace(owner=np.zeros_like(stretches.owner)).joined()
    return polygonal(shapely.box(0, apart.starts, 1, apart.stops))


def stretches_of(regions: shapely.Geometry | Array | list[shapely.Geometry]) -> Stretches:
    """Return the stretches of one region or of several, whose numbers are their owners."""
    boxes, owner = shapely.get_parts(regions, return_index=True)
    _, starts, _, stops = shapely.bounds(boxes).reshape(-1, 4).T
    return Stretches(starts, stops, owner).take(stops > starts)


def as_lines(network: Network, region: shapely.Geometry) -> shapely.Geometry:
    """Return a region as lines on the map."""
    xy, stretch = network.paths_of(stretches_of(polygons_of(region)))
    return shapely.multilinestrings(shapely.linestrings(xy, indices=stretch)) if len(xy) else shapely.MultiLineString()


def region_within(network: Network, polygon: shapely.Geometry) -> shapely.Geometry:
    """Return the region of the lines that lie in a valid polygon of the map, or on its border."""
    polygon = copy(polygon)  # threads must not share a prepared shape
    shapely.prepare(polygon)
    touched = network.tree.query(polygon, "intersects")
    is_whole = shapely.covers(polygon, network.tree.geometries[touched])
    cut = touched[~is_whole]
    pieces, source = shapely.get_parts(shapely.intersection(network.tree.geometries[cut], polygon), return_index=True)
    is_line = shapely.length(pieces) > 0
    ends = np.stack([shapely.get_coordinates(shapely.get_point(pieces[is_line], end)) for end in (0, -1)], axis=1)
    partly, _ = _projected(network, cut[source[is_line]], ends)
    wholly = network.segments.take(touched[is_whole])
    on_border, _ = _followed(network, _segments_in(lines_of(polygon)), network.rounding)
    return as_region(Stretches.of_all([wholly, partly, on_border]))


def region_along(network: Network, lines: Array) -> tuple[shapely.Geometry, float]:
    """Return the region that lines (k,) of the map follow, and the share of their length that follows none.

    A segment that lies right on the network takes in nothing beside it. Any other may be off by as much as a loose end
    was moved.
    """
    theirs = _segments_in(lines)
    lengths = np.hypot(*(theirs[:, 1] - theirs[:, 0]).T)
    exact, on_network = _followed(network, theirs, network.rounding)
    is_off = on_network < lengths - network.rounding
    near, on_network[is_off] = _followed(network, theirs[is_off], network.gap, SLANT_IF_MOVED)
    astray = 1 - np.minimum(on_network, lengths).sum() / lengths.sum() if lengths.any() else 0
    return as_region(Stretches.of_all([exact, near])), float(astray)


def _segments_in(lines: Array) -> Array:
    return segments_of(*shapely.get_coordinates(lines, return_index=True))


def _followed(network: Network, theirs: Array, reach: float, slant: float = SLANT) -> tuple[Stretches, Array]:
    """Return the stretches that run beside segments (k, 2, 2) within the reach, and their length (k,) beside each."""
    their, own = network.tree.query(shapely.linestrings(theirs), "dwithin", reach)
    stretches, feet = _projected(network, own, theirs[their])
    starts, steps = theirs[their, 0], theirs[their, 1] - theirs[their, 0]
    (start_share, start_gap), (stop_share, stop_gap) = (nearest_on_segments(starts, steps, xy) for xy in feet)
    beside = np.abs(stop_share - start_share) * np.hypot(*steps.T)
    follows = (np.abs(start_gap - stop_gap) <= slant * beside) & (np.maximum(start_gap, stop_gap) <= reach)
    return stretches.take(follows), np.bincount(their[follows], beside[follows], len(theirs)).astype(float)


def _projected(network: Network, segment: Array, ends: Array) -> tuple[Stretches, list[Array]]:
    """Return the stretch of each segment (k,) between the places nearest to two ends (k, 2, 2), and those places."""
    own = network.segments.take(segment)
    starts = network.vertices[own.owner]
    steps = network.vertices[own.owner + 1] - starts
    shares = np.sort([nearest_on_segments(starts, steps, ends[:, end])[0] for end in (0, 1)], axis=0)
    first, last = np.where(shares < 1, own.starts + shares * own.lengths, own.stops)
    return Stretches(first, last, own.owner), [starts + share[:, None] * steps for share in shares]
