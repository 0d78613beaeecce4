"""Meshes and their fields, through meshio."""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable, Iterable, Mapping
from html import escape
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from femkde.base.arrays import Array
from femkde.errors import InputError
from femkde.io.abaqus import read_abaqus
from femkde.io.files import reading

FORMATS = {".vtu": "vtu", ".vtk": "vtk42", ".xdmf": "xdmf", ".msh": "gmsh22"}


def read_mesh(path: Path) -> Any:
    """The meshio mesh in a file."""
    import meshio

    if path.suffix.lower() == ".inp":
        return read_abaqus(path)
    # `meshio.read` prints and exits on a bad file, so its readers are called one by one. For .msh, Gmsh goes first.
    own = {"vtu": _read_vtu, "gmsh": _read_gmsh}
    names = [name.partition("-")[0] for name in meshio.extension_to_filetypes.get(path.suffix.lower(), [])[::-1]]
    failures = []
    for reader in (own.get(name) or getattr(meshio, name).read for name in names if hasattr(meshio, name)):
        try:
            with reading(path, "a mesh"):
                return reader(str(path))
        except InputError as error:
            failures.append(error)
    if failures:
        raise failures[0]
    raise InputError(
        f"Cannot read {path}: unknown suffix {path.suffix!r}. Give an outline (.geojson, .wkt, .shp, .gpkg, .csv) "
        "or a mesh (.msh, .vtu, .vtk, .xdmf, or another that meshio reads)."
    )


def _read_edited(reader: Callable[[str], Any], content: bytes) -> Any:
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mesh").write_bytes(content)
        return reader(str(Path(folder, "mesh")))


def _read_vtu(path: str) -> Any:
    """meshio keeps the cells of the last piece only, so it is shown one piece at a time."""
    import meshio

    head, tag, appended = Path(path).read_bytes().partition(b"<AppendedData")
    pieces = list(re.finditer(rb"<Piece\b[^>]*[^/]>.*?</Piece>", head, re.DOTALL))
    if len(pieces) < 2:
        return meshio.vtu.read(path)
    before, after = head[: pieces[0].start()], head[pieces[-1].end() :]
    points: list[Array] = []
    cells = []
    for piece in (piece for piece in pieces if not re.match(rb"[^>]*NumberOfCells=.0\D", piece[0])):
        # The other pieces' arrays stay, as the file's own fields: meshio wants an owner for all appended data.
        others = [
            a for other in pieces if other is not piece for a in re.findall(rb"<DataArray[^>]*offset=[^>]*>", other[0])
        ]
        spare = b"".join(
            b'<DataArray Name="spare" type="UInt8" format="appended" %s/>' % re.findall(rb'offset="[^"]*"', a)[0]
            for a in others
        )
        content = before + piece[0] + b"<FieldData>%s</FieldData>" % spare + after + tag + appended
        mesh = _read_edited(meshio.vtu.read, content)
        cells += [(block.type, block.data + sum(map(len, points))) for block in mesh.cells]
        points.append(mesh.points)
    return meshio.Mesh(np.vstack(points), cells)


def _read_gmsh(path: str) -> Any:
    """meshio rejects a file in which only some entities have tags. They are of no use here, and are taken out."""
    import meshio

    return _read_edited(
        meshio.gmsh.read, re.sub(rb"(?s)\$(Entities|PhysicalNames)\b.*?\$End\1\s*", b"", Path(path).read_bytes())
    )


def write_mesh(path: Path, nodes: Array, triangles: Array, fields: Mapping[str, Array], note: str) -> None:
    """Write nodal `fields`, and a `note` on what they are where the format has room for comments."""
    import meshio

    kind = FORMATS[path.suffix.lower()]
    names = _field_names(fields, kind)
    points = np.column_stack([nodes, np.zeros(len(nodes))])
    tags = {f"gmsh:{tag}": [np.ones(len(triangles), np.int32)] for tag in ("physical", "geometrical")}
    data = dict(zip(names, fields.values(), strict=True))
    mesh = meshio.Mesh(points, [("triangle", triangles)], data, tags if kind == "gmsh22" else None)
    if kind == "vtk42":
        meshio.vtk.write(path, mesh, fmt_version="4.2")
    elif kind == "xdmf":
        meshio.write(path, mesh, kind, data_format="XML")  # inline, so that it is one file
    else:
        meshio.write(path, mesh, kind, binary=True)  # ASCII Gmsh is corrupt under NumPy 2
    text = re.sub(r"-{2,}|[^ -~]|[<>&$]", " ", note.replace("²", "2")).encode()
    if kind == "vtk42":
        version, _, rest = path.read_bytes().split(b"\n", 2)
        path.write_bytes(b"\n".join([version, text[:255], rest]))
    else:
        with path.open("ab") as file:
            file.write((b"$Comments\n%s\n$EndComments\n" if kind == "gmsh22" else b"\n<!-- %s -->\n") % text)


def write_collection(path: Path, files: Mapping[str, float]) -> None:
    """A ParaView collection of the files beside it, with their times."""
    root = ElementTree.Element("VTKFile", type="Collection", version="0.1")
    collection = ElementTree.SubElement(root, "Collection")
    for name, time in files.items():
        ElementTree.SubElement(collection, "DataSet", timestep=repr(float(time)), file=name)
    ElementTree.ElementTree(root).write(path, encoding="utf-8", xml_declaration=True)


def _field_names(names: Iterable[str], kind: str) -> list[str]:
    """The names as the format can hold them, still distinct."""
    unfit = {"vtk42": r"[\s%\x00-\x1f]", "gmsh22": r'["\\\x00-\x1f]'}.get(kind, r"[\x00-\x1f]")
    found: list[str] = []
    for name in names:
        name = re.sub(unfit, "_", name)
        while name in found:
            name += "_"
        found.append(name)
    if kind == "vtu":  # meshio writes its XML without escaping
        return [escape(name).encode("ascii", "xmlcharrefreplace").decode() for name in found]
    return found
