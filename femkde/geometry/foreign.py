"""A user's own mesh, from scikit-fem or meshio."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry.mesh import Mesh, components, enclosed, first_with_each, signed_areas
from femkde.geometry.rings import polygonal
from femkde.geometry.sizing import MAX_NODES

FLAT = 1e-9  # the variation of z, over the mesh's extent, that still counts as constant
COINCIDENT = 1e-9  # of the extent: nodes this near each other are one, as files round their coordinates
ROUND_OFF_STEPS = 4  # so are nodes that differ only by this many of the smallest steps of their type of float
MOST_MERGED = 0.1  # of the shortest edge: nodes further apart are never merged, so that no triangle collapses
SAME_AREA = 1e-6  # the relative difference within which an outline has the area of its mesh
JUST_OUTSIDE = 1e-7  # of an edge's length: how far beyond the boundary other triangles are looked for
SKFEM_KINDS = {"RefTri": "triangle", "RefQuad": "quad"}  # meshio's names for scikit-fem's reference cells
# The corners of a quad's two triangles, for the cut from its first corner and for that from its second.
# The diagonal joins the first and the last corner of the first triangle.
FIRST_CUT = [[0, 1, 2], [0, 2, 3]]
SECOND_CUT = [[1, 2, 3], [1, 3, 0]]


class _Block(NamedTuple):
    """Cells of one `kind`, such as "triangle" or "quad8". In each row of `cells` the corners come first."""

    kind: str
    cells: Array


def is_mesh(thing: object) -> bool:
    """Return whether this is a mesh of scikit-fem or of meshio, without importing either."""
    packages = {kind.__module__.partition(".")[0] for kind in type(thing).__mro__}
    return "skfem" in packages or "meshio" in packages


def own_mesh(mesh: Any) -> Mesh:
    """Return a user's mesh with its used nodes in their order, coincident ones merged, and quads halved."""
    points, blocks = _points_and_blocks(mesh)
    precision = np.finfo(np.float32 if points.dtype.itemsize <= 4 else float).eps
    points = np.asarray(points, float)
    _check_blocks(blocks, len(points))

    triangles = np.vstack([_triangles_of(block, points) for block in blocks])
    triangles = _without_repeats(triangles)  # Gmsh lists a cell once for each physical group that holds it
    areas = signed_areas(points[triangles][..., :2])
    if not np.isfinite(areas).all():
        raise InputError("The mesh has NaN or infinite coordinates. Export it again.")
    _check_flat(points[np.unique(triangles)])

    counter_clockwise = np.where(areas[:, None] < 0, triangles[:, ::-1], triangles)
    triangles = counter_clockwise[areas != 0]
    if not len(triangles):
        raise InputError("The mesh has no area. Give a mesh of triangles in the x-y plane.")
    used, renumbered = np.unique(triangles, return_inverse=True)
    return _with_seams_merged(Mesh(points[used, :2], renumbered.reshape(-1, 3)), float(precision))


def outline_of(mesh: Mesh) -> shapely.Geometry:
    """Return the region that the mesh covers, with a warning if it is cut by seams that its outline does not show."""
    segments = mesh.nodes[mesh.boundary]
    outline = polygonal(enclosed(segments))
    if not (outline.is_valid and np.isclose(outline.area, mesh.areas.sum(), rtol=SAME_AREA, atol=0)):
        outline = polygonal(shapely.union_all(mesh.tree.geometries))  # much slower, but right for any mesh

    middles = segments.mean(axis=1)
    dx, dy = (segments[:, 1] - segments[:, 0]).T
    just_outside = middles + JUST_OUTSIDE * np.column_stack([dy, -dx])
    is_seam = shapely.contains_xy(outline, *just_outside.T)
    if is_seam.any():
        x, y = middles[is_seam.argmax()]
        warn(
            f"The mesh has hanging nodes or overlapping cells, as at ({x:.8g}, {y:.8g}), and no mass crosses such a "
            "seam. Make it conforming, or give its outline in its place."
        )
    return outline


