"""Surfaces in PLY. meshio refuses or misreads faces that have further properties, such as colours."""

from __future__ import annotations

import re
import struct
from pathlib import Path
from typing import NamedTuple

import meshio
import numpy as np

from femkde.base.arrays import Array
from femkde.io.surfaces import surface_mesh

END_OF_HEADER = re.compile(rb"(?m)^end_header[ \t]*\r?\n")
BYTE_ORDERS = {"ascii": "=", "binary_little_endian": "<", "binary_big_endian": ">"}
TYPE_CODES = {  # which mean the same to NumPy and to `struct`
    "char": "b", "uchar": "B", "short": "h", "ushort": "H", "int": "i", "uint": "I", "float": "f", "double": "d",
    "int8": "b", "uint8": "B", "int16": "h", "uint16": "H", "int32": "i", "uint32": "I", "int64": "q", "uint64": "Q",
    "float32": "f", "float64": "d",
}  # fmt: skip


class Property(NamedTuple):
    """One number in each record, or a list of them that starts with its length. The types are codes of `struct`."""

    name: str
    type: str
    length_type: str | None = None  # only a list has one


class Element(NamedTuple):
    """A kind of record, such as 'vertex' or 'face', with how many there are and what each holds."""

    name: str
    records: int
    properties: list[Property]


class Values(NamedTuple):
    """The `numbers` of one property in one record after another, and the `sizes` (n,): how many each record has."""

    numbers: Array
    sizes: Array


def read_ply(path: str) -> meshio.Mesh:
    """Read the vertices and the faces of an ASCII or binary PLY file."""
    content = Path(path).read_bytes()
    end = END_OF_HEADER.search(content)
    if end is None:
        raise ValueError("it has no header that ends with end_header")
    encoding, elements = _parse_header(content[: end.start()].decode("latin-1"))
    body = content[end.end() :]
    if encoding == "ascii":  # is then read as if it were binary, with a double for every number
        body = np.array(body.split(), float).tobytes()

    values: dict[str, dict[str, Values]] = {"vertex": {}, "face": {}}
    position = 0
    for element in elements:
        if element.records:
            stored = _as_doubles(element) if encoding == "ascii" else element
            by_property, position = _read_element(body, position, stored, BYTE_ORDERS[encoding])
            values[element.name] = _in_declared_types(by_property, element)
    if encoding == "ascii" and position < len(body):
        _check_rows(content[end.end() :], elements, position // np.dtype(float).itemsize)

    vertices, faces = values["vertex"], values["face"]
    if "x" not in vertices or "y" not in vertices:
        raise ValueError("it has no vertices with x and y")
    x, y = vertices["x"].numbers, vertices["y"].numbers
    z = vertices["z"].numbers if "z" in vertices else np.zeros_like(x)
    corners, sizes = faces.get("vertex_indices") or faces.get("vertex_index") or ([], [])
    return surface_mesh(path, np.column_stack([x, y, z]), corners, sizes)


def _check_rows(text: bytes, elements: list[Element], numbers_read: int) -> None:
    """Refuse text with spare numbers within its rows, which shift all that follows. Spare rows at the end do not."""
    rows = [line.split() for line in text.splitlines() if line.strip()]
    declared_rows = rows[: sum(element.records for element in elements)]
    if sum(map(len, declared_rows)) > numbers_read:
        raise ValueError("its rows have more numbers than its header lists")


def _parse_header(header: str) -> tuple[str, list[Element]]:
    """Return the encoding, and the elements in the order in which the file holds them."""
    encoding = "ascii"
    elements = []
    for line in header.split("\n"):
        match line.split():
            case ["format", stated_encoding, _version]:
                encoding = stated_encoding
            case ["element", name, count]:
                elements.append(Element(name, int(count), []))
            case ["property", "list", length_type, item_type, name]:
                elements[-1].properties.append(Property(name, TYPE_CODES[item_type], TYPE_CODES[length_type]))
            case ["property", item_type, name]:
                elements[-1].properties.append(Property(name, TYPE_CODES[item_type]))
    return encoding, elements


def _as_doubles(element: Element) -> Element:
    """Return the element as it is if every number is a double."""
    double = TYPE_CODES["double"]
    properties = [Property(item.name, double, double if item.length_type else None) for item in element.properties]
    return element._replace(properties=properties)


def _in_declared_types(by_property: dict[str, Values], element: Element) -> dict[str, Values]:
    """Return the values in the types that the header gives them, which tell how exact the coordinates are."""
    typed = {}
    for item in element.properties:
        numbers, sizes = by_property[item.name]
        typed[item.name] = Values(numbers.astype(item.type), sizes)
    return typed


def _read_element(body: bytes, start: int, element: Element, order: str) -> tuple[dict[str, Values], int]:
    """Return the values of an element by property, and the position at which it ends.

    Usually every record is laid out as the first is, and all are read at once.
    """
    first, _ = _read_one_by_one(body, start, element._replace(records=1), order)
    lengths = {name: len(values.numbers) for name, values in first.items()}
    layout = _layout(element, lengths, order)
    end = start + element.records * layout.itemsize
    if end <= len(body):
        records = np.frombuffer(body, layout, element.records, start)
        lists = [item.name for item in element.properties if item.length_type]
        if all((records[f"length of {name}"] == lengths[name]).all() for name in lists):
            sizes = {name: np.full(element.records, length) for name, length in lengths.items()}
            return {name: Values(records[name].ravel(), sizes[name]) for name in lengths}, end
    return _read_one_by_one(body, start, element, order)


def _layout(element: Element, lengths: dict[str, int], order: str) -> np.dtype:
    """Return the type of a record in which the properties have these `lengths`."""
    fields = []
    for item in element.properties:
        if item.length_type:
            fields.append((f"length of {item.name}", order + item.length_type, (1,)))
        fields.append((item.name, order + item.type, (lengths[item.name],)))
    return np.dtype(fields)


def _read_one_by_one(body: bytes, position: int, element: Element, order: str) -> tuple[dict[str, Values], int]:
    """Return the values of an element whose lists may differ in length, and the position at which it ends."""
    numbers: dict[str, list[float]] = {item.name: [] for item in element.properties}
    sizes: dict[str, list[int]] = {item.name: [] for item in element.properties}
    for _ in range(element.records):
        for item in element.properties:
            size = 1
            if item.length_type:
                [length], position = _unpack(body, position, order + item.length_type)
                size = int(length)
            items, position = _unpack(body, position, f"{order}{size}{item.type}")
            numbers[item.name].extend(items)
            sizes[item.name].append(size)
    return {name: Values(np.array(numbers[name]), np.array(sizes[name])) for name in numbers}, position


def _unpack(body: bytes, position: int, layout: str) -> tuple[tuple[float, ...], int]:
    """Return the numbers at a position, and the position that follows them."""
    end = position + struct.calcsize(layout)
    if end > len(body):
        raise ValueError("it ends before all that its header lists")
    return struct.unpack_from(layout, body, position), end
