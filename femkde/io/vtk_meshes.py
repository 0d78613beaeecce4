"""Meshes in VTK's formats.

meshio reads no polygonal data. In unstructured grids it drops strips and all but the last piece, and many kinds of
field stop it. So it reads only the structured kinds of legacy file.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from pathlib import Path
from xml.etree.ElementTree import Element

import meshio
import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.geometry.foreign import ONLY_ITS_SURFACE
from femkde.io.surfaces import read_bytes, surface_mesh
from femkde.io.vtk_arrays import NO_CELLS, Cells, LegacyFile, XmlFile

DATASET = re.compile(rb"(?i)\s*(?:ASCII|BINARY)\s+DATASET\s+(\w+)")
FIELDS = re.compile(rb"(?m)^(POINT|CELL)_DATA +\d+\s*$")  # starts the first of them
OLD_HEADER = b"# vtk DataFile Version 4.2\n\n"  # structured grids are the same in version 5, but meshio refuses them

# VTK's numbers for the types of cell. Those of a higher order list their corners first.
VERTICES_AND_LINES = (0, 1, 2, 3, 4, 21, 35, 68, 75)
TRIANGLES = (5, 22, 34, 69, 76)
QUADS = (9, 23, 28, 30, 70, 77)
STRIP = 6
POLYGON = 7
PIXEL = 8
SOLIDS = (*range(10, 17), *range(24, 28), 29, 31, 32, 33, 37, 41, 42, *range(71, 75), *range(78, 82))
NODE_COUNTS = {5: 3, 8: 4, 9: 4, 22: 6, 23: 8, 28: 9, 30: 6, 34: 7}  # of the types of face that have a fixed one
AROUND_PIXEL = [0, 1, 3, 2]  # its corners are listed row by row


def read_legacy_vtk(path: str) -> meshio.Mesh:
    """Read the faces of a legacy .vtk file."""
    file = LegacyFile(Path(path).read_bytes())
    dataset = DATASET.match(file.body)
    if dataset is None:
        raise ValueError("it names no DATASET")
    match dataset[1].upper():
        case b"POLYDATA":
            faces = _joined([file.cells(b"POLYGONS"), _triangles_of(file.cells(b"TRIANGLE_STRIPS"))])
        case b"UNSTRUCTURED_GRID":
            faces = _faces_of(path, file.cells(b"CELLS"), file.cell_types())
        case _:
            without_fields = FIELDS.split(file.body, maxsplit=1)[0]
            return read_bytes(meshio.vtk.read, OLD_HEADER + without_fields.lstrip())
    return surface_mesh(path, file.points(), *faces)


def read_vtp(path: str) -> meshio.Mesh:
    """Read the polygons and the strips of a .vtp file."""

    def faces_in(file: XmlFile, piece: Element) -> Cells:
        return _joined([file.cells(piece, "Polys"), _triangles_of(file.cells(piece, "Strips"))])

    return _read_pieces(path, faces_in)


def read_vtu(path: str) -> meshio.Mesh:
    """Read the faces of a .vtu file."""

    def faces_in(file: XmlFile, piece: Element) -> Cells:
        cells = file.cells(piece, "Cells")
        if not len(cells.sizes):
            return cells
        return _faces_of(path, cells, file.numbers(piece, "Cells/DataArray[@Name='types']"))

    return _read_pieces(path, faces_in)


def _read_pieces(path: str, faces_in: Callable[[XmlFile, Element], Cells]) -> meshio.Mesh:
    """Return those pieces of an XML file that have faces as one mesh, with their points one after another."""
    file = XmlFile(path)
    points: list[Array] = []
    faces = [NO_CELLS]
    for piece in file.root.iterfind("*/Piece"):
        cells = faces_in(file, piece)
        if len(cells.sizes):
            points_before = sum(map(len, points))
            faces.append(Cells(cells.corners + points_before, cells.sizes))
            points.append(file.points(piece))
    return surface_mesh(path, np.vstack(points) if points else np.empty((0, 3)), *_joined(faces))


def _faces_of(path: str, cells: Cells, types: Array) -> Cells:
    """Return the faces among the cells of an unstructured grid, by their corners."""
    _check_types(path, cells, types)
    triangles = cells.where(np.isin(types, TRIANGLES)).first_nodes(3)
    quads = cells.where(np.isin(types, QUADS)).first_nodes(4)
    pixels = cells.where(types == PIXEL).first_nodes(4)[:, AROUND_PIXEL]
    regular = [Cells(rows.ravel(), np.full(len(rows), rows.shape[1])) for rows in (triangles, quads, pixels)]
    return _joined([*regular, cells.where(types == POLYGON), _triangles_of(cells.where(types == STRIP))])


def _check_types(path: str, cells: Cells, types: Array) -> None:
    """Refuse solid cells, those of an unknown type, and those whose number of nodes does not fit their type."""
    if len(types) != len(cells.sizes):
        raise ValueError("it has more or fewer types than cells")
    for cell_type in np.unique(types).tolist():
        if cell_type in SOLIDS:
            raise InputError(f"{path} is a solid: it has cells of VTK's type {cell_type}. {ONLY_ITS_SURFACE}")
        if cell_type not in (*VERTICES_AND_LINES, *TRIANGLES, *QUADS, STRIP, POLYGON, PIXEL):
            raise InputError(
                f"{path} has cells of VTK's type {cell_type}, which femkde does not read. Save it as triangles."
            )
        if cell_type in NODE_COUNTS and (cells.sizes[types == cell_type] != NODE_COUNTS[cell_type]).any():
            raise ValueError(f"a cell of type {cell_type} does not have {NODE_COUNTS[cell_type]} nodes")


def _joined(parts: list[Cells]) -> Cells:
    return Cells(np.concatenate([part.corners for part in parts]), np.concatenate([part.sizes for part in parts]))


def _triangles_of(strips: Cells) -> Cells:
    """Return the triangles of strips, in which any three nodes in a row are one. Every other one is turned over."""
    ends = np.repeat(np.cumsum(strips.sizes), strips.sizes)
    starts = ends - np.repeat(strips.sizes, strips.sizes)
    firsts = np.flatnonzero(np.arange(len(ends)) + 2 < ends)
    triangles = strips.corners[firsts[:, None] + np.arange(3)]
    is_turned = (firsts - starts[firsts]) % 2 == 1
    triangles[is_turned] = triangles[is_turned, ::-1]
    repeats_a_node = (triangles == np.roll(triangles, 1, axis=1)).any(axis=1)  # as where two strips are joined
    triangles = triangles[~repeats_a_node]
    return Cells(triangles.ravel(), np.full(len(triangles), 3))
