"""The points and the cells in VTK's legacy and XML files, as plain arrays. Their fields are never read."""

from __future__ import annotations

import base64
import lzma
import re
import zlib
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.io.markup import from_root, parse_tree

LEGACY_TYPES = {  # NumPy's names for the older types. The newer ones are such names after "vtktype"
    "float": "float32", "double": "float64", "char": "int8", "unsigned_char": "uint8", "short": "int16",
    "unsigned_short": "uint16", "int": "int32", "unsigned_int": "uint32", "long": "int64", "unsigned_long": "uint64",
}  # fmt: skip
DECOMPRESSORS: dict[str, Callable[[bytes], bytes]] = {
    "vtkZLibDataCompressor": zlib.decompress,
    "vtkLZMADataCompressor": lzma.decompress,
}
END_OF_LINE = rb"[ \t\r]*\n?"
FIELD = re.compile(rb"\w+ \d+ \d+ [A-Z_]{3}")  # its name, its width, its length and the start of its type
OFFSETS = re.compile(rb"(?i)\s*OFFSETS\s+(\w+)" + END_OF_LINE)
APPENDED_DATA = re.compile(rb"<AppendedData[^>]*encoding=.(\w+)[^>]*>\s*_")
BASE64_RUN = re.compile(rb"[^=]+=*")  # VTK encodes the header and the data of an array apart, each with its padding


class Cells(NamedTuple):
    """The nodes of one cell after another, and the `sizes`: how many each cell has."""

    corners: Array
    sizes: Array

    def where(self, is_chosen: Array) -> Cells:
        """Return the cells for which `is_chosen` (m,) is true."""
        return Cells(self.corners[np.repeat(is_chosen, self.sizes)], self.sizes[is_chosen])

    def first_nodes(self, count: int) -> Array:
        """Return (m, count) the first nodes of each cell."""
        starts = np.cumsum(self.sizes) - self.sizes
        return self.corners[starts[:, None] + np.arange(count)]


NO_CELLS = Cells(np.empty(0, int), np.empty(0, int))


class LegacyFile:
    """The sections of a legacy file, each of which is found by its keyword."""

    def __init__(self, content: bytes) -> None:
        _version, _title, self.body = content.split(b"\n", 2)
        self._in_capitals = self.body.upper()  # is much quicker to search than the body in either case
        self.is_binary = self._in_capitals.lstrip().startswith(b"BINARY")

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
        offsets = OFFSETS.match(self.body, heading.end())
        if offsets is None:
            return _cells_with_sizes(self._numbers_after(heading, length, b"int").astype(int), count)
        connectivity = self._heading(rb"CONNECTIVITY\s+(\w+)", offsets.end())
        if connectivity is None:
            raise ValueError("it has no CONNECTIVITY")
        corners = self._numbers_after(connectivity, length, connectivity[1])
        sizes = np.diff(self._numbers_after(offsets, count, offsets[1]))
        return Cells(corners.astype(int), sizes.astype(int))

    def cell_types(self) -> Array:
        """Return (m,) VTK's number for the type of each of the CELLS."""
        heading = self._heading(rb"CELL_TYPES\s+(\d+)")
        if heading is None:
            raise ValueError("it has no CELL_TYPES")
        return self._numbers_after(heading, int(heading[1]), b"int")

    def _heading(self, pattern: bytes, start: int = 0) -> re.Match[bytes] | None:
        """Find a keyword with its arguments, and pass over any field whose name ends with that word."""
        for heading in re.compile(pattern + END_OF_LINE).finditer(self._in_capitals, start):
            if not FIELD.match(self._in_capitals, heading.start()):
                return heading
        return None

    def _numbers_after(self, heading: re.Match[bytes], count: int, type_name: bytes) -> Array:
        name = type_name.lower().decode()
        number_type = np.dtype(LEGACY_TYPES.get(name, name.removeprefix("vtktype"))).newbyteorder(">")
        if self.is_binary:
            return np.frombuffer(self.body, number_type, count, heading.end())
        words = self.body[heading.end() :].split(maxsplit=count)[:count]
        if len(words) < count:
            raise ValueError("it ends before all the numbers that it announces")
        return np.array(words, float).astype(number_type)


def _cells_with_sizes(numbers: Array, count: int) -> Cells:
    """Return `count` cells from numbers in which each cell's size precedes its nodes."""
    if count and len(numbers) == count * (1 + numbers[0]):
        rows = numbers.reshape(count, -1)
        if (rows[:, 0] == numbers[0]).all():  # as is usual, all cells have one size
            return Cells(rows[:, 1:].ravel(), rows[:, 0])
    is_size = np.zeros(len(numbers), bool)
    position = 0
    for _ in range(count):
        is_size[position] = True
        position += 1 + numbers[position]
    return Cells(numbers[~is_size], numbers[is_size])


class XmlFile:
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

    def points(self, piece: Element) -> Array:
        """Return a piece's points (n, 2 or 3)."""
        return self.numbers(piece, "Points/DataArray").reshape(int(piece.attrib["NumberOfPoints"]), -1)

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
            stored = self._appended_from(int(array.attrib["offset"]))
            block = stored if self.appended_is_raw else _from_base64(stored)
        else:
            return np.array(text.split(), float).astype(number_type)
        return np.frombuffer(self._unpacked(block), number_type)

    def _appended_from(self, start: int) -> bytes:
        """Return the appended data from that offset up to the next array's."""
        offsets = [int(array.get("offset", 0)) for array in self.root.iter("DataArray")]
        end = min((offset for offset in offsets if offset > start), default=None)
        return self.appended[start:end]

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