def _points_and_blocks(mesh: Any) -> tuple[Array, list[_Block]]:
    """Return the points (n, 2 or 3) of either library's mesh, and its cells other than vertices and lines."""
    if hasattr(mesh, "cells"):
        return np.asarray(mesh.points), [_Block(block.type, block.data) for block in mesh.cells if block.dim > 1]
    kind = SKFEM_KINDS.get(mesh.refdom.__name__, type(mesh).__name__)
    return np.asarray(mesh.p.T), [_Block(kind, mesh.t.T)]


def _check_blocks(blocks: list[_Block], node_count: int) -> None:
    """Refuse a mesh that is too large, or whose cells are not triangles and quads on its own nodes."""
    if not blocks:
        raise InputError("The mesh has no triangles or quads. Mesh the surface, not only its boundary.")
    if node_count > MAX_NODES:
        raise InputError(f"The mesh has {node_count:,} nodes, and the limit is {MAX_NODES:,}. Give a coarser one.")
    for kind, cells in blocks:
        if not kind.startswith(("triangle", "quad")):
            raise InputError(f"The mesh has cells of type {kind}. Give a planar mesh of triangles or quads.")
        if cells.size and not 0 <= cells.min() <= cells.max() < node_count:
            raise InputError("The mesh's cells name nodes that it does not have. Export it again.")


def _check_flat(points: Array) -> None:
    has_z = points.shape[1] > 2
    if has_z and len(points) and np.ptp(points[:, 2]) > FLAT * np.ptp(points[:, :2]):
        raise InputError("The mesh is not flat: its z varies. Project it on the x-y plane first.")


def _triangles_of(block: _Block, points: Array) -> Array:
    """Return the block as triangles (m, 3). A quad is cut along its shorter diagonal, or the only one inside it."""
    if block.kind.startswith("triangle"):
        return block.cells[:, :3]
    first_cut, second_cut = block.cells[:, FIRST_CUT], block.cells[:, SECOND_CUT]
    first_is_better = _diagonal_lengths(points[:, :2], first_cut) <= _diagonal_lengths(points[:, :2], second_cut)
    return np.where(first_is_better[:, None, None], first_cut, second_cut).reshape(-1, 3)


def _diagonal_lengths(xy: Array, halves: Array) -> Array:
    """Return the length of the diagonal between the halves (m, 2, 3) of each quad, or infinity if it is outside."""
    one, other = halves[:, 0], halves[:, 1]
    is_folded = np.sign(signed_areas(xy[one])) * np.sign(signed_areas(xy[other])) <= 0
    lengths = np.hypot(*(xy[one[:, 0]] - xy[one[:, 2]]).T)
    return np.where(is_folded, np.inf, lengths)


def _without_repeats(triangles: Array) -> Array:
    """Return the triangles in their order, without those that have the same nodes as an earlier one."""
    _, first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)
    return triangles[np.sort(first)]


def _with_seams_merged(mesh: Mesh, precision: float) -> Mesh:
    """Merge the coincident nodes of the boundary, whose coordinates were stored with that relative `precision`.

    Pieces that were meshed or saved apart have nodes of their own along the seams, which would act as walls.
    """
    nodes, triangles = mesh.nodes, mesh.triangles
    shortest_edge = np.hypot(*(nodes[triangles] - nodes[np.roll(triangles, 1, axis=1)]).T).min()
    round_off = ROUND_OFF_STEPS * precision * np.abs(nodes).max()
    reach = max(COINCIDENT * np.ptp(nodes, axis=0).max(), round_off)
    reach = min(reach, MOST_MERGED * shortest_edge)

    rim = np.unique(mesh.boundary)
    pairs = rim[KDTree(nodes[rim]).query_pairs(reach, output_type="ndarray")]
    if not len(pairs):
        return mesh
    merged_node = components(len(nodes), *pairs.T)
    merged_triangles = _without_repeats(merged_node[triangles])  # pieces may share ghost cells
    return Mesh(nodes[first_with_each(merged_node)], merged_triangles, given=(merged_node, triangles))
