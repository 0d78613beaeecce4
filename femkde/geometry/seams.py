"""Seams of a surface: where two of its rims lie against each other, but share no nodes."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.geometry.mesh import Mesh

TOUCHING = 0.05  # of a rim triangle's size: curved patches that are divided differently miss each other by less
CANDIDATES = 8  # the edges with the nearest middles, among which one that touches is sought
LEAST_LENGTH = 0.05  # of the diagonal of the mesh's box: shorter seams, such as the cracks of a scan, do little harm


def place_on_a_seam(mesh: Mesh) -> Array | None:
    """Return a point (3,) on the surface's seams, or None if they are too short to matter."""
    start, end = mesh.nodes[mesh.boundary].swapaxes(0, 1)
    lengths = np.linalg.norm(end - start, axis=1)
    triangle, _ = np.nonzero(mesh.neighbours < 0)
    has_area = mesh.areas[triangle] > 0
    if has_area.sum() < 2:
        return None
    start, end, lengths, triangle = start[has_area], end[has_area], lengths[has_area], triangle[has_area]
    heights = 2 * mesh.areas[triangle] / lengths

    middles = (start + end) / 2
    is_seam = _gaps(middles, start, end, triangle) < TOUCHING * np.minimum(lengths, heights)
    seam_length = lengths[is_seam].sum() / 2  # each seam has two sides
    if seam_length < LEAST_LENGTH * np.linalg.norm(np.ptp(mesh.nodes, axis=0)):
        return None
    return middles[np.argmax(lengths * is_seam)]


def _gaps(middles: Array, start: Array, end: Array, triangle: Array) -> Array:
    """Return (k,) the distance from the middle of each edge to the nearest edge of another `triangle` (k,)."""
    _, other = KDTree(middles).query(middles, min(CANDIDATES, len(middles)))
    sides = (end - start)[other]
    offsets = middles[:, None] - start[other]
    along = (offsets * sides).sum(axis=2) / np.square(sides).sum(axis=2)
    distances = np.linalg.norm(offsets - along.clip(0, 1)[..., None] * sides, axis=2)
    distances[triangle[other] == triangle[:, None]] = np.inf
    return distances.min(axis=1)
