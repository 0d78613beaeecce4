"""A user's own mesh, from scikit-fem or meshio."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry.interior import finite_or_nowhere
from femkde.geometry.mesh import Mesh, components, enclosed, first_with_each, signed_areas
from femkde.geometry.rings import polygonal
from femkde.geometry.sizing import MAX_NODES
from femkde.geometry.surface_mesh import SurfaceMesh, normals_of

FLAT = 1e-9  # the variation of z, over the mesh's extent, that still counts as constant
COINCIDENT = 1e-9  # of the extent: nodes this near each other are one, as files round their coordinates
ROUND_OFF_STEPS = 4  # so are nodes that differ only by this many of the smallest steps of their type of float
MOST_MERGED = 0.1  # of the shortest edge: nodes further apart are never merged, so that no triangle collapses
SAME_AREA = 1e-6  # the relative difference within which an outline has the area of its mesh
JUST_OUTSIDE = 1e-7  # of an edge's length: how far beyond the boundary other triangles are looked for
FACES = ("triangle", "quad", "polygon")  # how meshio's names for the cells of a surface begin
ONLY_ITS_SURFACE = (
    "Give only its surface, as triangles or quads. ParaView's filter Extract Surface makes that, and so does Gmsh "
    "with -2."
)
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
    """Return a user's mesh with its nodes in their order, coincident ones merged, and all its faces as triangles.

    It is a `SurfaceMesh` if its z varies.
    """
    points, blocks = _points_and_blocks(mesh)
    precision = float(np.finfo(np.float32 if points.dtype.itemsize <= 4 else float).eps)
    points = np.asarray(points, float)
    _check_blocks(blocks, len(points))
    if points.shape[1] == 2:
        points = np.column_stack([points, np.zeros(len(points))])
    used_points = points[np.unique(np.concatenate([block.cells.ravel() for block in blocks]))]
    if not np.isfinite(used_points).all():
        raise InputError("The mesh has NaN or infinite coordinates. Export it again.")

    triangles = np.vstack([_triangles_of(block, points) for block in blocks])
    triangles = _without_repeats(triangles)  # Gmsh lists a cell once for each physical group that holds it
    has_area = np.any(normals_of(points[triangles]), axis=1)
    if not has_area.any():
        raise InputError("The mesh has no area. Give a mesh of triangles whose corners are not on one line.")
    corners = points[np.unique(triangles[has_area])]
    if np.ptp(corners[:, 2]) > FLAT * np.ptp(corners[:, :2]):
        return _surface(points, triangles, has_area, precision)
    return replace(_flat(points[:, :2], triangles, precision), height=float(corners[0, 2]))


def as_surface(flat: Mesh) -> SurfaceMesh:
    """Return a user's flat mesh as a surface in space."""
    nodes = np.column_stack([flat.nodes, np.full(len(flat.nodes), flat.height)])
    given_points = None if flat.given is None else flat.as_given(nodes)
    return SurfaceMesh(nodes, flat.triangles, given=flat.given, given_points=given_points)


def _flat(xy: Array, triangles: Array, precision: float) -> Mesh:
    """Return the mesh of the triangles that have an area, counter-clockwise, and of their nodes."""
    areas = signed_areas(xy[triangles])
    counter_clockwise = np.where(areas[:, None] < 0, triangles[:, ::-1], triangles)
    used, renumbered = np.unique(counter_clockwise[areas != 0], return_inverse=True)
    mesh = Mesh(xy[used], renumbered.reshape(-1, 3))
    merged_node = _across_seams(mesh, precision)
    if merged_node.max() + 1 == len(mesh.nodes):
        return mesh
    merged_triangles = _without_repeats(merged_node[mesh.triangles])  # pieces may share ghost cells
    return Mesh(mesh.nodes[first_with_each(merged_node)], merged_triangles, given=(merged_node, mesh.triangles))


def _surface(points: Array, triangles: Array, has_area: Array, precision: float) -> SurfaceMesh:
    """Return the surface of the triangles. A node that is on none with an area acts as the nearest one that is."""
    used = np.unique(triangles[has_area])
    node = np.full(len(points), -1)
    node[used] = np.arange(len(used))
    merged_node = _across_seams(Mesh(points[used], node[triangles[has_area]]), precision)
    if merged_node.max() + 1 == len(points):
        return SurfaceMesh(points, _with_three_nodes(triangles))

    nodes = points[used[first_with_each(merged_node)]]
    node[used] = merged_node
    # A triangle with no area still joins its neighbours, so it stays if it needs no node of its own.
    kept = node[triangles[(node[triangles] >= 0).all(axis=1)]]
    is_spare = node < 0
    if is_spare.any():
        _, node[is_spare] = KDTree(nodes, balanced_tree=False).query(finite_or_nowhere(points[is_spare]))
    kept = _without_repeats(_with_three_nodes(kept))
    return SurfaceMesh(nodes, kept, given=(node, triangles), given_points=points)


