"""Surfaces in STL, OBJ and OFF. meshio refuses or misreads many of the ways in which programs write them."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import meshio
import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.io.encoding import decode_file

CELL_TYPES = {3: "triangle", 4: "quad"}  # by the number of corners; any with more is a polygon

STL_HEADER_BYTES = 84  # a title, and then the number of triangles in the last four
STL_TRIANGLE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
STL_VERTEX = re.compile(rb"(?im)^[ \t]*vertex\s+(\S+)\s+(\S+)\s+(\S+)")
COMMENT = re.compile(rb"#[^\r\n]*")
LINE_CONTINUATION = re.compile(rb"\\[ \t]*\r?\n")
OFF_KEYWORD = re.compile(rb"\s*(ST)?C?N?OFF")  # the letters announce texture, colours and normals after each vertex


def surface_mesh(path: str, points: Array, corners: Array | Sequence[int], sizes: Array | Sequence[int]) -> meshio.Mesh:
    """Return the mesh of a file's points (n, 3), with a block of cells for each size of face.

    `corners` lists the nodes of one face after another, counted from 0, and `sizes` says how many each face has.
    """
    corners = np.asarray(corners, np.int64)
    sizes = np.asarray(sizes, np.int64)
    if not (sizes >= 3).any():
        raise InputError(f"{path} has no faces, so it is no surface. Give a mesh of triangles or other polygons.")
    if sizes.sum() != len(corners):
        raise ValueError("its faces have more or fewer corners than it says")
    if corners.min() < 0 or corners.max() >= len(points):
        raise ValueError(f"a face has a corner that is not among its {len(points):,} vertices")
    starts = np.cumsum(sizes) - sizes
    blocks = []
    for size in np.unique(sizes[sizes >= 3]).tolist():
        faces = corners[starts[sizes == size, None] + np.arange(size)]
        blocks.append((CELL_TYPES.get(size, "polygon"), faces))
    return meshio.Mesh(points.astype(points.dtype.newbyteorder("=")), blocks)


def read_bytes(reader: Callable[[str], meshio.Mesh], content: bytes) -> meshio.Mesh:
    """Read a mesh from its `content`, with a reader that takes only the name of a file."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, "mesh")
        copy.write_bytes(content)
        return reader(str(copy))


def read_stl(path: str) -> meshio.Mesh:
    """Read ASCII or binary STL. Each triangle repeats its vertices, which are merged in the order they first appear."""
    vertices = _stl_vertices(Path(path).read_bytes())
    if len(vertices) % 3:
        raise ValueError("a facet does not have three vertices")
    _, first, distinct_of_vertex = np.unique(vertices, axis=0, return_index=True, return_inverse=True)
    order = np.argsort(first)
    node_of_distinct = np.argsort(order)
    corners = node_of_distinct[distinct_of_vertex.ravel()]
    return surface_mesh(path, vertices[first[order]], corners, np.full(len(vertices) // 3, 3))


def _stl_vertices(content: bytes) -> Array:
    """Return the corners (3 m, 3) of all triangles. Either kind of file may start with 'solid', but text has no NUL."""
    is_text = b"\0" not in content[:STL_HEADER_BYTES]
    if is_text:
        vertices = STL_VERTEX.findall(content)
        if vertices and not re.search(rb"(?i)end ?solid", content):
            raise ValueError("it ends before 'endsolid'")
        return np.array(vertices, float).reshape(-1, 3)
    count = int.from_bytes(content[STL_HEADER_BYTES - 4 : STL_HEADER_BYTES], "little")
    if len(content) < STL_HEADER_BYTES + count * STL_TRIANGLE.itemsize:
        raise ValueError(f"it ends before the last of its {count:,} triangles")
    return np.frombuffer(content, STL_TRIANGLE, count, STL_HEADER_BYTES)["corners"].reshape(-1, 3)


def read_obj(path: str) -> meshio.Mesh:
    """Read the vertices and the faces of a Wavefront OBJ file, and pass over everything else."""
    text = LINE_CONTINUATION.sub(b" ", _without_comments(path))
    points = []
    corners = []
    sizes = []
    for keyword, *words in _words_by_line(text):
        if keyword == b"v":
            points.append(words[:3])  # a weight or a colour may follow
        elif keyword == b"f":
            for word in words:
                index = int(word.partition(b"/")[0])  # those of a texture and a normal may follow
                corners.append(len(points) + index if index < 0 else index - 1)
            sizes.append(len(words))
    return surface_mesh(path, np.array(points, float), corners, sizes)


def read_off(path: str) -> meshio.Mesh:
    """Read an OFF file in ASCII, without the colours or normals that may end each line."""
    text = _without_comments(path)
    keyword = OFF_KEYWORD.match(text)
    if keyword is None:
        raise ValueError("it does not start with OFF")
    counts, *lines = _words_by_line(text[keyword.end() :])
    if counts[0] == b"BINARY":
        raise InputError(f"{path} is binary OFF, which femkde does not read. Save it as ASCII, or as .ply.")
    point_count, face_count = int(counts[0]), int(counts[1])
    if len(lines) < point_count + face_count:
        raise ValueError(f"it ends before the last of its {face_count:,} faces")
    points = [words[:3] for words in lines[:point_count]]
    corners: list[int] = []
    sizes = []
    for size, *words in lines[point_count : point_count + face_count]:
        corners.extend(map(int, words[: int(size)]))
        sizes.append(int(size))
    return surface_mesh(path, np.array(points, float), corners, sizes)


def _without_comments(path: str) -> bytes:
    text = decode_file(Path(path).read_bytes())
    return COMMENT.sub(b"", text.encode())


def _words_by_line(text: bytes) -> Iterator[list[bytes]]:
    """Yield the words of each line that has any."""
    return filter(None, map(bytes.split, text.splitlines()))
