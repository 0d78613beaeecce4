"""VTK's polygonal data, in a legacy .vtk file or in a .vtp file. meshio reads neither."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import meshio
import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.io.markup import from_root, parse_tree
from femkde.io.surfaces import surface_mesh

LEGACY_TYPES = {  # binary legacy files are always big-endian
    b"float": ">f4", b"double": ">f8", b"short": ">i2", b"int": ">i4", b"vtktypeint32": ">i4", b"vtktypeint64": ">i8",
}  # fmt: skip
DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
APPENDED_DATA = re.compile(rb"<AppendedData[^>]*encoding=.(\w+)[^>]*>\s*_")
BASE64_RUN = re.compile(rb"[^=]+=*")  # VTK encodes the header and the data of an array apart, each with its padding


class Cells(NamedTuple):
    """The nodes of one cell after another, and the `sizes`: how many each cell has."""

    corners: Array
    sizes: Array


NO_CELLS = Cells(np.empty(0, int), np.empty(0, int))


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


def read_legacy_polydata(path: str) -> meshio.Mesh:
    """Read the polygons and the strips of a legacy VTK file with DATASET POLYDATA."""
    file = _LegacyFile(Path(path).read_bytes())
    faces = _joined([file.cells(b"POLYGONS"), _triangles_of(file.cells(b"TRIANGLE_STRIPS"))])
    return surface_mesh(path, file.points(), *faces)


class _LegacyFile:
    """The sections of a legacy file, each of which is found by its keyword."""

    def __init__(self, content: bytes) -> None:
        _version, _title, self.body = content.split(b"\n", 2)
        self.is_binary = self.body.lstrip()[:6].upper() == b"BINARY"

    def points(self) -> Array:
        """Return the points (n, 3)."""
        heading = self._heading(rb"POINTS\s+(\d+)\s+(\w+)")
        if heading is None:
            raise ValueError("it has no POINTS")
        return self._numbers_after(heading, 3 * int(heading[1]), heading[2]).reshape(-1, 3)

    def cells(self, keyword: bytes) -> Cells:
        """Return the cells of one section. Version 5 lists their offsets apart, and earlier ones each cell's size."""
        heading = self._heading(keyword + rb"\s+(\d+)\s+(\d+)")
        if heading is None:
            return NO_CELLS
        count, length = int(heading[1]), int(heading[2])
        offsets = self._heading(rb"OFFSETS\s+(\w+)", heading.end())
        connectivity = self._heading(rb"CONNECTIVITY\s+(\w+)", heading.end())
        if offsets is None or connectivity is None:
            return _cells_with_sizes(self._numbers_after(heading, length, b"int").astype(int), count)
        corners = self._numbers_after(connectivity, length, connectivity[1])
        sizes = np.diff(self._numbers_after(offsets, count, offsets[1]))
        return Cells(corners.astype(int), sizes.astype(int))

    def _heading(self, pattern: bytes, start: int = 0) -> re.Match[bytes] | None:
        return re.compile(pattern + rb"[ \t\r]*\n?", re.IGNORECASE).search(self.body, start)

    def _numbers_after(self, heading: re.Match[bytes], count: int, type_name: bytes) -> Array:
        number_type = LEGACY_TYPES[type_name.lower()]
        if self.is_binary:
            return np.frombuffer(self.body, number_type, count, heading.end())
        words = self.body[heading.end() :].split(maxsplit=count)[:count]
        if len(words) < count:
            raise ValueError("it ends before all the numbers that it announces")
        return np.array(words, float).astype(number_type)


def _cells_with_sizes(numbers: Array, count: int) -> Cells:
    """Return `count` cells from numbers in which each cell's size precedes its nodes."""
    is_size = np.zeros(len(numbers), bool)
    position = 0
    for _ in range(count):
        is_size[position] = True
        position += 1 + numbers[position]
    return Cells(numbers[~is_size], numbers[is_size])


def read_vtp(path: str) -> meshio.Mesh:
    """Read the polygons and the strips in all the pieces of a .vtp file."""
    file = _XmlFile(path)
    points = [np.empty((0, 3), np.float32)]
    faces = [NO_CELLS]
    for piece in file.root.iterfind("PolyData/Piece"):
        points_before = sum(map(len, points))
        for cells in (file.cells(piece, "Polys"), _triangles_of(file.cells(piece, "Strips"))):
            faces.append(Cells(cells.corners + points_before, cells.sizes))
        if int(piece.get("NumberOfPoints", 0)):
            points.append(file.numbers(piece, "Points/DataArray").reshape(-1, 3))
    return surface_mesh(path, np.vstack(points), *_joined(faces))


class _XmlFile:
    """The arrays of one of VTK's XML files, which may be text, inline base64, or appended after the markup."""

    def __init__(self, path: str) -> None:
        markup = Path(path).read_bytes()
        self.appended = b""
        self.appended_is_raw = False
        opening = APPENDED_DATA.search(markup)
        if opening is not None:  # raw data are no valid XML
            self.appended = markup[opening.end() : markup.rindex(b"</AppendedData")]
            self.appended_is_raw = opening[1] == b"raw"
            markup = markup[: opening.start()] + b"</VTKFile>"
        self.root = parse_tree(from_root(markup, "VTKFile", Path(path)))
        self.compressor = self.root.get("compressor")
        if self.compressor and self.compressor not in DECOMPRESSORS:
            raise InputError(
                f"{path} is packed by {self.compressor}, which femkde does not read. Save it with ZLib, or as .ply."
            )

    def cells(self, piece: Element, kind: str) -> Cells:
        """Return a piece's cells of one kind, such as 'Polys'."""
        if not int(piece.get(f"NumberOf{kind}", 0)):
            return NO_CELLS
        corners = self.numbers(piece, f"{kind}/DataArray[@Name='connectivity']").astype(int)
        ends = self.numbers(piece, f"{kind}/DataArray[@Name='offsets']").astype(int)
        return Cells(corners, np.diff(ends, prepend=0))

    def numbers(self, piece: Element, location: str) -> Array:
        """Return the numbers of the array at a `location` within a piece."""
        array = piece.find(location)
        if array is None:
            raise ValueError(f"it lacks {location}")
        text = array.text or ""
        number_type = self._type(array.attrib["type"])
        if array.get("format") == "binary":
            block = _from_base64(text.encode())
        elif array.get("format") == "appended":
            rest = self.appended[int(array.attrib["offset"]) :]
            block = rest if self.appended_is_raw else _from_base64(rest)
        else:
            return np.array(text.split(), float).astype(number_type)
        return np.frombuffer(self._unpacked(block), number_type)

    def _type(self, name: str) -> np.dtype:
        is_big_endian = self.root.get("byte_order") == "BigEndian"
        return np.dtype(name.lower()).newbyteorder(">" if is_big_endian else "<")

    def _unpacked(self, block: bytes) -> bytes:
        """Return the bytes of the array that starts a block, whose header gives its length or those of its parts."""
        header_type = self._type(self.root.get("header_type", "UInt32"))
        first = int(np.frombuffer(block, header_type, 1)[0])
        if not self.compressor:
            return block[header_type.itemsize : header_type.itemsize + first]
        header = np.frombuffer(block, header_type, 3 + first)
        _part_count, _full_length, _last_length, *packed_lengths = header.tolist()
        start = header.nbytes
        parts = []
        for length in packed_lengths:
            parts.append(DECOMPRESSORS[self.compressor](block[start : start + length]))
            start += length
        return b"".join(parts)


def _from_base64(text: bytes) -> bytes:
    return b"".join(map(base64.b64decode, BASE64_RUN.findall(text)))