def _with_three_nodes(triangles: Array) -> Array:
    """Return those triangles that name no node twice."""
    return triangles[(triangles != np.roll(triangles, 1, axis=1)).all(axis=1)]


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
    if not any(len(block.cells) for block in blocks):
        raise InputError("The mesh has no triangles or quads. Mesh the surface, not only its boundary.")
    if node_count > MAX_NODES:
        raise InputError(f"The mesh has {node_count:,} nodes, and the limit is {MAX_NODES:,}. Give a coarser one.")
    for kind, cells in blocks:
        if not kind.startswith(FACES):
            raise InputError(f"The mesh is a solid: it has cells of type {kind}. {ONLY_ITS_SURFACE}")
        if cells.size and not 0 <= cells.min() <= cells.max() < node_count:
            raise InputError("The mesh's cells name nodes that it does not have. Export it again.")


def _triangles_of(block: _Block, points: Array) -> Array:
    """Return the block as triangles (m, 3). A quad is cut along its shorter diagonal, or the only one inside it."""
    if block.kind.startswith("triangle") or block.cells.shape[1] == 3:
        return block.cells[:, :3]
    if block.kind.startswith("polygon") and block.cells.shape[1] > 4:
        return np.vstack([_triangles_of_polygon(polygon, points) for polygon in block.cells])
    first_cut, second_cut = block.cells[:, FIRST_CUT], block.cells[:, SECOND_CUT]
    first_is_better = _diagonal_lengths(points, first_cut) <= _diagonal_lengths(points, second_cut)
    return np.where(first_is_better[:, None, None], first_cut, second_cut).reshape(-1, 3)


def _diagonal_lengths(points: Array, halves: Array) -> Array:
    """Return the length of the diagonal between the halves (m, 2, 3) of each quad, or infinity if it is outside."""
    one, other = halves[:, 0], halves[:, 1]
    is_folded = (normals_of(points[one]) * normals_of(points[other])).sum(axis=1) <= 0
    lengths = np.hypot.reduce(points[one[:, 0]] - points[one[:, 2]], axis=1)
    return np.where(is_folded, np.inf, lengths)


def _triangles_of_polygon(nodes: Array, points: Array) -> Array:
    """Return triangles (k, 3) that fill a face with many corners, as it is seen along the axis nearest its normal."""
    corners = points[nodes] - points[nodes[0]]
    normal = np.cross(corners, np.roll(corners, -1, axis=0)).sum(axis=0)
    xy = np.delete(corners, np.abs(normal).argmax(), axis=1)
    face = polygonal(shapely.make_valid(shapely.Polygon(xy)))  # a face with a hole runs to it and back along one edge
    is_a_corner = (shapely.get_coordinates(face)[:, None] == xy).all(axis=2).any(axis=1)
    if face.is_empty or not is_a_corner.all():  # it is so warped that it crosses itself from this side
        fan = np.arange(1, len(nodes) - 1)
        return nodes[np.column_stack([np.zeros_like(fan), fan, fan + 1])]
    closed_rings = shapely.get_coordinates(shapely.constrained_delaunay_triangles(face)).reshape(-1, 4, 2)
    is_that_corner = (closed_rings[:, :3, None] == xy).all(axis=3)  # (triangles, 3, corners of the face)
    return nodes[is_that_corner.argmax(axis=2)]


def _without_repeats(triangles: Array) -> Array:
    """Return the triangles in their order, without those that have the same nodes as an earlier one."""
    _, first = np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)
    return triangles[np.sort(first)]


def _across_seams(mesh: Mesh, precision: float) -> Array:
    """Number the nodes (n,) so that coincident ones of the boundary, stored with that relative `precision`, are one.

    Pieces that were meshed or saved apart have nodes of their own along the seams, which would act as walls.
    """
    nodes, triangles = mesh.nodes, mesh.triangles
    shortest_edge = np.hypot.reduce(nodes[triangles] - nodes[np.roll(triangles, 1, axis=1)], axis=2).min()
    round_off = ROUND_OFF_STEPS * precision * np.abs(nodes).max()
    reach = max(COINCIDENT * np.ptp(nodes, axis=0).max(), round_off)
    reach = min(reach, MOST_MERGED * shortest_edge)

    rim = np.unique(mesh.boundary)
    pairs = rim[KDTree(nodes[rim]).query_pairs(reach, output_type="ndarray")]
    return components(len(nodes), *pairs.T)
