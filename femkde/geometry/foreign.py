"""A user's own mesh, from scikit-fem or meshio."""

from __future__ import annotations

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from femkde.base.arrays import Array
from femkde.errors import InputError, warn
from femkde.geometry.mesh import Mesh, components, enclosed, signed_areas
from femkde.geometry.meshing import MAX_NODES
from femkde.geometry.rings import polygonal

FLAT = 1e-9  # the variation of z, over the mesh's extent, that still counts as constant


def is_mesh(thing: Any) -> bool:
    """Whether this is a scikit-fem or a meshio mesh."""
    return any(kind.__module__.partition(".")[0] in ("skfem", "meshio") for kind in type(thing).__mro__)


def own_mesh(mesh: Any) -> Mesh:
    """The used nodes in their order, with coincident ones merged. Quads are halved."""
    if hasattr(mesh, "cells"):
        points, blocks = mesh.points, [(block.type, block.data) for block in mesh.cells if block.dim > 1]
    else:
        kind = {"RefTri": "triangle", "RefQuad": "quad"}.get(mesh.refdom.__name__, type(mesh).__name__)
        points, blocks = mesh.p.T, [(kind, mesh.t.T)]
    single = np.asarray(points).dtype.itemsize <= 4
    points = np.asarray(points, float)
    if not blocks:
        raise InputError("The mesh has no triangles or quads. Mesh the surface, not only its boundary.")
    if len(points) > MAX_NODES:
        raise InputError(f"The mesh has {len(points):,} nodes, and the limit is {MAX_NODES:,}. Give a coarser one.")
    for kind, cells in blocks:
        if not kind.startswith(("triangle", "quad")):
            raise InputError(f"The mesh has cells of type {kind}. Give a planar mesh of triangles or quads.")
        if cells.size and not 0 <= cells.min() <= cells.max() < len(points):
            raise InputError("The mesh's cells name nodes that it does not have. Export it again.")
    triangles = np.vstack(
        [cells[:, :3] if kind.startswith("triangle") else _halve(points, cells[:, :4]) for kind, cells in blocks]
    )
    # Gmsh lists a cell once for each physical group that holds it.
    triangles = triangles[np.sort(np.unique(np.sort(triangles, axis=1), axis=0, return_index=True)[1])]
    area = signed_areas(points[triangles][..., :2])
    if not np.isfinite(area).all():
        raise InputError("The mesh has NaN or infinite coordinates. Export it again.")
    used = points[np.unique(triangles)]
    if used.shape[1] > 2 and len(used) and np.ptp(used[:, 2]) > FLAT * np.ptp(used[:, :2]):
        raise InputError("The mesh is not flat: its z varies. Project it on the x-y plane first.")
    triangles = np.where(area[:, None] < 0, triangles[:, ::-1], triangles)[area != 0]
    if not len(triangles):
        raise InputError("The mesh has no area. Give a mesh of triangles in the x-y plane.")
    kept, number = np.unique(triangles, return_inverse=True)
    return _merged(points[kept, :2], number.reshape(-1, 3), single)


def _merged(nodes: Array, triangles: Array, single: bool) -> Mesh:
    """Pieces that were meshed or saved apart have nodes of their own along the seams, which would act as walls."""
    mesh = Mesh(nodes, triangles)
    rim = np.unique(mesh.boundary)
    shortest = np.hypot(*(nodes[triangles] - nodes[np.roll(triangles, 1, axis=1)]).T).min()
    round_off = 4 * np.finfo(np.float32 if single else float).eps * np.abs(nodes).max()
    reach = min(max(FLAT * np.ptp(nodes, axis=0).max(), round_off), shortest / 10)
    pairs = rim[KDTree(nodes[rim]).query_pairs(reach, output_type="ndarray")]
    if not len(pairs):
        return mesh
    label = components(len(nodes), *pairs.T)
    joined = label[triangles]
    once = np.sort(np.unique(np.sort(joined, axis=1), axis=0, return_index=True)[1])  # pieces may share ghost cells
    return Mesh(nodes[np.unique(label, return_index=True)[1]], joined[once], given=(label, triangles))


def outline_of(mesh: Mesh) -> shapely.Geometry:
    """The region that the mesh covers, with a warning if it is cut by seams that its outline does not show."""
    outline = polygonal(enclosed(mesh.nodes[mesh.boundary]))
    if not (outline.is_valid and np.isclose(outline.area, mesh.areas.sum(), rtol=1e-6, atol=0)):
        outline = polygonal(shapely.union_all(mesh.tree.geometries))
    ends = mesh.nodes[mesh.boundary]
    along = ends[:, 1] - ends[:, 0]
    just_outside = ends.mean(axis=1) + 1e-7 * along[:, ::-1] * (1, -1)
    if (seam := shapely.contains_xy(outline, *just_outside.T)).any():
        x, y = ends[seam.argmax()].mean(axis=0)
        warn(
            f"The mesh has hanging nodes or overlapping cells, as at ({x:.8g}, {y:.8g}), and no mass crosses such a "
            "seam. Make it conforming, or give its outline in its place."
        )
    return outline


def _halve(points: Array, quads: Array) -> Array:
    """Cut each quad along its shorter diagonal, or the only one that is inside it."""
    xy = points[:, :2]
    cuts = [quads[:, [[0, 1, 2], [0, 2, 3]]], quads[:, [[1, 2, 3], [1, 3, 0]]]]
    cost = []
    for cut in cuts:
        folded = np.sign(signed_areas(xy[cut[:, 0]])) * np.sign(signed_areas(xy[cut[:, 1]])) <= 0
        cost.append(np.where(folded, np.inf, np.hypot(*(xy[cut[:, 0, 0]] - xy[cut[:, 0, 2]]).T)))
    return np.where((cost[0] <= cost[1])[:, None, None], cuts[0], cuts[1]).reshape(-1, 3)
